"""The tables that classical estimates share with Bayesian fits."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayesauction.classical.bootstrap import Intervals
from bayesauction.classical.inversion import QUANTILES
from bayesauction.classical.result import Table
from bayesauction.classical.sample import Sample
from bayesauction.classical.smoothing import KernelEstimate
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.intervals import ends_of

TRIMMED = "trimmed: too near the end of the range of bids"
SPARSE = "few bids nearby, so the value is unreliable"
FEWEST_NEIGHBOURS = 5
_NEARLY_ALWAYS = 0.9
_NEGATIVE = "negative cost: the model does not fit this bid"


def shared_tables(
    sample: Sample,
    parameters: Sequence[str],
    rows: IntArray,
    intervals: Intervals,
    remarks: Mapping[str, NDArray[np.bool_]],
    unused: str = "only winning bids are used",
) -> dict[str, Table]:
    """The tables `summary`, `values` and `distribution`, from the quantities of those names.

    Args:
        sample: The auctions in use. A count of each remark is added to its findings.
        parameters: The names of the summary's rows.
        rows: The input row of each value.
        intervals: The estimates.
        remarks: Which values each note applies to. A value gets the first that does.
        unused: The note for a bid that is not among `rows`.
    """
    summary, values = summary_table(parameters, intervals), _values_table(sample, rows, intervals, remarks, unused)
    return {"summary": summary, "values": values, "distribution": _distribution_table(intervals)}


def summary_table(parameters: Sequence[str], intervals: Intervals) -> pd.DataFrame:
    table = pd.DataFrame({"parameter": list(parameters), **intervals.columns("summary", "mean")})
    table.insert(2, "sd", intervals.sd("summary"))
    return table


def smoothing_remarks(
    kernel: KernelEstimate, signed_bids: FloatArray, values: FloatArray
) -> dict[str, NDArray[np.bool_]]:
    """Which bids were trimmed, and which have a value that rests on few neighbours."""
    sparse = kernel.neighbours(kernel.height(signed_bids)) < FEWEST_NEIGHBOURS
    return {TRIMMED: kernel.trimmed(signed_bids), SPARSE: sparse & np.isfinite(values)}


def normal_bounds(estimate: FloatArray, sd: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
    """An interval from a standard error."""
    margin = special.ndtri(ends_of(level)[1]) * sd
    return estimate - margin, estimate + margin


def _distribution_table(intervals: Intervals) -> pd.DataFrame:
    table = pd.DataFrame({"quantile": QUANTILES, **intervals.columns("distribution", "value")})
    if intervals.replications:
        # A quantile that resamples often put below the reserve, or past a cut, is not known to lie within reach.
        reached = np.isfinite(intervals.replications["distribution"]).sum(axis=0)
        table.loc[reached < _NEARLY_ALWAYS * reached.max(), ["value", "lower", "upper"]] = np.nan
    return table


def bidders_table(numbers: NDArray[np.integer], intervals: Intervals) -> pd.DataFrame:
    return pd.DataFrame({"n": numbers, **intervals.columns("bidders", "probability")})


def _values_table(
    sample: Sample, rows: IntArray, intervals: Intervals, remarks: Mapping[str, NDArray[np.bool_]], unused: str
) -> Table:
    value = finite(intervals.point["values"])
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
    known = {
        name: np.where(value >= 0, column, np.nan) for name, column in intervals.columns("values", "value").items()
    }
    return partial(_lay_out_values, sample.auctions.rows, rows, known, texts, code)


def _lay_out_values(
    source: pd.DataFrame, rows: IntArray, known: dict[str, FloatArray], texts: list[str], code: NDArray[np.int8]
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


def median_markup(values: FloatArray, bids: FloatArray, weights: FloatArray) -> float:
    """Over the values that are not NaN, each counted a whole number of times."""
    numbers = np.abs(values / bids - 1)
    ordered = np.sort(numbers if (weights == 1).all() else np.repeat(numbers, weights.astype(np.intp)))
    known = int(np.searchsorted(ordered, np.nan))
    return float(ordered[(known - 1) // 2] + ordered[known // 2]) / 2 if known else np.nan


def finite(values: FloatArray) -> FloatArray:
    """Blank what is infinite. Replications keep their infinities, which belong in an interval."""
    return np.where(np.isfinite(values), values, np.nan)
