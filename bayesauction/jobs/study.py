"""A Monte Carlo study: one function of a seed, run many times, that resumes where it stopped."""

import json
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from bayesauction.errors import InputError
from bayesauction.jobs.progress import stages
from bayesauction.jobs.running import Finished, Workers, check_workers, run_jobs
from bayesauction.jobs.study_folder import StudyFolder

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

    If any replication fails, the table's `attrs["tracebacks"]` holds the tracebacks by seed.

    Args:
        replicate: Returns numbers, text or lists of them, by name. Its randomness must come from the seed.
        replications: How many seeds.
        workers: How many local processes, or the address of a Dask scheduler. By default all cores.
        folder: Keeps each replication as it finishes. A later call runs only those that are missing or failed.
        label: Names the study in `folder`, which then refuses any other label. Without one, the folder refuses a
            function whose code, settings or input files differ. With one, it only warns of that.
        progress: Show a progress bar.
    """
    if not (isinstance(replications, Integral) and 1 <= replications <= _MOST_REPLICATIONS):
        raise InputError(f"replications is {replications!r}. Give a whole number from 1 to {_MOST_REPLICATIONS:,}.")
    check_workers(workers)
    store = None if folder is None else StudyFolder(Path(folder).expanduser(), replicate, label)
    rows = {} if store is None else store.finished(replications)
    failures: dict[int, Finished] = {}
    with stages(progress) as shown, ExitStack() as cleanup:
        if store is not None:
            cleanup.callback(store.record_function)
        shown.begin(f"Resuming after {len(rows):,} replications" if rows else "Replicating", replications)
        missing = [seed for seed in range(replications) if seed not in rows]
        for finished in run_jobs(partial(_as_text, replicate), missing, workers):
            if finished.failure:
                failures[finished.key] = finished
                if store is not None and finished.traceback:
                    store.keep_traceback(finished.key, finished.traceback)
            else:
                rows[finished.key] = json.loads(finished.result)
                if store is not None:
                    store.keep_result(finished.key, finished.result)
            shown.reach(len(rows) + len(failures), replications)
    table = pd.DataFrame([{"seed": seed, **rows.get(seed, {})} for seed in range(replications)])
    table["failure"] = [failures[seed].failure if seed in failures else "" for seed in range(replications)]
    if failures:
        table.attrs["tracebacks"] = {seed: job.traceback for seed, job in sorted(failures.items()) if job.traceback}
        warnings.warn(_describe_failures(failures, replications), RuntimeWarning, stacklevel=2)
    return table


def _describe_failures(failures: Mapping[int, Finished], replications: int) -> str:
    first = failures[min(failures)]
    message = f"{len(failures):,} of {replications:,} replications failed (first: seed {first.key}). {first.failure}"
    return message if first.refused or not first.traceback else f"{message}\n{first.traceback}"


def _as_text(replicate: Replicate, seed: int) -> str:
    """Figures travel as JSON, so a resumed study holds exactly what an unbroken one would."""
    figures = replicate(seed)
    if not isinstance(figures, Mapping) or _OWN_COLUMNS & set(figures):
        raise InputError(
            f"The function returned {figures!r:.80}.\n"
            "Return a dict such as {'error': 0.1}, with names other than 'seed' and 'failure'."
        )
    return json.dumps(dict(figures), default=lambda array: array.tolist())
