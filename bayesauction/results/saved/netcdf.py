"""A fit as one netCDF file. Nothing in it is code. "Saved fits" in docs/fitting.md gives the format."""

import json
import os
import re
from collections.abc import Iterable
from dataclasses import asdict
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
from bayesauction.results.saved.format_1.migration import from_format_1
from bayesauction.results.saved.packing import Packer, UnknownKindError
from bayesauction.sampling.settings import Sampling
from bayesauction.version import __version__

FORMAT_VERSION = 2
_OURS, _TABLE, _ANALYSIS = "bayesauction", "table_", "analysis"
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_STAMP = {"format_version": FORMAT_VERSION, "bayesauction_version": __version__}


def save(saved: ResultsOf[Any] | Average, path: str | os.PathLike[str], keep: Keep = False) -> None:
    if TABLE_SUFFIX.search(os.fspath(path)):  # it may well be the file of bids
        require_suffix(path, "a netCDF file", ".nc")
    write_file(path, as_bytes(saved, keep))


def as_bytes(saved: ResultsOf[Any] | Average, keep: Keep) -> memoryview:
    """An average has its heaviest fit at the top, where ArviZ looks, and the others beneath a group of its own."""
    saved = without_unused_columns(saved, keep)
    if isinstance(saved, Average):
        about = {"models": list(saved.members), "command": saved.command, "interval": saved.interval}
        text = json.dumps(about | {"sampling": asdict(saved.sampling)}, default=np.generic.item)
        groups = _groups_of(saved.leader) | {_ANALYSIS: xr.Dataset(attrs={"about": text})}
        groups |= {f"{_ANALYSIS}/{_TABLE}{name}": _as_dataset(table) for name, table in saved.tables.items()}
        for place, member in list(enumerate(saved.members.values()))[1:]:
            groups |= {f"{_ANALYSIS}/fit_{place}/{name}": group for name, group in _groups_of(member).items()}
    else:
        groups = _groups_of(saved)
    converged = saved.converged if isinstance(saved, Average) else saved.convergence.converged
    root = xr.Dataset(attrs=_STAMP | {"converged": int(converged)})
    groups = {name: _with_storable_text(group) for name, group in groups.items()}
    return xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(engine="h5netcdf")


def _groups_of(results: ResultsOf[Any]) -> dict[str, xr.Dataset]:
    packer = Packer()
    parts = {name: getattr(results, name) for name in ("spec", "auctions", "plan", "sampling", "command", "interval")}
    texts = {"fit": json.dumps(packer.pack(parts)), **packer.auctions}
    variables: dict[str, Any] = {name: ((), np.array(text, dtype=object)) for name, text in texts.items()}
    variables |= {name: ([f"{name}_{axis}" for axis in range(own.ndim)], own) for name, own in packer.arrays.items()}
    return {
        **results.groups,
        _OURS: xr.Dataset(variables, attrs=_STAMP),
        **{_TABLE + name: _as_dataset(table) for name, table in results.tables.items()},
    }


def load(path: str | os.PathLike[str], plans: Iterable[type]) -> ResultsOf[Any] | Average:
    """`path` is the file, or a folder that holds it as `fit.nc`. `plans` are the classes of plan that it may hold."""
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
        results = _restored(tree, version, plans)
        return _average(results, tree.children[_ANALYSIS], version, plans) if _ANALYSIS in tree.children else results
    except InputError:
        raise
    except UnknownKindError as unknown:
        raise InputError(
            f"{path} is whole, but its model uses {unknown}, a class that is not part of bayesauction.\n"
            "Define that class, pass it to ba.register, and load again. ArviZ opens the draws without it."
        ) from None
    except (OSError, LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is damaged ({type(error).__name__}: {error}).\n"
            "Give a file written by `save`, or fit the model again."
        ) from None


def _average(leader: ResultsOf[Any], tree: xr.DataTree, version: int, plans: Iterable[type]) -> Average:
    about, nodes = json.loads(tree.attrs["about"]), tree.children
    others = [_restored(nodes[f"fit_{place}"], version, plans) for place in range(1, len(about["models"]))]
    tables = {name.removeprefix(_TABLE): _as_frame(node.to_dataset()) for name, node in nodes.items() if _TABLE in name}
    members = dict(zip(about["models"], [leader, *others], strict=True))
    return Average(members, tables, Sampling(**about["sampling"]), about["command"], about["interval"])


def _restored(tree: xr.DataTree, version: int, plans: Iterable[type]) -> ResultsOf[Any]:
    groups = {name: node.to_dataset() for name, node in tree.children.items() if name != _ANALYSIS}
    ours = groups.pop(_OURS)
    texts = {str(name): str(own.item()) for name, own in ours.items() if own.ndim == 0}
    draws = {name: group for name, group in groups.items() if not name.startswith(_TABLE)}
    tables = {name.removeprefix(_TABLE): _as_frame(group) for name, group in groups.items() if name not in draws}
    packer = Packer({str(name): own.values for name, own in ours.items() if own.ndim}, texts)
    packed = from_format_1(texts, draws["posterior"], packer) if version == 1 else json.loads(texts["fit"])
    return ResultsOf(**packer.unpack(packed, plans), groups=draws, tables=tables)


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

    texts = {name: own for name, own in group.variables.items() if own.dtype.kind in "OU" and own.ndim}
    return group.assign({name: (own.dims, np.frompyfunc(escaped, 1, 1)(own.values)) for name, own in texts.items()})
