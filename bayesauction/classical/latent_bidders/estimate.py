"""An, Hu and Shum's estimator, for a number of bidders that they know and the analyst does not."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from bayesauction.classical import tables
from bayesauction.classical.bootstrap import Bootstrap, NoSolution, Resample
from bayesauction.classical.homogenising import BidSample
from bayesauction.classical.latent_bidders import reporting
from bayesauction.classical.latent_bidders.estimator import MisclassificationEstimator
from bayesauction.classical.latent_bidders.misclassification import LatentClasses, build_indicators, select_auctions
from bayesauction.classical.latent_bidders.reporting import STRICT_LEVEL
from bayesauction.classical.result import Estimate
from bayesauction.classical.sample import Sample
from bayesauction.classical.smoothing import RULE_OF_THUMB, Boundary, Smoothing, Transform
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.jobs.running import Workers
from bayesauction.results.intervals import DEFAULT_LEVEL


@one_blas_thread()
def an_hu_shum(
    auctions: Auctions,
    *,
    covariates: str = "",
    scale: str | None = None,
    max_bidders: int | None = None,
    proxy: str | None = None,
    instrument: str | None = None,
    cuts: Sequence[float] | None = None,
    entry: bool = False,
    constrained: bool = False,
    transform: Transform | None = None,
    boundary: Boundary = "correct",
    bandwidth: float = RULE_OF_THUMB,
    bootstrap: int = 200,
    seed: int = 0,
    workers: Workers = None,
    interval: float = DEFAULT_LEVEL,
) -> Estimate:
    """Recover the hidden number of bidders, and bids and values for each number, from first-price bids.

    Args:
        auctions: All bids; or winning bids with a `proxy`, an `instrument` and, under a reserve, the number of bids.
        max_bidders: Set aside auctions with a greater proxy or more bids than this.
        proxy: A column of whole numbers that never exceed the number of bidders. By default, the number of bids.
        instrument: A column related to the number of bidders, but given that number to neither the proxy nor the
            bids. By default, a second bid from the same auction.
        cuts: Where to split a numeric instrument into categories; for a second bid, in money at the reference auction.
        entry: Bidders stay out to avoid an entry cost, as in Samuelson's model, so their rate varies with their number.
        constrained: Keep every probability between 0 and 1, by maximum likelihood in place of the eigenvectors.
        transform: As in `gpv`, but "none" by default under a reserve with `entry`, which leaves no spike.
        covariates, scale, boundary, bandwidth, bootstrap, seed, workers, interval: As in `gpv`.
    """
    resampling = Bootstrap(bootstrap, seed, workers, interval)
    sample = Sample(auctions)
    if max_bidders is not None and max_bidders < 3:
        raise InputError(f"max_bidders is {max_bidders}. There must be at least 3 for the number to vary from 2.")
    reserved = auctions.reserve is not None
    smoothing = Smoothing(transform or ("log" if not reserved else "none" if entry else "sqrt"), boundary, bandwidth)
    sample.require_covariates(covariates, scale=scale)
    lone = select_auctions(sample, proxy, instrument, max_bidders)
    selective = reserved or entry or proxy is None
    _check_participation(sample, selective, reserved or entry)
    bids = BidSample(sample, covariates, scale, smoothing.transform, places=None if auctions.observed == "all" else 1)
    indicators = build_indicators(bids, proxy, instrument, cuts)
    half_width = smoothing.half_width(bids.original.signed_bids)
    if not half_width:
        raise sample.refusal("the bids are all equal, so they have no density. Check the bid column.")
    classes = LatentClasses(bids, indicators)
    rates_differ = proxy is None and classes.count_tests["equal participation"][2] < STRICT_LEVEL
    estimator = MisclassificationEstimator(
        bids=bids,
        indicators=indicators,
        classes=classes,
        smoothing=smoothing,
        half_width=half_width,
        constrained=constrained,
        entry=entry,
        proxy_is_count=proxy is None,
        selective=selective,
        lone=lone if selective else None,
        borrow=not (entry or rates_differ),
    )
    return _estimate(estimator, resampling)


def _check_participation(sample: Sample, selective: bool, explained: bool) -> None:
    auctions = sample.auctions
    if selective and (auctions.counts < 0).any():
        raise sample.refusal(
            "under a reserve or an entry cost the winning bid depends on the number of bids, which is not recorded "
            "for every auction. Name its column with count (--count)."
        )
    if selective:
        sample.require_lone_bids("a reserve or an entry cost")
    if selective and not explained:
        sample.findings.note("reserve", "No reserve is given, so bidders who stay out are put down to an unstated one.")


def _estimate(estimator: MisclassificationEstimator, resampling: Bootstrap) -> Estimate:
    bids, numbers = estimator.bids, estimator.indicators.numbers
    sample = bids.sample
    try:
        point = estimator.evaluate(Resample.original(estimator.size))
    except NoSolution as reason:
        raise sample.refusal(
            f"2 to {numbers[-1]} bidders cannot be told apart, because {reason}. Set a lower max_bidders "
            "(--max-bidders), use constrained=True (--constrained), or fit a Bayesian model with latent bidders."
        ) from None
    tests = reporting.specification_tests(estimator)
    eigenvalues = reporting.review(estimator, point)
    quantities = point.quantities
    intervals = resampling.run(
        lambda draw: estimator.evaluate(draw).quantities, quantities, estimator.size, sample.findings
    )

    remarks = tables.smoothing_remarks(estimator.pooled_kernel, bids.original.signed_bids, quantities["values"])
    chances = {f"p_n_{number}": row for number, row in zip(numbers, point.posterior, strict=True)}
    results = {
        **tables.shared_tables(sample, estimator.parameter_names(), bids.rows, intervals, remarks),
        "bidders": tables.bidders_table(numbers, intervals),
        "auctions": sample.auctions_table({"bidders_mean": numbers @ point.posterior, **chances}),
        "misclassification": reporting.matrix_table(estimator, intervals),
        **eigenvalues,
        **reporting.curve_tables(estimator, point, intervals),
        "tests": tests,
        "support": pd.DataFrame({"n": numbers, "bound": quantities["support"], "sd": intervals.sd("support")}),
    }
    if not estimator.constrained:
        results["standard_errors"] = partial(reporting.standard_error_table, estimator, point)
    if estimator.selective and sample.auctions.observed != "all":
        results["bids_by_count"] = reporting.count_table(estimator, point)
    return Estimate("an-hu-shum", results, sample.findings.frame(), point.converged, interval=resampling.level)
