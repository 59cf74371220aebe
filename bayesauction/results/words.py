"""The words that differ between a sale and a procurement."""

from typing import NamedTuple

from bayesauction.specs.plan import Plan


class Words(NamedTuple):
    value: str
    reserve: str
    beyond: str
    """Where values lie that miss the reserve."""
    bid: str
    """What the file's amounts are."""
    seller: str
    lot: str
    side: str
    """Where a bid lies against the value behind it."""


def words_for(plan: Plan) -> Words:
    amounts = "price" if plan.recording.closing_price else "bid"
    if plan.auctions.procurement:
        return Words("cost", "ceiling", "above", amounts, "buyer", "contract", "above")
    return Words("value", "reserve", "below", amounts, "seller", "lot", "below")
