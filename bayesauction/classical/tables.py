"""The tables that classical estimates share with Bayesian fits."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesauction.classical.bootstrap import FloatArray, Intervals
from bayesauction.classical.inversion import QUANTILES
from bayesauction.classical.result import Table
from bayesauction.classical.sample import Sample
from bayesauction.results.intervals import ends_of

TRIMMED = "trimmed: too near the end of the range of bids"
SPARSE = "few bids nearby, so the value is unreliable"
FEWEST_NEIGHBOURS = 5
_NEARLY_ALWAYS = 0.9
_NEGATIVE = "negative cost: the model does not fit this bid"


def summary_table(names: Sequence[str], intervals: Intervals) -> pd.DataFrame:
    lower, upper = intervals.bounds("summary")
    estimates = {"mean": intervals.point["summary"], "sd": intervals.sd("summary"), "lower": lower, "upper": upper}
    return pd.DataFrame({"parameter": list(names), **estimates})


def normal_bounds(estimate: FloatArray, sd: FloatArray, mass: float) -> tuple[FloatArray, FloatArray]:
    """An interval from a standard error."""
    margin = special.ndtri(ends_of(mass)[1]) * sd
    return estimate - margin, estimate + margin


def distribution_table(intervals: Intervals) -> pd.DataFrame:
    table = pd.DataFrame({"quantile": QUANTILES, **intervals.columns("distribution", "value")})
    if intervals.replications:
        # A quantile that resamples often put below the reserve, or past a cut, is not known to lie within reach.
        reached = np.isfinite(intervals.replications["distribution"]).sum(axis=0)
        table.loc[reached < _NEARLY_ALWAYS * reached.max(), ["value", "lower", "upper"]] = np.nan
    return table


def bidders_table(numbers: NDArray[np.integer], intervals: Intervals) -> pd.DataFrame:
    return pd.DataFrame({"n": numbers, **intervals.columns("bidders", "probability")})


def values_table(
    sample: Sample,
    rows: NDArray[np.int64],
    intervals: Intervals,
    remarks: Mapping[str, NDArray[np.bool_]],
    unused: str = "only winning bids are used",
) -> Table:
    """One row per input row.

    Args:
        sample: The auctions in use. A count of each remark is added to its findings.
        rows: The input row of each entry of `intervals.point["values"]`.
        intervals: The estimates.
        remarks: Which of those entries each note applies to. An entry gets the first that does.
        unused: The note for a bid that is not among `rows`.
    """
    value = intervals.point["values"]
    remarks = {_NEGATIVE: value < 0, **remarks, "the bids near this one do not reveal its value": np.isnan(value)}
    code = np.zeros(len(rows), dtype=np.int8)
    for number, applies in reversed(list(enumerate(remarks.values(), start=2))):
        code[applies] = number
    texts, total = ["", unused, *remarks], len(sample.auctions.bids)
    counts = [total - len(rows), *(int(np.count_nonzero(code == number)) for number in range(2, len(texts)))]
    for text, count in zip(texts[1:], counts, strict=True):
        if count:
            serious = text == _NEGATIVE and count > 0.01 * len(rows)
            report = sample.findings.warn if serious else sample.findings.note
            report("values", f"{count:,} of {total:,} bids: {text}.")
    known = {name: np.where(value < 0, np.nan, own) for name, own in intervals.columns("values", "value").items()}
    return partial(_lay_out_values, sample.auctions.rows, rows, known, texts, code)


def _lay_out_values(
    source: pd.DataFrame,
    rows: NDArray[np.int64],
    known: dict[str, FloatArray],
    texts: list[str],
    code: NDArray[np.int8],
) -> pd.DataFrame:
    bid = source["bid"].to_numpy(float)
    columns = {name: np.full(len(source), np.nan) for name in known}
    for name, column in columns.items():
        column[rows] = known[name]
    remark = source["used"].to_numpy().astype(np.intp)
    remark[rows] = code
    earlier, read_notes = pd.factorize(source["note"])
    joined = pd.Series(["; ".join(filter(None, pair)) for pair in product(read_notes, texts)])
    notes = joined.take(earlier * len(texts) + remark).array
    markup = np.abs(columns["value"] - bid) / np.where(bid > 0, bid, np.nan)
    return pd.DataFrame({"auction": source["auction"].array, "bid": bid, **columns, "markup": markup, "note": notes})


def markups(value: FloatArray, bid: FloatArray) -> FloatArray:
    return np.abs(value / bid - 1)


def weighted_median(numbers: FloatArray, weights: FloatArray) -> float:
    """The median of what is not NaN, each counted a whole number of times."""
    ordered = np.sort(numbers if (weights == 1).all() else np.repeat(numbers, weights.astype(np.intp)))
    known = int(np.searchsorted(ordered, np.nan))
    return float(ordered[(known - 1) // 2] + ordered[known // 2]) / 2 if known else np.nan


def finite(values: FloatArray) -> FloatArray:
    """Blank what is infinite. Replications keep their infinities, which belong in an interval."""
    return np.where(np.isfinite(values), values, np.nan)
