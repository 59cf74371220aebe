"""The distribution of recorded bids on an even grid of levels that hangs from each equilibrium's anchor.

The best possible bid moves with the parameters, and a density that drops to zero there defeats gradient samplers. So
bids are blurred by a narrow Student-t(4) error. Measuring levels from the anchor holds the sharp edge still, which lets
tables of neighbouring equilibria be interpolated.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesauction.theory.backend import Array, FloatArray, backend, is_symbolic
from bayesauction.theory.interpolation import locate
from bayesauction.theory.kernel import Kernel, compiled
from bayesauction.theory.market import Noise

_WIDTHS_OF_BLUR = 32
_FREE_BLUR_CELLS = 160
_SPREADS_ABOVE_MEDIAN = 12
_LEAST_SPREADS_BELOW, _MOST_SPREADS_BELOW = 7, 60
_SPREADS_OF_FADE = 3
_WEAKEST_LOGIT = -8.0


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell m is centred `(above - m - 0.5) * cell` above the anchor, so the best bids come first.

    `heights` holds how far above its anchor each equilibrium's bid lies at the ranks `logits`.
    """

    noise: Noise
    second_price: bool
    heights: Array
    logits: FloatArray

    @property
    def _free(self) -> bool:
        return self.noise.free or is_symbolic(self.noise.width)

    @property
    def cell(self) -> float:
        return self.noise.spread / 20 if self._free else min(self.noise.width, self.noise.spread / 10)

    @property
    def blur(self) -> int:
        """How many cells the error reaches on each side."""
        return _FREE_BLUR_CELLS if self._free else round(_WIDTHS_OF_BLUR * self.noise.width / self.cell)

    @property
    def above(self) -> int:
        return self.blur + 8 + self.second_price * round(_SPREADS_ABOVE_MEDIAN * self.noise.spread / self.cell)

    @cached_property
    def depths(self) -> Array:
        """A column of how many spreads below its anchor each equilibrium has all but the weakest 0.03% of bids."""
        xp, weakest = backend(self.heights), np.searchsorted(self.logits, _WEAKEST_LOGIT)
        depths = self.heights[:, weakest][:, None] * (-1 / self.noise.spread)
        return xp.where(depths > _LEAST_SPREADS_BELOW, xp.minimum(depths, _MOST_SPREADS_BELOW), _LEAST_SPREADS_BELOW)

    @cached_property
    def size(self) -> Array:
        """Only outliers lie past the last cell, so tables run on from there in a straight line."""
        xp, cells_a_spread = backend(self.heights), self.noise.spread / self.cell
        return xp.ceil(self.above + 4.0 + (self.depths.max() + _SPREADS_OF_FADE) * cells_a_spread).astype("int64")

    @cached_property
    def centres(self) -> Array:
        """Each cell's centre, measured from the anchor."""
        return (self.above - 0.5 - backend(self.size).arange(self.size)) * self.cell

    @cached_property
    def outlier_density(self) -> Array:
        xp, scale = backend(self.centres), self.noise.outlier_scale
        return xp.exp(-xp.abs(self.centres) / scale) * (0.5 / scale)

    @property
    def _fade(self) -> Array:
        """Gathers the weakest bids inside the grid. A tail that crossed its end would jump whenever the grid grew."""
        xp = backend(self.heights)
        edges = (float(self.above) - xp.arange(self.size + 1)) * (self.cell / self.noise.spread)
        inside = xp.minimum(xp.maximum(1 + (edges + self.depths) / _SPREADS_OF_FADE, 0.0), 1.0)
        return inside**4 * (5 - 4 * inside)

    @cached_property
    def density_and_cdf(self) -> tuple[Array, Array]:
        """Of the level of a recorded bid, by equilibrium and cell."""
        xp, share = backend(self.heights, self.noise.outlier_share, self.noise.width), self.noise.outlier_share
        offsets = np.arange(-self.blur, self.blur + 1) * self.cell
        taps = (1 + offsets**2 / (4 * self.noise.width**2)) ** -2.5
        edges = (float(self.above + self.blur) - xp.arange(self.size + (2.0 * self.blur + 1))) * self.cell
        cdf = BLURRED_CDF(self.heights, taps / taps.sum(), self.logits, edges)[0] * self._fade
        outlier_tail = self.outlier_density * self.noise.outlier_scale
        outlier_cdf = xp.where(self.centres < 0, outlier_tail, 1 - outlier_tail)
        density = (cdf[:, :-1] - cdf[:, 1:]) * ((1 - share) / self.cell) + share * self.outlier_density
        return xp.maximum(density, 1e-300), (cdf[:, :-1] + cdf[:, 1:]) * ((1 - share) / 2) + share * outlier_cdf


@compiled
def _blurred_cdf(heights: FloatArray, taps: FloatArray, logits: FloatArray, edges: FloatArray) -> tuple:
    size = edges.size - taps.size + 1
    blurred, sharp = np.zeros((heights.shape[0], size)), np.empty((heights.shape[0], edges.size))
    for row in range(heights.shape[0]):
        own, k = heights[row], logits.size - 2
        for m in range(edges.size):
            k = locate(own, edges[m], k)
            logit = logits[k] + (edges[m] - own[k]) / max(own[k + 1] - own[k], 1e-13) * (logits[k + 1] - logits[k])
            sharp[row, m] = 1.0 if logit > 36 else 1 / (1 + math.exp(-max(logit, -200.0)))
        for m in range(size):
            window, total = sharp[row, m : m + taps.size], 0.0
            for j in range(taps.size):
                total += taps[j] * window[j]
            blurred[row, m] = total
    return blurred, sharp


@compiled
def _blurred_cdf_gradient(
    heights: FloatArray,
    taps: FloatArray,
    logits: FloatArray,
    edges: FloatArray,
    _: FloatArray,
    sharp: FloatArray,
    d_blurred: FloatArray,
) -> tuple:
    d_heights, d_taps, d_sharp = np.zeros(heights.shape), np.zeros(taps.size), np.empty(edges.size)
    size = d_blurred.shape[1]
    for row in range(heights.shape[0]):
        d_sharp[:] = 0.0
        given = d_blurred[row]
        for j in range(taps.size):
            window, d_window, tap, total = sharp[row, j : j + size], d_sharp[j : j + size], taps[j], 0.0
            for m in range(size):
                d_window[m] += tap * given[m]
                total += window[m] * given[m]
            d_taps[j] += total
        own, k = heights[row], logits.size - 2
        for m in range(edges.size):
            k = locate(own, edges[m], k)
            gap = own[k + 1] - own[k]
            if gap > 1e-13:
                share = (edges[m] - own[k]) / gap
                slope = d_sharp[m] * sharp[row, m] * (1 - sharp[row, m]) * (logits[k + 1] - logits[k]) / gap
                d_heights[row, k] -= slope * (1 - share)
                d_heights[row, k + 1] -= slope * share
    return d_heights, d_taps


BLURRED_CDF = Kernel("BLURRED_CDF", "F2 F1 f1 f1 -> F2 f2", _blurred_cdf, _blurred_cdf_gradient)
