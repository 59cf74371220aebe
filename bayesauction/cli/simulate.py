"""`bayesauction simulate`: a file of auctions with known truth."""

import argparse
import shlex
import sys
from pathlib import Path

from bayesauction.cli.folders import write_single_file
from bayesauction.cli.model_flags import EQUILIBRIUM_FLAGS, add_model_flags, model_from_flags


def _whole_numbers(text: str) -> list[int]:
    try:
        first, _, last = text.partition("-")
        return list(range(int(first), min(int(last), 10_000) + 1)) if last else [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, a list such as 2,4,8 or a range such as 2-6"
        ) from None


def _setting(text: str) -> tuple[str, float | list[float]]:
    name, _, value = text.partition("=")
    try:
        numbers = [float(part) for part in value.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a name and a number, such as sigma=0.3") from None
    return name.strip(), numbers if len(numbers) > 1 else numbers[0]


def add_parser(commands: argparse._SubParsersAction) -> None:
    summary = "write simulated auctions, with the true value behind each bid"
    parser = commands.add_parser("simulate", help=summary, description=f"{summary.capitalize()}.")
    add = parser.add_argument
    add("--auctions", metavar="N", type=int, default=200, help="how many to play (default: 200)")
    add("--size", metavar="N", type=_whole_numbers, default=[4], help="bidders, or potential ones: 4, 2,4,8 or 2-6")
    add("--reserve", metavar="NUMBER", type=float, help="the reserve price; the median value is 100 unless set")
    add("--procurement", action="store_true", help="the lowest bid wins")
    add("--observed", choices=("all", "top-two", "winner"), default="all", help="which bids to keep")
    add("--count", action=argparse.BooleanOptionalAction, default=True, help="keep the number of bids (default: yes)")
    add("--min-bids", metavar="K", type=int, default=0, help="leave out auctions with fewer bids")
    add("--types", metavar="A,B", default="", help="two or three types of bidder; see --set type_shift=, type_shares=")
    add("--preference", metavar="TYPE=SHARE", action="append", default=[], help="that type's bids count as better")
    add("--set", metavar="NAME=VALUE", type=_setting, action="append", default=[], help="a parameter: sigma=0.3")
    add("--seed", metavar="N", type=int, default=0, help="the same seed gives the same auctions (default: 0)")
    add("--out", metavar="FILE", help="the CSV file to write (default: print it)")
    add_model_flags(parser, only=EQUILIBRIUM_FLAGS)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from bayesauction.data.preference import shares_from_flags
    from bayesauction.data.writing import csv_text, require_suffix
    from bayesauction.specs.simulation import Scenario, simulate_table

    require_suffix(arguments.out or "", "CSV text", ".csv", ".txt")
    scenario = Scenario(
        arguments.auctions,
        arguments.size,
        arguments.reserve,
        arguments.procurement,
        arguments.observed,
        arguments.count,
        arguments.min_bids,
        arguments.types.split(",") if arguments.types else (),
        shares_from_flags(arguments.preference),
    )
    frame, options = simulate_table(model_from_flags(arguments), scenario, dict(arguments.set), arguments.seed)
    if arguments.out:
        write_single_file(Path(arguments.out).expanduser(), csv_text(frame))
    else:
        sys.stdout.write(csv_text(frame))
    flags = []
    for name, value in options.items():
        if isinstance(value, dict):
            flags += [f"--{name}={key}={share}" for key, share in value.items()]
        elif value is not False:
            flags += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    print(f"Simulated; `value` and `bidders` hold the truth. Read it with: {shlex.join(flags)}", file=sys.stderr)
    return 0
