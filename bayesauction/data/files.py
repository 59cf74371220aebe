"""Open a table in any supported format, which is told from the file's first bytes and not from its name."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesauction.data.delimited import read_delimited
from bayesauction.data.limits import MAX_FILE_BYTES, MAX_ROWS
from bayesauction.data.sheet import Sheet, check_size, sheet_from_frame
from bayesauction.errors import InputError

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF document",
    b"$FL2": "an SPSS file",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
}


def open_sheet(
    source: str | os.PathLike[str] | pd.DataFrame, named: list[str], *, encoding: str | None, tab: str | None
) -> Sheet:
    """The cells of `source`. `named` are columns that the user asked for, which help to find the header."""
    if isinstance(source, pd.DataFrame):
        sheet = sheet_from_frame(source, "the table")
    elif isinstance(source, str | os.PathLike):
        sheet = _open_file(Path(source).expanduser(), named, encoding, tab)
    else:
        raise InputError(f"Bids cannot be read from a {type(source).__name__}. Pass a path or a pandas DataFrame.")
    if sheet.cells.empty:
        raise InputError(f"{sheet.source}: there are no rows of bids.\nGive a header, then one row for each bid.")
    return sheet


def _open_file(path: Path, named: list[str], encoding: str | None, tab: str | None) -> Sheet:
    content, source = _content(path), path.name
    if content.startswith(b"PK\x03\x04"):
        from bayesauction.data.workbook import read_workbook  # openpyxl is slow to import

        with _damage_reported(source, "an Excel workbook (.xlsx)"):
            return read_workbook(content, source, named, tab)
    if tab is not None:
        raise InputError(f"{source}: only an Excel workbook has sheets. Leave out --sheet.")
    if content.startswith(b"PAR1") and b"\0" in content:
        with _damage_reported(source, "a Parquet file"):
            return _numbered_from_one(_read_parquet(content, source), source)
    if content.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and b"\0" in content):
        with _damage_reported(source, "a Stata file"):
            return _numbered_from_one(_read_stata(content), source)
    for start, kind in _UNSUPPORTED.items():
        if content.startswith(start):
            raise InputError(f"{source}: the file is {kind}.\nSave its table as plain CSV or .xlsx, and read that.")
    return read_delimited(content, source, named, encoding)


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            # A pipe has no size until it is read.
            content = None if path.stat().st_size > MAX_FILE_BYTES else stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.\nGive the path of a readable file of bids.") from None
    if content is None or len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the file is larger than {MAX_FILE_BYTES / 1e6:g} MB, the limit.\n"
            "Keep only the columns and auctions that you need."
        )
    return content


@contextmanager
def _damage_reported(source: str, kind: str) -> Iterator[None]:
    """The libraries that read binary formats fail on a damaged file with errors of every type."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and labels, which play no part here
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source}: the file cannot be read as {kind} ({str(error)[:200]}).\nSave it again, or as CSV."
        ) from error


def _read_parquet(content: bytes, source: str) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(content))
    check_size(source, file.metadata.num_rows, file.metadata.num_columns)
    # As floats, long ids in a column with gaps would lose their last digits.
    return file.read().to_pandas(integer_object_nulls=True)


def _read_stata(content: bytes) -> pd.DataFrame:
    """Value labels replace the codes of a column only if every code has one; a labelled amount stays a number."""
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read(MAX_ROWS + 1)
    try:
        labelled = pd.read_stata(io.BytesIO(content)) if len(frame) <= MAX_ROWS else frame
    except ValueError:  # two codes share a label
        return frame
    for name, column in labelled.select_dtypes("category").items():
        if all(isinstance(label, str) for label in column.cat.categories):
            frame[name] = column
    return frame


def _numbered_from_one(frame: pd.DataFrame, source: str) -> Sheet:
    sheet = sheet_from_frame(frame, source)
    return replace(sheet, lines=sheet.cells.index.to_numpy() + 1)
