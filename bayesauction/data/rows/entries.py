"""From the rows of a sheet to one entry a bid, and to one value of every other column an auction."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import cell_text
from bayesauction.data.columns import matching_columns
from bayesauction.data.dates import DateColumn, Dates
from bayesauction.data.formula.expressions import parse_expression, rows_where
from bayesauction.data.limits import MAX_BIDDERS, check_size
from bayesauction.data.numbers import NumberColumn, is_number
from bayesauction.data.rows.exclusions import Mask, too_many
from bayesauction.data.rows.layout import Layout
from bayesauction.data.sheet import Sheet
from bayesauction.data.vocabulary import means
from bayesauction.data.wording import amount, counted, listed, quoted
from bayesauction.errors import InputError

_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d\d")
_MARK = re.compile(r"^[*†‡]+ ?| ?[*†‡]+$")
RESERVE_TOLERANCE = 1e-6


def auction_ids(sheet: Sheet, layout: Layout) -> NDArray[np.object_]:
    """The id on each row of the sheet, as text; empty where there is none."""
    if not layout.key:
        return np.arange(1, len(sheet.cells) + 1).astype(str).astype(object)
    parts = [_checked_labels(sheet, name) for name in layout.key]
    return parts[0] if len(parts) == 1 else _joined(parts)


def reasons_to_leave_out(sheet: Sheet, where: str | None, ids: NDArray[np.object_]) -> NDArray[np.object_]:
    """Why each row is not to be read as a bid, by the file's own account or by --where; empty for the others."""
    reasons = np.full(len(ids), "", object) if sheet.reasons is None else sheet.reasons.copy()
    if where is None:
        return reasons
    codes, first = pd.factorize(ids)[0], ~pd.Index(ids).duplicated()

    def filled_down(names: list[str]) -> Sheet:
        """What describes an auction may stand on only its first row. A mark such as 'x' describes that row."""
        table = sheet
        for name in names:
            if not first.all() and len({*(cells := sheet.labels(name))[first]} - {""}) > 1 and not any(cells[~first]):
                table = table.with_column(name, sheet.cells[name].to_numpy(object)[first][codes])
        return table

    if not (kept := rows_where(where, sheet, filled_down)).any():
        raise InputError(f"{sheet.source}: no row meets --where {quoted(where)}.\n{' '.join(sheet.warnings)}".strip())
    if thinned := len(np.intersect1d(codes[kept & (reasons == "")], codes[~kept & (reasons == "")])):
        sheet.notes.append(f"--where keeps only some rows of {counted(thinned, 'auction')}; the rest are no rivals.")
    reasons[~kept & (reasons == "")] = "left out by --where"
    return reasons


def with_amounts(sheet: Sheet, layout: Layout, left_out: Mask) -> Sheet:
    """The sheet with its bids worked out. Nothing in the rows that are `left_out` can then stop the reading."""
    if left_out.any():
        spared = [
            *layout.key,
            *layout.bidders,
            *(n for n, cells in sheet.cells.items() if DateColumn.if_evident(cells)),
        ]
        with suppress(InputError):  # their amounts are shown in the results, if they can be read
            for name in layout.arithmetic.columns if layout.arithmetic else layout.bids:
                sheet.numbers(name)
                spared.append(name)
        sheet = sheet.emptied(left_out, spared)
    if (arithmetic := layout.arithmetic) is None:
        return without_footnote_marks(sheet, layout.bids)
    sheet = without_footnote_marks(sheet, arithmetic.columns)
    bids = arithmetic.numbers(sheet)
    price = next((n for n in arithmetic.columns if means("price", n) or means("unit price", n)), arithmetic.columns[0])
    if (failed := ~np.isfinite(bids) & ~np.isnan(sheet.numbers(price)) & ~left_out).any():
        raise InputError(
            f"{sheet.source}: {quoted(arithmetic.label)} (--bid) is no number on {counted(int(failed.sum()), 'row')} "
            f"with a {quoted(price)} (first: {sheet.place(failed.argmax())}).\nFill in the other cells of those rows."
        )
    return sheet.with_column(layout.bids[0], np.where(np.isfinite(bids), bids, np.nan))


def bid_entries(
    sheet: Sheet, layout: Layout, ids: NDArray[np.object_]
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64], NDArray[np.object_]]:
    """One entry a bid: its row, its column among the bids, its amount and its bidder. A row with no bid keeps one."""
    bids = np.column_stack([sheet.numbers(name) for name in layout.bids])
    _check_one_currency(sheet, layout.bids)
    entered = ~np.isnan(bids)
    blank = ~entered.any(axis=1)
    if len(layout.bids) > 1 and (again := pd.Index(ids).duplicated() & (ids != "")).any():
        entered[again, _repeated_column(sheet, layout, ids, bids, again)] = False
    entered[:, 0] |= blank
    origin, column = np.nonzero(entered)
    check_size(sheet.source, len(origin), 1)
    if not layout.bidders:
        return origin, column, bids[entered], np.full(len(origin), "", dtype=object)
    bidders = np.column_stack([sheet.labels(name) for name in layout.bidders])
    return origin, column, bids[entered], bidders[origin, column]


def _check_one_currency(sheet: Sheet, bids: list[str]) -> None:
    """Each column is checked as it is read, so only columns that differ from each other are left to find."""
    columns = {sign: name for name in bids for sign in pd.unique(sheet.number_column(name).currencies) if sign}
    if len(columns) > 1:
        found = " and ".join(f"{sign} in {quoted(name)}" for sign, name in columns.items())
        raise InputError(f"{sheet.source}: the bids are in different currencies: {found}.\nConvert them to one.")


def _checked_labels(sheet: Sheet, name: str) -> NDArray[np.object_]:
    ids = sheet.labels(name)
    spellings: dict[str, str] = {}
    lookalikes = []
    for text in pd.unique(ids[ids != ""]):
        if _ROUNDED_ID.fullmatch(text):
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
    return ids


def _joined(parts: list[NDArray[np.object_]]) -> NDArray[np.object_]:
    """Ids such as 'Elm / 2001'. A later part may be empty, as for a contract with no lots, if it always is there."""
    codes, keys = pd.MultiIndex.from_arrays(parts).factorize()
    filled = {key[:depth] for key in keys for depth in range(1, len(parts)) if key[depth]}

    def name(key: tuple[str, ...]) -> str:
        if not key[0] or any(not part and key[:depth] in filled for depth, part in enumerate(key)):
            return ""
        # In quotes, a slash within a part cannot make two keys alike.
        return " / ".join(repr(part) if re.search(r"(^| )/( |$)|^['\"]", part) else part for part in key).rstrip()

    return np.array([name(key) for key in keys], dtype=object)[codes]


def _repeated_column(
    sheet: Sheet, layout: Layout, ids: NDArray[np.object_], bids: NDArray[np.float64], again: NDArray[np.bool_]
) -> int:
    """Where each row pairs one bid, usually the winner's, with another rival's: the column that holds the one."""
    constant = (pd.DataFrame(bids).groupby(ids).nunique(dropna=False).drop("", errors="ignore") == 1).all()
    first = f"{sheet.place(again.argmax())} repeats the auction {quoted(ids[again.argmax()])}"
    if len(layout.bids) > 2 or constant.sum() != 1 or np.isnan(bids[again, constant.argmax()]).all():
        raise InputError(
            f"{sheet.source}: with bids across columns ({listed(layout.bids, 4)}) each auction has one row, but "
            f"{first}.\nRemove that row, or pass --bid with a single column if each row is one bid. If the rows are "
            "line items, pass --rows items."
        )
    column = int(constant.argmax())
    sheet.notes.append(
        f"The rows are read as pairs of one bid with each of its rivals, since {first} with the same "
        f"{quoted(layout.bids[column])}. That bid counts once."
    )
    return column


def without_footnote_marks(sheet: Sheet, bids: list[str]) -> Sheet:
    """The sheet with such bids as plain amounts, and a warning, since only the footnote says whether they counted."""
    marked: list[tuple[int, str]] = []
    for name in bids:
        unreadable = np.flatnonzero(sheet.number_column(name).unreadable)
        cells = sheet.cells[name].to_numpy(object, copy=True) if len(unreadable) else np.empty(0, object)
        found = [(int(row), text) for row in unreadable if is_number(_MARK.sub("", text := cell_text(cells[row])))]
        for row, text in found:
            cells[row] = _MARK.sub("", text)
        if found:
            sheet = sheet.with_column(name, cells)
        marked += found
    if marked:
        row, text = min(marked)
        sheet.warnings.append(
            f"{counted(len(marked), 'bid carries', 'bids carry')} a footnote mark, and the amount is used (first: "
            f"{quoted(text)} on {sheet.place(row)}). See the file's footnote. If the bid was late or rejected, empty "
            "its cell; if it counted, remove the mark."
        )
    return sheet


@dataclass(frozen=True, eq=False)
class AuctionField:
    """A number for each auction (NaN where it has none), what to call it, and where an auction's rows disagree."""

    values: NDArray[np.float64]
    label: str
    conflicting: Mask


def limit_field(
    given: str | float | None, flag: str, sheet: Sheet, auction: NDArray[np.intp], ids: pd.Index
) -> AuctionField | None:
    """Each auction's reserve or floor, NaN where it is 0 or empty. `auction` holds each row's position in `ids`."""
    if given is None:
        return None
    numbers, label = _row_numbers(given, flag, sheet)
    _require(~(numbers < 0) & ~np.isinf(numbers), numbers, sheet, f"{label} ({flag})", "positive, or 0 for none")
    limits = _one_an_auction(np.where(numbers == 0, np.nan, numbers), label, flag, sheet, auction, ids)
    if none := int(np.isnan(limits.values).sum()):
        sheet.notes.append(f"{counted(none, 'auction has', 'auctions have')} no {flag[2:]}: it is 0 or empty.")
    return limits


def size_field(
    given: str | int | None, flag: str, sheet: Sheet, auction: NDArray[np.intp], ids: pd.Index
) -> AuctionField | None:
    """Each auction's number of bids or bidders, NaN where it is empty."""
    if given is None:
        return None
    numbers, label = _row_numbers(given, flag, sheet)
    whole = np.round(numbers)
    valid = np.isnan(numbers) | (np.isclose(numbers, whole, rtol=0, atol=1e-6) & (whole >= 0) & (whole <= MAX_BIDDERS))
    _require(valid, numbers, sheet, f"{label} ({flag})", f"a whole number from 0 to the limit of {MAX_BIDDERS:,}")
    return _one_an_auction(whole, label, flag, sheet, auction, ids)


def _row_numbers(given: str | float, flag: str, sheet: Sheet) -> tuple[NDArray[np.float64], str]:
    if isinstance(given, str) and (matching_columns(given, sheet.columns) == [given] or not is_number(given)):
        expression = parse_expression(given, sheet.columns, sheet.source, flag)
        label = quoted(expression.label)
        return expression.numbers(sheet), f"the column {label}" if expression.column else label
    if not is_number(given):
        raise InputError(f"{flag} cannot be {quoted(given)}. Give a number, a column's name, or arithmetic on columns.")
    cell = NumberColumn.read(pd.Series([given]))
    mark = next(iter(cell.marks), None) or sheet.decimal or cell.plain_mark
    if cell.doubt is not None and not mark:
        raise InputError(f"{flag} {given} is ambiguous. Write {re.sub('[.,]', '', str(given))} or {cell.comma[0]:g}.")
    number = (cell.comma if mark == "," else cell.point)[0]
    if not sheet.has_header and (column := f"column {given}") in sheet.columns:
        sheet.warnings.append(
            f"{flag} {given} is read as the number {given}. For that column, pass {flag} '{column}'; "
            f"to confirm the number, {flag} {given}.0."
        )
    return np.full(len(sheet.cells), number), f"the number {amount(number)}"


def _require(valid: NDArray[np.bool_], numbers: NDArray[np.float64], sheet: Sheet, label: str, rule: str) -> None:
    if not valid.all():
        first = int(valid.argmin())
        raise InputError(
            f"{sheet.source}: {label} must be {rule}, but is {amount(numbers[first])} on {sheet.place(first)}.\n"
            "Correct it, or leave it empty if it is not known."
        )


def _one_an_auction(
    numbers: NDArray[np.float64], label: str, flag: str, sheet: Sheet, auction: NDArray[np.intp], ids: pd.Index
) -> AuctionField:
    """The number that an auction's rows agree on. It may stand on only one of them."""
    groups = pd.Series(numbers).groupby(auction)
    low, high = (ends.reindex(range(len(ids))).to_numpy(float) for ends in (groups.min(), groups.max()))
    varies = high - low > RESERVE_TOLERANCE * high
    if varies.any() and (varies.all() or too_many(int(varies.sum()), len(varies))):
        first = int(varies.argmax())
        one, other = (
            f"{amount(end[first])} on {sheet.place(int(((auction == first) & (numbers == end[first])).argmax()))}"
            for end in (low, high)
        )
        raise InputError(
            f"{sheet.source}: {label} ({flag}) differs between the rows of {counted(int(varies.sum()), 'auction')} "
            f"(first: auction {quoted(ids[first])}, {one} and {other}).\nAn auction has only one. Correct it, or add "
            "the column of lots or rounds to --auction, as in --auction contract,lot."
        )
    return AuctionField(low, label, varies)


def typed_columns(sheet: Sheet, names: list[str]) -> pd.DataFrame:
    """Each column as floats if it can be read so without doubt, and else as text. Missing cells are NaN."""
    columns: dict[str, NDArray] = {}
    for name in names:
        if sheet.holds_numbers(name):
            # A flaw in a column matters only if a model uses it, and is reported then.
            with suppress(InputError):
                columns[name] = sheet.numbers(name)
        if name not in columns:
            text = sheet.labels(name)
            columns[name] = np.where(text == "", np.nan, text) if (text != "").any() else np.full(len(text), np.nan)
    # Left to itself, pandas would copy text into its own type, and out again at every use.
    series = {name: pd.Series(cells, dtype=cells.dtype, copy=False) for name, cells in columns.items()}
    return pd.DataFrame(series, index=range(len(sheet.cells)), copy=False)


def collapse(
    columns: pd.DataFrame, rows: NDArray[np.intp], auction: NDArray[np.intp], ids: pd.Index
) -> tuple[pd.DataFrame, dict[str, int]]:
    """One row for each of `ids` from the `rows` of `columns`, and in how many auctions each column varied.

    `auction` holds the position in `ids` of each of `rows`. Empty cells are passed over. Numbers that vary become
    their mean, and text its commonest value.
    """
    collapsed, varying = {}, {}
    for name, column in columns.items():
        # Sorted, so that neither the rounding of a mean nor a tie between texts depends on the order of the rows.
        codes, cells = pd.factorize(column.to_numpy()[rows], sort=True)
        pairs = np.sort((auction.astype(np.int64) * len(cells) + codes)[codes >= 0])
        owner, codes = np.divmod(pairs, max(len(cells), 1))
        values = np.full(len(ids), np.nan, column.dtype)
        values[owner] = cells[codes]
        varies = np.bincount(owner[1:][(np.diff(owner) == 0) & (np.diff(codes) > 0)], minlength=len(ids)) > 0
        if varies.any():
            varying[name] = int(varies.sum())
            mixed = varies[owner]
            if column.dtype.kind == "f":
                values[varies] = pd.Series(cells[codes[mixed]]).groupby(owner[mixed]).mean()
            else:
                values[varies] = cells[_commonest(pairs[mixed], len(cells))]
        collapsed[name] = values
    return pd.DataFrame(collapsed, index=ids), varying


def with_dates_and_categories(covariates: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Give those of the text `covariates` that a formula would misread a type of their own."""
    for name in covariates.columns.intersection(sheet.columns):
        cells = covariates[name]
        if sheet.cells[name].dtype == "category" and sheet.number_column(name).mostly_numbers:
            covariates[name] = cells.astype("category")
        elif cells.dtype.kind != "f":
            found = DateColumn.if_evident(sheet.cells[name], sheet.date_order)
            if found and len(found.orders) == 1:  # a doubt about day and month matters only if a model uses the column
                covariates[name] = DateColumn.read(cells, found.orders[0]).dates(sheet.source, str)
    return covariates


def auction_dates(sheet: Sheet, name: str, auction: NDArray[np.intp], ids: pd.Index) -> Dates:
    """The day of each auction: the last on its rows, where each bid has its own."""
    dates = pd.Series(sheet.dates(name)).groupby(auction).max().reindex(range(len(ids)))
    if undated := int(dates.isna().sum()):
        sheet.notes.append(f"{counted(undated, 'auction has', 'auctions have')} no date in {quoted(name)}.")
    return dates.to_numpy()


def _commonest(pairs: NDArray[np.int64], labels: int) -> NDArray[np.int64]:
    """Each auction's commonest code, or the lowest of those that tie. A pair is auction * labels + code."""
    distinct, sizes = np.unique(pairs, return_counts=True)
    owner, codes = np.divmod(distinct, labels)
    return codes[np.lexsort((-sizes, owner))][np.diff(owner, prepend=-1) > 0]
