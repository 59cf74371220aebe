"""The data files of statistical programs: Parquet, Stata, R and MATLAB. Each is parsed; nothing in one is run."""

import io
import struct
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesauction.data.files.table import Request
from bayesauction.data.limits import MAX_ROWS, Allowance, check_memory, check_size
from bayesauction.data.sheet import Sheet, column_names, sheet_from_frame
from bayesauction.data.wording import quoted
from bayesauction.errors import InputError

_MATLAB_HEADER = 128
_MATLAB_COMPRESSED = 15


def read_parquet(content: bytes, source: str) -> Sheet:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(content))
    check_size(source, file.metadata.num_rows, file.metadata.num_columns)
    check_memory(source, file.metadata.num_rows, file.metadata.num_columns)
    # As floats, long ids in a column with gaps would lose their last digits.
    return _numbered_from_one(file.read().to_pandas(integer_object_nulls=True), source)


def read_stata(content: bytes, source: str) -> Sheet:
    """A column most of whose codes have value labels holds categories. An amount with a label stays a number."""
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read(MAX_ROWS + 1)
        check_size(source, *frame.shape)
        tables = list(reader.value_labels().values())
    for name, codes in frame.select_dtypes("number").items():
        present = codes.dropna().unique().tolist()
        if not (fitting := [table for table in tables if 2 * sum(code in table for code in present) > len(present)]):
            continue
        try:
            labelled = pd.read_stata(io.BytesIO(content), columns=[name])[name]
        except ValueError:  # pandas refuses two codes that share a label, and does not say whose labels they are
            table = min(fitting, key=lambda table: len({*table.values()}) - len(table))
            texts = column_names(table.get(code, code) for code in sorted(present))
            labelled = codes.map(dict(zip(sorted(present), texts, strict=True))).astype("category")
        if labelled.dtype == "category" and 2 * sum(isinstance(c, str) for c in labelled.cat.categories) > len(present):
            frame[name] = labelled
    return _numbered_from_one(frame, source)


def read_r(content: bytes, source: str, request: Request) -> list[Sheet]:
    from rdata import conversion, parser

    Expand = Callable[[parser.RObject], tuple[parser.RObjectInfo, object]]

    def bounded(expand: Expand) -> Expand:
        def expand_within_limit(state: parser.RObject) -> tuple[parser.RObjectInfo, object]:
            check_size(source, int(state.value[0]), 0)  # R stores 1:n as three numbers, however large n is
            return expand(state)

        return expand_within_limit

    compact = {kind: bounded(f) if b"seq" in kind else f for kind, f in parser.DEFAULT_ALTREP_MAP.items()}
    classes = {**conversion.DEFAULT_CLASS_MAP, "integer64": _long_integers, "Date": _dates}
    extension = ".rda" if content.startswith(b"RD") else ".rds"  # without one, rdata warns that it had to guess
    parsed = parser.parse_data(content, extension=extension, altrep_constructor_dict=compact)
    encoding = request.encoding or parsed.extra.encoding or "utf-8"  # of the strings that declare none themselves
    return _chosen(conversion.convert(parsed, classes, default_encoding=encoding), source, request, "an R file")


def read_matlab(content: bytes, source: str, request: Request, allowance: Allowance) -> list[Sheet]:
    from scipy.io import loadmat

    tag, start = "<II" if content[126:128] == b"IM" else ">II", _MATLAB_HEADER
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(tag, content, start)
        if kind == _MATLAB_COMPRESSED:
            _measure_deflated(content[start + 8 : start + 8 + size], source, allowance)
        start += 8 + size
    variables = loadmat(io.BytesIO(content), simplify_cells=True)
    return _chosen({k: v for k, v in variables.items() if not k.startswith("__")}, source, request, "a MATLAB file")


def _long_integers(bits: ArrayLike, _attributes: object) -> pd.arrays.IntegerArray:
    """The package bit64 keeps each integer in the bytes of a float."""
    integers = np.asarray(bits, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _dates(days: ArrayLike, _attributes: object) -> NDArray[np.datetime64]:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(days, dtype=float), np.nan), unit="D").to_numpy()


def _chosen(saved: object, source: str, request: Request, kind: str) -> list[Sheet]:
    if not (tables := _tables(saved, "variables")):
        raise InputError(
            f"{source}: this is {kind} with no data frame, matrix or vectors of one length that can be read.\n"
            "Save the table of bids as CSV."
        )
    names = request.chosen_tables(list(tables), lambda name: [[*map(str, tables[name].columns)]], source, "table")
    sheets = []
    for name in names:
        frame = tables[name]
        sheet = _numbered_from_one(frame, source if len(names) == 1 else f"{source}, table {quoted(name)}")
        unnamed = all(column == "" for column in frame.columns)
        if request.sheet is None and len(tables) > 1:
            sheet.notes.append(f"Read the table {quoted(name)} of {len(tables)}. Pass --sheet for another.")
        sheets.append(replace(sheet, page=name, no_header=f"this is {kind} whose matrix has no header" * unnamed))
    return sheets


def _tables(saved: Any, name: str) -> dict[str, pd.DataFrame]:
    """Every table within a saved object, by name. Vectors of one length that lie side by side are a table too."""
    if isinstance(saved, pd.DataFrame):
        return {name: saved}
    if isinstance(saved, list) and saved and all(isinstance(record, Mapping) for record in saved):
        return {name: pd.DataFrame(saved).map(_cell)}
    if getattr(saved, "ndim", 0) == 2:
        named = hasattr(saved, "dims") and saved.dims[1] in saved.coords  # an R matrix with column names
        cells = np.ma.filled(saved.astype(float), np.nan) if np.ma.isMaskedArray(saved) else np.asarray(saved)
        columns = saved.coords[saved.dims[1]].to_numpy() if named else [""] * saved.shape[1]
        return {name: pd.DataFrame(cells, columns=columns)}
    if not isinstance(saved, Mapping):
        return {}
    tables = {title: table for key, part in saved.items() for title, table in _tables(part, str(key)).items()}
    vectors = {key: part for key, part in saved.items() if getattr(part, "ndim", 0) == 1 and len(part) > 1}
    vectors = {key: part for key, part in vectors.items() if not getattr(part.dtype, "names", None)}
    if len({len(vector) for vector in vectors.values()}) == 1:
        frame = pd.DataFrame(vectors)
        tables.setdefault(name, frame.apply(lambda cells: cells.map(_cell) if cells.dtype == object else cells))
    return tables


def _cell(value: object) -> object:
    """MATLAB's empty cell is an empty matrix."""
    return None if isinstance(value, np.ndarray) and not value.size else value


def _numbered_from_one(frame: pd.DataFrame, source: str) -> Sheet:
    sheet = sheet_from_frame(frame, source)
    return replace(sheet, lines=sheet.cells.index.to_numpy() + 1)


def _measure_deflated(stream: bytes, source: str, allowance: Allowance) -> None:
    """Charge for a zlib stream that a library is about to unpack."""
    inflater = zlib.decompressobj()
    while piece := inflater.decompress(stream, 1 << 22):
        allowance.spend(len(piece), source)
        stream = inflater.unconsumed_tail
