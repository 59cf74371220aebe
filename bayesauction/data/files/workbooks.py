"""Excel workbooks, through openpyxl and (before 2007) xlrd: choose the sheets, and read them as the user sees them."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import xlrd
from openpyxl import Workbook as OpenWorkbook
from openpyxl import load_workbook
from openpyxl.cell.read_only import ReadOnlyCell

from bayesauction.data.files.table import HEADER_SEARCH, Grid, Request, sheet_from_grid
from bayesauction.data.limits import MAX_COLUMNS, MAX_WORKBOOK_CELLS
from bayesauction.data.sheet import Sheet
from bayesauction.data.wording import quoted
from bayesauction.errors import InputError


@dataclass(frozen=True)
class Page:
    """A sheet's values. Each of `merged` is a first row, a last row and a column; these and `hidden` count from 1."""

    rows: list[list[object]]
    merged: list[tuple[int, int, int]]
    hidden: set[int]


class Workbook(Protocol):
    titles: list[str]

    def top_rows(self, title: str) -> list[Sequence[object]]: ...

    def page(self, title: str) -> Page: ...


def read_workbook(book: Workbook, source: str, request: Request) -> list[Sheet]:
    titles = request.chosen_tables(book.titles, book.top_rows, source, "sheet")
    if len(titles) > 1:
        titles = [title for title in titles if any(map(any, book.top_rows(title)))] or titles[:1]
        return [_sheet(book.page(title), title, f"{source}, sheet {quoted(title)}", request) for title in titles]
    sheet = _sheet(book.page(titles[0]), titles[0], source, request)
    if request.sheet is None and len(book.titles) > 1:
        sheet.notes.insert(0, f"Read the sheet {quoted(titles[0])} of {len(book.titles)}. Pass --sheet for another.")
    return [sheet]


def shown(value: object, number_format: str) -> object:
    """A cell's value, with the leading zeros that a format such as 0000 gives an id."""
    if type(value) is int and re.fullmatch("00+", number_format):
        return str(value).zfill(len(number_format))
    return value


def check_extent(source: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"{source}: the sheet's values span {rows:,} rows and {columns:,} columns, more than the limit of "
            f"{MAX_WORKBOOK_CELLS:,} cells.\nClear any stray cell, or save the table as CSV."
        )


def _sheet(page: Page, title: str, source: str, request: Request) -> Sheet:
    rows = page.rows
    for first, last, column in page.merged:
        # A cell merged downwards, such as an auction's id beside its bids, holds for each of its rows.
        for row in rows[first:last]:
            if column <= len(row) and any(cell is not None for cell in row):
                row[column - 1] = rows[first - 1][column - 1]
    sheet = sheet_from_grid(Grid.from_rows(enumerate(rows, 1), source), source, "row", request)
    if hidden := sorted(page.hidden.intersection(sheet.lines.tolist())):
        sheet.notes.append(f"Hidden rows are read like the others: {len(hidden):,} (first: row {hidden[0]}).")
    return replace(sheet, page=title)


class Xlsx:
    def __init__(self, content: bytes, source: str) -> None:
        self._content, self._source = content, source
        self._pages = {page.title: page for page in load_workbook(io.BytesIO(content), data_only=True).worksheets}
        self.titles = list(self._pages)

    def top_rows(self, title: str) -> list[Sequence[object]]:
        page = self._pages[title]
        rows, columns = min(page.max_row, HEADER_SEARCH), min(page.max_column, MAX_COLUMNS)
        return list(page.iter_rows(max_row=rows, max_col=columns, values_only=True))

    def page(self, title: str) -> Page:
        page = self._pages[title]
        height, width = page.max_row, page.max_column
        if page.cell(height, width).value is None:  # formatting may reach far beyond the values
            height = width = 1
            for cell in self._typed_cells(title):
                height, width = max(height, cell.row), max(width, cell.column)
        check_extent(self._source, height, width)
        cells = page.iter_rows(max_row=height, max_col=width)
        rows = [[shown(cell.value, cell.number_format) for cell in row] for row in cells]
        if self._awaits_calculation or any(None in row for row in rows):
            self._check_calculated(title, rows)
        merged = [(area.min_row, area.max_row, area.min_col) for area in page.merged_cells.ranges]
        return Page(rows, merged, {line for line, row in page.row_dimensions.items() if row.hidden})

    @cached_property
    def _as_typed(self) -> OpenWorkbook:
        return load_workbook(io.BytesIO(self._content), read_only=True)

    def _typed_cells(self, title: str) -> Iterator[ReadOnlyCell]:
        """The cells that hold something, with formulas in place of their values."""
        page = self._as_typed[title]
        page.reset_dimensions()
        return (cell for row in page.iter_rows() for cell in row if cell.value is not None)

    @cached_property
    def _awaits_calculation(self) -> bool:
        """Whether the file asks to be calculated on opening. openpyxl says so of every file, so ask the file."""
        with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
            return any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in parts)

    def _check_calculated(self, title: str, rows: list[list[object]]) -> None:
        """A formula written by a program has no value, or else 0, until a spreadsheet calculates it."""
        for cell in self._typed_cells(title):
            if cell.data_type != "f":
                continue
            result = self._pages[title].cell(cell.row, cell.column)
            if result.data_type == "n" and (result.value is None or (result.value == 0 and self._awaits_calculation)):
                if not _is_sum(cell):
                    raise InputError(
                        f"{self._source}: cell {cell.coordinate} holds a formula whose value was never calculated.\n"
                        "Open the workbook in a spreadsheet, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it."
                    )
                rows[cell.row - 1][cell.column - 1] = None  # a row of totals is left out in any case


def _is_sum(cell: ReadOnlyCell) -> bool:
    return bool(re.fullmatch(rf"=SUM\({cell.column_letter}\d+:{cell.column_letter}\d+\)", str(cell.value)))


class Xls:
    def __init__(self, content: bytes) -> None:
        self._book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
        self.titles: list[str] = self._book.sheet_names()

    def top_rows(self, title: str) -> list[Sequence[object]]:
        page = self._book.sheet_by_name(title)
        return [page.row_values(row) for row in range(min(page.nrows, HEADER_SEARCH))]

    def page(self, title: str) -> Page:
        page = self._book.sheet_by_name(title)
        rows = [[self._value(cell) for cell in row] for row in page.get_rows()]
        merged = [(first + 1, end, column + 1) for first, end, column, _ in page.merged_cells]
        return Page(rows, merged, {row + 1 for row, about in page.rowinfo_map.items() if about.hidden})

    def _value(self, cell: xlrd.sheet.Cell) -> object:
        """The format stores dates, truth values and errors as numbers, which must not pass for amounts."""
        match cell.ctype:
            case xlrd.XL_CELL_NUMBER if cell.value.is_integer():
                style = self._book.format_map.get(self._book.xf_list[cell.xf_index].format_key)
                return shown(int(cell.value), (style and style.format_str) or "")
            case xlrd.XL_CELL_DATE:
                return xlrd.xldate_as_datetime(cell.value, self._book.datemode)
            case xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
        return None if cell.value == "" else cell.value
