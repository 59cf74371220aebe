"""The few equilibria that stand in for all auctions, and the distribution of bids in each, as tables.

Auctions differ in their state, in participation intensity and in how hard their reserve binds. One equilibrium is
solved for each state at fixed steps of the other two, and auctions interpolate between them. Only the steps that some
auction is near are solved; as the steps never move, that changes no result.

The best possible bid moves with the parameters, and a density that drops to zero there defeats gradient samplers. So
bids are blurred by a narrow Student-t(4) error. Measuring levels from that *support bound* holds the sharp edge still,
which lets tables of neighbouring equilibria be interpolated. At second prices bids have no such edge, and the
median bid stands in for the bound. See "Smoothing" and "Tables" in docs/mathematics.md.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy import integrate

from bayesauction.likelihood.blurring import BID_TABLES
from bayesauction.likelihood.terms import AT_RESERVE
from bayesauction.numerics.backend import (
    Array,
    FloatArray,
    IntArray,
    as_column,
    backend,
    is_symbolic,
    length,
    take,
    tiled,
    vector,
)
from bayesauction.numerics.interpolation import COVERING, POSITIONS, interpolate
from bayesauction.numerics.kernel import Kernel, reals
from bayesauction.numerics.turns import cached_property
from bayesauction.theory.games.asymmetric.grid import losing_depths
from bayesauction.theory.games.asymmetric.levels import TypeLevels, kept_from_zero, solve_signed_logs
from bayesauction.theory.games.compositions import ActiveTypes, TypeEquilibrium, active_types, types_in
from bayesauction.theory.games.symmetric import Equilibrium, Nodes, bound_levels, solve, truthful_levels
from bayesauction.theory.latent_states import LatentStates
from bayesauction.theory.market import Market
from bayesauction.theory.participation.bidder_types import BidderTypes, compositions_of
from bayesauction.theory.participation.rivals import IMPOSSIBLE
from bayesauction.theory.recording import RESERVE_MARKS, Noise, Subdivision
from bayesauction.theory.rules import NO_RESERVE
from bayesauction.theory.values.curve import ValueCurve, curve_of, logit_of_probit, mixed, strongest

_WIDTHS_OF_BLUR = 32
_FREE_BLUR_CELLS = 160
_SPREADS_ABOVE_MEDIAN = 12
_MOST_SPREADS_BELOW = 60
_SPREADS_OF_FADE = 3
_LOWEST_PROBIT = -6.4
_PARTS_A_MARK = 32
_INTENSITY_STEP = 0.25
_POINTS_A_STEP = 8
# Free entry runs into its limits of none and all quite suddenly, so it needs shorter steps.
_ABRUPT_INTENSITY_STEP = 0.1
_ABRUPT_POINTS_A_STEP = 2
_MOST_INTENSITY = 12.0
LEAST_BOUND_SLOPE = 0.25
_NO_BID = -40.0
# Of the solver's finer grid, by the fineness of the tables.
_CELLS = {1: 224, 2: 320, 4: 640}


@dataclass(frozen=True, eq=False)
class LevelGrid:
    """Cell m is centred `(m - origin) * cell` below the support bound, so the best bids come first."""

    noise: Noise
    second_price: bool

    @property
    def _free(self) -> bool:
        return self.noise.free or is_symbolic(self.noise.width)

    @property
    def cell(self) -> float:
        coarse = self.noise.spread / 20 if self._free else min(self.noise.width, self.noise.spread / 10)
        return float(coarse / self.noise.fineness)

    @property
    def blur(self) -> int:
        """How many cells the error reaches on each side."""
        if self._free:
            return _FREE_BLUR_CELLS * self.noise.fineness
        return round(_WIDTHS_OF_BLUR * self.noise.width / self.cell)

    @property
    def origin(self) -> float:
        """The support bound's position among the cells."""
        return self.blur + 7.5 + self.second_price * round(_SPREADS_ABOVE_MEDIAN * self.noise.spread / self.cell)

    def heights(self, cells: int) -> FloatArray:
        """How far above the support bound the centres of the first `cells` lie."""
        return (self.origin - np.arange(cells)) * self.cell

    def log_outlier_density(self, cells: int) -> FloatArray:
        scale = self.noise.outlier_scale
        return np.log(0.5 * self.noise.outlier_share / scale) - np.abs(self.heights(cells)) / scale

    def tables(self, heights: Array, logits: FloatArray, deepest: Array = None, with_cdf: bool = True) -> Array:
        """The log density of a recorded bid's level, and its log CDF, as [equilibrium, table, cell].

        `heights` [equilibrium, node] holds how far above its support bound each equilibrium's bid lies at the ranks
        `logits`. No bid is read further below a support bound than `deepest`.
        """
        noise, offsets = self.noise, np.arange(-self.blur, self.blur + 1) * self.cell
        # Averaging over a cell is a blur of its own, so the taps are narrower by as much.
        squared_width = noise.width**4 / (noise.width**2 + self.cell**2 / 24)
        taps = (1 + offsets**2 / (4 * squared_width)) ** -2.5
        fading = np.array([_MOST_SPREADS_BELOW, _MOST_SPREADS_BELOW + _SPREADS_OF_FADE]) * noise.spread
        layout = np.array([self.cell, self.origin, noise.outlier_scale, *fading, with_cdf, is_symbolic(taps)])
        deepest = np.full(1, np.inf) if deepest is None else deepest
        return BID_TABLES(heights, taps / taps.sum(), vector(noise.outlier_share), logits, deepest, layout)[0]


@dataclass(frozen=True, eq=False)
class ReserveAxis:
    """Equilibria at `steps`, counted along points that lie `stride` to a step.

    The steps are fixed in rank, and closest where a fit has found the most error.

    `points` [state|1, point] holds the reserve's signed log, relative to values, at every point that there could be,
    and `marks` its place among `RESERVE_MARKS`.
    """

    points: Array
    marks: FloatArray
    steps: Array
    stride: int
    curves: int

    @classmethod
    def covering(
        cls, reserves: Array, values: ValueCurve, sign: int, subdivision: Subdivision, stride: int, curves: int
    ) -> "ReserveAxis":
        """The steps that any reserve between two `reserves` is read from."""
        marks = _marks(subdivision, stride)
        logits = logit_of_probit(np.maximum(marks / 3, _LOWEST_PROBIT))
        # Far below all values the rank no longer tells reserves apart, so there each backs away by a growing distance.
        retreat = 8 * np.exp(-0.5 * (marks - RESERVE_MARKS[1]))
        points = interpolate(logits, values.logits, values.signed_logs(sign)) - retreat
        steps = np.arange(len(marks)) / stride
        ends = interpolate(reserves, points, steps).reshape((-1,))
        return cls(backend(ends).asarray(points), marks, COVERING(ends, steps[[0, -1]])[0], stride, curves)

    @cached_property
    def values(self) -> Array:
        """[state|1, step]"""
        return self.at(self.steps * self.stride)

    def at(self, points: Array) -> Array:
        return self.points[0][points][None] if self.curves == 1 else self.points.T[points].T

    def positions(self, relative: Array, states: IntArray) -> Array:
        """The places of a matrix of reserves among their states' equilibria, from the second to the last but one."""
        rows = states if self.curves > 1 else 0 * states
        found = POSITIONS(relative, self.points[:, self.stride : -self.stride], rows)[0]
        return found / self.stride + (1 - self.steps[0])

    def marks_at(self, positions: FloatArray) -> FloatArray:
        return np.interp((positions + self.steps[0]) * self.stride, np.arange(len(self.marks)), self.marks)


@lru_cache(maxsize=64)
def _marks(subdivision: Subdivision, stride: int) -> FloatArray:
    """Of each point, from a step before the second mark to a step past the last but one.

    The length of a step changes smoothly, so cubics in the step's number lose no accuracy to uneven spacing.
    """
    fine = np.arange(RESERVE_MARKS[0] * _PARTS_A_MARK, (RESERVE_MARKS[-1] + 2) * _PARTS_A_MARK) / _PARTS_A_MARK
    density = np.exp(np.interp(fine, RESERVE_MARKS, np.log(subdivision) + np.zeros(len(RESERVE_MARKS))))
    steps = integrate.cumulative_trapezoid(density, fine, initial=0)
    steps += 1 - steps[_PARTS_A_MARK]
    last = math.ceil(np.interp(RESERVE_MARKS[-2], fine, steps) - 1e-9) + 1
    return np.interp(np.arange(last * stride + 1) / stride, steps, fine)


@dataclass(frozen=True, eq=False)
class EquilibriumTables:
    """Arrays over equilibria have the axes [state, intensity, reserve], or a row for each in that order.

    Bidders here see no types, so `equilibrium` is the symmetric one. All types' tables hang from its support bound.
    """

    market: Market
    noise: Noise
    auctions: int
    nodes: Nodes

    @cached_property
    def states(self) -> LatentStates:
        return self.market.states(self.auctions)

    @property
    def types(self) -> BidderTypes:
        return self.market.bidder_types

    @cached_property
    def values(self) -> ValueCurve:
        """A row for each state, or one for all. With types it is the mixture of theirs, as scores."""
        if self.market.types is None:
            return self._family_curves()
        probits, shares = self.market.values.probits, self.types.shares.reshape((1, len(self.types)))
        return curve_of(mixed(self.signed_logs, shares, probits), self.market.rules.sign, probits)

    @cached_property
    def signed_logs(self) -> Array:
        """[state|1, type, knot], in scores."""
        return self.types.signed_logs(self._family_curves(), self.market.rules.sign)

    def _family_curves(self) -> ValueCurve:
        values = self.market.curves(self.states)
        if values.is_shared:
            return values
        return ValueCurve(values.log_quantiles.reshape((len(self.states), len(values.probits))), values.probits)

    @property
    def curves(self) -> int:
        return 1 if self.values.is_shared else len(self.states)

    @cached_property
    def grid(self) -> LevelGrid:
        return LevelGrid(self.noise, self.market.rules.second_price)

    @cached_property
    def reserves(self) -> FloatArray:
        """Each auction's, as a signed log."""
        return self.market.signed_log_reserves(self.auctions)

    @cached_property
    def locations(self) -> Array:
        """The signed log of each auction's median value, before its state and heterogeneity shift it."""
        return self.market.rules.sign * (self.market.location + self.states.offsets) + np.zeros(self.auctions)

    @cached_property
    def state_shifts(self) -> Array:
        return self.market.rules.sign * self.states.value_shifts

    @cached_property
    def state_locations(self) -> Array:
        """[auction, choice]"""
        return self.locations[:, None] + take(self.state_shifts, self.states.index)

    @property
    def intensity_positions(self) -> Array:
        return self._intensities[1]

    @cached_property
    def reserve_axis(self) -> ReserveAxis | None:
        """None where one equilibrium for each state and intensity serves all auctions."""
        market, values = self.market, self.values
        if market.reserve is None or market.reserve_binds_alike:
            return None
        stride = _ABRUPT_POINTS_A_STEP if market.information.abrupt else _POINTS_A_STEP
        reach = 0.0 if market.heterogeneity is None else 1.1 * market.heterogeneity.reach
        reserves = self.extreme_reserves + np.array([-reach, reach])
        return ReserveAxis.covering(reserves, values, market.rules.sign, self.noise.subdivision, stride, self.curves)

    @cached_property
    def extreme_reserves(self) -> Array:
        """The weakest and the strongest reserve relative to values, before heterogeneity."""
        relative, shifts = self.reserves - self.locations, self.state_shifts
        return vector(relative.min() - shifts.max(), relative.max() - shifts.min())

    @cached_property
    def shape(self) -> tuple[Array, Array, Array]:
        intensities, axis = self._intensities[0], self.reserve_axis
        return (
            len(self.states.sizes),
            1 if intensities is None else length(intensities),
            1 if axis is None else length(axis.steps),
        )

    @cached_property
    def equilibrium(self) -> Equilibrium:
        (states, intensities, _), market = self.shape, self.market

        def column(laid_out: Array) -> Array:
            return as_column((laid_out + backend(laid_out, *self.shape).zeros(self.shape)).reshape((-1, 1)))

        intensity, shifts = self._intensities[0], self.states.intensity_shifts
        if intensity is not None:
            intensity = column(intensity[:, None] + (0.0 if shifts is None else shifts[:, None, None]))
        information = market.information.at(column(self.states.sizes[:, None, None]), intensity)
        reserves = self._reserve_values.reshape((-1, 1))
        return solve(self.values, information, reserves, market.rules, self.nodes, states // self.curves * intensities)

    def by_equilibrium(self, rows: Array, *trailing: Array) -> Array:
        """An array with a row for each equilibrium, with its three axes apart."""
        return backend(rows, *self.shape).asarray(rows).reshape((*self.shape, *trailing))

    @cached_property
    def bounds(self) -> Array:
        """The level that each equilibrium's table hangs from."""
        bounds, market = self.by_equilibrium(self._bound_levels()), self.market
        if self.reserve_axis is None or market.heterogeneity is None or not market.rules.second_price:
            return bounds
        # The quadrature needs a support bound that rises with values, which in a heavy tail the median bid does not.
        xp, reserves = backend(bounds), self.reserve_axis.values[:, None]
        rises = bounds[..., 1:] - bounds[..., :-1] - (1 - LEAST_BOUND_SLOPE) * (reserves[..., 1:] - reserves[..., :-1])
        return xp.concatenate([bounds[..., :1], bounds[..., 1:] - xp.cumsum(xp.maximum(rises, 0.0), axis=2)], axis=2)

    def _bound_levels(self) -> Array:
        return bound_levels(self.equilibrium.levels, self.market.rules)

    @cached_property
    def heights(self) -> Array:
        """[equilibrium, node]: how far above the support bound the bid lies."""
        return self.equilibrium.levels - as_column(self.bounds.reshape((-1, 1)))

    @property
    def type_heights(self) -> Array:
        """[equilibrium, type, node]: the same for each type's own bids. One type needs no axis."""
        return self.heights if len(self.types) == 1 else self._by_type.levels - self.bounds.reshape((-1, 1, 1))

    @cached_property
    def log_shares(self) -> Array:
        """[equilibrium, type]: each type's share among those who bid."""
        bidding = self._by_type.active.participation * self.types.shares.reshape((len(self.types),)) + 1e-300
        return backend(bidding).log(bidding / bidding.sum(axis=1, keepdims=True))

    @cached_property
    def _by_type(self) -> TypeEquilibrium:
        return types_in(self.equilibrium, self.signed_logs, self.market.values.probits, self.nodes)

    def bid_tables(self, with_cdf: bool) -> Array:
        """[equilibrium and type, table, cell]: the log density of a recorded bid's level, and perhaps its log CDF."""
        heights, deepest = self.type_heights, self._deepest()
        if heights.ndim == 3:
            heights = heights.reshape((-1, self.nodes.count))
            deepest = None if deepest is None else (deepest[:, None] + np.zeros(len(self.types))).reshape((-1,))
        return self.grid.tables(heights, self.nodes.logits, deepest, with_cdf)

    def _deepest(self) -> Array:
        if self.market.reserve is None:
            return None
        relative = self.bounds - self._reserve_values[:, None]
        return DEEPEST(relative, vector(4 * self.grid.cell - math.log(AT_RESERVE), self.reserves.min()))[0]

    def log_count_probability(self, counts: Array) -> Array:
        """[equilibrium, count]: the log chance of each number of bids."""
        return self.equilibrium.log_count_probability(counts)

    def zeros(self) -> Array:
        """[equilibrium, 1]"""
        participation = self.equilibrium.active.participation
        return backend(participation).zeros_like(participation)

    def log_shading(self, heights: FloatArray) -> FloatArray:
        """[equilibrium, bid function, height]: the log of value over bid, signed, at that height above the bound."""
        solved = self.equilibrium
        bids = solved.levels
        if self.market.reserve is not None:
            bids = np.log(np.exp(bids) + np.exp(solved.active.reserve))
        return interpolate(heights, self.heights, solved.active.signed_logs[:, 1:] - bids)[:, None]

    def reserve_positions(self, relative: Array, states: IntArray) -> Array:
        return np.zeros(states.shape) if self.reserve_axis is None else self.reserve_axis.positions(relative, states)

    @cached_property
    def _reserve_values(self) -> Array:
        """[state|1, step]"""
        if self.market.reserve is None:
            return np.full((self.curves, 1), NO_RESERVE)
        return (self.reserves - self.locations)[:1][None] if self.reserve_axis is None else self.reserve_axis.values

    @cached_property
    def _intensities(self) -> tuple[Array, Array]:
        """The intensity at each step, and each auction's position among the steps."""
        information, together = self.market.information, np.zeros(self.auctions)
        if information.intensity is None:
            return None, together
        xp = backend(information.intensity)
        if (intensity := xp.asarray(information.intensity)).ndim == 0:
            return intensity[None], together
        step = _ABRUPT_INTENSITY_STEP if information.abrupt else _INTENSITY_STEP
        positions = xp.clip(intensity, -_MOST_INTENSITY, _MOST_INTENSITY) / step
        (steps,) = COVERING(positions, np.array([-1, 1]) * (_MOST_INTENSITY / step + 3))
        return steps * step, positions - steps[0]


def _deepest(bounds: FloatArray, limits: FloatArray) -> tuple:
    """How far below each support bound a bid may be read, as bids are censored `limits[0]` below the reserve's level.

    `bounds` are levels relative to the reserve. An equilibrium is read by auctions up to two steps away, and the
    first ones by any with no reserve, which `limits[1]`, the weakest reserve, tells of.
    """
    highest = np.maximum.reduce(bounds, axis=1, keepdims=True) + np.zeros_like(bounds)
    highest = highest[..., np.maximum(np.arange(bounds.shape[2]) - 2, 0)]
    highest[..., :3] += np.inf if limits[1] == NO_RESERVE else 0.0
    return (highest.ravel() + limits[0],)


DEEPEST = Kernel(
    "DEEPEST",
    _deepest,
    takes={"bounds": reals("state", "intensity", "reserve"), "limits": reals(2)},
    gives={"deepest": reals("row")},
    plain=True,
)


@dataclass(frozen=True, eq=False)
class KnownCompositionTables(EquilibriumTables):
    """Bidders know the number of each type. A state is such a composition, and its game is solved as it stands."""

    @cached_property
    def values(self) -> ValueCurve:
        """The weakest type's, so that at every reserve on the axis each type has some chance to bid."""
        return curve_of(-strongest(-self.signed_logs), self.market.rules.sign, self.market.values.probits)

    @property
    def counts(self) -> IntArray:
        """[state, type]"""
        assert self.states.counts is not None
        return self.states.counts

    def by_row(self, of_states: np.ndarray) -> Array:
        """From a matrix with a row for each state, one with a row for each equilibrium."""
        return tiled(of_states * 1.0, self.shape[2], len(of_states)).reshape((-1, of_states.shape[1]))

    @cached_property
    def _reserves(self) -> Array:
        """[state, step]"""
        reserves = self._reserve_values.reshape((self.curves, self.shape[2]))
        return reserves + np.zeros((len(self.counts), 1))

    @cached_property
    def active(self) -> ActiveTypes:
        return active_types(self.signed_logs, self.market.values.probits, self._reserves.reshape((-1,)), self.nodes)

    @cached_property
    def solution(self) -> TypeLevels:
        """The first-price bids, from one call of the solver for each kind of lot. Finer tables take a finer grid."""
        lots, steps, sign = self._lots(), self.shape[2], self.market.rules.sign
        members, parts = [np.flatnonzero(lots == lot) for lot in np.unique(lots)], []
        for in_lot in members:
            counts, curves = (
                self.by_row(self.counts[in_lot]).astype("int64"),
                self.signed_logs[in_lot[0] * (self.curves > 1)],
            )
            reserves = (self._reserves if len(members) == 1 else self._reserves[in_lot]).reshape((-1,))
            knots, depths = self.market.values.probits, losing_depths(_CELLS[self.noise.fineness])
            parts.append(
                solve_signed_logs(
                    kept_from_zero(curves, sign), knots, counts, reserves, sign, self.nodes.probits, depths
                )
            )
        if len(parts) == 1:
            return parts[0]
        order, xp = np.argsort(np.concatenate(members)), backend(parts[0].levels)

        def joined(pieces: tuple[Array, ...]) -> Array:
            trailing = (len(self.types), self.nodes.count)[: pieces[0].ndim - 1]
            return xp.concatenate(pieces).reshape((len(order), steps, *trailing))[order].reshape((-1, *trailing))

        return TypeLevels(*map(joined, zip(*parts, strict=True)))

    def _lots(self) -> IntArray:
        """For each state, a number that it shares with those whose values are the same."""
        lots = np.zeros(len(self.counts), np.int64)
        if ways := self.market.lot_states(self.auctions):
            index = reduce(LatentStates.crossed, ways).index
            lots[self.states.index.reshape(self.auctions, -1, index.shape[1])] = index[:, None]
        return lots

    @cached_property
    def _levels(self) -> Array:
        if self.market.rules.second_price:
            return truthful_levels(self.active.signed_logs, self._reserves.reshape((-1, 1, 1)))
        return self.solution.levels.reshape((-1, len(self.types), self.nodes.count))

    def _bound_levels(self) -> Array:
        if self.market.rules.second_price:
            return self._levels[:, :, self.nodes.count // 2].sum(axis=1) / len(self.types)
        tops = self._levels[:, :, -1]
        return strongest(backend(tops).where(backend(tops).isnan(tops), _NO_BID, tops))

    @cached_property
    def type_heights(self) -> Array:
        """A type that makes no bid gets a short table that nothing reads."""
        heights, probits = self._levels - self.bounds.reshape((-1, 1, 1)), self.nodes.probits
        return backend(heights).where(
            backend(heights).isnan(heights), (probits - probits[-1]) * self.grid.cell, heights
        )

    def log_solved(self) -> Array:
        """[auction]: minus infinity where some equilibrium that the auction may read was not found, and else zero."""
        if self.market.rules.second_price:
            return np.zeros(self.auctions)
        failures = (1 - self.solution.solved).reshape((len(self.counts), -1)).sum(axis=1)
        return backend(failures).where(take(failures, self.states.index).sum(axis=1) > 0, -np.inf, 0.0)

    def log_composition_probability(self, bidding: Array) -> Array:
        """[equilibrium, column]: the log chance that the numbers `bidding` [column, type] meet the reserve."""
        counts, active = self.by_row(self.counts), self.active
        xp, bidding = backend(active.participation, bidding, counts), bidding * 1.0
        left = counts[:, None] - bidding
        ways = xp.gammaln(counts + 1.0)[:, None] - xp.gammaln(xp.maximum(left, 0.0) + 1.0) - xp.gammaln(bidding + 1.0)
        log_in, log_out = xp.log(active.participation), xp.log(active.staying_out)
        chances = xp.dot(log_in - log_out, bidding.T) + (counts * log_out).sum(axis=1, keepdims=True)
        return xp.where((left >= 0).all(axis=2), ways.sum(axis=2) + chances, IMPOSSIBLE)

    def log_count_probability(self, counts: Array) -> Array:
        by_count = [self.log_composition_probability(compositions_of(int(count), len(self.types))) for count in counts]
        xp = backend(*by_count)
        return xp.stack([xp.logsumexp(log_chances, axis=1) for log_chances in by_count], axis=1)

    def zeros(self) -> Array:
        return self.by_row(np.zeros((len(self.counts), 1)))

    def log_shading(self, heights: FloatArray) -> FloatArray:
        solved, sign = self.solution, self.market.rules.sign
        values = sign * np.log(np.abs(solved.signed_values))
        bids = np.logaddexp(np.nan_to_num(solved.levels), self._reserves.reshape(-1, 1, 1))
        shading = np.where(np.isnan(solved.levels), 0.0, values - bids).reshape(-1, self.nodes.count)
        return interpolate(heights, self.type_heights.reshape(shading.shape), shading).reshape(*bids.shape[:2], -1)
