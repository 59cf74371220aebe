"""A fit's description as JSON and arrays under documented names, and back. Only known classes are ever built."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from pkgutil import resolve_name
from typing import Any, TypeAlias, TypeVar, get_args, get_type_hints

import numpy as np

from bayesauction.data import storage
from bayesauction.data.auctions import Auctions
from bayesauction.data.formula.design import Design
from bayesauction.jobs.fingerprint import package_digest
from bayesauction.results.saved.names import NO_LONGER_USED, PLANS, saved_name
from bayesauction.specs import registry
from bayesauction.specs.priors import Parameter, Prior

Json: TypeAlias = Any
Entries: TypeAlias = dict[str, Any]
"""The contents of a fit, by their saved names."""
Built = TypeVar("Built")

_LARGEST_INLINE = 64


class UnknownKindError(LookupError):
    """The name of a class that is neither the package's nor registered."""


class UnknownEntryError(LookupError):
    """A saved name or an argument that this release does not have. To overlook it could change the results."""


def entries_of(whole: Any, without: tuple[str, ...] = (), prefix: str = "") -> Entries:
    """The fields of a dataclass, and of the dataclasses inside it, down to the values that `Packer` takes."""
    entries: Entries = {}
    for name in (member.name for member in fields(whole) if member.name not in without):
        value = getattr(whole, name)
        if _is_container(type(value)):
            entries |= entries_of(value, prefix=f"{prefix}{name}.")
        else:
            entries[saved_name(prefix + name)] = value
    return entries


def assembled(kind: type[Built], entries: Entries, **given: Any) -> Built:
    """The inverse of `entries_of`. `given` are the fields that it left out. Annotations give the inner classes."""
    unread = {name: value for name, value in entries.items() if name not in NO_LONGER_USED}

    def fields_of(kind: type, prefix: str) -> dict[str, Any]:
        found, hints = {}, get_type_hints(kind)
        for name in (member.name for member in fields(kind)):
            path, hint = prefix + name, hints[name]
            if path == "plan":
                hint = _plan_class(entries["fitted.model"])
            container = next(filter(_is_container, (hint, *get_args(hint)[:1])), None)
            if container and (inside := fields_of(container, f"{path}.")):
                found[name] = _without_checks(container, inside)
            elif saved_name(path) in unread:
                found[name] = unread.pop(saved_name(path))
        return found

    found = fields_of(kind, "")
    if unread:
        raise UnknownEntryError(next(iter(unread)))
    return _without_checks(kind, found | given)


@dataclass
class Packer:
    """Values as JSON. Large arrays and tables of auctions are put aside by name, once each."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    auctions: dict[str, str] = field(default_factory=dict)
    _read: dict[str, Auctions] = field(default_factory=dict)

    def pack(self, value: object) -> Json:
        match value:
            case np.generic():
                return value.item()
            case None | bool() | int() | float() | str():
                return value
            case tuple() | list() if not hasattr(value, "_fields"):
                return [self.pack(entry) for entry in value]
            case Mapping():
                return {"kind": "mapping", "entries": self.pack_each(value)}
            case np.ndarray() if value.dtype.kind in "biuf":
                return {"kind": "array", **self._array(value)}
            case Auctions():
                text = storage.to_json(value)
                name = next(
                    (n for n, known in self.auctions.items() if known == text), f"auctions_{len(self.auctions)}"
                )
                self.auctions[name] = text
                return {"kind": "auctions", "name": name}
            case Design():
                return {"kind": "formula", "encoding": value.to_state(), "matrix": self.pack(value.matrix)}
            case Prior():
                return {"kind": "prior", "distribution": value.distribution, "arguments": value.arguments}
            case Parameter():
                about = {"meaning": value.meaning, "prior": value.prior, "typical": value.typical}
                return {"kind": "parameter", **self.pack_each(about), "labels": self.pack(value.labels)}
            case _ if is_dataclass(value) and hasattr(value, "role"):
                return self._model(value)
        raise TypeError(f"A saved fit cannot hold a {type(value).__name__}. See docs/saved-fits.md for what it can.")

    def pack_each(self, values: Mapping[str, object]) -> dict[str, Json]:
        return {name: self.pack(value) for name, value in values.items()}

    def unpack(self, packed: Json) -> Any:
        match packed:
            case list():
                return tuple(map(self.unpack, packed))
            case {"kind": "mapping", "entries": entries}:
                return self.unpack_each(entries)
            case {"kind": "array", "name": name}:
                return self.arrays[name]
            case {"kind": "array", "dtype": "bool" | "int64" | "float64" as dtype, "shape": shape, "entries": entries}:
                return np.array(entries, dtype).reshape(shape)
            case {"kind": "auctions", "name": name}:
                if name not in self._read:
                    self._read[name] = storage.from_json(self.auctions[name])
                return self._read[name]
            case {"kind": "formula", "encoding": encoding, "matrix": matrix}:
                return Design.from_state(encoding, self.unpack(matrix))
            case {"kind": "prior", "distribution": distribution, "arguments": arguments}:
                return Prior(distribution, **arguments)
            case {"kind": "parameter", "meaning": meaning, "prior": prior, "typical": typical, "labels": labels}:
                return Parameter(meaning, self.unpack(prior), self.unpack(typical), self.unpack(labels))
            case {"kind": "model", "class": name, "arguments": arguments}:
                return _rebuilt_model(name, self.unpack_each(arguments))
            case dict():
                raise ValueError(f"{packed!r:.60} is of no known kind")
        return packed

    def unpack_each(self, packed: Mapping[str, Json]) -> Entries:
        return {name: self.unpack(value) for name, value in packed.items()}

    def _array(self, array: np.ndarray) -> dict[str, Json]:
        if array.size <= _LARGEST_INLINE:
            dtype = {"b": "bool", "f": "float64"}.get(array.dtype.kind, "int64")
            return {"dtype": dtype, "shape": array.shape, "entries": array.ravel().tolist()}
        name = f"array_{hashlib.sha256(f'{array.shape}{array.dtype}'.encode() + array.tobytes()).hexdigest()[:16]}"
        self.arrays[name] = array
        return {"name": name}

    def _model(self, part: Any) -> Json:
        """A model, a family or a kind of bidder, as the call that makes it."""
        kind = type(part)
        if _is_ours(kind) and kind.__name__ not in registry.names():
            return part.name  # A constructor made it from this word, as `ReducedForm` does from `bidders="known"`.
        # A user's class goes with its module, so that it is never taken for one of ours with the same name.
        name = kind.__name__ if _is_ours(kind) else f"{kind.__module__}.{kind.__name__}"
        arguments = {member.name: getattr(part, member.name) for member in fields(part) if member.init}
        return {"kind": "model", "class": name, "arguments": self.pack_each(arguments)}


def digest_of(*settings: object) -> str:
    """Names a result by all that it depends on, the package's code included, so that only an equal run reuses it."""
    packer = Packer()
    packed = packer.pack([entries_of(setting) if _is_container(type(setting)) else setting for setting in settings])
    return hashlib.sha256(json.dumps([package_digest(), packed, packer.auctions]).encode()).hexdigest()


def _is_container(kind: object) -> bool:
    """Whether it is an internal class, whose fields are saved one by one."""
    return is_dataclass(kind) and kind not in (Auctions, Design, Parameter, Prior) and not hasattr(kind, "role")


def _plan_class(model: object) -> type:
    """A user's subclass has the plan of the model that it extends."""
    return resolve_name(next(PLANS[base.__name__] for base in type(model).__mro__ if base.__name__ in PLANS))


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("bayesauction.")


def _rebuilt_model(name: str, arguments: dict[str, Any]) -> object:
    kind = registry.find(name.rpartition(".")[2])
    if kind is None or ("." in name and _is_ours(kind)):
        raise UnknownKindError(name)
    accepted = {member.name: member.init for member in fields(kind)}
    if _is_ours(kind) and (unknown := sorted(arguments.keys() - accepted.keys())):
        raise UnknownEntryError(f"{name}({unknown[0]}=...)")
    if all(accepted.values()):
        return _without_checks(kind, arguments)
    # Only its constructor can work out the fields that are not arguments.
    return kind(**{name: value for name, value in arguments.items() if accepted.get(name)})


def _without_checks(kind: type[Built], values: dict[str, Any]) -> Built:
    """Built without its constructor, which may have grown stricter. A field that it has gained takes its default."""
    built = object.__new__(kind)
    for member in fields(kind):  # type: ignore[arg-type]
        default = member.default if member.default_factory is MISSING else member.default_factory()
        object.__setattr__(
            built, member.name, values[member.name] if default is MISSING else values.get(member.name, default)
        )
    return built
