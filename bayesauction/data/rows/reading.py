"""From a file or a DataFrame to checked `Auctions`: the steps, in their order."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.auctions import Auctions, DataWarning, Observed
from bayesauction.data.cells import naturally_sorted
from bayesauction.data.columns import find_column, matching_columns, obvious_columns
from bayesauction.data.dates import DateOrder
from bayesauction.data.files.opening import Source, open_sheets
from bayesauction.data.files.table import Request
from bayesauction.data.preference import checked_shares
from bayesauction.data.rows.bid_table import BidTable
from bayesauction.data.rows.bidders import AsymmetricBidders
from bayesauction.data.rows.contradictions import check_reading
from bayesauction.data.rows.entries import (
    AuctionField,
    auction_dates,
    auction_ids,
    bid_entries,
    collapse,
    limit_field,
    reasons_to_leave_out,
    size_field,
    typed_columns,
    with_amounts,
    with_dates_and_categories,
)
from bayesauction.data.rows.exclusions import Exclusions, Mask
from bayesauction.data.rows.items import (
    item_totals,
    keep_best_revisions,
    sum_items,
    unfold_tabulations,
    with_extended_prices,
    without_totals,
)
from bayesauction.data.rows.joining import Join, free_name, joined, stacked
from bayesauction.data.rows.layout import Columns, Layout, Options, Rows, find_layout, named_columns, split_names
from bayesauction.data.rows.no_bids import check_bidless, set_estimates_aside, withheld_counts
from bayesauction.data.rows.own_log import read_outcomes, require_one_bid
from bayesauction.data.rows.screening import note_floor, screen
from bayesauction.data.sheet import Sheet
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
    where: str | None = None,
    join: Source | Sequence[Source] | None = None,
    on: Columns | Sequence[Columns] | None = None,
    date: str | None = None,
    date_order: DateOrder | None = None,
    ignore: Columns | None = None,
    floor: str | float | None = None,
    secret_floor: bool = False,
    won: str | None = None,
    winning_bid: str | None = None,
) -> Auctions:
    """Read and check a table of bids. `describe()` on the result says what was found and what was set aside.

    Args:
        source: A DataFrame, or the path of a text, Excel, JSON, Stata, R, MATLAB or Parquet file, which may be
            compressed. A folder, a pattern or a list of paths is read as one table. Rows may be in any order.
            Open Contracting (OCDS) data need no other argument.
        auction: The column of auction ids, or several that together make one. An obvious name need not be given.
            'file' or 'sheet' stands for the name of each row's own. Where there is no header, give positions from 1.
        bid: The column of bids, or several ('bid*', or a list) if each row is an auction with its bids across
            columns; or arithmetic, such as 'price * quantity'. An obvious name need not be given. An auction that
            drew no bid is a row with an empty bid.
        reserve: The reserve price, a ceiling in procurement: a column, a number, or arithmetic on columns.
            0 or empty means none.
        potential: The number of potential bidders: a column, a number, or arithmetic on columns.
        procurement: Whether the lowest bid wins.
        bidder_id: The column of bidders, which tells a repeated row from a tie.
        observed: Which bids were recorded: 'all', 'top-two', 'winner', or 'own' for one bidder's log. By default all,
            or the winner's if `count` is given and no auction has two rows.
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
        where: The rows to keep, such as 'status == "valid" and year >= 2020'. The others keep their place, with a note.
        join: A table of auctions or of bidders, whose columns are added to each bid; or a list of such tables.
        on: What the join goes by: a column, several, or 'a=b' where its names differ. For a list of tables, one for
            each. By default the ids that both tables have.
        date: The column that says when each auction was held. It gives the result's `dates`.
        date_order: 'dmy', 'mdy' or 'ymd', where dates such as 02/03/2024 leave it in doubt.
        ignore: Columns that seem to contradict the reading but do not. They stay covariates.
        floor: In procurement, the amount below which a bid is rejected. It is given as `reserve` is.
        secret_floor: Whether bidders learn the floor only after they have bid.
        won: In one bidder's log, the column that says whether her bid won, or a condition such as 'rank == 1'.
        winning_bid: In that log, the column of winning prices. By default one that beats just the bids that lost.

    Warns:
        DataWarning: For each of the result's `warnings`: signs that the rows do not mean what they were read as.

    Raises:
        InputError: If the table cannot be used. The message gives the place, the cause and the remedy.
    """
    given = locals()
    options = Options(**{each.name: given[each.name] for each in fields(Options)})
    shares = {} if preference is None else checked_shares(preference)
    _check_options(options, shares)
    try:
        auctions = _assemble(_laid_out(source, options), shares)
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
    table = _laid_out(
        source, Options(**{each.name: options[each.name] for each in fields(Options) if each.name in options})
    )
    origin = bid_entries(table.sheet, table.layout, table.live_ids)[0]
    return typed_columns(table.sheet, named_columns(table.sheet, names, flag)).iloc[origin].reset_index(drop=True)


def read_table(
    source: Source, labels: list[str], dates: list[str], decimal: str | None, order: DateOrder | None
) -> pd.DataFrame:
    """A table that holds no bids, indexed by line. Any columns named in `labels` stay text, and in `dates` are days."""
    sheets = open_sheets(source, Request(tuple(labels), header=True, decimal=_DECIMAL_MARKS[decimal], date_order=order))
    sheet = stacked(sheets)[0] if len(sheets) > 1 else sheets[0]
    texts, days = (
        [column for name in names for column in matching_columns(name, sheet.columns)] for names in (labels, dates)
    )
    table = typed_columns(sheet.with_ids(tuple(texts)), sheet.columns)
    columns = {name: sheet.labels(name) for name in texts} | {name: sheet.dates(name) for name in days}
    return with_dates_and_categories(table, sheet).assign(**columns).set_axis(sheet.lines)


class _Table(NamedTuple):
    """One sheet of data, the parts that its columns play, and each row's auction and reason to be left out."""

    sheet: Sheet
    layout: Layout
    options: Options
    ids: NDArray[np.object_]
    reasons: NDArray[np.object_]

    @property
    def live_ids(self) -> NDArray[np.object_]:
        return np.where(self.reasons == "", self.ids, "")


def _laid_out(source: Source, options: Options) -> _Table:
    named = [*split_names(options.auction), *split_names(options.bid)]
    named += [name for name in (options.auction, options.bid) if isinstance(name, str)]
    decimal = _DECIMAL_MARKS[options.decimal]
    request = Request(tuple({*named}), options.encoding, options.sheet, options.header, decimal, options.date_order)
    sheets = open_sheets(source, request)
    if sheets[0].reasons is not None:  # the standard says what each column is
        options = replace(options, auction=options.auction or "auction", bid=options.bid or "bid", procurement=True)
        options = replace(options, bidder_id=options.bidder_id or "bidder", date=options.date or "date")
    sheets, options = unfold_tabulations(sheets, options)
    sheet, origin = stacked(sheets) if len(sheets) > 1 else (sheets[0], None)
    sheet, joins = _with_joins(sheet, options, request)
    sheet, layout = find_layout(sheet, options, origin)
    sheet = sheet.with_ids(layout.ids)
    key = [name for name in layout.key if name != layout.origin]
    if key or options.rows != "items":  # totals among items are held against their sum
        sheet = without_totals(sheet, key, layout.bids[0], spared=[] if layout.key else layout.bidders)
    ids = auction_ids(sheet, layout)
    reasons = reasons_to_leave_out(sheet, options.where, ids)
    for join in joins:
        join.check(sheet, reasons == "")
    table = _Table(with_amounts(sheet, layout, reasons != ""), layout, options, ids, reasons)
    if options.rows == "items":
        ignored = named_columns(sheet, options.ignore, "--ignore")
        table = table._replace(layout=with_extended_prices(table.sheet, layout, table.live_ids, options, ignored))
    return table


def _with_joins(sheet: Sheet, options: Options, request: Request) -> tuple[Sheet, list[Join]]:
    tables: list[Any] = [*options.join] if isinstance(options.join, list | tuple) else [options.join]
    tables = [table for table in tables if table is not None]
    keys: list[Any] = [*options.on] if isinstance(options.on, list | tuple) and len(tables) > 1 else [options.on]
    if options.on is not None and len(keys) != len(tables):
        raise InputError("--on says what --join goes by. Give one --on for each --join, in the same order, or none.")
    joins, ids = [], split_names(options.auction) + split_names(options.bidder_id)
    for table, key in zip(tables, keys * len(tables) if options.on is None else keys, strict=True):
        on = [name for part in split_names(key, sheet.columns) for name in split_names(part, sheet.columns)]
        page = None
        if isinstance(table, str) and "#" in table and not Path(table).expanduser().exists():
            table, _, page = table.rpartition("#")
        hints = tuple(name.rpartition("=")[2] for name in on) or tuple(sheet.columns[:30])
        others = open_sheets(table, replace(request, named=hints, sheet=page, header=None))
        other = stacked(others)[0] if len(others) > 1 else others[0]
        sheet, join = joined(
            sheet, replace(other, source="the joined table") if isinstance(table, pd.DataFrame) else other, on, ids
        )
        joins.append(join)
    return sheet, joins


def _assemble(table: _Table, shares: dict[str, float]) -> Auctions:
    sheet, layout, options, names, reasons = table
    live_ids = table.live_ids
    ids = pd.Index(naturally_sorted(set(live_ids) - {""}), name="auction")
    named_position = pd.Index(ids, object).get_indexer(pd.Index(names, object))
    position = np.where(reasons == "", named_position, -1)
    origin, column, bids, bidders = bid_entries(sheet, layout, live_ids)
    exclusions = Exclusions(
        sheet.source, ids, position[origin], bids, bidders, bool(options.procurement),
        place=lambda row: sheet.place(origin[row]), notes=sheet.notes, warnings=sheet.warnings,
    )  # fmt: skip
    for reason in pd.unique(reasons[reasons != ""]):
        exclusions.drop_rows(reasons[origin] == reason, reason)
    if not exclusions.used.any():
        raise InputError("\n".join([f"{sheet.source}: no usable bid is left.", *sheet.notes]))

    # One bid for each bidder, and one value of every other column for each auction.
    others = typed_columns(sheet, [name for name in sheet.columns if name not in (*layout.ids, *layout.bids)])
    witnesses = others.drop(columns=[*layout.types, *named_columns(sheet, options.ignore, "--ignore")], errors="ignore")
    identical = _identical_rows(exclusions, others, origin) & (len(layout.bids) == 1 and options.rows != "items")
    if options.rows == "revisions":
        keep_best_revisions(exclusions)
    elif options.rows == "items":
        sum_items(exclusions, item_totals(sheet, [*layout.key, *layout.bids, *layout.bidders])[origin])
    # A bidder's repeated row must not count twice in an auction's mean.
    distinct = np.flatnonzero(np.bincount(origin[(exclusions.auction >= 0) & ~(identical & (bidders != ""))]))
    covariates, varying = collapse(others, distinct, position[distinct], ids)
    covariates = with_dates_and_categories(covariates, sheet)
    estimate = free_name("estimate", sheet.columns)
    if (estimates := set_estimates_aside(exclusions, witnesses, origin, estimate)) is not None:
        covariates[estimate] = estimates
    further: dict[str, NDArray[Any]] = {}
    if options.date is not None:
        name = find_column(options.date, sheet.columns, sheet.source, "--date")
        further["date"] = auction_dates(sheet, name, position, ids)
        if name in covariates and not (sheet.holds_numbers(name) and covariates[name].max() < 10_000):  # a year stays
            covariates[name] = further["date"]

    # What the user said of each auction, and what was recorded of it.
    reserve = limit_field(options.reserve, "--reserve", sheet, position, ids)
    floor = limit_field(options.floor, "--floor", sheet, position, ids)
    count = size_field(options.count, "--count", sheet, position, ids)
    potential = size_field(options.potential, "--potential", sheet, position, ids)
    observed = options.observed
    may_withhold = count is None and observed in (None, "winner") and len(layout.bids) == 1 and options.rows != "items"
    if may_withhold and not options.missing_prices and (counts := withheld_counts(exclusions, observed)) is not None:
        observed, count = "winner", AuctionField(counts, "the number of rows", np.zeros(len(ids), bool))
    observed = observed or _usual_observed(exclusions, has_count=count is not None)
    if floor is not None and observed != "all":
        raise InputError(
            f"{sheet.source}: --floor needs all bids, with those that it rejected, and the file is read as "
            f"--observed {observed}.\nGive all bids, or leave out --floor and keep the auctions with none by --where."
        )
    if observed == "own":
        require_one_bid(exclusions)
    live = exclusions.used & (exclusions.auction >= 0) & (bids > 0)
    said_to_be_bidless = np.zeros(len(ids), bool) if count is None else count.values == 0
    asymmetry = AsymmetricBidders.read(sheet, layout, options, exclusions, origin, column)
    asymmetry.score(exclusions, shares, live & ~exclusions.rows_of(said_to_be_bidless))

    # Hold the reading against the other columns, then apply the rules.
    check_reading(
        BidTable(exclusions, np.flatnonzero(live), origin[live], witnesses, sheet.columns, layout, options, observed),
        np.bincount(named_position[origin] + 1, minlength=len(ids) + 1)[1:],
        None if floor is None else floor.values,
    )
    if not options.missing_prices and observed != "own":
        unpriced = (exclusions.tally(~np.isnan(bids)) == 0) & (count is None or np.isnan(count.values))
        check_bidless(exclusions, unpriced, witnesses, origin, observed)
    drawn, min_bids = screen(
        exclusions, identical=identical, observed=observed, reserve=reserve, floor=floor, count=count,
        potential=potential, min_bids=options.min_bids, missing_prices=options.missing_prices,
    )  # fmt: skip
    if floor is not None:
        note_floor(exclusions, floor, options.secret_floor)
        further["floor"] = floor.values
    if observed == "own":
        further |= read_outcomes(exclusions, sheet, options, witnesses, origin)
    types, preference = asymmetry.checked(exclusions, shares)
    _note_unused_columns(sheet, options, observed, list(others.columns))

    rows = {"auction": names[origin], "bid": exclusions.bid, "bidder": bidders, "line": sheet.lines[origin]}
    limits = {"reserve": reserve.values if reserve else np.nan, "potential": potential.values if potential else np.nan}
    return Auctions(
        rows=pd.DataFrame({**rows, "note": exclusions.row_notes, "used": exclusions.used, **asymmetry.columns}),
        table=pd.DataFrame({"count": drawn, **limits, **further}, index=ids)[exclusions.kept],
        covariates=covariates[exclusions.kept],
        procurement=exclusions.procurement,
        observed=observed,
        min_bids=int(min_bids),
        source=sheet.source,
        notes=tuple(sheet.notes),
        varying=varying,
        warnings=tuple(sheet.warnings),
        types=types,
        preference=preference,
        trait_name=asymmetry.trait.name if asymmetry.trait else None,
        secret_floor=bool(options.secret_floor),
    )


def _identical_rows(exclusions: Exclusions, others: pd.DataFrame, origin: NDArray[np.intp]) -> Mask:
    entries = pd.DataFrame({0: exclusions.auction, 1: exclusions.bid})
    suspects = entries[entries.duplicated(keep=False)]
    rest = others.iloc[origin[suspects.index]].set_axis(suspects.index)
    bidders = pd.Series(exclusions.bidder[suspects.index], suspects.index, name=2)
    return exclusions.marked(suspects.index[pd.concat([suspects, bidders, rest], axis=1).duplicated().to_numpy()])


def _usual_observed(exclusions: Exclusions, *, has_count: bool) -> Observed:
    if (exclusions.tally(exclusions.used & (not has_count or exclusions.bid > 0)) > 1).any():
        return "all"
    if has_count:
        exclusions.notes.append(
            "Each auction has one row and a count of bids, so its price is taken as the winning one."
        )
        return "winner"
    exclusions.notes.append("No auction has two bids. If only winning bids were recorded, pass --observed winner.")
    return "all"


def _note_unused_columns(sheet: Sheet, options: Options, observed: Observed, columns: list[str]) -> None:
    """Point out columns that would change the model if used, and so are never used unasked."""
    for role in ("reserve", "potential", *([] if observed == "all" else ["count"])):
        for name in obvious_columns(role, columns)[:1]:
            if getattr(options, role) is None and sheet.holds_numbers(name):
                sheet.notes.append(f"The column {quoted(name)} is only a covariate unless you pass it as --{role}.")


def _check_options(options: Options, shares: dict[str, float]) -> None:
    for name, choices in (("observed", Observed), ("rows", Rows), ("date_order", DateOrder)):
        if (given := getattr(options, name)) not in (None, *get_args(choices)):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} cannot be {quoted(given)}. Choose from {listed(get_args(choices))}.")
    for name, form in (
        ("bidder_trait", "one column's name, or arithmetic"),
        ("where", "a condition"),
        ("date", "one column"),
        ("won", "one column, or a condition"),
        ("winning_bid", "one column"),
    ):
        if not isinstance(given := getattr(options, name), str | None):
            raise InputError(f"--{name.replace('_', '-')} cannot be {quoted(given)}. Give {form}, as text.")
    if options.min_bids is not None and (not isinstance(options.min_bids, Integral) or options.min_bids < 0):
        raise InputError(f"--min-bids cannot be {quoted(options.min_bids)}. Give a whole number, 0 or more.")
    if options.decimal not in _DECIMAL_MARKS:
        raise InputError(f"--decimal cannot be {quoted(options.decimal)}. Choose '.' or ','.")
    one_bidder, floored = options.observed == "own", options.floor is not None
    if shares and options.bidder_type is None:
        raise InputError("--preference needs to know each bidder's type.\nPass --bidder-type with the column of types.")
    if one_bidder != (options.won is not None):
        raise InputError("--observed own and --won go together.\nFor one bidder's log, --won names the column of wins.")
    if options.winning_bid is not None and not one_bidder:
        raise InputError("--winning-bid is for one bidder's log.\nPass --observed own, or give winning bids as --bid.")
    if one_bidder and (options.bidder_type or options.bidder_trait):
        raise InputError("One bidder's log says nothing of rivals' types.\nLeave out --bidder-type and --bidder-trait.")
    if options.secret_floor and not floored:
        raise InputError("--secret-floor needs the floors that past auctions had.\nPass --floor with their column.")
    if floored and not options.procurement:
        raise InputError("--floor is for procurement.\nPass --procurement. In a sale, the least bid is the --reserve.")
    if floored and shares:
        raise InputError("No model here has both a price floor and a preference.\nLeave out --floor or --preference.")
