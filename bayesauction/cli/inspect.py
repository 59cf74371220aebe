"""`bayesauction inspect`: what was read and what was set aside, with no model."""

import argparse
import io
import sys
from typing import TYPE_CHECKING

from bayesauction.cli.data_flags import add_data_flags, read_from_flags

if TYPE_CHECKING:
    import pandas as pd

    from bayesauction.data.auctions import Auctions


def add_parser(commands: argparse._SubParsersAction) -> None:
    summary = "show what was read from a file and what was set aside"
    parser = commands.add_parser("inspect", help=summary, description=f"{summary.capitalize()}.")
    add_data_flags(parser)
    parser.add_argument("--csv", action="store_true", help="print the table as read, one row for each input row")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from bayesauction.data.auctions import warning_lines
    from bayesauction.data.writing import csv_text

    auctions = read_from_flags(arguments)
    if arguments.csv:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        sys.stdout.write(csv_text(_table_as_read(auctions)))
        for note in (*auctions.notes, *warning_lines(auctions)):
            print(note, file=sys.stderr)
    else:
        print(auctions.describe())
    return 0


def _table_as_read(auctions: "Auctions") -> "pd.DataFrame":
    """Each row with what is known of its auction. Line numbers are left out, so that equal data print alike."""
    import pandas as pd

    table = auctions.table.astype({"count": "Int64", "potential": "Int64"})
    table["count"] = table["count"].mask(table["count"] < 0)
    type_columns = [name for name in ("type", "trait") if name in auctions.rows]
    rows = auctions.rows[["auction", "bid", "bidder", *type_columns, "used", "note"]].join(table, on="auction")
    if auctions.preference:
        rows.insert(2, "score", pd.Series(auctions.scores, auctions.bid_rows))
    return rows.join(auctions.covariates.rename(columns={name: f"{name} (column)" for name in rows}), on="auction")
