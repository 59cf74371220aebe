"""The procedure for a price regression: its PyMC model, the coordinates in which that is sampled, and its results."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesauction.checks.simulated_files import with_records
from bayesauction.compat.global_state import SETTINGS_LOCK
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, backend
from bayesauction.price_regression.checks import price_checks
from bayesauction.price_regression.description import describe_prices
from bayesauction.price_regression.plan import PricePlan
from bayesauction.price_regression.planning import price_plan_for
from bayesauction.price_regression.spec import PriceSpec
from bayesauction.price_regression.tables import cell_coordinates, prices_by_draw, prices_table, score_prices
from bayesauction.results.check import judged
from bayesauction.results.intervals import TableMakers, summarised
from bayesauction.results.leave_one_out import leave_one_out, unreliable
from bayesauction.results.procedure import FitOutputs, Procedure
from bayesauction.results.results import draws_of
from bayesauction.sampling.compiling import compile_target
from bayesauction.sampling.laplace import NormalApproximation
from bayesauction.sampling.reparameterisation import Reparameterisation
from bayesauction.sampling.target import Target
from bayesauction.specs.priors import Draw, with_priors
from bayesauction.specs.pymc_model import add_priors

_PRICE = "price"


class PriceProcedure(Procedure[PriceSpec, PricePlan]):
    def plan(self, spec: PriceSpec, auctions: Auctions) -> PricePlan:
        return price_plan_for(spec, auctions)

    def describe(self, plan: PricePlan) -> str:
        return describe_prices(plan)

    def build(self, plan: PricePlan) -> pm.Model:
        return _build_price_model(plan)

    def target(self, plan: PricePlan) -> Target:
        return _price_target(plan)

    def postprocess(self, plan: PricePlan, given: Auctions, outputs: FitOutputs) -> None:
        posterior, ids = outputs.posterior, plan.auctions.table.index.tolist()
        draws = draws_of(posterior, plan)
        standard, expected = prices_by_draw(plan, draws)
        log_likelihood, fitted = score_prices(plan, draws)
        outputs.groups |= {
            "posterior": posterior.assign(expected_price=outputs.by_draw(expected, *cell_coordinates(plan))),
            "log_likelihood": xr.Dataset({_PRICE: outputs.by_draw(log_likelihood, "auction", ids)}),
            "observed_data": xr.Dataset({_PRICE: ("auction", plan.auctions.bids)}, {"auction": ids}),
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


def _build_price_model(plan: PricePlan) -> pm.Model:
    with SETTINGS_LOCK, pm.Model(coords={"auction": plan.auctions.table.index.tolist()}) as model:
        draw = add_priors(plan.parameters)
        mean, error = plan.moments(draw)
        pm.Normal(_PRICE, mean, error, observed=plan.auctions.bids, dims="auction")
        if plan.latent:
            pm.Potential("recorded_bidders", plan.latent.log_likelihood(draw))
    return model


def _price_target(plan: PricePlan) -> Target:
    """The sampler expects coordinates of about unit size, so those in money move in units of their priors."""
    unbounded = [name for name, parameter in plan.parameters.items() if np.isinf(parameter.prior.bounds).all()]
    reparameterisations = {name: how for name, how in _shape_reparameterisations(plan).items() if name in unbounded}
    start = {name: parameter.typical for name, parameter in plan.parameters.items()}
    target = compile_target(_build_price_model(plan), start, reparameterisations)
    units = np.ones(len(target.start))
    for name in unbounded:
        units[target.positions[name]] = plan.default_parameters[name].prior.arguments["sigma"]

    scaled = target.wrapped(NormalApproximation(0 * units, np.diag(units)).standardised)
    return replace(scaled, constrain=lambda points: target.constrain(units * points), start=target.start / units)


def _shape_reparameterisations(plan: PricePlan) -> dict[str, Reparameterisation]:
    """A shape parameter shifts and stretches a(n), and location and spread undo that along a curved ridge.

    So the sampler moves the location and spread that would give the same prices under the typical shape.
    """
    if plan.spec.shape_parameter is None:
        return {}
    line = np.vander(plan.shape, 2)
    weighted = line.T * plan.cell_auctions
    to_stretch, to_shift = np.linalg.solve(weighted @ line, weighted)

    def along(weights: FloatArray, natural: Draw) -> Array:
        standard = plan.standard_prices(natural)
        return backend(standard).dot(weights, standard)

    def stretched(name: str, size: int) -> Reparameterisation:
        def place(natural: Draw, moved: Draw) -> tuple[Array, Array]:
            stretch = along(to_stretch, natural)
            return moved[name] / stretch, -size * backend(stretch).log(stretch)

        return place

    sizes = {"spread": 1, "spread_coefficients": len(plan.spread_covariates.names)}
    return {
        **{name: stretched(name, size) for name, size in sizes.items()},
        "location": lambda natural, moved: (moved["location"] - natural["spread"] * along(to_shift, natural), 0.0),
    }
