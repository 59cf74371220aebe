"""Families of values. Parameters may be numbers or PyTensor variables, and may differ by auction."""

import math
from functools import cache

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, static_shape
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.kernel import Kernel, reals, variable
from bayesauction.numerics.shapes import broadcast, by_group
from bayesauction.theory.values.curve import PROBITS, ValueCurve

_UPPER_KNOTS = np.array([0.2, 0.4, 0.6, 0.8, 1.05, 1.35, 1.7, 2.2, 3.0])
KNOTS: FloatArray = np.concatenate([-_UPPER_KNOTS[::-1], [0.0], _UPPER_KNOTS])
"""The probit ranks at which `spline` takes its log slopes."""

_TAIL_KNOTS = 2
_STEEPEST_TAIL = 1.5
_GAMMA_LOG_SHAPES = (math.log(0.1), math.log(1e6))
_GAMMA_TERMS = 48


def _columns(family: str, **given: Array) -> tuple[list[Array], IntArray | None]:
    """Each parameter as one number, or as a column with a row for each group of auctions."""
    parameters, groups = by_group(family, **given)
    return [parameter[:, None] if parameter.ndim else parameter for parameter in parameters], groups


def lognormal(sigma: Array, median: Array = 1.0) -> ValueCurve:
    """Values whose log is normal with standard deviation `sigma`."""
    (sigma, median), groups = _columns("lognormal", sigma=sigma, median=median)
    return ValueCurve(backend(median).log(median) + sigma * PROBITS, groups=groups)


def weibull(shape: Array, scale: Array = 1.0) -> ValueCurve:
    """Values with F(v) = 1 - exp(-(v / scale) ^ shape)."""
    (shape, scale), groups = _columns("weibull", shape=shape, scale=scale)
    return ValueCurve(backend(scale).log(scale) + (1 / shape) * np.log(-special.log_ndtr(-PROBITS)), groups=groups)


def exponential(mean: Array = 1.0) -> ValueCurve:
    """Values with F(v) = 1 - exp(-v / mean)."""
    (mean,), groups = _columns("exponential", mean=mean)
    return ValueCurve(backend(mean).log(mean) + weibull(1.0).log_quantiles, groups=groups)


def uniform(low: Array, high: Array) -> ValueCurve:
    """Values spread evenly from `low`, which may be zero, to `high`."""
    (low, high), groups = _columns("uniform", low=low, high=high)
    return ValueCurve(backend(low, high).log(low + (high - low) * special.ndtr(PROBITS)), groups=groups)


def gamma(shape: Array, scale: Array = 1.0) -> ValueCurve:
    """Gamma values with mean `shape * scale`, for shapes from 0.1 to a million."""
    # The quantile has no derivative in closed form, so it is held as a Chebyshev series in the log shape.
    (shape, scale), groups = _columns("gamma", shape=shape, scale=scale)
    xp = backend(shape, scale)
    low, high = _GAMMA_LOG_SHAPES
    angle = xp.arccos(xp.clip((2 * xp.log(shape) - low - high) / (high - low), -1 + 1e-12, 1 - 1e-12))
    standard = xp.dot(xp.cos(angle * np.arange(_GAMMA_TERMS, dtype=float)), _gamma_series())
    return ValueCurve(xp.log(shape * scale) + standard * _gamma_log_spread(shape), groups=groups)


def _gamma_log_spread(shape: Array) -> Array:
    return shape**-0.5 + 1 / shape


@cache
def _gamma_series() -> FloatArray:
    nodes = np.polynomial.chebyshev.chebpts1(_GAMMA_TERMS)
    shape = np.exp(np.interp(nodes, [-1, 1], _GAMMA_LOG_SHAPES))[:, None]
    tail = special.ndtr(-np.abs(PROBITS))
    quantile = np.where(PROBITS < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
    standard = np.log(quantile / shape) / _gamma_log_spread(shape)
    return np.polynomial.chebyshev.chebfit(nodes, standard, _GAMMA_TERMS - 1)


def spline(log_slopes: Array, median: Array = 1.0) -> ValueCurve:
    """Log value as a curve in probit rank whose log slope runs straight between its values at `KNOTS`.

    Equal slopes give a lognormal. At the last two knots (the top 1.4% of values) the slope is eased below 1.5: bids say
    little about that tail, and a steeper one would decide every expected value.
    """
    xp = backend(log_slopes, median)
    (log_slopes, median), groups = by_group("spline", 1, log_slopes=log_slopes, median=xp.asarray(median)[..., None])
    log_slopes = broadcast(log_slopes, "spline: log_slopes", (*static_shape(log_slopes)[:-1], len(KNOTS)))
    in_tail = np.arange(len(KNOTS)) >= len(KNOTS) - _TAIL_KNOTS
    eased = log_slopes - xp.softplus(4 * (log_slopes - math.log(_STEEPEST_TAIL))) * (0.25 * in_tail)
    rises = xp.exp(xp.dot(eased, _knot_weights())) * (PROBITS[1] - PROBITS[0])
    curve = ValueCurve(xp.cumsum(rises, axis=rises.ndim - 1)).centred()
    return ValueCurve(curve.log_quantiles + xp.log(median), groups=groups)


@cache
def _knot_weights() -> FloatArray:
    """[knot, rank], for the step up to each rank."""
    middles = PROBITS - (PROBITS[1] - PROBITS[0]) / 2
    return np.array([np.interp(middles, KNOTS, unit) for unit in np.eye(len(KNOTS))])


def mixture(weights: Array, log_medians: Array, sigmas: Array) -> ValueCurve:
    """A mixture of lognormals, with one entry a component in each argument, or a row of them for each auction."""
    parts, groups = by_group("mixture", 1, weights=weights, log_medians=log_medians, sigmas=sigmas)
    if groups is not None:
        by_row = ([part[row] if part.ndim > 1 else part for part in parts] for row in range(groups.max() + 1))
        return ValueCurve(
            backend(*parts).stack([mixture(*row_parts).log_quantiles for row_parts in by_row]), groups=groups
        )
    given = dict(zip(("weights", "log_medians", "sigmas"), parts, strict=True))
    if components := max((length or 0 for part in given.values() for length in static_shape(part)), default=1):
        given = {name: broadcast(part, f"mixture: {name}", (components,)) for name, part in given.items()}
    return ValueCurve(MIXTURE_QUANTILES(*given.values(), PROBITS)[0])


@inlined
def _tail(score: float, side: float) -> float:
    """The normal CDF less one where `side` is positive, which keeps its digits far out on that side."""
    return -side * 0.5 * math.erfc(side * score / math.sqrt(2.0))


@inlined
def _bell(score: float) -> float:
    return math.exp(-0.5 * score * score) / math.sqrt(2 * math.pi)


def _mixture_quantiles(weights: FloatArray, centres: FloatArray, sigmas: FloatArray, probits: FloatArray) -> tuple:
    quantiles, densities = np.empty(probits.size), np.empty(probits.size)
    point = -np.inf
    for k in range(probits.size):
        side = 1.0 if probits[k] > 0 else -1.0
        low, high = np.inf, -np.inf
        for c in range(weights.size):
            low, high = min(low, centres[c] + sigmas[c] * probits[k]), max(high, centres[c] + sigmas[c] * probits[k])
        point, target = min(max(point, low), high), _tail(probits[k], side)
        for _ in range(100):
            excess, density = -target, 1e-300
            for c in range(weights.size):
                score = (point - centres[c]) / sigmas[c]
                excess += weights[c] * _tail(score, side)
                density += weights[c] * _bell(score) / sigmas[c]
            low, high = (low, point) if excess > 0 else (point, high)
            step = excess / density
            point = point - step if low <= point - step <= high else 0.5 * (low + high)
            if abs(step) < 1e-9:
                break
        quantiles[k], densities[k] = point, density
    return quantiles, densities


def _mixture_gradient(
    weights: FloatArray,
    centres: FloatArray,
    sigmas: FloatArray,
    probits: FloatArray,
    quantiles: FloatArray,
    densities: FloatArray,
    d_quantiles: FloatArray,
) -> tuple:
    d_weights, d_centres, d_sigmas = np.zeros(weights.size), np.zeros(weights.size), np.zeros(weights.size)
    for k in range(probits.size):
        for c in range(weights.size):
            score = (quantiles[k] - centres[c]) / sigmas[c]
            d_weights[c] -= d_quantiles[k] * _tail(score, 1.0 if probits[k] > 0 else -1.0) / densities[k]
            share = d_quantiles[k] * weights[c] * _bell(score) / sigmas[c] / densities[k]
            d_centres[c] += share
            d_sigmas[c] += share * score
    return d_weights, d_centres, d_sigmas


MIXTURE_QUANTILES = Kernel(
    "MIXTURE_QUANTILES",
    _mixture_quantiles,
    _mixture_gradient,
    takes={
        "weights": variable("component"),
        "log_medians": variable("component"),
        "sigmas": variable("component"),
        "probits": reals("rank"),
    },
    gives={"quantiles": variable("rank"), "densities": reals("rank")},
    least={"component": 1},
)
