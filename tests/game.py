"""The auction games by brute force, in plain SciPy: an oracle that shares no code with the package."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import integrate, optimize, stats

NUMBERS = np.arange(60)


@dataclass
class Game:
    """`chances[n]` is the chance that n draw a value. They know n only if `chances` allows one number."""

    values: object
    chances: np.ndarray
    reserve: float | None = None
    procurement: bool = False
    rival_exists: bool = False
    risk_aversion: float = 0.0
    bidding_cost: float = 0.0

    @property
    def sign(self):
        return -1 if self.procurement else 1

    def win(self, value):
        beaten = self.values.sf(value) if self.procurement else self.values.cdf(value)
        as_seen = (NUMBERS * self.chances)[1:] * (NUMBERS[1:] > self.rival_exists)
        return np.polynomial.polynomial.polyval(beaten, np.trim_zeros(as_seen / as_seen.sum(), "b"))

    @cached_property
    def ends(self):
        """The weakest value that bids, and the strongest."""
        weakest, strongest = self.values.ppf([1e-9, 1 - 1e-9])[:: self.sign]
        if self.bidding_cost:
            floor = self.reserve or 0.0
            return optimize.brentq(
                lambda v: abs(v - floor) * self.win(v) - self.bidding_cost, floor, strongest
            ), strongest
        return self.reserve or (weakest if self.procurement else 0.0), strongest

    @cached_property
    def table(self):
        """The textbook bid: the value, shaded by the integral of the chance of winning over that chance."""
        grid = np.linspace(*self.ends, 20_001)
        win = self.win(grid) ** (1 / (1 - self.risk_aversion))
        surplus = self.sign * self.bidding_cost + integrate.cumulative_trapezoid(win, grid, initial=0)
        return grid, grid - surplus / np.maximum(win, 1e-300)

    def bid(self, value):
        grid, bids = self.table
        return np.interp(self.sign * value, self.sign * grid, bids)

    def profit(self):
        """A bidder's expected gain before she knows her value."""
        grid, bids = self.table
        return integrate.trapezoid((grid - bids) * self.win(grid) * self.values.pdf(grid), grid)

    def play(self, auctions, rng, second_price=False):
        """Each auction's bids, the best first, with NaN after the last."""
        bidders = rng.choice(NUMBERS, auctions, p=self.chances / self.chances.sum())
        values = self.values.rvs(size=(auctions, 25), random_state=rng)
        bidding = (np.arange(25) < bidders[:, None]) & (self.sign * values >= self.sign * self.ends[0])
        bids = np.where(bidding, values if second_price else self.bid(values), np.nan)
        return -self.sign * np.sort(-self.sign * bids, axis=1)


def exactly(number):
    return (number == NUMBERS) * 1.0


def free_entry(potential, cost, **game):
    """The game in which entry leaves no profit."""

    def at(chance):
        return Game(chances=stats.binom.pmf(NUMBERS, potential, chance), **game)

    if at(1.0).profit() >= cost:
        return at(1.0)
    return at(optimize.brentq(lambda chance: at(chance).profit() - cost, 1e-3, 1.0, xtol=1e-6))
