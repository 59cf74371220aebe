"""From a file or a DataFrame to checked `Auctions`."""

import os
from dataclasses import replace
from numbers import Integral
from typing import get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.auctions import Auctions, Observed
from bayesauction.data.cells import naturally_sorted
from bayesauction.data.columns import obvious_columns
from bayesauction.data.covariates import collapse, typed_columns
from bayesauction.data.files import open_sheet
from bayesauction.data.layout import Columns, auction_ids, bid_rows, find_layout, without_totals
from bayesauction.data.ledger import Ledger
from bayesauction.data.screening import screen
from bayesauction.data.sheet import Sheet
from bayesauction.data.stated import stated_reserve, stated_size
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError

_DECIMAL_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}


def read_auctions(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    auction: str | None = None,
    bid: Columns | None = None,
    reserve: str | float | None = None,
    potential: str | int | None = None,
    procurement: bool = False,
    bidder_id: Columns | None = None,
    observed: Observed | None = None,
    count: str | int | None = None,
    min_bids: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Auctions:
    """Read and check a table of bids. `describe()` on the result says what was found and what was set aside.

    Args:
        source: A DataFrame, or the path of a CSV, TSV, Excel, Stata or Parquet file. Rows may be in any order.
        auction: The column of auction ids. An obvious name need not be given.
        bid: The column of bids, or several ('bid*', or a list) if each row is an auction with its bids across
            columns. An obvious name need not be given. An auction that drew no bid is a row with an empty bid.
        reserve: The reserve price, a ceiling in procurement: a column, a number, or arithmetic on columns.
            0 or empty means none.
        potential: The number of potential bidders: a column, a number, or arithmetic on columns.
        procurement: Whether the lowest bid wins.
        bidder_id: The column of bidders, which tells a repeated row from a tie.
        observed: Which bids were recorded: 'all', 'top-two' or 'winner'. By default all, or the winner's if
            `count` is given and no auction has two rows.
        count: The number of bids, when not all are rows: a column, a number, or arithmetic on columns.
        min_bids: Auctions with fewer bids never reached the file. By default the fewest seen, at most 2.
        decimal: The decimal mark, '.' or ',', where the file leaves it in doubt.
        encoding: A text file's encoding, such as 'cp1251', where the guess is wrong.
        sheet: The sheet of an Excel workbook, where several hold bids.

    Raises:
        InputError: If the table cannot be used. The message gives the place, the cause and the remedy.
    """
    _check_options(observed, min_bids, decimal)
    named = [name for name in (auction, bid) if isinstance(name, str)]
    found = replace(open_sheet(source, named, encoding=encoding, tab=sheet), decimal=_DECIMAL_MARKS[decimal])
    layout = find_layout(found, auction, bid, bidder_id, row_may_be_auction=observed == "winner" or count is not None)
    found = without_totals(replace(found, id_columns=layout.ids), layout)
    names = auction_ids(found, layout)
    ids = pd.Index(naturally_sorted(set(names) - {""}), name="auction")
    position = ids.get_indexer(names)
    origin, bids, bidders = bid_rows(found, layout)
    ledger = Ledger(
        found.source, ids, position[origin], bids, bidders, bool(procurement),
        place=lambda row: found.place(origin[row]), notes=found.notes,
    )  # fmt: skip

    others = typed_columns(found, [name for name in found.columns if name not in (*layout.ids, *layout.bids)])
    identical = _identical_rows(ledger, others.iloc[origin]) & (len(layout.bids) == 1)
    # A bidder's repeated row must not count twice in an auction's mean.
    distinct = np.unique(origin[(ledger.auction >= 0) & ~(identical & (bidders != ""))])
    covariates, varying = collapse(others.iloc[distinct], position[distinct], ids)

    reserves = stated_reserve(reserve, found, position, ids)
    counts = stated_size(count, "--count", found, position, ids)
    potentials = stated_size(potential, "--potential", found, position, ids)
    observed = observed or _usual_observed(ledger, has_count=count is not None)
    drawn, min_bids = screen(
        ledger, identical=identical, observed=observed, reserve=reserves, count=counts, potential=potentials,
        min_bids=min_bids,
    )  # fmt: skip
    unused = {"reserve": reserve, "potential": potential, **({} if observed == "all" else {"count": count})}
    _note_unused_columns(found, [role for role, given in unused.items() if given is None], list(others.columns))

    rows = {"auction": names[origin], "bid": ledger.bid, "bidder": bidders, "line": found.lines[origin]}
    table = {
        "count": drawn,
        "reserve": reserves.values if reserves else np.nan,
        "potential": potentials.values if potentials else np.nan,
    }
    return Auctions(
        rows=pd.DataFrame({**rows, "note": ledger.row_notes, "used": ledger.used}),
        table=pd.DataFrame(table, index=ids)[ledger.kept],
        covariates=covariates[ledger.kept],
        procurement=bool(procurement),
        observed=observed,
        min_bids=int(min_bids),
        source=found.source,
        notes=tuple(found.notes),
        varying=varying,
    )


def _check_options(observed: str | None, min_bids: int | None, decimal: str | None) -> None:
    if observed not in (None, *get_args(Observed)):
        raise InputError(f"--observed cannot be {quoted(observed)}. Choose from {listed(get_args(Observed))}.")
    if min_bids is not None and (not isinstance(min_bids, Integral) or min_bids < 0):
        raise InputError(f"--min-bids cannot be {quoted(min_bids)}. Give a whole number, 0 or more.")
    if decimal not in _DECIMAL_MARKS:
        raise InputError(f"--decimal cannot be {quoted(decimal)}. Choose '.' or ','.")


def _identical_rows(ledger: Ledger, others: pd.DataFrame) -> NDArray[np.bool_]:
    own = pd.DataFrame({0: ledger.auction, 1: ledger.bid, 2: ledger.bidder})
    return pd.concat([own, others.reset_index(drop=True)], axis=1).duplicated().to_numpy()


def _usual_observed(ledger: Ledger, *, has_count: bool) -> Observed:
    if (ledger.tally(ledger.used) > 1).any():
        return "all"
    if has_count:
        ledger.notes.append("Each auction has one row and a count of bids, so its price is taken as the winning one.")
        return "winner"
    ledger.notes.append("No auction has two bids. If only winning bids were recorded, pass --observed winner.")
    return "all"


def _note_unused_columns(sheet: Sheet, roles: list[str], columns: list[str]) -> None:
    """Point out columns that would change the model if used, and so are never used unasked."""
    for role in roles:
        for name in obvious_columns(role, columns)[:1]:
            if sheet.holds_numbers(name):
                sheet.notes.append(f"The column {quoted(name)} is only a covariate unless you pass it as --{role}.")
