"""Values averaged over models: the mixture of their posteriors, bid by bid."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.numerics.backend import Array
from bayesauction.results.intervals import INTERVAL, ends_of
from bayesauction.results.results import Results
from bayesauction.results.tables import without_unsupported

_DRAWS = (50, 400)
_AT_ONCE = 5000


def stacked_values(weighted: Sequence[tuple[Results, float]], level: float) -> pd.DataFrame:
    """In the rows of the first fit. A bid that some models set aside is averaged over the others."""
    leader = weighted[0][0]
    table, places = leader.tables["values"].copy(), _places(leader.auctions)
    ratios, shares = [], []
    outlying, total = np.zeros(len(places)), np.zeros(len(places))
    for results, weight in weighted:
        log_ratios, chance = _log_ratios(results, int(np.clip(weight * _DRAWS[1] * 2, *_DRAWS)))
        columns = places.get_indexer(_places(results.plan.auctions))
        ratios.append(np.zeros((len(log_ratios), len(places)), np.float32))
        shares.append(np.zeros_like(ratios[-1]))
        # A model that takes a bid for an outlier has no say in its value.
        ratios[-1][:, columns], shares[-1][:, columns] = (
            log_ratios,
            weight * np.maximum(1 - chance, 1e-6) / len(log_ratios),
        )
        outlying[columns] += weight * chance
        total[columns] += weight
    used = np.flatnonzero(total > 0)
    outlying, rows, bids = outlying[used] / total[used], leader.auctions.bid_rows[used], leader.auctions.bids[used]
    draws, weights = np.concatenate(ratios), np.concatenate(shares)
    quantiles = [
        np.quantile(
            draws[:, part], (0.5, *ends_of(level), *INTERVAL), axis=0, weights=weights[:, part], method="inverted_cdf"
        )
        for part in np.array_split(used, -(-len(used) // _AT_ONCE))
    ]
    ends = np.concatenate(quantiles, axis=1).astype(float)
    values = np.where(outlying > 0.5, np.nan, bids * np.exp(ends[:3]))
    changed = table["value"].isna().to_numpy()[rows] | (outlying > 0.5)
    table.loc[rows, ["value", "lower", "upper"]] = values.T
    table["markup"] = (table["value"] - table["bid"]).abs() / table["bid"]
    table.loc[rows[changed], "note"] = ""
    table.loc[rows[total[used] < 1 - 1e-9], "note"] = "averaged over the models that use this bid"
    table.loc[rows[outlying > 0.5], "note"] = "outlier: more likely than not, no value explains this bid"
    return without_unsupported(table, rows, ends[3:])


def _places(auctions: Auctions) -> pd.MultiIndex:
    """What identifies each bid in whatever order the rows came."""
    return pd.MultiIndex.from_arrays([auctions.table.index[auctions.bid_auction], auctions.bid_place])


def _log_ratios(results: Results, most: int) -> tuple[Array, Array]:
    """The log of value over bid by draw and bid, and each bid's chance of being an outlier."""
    examine, rng = results.plan.spec.procedure.examiner(results.plan), np.random.default_rng(results.sampling.seed)
    found = (examine(draw, rng, False) for draw in results.draws(most))
    by_draw = np.array([np.array([draw.log_ratios, draw.outlying], np.float32) for draw in found])
    return by_draw[:, 0], by_draw[:, 1].mean(axis=0)
