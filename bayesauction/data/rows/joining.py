"""Several tables as one: files or sheets end to end, and tables of auctions or bidders beside the bids."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.columns import find_column, matching_columns
from bayesauction.data.dates import DateColumn
from bayesauction.data.files.opening import TABLE_SUFFIX
from bayesauction.data.limits import check_size
from bayesauction.data.sheet import Sheet
from bayesauction.data.vocabulary import means
from bayesauction.data.wording import counted, flag, listed, quoted
from bayesauction.errors import InputError

_MOST_NOTES = 8


def with_origin(sheet: Sheet, wanted: str = "file") -> tuple[Sheet, str]:
    """One table with a column that holds its own name, and that column."""
    name = sheet.page if wanted == "sheet" and sheet.page else TABLE_SUFFIX.sub("", sheet.source)
    column = free_name(wanted, sheet.columns)
    return sheet.with_column(column, np.full(len(sheet.cells), name, object)), column


def stacked(sheets: list[Sheet]) -> tuple[Sheet, str]:
    """The rows of all `sheets`, with columns matched by name; and the column that names each row's file or sheet."""
    if len({sheet.delimiter for sheet in sheets}) > 1:
        sheets = [_with_numbers_settled(sheet) for sheet in sheets]
    columns: list[str] = []
    frames, categories = [], set()
    for sheet in sheets:
        spelt = {name: matching_columns(name, columns) for name in sheet.columns}
        names = [same[0] if len(same) == 1 and same[0] not in spelt else name for name, same in spelt.items()]
        names = names if len({*names}) == len(names) else sheet.columns
        columns += [name for name in names if name not in columns]
        categories |= {name for name, kind in zip(names, sheet.cells.dtypes, strict=True) if kind == "category"}
        frames.append(sheet.cells.set_axis(names, axis=1).astype(object))
    sizes = [len(frame) for frame in frames]
    files = {sheet.source.rpartition(", ")[0] for sheet in sheets}
    one_file = len(files) == 1 and all(sheet.page for sheet in sheets) and files != {""}
    noun = "sheet" if one_file else "file"
    source = files.pop() if one_file else f"{sheets[0].source} and {counted(len(sheets) - 1, 'other file')}"
    check_size(source, sum(sizes), len(columns))
    titles = [str(sheet.page) if one_file else sheet.source for sheet in sheets]
    stems = [TABLE_SUFFIX.sub("", title) for title in titles]
    ids = stems if len({*stems}) == len(stems) else titles
    if len({*ids}) < len(ids):  # members of one name in different archives
        ids = [f"{name} ({position})" for position, name in enumerate(ids, 1)]
    notes = [f"{title}: {note}" for title, sheet in zip(titles, sheets, strict=True) for note in sheet.notes]
    doubts = [f"{title}: {doubt}" for title, sheet in zip(titles, sheets, strict=True) for doubt in sheet.warnings]
    absent = {
        name: title
        for title, frame in reversed(list(zip(titles, frames, strict=True)))
        for name in columns
        if name not in frame.columns
    }
    origin = free_name(noun, columns)
    whole = Sheet(
        pd.concat(frames, ignore_index=True)[columns].astype(dict.fromkeys(categories, "category")),
        np.concatenate([sheet.lines for sheet in sheets]),
        source,
        sheets[0].row_word,
        delimiter=sheets[0].delimiter if len({sheet.delimiter for sheet in sheets}) == 1 else None,
        decimal=sheets[0].decimal,
        date_order=sheets[0].date_order,
        notes=[f"Read {counted(len(sheets), noun)} together.", *_first_few(notes, "note")],
        warnings=_first_few(doubts, "warning"),
        no_header=min((sheet.no_header for sheet in sheets), key=len),
        parts=np.repeat(np.array(titles, object), sizes),
        absent=absent,
    )
    return whole.with_column(origin, np.repeat(np.array(ids, object), sizes)), origin


@dataclass(frozen=True, eq=False)
class Join:
    """A table that was set beside the bids by their columns `keys`, and the index of the bids that it has no row "
    "for."""

    source: str
    keys: list[str]
    unmatched: pd.Index

    def check(self, sheet: Sheet, kept: NDArray[np.bool_]) -> None:
        if (lost := kept & sheet.cells.index.isin(self.unmatched)).any():
            first = int(lost.argmax())
            raise InputError(
                f"{sheet.source}: {counted(int(lost.sum()), 'row has', 'rows have')} no match in {self.source} (first: "
                f"{sheet.place(first)}, {listed(sheet.labels(key)[first] for key in self.keys)} in "
                f"{listed(self.keys)}).\nAdd them to that table, spell the ids alike in both, check --on, or leave the "
                "rows out with --where."
            )


def joined(sheet: Sheet, other: Sheet, on: list[str], named: list[str]) -> tuple[Sheet, Join]:
    """The rows of `sheet`, each with the columns of its one row in `other`. `named` are its ids that flags name."""
    pairs = _join_keys(sheet, other, on, named)
    left = pd.MultiIndex.from_arrays([sheet.labels(name) for name in pairs])
    right = pd.MultiIndex.from_arrays([other.labels(name) for name in pairs.values()])
    filled = np.any([other.labels(name) != "" for name in pairs.values()], axis=0)
    rows = np.flatnonzero(filled & ~pd.DataFrame({name: other.labels(name) for name in other.columns}).duplicated())
    wanted = right[rows].isin(left)
    if (again := rows[wanted & right[rows].duplicated()]).size:
        raise InputError(
            f"{other.source}: {listed(right[again[0]])} has more than one row ({other.place(again[0])}), so the join "
            f"would multiply bids.\nKeep one, or pass --on with all the columns that tell them apart, as in "
            f"{flag('--on', *pairs, 'COLUMN')}. The file of bids comes first, and the other table goes to --join."
        )
    match = np.append(rows[wanted], -1)[right[rows[wanted]].get_indexer(left)]
    other, cells = _with_numbers_settled(other), sheet.cells.copy(deep=False)
    sheet.notes.append(f"Joined {other.source} on {listed(pairs)}.")
    for name in (name for name in other.columns if name not in pairs.values()):
        column = other.cells[name].reset_index(drop=True)
        # A row with no bids may be the one that tells the day from the month.
        if (dates := DateColumn.if_evident(column, other.date_order)) and len(dates.orders) == 1:
            column = pd.Series(other.dates(name))
        if (free := free_name(name, list(cells.columns))) != name:
            sheet.notes.append(f"Both tables have a column {quoted(name)}; that of {other.source} is {quoted(free)}.")
        cells[free] = (
            (column.astype(object) if column.dtype.kind in "iub" else column).reindex(match).set_axis(cells.index)
        )
    check_size(sheet.source, *cells.shape)
    if (idle := rows[~wanted]).size:
        sheet.notes.append(
            f"{counted(len(idle), 'row')} of {other.source} {'has' if len(idle) == 1 else 'have'} no bids, and "
            f"{'is' if len(idle) == 1 else 'are'} not used (first: {listed(right[idle[0]])}, {other.place(idle[0])}). "
            "To count an auction that drew no bid, give it a row with an empty bid in the file of bids."
        )
    sheet.notes.extend(f"{other.source}: {note}" for note in other.notes)
    sheet.warnings.extend(f"{other.source}: {warning}" for warning in other.warnings)
    has_key = np.any([sheet.labels(name) != "" for name in pairs], axis=0)
    return replace(sheet, cells=cells), Join(other.source, list(pairs), cells.index[(match < 0) & has_key])


def _join_keys(sheet: Sheet, other: Sheet, on: list[str], named: list[str]) -> dict[str, str]:
    """Each column of `sheet` that the join goes by, and its name in `other`."""
    if on:
        sides = [(name.partition("=")[0].strip(), name.rpartition("=")[2].strip()) for name in on]
        return {
            find_column(left, sheet.columns, sheet.source, "--on"): find_column(
                right, other.columns, other.source, "--on"
            )
            for left, right in sides
        }
    shared = {name: same[0] for name in sheet.columns if (same := matching_columns(name, other.columns))}
    ids = [name for name in shared if matching_columns(name, named) or means("auction", name) or means("bidder", name)]
    if not ids and len(shared) != 1:
        raise InputError(
            f"{other.source}: it is not plain which column ties it to {sheet.source}, with which it shares "
            f"{listed(shared) or 'none'}.\nPass --on with that column, or --on a=b if it is called a beside the bids "
            f"and b here. Its columns are {listed(other.columns, 30)}."
        )
    return {name: shared[name] for name in ids or shared}


def _with_numbers_settled(sheet: Sheet) -> Sheet:
    """Files from different programs may use different decimal marks, so one must not settle another's '1.234'."""
    settled = sheet
    for name in filter(sheet.holds_numbers, sheet.columns):
        column = sheet.number_column(name)
        if not column.unreadable.any() and (column.doubt is not None or "," in column.marks):
            settled = settled.with_column(name, sheet.numbers(name))
    return replace(settled, notes=sheet.notes)


def free_name(name: str, columns: list[str]) -> str:
    while matching_columns(name, columns):
        name = f"{name}_2"
    return name


def _first_few(sentences: list[str], noun: str) -> list[str]:
    more = len(sentences) - _MOST_NOTES
    return sentences if more <= 1 else [*sentences[:_MOST_NOTES], f"There are {more:,} more such {noun}s."]
