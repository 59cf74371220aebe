"""What the Monte Carlo studies share: their command line, a short fit, and ways to score it."""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesauction as ba
from bayesauction.cli.workers_flag import add_workers_flag

RESULTS = Path(__file__).parent / "results"
Replicate = Callable[[str, int], dict[str, Any]]


def run_cases(name: str, replicate: Replicate, cases: Iterable[str], replications: int) -> pd.DataFrame:
    """A row for each case and seed, from `replicate(case, seed)`."""
    arguments = study_arguments(cases, replications)
    tables = [
        run_case(name, replicate, case, arguments.replications, arguments.workers).assign(case=case)
        for case in arguments.cases
    ]
    return pd.concat(tables, ignore_index=True).query("failure == ''").drop(columns="failure")


def run_case(
    name: str, replicate: Replicate, case: str, replications: int, workers: Any, progress: bool = True
) -> pd.DataFrame:
    """Replications that an earlier run finished are kept; delete `results` to start afresh."""
    return ba.run_study(
        partial(replicate, case), replications, workers=workers, folder=RESULTS / name / case, progress=progress
    )


def study_arguments(cases: Iterable[str], replications: int) -> argparse.Namespace:
    """The command line can narrow a study, and say where it runs."""
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--replications", type=int, default=replications)
    add_workers_flag(parser, "replicate")
    return parser.parse_args()


def short_fit(model: Any, auctions: ba.Auctions, seed: int, draws: int = 500) -> tuple[Any, dict[str, Any]]:
    """One short chain, which is enough for medians and 90% intervals, and how it fared."""
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ba.ConvergenceWarning)
        fit = model.fit(auctions, seed=seed, chains=1, draws=draws, tune=250, progress=False)
    summary, statistics = fit.summary(), fit.idata.sample_stats
    return fit, {
        "seconds": time.process_time() - started,
        "r_hat": summary["r_hat"].max(),
        "ess": summary["ess_bulk"].min(),
        "divergent": float(statistics["diverging"].mean()),
        "steps": float(statistics["n_steps"].mean()),
        "warnings": "; ".join(fit.checks().query("status == 'warn'")["name"]),
    }


def middle_bids(auctions: ba.Auctions) -> pd.Series:
    """Which rows hold bids between the 10th and the 90th percentile."""
    bids = auctions.rows["bid"]
    return bids.between(*bids.quantile([0.1, 0.9]))


def root_mean_square(errors: Any) -> float:
    return float(np.sqrt(np.nanmean(np.square(np.asarray(errors, dtype=float)))))


def covered(table: pd.DataFrame, truth: Any) -> float:
    """The share of true values inside the table's intervals. A missing interval covers nothing."""
    return float(
        np.mean((table["lower"].to_numpy() <= np.asarray(truth)) & (np.asarray(truth) <= table["upper"].to_numpy()))
    )


def with_error(shares: pd.Series) -> str:
    """A mean over data sets, with its Monte Carlo standard error."""
    return f"{shares.mean():.3f} ± {shares.sem():.3f}"


def print_by_case(results: pd.DataFrame) -> None:
    """Errors as root mean squares over data sets, coverage with its standard error, and the rest as means."""
    for case, rows in results.drop(columns="seed").groupby("case", sort=False):
        print(f"{case} ({len(rows)} data sets)")
        for name, column in rows.select_dtypes("number").dropna(axis=1, how="all").items():
            mean = root_mean_square(column) if "error" in str(name) else column.mean()
            print(f"  {name:<38}{with_error(column) if 'coverage' in str(name) else f'{mean:.4g}'}")
        if "warnings" in rows:
            for name, times in Counter(filter(None, "; ".join(rows["warnings"]).split("; "))).most_common():
                print(f"  warned of {name} in {times}")
