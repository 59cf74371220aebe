"""Simulation-based calibration of each model, under its default priors and on default settings.

python -m benchmarks.calibration
"""

from typing import Any

import numpy as np
import pandas as pd

import bayesauction as ba
from benchmarks.study import RESULTS, study_arguments

LOTS = pd.DataFrame({"reserve": np.linspace(70, 110, 60)})
# The model, and the design of the file that gives it reserves, sizes and the scale of its priors.
CASES: dict[str, tuple[Any, dict[str, Any]]] = {
    "known": (ba.FirstPrice(ba.LogNormal()), {"bidders": range(2, 7), "heterogeneity": 0.15}),
    "latent": (ba.FirstPrice(ba.LogNormal(), ba.Latent(max=5), heterogeneity=False), {"reserve": 85, "min_bids": 2}),
    "three-together": (
        ba.FirstPrice(ba.LogNormal(), ba.Latent(max=7)),
        {"reserve": "reserve", "sigma": 0.3, "heterogeneity": 0.15, "bidder_chances": {3: 1, 5: 1, 7: 1}},
    ),
    "spread": (
        ba.FirstPrice(ba.LogNormal(spread="log(reserve)"), ba.Known(endogenous=True), spread_heterogeneity=True),
        {"bidders": range(2, 6), "heterogeneity": 0.15},
    ),
    "appeal": (
        ba.FirstPrice(ba.LogNormal(), ba.Uncertain("poisson", endogenous=True)),
        {"heterogeneity": 0.15, "min_bids": 1},
    ),
    "latent-smooth": (ba.FirstPrice(ba.LogNormal(), ba.Latent(6, law="smooth"), heterogeneity=False), {"min_bids": 1}),
    "uncertain": (ba.FirstPrice(ba.Weibull(), ba.Uncertain(max=6), heterogeneity=False), {"min_bids": 1}),
    "entry": (ba.FirstPrice(ba.LogNormal(), ba.Entry(), heterogeneity=False), {"procurement": True, "min_bids": 1}),
    "english": (ba.English(ba.LogNormal(), ba.Uncertain("poisson")), {"reserve": "reserve"}),
    "spline": (ba.FirstPrice(heterogeneity=False), {"bidders": range(2, 7)}),
    "price-regression": (ba.PriceRegression(values="normal", format="english"), {"bidders": range(2, 8)}),
}


def template(case: str) -> ba.Auctions:
    model, design = CASES[case]
    game = ba.English(ba.LogNormal()) if isinstance(model, ba.PriceRegression) else model
    return game.simulate(LOTS, seed=0, **design)


def main() -> None:
    arguments = study_arguments(CASES, replications=200)
    for case in arguments.cases:
        folder = RESULTS / "calibration" / case
        found = CASES[case][0].calibrate(
            template(case), arguments.replications, workers=arguments.workers, folder=folder
        )
        print(f"{case}\n{found}\n", flush=True)


if __name__ == "__main__":
    main()
