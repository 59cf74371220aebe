"""Read the tables of neighbouring equilibria at each auction's own reserve, intensity and location."""

from typing import NamedTuple

import numpy as np

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.interpolation import Four, cubic_weights, read_four, spread_four
from bayesauction.numerics.kernel import Kernel, integers, reals, variable


class _Place(NamedTuple):
    """The four nearest steps of intensity and of the reserve, with their weights and the slopes of those."""

    intensity: int
    along: Four
    d_along: Four
    reserve: int
    across: Four
    d_across: Four


@inlined
def _place(bounds: FloatArray, intensity: float, reserve: float) -> tuple[_Place, float]:
    """An auction's place among one state's equilibria, and its support bound."""
    first, along, d_along = cubic_weights(intensity, bounds.shape[0])
    start, across, d_across = cubic_weights(reserve, bounds.shape[1])
    bound = 0.0
    for u in range(_near(bounds.shape[0])):
        for a in range(_near(bounds.shape[1])):
            bound += along[u] * across[a] * bounds[first + u, start + a]
    return _Place(first, along, d_along, start, across, d_across), bound


@inlined
def _near(steps: int) -> int:
    return 4 if steps >= 4 else 1


def _read(
    tables: FloatArray,
    bounds: FloatArray,
    intensities: FloatArray,
    reserves: FloatArray,
    locations: FloatArray,
    states: IntArray,
    starts: IntArray,
    term_tables: IntArray,
    levels: FloatArray,
    powers: FloatArray,
    grid: FloatArray,
) -> tuple:
    """sums[i, c] = Σ power * table(bound + location - level), over the terms of auction i, in its state c."""
    sums, cells = np.zeros(states.shape), tables.shape[4]
    for i in range(states.shape[0]):
        for c in range(states.shape[1]):
            state, total = states[i, c], 0.0
            at, bound = _place(bounds[state], intensities[i], reserves[i, c])
            for term in range(starts[i], starts[i + 1]):
                cell, down, _ = cubic_weights(grid[0] + (bound + locations[i, c] - levels[term]) / grid[1], cells)
                for u in range(_near(tables.shape[1])):
                    for a in range(_near(tables.shape[2])):
                        series = tables[state, at.intensity + u, at.reserve + a, term_tables[term]]
                        height = read_four(series, cell, down) if cells >= 4 else series[0]
                        total += powers[term] * at.along[u] * at.across[a] * height
            sums[i, c] = total
    return (sums,)


def _read_gradient(
    tables: FloatArray,
    bounds: FloatArray,
    intensities: FloatArray,
    reserves: FloatArray,
    locations: FloatArray,
    states: IntArray,
    starts: IntArray,
    term_tables: IntArray,
    levels: FloatArray,
    powers: FloatArray,
    grid: FloatArray,
    _: FloatArray,
    d_sums: FloatArray,
) -> tuple:
    d_tables, d_bounds, d_intensities = np.zeros(tables.shape), np.zeros(bounds.shape), np.zeros(intensities.size)
    d_reserves, d_locations, cells = np.zeros(states.shape), np.zeros(states.shape), tables.shape[4]
    for i in range(states.shape[0]):
        for c in range(states.shape[1]):
            if abs(d_sums[i, c]) < 1e-12:
                continue
            state, d_bound, d_intensity, d_reserve = states[i, c], 0.0, 0.0, 0.0
            at, bound = _place(bounds[state], intensities[i], reserves[i, c])
            for term in range(starts[i], starts[i + 1]):
                cell, down, d_down = cubic_weights(grid[0] + (bound + locations[i, c] - levels[term]) / grid[1], cells)
                power = d_sums[i, c] * powers[term]
                for u in range(_near(tables.shape[1])):
                    for a in range(_near(tables.shape[2])):
                        where, weight = (
                            (state, at.intensity + u, at.reserve + a, term_tables[term]),
                            power * at.along[u] * at.across[a],
                        )
                        series, d_series = tables[where], d_tables[where]
                        if cells >= 4:
                            height = power * read_four(series, cell, down)
                            d_bound += weight * read_four(series, cell, d_down) / grid[1]
                            spread_four(d_series, cell, down, weight)
                        else:
                            height = power * series[0]
                            d_series[0] += weight
                        d_intensity += at.d_along[u] * at.across[a] * height
                        d_reserve += at.along[u] * at.d_across[a] * height
            for u in range(_near(tables.shape[1])):
                for a in range(_near(tables.shape[2])):
                    height = d_bound * bounds[state, at.intensity + u, at.reserve + a]
                    d_intensity += at.d_along[u] * at.across[a] * height
                    d_reserve += at.along[u] * at.d_across[a] * height
                    d_bounds[state, at.intensity + u, at.reserve + a] += at.along[u] * at.across[a] * d_bound
            d_intensities[i] += d_intensity
            d_reserves[i, c], d_locations[i, c] = d_reserve, d_bound
    return d_tables, d_bounds, d_intensities, d_reserves, d_locations


READ = Kernel(
    "READ",
    _read,
    _read_gradient,
    takes={
        # A table one cell long is the same at any level.
        "tables": variable("state", "intensity", "reserve", "table", "cell"),
        "bounds": variable("state", "intensity", "reserve"),
        "intensity_positions": variable("auction"),
        "reserve_positions": variable("auction", "choice"),
        "locations": variable("auction", "choice"),
        "states": integers("auction", "choice", into="state"),
        "starts": integers("auction+1", into="term", closed=True),
        "term_tables": integers("term", into="table"),
        "levels": reals("term"),
        "powers": reals("term"),
        # The support bound's position among the cells, and their width.
        "grid": reals(2),
    },
    gives={"sums": variable("auction", "choice")},
    least={"intensity": 1, "reserve": 1, "cell": 1},
    parallel=True,
)
