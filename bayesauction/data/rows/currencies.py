"""Bids in more than one currency, as another column of the table shows."""

import re
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from bayesauction.data.numbers import currency_of
from bayesauction.data.rows.bid_table import BidTable, Doubt
from bayesauction.data.rows.exclusions import Mask
from bayesauction.data.vocabulary import means
from bayesauction.data.wording import flag, quoted

_CURRENCY_NAMES = {"EURO": "EUR", "EUROS": "EUR", "US DOLLAR": "USD", "US DOLLARS": "USD", "YEN": "JPY"}


def foreign_bids(table: BidTable) -> Mask:
    """Set aside a few auctions with bids in another currency than the rest, and return their bids. Refuse many."""
    if (name := _currency_column(table)) is None:
        return np.zeros(len(table.entries), bool)
    codes, labels = pd.factorize(table.cells(name))
    spelt = [_CURRENCY_NAMES.get(str(label).upper(), str(label).upper()) for label in labels]
    currency = np.append(pd.factorize(np.array([currency_of(text) or text for text in spelt]))[0], -1)[codes]
    home = currency == np.bincount(currency[currency >= 0], minlength=1).argmax()
    foreign = (currency >= 0) & ~home
    if (auctions := table.tally(foreign) > 0).any():
        usual, other, many = int(home.argmax()), int(foreign.argmax()), table.is_common(auctions)
        remedy = (
            f"Pass {flag('--ignore', name)} once the bids are converted, as by --bid 'bid * rate', or if --scale is a "
            "column in each auction's own currency."
        )
        if not (table.distinct(currency) > 1).any():
            remedy += f" For the auctions in one currency, pass {table.condition(name, home)}."
        Doubt(
            f"The column {quoted(name)} gives the bids in different currencies: {table.label(name, usual)} "
            f"({table.where(usual)}) and {table.label(name, other)} ({table.where(other)}).",
            remedy + f" As it is, {table.share(auctions)} are set aside." * (not many),
            many,
        ).report(table.exclusions)
        table.exclusions.drop_auctions(auctions, "the auction has bids in another currency")
    return auctions[table.auction]


def _currency_column(table: BidTable) -> str | None:
    """The column that gives the currency of the bids, and not that of another amount."""
    bid = table.layout.bids[0]

    def words(name: str) -> set[str]:
        return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|[^\w\s]", name)}

    def nearness(name: str) -> tuple[int, float]:
        stem = SequenceMatcher(None, name.casefold(), bid.casefold()).find_longest_match().size
        return stem * (stem > 3), -abs(table.header.index(name) - table.header.index(bid) - 0.25)

    if words(bid) & {"usd", "eur", "gbp", "euro", "euros", "converted"} or any(
        map(currency_of, re.split(r"[\s_()]", bid))
    ):
        return None
    amounts = [words(name) for name in table.columns.columns if not table.is_text(name) and not means("currency", name)]
    found = [
        name
        for name in table.columns.columns
        if holds_currencies(table, name)
        if len(words(name) & words(bid))
        >= max((len(words(name) & other - {"currency"}) for other in amounts), default=0)
        if "original" not in words(name) - words(bid)
    ]
    return max(found, key=nearness, default=None)


def holds_currencies(table: BidTable, name: str) -> bool:
    texts = table.cells(name)[: 1_000 if table.is_text(name) and not means("bidder", name) else 0]
    codes = [currency_of(text) or currency_of(text.upper()) for text in set(texts) if isinstance(text, str)]
    return means("currency", name) or (bool(codes) and all(codes))
