"""Score an auction at all values of heterogeneity at once, which is possible where there is no reserve.

Heterogeneity then only slides every bid along one table, by 2, 4 or 8 cells a step. With the table dealt into that many
lanes, each bid's share of the sum is a few unbroken runs of memory, and the loops vectorise.
"""

import math

from bayesauction.likelihood.cubic import Four, cubic_weights, dot
from bayesauction.likelihood.lanes import lane_bits, margin_of, run_from
from bayesauction.likelihood.problem import NEGLIGIBLE, Data, Geometry, Parameters
from bayesauction.theory.backend import FloatArray
from bayesauction.theory.kernel import lean

_BLOCK = 16
_BEYOND_EDGE = 8
_BODY = 4 * _BLOCK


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
    half, lanes = given.log_shifts.size // 2, split.shape[2]
    position += lanes * (margin_of(split, given.tables.shape[2]) - half)
    last = float(lanes * (split.shape[3] - 2 * half - 4))
    cell, down, d_down = cubic_weights(min(position, last) if position > 1 else 1.0, lanes * split.shape[3])
    return cell + lanes * node, down, d_down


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
    bits = lane_bits(split)
    for k in range(out.size):
        out[k] = constant + log_shifts[k]
    for term in range(data.starts[i], data.starts[i + 1]):
        cell, down, _ = _cell(given, split, zero - data.levels[term] / shape.cell, low)
        for u in range(min(shape.intensities, 4)):
            own, power = split[data.tables[term], first + u], data.powers[term] * along[u]
            r0, r1 = run_from(own, cell, bits), run_from(own, cell + 1, bits)
            r2, r3 = run_from(own, cell + 2, bits), run_from(own, cell + 3, bits)
            w0, w1, w2, w3 = power * down[0], power * down[1], power * down[2], power * down[3]
            for k in range(out.size):
                out[k] += w0 * r0[k] + w1 * r1[k] + w2 * r2[k] + w3 * r3[k]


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
        at_edge = (data.levels[term] - zero * shape.cell) / shape.step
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
def _pull_two_lanes(own: FloatArray, d_own: FloatArray, cell: int, scaled: Four, weights: FloatArray) -> Four:
    """Spread the weights over four neighbouring cells, and sum each cell's run by them. Here runs share lanes."""
    near, far = run_from(own, cell, 1), run_from(own, cell + 1, 1)
    d_near, d_far = run_from(d_own, cell, 1), run_from(d_own, cell + 1, 1)
    (w0, w1, w2, w3), now, before = scaled, weights[1:], weights[:-1]
    s0 = s1 = s2 = s3 = 0.0
    for k in range(now.size):
        d_near[k] += w0 * now[k] + w2 * before[k]
        d_far[k] += w1 * now[k] + w3 * before[k]
        s0, s1 = s0 + near[k] * now[k], s1 + far[k] * now[k]
        s2, s3 = s2 + near[k] * before[k], s3 + far[k] * before[k]
    return s0, s1, s2, s3


@lean
def _pull_run(run: FloatArray, d_run: FloatArray, scale: float, weights: FloatArray) -> float:
    total = 0.0
    for k in range(weights.size):
        d_run[k] += scale * weights[k]
        total += run[k] * weights[k]
    return total


@lean
def _pull_four_lanes(
    own: FloatArray, d_own: FloatArray, cell: int, bits: int, scaled: Four, weights: FloatArray
) -> Four:
    now = weights[1:-1]
    return (
        _pull_run(run_from(own, cell, bits), run_from(d_own, cell, bits), scaled[0], now),
        _pull_run(run_from(own, cell + 1, bits), run_from(d_own, cell + 1, bits), scaled[1], now),
        _pull_run(run_from(own, cell + 2, bits), run_from(d_own, cell + 2, bits), scaled[2], now),
        _pull_run(run_from(own, cell + 3, bits), run_from(d_own, cell + 3, bits), scaled[3], now),
    )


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
    d_anchor, bits = 0.0, lane_bits(split)
    for term in range(data.starts[i], data.starts[i + 1]):
        cell, down, d_down = _cell(given, split, zero - data.levels[term] / shape.cell, low)
        for u in range(min(shape.intensities, 4)):
            own, d_own = split[data.tables[term], first + u], d_split[data.tables[term], first + u]
            power = data.powers[term] * along[u]
            scaled = power * down[0], power * down[1], power * down[2], power * down[3]
            if bits == 1:
                sums = _pull_two_lanes(own, d_own, cell, scaled, weights)
            else:
                sums = _pull_four_lanes(own, d_own, cell, bits, scaled, weights)
            d_anchor += power * dot(d_down, sums) / shape.cell
            grad.intensities[i] += data.powers[term] * d_along[u] * dot(down, sums)
    for u in range(min(shape.intensities, 4)):
        row = first + u
        grad.anchors[row] += along[u] * d_anchor
        grad.log_counts[row, data.columns[i]] += along[u] * total
        grad.intensities[i] += d_along[u] * (
            d_anchor * given.anchors[row] + total * given.log_counts[row, data.columns[i]]
        )
    grad.locations[i] += d_anchor
    grad.class_shifts[data.classes[i, c]] += d_anchor
