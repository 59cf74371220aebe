"""From a file or a DataFrame to checked `Auctions`: the steps, in their order."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.auctions import Auctions, DataWarning, Observed
from bayesauction.data.cells import naturally_sorted
from bayesauction.data.columns import obvious_columns
from bayesauction.data.files.opening import Source, open_sheets
from bayesauction.data.files.table import Request
from bayesauction.data.preference import checked_shares
from bayesauction.data.rows.bidders import AsymmetricBidders
from bayesauction.data.rows.contradictions import BidTable, contradictions, missing_prices, set_estimates_aside
from bayesauction.data.rows.entries import (
    auction_ids,
    bid_entries,
    collapse,
    reserve_field,
    size_field,
    typed_columns,
    without_footnote_marks,
)
from bayesauction.data.rows.exclusions import Exclusions, Mask
from bayesauction.data.rows.items import item_totals, keep_best_revisions, sum_items, unfold_tabulations, without_totals
from bayesauction.data.rows.joining import free_name, joined
from bayesauction.data.rows.layout import ColumnChoices, Columns, Layout, Rows, find_layout, named_columns, split_names
from bayesauction.data.rows.screening import screen
from bayesauction.data.sheet import Sheet
from bayesauction.data.vocabulary import means
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError

_DECIMAL_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}


def read_auctions(
    source: Source,
    *,
    auction: Columns | None = None,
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
    rows: Rows | None = None,
    missing_prices: bool = False,
    header: bool | None = None,
    bidder_type: Columns | None = None,
    preference: Mapping[Any, float] | None = None,
    bidder_trait: str | None = None,
) -> Auctions:
    """Read and check a table of bids. `describe()` on the result says what was found and what was set aside.

    Args:
        source: A DataFrame, or the path of a text, Excel, Stata, R, MATLAB or Parquet file, which may be compressed.
            A folder, a pattern or a list of paths is read as one table. Rows may be in any order.
        auction: The column of auction ids, or several that together make one. An obvious name need not be given.
            'file' or 'sheet' stands for the name of each row's own. Where there is no header, give positions from 1.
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
        sheet: The sheet of a workbook, or the table of an archive, R or MATLAB file; '*' reads them all together.
        rows: What a row is: one of the 'bids'; one of the 'items' that add up to a bidder's bid; or one of a bidder's
            'revisions', of which her best counts. By default a bid, unless the file is plainly a bid tabulation.
        missing_prices: Whether an empty bid is a price that was not recorded. Its auction is then set aside.
        header: Whether the table starts with the names of its columns, where the guess is wrong.
        bidder_type: The column that sorts bidders into two or three types, which rivals know. With bids across
            columns, one for each. With one row an auction, it is the winner's type.
        preference: The share by which a type's bids count as better, such as {'small': 0.05}. Bids stay in the money
            really bid. The score, which is the bid times 1 + share in a sale and divided by it in procurement,
            decides the winner and must meet the reserve.
        bidder_trait: One number about each bidder that rivals do not see: a column, or arithmetic on columns.

    Warns:
        DataWarning: For each of the result's `warnings`: signs that the rows do not mean what they were read as.

    Raises:
        InputError: If the table cannot be used. The message gives the place, the cause and the remedy.
    """
    _check_options(observed, min_bids, decimal, rows)
    shares = _shares(preference, bidder_type, bidder_trait)
    request = _request(auction, bid, encoding, sheet, header, decimal)
    choices = _choices(auction, bid, bidder_id, rows, observed, count, bidder_type, bidder_trait)
    rules = RowRules(bool(procurement), observed, reserve, count, potential, min_bids, bool(missing_prices), shares)
    try:
        auctions = assemble(open_sheets(source, request), choices, rules)
    except MemoryError:
        auctions = None  # the message is made below, once the traceback has let go of the table
    if auctions is None:
        raise InputError(
            "There is not enough memory to read the bids.\n"
            "Keep only the columns and auctions that you need, or use a machine with more memory."
        )
    for warning in auctions.warnings:
        warnings.warn(f"{auctions.source}: {warning}", DataWarning, stacklevel=2)
    return auctions


def read_row_columns(source: Source, names: Columns, flag: str, options: Mapping[str, Any]) -> pd.DataFrame:
    """Columns that `flag` names, with a row for each of `read_auctions(source, **options).rows`."""
    request = _request(*map(options.get, ("auction", "bid", "encoding", "sheet", "header", "decimal")))
    choices = _choices(*map(options.get, ("auction", "bid", "bidder_id", "rows", "observed", "count", "bidder_type")))
    return columns_by_row(open_sheets(source, request), choices, names, flag)


def _request(
    auction: Columns | None,
    bid: Columns | None,
    encoding: str | None,
    sheet: str | None,
    header: bool | None,
    decimal: str | None,
) -> Request:
    named = {*split_names(auction), *split_names(bid), *(name for name in (auction, bid) if isinstance(name, str))}
    return Request(tuple(named), encoding, sheet, header, _DECIMAL_MARKS[decimal])


def _choices(
    auction: Columns | None,
    bid: Columns | None,
    bidder_id: Columns | None,
    rows: Rows | None,
    observed: Observed | None,
    count: str | int | None,
    bidder_type: Columns | None,
    bidder_trait: str | None = None,
) -> ColumnChoices:
    row_may_be_auction = observed == "winner" or count is not None
    return ColumnChoices(auction, bid, bidder_id, rows, row_may_be_auction, bidder_type, bidder_trait)


def _shares(preference: object, bidder_type: Columns | None, bidder_trait: object) -> dict[str, float]:
    shares = {} if preference is None else checked_shares(preference)
    if shares and bidder_type is None:
        raise InputError("--preference needs to know each bidder's type.\nPass --bidder-type with the column of types.")
    if not isinstance(bidder_trait, str | None):
        raise InputError(
            f"--bidder-trait cannot be {quoted(bidder_trait)}. Give one column's name, or arithmetic on columns."
        )
    return shares


def _check_options(observed: str | None, min_bids: int | None, decimal: str | None, rows: str | None) -> None:
    if observed not in (None, *get_args(Observed)):
        raise InputError(f"--observed cannot be {quoted(observed)}. Choose from {listed(get_args(Observed))}.")
    if min_bids is not None and (not isinstance(min_bids, Integral) or min_bids < 0):
        raise InputError(f"--min-bids cannot be {quoted(min_bids)}. Give a whole number, 0 or more.")
    if decimal not in _DECIMAL_MARKS:
        raise InputError(f"--decimal cannot be {quoted(decimal)}. Choose '.' or ','.")
    if rows not in (None, *get_args(Rows)):
        raise InputError(f"--rows cannot be {quoted(rows)}. Choose from {listed(get_args(Rows))}.")


@dataclass(frozen=True)
class RowRules:
    """What the user said about the auctions and their record. `read_auctions` documents each."""

    procurement: bool
    observed: Observed | None
    reserve: str | float | None
    count: str | int | None
    potential: str | int | None
    min_bids: int | None
    missing_prices: bool
    preference: dict[str, float]


def assemble(sheets: list[Sheet], choices: ColumnChoices, rules: RowRules) -> Auctions:
    sheets, choices = unfold_tabulations(sheets, choices)
    sheet, layout = _laid_out(sheets, choices)
    names = auction_ids(sheet, layout)
    ids = pd.Index(naturally_sorted(set(names) - {""}), name="auction")
    position = pd.Index(ids, object).get_indexer(pd.Index(names, object))
    origin, column, bids, bidders = bid_entries(sheet, layout, names)
    exclusions = Exclusions(
        sheet.source, ids, position[origin], bids, bidders, rules.procurement,
        place=lambda row: sheet.place(origin[row]), notes=sheet.notes, warnings=sheet.warnings,
    )  # fmt: skip

    others = typed_columns(sheet, [name for name in sheet.columns if name not in (*layout.ids, *layout.bids)])
    row_is_bid = len(layout.bids) == 1 and choices.rows != "items"
    identical = _identical_rows(exclusions, others, origin) & row_is_bid
    _merge_rows(exclusions, sheet, layout, choices, origin)
    # A bidder's repeated row must not count twice in an auction's mean.
    distinct = np.flatnonzero(np.bincount(origin[(exclusions.auction >= 0) & ~(identical & (bidders != ""))]))
    covariates, varying = collapse(others, distinct, position[distinct], ids)
    estimate = free_name("estimate", sheet.columns)
    if (estimates := set_estimates_aside(exclusions, others, origin, estimate)) is not None:
        covariates[estimate] = estimates

    reserve = reserve_field(rules.reserve, sheet, position, ids)
    count = size_field(rules.count, "--count", sheet, position, ids)
    potential = size_field(rules.potential, "--potential", sheet, position, ids)
    observed = rules.observed or _usual_observed(exclusions, has_count=count is not None)
    live = exclusions.used & (exclusions.auction >= 0) & (bids > 0)
    said_to_be_bidless = np.zeros(len(ids), bool) if count is None else count.values == 0
    asymmetry = AsymmetricBidders.read(sheet, layout, choices, exclusions, origin, column)
    asymmetry.score(exclusions, rules.preference, live & ~exclusions.rows_of(said_to_be_bidless))
    evidence = BidTable(
        ids, exclusions.auction[live], bids[live], exclusions.score[live], bidders[live], origin[live],
        others.drop(columns=layout.types, errors="ignore") if layout.types else others, sheet.place, layout.key,
        rules.procurement, observed, choices.rows or "bids",
    )  # fmt: skip
    sheet.warnings.extend(contradictions(evidence, exclusions, layout.bids[0], check_counts=not (count or potential)))
    del evidence
    drawn, min_bids = screen(
        exclusions, identical=identical, observed=observed, reserve=reserve, count=count, potential=potential,
        min_bids=rules.min_bids, missing_prices=rules.missing_prices,
    )  # fmt: skip
    types, preference = asymmetry.checked(exclusions, rules.preference)
    bidless = exclusions.kept & (drawn == 0) & ~said_to_be_bidless
    sheet.warnings.extend(missing_prices(exclusions, bidless, others, origin))
    _note_unused_columns(sheet, rules, observed, list(others.columns))

    rows = {"auction": names[origin], "bid": exclusions.bid, "bidder": bidders, "line": sheet.lines[origin]}
    table = {
        "count": drawn,
        "reserve": reserve.values if reserve else np.nan,
        "potential": potential.values if potential else np.nan,
    }
    return Auctions(
        rows=pd.DataFrame({**rows, "note": exclusions.row_notes, "used": exclusions.used, **asymmetry.columns}),
        table=pd.DataFrame(table, index=ids)[exclusions.kept],
        covariates=covariates[exclusions.kept],
        procurement=rules.procurement,
        observed=observed,
        min_bids=int(min_bids),
        source=sheet.source,
        notes=tuple(sheet.notes),
        varying=varying,
        warnings=tuple(sheet.warnings),
        types=types,
        preference=preference,
        trait_name=asymmetry.trait.name if asymmetry.trait else None,
    )


def columns_by_row(sheets: list[Sheet], choices: ColumnChoices, names: Columns, flag: str) -> pd.DataFrame:
    """The named columns before they are collapsed, with a row for each of the `rows` that `assemble` gives."""
    sheet, layout = _laid_out(*unfold_tabulations(sheets, choices))
    origin = bid_entries(sheet, layout, auction_ids(sheet, layout))[0]
    return typed_columns(sheet, named_columns(sheet, names, flag)).iloc[origin].reset_index(drop=True)


def _laid_out(sheets: list[Sheet], choices: ColumnChoices) -> tuple[Sheet, Layout]:
    """One sheet with only its rows of data, and the parts that its columns play."""
    sheet, origin = joined(sheets) if len(sheets) > 1 else (sheets[0], None)
    sheet, layout = find_layout(sheet, choices, origin)
    sheet = without_footnote_marks(sheet.with_ids(layout.ids), layout.bids)
    key = [name for name in layout.key if name != layout.origin]
    if key or choices.rows != "items":  # totals among items are held against their sum
        sheet = without_totals(sheet, key, layout.bids[0], spared=[] if layout.key else layout.bidders)
    return sheet, layout


def _merge_rows(
    exclusions: Exclusions, sheet: Sheet, layout: Layout, choices: ColumnChoices, origin: NDArray[np.intp]
) -> None:
    if choices.rows == "revisions":
        keep_best_revisions(exclusions)
    elif choices.rows == "items":
        sum_items(exclusions, item_totals(sheet, [*layout.key, *layout.bids, *layout.bidders])[origin])
        if means("unit price", layout.bids[0]):
            sheet.warnings.append(
                f"{quoted(layout.bids[0])} holds unit prices, whose sum is no bid. "
                "Pass --bid with a column of each price times its quantity."
            )


def _identical_rows(exclusions: Exclusions, others: pd.DataFrame, origin: NDArray[np.intp]) -> Mask:
    own = pd.DataFrame({0: exclusions.auction, 1: exclusions.bid})
    suspects = own[own.duplicated(keep=False)]
    rest = others.iloc[origin[suspects.index]].set_axis(suspects.index)
    bidders = pd.Series(exclusions.bidder[suspects.index], suspects.index, name=2)
    return exclusions.marked(suspects.index[pd.concat([suspects, bidders, rest], axis=1).duplicated().to_numpy()])


def _usual_observed(exclusions: Exclusions, *, has_count: bool) -> Observed:
    if (exclusions.tally(exclusions.used) > 1).any():
        return "all"
    if has_count:
        exclusions.notes.append(
            "Each auction has one row and a count of bids, so its price is taken as the winning one."
        )
        return "winner"
    exclusions.notes.append("No auction has two bids. If only winning bids were recorded, pass --observed winner.")
    return "all"


def _note_unused_columns(sheet: Sheet, rules: RowRules, observed: Observed, columns: list[str]) -> None:
    """Point out columns that would change the model if used, and so are never used unasked."""
    for role in ("reserve", "potential", *([] if observed == "all" else ["count"])):
        for name in obvious_columns(role, columns)[:1]:
            if getattr(rules, role) is None and sheet.holds_numbers(name):
                sheet.notes.append(f"The column {quoted(name)} is only a covariate unless you pass it as --{role}.")
