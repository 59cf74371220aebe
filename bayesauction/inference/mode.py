"""Find the posterior's peak and its curvature there: where chains start, and the axes they move along."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import optimize

from bayesauction.theory.backend import FloatArray

Density: TypeAlias = Callable[[FloatArray], tuple[float, FloatArray]]
"""A log density and its gradient."""

_ROUNDS = 3
_WIDEST = 1.5


@dataclass(frozen=True)
class Ellipse:
    """A normal approximation: `centre + axes @ z` for standard normal z."""

    centre: FloatArray
    axes: FloatArray

    def place(self, standard: FloatArray) -> FloatArray:
        return self.centre + self.axes @ standard

    def standardised(self, density: Density) -> Density:
        """The density of z."""

        def of_standard(standard: FloatArray) -> tuple[float, FloatArray]:
            log_density, gradient = density(self.place(standard))
            return log_density, gradient @ self.axes

        return of_standard


def find_mode(density: Density, start: FloatArray) -> Ellipse:
    ellipse = Ellipse(start, np.diag(_rough_widths(density, start)))
    for _ in range(_ROUNDS):
        centre = _climb(density, ellipse)
        ellipse = Ellipse(centre, _curvature_axes(density, centre, ellipse.axes))
    return ellipse


def _rough_widths(density: Density, point: FloatArray) -> FloatArray:
    """How far each coordinate can move before the log density bends by about one. They span many powers of ten."""
    gradient, widths = density(point)[1], np.full(len(point), 1e-6)
    for _ in range(3):
        for axis, step in enumerate(np.diag(widths)):
            bend = abs(density(point + step)[1][axis] - gradient[axis]) / widths[axis]
            widths[axis] = min(bend**-0.5, 0.5) if bend > 0 else 0.5
    return widths


def _climb(density: Density, ellipse: Ellipse) -> FloatArray:
    def loss(standard: FloatArray) -> tuple[float, FloatArray]:
        log_density, gradient = density(ellipse.place(standard))
        if not (np.isfinite(log_density) and np.isfinite(gradient).all()):
            return 1e30, np.zeros(len(standard))
        return -log_density, -gradient @ ellipse.axes

    options = {"maxiter": 150, "maxcor": 30, "gtol": 0.02, "ftol": 0}
    found = optimize.minimize(loss, np.zeros(len(ellipse.centre)), jac=True, method="L-BFGS-B", options=options)
    return ellipse.place(found.x)


def _curvature_axes(density: Density, point: FloatArray, axes: FloatArray) -> FloatArray:
    """Differences of the gradient over a fair share of the posterior's width see its shape, not its ripples."""
    bends = np.array([density(point - 0.25 * axis)[1] - density(point + 0.25 * axis)[1] for axis in axes.T]) @ axes * 2
    if not np.isfinite(bends).all():
        return axes / 2
    curvatures, directions = np.linalg.eigh((bends + bends.T) / 2)
    axes = axes @ directions / np.sqrt(np.maximum(np.abs(curvatures), 1e-2))
    # A flat direction must not send chains to absurd values.
    directions, widths, _ = np.linalg.svd(axes)
    return directions * np.minimum(widths, _WIDEST)
