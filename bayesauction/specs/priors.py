"""Priors and the parameters that carry them, described without PyMC."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array

Draw: TypeAlias = Mapping[str, Array]
"""A value for each parameter: numbers, or the variables of a PyMC model."""
Support: TypeAlias = Literal["any number", "positive", "between 0 and 1", "shares that sum to 1"]

# Saved fits name their priors, so only these may be built.
_SUPPORTS: dict[str, Support] = {
    **dict.fromkeys(("Normal", "StudentT", "Laplace", "Logistic", "Cauchy"), "any number"),
    **dict.fromkeys(
        ("HalfNormal", "HalfStudentT", "HalfCauchy", "LogNormal", "Gamma", "InverseGamma", "Exponential", "Weibull"),
        "positive",
    ),
    **dict.fromkeys(("Beta", "LogitNormal", "Kumaraswamy"), "between 0 and 1"),
    "Dirichlet": "shares that sum to 1",
}
BOUNDED = ("Uniform", "TruncatedNormal")
_BY_SHAPES_OR_MOMENTS = ("Gamma", "InverseGamma", "Beta")
_RANGES = {"any number": (-np.inf, np.inf), "positive": (0, np.inf), "between 0 and 1": (0, 1)}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, with its arguments: `Prior("HalfNormal", sigma=0.1)`."""

    distribution: str
    arguments: Mapping[str, float | list[float]] = field(hash=False)

    def __init__(self, distribution: str, **arguments: ArrayLike) -> None:
        if distribution not in (known := (*_SUPPORTS, *BOUNDED)):
            raise InputError(f"There is no prior {distribution!r}. Choose from {', '.join(known)}.")
        try:
            numbers = {name: np.asarray(value, dtype=float).tolist() for name, value in arguments.items()}
        except (TypeError, ValueError):
            raise InputError(f"The arguments of the prior {distribution} must be numbers: {arguments}.") from None
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "arguments", numbers)

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{name}={_short(value)}' for name, value in self.arguments.items())})"

    @property
    def bounds(self) -> tuple[float, float]:
        if self.distribution in BOUNDED:
            low, high = (0.0, 1.0) if self.distribution == "Uniform" else (-np.inf, np.inf)
            return float(np.min(self.arguments.get("lower", low))), float(np.max(self.arguments.get("upper", high)))
        return _RANGES.get(_SUPPORTS[self.distribution], (0, 1))


def _short(value: float | list[float]) -> str:
    if not isinstance(value, list):
        return f"{value:.3g}"
    if len(set(value)) == 1:
        return _short(value[0])
    return f"[{', '.join(map(_short, value[:6]))}{', ...' * (len(value) > 6)}]"


@dataclass(frozen=True, eq=False)
class Parameter:
    """`typical` is where a search starts and what a simulation uses unless told. `labels` name a vector's entries."""

    meaning: str
    prior: Prior
    typical: Array
    labels: tuple[str, ...] | None = None


def with_priors(parameters: dict[str, Parameter], priors: Mapping[str, Prior]) -> dict[str, Parameter]:
    """The parameters, with the user's priors in place of the defaults."""
    result = dict(parameters)
    for name, prior in priors.items():
        check_name(name, parameters, "priors")
        if flaw := _flaw(prior):
            raise InputError(f"priors: {prior!r}, for {name}, is no distribution.\n{flaw}")
        default = parameters[name].prior
        (low, high), (least, most) = prior.bounds, default.bounds
        if low < least or high > most or (prior.distribution == "Dirichlet") != (default.distribution == "Dirichlet"):
            raise InputError(
                f"priors: {name} must be {_SUPPORTS[default.distribution]}, which {prior!r} does not ensure.\n"
                f"Choose a prior like the default, {default!r}."
            )
        typical = parameters[name].typical
        inside = np.all((low < np.asarray(typical)) & (np.asarray(typical) < high))
        result[name] = replace(parameters[name], prior=prior, typical=typical if inside else None)
    return result


def _flaw(prior: Prior) -> str:
    """PyMC checks arguments only as it evaluates a density, and the compiled density leaves those checks out."""
    given = {name: np.asarray(value) for name, value in prior.arguments.items()}
    signed = {"lower", "upper", *(["alpha"] if prior.distribution == "Cauchy" else [])}
    signed |= set() if prior.distribution in _BY_SHAPES_OR_MOMENTS else {"mu"}
    for name, value in given.items():
        may_be_infinite = prior.distribution == "TruncatedNormal" and name in ("lower", "upper")
        if np.isnan(value).any() or (np.isinf(value).any() and not may_be_infinite):
            return f"Its {name} must be a finite number."
        if name not in signed and (value <= 0).any():
            return f"Its {name} must be above zero."
    with suppress(ValueError):  # lengths that differ are refused when the model is built
        if prior.distribution in BOUNDED and np.any(
            given.get("lower", prior.bounds[0]) >= given.get("upper", prior.bounds[1])
        ):
            return "Its lower bound must be below its upper bound."
        if prior.distribution == "Beta" and "mu" in given:
            if np.any(given.get("sigma", 0) ** 2 >= given["mu"] * (1 - given["mu"])):
                return "Its mu must be below 1, and its sigma below the square root of mu (1 - mu)."
            if {"sigma", "nu"} <= given.keys():
                return "Give sigma or nu, and not both."
    if (
        prior.distribution in _BY_SHAPES_OR_MOMENTS
        and given.keys() & {"alpha", "beta"}
        and given.keys() - {"alpha", "beta"}
    ):
        return "Give alpha and beta, or mu and sigma, and not both."
    return ""


def check_name(name: str, parameters: Mapping[str, Parameter], place: str) -> None:
    if name not in parameters:
        guess = "".join(f" Did you mean {match!r}?" for match in get_close_matches(name, parameters, 1))
        raise InputError(f"{place}: this model has no parameter {name!r}.{guess}\nIt has: {', '.join(parameters)}.")


def lognormal(median: float, sigma: float) -> Prior:
    return Prior("LogNormal", mu=np.log(median), sigma=sigma)


def dimension_of(name: str) -> str:
    return f"{name}_label"
