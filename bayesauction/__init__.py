"""Infer values, rivals and better reserve prices from a table of bids."""

from importlib import import_module
from typing import TYPE_CHECKING

from bayesauction.compat.folders import redirect_unwritable_caches as _redirect_unwritable_caches
from bayesauction.errors import ConvergenceWarning, InputError
from bayesauction.specs import registry as _registry
from bayesauction.specs.registry import register
from bayesauction.version import __version__

__all__ = [
    "Analysis",
    "Auctions",
    "ConvergenceWarning",
    "DataWarning",
    "English",
    "Entry",
    "Exponential",
    "FirstPrice",
    "Fit",
    "Gamma",
    "InputError",
    "Known",
    "Latent",
    "LogNormal",
    "Mixture",
    "PriceRegression",
    "Prior",
    "ReducedForm",
    "Screen",
    "Spline",
    "Stack",
    "Uncertain",
    "Uniform",
    "Vickrey",
    "Weibull",
    "__version__",
    "analyse",
    "analyze",
    "classical",
    "compare",
    "distributions",
    "load",
    "load_example",
    "plots",
    "read_auctions",
    "register",
    "run_study",
    "screen",
    "side_by_side",
    "to_latex",
    "to_markdown",
]

_redirect_unwritable_caches()

if TYPE_CHECKING:
    from bayesauction import classical, distributions
    from bayesauction.api import plots
    from bayesauction.api.analysis import Analysis, analyse, analyze
    from bayesauction.api.compare import Stack, compare
    from bayesauction.api.fit import Fit
    from bayesauction.api.loading import load
    from bayesauction.api.models import English, FirstPrice, ReducedForm, Vickrey
    from bayesauction.api.price_regression import PriceRegression
    from bayesauction.api.screen import Screen, screen
    from bayesauction.api.side_by_side import side_by_side
    from bayesauction.data.auctions import Auctions, DataWarning
    from bayesauction.data.examples import load_example
    from bayesauction.data.rows.reading import read_auctions
    from bayesauction.jobs.study import run_study
    from bayesauction.report.export import to_latex, to_markdown
    from bayesauction.specs.bidders.entry import Entry
    from bayesauction.specs.bidders.known import Known
    from bayesauction.specs.bidders.latent import Latent
    from bayesauction.specs.bidders.uncertain import Uncertain
    from bayesauction.specs.priors import Prior
    from bayesauction.specs.values import Exponential, Gamma, LogNormal, Mixture, Spline, Uniform, Weibull
else:
    # Loaded on first use, so that reading a file or asking for help never waits for PyMC.
    _HOMES = {
        **dict.fromkeys(("Auctions", "DataWarning"), "data.auctions"),
        "read_auctions": "data.rows.reading",
        "load_example": "data.examples",
        "Prior": "specs.priors",
        "Fit": "api.fit",
        **dict.fromkeys(("analyse", "analyze", "Analysis"), "api.analysis"),
        "load": "api.loading",
        **dict.fromkeys(("compare", "Stack"), "api.compare"),
        "run_study": "jobs.study",
        **dict.fromkeys(("screen", "Screen"), "api.screen"),
        "side_by_side": "api.side_by_side",
        **dict.fromkeys(("to_latex", "to_markdown"), "report.export"),
    }
    _SUBPACKAGES = {"classical": "classical", "distributions": "distributions", "plots": "api.plots"}

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return import_module(f"{__name__}.{_SUBPACKAGES[name]}")
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        if (kind := _registry.find(name)) is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return kind

    def __dir__() -> list[str]:
        return sorted({*__all__, *_registry.names()})
