"""The report's section on unlike bidders, and a change in the rules in plain sentences."""

from typing import Any

import pandas as pd

from bayesauction.data.wording import quoted
from bayesauction.report.drawing import page_style
from bayesauction.report.section import Section
from bayesauction.report.type_plots import price_by_preference
from bayesauction.results.intervals import in_percent
from bayesauction.results.results import Results
from bayesauction.results.rounding import percent, rounded, with_interval
from bayesauction.results.words import words_for


def types_section(results: Results) -> Section:
    """For a fit that has types: their table, and the price against the size of a preference."""
    table, value = results.table("types"), words_for(results.plan).value
    shown = pd.DataFrame({"Type": table["type"], "Bids": table["bids"], "Wins": table["wins"]})
    shown[f"Median {value}"] = [with_interval(*row) for row in table[["median_value", "lower", "upper"]].to_numpy()]
    if results.plan.recording.closing_price or not results.plan.spec.second_price:
        markups = table[["markup", "markup_lower", "markup_upper"]].to_numpy()
        shown["Median markup"] = [
            "" if pd.isna(own) else with_interval(own, low, high, share=True) for own, low, high in markups
        ]
    mass = in_percent(results.interval)
    shown.attrs["caption"] = (
        f"{value.capitalize()}s are in a typical auction, and markups in the file, with {mass} intervals."
    )
    advice = (
        "To see what a preference, a merger, a set-aside or second prices would change, give bayesauction policy "
        "--preference, --merge, --only or --format."
    )
    if not results.plan.has_equilibrium:
        return Section("Types of bidder", tables=[shown])
    with page_style():
        return Section("Types of bidder", [advice], [price_by_preference(results)], [shown])


def counterfactual_findings(table: pd.DataFrame, procurement: bool) -> list[str]:
    """From a table that `counterfactual` gave."""
    rows = {row.quantity: row for row in table.itertuples()}
    price, relative = (
        rows["price"],
        table.loc[0, ["estimate", "lower", "upper"]].to_numpy(float) / rows["price"].current,
    )
    share = "{:+z.2%} ({:+z.2%} to {:+z.2%})".format(*relative)
    best = "lowest cost" if procurement else "highest value"
    found = [
        f"If {table.attrs['change']}, the mean price of {rounded(price.current)} would change by "
        f"{_change(price)}, or {share}, and welfare by {_change(rows['welfare'])} an auction.",
        f"The share of auctions not won by the {best} is {percent(rows['inefficient'].current)}, and would change by "
        f"{_change(rows['inefficient'])}.",
    ]
    for name, row in rows.items():
        if (kind := _type_of(name)) is not None:
            found[1] += f" The type {quoted(kind)} wins {percent(row.current)}, which would change by {_change(row)}."
    return found


def _type_of(quantity: str) -> str | None:
    return quantity.removeprefix("win_share[")[:-1] if quantity.startswith("win_share[") else None


def _change(row: Any) -> str:
    if row.quantity in ("price", "welfare"):
        return with_interval(row.estimate, row.lower, row.upper)
    return f"{100 * row.estimate:+z.1f} points ({100 * row.lower:+z.1f} to {100 * row.upper:+z.1f})"
