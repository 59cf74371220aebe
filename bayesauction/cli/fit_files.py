"""The files that hold a fit or an analysis in a folder, and what the command says of them."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bayesauction.api.fit import Fit
from bayesauction.cli.folders import NOT_CONVERGED, Files
from bayesauction.results.saved.columns import Keep
from bayesauction.results.saved.netcdf import as_bytes


class FitFiles(NamedTuple):
    """`failure` says why there is no report, if there is none: the rest is worth keeping without it."""

    files: Files
    findings: list[str]
    failure: str = ""


def fit_files(fit: Fit, command: str, keep: Keep) -> FitFiles:
    states = [results.convergence for results, _ in fit._weighted]
    r_hat = max((state.max_r_hat for state in states if state.pareto_k is None), default=math.nan)
    checks = {
        "converged": fit.converged,
        "divergences": sum(state.divergences for state in states),
        "max_r_hat": r_hat if math.isfinite(r_hat) else None,
        "min_ess": min(state.min_ess for state in states),
        "interval": fit.interval,
        "checks": fit.checks().to_dict("records"),
    }
    saved, tables = as_bytes(replace(fit._saved, command=command), keep), fit._tables()
    files: Files = {**tables, "checks.json": json.dumps(checks, indent=2) + "\n", "fit.nc": saved}
    try:
        report = fit._report(fit.interval, command=command)
        findings = [*map(str.upper, report.alarm[:1]), *(finding.text for finding in report.findings), *report.further]
        return FitFiles({**files, **report.files(tables)}, [*findings, report.note])
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return FitFiles(files, [], f"The report could not be written ({cause}). The fit and its tables are kept.")


def announce(fit: Fit, outcome: FitFiles, folder: Path) -> int:
    """Print the findings and the checks that did not pass, and give the exit status."""
    print(*outcome.findings, sep="\n")
    for name, status, message in fit.checks().to_numpy():
        if status != "pass":
            print(f"{'FAILED' if status == 'fail' else 'Warning'} ({name}): {message}")
    print(outcome.failure or f"Workbook: {folder / 'results.xlsx'}\nReport: {folder / 'report.html'}")
    return 0 if fit.converged and not outcome.failure else NOT_CONVERGED
