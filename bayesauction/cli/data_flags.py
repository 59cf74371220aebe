"""The flags that say how to read a file of bids, shared by every command that takes one."""

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesauction.data.auctions import Auctions

# Each is an argument of `read_auctions`.
_FLAGS: dict[str, dict[str, Any]] = {
    "auction": {"metavar": "COL", "help": "the column of auction ids (an obvious name needs no flag)"},
    "bid": {"metavar": "COL", "help": "the column of bids; 'bid*' or 'a,b,c' if an auction's bids run across columns"},
    "reserve": {"metavar": "COL|NUMBER", "help": "the reserve price, a ceiling in procurement; may be 'a * b'"},
    "potential": {"metavar": "COL|NUMBER", "help": "the number of potential bidders; may be 'a + b'"},
    "procurement": {"action": "store_true", "help": "the lowest bid wins"},
    "bidder_id": {"metavar": "COL", "help": "the column of bidders, which tells a repeated row from a tie"},
    "observed": {
        "choices": ("all", "top-two", "winner"),
        "help": "which bids were recorded (default: all, or winner with --count and one row an auction)",
    },
    "count": {"metavar": "COL|NUMBER", "help": "the number of bids, when not all are rows"},
    "min_bids": {
        "metavar": "K",
        "type": int,
        "help": "auctions with fewer bids never reached the file (default: the fewest seen, at most 2)",
    },
    "decimal": {"metavar": "MARK", "help": "the decimal mark, . or , (needed only where the file leaves it in doubt)"},
    "encoding": {"metavar": "NAME", "help": "a text file's encoding, such as cp1251 (default: detected)"},
    "sheet": {"metavar": "NAME", "help": "the sheet of an Excel workbook (default: the one with bids)"},
}


def add_data_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a table of bids: CSV, TSV, Excel, Stata or Parquet")
    group = parser.add_argument_group("data")
    for name, settings in _FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)


def read_from_flags(arguments: argparse.Namespace) -> "Auctions":
    from bayesauction.data.reading import read_auctions

    return read_auctions(arguments.file, **{name: getattr(arguments, name) for name in _FLAGS})
