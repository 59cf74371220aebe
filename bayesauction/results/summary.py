"""The table that summarises a posterior's draws."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.results.intervals import DEFAULT_LEVEL, Draws, summarised
from bayesauction.sampling.convergence import Convergence, diagnose


def summarise(
    posterior: xr.Dataset, sample_stats: xr.Dataset, level: float = DEFAULT_LEVEL
) -> tuple[pd.DataFrame, xr.Dataset]:
    """A row for each parameter, or each entry of one; and the sampler's statistics with the least tail ESS added."""
    names, columns = [], []
    for name, variable in posterior.items():
        labels = [""] if variable.ndim == 2 else [f"[{label}]" for label in variable[variable.dims[2]].values]
        names += [f"{name}{label}" for label in labels]
        columns.append(np.atleast_3d(variable.values))
    draws = np.concatenate(columns, axis=2)
    flat = draws.reshape(-1, len(names))
    varying = np.ptp(flat, axis=0) != 0
    if "pareto_k" in sample_stats.attrs:
        r_hat, ess_bulk = np.full(len(names), np.nan), np.full(len(names), sample_stats.attrs["effective_draws"])
    else:
        r_hat, ess_bulk, ess_tail = diagnose(draws)
        sample_stats = sample_stats.assign_attrs(min_tail_ess=float(min(np.nan_to_num(ess_tail[varying]), default=0.0)))
    table = summarised({"parameter": names, "mean": Draws(flat, mean=True)}, level)
    table.insert(2, "sd", np.where(varying, flat.std(axis=0), 0.0))
    return table.assign(ess_bulk=ess_bulk, r_hat=r_hat), sample_stats


def convergence_of(posterior: xr.Dataset, sample_stats: xr.Dataset) -> Convergence:
    return Convergence.of(*summarise(posterior, sample_stats))
