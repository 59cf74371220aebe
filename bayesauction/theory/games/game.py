"""A market's equilibrium in money, as results, checks and policy see it, whichever solver found it."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.numerics.interpolation import interpolate
from bayesauction.theory.games.compositions import (
    NOT_SOLVED,
    Composition,
    RandomComposition,
    Stakes,
    TypeEquilibrium,
    composition_in,
    stakes_in,
)
from bayesauction.theory.games.outcomes import Prospects
from bayesauction.theory.games.symmetric import COARSE, FINE, Equilibrium, Nodes, solve_auctions
from bayesauction.theory.market import Market
from bayesauction.theory.participation.distributions import Fixed
from bayesauction.theory.participation.rivals import Rivals
from bayesauction.theory.rules import Rules

Precision = Literal["coarse", "fine", "exact"]
_NODES = {"coarse": COARSE, "fine": FINE, "exact": Nodes(4001, 6.2)}


@dataclass(frozen=True, eq=False)
class Bidding:
    """How one type of bidder bids, in money. Arrays are [auction] or [auction, node], from the weakest node up.

    Attributes:
        values: Her value, or her cost, at each node.
        bids: Her bid there.
        win_probabilities: The chance of winning that she gives herself there.
        shares: The share of this type's bids that are weaker than each node's.
        reserve: The weakest bid allowed; 0 or infinite if any is.
        weakest_value: That of the weakest bidder who bids.
        participation: The chance that one who has drawn a value bids.
        distribution: The distribution of the number who draw a value.
        profit: What drawing a value is worth to her, if she is neutral to risk.
    """

    sign: int
    values: FloatArray
    bids: FloatArray
    win_probabilities: FloatArray
    shares: FloatArray
    reserve: FloatArray
    weakest_value: FloatArray
    participation: FloatArray
    distribution: Rivals
    profit: FloatArray

    @property
    def expected_bidders(self) -> FloatArray:
        """E[N] = P'(1)."""
        return np.exp(self.distribution.log_generating(1, 1.0)).ravel() + np.zeros(len(self.values))

    def bid(self, value: Array, auction: int = 0) -> FloatArray:
        """b(v); NaN for a bidder who stays out."""
        return self._at_value(value, auction, self.bids, np.nan)

    def win_probability(self, value: Array, auction: int = 0) -> FloatArray:
        """ψ(F(v)); 0 for a bidder who stays out."""
        return self._at_value(value, auction, self.win_probabilities, 0.0)

    def inverse_bid(self, bid: Array, auction: int = 0) -> FloatArray:
        """The value behind a bid; NaN for a bid that nobody makes."""
        signed = self.sign * np.asarray(bid, dtype=float)
        values = np.interp(signed, self.sign * self.bids[auction], self.values[auction], right=np.nan)
        return np.where(signed >= self.sign * self.reserve[auction], values, np.nan)

    def bid_cdf(self, bid: Array, auction: int = 0) -> FloatArray:
        """G(b), the share of this type's bids that `bid` beats."""
        signed = self.sign * np.asarray(bid, dtype=float)
        return np.interp(signed, self.sign * self.bids[auction], self.shares, left=0.0, right=1.0)

    def _at_value(self, value: Array, auction: int, heights: FloatArray, staying_out: float) -> FloatArray:
        signed, weakest = self.sign * np.asarray(value, dtype=float), self.weakest_value[auction]
        bidding = signed >= self.sign * weakest - 1e-9 * weakest
        return np.where(bidding, np.interp(signed, self.sign * self.values[auction], heights[auction]), staying_out)


@dataclass(frozen=True, eq=False)
class Game:
    """A solved market: how each type bids, who takes part, and the log of the preference that each type enjoys."""

    types: tuple[Bidding, ...]
    composition: Composition
    boosts: FloatArray
    rules: Rules

    def win_curve(self, kind: int, number: int | None = None) -> tuple[FloatArray, FloatArray]:
        """Bids [auction, point] that span those of all types, and the chance that one of this kind wins with each.

        `number` is how many draw a value, if she knows that and her rivals do not.
        """
        sign, composition = self.rules.sign, self.composition
        scores = [sign * np.log(bidding.bids) + boost for bidding, boost in zip(self.types, self.boosts, strict=True)]
        grid = np.sort(np.concatenate(scores, axis=1), axis=1)
        beaten = [
            1 - bidding.participation[:, None] * (1 - interpolate(grid, its_scores, bidding.shares))
            for bidding, its_scores in zip(self.types, scores, strict=True)
        ]
        if number is not None and isinstance(composition, RandomComposition):
            composition = replace(composition, rivals=Fixed(number))
        wins = composition.win_probability(kind, np.stack(beaten, axis=1), self.rules)
        return np.exp(sign * (grid - self.boosts[kind])), wins


def solve_game(market: Market, locations: FloatArray, sizes: Array, precision: Precision = "fine") -> Game:
    """One auction for each of `locations`, the log median values, where bidders know these `sizes`."""
    nodes, market = _NODES[precision], market.typical()
    if market.types is None:
        return _symmetric_game(solve_auctions(market, locations, sizes, nodes), nodes, np.exp(locations))
    stakes, composition = stakes_in(market, locations), composition_in(market, sizes + np.zeros(len(locations)))
    return game_of(*composition.solve(stakes, nodes), stakes, market.types.group_boosts, locations)


def game_of(
    solved: TypeEquilibrium, settled: Composition, stakes: Stakes, boosts: FloatArray, locations: FloatArray
) -> Game:
    """From scores to the money really bid. Raises `RuntimeError` if some auction's equilibrium was not found."""
    if np.isnan(solved.levels).any():
        raise RuntimeError(
            f"{NOT_SOLVED}\nTry smoother distributions that overlap more, or a reserve that binds on all."
        )
    rules, sign, nodes, types = stakes.rules, stakes.rules.sign, solved.nodes, []
    at_second_prices = Prospects.of(stakes, boosts, nodes).profits(settled) if rules.second_price else None
    for kind, boost in enumerate(boosts):
        unit, participation = np.exp(locations - sign * boost), solved.active.participation[:, kind]
        values = unit[:, None] * np.exp(sign * solved.active.signed_logs[:, kind])
        bids = unit[:, None] * np.exp(sign * solved.signed_log_bids[:, kind])
        wins = settled.win_probability(kind, solved.beaten_by(kind), rules)
        if at_second_prices is None:
            profit = participation * (sign * (values - bids) * wins @ nodes.weights)
        else:
            profit = np.exp(locations) * at_second_prices[:, kind] * (participation > 0)
        reserve, distribution = unit * np.exp(sign * stakes.reserve), settled.number_of(kind)
        types.append(
            Bidding(
                sign, values, bids, wins, nodes.shares[1:], reserve, values[:, 0], participation, distribution, profit
            )
        )
    return Game(tuple(types), settled, boosts, rules)


def _symmetric_game(solved: Equilibrium, nodes: Nodes, unit: FloatArray) -> Game:
    """The fast path for one type, whose bids need no reading off those of a mixture."""
    sign, active = solved.rules.sign, solved.active
    bidding = Bidding(
        sign,
        values=unit[:, None] * solved.values,
        bids=unit[:, None] * solved.bids,
        win_probabilities=np.exp(solved.log_win[:, 1:]),
        shares=nodes.shares[1:],
        reserve=unit * np.exp(sign * active.reserve[:, 0]),
        weakest_value=unit * np.exp(sign * active.signed_logs[:, 0]),
        participation=active.participation[:, 0],
        distribution=solved.distribution,
        profit=unit * solved.profit,
    )
    return Game((bidding,), RandomComposition(solved.distribution, np.ones((1, 1))), np.zeros(1), solved.rules)
