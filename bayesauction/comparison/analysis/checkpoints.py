"""The finished fits of an analysis, kept in a folder so that an interrupted run resumes."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bayesauction.errors import InputError
from bayesauction.results.results import Results, ResultsOf
from bayesauction.results.saved import netcdf
from bayesauction.results.saved.packing import digest_of

_PREFIX = "analysis-"


@dataclass(frozen=True)
class Checkpoints:
    """Each is named by a digest of all that it depends on. With no `folder`, nothing is kept."""

    folder: Path | None

    def fit(self, *settings: object) -> Results | None:
        if (path := self._path(*settings)) is not None:
            with suppress(InputError):
                return found if isinstance(found := netcdf.load(path), ResultsOf) else None
        return None

    def keep_fit(self, results: Results, *settings: object) -> None:
        if (path := self._path(*settings)) is not None:
            with suppress(InputError):  # a full disk must not cost the draws that are still in memory
                netcdf.save(results, path, keep=True)

    def clear(self) -> None:
        """Only our own files go, and the folder if that empties it."""
        if self.folder is not None and self.folder.is_dir():
            for path in self.folder.glob(f"{_PREFIX}{'[0-9a-f]' * 20}.*"):
                path.unlink()
            with suppress(OSError):
                self.folder.rmdir()

    def _path(self, *settings: object) -> Path | None:
        if self.folder is None:
            return None
        return self.folder / f"{_PREFIX}{digest_of(*settings)[:20]}.nc"
