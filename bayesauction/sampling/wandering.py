"""Hamiltonian Monte Carlo on a surrogate, compiled, so that a long walk costs less than one gradient of a posterior."""

import math

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.kernel import Kernel
from bayesauction.numerics.signature import reals

_LEAPFROG_STEPS = 6


@inlined
def _log_density(
    ridges: FloatArray, quadratic: FloatArray, squared_reach: float, point: FloatArray, gradient: FloatArray
) -> float:
    """Fills in the gradient. The last column of each array of weights is the constant."""
    size, squares = point.size, 0.0
    for i in range(size):
        squares += point[i] * point[i]
    # Nothing is known beyond the points that were fitted, so the surrogate falls steeply there.
    beyond = max(squares / squared_reach - 1, 0.0)
    log_density = -squared_reach * beyond * beyond / 2
    for i in range(size):
        curving = 0.0
        for j in range(size):
            curving += quadratic[i, j] * point[j]
        log_density += point[i] * (quadratic[i, size] + curving / 2)
        gradient[i] = quadratic[i, size] + curving - 2 * beyond * point[i]
    for ridge in range(ridges.shape[1]):
        along, scale = ridges[0, ridge, size], ridges[1, ridge, size]
        for i in range(size):
            along += ridges[0, ridge, i] * point[i]
            scale += ridges[1, ridge, i] * point[i]
        hyperbola = math.sqrt(1 + along * along)
        bend, pull = hyperbola - 1, scale * along / hyperbola
        log_density += scale * bend
        for i in range(size):
            gradient[i] += pull * ridges[0, ridge, i] + bend * ridges[1, ridge, i]
    return log_density


def _wander(
    ridges: FloatArray,
    quadratic: FloatArray,
    squared_reach: FloatArray,
    start: FloatArray,
    momenta: FloatArray,
    steps: FloatArray,
    log_uniforms: FloatArray,
) -> tuple:
    """The end of the walk, and how much the surrogate's log density rose on the way."""
    size = start.size
    here, point, momentum, gradient = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    rise = np.empty(1)
    for i in range(size):
        here[i] = start[i]
    rise[0] = 0.0
    for leg in range(steps.size):
        step, kinetic = steps[leg], 0.0
        for i in range(size):
            point[i], momentum[i] = here[i], momenta[leg, i]
            kinetic -= momentum[i] * momentum[i] / 2
        before = after = 0.0
        for turn in range(_LEAPFROG_STEPS + 1):
            after = _log_density(ridges, quadratic, squared_reach[0], point, gradient)
            before = before if turn else after
            kick = step * (1.0 if 0 < turn < _LEAPFROG_STEPS else 0.5)
            drift = step if turn < _LEAPFROG_STEPS else 0.0
            for i in range(size):
                momentum[i] += kick * gradient[i]
                point[i] += drift * momentum[i]
        for i in range(size):
            kinetic += momentum[i] * momentum[i] / 2
        if log_uniforms[leg] < after - before - kinetic:
            rise[0] += after - before
            here, point = point, here
    return here, rise


WANDER = Kernel(
    "WANDER",
    _wander,
    takes={
        "ridges": reals(2, "ridge", "axis+1"),
        "quadratic": reals("axis", "axis+1"),
        "squared_reach": reals(1),
        "start": reals("axis"),
        "momenta": reals("leg", "axis"),
        "steps": reals("leg"),
        "log_uniforms": reals("leg"),
    },
    gives={"end": reals("axis"), "rise": reals(1)},
    parallel=True,
)
