"""A hash of what a function computes, which is the same in every process.

A pickle will not serve: it holds an importable function by name alone, and its bytes vary with line numbers, object
identities and the order of sets.
"""

import copyreg
import dataclasses
import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_ATOMS = (type(None), bool, int, float, complex, str, bytes, np.generic, np.dtype)
_LIBRARIES = {*sys.stdlib_module_names, "bayesauction"}


@cache
def package_digest() -> str:
    """A hash of this package's source, which can change while its version does not."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()


def fingerprint(function: Any) -> str:
    """Covers the user's own code, with the arguments, closures and globals that it holds. Libraries count by name."""
    digest = hashlib.sha256()
    # Holding each object keeps its id from being reused.
    visited: dict[int, tuple[int, Any]] = {}
    pending = [function]
    while pending:
        item = pending.pop()
        if isinstance(item, _ATOMS):
            digest.update(repr(item).encode() + b"\0")
        elif id(item) in visited:
            pending.append(f"object {visited[id(item)][0]}")
        else:
            # Whether two equal tuples are one object is an accident, and no cycle consists of tuples alone.
            if not isinstance(item, tuple | frozenset):
                visited[id(item)] = len(visited), item
            parts = list(_parts(item))
            pending += [*parts, len(parts), type(item).__qualname__]
    return digest.hexdigest()


def _parts(item: Any) -> Iterator[Any]:
    if type(item) in (tuple, list):
        yield from item
    elif type(item) is dict:
        yield from item.items()
    elif isinstance(item, set | frozenset):
        yield from sorted(map(fingerprint, item))
    elif isinstance(item, ModuleType):
        yield item.__name__
    elif isinstance(item, CodeType):
        yield from (item.co_code, item.co_consts, item.co_names)
    elif isinstance(item, FunctionType | type):
        yield from _definition(item)
    elif isinstance(item, np.ndarray | pd.DataFrame | pd.Series | pd.Index):
        yield from _data(item)
    elif dataclasses.is_dataclass(item):
        # The fields leave out what cached properties have stored.
        yield from (type(item), *(getattr(item, field.name, None) for field in dataclasses.fields(item)))
    elif not isinstance(item, np.random.RandomState):  # Frozen SciPy distributions hold NumPy's global one.
        yield from _pickled_state(item)


def _definition(item: FunctionType | type) -> Iterator[Any]:
    yield item.__qualname__
    if isinstance(item, FunctionType):
        for cell in item.__closure__ or ():
            with suppress(ValueError):  # An empty cell.
                yield cell.cell_contents
    if _is_library(item.__module__ or ""):
        yield item.__module__
    elif isinstance(item, type):
        yield item.__bases__
        members = vars(item).items()
        yield [(name, member) for name, member in members if name in ("__call__", "__init__") or name[:2] != "__"]
    else:
        yield from (item.__code__, item.__defaults__, item.__kwdefaults__)
        yield [(name, item.__globals__[name]) for name in _names(item.__code__) if name in item.__globals__]


def _is_library(module: str) -> bool:
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    return module.partition(".")[0] in _LIBRARIES or "site-packages" in path or "dist-packages" in path


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _data(item: Any) -> Iterator[Any]:
    if isinstance(item, pd.DataFrame):
        yield from (item.columns, *(column for _, column in item.items()))
        return
    if isinstance(item, pd.Series):
        yield item.index
    array = np.asarray(item)
    yield from (array.dtype, array.shape)
    yield array.tolist() if array.dtype.hasobject else hashlib.sha256(array.tobytes()).digest()


def _pickled_state(item: Any) -> Iterator[Any]:
    # Decorators such as functools.cache pickle by name, which would hide the code inside.
    with suppress(TypeError):
        yield vars(item).get("__wrapped__")
    try:
        reducer = copyreg.dispatch_table.get(type(item))
        state = reducer(item) if reducer else item.__reduce_ex__(4)
    except Exception:  # Locks, open files and the like.
        yield re.sub(r"0x[0-9a-fA-F]+", "", repr(item))
    else:
        yield state if isinstance(state, str) else [list(p) if isinstance(p, Iterator) else p for p in state]
