"""The symmetric equilibrium of many auctions at once, and what it yields: the solver's fast path.

Arrays have a row for each auction and a column for each rank of bidder. The first-price bid is a running average of the
values below it, weighted by the chance of winning ψ:

    b(v) = r + ∫ᵣᵛ (s - r) dψ(s) / ψ(v)

See "One equilibrium" and "Expected outcomes" in docs/mathematics.md.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, FloatArray, as_column, backend, row_count, static_shape, tiled
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.interpolation import interpolate
from bayesauction.numerics.kernel import Kernel, reals, variable
from bayesauction.numerics.lanes import add_scaled, exp, log
from bayesauction.numerics.turns import cached_property
from bayesauction.theory.market import Market
from bayesauction.theory.participation.rivals import (
    NO_RANK,
    ActiveBidders,
    Expectation,
    Rivals,
    log_count_probability,
    log_win_probability,
)
from bayesauction.theory.rules import NO_RESERVE, Rules, is_reserve
from bayesauction.theory.values.curve import ValueCurve, logit_of_probit

_TINY = 1e-200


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
    """`levels` holds the level of the bid at each node. `distribution` is that of the number of bidders."""

    rules: Rules
    active: ActiveBidders
    distribution: Rivals
    log_win: Array
    levels: Array

    @property
    def values(self) -> FloatArray:
        """The value at each node."""
        return np.exp(self.rules.sign * self.active.signed_logs[:, 1:])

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
        return log_count_probability(self.distribution, count, self.active.participation, self.active.staying_out)


def solve(
    values: ValueCurve, rivals: Rivals, reserve: Array, rules: Rules, nodes: Nodes = FINE, times: Array = 1
) -> Equilibrium:
    """Solve one auction for each row of `reserve`, a column of signed logs in the units of `values`, `times` over.

    If `values` has several rows, each serves an equal block of the reserves, and it is the blocks that are repeated.
    The parameters of `rivals` that differ by auction are columns too, with a row for every auction.
    """
    signed_logs, logits = values.signed_logs(rules.sign), values.logits
    curves = row_count(signed_logs)
    reserves = tiled(reserve, times, curves)

    def along_curves(points: Array, grid: Array, heights: Array) -> Array:
        if curves == 1:
            return interpolate(points, grid, heights)
        return interpolate(points.reshape((curves, -1)), grid, heights).reshape((-1, static_shape(points)[1]))

    cutoff = rivals.cutoff(signed_logs, logits, reserves, rules)
    if cutoff is None:
        unreserved = isinstance(reserve, np.ndarray) and (reserve < NO_RESERVE / 2).all()
        cutoff = (
            np.full(reserve.shape, logits[0]) if unreserved else along_curves(as_column(reserve), signed_logs, logits)
        )
    else:
        times = 1
    xp, cutoff = backend(cutoff), as_column(cutoff)
    participation, staying_out = xp.sigmoid(-cutoff), xp.sigmoid(cutoff)
    ranks, above = staying_out + participation * nodes.shares, participation * nodes.shares_above
    # Those who bid depend on the reserve alone, so every repetition shares them.
    shared = (participation, staying_out, ranks, above, along_curves(xp.log(ranks / above), logits, signed_logs))
    active = ActiveBidders(reserves, *(tiled(part, times, curves) for part in shared))
    distribution = rivals.settle(active, rules)
    log_win = log_win_probability(distribution, active.ranks, rules.rival_exists)
    return Equilibrium(rules, active, distribution, log_win, _bid_levels(active, log_win, rules))


def truthful_levels(signed_logs: Array, reserve: Array) -> Array:
    """The levels of bids that equal these values."""
    xp = backend(signed_logs, reserve)
    return signed_logs + xp.log(-xp.expm1(xp.minimum(reserve - signed_logs, -1e-100)))


def _bid_levels(active: ActiveBidders, log_win: Array, rules: Rules) -> Array:
    if rules.second_price:
        return truthful_levels(active.signed_logs[:, 1:], active.reserve)
    if rules.risk_aversion is not None:
        log_win = (1 / (1 - rules.risk_aversion)) * log_win
    return BID_LEVELS(active.signed_logs, log_win, active.reserve, np.array([float(rules.sign)]))[0]


def solve_auctions(
    market: Market, location: Array, sizes: Array, nodes: Nodes, rows: slice = slice(None)
) -> Equilibrium:
    """An equilibrium for each typical auction, in units of its own `location`, where bidders know these `sizes`."""
    market = market.typical()
    information, zeros = market.information, np.zeros(static_shape(location)[0])

    def column(value: Array) -> Array:
        return (value + zeros)[rows, None]

    reserve = column(market.signed_log_reserves(len(zeros)))
    if market.reserve is not None:
        relative = reserve - market.rules.sign * column(location)
        reserve = backend(relative).where(reserve > NO_RESERVE, relative, reserve)
    rivals = information.as_columns(sizes, column)
    return solve(market.pooled(market.values.take(rows)), rivals, reserve, market.rules, nodes)


def bound_levels(levels: Array, rules: Rules) -> Array:
    """The level that an auction's bids hang from: the best possible first-price bid, or the median value."""
    return levels[:, levels.shape[1] // 2] if rules.second_price else levels[:, -1]


def expectations(
    values: ValueCurve, rivals: Rivals, reserves: FloatArray, rules: Rules, scales: Array = 1.0, money: Array = 1.0
) -> FloatArray:
    """The fields of `Expectation`, by row of `rivals` and by reserve, with entry taken as given.

    Let G(u) = E[u ^ N] be the chance that nobody ranks above u, and W the weight that bidders put on winning. The
    winner's expected rent is the integral from the reserve up of W(s) H(s) ds, where H(s) integrates dG / W above s.
    Neither depends on the reserve, so one pass down the value curve serves all reserves.

    `reserves` is a vector of signed logs. The parameters of `rivals` are columns, as is `scales`, which multiplies
    values and the cost of bidding. `money` [row|1, node] is what a unit of score is worth to the bidders at each node.
    """
    sign, logits = rules.sign, values.logits
    ranks, above = special.expit(logits)[None], special.expit(-logits)[None]
    distribution, cost = rivals.number_distribution(), rivals.bidding_cost * scales
    unsold, log_slope = np.exp(distribution.log_generating(0, ranks)), distribution.log_generating(1, ranks)
    entrants, log_win = (
        np.exp(distribution.log_generating(1, 1.0)),
        log_win_probability(distribution, ranks, rules.rival_exists),
    )
    # Signed amounts rise with a bidder's rank in a sale and in procurement alike.
    worth = sign * np.exp(sign * values.signed_logs(sign)) * scales + np.zeros_like(unsold)
    # The reserve at which each type only just bids: she wins when alone, and must earn her cost.
    slack = cost * np.exp(np.minimum(-log_win, 200.0))

    money = money + np.zeros_like(above)
    money_above = _integral_above(money, -above) + money[:, -1:] * above[:, -1:]
    profit_density = money_above * np.exp(log_win)
    if rules.second_price or (rules.risk_aversion is None and not rules.rival_exists):
        rent_density = money_above * np.exp(log_slope)
    else:
        rent_density = _rent_density(log_slope + np.log(money), log_win, logits, rules)
    value, costs = _integral_above(money * worth, unsold), cost * entrants * above + np.zeros_like(unsold)
    rent = _integral_above(rent_density, worth) + costs
    profit = _integral_above(profit_density, worth) + cost * above
    at_nodes = (unsold, entrants * above, entrants, sign * (value - rent), sign * value, costs, profit)

    asked, marginal = sign * np.exp(sign * reserves), worth - slack
    table = np.array([_read(asked, marginal, field + np.zeros_like(unsold)) for field in at_nodes])
    found, unbounded = Expectation(*table), rules.procurement & (reserves < NO_RESERVE / 2)
    # A reserve that every value clears still sets what a lone bidder pays.
    beyond = np.where(unbounded, 0.0, np.maximum(marginal[:, :1] - asked, 0.0))
    found.payment[:] -= sign * rent_density[:, :1] * beyond
    found.profit[:] += profit_density[:, :1] * beyond
    if rules.second_price and unbounded.any():
        # With no ceiling and no runner-up there is no price, so a lone bidder gets no contract.
        alone = np.exp(distribution.log_generating(1, NO_RANK)) * unbounded
        found.unsold[:] += alone
        found.payment[:] += alone * worth[:, :1] * money_above[:, :1]
        found.value[:] += alone * _integral_above(money * worth, ranks)[:, :1]
    return table


def _rent_density(log_slope: FloatArray, log_win: FloatArray, logits: FloatArray, rules: Rules) -> FloatArray:
    """W H at each node, where bidders are averse to risk or count on a rival."""
    log_weight = log_win if rules.risk_aversion is None else log_win / (1 - rules.risk_aversion)
    heights = log_slope - log_weight + special.log_expit(-logits) + special.log_expit(logits)
    # Under risk aversion the heights fall steeply, so each step is integrated as an exponential.
    steps = np.maximum(heights[:, 1:], heights[:, :-1])
    steps += np.log(special.exprel(-np.abs(np.diff(heights))) * np.diff(logits))
    steps = np.concatenate([steps, heights[:, -1:]], axis=1)
    return np.exp(log_weight + np.logaddexp.accumulate(steps[:, ::-1], axis=1)[:, ::-1])


def _integral_above(heights: FloatArray, measure: FloatArray) -> FloatArray:
    """From each node to the last, by the trapezoid rule."""
    steps = (heights[:, 1:] + heights[:, :-1]) / 2 * np.diff(measure)
    totals = np.zeros((len(steps), steps.shape[1] + 1))
    totals[:, :-1] = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
    return totals


def _read(points: FloatArray, grids: FloatArray, heights: FloatArray) -> list[FloatArray]:
    return [np.interp(points, grid, row) for grid, row in zip(grids, heights, strict=True)]


@inlined
def _step(rise: float) -> tuple[float, float]:
    """Over a step in which the log chance of winning rises evenly with value: the share of the gap between value and
    bid that closes, and the share of the rise in value that passes into the bid."""
    series = rise * (1 / 2 - rise * (1 / 6 - rise * (1 / 24 - rise * (1 / 120 - rise * (1 / 720)))))
    passed = series if rise < 0.02 else 1 - (1 - exp(-rise)) / rise
    return rise * (1 - passed), passed


@inlined
def _row_levels(
    signed_logs: FloatArray, log_win: FloatArray, reserve: float, sign: float, levels: FloatArray, kept: FloatArray
) -> None:
    """`kept` takes what the gradient needs: values, the bids' excess over the reserve, and both shares of each step."""
    values, excess, closed, passed = kept[0], kept[1], kept[2], kept[3]
    for k in range(values.size):
        values[k] = exp(sign * signed_logs[k])
    for k in range(levels.size):
        closed[k], passed[k] = _step(max(log_win[k + 1] - log_win[k], 0.0))
    bounded = sign > 0 or is_reserve(reserve)
    # With no ceiling the excess is measured from zero: the highest cost may be so vast as to leave a bid no digits.
    start, beyond = (math.exp(sign * reserve), 0.0) if bounded else (0.0, -values[0])
    excess[0] = beyond
    for k in range(levels.size):
        gained = sign * ((values[k] - start) * closed[k] + (values[k + 1] - values[k]) * passed[k])
        beyond = excess[k + 1] = beyond * (1 - closed[k]) + gained
    for k in range(levels.size):
        beyond = max(excess[k + 1], _TINY) if bounded else excess[k + 1]
        bid = max(start - beyond, 0.5 * values[k + 1])
        levels[k] = log(beyond if sign > 0 else (beyond / start if bounded else 1.0) / bid)


def _levels(signed_logs: FloatArray, log_win: FloatArray, reserve: FloatArray, signs: FloatArray) -> tuple:
    rows, nodes = signed_logs.shape
    levels, kept = np.empty((rows, nodes - 1)), np.empty((rows, 4, nodes))
    for row in range(rows):
        _row_levels(signed_logs[row], log_win[row], reserve[row, 0], signs[0], levels[row], kept[row])
    return levels, kept


@inlined
def _row_gradient(
    log_win: FloatArray,
    reserve: float,
    sign: float,
    kept: FloatArray,
    d_levels: FloatArray,
    d_signed_logs: FloatArray,
    d_log_win: FloatArray,
    d_excess: FloatArray,
) -> float:
    """Returns the gradient in the reserve. `d_excess` is room to work in."""
    values, excess, closed, passed = kept[0], kept[1], kept[2], kept[3]
    bounded, steps, d_start = sign > 0 or is_reserve(reserve), d_levels.size, 0.0
    start = math.exp(sign * reserve) if bounded else 0.0
    for k in range(steps):
        d_bid = d_levels[k] / max(start - excess[k + 1], 0.5 * values[k + 1]) if sign < 0 else 0.0
        d_excess[k] = d_bid + (d_levels[k] / excess[k + 1] if bounded and excess[k + 1] > _TINY else 0.0)
        d_start -= d_bid + (d_levels[k] / start if bounded and sign < 0 else 0.0)
    for k in range(steps - 2, -1, -1):
        d_excess[k] += d_excess[k + 1] * (1 - closed[k + 1])
    for k in range(steps):
        d_signed_logs[k] = d_excess[k] * (closed[k] - passed[k])
        d_start -= d_excess[k] * sign * closed[k]
    for k in range(steps):
        d_signed_logs[k + 1] += d_excess[k] * passed[k]
    if not bounded:
        d_signed_logs[0] += d_excess[0] * (1 - closed[0])
    for k in range(steps):
        rise = max(log_win[k + 1] - log_win[k], 0.0)
        passed_slope = 0.5 - rise / 3 if rise < 1e-4 else (closed[k] - passed[k]) / rise
        gap = sign * (values[k] - start) - excess[k]
        d_excess[k] *= gap * (1 - closed[k]) + sign * (values[k + 1] - values[k]) * passed_slope
    add_scaled(d_log_win[1:], 1.0, d_excess)
    add_scaled(d_log_win, -1.0, d_excess)
    for k in range(values.size):
        d_signed_logs[k] *= values[k]
    return d_start * sign * start if bounded else 0.0


def _levels_gradient(
    signed_logs: FloatArray,
    log_win: FloatArray,
    reserve: FloatArray,
    signs: FloatArray,
    _: FloatArray,
    kept: FloatArray,
    d_levels: FloatArray,
) -> tuple:
    d_signed_logs, d_log_win, d_reserve = np.zeros(signed_logs.shape), np.zeros(log_win.shape), np.zeros(reserve.shape)
    room = np.empty(d_levels.shape[1])
    for row in range(signed_logs.shape[0]):
        d_reserve[row, 0] = _row_gradient(
            log_win[row], reserve[row, 0], signs[0], kept[row], d_levels[row], d_signed_logs[row], d_log_win[row], room
        )
    return d_signed_logs, d_log_win, d_reserve


BID_LEVELS = Kernel(
    "BID_LEVELS",
    _levels,
    _levels_gradient,
    takes={
        "signed_logs": variable("row", "node"),
        "log_win": variable("row", "node"),
        "reserve": variable("row", 1),
        "sign": reals(1),
    },
    gives={"levels": variable("row", "node-1"), "kept": reals("row", 4, "node")},
    least={"node": 2},
    parallel=True,
)
