"""`bayesauction estimate`: a paper's own estimator, with its tables written to a folder."""

import argparse
import json
import warnings
from typing import TYPE_CHECKING, Any

from bayesauction.cli.data_flags import add_data_flags, read_from_flags, row_columns_from_flags
from bayesauction.cli.folders import ESTIMATE_FILES, NOT_CONVERGED, output_folder
from bayesauction.cli.interval_flag import add_interval_flag
from bayesauction.cli.workers_flag import add_workers_flag
from bayesauction.errors import ConvergenceWarning

if TYPE_CHECKING:
    from bayesauction.classical import Estimate


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers such as 0.55,0.675") from None


# Each is an argument of the estimators that list it. A flag left out takes the estimator's own default.
_FLAGS: dict[str, dict[str, Any]] = {
    "covariates": {"metavar": "FORMULA", "help": "what shifts values, such as 'log(volume) + C(forest)'"},
    "scale": {"metavar": "COL", "help": "a column to which values are proportional: an appraisal, an estimate"},
    "transform": {
        "choices": ("log", "sqrt", "none"),
        "help": "the scale for smoothing (default: log; sqrt if reserve)",
    },
    "boundary": {"choices": ("correct", "trim"), "help": "correct the density at the ends of the range, or drop them"},
    "bandwidth": {
        "metavar": "X",
        "type": float,
        "help": "the kernel's half-width over spread x n^-0.2 (default: 3.16)",
    },
    "top_two": {"action": "store_true", "help": "use only the top two bids, even if all are recorded"},
    "series_length": {"metavar": "K", "type": int, "help": "from the top two, the series' degree (default: by BIC)"},
    "bidder_covariates": {"metavar": "FORMULA", "help": "what shifts entry (default: the same as --covariates)"},
    "preliminary": {"action": argparse.BooleanOptionalAction, "help": "run the preliminary regressions (default: yes)"},
    "bidder_characteristics": {
        "metavar": "COL,COL",
        "help": "columns such as a bidder's type and distance, for the preliminary regressions",
    },
    "max_bidders": {"metavar": "K", "type": int, "help": "the most bidders that the model is asked to describe"},
    "proxy": {"metavar": "COL", "help": "a count never above the number of bidders (default: the number of bids)"},
    "instrument": {"metavar": "COL", "help": "a column that shifts the number of bidders but not their values"},
    "cuts": {"metavar": "A,B", "type": _numbers, "help": "where to split the instrument, by default a second bid"},
    "entry": {"action": "store_true", "help": "bidders who know their values stay out to avoid an entry cost"},
    "constrained": {"action": "store_true", "help": "keep every probability between 0 and 1"},
    "spread_covariates": {"metavar": "FORMULA", "help": "what shifts the standard deviation of values"},
    "values": {
        "metavar": "FAMILY",
        "help": "assume a shape (Method 1): normal, lognormal, uniform, chi-square, exponential, logistic or gumbel",
    },
    "estimate_shape": {"action": "store_true", "help": "also estimate the shape of lognormal or chi-square values"},
    "signal_noise": {"metavar": "S", "type": float, "help": "assume a normal common value, seen with this much error"},
    "format": {"choices": ("first-price", "english", "vickrey"), "help": "the auction's rule (default: first-price)"},
    "types": {"metavar": "COL", "help": "the number of bidders of one of two types, to test for asymmetry"},
    "bootstrap": {"metavar": "N", "type": int, "help": "replications for the intervals (default: 200; 0 for none)"},
    "seed": {"metavar": "N", "type": int, "help": "fixes the resampling (default: 0)"},
}
_SHARED = ("covariates", "scale", "bootstrap", "seed")
_SMOOTHING = ("transform", "boundary", "bandwidth")
_METHODS = {
    "gpv": ("first-price bids, from bidders who know how many they are", _SMOOTHING),
    "song": (
        "first-price bids, from bidders who do not know how many they are",
        ("top_two", "series_length", *_SMOOTHING),
    ),
    "zheng": ("first-price sales with costly entry", ("bidder_covariates", "preliminary", "bidder_characteristics")),
    "an-hu-shum": (
        "first-price bids, with a number of bidders hidden from the analyst",
        ("max_bidders", "proxy", "instrument", "cuts", "entry", "constrained", *_SMOOTHING),
    ),
    "rezende": (
        "prices under any standard rule, by least squares",
        (
            "spread_covariates",
            "values",
            "estimate_shape",
            "signal_noise",
            "format",
            "max_bidders",
            "types",
            "instrument",
        ),
    ),
}


def add_parser(commands: argparse._SubParsersAction) -> None:
    summary = "run one of the papers' own estimators"
    parser = commands.add_parser("estimate", help=summary, description=f"{summary.capitalize()}.")
    methods = parser.add_subparsers(title="methods", metavar="METHOD", required=True)
    for name, (purpose, flags) in _METHODS.items():
        method = methods.add_parser(name, help=purpose, description=f"Estimate values from {purpose}.")
        add_data_flags(method)
        group = method.add_argument_group("method")
        for flag in (*_SHARED, *flags):
            group.add_argument(f"--{flag.replace('_', '-')}", default=argparse.SUPPRESS, **_FLAGS[flag])
        method.add_argument("--out", metavar="DIR", required=True, help="the folder for the tables")
        add_interval_flag(method)
        add_workers_flag(method, "resample")
        method.set_defaults(run=run, method=name)


def run(arguments: argparse.Namespace) -> int:
    from bayesauction import classical
    from bayesauction.data.auctions import warning_lines

    auctions = read_from_flags(arguments)
    options = {name: value for name, value in vars(arguments).items() if name in (*_FLAGS, "workers", "interval")}
    if "bidder_characteristics" in options:
        options["bidder_characteristics"] = row_columns_from_flags(arguments, "bidder_characteristics")
    method = arguments.method.replace("-", "_")
    with output_folder(arguments, ESTIMATE_FILES[method]) as folder:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # printed below
            estimate: Estimate = getattr(classical, method)(auctions, **options)
        checks = [{"name": "data", "status": "note", "message": note} for note in auctions.notes]
        checks += [{"name": "data", "status": "warn", "message": warning} for warning in auctions.warnings]
        checks += estimate.checks().to_dict("records")
        record = {
            "method": estimate.method,
            "converged": estimate.converged,
            "interval": estimate.interval,
            "checks": checks,
        }
        tables = {f"{name}.csv": estimate.table(name) for name in estimate.tables}
        place = folder.replace({**tables, "checks.json": json.dumps(record, indent=2) + "\n"}, estimate.converged)
    print(*auctions.notes, estimate, *warning_lines(auctions), f"Written to {place}", sep="\n")
    return 0 if estimate.converged else NOT_CONVERGED
