"""The Python that makes a fit again."""

from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any

import numpy as np

from bayesauction.reduced_form.spec import InformationStructure
from bayesauction.results.average import Average
from bayesauction.results.intervals import DEFAULT_MASS
from bayesauction.results.results import Results
from bayesauction.specs.priors import Prior


def python_recipe(results: Results) -> str:
    """It takes the data as `auctions`, since a fit does not know how they were read."""
    interval = [] if results.interval == DEFAULT_MASS else [f"interval={results.interval}"]
    options = ", ".join(["auctions", *_arguments(results.sampling), *interval])
    parts = "".join(f"\n    {part}," for part in _arguments(results.spec))
    model = f"ba.{type(results.spec).__name__}({parts}\n)" if parts else _source(results.spec)
    return f"import bayesauction as ba\n\nmodel = {model}\nfit = model.fit({options})"


def analysis_recipe(average: Average) -> str:
    spec, options = average.leader.spec, _arguments(average.sampling)
    given = {"format": spec.format if spec.second_price else None, "scale": spec.values.scale}
    given["covariates"] = spec.values.formula
    arguments = ["auctions", *(f"{name}={value!r}" for name, value in given.items() if value is not None), *options]
    return f"import bayesauction as ba\n\nanalysis = ba.analyse({', '.join(arguments)})"


def _source(part: Any) -> str:
    if isinstance(part, Prior):  # its repr rounds
        arguments = (f"{name}={value!r}" for name, value in part.arguments.items())
        return f"ba.Prior({', '.join([repr(part.distribution), *arguments])})"
    if is_dataclass(part) and not isinstance(part, InformationStructure):
        return f"ba.{type(part).__name__}({', '.join(_arguments(part))})"
    if isinstance(part, Mapping):
        return "{" + ", ".join(f"{name!r}: {_source(value)}" for name, value in part.items()) + "}"
    return repr(part.item() if isinstance(part, np.generic) else part)


def _arguments(part: Any) -> list[str]:
    chosen = (field.name for field in fields(part) if field.init and getattr(part, field.name) != _default(field))
    return [f"{name}={_source(getattr(part, name))}" for name in chosen]


def _default(field: Field) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()
