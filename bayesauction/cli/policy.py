"""`bayesauction policy`: from a fit's folder to what more bidders or other rules would change, and the best reserve."""

import argparse
import shlex
import warnings
from pathlib import Path
from typing import Any

from bayesauction.cli.folders import NOT_CONVERGED, POLICY_FILES, ResultFolder, claimed, shareable
from bayesauction.cli.interval_flag import add_interval_flag
from bayesauction.errors import ConvergenceWarning, InputError

_CHANGES = ("preference", "add", "merge", "only", "format", "entry_elasticity")
_FILES = (*POLICY_FILES, "effects.csv", "best_bid.csv")


def add_parser(commands: argparse._SubParsersAction) -> None:
    summary = "find what one more bidder, a reserve, a preference, a merger or another format would change"
    parser = commands.add_parser("policy", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("folder", metavar="DIR", help="a folder written by `bayesauction analyse` or `fit`")
    parser.add_argument(
        "--seller-value",
        metavar="X",
        type=_number_or_text,
        help="what an unsold lot is worth, or in procurement what the work would otherwise cost: a number, arithmetic "
        "on columns, or 'reserve' (default: 0 in a sale, the ceiling in procurement)",
    )
    add = parser.add_argument_group("other rules", "with any of these, counterfactual.csv is written too").add_argument
    add("--preference", metavar="TYPE=SHARE", action="append", help="a new share for that type; 0 ends its preference")
    add("--add", metavar="TYPE", help="invite one more bidder of that type to each auction; with no types, give 1")
    add("--merge", metavar="TYPE,TYPE", help="firms of these types bid as one; with no types, give their number")
    add("--only", metavar="TYPE", help="set the auctions aside for that type")
    add("--format", choices=("vickrey", "english", "first-price"), help="change the rule that sets the price")
    add(
        "--entry-elasticity",
        metavar="E",
        type=float,
        help="entry: the power of its profit by which a type's entrants grow; 0 holds them fixed, inf is free entry",
    )
    add = parser.add_argument_group("a bidder's question", "with --value, best_bid.csv is written too").add_argument
    add("--value", "--cost", metavar="X", type=float, action="append", help="her value or cost, in a typical auction")
    add("--bidder-type", metavar="TYPE", help="her type (default: each)")
    add_interval_flag(parser, default=None)
    parser.set_defaults(run=run)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _proposal(arguments: argparse.Namespace, has_types: bool) -> dict[str, Any]:
    """The arguments of `counterfactual` that flags gave."""
    from bayesauction.data.preference import shares_from_flags

    given = {name: getattr(arguments, name) for name in _CHANGES}
    if arguments.preference is not None:
        given["preference"] = shares_from_flags(arguments.preference)
    if arguments.merge is not None:
        is_number = arguments.merge.isdecimal() and not has_types
        given["merge"] = int(arguments.merge[:9]) if is_number else arguments.merge.split(",")
    return {name: value for name, value in given.items() if value is not None}


def run(arguments: argparse.Namespace) -> int:
    with claimed(Path(arguments.folder).expanduser(), _FILES, adding=True) as folder:
        return _add_policy(folder, arguments)


def _add_policy(out: ResultFolder, arguments: argparse.Namespace) -> int:
    if not ((folder := out.path) / "fit.nc").is_file():
        raise InputError(f"{folder} holds no fit.nc.\nGive a folder written by `bayesauction fit`.")
    if arguments.bidder_type is not None and arguments.value is None:
        raise InputError("--bidder-type says whose best bid is wanted.\nGive her value with --value, or leave it out.")
    from bayesauction.api.fit import Fit
    from bayesauction.api.loading import load
    from bayesauction.report import policy as wording
    from bayesauction.results.intervals import in_percent

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # printed below
        fit = load(folder, interval=arguments.interval)
    if not isinstance(fit, Fit):
        raise InputError(
            f"{folder} holds a regression of prices, which does not say how bidders would answer another reserve.\n"
            "Fit the auctions with --format first-price, english or vickrey."
        )
    lines = [] if fit.converged else ["The fit has not converged. Do not rely on any figure below."]
    files: dict[str, Any] = {}
    procurement, seller_value = fit.data.procurement, arguments.seller_value
    if proposal := _proposal(arguments, bool(fit.data.types)):
        files["counterfactual.csv"] = changes = fit.counterfactual(**proposal, seller_value=seller_value)
        lines += [*wording.counterfactual_findings(changes, procurement), *changes.attrs["notes"]]
    if arguments.value:
        files["best_bid.csv"] = fit.best_bid(arguments.value, bidder_type=arguments.bidder_type)
        lines += wording.best_bid_findings(files["best_bid.csv"], procurement)
    if (unasked := not files) or (folder / "effects.csv").exists():  # the workbook keeps a sheet for each table
        files["effects.csv"] = fit.effects(seller_value)
        lines += [finding.text for finding in wording.effect_findings(files["effects.csv"], fit.data)] * unasked
    try:
        policy = wording.policy_over(fit._posteriors, fit.interval, seller_value)
        lines += [*wording.policy_findings(policy), *policy.notes]
        files["policy.csv"] = policy.advice
    except InputError as refusal:
        if seller_value is not None and not proposal:
            raise
        policy = None
        lines.append(f"No {'ceiling' if procurement else 'reserve'} is advised. {' '.join(str(refusal).splitlines())}")
    # A report that holds earlier advice on the reserve is not given up for one that has none.
    if policy is not None or not (folder / "policy.csv").exists():
        command = fit._results.command and f"{shareable(shlex.split(fit._results.command))}\n{arguments.command}"
        files |= fit._report(fit.interval, policy, command).files(fit._tables() | files)
    out.add(files, fit.converged)
    ranges = f"Ranges in brackets are {in_percent(fit.interval)} intervals."
    print("\n".join([*dict.fromkeys(lines), ranges, f"Written to {folder}: {', '.join(files)}"]))
    return 0 if fit.converged else NOT_CONVERGED
