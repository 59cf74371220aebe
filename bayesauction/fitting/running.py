"""Fit any kind of model: plan, sample, then work out what follows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.checks.convergence import SANDWICH, convergence_checks, sandwich_check
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.jobs.progress import Stages, stages
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.check import Check
from bayesauction.results.intervals import DEFAULT_LEVEL, summarised
from bayesauction.results.procedure import FitOutputs
from bayesauction.results.results import UNWIDENED, ResultsOf
from bayesauction.results.summary import summarise
from bayesauction.sampling.convergence import LEAST_QUICK_ESS
from bayesauction.sampling.sampler import ever_longer
from bayesauction.sampling.sandwich import sandwich_of
from bayesauction.sampling.settings import Sampling
from bayesauction.sampling.starting import Standardised
from bayesauction.sampling.target import LimitReached
from bayesauction.specs.model import AnyPlan, HasParameters, Planned, Specification


def fit_model(
    spec: Specification, auctions: Auctions, sampling: Sampling, progress: bool, level: float
) -> ResultsOf[Any]:
    with stages(progress) as shown:
        return fit_plan(spec, auctions, spec.procedure.plan(spec, auctions), sampling, shown, level)


def fit_plan(
    spec: Specification,
    auctions: Auctions,
    first_plan: Planned,
    sampling: Sampling,
    shown: Stages,
    level: float,
    dispensable: bool = False,
) -> ResultsOf[Planned]:
    """A `dispensable` fit that runs out of gradients raises `LimitReached`, as its results would only be discarded."""
    # Samplers try absurd points and judge by the result, and a figure that cannot be computed becomes a check.
    with one_blas_thread(), np.errstate(all="ignore"):
        for density, points, statistics in ever_longer(first_plan, sampling, shown):
            if dispensable and statistics.attrs.get("limit_reached"):
                raise LimitReached
            shown.begin("Working out results")
            plan, posterior = density.plan, density.parameters_at(points)
            groups, tables = describe_posterior(plan, auctions, posterior, statistics, sampling.seed, shown, level)
            results = ResultsOf(spec, auctions, plan, sampling, groups, tables, interval=level)
            # Now and then a headline figure mixes worse than any parameter.
            if results.convergence.mixed:
                break
        if (revised := spec.procedure.revised(results)) is not None:
            return fit_plan(spec, auctions, revised, sampling, shown, level, dispensable)
        return _with_sandwich(results, density, points, shown)


def _with_sandwich(
    results: ResultsOf[Planned], density: Standardised[Planned], points: FloatArray, shown: Stages
) -> ResultsOf[Planned]:
    """Where the auction-level sandwich is clearly wider than the posterior, the results of draws widened to match it.

    The log-likelihood, the scores that follow from it and the checks stay those of the posterior itself.
    """
    flat = np.concatenate(points)
    if "log_likelihood" not in results.groups or results.convergence.min_ess < max(LEAST_QUICK_ESS, 2 * density.size):
        return results
    (by_auction,) = results.groups["log_likelihood"].values()
    outputs = FitOutputs({}, results.sampling.seed, shown, level=results.interval, intervals_only=True)
    with outputs.attempting(SANDWICH):
        sandwich = sandwich_of(flat, by_auction.values.reshape(len(flat), -1))
        if sandwich.clearly_wider:
            shown.begin("Widening the intervals")
            posterior = density.parameters_at(sandwich.stretched(flat).reshape(points.shape))
            results = _widened(results, replace(outputs, groups={"posterior": posterior}, checks=[]))
        outputs.checks.append(sandwich_check(sandwich, results.groups))
    checks = pd.concat([results.tables["checks"], pd.DataFrame(outputs.checks)], ignore_index=True)
    return replace(results, tables=results.tables | {"checks": checks})


def _widened(results: ResultsOf[Planned], outputs: FitOutputs) -> ResultsOf[Planned]:
    results.plan.spec.procedure.postprocess(results.plan, results.auctions, outputs)
    if failures := [check.message for check in outputs.checks if check.status == "fail"]:
        raise ArithmeticError(failures[0])
    summary, figures = results.tables["summary"].copy(), ["mean", "sd", "lower", "upper"]
    posterior, statistics = _parameters_and_headlines(results.plan, outputs.posterior), results.groups["sample_stats"]
    summary[figures] = summarise(posterior, statistics, results.interval)[0][figures]
    groups = results.groups | {"posterior": outputs.posterior, UNWIDENED: results.groups["posterior"]}
    tables = {name: table for name, table in outputs.tables.items() if name != "auctions"}
    return replace(results, groups=groups, tables=results.tables | tables | {"summary": summary})


def describe_posterior(
    plan: AnyPlan,
    given: Auctions,
    posterior: xr.Dataset,
    statistics: xr.Dataset,
    seed: int,
    shown: Stages,
    level: float = DEFAULT_LEVEL,
) -> tuple[dict[str, xr.Dataset], dict[str, pd.DataFrame]]:
    """ArviZ's groups and the tables. Whatever fails here becomes a check, and the draws are kept."""
    outputs = FitOutputs({"posterior": posterior, "sample_stats": statistics}, seed, shown, level=level)
    outputs.checks += [Check("reading the file", "warn", warning) for warning in given.warnings]
    with outputs.attempting("results", "fail"):
        plan.spec.procedure.postprocess(plan, given, outputs)
    summary, outputs.groups["sample_stats"] = summarise(
        _parameters_and_headlines(plan, outputs.posterior), statistics, level
    )
    checks = [*convergence_checks(summary, outputs.groups["sample_stats"]), *outputs.checks]
    return outputs.groups, {"summary": summary, **outputs.tables, "checks": pd.DataFrame(checks)}


def at_level(results: ResultsOf[Planned], level: float) -> ResultsOf[Planned]:
    """The results as they would be had the fit asked for intervals of that level. Checks do not depend on it."""
    if level == results.interval:
        return results
    tables = results.tables | {"summary": summary_at_level(results, level)}
    # What could not be computed for the fit is not tried again.
    if tables.keys() - {"summary", "checks"}:
        plan, posterior = results.plan, results.groups["posterior"]
        with one_blas_thread(), np.errstate(all="ignore"):
            makers = plan.spec.procedure.interval_tables(plan, posterior, results.sampling.seed)
            tables |= {name: summarised(make(), level) for name, make in makers.items() if name in tables}
    return replace(results, tables=tables, interval=level)


def summary_at_level(results: ResultsOf[Planned], level: float) -> pd.DataFrame:
    """Only the intervals change, so that a saved fit's verdict on convergence stands."""
    summary = results.tables["summary"].copy()
    if level != results.interval:
        posterior = _parameters_and_headlines(results.plan, results.groups["posterior"])
        again = summarise(posterior, results.groups["sample_stats"], level)[0].set_index("parameter")
        summary[["lower", "upper"]] = again.loc[summary["parameter"], ["lower", "upper"]].to_numpy()
    return summary


def _parameters_and_headlines(plan: HasParameters, posterior: xr.Dataset) -> xr.Dataset:
    """Expected prices and the like have a table of their own."""
    return posterior[[name for name, draws in posterior.items() if draws.ndim == 2 or name in plan.parameters]]
