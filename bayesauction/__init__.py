"""Infer values, rivals and better reserve prices from a table of bids."""

from importlib import import_module
from typing import Any

from bayesauction.errors import ConvergenceWarning, InputError
from bayesauction.version import __version__

# Loaded on first use, so that reading a file or asking for help never waits for PyMC.
_HOMES = {
    "Auctions": "data.auctions",
    "read_auctions": "data.reading",
    "load_example": "data.examples",
    **dict.fromkeys(("FirstPrice", "English", "Vickrey"), "api.models"),
    **dict.fromkeys(("Spline", "LogNormal", "Weibull", "Gamma", "Exponential", "Uniform", "Mixture"), "specs.values"),
    "Known": "specs.bidders",
    "Latent": "specs.latent",
    "Uncertain": "specs.uncertain",
    "Entry": "specs.entry",
    "PriceRegression": "api.price_regression",
    "Prior": "specs.priors",
    "Fit": "api.fit",
    "load": "api.loading",
    **dict.fromkeys(("compare", "Stack"), "api.compare"),
    "run_study": "jobs.study",
    "side_by_side": "api.side_by_side",
    **dict.fromkeys(("to_latex", "to_markdown"), "report.export"),
}
_SUBPACKAGES = {"classical": "classical", "distributions": "distributions", "plots": "api.plots"}

__all__ = ["ConvergenceWarning", "InputError", "__version__", *_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{_SUBPACKAGES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
