"""The folder in which a study keeps its replications, and the rule for which study may resume from it."""

import dataclasses
import json
from functools import partial
from pathlib import Path, PurePath
from types import FunctionType
from typing import Any

import numpy as np

from bayesauction.data.writing import write_file
from bayesauction.errors import InputError
from bayesauction.jobs.fingerprint import fingerprint


class StudyFolder:
    """`study.txt` holds the study's label or its function's name, and `study.sha256` the function's fingerprints."""

    def __init__(self, path: Path, function: Any, label: str | None) -> None:
        self._path, self._function, self._label = path, function, label
        self._name_file, self._fingerprint_file = path / "study.txt", path / "study.sha256"
        self._fingerprints: set[str] = set()
        name, has_results = label or _name_of(function), any(path.glob("*.json"))
        if self._name_file.is_file():
            earlier = self._name_file.read_text(encoding="utf-8")
            # With nothing finished there is nothing to mix up, so a function that always failed may be mended.
            if has_results or earlier != name:
                self._require_same_study(earlier, name)
        elif has_results:
            raise InputError(f"{path} holds JSON files that no study wrote.\nChoose an empty folder.")
        else:
            write_file(self._name_file, name)
        self.record_function()

    def _require_same_study(self, earlier: str, name: str) -> None:
        if not self._label and self._fingerprint_file.is_file():
            self._fingerprints = set(self._fingerprint_file.read_text(encoding="utf-8").split())
            if fingerprint(self._function) in self._fingerprints:
                return
            cause = "another study, whose function had other code, arguments or variables"
        elif earlier != name:
            cause = "another study"
        elif self._label or _name_identifies(self._function):
            return
        else:
            cause = "what may be another study, known only by a name that other functions share"
        raise InputError(
            f"{self._path} holds {cause} ({earlier:.200}).\nChoose another folder, or delete that. "
            f"If it is the same study, resume it by passing the text of {self._name_file.name} as label."
        )

    def record_function(self) -> None:
        """Call again after a run: a function that updates a cache or a counter is still the same function."""
        if not self._label:
            self._fingerprints.add(fingerprint(self._function))
            write_file(self._fingerprint_file, "\n".join(sorted(self._fingerprints)))

    def finished(self, replications: int) -> dict[int, dict[str, Any]]:
        rows = {}
        for seed in range(replications):
            try:
                rows[seed] = json.loads((self._path / f"{seed}.json").read_text(encoding="utf-8"))
            except (FileNotFoundError, ValueError):
                continue
        return rows

    def keep_result(self, seed: int, text: str) -> None:
        write_file(self._path / f"{seed}.json", text)
        (self._path / f"{seed}.traceback.txt").unlink(missing_ok=True)

    def keep_traceback(self, seed: int, text: str) -> None:
        write_file(self._path / f"{seed}.traceback.txt", text)


def _name_of(function: Any) -> str:
    if isinstance(function, partial):
        return f"{_name_of(function.func)} with {function.args} and {function.keywords}"
    return getattr(function, "__qualname__", type(function).__name__)


def _name_identifies(function: Any) -> bool:
    """Whether `_name_of` leaves nothing out, so that a folder with no fingerprint can be trusted."""
    if isinstance(function, partial):
        return _name_identifies(function.func) and _prints_in_full((function.args, function.keywords))
    return isinstance(function, FunctionType) and function.__name__ != "<lambda>" and not function.__closure__


def _prints_in_full(item: Any) -> bool:
    if isinstance(item, dict):
        return _prints_in_full(list(item.items()))
    if isinstance(item, tuple | list):
        return all(map(_prints_in_full, item))
    if dataclasses.is_dataclass(item):
        values = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
        return _prints_in_full(values) and all(f"{name}={value!r}" in repr(item) for name, value in values.items())
    return item is None or isinstance(item, int | float | str | bytes | range | PurePath | np.number)
