"""Parse the command line, run one command, and turn bad input into a message and exit status 2."""

import argparse
import errno
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from bayesauction.cli.folders import shareable
from bayesauction.compat.allocator import keep_freed_memory
from bayesauction.errors import InputError
from bayesauction.version import __version__

# Each module has `add_parser(commands)`, which sets `run`, and imports anything slow inside `run`.
COMMANDS = (
    *("example", "inspect", "analyse", "fit", "next_auction", "screen"),
    *("estimate", "markups", "policy", "compare", "simulate"),
)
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
    arguments.command = shareable(["bayesauction", *(sys.argv[1:] if argv is None else argv)])
    _silence_idle_notices()
    # The libraries make millions of objects as they load, and looking for garbage among them would take a second.
    gc.set_threshold(max(gc.get_threshold()[0], 100_000))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console's code page may lack letters that the file has
    try:
        status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except InputError as error:
        print(f"bayesauction: {error}", file=sys.stderr)
        return BAD_INPUT
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python would try to flush it again
        if error.errno == errno.EPIPE:  # piped to a program that wanted only the first lines
            return 0
        print(f"bayesauction: Cannot write {error.filename or 'the output'}: {error.strerror}.", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("bayesauction: interrupted. No result is left half written.", file=sys.stderr)
        return INTERRUPTED
