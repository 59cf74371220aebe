"""Text files of cells separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import islice

from bayesauction.data.decoding import decode
from bayesauction.data.grid import HEADER_SEARCH, Grid, sheet_from_grid
from bayesauction.data.limits import MAX_ROWS
from bayesauction.data.sheet import Sheet, check_size
from bayesauction.errors import InputError

# The comma comes last and so loses ties, since it also turns up inside numbers and names.
_DELIMITERS = "\t;|,"


def read_delimited(content: bytes, source: str, named: list[str], encoding: str | None) -> Sheet:
    text, notes = decode(content, source, encoding)
    text = re.sub(r"\r+\n?" if "\r\r\n" in text else r"\r\n?", "\n", text)
    if text.count("\n") > MAX_ROWS + HEADER_SEARCH:
        check_size(source, text.count("\n"), 0)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's hint
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(text, candidate))
    sheet = sheet_from_grid(_split(text, delimiter, source), source, "line", named)
    return replace(sheet, delimiter=delimiter, notes=notes + sheet.notes)


def _regularity(text: str, delimiter: str) -> int:
    """How many of the first rows `delimiter` splits into the same number of cells."""
    rows = csv.reader(io.StringIO(text[:100_000]), delimiter=delimiter, skipinitialspace=True)
    widths = Counter(len(row) for row in islice(rows, 4 * HEADER_SEARCH) if len(row) > 1)
    return max(widths.values(), default=0)


def _split(text: str, delimiter: str, source: str) -> Grid:
    # A space between a closing quote and the delimiter is harmless, but strict parsing would refuse it.
    text = re.sub(rf'(?<!")" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    grid: Grid = []
    line = 1
    try:
        for row in reader:
            # Two stray quotes can pair up, and make one cell of all the rows between them.
            if reader.line_num > line and any(_holds_rows(cell, delimiter, len(row)) for cell in row):
                raise csv.Error
            grid.append((line, row))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{source}: line {line} has a quotation mark (") that is not closed where its cell ends.\n'
            'Remove it, or put the whole cell in quotes and write each mark inside it twice ("").'
        ) from None
    return grid


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell has a row's worth of delimiters for each line break. Those in prose have a space after them."""
    return "\n" in cell and cell.count(delimiter) - cell.count(f"{delimiter} ") == cell.count("\n") * (width - 1)
