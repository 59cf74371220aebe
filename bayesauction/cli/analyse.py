"""`bayesauction analyse`: from a file of bids to one answer, with no model to choose."""

import argparse
import sys
from functools import partial
from typing import TYPE_CHECKING

from bayesauction.cli.data_flags import add_data_flags, read_from_flags
from bayesauction.cli.fit import add_keep_flag, add_sampling_flags, keep_from_flags, sampling_from_flags
from bayesauction.cli.folders import ANALYSIS_FILES, output_folder
from bayesauction.cli.interval_flag import add_interval_flag
from bayesauction.cli.model_flags import add_model_flags
from bayesauction.cli.workers_flag import add_workers_flag
from bayesauction.data.auctions import warning_lines

if TYPE_CHECKING:
    from bayesauction.data.auctions import Auctions


def add_parser(commands: argparse._SubParsersAction) -> None:
    summary = "try every model that a file of bids can support, and report one answer that spans the best"
    parser = commands.add_parser("analyse", aliases=["analyze"], help=summary, description=f"{summary.capitalize()}.")
    add_data_flags(parser)
    add_model_flags(parser, only=("format", "covariates", "scale"))
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder for the results; a run resumes in it")
    add_workers_flag(parser, "sample the models")
    add_keep_flag(parser)
    add_interval_flag(parser)
    add_sampling_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    return analyse_to_folder(read_from_flags(arguments), arguments)


def analyse_to_folder(auctions: "Auctions", arguments: argparse.Namespace) -> int:
    sampling, keep = sampling_from_flags(arguments), keep_from_flags(arguments, auctions)
    for note in (*warning_lines(auctions), *auctions.notes):
        print(note, file=sys.stderr)
    with output_folder(arguments, ANALYSIS_FILES) as folder:
        from bayesauction.api.analysis import Analysis, starting_models
        from bayesauction.cli.fit_files import announce, fit_files
        from bayesauction.comparison.analysis.checkpoints import Checkpoints
        from bayesauction.comparison.analysis.running import analyse_auctions

        models = starting_models(arguments.format, arguments.scale, arguments.covariates)
        checkpoints, shown, say = Checkpoints(folder.unfinished()), not arguments.quiet, partial(print, flush=True)
        analysis = Analysis(
            analyse_auctions(
                *models, auctions, sampling, arguments.interval, checkpoints, arguments.workers, shown, say
            )
        )
        outcome = fit_files(analysis, arguments.command, keep)
        place = folder.replace(outcome.files, analysis.converged)
        checkpoints.clear()
    return announce(analysis, outcome, place)
