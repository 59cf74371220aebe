"""Frozen descriptions as JSON and arrays, and back. Only known classes are ever built."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np

from bayesauction.data import storage
from bayesauction.data.auctions import Auctions
from bayesauction.data.formula.design import Design
from bayesauction.jobs.fingerprint import package_digest
from bayesauction.sampling.settings import Sampling
from bayesauction.specs import registry
from bayesauction.specs.plan import Resolution
from bayesauction.specs.priors import Parameter, Prior
from bayesauction.specs.setting import Covariates, Scales, Setting
from bayesauction.specs.types.design import TypeDesign
from bayesauction.theory.recording import Recording

_LARGEST_INLINE = 64
_PARTS = (Covariates, Parameter, Recording, Resolution, Sampling, Scales, Setting, TypeDesign)


class UnknownKindError(LookupError):
    """The name of a class that is neither the package's nor registered."""


@dataclass
class Packer:
    """Large arrays and tables of auctions are put aside by name, once each."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    auctions: dict[str, str] = field(default_factory=dict)

    def pack(self, part: Any) -> Any:
        if isinstance(part, Auctions):
            text = storage.to_json(part)
            name = next((name for name, own in self.auctions.items() if own == text), f"auctions_{len(self.auctions)}")
            self.auctions[name] = text
            return {"kind": "Auctions", "name": name}
        if isinstance(part, Design):
            return {"kind": "Design", "state": json.dumps(part.to_state()), "matrix": self.pack(part.matrix)}
        if isinstance(part, np.ndarray):
            if part.size <= _LARGEST_INLINE:
                return {
                    "kind": "array",
                    "dtype": part.dtype.name,
                    "shape": part.shape,
                    "entries": part.ravel().tolist(),
                }
            name = f"array_{hashlib.sha256(repr(part.shape).encode() + part.tobytes()).hexdigest()[:16]}"
            self.arrays[name] = part
            return {"kind": "array", "name": name}
        if is_dataclass(part):
            return {"kind": _name_of(type(part)), **{f.name: self.pack(getattr(part, f.name)) for f in fields(part)}}
        if isinstance(part, Mapping):
            return {name: self.pack(value) for name, value in part.items()}
        if isinstance(part, tuple | list):
            return [self.pack(entry) for entry in part]
        return part.item() if isinstance(part, np.generic) else part

    def unpack(self, packed: Any, plans: Iterable[type] = ()) -> Any:
        """`plans` are the classes of plan that may be built, besides their parts and whatever is registered."""
        kinds = {kind.__name__: kind for kind in (*_PARTS, *plans)}
        read = cache(lambda name: storage.from_json(self.auctions[name]))

        def build(part: Any) -> Any:
            if isinstance(part, list):
                return tuple(map(build, part))
            if not isinstance(part, dict):
                return part
            name, entries = part.get("kind"), {key: value for key, value in part.items() if key != "kind"}
            if not isinstance(name, str):
                return {key: build(value) for key, value in part.items()}
            if name == "Auctions":
                return read(part["name"])
            if name == "Design":
                return Design.from_state(json.loads(part["state"]), build(part["matrix"]))
            if name == "Prior":
                return Prior(part["distribution"], **part["arguments"])
            if name == "array":
                return self.arrays[part["name"]] if "name" in part else _inline_array(**entries)
            return _as_saved(kinds.get(name) or _registered(name), build(entries))

        return build(packed)


def digest_of(*settings: object) -> str:
    """Names a result by all that it depends on, the package's code included, so that only an equal run reuses it."""
    packer = Packer()
    return hashlib.sha256(json.dumps([package_digest(), packer.pack(settings), packer.auctions]).encode()).hexdigest()


def _name_of(kind: type) -> str:
    """A user's class goes with its module, so that it is never taken for one of ours with the same name."""
    return kind.__name__ if kind.__module__.startswith("bayesauction.") else f"{kind.__module__}.{kind.__name__}"


def _registered(name: str) -> type:
    kind = registry.find(name.rpartition(".")[2])
    if kind is None or ("." in name and "." not in _name_of(kind)):
        raise UnknownKindError(name)
    return kind


def _inline_array(dtype: str, shape: list[int], entries: list[float]) -> np.ndarray:
    return np.array(entries, int if dtype.startswith("int") else float).reshape(shape)


def _as_saved(kind: type, entries: dict[str, Any]) -> Any:
    """Built without its constructor, which may have grown stricter. A field that it has gained takes its default."""
    part: Any = object.__new__(kind)
    for own in fields(kind):
        default = own.default if own.default_factory is MISSING else own.default_factory()
        object.__setattr__(part, own.name, entries[own.name] if default is MISSING else entries.get(own.name, default))
    return part
