"""The report's section on unlike bidders, and a change in the rules in plain sentences."""

import pandas as pd

from bayesauction.report.drawing import page_style
from bayesauction.report.section import Section
from bayesauction.report.type_plots import price_by_preference
from bayesauction.results.intervals import in_percent
from bayesauction.results.results import Results
from bayesauction.results.rounding import with_interval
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
