"""What `analyse` makes of simulated procurements, told only their scale and covariates.

    python -m benchmarks.analyse [known] [uncertain] [textbook]

In the first two cases the spread falls with size and varies besides, and bidders know their number or do not. In the
third nothing departs from the textbook, and the true model is fitted too. With QUICK=1 every fit is in quick mode.
"""

import os
import time
import warnings
from typing import Any

import numpy as np

import bayesauction as ba
from benchmarks.study import covered, root_mean_square, run_cases
from benchmarks.uneven_spread import markup_ratios, uneven_procurements

CASES = ("known", "uncertain", "textbook")
QUICK = os.environ.get("QUICK") == "1"


def replicate(case: str, seed: int) -> dict[str, Any]:
    frame = uneven_procurements(500, "uncertain" if case == "uncertain" else "known", seed, uneven=case != "textbook")
    auctions = ba.read_auctions(frame.drop(columns="cost"), auction="auction", bid="bid", procurement=True)
    options, started = {"seed": seed, "quick": QUICK, "progress": False}, time.process_time()
    warnings.simplefilter("ignore", ba.ConvergenceWarning)
    analysis = ba.analyse(auctions, scale="size", covariates="log(size)", **options)
    values = analysis.values()
    found: dict[str, Any] = markup_ratios(frame, values)
    found |= {"coverage": covered(values, frame["cost"]), "converged": float(analysis.converged)}
    found |= {"seconds": time.process_time() - started, "kept": repr(analysis.weights)}
    found["error"] = root_mean_square(np.log(values["value"] / frame["cost"]))
    if case == "textbook":
        alone = ba.FirstPrice(ba.Spline("log(size)", "size")).fit(auctions, **options).values()
        found["over the true model's"] = found["error"] / root_mean_square(np.log(alone["value"] / frame["cost"]))
    return found


def main() -> None:
    table = run_cases("analyse-quick" if QUICK else "analyse", replicate, CASES, replications=10)
    print(table.round(3).to_string())
    print(table.drop(columns=["seed", "kept"]).groupby("case", sort=False).agg(["mean", "min", "max"]).T.round(3))


if __name__ == "__main__":
    main()
