"""`bayesauction compare`: rank the fits in several folders."""

import argparse
import sys
import warnings
from collections import Counter
from typing import TYPE_CHECKING, Any

from bayesauction.cli.folders import NOT_CONVERGED
from bayesauction.cli.workers_flag import add_workers_flag
from bayesauction.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = ["model", "elpd", "se", "difference", "difference_se", "weight"]


def add_parser(commands: argparse._SubParsersAction) -> None:
    summary = "rank fits of the same bids by how well they predict unseen auctions"
    parser = commands.add_parser("compare", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("folders", metavar="DIR", nargs="+", help="folders written by `bayesauction fit`")
    parser.add_argument("--csv", action="store_true", help="print the table as CSV, and the notes to standard error")
    parser.add_argument(
        "--folds", metavar="K", type=int, help="refit each model K times, where Pareto k warns that the quick way fails"
    )
    parser.add_argument("--yardstick", action="store_true", help="add the reduced form, which imposes no equilibrium")
    add_workers_flag(parser, "refit")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    folders = arguments.folders
    if len(folders) < 2 and not arguments.yardstick:
        raise InputError(f"{folders[0]} has nothing to be compared with.\nGive two folders or more, or --yardstick.")
    if repeated := [folder for folder, times in Counter(folders).items() if times > 1]:
        raise InputError(f"{repeated[0]} is given twice.\nName each folder once.")
    from bayesauction.api.compare import compare
    from bayesauction.api.loading import load
    from bayesauction.data.writing import csv_text

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # printed below, without Python's trimmings
        fits: dict[str, Any] = {folder: load(folder) for folder in folders}
        table = compare(fits, folds=arguments.folds, yardstick=arguments.yardstick, workers=arguments.workers)
    remarks = [*table.attrs["notes"], *(f"Warning: {doubt}" for doubt in table.attrs["warnings"])]
    if arguments.csv:
        sys.stdout.write(csv_text(table))
    else:
        formats = dict.fromkeys(_SHOWN[1:-1], "{:,.1f}".format) | {"weight": "{:.2f}".format}
        print(table[_SHOWN].to_string(index=False, formatters=formats, na_rep=""))  # type: ignore[call-overload]
        print(f"\n{_verdict(table)}")
    for remark in remarks:
        print(remark, file=sys.stderr if arguments.csv else sys.stdout)
    return 0 if all(fit.converged for fit in fits.values()) else NOT_CONVERGED


def _verdict(table: "pd.DataFrame") -> str:
    best, others = table.iloc[0], table.iloc[1:]
    close = others["model"][-others["difference"] <= 2 * others["difference_se"]].tolist()
    margin = f"but is within two standard errors of {' and '.join(close)}" if close else "by over two standard errors"
    return f"Scored on {best['scored']} in {best['auctions']:,} auctions, {best['model']} predicts best, {margin}."
