"""What past auctions show of a price floor. See "Price floors" in docs/reduced-form.md.

In signed logs, where the highest bid wins, a floor f is an upper limit: a bid x is admitted if x ≤ f.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.reduced_form.distribution import BidLayout

_POINTS, _LEAST_BANDWIDTH = 512, 1e-3


@dataclass(frozen=True, eq=False)
class Floor:
    """f = baseline + regressors · coefficients + slope · level + e, where the level is that of the auction's bids.

    Attributes:
        rejected: Of the bids that reach the floor, the share that go beyond it. The others tie at it.
        errors, ranks, densities: A grid of e, with its distribution function H and its density there.
    """

    secret: bool
    rejected: float
    coefficients: FloatArray
    slope: float
    errors: FloatArray
    ranks: FloatArray
    densities: FloatArray

    @classmethod
    def of(cls, layout: BidLayout, secret: bool) -> "Floor":
        """By least squares and a kernel density."""
        floored, (levels, doubts) = np.isfinite(layout.floors), _levels(layout)
        regressors = np.column_stack([np.ones(len(levels)), layout.design, levels])[floored]
        heights = (layout.floors - layout.baseline)[floored]
        fitted = np.linalg.lstsq(regressors, heights)[0]
        errors = heights - regressors @ fitted
        # Part of each residual is only the error in the level.
        errors *= np.sqrt(max(1 - fitted[-1] ** 2 * doubts[floored].mean() / (errors.var() + 1e-12), 0.1))
        width = max(0.6 * min(errors.std(), stats.iqr(errors, scale="normal")) * len(errors) ** -0.2, _LEAST_BANDWIDTH)
        least, most = np.quantile(errors, [0.002, 0.998])
        counts, edges = np.histogram(errors.clip(least, most), _POINTS, (least - 4 * width, most + 4 * width))
        step = edges[1] - edges[0]
        chances = ndimage.gaussian_filter1d(counts / counts.sum(), width / step) + 1e-12
        gaps = layout.signed_logs - layout.floors[layout.auction]
        rejected = 1.0 if secret else float((gaps > 0).sum() / ((gaps >= 0).sum() + 0.5))
        return cls(secret, rejected, fitted[:-1], fitted[-1], edges[1:], np.cumsum(chances), chances / step)

    def centres(self, layout: BidLayout, auction: IntArray, typical_bids: FloatArray) -> FloatArray:
        """f - e, in auctions whose signed log bids centre on `typical_bids`."""
        expected = layout.baseline + self.coefficients[0] + layout.design @ self.coefficients[1:]
        return expected[auction] + self.slope * (typical_bids - layout.baseline[auction])

    def admitting(self, gaps: FloatArray) -> FloatArray:
        """The chance that e ≥ each of `gaps`, which is that of a bid so far from the centre being admitted."""
        return 1 - np.interp(gaps, self.errors, self.ranks, left=0.0).clip(max=1)

    def given_admission(self, chances: FloatArray, uniforms: FloatArray) -> FloatArray:
        """Quantiles of e, given that it admits a bid which had those `chances`."""
        return np.interp(1 - chances * uniforms, self.ranks, self.errors)

    def hazards(self, gaps: FloatArray) -> FloatArray:
        """How fast the log chance of admission falls as a bid improves."""
        return np.interp(gaps, self.errors, self.densities, left=0.0) / np.maximum(self.admitting(gaps), 1e-12)


def _levels(layout: BidLayout) -> tuple[FloatArray, FloatArray]:
    """The best linear predictor of how far each auction's bids centre from its baseline, and its error variance."""
    counts, deviations = np.diff(layout.starts), layout.signed_logs - layout.baseline[layout.auction]
    means = np.bincount(layout.auction, deviations, len(counts)) / np.maximum(counts, 1)
    within = ((deviations - means[layout.auction]) ** 2).sum() / max(np.maximum(counts - 1, 0).sum(), 1)
    between = max(np.mean(means[counts > 0] ** 2 - within / counts[counts > 0]), 0.0)
    shares = between * counts / (between * counts + within + 1e-12)
    return shares * means, (1 - shares) * between
