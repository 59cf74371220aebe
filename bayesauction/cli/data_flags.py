"""The flags that say how to read a file of bids, shared by every command that takes one."""

import argparse
import warnings
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from bayesauction.data.auctions import Auctions

# Each is an argument of `read_auctions`.
_FLAGS: dict[str, dict[str, Any]] = {
    "auction": {"metavar": "COL", "help": "the column of auction ids, or 'a,b' if it takes several (default: by name)"},
    "bid": {
        "metavar": "COL|EXPRESSION",
        "help": "the column of bids, or 'price * quantity'; 'bid*' or 'a,b,c' if an auction's bids run across columns",
    },
    "where": {"metavar": "CONDITION", "help": """the rows to keep, such as 'status == "valid" and year >= 2020'"""},
    "join": {
        "metavar": "FILE",
        "action": "append",
        "help": "a table of auctions or bidders to add; repeat it for another",
    },
    "on": {
        "metavar": "COL",
        "action": "append",
        "help": "what each --join goes by: a column, 'a,b', or 'a=b' if its names differ (default: shared ids)",
    },
    "date": {"metavar": "COL", "help": "the column that says when each auction was held"},
    "reserve": {"metavar": "COL|NUMBER", "help": "the reserve price, a ceiling in procurement; may be 'a * b'"},
    "floor": {"metavar": "COL|NUMBER", "help": "procurement bids below it are rejected; may be '0.8 * estimate'"},
    "secret_floor": {"action": "store_true", "help": "bidders learn the floor only after they have bid"},
    "potential": {"metavar": "COL|NUMBER", "help": "the number of potential bidders; may be 'a + b'"},
    "procurement": {"action": "store_true", "help": "the lowest bid wins"},
    "bidder_id": {"metavar": "COL", "help": "the column of bidders, which tells a repeated row from a tie"},
    "bidder_type": {"metavar": "COL", "help": "the column that sorts bidders into two or three types"},
    "preference": {
        "metavar": "TYPE=SHARE",
        "action": "append",
        "help": "small=0.05: that type's bids count as 5%% better; repeat it for another type",
    },
    "bidder_trait": {
        "metavar": "COL|EXPRESSION",
        "help": "a number about each bidder that rivals do not see, such as 'log(distance)'",
    },
    "rows": {
        "choices": ("bids", "items", "revisions"),
        "help": "what a row is. items: sum each bidder's rows. revisions: keep her best (default: bids)",
    },
    "observed": {
        "choices": ("all", "top-two", "winner", "own"),
        "help": "which bids were recorded; own is one bidder's log (default: all; winner with --count and lone rows)",
    },
    "won": {"metavar": "COL|CONDITION", "help": "with --observed own: whether her bid won; may be 'rank == 1'"},
    "winning_bid": {"metavar": "COL", "help": "with --observed own: the winning price (default: found by contents)"},
    "count": {"metavar": "COL|NUMBER", "help": "the number of bids, when not all are rows"},
    "min_bids": {
        "metavar": "K",
        "type": int,
        "help": "auctions with fewer bids never reached the file (default: the fewest seen, at most 2)",
    },
    "missing_prices": {
        "action": "store_true",
        "help": "an empty bid is a price that was not recorded, and not an auction that drew no bid",
    },
    "header": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether the columns have names; if not, give their positions from 1 (default: detected)",
    },
    "decimal": {"metavar": "MARK", "help": "the decimal mark, . or , (needed only where the file leaves it in doubt)"},
    "date_order": {
        "choices": ("dmy", "mdy", "ymd"),
        "help": "the order of day, month and year, where dates leave it in doubt",
    },
    "encoding": {"metavar": "NAME", "help": "a text file's encoding, such as cp1251 (default: detected)"},
    "sheet": {"metavar": "NAME", "help": "a workbook's sheet, or '*' for all together (default: the one with bids)"},
    "ignore": {"metavar": "COL", "help": "columns, as 'a,b', that seem to contradict the reading but do not"},
}


def add_data_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table of bids: text, Excel, JSON, Stata, R, MATLAB or Parquet; or a folder of them",
    )
    parser.add_argument("more_files", metavar="FILE", nargs="*", default=[], help="more tables, to be read with it")
    group = parser.add_argument_group("data")
    for name, settings in _FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)


def read_from_flags(arguments: argparse.Namespace) -> "Auctions":
    """The auctions that the flags describe. The command must print their `warnings`."""
    from bayesauction.data.auctions import DataWarning
    from bayesauction.data.preference import shares_from_flags
    from bayesauction.data.rows.reading import read_auctions

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.filterwarnings("ignore", module="openpyxl|rdata")  # about styles and classes, which play no part
        options = {name: getattr(arguments, name) for name in _FLAGS}
        options["preference"] = shares_from_flags(arguments.preference or [])
        return read_auctions([arguments.file, *arguments.more_files], **options)


def row_columns_from_flags(arguments: argparse.Namespace, option: str) -> "pd.DataFrame":
    """The columns that an option names, row by row, since `Auctions` keeps only one value of each for an auction."""
    from bayesauction.data.rows.reading import read_row_columns

    files, flag = [arguments.file, *arguments.more_files], f"--{option.replace('_', '-')}"
    return read_row_columns(files, getattr(arguments, option), flag, vars(arguments))
