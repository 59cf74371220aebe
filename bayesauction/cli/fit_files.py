"""The files that hold a fit in a folder."""

import json
import math
from dataclasses import replace
from pathlib import Path

from bayesauction.cli.folders import FIT_TABLES
from bayesauction.data.writing import write_csv
from bayesauction.inference.results import Results
from bayesauction.inference.storage import save
from bayesauction.report.contents import further_sections
from bayesauction.report.page import write_report


def write_fit(results: Results, folder: Path, command: str) -> None:
    for name in FIT_TABLES:
        if name in results.tables:
            write_csv(results.tables[name], folder / f"{name}.csv")
    state = results.convergence
    checks = {
        "converged": state.converged,
        "divergences": state.divergences,
        "max_r_hat": state.max_r_hat if math.isfinite(state.max_r_hat) else None,
        "min_ess": state.min_ess,
        "checks": results.tables["checks"].to_dict("records"),
    }
    (folder / "checks.json").write_text(json.dumps(checks, indent=2) + "\n", encoding="utf-8")
    save(replace(results, command=command), folder / "fit.nc")
    write_report(results, folder / "report.html", command=command, sections=further_sections(results))
