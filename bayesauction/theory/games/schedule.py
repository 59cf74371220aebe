"""One auction's expected outcome as a function of its reserve, averaged over all that the seller cannot see."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import signal, special
from scipy.interpolate import make_interp_spline

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.numerics.interpolation import interpolate
from bayesauction.theory.games.compositions import (
    NOT_SOLVED,
    KnownComposition,
    RandomComposition,
    Stakes,
    composition_in,
    stakes_in,
)
from bayesauction.theory.games.outcomes import yields_of
from bayesauction.theory.games.symmetric import Nodes, expectations
from bayesauction.theory.market import Market
from bayesauction.theory.participation.rivals import IS_MONEY, Expectation, Rivals, StateOutcomes
from bayesauction.theory.rules import NO_RESERVE, signed_log_reserve
from bayesauction.theory.values.curve import ValueCurve, curve_of, log_type_weights, mixed

_MOST_POINTS = 1500
_COARSEST_STEP = 0.005
_NEGLIGIBLE_STATE = 1e-4
_NODES, _CELLS = Nodes(101, 4.8), (128, 192, 512)
# The asymmetric game is solved at reserves with these probit ranks among values. The first stands for no reserve.
_RESERVE_RANKS = np.arange(-14, 16) / 3
_SPLINE_DEGREE, _SPLINE_MARGIN = 5, 1.7
_MOST_UNSOLVED = 0.1


@dataclass(frozen=True, eq=False)
class Schedule:
    """Expectations [field, reserve] in units of the median value: first with no reserve, then at `signed_logs`."""

    sign: int
    signed_logs: FloatArray
    table: FloatArray

    def at(self, reserves: Array, location: Array) -> Expectation:
        """In money, for auctions whose log median value is `location`. A reserve of NaN or zero is none."""
        read, unit = self._reader(reserves, location), np.exp(location)
        rows = (read(row) * (unit if money else 1.0) for row, money in zip(self.table, IS_MONEY, strict=True))
        found = Expectation(*rows)
        return found._replace(unsold=np.clip(found.unsold, 0, 1), bids=np.maximum(found.bids, 0))

    def payoff(self, reserves: Array, location: Array, seller_value: Array) -> FloatArray:
        """The same as `at(...).payoff(...)`, for a fraction of the work."""
        read, outcomes = self._reader(reserves, location), Expectation(*self.table)
        return self.sign * (read(outcomes.payment) * np.exp(location) - seller_value * (1 - read(outcomes.unsold)))

    def _reader(self, reserves: Array, location: Array) -> "_Reader":
        signed_logs = signed_log_reserve(reserves, self.sign)
        return _Reader(signed_logs - self.sign * location, signed_logs == NO_RESERVE, self.signed_logs)


class _Reader(NamedTuple):
    asked: FloatArray
    unreserved: Array
    signed_logs: FloatArray

    def __call__(self, row: FloatArray) -> FloatArray:
        return np.where(self.unreserved, row[0], np.interp(self.asked, self.signed_logs, row[1:]))


def schedule_for(market: Market, reserves: Array, location: Array, one_more: int | None = None) -> Schedule:
    """A schedule that spans `reserves`, in money, for auctions at `location` that are otherwise like the market's.

    `one_more` is the type of a further bidder who is invited. Her coming leaves the latent states as they were.
    """
    sign, boosts = market.rules.sign, market.bidder_types.group_boosts
    signed_logs = signed_log_reserve(reserves, sign)
    relative = (signed_logs - sign * np.asarray(location))[np.broadcast_arrays(signed_logs > NO_RESERVE, location)[0]]
    lattice, states = _Lattice.spanning(market, relative), market.states(1)
    chances = special.softmax(states.log_weights[0])
    likely = chances >= _NEGLIGIBLE_STATE
    chosen, chances = states.index[0, likely], chances[likely] / chances[likely].sum()
    by_state = replace(market, location=0.0, reserve=None).given(states, chosen)
    stakes, composition = stakes_in(by_state, by_state.location), composition_in(by_state, states.sizes[chosen])
    composition = composition if one_more is None else composition.with_one_more(one_more)
    if isinstance(composition, KnownComposition):
        table = _by_solver(composition, stakes, boosts, by_state.location, lattice.points)
        return Schedule(sign, lattice.inner, lattice.average(np.tensordot(chances, table, 1)))
    (values, money), units = _pooled(composition, stakes, boosts), np.exp(by_state.location)

    def given(distribution: Rivals, rows: slice) -> FloatArray:
        weights = money[rows] if len(money) > 1 else money
        return expectations(values.take(rows), distribution, lattice.points, market.rules, units[rows, None], weights)

    table = composition.rivals.expectations(StateOutcomes(chances, units, given, lattice.average))
    return Schedule(sign, lattice.inner, table)


def _pooled(composition: RandomComposition, stakes: Stakes, boosts: FloatArray) -> tuple[ValueCurve, FloatArray]:
    """The mixture of the types' values as scores, and [row|1, knot] what a unit of such scores is in money."""
    pooled, sign, money = composition.pooled(stakes), stakes.rules.sign, np.ones((1, 1))
    if boosts.any():
        weights = log_type_weights(stakes.signed_logs, composition.shares, stakes.probits, pooled)
        money = np.tensordot(np.exp(-sign * boosts), special.softmax(weights, axis=0), 1)
    return curve_of(pooled, sign, stakes.probits), money


def _by_solver(
    composition: KnownComposition, stakes: Stakes, boosts: FloatArray, locations: FloatArray, reserves: FloatArray
) -> FloatArray:
    """Expectations [state, field, reserve] in the asymmetric game, which has no closed form. `reserves[0]` is none.

    Each state is solved at the nearby `_RESERVE_RANKS`, and read between them through a spline.
    """
    (states, types), probits, sign = composition.counts.shape, stakes.probits, stakes.rules.sign
    signed_logs = stakes.signed_logs + np.zeros((states, 1, 1))
    pooled = mixed(signed_logs, np.full((1, types), 1 / types), probits)
    asked = interpolate(reserves - sign * locations[:, None], pooled, probits).clip(*_RESERVE_RANKS[[0, -1]])
    near = (asked[:, 1:].min() - _SPLINE_MARGIN < _RESERVE_RANKS) & (asked.max() + _SPLINE_MARGIN > _RESERVE_RANKS)
    ranks = np.append(_RESERVE_RANKS[0], _RESERVE_RANKS[near & (asked.max() > _RESERVE_RANKS[0])])
    solved_at = np.where(ranks > _RESERVE_RANKS[0], interpolate(ranks, probits, pooled), NO_RESERVE)
    stakes = stakes._replace(signed_logs=signed_logs.repeat(len(ranks), axis=0), reserve=solved_at.ravel())
    solved = KnownComposition(composition.counts.repeat(len(ranks), axis=0), _CELLS).solve(stakes, _NODES)
    at_ranks = np.reshape(yields_of(*solved, stakes, boosts).in_total(sign), (-1, states, len(ranks))).swapaxes(0, 1)
    table = at_ranks[..., :1] + np.zeros(len(reserves))
    for state, found in enumerate(np.isfinite(at_ranks.sum(axis=1))):
        if not found[0] or found.mean() < 1 - _MOST_UNSOLVED:
            raise InputError(f"{NOT_SOLVED}\nFit a smoother family, such as --values lognormal.")
        if len(ranks) > 1:
            spline = make_interp_spline(ranks[found][1:], at_ranks[state][:, found][:, 1:], _SPLINE_DEGREE, axis=1)
            table[state, :, 1:] = spline(asked[state, 1:])
    return table * np.where(IS_MONEY, np.exp(locations)[:, None], 1.0)[..., None]


def expected_given_numbers(market: Market, distribution: Rivals) -> Expectation:
    """For each row of `distribution`, in units of the median value, with no heterogeneity and with entry as given."""
    types, stakes = market.bidder_types, stakes_in(market.typical(), np.ravel(market.location))
    values, money = _pooled(RandomComposition(distribution, types.group_shares[None]), stakes, types.group_boosts)
    return Expectation(*expectations(values, distribution, stakes.reserve, market.rules, money=money)[..., 0])


def expected(market: Market, reserves: Array) -> Expectation:
    """What the market's one auction yields, in money, at each of `reserves`."""
    return schedule_for(market, reserves, market.location).at(reserves, market.location)


def spread_of(market: Market) -> float:
    """The standard deviation of log values that their quartiles suggest."""
    values = market.typical_as_one_type().values
    low, high = np.interp([-0.6745, 0.6745], values.probits, values.log_quantiles)
    return float(high - low) / 1.349


@dataclass(frozen=True, eq=False)
class _Lattice:
    """Evenly spaced signed logs, with a margin on each side as wide as heterogeneity reaches, to average over it."""

    inner: FloatArray
    shifts: FloatArray
    weights: FloatArray
    sign: int

    @classmethod
    def spanning(cls, market: Market, signed_logs: FloatArray) -> "_Lattice":
        weakest, span = (signed_logs.min(), np.ptp(signed_logs)) if signed_logs.size else (NO_RESERVE, 0.0)
        unseen, spread = market.heterogeneity, spread_of(market)
        step, reach = min(spread / 40, _COARSEST_STEP), 0.0
        if unseen is not None:
            step, reach = max(step, min(spread, float(unseen.scale)) / 10), unseen.reach
        step = max(step, (span + 2 * reach) / _MOST_POINTS)
        shifts: FloatArray = step * np.arange(-round(reach / step), round(reach / step) + 1.0, dtype=float)
        weights = np.ones(1) if unseen is None else np.exp(unseen.log_weights(shifts))
        return cls(weakest + step * np.arange(math.ceil(span / step) + 1), shifts, weights, market.rules.sign)

    @property
    def points(self) -> FloatArray:
        """No reserve, then the lattice with its margins."""
        half = len(self.shifts) // 2
        margins = self.inner[0] + self.shifts[:half], self.inner[-1] + self.shifts[half + 1 :]
        return np.concatenate([[NO_RESERVE], margins[0], self.inner, margins[1]])

    def average(self, table: FloatArray) -> FloatArray:
        """Expectations at `points`, along the last axis, averaged over heterogeneity at no reserve and at `inner`."""
        if len(self.shifts) == 1:
            return table
        kernels = self.weights * np.where(IS_MONEY[:, None], np.exp(self.sign * self.shifts), 1.0)
        kernels = kernels.reshape(len(table), *[1] * (table.ndim - 2), -1)
        if len(self.inner) == 1:
            averaged = (table[..., :0:-1] * kernels).sum(axis=-1, keepdims=True)
        else:
            averaged = signal.fftconvolve(table[..., 1:], kernels, mode="valid", axes=-1)
        return np.concatenate([table[..., :1] * kernels.sum(axis=-1, keepdims=True), averaged], axis=-1)
