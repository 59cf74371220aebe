"""Whether the chains can be trusted, and the table that summarises their draws."""

import warnings
from dataclasses import dataclass

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.theory.backend import FloatArray

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.005
MOST_PARETO_K = 0.7
LEAST_QUICK_ESS = 100
INTERVAL = (0.05, 0.95)


@dataclass(frozen=True)
class Convergence:
    """Only quick mode has a `pareto_k`, the shape of the tail of its importance weights."""

    divergences: int
    transitions: int
    max_r_hat: float
    min_ess: float
    pareto_k: float | None = None

    @classmethod
    def of(cls, summary: pd.DataFrame, sample_stats: xr.Dataset) -> "Convergence":
        if "pareto_k" in (verdict := sample_stats.attrs):
            return cls(0, 0, np.nan, float(verdict["effective_draws"]), float(verdict["pareto_k"]))
        # A diagnostic that cannot be computed, for want of draws or because a chain never moved, counts as failed.
        varying = summary[summary["sd"] > 0]
        return cls(
            int(sample_stats["divergences"].sum()),
            int(sample_stats["transitions"].sum()),
            float(varying["r_hat"].fillna(np.inf).max()) if len(varying) else np.inf,
            float(varying["ess_bulk"].fillna(0).min()) if len(varying) else 0.0,
        )

    @property
    def smooth(self) -> bool:
        return self.divergences < MOST_DIVERGENT * self.transitions

    @property
    def converged(self) -> bool:
        if self.pareto_k is not None:
            return self.pareto_k <= MOST_PARETO_K and self.min_ess >= LEAST_QUICK_ESS
        return self.smooth and self.max_r_hat <= MOST_R_HAT and self.min_ess >= LEAST_ESS


def summarise(posterior: xr.Dataset, sample_stats: xr.Dataset) -> pd.DataFrame:
    """A row for each parameter, or each entry of one."""
    names, columns = [], []
    for name, draws in posterior.items():
        labels = [""] if draws.ndim == 2 else [f"[{label}]" for label in draws[draws.dims[2]].values]
        names += [f"{name}{label}" for label in labels]
        columns.append(np.atleast_3d(draws.values))
    draws = xr.Dataset({"all": (("chain", "draw", "parameter"), np.concatenate(columns, axis=2))})
    flat = draws["all"].values.reshape(-1, len(names))
    lower, upper = np.quantile(flat, INTERVAL, axis=0)
    return pd.DataFrame(
        {
            "parameter": names,
            "mean": flat.mean(axis=0),
            "sd": np.where(np.ptp(flat, axis=0) > 0, flat.std(axis=0), 0.0),
            "lower": lower,
            "upper": upper,
            **_diagnostics(draws, sample_stats),
        }
    )


def _diagnostics(draws: xr.Dataset, sample_stats: xr.Dataset) -> dict[str, FloatArray]:
    length, size = draws.sizes["draw"], draws.sizes["parameter"]
    if "pareto_k" in sample_stats.attrs:
        return {"ess_bulk": np.full(size, sample_stats.attrs["effective_draws"]), "r_hat": np.full(size, np.nan)}
    if length < 8:
        return dict.fromkeys(("ess_bulk", "r_hat"), np.full(size, np.nan))
    if draws.sizes["chain"] == 1:
        halves = draws["all"].values[0, : length // 2 * 2].reshape(2, -1, size)
        draws = xr.Dataset({"all": (draws["all"].dims, halves)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about constant columns, which come out as NaN
        return {"ess_bulk": az.ess(draws, method="bulk")["all"].values, "r_hat": az.rhat(draws)["all"].values}


def interval(draws: FloatArray, centre: str, mean: bool = False) -> dict[str, FloatArray]:
    """Columns for the median (or mean) over the first axis, named `centre`, and for the 90% interval."""
    lower, median, upper = np.quantile(draws, (INTERVAL[0], 0.5, INTERVAL[1]), axis=0)
    return {centre: draws.mean(axis=0) if mean else median, "lower": lower, "upper": upper}
