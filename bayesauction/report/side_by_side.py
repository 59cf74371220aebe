"""A fit beside the classical estimate that makes the same assumption about bidders."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesauction import classical
from bayesauction.classical.result import Estimate
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.inference.price_results import PriceResults
from bayesauction.inference.results import Results
from bayesauction.inference.rounding import percent, rounded, with_interval
from bayesauction.report.section import Section
from bayesauction.report.side_by_side_bids import pair_bids
from bayesauction.report.side_by_side_pairs import METHODS, Pairs, used_by
from bayesauction.report.side_by_side_plot import draw_pairs
from bayesauction.report.side_by_side_prices import pair_prices, pair_regressions
from bayesauction.specs.bidders import Known
from bayesauction.specs.entry import Entry
from bayesauction.specs.latent import Latent

_AUTHORS = {
    "gpv": "Guerre, Perrigne and Vuong",
    "song": "Song",
    "zheng": "Zheng",
    "an_hu_shum": "An, Hu and Shum",
    "rezende": "Rezende",
}
_CHEAP_TO_RESAMPLE = ("gpv", "rezende")
_MOST_BIDS_RESAMPLED = 10_000
_QUANTILES_SHOWN = ("0.1", "0.25", "0.5", "0.75", "0.9")


@dataclass(frozen=True, eq=False, repr=False)
class SideBySide:
    """The same quantities by both methods, in the data's own units.

    Attributes:
        table: `quantity, at, bayesian, bayesian_lower, bayesian_upper, classical, classical_lower, classical_upper`.
            Intervals are of 90%, and a cell is empty where a method does not yield it.
        notes: What was compared, and why the two may differ.
        estimate: The classical estimate, with all its own tables.
    """

    table: pd.DataFrame
    notes: tuple[str, ...]
    estimate: Estimate
    _authors: str
    _markups: pd.DataFrame | None

    def plot(self) -> Figure:
        """A panel for each curve in the table, and one for the markup of each bid."""
        return draw_pairs(self.table, self._markups, self._authors)

    def __repr__(self) -> str:
        table = self.table.to_string(index=False, na_rep="", float_format="{:.5g}".format)
        return "\n".join([f"The fit beside the estimator of {self._authors}", table, *self.notes])


def section_of(comparison: SideBySide) -> Section:
    """The comparison as a part of the report's page."""
    title = f"Beside the estimator of {comparison._authors}"
    return Section(title, comparison.notes, [comparison.plot()], [_for_reading(comparison.table)])


def _for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """A few quantiles, and each figure with its interval in one cell."""
    shown = table[~table["quantity"].str.endswith("quantile") | table["at"].isin(_QUANTILES_SHOWN)]
    shares = shown["quantity"].str.startswith(("median markup", "chance"))
    columns: dict[str, Any] = {"Figure": shown["quantity"].str.capitalize() + ", " + shown["at"]}
    for method in METHODS:
        figures = shown[[method, f"{method}_lower", f"{method}_upper"]].to_numpy(float)
        columns[method.capitalize()] = list(map(_cell, *figures.T, shares))
    return pd.DataFrame(columns)


def _cell(centre: float, lower: float, upper: float, share: bool) -> str:
    if np.isfinite([centre, lower, upper]).all():
        return with_interval(centre, lower, upper, share)
    return "" if np.isnan(centre) else percent(centre) if share else rounded(centre)


def set_side_by_side(results: Results | PriceResults, estimate: Estimate | None, briefly: bool = False) -> SideBySide:
    """With `briefly`, the estimator is resampled only where that takes a moment."""
    run = _matching_estimator(results)
    name, auctions = run.func.__name__, run.args[0]
    pairs = Pairs()
    if estimate is None:
        cheap = name in _CHEAP_TO_RESAMPLE and len(auctions.bids) <= _MOST_BIDS_RESAMPLED
        estimate = _estimated(partial(run, bootstrap=100 * cheap, workers=1) if briefly else run, name)
        if briefly and not cheap:
            pairs.notes.append("The classical figures are not resampled here; side_by_side gives their intervals.")
    else:
        _require_matching(estimate, name, auctions)
        options = ", ".join(f"{key}={value!r}" for key, value in run.keywords.items() if value)
        pairs.notes.append(
            "The estimate was passed in, and compares like with like only if it was run with "
            f"{options or 'no covariates and no scale'}."
        )
    if isinstance(results, PriceResults):
        pair_regressions(pairs, results, estimate)
    elif results.plan.spec.second_price:
        pair_prices(pairs, results, estimate)
    else:
        pair_bids(pairs, results, estimate)
    if not results.convergence.converged:
        pairs.notes.append("The fit has not converged: see its checks.")
    warnings = [f"The classical estimate warns: {warning}" for warning in estimate.warnings]
    return SideBySide(pairs.table(), (*pairs.notes, *warnings), estimate, _AUTHORS[name], pairs.markups)


def _matching_estimator(results: Results | PriceResults) -> "partial[Estimate]":
    if isinstance(results, PriceResults):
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
        )
    spec, auctions = results.plan.spec, results.auctions
    bidders = spec.bidders
    options: dict[str, Any] = {"covariates": spec.values.formula or "", "scale": spec.values.scale}
    if spec.second_price:
        prices = results.plan.auctions
        numbers = bidders.sizes(prices) if isinstance(bidders, Known) else prices.counts
        options["format"] = spec.format
        return partial(classical.rezende, _counted_as(prices, numbers), **options)
    if isinstance(bidders, Known):
        return partial(classical.gpv, auctions, **options)
    if isinstance(bidders, Latent):
        return partial(classical.an_hu_shum, auctions, **options, entry=bidders.staying_out == "cost")
    if isinstance(bidders, Entry):
        return partial(classical.zheng, auctions, **options, bidder_covariates=bidders.formula or "", preliminary=False)
    return partial(classical.song, auctions, **options)


def _counted_as(auctions: Auctions, bidders: np.ndarray) -> Auctions:
    """Rezende's estimator takes any potential bidders for the bidders, so leave it only those that the fit took."""
    potential = np.nan if (bidders == auctions.counts).all() else bidders
    return replace(auctions, table=auctions.table.assign(potential=potential))


def _estimated(run: Callable[[], Estimate], name: str) -> Estimate:
    try:
        return run()
    except InputError as refusal:
        raise InputError(
            f"side_by_side: the classical match for this fit is ba.classical.{name}, and it cannot use these data.\n"
            f"{refusal}\nIf one of its options mends that, run it yourself and pass the result as `estimate`."
        ) from None


def _require_matching(estimate: Estimate, name: str, auctions: Auctions) -> None:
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
