"""Threads that take turns at Python, and overlap only inside long kernels.

Left to itself the interpreter changes threads at every larger NumPy operation, and each change costs more than the
operation does. A thread that holds its turn is not interrupted, as the others wait here and not for the interpreter.
Turns are only for speed. The thread whose turn it is may be waiting for a lock, so nobody waits for a turn for long.
"""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from time import perf_counter
from typing import Any, TypeVar

_Value = TypeVar("_Value")
_SECONDS_WORTH_HANDING_OVER = 1e-4
_SECONDS_TO_WAIT = 0.25
_thread = threading.local()


class cached_property(functools.cached_property[_Value]):
    """Before Python 3.12 all instances of a class share one lock, so that threads could not overlap inside it."""

    def __init__(self, function: Callable[[Any], _Value]) -> None:
        super().__init__(function)
        self.lock = nullcontext()


@contextmanager
def taking_turns(turn: threading.Lock) -> Iterator[None]:
    _thread.turn = turn
    _take_turn()
    try:
        yield
    finally:
        _pass_turn()
        _thread.turn = None


def _take_turn() -> None:
    _thread.has_turn = _thread.turn.acquire(timeout=_SECONDS_TO_WAIT)


def _pass_turn() -> None:
    if _thread.has_turn:
        _thread.has_turn = False
        _thread.turn.release()


class Overlapping:
    """A compiled function that needs no interpreter, during which the turn passes on if it took long last time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._seconds = function, 0.0

    def __call__(self, *arguments: Any) -> Any:
        passes = self._seconds > _SECONDS_WORTH_HANDING_OVER and getattr(_thread, "turn", None) is not None
        if passes:
            _pass_turn()
        started = perf_counter()
        result = self._function(*arguments)
        self._seconds = perf_counter() - started
        if passes:
            _take_turn()
        return result
