"""`Auctions` as JSON, for saved fits. The format is described in docs/data.md; every release reads all earlier ones."""

import json
import math
from typing import Any, get_args

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions, Observed
from bayesauction.data.preference import checked_shares
from bayesauction.errors import InputError

FORMAT = "bayesauction.auctions"
VERSION = 4

_DTYPES = {"number": "float64", "integer": "int64", "boolean": "bool"}
_KINDS = {"f": "number", "i": "integer", "u": "integer", "b": "boolean", "M": "date"}
_ROW_COLUMNS = ["auction", "bid", "bidder", "line", "note", "used"]
_TABLE_COLUMNS = ["count", "reserve", "potential"]


def to_json(auctions: Auctions) -> str:
    """Strict JSON, in ASCII, from which `from_json` restores `auctions` exactly."""
    asymmetry = {"types": list(auctions.types), "preference": auctions.preference, "trait_name": auctions.trait_name}
    asymmetry = {name: given for name, given in asymmetry.items() if given}
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": 2 if asymmetry else 1,  # a release that would overlook the types must refuse them
        "source": auctions.source,
        "procurement": bool(auctions.procurement),
        "observed": auctions.observed,
        "min_bids": int(auctions.min_bids),
        "notes": list(auctions.notes),
        **({"warnings": list(auctions.warnings)} if auctions.warnings else {}),
        **asymmetry,
        "varying": auctions.varying,
        "ids": auctions.table.index.tolist(),
        "rows": _stored_columns(auctions.rows),
        "table": _stored_columns(auctions.table),
        "covariates": _stored_columns(auctions.covariates),
        "truth": None if auctions.truth is None else _stored_columns(auctions.truth),
    }
    if any(column["type"] in ("date", "category") for column in document["table"] + document["covariates"]):
        document["version"] = 3
    if "floor" in auctions.table or auctions.observed == "own":
        document |= {"version": 4, "secret_floor": bool(auctions.secret_floor)}
    return json.dumps(document, allow_nan=False, separators=(",", ":"))


def from_json(text: str) -> Auctions:
    """The auctions that `to_json` stored."""
    try:
        document = json.loads(text)
        if document["format"] != FORMAT:
            raise ValueError("they are in another format")
        if document["version"] <= VERSION:
            return _restored(document)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"The saved auctions are damaged: {cause}.\nFit again from the file of bids.") from None
    raise InputError(
        f"The saved auctions have format version {document['version']}, and this release reads up to {VERSION}.\n"
        "Upgrade bayesauction."
    )


def _restored(document: dict[str, Any]) -> Auctions:
    ids = pd.Index(document["ids"], name="auction")
    rows = _frame(document["rows"])
    auctions = Auctions(
        rows=rows,
        table=_frame(document["table"], ids),
        covariates=_frame(document["covariates"], ids),
        procurement=bool(document["procurement"]),
        observed=document["observed"],
        min_bids=int(document["min_bids"]),
        source=document["source"],
        notes=tuple(document["notes"]),
        truth=None if document["truth"] is None else _frame(document["truth"]),
        varying=dict(document["varying"]),
        warnings=tuple(document.get("warnings", ())),
        types=tuple(document.get("types", ())),
        preference=_preference(document),
        trait_name=document.get("trait_name"),
        secret_floor=bool(document.get("secret_floor")),
    )
    complete = {*_ROW_COLUMNS} <= {*rows.columns} and {*_TABLE_COLUMNS} <= {*auctions.table.columns}
    if not (complete and ids.is_unique and auctions.observed in get_args(Observed)):
        raise ValueError("their parts do not fit together")
    if not rows["auction"][rows["used"]].isin(ids).all():
        raise ValueError("a bid belongs to no auction")
    if (auctions.bid_type < 0).any() or not {*auctions.preference} <= {*auctions.types}:
        raise ValueError("a bid or a preference has no type")
    if (auctions.trait_name is None) != (auctions.bid_trait is None):
        raise ValueError("a trait lacks its name or its numbers")
    return auctions


def _preference(document: dict[str, Any]) -> dict[str, float]:
    try:
        return checked_shares(document.get("preference", {}))
    except InputError:
        raise ValueError("a preference is no share") from None


def _stored_columns(frame: pd.DataFrame) -> list[dict[str, Any]]:
    columns = []
    for name, column in frame.items():
        kind = "category" if column.dtype == "category" else _KINDS.get(column.dtype.kind, "text")
        if kind in _DTYPES and column.hasnans:
            kind = "number"
        values = [
            None if gap else _stored(cell, kind) for cell, gap in zip(column.tolist(), column.isna(), strict=True)
        ]
        columns.append({"name": name, "type": kind, "values": values})
    return columns


def _stored(cell: Any, kind: str) -> object:
    if kind == "date":
        return cell.date().isoformat()
    return str(cell) if kind not in _DTYPES or math.isinf(cell) else cell


def _frame(columns: list[dict[str, Any]], index: pd.Index | None = None) -> pd.DataFrame:
    return pd.DataFrame({column["name"]: _array(column["values"], column["type"]) for column in columns}, index)


def _array(values: list[Any], kind: str) -> np.ndarray | pd.api.extensions.ExtensionArray:
    if kind == "date":
        return np.array(values, "datetime64[s]")
    if kind == "category":
        return pd.Categorical(_array(values, "text"))
    cells = np.array([math.nan if cell is None else cell for cell in values], dtype=object)
    if kind != "text":
        return cells.astype(_DTYPES[kind])
    # One word in front gives even a column of gaps the type that the installed pandas gives to text.
    return pd.Series(["text", *cells]).array[1:]
