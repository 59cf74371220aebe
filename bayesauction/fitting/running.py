"""Fit any kind of model: plan, sample, then work out what follows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.checks.convergence import convergence_checks
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.jobs.progress import Stages, stages
from bayesauction.results.check import Check
from bayesauction.results.intervals import DEFAULT_MASS
from bayesauction.results.procedure import Workings
from bayesauction.results.results import ResultsOf
from bayesauction.results.summary import summarise
from bayesauction.sampling.sampler import ever_longer
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.model import Specification


def fit_model(
    spec: Specification, auctions: Auctions, sampling: Sampling, progress: bool, mass: float
) -> ResultsOf[Any]:
    with stages(progress) as shown:
        return fit_plan(spec, auctions, spec.procedure.plan(spec, auctions), sampling, shown, mass)


def fit_plan(
    spec: Specification, auctions: Auctions, first_plan: Any, sampling: Sampling, shown: Stages, mass: float
) -> ResultsOf[Any]:
    # Samplers try absurd points and judge by the result, and a figure that cannot be computed becomes a check.
    with one_blas_thread(), np.errstate(all="ignore"):
        for plan, posterior, statistics in ever_longer(first_plan, sampling, shown):
            shown.begin("Working out results")
            groups, tables = describe_posterior(plan, auctions, posterior, statistics, sampling.seed, shown, mass)
            results = ResultsOf(spec, auctions, plan, sampling, groups, tables, interval=mass)
            # Now and then a headline figure mixes worse than any parameter.
            if results.convergence.mixed:
                break
    return results


def describe_posterior(
    plan: Any,
    given: Auctions,
    posterior: xr.Dataset,
    statistics: xr.Dataset,
    seed: int,
    shown: Stages,
    mass: float = DEFAULT_MASS,
) -> tuple[dict[str, xr.Dataset], dict[str, pd.DataFrame]]:
    """ArviZ's groups and the tables. Whatever fails here becomes a check, and the draws are kept."""
    workings = Workings({"posterior": posterior, "sample_stats": statistics}, seed, shown, mass=mass)
    workings.checks += [Check("reading the file", "warn", warning) for warning in given.warnings]
    with workings.attempting("results", "fail"):
        plan.spec.procedure.work_out(plan, given, workings)
    summary, workings.groups["sample_stats"] = summarise(_summarised(plan, workings.posterior), statistics, mass)
    checks = [*convergence_checks(summary, workings.groups["sample_stats"]), *workings.checks]
    return workings.groups, {"summary": summary, **workings.tables, "checks": pd.DataFrame(checks)}


def at_mass(results: ResultsOf[Any], mass: float) -> ResultsOf[Any]:
    """The results as they would be had the fit asked for intervals of that mass. Checks do not depend on it."""
    if mass == results.interval:
        return results
    tables = results.tables | {"summary": summary_at_mass(results, mass)}
    # What could not be computed for the fit is not tried again.
    if tables.keys() - {"summary", "checks"}:
        plan, posterior = results.plan, results.groups["posterior"]
        with one_blas_thread():
            makers = plan.spec.procedure.interval_tables(plan, posterior, results.sampling.seed, mass)
            tables |= {name: make() for name, make in makers.items() if name in tables}
    return replace(results, tables=tables, interval=mass)


def summary_at_mass(results: ResultsOf[Any], mass: float) -> pd.DataFrame:
    """Only the intervals change, so that a saved fit's verdict on convergence stands."""
    summary = results.tables["summary"].copy()
    if mass != results.interval:
        posterior = _summarised(results.plan, results.groups["posterior"])
        again = summarise(posterior, results.groups["sample_stats"], mass)[0].set_index("parameter")
        summary[["lower", "upper"]] = again.loc[summary["parameter"], ["lower", "upper"]].to_numpy()
    return summary


def _summarised(plan: Any, posterior: xr.Dataset) -> xr.Dataset:
    """Expected prices and the like have a table of their own."""
    return posterior[[name for name, own in posterior.items() if own.ndim == 2 or name in plan.parameters]]
