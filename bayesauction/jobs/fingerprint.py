"""A hash of what a function computes, which is the same in every process.

A pickle will not serve: it holds an importable function by name alone, and its bytes vary with line numbers, object
identities and the order of sets.
"""

import copyreg
import dataclasses
import dis
import hashlib
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np
import pandas as pd

_ATOMS = (type(None), bool, int, float, complex, str, bytes, np.generic, np.dtype)
_LIBRARIES = {*sys.stdlib_module_names, "bayesauction"}


@cache
def package_digest() -> str:
    """A hash of this package's source, which can change while its version does not."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()


def fingerprint(function: object) -> str:
    """Covers the user's own code and modules, the data that they hold, and the files and variables that they name.

    This package counts by its source, and other libraries by their versions.
    """
    digest = hashlib.sha256(package_digest().encode())
    names: set[str] = set()
    # Holding each object keeps its id from being reused.
    visited: dict[int, tuple[int, object]] = {}
    pending: list[object] = [function]
    while pending:
        item = pending.pop()
        if isinstance(item, _ATOMS):
            digest.update(repr(item).encode() + b"\0")
            if isinstance(item, str):
                names.add(item)
        elif isinstance(item, os.PathLike):
            pending.append(os.fspath(item))
        elif id(item) in visited:
            pending.append(f"object {visited[id(item)][0]}")
        else:
            # Whether two equal tuples are one object is an accident, and no cycle consists of tuples alone.
            if not isinstance(item, tuple | frozenset):
                visited[id(item)] = len(visited), item
            parts = list(_parts(item))
            pending += [*parts, len(parts), type(item).__qualname__]
    for path in _files_among(names):
        with suppress(OSError), path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def _files_among(texts: set[str]) -> list[Path]:
    """Data files that some text names, alone or inside a folder that another names."""
    folders = ["", *sorted(filter(os.path.isdir, texts))]
    names = sorted(text for text in texts if re.search(r"\.(?!py$)[a-zA-Z]\w*$", text))
    return [*filter(os.path.isfile, (Path(folder, name) for folder in folders for name in names))]


def _parts(item: object) -> Iterator[object]:
    if type(item) is tuple or type(item) is list:
        yield from item
    elif type(item) is dict:
        yield from item.items()
    elif isinstance(item, set | frozenset):
        yield from sorted(map(fingerprint, item))
    elif isinstance(item, ModuleType):
        yield item.__name__
        members = [(name, member) for name, member in vars(item).items() if name[:2] != "__"]
        yield _version(item.__name__) if _is_library(item.__name__) else members
    elif isinstance(item, property):
        yield item.fget
    elif isinstance(item, staticmethod | classmethod):
        yield item.__func__
    elif isinstance(item, CodeType):
        yield from (item.co_code, item.co_consts, item.co_names)
        if {"environ", "getenv"} & {*item.co_names}:
            yield [os.environ.get(name) for name in item.co_consts if isinstance(name, str)]
    elif isinstance(item, FunctionType | type):
        yield from _definition(item)
    elif isinstance(item, np.ndarray | pd.DataFrame | pd.Series | pd.Index):
        yield from _data(item)
    elif dataclasses.is_dataclass(item):
        # The fields leave out what cached properties have stored.
        yield from (type(item), *(getattr(item, field.name, None) for field in dataclasses.fields(item)))
    elif not isinstance(item, np.random.RandomState):  # Frozen SciPy distributions hold NumPy's global one.
        yield from _pickled_state(item)


def _definition(item: FunctionType | type) -> Iterator[object]:
    yield item.__qualname__
    if isinstance(item, FunctionType):
        for cell in item.__closure__ or ():
            with suppress(ValueError):  # An empty cell.
                yield cell.cell_contents
    if _is_library(item.__module__ or ""):
        yield from (item.__module__, _version(item.__module__ or ""))
    elif isinstance(item, type):
        yield item.__bases__
        members = vars(item).items()
        yield [(name, member) for name, member in members if name in ("__call__", "__init__") or name[:2] != "__"]
    else:
        yield from (item.__code__, item.__defaults__, item.__kwdefaults__)
        yield [(name, item.__globals__[name]) for name in _names(item.__code__) if name in item.__globals__]
        yield list(_imported_inside(item.__code__, item.__globals__.get("__package__")))


def _is_library(module: str) -> bool:
    package, path = module.partition(".")[0], ""
    if package in sys.modules:
        path = getattr(sys.modules[package], "__file__", None) or ""
    elif package and (found := find_spec(package)):
        path = found.origin or ""
    return package in _LIBRARIES or "site-packages" in path or "dist-packages" in path


def _version(module: str) -> str:
    return str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))


def _imported_inside(code: CodeType, package: str | None) -> Iterator[ModuleType]:
    """The user's modules that a function imports only when it runs."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (level.argval or not _is_library(step.argval)):
            with suppress(ImportError):
                module = import_module("." * level.argval + step.argval, package)
                yield __import__(module.__name__, fromlist=members.argval or ["__name__"])
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imported_inside(constant, package)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _data(item: np.ndarray | pd.DataFrame | pd.Series | pd.Index) -> Iterator[object]:
    if isinstance(item, pd.DataFrame):
        yield from (item.columns, *(column for _, column in item.items()))
        return
    if isinstance(item, pd.Series):
        yield item.index
    array = np.asarray(item)
    yield from (array.dtype, array.shape)
    yield array.tolist() if array.dtype.hasobject else hashlib.sha256(array.tobytes()).digest()


def _pickled_state(item: object) -> Iterator[object]:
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
