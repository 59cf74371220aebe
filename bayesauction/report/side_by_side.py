"""A fit beside the classical estimate that makes the same assumption about bidders."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from bayesauction.classical.bootstrap import fewest_replications
from bayesauction.classical.result import Estimate
from bayesauction.comparison.side_by_side.bids import pair_bids
from bayesauction.comparison.side_by_side.matching import estimated, matching_estimator, require_matching
from bayesauction.comparison.side_by_side.pairs import METHODS, Pairs
from bayesauction.comparison.side_by_side.prices import pair_prices, pair_regressions
from bayesauction.errors import InputError
from bayesauction.price_regression.plan import PricePlan
from bayesauction.report.drawing import COLOURS, FAINT, HEIGHT, WIDTH, band, legend, money_ticks, new_axes
from bayesauction.report.section import Section
from bayesauction.results.intervals import in_percent
from bayesauction.results.results import ResultsOf
from bayesauction.results.rounding import percent, rounded, with_interval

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
_MOST_DOTS = 1500
# For each quantity that is a curve: the title and the two axes' labels.
_CURVES = {
    "value quantile": ("Values", "Quantile", "Value"),
    "cost quantile": ("Costs", "Quantile", "Cost"),
    "expected price with n bidders": ("Expected price", "Bidders", "Price"),
    "chance of n bidders": ("Number of bidders", "Bidders", "Probability"),
}


@dataclass(frozen=True, eq=False, repr=False)
class SideBySide:
    """The same quantities by both methods, in the data's own units.

    Attributes:
        table: `quantity, at, bayesian, bayesian_lower, bayesian_upper, classical, classical_lower, classical_upper`.
            Both methods' intervals have the level `estimate.interval`. A cell that a method does not yield is empty.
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
        return _draw_pairs(self.table, self._markups, self._authors, self.estimate.interval)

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
    columns: dict[str, object] = {"Figure": shown["quantity"].str.capitalize() + ", " + shown["at"]}
    for method in METHODS:
        figures = shown[[method, f"{method}_lower", f"{method}_upper"]].to_numpy(float)
        columns[method.capitalize()] = list(map(_cell, *figures.T, shares))
    return pd.DataFrame(columns)


def _cell(centre: float, lower: float, upper: float, share: bool) -> str:
    if np.isfinite([centre, lower, upper]).all():
        return with_interval(centre, lower, upper, share)
    return "" if np.isnan(centre) else percent(centre) if share else rounded(centre)


def set_side_by_side(results: ResultsOf[Any], estimate: Estimate | None, briefly: bool = False) -> SideBySide:
    """With `briefly`, the estimator is resampled only where that takes a moment."""
    if not isinstance(results.plan, PricePlan) and results.plan.types is not None:
        raise InputError(
            "side_by_side: the classical estimators take bidders to be alike, and this fit does not.\n"
            "Fit the file without --bidder-type and --bidder-trait to compare the methods."
        )
    run = matching_estimator(results)
    name, auctions = run.func.__name__, run.args[0]
    pairs = Pairs()
    if estimate is None:
        cheap = name in _CHEAP_TO_RESAMPLE and len(auctions.bids) <= _MOST_BIDS_RESAMPLED
        brief = {"bootstrap": max(100, fewest_replications(results.interval)) * cheap, "workers": 1} if briefly else {}
        estimate = estimated(partial(run, interval=results.interval, **brief), name)
        if briefly and not cheap:
            pairs.notes.append("The classical figures are not resampled here; side_by_side gives their intervals.")
    else:
        require_matching(estimate, name, auctions, results.interval)
        options = ", ".join(f"{key}={value!r}" for key, value in run.keywords.items() if value)
        pairs.notes.append(
            "The estimate was passed in, and compares like with like only if it was run with "
            f"{options or 'no covariates and no scale'}."
        )
    if isinstance(results.plan, PricePlan):
        pair_regressions(pairs, results, estimate)
    elif results.plan.spec.second_price:
        pair_prices(pairs, results, estimate)
    else:
        pair_bids(pairs, results, estimate)
    if not results.convergence.converged:
        pairs.notes.append("The fit has not converged: see its checks.")
    warnings = [f"The classical estimate warns: {warning}" for warning in estimate.warnings]
    return SideBySide(pairs.table(), (*pairs.notes, *warnings), estimate, _AUTHORS[name], pairs.markups)


def _draw_pairs(table: pd.DataFrame, markups: pd.DataFrame | None, authors: str, level: float) -> Figure:
    curves = [quantity for quantity in table["quantity"].unique() if quantity in _CURVES]
    scattered = markups is not None and len(markups) > 0
    count = len(curves) + scattered
    figure = Figure((WIDTH * count, HEIGHT), layout="constrained")
    figure.set_label(f"The fit beside the estimator of {authors}. Bands and bars are {in_percent(level)} intervals.")
    panels = figure.subplots(1, count, squeeze=False)[0]
    for ax in panels:
        ax.spines[["top", "right"]].set_visible(False)
    for ax, quantity in zip(panels, curves, strict=False):
        _draw_curve(new_axes(*_CURVES[quantity], ax), table[table["quantity"] == quantity], authors)
    if markups is not None and scattered:
        _draw_markups(new_axes("Markup of each bid", "Bayesian", authors, panels[-1]), markups)
    return figure


def _draw_curve(ax: Axes, rows: pd.DataFrame, authors: str) -> None:
    at = rows["at"].astype(float)
    band(ax, at, rows["bayesian"], rows["bayesian_lower"], rows["bayesian_upper"], "Bayesian")
    ax.vlines(at, rows["classical_lower"], rows["classical_upper"], color=COLOURS[1], linewidth=1)
    ax.plot(at, rows["classical"], "o", color=COLOURS[1], markersize=3.5, label=authors)
    ax.yaxis.set_major_formatter(money_ticks())
    if ax.get_xlabel() == "Bidders":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax)


def _draw_markups(ax: Axes, markups: pd.DataFrame) -> None:
    """On log scales, as a winner's markup can be a hundred times a loser's. The line is where the methods agree."""
    shown = markups[(markups > 1e-4).all(axis=1)]
    shown = shown.iloc[:: max(-(-len(shown) // _MOST_DOTS), 1)]
    ax.plot(shown["bayesian"], shown["classical"], ".", color=COLOURS[0], markersize=3, alpha=0.4)
    if shown.empty:
        return
    ends = np.quantile(shown, [0.002, 0.998]) * [0.8, 1.25]
    ax.plot(ends, ends, color=FAINT, linewidth=1)
    ax.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ends[1] < 300 * ends[0] else (1,)))
        axis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        axis.set_minor_formatter("")
