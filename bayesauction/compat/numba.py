"""What is used of Numba beyond its documented interface."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import cgutils


@contextmanager
def caching_in(folder: Path) -> Iterator[None]:
    """Functions decorated meanwhile keep their cache there, as under `NUMBA_CACHE_DIR`."""
    earlier, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = earlier


def python_function(thing: object) -> FunctionType | None:
    """The function itself, whether or not Numba wraps it; None for anything else."""
    function = getattr(thing, "py_func", thing)
    return function if isinstance(function, FunctionType) else None


def entries_of(context: Any, builder: Any, kind: Any, array: Any, position: Any, count: int) -> Any:
    """The address of an array's first entry. Under `NUMBA_BOUNDSCHECK`, `count` entries from `position` must exist."""
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for offset in (0, count - 1):
            cgutils.do_boundscheck(context, builder, builder.add(position, position.type(offset)), fields.nitems)
    return fields.data
