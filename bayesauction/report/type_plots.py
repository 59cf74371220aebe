"""Plots of unlike bidders."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesauction.data.wording import quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import IntArray
from bayesauction.policy import counterfactual
from bayesauction.policy.lots import Posterior
from bayesauction.policy.reading import lots_of
from bayesauction.report.drawing import COLOURS, FAINT, band, finished, legend, money_ticks, new_axes, percent_ticks
from bayesauction.report.reference import value_grid
from bayesauction.results.intervals import ends_of, in_percent
from bayesauction.results.results import Results
from bayesauction.results.words import words_for
from bayesauction.specs.plan import Plan
from bayesauction.theory.games.game import solve_game

_DRAWS = 100
_WIDEST_PREFERENCE = 0.2
_PREFERENCES = 9


def bid_functions_by_type(results: Results, ax: Axes | None = None) -> Figure:
    plan, words, values = _typed(results, "bid_functions_by_type"), words_for(results.plan), value_grid(results)
    field, sign, bids = _telling_field(plan), -1 if plan.auctions.procurement else 1, []
    setting = plan.reference if field is None else replace(plan.reference, fields=field[None])
    for draw in results.draws(_DRAWS):
        market = plan.market(draw, setting)
        game = solve_game(market, market.location + np.zeros(1), market.belief.size, "coarse")
        bids.append([np.interp(sign * values, sign * own.values[0], own.bids[0], np.nan, np.nan) for own in game.types])
    ax = new_axes("How each type bids", f"{words.value.capitalize()} in a typical auction", "Bid", ax)
    for name, own, colour in zip(plan.type_names, np.swapaxes(bids, 0, 1), COLOURS, strict=False):
        if (shown := np.isfinite(own).mean(axis=0) >= 0.5).any():
            median, lower, upper = np.nanquantile(own[:, shown], [0.5, *ends_of(results.interval)], axis=0)
            band(ax, values[shown], median, lower, upper, f"Type {quoted(name)}", colour)
    ax.autoscale_view()
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.plot(values, values, color=FAINT, linewidth=1, linestyle=":", label=f"Bid equal to {words.value}")
    ax.xaxis.set_major_formatter(money_ticks())
    ax.yaxis.set_major_formatter(money_ticks())
    legend(ax, "upper left" if plan.auctions.procurement else "lower right")
    caption = f"The bid for each {words.value}, with {in_percent(results.interval)} bands"
    if field is not None:
        among = " and ".join(
            f"{count} of the type {quoted(name)}" for count, name in zip(field, plan.type_names, strict=True)
        )
        return finished(ax, f"{caption}, where the bidders are {among}.")
    return finished(ax, f"{caption}. All face the same rivals, so only a preference sets the types' curves apart.")


def price_by_preference(results: Results, ax: Axes | None = None, bidder_type: str | None = None) -> Figure:
    plan = _typed(results, "price_by_preference")
    lots = lots_of([Posterior.of(results)], plan.auctions, results.interval)
    name = plan.type_names[_favoured(results) if bidder_type is None else lots.position_of(bidder_type, "bidder_type")]
    today = plan.auctions.preference.get(name, 0.0)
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
    return finished(
        ax,
        f"The price paid, over the file's auctions, with a {in_percent(results.interval)} band. {entry} at each share.",
    )


def _typed(results: Results, plot: str) -> Plan:
    if not results.plan.type_names:
        raise InputError(f"plots.{plot} needs types of bidder. Read the file with bidder_type=, and fit it again.")
    return results.plan


def _favoured(results: Results) -> int:
    """The type with the largest preference or, if there is none, the weakest."""
    design = results.plan.types
    assert design is not None
    if design.preference.any():
        return int(design.preference.argmax())
    medians = results.table("types")["median_value"].to_numpy()
    return int(medians.argmax() if results.plan.auctions.procurement else medians.argmin())


def _telling_field(plan: Plan) -> IntArray | None:
    """A usual number of each type, and at least one; None if bidders do not see it."""
    if plan.types is None or not plan.types.seen or plan.reference.sizes is None:
        return None
    return np.maximum(np.round(plan.types.typical_shares * plan.reference.sizes[0]), 1).astype(np.int64)
