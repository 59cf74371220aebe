"""Compile a PyMC model's log density and gradient into one function of a flat vector."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba.core.errors import NumbaPerformanceWarning
from pymc.initial_point import make_initial_point_fn
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode, get_mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.linker import NumbaLinker
from pytensor.tensor.shape import SpecifyShape

from bayesauction.errors import InputError
from bayesauction.inference.constraining import Constraint, constrained
from bayesauction.specs.coordinates import Placing
from bayesauction.theory.backend import Array, FloatArray

_COMPILED: dict[Hashable, Any] = {}


class _ThreadedLinker(NumbaLinker):
    """Lets go of the interpreter lock, so that chains run side by side in threads."""

    def jit_compile(self, fn_and_cache: Any) -> Any:
        function, cache_key = fn_and_cache
        return numba_njit(function.py_func, final_function=True, nogil=True, cache=cache_key is not None)


@dataclass(frozen=True)
class Target:
    """A posterior on unconstrained coordinates. `constrain` turns points, one a row, into the model's parameters."""

    log_density_and_gradient: Callable[[FloatArray], tuple[float, FloatArray]]
    constrain: Callable[[FloatArray], dict[str, FloatArray]]
    start: FloatArray
    positions: dict[str, slice]


def compile_target(model: pm.Model, start: Mapping[str, Any], placings: Mapping[str, Placing] | None = None) -> Target:
    """`start` gives some parameters' first values, and `placings` say how some follow from the coordinates."""
    # Fast arithmetic rounds differently when fresh than when read from disk, so a second run would give other draws.
    with warnings.catch_warnings(), pytensor.config.change_flags(numba__fastmath=False):
        # Numba brings its own linear algebra, so PyTensor's search for a library is beside the point.
        warnings.filterwarnings("ignore", message="PyTensor could not link to a BLAS")
        # With no C compiler PyTensor merges fewer loops, which changes no result.
        warnings.filterwarnings("ignore", message="Loop fusion failed")
        # Numba's advice is on the code that PyTensor writes, where no user could follow it.
        warnings.filterwarnings("ignore", category=NumbaPerformanceWarning)
        first = _first_point(model, start)
        flat, positions, placings = pt.vector("flat"), _positions(model, first), placings or {}
        values, log_jacobian = _unflatten(model, first, positions, flat, placings)
        function, constants = _compile(flat, graph_replace(model.logp(), values) + log_jacobian)
        constraint = Constraint(model, first, positions, placings)
        point = constraint.coordinates_of(np.concatenate([np.ravel(first[value.name]) for value in model.value_vars]))
        function(point, *constants)

    def evaluate(point: FloatArray) -> tuple[float, FloatArray]:
        log_density, gradient = function(point, *constants)
        return float(log_density), gradient

    return Target(evaluate, constraint.parameters_at, point, positions)


def _first_point(model: pm.Model, start: Mapping[str, Any]) -> dict[str, FloatArray]:
    overrides = {model[name]: np.asarray(value, dtype=float) for name, value in start.items() if value is not None}
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        first = make_initial_point_fn(model=model, overrides=overrides, return_transformed=True)(0)
    for name, value in first.items():
        if not np.isfinite(value).all():
            raise InputError(f"priors: no starting value can be found for {name}. Check its prior's arguments.")
    return first


def _positions(model: pm.Model, first: Mapping[str, FloatArray]) -> dict[str, slice]:
    ends = np.cumsum([0, *(first[value.name].size for value in model.value_vars)]).tolist()
    return {variable.name: slice(*span) for variable, span in zip(model.free_RVs, pairwise(ends), strict=True)}


def _unflatten(
    model: pm.Model,
    first: Mapping[str, FloatArray],
    positions: Mapping[str, slice],
    flat: Array,
    placings: Mapping[str, Placing],
) -> tuple[dict[Any, Array], Array]:
    """The model's unconstrained values and their log Jacobian, in terms of `flat`."""
    values, natural, moved, log_jacobian = {}, {}, {}, 0.0

    def define(variable: Array, unconstrained: Array) -> None:
        value = model.rvs_to_values[variable]
        values[value] = value.type.filter_variable(unconstrained)
        natural[variable.name] = constrained(model, variable, values[value])

    # Held as one array, the positions count as data, and a model with one more covariate needs no compiling.
    spans = pt.constant(np.array([[own.start, own.stop] for own in positions.values()]).ravel())
    for place, variable in enumerate(model.free_RVs):
        start, is_vector = spans[2 * place], first[model.rvs_to_values[variable].name].ndim
        moved[variable.name] = flat[start : spans[2 * place + 1]] if is_vector else flat[start]
        define(variable, moved[variable.name])
    for name, placing in placings.items():
        unconstrained, log_slope = placing(natural, moved)
        define(model[name], unconstrained)
        log_jacobian += log_slope
    return values, log_jacobian


def _compile(flat: Array, log_density: Array) -> tuple[Any, list[Any]]:
    """The data become arguments of any length, so that one compiled model serves every data set of its kind."""
    data = [
        source
        for source in graph_inputs([log_density])
        if isinstance(source, SharedVariable) or (isinstance(source, Constant) and _may_be_data(source.data))
    ]
    arguments = [pt.tensor(dtype=_widened(x.dtype), shape=[1 if n == 1 else None for n in x.type.shape]) for x in data]
    log_density = _rebuilt(log_density, dict(zip(data, arguments, strict=True)))
    if (structure := _structure([flat, *arguments], [log_density])) not in _COMPILED:
        outputs = [log_density, pytensor.grad(log_density, flat)]
        mode = Mode(_ThreadedLinker(), get_mode("NUMBA").provided_optimizer).including("local_remove_check_parameter")
        function = pytensor.function([flat, *arguments], outputs, mode=mode, on_unused_input="ignore")
        _COMPILED[structure] = function.vm.jit_fn
    arrays = [source.data if isinstance(source, Constant) else source.get_value() for source in data]
    return _COMPILED[structure], [np.array(array, _widened(array.dtype), order="C") for array in arrays]


def _widened(dtype: Any) -> str:
    """PyTensor narrows a constant that fits a smaller type, which would make the graph depend on the data."""
    return {"f": "float64", "i": "int64"}.get(np.dtype(dtype).kind, str(dtype))


def _rebuilt(output: Array, replacements: dict[Any, Array]) -> Array:
    """Unlike `graph_replace`, this lets a replacement's looser shape carry through the graph."""
    for node in toposort([output]):
        inputs = [replacements.get(x, x) for x in node.inputs]
        if isinstance(node.op, SpecifyShape):
            fresh = [pt.specify_broadcastable(inputs[0], *np.flatnonzero(node.outputs[0].type.broadcastable).tolist())]
        elif isinstance(node.op, OpFromGraph) and any((n or 0) > 1 for x in node.inputs for n in x.type.shape):
            inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
            fresh = [_rebuilt(result, inner) for result in node.op.inner_outputs]
        else:
            fresh = node.op.make_node(*inputs).outputs
        replacements |= dict(zip(node.outputs, fresh, strict=True))
    return replacements[output]


def _structure(inputs: list[Array], outputs: list[Array]) -> Hashable:
    """Equal for graphs that compute the same function of the same types."""
    names: dict[Any, Hashable] = {variable: (position, variable.type) for position, variable in enumerate(inputs)}
    steps = []
    for step, node in enumerate(toposort(outputs)):
        steps.append((node.op, *(names[x] if x in names else x.signature() for x in node.inputs)))
        names |= {output: (step, position, None) for position, output in enumerate(node.outputs)}
    return tuple(names[variable] for variable in inputs), tuple(steps), tuple(names[output] for output in outputs)


def _may_be_data(array: Any) -> bool:
    if not isinstance(array, np.ndarray | np.generic):
        return False
    if array.size != 1 or array.dtype.kind != "f":
        return array.size > 1
    # A formula's own constants are round numbers, and PyTensor simplifies by them.
    number = float(array.item())
    return bool(np.isfinite(number)) and (abs(number) >= 10 or number % 0.5 != 0)
