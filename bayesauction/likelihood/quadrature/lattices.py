"""The nodes of the quadrature: evenly spaced levels of the support bound, and the heterogeneity that gives each."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesauction.likelihood.counts import Score
from bayesauction.likelihood.quadrature.integrating import INTEGRATE
from bayesauction.likelihood.quadrature.shearing import SHEAR
from bayesauction.likelihood.quadrature.stencils import STENCILS, Stencils, lanes_of
from bayesauction.likelihood.tables import LEAST_BOUND_SLOPE, EquilibriumTables
from bayesauction.likelihood.terms import Terms
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, is_symbolic, length, tiled, vector
from bayesauction.numerics.interpolation import RESAMPLE, interpolate
from bayesauction.numerics.kernel import Kernel, integers, reals
from bayesauction.numerics.lanes import WIDTH
from bayesauction.theory.market import Heterogeneity

_MOST_NODES = 20_000
# How far below its maximum, in logs, an auction's integrand is negligible.
_DEPTH = 9.0
# In levels: how far below the lowest bid nodes begin to spread out, and over what depth their spacing triples.
_BELOW_BIDS, _SPREADING = 1.0, 1.0
_MOST_EXTRA_STEPS = 4
_FAR = 300.0
_NORMAL_FREEDOM = 1e7
# Among given bidders, the best bid's level above the reserve rises about one for one with values, or faster.
_LEAST_SLOPE_OF_BEST_BID = 0.75
_LEGENDRE = np.polynomial.legendre.leggauss(48)


class Lattice(NamedTuple):
    """By state and intensity. At node k, η is `centres[..., k]` less an auction's entry of `locations`.

    Without a reserve the arrays over nodes hold only the first. `gaps` holds the rise in η to each node from the one
    before it, and from the last to one beyond; None if that is always one step. `solved_gaps` holds the part of each
    that lies short of the strongest reserve solved.
    """

    first: Array
    runs: Array
    centres: Array
    log_counts: Array
    locations: Array
    gaps: Array = None
    solved_gaps: Array = None


@dataclass(frozen=True, eq=False)
class Quadrature:
    tables: EquilibriumTables
    unseen: Heterogeneity

    @property
    def step(self) -> float:
        """Between nodes, in levels."""
        return 2 * self.tables.grid.cell * self.tables.noise.fineness / self.unseen.refinement

    def stencils(self, terms: Terms) -> Stencils:
        cell = self.tables.grid.cell
        grid = np.array([self.step, cell, cell * self.tables.noise.fineness])
        return Stencils(*STENCILS(*terms[:4], self.tables.reserves, grid))

    def score(
        self, of_bids: Array, log_counts: Array, terms: Terms, stencils: Stencils, uniforms: FloatArray | None
    ) -> Score:
        """From tables [state, intensity, reserve, table, cell] and [equilibrium, column]. No terms score 0."""
        tables, unseen = self.tables, self.unseen
        lattice = (self._straight if tables.reserve_axis is None else self._curved)(of_bids, log_counts, stencils)
        freedom = _NORMAL_FREEDOM if unseen.tails is None else unseen.tails
        scale, squeezes, spacings = self._resolved(lattice)
        xp = backend(spacings, scale, freedom)
        log_weights = xp.log(spacings / scale) - self._log_normaliser(freedom)
        # The taper is half a bell, and starts early by as much as it adds.
        width = max(unseen.reach / 40, min(2 * self.step, unseen.reach / 4))
        reach = unseen.reach - width * math.sqrt(math.pi) / 2
        log_density, posterior, choice, shift, *_ = INTEGRATE.score(
            tables.auctions,
            lattice.runs,
            lattice.centres - tables.state_shifts[:, None, None],
            squeezes,
            lattice.log_counts + log_weights[:, :, None],
            tables.states.log_weights,
            lattice.locations,
            tables.intensity_positions,
            vector((freedom + 1) / 2, 1 / (freedom * scale**2)),
            tables.states.index,
            terms.columns,
            terms.starts,
            stencils.runs,
            stencils.shifts,
            stencils.weights,
            stencils.spans,
            stencils.order,
            vector(reach**2, 1 / (2 * reach * width), self.step, math.inf if unseen.whole else _DEPTH, lattice.first),
            np.zeros(0) if uniforms is None else uniforms,
        )
        return Score(log_density, posterior, choice, tables.market.rules.sign * shift)

    def _resolved(self, lattice: Lattice) -> tuple[Array, Array, Array]:
        """A scale that the nodes resolve, the squeeze up to each node, and the nodes' spacing once squeezed.

        Uneven gaps are shortened to suit one scale. Widening the scale node by node would do as much, but the weights
        would no longer sum to one, and a flexible family of values would bend itself to collect the excess. The wide
        gaps past the strongest reserve are left alone, or η would jerk each time that a node crossed into them.
        """
        scale, narrowest, gaps = self.unseen.scale, self.unseen.narrowest, lattice.gaps
        if gaps is None:
            zeros = backend(*self.tables.shape).zeros(self.tables.shape)
            return _soft_maximum(scale, narrowest * self.step), zeros, zeros + self.step
        cuts = lattice.solved_gaps * (1 - scale / _soft_maximum(scale, narrowest * lattice.solved_gaps))
        squeezes, shortened = backend(cuts).cumsum(cuts[..., :-1], axis=2), gaps - cuts
        return scale, squeezes, (shortened[..., :-1] + shortened[..., 1:]) / 2

    def _log_normaliser(self, freedom: Array) -> Array:
        """log ∫ (1 + x² / freedom) ^ (-(freedom + 1) / 2) dx over |x| < reach / scale, with x = sinh t."""
        xp = backend(self.unseen.scale, freedom)
        top = xp.minimum(xp.arcsinh(self.unseen.reach / self.unseen.scale), 8.0)
        t = top * ((_LEGENDRE[0] + 1) / 2)
        kernel = xp.exp(xp.log1p(xp.sinh(t) ** 2 / freedom) * ((freedom + 1) * -0.5))
        return xp.log(top * xp.dot(kernel * xp.cosh(t), _LEGENDRE[1]))

    def _straight(self, of_bids: Array, log_counts: Array, stencils: Stencils) -> Lattice:
        """With no reserve the support bound moves one for one with η, and one table serves every node."""
        tables, step, grid = self.tables, self.step, self.tables.grid
        locations, bounds = tables.locations - stencils.origins, tables.bounds
        first, positions = STRAIGHT_NODES(
            locations,
            bounds + tables.state_shifts[:, None, None],
            stencils.shifts.max(axis=0, keepdims=True)
            if is_symbolic(stencils.shifts)
            else np.full((1, 4), stencils.shifts.max(initial=0)),
            np.array([step, grid.cell, grid.origin, 1.1 * self.unseen.reach]),
        )
        (runs,) = RESAMPLE(of_bids.reshape((1, -1, of_bids.shape[4])), positions.reshape((1, -1)))
        return Lattice(
            first[0],
            runs.reshape((*tables.shape[:2], 1, -1, positions.shape[1])),
            first[0] * step + grid.cell / 2 - bounds,
            tables.by_equilibrium(log_counts, -1).swapaxes(2, 3),
            locations,
        )

    def _curved(self, of_bids: Array, log_counts: Array, stencils: Stencils) -> Lattice:
        """Behind a reserve, each node has the equilibrium whose support bound lies at its level above the reserve."""
        tables, axis, grid = self.tables, self.tables.reserve_axis, self.tables.grid
        assert axis is not None
        xp, (states, intensities, steps) = backend(of_bids), tables.shape
        # From the strongest reserve to the weakest, so that the bound rises. Past both ends the equilibrium stays.
        inner = backend(steps).arange((steps - 2) * axis.stride, axis.stride - 1, -1)
        points = backend(inner).concatenate([inner[:1], inner, inner[-1:]])
        far = backend(points).concatenate([[_FAR], 0.0 * inner, [-_FAR]])
        reserves, positions = axis.at(axis.steps[0] * axis.stride + points) + far, points / axis.stride
        if axis.curves > 1:
            reserves = tiled(reserves, intensities, states)
        above_reserve = RESAMPLE(tables.bounds.reshape((1, -1, steps)), positions[None])[0][0] - reserves
        sluggish = tables.market.rules.second_price or tables.market.information.abrupt
        least_slope = LEAST_BOUND_SLOPE if sluggish else _LEAST_SLOPE_OF_BEST_BID
        above_reserve = _ever_rising(above_reserve, reserves, axis.stride, least_slope)
        locations = tables.locations - stencils.origins
        margins = np.array([1.1 * self.unseen.reach, self.step, grid.cell])
        first, levels = CURVED_NODES(
            above_reserve, reserves, locations, tables.state_shifts + np.zeros(states), stencils.run_cells, margins
        )
        shifts, at = -interpolate(levels, above_reserve, reserves), interpolate(levels[1:-1], above_reserve, positions)
        lattices = of_bids.reshape((-1, steps, of_bids.shape[3], of_bids.shape[4]))
        (runs,) = SHEAR(lattices, at, grid.origin + levels[1:-1] / grid.cell, stencils.run_tables, stencils.run_cells)
        count = length(at, 1)
        counts = tables.by_equilibrium(log_counts, -1).swapaxes(2, 3).reshape((states * intensities, -1, steps))
        return Lattice(
            first[0],
            runs.reshape((states, intensities, count // WIDTH, -1, WIDTH)),
            shifts[:, 1:-1].reshape((states, intensities, count)),
            RESAMPLE(counts, at)[0].reshape((states, intensities, -1, count)),
            locations,
            *(
                xp.maximum(ends[:, 1:] - ends[:, :-1], 1e-9).reshape((states, intensities, count + 1))
                for ends in (shifts, xp.maximum(shifts, -reserves[:, 1, None]))
            ),
        )


def _soft_maximum(one: Array, other: Array) -> Array:
    return (_sixteenth_power(one) + _sixteenth_power(other)) ** (1 / 16)


def _sixteenth_power(x: Array) -> Array:
    """By squaring, which takes a fifth of the time of a general power."""
    for _ in range(4):
        x = x * x
    return x


def _ever_rising(bounds: Array, reserves: Array, stride: int, least_slope: float) -> Array:
    """The support bounds as they are at every solved equilibrium, and never falling between them.

    After a gap in the values the cubic overshoots and turns back, and its inverse would jump as parameters move.
    """
    xp, by_step = backend(bounds), (length(bounds), -1, stride)
    rises, shifts = bounds[:, 2:-1] - bounds[:, 1:-2], reserves[:, 1:-2] - reserves[:, 2:-1]
    raised = xp.maximum(rises, least_slope * shifts).reshape(by_step)
    shares = rises.reshape(by_step).sum(axis=2, keepdims=True) / raised.sum(axis=2, keepdims=True)
    inner = bounds[:, 1, None] + xp.cumsum((raised * shares).reshape((length(bounds), -1)), axis=1)
    return xp.concatenate([bounds[:, :2], inner, bounds[:, -1:]], axis=1)


def _span(low: float, high: float, step: float) -> tuple[int, int]:
    """The first node, and how many, from one level to another. NaN and absurd levels never size an array."""
    low, high = (min(max(end / step, -1e9), 1e9) if end == end else 0.0 for end in (low, high))
    # Blocks of nodes start at fixed places, so the sum does not change when the first node does.
    first = math.floor(low / WIDTH)
    return first * WIDTH, min(max(math.ceil(high / WIDTH) - first, 1) * WIDTH, _MOST_NODES)


def _straight_nodes(locations: FloatArray, bounds: FloatArray, shifts: IntArray, grid: FloatArray) -> tuple:
    """The first node that heterogeneity reaches, and the position in a table of each entry of each lane."""
    step, cell, origin, reach = grid
    first, count = _span(locations.min() + bounds.min() - reach, locations.max() + bounds.max() + reach, step)
    lanes = lanes_of(step, cell)
    nodes = np.arange(first, first + count + shifts.max()) + (np.arange(lanes)[:, None] - 1) / lanes
    return np.array([first]), origin + 0.5 + nodes * (step / cell)


STRAIGHT_NODES = Kernel(
    "STRAIGHT_NODES",
    _straight_nodes,
    takes={
        "locations": reals("auction"),
        "bounds": reals("state", "intensity", 1),
        "shifts": integers(1, 4),
        "grid": reals(4),
    },
    gives={"first": integers(1), "positions": reals("lane", "entry")},
    plain=True,
)


def _curved_nodes(
    bounds: FloatArray,
    reserves: FloatArray,
    locations: FloatArray,
    shifts: FloatArray,
    run_cells: IntArray,
    margins: FloatArray,
) -> tuple:
    """The first node that heterogeneity reaches, and the levels of all those, with one more at each end.

    As the reserve rises the support bound plunges. Below every bid the integrand has no edge, so there the nodes spread
    out. They cannot be left out, as they hold the mass of an auction whose bids all equal the reserve.
    """
    reach, step, cell = margins
    weakest, strongest = locations.min() + shifts.min(), locations.max() + shifts.max()
    reached = interpolate(np.array([weakest - reach, strongest + reach]), -reserves, bounds)
    even_from, unit = (run_cells.min() if len(run_cells) else 0) * cell - _BELOW_BIDS, max(_SPREADING, 10 * step)
    lowest, highest = reached[:, 0].min(), reached[:, 1].max()
    # Nodes that spread out reach `lowest` from this much higher up.
    saved = _MOST_EXTRA_STEPS * (even_from - lowest - unit * math.pi / 2) / (1 + _MOST_EXTRA_STEPS)
    first, count = _span(lowest + max(saved, 0.0), max(highest, even_from), step)
    even = np.arange(first - 1, first + count + 1) * step + cell / 2
    depths = np.maximum((even_from - even) / unit, 0.0)
    return np.array([first]), even - unit * _MOST_EXTRA_STEPS * (depths - np.arctan(depths))


CURVED_NODES = Kernel(
    "CURVED_NODES",
    _curved_nodes,
    takes={
        "bounds": reals("lattice", "point"),
        "reserves": reals("lattice|1", "point"),
        "locations": reals("auction"),
        "shifts": reals("state"),
        "run_cells": integers("run"),
        "margins": reals(3),
    },
    gives={"first": integers(1), "levels": reals("node")},
    plain=True,
)
