"""Error and coverage of values with a known number of bidders, against textbook GPV on the same simulated bids.

    python -m benchmarks.known_bidders

The bids come from plain quadrature here, not from the package's solver.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, stats

import bayesauction as ba
from benchmarks.paper_designs import with_truth
from benchmarks.study import covered, middle_bids, root_mean_square, run_cases, short_fit, with_error

AUCTIONS, BIDDERS = 200, 4
# Of the triweight kernel: as Guerre, Perrigne and Vuong print it, and rescaled from the normal kernel that it was
# derived for, as later work does.
BANDWIDTHS = (1.06, 1.06 * 2.978)
GRID = np.linspace(0, 12, 60_001)
SHAPES = {
    "lognormal": (stats.lognorm(0.3).cdf(GRID), ba.LogNormal()),
    "weibull": (stats.weibull_min(3).cdf(GRID), ba.Weibull()),
    "gamma": (stats.gamma(5, scale=0.2).cdf(GRID), ba.Gamma()),
    "two-humped": (0.6 * stats.lognorm(0.15).cdf(GRID) + 0.4 * stats.lognorm(0.12, scale=1.7).cdf(GRID), ba.Mixture()),
}


def simulate(shape: str, seed: int) -> ba.Auctions:
    cdf = SHAPES[shape][0]
    win = cdf ** (BIDDERS - 1)
    strategy = GRID - integrate.cumulative_trapezoid(win, GRID, initial=0) / np.maximum(win, 1e-300)
    values = np.interp(np.random.default_rng(seed).random(AUCTIONS * BIDDERS), cdf, GRID)
    columns = {"auction": np.repeat(np.arange(AUCTIONS), BIDDERS), "bid": np.interp(values, GRID, strategy)}
    return with_truth(pd.DataFrame({**columns, "value": values, "bidders": BIDDERS}))


def replicate(case: str, seed: int) -> dict[str, Any]:
    shape, family = case.split("_")
    auctions = simulate(shape, seed)
    model = ba.FirstPrice(SHAPES[shape][1] if family == "named" else ba.Spline(), heterogeneity=False)
    fit, health = short_fit(model, auctions, seed)
    middle, truth, values = middle_bids(auctions), auctions.truth["value"], fit.values()
    gpv, wide_gpv = (
        ba.classical.gpv(auctions, transform="none", boundary="trim", bandwidth=width, bootstrap=0).values()["value"]
        for width in BANDWIDTHS
    )
    # GPV trims the ends of the range, so all are judged on the bids that it keeps.
    both = middle & wide_gpv.notna()
    return {
        "error": root_mean_square((values["value"] - truth)[both]),
        "gpv_error": root_mean_square((gpv - truth)[both]),
        "wide_gpv_error": root_mean_square((wide_gpv - truth)[both]),
        "error_untrimmed": root_mean_square((values["value"] - truth)[middle]),
        "judged": both.sum() / middle.sum(),
        "coverage": covered(values[middle], truth[middle]),
        "coverage_all": covered(values, truth),
        **health,
    }


def main() -> None:
    cases = [f"{shape}_{family}" for family in ("named", "default") for shape in SHAPES]
    groups = run_cases("known_bidders", replicate, cases, replications=40).groupby("case", sort=False)
    table = groups[["error", "gpv_error", "wide_gpv_error", "error_untrimmed"]].agg(root_mean_square)
    table["ratio"] = table["error"] / table["gpv_error"]
    table["wide_ratio"] = table["error"] / table["wide_gpv_error"]
    table = table.join(groups[["coverage", "coverage_all"]].agg(with_error))
    print(table.join(groups[["judged", "seconds", "r_hat", "ess", "divergent", "steps"]].mean()).round(4).to_string())
    if len(default := table[["ratio", "wide_ratio"]].filter(like="default", axis=0)):
        print("Default family, geometric means of the two ratios:", stats.gmean(default).round(3))


if __name__ == "__main__":
    main()
