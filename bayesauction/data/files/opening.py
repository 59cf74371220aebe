"""Open a DataFrame, a file, a folder or a list of paths. A file's first bytes tell its format, not its name."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd

from bayesauction.data.cells import naturally_sorted
from bayesauction.data.files.ocds import read_releases, releases_in
from bayesauction.data.files.records import Record, documents, is_json, read_records
from bayesauction.data.files.statistical import read_matlab, read_parquet, read_r, read_stata
from bayesauction.data.files.table import Request
from bayesauction.data.files.text import decode, read_delimited
from bayesauction.data.limits import MAX_FILE_BYTES, MAX_FILES, Allowance, check_size
from bayesauction.data.sheet import Sheet, sheet_from_frame
from bayesauction.data.wording import counted, listed
from bayesauction.errors import InputError

PathLike = str | os.PathLike[str]
Source: TypeAlias = PathLike | Sequence[PathLike] | pd.DataFrame
Opener: TypeAlias = Callable[[io.BytesIO], io.BufferedIOBase]
TABLE_SUFFIX = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|prn|xls[xm]?|dta|parquet|json|jsonl|ndjson|rds|rda|rdata|mat|gz|bz2|xz|zip))+$",
    re.IGNORECASE,
)
_UNSUPPORTED = {
    rb"%PDF": "a PDF document",
    rb"\$FL[23]": "an SPSS file",
    rb"<!DOCTYPE|<html": "a web page",
    rb"<\?xml": "an XML document",
    rb"MATLAB 7\.3": "a MATLAB file of version 7.3",
    rb"\x89HDF": "an HDF5 file",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[ \x00]": "an archive other than zip",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file",
}
_MOST_LAYERS = 3
_OPENERS: dict[bytes, Opener] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_PIECE = 1 << 22


def open_sheets(source: Source, request: Request) -> list[Sheet]:
    """Every table of `source` that is to be read."""
    if isinstance(source, pd.DataFrame):
        sheets = [sheet_from_frame(source, "the table")]
    else:
        paths, notes = input_files(source)
        folder = os.path.commonpath([path.absolute().parent for path in paths])
        sheets, reader = [], _Reader()
        releases = reader.releases
        for path in paths:
            sheets += reader.tables(_content(path), path.absolute().relative_to(folder).as_posix(), request)
            check_size(path.name, sum(len(sheet.lines) for sheet in sheets), 0)
        if releases and sheets:
            raise InputError(
                f"{next(iter(releases))} holds Open Contracting data, and {sheets[0].source} does not.\n"
                "Read one kind at a time. A table of auctions or bidders goes to --join."
            )
        if releases:
            name = next(iter(releases)) + f" and {counted(len(releases) - 1, 'other file')}" * (len(releases) > 1)
            sheets = [read_releases([release for found in releases.values() for release in found], name)]
        sheets[0].notes.extend(notes)
    for sheet in sheets:
        if sheet.cells.empty:
            raise InputError(f"{sheet.source}: there are no rows of bids.\nGive a header, then one row for each bid.")
    return [replace(sheet, decimal=request.decimal, date_order=request.date_order) for sheet in sheets]


def input_files(source: PathLike | Sequence[PathLike]) -> tuple[list[Path], list[str]]:
    """The files that `source` stands for, each once, and notes on those of a folder that are passed over."""
    items = list(source) if isinstance(source, list | tuple) else [source]
    given = [path for path in items if isinstance(path, str | os.PathLike)]
    if not given or len(given) < len(items):
        raise InputError(
            f"Bids cannot be read from this {type(source).__name__}. Pass a path, a list of paths or a DataFrame."
        )
    paths, notes = [], []
    for path in (Path(path).expanduser() for path in given):
        # Path's own tests raise on a folder that may not be entered.
        if os.path.isdir(path):  # noqa: PTH112
            files = (name for name in glob.glob("*", root_dir=path) if (path / name).is_file())  # noqa: PTH207
            names, passed_over = _table_names(files, str(path))
            paths += [path / name for name in names]
            notes += passed_over
        else:
            matches = [] if os.path.lexists(path) else glob.glob(str(path))  # noqa: PTH207
            paths += [Path(match) for match in naturally_sorted(matches)] or [path]
    return list({os.path.realpath(path): path for path in paths}.values()), notes


def _content(path: Path) -> bytes:
    try:
        size = path.stat().st_size  # a pipe has none until it is read
        with path.open("rb") as stream:
            content = stream.read(size or MAX_FILE_BYTES + 1) if size <= MAX_FILE_BYTES else b""
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.\nGive the path of a readable file of bids.") from None
    if max(size, len(content)) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the file is larger than {MAX_FILE_BYTES / 1e6:g} MB, the limit.\n"
            "Keep only the columns and auctions that you need."
        )
    return content


@dataclass
class _Reader:
    """Reads files one after another, within one `allowance` of unpacked bytes.

    Open Contracting data are gathered in `releases`, by file, since one tender's may lie in several files.
    """

    allowance: Allowance = field(default_factory=Allowance)
    releases: dict[str, list[Record]] = field(default_factory=dict)

    def tables(self, content: bytes, source: str, request: Request, layers: int = 0) -> list[Sheet]:
        """The tables in a file's bytes: one, unless several sheets or members are read together."""
        if layers > _MOST_LAYERS:
            raise InputError(
                f"{source}: the file is packed more than {_MOST_LAYERS} times over, the limit.\nUnpack it."
            )
        for start, kind in _UNSUPPORTED.items():
            if re.match(start, content, re.DOTALL):
                raise InputError(f"{source}: the file is {kind}.\nSave its table as plain CSV or .xlsx, and read that.")
        for start, opener in _OPENERS.items():
            if re.match(start, content):
                with _damage_reported(source, "a compressed file"):
                    content = decompressed(opener, content, source, self.allowance)
                return self.tables(content, source, request, layers + 1)
        if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with _damage_reported(source, "an Excel workbook (.xlsx) or a zip archive"):
                archive = zipfile.ZipFile(io.BytesIO(content))
                self.allowance.spend(sum(member.file_size for member in archive.infolist()), source)
                if "[Content_Types].xml" not in archive.namelist():
                    return self._members(archive, source, request, layers + 1)
                from bayesauction.data.files.workbooks import Xlsx, read_workbook  # openpyxl is slow to import

                return read_workbook(Xlsx(content, source), source, request)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            from bayesauction.data.files.workbooks import Xls, read_workbook

            with _damage_reported(source, "an old or password-protected Excel workbook"):
                return read_workbook(Xls(content), source, request)
        if re.match(rb"RD[XAB][23]\r?\n|[XB]\n[\x00-\x03]{4}|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n", content):
            with _damage_reported(source, "an R file"):
                return read_r(content, source, request)
        if content.startswith(b"MATLAB 5.0"):
            with _damage_reported(source, "a MATLAB file"):
                return read_matlab(content, source, request, self.allowance)
        if content.startswith(b"PAR1") and b"\0" in content:
            _refuse_sheet(source, request)
            with _damage_reported(source, "a Parquet file"):
                return [read_parquet(content, source)]
        if content.startswith(b"<stata_dta>") or (re.search(r"\.dta(\.|$)", source.lower()) and b"\0" in content):
            _refuse_sheet(source, request)
            with _damage_reported(source, "a Stata file"):
                return [read_stata(content, source)]
        text, notes = decode(content, source, request.encoding)
        if is_json(text, source):
            values = list(documents(text, source))
            if found := releases_in(values, source):
                self.releases.setdefault(source, []).extend(found)
                return []
            sheet = read_records(values, source, request)
        else:
            _refuse_sheet(source, request)
            sheet = read_delimited(text, source, request)
        return [replace(sheet, notes=notes + sheet.notes)]

    def _members(self, archive: zipfile.ZipFile, source: str, request: Request, layers: int) -> list[Sheet]:
        names, notes = _table_names(archive.namelist(), source)
        if request.sheet is not None and len(names) > 1:
            names, request = request.named_tables(names, source, "file"), replace(request, sheet=None)
        sheets = []
        for name in names:
            with archive.open(name) as member:
                content = member.read(archive.getinfo(name).file_size + 1)  # no further, should that size be false
            sheets += self.tables(content, name if name.isprintable() else repr(name), request, layers)
        for sheet in sheets[:1]:
            sheet.notes.extend(notes)
        return sheets


def _refuse_sheet(source: str, request: Request) -> None:
    if request.sheet is not None:
        raise InputError(
            f"{source}: only an Excel workbook, a zip archive, or a JSON, R or MATLAB file has sheets. Leave out "
            "--sheet."
        )


def _table_names(paths: Iterable[str], source: str) -> tuple[list[str], list[str]]:
    """Which of a folder's or an archive's files are tables, and a note on the others."""
    visible = [path for path in paths if not re.search(r"(^|/)(\.[^/.]|~\$|__MACOSX/)|/$", path)]
    prose = re.compile(r"read_?me|licen[cs]e|codebook", re.IGNORECASE)
    tables = [path for path in visible if TABLE_SUFFIX.search(path) and not prose.match(PurePosixPath(path).name)]
    if len(visible) == 1:
        tables = visible
    if not tables:
        raise InputError(f"{source}: none of its files is a table.\nGive CSV, Excel or other files of bids.")
    if len(tables) > MAX_FILES:
        raise InputError(f"{source}: there are more than {MAX_FILES:,} files, the limit.\nJoin them into one table.")
    others = sorted({*visible} - {*tables})
    return naturally_sorted(tables), [f"Not read, being no tables by their names: {listed(others, 4)}."] * bool(others)


@contextmanager
def _damage_reported(source: str, kind: str) -> Iterator[None]:
    """The libraries that read binary formats fail on a damaged file with errors of every type."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{source}: the file cannot be read as {kind} ({str(error)[:200]}).\nSave it again, or as CSV."
        ) from error


def decompressed(opener: Opener, content: bytes, source: str, allowance: Allowance) -> bytes:
    # Measured first and kept only then, so that a file past the limit costs no memory.
    with opener(io.BytesIO(content)) as stream:
        while piece := stream.read(_PIECE):
            allowance.spend(len(piece), source)
    with opener(io.BytesIO(content)) as stream:
        return bytes(stream.read())
