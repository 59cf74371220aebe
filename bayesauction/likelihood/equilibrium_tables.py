"""The few equilibria that stand in for all auctions.

Auctions differ in their class, in the belief's intensity and in how hard their reserve binds. One equilibrium is
solved for each class at fixed steps of the other two, and auctions interpolate between them. Only the steps that some
auction is near are solved; as the steps never move, that changes no result.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayesauction.likelihood.bid_tables import LevelGrid
from bayesauction.likelihood.reserve_axis import ReserveAxis
from bayesauction.likelihood.terms import AT_RESERVE
from bayesauction.numerics.backend import (
    Array,
    FloatArray,
    IntArray,
    as_column,
    backend,
    length,
    take,
    vector,
)
from bayesauction.numerics.interpolation import interpolate
from bayesauction.numerics.kernel import Kernel
from bayesauction.numerics.resampling import COVERING
from bayesauction.numerics.signature import reals
from bayesauction.numerics.turns import cached_property
from bayesauction.theory.classes import Classes
from bayesauction.theory.games.symmetric.equilibrium import Equilibrium, Nodes, anchor_levels, solve
from bayesauction.theory.market import Market
from bayesauction.theory.recording import Noise
from bayesauction.theory.strength import NO_RESERVE
from bayesauction.theory.values.curve import ValueCurve

_INTENSITY_STEP = 0.25
_POINTS_A_STEP = 8
# Free entry runs into its limits of none and all quite suddenly, so it needs shorter steps.
_ABRUPT_INTENSITY_STEP = 0.1
_ABRUPT_POINTS_A_STEP = 2
_MOST_INTENSITY = 12.0
LEAST_ANCHOR_SLOPE = 0.25


@dataclass(frozen=True, eq=False)
class EquilibriumTables:
    """Arrays over equilibria have the axes [class, intensity, reserve], or a row for each in that order."""

    market: Market
    noise: Noise
    auctions: int
    nodes: Nodes

    @cached_property
    def classes(self) -> Classes:
        return self.market.classes(self.auctions)

    @cached_property
    def values(self) -> ValueCurve:
        """A row for each class, or one for all."""
        return self._family_curves()

    def _family_curves(self) -> ValueCurve:
        values = self.market.curves(self.classes)
        if values.is_shared:
            return values
        return ValueCurve(values.log_quantiles.reshape((len(self.classes), len(values.probits))), values.probits)

    @property
    def curves(self) -> int:
        return 1 if self.values.is_shared else len(self.classes)

    @cached_property
    def grid(self) -> LevelGrid:
        return LevelGrid(self.noise, self.market.rules.second_price)

    @cached_property
    def reserves(self) -> FloatArray:
        """Each auction's, as a strength."""
        return self.market.reserve_strengths(self.auctions)

    @cached_property
    def locations(self) -> Array:
        """The strength of each auction's median value, before its class and heterogeneity shift it."""
        return self.market.rules.sign * (self.market.location + self.classes.offsets) + np.zeros(self.auctions)

    @cached_property
    def class_shifts(self) -> Array:
        return self.market.rules.sign * self.classes.value_shifts

    @cached_property
    def class_locations(self) -> Array:
        """[auction, choice]"""
        return self.locations[:, None] + take(self.class_shifts, self.classes.index)

    @property
    def intensity_positions(self) -> Array:
        return self._intensities[1]

    @cached_property
    def reserve_axis(self) -> ReserveAxis | None:
        """None where one equilibrium for each class and intensity serves all auctions."""
        market, values = self.market, self.values
        if market.reserve is None or market.reserve_binds_alike:
            return None
        stride = _ABRUPT_POINTS_A_STEP if market.belief.abrupt else _POINTS_A_STEP
        reach = 0.0 if market.heterogeneity is None else 1.1 * market.heterogeneity.reach
        reserves = self.extreme_reserves + np.array([-reach, reach])
        return ReserveAxis.covering(reserves, values, market.rules.sign, self.noise.subdivision, stride, self.curves)

    @cached_property
    def extreme_reserves(self) -> Array:
        """The weakest and the strongest reserve relative to values, before heterogeneity."""
        relative, shifts = self.reserves - self.locations, self.class_shifts
        return vector(relative.min() - shifts.max(), relative.max() - shifts.min())

    @cached_property
    def shape(self) -> tuple[Array, Array, Array]:
        intensities, axis = self._intensities[0], self.reserve_axis
        return (
            len(self.classes.sizes),
            1 if intensities is None else length(intensities),
            1 if axis is None else length(axis.steps),
        )

    @cached_property
    def equilibrium(self) -> Equilibrium:
        (classes, intensities, _), market = self.shape, self.market

        def column(laid_out: Array) -> Array:
            return as_column((laid_out + backend(laid_out, *self.shape).zeros(self.shape)).reshape((-1, 1)))

        intensity, shifts = self._intensities[0], self.classes.intensity_shifts
        if intensity is not None:
            intensity = column(intensity[:, None] + (0.0 if shifts is None else shifts[:, None, None]))
        belief = market.belief.at(column(self.classes.sizes[:, None, None]), intensity)
        reserves = self._reserve_values.reshape((-1, 1))
        return solve(self.values, belief, reserves, market.rules, self.nodes, classes // self.curves * intensities)

    def by_equilibrium(self, rows: Array, *trailing: Array) -> Array:
        """An array with a row for each equilibrium, with its three axes apart."""
        return backend(rows, *self.shape).asarray(rows).reshape((*self.shape, *trailing))

    @cached_property
    def anchors(self) -> Array:
        """The level that each equilibrium's table hangs from."""
        anchors, market = self.by_equilibrium(self._anchor_levels()), self.market
        if self.reserve_axis is None or market.heterogeneity is None or not market.rules.second_price:
            return anchors
        # The quadrature needs an anchor that rises with values, which in a heavy tail the median bid does not.
        xp, reserves = backend(anchors), self.reserve_axis.values[:, None]
        rises = (
            anchors[..., 1:] - anchors[..., :-1] - (1 - LEAST_ANCHOR_SLOPE) * (reserves[..., 1:] - reserves[..., :-1])
        )
        return xp.concatenate([anchors[..., :1], anchors[..., 1:] - xp.cumsum(xp.maximum(rises, 0.0), axis=2)], axis=2)

    def _anchor_levels(self) -> Array:
        return anchor_levels(self.equilibrium.levels, self.market.rules)

    @cached_property
    def heights(self) -> Array:
        """[equilibrium, node]: how far above the anchor the bid lies."""
        return self.equilibrium.levels - as_column(self.anchors.reshape((-1, 1)))

    def bid_tables(self, with_cdf: bool) -> Array:
        """[equilibrium, table, cell]: the log density of a recorded bid's level, and perhaps its log CDF."""
        return self.grid.tables(self.heights, self.nodes.logits, self._deepest(), with_cdf)

    def _deepest(self) -> Array:
        if self.market.reserve is None:
            return None
        relative = self.anchors - self._reserve_values[:, None]
        return DEEPEST(relative, vector(4 * self.grid.cell - math.log(AT_RESERVE), self.reserves.min()))[0]

    def log_count_probability(self, counts: Array) -> Array:
        """[equilibrium, count]: the log chance of each number of bids."""
        return self.equilibrium.log_count_probability(counts)

    def zeros(self) -> Array:
        """[equilibrium, 1]"""
        participation = self.equilibrium.active.participation
        return backend(participation).zeros_like(participation)

    def log_shading(self, heights: FloatArray) -> FloatArray:
        """[equilibrium, bid function, height]: how much stronger the value is than a bid that far above the anchor."""
        solved = self.equilibrium
        bids = solved.levels
        if self.market.reserve is not None:
            bids = np.log(np.exp(bids) + np.exp(solved.active.reserve))
        return interpolate(heights, self.heights, solved.active.strengths[:, 1:] - bids)[:, None]

    def reserve_positions(self, relative: Array, classes: IntArray) -> Array:
        return np.zeros(classes.shape) if self.reserve_axis is None else self.reserve_axis.positions(relative, classes)

    @cached_property
    def _reserve_values(self) -> Array:
        """[class|1, step]"""
        if self.market.reserve is None:
            return np.full((self.curves, 1), NO_RESERVE)
        return (self.reserves - self.locations)[:1][None] if self.reserve_axis is None else self.reserve_axis.values

    @cached_property
    def _intensities(self) -> tuple[Array, Array]:
        """The intensity at each step, and each auction's position among the steps."""
        belief, together = self.market.belief, np.zeros(self.auctions)
        if belief.intensity is None:
            return None, together
        xp = backend(belief.intensity)
        if (intensity := xp.asarray(belief.intensity)).ndim == 0:
            return intensity[None], together
        step = _ABRUPT_INTENSITY_STEP if belief.abrupt else _INTENSITY_STEP
        positions = xp.clip(intensity, -_MOST_INTENSITY, _MOST_INTENSITY) / step
        (steps,) = COVERING(positions, np.array([-1, 1]) * (_MOST_INTENSITY / step + 3))
        return steps * step, positions - steps[0]


def _deepest(anchors: FloatArray, limits: FloatArray) -> tuple:
    """How far below each anchor a bid may be read, as bids are censored `limits[0]` below the reserve's level.

    `anchors` are levels relative to the reserve. An equilibrium is read by auctions up to two steps away, and the
    first ones by any with no reserve, which `limits[1]`, the weakest reserve, tells of.
    """
    highest = np.maximum.reduce(anchors, axis=1, keepdims=True) + np.zeros_like(anchors)
    highest = highest[..., np.maximum(np.arange(anchors.shape[2]) - 2, 0)]
    highest[..., :3] += np.inf if limits[1] == NO_RESERVE else 0.0
    return (highest.ravel() + limits[0],)


DEEPEST = Kernel(
    "DEEPEST",
    _deepest,
    takes={"anchors": reals("class", "intensity", "reserve"), "limits": reals(2)},
    gives={"deepest": reals("row")},
    plain=True,
)
