"""Drop compiled kernels that are older than their sources.

Numba checks only the file that defines a kernel, not the helpers it takes from others. In a clone that has been
updated, it would run the old helpers on the new tables, and give wrong numbers.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path


def drop_stale_kernels(folders: Sequence[Path]) -> None:
    edited = max((source.stat().st_mtime for folder in folders for source in folder.glob("*.py")), default=0.0)
    for index in (found for folder in folders for found in folder.glob("__pycache__/*.nbi")):
        with suppress(OSError):  # another process came first, or the folder is read-only
            # A source dated in the future would have every run compile.
            if index.stat().st_mtime < edited <= time.time():
                index.unlink()
