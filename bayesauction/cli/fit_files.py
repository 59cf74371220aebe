"""The files that hold a fit in a folder."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesauction.cli.folders import ANALYSIS_FILES, Files
from bayesauction.data.writing import Content
from bayesauction.report.analysis import analysis_page
from bayesauction.report.contents import further_sections
from bayesauction.report.page import report_page
from bayesauction.results.average import Average
from bayesauction.results.results import Results
from bayesauction.results.saved.columns import Keep
from bayesauction.results.saved.netcdf import as_bytes
from bayesauction.sampling.convergence import Convergence


def fit_files(results: Results, command: str, keep: Keep) -> tuple[Files, str]:
    """The files by name, and why there is no report if there is none: the rest is worth keeping without it."""
    return _files(
        replace(results, command=command),
        keep,
        [results.convergence],
        lambda: report_page(results, command=command, sections=further_sections(results)),
    )


def analysis_files(average: Average, command: str, keep: Keep) -> tuple[Files, str]:
    """The same as for a fit, and `models.csv`."""
    states = [member.convergence for member in average.members.values()]
    return _files(replace(average, command=command), keep, states, lambda: analysis_page(average, command))


def _files(
    saved: Results | Average, keep: Keep, states: Sequence[Convergence], page: Callable[[], str]
) -> tuple[Files, str]:
    r_hat = max((state.max_r_hat for state in states if state.pareto_k is None), default=math.nan)
    checks = {
        "converged": all(state.converged for state in states),
        "divergences": sum(state.divergences for state in states),
        "max_r_hat": r_hat if math.isfinite(r_hat) else None,
        "min_ess": min(state.min_ess for state in states),
        "interval": saved.interval,
        "checks": saved.tables["checks"].to_dict("records"),
    }
    files: dict[str, Content | pd.DataFrame] = {
        f"{name}.csv": table for name, table in saved.tables.items() if f"{name}.csv" in ANALYSIS_FILES
    }
    files |= {"checks.json": json.dumps(checks, indent=2) + "\n", "fit.nc": as_bytes(saved, keep)}
    try:
        return files | {"report.html": page()}, ""
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return files, f"The report could not be written ({cause}). The fit and its tables are kept."


def print_outcome(findings: Sequence[str], checks: pd.DataFrame, failure: str, folder: Path) -> None:
    print(*findings, sep="\n")
    for name, status, message in checks.to_numpy():
        if status != "pass":
            print(f"{'FAILED' if status == 'fail' else 'Warning'} ({name}): {message}")
    print(failure or f"Report: {folder / 'report.html'}")
