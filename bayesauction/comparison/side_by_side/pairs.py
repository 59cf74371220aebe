"""Bayesian and classical figures gathered in pairs, and the auctions that the classical ones speak of."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesauction.classical.result import Estimate
from bayesauction.data.formula.design import positive_column
from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.results.intervals import interval
from bayesauction.results.results import Results

METHODS = ("bayesian", "classical")
_ENDS = ("", "_lower", "_upper")


@dataclass
class Pairs:
    """`markups` has a column for each method, and a row for each bid to which both give a value."""

    parts: list[pd.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    markups: pd.DataFrame | None = None

    def add(self, quantity: str, bayesian: pd.DataFrame, classical: pd.DataFrame) -> None:
        """Both come from `figures`, and rows are paired by their index."""
        both = [
            rows.set_axis([method + end for end in _ENDS], axis=1)
            for method, rows in zip(METHODS, (bayesian, classical), strict=True)
        ]
        paired = both[0].join(both[1], how="outer" if bayesian.index.dtype.kind in "iuf" else "inner")
        paired.insert(0, "at", [label if isinstance(label, str) else f"{label:g}" for label in paired.index])
        paired.insert(0, "quantity", quantity)
        if paired["classical"].notna().any():
            self.parts.append(paired)

    def table(self) -> pd.DataFrame:
        return pd.concat(self.parts, ignore_index=True)


def figures(table: pd.DataFrame, key: str, centre: str) -> pd.DataFrame:
    """A table's estimate, `lower` and `upper`, indexed by its column `key`. An interval that it lacks is left empty."""
    chosen = table.set_index(key).reindex(columns=[centre, "lower", "upper"]).astype(float)
    return chosen.set_axis(chosen.index.round(6)) if chosen.index.dtype.kind == "f" else chosen


def figures_of_draws(draws: Array, labels: Array, level: float, mean: bool = False) -> pd.DataFrame:
    """`draws` has a row for each draw and a column for each label."""
    return figures(pd.DataFrame({"at": labels, **interval(np.asarray(draws), "centre", level, mean)}), "at", "centre")


def entries_of(summary: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows `name[label]` of a summary, by label."""
    rows = summary[summary["parameter"].str.startswith(f"{name}[")]
    return figures(rows.assign(parameter=rows["parameter"].str[len(name) + 1 : -1]), "parameter", "mean")


def used_by(estimate: Estimate) -> pd.Index:
    """The ids of the auctions that an estimate did not set aside."""
    auctions = estimate.auctions()
    return pd.Index(auctions["auction"][auctions["note"] == ""])


def circumstances_of(results: Results, ids: pd.Index) -> tuple[FloatArray, float]:
    """These auctions' covariates, and the log of their median scale, both measured from the fit's reference.

    Values that move with the number of bidders are taken at the usual number.
    """
    plan = results.plan
    frame = plan.with_bidders(results.auctions.covariates.loc[ids], None)
    scale, covariates = plan.spec.values.scale, plan.value_covariates
    median = 1.0 if scale is None else np.median(positive_column(frame, scale, "the scale"))
    design = covariates.for_new(frame) if covariates.names else np.zeros((len(ids), 0))
    return design, float(np.log(median / plan.median_scale))
