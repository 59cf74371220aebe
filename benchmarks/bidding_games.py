"""Procurements with a shared shock, simulated with NumPy and SciPy alone, and what an oracle would earn in them.

A cost is estimate * exp(shock + private), with both terms normal. Rivals bid in equilibrium, or add a fixed markup.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

NUMBERS = np.arange(2, 7)
FLOORS = (0.85, 1.1)
"""A secret floor is uniform between these multiples of the estimate."""
_Z = np.linspace(-6, 6, 1201)


@cache
def _independent_bids(sigma: float, bidders: int) -> np.ndarray:
    """Log bids at the probits `_Z` of cost: b(c) = c + ∫ S^(n-1) / S(c)^(n-1)."""
    costs, wins = np.exp(sigma * _Z), special.ndtr(-_Z) ** (bidders - 1)
    return np.log(costs - integrate.cumulative_trapezoid(wins[::-1], costs[::-1], initial=0)[::-1] / wins)


@cache
def affiliated_bids(sigma: float, tau: float, bidders: int) -> tuple[np.ndarray, np.ndarray]:
    """Log costs and log bids where nobody sees the shock (Milgrom and Weber): b' = (b - c) f(c | c) / S(c | c)."""
    share, logs = tau**2 / (tau**2 + sigma**2), np.hypot(tau, sigma) * _Z
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    z = (logs[:, None] * (1 - share) - np.sqrt(share) * sigma * nodes) / sigma
    above = special.ndtr(-z)
    hazards = (bidders - 1) * (above ** (bidders - 2) * stats.norm.pdf(z) / sigma) @ weights
    wins = np.exp(-integrate.cumulative_trapezoid(hazards / (above ** (bidders - 1) @ weights), logs, initial=0))
    costs = np.exp(logs)
    return logs, np.log(costs - integrate.cumulative_trapezoid(wins[::-1], costs[::-1], initial=0)[::-1] / wins)


@dataclass(frozen=True)
class Game:
    """`markup` is the rivals' fixed markup, or None for the equilibrium of bidders who see the shock."""

    sigma: float = 0.12
    tau: float = 0.12
    markup: float | None = None
    floored: bool = False

    def log_bids(self, probits: np.ndarray, bidders: int) -> np.ndarray:
        """Before the shock and the estimate."""
        if self.markup is not None:
            return self.sigma * probits + np.log1p(self.markup)
        return np.interp(probits, _Z, _independent_bids(self.sigma, bidders))

    def history(self, auctions: int, rng: np.random.Generator) -> pd.DataFrame:
        jobs = self.jobs(auctions, rng)
        bids = jobs.loc[jobs.index.repeat(jobs["bidders"])].reset_index(drop=True)
        probits, worth = rng.normal(size=len(bids)), bids["estimate"] * np.exp(bids["shock"])
        bids["cost"], bids["bid"] = worth * np.exp(self.sigma * probits), np.nan
        for number, own in bids.groupby("bidders").indices.items():
            bids.loc[own, "bid"] = worth[own] * np.exp(self.log_bids(probits[own], number))
        return bids

    def jobs(self, auctions: int, rng: np.random.Generator) -> pd.DataFrame:
        """With the `cost` of one bidder, who sees neither the `shock` nor the floor, `least`."""
        estimates, shocks = rng.lognormal(7, 0.8, auctions), rng.normal(0, self.tau, auctions)
        return pd.DataFrame(
            {
                "auction": np.arange(auctions),
                "estimate": estimates,
                "bidders": rng.choice(NUMBERS, auctions),
                "shock": shocks,
                "least": estimates * rng.uniform(*FLOORS, auctions) * self.floored,
                "cost": estimates * np.exp(shocks + rng.normal(0, self.sigma, auctions)),
            }
        )

    def chances(self, bids: np.ndarray, shocks: np.ndarray, bidders: int) -> np.ndarray:
        """That each bid, as a multiple of the estimate, wins under each shock."""

        def below(amounts: np.ndarray) -> np.ndarray:
            return special.ndtr(np.interp(np.log(amounts) - shocks, self.log_bids(_Z, bidders), _Z))

        if not self.floored:
            return (1 - below(bids)) ** (bidders - 1)
        admitted, ranks = np.clip((bids - FLOORS[0]) / np.ptp(FLOORS), 0, 1), below(bids)
        floors = (FLOORS[0] + np.ptp(FLOORS) * admitted * (node + 0.5) / 8 for node in range(8))
        return admitted * np.mean([np.minimum(1 - ranks + below(f), 1) ** (bidders - 1) for f in floors], axis=0)

    def judge(self, jobs: pd.DataFrame, bids: np.ndarray, knows_number: bool = True) -> tuple[float, float]:
        """The share of the oracle's expected profit that `bids` earn, and their mean chance of winning.

        The oracle knows the game, the estimate, her cost and perhaps the number of bidders. Profits are per estimate.
        """
        share = self.tau**2 / (self.tau**2 + self.sigma**2)
        nodes, weights = np.polynomial.hermite_e.hermegauss(15)
        earned, best, wins = np.zeros((3, len(jobs)))
        for row, (cost, bid, number) in enumerate(
            zip(jobs.cost / jobs.estimate, bids / jobs.estimate, jobs.bidders, strict=True)
        ):
            offers = np.append(cost * np.exp(np.geomspace(0.002, 1.5, 120)), bid if bid > 0 else cost)
            offers[:-1] = offers[:-1].clip(
                max=max(cost, 1.6) if self.floored else np.inf
            )  # or else she has no best bid
            shocks = share * np.log(cost) + np.sqrt(share) * self.sigma * nodes
            numbers = [number] if knows_number else NUMBERS
            each = [self.chances(offers[:, None], shocks, own) @ weights / weights.sum() for own in numbers]
            chances = np.average(each, axis=0, weights=numbers)
            earned[row] = (offers[-1] - cost) * chances[-1]
            best[row] = ((offers - cost) * chances).max()
            wins[row] = chances[-1]
        return earned.sum() / best.sum(), wins.mean()

    def log(self, auctions: int, rng: np.random.Generator, markups: tuple[float, float] = (0.0, 0.3)) -> pd.DataFrame:
        """One bidder's, who picks a markup at random. As for any bidder, crowded auctions are commoner in it."""
        jobs = self.jobs(auctions, rng).assign(bidders=rng.choice(NUMBERS, auctions, p=NUMBERS / NUMBERS.sum()))
        best = np.array([self.log_bids(rng.normal(size=number - 1), number).min() for number in jobs["bidders"]])
        rivals = jobs["estimate"] * np.exp(jobs["shock"] + best)
        bids = jobs["cost"] * (1 + rng.uniform(*markups, auctions))
        return jobs.assign(bid=bids, won=(bids < rivals) * 1, paid=np.minimum(bids, rivals))


def floor_equilibrium(sigma: float, bidders: int) -> tuple[np.ndarray, np.ndarray]:
    """Costs and bids at the probits `_Z[::4]` under a secret floor with no shock, by shooting from the lowest bid.

    With W(b) = ∫ over f ≤ b of (1 - G(b) + G(f))^(n-1) dH(f), the first-order condition gives G' at each bid.
    """

    def march(lowest: float) -> tuple[np.ndarray, np.ndarray]:
        bids, ranks = np.linspace(lowest, np.exp(4 * sigma), 3000), np.zeros(3000)
        floors = np.diff(np.clip((bids - FLOORS[0]) / np.ptp(FLOORS), 0, 1), prepend=0)
        for k, step in enumerate(np.diff(bids)):
            beaten = 1 - ranks[k] + ranks[: k + 1]
            markup = bids[k] - np.exp(sigma * special.ndtri(max(ranks[k], 1e-4)))
            if not (markup > 0 and ranks[k] < 1):
                return bids[:k], ranks[:k]
            wins, slope = floors[: k + 1] @ beaten ** (bidders - 1), floors[: k + 1] @ beaten ** (bidders - 2)
            ranks[k + 1] = ranks[k] + (step * wins / markup + floors[k + 1]) / ((bidders - 1) * slope)
        return bids, ranks

    low, high = FLOORS[0] + 1e-3, 1.3
    for _ in range(30):
        low, high = ((low + high) / 2, high) if len(march((low + high) / 2)[0]) < 3000 else (low, (low + high) / 2)
    bids, ranks = march(high)
    return np.exp(sigma * _Z[::4]), np.interp(special.ndtr(_Z[::4]), ranks, bids)


def history_from(
    costs: np.ndarray, bids: np.ndarray, auctions: int, bidders: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Auctions under the strategy that `floor_equilibrium` gave."""
    jobs = Game(tau=0, floored=True).jobs(auctions, rng).assign(bidders=bidders)
    rows, probits = jobs.loc[jobs.index.repeat(bidders)].reset_index(drop=True), rng.normal(size=auctions * bidders)
    return rows.assign(
        **{name: rows["estimate"] * np.interp(probits, _Z[::4], own) for name, own in (("cost", costs), ("bid", bids))}
    )


def affiliated_history(sigma: float, tau: float, auctions: int, rng: np.random.Generator) -> pd.DataFrame:
    bids = Game(sigma, tau).history(auctions, rng)
    for number, own in bids.groupby("bidders"):
        logs = np.interp(np.log(own["cost"] / own["estimate"]), *affiliated_bids(sigma, tau, number))
        bids.loc[own.index, "bid"] = own["estimate"] * np.exp(logs)
    return bids


def with_firms(game: Game, auctions: int, firms: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.Series]:
    """Bids by firms of which a few bid often, each with a level of its own; and those levels, in logs."""
    bids, levels = game.history(auctions, rng), pd.Series(rng.normal(0, 0.08, firms), [f"F{k}" for k in range(firms)])
    chances = special.softmax(-0.7 * np.log1p(np.arange(firms)))
    names = [rng.choice(levels.index, size, replace=False, p=chances) for size in bids.groupby("auction").size()]
    bids["firm"] = np.concatenate(names)
    return bids.assign(bid=bids["bid"] * np.exp(levels[bids["firm"]].to_numpy())), levels
