"""Each type's markup, and what ending a preference would change, on simulated procurements. Also calibration.

python -m benchmarks.asymmetric_bidders                   the default model, on 20 files
python -m benchmarks.asymmetric_bidders calibration --replications 60

Small firms' costs are 12% higher, and their bids count as 8% better. The files and the true answers come from
`AsymmetricStrategy`, and so share neither the likelihood's grids nor the code of `counterfactual`.
"""

import time
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import bayesauction as ba
from bayesauction import distributions as d
from benchmarks.study import RESULTS, run_case, study_arguments

AUCTIONS, SIGMA, HETEROGENEITY, PREFERENCE = 900, 0.15, 0.15, 0.08
MEDIANS = {"large": 1.0, "small": 1.12}


@cache
def game(large: int, small: int, preference: float) -> d.AsymmetricStrategy:
    costs = {name: d.lognormal(SIGMA, median) for name, median in MEDIANS.items()}
    bidders, favour = {"large": large, "small": small}, {"small": preference}
    return d.AsymmetricStrategy(costs, bidders, rules=d.Rules(procurement=True), preference=favour)


def simulated(seed: int) -> tuple[pd.DataFrame, float]:
    """Bids by one to three firms of each type, and the true change in small firms' share of wins."""
    rng, rows, changes = np.random.default_rng(seed), [], []
    for auction in range(AUCTIONS):
        field, unit = rng.integers(1, 4, 2).tolist(), 100 * rng.lognormal(0, HETEROGENEITY)
        for (name, median), count in zip(MEDIANS.items(), field, strict=True):
            costs = median * rng.lognormal(0, SIGMA, count)
            bids = game(*field, PREFERENCE).bid(name, costs)
            rows += [(auction, name, unit * bid, 1 - cost / bid) for cost, bid in zip(costs, bids, strict=True)]
        changes.append(game(*field, 0.0).win_share("small") - game(*field, PREFERENCE).win_share("small"))
    return pd.DataFrame(rows, columns=["auction", "size", "bid", "markup"]), float(np.mean(changes))


def replicate(_case: str, seed: int) -> dict[str, Any]:
    (table, truth), started = simulated(seed), time.process_time()
    auctions = ba.read_auctions(
        table.drop(columns="markup"), procurement=True, bidder_type="size", preference={"small": PREFERENCE}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
        fit = ba.FirstPrice().fit(auctions, seed=seed, progress=False)
    errors = fit.types().set_index("type")["markup"] / table.groupby("size")["markup"].median() - 1
    change = fit.counterfactual(preference={"small": 0}).set_index("quantity").loc["win_share[small]"]
    return {
        **{f"{name} markup": error for name, error in errors.items()},
        "share": change["estimate"] - truth,
        "truth": truth,
        "covered": bool(change["lower"] <= truth <= change["upper"]),
        "converged": fit.converged,
        "seconds": time.process_time() - started,
    }


def calibration(replications: int, workers: Any) -> None:
    design = {"types": list(MEDIANS), "preference": {"small": PREFERENCE}, "procurement": True, "seed": 0}
    for bidders in (ba.Known(), ba.Entry()):
        model, name = ba.FirstPrice(ba.LogNormal(), bidders), type(bidders).__name__
        auctions = model.simulate(60, bidders=[2, 3], min_bids=1, heterogeneity=HETEROGENEITY, **design)
        folder = RESULTS / "asymmetric_bidders" / f"calibration-{name}"
        print(f"{name}\n{model.calibrate(auctions, replications, workers=workers, folder=folder)}\n", flush=True)


def main() -> None:
    arguments = study_arguments(["default"], replications=20)
    for case in arguments.cases:
        if case == "calibration":
            calibration(arguments.replications, arguments.workers)
            continue
        found = run_case("asymmetric_bidders", replicate, case, arguments.replications, arguments.workers)
        rows, worst = found.query("failure == ''"), found[["large markup", "small markup", "share"]].abs().max()
        print(f"{case}: {len(rows)} of {len(found)} files fitted, {rows['converged'].sum()} converged")
        print(
            f"  largest error in a median markup: {worst['large markup']:.1%} large, {worst['small markup']:.1%} small"
        )
        print(f"  change in small firms' share: {rows['truth'].mean():.3f}, largest error {worst['share']:.4f}")
        print(
            f"  its intervals cover in {rows['covered'].sum()} files; {rows['seconds'].mean():.0f} CPU seconds a file"
        )


if __name__ == "__main__":
    main()
