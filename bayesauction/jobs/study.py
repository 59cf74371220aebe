"""A Monte Carlo study: one function of a seed, run many times, that resumes where it stopped."""

import json
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from numbers import Integral
from pathlib import Path

import pandas as pd

from bayesauction.data.writing import write_file
from bayesauction.errors import InputError
from bayesauction.jobs.fingerprint import fingerprint
from bayesauction.jobs.progress import stages
from bayesauction.jobs.running import Finished, Workers, check_workers, run_jobs

Replicate = Callable[[int], Mapping[str, object]]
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
    store = None if folder is None else _StudyFolder(Path(folder).expanduser(), replicate, label)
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


class _StudyFolder:
    """Where a study keeps its replications, and the rule for which study may resume from there.

    `study.txt` holds the study's label or its function's name, and `study.sha256` the function's fingerprints.
    """

    def __init__(self, path: Path, function: Replicate, label: str | None) -> None:
        self._path, self._function = path, function
        self._name_file, self._fingerprint_file = path / "study.txt", path / "study.sha256"
        self._fingerprints: set[str] = set()
        name, has_results = label or _name_of(function), any(path.glob("*.json"))
        if self._name_file.is_file():
            earlier = self._name_file.read_text(encoding="utf-8")
            # With nothing finished there is nothing to mix up, so a function that always failed may be mended.
            if has_results or earlier != name:
                self._require_same_study(earlier, label)
        elif has_results:
            raise InputError(f"{path} holds JSON files that no study wrote.\nChoose an empty folder.")
        else:
            write_file(self._name_file, name)
        self.record_function()

    def _require_same_study(self, earlier: str, label: str | None) -> None:
        if self._fingerprint_file.is_file():
            self._fingerprints = set(self._fingerprint_file.read_text(encoding="utf-8").split())
        same_function = fingerprint(self._function) in self._fingerprints
        if not (earlier == label if label else same_function):
            cause = "with another label" if label else "or one that ran with other code, settings or input files"
            raise InputError(
                f"{self._path} holds another study ({earlier:.200}), {cause}.\nChoose another folder, or delete that. "
                f"If it is the same study, resume it by passing the text of {self._name_file.name} as label."
            )
        if not same_function:
            message = f"{self._path} holds results of other code or settings. The label is the same, so they are kept."
            warnings.warn(message, RuntimeWarning, stacklevel=4)

    def record_function(self) -> None:
        """Call again after a run: a function that updates a cache or a counter is still the same function."""
        self._fingerprints.add(fingerprint(self._function))
        write_file(self._fingerprint_file, "\n".join(sorted(self._fingerprints)))

    def finished(self, replications: int) -> dict[int, dict[str, object]]:
        rows = {}
        for seed in range(replications):
            with suppress(FileNotFoundError, ValueError):
                rows[seed] = json.loads((self._path / f"{seed}.json").read_text(encoding="utf-8"))
        return rows

    def keep_result(self, seed: int, text: str) -> None:
        write_file(self._path / f"{seed}.json", text)
        (self._path / f"{seed}.traceback.txt").unlink(missing_ok=True)

    def keep_traceback(self, seed: int, text: str) -> None:
        write_file(self._path / f"{seed}.traceback.txt", text)


def _name_of(function: Replicate) -> str:
    if isinstance(function, partial):
        return f"{_name_of(function.func)} with {function.args} and {function.keywords}"
    return getattr(function, "__qualname__", type(function).__name__)
