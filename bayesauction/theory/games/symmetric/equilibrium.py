"""The symmetric equilibrium of many auctions at once: a row for each auction, a column for each rank of bidder."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, FloatArray, as_column, backend, row_count, static_shape, tiled
from bayesauction.numerics.interpolation import interpolate
from bayesauction.numerics.turns import cached_property
from bayesauction.theory.active_bidders import ActiveBidders
from bayesauction.theory.games.symmetric.bidding import BID_LEVELS
from bayesauction.theory.market import Market
from bayesauction.theory.participation.rivals import Rivals, log_count_probability, log_win_probability
from bayesauction.theory.rules import Rules
from bayesauction.theory.strength import NO_RESERVE
from bayesauction.theory.values.curve import ValueCurve, logit_of_probit


@dataclass(frozen=True)
class Nodes:
    """Bidders at `count` probit ranks within ±`reach`, among those who bid. `crowding` draws them to the middle."""

    count: int
    reach: float
    crowding: float = 0.0

    @cached_property
    def probits(self) -> FloatArray:
        even = np.linspace(-1, 1, self.count)
        return self.reach * (np.sinh(self.crowding * even) / np.sinh(self.crowding) if self.crowding else even)

    @cached_property
    def logits(self) -> FloatArray:
        return logit_of_probit(self.probits)

    @cached_property
    def shares(self) -> FloatArray:
        """The share of bids below each node, after a first entry for the weakest bidder of all."""
        return np.append(0.0, special.ndtr(self.probits))

    @cached_property
    def weights(self) -> FloatArray:
        """The share of bids that each node stands for, if there is no crowding."""
        return special.softmax(-(self.probits**2) / 2)

    @cached_property
    def shares_above(self) -> FloatArray:
        return np.append(1.0, special.ndtr(-self.probits))


COARSE = Nodes(101, 4.4)
FINE = Nodes(501, 5.0)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`levels` holds the bid at each node, as `strength` defines levels; `law` is the law of the number of bidders."""

    rules: Rules
    active: ActiveBidders
    law: Rivals
    log_win: Array
    levels: Array

    @property
    def values(self) -> FloatArray:
        """The value at each node."""
        return np.exp(self.rules.sign * self.active.strengths[:, 1:])

    @property
    def bids(self) -> FloatArray:
        """The bid at each node."""
        return np.exp(self.rules.sign * np.logaddexp(self.levels, self.active.reserve))

    @property
    def profit(self) -> Array:
        """What drawing a value is worth to a risk-neutral bidder: the entry cost at which she breaks even."""
        weights = self.active.profit_weights(self.rules)
        return (weights * backend(self.log_win).exp(self.log_win)).sum(axis=1)

    def log_count_probability(self, count: Array) -> Array:
        """Log chance of each number of bids in the vector `count`."""
        return log_count_probability(self.law, count, self.active.participation, self.active.staying_out)


def solve(
    values: ValueCurve, rivals: Rivals, reserve: Array, rules: Rules, nodes: Nodes = FINE, times: Array = 1
) -> Equilibrium:
    """Solve one auction for each row of `reserve`, a column of strengths in the units of `values`, `times` over.

    If `values` has several rows, each serves an equal block of the reserves, and it is the blocks that are repeated.
    The parameters of `rivals` that differ by auction are columns too, with a row for every auction.
    """
    strengths, logits = values.strengths(rules.sign), values.logits
    curves = row_count(strengths)
    reserves = tiled(reserve, times, curves)

    def along_curves(points: Array, grid: Array, heights: Array) -> Array:
        if curves == 1:
            return interpolate(points, grid, heights)
        return interpolate(points.reshape((curves, -1)), grid, heights).reshape((-1, static_shape(points)[1]))

    cutoff = rivals.cutoff(strengths, logits, reserves, rules)
    if cutoff is None:
        unreserved = isinstance(reserve, np.ndarray) and (reserve < NO_RESERVE / 2).all()
        cutoff = (
            np.full(reserve.shape, logits[0]) if unreserved else along_curves(as_column(reserve), strengths, logits)
        )
    else:
        times = 1
    xp, cutoff = backend(cutoff), as_column(cutoff)
    participation, staying_out = xp.sigmoid(-cutoff), xp.sigmoid(cutoff)
    ranks, above = staying_out + participation * nodes.shares, participation * nodes.shares_above
    # Those who bid depend on the reserve alone, so every repetition shares them.
    shared = (participation, staying_out, ranks, above, along_curves(xp.log(ranks / above), logits, strengths))
    active = ActiveBidders(reserves, *(tiled(part, times, curves) for part in shared))
    law = rivals.settle(active, rules)
    log_win = log_win_probability(law, active.ranks, rules.rival_exists)
    return Equilibrium(rules, active, law, log_win, _bid_levels(active, log_win, rules))


def truthful_levels(strengths: Array, reserve: Array) -> Array:
    """The levels of bids that equal these values."""
    xp = backend(strengths, reserve)
    return strengths + xp.log(-xp.expm1(xp.minimum(reserve - strengths, -1e-100)))


def _bid_levels(active: ActiveBidders, log_win: Array, rules: Rules) -> Array:
    if rules.second_price:
        return truthful_levels(active.strengths[:, 1:], active.reserve)
    if rules.risk_aversion is not None:
        log_win = (1 / (1 - rules.risk_aversion)) * log_win
    return BID_LEVELS(active.strengths, log_win, active.reserve, np.array([float(rules.sign)]))[0]


def solve_auctions(
    market: Market, location: Array, sizes: Array, nodes: Nodes, rows: slice = slice(None)
) -> Equilibrium:
    """An equilibrium for each typical auction, in units of its own `location`, where bidders know these `sizes`."""
    market = market.typical()
    belief, zeros = market.belief, np.zeros(static_shape(location)[0])

    def column(value: Array) -> Array:
        return (value + zeros)[rows, None]

    reserve = column(market.reserve_strengths(len(zeros)))
    if market.reserve is not None:
        relative = reserve - market.rules.sign * column(location)
        reserve = backend(relative).where(reserve > NO_RESERVE, relative, reserve)
    rivals = belief.as_columns(sizes, column)
    return solve(market.pooled(market.values.take(rows)), rivals, reserve, market.rules, nodes)


def anchor_levels(levels: Array, rules: Rules) -> Array:
    """The level that an auction's bids hang from: the best possible first-price bid, or the median value."""
    return levels[:, levels.shape[1] // 2] if rules.second_price else levels[:, -1]
