"""Excel workbooks: choose the sheet, and read its cells as the user sees them."""

import io
import re
import zipfile
from itertools import islice
from typing import Any

from openpyxl import load_workbook

from bayesauction.data.columns import matching_columns
from bayesauction.data.grid import HEADER_SEARCH, Grid, header_match, sheet_from_grid
from bayesauction.data.limits import MAX_FILE_BYTES, MAX_WORKBOOK_CELLS
from bayesauction.data.sheet import Sheet
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError


def read_workbook(content: bytes, source: str, named: list[str], tab: str | None) -> Sheet:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"{source}: the workbook unpacks to more than {MAX_FILE_BYTES / 1e6:g} MB, the limit.\n"
                "Save the sheet of bids as CSV."
            )
    pages = load_workbook(io.BytesIO(content), data_only=True).worksheets
    page = _chosen_page(pages, source, named, tab)
    if page.max_row * page.max_column > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"{source}: the sheet spans {page.dimensions}, more than the limit of {MAX_WORKBOOK_CELLS:,} cells.\n"
            "Save it as CSV."
        )
    rows = [[_shown(cell) for cell in row] for row in page.iter_rows()]
    _check_calculated(content, source, page)
    for merged in page.merged_cells.ranges:
        # A cell merged downwards, such as an auction's id beside its bids, holds for each of its rows.
        for row in rows[merged.min_row : merged.max_row]:
            if any(cell is not None for cell in row):
                row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    grid: Grid = list(enumerate(rows, 1))
    sheet = sheet_from_grid(grid, source, "row", named)
    if tab is None and len(pages) > 1:
        sheet.notes.insert(0, f"Read the sheet {quoted(page.title)} of {len(pages)}. Pass --sheet for another.")
    if hidden := [
        int(line) for line in sheet.lines if line in page.row_dimensions and page.row_dimensions[line].hidden
    ]:
        sheet.notes.append(f"Hidden rows are read like the others: {len(hidden):,} (first: row {hidden[0]}).")
    return sheet


def _chosen_page(pages: list[Any], source: str, named: list[str], tab: str | None) -> Any:
    titles = [page.title for page in pages]
    if tab is not None:
        if len(found := matching_columns(str(tab), titles)) != 1:
            raise InputError(f"{source}: there is no sheet {quoted(tab)}.\nPass --sheet with one of {listed(titles)}.")
        return pages[titles.index(found[0])]
    merits = []
    for page in pages:
        top = list(islice(page.iter_rows(values_only=True), HEADER_SEARCH))
        merits.append((max((header_match(row, named) for row in top), default=0), any(map(any, top))))
    best = [page for page, merit in zip(pages, merits, strict=True) if merit == max(merits)]
    if len(best) > 1 and max(merits)[1]:
        raise InputError(
            f"{source}: the bids could be on any of the sheets {listed(page.title for page in best)}.\n"
            "Pass --sheet with one of them."
        )
    return best[0]


def _shown(cell: Any) -> object:
    """A cell's value, with the leading zeros that a format such as 0000 gives an id."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _check_calculated(content: bytes, source: str, page: Any) -> None:
    """A formula written by a program has no value until a spreadsheet saves it, and would pass for an empty cell."""
    blank = {(c.row, c.column) for row in page.iter_rows() for c in row if c.value is None and c.data_type == "n"}
    if not blank:
        return
    formulas = load_workbook(io.BytesIO(content), read_only=True)[page.title]
    formulas.reset_dimensions()
    for row in formulas.iter_rows():
        for cell in row:
            # A row of totals is left out in any case.
            if cell.data_type == "f" and (cell.row, cell.column) in blank and not _is_sum(cell):
                raise InputError(
                    f"{source}: cell {cell.coordinate} holds a formula whose value was never calculated.\n"
                    "Open the workbook in a spreadsheet and save it again."
                )


def _is_sum(cell: Any) -> bool:
    return bool(re.fullmatch(rf"=SUM\({cell.column_letter}\d+:{cell.column_letter}\d+\)", str(cell.value)))
