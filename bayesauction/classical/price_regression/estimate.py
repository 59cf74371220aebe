"""Rezende's estimators: the mean and spread of values, from prices and numbers of bidders by least squares."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesauction.classical.bootstrap import Bootstrap, Resample
from bayesauction.classical.price_regression.least_squares import (
    Family,
    LocationScaleTerms,
    Regression,
    ValueShape,
    cells_of,
    dummies,
    order_statistic_tables,
)
from bayesauction.classical.price_regression.nonlinear import NonlinearFit
from bayesauction.classical.price_regression.prices import Prices
from bayesauction.classical.result import Estimate
from bayesauction.classical.sample import Sample
from bayesauction.classical.tables import bidders_table
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.jobs.running import Workers
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.price_regression.reserve import unless_reserve_binds
from bayesauction.results.intervals import DEFAULT_LEVEL
from bayesauction.theory.price_statistics import RULES, SHAPE_PARAMETERS, Rule

_THIN_SHARE = 0.05


@one_blas_thread()
def rezende(
    auctions: Auctions,
    *,
    covariates: str = "",
    spread_covariates: str = "",
    scale: str | None = None,
    values: Family | Mapping[int, float] | None = None,
    estimate_shape: bool = False,
    signal_noise: float | None = None,
    format: Rule = "first-price",
    max_bidders: int | None = None,
    types: str | None = None,
    instrument: str | None = None,
    bootstrap: int = 200,
    seed: int = 0,
    workers: Workers = None,
    interval: float = DEFAULT_LEVEL,
) -> Estimate:
    """Regress prices on covariates and on a function of the number of bidders.

    Naming `values` or `signal_noise` gives Method 1, which assumes that shape and estimates the mean and standard
    deviation of values. Otherwise Method 2 gives each number of bidders its own dummy.

    Args:
        auctions: Prices with the number of bids. `potential`, if given, is used as the number of bidders, and
            with it Method 1 allows for a reserve.
        covariates: A formula for the mean value, in money.
        spread_covariates: A formula for the standard deviation of values, in money.
        scale: A column to which values are proportional. Coefficients are then for its median.
        values: Private values: a name in `theory.price_statistics.FAMILIES` or a frozen SciPy distribution. Or, for
            any other model, a mapping from the number of bidders to the standardised expected price.
        estimate_shape: Also estimate the shape parameter of "lognormal" or "chi-square" values, which is otherwise 1.
        signal_noise: A normal common value, seen with this error (a standard deviation, in units of the value's).
        format: The auction's rule. It matters for common values, and says which of several bids is the price.
        max_bidders: Auctions with more bidders keep their own dummies in Method 1 and in the tests of shape.
        types: A column counting the bidders of one of two types, for the test of asymmetry.
        instrument: A column with few values that shifts entry; the price for each count may then depend on it.
        bootstrap: How many times to resample auctions; with 0, intervals come from the robust standard errors.
        workers, seed, interval: As in `gpv`.
    """
    resampling = Bootstrap(bootstrap, seed, workers, interval)
    if format not in RULES:
        raise InputError(f"format is {format!r}. Choose one of: {', '.join(RULES)}.")
    if values is not None and signal_noise is not None:
        raise InputError("values describes private values and signal_noise a common value. Give only one of them.")
    if estimate_shape and not (isinstance(values, str) and values in SHAPE_PARAMETERS):
        raise InputError(
            f"estimate_shape needs a family with a shape parameter, and values is {values!r:.60}. "
            f"Set values (--values) to one of: {', '.join(SHAPE_PARAMETERS)}."
        )
    sample = Sample(auctions)
    sample.require_covariates(covariates, spread_covariates, scale=scale)
    sample.require_columns(types, instrument)
    shape = ValueShape(values, signal_noise, format, auctions.procurement)
    if not (shape.is_family and auctions.potential is not None and auctions.min_bids <= 2):
        sample.auctions = unless_reserve_binds(sample.auctions, second_price=format != "first-price")
    bidders, price = _bidders_and_prices(sample, format)
    scales = sample.scale(scale)
    terms = LocationScaleTerms(
        sample.regressors(covariates).with_intercept(), sample.regressors(spread_covariates).with_intercept()
    )
    keys = _keys(sample, bidders, types, instrument)
    assumed = shape if values is not None or signal_noise is not None else None
    reserve, to_median = _binding_reserve(sample, shape), np.median(scales) / scales
    prices = Prices(
        sample, price * to_median, bidders, terms, max_bidders, None if reserve is None else reserve * to_median
    )

    free, names = prices.with_dummies(keys)
    free.resample(resampling, sample.findings)
    cells = cells_of(keys)[0]
    at_cells = terms.at_reference(len(cells)).with_dummies(dummies(cells, np.arange(len(cells)))).matrix
    results = {"prices": pd.concat([cells, free.combinations(at_cells, "price")], axis=1)}
    # The recurrence needs 2, 3, ... bidders without a gap, and prices that are second-best private values.
    unbroken = int(np.sum(cells["n"].to_numpy() == np.arange(len(cells)) + 2))
    if unbroken and keys.shape[1] == 1 and signal_noise is None:
        results |= order_statistic_tables(free, at_cells[:unbroken], auctions.procurement)
    chosen: Regression | NonlinearFit = free
    nonlinear = prices.nonlinear_fit(shape, SHAPE_PARAMETERS[shape.name] if estimate_shape else None)
    if assumed:
        results.pop("distribution", None)
    if nonlinear:
        chosen, names = nonlinear, nonlinear.names
        nonlinear.regression.resample(resampling, sample.findings)
        results |= prices.describe_nonlinear(nonlinear, results["prices"])
    elif assumed:
        chosen, names = prices.with_shape(assumed)
        chosen.resample(resampling, sample.findings)
        results |= prices.describe_shape(assumed, chosen, results["prices"])
    elif "distribution" in results:
        sample.findings.note(
            "distribution",
            "The quantiles join up a few expected order statistics of private values. They are rough, and the "
            "intervals leave out that approximation.",
        )
    summary = pd.concat([pd.DataFrame({"parameter": names}), chosen.coefficients()], axis=1)
    if undetermined := list(summary["parameter"][summary["mean"].isna()]):
        sample.findings.note("summary", f"Too few auctions differ to determine: {', '.join(undetermined[:10])}.")
    shared = {
        "summary": summary,
        "bidders": _bidders_table(sample, bidders, resampling),
        "auctions": sample.auctions_table({"bidders_mean": bidders, "price": price}),
        "tests": prices.tests(keys, free, shape, assumed, nonlinear),
    }
    return Estimate(
        "rezende",
        shared | results,
        sample.findings.frame(),
        nonlinear is None or nonlinear.converged,
        interval=resampling.level,
    )


def _bidders_and_prices(sample: Sample, rule: Rule) -> tuple[IntArray, FloatArray]:
    auctions, findings = sample.auctions, sample.findings
    if auctions.potential is not None:
        findings.note(
            "bidders", "The number of potential bidders is used, which allows for entry after values are known."
        )
        unsold = np.mean((auctions.counts >= 0) & (auctions.counts < 2))
        if auctions.reserve is None and unsold > _THIN_SHARE:
            findings.warn(
                "entry",
                f"{unsold:.0%} of auctions drew fewer than two bids, where the price is not the second-best value. "
                "They are left out, and that selection biases the estimates.",
            )
        sample.set_aside(auctions.potential < 2, "fewer than two potential bidders")
    elif (auctions.counts < 0).any():
        raise sample.refusal(
            "the number of bidders is not recorded, and the regression needs it. "
            "Name its column with count (--count) or potential (--potential)."
        )
    counts = sample.auctions.counts
    sample.set_aside((counts >= 0) & (counts < 2), "with fewer than two bids, the price is not the second-best value")
    auctions = sample.auctions
    if rule == "first-price":
        findings.note("format", "In first-price auctions, bidders are taken to know how many they are when they bid.")
    second_pays = rule == "vickrey" and auctions.observed != "winner"
    potential = auctions.potential
    return auctions.counts if potential is None else potential, auctions.bids[auctions.bid_place == int(second_pays)]


def _binding_reserve(sample: Sample, shape: ValueShape) -> FloatArray | None:
    """The reserves that a family of values can allow for. Warns where one binds and the estimate ignores it."""
    auctions = sample.auctions
    if auctions.reserve is None or auctions.potential is None:
        return None
    if (auctions.counts == auctions.potential).all() and auctions.potential.max() > max(auctions.min_bids, 2):
        # Every potential bidder bid even where fewer would have been recorded, so the reserve does not bind.
        return None
    selection_known = auctions.min_bids <= 2
    if shape.is_family and selection_known:
        sample.findings.note(
            "reserve",
            "The mean and spread of values allow for the reserve, and rest on the assumed shape holding below it and "
            "on every potential bidder bidding if her value meets it. The tables `prices` and `order_statistics` "
            "describe only the auctions used, which the reserve selects.",
        )
    else:
        remedy = "Name a family of private values with values (--values), which corrects for it"
        sample.findings.warn(
            "reserve",
            "Prices are seen only where enough values clear the reserve, most of all with few bidders. That selection "
            "flattens prices, so the spread of values is understated and the effects of covariates are biased. "
            f"{remedy if selection_known else 'Add the auctions with two bids, which a correction needs'}.",
        )
    return auctions.reserve if selection_known else None


def _keys(sample: Sample, bidders: IntArray, types: str | None, instrument: str | None) -> pd.DataFrame:
    """What the expected standardised price may depend on."""
    keys = pd.DataFrame({"n": bidders})
    if types:
        keys["of_one_type"] = sample.whole_numbers(types)
        if (too_many := keys["of_one_type"] > keys["n"]).any():
            raise sample.refusal(
                f"{types!r} exceeds the number of bidders in auction {sample.auctions.table.index[too_many][0]}. "
                "It must count the bidders of one type among them."
            )
    if instrument:
        keys["instrument"] = sample.column(instrument).to_numpy()
    return keys


def _bidders_table(sample: Sample, bidders: IntArray, resampling: Bootstrap) -> pd.DataFrame:
    numbers = np.unique(bidders)

    def shares(draw: Resample) -> dict[str, FloatArray]:
        return {"bidders": np.bincount(bidders, draw.weights)[numbers] / len(bidders)}

    point = shares(Resample.original(len(bidders)))
    return bidders_table(numbers, resampling.run(shares, point, len(bidders), sample.findings))
