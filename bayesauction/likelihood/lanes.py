"""Deal the likelihood's tables into 2, 4 or 8 lanes, so that cells a step of heterogeneity apart lie side by side."""

import numpy as np

from bayesauction.likelihood.problem import Data, Geometry, Parameters
from bayesauction.theory.backend import FloatArray
from bayesauction.theory.kernel import compiled, lean

_FURTHEST_STEPS = 5000.0


@compiled(fastmath=False)  # as it is called from other compiled code, and must round alike wherever it is linked
def split_tables(given: Parameters, data: Data, shape: Geometry) -> FloatArray:
    """The tables as [table, slice, lane, step], continued in straight lines as far as any bid may slide."""
    furthest = 0.0
    for i in range(given.locations.size):
        for term in range(data.starts[i], data.starts[i + 1]):
            furthest = max(furthest, abs(given.locations[i] - data.levels[term]))
    furthest += 2 * np.abs(given.anchors).max() + np.abs(given.class_shifts).max()
    steps = furthest / shape.step if furthest / shape.step < _FURTHEST_STEPS else _FURTHEST_STEPS
    margin, lanes = int(steps) + given.log_shifts.size // 2 + 4, round(shape.step / shape.cell)
    tables, size = given.tables, given.tables.shape[2]
    split = np.empty((tables.shape[0], tables.shape[1], lanes, 2 * margin + (size + lanes - 1) // lanes))
    for table in range(tables.shape[0]):
        for row in range(tables.shape[1]):
            own = tables[table, row]
            for lane in range(lanes):
                run, inside = split[table, row, lane], (size + lanes - 1 - lane) // lanes
                for m in range(margin):
                    run[m] = own[0] + (lanes * (m - margin) + lane) * (own[1] - own[0])
                for m in range(inside):
                    run[margin + m] = own[lanes * m + lane]
                after = run[margin + inside :]
                for m in range(after.size):
                    after[m] = own[-1] + (lanes * (inside + m) + lane - size + 1) * (own[-1] - own[-2])
    return split


@lean
def lane_bits(split: FloatArray) -> int:
    """The base-2 log of the number of lanes. Shifts and masks are much quicker than division."""
    return min(split.shape[2] >> 1, 3)


@lean
def margin_of(split: FloatArray, size: int) -> int:
    return (split.shape[3] - ((size + split.shape[2] - 1) >> lane_bits(split))) >> 1


@lean(inline="always")  # without reference counts, no call may return a view
def run_from(lanes: FloatArray, cell: int, bits: int) -> FloatArray:
    """A table from `cell` onwards, a step at a time."""
    return lanes[cell & (lanes.shape[0] - 1), cell >> bits :]


@lean
def join_gradients(d_split: FloatArray, d_tables: FloatArray) -> None:
    """Carry gradients back from the split tables."""
    size, lanes = d_tables.shape[2], d_split.shape[2]
    margin = margin_of(d_split, size)
    for table in range(d_tables.shape[0]):
        for row in range(d_tables.shape[1]):
            own = d_tables[table, row]
            for lane in range(lanes):
                run, inside = d_split[table, row, lane], (size + lanes - 1 - lane) // lanes
                total = moment = 0.0
                for m in range(margin):
                    total, moment = total + run[m], moment + run[m] * (lanes * (m - margin) + lane)
                own[0] += total - moment
                own[1] += moment
                for m in range(inside):
                    own[lanes * m + lane] += run[margin + m]
                after, total, moment = run[margin + inside :], 0.0, 0.0
                for m in range(after.size):
                    total, moment = total + after[m], moment + after[m] * (lanes * (inside + m) + lane - size + 1)
                own[-1] += total + moment
                own[-2] -= moment
