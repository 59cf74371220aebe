"""What every model of bids makes of its draws: its tables, and the checks that they share."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.checks.capped_bids import refuse_capped_bids
from bayesauction.checks.missing_bids import MISSING_BIDS, competition_check
from bayesauction.checks.model import influence_checks
from bayesauction.checks.predictive import predictive_checks
from bayesauction.data.auctions import Auctions
from bayesauction.jobs.progress import Stages
from bayesauction.likelihood.terms import OBSERVED
from bayesauction.results import tables
from bayesauction.results.check import Check
from bayesauction.results.intervals import TableMakers
from bayesauction.results.leave_one_out import leave_one_out
from bayesauction.results.markups import BidDraws
from bayesauction.results.procedure import Described, FitOutputs, Procedure
from bayesauction.results.quantities import Quantities, gather, headlines_and_scores
from bayesauction.results.results import draws_of
from bayesauction.specs.description import describe
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

Judges: TypeAlias = dict[str, Callable[[], list[Check]]]
"""Checks, by the name under which a failure to compute them is listed."""
OfBids = TypeVar("OfBids", bound=Plan)


class BidsProcedure(Procedure[Described, OfBids]):
    """What every model of bids makes of its draws."""

    def plan(self, spec: Described, auctions: Auctions) -> OfBids:
        refuse_capped_bids(plan := self.resolve(spec, auctions))
        return plan

    def resolve(self, spec: Described, auctions: Auctions) -> OfBids:
        raise NotImplementedError

    def describe(self, plan: OfBids) -> str:
        return describe(plan)

    def particular_checks(
        self, plan: OfBids, posterior: xr.Dataset, found: Quantities, tables: dict[str, pd.DataFrame], seed: int
    ) -> Judges:
        raise NotImplementedError

    def postprocess(self, plan: OfBids, given: Auctions, outputs: FitOutputs) -> None:
        found = gather(plan, outputs.posterior, outputs.seed, outputs.stages)
        _add_groups(plan, found, outputs)
        posterior, seed = outputs.posterior, outputs.seed
        outputs.add_tables(_interval_tables(plan, posterior, found))
        if outputs.intervals_only:
            return
        elpd = pareto_k = np.full(len(plan.auctions), np.nan)
        with outputs.attempting("leave-one-out"):
            elpd, pareto_k = leave_one_out(found.log_likelihood)
        outputs.add_tables({"auctions": partial(tables.auctions_table, plan, found, elpd)})
        judges: Judges = self.particular_checks(plan, posterior, found, outputs.tables, seed) | {
            "predictive checks": partial(predictive_checks, plan, posterior, seed),
            MISSING_BIDS: partial(_competition_checks, plan, given),
            "influential auctions": partial(influence_checks, pareto_k),
        }
        for name, judge in judges.items():
            with outputs.attempting(name):
                outputs.checks += judge()

    def interval_tables(self, plan: OfBids, posterior: xr.Dataset, seed: int) -> TableMakers:
        return _interval_tables(plan, posterior, gather(plan, posterior, seed, Stages()))

    def figures(self, plan: OfBids, draws: list[Draw], seed: int) -> pd.DataFrame:
        headlines, scores = headlines_and_scores(plan, draws, seed)
        # The median value ranks just as log_median does.
        return headlines.drop(columns="median_value").assign(log_likelihood=scores)


def _competition_checks(plan: Plan, given: Auctions) -> list[Check]:
    return [] if plan.spec.second_price or (check := competition_check(given)) is None else [check]


def _interval_tables(plan: Plan, posterior: xr.Dataset, found: Quantities) -> TableMakers:
    bids = BidDraws(plan.auctions, np.array(found.log_ratios), found.outlying)
    return {
        "values": partial(tables.values_table, plan, bids),
        **tables.markup_tables(plan, bids),
        **tables.bidder_tables(plan.spec.bidders, found.bidders),
        **tables.value_tables(bids, [(plan, draw, 1.0) for draw in draws_of(posterior, plan)]),
        **({"entry": partial(tables.entry_table, plan, found)} if found.entry else {}),
    }


def _add_groups(plan: Plan, found: Quantities, outputs: FitOutputs) -> None:
    posterior, ids = outputs.posterior, plan.auctions.table.index.tolist()
    headline = {
        name: (("chain", "draw"), column.to_numpy(float).reshape(posterior.sizes["chain"], -1))
        for name, column in pd.DataFrame(found.headline).items()
    }
    outputs.groups |= {
        "posterior": xr.Dataset({**headline, **posterior.data_vars}),
        "log_likelihood": xr.Dataset({OBSERVED: outputs.by_draw(found.log_likelihood, "auction", ids)}),
        "observed_data": xr.Dataset({OBSERVED: (("auction", "record"), plan.records)}, {"auction": ids}),
    }
    # Even among a given number of bidders, types that are drawn at random are part of who bid.
    if not plan.recording.given_count or (plan.types is not None and not plan.types.recorded):
        counts = outputs.by_draw(found.log_count_likelihood, "auction", ids)
        outputs.groups["log_likelihood_of_count"] = xr.Dataset({OBSERVED: counts})
