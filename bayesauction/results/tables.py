"""The tables of a fit, in the data's own units."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.likelihood.terms import AT_RESERVE
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.intervals import INTERVAL, interval
from bayesauction.results.quantities import Quantities, widened
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

QUANTILES = np.arange(1, 20) / 20
_WIDEST_VALUE = 10


def values_table(plan: Plan, found: Quantities, mass: float) -> pd.DataFrame:
    auctions = plan.auctions
    table = auctions.rows[["auction", "bid"]].reset_index(drop=True)
    ratios = {
        name: np.exp(column.astype(float))
        for name, column in interval(np.array(found.log_ratios), "value", mass).items()
    }
    outlier = found.outlying > 0.5
    for name, ratio in ratios.items():
        table[name] = pd.Series(np.where(outlier, np.nan, ratio * auctions.bids), auctions.bid_rows)
    table["markup"] = (table["value"] - table["bid"]).abs() / table["bid"]
    notes = auctions.rows["note"].to_numpy(object).copy()
    for bid, note in _bid_notes(plan, found.outlying).items():
        row = auctions.bid_rows[bid]
        notes[row] = "; ".join(filter(None, [notes[row], note]))
    table["note"] = pd.Series(notes, dtype=str)
    return without_unsupported(table, auctions.bid_rows, np.quantile(found.log_ratios, INTERVAL, axis=0))


def without_unsupported(table: pd.DataFrame, rows: IntArray, log_ends: FloatArray) -> pd.DataFrame:
    """Empty the values whose order of magnitude the bids leave open, whatever mass the table's intervals have.

    `log_ends` is [2, row]: the 90% interval of the log value, or of its ratio to the bid, in each of `rows`.
    """
    vague = rows[(np.ptp(log_ends, axis=0) > np.log(_WIDEST_VALUE)) & table["value"].notna().to_numpy()[rows]]
    note = f"no value given: the other bids leave it uncertain by more than a factor of {_WIDEST_VALUE}"
    table.loc[vague, ["value", "lower", "upper", "markup"]] = np.nan
    table.loc[vague, "note"] = ["; ".join(filter(None, [earlier, note])) for earlier in table.loc[vague, "note"]]
    return table


def _bid_notes(plan: Plan, outlying: FloatArray) -> dict[int, str]:
    auctions = plan.auctions
    notes: dict[int, str] = {}
    if auctions.reserve is not None and not plan.spec.second_price:
        close = np.abs(np.log(auctions.scores / auctions.reserve[auctions.bid_auction])) < AT_RESERVE
        notes |= dict.fromkeys(np.flatnonzero(close).tolist(), "at the reserve, so the value is only a rough bound")
    for bid in np.flatnonzero(outlying > 0.5).tolist():
        notes[bid] = f"outlier: no value explains this bid ({outlying[bid]:.0%} probable)"
    return notes


def markups_table(plan: Plan, found: Quantities, mass: float) -> pd.DataFrame:
    """The median markup of all bids, and of winning bids, by the number of bids (-1 where that is unknown)."""
    auctions, markups = plan.auctions, np.abs(np.expm1(np.array(found.log_ratios)))
    counts, sincere = auctions.counts[auctions.bid_auction], found.outlying <= 0.5
    rows = []
    for which, chosen in (("all", sincere), ("winning", sincere & (auctions.bid_place == 0))):
        for count in np.unique(counts[chosen]):
            own = chosen & (counts == count)
            figures = interval(np.median(markups[:, own], axis=1).astype(float), "markup", mass)
            rows.append({"bids": count, "which": which, "auctions": len(set(auctions.bid_auction[own])), **figures})
    return pd.DataFrame(rows)


def auctions_table(plan: Plan, found: Quantities, elpd: FloatArray) -> pd.DataFrame:
    auctions, chances = plan.auctions, found.bidders_by_auction
    columns = {
        "auction": auctions.table.index,
        "bids": np.maximum(auctions.counts, auctions.recorded),
        "elpd": elpd,
        "bidders_mean": chances @ np.arange(chances.shape[1]),
    }
    if plan.spec.bidders.number_in_doubt(plan.some_bidders_unseen):
        columns |= {f"p_n_{n}": chances[:, n] for n in plan.spec.bidders.numbers_shown(chances.max(axis=0))}
    return pd.DataFrame(columns)


def bidders_table(plan: Plan, found: Quantities, mass: float) -> pd.DataFrame:
    chances = np.array(widened(found.bidders))
    numbers = plan.spec.bidders.numbers_shown(chances.mean(axis=0))
    return pd.DataFrame({"n": numbers, **interval(chances[:, numbers], "probability", mass, mean=True)})


def mean_bidders_table(found: Quantities, mass: float) -> pd.DataFrame:
    """One row, which the intervals of the separate chances could not give."""
    means = np.array([chances @ np.arange(len(chances)) for chances in found.bidders])
    return pd.DataFrame([interval(means, "mean", mass, mean=True)])


def distribution_table(plan: Plan, draws: list[Draw], mass: float) -> pd.DataFrame:
    values = [plan.reference_values(draw).quantile(QUANTILES) for draw in draws]
    return pd.DataFrame({"quantile": QUANTILES, **interval(np.array(values), "value", mass)})


def entry_table(plan: Plan, found: Quantities, mass: float) -> pd.DataFrame:
    columns = {"auction": plan.auctions.table.index}
    for name in found.entry[0]:
        figures = interval(np.array([draw[name] for draw in found.entry]), name, mass)
        columns |= {name if column == name else f"{name}_{column}": figure for column, figure in figures.items()}
    return pd.DataFrame(columns)


def outliers_in(plan: Plan, values: pd.DataFrame) -> NDArray[np.bool_]:
    """Which of the plan's bids a table of values marks as outliers."""
    return values["note"].iloc[plan.auctions.bid_rows].str.contains("(?:^|; )outlier: ").to_numpy(bool)
