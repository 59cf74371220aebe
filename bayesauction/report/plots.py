"""Plots of what a fit found. Each draws on `ax`, or on a figure of its own, whose label then holds the caption."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesauction.checks.replicates import Replicates, posterior_replicates
from bayesauction.data.wording import quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray
from bayesauction.policy import counterfactual
from bayesauction.policy.lots import Posterior, lots_of
from bayesauction.report import reference
from bayesauction.report.drawing import (
    COLOURS,
    FAINT,
    INK,
    band,
    finished,
    legend,
    money_ticks,
    new_axes,
    percent_ticks,
)
from bayesauction.results.intervals import ends_of, in_percent, interval
from bayesauction.results.results import Results
from bayesauction.results.words import words_for

_FEWEST_AUCTIONS_A_POINT, _FEWEST_MARGINS = 3, 5
_WIDEST_PREFERENCE, _PREFERENCES = 0.2, 9


def informative_plots(results: Results) -> list[Figure]:
    """The plots that say something about this kind of fit. The first is the one for the first page."""
    plan, sized = results.plan, "markups_by_size" in results.tables
    counted = plan.recording.count and "margins" in results.tables
    plots = [
        (markups_by_size, sized and reference.spread_is_free(plan)),
        (markups, counted and results.tables["markups"]["bids"].nunique() > 1),
        (values, True),
        (bid_functions, not plan.spec.second_price),
        (markups_by_size, sized and not reference.spread_is_free(plan)),
        (bidders, len(results.tables["bidders"]) > 1),
    ]
    return [plot(results) for plot, informative in plots if informative]


def predictive_plots(results: Results) -> list[Figure]:
    return [predicted_bids(results), *([winning_margins(results)] if _has_margins(results) else [])]


def values(results: Results, ax: Axes | None = None) -> Figure:
    plan, words, edges = results.plan, words_for(results.plan), reference.value_grid(results)
    ax = new_axes(f"Bidders' {words.value}s", f"{words.value.capitalize()} in a typical auction", "Density", ax)
    middles, densities = (edges[1:] + edges[:-1]) / 2, reference.value_densities(results, edges)
    median, lower, upper = interval(densities, "median", results.interval).values()
    band(ax, middles, median, lower, upper, "_density")
    ax.set(xlim=(middles[0], middles[-1]), ylim=(0, None), yticks=[])
    ax.xaxis.set_major_formatter(money_ticks())
    level = in_percent(results.interval)
    caption = f"How {words.value}s vary among the bidders of a typical auction, with a {level} band."
    if plan.reference.reserve is not None and middles[0] < (reserve := plan.reference.reserve[0]) < middles[-1]:
        ax.axvline(reserve, color=INK, linewidth=1, linestyle="--", label=f"Typical {words.reserve}")
    edge, end = reference.last_seen_value(results), middles[-1 if plan.auctions.procurement else 0]
    if edge is not None and (edge < end if plan.auctions.procurement else edge > end):
        ax.axvspan(edge, end, facecolor="none", edgecolor="#c3c8cf", hatch="///", linewidth=0, label="Extrapolated")
        caption += " Bidders in the hatched part make no bid, so the curve there is extrapolated."
    if ax.get_legend_handles_labels()[1]:
        legend(ax)
    return finished(ax, caption)


def bid_functions(results: Results, ax: Axes | None = None) -> Figure:
    plan, words, grid = results.plan, words_for(results.plan), reference.value_grid(results)
    ax = new_axes("How bidders bid", f"{words.value.capitalize()} in a typical auction", "Bid", ax)
    for ((kind, size), bids), colour in zip(reference.bid_functions(results, grid).items(), COLOURS, strict=False):
        # Where taking part has a cost, the weakest bidder differs from draw to draw.
        if (shown := np.isfinite(bids).mean(axis=0) >= 0.5).any():
            median, lower, upper = np.nanquantile(bids[:, shown], [0.5, *ends_of(results.interval)], axis=0)
            label = f"{size} {_known_number(results)}" if size else "Equilibrium bid"
            label = f"Type {quoted(plan.type_names[kind])}" if plan.type_names else label
            band(ax, grid[shown], median, lower, upper, label, colour)
    ax.autoscale_view()
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.plot(grid, grid, color=FAINT, linewidth=1, linestyle=":", label=f"Bid equal to {words.value}")
    ax.xaxis.set_major_formatter(money_ticks())
    ax.yaxis.set_major_formatter(money_ticks())
    legend(ax, "upper left" if plan.auctions.procurement else "lower right")
    caption = f"The bid for each {words.value}, with {in_percent(results.interval)} bands."
    if (composition := reference.usual_composition(plan)) is not None:
        among = (f"{n} of the type {quoted(name)}" for n, name in zip(composition, plan.type_names, strict=True))
        caption += f" The bidders are {' and '.join(among)}."
    elif plan.type_names and plan.has_equilibrium:
        caption += " All face the same rivals, so only a preference sets the types' curves apart."
    return finished(ax, f"{caption} A curve's distance from the dotted line is what a winner keeps.")


def markups(results: Results, ax: Axes | None = None) -> Figure:
    table, more = results.tables["markups"], ""
    common = table["auctions"] >= _FEWEST_AUCTIONS_A_POINT
    if common.any() and not common.all():
        table, more = table[common], f"Numbers seen in fewer than {_FEWEST_AUCTIONS_A_POINT} auctions are left out."
    ax = _markups(results, table.assign(x=table["bids"]), "and competition", "Bids in the auction", ax)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(lambda count, _: f"{count:.0f}" if count > 0 else "unknown" if count == -1 else "")
    return finished(ax, _markups_caption(results, more))


def markups_by_size(results: Results, ax: Axes | None = None) -> Figure:
    if "markups_by_size" not in results.tables:
        raise InputError(
            "plots.markups_by_size needs markups, in 20 auctions or more that differ in size.\n"
            "Fit with a scale, or see fit.markups(by=...)."
        )
    plan, table, lot = results.plan, results.tables["markups_by_size"], words_for(results.plan).lot
    places, short = table["least"].rank(method="dense"), money_ticks(2)
    label = f"Quarters of the {lot}s, by {plan.spec.values.scale or 'mean bid'}"
    ax = _markups(results, table.assign(x=places), f"by size of {lot}", label, ax)
    ticks = {
        x: f"{short(low)} to\n{short(high)}" for x, low, high in zip(places, table["least"], table["most"], strict=True)
    }
    ax.set_xticks(list(ticks), list(ticks.values()))
    fixed = "This model gives all sizes the same spread in proportion, so it may hide a difference between them."
    return finished(ax, _markups_caption(results, "" if reference.spread_is_free(plan) else fixed))


def _markups(results: Results, table: pd.DataFrame, title: str, x_label: str, ax: Axes | None) -> Axes:
    """The rows of a table of markups, at their `x`."""
    plan = results.plan
    title = f"{'Margins' if plan.recording.closing_price else 'Markups'} {title}"
    ax = new_axes(title, x_label, f"Median share of the {words_for(plan).bid}", ax)
    series = [("winning", "Winners", "s", COLOURS[1])]
    if plan.auctions.recorded.max() > 1:
        series.append(("all", "All bids" if plan.auctions.observed == "all" else "Top two bids", "o", COLOURS[0]))
    for (which, label, marker, colour), nudge in zip(series, (0.08 * (len(series) - 1), -0.08), strict=False):
        rows = table[table["which"] == which]
        ax.vlines(rows["x"] + nudge, rows["lower"], rows["upper"], color=colour, alpha=0.45, linewidth=3)
        ax.plot(rows["x"] + nudge, rows["markup"], marker, color=colour, markersize=5, label=label)
    ax.set(xlim=(table["x"].min() - 0.6, table["x"].max() + 0.6), ylim=(0, None))
    ax.yaxis.set_major_formatter(percent_ticks())
    legend(ax)
    return ax


def _markups_caption(results: Results, more: str) -> str:
    words, level = words_for(results.plan), in_percent(results.interval)
    return f"The gap between a {words.bid} and the bidder's {words.value}, with {level} intervals. {more}".strip()


def bidders(results: Results, ax: Axes | None = None) -> Figure:
    plan, table = results.plan, results.tables["bidders"]
    ax = new_axes("How many bidders", "Number in the auction", "Share of auctions", ax)
    table = table[table["probability"][::-1].cumsum()[::-1] > 0.001]
    given = reference.bidders_are_counted(results)
    label = _known_number(results).capitalize() if given else "Bidders"
    ax.bar(table["n"], table["probability"], color=COLOURS[0], alpha=0.35, linewidth=0, label=label)
    caption = f"The number of {label.lower()}, as read from the file."
    if not given:
        ax.vlines(table["n"], table["lower"], table["upper"], color=COLOURS[0], linewidth=1.5)
        caption = (
            f"The number of bidders, those who made no bid included, with {in_percent(results.interval)} intervals."
        )
    if plan.recording.count and not plan.recording.given_count:
        caption += " Dots show the number of bids."
        numbers, auctions = np.unique(plan.auctions.counts, return_counts=True)
        ax.plot(numbers, auctions / auctions.sum(), "o", color=COLOURS[1], markersize=4.5, label="Bids in the file")
        legend(ax)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(percent_ticks())
    return finished(ax, caption)


def _known_number(results: Results) -> str:
    plan = results.plan
    return "bidders" if plan.recording.given_count or plan.spec.bidders.number_is_hidden else "potential bidders"


def price_by_preference(results: Results, ax: Axes | None = None, bidder_type: str | None = None) -> Figure:
    """By default for the type with the largest preference or, if there is none, the weakest."""
    plan, lots = results.plan, lots_of([Posterior.of(results)], results.plan.auctions, results.interval)
    given, medians = plan.auctions.preference, results.table("types").set_index("type")["median_value"]
    weakest = str(medians.idxmax() if plan.auctions.procurement else medians.idxmin())
    name = max(given, key=given.__getitem__, default=weakest)
    name = name if bidder_type is None else plan.type_names[lots.position_of(bidder_type, "bidder_type")]
    today = given.get(name, 0.0)
    shares = np.union1d(np.linspace(0, max(_WIDEST_PREFERENCE, 1.5 * today), _PREFERENCES).round(6), today)
    curve = counterfactual.price_by_preference(lots, name, shares)
    ax = new_axes("Price and the preference", f"Preference for the type {quoted(name)}", "Change in the mean price", ax)
    band(ax, curve["share"], curve["estimate"], curve["lower"], curve["upper"], "_price")
    ax.axhline(0, color=FAINT, linewidth=0.6)
    ax.axvline(today, color=FAINT, linewidth=1, linestyle=":", label="Now")
    ax.xaxis.set_major_formatter(percent_ticks())
    ax.yaxis.set_major_formatter(percent_ticks())
    legend(ax)
    entry = "Entry responds" if plan.spec.bidders.has_entry else "The same bidders come"
    band_holds = f"with a {in_percent(results.interval)} band"
    return finished(ax, f"The price paid, over the file's auctions, {band_holds}. {entry} at each share.")


def predicted_bids(results: Results, ax: Axes | None = None) -> Figure:
    bid, simulated = words_for(results.plan).bid, _replicates(results)
    label = f"{bid.capitalize()}, rescaled to a typical auction" if simulated.shifts.any() else bid.capitalize()
    ax = new_axes(f"Observed and predicted {bid}s", label, f"Share of {bid}s", ax)
    left_out = _compare(ax, np.exp(simulated.rescaled), results.interval)
    ax.xaxis.set_major_formatter(money_ticks())
    which = "the file" if simulated.plan is results.plan else f"a random {len(simulated.plan.auctions):,} auctions"
    level = in_percent(results.interval)
    left_out += " Favoured bids are shown as the scores that they count for." * bool(results.plan.auctions.preference)
    return finished(
        ax, f"The {bid}s of {which}, beside a band that holds {level} of the files that the model simulates.{left_out}"
    )


def _has_margins(results: Results) -> bool:
    return bool((_replicates(results).plan.auctions.recorded > 1).sum() >= _FEWEST_MARGINS)


def winning_margins(results: Results, ax: Axes | None = None) -> Figure:
    if not _has_margins(results):
        raise InputError(
            f"plots.winning_margins needs two bids from each of {_FEWEST_MARGINS} auctions, and this fit has fewer.\n"
            "Use plots.predicted_bids to compare the file with the model."
        )
    ax = new_axes("Observed and predicted margins", "Gap between the best two bids", "Share of auctions", ax)
    left_out = _compare(ax, np.expm1(_replicates(results).margins), results.interval)
    ax.xaxis.set_major_formatter(percent_ticks())
    return finished(ax, f"How narrowly auctions were won. Markups rest on getting this right.{left_out}")


def _replicates(results: Results) -> Replicates:
    return posterior_replicates(results.plan, results.groups["posterior"], results.sampling.seed)


def _compare(ax: Axes, amounts: FloatArray, level: float) -> str:
    """Draw the file's histogram under the band of the replicates, and say in a sentence how much of it lies outside."""
    files = [file[np.isfinite(file)] for file in amounts]
    edges = _bins(files[0])
    shares = np.array([np.histogram(file, edges)[0] / max(len(file), 1) for file in files])
    ax.stairs(shares[0], edges, fill=True, color="#e6cdb8", linewidth=0, label="Observed")
    mean, lower, upper = interval(shares[1:], "mean", level, mean=True).values()
    band(ax, (edges[1:] + edges[:-1]) / 2, mean, lower, upper, "Predicted")
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, None))
    ax.yaxis.set_major_formatter(percent_ticks())
    legend(ax)
    outside = 1 - shares[0].sum()
    return f" The most extreme {outside:.0%} lie outside the plot." if outside > 0.005 else ""


def _bins(amounts: FloatArray) -> FloatArray:
    least, low, high, most = np.quantile(amounts, [0, 0.1, 0.9, 1])
    reach = high - low or most - least
    start, end = max(least, low - reach), min(most, high + reach)
    return np.linspace(start, max(end * (1 + 1e-9), start + 0.01 * (reach == 0)), min(int(len(amounts) ** 0.5) + 3, 36))
