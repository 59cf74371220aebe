"""Put bids from different auctions on one footing, and warn where they still do not look independent.

If values are an auction's index times a common draw, so are bids. The index is the scale column times the fit of a
regression of log bids on covariates, and is 1 for the reference auction. A signed bid is a homogenised bid, negated in
procurement so that the greatest always wins.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesauction.classical.sample import Regressors, Sample
from bayesauction.classical.smoothing import Transform
from bayesauction.numerics.backend import FloatArray, IntArray

_RESERVE_SPREAD = 0.02
_SHARE_AT_RESERVE = 0.02


@dataclass(frozen=True)
class Homogenised:
    """Bids as they would be in the reference auction.

    Attributes:
        signed_bids: Each bid's distance from `origin`, signed so that the greatest wins.
        index: What each bid was divided by.
        origin: The bid in the reference auction from which they are measured.
        effects: The covariates' coefficients in the regression of log bids.
    """

    signed_bids: FloatArray
    index: FloatArray
    origin: float
    effects: FloatArray


class BidSample:
    """The bids that an estimator smooths, auction by auction with the winning bid first.

    Args:
        sample: The auctions in use.
        places: How many bids to take from each auction, best first; None for all.
        competition: A label for each auction's level of competition, which the regression holds fixed.
    """

    def __init__(
        self,
        sample: Sample,
        covariates: str,
        scale: str | None,
        transform: Transform,
        *,
        places: int | None = None,
        competition: IntArray | None = None,
    ) -> None:
        auctions = sample.auctions
        taken = slice(None) if places is None else auctions.bid_place < places
        self.sample = sample
        self.sign = -1.0 if auctions.procurement else 1.0
        self.amount = auctions.bids[taken]
        self.auction = auctions.bid_auction[taken]
        self.rows = auctions.bid_rows[taken]
        self.per_auction = np.bincount(self.auction, minlength=len(auctions))
        self._transform = transform
        self._check_usable()
        self._scale = sample.scale(scale)
        self._scale = self._scale / np.median(self._scale)
        regressors = sample.regressors(covariates)
        self.effect_names = regressors.labels("effect")
        self._centred = regressors.matrix - regressors.matrix.mean(axis=0)
        if self.effect_names:
            self._prepare_regression(regressors.names, np.zeros(len(auctions)) if competition is None else competition)
        self.original = self.homogenise(np.ones(len(auctions)))
        self._check_reserve()

    def homogenise(self, weights: FloatArray) -> Homogenised:
        """Homogenise every bid, with the regression fitted to auctions counted `weights` times."""
        effects, index = np.empty(0), self._scale
        if self.effect_names:
            # Solving for the change from the full fit leaves alone a category that a resample happens to miss.
            change = self._regress(self._residual, weights * self.per_auction)
            effects = ((self._coefficients + change) / self._lengths)[-len(self.effect_names) :]
            index = index * np.exp(self._centred @ effects)
        reserve, divisor = self.sample.auctions.reserve, index[self.auction]
        if self._transform == "sqrt" and reserve is not None:
            signed_bids = self.sign * (self.amount - reserve[self.auction]) / divisor
            return Homogenised(signed_bids, divisor, float(np.median(reserve / index)), effects)
        signed_bids = self.sign * self.amount / divisor
        weakest = float(signed_bids.min()) if self._transform == "sqrt" else 0.0
        return Homogenised(signed_bids - weakest, divisor, self.sign * weakest, effects)

    def for_resample(self, weights: FloatArray) -> Homogenised:
        return self.homogenise(weights) if self.effect_names and (weights != 1).any() else self.original

    def values(self, homogenised: Homogenised, shading: FloatArray) -> FloatArray:
        """Values in money, from how far each lies beyond its homogenised bid."""
        return self.amount + self.sign * homogenised.index * shading

    def money(self, homogenised: Homogenised, signed_bids: FloatArray) -> FloatArray:
        """A signed bid as an amount in the reference auction."""
        return homogenised.origin + self.sign * signed_bids

    def quantiles(self, homogenised: Homogenised, signed: FloatArray) -> FloatArray:
        """Quantiles of signed values, at ranks symmetric about a half, as rising quantiles of values or costs."""
        return self.money(homogenised, signed)[:: int(self.sign)]

    def _prepare_regression(self, names: tuple[str, ...], competition: NDArray[np.number]) -> None:
        seen = self.per_auction > 0
        levels = np.unique(competition[seen])
        design = np.hstack([competition[:, None] == levels, self._centred])
        self._lengths = np.sqrt(np.einsum("ij,ij->j", design, design))
        self._design = design / self._lengths
        if np.linalg.eigvalsh(self._gram(self.per_auction))[0] < 1e-9:
            Regressors(("",) * len(levels) + names, design[seen]).require_independent(self.sample.auctions.source)
        total = np.bincount(self.auction, np.log(self.amount), len(seen))
        response = np.where(seen, total / np.maximum(self.per_auction, 1) - np.log(self._scale), 0)
        self._coefficients = self._regress(response, self.per_auction)
        self._residual = response - self._design @ self._coefficients

    def _gram(self, weights: NDArray[np.number]) -> FloatArray:
        weighted = self._design * np.sqrt(weights)[:, None]
        return weighted.T @ weighted

    def _regress(self, response: FloatArray, weights: NDArray[np.number]) -> FloatArray:
        return np.linalg.lstsq(self._gram(weights), (weights * response) @ self._design, rcond=1e-13)[0]

    def _check_usable(self) -> None:
        if not len(self.amount):
            raise self.sample.refusal("none of the auctions in use has a bid. Check the column of bids.")
        reserve = self.sample.auctions.reserve
        if reserve is not None and np.isnan(reserve).any():
            raise self.sample.refusal(
                f"{np.isnan(reserve).sum():,} of {len(reserve):,} auctions have no reserve while the others do. "
                "Bidders behave differently in the two kinds, so estimate them separately."
            )

    def _check_reserve(self) -> None:
        reserve = self.sample.auctions.reserve
        if reserve is None:
            return
        relative = reserve[self.auction] / self.original.index
        spread = relative.std() / relative.mean()
        if spread > _RESERVE_SPREAD:
            self.sample.findings.warn(
                "reserve",
                f"After homogenising, the reserve still varies by {spread:.0%} between auctions. The method pools "
                "them as if it did not, so values are only approximate. If values are proportional to the reserve, "
                "use it as the scale and drop the covariates; if it seldom binds, read the file without it.",
            )
        at_reserve = np.mean(self.amount == reserve[self.auction])
        if at_reserve > _SHARE_AT_RESERVE:
            self.sample.findings.warn(
                "bunching",
                f"{at_reserve:.0%} of bids equal the reserve exactly, which bidders facing rivals would not do. "
                "Their values are not revealed, and those of nearby bids are unreliable.",
            )


def warn_if_correlated(sample: Sample, ranks: FloatArray, auction: IntArray, limit: float = 0.15) -> None:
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


def warn_if_bids_follow_count(sample: Sample, ranks: FloatArray, auction: IntArray) -> None:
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
