"""Move a normal approximation from the posterior's peak to its bulk. The curvature at one point can mislead."""

import numpy as np
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.mode import Ellipse
from bayesauction.sampling.target import Density
from bayesauction.sampling.threads import evaluate_all

# The squares of steeper gradients would overflow in single precision.
_STEEPEST = 1e15


def evaluated(density: Density, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The gradient and the log density at each point, both finite even where it is impossible."""
    log_densities, gradients = evaluate_all(density, points)
    possible = np.isfinite(log_densities) & (np.abs(gradients) < _STEEPEST).all(axis=1)
    return np.where(possible[:, None], gradients, 0.0), np.where(possible, log_densities, -1e300)


def refitted(
    ellipse: Ellipse, points: FloatArray, gradients: FloatArray, weights: FloatArray, trust: float = 0.0
) -> Ellipse:
    """The normal nearest in Fisher divergence: the one whose covariance C solves C Cov(gradients) C = Cov(points).

    As it uses gradients, it is exact from few points of a normal. Points and gradients are in the ellipse's standard
    coordinates, and `trust` is the share of the weight that stays with the ellipse itself.
    """
    spread, steepness = (
        (1 - trust) * np.atleast_2d(np.cov(own.T, aweights=weights)) + trust * np.eye(own.shape[1])
        for own in (points, gradients)
    )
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
