"""Score an auction at all values of heterogeneity at once, which is possible where there is no reserve.

Heterogeneity then only slides every bid along one table, two cells a step. With the table's even and odd cells held
apart, each bid's share of the sum is a few unbroken runs of memory, and the loops vectorise.
"""

import math

import numpy as np

from bayesauction.likelihood.cubic import cubic_weights, dot
from bayesauction.likelihood.problem import NEGLIGIBLE, Data, Geometry, Parameters
from bayesauction.theory.backend import FloatArray
from bayesauction.theory.kernel import compiled, lean

CELLS_A_STEP = 2
_FURTHEST = 10_000.0
_BLOCK = 16
_BEYOND_EDGE = 8
_BODY = 4 * _BLOCK


@compiled(fastmath=False)  # as it is called from other compiled code, and must round alike wherever it is linked
def split_tables(given: Parameters, data: Data, shape: Geometry) -> FloatArray:
    """The tables as [table, slice, parity, cell // 2], continued in straight lines as far as any bid may slide."""
    furthest = 0.0
    for i in range(given.locations.size):
        for term in range(data.starts[i], data.starts[i + 1]):
            furthest = max(furthest, abs(given.locations[i] - data.levels[term]))
    furthest += 2 * np.abs(given.anchors).max() + np.abs(given.class_shifts).max()
    cells = furthest / shape.cell if furthest / shape.cell < _FURTHEST else _FURTHEST
    margin = int(cells) // 2 + given.log_shifts.size // 2 + 4
    tables, size = given.tables, given.tables.shape[2]
    split = np.empty((tables.shape[0], tables.shape[1], 2, 2 * margin + (size + 1) // 2))
    for table in range(tables.shape[0]):
        for row in range(tables.shape[1]):
            own = tables[table, row]
            for parity in range(2):
                run, inside = split[table, row, parity], (size + 1 - parity) // 2
                for m in range(margin):
                    run[m] = own[0] + (2 * (m - margin) + parity) * (own[1] - own[0])
                for m in range(inside):
                    run[margin + m] = own[2 * m + parity]
                after = run[margin + inside :]
                for m in range(after.size):
                    after[m] = own[-1] + (2 * (inside + m) + parity - size + 1) * (own[-1] - own[-2])
    return split


@lean
def _margin(split: FloatArray, size: int) -> int:
    return (split.shape[3] - (size + 1) // 2) // 2


@lean
def join_gradients(d_split: FloatArray, d_tables: FloatArray) -> None:
    """Carry gradients back from the split tables."""
    size = d_tables.shape[2]
    margin = _margin(d_split, size)
    for table in range(d_tables.shape[0]):
        for row in range(d_tables.shape[1]):
            own = d_tables[table, row]
            for parity in range(2):
                run, inside = d_split[table, row, parity], (size + 1 - parity) // 2
                total = moment = 0.0
                for m in range(margin):
                    total, moment = total + run[m], moment + run[m] * (2 * (m - margin) + parity)
                own[0] += total - moment
                own[1] += moment
                for m in range(inside):
                    own[2 * m + parity] += run[margin + m]
                after, total, moment = run[margin + inside :], 0.0, 0.0
                for m in range(after.size):
                    total, moment = total + after[m], moment + after[m] * (2 * (inside + m) + parity - size + 1)
                own[-1] += total + moment
                own[-2] -= moment


@lean
def _start(given: Parameters, data: Data, shape: Geometry, i: int, c: int) -> tuple:
    """The auction's first slice, its weights along the intensity axis, and the position of a level of zero."""
    size_class = data.classes[i, c]
    first, along, d_along = cubic_weights(given.intensities[i], shape.intensities)
    first += size_class * shape.intensities
    anchor = given.locations[i] + given.class_shifts[size_class]
    for u in range(min(shape.intensities, 4)):
        anchor += along[u] * given.anchors[first + u]
    return first, along, d_along, shape.origin + anchor / shape.cell


@lean
def _cell(given: Parameters, split: FloatArray, position: float, node: int) -> tuple:
    """Where a bid reads the split tables at `node`, given its position at no heterogeneity."""
    half = given.log_shifts.size // 2
    position += 2 * (_margin(split, given.tables.shape[2]) - half)
    last = 2.0 * (split.shape[3] - 2 * half - 4)
    cell, down, d_down = cubic_weights(min(position, last) if position > 1 else 1.0, 2 * split.shape[3])
    return cell + CELLS_A_STEP * node, down, d_down


@lean
def log_chance_before_bids(given: Parameters, data: Data, shape: Geometry, i: int, c: int) -> float:
    """Of the class and the number of bids."""
    first, along, _, _ = _start(given, data, shape, i, c)
    total = given.log_classes[i, c]
    for u in range(min(shape.intensities, 4)):
        total += along[u] * given.log_counts[first + u, data.columns[i]]
    return total


@lean
def _add_terms(
    given: Parameters, data: Data, shape: Geometry, split: FloatArray, i: int, c: int, low: int, out: FloatArray
) -> None:
    first, along, _, zero = _start(given, data, shape, i, c)
    constant, log_shifts = log_chance_before_bids(given, data, shape, i, c), given.log_shifts[low:]
    for k in range(out.size):
        out[k] = constant + log_shifts[k]
    for term in range(data.starts[i], data.starts[i + 1]):
        cell, down, _ = _cell(given, split, zero - data.levels[term] / shape.cell, low)
        for u in range(min(shape.intensities, 4)):
            own, power = split[data.tables[term], first + u], data.powers[term] * along[u]
            near, far = own[cell & 1, cell >> 1 :], own[~cell & 1, (cell + 1) >> 1 :]
            w0, w1, w2, w3 = power * down[0], power * down[1], power * down[2], power * down[3]
            for k in range(out.size):
                out[k] += w0 * near[k] + w1 * far[k] + w2 * near[k + 1] + w3 * far[k + 1]


@lean
def fill_sliding(
    given: Parameters, data: Data, shape: Geometry, split: FloatArray, i: int, c: int, rival: float, out: FloatArray
) -> tuple[int, int]:
    """Write the log integrand over heterogeneity into `out`, and return the range written.

    `rival` is the highest point of any other class's integrand.
    """
    size, half = out.size, out.size // 2
    zero = _start(given, data, shape, i, c)[3] - shape.origin
    # Span no shift and every shift that brings a bid just under the edge: any one bid may be the outlier.
    lowest = highest = 0.0
    for term in range(data.starts[i], data.starts[i + 1]):
        at_edge = (data.levels[term] / shape.cell - zero) / CELLS_A_STEP
        lowest, highest = min(lowest, at_edge), max(highest, at_edge + _BLOCK)
    low = max(half + int(lowest) - _BEYOND_EDGE, 0) if lowest > -size else 0
    span = max(half + int(highest) + _BEYOND_EDGE - low, _BODY) if highest < size else size
    high = min(low + (span + _BLOCK - 1) // _BLOCK * _BLOCK, size)
    start, end, best = low, high, rival
    while start < end:
        run = out[start:end]
        _add_terms(given, data, shape, split, i, c, start, run)
        best = max(best, largest(run))
        if high < size and out[high - 1] > best - NEGLIGIBLE:
            start, end = high, min(high + 2 * _BLOCK, size)
            high = end
        elif low > 0 and out[low] > best - NEGLIGIBLE:
            start, end = max(low - 2 * _BLOCK, 0), low
            low = start
        else:
            break
    return low, high


@lean
def largest(run: FloatArray) -> float:
    # Four running maxima, so that each comparison need not wait for the last.
    a = b = c = d = -math.inf
    for k in range(0, run.size - 3, 4):
        a, b, c, d = max(a, run[k]), max(b, run[k + 1]), max(c, run[k + 2]), max(d, run[k + 3])
    for k in range(run.size // 4 * 4, run.size):
        a = max(a, run[k])
    return max(a, b, c, d)


@lean
def pull_sliding(
    given: Parameters,
    data: Data,
    shape: Geometry,
    split: FloatArray,
    i: int,
    c: int,
    low: int,
    weights: FloatArray,
    total: float,
    grad: Parameters,
    d_split: FloatArray,
) -> None:
    """Add the gradient of the log integrand. `weights` sum to `total`, start at node `low` - 1, and end in zeros."""
    first, along, d_along, zero = _start(given, data, shape, i, c)
    d_anchor, now, before = 0.0, weights[1:], weights[:-1]
    for term in range(data.starts[i], data.starts[i + 1]):
        cell, down, d_down = _cell(given, split, zero - data.levels[term] / shape.cell, low)
        for u in range(min(shape.intensities, 4)):
            own, d_own = split[data.tables[term], first + u], d_split[data.tables[term], first + u]
            near, far = own[cell & 1, cell >> 1 :], own[~cell & 1, (cell + 1) >> 1 :]
            d_near, d_far = d_own[cell & 1, cell >> 1 :], d_own[~cell & 1, (cell + 1) >> 1 :]
            power = data.powers[term] * along[u]
            w0, w1, w2, w3 = power * down[0], power * down[1], power * down[2], power * down[3]
            s0 = s1 = s2 = s3 = 0.0
            for k in range(now.size):
                d_near[k] += w0 * now[k] + w2 * before[k]
                d_far[k] += w1 * now[k] + w3 * before[k]
                s0, s1 = s0 + near[k] * now[k], s1 + far[k] * now[k]
                s2, s3 = s2 + near[k] * before[k], s3 + far[k] * before[k]
            d_anchor += power * dot(d_down, (s0, s1, s2, s3)) / shape.cell
            grad.intensities[i] += data.powers[term] * d_along[u] * dot(down, (s0, s1, s2, s3))
    for u in range(min(shape.intensities, 4)):
        row = first + u
        grad.anchors[row] += along[u] * d_anchor
        grad.log_counts[row, data.columns[i]] += along[u] * total
        grad.intensities[i] += d_along[u] * (
            d_anchor * given.anchors[row] + total * given.log_counts[row, data.columns[i]]
        )
    grad.locations[i] += d_anchor
    grad.class_shifts[data.classes[i, c]] += d_anchor
