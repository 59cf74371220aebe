"""The procedure for a price regression."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesauction.checks.simulated_files import with_records
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.price_regression.checks import price_checks
from bayesauction.price_regression.coordinates import price_target
from bayesauction.price_regression.description import describe_prices
from bayesauction.price_regression.plan import PricePlan
from bayesauction.price_regression.planning import price_plan_for
from bayesauction.price_regression.pymc_model import PRICE, build_price_model
from bayesauction.price_regression.spec import PriceSpec
from bayesauction.price_regression.tables import cell_coordinates, prices_by_draw, prices_table, score_prices
from bayesauction.results.check import judged
from bayesauction.results.intervals import TableMakers, summarised
from bayesauction.results.leave_one_out import leave_one_out, unreliable
from bayesauction.results.procedure import FitOutputs
from bayesauction.results.results import draws_of
from bayesauction.sampling.target import Target
from bayesauction.specs.priors import Draw, with_priors


class PriceProcedure:
    def plan(self, spec: PriceSpec, auctions: Auctions) -> PricePlan:
        return price_plan_for(spec, auctions)

    def describe(self, plan: PricePlan) -> str:
        return describe_prices(plan)

    def build(self, plan: PricePlan) -> pm.Model:
        return build_price_model(plan)

    def target(self, plan: PricePlan) -> Target:
        return price_target(plan)

    def refined(self, plan: PricePlan, draw: Draw) -> PricePlan:
        return plan

    def postprocess(self, plan: PricePlan, given: Auctions, outputs: FitOutputs) -> None:
        posterior, ids = outputs.posterior, plan.auctions.table.index.tolist()
        draws = draws_of(posterior, plan)
        standard, expected = prices_by_draw(plan, draws)
        log_likelihood, fitted = score_prices(plan, draws)
        outputs.groups |= {
            "posterior": posterior.assign(expected_price=outputs.by_draw(expected, *cell_coordinates(plan))),
            "log_likelihood": xr.Dataset({PRICE: outputs.by_draw(log_likelihood, "auction", ids)}),
            "observed_data": xr.Dataset({PRICE: ("auction", plan.auctions.bids)}, {"auction": ids}),
        }
        elpd = pareto_k = np.full(len(ids), np.nan)
        with outputs.attempting("leave-one-out"):
            elpd, pareto_k = leave_one_out(log_likelihood)
        by_auction = {"bidders": plan.bidders, "price": plan.auctions.bids, "expected_price": fitted, "elpd": elpd}
        if plan.latent:
            by_auction["bidders_mean"] = np.mean([plan.by_auction(plan.numbers, draw) for draw in draws], axis=0)
        outputs.tables |= {
            "prices": summarised(prices_table(plan, standard, expected), outputs.level),
            "auctions": pd.DataFrame({"auction": plan.auctions.table.index, **by_auction}),
        }
        if outputs.intervals_only:
            return
        with outputs.attempting("model checks"):
            outputs.checks += price_checks(plan, given, posterior)
        swaying = unreliable(pareto_k)
        finding = f"{swaying:,} of {len(elpd):,} auctions sway the fit so much that their elpd is unreliable."
        remedy = "A mean feels every price, so look for errors in the auctions with the lowest elpd."
        outputs.checks.append(judged("influential auctions", swaying == 0, finding, remedy))

    def interval_tables(self, plan: PricePlan, posterior: xr.Dataset, seed: int) -> TableMakers:
        return {"prices": lambda: prices_table(plan, *prices_by_draw(plan, draws_of(posterior, plan)))}

    def simulate_file(self, plan: PricePlan, truth: Draw, rng: np.random.Generator) -> PricePlan:
        counts = plan.auctions.counts
        if plan.latent:
            recorded = plan.latent.simulate(truth, rng)
            if len(np.unique(recorded)) < 3:
                raise InputError("The simulated number of bidders hardly varies.")
            # Where potential bidders stand for the bidders, the number of bids stays as it is.
            counts, plan = np.where(counts == plan.bidders, recorded, counts), replace(plan, bidders=recorded)
        records = np.column_stack([counts, rng.normal(*plan.moments(truth))])
        simulated = replace(plan, auctions=with_records(plan.auctions, records))
        priors = {name: parameter.prior for name, parameter in plan.parameters.items()}
        return replace(simulated, parameters=with_priors(simulated.default_parameters, priors))

    def figures(self, plan: PricePlan, draws: list[Draw], seed: int) -> pd.DataFrame:
        of_counts = [plan.latent.log_likelihood(draw) if plan.latent else 0.0 for draw in draws]
        return pd.DataFrame({"log_likelihood": score_prices(plan, draws)[0].sum(axis=1) + of_counts})
