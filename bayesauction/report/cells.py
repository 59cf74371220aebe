"""A table as text, ready for any markup."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesauction.results.rounding import digits_for, rounded

_FORMATS = {"r_hat": "{:.3f}", "ess_bulk": "{:,.0f}", "quantile": "{:g}"}
_SHARE = re.compile(r"(markup|probability|weight|no_sale|share)$|^p_n_")


@dataclass(frozen=True)
class Cells:
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def cells_of(table: pd.DataFrame, digits: int | None = None) -> Cells:
    """Without `digits`, a row gets three significant digits, or more if its interval is narrower than that."""
    if any(name is not None for name in table.index.names) or table.index.dtype.kind not in "iu":
        names = [name or "" for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    by_row = [digits or 3] * len(table)
    if digits is None and all(name in table and _is_float(table[name]) for name in ("lower", "upper")):
        by_row = [digits_for((low + high) / 2, low, high) for low, high in table[["lower", "upper"]].to_numpy()]
    headings = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in table.columns]
    columns = [
        [
            _text(cell, _FORMATS.get(heading), (digits or 2) if heading == "sd" else own)
            for cell, own in zip(column, by_row, strict=True)
        ]
        for heading, (_, column) in zip(headings, table.items(), strict=True)
    ]
    return Cells(headings, [dtype.kind in "iuf" for dtype in table.dtypes], [*map(list, zip(*columns, strict=True))])


def _is_float(column: object) -> bool:
    return isinstance(column, pd.Series) and isinstance(column.dtype, np.dtype) and column.dtype.kind == "f"


def _text(cell: object, form: str | None, digits: int) -> str:
    if pd.isna(cell) is True:
        return ""
    if not isinstance(cell, float | np.floating):
        return str(cell)
    number = float(cell)
    if form is not None:
        return form.format(number)
    # Whole units are never rounded away, so that a bid in a table can be found in the file.
    return f"{number:,.0f}" if 10**digits <= abs(number) < 1e15 else rounded(number, digits)


def share_columns(table: pd.DataFrame) -> list[bool]:
    """Which columns hold shares, to be shown in per cent. The ends of an interval go with the column before them."""
    shares = [False]
    for name in map(str, table.columns):
        shares.append(shares[-1] if name.endswith(("lower", "upper")) else bool(_SHARE.search(name)))
    return [share and dtype.kind == "f" for share, dtype in zip(shares[1:], table.dtypes, strict=True)]
