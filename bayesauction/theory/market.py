"""A set of auctions as the bidders see them, and how they reach the analyst's file."""

from dataclasses import dataclass, field

import numpy as np

from bayesauction.errors import InputError
from bayesauction.theory.backend import Array, FloatArray, backend, static_shape
from bayesauction.theory.bidding import NO_RESERVE, reserve_strength
from bayesauction.theory.equilibrium import Equilibrium, Nodes, Rules, solve
from bayesauction.theory.rivals import Hidden, Rivals
from bayesauction.theory.values import ValueCurve


@dataclass(frozen=True, eq=False)
class Heterogeneity:
    """What bidders saw of an auction and the analyst did not: a shift in log values.

    Attributes:
        scale: The scale of its Student-t law.
        tails: The degrees of freedom; None for a normal law.
        reach: The largest shift allowed. Cutting the tails keeps expected values finite.
        step: Spacing of the shifts that a likelihood sums over when there is a reserve; None for half the smoothing.
    """

    scale: Array
    tails: Array = None
    reach: float = 3.0
    step: float | None = None

    def log_weights(self, shifts: FloatArray) -> Array:
        xp = backend(self.scale, self.tails)
        squares = shifts**2 / self.scale**2
        if self.tails is None:
            return xp.log_softmax(-0.5 * squares)
        return xp.log_softmax(-0.5 * (self.tails + 1) * xp.log1p(squares / self.tails))


@dataclass(frozen=True, eq=False)
class Market:
    """In auction i, values are those of `values` times exp(`location[i]` + heterogeneity).

    `reserve` is in money, one number or one for each auction, with NaN for none. It is data, not a parameter.
    """

    values: ValueCurve
    rivals: Rivals | Hidden
    location: Array
    reserve: Array = None
    heterogeneity: Heterogeneity | None = None
    rules: Rules = field(default_factory=Rules)

    @property
    def belief(self) -> Rivals:
        return self.rivals.rivals if isinstance(self.rivals, Hidden) else self.rivals

    @property
    def reserve_binds_alike(self) -> bool:
        """Whether there is one reserve, and it keeps the same share of bidders out of every auction."""
        shifted = isinstance(self.rivals, Hidden) and self.rivals.value_shifts is not None
        same_values = self.heterogeneity is None and static_shape(self.location) == () and not shifted
        return self.reserve is not None and same_values and bool(np.ptp(self.reserve) == 0)

    def reserve_strengths(self, auctions: int) -> FloatArray:
        return reserve_strength(
            np.broadcast_to(0.0 if self.reserve is None else self.reserve, auctions), self.rules.sign
        )


def solve_auctions(
    market: Market, location: Array, sizes: Array, nodes: Nodes, rows: slice = slice(None)
) -> Equilibrium:
    """An equilibrium for each auction, in units of its own `location`, where bidders know these `sizes`."""
    belief, zeros = market.belief, np.zeros(static_shape(location)[0])

    def column(value: Array) -> Array:
        return (value + zeros)[rows, None]

    reserve = column(market.reserve_strengths(len(zeros)))
    if market.reserve is not None:
        relative = reserve - market.rules.sign * column(location)
        reserve = backend(relative).where(reserve > NO_RESERVE, relative, reserve)
    rivals = belief.at(column(sizes), None if belief.intensity is None else column(belief.intensity))
    return solve(market.values, rivals, reserve, market.rules, nodes)


@dataclass(frozen=True)
class Recording:
    """What the file keeps of each auction.

    An auction's *record* is a row: its number of bids (-1 if not kept), then its best bids in any order, then zeros.

    Attributes:
        bids: How many of the best bids are kept.
        count: Whether the number of bids is kept.
        closing_price: The one amount kept is the runner-up's bid, or the reserve if one bidder came.
        min_bids: Auctions with fewer bids never reach the file.
        given_count: Take the number of bids as given, rather than as evidence.
    """

    bids: int
    count: bool = True
    closing_price: bool = False
    min_bids: int = 0
    given_count: bool = False


@dataclass(frozen=True, eq=False)
class Noise:
    """How recorded bids stray from equilibrium bids, in levels (log bids, or logs of the excess over the reserve).

    Attributes:
        spread: The typical spread of levels within an auction, which sizes the likelihood's tables.
        smoothing: Scale of the Student-t(4) error on every bid; None for a twentieth of `spread`.
        outliers: The share of bids that are unrelated to any value.
        free: Whether `smoothing` is estimated, so that the tables must suit any value of it.
        fineness: 1, 2 or 4 times as many cells in the tables. Their error adds up over tens of thousands of bids.
    """

    spread: float = 0.2
    smoothing: Array = None
    outliers: Array = 0.0
    free: bool = False
    fineness: int = 1

    def __post_init__(self) -> None:
        if self.fineness not in (1, 2, 4):
            raise InputError(f"Noise: fineness is {self.fineness!r}. Give 1, 2 or 4.")

    @property
    def width(self) -> Array:
        return self.spread / 20 if self.smoothing is None else self.smoothing

    @property
    def outlier_share(self) -> Array:
        """Never quite zero, so that every bid has some density whatever the parameters."""
        return 1e-5 + (1 - 1e-5) * self.outliers

    @property
    def outlier_scale(self) -> float:
        """Outliers have a Laplace law with this scale around the anchor."""
        return max(0.75, 3 * self.spread)


def anchor_levels(levels: Array, rules: Rules) -> Array:
    """The level that an auction's bids hang from: the best possible first-price bid, or the median value."""
    return levels[:, levels.shape[1] // 2] if rules.second_price else levels[:, -1]
