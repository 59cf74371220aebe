"""Find the table in rows of cells that may also hold a title, gaps, repeated headers and footnotes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesauction.data.cells import cell_text
from bayesauction.data.columns import matching_columns, obvious_columns
from bayesauction.data.numbers import CURRENCY, is_number
from bayesauction.data.sheet import Sheet, check_size, column_names
from bayesauction.data.wording import counted, quoted
from bayesauction.errors import InputError

# Each row's number in the file, and its cells.
Grid = list[tuple[int, Sequence[object]]]

HEADER_SEARCH = 50


def sheet_from_grid(grid: Grid, source: str, row_word: str, named: list[str]) -> Sheet:
    """The table in `grid`, with a note on every row left out. `named` are columns that the header should have."""
    filled = [(line, row) for line, row in grid if any(map(_is_filled, row))]
    if not filled:
        raise InputError(f"{source}: the file is empty.\nGive a header, then one row for each bid.")
    check_size(source, 0, max(len(row) for _, row in filled))
    start = _header_position(filled, named)
    header_line, header = filled[start]
    if all(is_number(cell) for cell in header if _is_filled(cell)):
        raise InputError(
            f"{source}: {row_word} {header_line} holds numbers where the columns' names should be.\n"
            "Add a header above it, such as: auction,bid"
        )
    body = filled[start + 1 :]
    occupied = {line for line, _ in body}
    last_line = body[-1][0] if body else 0
    skipped = {
        "above the header": filled[:start],
        "with nothing in any cell": [(n, row) for n, row in grid if header_line < n < last_line and n not in occupied],
        "repeating the header": [(line, row) for line, row in body if row[1:] == header[1:] and _same(row, header)],
        "of units": [(line, row) for line, row in body[:1] if all(map(_is_unit, filter(_is_filled, row)))],
        "of remarks": _remarks(body) if _width(header) > 1 else [],
    }
    notes = [_skip_note(rows, why, row_word) for why, rows in skipped.items() if rows]
    gone = {line for rows in skipped.values() for line, _ in rows}
    body = [(line, row) for line, row in body if line not in gone]
    check_size(source, len(body), len(header))
    notes += _check_widths(body, len(header), source, row_word)

    width = len(header)
    rows = [row if len(row) == width else [*row[:width], *[None] * (width - len(row))] for _, row in body]
    cells = pd.DataFrame(rows, columns=range(width), dtype=object)
    real = [i for i, name in enumerate(header) if _is_filled(name) or any(map(_is_filled, cells[i]))]
    cells = cells[real].set_axis(column_names([header[i] for i in real]), axis=1)
    return Sheet(cells, np.array([line for line, _ in body], dtype=np.int64), source, row_word, notes=notes)


def header_match(row: Sequence[object], named: list[str]) -> int:
    """How many of the columns that the user named, or that need no naming, are in `row`."""
    names = [cell_text(cell) for cell in row if isinstance(cell, str)]
    obvious = sum(bool(obvious_columns(role, names)) for role in ("auction", "bid"))
    return obvious + 3 * sum(bool(matching_columns(name, names)) for name in named)


def _header_position(filled: Grid, named: list[str]) -> int:
    """The row with most known names; failing any, the widest row of words before the numbers start."""
    rows = [row for _, row in filled[:HEADER_SEARCH]]
    widest = max(map(_width, rows))
    wide = [position for position, row in enumerate(rows) if 2 * _width(row) > widest] or [0]
    # A cell further down that happens to say 'Bid' or 'Sale' must not make a header of its row.
    data = next((p for p in wide if _width(rows[p]) >= _width(rows[wide[-1]]) and any(map(is_number, rows[p]))), None)
    candidates = range(len(rows) if data is None else data + 1)

    def merit(position: int) -> tuple[int, int]:
        row = rows[position]
        if any(map(is_number, row)) and position == data and position > 0 and header_match(row, named) < 2:
            return -1, 0
        return header_match(row, named) if _width(row) > 1 or widest == 1 else 0, _width(row)

    return max(candidates, key=merit)


def _remarks(body: Grid) -> Grid:
    """Comments and footnotes. Misread, one would be an auction that drew no bid."""
    alone = [
        (position, cell_text(row[0])) for position, (_, row) in enumerate(body) if not any(map(_is_filled, row[1:]))
    ]
    if not alone:
        return []
    lonely = {position for position, _ in alone}
    others = [position for position in range(len(body)) if position not in lonely]
    ids = {cell_text(body[position][1][0]) for position in others}
    id_shapes, most_spaces = set(map(_shape, ids)), max((name.count(" ") for name in ids), default=0)
    end = others[-1] if others else len(body)

    def is_remark(position: int, text: str) -> bool:
        if (_shape(text) in id_shapes and text.count(" ") <= most_spaces + 1) or is_number(text):
            return False
        detached = position > end and body[position][0] - body[end][0] > position - end
        marked = text.startswith(("#", "*", "//")) or not re.search(r"\w", text)
        return detached or marked or (position > end and (":" in text or " " in text))

    return [body[position] for position, text in alone if is_remark(position, text)]


def _check_widths(body: Grid, width: int, source: str, row_word: str) -> list[str]:
    uneven = [(line, row) for line, row in body if len(row) != width]
    for line, row in uneven:
        # One spare delimiter on every row is a habit of the exporter; on some rows, it has shifted their cells.
        if len(row) > width and (any(map(_is_filled, row[width:])) or len(uneven) < len(body)):
            raise InputError(
                f"{source}: {row_word} {line} has {len(row)} cells, but the header has {width}.\n"
                'Put quotes around any cell that holds the separator, as in "1,234", or name every column.'
            )
    short = [line for line, row in uneven if len(row) < width]
    if not short:
        return []
    return [
        f"{counted(len(short), 'row has', 'rows have')} fewer cells than the header (first: {row_word} {short[0]}). "
        "The last columns are taken as empty."
    ]


def _skip_note(rows: Grid, why: str, row_word: str) -> str:
    line, row = rows[0]
    words = next((f", {quoted(cell_text(cell))}" for cell in row if _is_filled(cell)), "")
    return f"Skipped {counted(len(rows), 'row')} {why} (first: {row_word} {line}{words})."


def _is_filled(cell: object) -> bool:
    return bool(cell.strip()) if isinstance(cell, str) else cell is not None


def _is_unit(cell: object) -> bool:
    text = cell_text(cell)
    return bool(CURRENCY.fullmatch(text) or re.fullmatch(r"[(\[]\D.*[)\]]", text))


def _width(row: Sequence[object]) -> int:
    return sum(map(_is_filled, row))


def _same(row: Sequence[object], other: Sequence[object]) -> bool:
    return list(map(cell_text, row)) == list(map(cell_text, other))


def _shape(text: str) -> str:
    """What 'Lot 7' and 'North Ridge 12' have in common."""
    return re.sub(r"[^\W\d]+( [^\W\d]+)*", "a", re.sub(r"\d+", "0", text))
