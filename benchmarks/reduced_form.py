"""Error and coverage of the reduced form alone, on default settings but for the information structure.

    python -m benchmarks.reduced_form [known] [uncertain] [lognormal] [weibull] [gamma] [two-humped]

The first two cases are those of `analyse`, with uneven spread. The rest are the textbook bids of `known_bidders`.
"""

import warnings
from typing import Any

import pandas as pd

import bayesauction as ba
from benchmarks.known_bidders import BANDWIDTHS, SHAPES, simulate
from benchmarks.study import covered, middle_bids, root_mean_square, run_cases
from benchmarks.uneven_spread import markup_ratios, uneven_procurements


def replicate(case: str, seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore", ba.ConvergenceWarning)
    if case not in SHAPES:
        frame = uneven_procurements(500, case, seed)
        auctions = ba.read_auctions(frame.drop(columns="cost"), auction="auction", bid="bid", procurement=True)
        fit = ba.ReducedForm(scale="size", covariates="log(size)", bidders=case).fit(
            auctions, seed=seed, progress=False
        )
        found = markup_ratios(frame, fit.values()) | {"coverage": covered(fit.values(), frame["cost"])}
        return found | {"converged": float(fit.converged)}
    auctions = simulate(case, seed)
    fit, truth = ba.ReducedForm().fit(auctions, seed=seed, progress=False), auctions.truth["value"]
    gpv = ba.classical.gpv(auctions, transform="none", boundary="trim", bandwidth=BANDWIDTHS[1], bootstrap=0).values()
    both = middle_bids(auctions) & gpv["value"].notna()
    ours, theirs = (root_mean_square((table["value"] - truth)[both]) for table in (fit.values(), gpv))
    found = {"error": ours, "rescaled GPV's error": theirs, "coverage": covered(fit.values(), truth)}
    return found | {"converged": float(fit.converged)}


def main() -> None:
    table = run_cases("reduced_form", replicate, ["known", "uncertain", *SHAPES], replications=10).drop(columns="seed")
    groups = table.groupby("case", sort=False)
    print(groups.agg(["mean", "min", "max"]).T.dropna(how="all").round(4).to_string())
    if "error" in table:
        errors = groups[["error", "rescaled GPV's error"]].agg(root_mean_square).dropna()
        print(pd.Series(errors["error"] / errors["rescaled GPV's error"], name="ratio").round(2).to_string())


if __name__ == "__main__":
    main()
