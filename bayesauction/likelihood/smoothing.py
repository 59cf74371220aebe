"""The distribution of recorded bids on an even grid of levels that hangs from each equilibrium's anchor.

The best possible bid moves with the parameters, and a density that drops to zero there defeats gradient samplers. So
bids are blurred by a narrow Student-t(4) error. Measuring levels from the anchor holds the sharp edge still, which lets
tables of neighbouring equilibria be interpolated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesauction.likelihood.blurring import BLURRED_CDF
from bayesauction.theory.backend import Array, FloatArray, backend, is_symbolic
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
        coarse = self.noise.spread / 20 if self._free else min(self.noise.width, self.noise.spread / 10)
        return coarse / self.noise.fineness

    @property
    def blur(self) -> int:
        """How many cells the error reaches on each side."""
        if self._free:
            return _FREE_BLUR_CELLS * self.noise.fineness
        return round(_WIDTHS_OF_BLUR * self.noise.width / self.cell)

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
        # Averaging over a cell is a blur of its own, so the taps are narrower by as much.
        squared_width = self.noise.width**4 / (self.noise.width**2 + self.cell**2 / 24)
        taps = (1 + offsets**2 / (4 * squared_width)) ** -2.5
        points = (self.above + self.blur + 0.5 - xp.arange(self.size + (2.0 * self.blur + 2))) * self.cell
        cdf = BLURRED_CDF(self.heights, taps / taps.sum(), self.logits, points)[0] * self._fade
        outlier_tail = self.outlier_density * self.noise.outlier_scale
        outlier_cdf = xp.where(self.centres < 0, outlier_tail, 1 - outlier_tail)
        density = (cdf[:, :-1] - cdf[:, 1:]) * ((1 - share) / self.cell) + share * self.outlier_density
        return xp.maximum(density, 1e-300), (cdf[:, :-1] + cdf[:, 1:]) * ((1 - share) / 2) + share * outlier_cdf
