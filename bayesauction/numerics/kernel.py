"""A compiled function and its hand-written gradient, callable on numbers and on symbolic arrays alike.

A kernel names the axes of the arrays that it takes and gives, and checks them before compiled code sees them.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import TypeAlias

import numba
import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import NUMPY, Array, backend
from bayesauction.numerics.cache import compile_once
from bayesauction.numerics.turns import Overlapping

Shapes: TypeAlias = tuple[tuple[int, ...], ...]

_AXIS = re.compile(r"(?P<name>[a-z_]+)(?P<offset>[+-]\d+)?(?P<or_one>\|1)?")
_MOST_SHAPES_REMEMBERED = 1000

# Once it has seen a block this large freed, the C library keeps such memory for reuse. Otherwise every call of a kernel
# asks the system for fresh pages, which doubles the time of a gradient behind a reserve.
np.empty(31 << 20, np.uint8)


@dataclass(frozen=True)
class Slot:
    """One array. An axis is a length, or a name such as `node`, `node-1`, or `node|1` if it may also be broadcast.

    The entries of an integer array with `into` are positions along that axis, or with `closed` up to its end.
    """

    axes: tuple[str | int, ...]
    dtype: str = "float64"
    differentiable: bool = False
    into: str | None = None
    closed: bool = False

    @property
    def ndim(self) -> int:
        return len(self.axes)


def variable(*axes: str | int) -> Slot:
    """Real numbers that carry a gradient."""
    return Slot(axes, differentiable=True)


def reals(*axes: str | int) -> Slot:
    return Slot(axes)


def integers(*axes: str | int, into: str | None = None, closed: bool = False) -> Slot:
    return Slot(axes, "int64", into=into, closed=closed)


@dataclass(frozen=True, eq=False)
class Routine:
    """One direction of a kernel: a function from checked arrays to a tuple of arrays."""

    kernel: "Kernel"
    function: Callable[..., Sequence[Array]]
    inputs: Mapping[str, Slot]
    outputs: Mapping[str, Slot]
    _accepted: dict[Shapes, list[tuple[int, str, int]]] = field(default_factory=dict, repr=False)
    # Positions that cannot change need checking only once.
    _constant: dict[int, tuple[np.ndarray, int]] = field(default_factory=dict, repr=False)

    def __call__(self, *arguments: Array) -> Sequence[Array]:
        return self.compiled(*self.checked(arguments))

    def checked(self, arguments: Sequence[Array]) -> list[np.ndarray]:
        arrays = [np.asarray(given, dtype, order="C") for given, dtype in zip(arguments, self._dtypes, strict=True)]
        shapes = tuple([array.shape for array in arrays])
        if (limits := self._accepted.get(shapes)) is None:
            if len(self._accepted) > _MOST_SHAPES_REMEMBERED:
                self._accepted.clear()
            limits = self._accepted[shapes] = self._limits(shapes)
        for position, name, length in limits:
            array, (checked, within) = arrays[position], self._constant.get(position, (None, 0))
            if array is not checked or length < within:
                _check_positions(self.kernel.name.lower(), name, array, length)
                if array.flags.owndata and not array.flags.writeable:
                    self._constant[position] = array, length
        return arrays

    @cached_property
    def compiled(self) -> Callable[..., Sequence[Array]]:
        if self.kernel.plain:
            return self.function
        types = (
            numba.types.Array(getattr(numba, slot.dtype), slot.ndim, "C", readonly=True)
            for slot in self.inputs.values()
        )
        function = compile_once(self.function, tuple(types), self.kernel.parallel)
        return Overlapping(function) if self.kernel.parallel else function

    @cached_property
    def _dtypes(self) -> list[np.dtype]:
        return [np.dtype(slot.dtype) for slot in self.inputs.values()]

    def _limits(self, shapes: Shapes) -> list[tuple[int, str, int]]:
        """For each array of positions: its place, its name, and the length of the axis that it points into."""
        lengths = _axis_lengths(self.kernel.name.lower(), self.inputs, shapes, self.kernel.least)
        slots = enumerate(self.inputs.items())
        return [
            (place, name, lengths[slot.into] + slot.closed) for place, (name, slot) in slots if slot.into is not None
        ]


@dataclass(frozen=True, eq=False)
class Kernel:
    """`forward` maps the arrays that the kernel `takes` to those that it `gives`.

    Attributes:
        name: The kernel's name in the module of `forward`, by which it is pickled.
        backward: Takes the inputs, the outputs and a gradient for each differentiable output, and returns a gradient
            for each differentiable input.
        least: The shortest that some axes may be.
        parallel: The work is long enough to repay letting other threads run.
        plain: The functions are NumPy, and are not compiled.
    """

    name: str
    forward: Callable[..., Sequence[Array]]
    backward: Callable[..., Sequence[Array]] | None = None
    takes: Mapping[str, Slot] = field(default_factory=dict)
    gives: Mapping[str, Slot] = field(default_factory=dict)
    least: Mapping[str, int] = field(default_factory=dict)
    parallel: bool = False
    plain: bool = False

    @cached_property
    def evaluate(self) -> Routine:
        return Routine(self, self.forward, self.takes, self.gives)

    @cached_property
    def differentiate(self) -> Routine:
        assert self.backward is not None, f"{self.name} has no gradient"
        inputs = {**self.takes, **self.gives, **_gradients(self.gives)}
        return Routine(self, self.backward, inputs, _gradients(self.takes))

    def __call__(self, *arguments: Array) -> Sequence[Array]:
        return backend(*arguments).run(self, arguments)

    def __reduce__(self) -> tuple[Callable[[str, str], "Kernel"], tuple[str, str]]:
        return _find, (self.forward.__module__, self.name)


class Reweighting(Routine):
    """The gradient of a `SumKernel`: the one that came with the scores if all weigh the same, or else a new pass."""

    def __call__(self, *arguments: Array) -> Sequence[Array]:
        weights, wanted = arguments[-1], len(self.outputs)
        if (weights != weights[0]).any():
            return self.function(*arguments[: len(self.kernel.takes) - 1], weights)[-wanted:]
        gradients = arguments[-1 - wanted : -1]
        return gradients if weights[0] == 1 else [weights[0] * gradient for gradient in gradients]


class SumKernel(Kernel):
    """A kernel that scores many items and finds the gradient of their weighted sum in the same pass.

    Its last input, which callers leave out, is a weight for each item. It gives the scores, then whatever else `gives`
    names, then the gradient for each differentiable input.
    """

    @cached_property
    def evaluate(self) -> Routine:
        gradients = {f"{name}_of_sum": Slot(slot.axes) for name, slot in _gradients(self.takes).items()}
        return Routine(self, self.forward, self.takes, {**self.gives, **gradients})

    @cached_property
    def differentiate(self) -> Routine:
        inputs = {**self.takes, **self.evaluate.outputs, **_gradients(self.gives)}
        return Reweighting(self, self.evaluate, inputs, _gradients(self.takes))

    def score(self, items: int, *arguments: Array) -> Sequence[Array]:
        # A symbolic score is nearly always wanted for the gradient of its plain sum, so find that at once.
        return self(*arguments, np.full(items, float(backend(*arguments) is not NUMPY)))


def _gradients(slots: Mapping[str, Slot]) -> dict[str, Slot]:
    return {f"d_{name}": slot for name, slot in slots.items() if slot.differentiable}


def _find(module: str, name: str) -> Kernel:
    return getattr(import_module(module), name)


def _axis_lengths(kernel: str, slots: Mapping[str, Slot], shapes: Shapes, least: Mapping[str, int]) -> dict[str, int]:
    """The length of each named axis, or a refusal if the arrays disagree on it or it is shorter than `least`."""
    lengths: dict[str, tuple[int, str]] = {}
    broadcast: dict[str, tuple[int, str]] = {}
    for (argument, slot), shape in zip(slots.items(), shapes, strict=True):
        if len(shape) != slot.ndim:
            raise _refusal(kernel, argument, shape, f"it needs {slot.ndim} axes")
        for axis, length in zip(slot.axes, shape, strict=True):
            if isinstance(axis, int):
                if length != axis:
                    raise _refusal(kernel, argument, shape, f"it needs {axis} entries along one axis")
                continue
            parts = _AXIS.fullmatch(axis)
            assert parts is not None, axis
            name, implied = parts["name"], length - int(parts["offset"] or 0)
            if parts["or_one"] and length == 1:
                broadcast[name] = implied, argument
            elif (earlier := lengths.setdefault(name, (implied, argument)))[0] != implied:
                raise _refusal(kernel, argument, shape, f"{earlier[1]} has {earlier[0]} along the axis {name!r}")
    for name, (length, argument) in (lengths := broadcast | lengths).items():
        if length < least.get(name, 0):
            raise _refusal(kernel, argument, (length,), f"the axis {name!r} needs at least {least[name]} entries")
    return {name: length for name, (length, _) in lengths.items()}


def _check_positions(kernel: str, argument: str, positions: np.ndarray, length: int) -> None:
    # As unsigned numbers negative ones are huge, so one pass finds both faults.
    if positions.size and positions.view(np.uint64).max() >= length:
        raise _refusal(kernel, argument, positions.shape, f"its entries must lie from 0 to {length - 1}")


def _refusal(kernel: str, argument: str, shape: tuple[int, ...], need: str) -> InputError:
    return InputError(
        f"{kernel}: {argument} has shape {shape}, but {need}.\n"
        "Give each parameter as one number, or with an entry for each auction."
    )
