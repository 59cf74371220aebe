"""The report's section on policy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesauction.policy.caveats import NOT_CONVERGED
from bayesauction.policy.curves import bidders_curve, reserve_curve
from bayesauction.policy.lots import Posterior
from bayesauction.policy.reading import SellerValue, lots_of, seller_values
from bayesauction.policy.reserves import advise
from bayesauction.policy.thickness import COUNTS, market_thickness
from bayesauction.report.drawing import COLOURS, FAINT, INK, band, finished, legend, money_ticks, new_axes
from bayesauction.report.section import Section
from bayesauction.results.intervals import DEFAULT_MASS, in_percent
from bayesauction.results.results import Results
from bayesauction.results.rounding import percent, rounded, with_interval

_NO_WIDTH = 1e-4
_OUTCOMES = {
    "revenue": "Revenue",
    "cost": "Cost, with the fallback",
    "payoff": "The {who}'s payoff",
    "no_sale": "Chance of no trade",
    "bids": "Bids",
    "bidder_surplus": "Bidders' surplus",
    "welfare": "Welfare",
}
_ENTRY = {
    "entry_cost": "Entry cost",
    "entrants": "Entrants",
    "winner_payoff": "What the winner keeps after that cost",
    "information_rent": "The same, as a share of the price",
    "most_who_all_enter": "Most bidders who would all enter",
    "best_number_for_seller": "Best number to invite, for the {who}",
    "best_number_for_society": "Best number to invite, for society",
    "thickness_cost_to_seller": "What the {who} would gain by it",
    "thickness_cost_to_society": "What society would gain by it",
}


@dataclass(frozen=True, eq=False)
class Policy:
    """The reference auction's tables, as a fit's methods give them, and the sentences on the advised reserve."""

    advice: pd.DataFrame
    by_reserve: pd.DataFrame
    by_bidders: pd.DataFrame
    notes: list[str]
    mass: float = DEFAULT_MASS

    @property
    def procurement(self) -> bool:
        return bool((self.by_reserve["quantity"] == "cost").any())

    @property
    def words(self) -> tuple[str, str]:
        return ("buyer", "ceiling") if self.procurement else ("seller", "reserve")

    @property
    def keeps_the_reserve(self) -> bool:
        return bool(self["optimal_reserve"] == np.nan_to_num(self["current_reserve"]))

    def __getitem__(self, quantity: str) -> float:
        return float(self.advice.set_index("quantity")["estimate"][quantity])

    def __contains__(self, quantity: str) -> bool:
        return bool((self.advice["quantity"] == quantity).any())

    def figure(self, quantity: str) -> str:
        """A figure with its interval, as it reads in a sentence."""
        estimate, lower, upper = self.advice.set_index("quantity")[["estimate", "lower", "upper"]].T[quantity]
        share = quantity.startswith(("no_sale", "information_rent"))
        if quantity in COUNTS:
            return f"{estimate:,.0f}" + (f" ({lower:,.0f} to {upper:,.0f})" if lower < upper else "")
        if upper - lower <= _NO_WIDTH * max(abs(estimate), share):
            return percent(estimate) if share else rounded(estimate)
        return with_interval(estimate, lower, upper, share)


def policy_of(results: Results, seller_value: SellerValue) -> Policy:
    return policy_over([Posterior.of(results)], results.interval, seller_value)


def policy_over(posteriors: Sequence[Posterior], mass: float, seller_value: SellerValue) -> Policy:
    lots = lots_of(posteriors, mass=mass)
    lots.refuse_types()
    values = seller_values(lots, seller_value)
    advice = advise(lots, values)
    table, notes = advice.table, advice.notes[0]
    if all(view.has_entry for view in lots.views):
        entry = market_thickness(lots, values)
        # The advice has said so already.
        on_entry = [note.removeprefix(NOT_CONVERGED).strip() for note in entry["note"]]
        table, notes = pd.concat([table, entry], ignore_index=True), [*notes, *filter(None, on_entry)]
    return Policy(table, reserve_curve(lots, values), bidders_curve(lots, values), notes, lots.mass)


def policy_section(policy: Policy) -> Section:
    tables = [_outcomes_table(policy), *([_entry_table(policy)] if "entry_cost" in policy else [])]
    plots = [plot(policy) for plot in (payoff_by_reserve, no_sale_by_reserve, welfare_by_reserve, payoff_by_bidders)]
    return Section("Policy", [*policy_findings(policy), *filter(None, [" ".join(policy.notes)])], plots, tables)


def _outcomes_table(policy: Policy) -> pd.DataFrame:
    who, reserve = policy.words
    rows = [
        (label.format(who=who), policy.figure(f"{name}_current"), policy.figure(f"{name}_optimal"))
        for name, label in _OUTCOMES.items()
        if f"{name}_current" in policy
    ]
    table = pd.DataFrame(rows, columns=["On average", "Now", f"With the advised {reserve}"])
    mass = in_percent(policy.mass)
    table.attrs["caption"] = f"A typical auction, counting those that end in no trade, with {mass} intervals."
    return table.iloc[:, :2] if policy.keeps_the_reserve else table


def _entry_table(policy: Policy) -> pd.DataFrame:
    rows = [(label.format(who=policy.words[0]), policy.figure(name)) for name, label in _ENTRY.items()]
    table = pd.DataFrame(rows, columns=["Entry", "Estimate"])
    table.attrs["caption"] = f"Whether too many are invited, with the {policy.words[1]} as it is now."
    return table


def policy_findings(policy: Policy) -> list[str]:
    (who, reserve), today, own = policy.words, policy["current_reserve"], rounded(policy["seller_value"])
    premise = f"the work would otherwise cost {own}" if policy.procurement else f"an unsold lot is worth {own}"
    advice = f"the best {reserve} for a typical auction is {policy.figure('optimal_reserve')}"
    unsold = "no award" if policy.procurement else "no sale"
    chance = "over 99%" if policy["chance_of_gain"] > 0.99 else f"{policy['chance_of_gain']:.0%}"
    found = [
        f"If {premise}, {advice}{', that is, none' if policy['optimal_reserve'] == 0 else ''}.",
        f"Against {f'no {reserve}' if np.isnan(today) else f'the present {rounded(today)}'}, it gains the {who} "
        f"{policy.figure('gain')} an auction, and its chance of doing better is {chance}. The chance of "
        f"{unsold} goes from {policy['no_sale_current']:.1%} to {policy['no_sale_optimal']:.1%}.",
        f"Inviting one more bidder is worth {policy.figure('one_more_bidder')} to the {who}.",
    ]
    if policy.keeps_the_reserve:
        found[:2] = [f"{found[0]} No change is advised."]
    if "entry_cost" in policy:
        found.append(
            f"Entering costs a bidder {policy.figure('entry_cost')}. Inviting only "
            f"{policy.figure('best_number_for_seller')} would gain the {who} "
            f"{policy.figure('thickness_cost_to_seller')}; inviting "
            f"{policy.figure('best_number_for_society')} would gain society "
            f"{policy.figure('thickness_cost_to_society')}."
        )
    return found


def payoff_by_reserve(policy: Policy, ax: Axes | None = None) -> Figure:
    who, reserve = policy.words
    ax = _reserve_axes(policy, f"The {who}'s payoff", "Expected gain over not trading", ax)
    _curve(ax, policy.by_reserve, "payoff", "_payoff")
    _mark_reserves(ax, policy)
    return finished(ax, f"What the {who} gains on average at each {reserve}, with a {in_percent(policy.mass)} band.")


def no_sale_by_reserve(policy: Policy, ax: Axes | None = None) -> Figure:
    ax = _reserve_axes(policy, f"The chance of no {'award' if policy.procurement else 'sale'}", "Share of auctions", ax)
    _curve(ax, policy.by_reserve, "no_sale", "_no_sale")
    _mark_reserves(ax, policy)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return finished(ax, f"How often no bid meets the {policy.words[1]}, with a {in_percent(policy.mass)} band.")


def welfare_by_reserve(policy: Policy, ax: Axes | None = None) -> Figure:
    ax = _reserve_axes(policy, "Welfare and bidders' surplus", "Expected gain over not trading", ax)
    _curve(ax, policy.by_reserve, "welfare", "Welfare")
    _curve(ax, policy.by_reserve, "bidder_surplus", "Bidders' surplus", COLOURS[1])
    legend(ax)
    return finished(ax, f"Welfare is the {policy.words[0]}'s payoff plus the bidders' surplus, net of their costs.")


def payoff_by_bidders(policy: Policy, ax: Axes | None = None) -> Figure:
    who, reserve = policy.words
    ax = new_axes("More or fewer bidders", "Bidders invited", "Expected gain over not trading", ax)
    _curve(ax, policy.by_bidders, "welfare", "Welfare")
    _curve(ax, policy.by_bidders, "payoff", f"The {who}'s payoff", COLOURS[1])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(money_ticks())
    legend(ax)
    return finished(ax, f"With the {reserve} as it is now, and every bidder told how many are invited.")


def _reserve_axes(policy: Policy, title: str, y_label: str, ax: Axes | None) -> Axes:
    ax = new_axes(title, policy.words[1].capitalize(), y_label, ax)
    ax.xaxis.set_major_formatter(money_ticks())
    ax.yaxis.set_major_formatter(money_ticks())
    return ax


def _curve(ax: Axes, table: pd.DataFrame, quantity: str, label: str, colour: str = COLOURS[0]) -> None:
    own = table[table["quantity"] == quantity]
    band(ax, own.iloc[:, 0], own["estimate"], own["lower"], own["upper"], label, colour)


def _mark_reserves(ax: Axes, policy: Policy) -> None:
    low, high = ax.get_xlim()
    for quantity, label, colour, style in (
        ("current_reserve", "Now", FAINT, ":"),
        ("optimal_reserve", "Advised", INK, "--"),
    ):
        if low < policy[quantity] < high:
            ax.axvline(policy[quantity], color=colour, linewidth=1, linestyle=style, label=label)
    if ax.get_legend_handles_labels()[1]:
        legend(ax)
