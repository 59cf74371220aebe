"""Move a normal approximation from the posterior's peak to its bulk. The curvature at one point can mislead."""

import numpy as np
from scipy import special

from bayesauction.inference.mode import Density, Ellipse
from bayesauction.theory.backend import FloatArray

_REFITS, _PROPOSALS_A_REFIT = 3, 200


def fitted_to_bulk(density: Density, ellipse: Ellipse, rng: np.random.Generator) -> Ellipse:
    count = max(_PROPOSALS_A_REFIT, 6 * len(ellipse.centre))
    for _ in range(_REFITS):
        ellipse = _refitted(ellipse, *propose(density, ellipse, count, rng))
    return ellipse


def propose(
    density: Density, ellipse: Ellipse, count: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Standard normal points, with the gradient and the log weight at each."""
    points, standardised = rng.normal(size=(count, len(ellipse.centre))), ellipse.standardised(density)
    with np.errstate(all="ignore"):
        log_densities, gradients = map(np.array, zip(*map(standardised, points), strict=True))
    possible = np.isfinite(log_densities) & np.isfinite(gradients).all(axis=1)
    log_weights = np.where(possible, log_densities + (points**2).sum(axis=1) / 2, -1e300)
    return points, np.where(possible[:, None], gradients, 0.0), np.maximum(log_weights - log_weights.max(), -700.0)


def _refitted(ellipse: Ellipse, points: FloatArray, gradients: FloatArray, log_weights: FloatArray) -> Ellipse:
    """The normal nearest in Fisher divergence. It uses gradients, so it is exact from few points of a normal."""
    weights = tempered(log_weights, 1 / 3)
    spread, steepness = (np.atleast_2d(np.cov(own.T, aweights=weights)) for own in (points, gradients))
    root = _power(spread, 0.5)
    covariance = root @ _power(root @ steepness @ root, -0.5) @ root
    centre = weights @ points + covariance @ (weights @ gradients)
    return Ellipse(ellipse.place(centre), ellipse.axes @ _power(covariance, 0.5))


def _power(matrix: FloatArray, exponent: float) -> FloatArray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-6) ** exponent @ vectors.T


def tempered(log_weights: FloatArray, least_share: float) -> FloatArray:
    """The weights, flattened no more than it takes for that share of the points to count."""
    flattened = (special.softmax(power * log_weights) for power in np.linspace(1, 0, 51))
    return next(weights for weights in flattened if effective(weights) >= least_share * len(weights))


def effective(weights: FloatArray) -> float:
    return float(1 / (weights @ weights))
