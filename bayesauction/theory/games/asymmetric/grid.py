"""The nodes at which one asymmetric auction is solved, the unknowns there, and a first guess at them.

Each type's distribution is a broken line through points (x, w): the log rank x = log F, and the signed value
w = sign * v. Both rise with a bidder's rank, in a sale and in procurement. The first segment runs on downwards without
end. The last is vertical at x = 0: there a type has made its top bid, and w is the value that it would take to bid
more. The independent variable is t = Σ nₖ xₖ, the log CDF of the best bid.
See "The method" in docs/asymmetric-bidders.md.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.numerics.cache import helper, inlined

# For long loops that allocate nothing: inlining them, or counting references in them, would slow the compiler.
in_place: Callable[..., Any] = helper(_nrt=False)

# Keeps the first segment from being flat where the weakest values agree to the last digit.
_TILT = 1e-11


class BrokenLines(NamedTuple):
    """`log_ranks` is [knot + 1] and `values` is [type, knot + 1]."""

    log_ranks: FloatArray
    values: FloatArray


@helper
def broken_lines(signed_logs: FloatArray, log_ranks: FloatArray, sign: float) -> BrokenLines:
    """From `signed_logs` [type, knot] at `log_ranks` [knot]. The mass above the last knot is put below it."""
    types, knots = signed_logs.shape
    lines = BrokenLines(np.empty(knots + 1), np.empty((types, knots + 1)))
    for j in range(knots + 1):
        lines.log_ranks[j] = log_ranks[j] if j < knots - 1 else 0.0
    for k in range(types):
        least = -np.inf
        for j in range(knots):
            value = sign * math.exp(sign * (signed_logs[k, j] + _TILT * log_ranks[j]))
            lines.values[k, j] = value = least if value < least else value
            least = value + 1e-15 * abs(value)
        lines.values[k, knots] = least + abs(least)
    return lines


@inlined
def signed_reserve(signed_log: float, sign: float) -> float:
    """Without a reserve, next to zero in a sale and hugely negative in procurement."""
    return sign * math.exp(min(sign * signed_log, 100.0))


@inlined
def segment_of(grid: FloatArray, point: float) -> int:
    """The segment of a rising grid that holds `point`, or the nearest one."""
    low, high = 0, grid.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if grid[middle] <= point else (low, middle)
    return low


@inlined
def direction(lines: BrokenLines, kind: int, segment: int) -> tuple[float, float]:
    """The rise in x and in w along a segment."""
    return (
        lines.log_ranks[segment + 1] - lines.log_ranks[segment],
        lines.values[kind, segment + 1] - lines.values[kind, segment],
    )


@inlined
def log_rank_at(lines: BrokenLines, kind: int, segment: int, value: float) -> float:
    rank_rise, value_rise = direction(lines, kind, segment)
    return lines.log_ranks[segment + 1] + (value - lines.values[kind, segment + 1]) * (rank_rise / value_rise)


@inlined
def credit_knots(
    lines: BrokenLines, kind: int, segment: int, value: float, d_value: float, d_knots: FloatArray
) -> None:
    """Share the gradient for a point on a distribution between the values at the two ends of its segment."""
    low, high = lines.values[kind, segment], lines.values[kind, segment + 1]
    upper = d_value * ((value - low) / (high - low))
    d_knots[kind, segment] += d_value - upper
    d_knots[kind, segment + 1] += upper


@inlined
def slide(
    lines: BrokenLines, kind: int, segment: int, log_rank: float, value: float, weight: float, distance: float
) -> tuple[int, float, float]:
    """The segment, x and w of the point on a distribution where w + `weight` x is greater by `distance`."""
    while distance != 0:
        upward = distance > 0
        corner = segment + upward
        rank_gap, value_gap = lines.log_ranks[corner] - log_rank, lines.values[kind, corner] - value
        room = value_gap + weight * rank_gap
        if corner == 0 or corner == lines.log_ranks.size - 1 or not (distance > room if upward else distance < room):
            break
        log_rank, value, distance = lines.log_ranks[corner], lines.values[kind, corner], distance - room
        segment += 1 if upward else -1
    rank_rise, value_rise = direction(lines, kind, segment)
    share = distance / (value_rise + weight * rank_rise)
    return segment, log_rank + share * rank_rise, value + share * value_rise


class Mix(NamedTuple):
    """One auction. `counts` [type] is zero for a type that cannot meet the signed `reserve`.

    `log_out` [type] is the log chance of staying out, `bidders` is N = Σ nₖ, and `span` is T = -Σ nₖ log_outₖ.
    """

    counts: FloatArray
    log_out: FloatArray
    reserve: float
    bidders: float
    span: float


class BidPath(NamedTuple):
    """The unknowns from the weakest node up: each type's point on its line [node, type], the bid b and db/dt [node]."""

    segments: IntArray
    log_ranks: FloatArray
    values: FloatArray
    bids: FloatArray
    slopes: FloatArray


@cache
def node_depths(cells: int) -> FloatArray:
    """a = -log u at the ends of `cells` cells, for a typical bidder's rank u. They crowd where most bids lie."""
    return np.exp(2.5 * np.sinh(np.linspace(math.asinh(14.5 / 2.5), -math.asinh(17 / 2.5), cells + 1)) - 0.5)


@cache
def losing_depths(cells: int) -> FloatArray:
    """`node_depths`, crowded more closely on the weaker half of bids, which halves the error in their density."""
    return np.exp(1.5 * np.sinh(np.linspace(math.asinh(13.6 / 1.5), -math.asinh(17.9 / 1.5), cells + 1)) + 0.4)


@helper
def mix_of(lines: BrokenLines, counts: IntArray, reserve: float) -> Mix:
    active, log_out = np.empty(counts.size), np.empty(counts.size)
    bidders = span = 0.0
    for k in range(counts.size):
        log_out[k] = log_rank_at(lines, k, segment_of(lines.values[k], reserve), reserve)
        active[k] = counts[k] if log_out[k] < 0 else 0
        bidders += active[k]
        span -= active[k] * log_out[k]
    return Mix(active, log_out, reserve, bidders, span)


@inlined
def log_best(mix: Mix, depths: FloatArray, node: int) -> tuple[float, float]:
    """t = -T N a / (N a + N + T), and its slope in T. Node -1 is the reserve, and the one past the last is the top.

    With no reserve T is huge and t = -N a. With one, the nodes close in geometrically on both ends.
    """
    if node < 0:
        return -mix.span, -1.0
    depth = mix.bidders * depths[node] if node < depths.size else 0.0
    share = depth / (depth + mix.bidders + mix.span)
    return -mix.span * share, -share * (depth + mix.bidders) / (depth + mix.bidders + mix.span)


@in_place
def guess_path(lines: BrokenLines, mix: Mix, depths: FloatArray, path: BidPath) -> None:
    """The best value wins, so that all types have one value w at a node, and db/dt = (1 - 1/N) (w - b)."""
    types, rivals, bid = mix.counts.size, 1 - 1 / mix.bidders, mix.reserve
    for i in range(depths.size):
        target, corner, total, slope = log_best(mix, depths, i)[0], 0.0, 0.0, 1.0
        for k in range(types):
            path.segments[i, k] = path.segments[i - 1, k] if i else segment_of(lines.values[k], mix.reserve)
        while True:
            turning, corner, total, slope = -1, np.inf, 0.0, 0.0
            for k in range(types):
                segment = path.segments[i, k]
                if mix.counts[k] and segment < lines.log_ranks.size - 2 and lines.values[k, segment + 1] < corner:
                    turning, corner = k, lines.values[k, segment + 1]
            for k in range(types):
                rank_rise, value_rise = direction(lines, k, path.segments[i, k])
                total += mix.counts[k] * log_rank_at(lines, k, path.segments[i, k], corner)
                slope += mix.counts[k] * rank_rise / value_rise
            if turning < 0 or not total < target:
                break
            path.segments[i, turning] += 1
        back = (target - total) / slope
        for k in range(types):
            rank_rise, value_rise = direction(lines, k, path.segments[i, k])
            path.values[i, k] = corner + back
            path.log_ranks[i, k] = log_rank_at(lines, k, path.segments[i, k], corner) + back * rank_rise / value_rise
        margin = (corner + back - bid) / (1 + rivals * (target - log_best(mix, depths, i - 1)[0]))
        bid = corner + back - margin
        path.bids[i], path.slopes[i] = bid, rivals * margin
