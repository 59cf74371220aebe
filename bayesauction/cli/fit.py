"""`bayesauction fit`: from a file of bids to a folder of tables, a saved fit and a report."""

import argparse
import sys
from typing import TYPE_CHECKING

from bayesauction.cli.data_flags import add_data_flags, read_from_flags
from bayesauction.cli.folders import FIT_FILES, output_folder
from bayesauction.cli.interval_flag import add_interval_flag
from bayesauction.cli.model_flags import add_model_flags, model_from_flags
from bayesauction.cli.workers_flag import add_workers_flag
from bayesauction.data.auctions import warning_lines
from bayesauction.errors import InputError

if TYPE_CHECKING:
    from bayesauction.data.auctions import Auctions
    from bayesauction.sampling.settings import Sampling
    from bayesauction.specs.model import Spec


def add_parser(commands: argparse._SubParsersAction) -> None:
    summary = "infer values and rivals from a file of bids, and write a report"
    parser = commands.add_parser("fit", help=summary, description=f"{summary.capitalize()}.")
    add_data_flags(parser)
    add_model_flags(parser)
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder for the results")
    parser.add_argument(
        "--by",
        metavar="COL",
        help="fit each group apart; `markups --by` groups one fit instead",
    )
    add_workers_flag(parser, "fit the groups")
    add_keep_flag(parser)
    add_interval_flag(parser)
    add_sampling_flags(parser)
    parser.set_defaults(run=run)


def add_keep_flag(parser: argparse.ArgumentParser) -> None:
    purpose = "also save this column in fit.nc; repeat it, or give '*' for all (default: only those the model uses)"
    parser.add_argument("--keep", metavar="COL", action="append", default=[], help=purpose)


def keep_from_flags(arguments: argparse.Namespace, auctions: "Auctions") -> list[str]:
    from bayesauction.results.saved.columns import columns_to_keep

    return columns_to_keep("*" in arguments.keep or arguments.keep, auctions)


def add_sampling_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sampling")
    group.add_argument(
        "--seed", metavar="N", type=int, default=0, help="the same seed gives the same draws (default: 0)"
    )
    group.add_argument("--draws", metavar="N", type=int, help="draws a chain (default: until they have converged)")
    group.add_argument("--chains", metavar="N", type=int, default=4, help="how many chains (default: 4)")
    group.add_argument("--target-accept", metavar="P", type=float, help="nearer 1 means smaller steps")
    group.add_argument("--quick", action="store_true", help="approximate the posterior without chains, for exploring")
    group.add_argument(
        "--sampler",
        choices=("auto", "chains", "nutpie"),
        default="auto",
        help="auto runs chains only if importance sampling fails; nutpie is plain NUTS (default: auto)",
    )
    group.add_argument("--gradients", metavar="N", type=int, help="stop a model's fit after this many gradients")
    group.add_argument("--quiet", action="store_true", help="show no progress")


def run(arguments: argparse.Namespace) -> int:
    auctions = read_from_flags(arguments)
    if arguments.by is None:
        if arguments.workers is not None:
            raise InputError("--workers shares out the groups of --by; one fit uses every core anyway.\nLeave it out.")
        return fit_to_folder(model_from_flags(arguments), auctions, arguments)
    from bayesauction.cli.by_group import fit_by_group

    print(*warning_lines(auctions), *auctions.notes, sep="\n", file=sys.stderr)
    model, sampling = model_from_flags(arguments), sampling_from_flags(arguments)
    return fit_by_group(model, auctions, sampling, keep_from_flags(arguments, auctions), arguments)


def sampling_from_flags(arguments: argparse.Namespace) -> "Sampling":
    from bayesauction.sampling.settings import Sampling

    names = ("seed", "draws", "chains", "target_accept", "quick", "sampler", "gradients")
    return Sampling(**{name: getattr(arguments, name) for name in names})


def fit_to_folder(model: "Spec", auctions: "Auctions", arguments: argparse.Namespace) -> int:
    from bayesauction.reduced_form.plan import reduced_plan_for
    from bayesauction.reduced_form.spec import ReducedSpec
    from bayesauction.specs.planning import plan_for

    # Refuse a model or a folder that cannot work before waiting for PyMC.
    plan = reduced_plan_for(model, auctions) if isinstance(model, ReducedSpec) else plan_for(model, auctions)
    for note in (*warning_lines(auctions), *plan.auctions.notes):
        print(note, file=sys.stderr)
    keep = keep_from_flags(arguments, auctions)
    with output_folder(arguments, FIT_FILES) as folder:
        from bayesauction.api.fit import Fit
        from bayesauction.cli.fit_files import announce, fit_files
        from bayesauction.fitting.running import fit_model

        fit = Fit(fit_model(model, auctions, sampling_from_flags(arguments), not arguments.quiet, arguments.interval))
        outcome = fit_files(fit, arguments.command, keep)
        place = folder.replace(outcome.files, fit.converged)
    return announce(fit, outcome, place)
