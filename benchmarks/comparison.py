"""Whether `compare` can be trusted, in three studies.

    python -m benchmarks.comparison ranking     is the true kind of bidder ranked first, on simulated bids?
    python -m benchmarks.comparison refits      does importance sampling agree with leaving out each auction in turn?
    python -m benchmarks.comparison held-out    does an analysis predict real bids as well as the yardstick?

The last reads the folders that `markets` leaves. Give it a number of folds to refit the models, which is slow.
"""

import sys
import warnings
from typing import Any

import pandas as pd

import bayesauction as ba
from benchmarks.study import RESULTS, run_cases, short_fit, with_error

AUCTIONS, FEW_AUCTIONS = 400, 25
# An analysis, and the default model where a row fits it to the same bids.
MODELS = {
    name: ba.FirstPrice(ba.LogNormal(), bidders, heterogeneity=False)
    for name, bidders in {"known": ba.Known(), "latent": ba.Latent(), "uncertain": ba.Uncertain("poisson")}.items()
}


def simulate(truth: str, seed: int) -> ba.Auctions:
    """Under a reserve that keeps a third of bidders out, unless their number is known. Lone bids are not kept."""
    shared: dict[str, Any] = {"sigma": 0.4, "min_bids": 2, "seed": seed}
    if truth == "known":
        return MODELS[truth].simulate(AUCTIONS, bidders=[2, 3, 4, 5, 6], **shared)
    if truth == "uncertain":
        return MODELS[truth].simulate(AUCTIONS, reserve=85, mean_bidders=4, **shared)
    model = ba.FirstPrice(ba.LogNormal(), ba.Latent(max=6), heterogeneity=False)
    return model.simulate(AUCTIONS, reserve=85, bidder_chances=[0.2] * 5, **shared)


def quietly_compared(fits: dict[str, Any], **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ba.ConvergenceWarning)  # the table counts the same doubts
        return ba.compare(fits, progress=False, **options)


def rank(truth: str, seed: int) -> dict[str, Any]:
    auctions = simulate(truth, seed)
    table = quietly_compared({name: short_fit(model, auctions, seed)[0] for name, model in MODELS.items()})
    return {
        "first": float(table["model"][0] == truth),
        "clear": bool(-table["difference"][1] > 2 * table["difference_se"][1]),
        "winner": table["model"][0],
        "lead": -table["difference"][1],
        "weight": table.set_index("model")["weight"][truth],
        "unreliable": table["unreliable"].sum(),
    }


def ranking() -> None:
    runs = run_cases("comparison_ranking", rank, MODELS, replications=20)
    groups = runs.groupby("case", sort=False)
    table = groups[["clear", "lead", "weight", "unreliable"]].mean()
    table.insert(0, "first", groups["first"].agg(with_error))
    table.insert(1, "first_when_clear", runs[runs["clear"]].groupby("case")["first"].mean())
    print(table.round(3).to_string())


def refit(case: str, seed: int) -> dict[str, Any]:
    model = MODELS[case]
    fit = short_fit(model, model.simulate(FEW_AUCTIONS, sigma=0.4, min_bids=2, seed=seed), seed, draws=1000)[0]
    quick, slow = (
        quietly_compared({case: fit}, yardstick=True, folds=folds).set_index("model").loc[case]
        for folds in (None, len(fit.auctions()))
    )
    return {"sampled": quick["elpd"], "refitted": slow["elpd"], "se": slow["se"], "unreliable": quick["unreliable"]}


def refits() -> None:
    runs = run_cases("comparison_refits", refit, ["known", "uncertain"], replications=3)
    print(runs.assign(difference=runs["sampled"] - runs["refitted"]).round(2).to_string(index=False))


def held_out(*folds: str) -> None:
    for market in ("caltrans", "timber-48"):
        fits: dict[str, Any] = {market: ba.load(RESULTS / "markets" / market)}
        table = quietly_compared(fits, yardstick=True, folds=int(*folds) if folds else None).set_index("model")
        counts = pd.concat([fit.auctions().set_index("auction")["bids"] for fit in fits.values()], axis=1, join="inner")
        assert len(counts) == table["auctions"].iloc[0]
        by_bid = table[["difference", "difference_se"]] / counts.iloc[:, 0].sum()
        print(by_bid.join(table[["unreliable", "auctions"]]).round(4).to_string(), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["held-out"]:
        held_out(*sys.argv[2:])
    elif sys.argv[1:2] in (["ranking"], ["refits"]):
        {"ranking": ranking, "refits": refits}[sys.argv.pop(1)]()
    else:
        sys.exit(__doc__)
