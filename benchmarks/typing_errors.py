"""Markups on simulated bids with heterogeneity, when one bid in 200 is typed ten times too large.

python -m benchmarks.typing_errors
"""

from typing import Any

import numpy as np
import pandas as pd

import bayesauction as ba
from benchmarks.study import covered, print_by_case, run_cases, short_fit

AUCTIONS, MISTYPED = 400, 0.005
COVARIATES = ("log(volume)", "appraisal")


def replicate(case: str, seed: int) -> dict[str, Any]:
    rng, procurement = np.random.default_rng([seed, 1]), case == "procurement"
    lots = pd.DataFrame({"volume": rng.lognormal(5, 1, AUCTIONS), "appraisal": rng.lognormal(10, 1, AUCTIONS)})
    clean = ba.FirstPrice(ba.Gamma(*COVARIATES)).simulate(
        lots, bidders=range(2, 8), procurement=procurement, seed=seed, shape=16, heterogeneity=0.2, coefficients=[0.1]
    )
    table = clean.rows[["auction", "bid"]].join(clean.covariates, on="auction")
    mistyped = table.index.isin(rng.choice(table.index, round(MISTYPED * len(table)), replace=False))
    table.loc[mistyped, "bid"] *= 10
    fit, health = short_fit(
        ba.FirstPrice(ba.Spline(*COVARIATES)), ba.read_auctions(table, procurement=procurement), seed
    )
    values, truth = fit.values(), clean.truth["value"]
    flagged = values["note"].str.contains("outlier")
    return {
        "median_markup_error": values["markup"].median() / (truth / clean.rows["bid"] - 1).abs().median() - 1,
        "mistyped_flagged": flagged[mistyped].mean(),
        "others_flagged": flagged[~mistyped].mean(),
        "value_coverage": covered(values[~mistyped], truth[~mistyped]),
        **health,
    }


if __name__ == "__main__":
    print_by_case(run_cases("typing_errors", replicate, ("sale", "procurement"), replications=10))
