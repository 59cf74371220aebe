"""Plots of what a fit found. Each draws on `ax`, or on a figure of its own, whose label then holds the caption."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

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
from bayesauction.report.reference import bidders_are_counted
from bayesauction.report.replay_plots import has_margins, predicted_bids, winning_margins
from bayesauction.report.type_plots import bid_functions_by_type
from bayesauction.results.intervals import ends_of, in_percent, interval
from bayesauction.results.results import Results
from bayesauction.results.words import words_for

_FEWEST_AUCTIONS_A_POINT = 3


def informative_plots(results: Results) -> list[Figure]:
    """The plots that say something about this kind of fit."""
    spec, recording = results.plan.spec, results.plan.recording
    plots = {
        values: True,
        bid_functions: not spec.second_price and (results.plan.has_equilibrium or not results.plan.type_names),
        markups: recording.count and (recording.closing_price or not spec.second_price),
        bidders: len(results.tables["bidders"]) > 1,
        predicted_bids: True,
        winning_margins: has_margins(results),
    }
    return [plot(results) for plot, informative in plots.items() if informative]


def values(results: Results, ax: Axes | None = None) -> Figure:
    plan, words, edges = results.plan, words_for(results.plan), reference.value_grid(results)
    ax = new_axes(f"Bidders' {words.value}s", f"{words.value.capitalize()} in a typical auction", "Density", ax)
    middles, densities = (edges[1:] + edges[:-1]) / 2, reference.value_densities(results, edges)
    band(ax, middles, label="_density", **interval(densities, "centre", results.interval))
    ax.set(xlim=(middles[0], middles[-1]), ylim=(0, None), yticks=[])
    ax.xaxis.set_major_formatter(money_ticks())
    mass = in_percent(results.interval)
    caption = f"How {words.value}s vary among the bidders of a typical auction, with a {mass} band."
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
    if results.plan.type_names:
        return bid_functions_by_type(results, ax)
    words, found = words_for(results.plan), reference.bid_functions(results)
    ax = new_axes("How bidders bid", f"{words.value.capitalize()} in a typical auction", "Bid", ax)
    for size, bids, colour in zip(found.sizes, found.bids.swapaxes(0, 1), COLOURS, strict=False):
        # Where taking part has a cost, the weakest bidder differs from draw to draw.
        shown = np.isfinite(bids).mean(axis=0) >= 0.5
        if shown.any():
            median, lower, upper = np.nanquantile(bids[:, shown], [0.5, *ends_of(results.interval)], axis=0)
            label = f"{size} {_known_number(results)}" if size else "Equilibrium bid"
            band(ax, found.values[shown], median, lower, upper, label, colour)
    ax.autoscale_view()
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.plot(found.values, found.values, color=FAINT, linewidth=1, linestyle=":", label=f"Bid equal to {words.value}")
    ax.xaxis.set_major_formatter(money_ticks())
    ax.yaxis.set_major_formatter(money_ticks())
    legend(ax, "upper left" if results.plan.auctions.procurement else "lower right")
    caption = f"The bid for each {words.value}, with {in_percent(results.interval)} bands."
    return finished(ax, f"{caption} Its distance from the dotted line is what a winner keeps.")


def markups(results: Results, ax: Axes | None = None) -> Figure:
    plan, words, table = results.plan, words_for(results.plan), results.tables["markups"]
    title = "What winners kept" if plan.recording.closing_price else "Markups and competition"
    ax = new_axes(title, "Bids in the auction", f"Median share of the {words.bid}", ax)
    caption = (
        f"The gap between a {words.bid} and the bidder's {words.value}, with {in_percent(results.interval)} intervals."
    )
    common = table["auctions"] >= _FEWEST_AUCTIONS_A_POINT
    if common.any() and not common.all():
        table = table[common]
        caption += f" Numbers of bids seen in fewer than {_FEWEST_AUCTIONS_A_POINT} auctions are left out."
    series = [("winning", "Winners", "s", COLOURS[1])]
    if plan.auctions.recorded.max() > 1:
        series.append(("all", "All bids" if plan.auctions.observed == "all" else "Top two bids", "o", COLOURS[0]))
    for which, label, marker, colour in series:
        own = table[table["which"] == which]
        ax.vlines(own["bids"], own["lower"], own["upper"], color=colour, alpha=0.45, linewidth=3)
        ax.plot(own["bids"], own["markup"], marker, color=colour, markersize=4.5, label=label)
    ax.set(xlim=(table["bids"].min() - 0.7, table["bids"].max() + 0.7), ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(lambda count, _: f"{count:.0f}" if count > 0 else "unknown" if count == -1 else "")
    ax.yaxis.set_major_formatter(percent_ticks())
    legend(ax)
    return finished(ax, caption)


def bidders(results: Results, ax: Axes | None = None) -> Figure:
    plan, table = results.plan, results.tables["bidders"]
    ax = new_axes("How many bidders", "Number in the auction", "Share of auctions", ax)
    table = table[table["probability"][::-1].cumsum()[::-1] > 0.001]
    given = bidders_are_counted(results)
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
