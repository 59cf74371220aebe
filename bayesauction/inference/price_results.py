"""Fit a price regression to auctions, and hold everything that came of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesauction.data.auctions import Auctions
from bayesauction.inference.checks import convergence_checks, judged
from bayesauction.inference.compiling import Target, compile_target
from bayesauction.inference.convergence import MOST_PARETO_K, Convergence, interval, summarise
from bayesauction.inference.leave_one_out import leave_one_out
from bayesauction.inference.price_checks import price_checks
from bayesauction.inference.sampling import Sampling, sample
from bayesauction.jobs.progress import stages
from bayesauction.specs.price_model import OBSERVED, build_price_model
from bayesauction.specs.price_plan import PricePlan
from bayesauction.specs.price_planning import price_plan_for
from bayesauction.specs.price_regression import PriceSpec
from bayesauction.specs.priors import Draw
from bayesauction.theory.backend import Array, FloatArray


@dataclass(frozen=True, eq=False)
class PriceResults:
    """`spec` and `auctions` are as the user gave them, and `groups` are those that ArviZ takes."""

    spec: PriceSpec
    auctions: Auctions
    plan: PricePlan
    sampling: Sampling
    groups: dict[str, xr.Dataset]
    tables: dict[str, pd.DataFrame]

    @cached_property
    def convergence(self) -> Convergence:
        return Convergence.of(self.tables["summary"], self.groups["sample_stats"])


def fit_prices(spec: PriceSpec, auctions: Auctions, sampling: Sampling, progress: bool) -> PriceResults:
    plan = price_plan_for(spec, auctions)
    with stages(progress) as shown, threadpool_limits(1):
        shown.begin("Compiling (slow the first time only)")
        posterior, statistics = sample(target_of(plan), plan.parameters, sampling, shown)
        shown.begin("Working out prices")
        groups, tables = _describe_posterior(plan, auctions, posterior, statistics)
    return PriceResults(spec, auctions, plan, sampling, groups, tables)


def target_of(plan: PricePlan) -> Target:
    """The sampler expects coordinates of about unit size, so those in money move in units of their default priors."""
    target = compile_target(build_price_model(plan), {name: own.typical for name, own in plan.parameters.items()})
    units = np.ones(len(target.start))
    for name, parameter in plan.parameters.items():
        if np.isinf(parameter.prior.bounds).all():
            units[target.positions[name]] = plan.default_parameters[name].prior.arguments["sigma"]

    def density(point: FloatArray) -> tuple[float, FloatArray]:
        log_density, gradient = target.log_density_and_gradient(units * point)
        return log_density, units * gradient

    return Target(density, lambda points: target.constrain(units * points), target.start / units, target.positions)


def _describe_posterior(
    plan: PricePlan, given: Auctions, posterior: xr.Dataset, statistics: xr.Dataset
) -> tuple[dict[str, xr.Dataset], dict[str, pd.DataFrame]]:
    stacked = {name: np.concatenate(posterior[name].values) for name in plan.parameters}
    draws: list[Draw] = [dict(zip(stacked, values, strict=True)) for values in zip(*stacked.values(), strict=True)]
    standard = np.array([plan.standard_prices(draw) for draw in draws])
    expected = stacked["location"][:, None] + stacked["spread"][:, None] * standard
    log_likelihood, fitted = score_prices(plan, draws)
    elpd, pareto_k = leave_one_out(log_likelihood)
    ids, summary = plan.auctions.table.index, summarise(posterior, statistics)

    def by_draw(array: FloatArray, dimension: str, labels: list) -> xr.DataArray:
        coords = {"chain": posterior["chain"], "draw": posterior["draw"], dimension: labels}
        return xr.DataArray(array.reshape(posterior.sizes["chain"], -1, len(labels)), coords, tuple(coords))

    groups = {
        "posterior": posterior.assign(expected_price=by_draw(expected, "n", plan.numbers.tolist())),
        "sample_stats": statistics,
        "log_likelihood": xr.Dataset({OBSERVED: by_draw(log_likelihood, "auction", ids.tolist())}),
        "observed_data": xr.Dataset({OBSERVED: ("auction", plan.auctions.bids)}, {"auction": ids.tolist()}),
    }
    swaying = int((pareto_k > MOST_PARETO_K).sum())
    checks = [
        *convergence_checks(Convergence.of(summary, statistics), summary),
        *price_checks(plan, given, posterior),
        judged(
            "influential auctions",
            swaying == 0,
            f"{swaying:,} of {len(elpd):,} auctions sway the fit so much that their elpd is unreliable.",
            "A mean feels every price, so look for errors in the auctions with the lowest elpd.",
        ),
    ]
    by_auction = {"bidders": plan.bidders, "price": plan.auctions.bids, "expected_price": fitted, "elpd": elpd}
    return groups, {
        "summary": summary,
        "prices": _prices_table(plan, standard, expected),
        "auctions": pd.DataFrame({"auction": ids, **by_auction}),
        "checks": pd.DataFrame(checks),
    }


def score_prices(plan: PricePlan, draws: list[Draw]) -> tuple[Array, FloatArray]:
    """The log density of each price at each draw, and the posterior mean of its expectation."""
    prices = plan.auctions.bids
    log_likelihood, fitted = np.empty((len(draws), len(prices)), np.float32), np.zeros(len(prices))
    for index, draw in enumerate(draws):
        mean, error = plan.moments(draw)
        log_likelihood[index] = -0.5 * ((prices - mean) / error) ** 2 - np.log(np.sqrt(2 * np.pi) * error)
        fitted += mean / len(draws)
    return log_likelihood, fitted


def _prices_table(plan: PricePlan, standard: FloatArray, expected: FloatArray) -> pd.DataFrame:
    shape = interval(standard, "standard_price", mean=True)
    return pd.DataFrame(
        {
            "n": plan.numbers,
            "auctions": np.bincount(plan.place),
            **interval(expected, "price", mean=True),
            "standard_price": shape["standard_price"],
            "standard_price_lower": shape["lower"],
            "standard_price_upper": shape["upper"],
        }
    )
