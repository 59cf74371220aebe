"""A table of cells as it was found, which knows where each row came from."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import cell_text, distinct, labels
from bayesauction.data.dates import DateColumn, DateOrder, Dates
from bayesauction.data.limits import check_size
from bayesauction.data.numbers import NumberColumn
from bayesauction.data.wording import quoted


@dataclass(frozen=True, eq=False)
class Sheet:
    """Named columns of cells, not yet understood.

    Attributes:
        cells: Text, or whatever types the file had.
        lines: What the user calls each row: a line number, a row number, an auction's id.
        source: The file's name.
        row_word: The word that goes before one of `lines` in a message.
        delimiter: What separated the cells, if they come from a text file.
        decimal: The decimal mark, if the user gave it.
        date_order: The order of day, month and year, if the user gave it.
        id_columns: Columns whose cells are names even when they look like numbers.
        notes: What reading has found so far; grows as columns are read.
        warnings: Signs that the cells do not mean what they were read as; grows likewise.
        no_header: If the columns had no names, a clause that says so. They are then 'column 1', 'column 2' and so on.
        above: The rows of text above the header, with a cell for each column.
        page: The name of the workbook's sheet that held the cells.
        parts: For several files or sheets read together, the one that each row came from.
        absent: For those, each column that some part lacks, and the first such part.
        reasons: For Open Contracting data, why each row is no bid to use; empty if it is one.
    """

    cells: pd.DataFrame
    lines: NDArray
    source: str
    row_word: str = "row"
    delimiter: str | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None
    id_columns: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    no_header: str = ""
    above: tuple[tuple[str, ...], ...] = ()
    page: str | None = None
    parts: NDArray[np.object_] | None = None
    absent: dict[str, str] = field(default_factory=dict)
    reasons: NDArray[np.object_] | None = None

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    @property
    def has_header(self) -> bool:
        return not self.no_header

    def place(self, position: int | np.integer) -> str:
        line, part = self.lines[position], "" if self.parts is None else f" of {quoted(self.parts[position])}"
        return f"{self.row_word} {quoted(line) if isinstance(line, str) else line}{part}"

    def keeping(self, kept: NDArray[np.bool_]) -> "Sheet":
        parts, reasons = (None if cells is None else cells[kept] for cells in (self.parts, self.reasons))
        return replace(self, cells=self.cells[kept], lines=self.lines[kept], parts=parts, reasons=reasons)

    def with_ids(self, id_columns: tuple[str, ...]) -> "Sheet":
        changed = replace(self, id_columns=id_columns)
        changed._number_columns.update(self._number_columns)  # reading numbers is most of the work on a large file
        return changed

    def with_column(self, name: str, cells: NDArray) -> "Sheet":
        changed = self.cells.copy(deep=False)
        changed[name] = pd.Series(cells, changed.index, cells.dtype)
        sheet = replace(self, cells=changed)
        if "_marks_shown" in self.__dict__:
            sheet.__dict__["_marks_shown"] = self._marks_shown
        return sheet

    def emptied(self, rows: NDArray[np.bool_], spared: list[str]) -> "Sheet":
        """With nothing in `rows` but the `spared` columns. What they showed of the decimal mark still holds."""
        kept = {name: cells if name in spared else cells.mask(rows) for name, cells in self.cells.items()}
        changed = replace(self, cells=pd.DataFrame(kept))
        changed.__dict__["_marks_shown"] = self._marks_shown
        return changed

    def labels(self, name: str) -> NDArray[np.object_]:
        """A column as text, empty where it is missing."""
        return labels(self.cells[name])

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column as numbers, NaN where it is missing. Anything else in it is an error."""
        column = self.number_column(name)
        return column.numbers(self.source, self.place, self.decimal or self._likely_mark(column))

    def dates(self, name: str) -> Dates:
        """A column as days, NaT where it is missing. Anything else in it is an error."""
        return DateColumn.read(self.cells[name], self.date_order).dates(self.source, self.place)

    def holds_numbers(self, name: str) -> bool:
        """Whether a column is meant as numbers, even if a few cells are not. Factors and '007' are not."""
        if self.cells[name].dtype == "category" or not self.number_column(name).mostly_numbers:
            return False
        cells = [] if self.cells[name].dtype.kind in "biuf" else distinct(self.cells[name])[1]
        return not any(isinstance(c, str) and len(c) > 1 and c[0] == "0" and c.isdecimal() for c in cells)

    @cached_property
    def _number_columns(self) -> dict[str, NumberColumn]:
        return {}

    def number_column(self, name: str) -> NumberColumn:
        if name not in self._number_columns:
            self._number_columns[name] = NumberColumn.read(self.cells[name])
        return self._number_columns[name]

    def _likely_mark(self, column: NumberColumn) -> str | None:
        """The decimal mark for a column of cells like '1,234' or '1.234', if the rest of the table shows it."""
        if column.doubt is None or column.unreadable.any():
            return None
        if self.delimiter == "," and column.plain_mark and "," not in self._marks_shown:
            return "."
        # Semicolons go with decimal commas, and commas with points. Clues that disagree settle nothing.
        marks: list[str | None] = [*self._marks_shown] if self._marks_shown else [column.plain_mark]
        if len(marks) > 1 or (mark := marks[0]) is None or (self.delimiter, mark) in ((";", "."), (",", ",")):
            return None
        value, other = (column.point, ",") if mark == "." else (column.comma, ".")
        note = (
            f"In the column {quoted(column.cells.name)}, {quoted(cell_text(column.cells.iloc[column.doubt]))} is read "
            f"as {value[column.doubt]:g}. If that is wrong, pass --decimal {other}"
        )
        if note not in self.notes:
            self.notes.append(note)
        return mark

    @cached_property
    def _marks_shown(self) -> set[str]:
        columns = (self.number_column(name) for name in self.columns if name not in self.id_columns)
        return {mark for column in columns if not column.unreadable.any() for mark in column.marks}


def column_names(header: Iterable[object]) -> list[str]:
    """Trimmed and distinct names. No column keeps a shared name, lest the user get the wrong one unawares."""
    names = [cell_text(cell) or f"column {position}" for position, cell in enumerate(header, 1)]
    while len(set(names)) < len(names):
        names = [f"{n} ({names[: i + 1].count(n)})" if names.count(n) > 1 else n for i, n in enumerate(names)]
    return names


def sheet_from_frame(frame: pd.DataFrame, source: str) -> Sheet:
    """A DataFrame's cells. Rows go by their index where that is whole numbers, and else by their position."""
    check_size(source, *frame.shape)
    numbered = frame.index.dtype.kind in "iu" and not frame.index.hasnans and frame.index.name is None
    lines = frame.index.to_numpy(np.int64) if numbered else np.arange(len(frame))
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    cells = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    cells.columns = column_names(list(cells.columns))
    for name in cells.columns[(cells.dtypes == np.float32).to_numpy()]:
        # Stata's default type: 12.3 would widen to 12.300000190734863.
        narrow = cells[name].to_numpy()
        cells[name] = np.where(narrow == np.round(narrow), narrow, narrow.astype(str).astype(float))
    return Sheet(cells, lines, source)
