"""Compile a kernel once, and keep it on disk under a digest of the code that went into it.

Numba stamps a cache with the file that defines the kernel, as that file is on disk. That misses helpers in other files,
and any edit made after the import. The digest is of the code that is really compiled, so it misses neither.
"""

import hashlib
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import RLock
from types import CodeType
from typing import Any

import numba
import numpy as np
import platformdirs

from bayesauction.compat.folders import is_writable
from bayesauction.compat.numba import caching_in, python_function

# Reordering sums lets loops vectorise; infinities and NaN keep their meaning.
_FAST_ARITHMETIC = {"arcp", "contract", "nsz", "reassoc"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": _FAST_ARITHMETIC, "no_cfunc_wrapper": True}
# For helpers that allocate nothing: passing their arrays, and counting references to them, would outweigh their work.
inlined: Callable[..., Any] = partial(numba.njit, **_OPTIONS, no_cpython_wrapper=True, forceinline=True, _nrt=False)
helper: Callable[..., Any] = partial(numba.njit, **_OPTIONS, no_cpython_wrapper=True)

_COMPILING = RLock()
_SECONDS_KEPT_UNUSED = 30 * 24 * 3600


def compile_once(function: Any, signature: tuple[Any, ...], parallel: bool = False) -> Any:
    """`function` for arguments of those Numba types. If `parallel`, other threads run while it does."""
    options = {**_OPTIONS, "nogil": parallel}
    with _COMPILING:
        if (folder := _folder_for(function, (signature, parallel))) is not None:
            try:
                # A kernel that rounds alike whether fresh or read from disk gives the same draws on a second run.
                with caching_in(folder):
                    return numba.njit(signature, cache=True, **options)(function)
            except Exception:  # a damaged cache can raise anything; a fault in the kernel is raised again below
                shutil.rmtree(folder, ignore_errors=True)
        return numba.njit(signature, **options)(function)


def digest(function: Any, extra: object = None) -> str:
    """Of a function's code, and of every helper and constant that it reaches."""
    options = (sorted(_FAST_ARITHMETIC), os.environ.get("NUMBA_BOUNDSCHECK"), extra)
    return hashlib.sha256(repr([options, *_parts(function, set())]).encode()).hexdigest()[:20]


def _parts(thing: Any, seen: set[int]) -> Iterator[object]:
    if (function := python_function(thing)) is not None:
        if id(function) not in seen:
            seen.add(id(function))
            yield function.__defaults__, getattr(function, "source_digest", None)
            yield from _code_parts(function.__code__, function.__globals__, seen)
    elif isinstance(thing, np.ndarray):
        yield thing.shape, thing.tobytes()
    elif isinstance(thing, int | float | str | tuple):
        yield thing
    else:
        yield getattr(thing, "_fields", None)


def _code_parts(code: CodeType, scope: dict[str, Any], seen: set[int]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _code_parts(constant, scope, seen) if isinstance(constant, CodeType) else [constant]
    for name in code.co_names:
        yield from _parts(scope.get(name), seen)


def _folder_for(function: Any, extra: object) -> Path | None:
    """None where nothing can be written, and every process compiles for itself."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    homes = [Path(__file__).parent / "__pycache__", platformdirs.user_cache_path("bayesauction")]
    name = f"{function.__module__}.{function.__name__}"
    for home in [Path(chosen), *homes] if chosen else homes:
        if is_writable(folder := home / "kernels" / name / digest(function, extra)):
            _drop_unused_beside(folder)
            return folder
    return None


def _drop_unused_beside(folder: Path) -> None:
    with suppress(OSError):  # another process came first
        os.utime(folder)
        for other in folder.parent.iterdir():
            if other.stat().st_mtime < time.time() - _SECONDS_KEPT_UNUSED:
                shutil.rmtree(other)
