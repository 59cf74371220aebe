"""`bayesauction example`: bundled real bids, start to finish."""

import argparse
import sys

from bayesauction.cli.analyse import analyse_to_folder
from bayesauction.cli.fit import add_sampling_flags
from bayesauction.cli.interval_flag import add_interval_flag


def add_parser(commands: argparse._SubParsersAction) -> None:
    summary = "analyse real timber bids that come with the package"
    parser = commands.add_parser("example", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("name", metavar="NAME", nargs="?", default="timber", help="which example (default: timber)")
    parser.add_argument("--out", metavar="DIR", default="bayesauction-example", help="the folder for the results")
    add_interval_flag(parser)
    add_sampling_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from dataclasses import replace

    from bayesauction.data.examples import EXAMPLES, load_example

    auctions, example = load_example(arguments.name, reserve=True), EXAMPLES[arguments.name]
    print(example.description, file=sys.stderr)
    auctions = replace(auctions, notes=(f"Source: {example.credit}", *auctions.notes))
    vars(arguments).update(format="first-price", scale=example.scale, covariates=example.covariates, workers=None)
    arguments.keep = ["*"]  # these bids are public
    return analyse_to_folder(auctions, arguments)
