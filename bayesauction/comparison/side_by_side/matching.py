"""The classical estimator that makes the same assumptions as a fit, and its estimate on the same bids."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesauction import classical
from bayesauction.classical.result import Estimate
from bayesauction.comparison.side_by_side.pairs import used_by
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.price_regression.plan import PricePlan
from bayesauction.results.intervals import in_percent
from bayesauction.results.results import ResultsOf


def matching_estimator(results: ResultsOf[Any]) -> "partial[Estimate]":
    if isinstance(results.plan, PricePlan):
        regression = results.spec
        return partial(
            classical.rezende,
            _counted_as(results.plan.auctions, results.plan.bidders),
            covariates=regression.covariates or "",
            spread_covariates=regression.spread_covariates or "",
            scale=regression.scale,
            values=regression.values,
            signal_noise=regression.signal_noise,
            format=regression.format,
            estimate_shape=regression.estimate_shape,
            types=regression.types,
            instrument=regression.instrument,
        )
    spec, auctions = results.plan.spec, results.auctions
    bidders = spec.bidders
    options: dict[str, Any] = {"covariates": spec.values.formula or "", "scale": spec.values.scale}
    if spec.second_price:
        prices = results.plan.auctions
        numbers = bidders.sizes(prices) if bidders.number_is_known else prices.counts
        options["format"] = spec.format
        return partial(classical.rezende, _counted_as(prices, numbers), **options)
    if (counterpart := bidders.classical_counterpart()) is None:
        raise InputError(
            f"side_by_side: no estimator assumes {type(bidders).__name__} bidders.\nRun one of ba.classical."
        )
    return partial(getattr(classical, counterpart.estimator), auctions, **options, **counterpart.options)


def _counted_as(auctions: Auctions, bidders: np.ndarray) -> Auctions:
    """Rezende's estimator takes any potential bidders for the bidders, so leave it only those that the fit took."""
    potential = np.nan if (bidders == auctions.counts).all() else bidders
    return replace(auctions, table=auctions.table.assign(potential=potential))


def estimated(run: Callable[[], Estimate], name: str) -> Estimate:
    try:
        return run()
    except InputError as refusal:
        raise InputError(
            f"side_by_side: the classical match for this fit is ba.classical.{name}, and it cannot use these data.\n"
            f"{refusal}\nIf one of its options mends that, run it yourself and pass the result as `estimate`."
        ) from None


def require_matching(estimate: Estimate, name: str, auctions: Auctions, level: float) -> None:
    if not isinstance(estimate, Estimate) or estimate.method.replace("-", "_") != name:
        given = f"from {estimate.method}" if isinstance(estimate, Estimate) else f"of type {type(estimate).__name__}"
        raise InputError(
            f"side_by_side: the estimate is {given}, but the classical match for this fit is ba.classical.{name}.\n"
            "Pass a result of that, or leave the estimate out to have it run."
        )
    if not (_same_prices if name == "rezende" else _same_bids)(estimate, auctions):
        raise InputError(
            "side_by_side: the estimate did not use the same bids and numbers of bidders as the fit.\n"
            "Run it on `fit.data`, or leave the estimate out to have it run on what the fit used."
        )
    if estimate.interval != level:
        raise InputError(
            f"side_by_side: the estimate has {in_percent(estimate.interval)} intervals, and the fit's would be "
            f"{in_percent(level)}.\nRun the estimator with interval={level}, or give side_by_side "
            f"interval={estimate.interval}."
        )


def _same_bids(estimate: Estimate, auctions: Auctions) -> bool:
    theirs, ours = estimate.values(), auctions.rows
    same_rows = theirs["auction"].tolist() == ours["auction"].tolist()
    return same_rows and np.array_equal(theirs["bid"], ours["bid"], equal_nan=True)


def _same_prices(estimate: Estimate, auctions: Auctions) -> bool:
    bidders = auctions.counts if auctions.potential is None else auctions.potential
    pays = auctions.bid_place == int(auctions.observed != "winner")
    contested = pays & ((bidders >= 2) & (auctions.counts != 1))[auctions.bid_auction]
    owner = auctions.bid_auction[contested]
    ours = dict(
        zip(auctions.table.index[owner], zip(auctions.bids[contested], bidders[owner], strict=True), strict=True)
    )
    theirs = estimate.auctions().set_index("auction").loc[used_by(estimate), ["price", "bidders_mean"]]
    return ours == dict(zip(theirs.index, map(tuple, theirs.to_numpy()), strict=True))
