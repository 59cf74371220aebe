"""Hamiltonian Monte Carlo on a surrogate, compiled, so that a long walk costs less than one gradient of a posterior."""

import math

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.kernel import Kernel, reals

_LEAPFROG_STEPS = 6


@inlined
def _log_density(
    linear: FloatArray,
    ridges: FloatArray,
    loadings: FloatArray,
    squared_reach: float,
    point: FloatArray,
    gradient: FloatArray,
    straightened: FloatArray,
    turns: FloatArray,
) -> float:
    """Fills in the gradient. The last two arrays are room to work in, and the last column of weights is a constant."""
    size, squares = point.size, 0.0
    for i in range(size):
        total = linear[i, size]
        for j in range(size):
            total += linear[i, j] * point[j]
        straightened[i] = total
        squares += point[i] * point[i]
    for ridge in range(turns.size):
        along = ridges[ridge, size]
        for i in range(size):
            along += ridges[ridge, i] * point[i]
        hyperbola = math.sqrt(1 + along * along)
        turns[ridge] = along / hyperbola
        for i in range(size):
            straightened[i] += loadings[ridge, i] * (hyperbola - 1)
    # Nothing is known beyond the points that were fitted, so the surrogate falls steeply there.
    beyond = max(squares / squared_reach - 1, 0.0)
    log_density = -squared_reach * beyond * beyond / 2
    for i in range(size):
        gradient[i] = -2 * beyond * point[i]
    for i in range(size):
        pull = straightened[i]
        log_density -= pull * straightened[i] / 2
        for j in range(size):
            gradient[j] -= pull * linear[i, j]
    for ridge in range(turns.size):
        pull = 0.0
        for i in range(size):
            pull += loadings[ridge, i] * straightened[i]
        pull *= turns[ridge]
        for i in range(size):
            gradient[i] -= pull * ridges[ridge, i]
    return log_density


def _wander(
    linear: FloatArray,
    ridges: FloatArray,
    loadings: FloatArray,
    squared_reach: FloatArray,
    start: FloatArray,
    momenta: FloatArray,
    steps: FloatArray,
    log_uniforms: FloatArray,
) -> tuple:
    """The end of the walk, and how much the surrogate's log density rose on the way."""
    size = start.size
    here, point, momentum, gradient = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    rise, straightened, turns = np.empty(1), np.empty(size), np.empty(ridges.shape[0])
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
            after = _log_density(linear, ridges, loadings, squared_reach[0], point, gradient, straightened, turns)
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
        "linear": reals("axis", "axis+1"),
        "ridges": reals("ridge", "axis+1"),
        "loadings": reals("ridge", "axis"),
        "squared_reach": reals(1),
        "start": reals("axis"),
        "momenta": reals("leg", "axis"),
        "steps": reals("leg"),
        "log_uniforms": reals("leg"),
    },
    gives={"end": reals("axis"), "rise": reals(1)},
    parallel=True,
)
