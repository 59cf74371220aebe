"""Where commands put their output. "The folder of results" in docs/fitting.md gives the rules.

A folder records the digest of each file that a run wrote, and only a file that still has its digest is ever replaced.
A command claims the folder before its work starts, and hands over all of its files at once when the work is done:

    with output_folder(arguments, writes=["screen.csv", "report.html"]) as folder:
        ...
        folder.replace({"screen.csv": table, "report.html": page}, converged=True)
"""

import argparse
import hashlib
import json
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from bayesauction.data.writing import Content, csv_text, encoded, uninterrupted, write_draft, write_file, writing_to
from bayesauction.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Files: TypeAlias = Mapping[str, "Content | pd.DataFrame"]

NOT_CONVERGED = 3
_FIRST_TABLES = ("summary", "values", "markups", "auctions", "bidders", "distribution", "entry", "types")
_FIRST_FILES = (*(f"{name}.csv" for name in _FIRST_TABLES), "checks.json", "fit.nc", "report.html")
_UNRECORDED_FILES = (*_FIRST_FILES, "models.csv", "policy.csv", "counterfactual.csv")
FIT_FILES = (*_FIRST_FILES, "markups_by_size.csv", "margins.csv", "results.xlsx")
ANALYSIS_FILES = (*FIT_FILES, "models.csv", "sensitivity.csv")
POLICY_FILES = ("policy.csv", "counterfactual.csv", "report.html", "results.xlsx")
_ESTIMATE_TABLES = {
    "gpv": (),
    "song": ("series",),
    "zheng": ("tests", "percentiles", "preliminary", "heterogeneity"),
    "an_hu_shum": (
        *("tests", "markups", "misclassification", "eigenvalues", "bid_distributions", "bids_by_count", "support"),
        "standard_errors",
    ),
    "rezende": ("tests", "prices", "order_statistics"),
}
ESTIMATE_FILES = {
    method: (
        *(f"{name}.csv" for name in ("summary", "values", "auctions", "bidders", "distribution", *tables)),
        "checks.json",
    )
    for method, tables in _ESTIMATE_TABLES.items()
}

_INPUT_ARGUMENTS = ("file", "more_files", "join", "next")
_RECORD, _LOCK, _WORKSPACE = ".bayesauction.json", ".bayesauction.lock", ".bayesauction-partial"
_UNFINISHED, _UNCONVERGED = "unfinished", "not-converged"
_SMALLEST_FIT_BYTES = 500_000


@dataclass(frozen=True)
class Record:
    """What a run left in a folder.

    Attributes:
        files: Each file's SHA-256 digest. It is None for a file that release 0.1.0 seems to have written.
        folders: Subfolders that belong to the result, each with a record of its own.
        made_from: A digest of all that the result depends on, where a later run may reuse it.
    """

    files: dict[str, str | None] = field(default_factory=dict)
    folders: list[str] = field(default_factory=list)
    converged: bool = False
    made_from: str = ""

    @classmethod
    def of(cls, folder: Path) -> "Record":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads((folder / _RECORD).read_bytes()))
        # Release 0.1.0 kept no record, but its checks.json or groups.csv shows what kind of run it was.
        with suppress(OSError, ValueError, TypeError, KeyError):
            checks = json.loads((folder / "checks.json").read_bytes())
            names = _UNRECORDED_FILES if "min_ess" in checks else ESTIMATE_FILES[checks["method"]]
            return cls({name: None for name in names if (folder / name).is_file()}, [], checks["converged"])
        with suppress(OSError):
            if (folder / "groups.csv").read_bytes().startswith(b"group,auctions,folder,status,"):
                return cls({"groups.csv": None}, [path.name for path in folder.glob("group-*")])
        return cls()


def output_folder(arguments: argparse.Namespace, writes: Collection[str]) -> AbstractContextManager["ResultFolder"]:
    """Claim the folder of `--out` for a new result, whose files will be among `writes`."""
    from bayesauction.data.files.opening import input_files

    given = [getattr(arguments, name, None) or [] for name in _INPUT_ARGUMENTS]
    sources = [path for paths in given for path in (paths if isinstance(paths, list) else [paths])]
    return claimed(Path(arguments.out).expanduser(), writes, input_files(sources)[0] if sources else [])


@contextmanager
def claimed(
    path: Path, writes: Collection[str], inputs: Iterable[Path] = (), adding: bool = False
) -> Iterator["ResultFolder"]:
    """Lock a folder, and refuse it now if a run that writes those files could not finish, or would cost the user any.

    With `adding`, the run will add to the result that is there. Otherwise it will replace that result.
    """
    from filelock import FileLock, Timeout

    with ExitStack() as cleanup:
        with writing_to(path):
            if path.exists() and not path.is_dir():
                raise InputError(f"{path} is a file, so results cannot go inside it. Choose another folder.")
            for made in [folder for folder in (*reversed(path.parents), path) if not folder.exists()]:
                made.mkdir(exist_ok=True)
                cleanup.callback(_remove_if_possible, made)
            try:
                cleanup.enter_context(FileLock(path / _LOCK, blocking=False))
            except Timeout:
                raise InputError(
                    f"Another run is using {path}.\nWait until it ends, or choose another folder."
                ) from None
            cleanup.callback(_remove_if_possible, path / _LOCK)
            _settle(path)
            _require_safe(path, writes, inputs, adding)
        yield ResultFolder(path, Record.of(path))


def _require_safe(folder: Path, writes: Collection[str], inputs: Iterable[Path], adding: bool) -> None:
    result_files, names = _own_files(folder), [Path(name) for name in writes]
    at_risk = {(folder / name).resolve() for name in (*result_files, *names)}
    if source := next((source for source in inputs if source.resolve() in at_risk), None):
        raise InputError(f"{source} would be replaced by the results. Choose another folder with --out.")
    _refuse_foreign(folder, names, result_files)
    if any(name.name == "fit.nc" for name in names):
        with tempfile.TemporaryFile(dir=folder) as trial:  # a full disk is better found before the sampling
            trial.write(bytes(_SMALLEST_FIT_BYTES))
    elif not adding and any(name.name == "fit.nc" for name in result_files):
        raise InputError(f"{folder} holds a Bayesian fit, which would be lost. Choose another folder with --out.")


@dataclass(frozen=True)
class ResultFolder:
    """A folder that this run has claimed, and the record that it had then."""

    path: Path
    record: Record

    def unfinished(self) -> Path:
        """Where the run may keep its finished parts, from which a later run resumes. The run removes them itself."""
        if (path := self.path / _UNFINISHED).is_file():
            raise InputError(f"{path} is a file, and the run needs a folder of that name. Move it, or change --out.")
        return path

    def replace(
        self, files: Files, converged: bool, parts: Mapping[str, Path] | None = None, made_from: str = ""
    ) -> Path:
        """Put a whole result in place of the earlier one, and return the folder that it went to.

        `parts` are finished result folders, which are copied in as subfolders under those names.
        """
        parts, contents = parts or {}, _contents(files, converged)
        record = Record(_digests(contents), list(parts), converged, made_from)
        new: dict[Path, Content | Path] = {**contents, Path(_RECORD): json.dumps(asdict(record))}
        new |= {part / name: source / name for part, source in parts.items() for name in _own_files(source)}
        verdicts = {part: Record.of(source).converged for part, source in parts.items()}
        place = self.path
        if (not converged and _holds_converged(self.path)) or any(
            not verdicts.get(part, converged) and _holds_converged(self.path / part) for part in self.record.folders
        ):
            place = self.path / _UNCONVERGED
        try:
            with writing_to(place):
                _swap(place, new, _own_files(place))
        except InputError as failure:
            raise InputError(f"{failure}\n{_rescue(new)}") from None
        if place != self.path:
            print(
                f"{self.path} keeps its converged result. This run did not converge, and is in {place}.",
                file=sys.stderr,
            )
        return place

    def add(self, files: Files, converged: bool) -> None:
        """Add files that were worked out from the result that is there."""
        if Record.of(self.path) != self.record:  # a group's folder is replaced under its parent's lock
            raise InputError(f"The fit in {self.path} was replaced meanwhile.\nRun the command again.")
        contents = _contents(files, converged)
        record = replace(self.record, files=self.record.files | _digests(contents))
        new = {**contents, Path(_RECORD): json.dumps(asdict(record))}
        with writing_to(self.path):
            _swap(self.path, new, {name: proven for name, proven in _own_files(self.path).items() if name in new})


def is_whole(folder: Path) -> bool:
    """Whether every file that the folder has a record of is still as it was written."""
    return {*map(Path, Record.of(folder).files)} <= _own_files(folder).keys()


def discard(*folders: Path) -> None:
    """Remove the result in each folder, and then the folder unless something else is in it."""
    for folder in filter(Path.is_dir, folders):
        with writing_to(folder):
            _swap(folder, {}, _own_files(folder))
        _remove_if_possible(folder)


def write_single_file(path: Path, content: Content) -> None:
    """Write the output of a command that makes one file. Its record is a hidden file beside it."""
    real, digest = Path(os.path.realpath(path)), hashlib.sha256(encoded(content)).hexdigest()
    record = real.parent / f".{real.name}.bayesauction"
    with writing_to(path), uninterrupted():
        recorded = record.read_text(errors="replace") if record.is_file() else None
        if path.is_file() and path.stat().st_size and _digest(path) not in (recorded, digest):
            raise _not_ours(path)
        write_file(path, content)
        if real.is_file():  # and not a pipe
            write_file(record, digest)


def shareable(words: Iterable[str]) -> str:
    """A command as reports and saved fits show it: a path outside the working folder is cut to its last part."""

    def shortened(word: str) -> str:
        flag, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
        path = Path(value)
        return flag + equals + path.name if path.anchor or value.startswith(("~", "..")) else word

    return shlex.join(map(shortened, words))


def _contents(files: Files, converged: bool) -> dict[Path, Content]:
    """A table that is passed on alone must still say that it cannot be trusted."""
    warning = {} if converged else {"warning": "not converged"}
    return {
        Path(name): content if isinstance(content, Content) else csv_text(content.assign(**warning))
        for name, content in files.items()
    }


def _digests(contents: Mapping[Path, Content]) -> dict[str, str | None]:
    return {name.name: hashlib.sha256(encoded(content)).hexdigest() for name, content in contents.items()}


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _own_files(folder: Path) -> dict[Path, bool]:
    """The files of the result in `folder`, relative to it, and whether a digest proves that each is unchanged."""
    record, files = Record.of(folder), {}
    for path in folder.iterdir() if folder.is_dir() else ():
        if path.name == _RECORD:
            files[Path(_RECORD)] = True
        elif path.is_file() and path.name in record.files:
            if (digest := record.files[path.name]) in (None, _digest(path)):
                files[Path(path.name)] = digest is not None
        elif path.name in (*record.folders, _UNCONVERGED) and not path.is_symlink():
            files |= {path.name / name: proven for name, proven in _own_files(path).items()}
    return files


def _holds_converged(folder: Path) -> bool:
    """The record is hidden, so it outlasts a user who empties the folder."""
    return (record := Record.of(folder)).converged and any((folder / name).is_file() for name in record.files)


def _refuse_foreign(folder: Path, names: Iterable[Path], result_files: Collection[Path]) -> None:
    for name in names:
        if os.path.lexists(folder / name) and name not in result_files:
            raise _not_ours(folder / name)
        if (folder / name.parent).is_file():
            raise _not_ours(folder / name.parent)


def _not_ours(path: Path) -> InputError:
    return InputError(
        f"{path} would be replaced, and bayesauction has no record of writing it as it now is.\n"
        "Move or delete it, or have the output written elsewhere."
    )


def _swap(folder: Path, new: Mapping[Path, Content | Path], old: Mapping[Path, bool]) -> None:
    """Every old file leaves before any new one arrives, so that not even a killed process mixes two results.

    Renaming `new` to `incoming` is the one step that decides which of the two `_settle` completes.
    """
    _refuse_foreign(folder, new, old)
    spare = (Path("earlier" if number == 1 else f"earlier-{number}") for number in count(1))
    earlier, workspace = next(name for name in spare if not os.path.lexists(folder / name)), folder / _WORKSPACE
    doubtful = {earlier / name: folder / name for name, proven in old.items() if not proven}
    with uninterrupted():
        _settle(folder)
        try:
            (workspace / "new").mkdir(parents=True)
            for name, content in {**new, **doubtful}.items():
                (draft := workspace / "new" / name).parent.mkdir(parents=True, exist_ok=True)
                write_draft(draft, content.read_bytes() if isinstance(content, Path) else content, folder / name)
            for name in old:
                if not (name in new and (folder / name).is_symlink()):
                    _move(folder / name, workspace / "old" / name)  # on Windows this fails for a file that is open
            (workspace / "new").rename(workspace / "incoming")
        finally:
            _settle(folder)
        for emptied in sorted({parent for name in old for parent in name.parents[:-1]}, reverse=True):
            _remove_if_possible(folder / emptied)
    if doubtful:
        print(f"The earlier files had no record, so they are kept in {folder / earlier}.", file=sys.stderr)


def _settle(folder: Path) -> None:
    """Finish a swap if it was decided, and otherwise undo it."""
    if not (workspace := folder / _WORKSPACE).is_dir():
        return
    source = workspace / ("incoming" if (workspace / "incoming").is_dir() else "old")
    for path in [path for path in source.rglob("*") if not path.is_dir()]:
        if (target := folder / path.relative_to(source)).is_symlink():
            write_file(target, path.read_bytes())
        elif not target.exists():
            _move(path, target)
    shutil.rmtree(workspace / "old", ignore_errors=True)
    shutil.rmtree(workspace)


def _move(origin: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    origin.replace(destination)


def _rescue(files: Mapping[Path, Content | Path]) -> str:
    """The work is done, so try the disk that holds temporary files."""
    with suppress(OSError):
        folder = Path(tempfile.mkdtemp(prefix="bayesauction-results-"))
        try:
            _swap(folder, files, {})
            return f"The results of this run were saved in {folder} instead."
        finally:
            _remove_if_possible(folder)
    return "The results of this run could not be saved. Earlier results are untouched."


def _remove_if_possible(path: Path) -> None:
    """A folder goes only if it is empty. Windows keeps a lock file for as long as it is held."""
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()
