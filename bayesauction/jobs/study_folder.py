"""The folder in which a study keeps its replications, and the rule for which study may resume from it."""

import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from bayesauction.data.writing import write_file
from bayesauction.errors import InputError
from bayesauction.jobs.fingerprint import fingerprint


class StudyFolder:
    """`study.txt` holds the study's label or its function's name, and `study.sha256` the function's fingerprints."""

    def __init__(self, path: Path, function: Any, label: str | None) -> None:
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
