"""A fit as one netCDF file: draws, data, tables and the model as JSON. Nothing in it is code.

ArviZ's groups stand as ArviZ expects them. The group `bayesauction` holds the format version and the JSON texts, and
each table is a group `table_NAME`.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.data import storage as data_storage
from bayesauction.data.writing import atomic_file
from bayesauction.errors import InputError
from bayesauction.inference.price_results import PriceResults
from bayesauction.inference.results import Results
from bayesauction.inference.sampling import Sampling
from bayesauction.specs.model import from_json, to_json
from bayesauction.specs.plan import Resolution
from bayesauction.specs.planning import plan_for
from bayesauction.specs.price_planning import price_plan_for
from bayesauction.specs.price_regression import PriceSpec
from bayesauction.version import __version__

FORMAT_VERSION = 1
_OURS, _TABLE = "bayesauction", "table_"


def save(results: Results | PriceResults, path: str | os.PathLike[str]) -> None:
    texts = {
        "model": to_json(results.spec),
        "sampling": json.dumps(asdict(results.sampling), default=int),
        "auctions": data_storage.to_json(results.auctions),
    }
    if isinstance(results, Results):
        texts["resolved_model"] = to_json(results.plan.spec)
        texts["resolution"] = json.dumps(asdict(results.plan.resolution))
        texts["command"] = json.dumps(results.command)
    stamp = {"format_version": FORMAT_VERSION, "bayesauction_version": __version__}
    groups = {
        "/": xr.Dataset(attrs=stamp),
        **results.groups,
        _OURS: xr.Dataset({name: ((), np.array(text, dtype=object)) for name, text in texts.items()}, attrs=stamp),
        **{_TABLE + name: _as_dataset(table) for name, table in results.tables.items()},
    }
    with atomic_file(path) as draft:
        xr.DataTree.from_dict(groups).to_netcdf(draft, engine="h5netcdf")


def load(path: str | os.PathLike[str], kinds: Mapping[str, type]) -> Results | PriceResults:
    """`path` is the file, or a folder that holds it as `fit.nc`. `kinds` are the classes that a model may name."""
    path = Path(path).expanduser()
    path = path / "fit.nc" if path.is_dir() else path
    if not path.is_file():
        raise InputError(
            f"{path}: there is no such file.\nGive a file written by `save`, or a folder written by `fit`."
        )
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        ours = groups.pop(_OURS)
        if (version := int(ours.attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}.\n"
                f"Upgrade bayesauction to {ours.attrs.get('bayesauction_version')} or later."
            )
        return _restored({str(name): str(text.item()) for name, text in ours.items()}, groups, kinds)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is damaged ({type(error).__name__}: {error}).\n"
            "Give a file written by `save`, or fit the model again."
        ) from None


def _restored(
    texts: dict[str, str], groups: dict[str, xr.Dataset], kinds: Mapping[str, type]
) -> Results | PriceResults:
    spec, auctions = from_json(texts["model"], kinds), data_storage.from_json(texts["auctions"])
    sampling = Sampling(**json.loads(texts["sampling"]))
    draws = {name: group for name, group in groups.items() if not name.startswith(_TABLE)}
    tables = {name.removeprefix(_TABLE): _as_frame(group) for name, group in groups.items() if name not in draws}
    if isinstance(spec, PriceSpec):
        return PriceResults(spec, auctions, price_plan_for(spec, auctions), sampling, draws, tables)
    plan = plan_for(from_json(texts["resolved_model"], kinds), auctions)
    plan = replace(plan, resolution=Resolution(**json.loads(texts["resolution"])))
    return Results(spec, auctions, plan, sampling, draws, tables, json.loads(texts.get("command", "null")))


def _as_dataset(table: pd.DataFrame) -> xr.Dataset:
    columns = {
        name: ("row", column.to_numpy() if column.dtype.kind in "biuf" else column.to_numpy(object))
        for name, column in table.items()
    }
    return xr.Dataset(columns, attrs={"columns": json.dumps(list(table.columns))})


def _as_frame(group: xr.Dataset) -> pd.DataFrame:
    columns = {name: group[name].values for name in json.loads(group.attrs["columns"])}
    return pd.DataFrame(
        {name: cells if cells.dtype.kind in "biuf" else cells.tolist() for name, cells in columns.items()}
    )
