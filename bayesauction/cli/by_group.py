"""`bayesauction fit --by COL`: a folder of results for each group, and one table of them all."""

import argparse
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayesauction.api.fit import Fit
from bayesauction.cli.fit_files import fit_files
from bayesauction.cli.folders import FIT_FILES, NOT_CONVERGED, Record, claimed, discard, is_whole, output_folder
from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import quoted
from bayesauction.data.writing import csv_text
from bayesauction.errors import InputError
from bayesauction.fitting.groups import fit_groups, split
from bayesauction.fitting.running import at_level
from bayesauction.results.results import Results, ResultsOf
from bayesauction.results.saved import netcdf
from bayesauction.results.saved.packing import digest_of
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.model import Spec

_HEADLINES = ("median_value", "median_markup", "median_winner_markup")


def fit_by_group(
    model: Spec, auctions: Auctions, sampling: Sampling, keep: list[str], arguments: argparse.Namespace
) -> int:
    """Groups wait among the unfinished until the last is done, so that the folder never holds parts of two runs."""
    groups = split(auctions, arguments.by)
    names = _folder_names(groups)
    made_from = {label: digest_of(model, group, sampling, keep) for label, group in groups.items()}
    writes = ["groups.csv", *(f"{name}/{file}" for name in names.values() for file in FIT_FILES)]
    with output_folder(arguments, writes) as out:
        unfinished, rows, parts = out.unfinished(), {}, {}

        def store(label: str, results: Results) -> None:
            files, _, failure = fit_files(Fit(results), arguments.command, keep)
            with claimed(unfinished / names[label], FIT_FILES) as folder:
                parts[names[label]] = folder.replace(files, results.convergence.converged, made_from=made_from[label])
            rows[label] = _row(results) | {"note": failure}

        for label, name in names.items():
            for place in (unfinished / name, out.path / name):
                if label not in rows and (earlier := _finished_before(place, made_from[label])) is not None:
                    if earlier.interval == arguments.interval:
                        parts[name], rows[label] = place, _row(earlier)
                    else:
                        store(label, at_level(earlier, arguments.interval))
        if rows:
            print(f"{len(rows):,} of {len(groups):,} groups are fitted already.", file=sys.stderr)
        missing = {label: group for label, group in groups.items() if label not in rows}
        for finished in fit_groups(
            model, missing, sampling, arguments.workers, not arguments.quiet, arguments.interval
        ):
            if finished.failure:
                rows[finished.key] = {"folder": "", "status": "failed", "note": " ".join(finished.failure.split())}
            else:
                store(finished.key, finished.result)
        table = pd.DataFrame(
            [
                {"group": label, "auctions": len(groups[label]), "folder": names[label], **rows[label]}
                for label in groups
            ]
        )
        if not parts:
            raise InputError(f"no group could be fitted. For {quoted(table['group'][0])}: {table['note'][0]}")
        converged = bool((table["status"] == "converged").all())
        place = out.replace({"groups.csv": csv_text(table)}, converged, parts)
        discard(*(unfinished / name for name in names.values()), unfinished)
    for row in table.itertuples():
        print(f"{quoted(row.group)}: {row.status}. {row.note or place / str(row.folder) / 'report.html'}")
    print(f"Table: {place / 'groups.csv'}")
    return 0 if converged else NOT_CONVERGED


def _folder_names(labels: Iterable[str]) -> dict[str, str]:
    """Names that any file system takes, and that differ even where it ignores case."""
    names: dict[str, str] = {}
    for label in labels:
        name = stem = "group-" + re.sub(r"[^\w-]+", "_", label)[:40]
        while name.casefold() in map(str.casefold, names.values()):
            name = f"{stem}-{len(names) + 1}" if name == stem else f"{name}_"
        names[label] = name
    return names


def _finished_before(folder: Path, made_from: str) -> Results | None:
    with suppress(InputError):
        if Record.of(folder).made_from == made_from and is_whole(folder):
            return found if isinstance(found := netcdf.load(folder), ResultsOf) else None
    return None


def _row(results: Results) -> dict[str, object]:
    summary = results.tables["summary"].set_index("parameter").reindex(_HEADLINES)
    ends = {"": "mean", "_lower": "lower", "_upper": "upper"}
    figures = {name + end: summary.loc[name, column] for name in _HEADLINES for end, column in ends.items()}
    return {"status": "converged" if results.convergence.converged else "not converged", "note": "", **figures}
