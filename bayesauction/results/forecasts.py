"""The table of a forecast, from any model's plays of the auctions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.intervals import ends_of

_FEWEST_SALES = 5


class Plays(NamedTuple):
    """[play, auction]: the number of bids, and the price, which is NaN where nothing is sold."""

    counts: FloatArray
    prices: FloatArray


def batches(auctions: int, at_once: int) -> list[IntArray]:
    return np.array_split(np.arange(auctions), -(-auctions // at_once))


def forecast_table(
    play: Callable[[IntArray], Plays], groups: list[IntArray], bids: FloatArray | None, level: float
) -> pd.DataFrame:
    """A row for each auction in `groups`, which are played one at a time. `bids` are placed among the prices."""
    tables = []
    for members in groups:
        counts, prices = play(members)
        fewest, most = np.quantile(counts, ends_of(level), axis=0, method="inverted_cdf")
        sales = np.isfinite(prices).sum(axis=0)
        ends = pd.DataFrame(prices).quantile([0.5, *ends_of(level)]).to_numpy()
        median, lower, upper = np.where(sales >= _FEWEST_SALES, ends, np.nan)
        columns = {"bids": counts.mean(axis=0), "bids_lower": fewest, "bids_upper": most}
        columns |= {"no_sale": np.isnan(prices).mean(axis=0), "winning_bid": median, "lower": lower, "upper": upper}
        if bids is not None:
            below, above = ((sign * (prices / bids[members] - 1) > 1e-9).sum(axis=0) for sign in (-1, 1))
            columns["percentile"] = 50 * (
                1 + (below - above) / np.where(np.isnan(median + bids[members]), np.nan, sales)
            )
        tables.append(pd.DataFrame({"auction": members, **columns}))
    return pd.concat(tables, ignore_index=True)
