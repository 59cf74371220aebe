"""A compiled function and its hand-written gradient, callable on numbers and on symbolic arrays alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from threading import Lock
from typing import Any

import numba
import numpy as np

from bayesauction.theory.backend import NUMPY, Array, backend
from bayesauction.theory.stale_kernels import drop_stale_kernels

drop_stale_kernels([Path(__file__).parents[1] / folder for folder in ("theory", "likelihood")])

# Reordering sums lets loops vectorise; infinities and NaN keep their meaning.
compiled: Callable[..., Any] = partial(
    numba.njit, cache=True, nogil=True, error_model="numpy", fastmath={"arcp", "contract", "nsz", "reassoc"}
)
# For helpers that allocate nothing: passing their arrays, and counting references to them, would outweigh their work.
lean: Callable[..., Any] = partial(compiled, _nrt=False, forceinline=True)

_DTYPES = {"f": "float64", "i": "int64"}
_COMPILING = Lock()


@dataclass(frozen=True)
class Slot:
    """One array that a kernel takes or gives, written as `f2` (float, two axes); `F2` carries a gradient."""

    dtype: str
    ndim: int
    differentiable: bool

    @classmethod
    def parse(cls, text: str) -> tuple["Slot", ...]:
        return tuple(cls(_DTYPES[word[0].lower()], int(word[1]), word[0] == "F") for word in text.split())


@dataclass(frozen=True)
class Routine:
    """A Numba function from arrays to a tuple of arrays, compiled once for one signature."""

    function: Any
    inputs: tuple[Slot, ...]
    outputs: tuple[Slot, ...]

    def dispatcher(self) -> Any:
        with _COMPILING:
            if not self.function.signatures:
                self.function.compile(
                    tuple(
                        numba.types.Array(getattr(numba, slot.dtype), slot.ndim, "C", readonly=True)
                        for slot in self.inputs
                    )
                )
                self.function.disable_compile()
        return self.function

    def __call__(self, *arguments: Array) -> Sequence[Array]:
        arrays = (np.ascontiguousarray(a, dtype=slot.dtype) for a, slot in zip(arguments, self.inputs, strict=True))
        return self.dispatcher()(*arrays)


@dataclass(frozen=True, eq=False)
class Kernel:
    """`forward` maps the inputs to the outputs.

    `backward` takes the inputs, the outputs and a gradient for each differentiable output, and returns a gradient for
    each differentiable input. `name` is the kernel's name in the module of `forward`, by which it is pickled.
    """

    name: str
    signature: str
    forward: Any
    backward: Any = None
    evaluate: Routine = field(init=False, repr=False)
    differentiate: Routine = field(init=False, repr=False)

    def __post_init__(self) -> None:
        inputs, outputs = map(Slot.parse, self.signature.split("->"))
        given = tuple(slot for slot in outputs if slot.differentiable)
        wanted = tuple(slot for slot in inputs if slot.differentiable)
        object.__setattr__(self, "evaluate", Routine(self.forward, inputs, outputs))
        object.__setattr__(self, "differentiate", Routine(self.backward, inputs + outputs + given, wanted))

    def __call__(self, *arguments: Array) -> Sequence[Array]:
        return backend(*arguments).run(self, arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self.forward.__module__, self.name)


@dataclass(frozen=True)
class Reweighting(Routine):
    """The gradient of a `SumKernel`: the one that came with the scores if all weigh the same, or else a new pass."""

    def __call__(self, *arguments: Array) -> Sequence[Array]:
        weights, wanted = arguments[-1], len(self.outputs)
        if (weights == weights[0]).all():
            return [weights[0] * gradient for gradient in arguments[-1 - wanted : -1]]
        return self.function(*arguments[: len(self.function.inputs) - 1], weights)[-wanted:]


class SumKernel(Kernel):
    """A kernel that scores many items and finds the gradient of their weighted sum in the same pass.

    Its last input, which callers leave out, is a weight for each item. Its outputs are the scores, then anything else,
    then the gradient for each differentiable input.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        slots = self.differentiate
        object.__setattr__(self, "differentiate", Reweighting(self.evaluate, slots.inputs, slots.outputs))

    def score(self, items: int, *arguments: Array) -> Sequence[Array]:
        # A symbolic score is nearly always wanted for the gradient of its plain sum, so find that at once.
        return self(*arguments, np.full(items, float(backend(*arguments) is not NUMPY)))


def _find(module: str, name: str) -> Kernel:
    return getattr(import_module(module), name)
