"""Do the intervals of winners' total margin hold the truth? `python -m benchmarks.margins [FILES]`

Each file has 200 simulated auctions whose sizes span a hundredfold, and is fitted with the default spline.
"""

import sys

import numpy as np
import pandas as pd

import bayesauction as ba


def one_file(seed: int) -> dict[str, float]:
    lots = pd.DataFrame({"size": np.random.default_rng([seed, 1]).lognormal(10, 1, 200)})
    game = ba.FirstPrice(ba.LogNormal(scale="size"))
    design = {"bidders": range(2, 7), "sigma": 0.2, "heterogeneity": 0.1, "procurement": bool(seed % 2)}
    auctions = game.simulate(lots, seed=seed, **design)
    fit = ba.FirstPrice(ba.Spline(scale="size")).fit(auctions, seed=seed, progress=False)
    values, row = fit.values(), fit.margins().iloc[0]
    truth = (auctions.truth["value"] - values["bid"]).abs()[values["won"] & values["value"].notna()].sum()
    return {"ratio": row["total"] / truth, "lower": row["lower"] / truth, "upper": row["upper"] / truth}


if __name__ == "__main__":
    table = pd.DataFrame([one_file(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 20)])
    print(table.round(2).to_string())
    covered = ((table["lower"] < 1) & (table["upper"] > 1)).sum()
    print(f"The 90% interval held the truth in {covered} of {len(table)} files.")
    print(f"The median ratio of the estimate to the truth is {table['ratio'].median():.2f}.")
