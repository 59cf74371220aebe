"""Error and coverage of the advised reserve, over simulated data sets of 400 auctions.

    python -m benchmarks.policy

The true optimum comes from plain quadrature of Myerson's virtual values here, not from the package's solver.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import integrate, stats

import bayesauction as ba
from benchmarks.study import root_mean_square, run_cases, short_fit, with_error

AUCTIONS, BIDDERS = 400, 4
RESERVES = np.geomspace(20, 400, 3001)


@dataclass(frozen=True)
class Case:
    """Values follow `law`, which `family` and `shape` name to the simulator. `heterogeneity` is a normal's scale."""

    model: ba.FirstPrice
    seller_value: float
    law: Any = field(default_factory=lambda: stats.lognorm(0.3, scale=100))
    family: Any = field(default_factory=ba.LogNormal)
    shape: dict[str, float] = field(default_factory=lambda: {"sigma": 0.3})
    heterogeneity: float = 0.0
    procurement: bool = False


CASES = {
    "named": Case(ba.FirstPrice(ba.LogNormal(), heterogeneity=False), 80),
    "default": Case(ba.FirstPrice(), 80),
    "worthless": Case(ba.FirstPrice(), 0),
    "uniform": Case(ba.FirstPrice(), 0, stats.uniform(0, 200), ba.Uniform(), {"half_range": 1.0}),
    "heterogeneous": Case(ba.FirstPrice(), 80, heterogeneity=0.2),
    "procurement": Case(ba.FirstPrice(), 130, procurement=True),
}


def true_payoffs(case: Case) -> Any:
    """The seller's expected gain at each of `RESERVES`: the winner's virtual surplus, where she meets the reserve."""
    sign, ranks = -1 if case.procurement else 1, stats.norm.cdf(np.linspace(-6, 6, 6001))
    signed = sign * case.law.ppf(ranks if sign > 0 else 1 - ranks)
    virtual = signed - (1 - ranks) / case.law.pdf(sign * signed)
    below = integrate.cumulative_trapezoid(virtual, ranks**BIDDERS, initial=0)
    shifts, weights = np.polynomial.hermite_e.hermegauss(41)
    scales = np.exp(case.heterogeneity * shifts)[:, None]
    paid = scales * np.interp(sign * RESERVES / scales, signed, below[-1] - below)
    sold = np.interp(sign * RESERVES / scales, signed, 1 - ranks**BIDDERS)
    return weights @ (paid - sign * case.seller_value * sold) / weights.sum()


def replicate(name: str, seed: int) -> dict[str, Any]:
    case = CASES[name]
    parameters: dict[str, Any] = case.shape | ({"heterogeneity": case.heterogeneity} if case.heterogeneity else {})
    truth = ba.FirstPrice(case.family)
    auctions = truth.simulate(AUCTIONS, bidders=BIDDERS, procurement=case.procurement, seed=seed, **parameters)
    fit, health = short_fit(case.model, auctions, seed)
    advice, payoffs = fit.optimal_reserve(case.seller_value).iloc[0], true_payoffs(case)
    optimum = RESERVES[payoffs.argmax()]
    return {
        "optimum": optimum,
        "error": advice["estimate"] / optimum - 1,
        "covered": float(advice["lower"] <= optimum <= advice["upper"]),
        "width": (advice["upper"] - advice["lower"]) / optimum,
        "payoff_lost": 1 - np.interp(advice["estimate"], RESERVES, payoffs) / payoffs.max(),
        **health,
    }


def main() -> None:
    groups = run_cases("policy", replicate, CASES, replications=20).groupby("case", sort=False)
    table = groups[["optimum", "error", "width", "payoff_lost", "seconds", "r_hat"]].mean()
    table = table.rename(columns={"error": "bias"})
    table.insert(1, "error", groups["error"].agg(root_mean_square))
    table.insert(2, "coverage", groups["covered"].agg(with_error))
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
