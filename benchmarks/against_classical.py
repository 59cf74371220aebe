"""Each paper's estimator beside the Bayesian model on the same simulated data: error, coverage and time.

    python -m benchmarks.against_classical

Bayesian fits that `hidden_bidders` has finished are reused. Rezende's regression is compared in
`price_regression`.
"""

import time
from collections.abc import Callable
from typing import Any

import bayesauction as ba
from benchmarks import hidden_bidders, known_bidders
from benchmarks.hidden_designs import DESIGNS, judge_bidders, judge_values
from benchmarks.paper_designs import ZHENG_FORMULA
from benchmarks.study import print_by_case, run_case, run_cases, short_fit

BOOTSTRAP = 100
AN_HU_SHUM_BIDDERS = {2: 0.22371, 3: 0.35794, 4: 0.41834}
ZHENG = {"covariates": ZHENG_FORMULA, "bidder_covariates": f"{ZHENG_FORMULA} + potential", "preliminary": False}
ESTIMATORS: dict[str, Callable[..., Any]] = {
    "an-hu-shum": ba.classical.an_hu_shum,
    "song": ba.classical.song,
    "song-top-two": ba.classical.song,
    "zheng": lambda auctions, **options: ba.classical.zheng(auctions, **ZHENG, **options),
}
ESTIMATORS["zheng-exponential"] = ESTIMATORS["zheng"]
# The shape of the values, and the family that the Bayesian model is given.
KNOWN = {"gpv": ("lognormal", ba.Spline()), "gpv-wrong-family": ("two-humped", ba.LogNormal())}


def replicate(case: str, seed: int) -> dict[str, Any]:
    if case in KNOWN:
        auctions = known_bidders.simulate(KNOWN[case][0], seed)
        fit, health = short_fit(ba.FirstPrice(KNOWN[case][1], heterogeneity=False), auctions, seed)
        bayesian = judge_values(fit, auctions) | health
    else:
        auctions = DESIGNS[case].simulate(seed)
        bayesian = run_case("hidden_bidders", hidden_bidders.replicate, case, seed + 1, 1, False).iloc[seed]
    classical = _classical(case, auctions, seed)
    shared = {f"bayes_{name}": bayesian[name] for name in classical if name in bayesian}
    shared["warnings"] = bayesian["warnings"]
    return shared | {f"classical_{name}": figure for name, figure in classical.items()}


def _classical(case: str, auctions: ba.Auctions, seed: int) -> dict[str, Any]:
    started = time.process_time()
    estimate = ESTIMATORS.get(case, ba.classical.gpv)(auctions, bootstrap=BOOTSTRAP, seed=seed)
    figures = {"seconds": time.process_time() - started, **judge_values(estimate, auctions)}
    if case == "an-hu-shum":
        constrained = ba.classical.an_hu_shum(auctions, constrained=True, bootstrap=0)
        figures |= judge_bidders(estimate, AN_HU_SHUM_BIDDERS)
        figures["constrained_bidders_error"] = judge_bidders(constrained, AN_HU_SHUM_BIDDERS)["bidders_error"]
    if case.startswith("zheng"):
        figures |= DESIGNS[case].judge(estimate, auctions)
    return figures


if __name__ == "__main__":
    print_by_case(run_cases("against_classical", replicate, [*KNOWN, *ESTIMATORS], replications=20))
