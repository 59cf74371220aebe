"""How often each check that names a cause warns, on simulated bids with that cause and without it.

python -m benchmarks.causes [CASE ...] [--replications N]

Bids come from the quadrature below, which shares no code with the package. Each file is fitted with the default model,
a spline with heterogeneity, but only as far as the normal approximation at its posterior mode.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import integrate, special

import bayesauction as ba
from bayesauction.checks.predictive import predictive_checks
from bayesauction.checks.replicates import REPLICATES
from bayesauction.sampling.starting import approximate, as_dataset
from bayesauction.specs.plan import Plan
from bayesauction.specs.planning import plan_for
from benchmarks.study import run_cases

HETEROGENEITY, FIRMS = 0.15, 200
CHECKS = ("spread and covariates", "spread between auctions", "floor or ceiling", "scale as reserve", "unlike bidders")


@dataclass(frozen=True)
class Case:
    """Two to seven bidders who know their number, with lognormal values about the lot's estimate.

    Attributes:
        spread_slope: The change in log spread for each unit of log size, whose sd is 1.
        spread_sd: The sd of log spread for reasons that the file does not show.
        reserve: A reserve, as a multiple of the estimate.
        floor: Procurement bids under this multiple of the estimate are raised to it. Nobody plans for that.
        small_costs: The log of small firms' costs over the others'. Half are small, and rivals do not see which.
        told: The flag that mends the cause, if the fit is given it.
    """

    auctions: int = 500
    procurement: bool = True
    spread: float = 0.15
    spread_slope: float = 0.0
    spread_sd: float = 0.0
    reserve: float | None = None
    floor: float = 0.0
    small_costs: float = 0.0
    told: str = ""


CASES = {
    "textbook": Case(),
    "textbook-sale": Case(procurement=False, spread=0.3),
    "spread-by-size": Case(spread_slope=-0.3),
    "spread-at-random": Case(spread_sd=0.25),
    "floor": Case(floor=0.8),
    "ceiling": Case(reserve=1.3),
    "appraisal": Case(procurement=False, spread=0.3, reserve=1.0),
    "small-firms": Case(auctions=900, small_costs=np.log(1.12)),
}
CASES |= {
    f"{name}-mended": replace(CASES[name], told=flag)
    for name, flag in [
        ("spread-by-size", "spread"),
        ("spread-at-random", "spread_heterogeneity"),
        ("appraisal", "reserve"),
    ]
}


def equilibrium_bids(log_values: np.ndarray, medians: np.ndarray, spread: float, limit: float, sign: int) -> np.ndarray:
    """b(v) = v - ∫ H(t) dt / H(v), from the reserve `limit` to v, where H is the chance of beating every rival.

    A rival's log value is normal about one of `medians`, each as likely. `sign` is -1 in procurement.
    """
    grid = medians.mean() + sign * spread * np.linspace(-7, 7, 700)  # from the weakest value to the strongest
    if sign * (limit - grid[0]) > 0:
        grid = np.linspace(limit, grid[-1], 700)
    wins = special.ndtr(sign * (grid[:, None] - medians) / spread).mean(axis=1) ** (len(log_values) - 1)
    bids = np.exp(grid) - integrate.cumulative_trapezoid(wins, np.exp(grid), initial=0) / wins
    return np.interp(sign * log_values, sign * grid, bids, left=np.nan)


def simulate(case: Case, seed: int) -> pd.DataFrame:
    rng, sign, auctions = np.random.default_rng(seed), -1 if case.procurement else 1, []
    activity = rng.lognormal(0, 1, FIRMS)  # a few firms bid often, and most seldom
    for auction in range(case.auctions):
        size, firms = rng.normal(), rng.choice(FIRMS, rng.integers(2, 8), replace=False, p=activity / activity.sum())
        estimate = 1e5 * np.exp(size)
        level = np.log(estimate) + HETEROGENEITY * rng.normal() + (0 if case.procurement else 0.25)
        medians = level + case.small_costs * np.array([-0.5, 0.5])
        spread = case.spread * np.exp(case.spread_slope * size + case.spread_sd * rng.normal())
        log_values = medians[firms % 2] + spread * rng.normal(size=len(firms))
        limit = np.log(case.reserve * estimate) if case.reserve else -sign * np.inf
        bids = np.maximum(equilibrium_bids(log_values, medians, spread, limit, sign), case.floor * estimate)
        auctions.append(pd.DataFrame({"auction": auction, "firm": firms, "bid": bids, "estimate": estimate}))
    return pd.concat(auctions, ignore_index=True).dropna()


def fitted(case: Case, seed: int) -> tuple[Plan, xr.Dataset]:
    reserve = f"{case.reserve} * estimate" if case.told == "reserve" else None
    auctions = ba.read_auctions(simulate(case, seed), procurement=case.procurement, bidder_id="firm", reserve=reserve)
    values = ba.Spline("log(estimate)", "estimate", spread="log(estimate)" if case.told == "spread" else None)
    plan = plan_for(ba.FirstPrice(values, spread_heterogeneity=case.told == "spread_heterogeneity"), auctions)
    return plan, about_the_mode(plan, seed)


def about_the_mode(plan: Plan, seed: int) -> xr.Dataset:
    target = plan.spec.procedure.target(plan)
    frame, normals = approximate(target), np.random.default_rng(seed).normal(size=(REPLICATES, len(target.start)))
    return as_dataset(target, plan.parameters, [[frame.place(point) for point in normals]])


def replicate(case: str, seed: int) -> dict[str, Any]:
    warned = {check.name for check in predictive_checks(*fitted(CASES[case], seed), seed) if check.status != "pass"}
    return {name: name in warned for name in CHECKS}


if __name__ == "__main__":
    by_case = run_cases("causes", replicate, CASES, 20).groupby("case", sort=False)
    print("Files on which each check warns")
    print(by_case[list(CHECKS)].sum().assign(files=by_case.size()).to_string())
