"""Findings and tables as an Excel workbook. Numbers keep every digit, and text stays text."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._write_only import WriteOnlyWorksheet

from bayesauction.report.export import share_columns

MOST_ROWS = 100_000
"""Of one sheet. Writing takes about a second for every 10,000, and the CSV file has them all."""
_ACCENT, _TEXT_WIDTH, _WIDEST_COLUMN = "17507E", 100, 70
# What XML cannot hold, and an underscore that Excel would read as the start of an escape.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def workbook(text: Mapping[str, Sequence[str]], tables: Mapping[str, object]) -> bytes:
    """A sheet of `text`, which is paragraphs by their heading, then one for each DataFrame among `tables`."""
    frames = {name.removesuffix(".csv"): table for name, table in tables.items() if isinstance(table, pd.DataFrame)}
    cut = [
        f"The sheet {name} has the first {MOST_ROWS:,} of {len(table):,} rows. {name}.csv has them all."
        for name, table in frames.items()
        if len(table) > MOST_ROWS
    ]
    book, written = Workbook(write_only=True), io.BytesIO()
    _write_text(book.create_sheet("Findings"), {**text, "Long tables": cut})
    for name, table in frames.items():
        _write_table(book.create_sheet(name), table.iloc[:MOST_ROWS])
    book.save(written)
    return written.getvalue()


def _write_text(sheet: WriteOnlyWorksheet, text: Mapping[str, Sequence[str]]) -> None:
    sheet.column_dimensions["A"].width, sheet.sheet_view.showGridLines = _TEXT_WIDTH, False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    heading, body = WriteOnlyCell(sheet), WriteOnlyCell(sheet)
    heading.font, body.alignment = Font(bold=True, size=14, color=_ACCENT), Alignment(wrap_text=True, vertical="top")
    blocks = (
        [(heading, title), *((body, line) for line in lines if line)] for title, lines in text.items() if any(lines)
    )
    for row, (cell, line) in enumerate(chain.from_iterable(blocks), 1):
        # Not every program fits a row to its text.
        sheet.row_dimensions[row].height = 32 if cell is heading else 15 * (len(line) // (_TEXT_WIDTH - 10) + 1) + 5
        sheet.append([_filled(cell, line)])


def _write_table(sheet: WriteOnlyWorksheet, table: pd.DataFrame) -> None:
    headings, cells = [], []
    for place, ((name, column), share) in enumerate(zip(table.items(), share_columns(table), strict=True), 1):
        heading, cell = WriteOnlyCell(sheet), WriteOnlyCell(sheet)
        heading.font, heading.fill = Font(bold=True, color="FFFFFF"), PatternFill("solid", start_color=_ACCENT)
        cell.number_format, width = _format_and_width(column, share)
        side = "right" if column.dtype.kind in "iufM" else "left"
        heading.alignment = cell.alignment = Alignment(side, "top", wrap_text=width > _WIDEST_COLUMN, indent=1)
        sheet.column_dimensions[get_column_letter(place)].width = (
            min(max(width, len(str(name)) + 2), _WIDEST_COLUMN) + 4
        )
        headings.append(_filled(heading, str(name)))
        cells.append(cell)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(cells))}{len(table) + 1}"
    sheet.append(headings)
    # A row is written as it is appended, so one styled cell serves its whole column.
    for row in zip(*(_entries(column) for _, column in table.items()), strict=True):
        sheet.append([None if entry is None else _filled(cell, entry) for cell, entry in zip(cells, row, strict=True)])


def _format_and_width(column: pd.Series, share: bool) -> tuple[str, int]:
    """Numbers show three significant digits of all but the smallest tenth."""
    if column.dtype.kind not in "iuf":
        form = {"M": "yyyy-mm-dd", "b": "General"}.get(column.dtype.kind, "@")
        return form, max((len(str(entry)) for entry in column.dropna().unique()), default=0)
    sizes = np.abs(column.to_numpy(float, na_value=np.nan)) * (100 if share else 1)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    small, large = np.floor(np.log10(np.quantile(sizes, [0.1, 1]))).astype(int) if len(sizes) else (2, 2)
    decimals = 0 if column.dtype.kind != "f" else int(np.clip(2 - small, 0, 2 if share else 8))
    return f"#,##0{'.' * bool(decimals)}{'0' * decimals}{'%' * share}", 4 * max(int(large), 0) // 3 + decimals + 4


def _entries(column: pd.Series) -> Iterator[object]:
    """None for an empty cell. Excel has no infinity, so that is text."""
    for entry, missing in zip(column.astype(object), column.isna(), strict=True):
        yield None if missing or entry == "" else str(entry) if entry in (np.inf, -np.inf) else entry


def _filled(cell: Cell, entry: object) -> Cell:
    if not isinstance(entry, str):
        cell.value = entry
        return cell
    cell.value = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", entry)
    cell.data_type = "s"  # or "=1+1" would be a formula, and "#N/A" an error
    return cell
