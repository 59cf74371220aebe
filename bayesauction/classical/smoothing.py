"""Kernel estimates of the distribution of bids, in time and memory linear in their number."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray

Transform = Literal["log", "sqrt", "none"]
Boundary = Literal["correct", "trim"]

# Silverman's 1.06, times the factor that gives the triweight kernel the smoothing of a normal one.
RULE_OF_THUMB = 2.978 * 1.06
_STEPS = 32
_OFFSETS = np.arange(-_STEPS, _STEPS + 1)
_TRIWEIGHT = 35 / 32 * (1 - (_OFFSETS / _STEPS) ** 2) ** 3
_MOMENTS = _TRIWEIGHT * (_OFFSETS / _STEPS) ** np.arange(3)[:, None]
_NORMAL_INTERQUARTILE = 1.349


@dataclass(frozen=True)
class Smoothing:
    """The user's choices: the scale on which bids are smoothed, the treatment of the ends, and the bandwidth.

    The kernel's half-width is `bandwidth` times the spread of the transformed bids times their number to the -1/5.
    """

    transform: Transform
    boundary: Boundary
    bandwidth: float

    def __post_init__(self) -> None:
        if self.transform not in ("log", "sqrt", "none"):
            raise InputError(f"transform is {self.transform!r}. Choose 'log', 'sqrt' or 'none'.")
        if self.boundary not in ("correct", "trim"):
            raise InputError(f"boundary is {self.boundary!r}. Choose 'correct' or 'trim'.")
        if not 0.05 <= self.bandwidth <= 50:
            raise InputError(
                f"bandwidth is {self.bandwidth!r}. It multiplies the spread of bids and is not in money: give a number "
                f"from 0.05 to 50, where {RULE_OF_THUMB:.2f} is the rule of thumb."
            )

    def position(self, signed_bids: FloatArray) -> FloatArray:
        """Where a bid lies on the smoothing scale. For logs, signed bids are all negative or all positive."""
        if self.transform == "log":
            return -np.log(-signed_bids) if len(signed_bids) and signed_bids[0] < 0 else np.log(signed_bids)
        return np.sqrt(np.maximum(signed_bids, 0)) if self.transform == "sqrt" else signed_bids

    def stretch(self, signed_bids: FloatArray) -> FloatArray:
        """The slope of the signed bid in its position on the smoothing scale."""
        if self.transform == "log":
            return np.abs(signed_bids)
        return 2 * np.sqrt(np.maximum(signed_bids, 0)) if self.transform == "sqrt" else np.ones_like(signed_bids)

    def half_width(self, signed_bids: FloatArray) -> float:
        """The kernel's half-width for this sample, or 0 if the sample does not vary."""
        position = self.position(signed_bids[rising_order(signed_bids)])
        spread = float(position.std(ddof=1))
        if spread <= 1e-9 * max(-position[0], position[-1]):
            return 0.0
        if self.transform != "none":
            # A few wild bids must not flatten the rest; the floor keeps heavy ties from shrinking the width to zero.
            quarter = len(position) // 4
            middle_half = float(position[-1 - quarter] - position[quarter])
            spread = min(max(middle_half / _NORMAL_INTERQUARTILE, spread / 10), spread)
        return self.bandwidth * spread * len(position) ** -0.2


def rising_order(numbers: FloatArray) -> IntArray | slice:
    """What sorts `numbers`, at almost no cost if they are sorted already."""
    return slice(None) if (numbers[1:] >= numbers[:-1]).all() else np.argsort(numbers)


class KernelEstimate:
    """The weighted distribution of a sample of signed bids. Weights may be negative and need not sum to one."""

    def __init__(self, signed_bids: FloatArray, weights: FloatArray, smoothing: Smoothing, half_width: float) -> None:
        order = rising_order(signed_bids)
        self._smoothing = smoothing
        self._half_width = half_width
        self._sorted = signed_bids[order]
        self._cumulative = np.concatenate([[0.0], np.cumsum(weights[order])])
        position = smoothing.position(self._sorted)
        self._low, self._high = position[0], position[-1]
        self._step = half_width / _STEPS
        self._heights = self._smooth((position - self._low) / self._step + _STEPS, weights[order])

    def _smooth(self, node: FloatArray, weights: FloatArray) -> FloatArray:
        """Share each weight between its two nearest grid nodes, then convolve with the kernel."""
        left = node.astype(np.intp)
        share = node - left
        size = left[-1] + _STEPS + 3
        mass = np.bincount(left, weights * (1 - share), size) + np.bincount(left + 1, weights * share, size)
        heights = np.convolve(mass, _TRIWEIGHT / self._half_width, mode="same")
        if self._smoothing.boundary == "correct":
            _correct_ends(heights, mass / self._half_width, node[0], node[-1])
        return heights

    def cdf(self, signed_bids: FloatArray) -> FloatArray:
        """The weight at or below each signed bid."""
        return self._cumulative[np.searchsorted(self._sorted, signed_bids, side="right")]

    def own_cdf(self) -> FloatArray:
        """`cdf` at the sample's signed bids in rising order, with no search."""
        last_of_tie = np.flatnonzero(np.append(self._sorted[1:] > self._sorted[:-1], True)) + 1
        return np.repeat(self._cumulative[last_of_tie], np.diff(last_of_tie, prepend=0))

    def height(self, signed_bids: FloatArray) -> FloatArray:
        """The density on the smoothing scale."""
        node = (self._smoothing.position(signed_bids) - self._low) / self._step + _STEPS
        node = np.minimum(np.maximum(node, 0), len(self._heights) - 2)
        left = node.astype(np.intp)
        return self._heights[left] + (node - left) * (self._heights[left + 1] - self._heights[left])

    def equivalent_weights(self, point: float, signed_bids: FloatArray) -> FloatArray:
        """What a unit of weight at each of `signed_bids` adds to their density at `point`, to first order.

        That is K(z) / h in the interior, and near a corrected end the local linear kernel
        (m2 - m1 z) K(z) / (h (m0 m2 - m1²)), where the m are K's moments over the range of the sample.
        """
        smoothing, at = self._smoothing, np.array([point])
        centre, stretch = smoothing.position(at)[0], smoothing.stretch(at)[0]
        if not stretch:
            return np.full(len(signed_bids), np.nan)
        distance = (smoothing.position(signed_bids) - centre) / self._half_width
        kernel = np.interp(distance, _OFFSETS / _STEPS, _TRIWEIGHT) / (self._half_width * stretch)
        if smoothing.boundary != "correct":
            return kernel
        window = centre + self._step * _OFFSETS
        area, mean, spread = _MOMENTS @ ((window >= self._low) & (window <= self._high)) / _STEPS
        return kernel * (spread - mean * distance) / (area * spread - mean**2)

    def sparsity(self, signed_bids: FloatArray, height: FloatArray) -> FloatArray:
        """One over the density of signed bids, given its `height` there; infinite where that is not positive."""
        return np.divide(
            self._smoothing.stretch(signed_bids), height, out=np.full(len(height), np.inf), where=height > 0
        )

    def neighbours(self, height: FloatArray) -> FloatArray:
        """The weight nearby where the density has this `height`, counting a point less the further out it lies."""
        return height * (self._half_width / _TRIWEIGHT[_STEPS])

    def negative_mass(self) -> float:
        """The area under the negative part of the density."""
        return -float(np.minimum(self._heights[_STEPS : -_STEPS - 1], 0).sum()) * self._step

    def trimmed(self, signed_bids: FloatArray) -> NDArray[np.bool_]:
        """Whether trimming drops each bid, for lying within a half-width of either end of the sample."""
        if self._smoothing.boundary != "trim":
            return np.zeros(len(signed_bids), dtype=bool)
        position = self._smoothing.position(signed_bids)
        return (position < self._low + self._half_width) | (position > self._high - self._half_width)


def _correct_ends(heights: FloatArray, mass: FloatArray, low: float, high: float) -> None:
    """Jones and Foster's correction: a local linear fit at the ends, in a form that cannot turn negative.

    Bids have a sharp top edge with a slope, so simple reflection would misplace every winner's value.
    """
    nodes = np.arange(_STEPS, int(high) + 2)
    nodes = nodes[(nodes < low + _STEPS) | (nodes > high - _STEPS)]
    window = nodes[:, None] + _OFFSETS
    inside = np.clip(np.minimum(window + 0.5, high) - np.maximum(window - 0.5, low), 0, 1)
    area, centre, spread = _MOMENTS @ inside.T / _STEPS
    level, tilt = _MOMENTS[:2] @ mass[window].T
    linear = (spread * level - centre * tilt) / (area * spread - centre**2)
    rescaled = level / area
    ratio = np.divide(linear, rescaled, out=np.ones(len(nodes)), where=rescaled > 0)
    heights[nodes] = rescaled * np.exp(np.clip(ratio - 1, -2, 1))
