"""A Monte Carlo study: one function of a seed, run many times, that resumes where it stopped."""

import json
import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from bayesauction.data.writing import atomic_file
from bayesauction.errors import InputError
from bayesauction.jobs.progress import stages
from bayesauction.jobs.running import Workers, check_workers, run_jobs

Replicate = Callable[[int], Mapping[str, Any]]
_MOST_REPLICATIONS = 1_000_000
_OWN_COLUMNS = {"seed", "failure"}


def run_study(
    replicate: Replicate,
    replications: int,
    *,
    workers: Workers = None,
    folder: str | os.PathLike[str] | None = None,
    label: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Call `replicate(seed)` for the seeds 0, 1, 2, ..., and return a row for each: `seed`, its figures, `failure`.

    Args:
        replicate: Returns numbers, text or lists of them, by name. Its randomness must come from the seed.
        replications: How many seeds.
        workers: How many local processes, or the address of a Dask scheduler. By default all cores.
        folder: Keeps each replication as it finishes. A later call runs only those that are missing or failed.
        label: Names the study in `folder`, which then refuses any other. By default the function's name.
        progress: Show a progress bar.
    """
    if not (isinstance(replications, Integral) and 1 <= replications <= _MOST_REPLICATIONS):
        raise InputError(f"replications is {replications!r}. Give a whole number from 1 to {_MOST_REPLICATIONS:,}.")
    check_workers(workers)
    home = None if folder is None else _claimed(Path(folder).expanduser(), label or _name_of(replicate))
    rows = {} if home is None else _finished_before(home, replications)
    failures: dict[int, str] = {}
    with stages(progress) as shown:
        shown.begin(f"Resuming after {len(rows):,} replications" if rows else "Replicating", replications)
        missing = [seed for seed in range(replications) if seed not in rows]
        for finished in run_jobs(partial(_as_text, replicate), missing, workers):
            if finished.failure:
                failures[finished.key] = finished.failure
            else:
                rows[finished.key] = json.loads(finished.result)
                if home is not None:
                    _write(home / f"{finished.key}.json", finished.result)
            shown.reach(len(rows) + len(failures), replications)
    if failures:
        first = min(failures)
        message = f"{len(failures):,} of {replications:,} replications failed (first: seed {first}). {failures[first]}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    table = pd.DataFrame([{"seed": seed, **rows.get(seed, {})} for seed in range(replications)])
    return table.assign(failure=[failures.get(seed, "") for seed in range(replications)])


def _as_text(replicate: Replicate, seed: int) -> str:
    """Figures travel as JSON, so a resumed study holds exactly what an unbroken one would."""
    figures = replicate(seed)
    if not isinstance(figures, Mapping) or _OWN_COLUMNS & set(figures):
        raise InputError(
            f"The function returned {figures!r:.80}.\n"
            "Return a dict such as {'error': 0.1}, with names other than 'seed' and 'failure'."
        )
    return json.dumps(dict(figures), default=lambda array: array.tolist())


def _name_of(function: Any) -> str:
    if isinstance(function, partial):
        return f"{_name_of(function.func)} with {function.args} and {function.keywords}"
    return getattr(function, "__qualname__", type(function).__name__)


def _claimed(folder: Path, label: str) -> Path:
    marker = folder / "study.txt"
    if marker.is_file():
        if (earlier := marker.read_text(encoding="utf-8")) != label:
            raise InputError(f"{folder} holds another study ({earlier:.200}).\nChoose another folder, or delete that.")
    elif any(folder.glob("*.json")):
        raise InputError(f"{folder} holds JSON files that no study wrote.\nChoose an empty folder.")
    else:
        _write(marker, label)
    return folder


def _finished_before(folder: Path, replications: int) -> dict[int, dict[str, Any]]:
    rows = {}
    for seed in range(replications):
        try:
            rows[seed] = json.loads((folder / f"{seed}.json").read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            continue
    return rows


def _write(path: Path, text: str) -> None:
    with atomic_file(path) as draft:
        draft.write_text(text, encoding="utf-8")
