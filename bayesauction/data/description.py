"""What was read, in plain words."""

from typing import TYPE_CHECKING

import numpy as np

from bayesauction.data.wording import amount, counted, listed, quoted

if TYPE_CHECKING:
    from bayesauction.data.auctions import Auctions

_RECORDED = {"all": "all bids", "top-two": "the top two bids", "winner": "the winning bid"}


def describe(auctions: "Auctions") -> str:
    lines = [
        f"{auctions.source}: {counted(len(auctions.bids), 'bid')} in {counted(len(auctions.table), 'auction')}",
        "",
    ]
    lines += [f"  {title:<18} {text}" for title, text in facts_of(auctions).items()]
    if auctions.notes:
        lines += ["", *(f"- {note}" for note in auctions.notes)]
    for line in warning_lines(auctions):  # last, where a terminal leaves the eye
        lines += ["", line]
    return "\n".join(lines)


def warning_lines(auctions: "Auctions") -> list[str]:
    return [f"WARNING: {warning}" for warning in auctions.warnings]


def facts_of(auctions: "Auctions") -> dict[str, str]:
    bids = len(auctions.bids)
    decides = "score" if auctions.preference else "bid"
    facts = {
        "Rows": f"{len(auctions.rows):,} read, {bids:,} used as bids, {len(auctions.rows) - bids:,} not used",
        "Winner": f"the lowest {decides} (procurement)" if auctions.procurement else f"the highest {decides} (a sale)",
        "Recorded": _RECORDED[auctions.observed],
        "Bids": _spread(auctions.bids),
        "Bids an auction": _counts(auctions),
        "Ceiling" if auctions.procurement else "Reserve": _spread(auctions.table["reserve"].to_numpy(float)),
        "Potential bidders": _spread(auctions.table["potential"].to_numpy(float)),
    }
    facts |= _types_and_trait(auctions)
    if auctions.min_bids:
        too_few = "no bid" if auctions.min_bids == 1 else f"fewer than {auctions.min_bids} bids"
        facts["Assumed absent"] = f"auctions that drew {too_few} (--min-bids {auctions.min_bids})"
    covariates = auctions.covariates
    numeric = [name for name in covariates.columns if covariates[name].dtype.kind in "biuf"]
    gaps = covariates.isna().sum()
    groups = {
        "Number columns": listed(numeric, 30),
        "Text columns": listed([name for name in covariates.columns if name not in numeric], 30),
        "Empty in auctions": _tallies(gaps[gaps > 0].to_dict()),
        "Vary in auctions": _tallies(auctions.varying),
    }
    return facts | {title: text for title, text in groups.items() if text}


def _types_and_trait(auctions: "Auctions") -> dict[str, str]:
    facts = {}
    for code, name in enumerate(auctions.types):
        own = auctions.bid_type == code
        text = f"{counted(int(own.sum()), 'bid')}, {counted(int((auctions.bid_place[own] == 0).sum()), 'win')}"
        if share := auctions.preference.get(name):
            text += (
                f"; a preference of {100 * share:g}%: score = bid {'/' if auctions.procurement else '*'} {1 + share:g}"
            )
        facts[f"Type {quoted(name)}"] = text
    if auctions.bid_trait is not None:
        facts["Bidders' trait"] = f"{quoted(auctions.trait_name)}: {_spread(auctions.bid_trait)}"
    return facts


def _spread(numbers: np.ndarray) -> str:
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) == 0:
        return "none given"
    low, median, high = map(amount, np.quantile(numbers, [0, 0.5, 1]))
    return low if low == high else f"{low} to {high}, median {median}"


def _counts(auctions: "Auctions") -> str:
    known = auctions.counts[auctions.counts >= 0].astype(float)
    if len(known) == len(auctions.table):
        return _spread(known)
    return f"not recorded in {counted(len(auctions.table) - len(known), 'auction')}"


def _tallies(auctions_by_column: dict[str, int]) -> str:
    shown = [f"{listed([name])} in {number:,}" for name, number in list(auctions_by_column.items())[:12]]
    return ", ".join(shown) + (", ..." if len(auctions_by_column) > len(shown) else "")
