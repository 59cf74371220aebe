"""A PyMC model's log density and gradient, as one function of the sampler's coordinates."""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.distribution import support_point
from pytensor.graph.replace import graph_replace
from scipy import optimize

from bayesauction.compat.global_state import SETTINGS_LOCK
from bayesauction.compat.pytensor import merged
from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.numerics.numpy_function import numpy_function
from bayesauction.sampling.reparameterisation import Reparameterisation
from bayesauction.sampling.target import Target
from bayesauction.specs.priors import Draw


def compile_target(
    model: pm.Model, start: Draw, reparameterisations: Mapping[str, Reparameterisation] | None = None
) -> Target:
    """`start` gives first values, and `reparameterisations` say how some parameters follow from the coordinates."""
    with SETTINGS_LOCK:
        first = _first_point(model, start)
        moved = {name: pt.tensor(name, shape=np.shape(value)) for name, value in first.items()}
        unconstrained, natural, log_jacobian = _placed(model, moved, reparameterisations or {})
        values = {model.rvs_to_values[model[name]]: value for name, value in unconstrained.items()}
        log_density = graph_replace(model.logp(), {old: old.type.filter_variable(new) for old, new in values.items()})
        # What the model and the reparameterisations both work out is then differentiated once.
        log_density, inputs = merged(log_density + log_jacobian), list(moved.values())
        evaluate = numpy_function(inputs, [log_density, *pytensor.grad(log_density, inputs)])
        evaluate_alone = numpy_function(inputs, [log_density])
        to_natural = numpy_function(inputs, list(natural.values()))
        to_unconstrained = numpy_function(inputs, list(unconstrained.values()))
    ends = np.cumsum([0, *map(np.size, first.values())]).tolist()
    positions = {name: slice(*span) for name, span in zip(first, pairwise(ends), strict=True)}
    parts = [span if np.ndim(first[name]) else span.start for name, span in positions.items()]

    def joined(pieces: Iterable[ArrayLike]) -> FloatArray:
        point = np.empty(ends[-1])
        for part, piece in zip(parts, pieces, strict=True):
            point[part] = piece
        return point

    def density(point: FloatArray) -> tuple[float, FloatArray]:
        with np.errstate(all="ignore"):  # samplers try absurd points, and judge by the result
            value, *gradients = evaluate(*[point[part] for part in parts])
        return float(value), joined(gradients)

    def without_gradient(point: FloatArray) -> tuple[float, FloatArray]:
        return float(evaluate_alone(*[point[part] for part in parts])[0]), np.zeros(len(point))

    def constrain(points: FloatArray) -> dict[str, FloatArray]:
        draws = [to_natural(*[point[part] for part in parts]) for point in points]
        return dict(zip(natural, map(np.array, zip(*draws, strict=True)), strict=True))

    placed = [place for name in reparameterisations or () for place in range(ends[-1])[positions[name]]]
    origin = _inverse(
        lambda point: joined(to_unconstrained(*[point[p] for p in parts])), joined(first.values()), placed
    )
    return Target(density, without_gradient, constrain, origin, positions)


def _first_point(model: pm.Model, start: Draw) -> dict[str, FloatArray]:
    """PyMC's unconstrained value of each parameter."""
    first = {}
    for variable in model.free_RVs:
        given, transform = start.get(variable.name), model.rvs_to_transforms[variable]
        value = support_point(variable) if given is None else pt.as_tensor_variable(np.asarray(given, dtype=float))
        value = transform.forward(value, *variable.owner.inputs) if transform else value
        (first[variable.name],) = numpy_function([], [value])()
        if not np.isfinite(first[variable.name]).all():
            raise InputError(
                f"priors: no starting value can be found for {variable.name}. Check its prior's arguments."
            )
    return first


def _placed(
    model: pm.Model, moved: Mapping[str, Array], reparameterisations: Mapping[str, Reparameterisation]
) -> tuple[dict[str, Array], dict[str, Array], Array]:
    """PyMC's unconstrained values, the parameters themselves and the log Jacobian, from the sampler's coordinates."""

    def constrained(name: str, value: Array) -> Array:
        transform = model.rvs_to_transforms[model[name]]
        return transform.backward(value, *model[name].owner.inputs) if transform else value

    unconstrained, log_jacobian = dict(moved), 0.0
    natural = {name: constrained(name, value) for name, value in moved.items()}
    for name, reparameterisation in reparameterisations.items():
        unconstrained[name], log_slope = reparameterisation(natural, moved)
        natural[name] = constrained(name, unconstrained[name])
        log_jacobian += log_slope
    return unconstrained, natural, log_jacobian


def _inverse(forward: Callable[[FloatArray], FloatArray], wanted: FloatArray, placed: list[int]) -> FloatArray:
    """The point at which `forward`, which changes only the entries `placed`, gives `wanted`."""
    point = wanted.copy()

    def shortfall(guess: FloatArray) -> FloatArray:
        point[placed] = guess
        return (forward(point) - wanted)[placed]

    if placed:
        shortfall(optimize.least_squares(shortfall, np.zeros(len(placed))).x)
    return point
