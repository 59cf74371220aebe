"""Find the posterior's peak and its curvature there: where chains start, and the axes they move along."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.target import Density, LimitReached
from bayesauction.sampling.threads import evaluate_all

_ROUNDS = 6
_WIDEST, _WIDTH_UNMEASURED = 1.5, 0.1


@dataclass(frozen=True)
class Ellipse:
    """A normal approximation: `centre + axes @ z` for standard normal z."""

    centre: FloatArray
    axes: FloatArray

    def place(self, standard: FloatArray) -> FloatArray:
        return self.centre + self.axes @ standard

    def standard(self, points: FloatArray) -> FloatArray:
        """The z of each row."""
        return np.asarray(np.linalg.solve(self.axes, (points - self.centre).T).T, float)

    def log_density(self, points: FloatArray) -> FloatArray:
        """At each row, but for a constant that all laws of this size share."""
        return -(self.standard(points) ** 2).sum(axis=1) / 2 - np.linalg.slogdet(self.axes)[1]

    def standardised(self, density: Density) -> Density:
        """The density of z."""

        def of_standard(standard: FloatArray) -> tuple[float, FloatArray]:
            log_density, gradient = density(self.place(standard))
            return log_density, gradient @ self.axes

        return of_standard


def find_mode(density: Density, start: FloatArray, axes: FloatArray | None = None) -> Ellipse:
    """Climb and measure the curvature in turn, until a climb gains little. `axes` are a guess at the result's.

    If the gradients run out, the result is as far as the search had come.
    """
    ellipse = Ellipse(start, _WIDTH_UNMEASURED * np.eye(len(start)) if axes is None else axes)
    with suppress(LimitReached):
        if axes is None:
            ellipse = Ellipse(start, np.diag(_rough_widths(density, start)))
        for turn in range(_ROUNDS):
            centre, settled = _climb(density, ellipse)
            moved = np.abs(np.linalg.solve(ellipse.axes, centre - ellipse.centre)).max()
            ellipse = Ellipse(centre, ellipse.axes)
            if turn > 0 and settled and moved < 0.5:
                break
            ellipse = Ellipse(centre, _curvature_axes(density, centre, ellipse.axes))
            if (turn > 0 or axes is not None) and settled:
                break
    return ellipse


def _rough_widths(density: Density, point: FloatArray) -> FloatArray:
    """How far each coordinate can move before the log density bends by about one. They span many powers of ten."""
    gradient, widths = density(point)[1], np.full(len(point), 1e-6)
    for _ in range(2):
        for axis, step in enumerate(np.diag(widths)):
            bend = abs(density(point + step)[1][axis] - gradient[axis]) / widths[axis]
            widths[axis] = min(bend**-0.5, 0.5) if bend > 0 else 0.5
    return widths


def _climb(density: Density, ellipse: Ellipse) -> tuple[FloatArray, bool]:
    """The highest point found, and whether the slope there is slight."""

    def loss(standard: FloatArray) -> tuple[float, FloatArray]:
        log_density, gradient = density(ellipse.place(standard))
        if not (np.isfinite(log_density) and np.isfinite(gradient).all()):
            return 1e30, np.zeros(len(standard))
        return -log_density, -gradient @ ellipse.axes

    options = {"maxiter": 60, "maxfun": 120, "maxcor": 30, "gtol": 0.05, "ftol": 0}
    found = optimize.minimize(loss, np.zeros(len(ellipse.centre)), jac=True, method="L-BFGS-B", options=options)
    return ellipse.place(found.x), bool(np.abs(found.jac).max() < 0.3)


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
