"""Which columns hold the auction, the bids and the bidders, and which rows are data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import distinct
from bayesauction.data.columns import find_column, matching_columns, name_key, obvious_columns
from bayesauction.data.sheet import Sheet, check_size
from bayesauction.data.wording import counted, listed, quoted
from bayesauction.errors import InputError

Columns = str | Sequence[str]

_NUMBERED_BID = re.compile(r"(bid|offer|price)[-#(]?\d+\)?")
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt(summe)?|average|mean|итого|合計|合计)"
    r"( ?\(.*\)| (of|for|all|bids|general|général)\b.*)? ?:?|.+ (sub)?total",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """The columns with a part to play. Several `bids` mean one row an auction, with its bids across columns."""

    auction: str | None
    bids: list[str]
    bidders: list[str]

    @property
    def ids(self) -> tuple[str, ...]:
        return (*([self.auction] if self.auction else []), *self.bidders)


def find_layout(
    sheet: Sheet, auction: str | None, bid: Columns | None, bidder_id: Columns | None, *, row_may_be_auction: bool
) -> Layout:
    """The columns that the user named, and obvious ones for the rest."""
    guessed = []
    bidders = [] if bidder_id is None else _named_columns(sheet, bidder_id, "--bidder-id")
    if bid is not None:
        bids = _named_columns(sheet, bid, "--bid")
    else:
        bids = _obvious_bids(sheet)
        guessed.append(f"{listed(bids, 4)} for --bid")
    if auction is not None:
        auction = find_column(str(auction), sheet.columns, sheet.source, "--auction")
    elif found := obvious_columns("auction", [name for name in sheet.columns if name not in bids + bidders]):
        auction = _only(found, sheet, "auction")
        guessed.append(f"{quoted(auction)} for --auction")
    elif len(bids) > 1 or row_may_be_auction:
        sheet.notes.append("No column names the auction, so each row is an auction, numbered from 1.")
    else:
        raise InputError(
            f"{sheet.source}: no column plainly says which auction a bid belongs to.\nPass --auction with one of "
            f"{listed(sheet.columns, 30)}. If each row is an auction, pass --observed winner or --count."
        )
    layout = Layout(auction, bids, bidders)
    if len({*layout.ids, *bids}) < len(layout.ids) + len(bids):
        raise InputError(f"{sheet.source}: --auction, --bid and --bidder-id name a column twice. Give each its own.")
    if bidders and len(bidders) != len(bids):
        raise InputError(
            f"{sheet.source}: --bid names {counted(len(bids), 'column')} and --bidder-id {len(bidders)}.\n"
            "Name one column of bidders for each column of bids, in the same order."
        )
    if guessed:
        sheet.notes.append(f"Chosen by name: {' and '.join(guessed)}.")
    return layout


def _named_columns(sheet: Sheet, names: Columns, flag: str) -> list[str]:
    """One column; or several, as a list, as 'first,second' or as 'bid*'."""
    if isinstance(names, str | int):
        names = [str(names)] if matching_columns(str(names), sheet.columns) else str(names).split(",")
    found = []
    for name in map(str, names):
        matches = [column for column in sheet.columns if "*" in name and fnmatchcase(name_key(column), name_key(name))]
        found += matches or [find_column(name.strip(), sheet.columns, sheet.source, flag)]
    if not found:
        raise InputError(f"{sheet.source}: {flag} names no column. Choose from {listed(sheet.columns, 30)}.")
    return found


def _obvious_bids(sheet: Sheet) -> list[str]:
    numbered = [name for name in sheet.columns if _NUMBERED_BID.fullmatch(name_key(name))]
    if len(numbered) > 1 and not matching_columns("bid", sheet.columns):
        return numbered
    if found := obvious_columns("bid", sheet.columns):
        return [_only(found, sheet, "bid")]
    raise InputError(
        f"{sheet.source}: no column is plainly the bid.\nPass --bid with one of {listed(sheet.columns, 30)}."
    )


def _only(found: list[str], sheet: Sheet, role: str) -> str:
    if len(found) > 1:
        raise InputError(
            f"{sheet.source}: the {role} could be any of {listed(found)}.\nPass --{role} with one of them."
        )
    return found[0]


def without_totals(sheet: Sheet, layout: Layout) -> Sheet:
    """Leave out rows of totals. A row with an auction's id is never one: Total also bids for oil leases."""
    if layout.auction:
        ids = sheet.labels(layout.auction)
        totals, nameless = _says_total(sheet.cells[layout.auction]), ids == ""
    else:
        totals, nameless = np.zeros(len(sheet.cells), bool), np.ones(len(sheet.cells), bool)
    if nameless.any():
        for name in sheet.columns:
            if layout.auction or name not in layout.bidders:
                totals[nameless] |= _says_total(sheet.cells[name][nameless])
        if not totals.any() and nameless[-1] and len(nameless) > 3:
            totals[-1] = _ends_in_sum(sheet, layout)
    if totals.all() or not totals.any():
        return sheet
    sheet.notes.append(
        f"Skipped {counted(int(totals.sum()), 'row')} of totals (first: {sheet.place(totals.argmax())})."
    )
    return sheet.keeping(~totals)


def _says_total(column: pd.Series) -> NDArray[np.bool_]:
    codes, cells = distinct(column)
    return np.array([isinstance(cell, str) and bool(_TOTAL.fullmatch(cell.strip())) for cell in cells])[codes]


def _ends_in_sum(sheet: Sheet, layout: Layout) -> bool:
    bids = sheet.numbers(layout.bids[0])
    return bool(np.isfinite(bids[:-1]).sum() > 2 and np.isclose(np.nansum(bids[:-1]), bids[-1], rtol=1e-6, atol=0))


def auction_ids(sheet: Sheet, layout: Layout) -> NDArray[np.object_]:
    """The id on each row of the sheet, as text; empty where there is none."""
    if layout.auction is None:
        return np.arange(1, len(sheet.cells) + 1).astype(str).astype(object)
    ids = sheet.labels(layout.auction)
    spellings: dict[str, str] = {}
    lookalikes = []
    for text in pd.unique(ids[ids != ""]):
        if re.fullmatch(r"\d[.,]\d+E\+\d\d", text):
            raise InputError(
                f"{sheet.source}: the auction id {quoted(text)} ({sheet.place((ids == text).argmax())}) was rounded "
                "by a spreadsheet, so different auctions may share it.\nSave the file again with the ids as text."
            )
        if (other := spellings.setdefault(text.casefold().lstrip("0"), text)) != text:
            lookalikes.append(sorted([other, text]))
    if lookalikes:
        sheet.notes.append(
            f"Ids that differ only in case or leading zeros, such as {listed(min(lookalikes))}, are taken for "
            "different auctions. If they are the same, spell them alike."
        )
    if len(layout.bids) > 1 and (again := pd.Index(ids).duplicated() & (ids != "")).any():
        raise InputError(
            f"{sheet.source}: with bids across columns ({listed(layout.bids, 4)}) each auction has one row, but "
            f"{sheet.place(again.argmax())} repeats the auction {quoted(ids[again.argmax()])}.\n"
            "Remove that row, or pass --bid with a single column if each row is one bid."
        )
    return ids


def bid_rows(sheet: Sheet, layout: Layout) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.object_]]:
    """One entry a bid: its row in the sheet, its amount and its bidder. A row with no bid at all keeps one entry."""
    bids = np.column_stack([sheet.numbers(name) for name in layout.bids])
    entered = ~np.isnan(bids)
    entered[:, 0] |= ~entered.any(axis=1)
    origin, column = np.nonzero(entered)
    check_size(sheet.source, len(origin), 1)
    if not layout.bidders:
        return origin, bids[entered], np.full(len(origin), "", dtype=object)
    return origin, bids[entered], np.column_stack([sheet.labels(name) for name in layout.bidders])[origin, column]
