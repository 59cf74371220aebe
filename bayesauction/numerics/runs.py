"""Loops over unbroken runs of memory, each simple enough to vectorise."""

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.numerics.cache import helper, inlined

_BYTES_A_NUMBER, _NUMBERS_A_LINE = 8, 8


@helper
def aligned(size: int) -> FloatArray:
    """Empty, and starting on a line of the processor's cache, so that no lanes straddle two."""
    room = np.empty(size + _NUMBERS_A_LINE)
    first = -(np.int64(room.ctypes.data) // _BYTES_A_NUMBER) % _NUMBERS_A_LINE
    return room[first : first + size]


@inlined
def add_scaled(target: FloatArray, scale: float, run: FloatArray) -> None:
    """Along `run`; `target` may be longer."""
    for k in range(run.size):
        target[k] += scale * run[k]


@inlined
def inner(run: FloatArray, other: FloatArray) -> float:
    """Along `run`; `other` may be longer."""
    total = 0.0
    for k in range(run.size):
        total += run[k] * other[k]
    return total


@inlined
def fill(run: FloatArray, value: float) -> None:
    for k in range(run.size):
        run[k] = value
