"""The flag that says the credible level of every interval."""

import argparse

from bayesauction.errors import InputError


def add_interval_flag(parser: argparse.ArgumentParser, default: float | None = 0.9) -> None:
    """With `default` None, a saved fit's own level is used."""
    parser.add_argument(
        "--interval",
        metavar="LEVEL",
        type=_level,
        default=default,
        help=f"the level of every interval, such as 0.95 (default: {default or 'as in the fit'})",
    )


def _level(text: str) -> float:
    from bayesauction.results.intervals import checked_level

    given: float | str
    try:
        given = float(text)
    except ValueError:
        given = text
    try:
        return checked_level(given)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
