"""`bayesauction markups`: the markups of a saved fit, and what winners kept, by any column."""

import argparse
import re
import shlex
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from bayesauction.cli.data_flags import add_data_flags, read_from_flags, row_columns_from_flags
from bayesauction.cli.folders import NOT_CONVERGED, claimed
from bayesauction.cli.interval_flag import add_interval_flag
from bayesauction.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesauction.api.fit import Fit

_CAVEAT = "Groups differ only as far as their bids, and the model's covariates and types, set them apart."


def add_parser(commands: argparse._SubParsersAction) -> None:
    summary = "group the markups of a fit by a column, or by quantiles of a number"
    parser = commands.add_parser("markups", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("folder", metavar="DIR", help="a folder written by `bayesauction analyse` or `fit`")
    parser.add_argument("--by", metavar="COL", required=True, help="a column; or size, bids, bidder or type")
    purpose = "cut a number into N equal groups, or 0 for one a value (default: 4 if it has over 20 values)"
    parser.add_argument("--quantiles", metavar="N", type=int, help=purpose)
    parser.add_argument("--file", nargs="+", help="the file that was fitted, for a column that the fit did not keep")
    parser.add_argument("--join", action="append", metavar="FILE", help="with --file: where a joined table now lies")
    add_interval_flag(parser, default=None)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from bayesauction.api.fit import Fit
    from bayesauction.api.loading import load
    from bayesauction.report.contents import NOT_CONVERGED as ALARM
    from bayesauction.report.export import as_text
    from bayesauction.results.intervals import in_percent

    folder, by = Path(arguments.folder).expanduser(), arguments.by
    ending = "_by_" + re.sub(r"[^\w-]+", "_", by)[:40] + f"_{arguments.quantiles}" * (arguments.quantiles is not None)
    names = [f"markups{ending}.csv", f"margins{ending}.csv"]
    with claimed(folder, names, adding=True) as out:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # printed below
            fit = load(folder)
        if not isinstance(fit, Fit):
            raise InputError(f"{folder} holds a regression of prices, which has no markups.\nFit a model of bids.")
        level, column = arguments.interval or fit.interval, _column_of_file(fit, arguments) if arguments.file else by
        questions = [fit.markups, *[fit.margins] * ("margins" in fit._complete.tables)]
        tables = [ask(column, quantiles=arguments.quantiles, interval=level) for ask in questions]
        out.add(dict(zip(names, tables, strict=False)), fit.converged)
    print(*[ALARM] * (not fit.converged), as_text(tables[0].drop(columns=["least", "most"], errors="ignore")), sep="\n")
    print(f"Median markups, with {in_percent(level)} intervals. {_CAVEAT}")
    print("Tables:", *(folder / name for name in names[: len(tables)]))
    return 0 if fit.converged else NOT_CONVERGED


def _column_of_file(fit: "Fit", arguments: argparse.Namespace) -> "pd.Series":
    """The file is read with the data flags of the command that made the fit."""
    add_data_flags(parser := argparse.ArgumentParser(allow_abbrev=False))
    flags = parser.parse_known_args(["FILE", *shlex.split(fit._results.command or "")])[0]
    (flags.file, *flags.more_files), flags.by = arguments.file, arguments.by
    flags.join = arguments.join or flags.join  # a saved command has no path outside its working folder
    rows, fitted = (auctions.rows[["auction", "bid"]].astype(str) for auctions in (read_from_flags(flags), fit.data))
    if rows.to_numpy().tolist() != fitted.to_numpy().tolist():
        raise InputError(f"{flags.file} does not hold the rows that were fitted, in their order.\nGive that file.")
    columns = row_columns_from_flags(flags, "by")
    if columns.shape[1] != 1:
        raise InputError(f"--by names {columns.shape[1]} columns.\nGive one.")
    return columns.iloc[:, 0]
