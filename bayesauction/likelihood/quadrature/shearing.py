"""Rearrange the tables behind a reserve, so that one bid's log density at neighbouring nodes is one run of memory.

Each node has an equilibrium of its own, between those that were solved. A bid at a fixed level above the reserve lies
deeper in each node's table than in the last one's, so its run cuts through the tables on a slant. Runs are stored a
block of nodes at a time, which keeps those of neighbouring levels side by side.
"""

import math

import numpy as np

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.interpolation import catmull_rom_at, cubic_weights
from bayesauction.numerics.kernel import Kernel, integers, reals, variable
from bayesauction.numerics.lanes import WIDTH, aligned, load, spread, total

# A node that lies this near the centre of a cell, as most do, reads that cell alone.
_ON_A_CELL = 1e-9


@inlined
def _last_of_table(run_tables: IntArray, run_cells: IntArray, first: int) -> int:
    last = first + 1
    while last < run_tables.size and run_tables[last] == run_tables[first] and run_cells[last] > run_cells[last - 1]:
        last += 1
    return last


@inlined
def _overlap(offset: int, size: int, cells: int) -> tuple[int, int]:
    """The entries of a stretch that starts at cell `offset` which lie inside the table."""
    low = min(max(-offset, 0), size)
    return low, max(min(cells - offset, size), low)


@inlined
def _blend(tables: FloatArray, table: int, reserve: float, offset: int, stretch: FloatArray) -> None:
    """The table at one node's equilibrium, from cell `offset` on, continued in straight lines past its ends."""
    (start, across, _), cells = cubic_weights(reserve, tables.shape[0]), tables.shape[2]
    low, high = _overlap(offset, stretch.size, cells)
    t0, t1, t2, t3 = tables[start, table], tables[start + 1, table], tables[start + 2, table], tables[start + 3, table]
    w0, w1, w2, w3 = across
    for end, inward, part, shift in (
        (0, 1, stretch[:low], offset),
        (cells - 1, cells - 2, stretch[high:], offset + high),
    ):
        height = w0 * t0[end] + w1 * t1[end] + w2 * t2[end] + w3 * t3[end]
        slope = (w0 * t0[inward] + w1 * t1[inward] + w2 * t2[inward] + w3 * t3[inward] - height) / (inward - end)
        for m in range(part.size):
            part[m] = height + slope * np.int32(shift - end + m)
    inside, cell = stretch[low:high], max(offset + low, 0)
    r0, r1, r2, r3 = t0[cell:], t1[cell:], t2[cell:], t3[cell:]
    for m in range(inside.size):
        inside[m] = w0 * r0[m] + w1 * r1[m] + w2 * r2[m] + w3 * r3[m]


@inlined
def _pull_blend(
    tables: FloatArray, d_tables: FloatArray, table: int, reserve: float, offset: int, given: FloatArray
) -> float:
    """Returns the gradient in the reserve's position."""
    (start, across, d_across), cells = cubic_weights(reserve, tables.shape[0]), tables.shape[2]
    (low, high), d_reserve = _overlap(offset, given.size, cells), 0.0
    for end, inward, part, shift in ((0, 1, given[:low], offset), (cells - 1, cells - 2, given[high:], offset + high)):
        total = moment = 0.0
        for m in range(part.size):
            total, moment = total + part[m], moment + part[m] * np.int32(shift - end + m)
        moment /= inward - end
        for a in range(4):
            d_tables[start + a, table, end] += across[a] * (total - moment)
            d_tables[start + a, table, inward] += across[a] * moment
            d_reserve += d_across[a] * (
                tables[start + a, table, end] * (total - moment) + tables[start + a, table, inward] * moment
            )
    inside, cell = given[low:high], max(offset + low, 0)
    for a in range(4):
        series, d_series, weight, total = (
            tables[start + a, table, cell:],
            d_tables[start + a, table, cell:],
            across[a],
            0.0,
        )
        for m in range(inside.size):
            d_series[m] += weight * inside[m]
            total += series[m] * inside[m]
        d_reserve += d_across[a] * total
    return d_reserve


@inlined
def _cell_and_rest(position: float) -> tuple[int, float]:
    whole = math.floor(position + _ON_A_CELL)
    return whole, position - whole


def _shear(
    tables: FloatArray, reserves: FloatArray, positions: FloatArray, run_tables: IntArray, run_cells: IntArray
) -> tuple:
    """run r at node k = table(reserves[k], positions[k] - run_cells[r]), by cubic interpolation in both."""
    shape, first = (tables.shape[0], positions.size // WIDTH, run_cells.size, WIDTH), 0
    runs = aligned(shape[0] * shape[1] * shape[2] * WIDTH).reshape(shape)
    while first < run_cells.size:
        last = _last_of_table(run_tables, run_cells, first)
        top, table = run_cells[last - 1], run_tables[first]
        rows, stretch = np.empty((WIDTH, top - run_cells[first] + 1)), np.empty(top - run_cells[first] + 4)
        for lattice in range(shape[0]):
            for block in range(shape[1]):
                for j in range(WIDTH):
                    (whole, rest), row = _cell_and_rest(positions[block * WIDTH + j]), rows[j]
                    between, reserve = rest > _ON_A_CELL, reserves[lattice, block * WIDTH + j]
                    _blend(tables[lattice], table, reserve, whole - top - between, stretch if between else row)
                    w0, w1, w2, w3 = catmull_rom_at(rest)
                    for m in range(row.size if between else 0):
                        row[m] = w0 * stretch[m] + w1 * stretch[m + 1] + w2 * stretch[m + 2] + w3 * stretch[m + 3]
                _deal(rows, run_cells[first:last], runs[lattice, block, first:last])
        first = last
    return (runs,)


@inlined
def _deal(rows: FloatArray, cells: IntArray, runs: FloatArray) -> None:
    """`rows` [node, cell] start at the last of the `cells`."""
    top = cells[cells.size - 1]
    for run in range(cells.size):
        place = np.uint64(top - cells[run])
        for j in range(WIDTH):
            runs[run, j] = rows[j, place]


@inlined
def _collect(rows: FloatArray, cells: IntArray, runs: FloatArray) -> bool:
    """The reverse, into rows that start with three zeros. Returns False, and does nothing, if all runs are zero."""
    top, sizes = cells[cells.size - 1], spread(0.0)
    for run in range(cells.size):
        lanes = load(runs, run * WIDTH)
        sizes = sizes + lanes * lanes
    if total(sizes) == 0:
        return False
    for run in range(cells.size):
        place = np.uint64(top - cells[run] + 3)
        for j in range(WIDTH):
            rows[j, place] = runs[run, j]
    return True


def _shear_gradient(
    tables: FloatArray,
    reserves: FloatArray,
    positions: FloatArray,
    run_tables: IntArray,
    run_cells: IntArray,
    _: FloatArray,
    d_runs: FloatArray,
) -> tuple:
    d_tables, d_reserves, first = np.zeros(tables.shape), np.zeros(reserves.shape), 0
    while first < run_cells.size:
        last = _last_of_table(run_tables, run_cells, first)
        top, table = run_cells[last - 1], run_tables[first]
        rows, stretch = np.zeros((WIDTH, top - run_cells[first] + 7)), np.empty(top - run_cells[first] + 4)
        for lattice in range(tables.shape[0]):
            for block in range(min(d_runs.shape[1], positions.size // WIDTH)):
                used = _collect(rows, run_cells[first:last], d_runs[lattice, block, first:last])
                for j in range(WIDTH if used else 0):
                    node, row = block * WIDTH + j, rows[j]
                    whole, rest = _cell_and_rest(positions[node])
                    between, (w0, w1, w2, w3) = rest > _ON_A_CELL, catmull_rom_at(rest)
                    for m in range(stretch.size if between else 0):
                        stretch[m] = w3 * row[m] + w2 * row[m + 1] + w1 * row[m + 2] + w0 * row[m + 3]
                    given, offset = stretch if between else row[3 : row.size - 3], whole - top - between
                    d_reserves[lattice, node] += _pull_blend(
                        tables[lattice], d_tables[lattice], table, reserves[lattice, node], offset, given
                    )
        first = last
    return d_tables, d_reserves


SHEAR = Kernel(
    "SHEAR",
    _shear,
    _shear_gradient,
    takes={
        "tables": variable("lattice", "reserve", "table", "cell"),
        "reserve_positions": variable("lattice", "node"),
        "bound_positions": reals("node"),
        "run_tables": integers("run", into="table"),
        "run_cells": integers("run"),
    },
    gives={"runs": variable("lattice", "block", "run", WIDTH)},
    least={"reserve": 4, "cell": 4},
    parallel=True,
)
