"""The flag that says where many jobs run."""

import argparse


def add_workers_flag(parser: argparse.ArgumentParser, work: str) -> None:
    parser.add_argument(
        "--workers",
        metavar="N|ADDRESS",
        type=lambda text: int(text) if text.isdecimal() else text,
        help=f"{work} on N local processes, or on the Dask cluster at ADDRESS (default: all cores)",
    )
