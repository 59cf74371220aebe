"""Find the table in rows of cells that may also hold a title, gaps, repeated headers and footnotes."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import MISSING, cell_text
from bayesauction.data.columns import columns_like, matching_columns, obvious_columns
from bayesauction.data.dates import DateOrder
from bayesauction.data.limits import check_size
from bayesauction.data.numbers import currency_of, is_number
from bayesauction.data.sheet import Sheet, column_names
from bayesauction.data.wording import counted, listed, quoted
from bayesauction.errors import InputError

HEADER_SEARCH = 50
_BATCH = 5_000
Positions = NDArray[np.intp]
Row = Sequence[object]


@dataclass(frozen=True)
class Request:
    """`named` are columns that the user asked for, which help to find the header. The rest are her flags."""

    named: tuple[str, ...] = ()
    encoding: str | None = None
    sheet: str | None = None
    header: bool | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None

    def names_in(self, row: Sequence[object]) -> int:
        """A score for the columns in `row` that the user named, or that need no naming."""
        names = [cell_text(cell) for cell in row if isinstance(cell, str)]
        obvious = sum(bool(obvious_columns(role, names)) for role in ("auction", "bid"))
        return obvious + 3 * sum(bool(matching_columns(name, names)) for name in self.named)

    def chosen_tables(
        self, titles: list[str], top_rows: Callable[[str], list[Sequence[object]]], source: str, noun: str
    ) -> list[str]:
        """The titles that --sheet names, or else the one whose first rows look most like bids."""
        if self.sheet is not None:
            return self.named_tables(titles, source, noun)
        merits = {}
        for title in titles:
            top = top_rows(title)
            merits[title] = (max(map(self.names_in, top), default=0), any(map(any, top)))
        highest = max(merits.values())
        best = [title for title in titles if merits[title] == highest]
        if len(best) > 1 and highest[1]:
            raise InputError(
                f"{source}: the bids could be in any of the {noun}s {listed(best)}.\n"
                "Pass --sheet with one of them, or --sheet '*' to read them all together."
            )
        return best[:1]

    def named_tables(self, titles: list[str], source: str, noun: str) -> list[str]:
        """The titles that --sheet names: one, 'first,second' or 'lot*'."""
        wanted, found = str(self.sheet), []
        for name in [wanted] if matching_columns(wanted, titles) else wanted.split(","):
            exact = matching_columns(name.strip(), titles)
            if not (matches := exact if len(exact) == 1 else columns_like(name, titles)):
                raise InputError(
                    f"{source}: there is no {noun} {quoted(name)}.\nPass --sheet with one of {listed(titles)}."
                )
            found += matches
        return list(dict.fromkeys(found))


@dataclass(frozen=True, eq=False)
class Grid:
    """`cells` and `filled` are rows by columns, padded with None. Each row has its `lines` and `widths` in the file."""

    cells: NDArray[np.object_]
    filled: NDArray[np.bool_]
    lines: NDArray[np.int64]
    widths: NDArray[np.int64]

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[int, Sequence[object]]], source: str) -> "Grid":
        """Gather rows, each with its number in the file."""
        remaining, batches, width = iter(rows), [], 1
        while batch := list(islice(remaining, _BATCH)):
            width = max(width, *(len(row) for _, row in batch))
            check_size(source, 0, width)
            batches.append(_batch(batch, width))
        size = sum(len(batch.lines) for batch in batches)
        check_size(source, sum(int(batch.filled.any(axis=1).sum()) for batch in batches) - HEADER_SEARCH, width)
        grid = cls(np.empty((size, width), object), np.zeros((size, width), bool), *np.empty((2, size), np.int64))
        while batches:
            last = batches.pop()
            span, columns = slice(size - len(last.lines), size), slice(last.cells.shape[1])
            grid.cells[span, columns], grid.filled[span, columns] = last.cells, last.filled
            grid.lines[span], grid.widths[span] = last.lines, last.widths
            size = span.start
        return grid

    def row(self, position: int | np.integer) -> list[object]:
        return list(self.cells[position, : self.widths[position]])


def is_filled(cell: object) -> bool:
    return bool(cell.strip()) if isinstance(cell, str) else cell is not None


def _batch(rows: list[tuple[int, Sequence[object]]], width: int) -> Grid:
    cells = np.empty((len(rows), width), object)
    cells[:] = [row if len(row) == width else [*row, *[None] * (width - len(row))] for _, row in rows]
    codes, distinct = pd.factorize(cells.ravel())
    codes = codes.reshape(cells.shape)
    if pd.api.types.infer_dtype(distinct) == "string":
        cells = np.append(distinct, np.array([None]))[codes]  # equal texts then share their memory
    filled = np.array([*map(is_filled, distinct), False])[codes]
    return Grid(cells, filled, np.array([line for line, _ in rows]), np.array([len(row) for _, row in rows]))


def sheet_from_grid(grid: Grid, source: str, row_word: str, request: Request, *, spaced: bool = False) -> Sheet:
    """The table in `grid`, with a note on every row left out. If `spaced`, the file could not show an empty cell."""
    occupied = np.asarray(grid.filled.any(axis=1))
    filled = np.flatnonzero(occupied)
    if not len(filled):
        raise InputError(f"{source}: the file is empty.\nGive a header, then one row for each bid.")
    top = [grid.row(position) for position in filled[:HEADER_SEARCH]]
    start = first_row_of_table([*top], request)
    verdict = is_header(top[start], [*top[start + 1 :]], request)
    has_header = verdict is not False
    header: list[object] = top[start] if has_header else [None] * grid.cells.shape[1]
    body = filled[start + has_header :]
    units = [position for position in body[:1] if _holds_units(grid.row(position))]
    skipped = {
        "above the header" if has_header else "above the table": filled[:start],
        "with nothing in any cell": filled[start] + np.flatnonzero(~occupied[filled[start] : filled[-1]]),
        "repeating the header": _repeats(grid, body, header) if has_header else body[:0],
        "of units": np.array(units, np.intp),
        "of remarks": _remarks(grid, body) if grid.filled[filled[start]].sum() > 1 else body[:0],
    }
    notes = [_skip_note(grid, rows, why, row_word) for why, rows in skipped.items() if len(rows)]
    body = body[~np.isin(body, np.concatenate(list(skipped.values())))]
    check_size(source, len(body), len(header))
    first = f"{row_word} {grid.lines[filled[start]]}"
    warnings = []
    no_header = "" if has_header else f"there is no header ({first} holds data)"
    if verdict is None:
        warnings.append(
            f"The columns' names are taken from {first} ({listed(map(cell_text, header), 4)}), which looks like data. "
            "If it is, pass --no-header; if not, pass --header."
        )
    if short := _short_rows(grid, body, len(header), source, row_word, spaced=spaced and has_header):
        (notes if has_header else warnings).append(short)

    real = [i for i, name in enumerate(header) if is_filled(name) or grid.filled[body, i].any()]
    names = column_names(header[i] if has_header else f"column {i + 1}" for i in real)
    cells = pd.DataFrame(grid.cells[body[:, None], real], columns=names, dtype=object, copy=False)
    above = tuple(tuple(map(cell_text, grid.cells[position, real])) for position in filled[:start])
    return Sheet(
        cells, grid.lines[body], source, row_word, notes=notes, warnings=warnings, no_header=no_header, above=above
    )


def _repeats(grid: Grid, body: Positions, header: list[object]) -> Positions:
    alike = body[grid.widths[body] == len(header)]
    for column, name in enumerate(header[1:], 1):
        alike = alike[grid.cells[alike, column] == name]
    return alike[np.array([cell_text(cell) == cell_text(header[0]) for cell in grid.cells[alike, 0]], bool)]


def _remarks(grid: Grid, body: Positions) -> Positions:
    """Comments and footnotes. Misread, one would be an auction that drew no bid."""
    alone = ~grid.filled[body, 1:].any(axis=1)
    if not alone.any():
        return body[:0]
    ids = set(map(cell_text, pd.unique(grid.cells[body[~alone], 0])))
    id_shapes, most_spaces = set(map(_shape, ids)), max((name.count(" ") for name in ids), default=0)
    end = len(body) if alone.all() else int(np.flatnonzero(~alone)[-1])
    lines = grid.lines[body]

    def is_remark(position: int) -> bool:
        text = cell_text(grid.cells[body[position], 0])
        if (_shape(text) in id_shapes and text.count(" ") <= most_spaces + 1) or is_number(text):
            return False
        detached = position > end and lines[position] - lines[end] > position - end
        marked = text.startswith(("#", "*", "//", "†", "‡")) or not re.search(r"\w", text)
        return bool(detached or marked or (position > end and (":" in text or " " in text)))

    return body[list(filter(is_remark, np.flatnonzero(alone).tolist()))]


def _short_rows(grid: Grid, body: Positions, width: int, source: str, row_word: str, *, spaced: bool) -> str | None:
    """Refuse rows whose cells may have shifted, and say which others end early."""
    widths = grid.widths[body]
    # One spare delimiter on every row is a habit of the exporter; on some rows, it has shifted their cells.
    shifted = (widths > width) & (grid.filled[body, width:].any(axis=1) | (widths == width).any())
    if spaced:
        shifted |= (widths < width) & (widths > 1)
    if shifted.any():
        first = body[shifted.argmax()]
        remedy = (
            "Between spaces, write NA for an empty cell, and put quotes around a cell that holds a space."
            if spaced
            else 'Put quotes around any cell that holds the separator, as in "1,234", or name every column.'
        )
        raise InputError(
            f"{source}: {row_word} {grid.lines[first]} has {grid.widths[first]} cells, but the header has {width}.\n"
            f"{remedy}"
        )
    if not len(short := grid.lines[body[widths < width]]):
        return None
    return (
        f"{counted(len(short), 'row has', 'rows have')} fewer cells than the table has columns (first: {row_word} "
        f"{short[0]}). The last columns are taken as empty."
    )


def _skip_note(grid: Grid, rows: Positions, why: str, row_word: str) -> str:
    words = next((f", {quoted(cell_text(cell))}" for cell in grid.row(rows[0]) if is_filled(cell)), "")
    return f"Skipped {counted(len(rows), 'row')} {why} (first: {row_word} {grid.lines[rows[0]]}{words})."


def _holds_units(row: list[object]) -> bool:
    texts = [text for text in map(cell_text, row) if text not in ("", "-")]
    return bool(texts) and all(currency_of(text) or re.fullmatch(r"[(\[]\D.*[)\]]", text) for text in texts)


def _shape(text: str) -> str:
    """What 'Lot 7' and 'North Ridge 12' have in common."""
    return re.sub(r"[^\W\d]+( [^\W\d]+)*", "a", re.sub(r"\d+", "0", text))


def first_row_of_table(rows: list[Row], request: Request) -> int:
    """The row with most known names; failing any, the widest row of words before the numbers start."""
    widest = max(map(_width, rows))
    wide = [position for position, row in enumerate(rows) if 2 * _width(row) > widest] or [0]
    # A cell further down that happens to say 'Bid' or 'Sale' must not make a header of its row.
    data = next((p for p in wide if _width(rows[p]) >= _width(rows[wide[-1]]) and any(map(is_number, rows[p]))), None)

    def merit(position: int) -> tuple[int, int]:
        row = rows[position]
        if any(map(is_number, row)) and position == data and position > 0 and request.names_in(row) < 2:
            return -1, 0
        return request.names_in(row) if _width(row) > 1 or widest == 1 else 0, _width(row)

    best = max(range(len(rows) if data is None else data + 1), key=merit)
    if not request.names_in(rows[best]):  # a title with a year in it can pass for the first row of data
        plain = (p for p, row in enumerate(rows) if not any(map(is_number, row)) and Request().names_in(row) > 1)
        best = next(plain, best)
    is_title = _width(rows[best]) == 1 and widest > 1 and not any(map(is_number, rows[best]))
    return data if data is not None and is_title and not request.names_in(rows[best]) else best


def is_header(row: Row, below: list[Row], request: Request) -> bool | None:
    """Whether `row` names the columns of the rows `below`, or is data like them. None if it could be either."""
    if request.header is not None:
        return request.header
    texts = [cell_text(cell) for cell in row]
    numbers = [text for text in texts if is_number(text)]
    if not numbers:
        return True
    if len(texts) > 2 and texts == [str(position) for position in range(len(texts))]:  # how pandas names columns
        return None
    others = [cells for cells in ([cell_text(cell) for cell in other] for other in below) if cells != texts]
    words = {p: text for p, text in enumerate(texts) if _is_given(text) and not is_number(text)}
    columns = {p: [other[p] for other in others if p < len(other) and _is_given(other[p])] for p in words}
    if any(2 * sum(map(is_number, cells)) > len(cells) for cells in columns.values()):
        return True
    if not words or any(word in columns[p] for p, word in words.items()):
        return False
    whole = [int(text) for text in numbers if text.isdecimal() and len(text) < 20]
    if Request().names_in(row):
        return True
    ascending = len(whole) == len(numbers) > 1 and whole == list(range(whole[0], whole[0] + len(whole)))
    numbering = ascending and (whole[0] < 2 or 1900 < whole[0] < 2100)
    return None if numbering or request.names_in(list(words.values())) else False


def _is_given(text: str) -> bool:
    return text.casefold() not in MISSING


def _width(row: Row) -> int:
    return sum(map(is_filled, row))
