"""The CDF of equilibrium bids, averaged over the cells of an even grid and then blurred.

Real bids bunch, and a spline follows them into a spike narrower than a cell. A CDF read at points would move such a
spike a whole cell at a time, and the likelihood would be a staircase with a peak on every stair. The average moves
smoothly. It is a difference of the CDF's integral, which has a closed form as the logit runs straight between nodes.
"""

import math

import numpy as np

from bayesauction.theory.backend import FloatArray
from bayesauction.theory.interpolation import locate
from bayesauction.theory.kernel import Kernel, compiled, lean

_LEAST_GAP = 1e-13
_CERTAIN_LOGIT = 40.0


@lean
def _chance_and_entropy(logit: float) -> tuple[float, float]:
    """The integral of the chance up to `logit` is `entropy + chance * logit`, and neither part loses digits."""
    if abs(logit) > _CERTAIN_LOGIT:
        return (1.0 if logit > 0 else 0.0), 0.0
    odds = math.exp(-abs(logit))
    lesser = odds / (1 + odds)
    return (1 - lesser if logit > 0 else lesser), math.log1p(odds) + lesser * abs(logit)


@lean
def _integrate_logits(logits: FloatArray, integrals: FloatArray) -> None:
    """Up to each node, but for the first: the first gap is continued below it, and so starts from nothing."""
    integrals[0] = 0.0
    for k in range(1, logits.size):
        chance, entropy = _chance_and_entropy(logits[k])
        integrals[k] = entropy + chance * logits[k]


@compiled
def _blurred_cdf(heights: FloatArray, taps: FloatArray, logits: FloatArray, points: FloatArray) -> tuple:
    """`points` fall evenly, and bound the cells. The integral at each is linear in `chances` and `by_gap`."""
    rows, size, cell = heights.shape[0], points.size - taps.size, points[0] - points[1]
    blurred, sharp = np.zeros((rows, size)), np.empty((rows, points.size - 1))
    chances, by_gap = np.empty((rows, points.size)), np.empty((rows, points.size))
    integrals, below = np.empty(logits.size), np.zeros(logits.size)
    _integrate_logits(logits, integrals)
    for row in range(rows):
        own, previous = heights[row], 0.0
        for k in range(logits.size - 1):
            mean_chance = (integrals[k + 1] - integrals[k]) / (logits[k + 1] - logits[k])
            below[k + 1] = below[k] + (own[k + 1] - own[k]) * mean_chance
        k = logits.size - 2
        for m in range(points.size):
            k = locate(own, points[m], k)
            gap, rise = max(own[k + 1] - own[k], _LEAST_GAP), logits[k + 1] - logits[k]
            chance, entropy = _chance_and_entropy(logits[k] + (points[m] - own[k]) / gap * rise)
            chances[row, m], by_gap[row, m] = chance, (entropy + chance * logits[k] - integrals[k]) / rise
            integral = below[k] + gap * by_gap[row, m] + chance * (points[m] - own[k])
            if m > 0:
                sharp[row, m - 1] = (previous - integral) / cell
            previous = integral
        for m in range(size):
            window, total = sharp[row, m : m + taps.size], 0.0
            for j in range(taps.size):
                total += taps[j] * window[j]
            blurred[row, m] = total
    return blurred, sharp, chances, by_gap


@compiled
def _blurred_cdf_gradient(
    heights: FloatArray,
    taps: FloatArray,
    logits: FloatArray,
    points: FloatArray,
    _: FloatArray,
    sharp: FloatArray,
    chances: FloatArray,
    by_gap: FloatArray,
    d_blurred: FloatArray,
) -> tuple:
    d_heights, d_taps, d_sharp = np.zeros(heights.shape), np.zeros(taps.size), np.empty(points.size + 1)
    size, cell = d_blurred.shape[1], points[0] - points[1]
    integrals, d_below = np.empty(logits.size), np.empty(logits.size)
    _integrate_logits(logits, integrals)
    for row in range(heights.shape[0]):
        d_sharp[:] = 0.0
        d_below[:] = 0.0
        given = d_blurred[row]
        for j in range(taps.size):
            window, d_window, tap, total = sharp[row, j : j + size], d_sharp[j + 1 : j + 1 + size], taps[j], 0.0
            for m in range(size):
                d_window[m] += tap * given[m]
                total += window[m] * given[m]
            d_taps[j] += total
        own, d_own, k = heights[row], d_heights[row], logits.size - 2
        for m in range(points.size):
            k = locate(own, points[m], k)
            d_integral = (d_sharp[m + 1] - d_sharp[m]) / cell
            d_below[k] += d_integral
            d_own[k] -= d_integral * (by_gap[row, m] + chances[row, m])
            d_own[k + 1] += d_integral * by_gap[row, m]
        d_above = 0.0
        for k in range(logits.size - 3, -1, -1):
            d_above += d_below[k + 1]
            d_gap = d_above * (integrals[k + 1] - integrals[k]) / (logits[k + 1] - logits[k])
            d_own[k] -= d_gap
            d_own[k + 1] += d_gap
    return d_heights, d_taps


BLURRED_CDF = Kernel("BLURRED_CDF", "F2 F1 f1 f1 -> F2 f2 f2 f2", _blurred_cdf, _blurred_cdf_gradient)
