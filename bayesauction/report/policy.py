"""Policy in sentences, tables and plots. In procurement they speak of the buyer, costs and the ceiling."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import counted, quoted
from bayesauction.policy.counterfactual import NO_PREFERENCE, effects
from bayesauction.policy.lots import Posterior, SellerValue, lots_of, seller_values
from bayesauction.policy.reserves import advise, bidders_curve, reserve_curve
from bayesauction.policy.thickness import COUNTS, market_thickness, notes_on_entry
from bayesauction.report.drawing import COLOURS, FAINT, INK, band, finished, legend, money_ticks, new_axes
from bayesauction.report.page import Finding
from bayesauction.report.section import Section
from bayesauction.results.intervals import DEFAULT_LEVEL, in_percent
from bayesauction.results.rounding import money, percent, rounded, with_interval

_NO_WIDTH = 1e-4
_NEARLY_ONE = 0.95
_VISIBLE_SHARE = 0.02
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
    level: float = DEFAULT_LEVEL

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


def policy_over(posteriors: Sequence[Posterior], level: float, seller_value: SellerValue) -> Policy:
    lots = lots_of(posteriors, level=level)
    values = seller_values(lots, seller_value)
    advice = advise(lots, values)
    table, notes = advice.table, advice.notes[0]
    if all(view.has_entry for view in lots.views):
        entry = market_thickness(lots, values)
        table, notes = pd.concat([table, entry], ignore_index=True), list(dict.fromkeys(notes + notes_on_entry(lots)))
    return Policy(table, reserve_curve(lots, values), bidders_curve(lots, values), notes, lots.level)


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
    level = in_percent(policy.level)
    table.attrs["caption"] = f"A typical auction, counting those that end in no trade, with {level} intervals."
    return table.iloc[:, :2] if policy.keeps_the_reserve else table


def _entry_table(policy: Policy) -> pd.DataFrame:
    rows = [(label.format(who=policy.words[0]), policy.figure(name)) for name, label in _ENTRY.items()]
    table = pd.DataFrame(rows, columns=["Entry", "Estimate"])
    table.attrs["caption"] = f"Whether too many are invited, with the {policy.words[1]} as it is now."
    return table


def policy_findings(policy: Policy) -> list[str]:
    (who, reserve), today, seller_value = policy.words, policy["current_reserve"], rounded(policy["seller_value"])
    premise = (
        f"the work would otherwise cost {seller_value}"
        if policy.procurement
        else f"an unsold lot is worth {seller_value}"
    )
    advice = f"the best {reserve} for a typical auction is {policy.figure('optimal_reserve')}"
    unsold = "no award" if policy.procurement else "no sale"
    chance = "over 99%" if policy["chance_of_gain"] > 0.99 else f"{policy['chance_of_gain']:.0%}"
    found = [
        f"If {premise}, {advice}{', that is, none' if policy['optimal_reserve'] == 0 else ''}.",
        f"Against {f'no {reserve}' if np.isnan(today) else f'the present {rounded(today)}'}, it gains the {who} "
        f"{policy.figure('gain')} an auction, and its chance of doing better is {chance}. The chance of "
        f"{unsold} goes from {policy['no_sale_current']:.1%} to {policy['no_sale_optimal']:.1%}.",
        f"In such an auction, inviting one more bidder is worth {policy.figure('one_more_bidder')} to the {who}."
        + "".join(
            f" One of the type {quoted(name)} is worth {policy.figure(quantity)}."
            for name, quantity in _by_type("one_more_bidder", policy.advice["quantity"]).items()
        ),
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


def reserve_finding(policy: Policy) -> Finding:
    """The advised reserve, for a report's first page."""
    figure = money(policy["optimal_reserve"]) if policy["optimal_reserve"] else "None"
    return Finding(
        figure,
        " ".join(policy_findings(policy)[: 1 if policy.keeps_the_reserve else 2]),
        label=f"advised {policy.words[1]}",
    )


def money_findings(posteriors: Sequence[Posterior], level: float) -> list[Finding]:
    """What one more bidder and the end of any preference would be worth in the fitted auctions."""
    auctions = posteriors[0].plan.auctions
    return effect_findings(effects(lots_of(posteriors, auctions, level)), auctions)


def effect_findings(table: pd.DataFrame, auctions: Auctions) -> list[Finding]:
    """From the table of `effects`, the most telling first: the commonest type's further bidder, then the preference."""
    prices, sign, found = table[table["quantity"] == "price"].set_index("change"), 1 - 2 * auctions.procurement, {}
    who, gains = ("buyer", "save") if auctions.procurement else ("seller", "earn")
    types = {label: f" of the type {quoted(name)}" for name, label in _by_type("add", prices.index).items()}
    for label, row in prices.iterrows():
        if label == NO_PREFERENCE:
            change = "Ending the preference"
            aside = " The range runs from fixed entry to free entry." * table.attrs["entry_is_open"]
        else:
            change, bids = f"Inviting one more bidder{types.get(label, '')} to each auction", table.attrs["bids"][label]
            aside = f" It would add {bids:.1f} bids on average." * (bids < _NEARLY_ONE)
        direction = -1 if row["estimate"] < 0 else 1
        amounts = direction * row[["estimate", "lower", "upper", "total", "total_lower", "total_upper"]].astype(float)
        each, total = (_in_money(*three) for three in amounts.to_numpy().reshape(2, 3))
        unsold = not np.isclose(row["total"], row["estimate"] * table.attrs["auctions"], rtol=_VISIBLE_SHARE, atol=0)
        effect = (
            f"{gains if direction == sign else 'cost'} the {who} {each} an auction, or "
            f"{percent(amounts['estimate'] / row['current'])} of the price: {total} over the "
            f"{counted(table.attrs['auctions'], 'auction')}{', allowing for those that draw no bid' * unsold}"
        )
        text = f"{change} would {effect if amounts.any() else 'not change the price'}.{aside}"
        found[label] = Finding(
            money(amounts["estimate"]),
            text,
            label="ending the preference" if label == NO_PREFERENCE else "one more bidder",
        )
    commonest = prices.index[np.bincount(auctions.bid_type).argmax() if types else 0]
    return [found[label] for label in sorted(found, key=lambda label: (label != commonest, label != NO_PREFERENCE))]


def counterfactual_findings(table: pd.DataFrame, procurement: bool) -> list[str]:
    """From a table that `counterfactual` gave."""
    rows, ends = table.set_index("quantity"), ["estimate", "lower", "upper"]

    def in_points(quantity: str) -> str:
        points = "{:+z.1f} points ({:+z.1f} to {:+z.1f})".format(*100 * rows.loc[quantity, ends])
        return f"{percent(rows['current'][quantity])}, which would change by {points}"

    price, welfare = (_in_money(*rows.loc[quantity, ends]) for quantity in ("price", "welfare"))
    share = "{:+z.2%} ({:+z.2%} to {:+z.2%})".format(*rows.loc["price", ends] / rows["current"]["price"])
    total = _in_money(*rows.loc["price", ["total", "total_lower", "total_upper"]])
    wins = [
        f"The type {quoted(name)} wins {in_points(row)}." for name, row in _by_type("win_share", rows.index).items()
    ]
    best = "lowest cost" if procurement else "highest value"
    return [
        f"If {table.attrs['change']}, the mean price of {money(rows['current']['price'])} would change by {price}, "
        f"or {share}: {total} over the {counted(table.attrs['auctions'], 'auction')}. Welfare would change by "
        f"{welfare} an auction.",
        " ".join([f"The share of auctions not won by the {best} is {in_points('inefficient')}.", *wins]),
    ]


def best_bid_findings(table: pd.DataFrame, procurement: bool) -> list[str]:
    """From a table that `best_bid` gave for the reference auction."""
    found = []
    for row in table.to_dict("records"):
        who = f"a bidder of the type {quoted(row['type'])}" if "type" in row else "a bidder"
        advice = "no bid is advised."
        if np.isfinite(row["bid"]):
            ends = [row["bid"], row["lower"], row["upper"]]
            advice = f"the best bid is {with_interval(*ends) if np.isfinite(ends).all() else rounded(row['bid'])}"
            advice += (
                f", which wins {percent(row['win_probability'], 0)} of the time." if row["win_probability"] > 0 else "."
            )
        value = f"{'cost' if procurement else 'value'} of {rounded(row['value'], 6)}"
        found.append(f"In a typical auction, for {who} with a {value}, {advice} {row['note']}".strip())
    return found


def _in_money(estimate: float, *ends: float) -> str:
    return with_interval(estimate, min(ends), max(ends), form=money)


def _by_type(quantity: str, labels: Iterable[str]) -> dict[str, str]:
    """The labels of the form `quantity[TYPE]`, by type."""
    return {label[len(quantity) + 1 : -1]: label for label in labels if label.startswith(f"{quantity}[")}


def payoff_by_reserve(policy: Policy, ax: Axes | None = None) -> Figure:
    who, reserve = policy.words
    ax = _reserve_axes(policy, f"The {who}'s payoff", "Expected gain over no trade", ax)
    _curve(ax, policy.by_reserve, "payoff", "_payoff")
    _mark_reserves(ax, policy)
    return finished(ax, f"What the {who} gains on average at each {reserve}, with a {in_percent(policy.level)} band.")


def no_sale_by_reserve(policy: Policy, ax: Axes | None = None) -> Figure:
    ax = _reserve_axes(policy, f"The chance of no {'award' if policy.procurement else 'sale'}", "Share of auctions", ax)
    _curve(ax, policy.by_reserve, "no_sale", "_no_sale")
    _mark_reserves(ax, policy)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return finished(ax, f"How often no bid meets the {policy.words[1]}, with a {in_percent(policy.level)} band.")


def welfare_by_reserve(policy: Policy, ax: Axes | None = None) -> Figure:
    ax = _reserve_axes(policy, "Welfare and bidders' surplus", "Expected gain over no trade", ax)
    _curve(ax, policy.by_reserve, "welfare", "Welfare")
    _curve(ax, policy.by_reserve, "bidder_surplus", "Bidders' surplus", COLOURS[1])
    legend(ax)
    return finished(ax, f"Welfare is the {policy.words[0]}'s payoff plus the bidders' surplus, net of their costs.")


def payoff_by_bidders(policy: Policy, ax: Axes | None = None) -> Figure:
    who, reserve = policy.words
    ax = new_axes("More or fewer bidders", "Bidders invited", "Expected gain over no trade", ax)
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
    rows = table[table["quantity"] == quantity]
    band(ax, rows.iloc[:, 0], rows["estimate"], rows["lower"], rows["upper"], label, colour)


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
