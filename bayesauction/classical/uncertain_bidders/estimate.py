"""Song's two estimators, for bidders who do not know how many they are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from bayesauction.classical import homogenising, tables
from bayesauction.classical.bootstrap import Bootstrap, NoSolution, Resample
from bayesauction.classical.homogenising import BidSample, Homogenised
from bayesauction.classical.inversion import QUANTILES, rearranged
from bayesauction.classical.result import Estimate
from bayesauction.classical.sample import Sample
from bayesauction.classical.smoothing import RULE_OF_THUMB, Boundary, Smoothing, Transform
from bayesauction.classical.uncertain_bidders import steps
from bayesauction.classical.uncertain_bidders.series import (
    LONGEST,
    Series,
    fit_each_length,
    fit_series,
    schwarz_criterion,
)
from bayesauction.classical.uncertain_bidders.steps import MOST_BIDDERS, BidPositions, FirstStep, TopTwoValues
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.jobs.running import Workers
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.intervals import DEFAULT_LEVEL

_FEWEST_CONTESTS = 20
_NEGLIGIBLE_TAIL = 1e-4


@one_blas_thread()
def song(
    auctions: Auctions,
    *,
    covariates: str = "",
    scale: str | None = None,
    top_two: bool = False,
    series_length: int | None = None,
    transform: Transform | None = None,
    boundary: Boundary | None = None,
    bandwidth: float = RULE_OF_THUMB,
    bootstrap: int = 200,
    seed: int = 0,
    workers: Workers = None,
    interval: float = DEFAULT_LEVEL,
) -> Estimate:
    """Recover values from first-price bids, when bidders know only the distribution of their number.

    Under a reserve, `distribution()` is of the values that meet it, since bids do not identify the others.

    Args:
        auctions: All bids, or the top two; the number of bids is then not needed.
        top_two: Use only the top two bids even where all are recorded, as a check on the model.
        series_length: From the top two, the degree (0 to 6) of the polynomial in the density of values.
            By default Schwarz's criterion picks it.
        transform: As in `gpv`, but "none" by default in a sale with lone bidders and no reserve, whose bids reach 0.
        boundary: As in `gpv`. The default is "correct"; the top two bids allow only "trim".
        covariates, scale, bandwidth, bootstrap, seed, workers, interval: As in `gpv`.
    """
    resampling = Bootstrap(bootstrap, seed, workers, interval)
    sample = Sample(auctions)
    top_two = top_two or auctions.observed == "top-two"
    _check_options(sample, top_two, series_length, boundary)
    sample.require_covariates(covariates, scale=scale)
    _select_auctions(sample)
    boundary = boundary or ("trim" if top_two else "correct")
    smoothing = Smoothing(transform or _default_transform(sample.auctions), boundary, bandwidth)
    bids = BidSample(sample, covariates, scale, smoothing.transform, places=2 if top_two else None)
    estimator = _SongEstimator(bids, smoothing, top_two)
    original = Resample.original(len(sample.auctions))
    first = estimator.first(original)
    extra = estimator.choose_series(first, series_length) if top_two else {}
    point = estimator.quantities(original)
    estimator.review(first, point)
    intervals = resampling.run(estimator.quantities, point, len(sample.auctions), sample.findings)

    remarks = tables.smoothing_remarks(first.step.kernel, bids.original.signed_bids, point["values"])
    names = [*bids.effect_names, "median_markup", "chance_alone", *["mean_bidders"] * (not estimator.counted)]
    counts = sample.auctions.counts
    results = tables.shared_tables(sample, names, bids.rows, intervals, remarks, "only the top two bids are used")
    if estimator.counted:
        results["bidders"] = tables.bidders_table(np.unique(counts), intervals)
    elif estimator.is_implausible(point["bidders"]):
        results["summary"] = tables.summary_table(names, intervals)[:-1]  # without mean_bidders
    else:
        pmf = tables.bidders_table(np.arange(len(point["bidders"])), intervals)
        likely = pmf["probability"][::-1].cumsum()[::-1] >= _NEGLIGIBLE_TAIL
        results["bidders"] = pmf[likely & (pmf["n"] >= sample.auctions.recorded.min())].reset_index(drop=True)
    results["auctions"] = sample.auctions_table({"bidders_mean": np.where(counts < 0, np.nan, counts)})
    converged = estimator.series is None or estimator.series.converged
    return Estimate("song", results | extra, sample.findings.frame(), converged, interval=resampling.level)


def _check_options(sample: Sample, top_two: bool, series_length: int | None, boundary: Boundary | None) -> None:
    if sample.auctions.observed == "winner":
        raise sample.refusal(
            "only winning bids are recorded, and Song's method needs the top two. "
            "With the number of bids, try gpv or rezende."
        )
    if top_two and boundary == "correct":
        raise InputError(
            "boundary 'correct' does not suit the top two bids: the density of second bids is zero at the top, "
            "where the estimate is 0 / 0. Use 'trim'."
        )
    if series_length is not None and (not top_two or series_length not in range(LONGEST + 1)):
        raise InputError(
            f"series_length is {series_length!r}. It applies to the top two bids only, and runs from 0 to {LONGEST}."
        )


def _select_auctions(sample: Sample) -> None:
    auctions = sample.auctions
    if auctions.procurement and auctions.reserve is None:
        sample.set_aside(auctions.recorded == 1, "without a ceiling, a bidder who might be alone has no finite bid")
    if (sample.auctions.recorded > 1).sum() < _FEWEST_CONTESTS:
        raise sample.refusal(
            f"fewer than {_FEWEST_CONTESTS} auctions have two bids, too few to estimate a density. "
            "Check the auction column, or fit a Bayesian model."
        )
    if not (sample.auctions.recorded == 1).any():
        report = sample.findings.warn if auctions.reserve is not None else sample.findings.note
        report(
            "lone bidders",
            "No auction in use has a single bid, so bidders are taken to be sure of a rival. "
            "If such auctions happen but were left out, markups on weak bids are understated.",
        )
    if auctions.reserve is not None:
        kind = "costs that meet the ceiling" if auctions.procurement else "values that meet the reserve"
        sample.findings.warn(
            "truncation",
            f"The quantiles are those of {kind}, not of all bidders, and the number of bidders counts only those who "
            "bid. Bids cannot show how many others there are, though pseudo-values and markups do not depend on it. "
            "For the whole distribution, fit a Bayesian model with a named family.",
        )


def _default_transform(auctions: Auctions) -> Transform:
    if auctions.reserve is not None:
        return "sqrt"
    return "none" if (auctions.recorded == 1).any() else "log"


@dataclass(frozen=True)
class _PseudoValues:
    homogenised: Homogenised
    weights: FloatArray
    step: FirstStep
    shading: FloatArray

    @property
    def value(self) -> FloatArray:
        return self.homogenised.signed_bids + self.shading


class _SongEstimator:
    def __init__(self, bids: BidSample, smoothing: Smoothing, top_two: bool) -> None:
        self.bids, self.smoothing, self.top_two = bids, smoothing, top_two
        self.places = BidPositions.of(bids.per_auction)
        smoothed = self.places.second if top_two else self.places.best_rival
        self.half_width = smoothing.half_width(bids.original.signed_bids[smoothed])
        if not self.half_width:
            raise bids.sample.refusal("the rival bids are all equal, so they have no density. Check the bid column.")
        self.series: Series | None = None
        self.counted = bool((bids.sample.auctions.counts >= 0).all())

    def first(self, resample: Resample) -> _PseudoValues:
        homogenised = self.bids.for_resample(resample.weights)
        weights = resample.weights[self.bids.auction]
        method = steps.from_top_two if self.top_two else steps.from_all_bids
        step = method(homogenised.signed_bids, weights, self.places, self.smoothing, self.half_width)
        shading = np.where(step.kernel.trimmed(homogenised.signed_bids), np.nan, step.shading)
        return _PseudoValues(homogenised, weights, step, shading)

    def _top_two_values(self, first: _PseudoValues) -> TopTwoValues:
        return TopTwoValues.of(first.homogenised.signed_bids, first.value, first.weights, self.places)

    def choose_series(self, first: _PseudoValues, length: int | None) -> dict[str, pd.DataFrame]:
        """Fix the series' length on the original sample, and return the table behind the choice."""
        try:
            pairs = self._top_two_values(first).pairs
            # The length may grow with the sample, but slowly enough for the estimate to settle.
            longest = min(round(len(pairs.best) ** 0.2), LONGEST) if length is None else length
            fits = fit_each_length(pairs, longest)
        except NoSolution as reason:
            self.bids.sample.findings.warn("distribution", f"The distribution of values is not estimated: {reason}.")
            return {}
        criteria = [schwarz_criterion(fit, pairs) for fit in fits]
        self.series = fits[int(np.argmin(criteria)) if length is None else length]
        table = {
            "length": [fit.length for fit in fits],
            "log_likelihood": [fit.log_likelihood for fit in fits],
            "bic": criteria,
            "chosen": [fit is self.series for fit in fits],
        }
        return {"series": pd.DataFrame(table)}

    def _quantiles(self, first: _PseudoValues) -> FloatArray:
        if not self.top_two:
            return steps.quantiles_from_all_bids(first.homogenised.signed_bids, first.value, first.weights)
        if self.series is None:
            return np.full(len(QUANTILES), np.nan)
        values = self._top_two_values(first)
        return values.quantiles(fit_series(values.pairs, self.series.parameters))

    def quantities(self, resample: Resample) -> dict[str, FloatArray]:
        first = self.first(resample)
        auctions = self.bids.sample.auctions
        values = self.bids.values(first.homogenised, first.shading)
        pmf = (
            np.bincount(auctions.counts, resample.weights) / resample.weights.sum()
            if self.counted
            else self._bidders(first, resample)
        )
        mean_bidders = pmf @ np.arange(len(pmf))
        markup = tables.median_markup(values, self.bids.amount, first.weights)
        summary = np.array([markup, pmf[1] / mean_bidders, *[mean_bidders] * (not self.counted)])
        return {
            "summary": np.append(first.homogenised.effects, summary),
            "values": values,
            "distribution": self.bids.quantiles(first.homogenised, rearranged(self._quantiles(first))),
            "bidders": pmf[np.unique(auctions.counts)] if self.counted else pmf,
        }

    def _bidders(self, first: _PseudoValues, resample: Resample) -> FloatArray:
        """The chances of 0, 1, 2, ... bidders. The top two bids show the first two outright."""
        auctions = self.bids.sample.auctions
        none, one, more = np.bincount(self.bids.per_auction, resample.weights, 3) / resample.weights.sum()
        most = MOST_BIDDERS if auctions.potential is None else int(auctions.potential.max())
        return np.append(
            [none, one],
            more * steps.bidders_from_top_two(first.homogenised.signed_bids, first.weights, self.places, most),
        )

    def review(self, first: _PseudoValues, point: dict[str, FloatArray]) -> None:
        sample = self.bids.sample
        if np.isnan(point["values"]).all():
            raise sample.refusal("trimming leaves no bid. Use a smaller bandwidth.")
        homogenising.warn_if_falling(
            sample, steps.quantiles_from_all_bids(first.homogenised.signed_bids, first.value, first.weights)
        )
        if not self.top_two:
            ranks = stats.rankdata(first.homogenised.signed_bids)
            homogenising.warn_if_correlated(sample, ranks, self.bids.auction)
            homogenising.warn_if_bids_follow_count(sample, ranks, self.bids.auction)
        elif len(self.places.alone) < 5:
            sample.findings.warn(
                "weak bidders",
                "Few or no auctions have a single bid, so weak bidders seldom reach the top two. The distribution "
                "leaves out those who never do: read its quantiles as those of the stronger bidders."
                + " The number of bidders may be understated for the same reason."
                * (not self.counted),
            )
        if not self.counted:
            self._review_bidders(point["bidders"])
        if self.series is not None and not self.series.converged:
            sample.findings.warn("convergence", "The series likelihood did not converge. Try a shorter series_length.")

    def is_implausible(self, pmf: FloatArray) -> bool:
        """Whether the inferred distribution of the number of bidders runs into the limit that the method itself set."""
        return pmf[MOST_BIDDERS // 2 :].sum() > 0.01 and self.bids.sample.auctions.potential is None

    def _review_bidders(self, pmf: FloatArray) -> None:
        sample = self.bids.sample
        sample.findings.note(
            "number of bidders",
            "The number of bidders is inferred from how close the top two bids are, so differences between "
            "auctions that the covariates miss inflate it. Its mean is better determined than any one chance, and the "
            "intervals leave out the smoothing over neighbouring numbers.",
        )
        if self.is_implausible(pmf):
            sample.findings.warn(
                "number of bidders",
                f"The top two bids are often so close that {pmf[MOST_BIDDERS // 2 :].sum():.0%} of auctions are put at "
                f"{MOST_BIDDERS // 2} bidders or more. Ties, or differences between auctions that the covariates miss, "
                "would do the same, so no number of bidders is given. Add covariates or a scale, or fit a Bayesian "
                "model with heterogeneity.",
            )
