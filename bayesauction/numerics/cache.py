"""Compile a kernel once, and keep it on disk under a digest of the code that went into it.

Numba stamps a cache with the file that defines the kernel, as that file is on disk. That misses helpers in other files,
and any edit made after the import. The digest is of the code that is really compiled, so it misses neither.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from threading import RLock
from types import CodeType
from typing import Any

import numba
import numpy as np
import platformdirs

from bayesauction.compat.numba import caching_in, python_function

# Reordering sums lets loops vectorise; infinities and NaN keep their meaning.
_FAST_ARITHMETIC = {"arcp", "contract", "nsz", "reassoc"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": _FAST_ARITHMETIC, "no_cfunc_wrapper": True}
# For helpers that allocate nothing: passing their arrays, and counting references to them, would outweigh their work.
inlined: Callable[..., Any] = partial(numba.njit, **_OPTIONS, no_cpython_wrapper=True, forceinline=True, _nrt=False)
helper: Callable[..., Any] = partial(numba.njit, **_OPTIONS, no_cpython_wrapper=True)

_COMPILING = RLock()


def compile_once(
    function: Callable[..., object], signature: tuple[numba.types.Type, ...], parallel: bool = False
) -> Callable[..., Any]:
    """`function` for arguments of those Numba types. If `parallel`, other threads run while it does."""
    options = {**_OPTIONS, "nogil": parallel}
    home = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_path("bayesauction"))
    folder = home / "kernels" / function.__name__ / digest(function, (signature, parallel))
    with _COMPILING:
        try:
            # Given a folder that it cannot write in, Numba would use its own, which goes stale.
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            # A kernel that rounds alike whether fresh or read from disk gives the same draws on a second run.
            with caching_in(folder):
                return numba.njit(signature, cache=True, **options)(function)
        except Exception:  # a damaged cache can raise anything; a fault in the kernel is raised again below
            shutil.rmtree(folder, ignore_errors=True)
        return numba.njit(signature, **options)(function)


def digest(function: Callable[..., object], extra: object = None) -> str:
    """A hash of a function's code, and of every helper and constant that it reaches."""
    options = (sorted(_FAST_ARITHMETIC), os.environ.get("NUMBA_BOUNDSCHECK"), extra)
    return hashlib.sha256(repr([options, *_parts(function, set())]).encode()).hexdigest()[:20]


def _parts(thing: object, seen: set[int]) -> Iterator[object]:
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


def _code_parts(code: CodeType, scope: dict[str, object], seen: set[int]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _code_parts(constant, scope, seen) if isinstance(constant, CodeType) else [constant]
    for name in code.co_names:
        yield from _parts(scope.get(name), seen)
