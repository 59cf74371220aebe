"""The expected price of a standardised auction with n bidders: Rezende's a(n).

If values are `mean + sd * standardised value`, the expected price is `mean + sd * a(n)`. With independent private
values a(n) is the expected second-best standardised value under every standard rule. With common values it also
depends on the rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray

Rule = Literal["first-price", "english", "vickrey"]
RULES: tuple[Rule, ...] = ("first-price", "english", "vickrey")


class Distribution(Protocol):
    """A frozen continuous SciPy distribution, such as `scipy.stats.gamma(3)`."""

    dist: stats.rv_continuous

    def ppf(self, rank: ArrayLike) -> FloatArray: ...
    def isf(self, rank: ArrayLike) -> FloatArray: ...
    def mean(self) -> float: ...
    def std(self) -> float: ...


# A family with a shape parameter takes the shape that Rezende tabulates; pass a SciPy distribution for another.
FAMILIES: dict[str, Distribution] = {
    "uniform": stats.uniform(),
    "normal": stats.norm(),
    "lognormal": stats.lognorm(1.0),
    "chi-square": stats.chi2(1),
    "exponential": stats.expon(),
    "logistic": stats.logistic(),
    "gumbel": stats.gumbel_r(),
}


@dataclass(frozen=True)
class ShapeParameter:
    """A family's shape parameter. Beyond its `limits` the family is nearly normal, or too skewed to integrate."""

    name: str
    family: Callable[[float], Distribution]
    limits: tuple[float, float]


SHAPE_PARAMETERS = {
    "lognormal": ShapeParameter("sigma", stats.lognorm, (0.02, 2.5)),
    "chi-square": ShapeParameter("degrees_of_freedom", stats.chi2, (0.2, 2000.0)),
}

# Integrands are smooth and vanish at both ends in probit rank, where equal weights converge fastest.
_PROBITS = np.linspace(-9.0, 9.0, 1801)
_SIGNALS = np.linspace(-8.0, 9.0, 851)
_SIGNAL_ERRORS = np.linspace(-9.0, 11.0, 201)


def standardised_quantile(family: object, rank: ArrayLike) -> FloatArray:
    """Quantiles of `family`, a name in `FAMILIES` or a frozen SciPy distribution, at mean 0 and variance 1."""
    distribution, mean, sd = _standardise(family)
    return np.asarray((distribution.ppf(rank) - mean) / sd, dtype=float)


def private_value_price(
    bidders: ArrayLike, family: object = "normal", *, procurement: bool = False, place: int = 2
) -> FloatArray:
    """The expected second-highest of `bidders` standardised values, or second-lowest cost in procurement.

    Args:
        bidders: Numbers of bidders, each 2 or more. The result has the same shape.
        family: A name in `FAMILIES`, or a frozen continuous SciPy distribution with a finite variance.
        procurement: Whether the lowest bid wins.
        place: Gives that order statistic instead, counting from 1 for the best.
    """
    distinct, position = _distinct_counts(bidders)
    distribution, mean, sd = _standardise(family)
    tail = special.ndtr(-np.abs(_PROBITS))
    with np.errstate(all="ignore"):
        values = np.where(_PROBITS < 0, distribution.ppf(tail), distribution.isf(tail))
    # Some distributions cannot resolve the last 1e-16 of a tail, which carries no weight.
    resolved = np.isfinite(values)
    signed_log = -_PROBITS[resolved] if procurement else _PROBITS[resolved]
    log_density = (distinct[:, None] - place) * special.log_ndtr(signed_log) - signed_log**2 / 2
    log_density += (place - 1) * special.log_ndtr(-signed_log)
    return (special.softmax(log_density, axis=1) @ ((values[resolved] - mean) / sd))[position]


def common_value_price(bidders: ArrayLike, signal_noise: float, rule: Rule, *, procurement: bool = False) -> FloatArray:
    """The expected price when all bidders share one standard normal value and each sees it with normal error.

    Args:
        bidders: Numbers of bidders, each 2 or more. The result has the same shape.
        signal_noise: The standard deviation of a signal's error, as a multiple of that of the value.
        rule: "first-price", "english" or "vickrey", each in Milgrom and Weber's symmetric equilibrium.
        procurement: Whether the lowest bid wins. The normal distribution is symmetric, so only the sign changes.
    """
    distinct, position = _distinct_counts(bidders)
    if not (np.isfinite(signal_noise) and signal_noise > 0):
        raise InputError(f"The signal noise is {signal_noise}. It is a standard deviation: give a positive number.")
    if rule not in RULES:
        raise InputError(f"There is no auction rule {rule!r}. Choose one of: {', '.join(RULES)}.")
    if rule == "english":
        # The last loser knows every signal but the winner's, which she takes to equal her own.
        lead = private_value_price(distinct, place=1) - private_value_price(distinct)
        prices = -signal_noise * lead / (distinct + signal_noise**2)
    else:
        prices = np.array([_sealed_price(int(count), signal_noise, rule) for count in distinct])
    return (-prices if procurement else prices)[position]


def recurrence(second_best: FloatArray) -> list[FloatArray]:
    """Rezende's Lemma 1. `second_best[i]` is for i + 2 bidders; entry i of the result has their places 2 to i + 2.

    The recurrence is linear, so entries may be numbers, rows of draws or rows of weights on regression coefficients.
    """
    by_size: list[FloatArray] = []
    for size, second in enumerate(second_best, start=2):
        places = [second]
        for place in range(2, size):
            places.append((size * by_size[-1][place - 2] - (size - place) * places[-1]) / place)
        by_size.append(np.array(places))
    return by_size


def _sealed_price(bidders: int, noise: float, rule: Rule) -> float:
    """Integrate over a bidder's signal (rows) and its standardised error given that signal (columns)."""
    spread = np.hypot(1.0, noise)
    signal = spread * _SIGNALS
    error = (noise * _SIGNALS[:, None] + _SIGNAL_ERRORS) / spread
    value = signal[:, None] - noise * error
    log_beaten = special.log_ndtr(error)
    log_base = -(_SIGNALS[:, None] ** 2 + _SIGNAL_ERRORS**2) / 2 + (bidders - 2) * log_beaten
    log_tie = log_base + stats.norm.logpdf(error)
    value_at_tie = (special.softmax(log_tie, axis=1) * value).sum(axis=1)
    if rule == "vickrey":
        second = special.logsumexp(log_base + special.log_ndtr(-error), axis=1)
        return float(special.softmax(second) @ value_at_tie)

    highest = special.logsumexp(log_base + log_beaten, axis=1)
    hazard = (bidders - 1) / noise * np.exp(special.logsumexp(log_tie, axis=1) - highest)
    # bid' = hazard * (value_at_tie - bid) is stiff when signals are precise, so each step is solved exactly.
    steps = (hazard[1:] + hazard[:-1]) / 2 * np.diff(signal)
    shading = np.zeros_like(signal)
    for node, (step, rise) in enumerate(zip(steps, np.diff(value_at_tie), strict=True)):
        shading[node + 1] = shading[node] * np.exp(-step) + rise * special.exprel(-step)
    return float(special.softmax(highest) @ (value_at_tie - shading))


def _distinct_counts(bidders: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    counts = np.asarray(bidders, dtype=float)
    wrong = ~(np.isfinite(counts) & (counts >= 2) & (counts == np.round(counts)))
    if wrong.any():
        raise InputError(
            f"An expected price was asked for {counts[wrong].flat[0]:g} bidders. "
            "It needs a whole number of two or more: leave the other auctions out."
        )
    distinct, position = np.unique(counts.astype(np.int64), return_inverse=True)
    return distinct, position.reshape(counts.shape)


def _standardise(family: object) -> tuple[Distribution, float, float]:
    distribution = FAMILIES.get(family) if isinstance(family, str) else family
    if not isinstance(getattr(distribution, "dist", None), stats.rv_continuous):
        raise InputError(
            f"{family!r} is not a family of values. Choose one of {', '.join(FAMILIES)}, "
            "or pass a frozen continuous SciPy distribution such as scipy.stats.gamma(3)."
        )
    distribution = cast(Distribution, distribution)
    mean, sd = float(distribution.mean()), float(distribution.std())
    if not np.isfinite([mean, sd]).all():
        raise InputError(
            f"The distribution {distribution.dist.name!r} has no finite variance with these parameters, "
            "so it cannot be standardised. Choose one with lighter tails."
        )
    return distribution, mean, sd
