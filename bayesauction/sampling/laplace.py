"""Normal approximations to a posterior: Laplace's at its mode, and better ones from points in its bulk."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.target import Density, LimitReached
from bayesauction.sampling.threads import evaluate_all

_ROUNDS = 6
_WIDEST, _WIDTH_UNMEASURED = 1.5, 0.1
# The squares of steeper gradients would overflow in single precision.
_STEEPEST = 1e15


@dataclass(frozen=True)
class NormalApproximation:
    """A normal approximation: `centre + axes @ z` for standard normal z."""

    centre: FloatArray
    axes: FloatArray

    def place(self, standard: FloatArray) -> FloatArray:
        return self.centre + self.axes @ standard

    def standard(self, points: FloatArray) -> FloatArray:
        """The z of each row."""
        return np.asarray(np.linalg.solve(self.axes, (points - self.centre).T).T, float)

    def log_density(self, points: FloatArray) -> FloatArray:
        """At each row, but for a constant that all distributions of this size share."""
        return -(self.standard(points) ** 2).sum(axis=1) / 2 - np.linalg.slogdet(self.axes)[1]

    def standardised(self, density: Density) -> Density:
        """The density of z."""

        def of_standard(standard: FloatArray) -> tuple[float, FloatArray]:
            log_density, gradient = density(self.place(standard))
            return log_density, gradient @ self.axes

        return of_standard


def find_mode(density: Density, start: FloatArray, axes: FloatArray | None = None) -> NormalApproximation:
    """Climb and measure the curvature in turn, until a climb gains little. `axes` are a guess at the result's.

    If the gradients run out, the result is as far as the search had come.
    """
    normal = NormalApproximation(start, _WIDTH_UNMEASURED * np.eye(len(start)) if axes is None else axes)
    with suppress(LimitReached):
        if axes is None:
            normal = NormalApproximation(start, np.diag(_rough_widths(density, start)))
        for turn in range(_ROUNDS):
            centre, settled = _climb(density, normal)
            moved = np.abs(np.linalg.solve(normal.axes, centre - normal.centre)).max()
            normal = NormalApproximation(centre, normal.axes)
            if turn > 0 and settled and moved < 0.5:
                break
            normal = NormalApproximation(centre, _curvature_axes(density, centre, normal.axes))
            if (turn > 0 or axes is not None) and settled:
                break
    return normal


def _rough_widths(density: Density, point: FloatArray) -> FloatArray:
    """How far each coordinate can move before the log density bends by about one. They span many powers of ten."""
    gradient, widths = density(point)[1], np.full(len(point), 1e-6)
    for _ in range(2):
        for axis, step in enumerate(np.diag(widths)):
            bend = abs(density(point + step)[1][axis] - gradient[axis]) / widths[axis]
            widths[axis] = min(bend**-0.5, 0.5) if bend > 0 else 0.5
    return widths


def _climb(density: Density, normal: NormalApproximation) -> tuple[FloatArray, bool]:
    """The highest point found, and whether the slope there is slight."""

    def loss(standard: FloatArray) -> tuple[float, FloatArray]:
        log_density, gradient = density(normal.place(standard))
        if not (np.isfinite(log_density) and np.isfinite(gradient).all()):
            return 1e30, np.zeros(len(standard))
        return -log_density, -gradient @ normal.axes

    options = {"maxiter": 60, "maxfun": 120, "maxcor": 30, "gtol": 0.05, "ftol": 0}
    found = optimize.minimize(loss, np.zeros(len(normal.centre)), jac=True, method="L-BFGS-B", options=options)
    return normal.place(found.x), bool(np.abs(found.jac).max() < 0.3)


def _curvature_axes(density: Density, point: FloatArray, axes: FloatArray) -> FloatArray:
    """Differences of the gradient over a fair share of the posterior's width see its shape, not its ripples."""
    gradients = evaluate_all(density, point + 0.25 * np.concatenate([-axes.T, axes.T]))[1]
    bends = (gradients[: len(point)] - gradients[len(point) :]) @ axes * 2
    if not np.isfinite(bends).all():
        return axes / 2
    curvatures, directions = np.linalg.eigh((bends + bends.T) / 2)
    axes = axes @ directions / np.sqrt(np.maximum(np.abs(curvatures), 1e-2))
    # A flat direction must not send chains to absurd values.
    directions, widths, _ = np.linalg.svd(axes)
    return directions * np.minimum(widths, _WIDEST)


def evaluated(density: Density, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The gradient and the log density at each point, both finite even where it is impossible."""
    log_densities, gradients = evaluate_all(density, points)
    possible = np.isfinite(log_densities) & (np.abs(gradients) < _STEEPEST).all(axis=1)
    return np.where(possible[:, None], gradients, 0.0), np.where(possible, log_densities, -1e300)


def refitted(
    normal: NormalApproximation, points: FloatArray, gradients: FloatArray, weights: FloatArray, trust: float = 0.0
) -> NormalApproximation:
    """The normal nearest in Fisher divergence: the one whose covariance C solves C Cov(gradients) C = Cov(points).

    As it uses gradients, it is exact from few points of a normal. Points and gradients are in the normal's standard
    coordinates, and `trust` is the share of the weight that stays with the normal itself.
    """
    spread, steepness = (
        (1 - trust) * np.atleast_2d(np.cov(rows.T, aweights=weights)) + trust * np.eye(rows.shape[1])
        for rows in (points, gradients)
    )
    root = _power(spread, 0.5)
    covariance = root @ _power(root @ steepness @ root, -0.5) @ root
    centre = weights @ points + covariance @ (weights @ gradients)
    return NormalApproximation(normal.place(centre), normal.axes @ _power(covariance, 0.5))


def _power(matrix: FloatArray, exponent: float) -> FloatArray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-6) ** exponent @ vectors.T


def tempered(log_weights: FloatArray, least_share: float) -> FloatArray:
    """The weights, flattened no more than it takes for that share of the points to count."""
    flattened = (special.softmax(power * log_weights) for power in np.linspace(1, 0, 51))
    return next(weights for weights in flattened if effective(weights) >= least_share * len(weights))


def effective(weights: FloatArray) -> float:
    return float(1 / (weights @ weights))
