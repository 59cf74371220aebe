"""Fit a model to auctions, and hold everything that came of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesauction.data.auctions import Auctions
from bayesauction.inference import tables
from bayesauction.inference.checks import convergence_checks, influence_checks, model_checks
from bayesauction.inference.compiling import Target, compile_target
from bayesauction.inference.convergence import Convergence, summarise
from bayesauction.inference.leave_one_out import leave_one_out
from bayesauction.inference.predictive import predictive_checks
from bayesauction.inference.prior_predictive import prior_predictive_check
from bayesauction.inference.quantities import draws_of, gather
from bayesauction.inference.sampling import Sampling, sample
from bayesauction.inference.sensitivity import sensitivity_checks
from bayesauction.jobs.progress import Stages, stages
from bayesauction.specs.coordinates import placings_of
from bayesauction.specs.model import Spec
from bayesauction.specs.plan import Plan
from bayesauction.specs.planning import plan_for
from bayesauction.specs.priors import Draw
from bayesauction.specs.pymc_model import OBSERVED, build_model


@dataclass(frozen=True, eq=False)
class Results:
    """`spec` and `auctions` are as the user gave them, `groups` are ArviZ's, and `command` made the fit, if any."""

    spec: Spec
    auctions: Auctions
    plan: Plan
    sampling: Sampling
    groups: dict[str, xr.Dataset]
    tables: dict[str, pd.DataFrame]
    command: str | None = None

    @cached_property
    def convergence(self) -> Convergence:
        return Convergence.of(self.tables["summary"], self.groups["sample_stats"])

    def draws(self, most: int | None = None) -> list[Draw]:
        return draws_of(self.groups["posterior"], self.plan, most)


def fit_model(spec: Spec, auctions: Auctions, sampling: Sampling, progress: bool) -> Results:
    plan = plan_for(spec, auctions)
    # The matrices are small, and the chains already fill the cores.
    with stages(progress) as shown, threadpool_limits(1):
        shown.begin("Compiling (slow the first time only)")
        posterior, statistics = sample(target_of(plan), plan.parameters, sampling, shown)
        shown.begin("Working out values")
        groups, frames = describe_posterior(plan, posterior, statistics, sampling.seed, shown)
    return Results(spec, auctions, plan, sampling, groups, frames)


def target_of(plan: Plan) -> Target:
    start = {name: parameter.typical for name, parameter in plan.parameters.items()}
    return compile_target(build_model(plan), start, placings_of(plan))


def describe_posterior(
    plan: Plan, posterior: xr.Dataset, statistics: xr.Dataset, seed: int, shown: Stages
) -> tuple[dict[str, xr.Dataset], dict[str, pd.DataFrame]]:
    found = gather(plan, posterior, seed, shown)
    shape, coords = (posterior.sizes["chain"], posterior.sizes["draw"]), {"auction": plan.auctions.table.index.tolist()}
    headline = {
        name: (("chain", "draw"), np.reshape(column.to_numpy(float), shape))
        for name, column in pd.DataFrame(found.headline).items()
    }
    posterior = xr.Dataset({**headline, **posterior.data_vars})

    def by_auction(array: np.ndarray) -> xr.Dataset:
        variable = (("chain", "draw", "auction"), array.reshape(*shape, -1))
        return xr.Dataset({OBSERVED: variable}, {"chain": posterior["chain"], "draw": posterior["draw"], **coords})

    groups = {
        "posterior": posterior,
        "sample_stats": statistics,
        "log_likelihood": by_auction(found.log_likelihood),
        "observed_data": xr.Dataset({OBSERVED: (("auction", "record"), plan.records)}, coords),
    }
    if not plan.recording.given_count:
        groups["log_likelihood_of_count"] = by_auction(found.log_count_likelihood)
    elpd, pareto_k = leave_one_out(found.log_likelihood)
    frames = {
        "summary": summarise(posterior, statistics),
        "values": tables.values_table(plan, found),
        "markups": tables.markups_table(plan, found),
        "auctions": tables.auctions_table(plan, found, elpd),
        "bidders": tables.bidders_table(plan, found),
        "mean_bidders": tables.mean_bidders_table(found),
        "distribution": tables.distribution_table(plan, draws_of(posterior, plan)),
    }
    if found.entry:
        frames["entry"] = tables.entry_table(plan, found)
    checks = [
        *convergence_checks(Convergence.of(frames["summary"], statistics), frames["summary"]),
        *model_checks(plan, posterior, found, frames),
        *predictive_checks(plan, posterior, seed),
        *influence_checks(pareto_k),
        prior_predictive_check(plan, seed),
        *sensitivity_checks(plan, posterior, seed),
    ]
    return groups, frames | {"checks": pd.DataFrame(checks)}
