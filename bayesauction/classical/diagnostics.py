"""Signs that bids do not come from symmetric independent private values in equilibrium."""

import numpy as np
from numpy.typing import NDArray

from bayesauction.classical.bootstrap import FloatArray
from bayesauction.classical.sample import Sample


def warn_if_correlated(sample: Sample, ranks: FloatArray, auction: NDArray[np.int64], limit: float = 0.15) -> None:
    """Warn if bids in one auction go together. `ranks` places each among comparable bids, or is NaN."""
    known = ~np.isnan(ranks)
    if not known.all():
        ranks, auction = ranks[known], auction[known]
    sizes, lead = np.bincount(auction), ranks - ranks.mean()
    pairs, totals, spread = float(sizes @ (sizes - 1)), np.bincount(auction, lead), float(lead @ lead)
    if not pairs or not spread:
        return
    correlation = (totals @ totals / spread - 1) * len(lead) / pairs
    if correlation > max(limit, 3 * np.sqrt(2 / pairs)):
        sample.findings.warn(
            "heterogeneity",
            f"Given the covariates, bids in the same auction have a rank correlation of {min(correlation, 1):.2f}. "
            "The method takes such differences between auctions for private information, which overstates markups. "
            "Add covariates or a scale, or fit a Bayesian model with heterogeneity.",
        )


def warn_if_bids_follow_count(sample: Sample, ranks: FloatArray, auction: NDArray[np.int64]) -> None:
    """Bidders who do not know how many they are bid alike however many turn up."""
    sizes = np.bincount(auction)
    lead = np.bincount(auction, ranks - ranks.mean())
    terms = lead * (sizes - sizes @ sizes / sizes.sum())
    if abs(terms.sum()) > 3 * np.sqrt(terms @ terms):
        sample.findings.warn(
            "bidders",
            f"Bids are {'stronger' if terms.sum() > 0 else 'weaker'} in auctions with more bids. Either bidders know "
            "how many they are (use gpv), or their number depends on something that the covariates miss.",
        )


def warn_if_falling(sample: Sample, curve: FloatArray, where: str = "") -> None:
    """Warn if values at rising quantiles of bids fall by much, which no equilibrium allows."""
    known = curve[np.isfinite(curve)]
    if len(known) > 2 and (np.maximum.accumulate(known) - known).max() > 0.15 * np.ptp(known):
        sample.findings.warn(
            "monotonicity",
            f"Estimated values fall as bids rise over part of the range{where}. No equilibrium gives such bids: "
            "the sample is too small for this bandwidth, or the model does not fit.",
        )
