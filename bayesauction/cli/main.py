"""Parse the command line, run one command, and turn bad input into a message and exit status 2."""

import argparse
import gc
import io
import logging
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from bayesauction.compat.allocator import keep_freed_memory
from bayesauction.errors import InputError
from bayesauction.version import __version__

# Each module has `add_parser(commands)`, which sets `run`, and imports anything slow inside `run`.
COMMANDS = ("example", "inspect", "analyse", "fit", "estimate", "policy", "compare", "simulate")
BAD_INPUT = 2
INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayesauction", description="Infer values, rivals and better reserve prices from a table of bids."
    )
    parser.add_argument("--version", action="version", version=f"bayesauction {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f"bayesauction.cli.{name}").add_parser(commands)
    return parser


def _silence_idle_notices() -> None:
    """Numba needs no C compiler, and both generations of ArviZ are supported."""
    logging.getLogger("pytensor.configdefaults").addFilter(lambda record: "g++ not" not in record.getMessage())
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)


def main(argv: Sequence[str] | None = None) -> int:
    keep_freed_memory()
    # Arrow's own allocator reserves a gigabyte of addresses, which under `ulimit -v` is then lacking for the table.
    # The choice is read when pandas is imported, so it cannot wait for the reading.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    arguments = build_parser().parse_args(argv)
    arguments.command = shlex.join(["bayesauction", *(sys.argv[1:] if argv is None else argv)])
    _silence_idle_notices()
    # The libraries make millions of objects as they load, and looking for garbage among them would take a second.
    gc.set_threshold(max(gc.get_threshold()[0], 100_000))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console's code page may lack letters that the file has
    try:
        return int(arguments.run(arguments))
    except InputError as error:
        print(f"bayesauction: {error}", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:  # piped to a program that wanted only the first lines
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        print("bayesauction: interrupted. Earlier results are untouched.", file=sys.stderr)
        return INTERRUPTED
