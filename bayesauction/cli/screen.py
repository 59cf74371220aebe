"""`bayesauction screen`: which tenders, markets and periods do not look competitive."""

import argparse

from bayesauction.cli.data_flags import add_data_flags, read_from_flags
from bayesauction.cli.folders import output_folder
from bayesauction.cli.interval_flag import add_interval_flag
from bayesauction.cli.model_flags import add_model_flags

_FILES = ("screen.csv", "tests.csv", "periods.csv", "report.html", "results.xlsx")


def add_parser(commands: argparse._SubParsersAction) -> None:
    summary = "screen for collusion: rank tenders, and test whether markets and periods look competitive"
    parser = commands.add_parser("screen", help=summary, description=f"{summary.capitalize()}.")
    add_data_flags(parser)
    add_model_flags(parser, only=("covariates", "scale"))
    parser.add_argument("--by", metavar="COL", help="a column of markets, such as regions, each to be tested too")
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder for the results")
    add_interval_flag(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from bayesauction.api.screen import screen
    from bayesauction.data.auctions import warning_lines
    from bayesauction.report.screens import screen_report

    auctions = read_from_flags(arguments)
    with output_folder(arguments, _FILES) as folder:
        found = screen(auctions, **{name: vars(arguments)[name] for name in ("scale", "covariates", "by", "interval")})
        tables = {"screen.csv": found.tenders, "tests.csv": found.tests}
        tables |= {} if found.periods is None else {"periods.csv": found.periods}
        place = folder.replace({**tables, **screen_report(found, arguments.command).files(tables)}, converged=True)
    print(*auctions.notes, found, *warning_lines(auctions), f"Report: {place / 'report.html'}", sep="\n")
    return 0
