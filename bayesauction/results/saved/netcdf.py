"""A fit as one netCDF file. Nothing in it is code. docs/saved-fits.md gives the format."""

import json
import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.data.files.opening import TABLE_SUFFIX
from bayesauction.data.writing import require_suffix, write_file
from bayesauction.errors import InputError
from bayesauction.results.average import Average
from bayesauction.results.results import ResultsOf
from bayesauction.results.saved.columns import Keep, without_unused_columns
from bayesauction.results.saved.format_1 import from_format_1
from bayesauction.results.saved.format_2 import from_format_2
from bayesauction.results.saved.packing import (
    Entries,
    Packer,
    UnknownEntryError,
    UnknownKindError,
    assembled,
    entries_of,
)
from bayesauction.specs.model import Planned
from bayesauction.version import __version__

FORMAT_VERSION = 3
_OURS, _TABLE, _ANALYSIS = "bayesauction", "table_", "analysis"
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_STAMP = {"format_version": FORMAT_VERSION, "bayesauction_version": __version__}


def save(saved: ResultsOf[Planned] | Average, path: str | os.PathLike[str], keep: Keep = False) -> None:
    if TABLE_SUFFIX.search(os.fspath(path)):  # it may well be the file of bids
        require_suffix(path, "a netCDF file", ".nc")
    write_file(path, as_bytes(saved, keep))


def as_bytes(saved: ResultsOf[Planned] | Average, keep: Keep) -> memoryview:
    """An average has its heaviest fit at the top, where ArviZ looks, and the others beneath a group of its own."""
    saved = without_unused_columns(saved, keep)
    if isinstance(saved, Average):
        about = entries_of(saved, without=("members", "tables")) | {"models": list(saved.members)}
        groups = _groups_of(saved.leader) | {f"{_ANALYSIS}/{_OURS}": _as_description(about)}
        groups |= {f"{_ANALYSIS}/{_TABLE}{name}": _as_dataset(table) for name, table in saved.tables.items()}
        for place, member in list(enumerate(saved.members.values()))[1:]:
            groups |= {f"{_ANALYSIS}/fit_{place}/{name}": group for name, group in _groups_of(member).items()}
    else:
        groups = _groups_of(saved)
    converged = saved.converged if isinstance(saved, Average) else saved.convergence.converged
    root = xr.Dataset(attrs=_STAMP | {"converged": int(converged)})
    groups = {name: _with_storable_text(group) for name, group in groups.items()}
    return xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(engine="h5netcdf")


def _groups_of(results: ResultsOf[Planned]) -> dict[str, xr.Dataset]:
    return {
        **results.groups,
        _OURS: _as_description(entries_of(results, without=("groups", "tables"))),
        **{_TABLE + name: _as_dataset(table) for name, table in results.tables.items()},
    }


def _as_description(entries: Entries) -> xr.Dataset:
    packer = Packer()
    texts = {"fit": json.dumps(packer.pack_each(entries)), **packer.auctions}
    arrays = {name: np.array(text, dtype=object) for name, text in texts.items()} | packer.arrays
    variables = {name: ([f"{name}_{axis}" for axis in range(array.ndim)], array) for name, array in arrays.items()}
    return xr.Dataset(variables, attrs=_STAMP)


def load(path: str | os.PathLike[str]) -> ResultsOf[Any] | Average:
    """`path` is the file, or a folder that holds it as `fit.nc`."""
    path = Path(path).expanduser()
    path = path / "fit.nc" if path.is_dir() else path
    if not path.is_file():
        raise InputError(
            f"{path}: there is no such file.\nGive a file written by `save`, or a folder written by `fit`."
        )
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        if (version := int(tree[_OURS].attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}.\n"
                f"Upgrade bayesauction to {tree[_OURS].attrs.get('bayesauction_version')} or later."
            )
        results = _restored(tree, version)
        return _average(results, tree.children[_ANALYSIS], version) if _ANALYSIS in tree.children else results
    except InputError:
        raise
    except UnknownKindError as unknown:
        raise InputError(
            f"{path} is whole, but its model uses {unknown}, a class that is not part of bayesauction.\n"
            "Define that class, pass it to ba.register, and load again. ArviZ opens the draws without it."
        ) from None
    except UnknownEntryError as unknown:
        raise InputError(
            f"{path} holds {unknown}, which this release does not know.\n"
            "Upgrade bayesauction. ArviZ opens the draws without it."
        ) from None
    except (OSError, LookupError, TypeError, ValueError, AttributeError, StopIteration, RecursionError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is damaged ({type(error).__name__}: {error}).\n"
            "Give a file written by `save`, or fit the model again."
        ) from None


def _average(leader: ResultsOf[Any], tree: xr.DataTree, version: int) -> Average:
    about = from_format_2(json.loads(tree.attrs["about"])) if version == 2 else _entries(tree, version)
    names = about.pop("models")
    others = [_restored(tree.children[f"fit_{place}"], version) for place in range(1, len(names))]
    return assembled(Average, about, members=dict(zip(names, [leader, *others], strict=True)), tables=_tables(tree))


def _restored(tree: xr.DataTree, version: int) -> ResultsOf[Any]:
    names = [name for name in tree.children if name not in (_OURS, _ANALYSIS) and not name.startswith(_TABLE)]
    groups = {name: tree.children[name].to_dataset() for name in names}
    return assembled(ResultsOf, _entries(tree, version), groups=groups, tables=_tables(tree))


def _entries(tree: xr.DataTree, version: int) -> Entries:
    arrays = {str(name): variable.values for name, variable in tree.children[_OURS].data_vars.items()}
    texts = {name: str(array.item()) for name, array in arrays.items() if array.ndim == 0}
    packer = Packer(arrays, texts)
    if version == 1:
        return from_format_1(texts, tree.children["posterior"].to_dataset(), packer)
    packed = json.loads(texts["fit"])
    return packer.unpack_each(from_format_2(packed) if version == 2 else packed)


def _tables(tree: xr.DataTree) -> dict[str, pd.DataFrame]:
    groups = {name: node.to_dataset() for name, node in tree.children.items() if name.startswith(_TABLE)}
    return {name.removeprefix(_TABLE): _as_frame(group) for name, group in groups.items()}


def _as_dataset(table: pd.DataFrame) -> xr.Dataset:
    """A column may be named after a user's label, and netCDF reads a slash in a name as a path."""
    variables = [quote(name, safe="[] ", errors="backslashreplace") for name in table.columns]
    columns = {
        variable: ("row", column.to_numpy() if column.dtype.kind in "biuf" else column.to_numpy(object))
        for variable, (_, column) in zip(variables, table.items(), strict=True)
    }
    return xr.Dataset(columns, attrs={"columns": json.dumps(list(table.columns)), "variables": json.dumps(variables)})


def _as_frame(group: xr.Dataset) -> pd.DataFrame:
    names, variables = (json.loads(group.attrs.get(key, group.attrs["columns"])) for key in ("columns", "variables"))
    columns = {name: group[variable].values for name, variable in zip(names, variables, strict=True)}
    return pd.DataFrame(
        {name: cells if cells.dtype.kind in "biuf" else cells.tolist() for name, cells in columns.items()}
    )


def _with_storable_text(group: xr.Dataset) -> xr.Dataset:
    """HDF5 refuses text with a NUL or a lone surrogate, so those characters are written as Python escapes them."""

    def escaped(cell: object) -> object:
        return _UNSTORABLE.sub(lambda found: ascii(found[0])[1:-1], cell) if isinstance(cell, str) else cell

    texts = {
        name: variable for name, variable in group.variables.items() if variable.dtype.kind in "OU" and variable.ndim
    }
    return group.assign(
        {name: (variable.dims, np.frompyfunc(escaped, 1, 1)(variable.values)) for name, variable in texts.items()}
    )
