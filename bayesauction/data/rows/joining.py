"""Several tables as one: files or sheets end to end, and tables of auctions or bidders beside the bids."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesauction.data.columns import matching_columns
from bayesauction.data.files.opening import TABLE_SUFFIX
from bayesauction.data.limits import check_size
from bayesauction.data.sheet import Sheet
from bayesauction.data.wording import counted

_MOST_NOTES = 8


def with_origin(sheet: Sheet, wanted: str = "file") -> tuple[Sheet, str]:
    """One table with a column that holds its own name, and that column."""
    name = sheet.page if wanted == "sheet" and sheet.page else TABLE_SUFFIX.sub("", sheet.source)
    column = free_name(wanted, sheet.columns)
    return sheet.with_column(column, np.full(len(sheet.cells), name, object)), column


def joined(sheets: list[Sheet]) -> tuple[Sheet, str]:
    """The rows of all `sheets`, with columns matched by name; and the column that names each row's file or sheet."""
    if len({sheet.delimiter for sheet in sheets}) > 1:
        sheets = [_with_numbers_settled(sheet) for sheet in sheets]
    columns: list[str] = []
    frames = []
    for sheet in sheets:
        spelt = {name: matching_columns(name, columns) for name in sheet.columns}
        names = [same[0] if len(same) == 1 and same[0] not in spelt else name for name, same in spelt.items()]
        names = names if len({*names}) == len(names) else sheet.columns
        columns += [name for name in names if name not in columns]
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
        pd.concat(frames, ignore_index=True)[columns],
        np.concatenate([sheet.lines for sheet in sheets]),
        source,
        sheets[0].row_word,
        delimiter=sheets[0].delimiter if len({sheet.delimiter for sheet in sheets}) == 1 else None,
        decimal=sheets[0].decimal,
        notes=[f"Read {counted(len(sheets), noun)} together.", *_first_few(notes, "note")],
        warnings=_first_few(doubts, "warning"),
        no_header=min((sheet.no_header for sheet in sheets), key=len),
        parts=np.repeat(np.array(titles, object), sizes),
        absent=absent,
    )
    return whole.with_column(origin, np.repeat(np.array(ids, object), sizes)), origin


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
