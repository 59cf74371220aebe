"""What every model of bids makes of its draws: its tables, and the checks that they share."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.checks.capped_bids import refuse_capped_bids
from bayesauction.checks.model import influence_checks
from bayesauction.checks.predictive.posterior import predictive_checks
from bayesauction.data.auctions import Auctions
from bayesauction.jobs.progress import Stages
from bayesauction.likelihood.records import OBSERVED
from bayesauction.results import tables
from bayesauction.results.by_type import types_table
from bayesauction.results.check import Check
from bayesauction.results.leave_one_out import leave_one_out
from bayesauction.results.procedure import TableMakers, Workings
from bayesauction.results.quantities import Quantities, gather, headlines_and_scores
from bayesauction.results.results import draws_of
from bayesauction.specs.description import describe
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

Judges: TypeAlias = dict[str, Callable[[], list[Check]]]
"""Checks, by the name under which a failure to compute them is listed."""
OfBids = TypeVar("OfBids", bound=Plan)


class BidsProcedure(Generic[OfBids]):
    """What every model of bids makes of its draws."""

    def plan(self, spec: Any, auctions: Auctions) -> OfBids:
        refuse_capped_bids(plan := self.resolve(spec, auctions))
        return plan

    def resolve(self, spec: Any, auctions: Auctions) -> OfBids:
        raise NotImplementedError

    def describe(self, plan: OfBids) -> str:
        return describe(plan)

    def own_checks(
        self, plan: OfBids, posterior: xr.Dataset, found: Quantities, tables: dict[str, pd.DataFrame], seed: int
    ) -> Judges:
        raise NotImplementedError

    def work_out(self, plan: OfBids, given: Auctions, workings: Workings) -> None:
        found = gather(plan, workings.posterior, workings.seed, workings.stages)
        _add_groups(plan, found, workings)
        elpd = pareto_k = np.full(len(plan.auctions), np.nan)
        with workings.attempting("leave-one-out"):
            elpd, pareto_k = leave_one_out(found.log_likelihood)
        posterior, seed = workings.posterior, workings.seed
        makers = _interval_tables(plan, posterior, found, workings.mass)
        makers["auctions"] = partial(tables.auctions_table, plan, found, elpd)
        for name, make in makers.items():
            with workings.attempting(f"table of {name}", "fail"):
                workings.tables[name] = make()
        if workings.intervals_only:
            return
        judges = self.own_checks(plan, posterior, found, workings.tables, seed) | {
            "predictive checks": partial(predictive_checks, plan, posterior, seed),
            "influential auctions": partial(influence_checks, pareto_k),
        }
        for name, judge in judges.items():
            with workings.attempting(name):
                workings.checks += judge()

    def interval_tables(self, plan: OfBids, posterior: xr.Dataset, seed: int, mass: float) -> TableMakers:
        return _interval_tables(plan, posterior, gather(plan, posterior, seed, Stages()), mass)

    def figures(self, plan: OfBids, draws: list[Draw], seed: int) -> pd.DataFrame:
        headlines, scores = headlines_and_scores(plan, draws, seed)
        # The median value ranks just as log_median does.
        return headlines.drop(columns="median_value").assign(log_likelihood=scores)


def _interval_tables(plan: Plan, posterior: xr.Dataset, found: Quantities, mass: float) -> TableMakers:
    draws = draws_of(posterior, plan)
    return {
        "values": partial(tables.values_table, plan, found, mass),
        "markups": partial(tables.markups_table, plan, found, mass),
        "bidders": partial(tables.bidders_table, plan, found, mass),
        "mean_bidders": partial(tables.mean_bidders_table, found, mass),
        "distribution": partial(tables.distribution_table, plan, draws, mass),
        **({"types": partial(types_table, plan, draws, found, mass)} if plan.type_names else {}),
        **({"entry": partial(tables.entry_table, plan, found, mass)} if found.entry else {}),
    }


def _add_groups(plan: Plan, found: Quantities, workings: Workings) -> None:
    posterior, ids = workings.posterior, plan.auctions.table.index.tolist()
    headline = {
        name: (("chain", "draw"), column.to_numpy(float).reshape(posterior.sizes["chain"], -1))
        for name, column in pd.DataFrame(found.headline).items()
    }
    workings.groups |= {
        "posterior": xr.Dataset({**headline, **posterior.data_vars}),
        "log_likelihood": xr.Dataset({OBSERVED: workings.by_draw(found.log_likelihood, "auction", ids)}),
        "observed_data": xr.Dataset({OBSERVED: (("auction", "record"), plan.records)}, {"auction": ids}),
    }
    # Even among a given number of bidders, types that are drawn at random are part of who bid.
    if not plan.recording.given_count or (plan.types is not None and not plan.types.recorded):
        counts = workings.by_draw(found.log_count_likelihood, "auction", ids)
        workings.groups["log_likelihood_of_count"] = xr.Dataset({OBSERVED: counts})
