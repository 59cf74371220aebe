"""The kinds of model, family and information structure by name, for the API, the command line and saved fits.

Each is imported on first use, so that listing the names waits for nothing.
"""

from importlib import import_module
from typing import TypeVar

from bayesauction.errors import InputError

Kind = TypeVar("Kind", bound=type)

# By role, and by the name of the class: its module, or the class itself.
_KINDS: dict[str, dict[str, str | type]] = {
    "model": {
        **dict.fromkeys(("FirstPrice", "English", "Vickrey", "ReducedForm"), "api.models"),
        "PriceRegression": "api.price_regression",
    },
    "family": dict.fromkeys(
        ("Spline", "LogNormal", "Weibull", "Gamma", "Exponential", "Uniform", "Mixture"), "specs.values"
    ),
    "information structure": {
        "Known": "specs.bidders.known",
        "Latent": "specs.bidders.latent",
        "Uncertain": "specs.bidders.uncertain",
        "Entry": "specs.bidders.entry",
    },
}


def register(kind: Kind) -> Kind:
    """Let `load` open fits that use your own subclass of a model, a family or a kind of bidder. It may decorate one."""
    if not isinstance(kind, type) or getattr(kind, "role", None) not in _KINDS:
        raise InputError(f"register: {kind!r} is not a subclass of a model, a family or a kind of bidder.\nGive one.")
    if any(isinstance(kinds.get(kind.__name__), str) for kinds in _KINDS.values()):
        raise InputError(f"register: bayesauction has its own {kind.__name__}.\nGive your class another name.")
    _KINDS[kind.role][kind.__name__] = kind  # type: ignore[attr-defined]
    return kind


def names() -> list[str]:
    return [name for kinds in _KINDS.values() for name in kinds]


def find(name: str) -> type | None:
    home = next((kinds[name] for kinds in _KINDS.values() if name in kinds), None)
    return getattr(import_module(f"bayesauction.{home}"), name) if isinstance(home, str) else home


def choices(role: str) -> dict[str, str]:
    """The names of that role's classes, by the word that chooses each on the command line."""
    return {name.lower(): name for name in _KINDS[role]}
