"""Error and coverage when rivals are hidden, uncertain or self-selected, or only some bids are recorded.

python -m benchmarks.hidden_bidders
"""

from typing import Any

from benchmarks.hidden_designs import DESIGNS
from benchmarks.study import print_by_case, run_cases, short_fit

ON_DEFAULT_SETTINGS = ("own-top-two", "zheng-exponential")


def replicate(case: str, seed: int) -> dict[str, Any]:
    design = DESIGNS[case]
    auctions = design.simulate(seed)
    if case in ON_DEFAULT_SETTINGS:
        fit = design.model.fit(auctions, seed=seed, progress=False)
        return design.judge(fit, auctions) | {"converged": float(fit.converged)}
    fit, health = short_fit(design.model, auctions, seed)
    return design.judge(fit, auctions) | health


if __name__ == "__main__":
    print_by_case(run_cases("hidden_bidders", replicate, DESIGNS, replications=20))
