"""Array operations that let one formula serve both NumPy numbers and PyTensor graphs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array: TypeAlias = Any
"""A number, a NumPy array or a PyTensor variable."""
FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
Function: TypeAlias = Callable[..., Array]


@dataclass(frozen=True)
class Backend:
    """`lib` offers the functions that NumPy and PyTensor name alike; the other fields are those they do not."""

    lib: Any
    asarray: Function
    gammaln: Function
    sigmoid: Function
    softplus: Function
    logsumexp: Function
    run: Callable[[Any, Sequence[Array]], Sequence[Array]]
    # Numbers [row, any] that agree in two rows only if the array's own rows must, whatever values it takes.
    row_keys: Function

    def __getattr__(self, name: str) -> Any:
        return getattr(self.lib, name)

    def log_softmax(self, log_weights: Array) -> Array:
        return log_weights - self.logsumexp(log_weights, axis=-1, keepdims=True)


def _logsumexp(logs: FloatArray, axis: int | None = None, keepdims: bool = False) -> FloatArray:
    """SciPy's takes a hundred microseconds to start, and this runs several times for every draw."""
    largest = np.nan_to_num(np.max(logs, axis=axis, keepdims=True), neginf=0.0)
    with np.errstate(divide="ignore"):
        total = largest + np.log(np.exp(logs - largest).sum(axis=axis, keepdims=True))
    return total if keepdims else total.squeeze(axis)[()]


NUMPY = Backend(
    lib=np,
    asarray=lambda value: np.asarray(value, dtype=float),
    gammaln=special.gammaln,
    sigmoid=special.expit,
    softplus=lambda value: np.logaddexp(0.0, value),
    logsumexp=_logsumexp,
    run=lambda kernel, arguments: kernel.evaluate(*arguments),
    row_keys=lambda array: array.reshape(len(array), -1),
)
_SYMBOLIC: dict[type, Backend] = {}


def register_backend(array_type: type, operations: Backend) -> None:
    _SYMBOLIC[array_type] = operations


def backend(*values: Array) -> Backend:
    """The symbolic back end if any of `values` is symbolic, and NumPy otherwise."""
    for value in values:
        if type(value) is not np.ndarray:
            for array_type, operations in _SYMBOLIC.items():
                if isinstance(value, array_type):
                    return operations
    return NUMPY


def is_symbolic(value: Array) -> bool:
    return backend(value) is not NUMPY


def take(array: Array, index: Array) -> Array:
    """`array[index]`, where either may be symbolic."""
    return backend(array, index).asarray(array)[index]


def as_column(matrix: Array) -> Array:
    """Tell PyTensor, which broadcasts only along axes that it knows to have length one, that this is a column."""
    return matrix[:, 0][:, None]


def static_shape(array: Array) -> tuple[Any, ...]:
    """The shape, with None for what a symbolic array does not state."""
    return array.type.shape if is_symbolic(array) else np.shape(array)


def vector(*scalars: Array) -> Array:
    xp = backend(*scalars)
    return np.array(scalars, float) if xp is NUMPY else xp.stack([xp.asarray(scalar) for scalar in scalars])


def tiled(rows: Array, times: Array, blocks: int = 1) -> Array:
    """Each of the matrix's equal `blocks` of rows over again, that many times."""
    if not is_symbolic(times) and times == 1:
        return rows
    width, xp = length(rows, 1), backend(rows, times)
    if blocks == 1:
        repeated = (xp.zeros((times, 1, 1)) + rows).reshape((-1, width))
    else:
        repeated = (xp.zeros((times, 1)) + rows.reshape((blocks, 1, -1))).reshape((-1, width))
    return as_column(repeated) if static_shape(rows)[1] == 1 else repeated


def row_count(array: Array) -> int:
    """The static number of rows of a matrix, or 1 for a vector."""
    return 1 if array.ndim == 1 else static_shape(array)[0]


def length(array: Array, axis: int = 0) -> Array:
    """A plain number wherever the array states one."""
    return static_shape(array)[axis] or array.shape[axis]
