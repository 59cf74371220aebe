"""The CDF of equilibrium bids, averaged over the cells of an even grid, blurred, and mixed with outliers.

Real bids bunch, and a spline follows them into a spike narrower than a cell. A CDF read at points would move such a
spike a whole cell at a time, and the likelihood would be a staircase with a mode on every stair. The average moves
smoothly. It is a difference of the CDF's integral, which has a closed form as the logit runs straight between nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.numerics.cache import helper, inlined
from bayesauction.numerics.kernel import Kernel, integers, reals, variable
from bayesauction.numerics.lanes import add_scaled, exp, fill, inner, log

_LEAST_GAP = 1e-13
_CERTAIN_LOGIT = 60.0
# Past where sincere bids are this much rarer, in logs, than outliers would be at a share of one, only outliers lie.
_VANISHED = 25.0
_TAPS_AT_ONCE = 5
# Rows of what the gradient needs of each equilibrium.
_CHANCES, _BY_GAP, _SHARP, _BLURRED = range(4)


class _Layout(NamedTuple):
    """Lengths are in levels. Sincere bids fade out between the depths `fade_from` and `fade_to`."""

    cell: float
    origin: float
    outlier_scale: float
    fade_from: float
    fade_to: float


@inlined
def _chance_and_entropy(logit: float) -> tuple[float, float]:
    """The integral of the chance up to `logit` is `entropy + chance * logit`, and neither part loses digits."""
    size = abs(logit)
    odds = exp(-size) if size < _CERTAIN_LOGIT else 0.0
    lesser = odds / (1 + odds)
    softplus = odds * (1 - odds * (1 / 2 - odds * (1 / 3))) if odds < 1e-4 else log(1 + odds)
    return (1 - lesser if logit > 0 else lesser), softplus + lesser * min(size, _CERTAIN_LOGIT)


@helper
def _integrals_of(logits: FloatArray) -> FloatArray:
    """Up to each node, but for the first: the first gap is continued below it, and so starts from nothing."""
    integrals = np.zeros(logits.size)
    for k in range(1, logits.size):
        integrals[k] = max(logits[k], 0.0) + math.log1p(math.exp(-abs(logits[k])))
    return integrals


@inlined
def _edges_needed(heights: FloatArray, logits: FloatArray, deepest: float, blur: int, layout: _Layout) -> int:
    """How many edges of cells have sincere bids beyond them that anything could read."""
    slope = (logits[1] - logits[0]) / max(heights[1] - heights[0], _LEAST_GAP)
    excess = slope - 1 / layout.outlier_scale
    depth = (_VANISHED + logits[0] - slope * heights[0]) / excess + blur * layout.cell if excess > 0 else math.inf
    depth = min(depth, deepest)
    # NaN takes the last branch.
    return int(layout.origin + (max(depth, 0.0) if depth < layout.fade_to else layout.fade_to) / layout.cell) + 4


@helper
def _fade_and_outliers(cells: int, layout: _Layout) -> FloatArray:
    """The share of the sincere CDF kept at each edge; the outliers' density and CDF in each cell; and their logs."""
    table = np.empty((5, cells + 1))
    for m in range(cells + 1):
        depth = (m - layout.origin) * layout.cell
        inside = min(max((layout.fade_to - depth + layout.cell / 2) / (layout.fade_to - layout.fade_from), 0.0), 1.0)
        tail = 0.5 * exp(-abs(depth) / layout.outlier_scale)
        table[0, m] = inside * inside * inside * inside * (5 - 4 * inside)
        table[1, m], table[2, m] = tail / layout.outlier_scale, tail if depth > 0 else 1 - tail
        table[3, m], table[4, m] = log(table[1, m]), log(table[2, m])
    return table


@inlined
def _correlate(target: FloatArray, taps: FloatArray, series: FloatArray) -> None:
    """target[m] += Σⱼ taps[j] series[m + j]"""
    whole = taps.size // _TAPS_AT_ONCE * _TAPS_AT_ONCE
    for j in range(0, whole, _TAPS_AT_ONCE):
        t0, t1, t2, t3, t4, near = taps[j], taps[j + 1], taps[j + 2], taps[j + 3], taps[j + 4], series[j:]
        for m in range(target.size):
            target[m] += t0 * near[m] + t1 * near[m + 1] + t2 * near[m + 2] + t3 * near[m + 3] + t4 * near[m + 4]
    for j in range(whole, taps.size):
        add_scaled(target, taps[j], series[j : j + target.size])


@inlined
def _cell_averages(
    heights: FloatArray,
    logits: FloatArray,
    integrals: FloatArray,
    top: float,
    cell: float,
    kept: FloatArray,
    ends: IntArray,
    points: int,
) -> None:
    """The mean CDF between points that fall evenly from `top`. Those from `ends[k + 1]` to `ends[k]` lie in gap k."""
    chances, by_gap, sharp = kept[_CHANCES], kept[_BY_GAP], kept[_SHARP]
    ends[0], ends[logits.size - 1] = points, 0
    for k in range(1, logits.size - 1):
        reached = (top - heights[k]) / cell + 1
        ends[k] = (int(reached) if reached > 0 else 0) if reached < ends[k - 1] else ends[k - 1]
    for k in range(logits.size - 1):
        slope = (logits[k + 1] - logits[k]) / max(heights[k + 1] - heights[k], _LEAST_GAP)
        for m in range(ends[k + 1], ends[k]):
            sharp[m] = logits[k] + (top - m * cell - heights[k]) * slope
    for m in range(points):
        chances[m], by_gap[m] = _chance_and_entropy(sharp[m])
    below = 0.0
    for k in range(logits.size - 1):
        gap, per_logit = max(heights[k + 1] - heights[k], _LEAST_GAP), 1 / (logits[k + 1] - logits[k])
        for m in range(ends[k + 1], ends[k]):
            by_gap[m] = (by_gap[m] + chances[m] * logits[k] - integrals[k]) * per_logit
            sharp[m] = below + gap * by_gap[m] + chances[m] * (top - m * cell - heights[k])
        below += (heights[k + 1] - heights[k]) * (integrals[k + 1] - integrals[k]) * per_logit
    for m in range(points - 1):
        sharp[m] = (sharp[m] - sharp[m + 1]) / cell


@inlined
def _mixed(cdf: FloatArray, outliers: FloatArray, share: float, cell: float, table: int, m: int) -> tuple[float, float]:
    """The density (table 0) or the CDF (table 1) in cell m: of sincere bids, and of all."""
    sincere = (cdf[m] - cdf[m + 1]) / cell if table == 0 else (cdf[m] + cdf[m + 1]) / 2
    return sincere, max((1 - share) * sincere + share * outliers[m], 1e-300)


def _bid_tables(
    heights: FloatArray,
    taps: FloatArray,
    shares: FloatArray,
    logits: FloatArray,
    deepest: FloatArray,
    options: FloatArray,
) -> tuple:
    rows, blur, layout = (
        heights.shape[0],
        taps.size // 2,
        _Layout(options[0], options[1], options[2], options[3], options[4]),
    )
    edges, ends, cells = np.empty(rows, np.int64), np.empty(heights.shape, np.int64), 0
    for row in range(rows):
        edges[row] = _edges_needed(heights[row], logits, deepest[row % deepest.size], blur, layout)
        # Only outliers lie in the last cells, so tables run on from there in a straight line.
        cells = max(cells, edges[row] + 4)
    tables, kept = np.empty((rows, 1 + int(options[5]), cells)), np.empty((rows, 4, cells + taps.size + 1))
    integrals, shared = _integrals_of(logits), _fade_and_outliers(cells, layout)
    top, log_share = (layout.origin + blur + 1) * layout.cell, math.log(shares[0])
    for row in range(rows):
        _cell_averages(heights[row], logits, integrals, top, layout.cell, kept[row], ends[row], edges[row] + taps.size)
        cdf, fade = kept[row, _BLURRED], shared[0]
        fill(cdf[: edges[row] + 1], 0.0)
        _correlate(cdf[: edges[row]], taps, kept[row, _SHARP])
        for m in range(edges[row]):
            cdf[m] *= fade[m]
        for table in range(tables.shape[1]):
            logs, outliers = tables[row, table], shared[1 + table]
            for m in range(edges[row]):
                logs[m] = log(_mixed(cdf, outliers, shares[0], layout.cell, table, m)[1])
            beyond, of_outliers = logs[edges[row] :], shared[3 + table, edges[row] :]
            for m in range(beyond.size):
                beyond[m] = log_share + of_outliers[m]
    return tables, kept, ends, edges


@inlined
def _pull_cell_averages(
    logits: FloatArray,
    integrals: FloatArray,
    cell: float,
    kept: FloatArray,
    ends: IntArray,
    d_sharp: FloatArray,
    d_heights: FloatArray,
) -> None:
    """`d_sharp` has a zero before its first cell and after its last."""
    chances, by_gap, d_above = kept[_CHANCES], kept[_BY_GAP], 0.0
    for k in range(logits.size - 2, -1, -1):
        d_gap = d_above * (integrals[k + 1] - integrals[k]) / (logits[k + 1] - logits[k])
        for m in range(ends[k + 1], ends[k]):
            d_integral = (d_sharp[m + 1] - d_sharp[m]) / cell
            d_above += d_integral
            d_gap += d_integral * by_gap[m]
            d_heights[k] -= d_integral * chances[m]
        d_heights[k] -= d_gap
        d_heights[k + 1] += d_gap


def _bid_tables_gradient(
    heights: FloatArray,
    taps: FloatArray,
    shares: FloatArray,
    logits: FloatArray,
    _deepest: FloatArray,
    options: FloatArray,
    _tables: FloatArray,
    kept: FloatArray,
    ends: IntArray,
    edges: IntArray,
    d_tables: FloatArray,
) -> tuple:
    cells, share, layout = (
        d_tables.shape[2],
        shares[0],
        _Layout(options[0], options[1], options[2], options[3], options[4]),
    )
    d_heights, d_taps, d_shares = np.zeros(heights.shape), np.zeros(taps.size), np.zeros(1)
    integrals, shared = _integrals_of(logits), _fade_and_outliers(cells, layout)
    padded, d_sharp, d_mixed = np.empty(cells + 2 * taps.size), np.empty(cells + taps.size + 2), np.empty(cells)
    for row in range(heights.shape[0]):
        fill(padded[: edges[row] + 2 * taps.size], 0.0)
        cdf, d_cdf, fade, d_share = kept[row, _BLURRED], padded[taps.size - 1 :], shared[0], 0.0
        for table in range(d_tables.shape[1]):
            given, outliers = d_tables[row, table], shared[1 + table]
            beyond = given[edges[row] :]
            for m in range(beyond.size):
                d_share += beyond[m] / share
            for m in range(edges[row]):
                sincere, mixed = _mixed(cdf, outliers, share, layout.cell, table, m)
                d_mixed[m] = given[m] / mixed
                d_share += d_mixed[m] * (outliers[m] - sincere)
            add_scaled(d_cdf, (1 - share) * (0.5 if table else 1 / layout.cell), d_mixed[: edges[row]])
            add_scaled(d_cdf[1:], (1 - share) * (0.5 if table else -1 / layout.cell), d_mixed[: edges[row]])
        d_shares[0] += d_share
        for m in range(edges[row]):
            d_cdf[m] *= fade[m]
        d_cdf[edges[row]] = 0.0
        for j in range(taps.size if options[6] else 0):
            d_taps[j] = d_taps[j] + inner(d_cdf[: edges[row]], kept[row, _SHARP, j:])
        # The taps are symmetric, so the same correlation carries gradients back.
        fill(d_sharp[: edges[row] + taps.size + 2], 0.0)
        _correlate(d_sharp[1 : edges[row] + taps.size], taps, padded)
        _pull_cell_averages(logits, integrals, layout.cell, kept[row], ends[row], d_sharp, d_heights[row])
    return d_heights, d_taps, d_shares


BID_TABLES = Kernel(
    "BID_TABLES",
    _bid_tables,
    _bid_tables_gradient,
    takes={
        "heights": variable("row", "node"),
        "taps": variable("tap"),
        "outlier_share": variable(1),
        "logits": reals("node"),
        "deepest": reals("row|1"),
        # The layout; whether the CDF is wanted; whether the taps' gradient is.
        "options": reals(7),
    },
    gives={
        "tables": variable("row", "table", "cell"),
        "kept": reals("row", 4, "point"),
        "ends": integers("row", "node"),
        "edges": integers("row"),
    },
    least={"node": 2, "tap": 1, "row": 1},
    parallel=True,
)
