"""The first-price bid as a running average of the values below it, weighted by the chance of winning.

Procurement is the mirror image of a sale, so both are written in terms of `sign` (1 for a sale, -1 for procurement):

- the *strength* of an amount x is `sign * log(x)`, and the strongest bid wins;
- the *level* of a bid b is `log(b ^ sign - reserve ^ sign)`, which is its strength where there is no reserve.
"""

import math

import numpy as np

from bayesauction.theory.backend import Array, FloatArray
from bayesauction.theory.kernel import Kernel, compiled, lean

NO_RESERVE = -300.0
"""The strength of a reserve that is not there."""
_TINY = 1e-200


def reserve_strength(reserve: Array, sign: int) -> FloatArray:
    """The strength of each reserve, given in money with NaN or zero for none."""
    reserve = np.asarray(reserve, dtype=float)
    return np.where(reserve > 0, sign * np.log(np.where(reserve > 0, reserve, 1.0)), NO_RESERVE)


@lean
def is_reserve(strength: float) -> bool:
    return strength > NO_RESERVE / 2


@lean
def _step(rise: float) -> tuple[float, float]:
    """Over a step in which the log chance of winning rises evenly with value: the share of the gap between value and
    bid that closes, and the share of the rise in value that passes into the bid."""
    if rise < 1e-4:
        return rise * (1 - rise / 2 + rise * rise / 6), rise * (0.5 - rise / 6)
    closed = -math.expm1(-rise)
    return closed, 1 - closed / rise


@compiled
def _levels(strengths: FloatArray, log_win: FloatArray, reserve: FloatArray, signs: FloatArray) -> tuple:
    rows, nodes = strengths.shape
    sign = signs[0]
    levels, values, excess = np.empty((rows, nodes - 1)), np.empty((rows, nodes)), np.zeros((rows, nodes))
    for row in range(rows):
        for k in range(nodes):
            values[row, k] = math.exp(sign * strengths[row, k])
        bounded = sign > 0 or is_reserve(reserve[row, 0])
        start = math.exp(sign * reserve[row, 0]) if bounded else values[row, 0]
        for k in range(1, nodes):
            closed, passed = _step(max(log_win[row, k] - log_win[row, k - 1], 0.0))
            gap = sign * (values[row, k - 1] - start) - excess[row, k - 1]
            excess[row, k] = excess[row, k - 1] + gap * closed + sign * (values[row, k] - values[row, k - 1]) * passed
            beyond = max(excess[row, k], _TINY)
            if sign > 0:
                levels[row, k - 1] = math.log(beyond)
            else:
                bid = max(start - beyond, 0.5 * values[row, k])
                levels[row, k - 1] = math.log(beyond / (bid * start)) if bounded else -math.log(bid)
    return levels, values, excess


@compiled
def _levels_gradient(
    strengths: FloatArray,
    log_win: FloatArray,
    reserve: FloatArray,
    signs: FloatArray,
    _: FloatArray,
    values: FloatArray,
    excess: FloatArray,
    d_levels: FloatArray,
) -> tuple:
    d_strengths, d_log_win, d_reserve = np.zeros(strengths.shape), np.zeros(log_win.shape), np.zeros(reserve.shape)
    sign = signs[0]
    for row in range(strengths.shape[0]):
        bounded = sign > 0 or is_reserve(reserve[row, 0])
        start = math.exp(sign * reserve[row, 0]) if bounded else values[row, 0]
        d_values = d_strengths[row]
        d_excess = d_start = 0.0
        for k in range(strengths.shape[1] - 1, 0, -1):
            d_level = d_levels[row, k - 1]
            if bounded and excess[row, k] > _TINY:
                d_excess += d_level / excess[row, k]
            if sign < 0:
                bid = max(start - excess[row, k], 0.5 * values[row, k])
                d_excess += d_level / bid
                d_start -= d_level / bid + (d_level / start if bounded else 0.0)
            rise = max(log_win[row, k] - log_win[row, k - 1], 0.0)
            closed, passed = _step(rise)
            passed_slope = 0.5 - rise / 3 if rise < 1e-4 else (closed - passed) / rise
            gap = sign * (values[row, k - 1] - start) - excess[row, k - 1]
            d_rise = d_excess * (gap * (1 - closed) + sign * (values[row, k] - values[row, k - 1]) * passed_slope)
            d_log_win[row, k] += d_rise
            d_log_win[row, k - 1] -= d_rise
            d_values[k] += d_excess * sign * passed
            d_values[k - 1] += d_excess * sign * (closed - passed)
            d_start -= d_excess * sign * closed
            d_excess *= 1 - closed
        if bounded:
            d_reserve[row, 0] = d_start * sign * start
        else:
            d_values[0] += d_start
        for k in range(strengths.shape[1]):
            d_values[k] *= sign * values[row, k]
    return d_strengths, d_log_win, d_reserve


BID_LEVELS = Kernel("BID_LEVELS", "F2 F2 F2 f1 -> F2 f2 f2", _levels, _levels_gradient)
