"""Collapse the columns of a table of bids to one row an auction."""

from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.sheet import Sheet
from bayesauction.errors import InputError


def typed_columns(sheet: Sheet, names: list[str]) -> pd.DataFrame:
    """Each column as floats if it can be read so without doubt, and else as text. Missing cells are NaN."""
    columns: dict[str, NDArray] = {}
    for name in names:
        if sheet.holds_numbers(name):
            # A flaw in a column matters only if a model uses it, and is reported then.
            with suppress(InputError):
                columns[name] = sheet.numbers(name)
        if name not in columns:
            text = sheet.labels(name)
            columns[name] = np.where(text == "", np.nan, text) if (text != "").any() else np.full(len(text), np.nan)
    return pd.DataFrame(columns, index=range(len(sheet.cells)))


def collapse(columns: pd.DataFrame, auction: NDArray[np.intp], ids: pd.Index) -> tuple[pd.DataFrame, dict[str, int]]:
    """One row for each of `ids`, and in how many auctions each column varied.

    `auction` holds each row's position in `ids`. Empty cells are passed over. Numbers that vary become their mean,
    and text its commonest value.
    """
    collapsed, varying = {}, {}
    for name, column in columns.items():
        # Sorted, so that neither the rounding of a mean nor a tie between texts depends on the order of the rows.
        cells = pd.DataFrame({"auction": auction, "cell": column.to_numpy()}).dropna().sort_values(["auction", "cell"])
        groups = cells.groupby("auction")["cell"]
        values, varies = groups.first(), groups.first() != groups.last()
        if varies.any():
            varying[name] = int(varies.sum())
            values = values.mask(varies, groups.mean() if column.dtype.kind == "f" else _commonest(cells))
        collapsed[name] = values.reindex(range(len(ids))).to_numpy()
    return pd.DataFrame(collapsed, index=ids), varying


def _commonest(cells: pd.DataFrame) -> pd.Series:
    sizes = cells.groupby(["auction", "cell"]).size().sort_values(ascending=False, kind="stable")
    return sizes.index.to_frame(index=False).groupby("auction")["cell"].first()
