"""Run gradients side by side where that pays. No result depends on whether they do."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter
from typing import TypeVar

import loky
import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.numerics.turns import taking_turns
from bayesauction.sampling.target import Density

Item = TypeVar("Item")
Result = TypeVar("Result")

# Only the kernels let other threads run, and in a cheaper gradient they are the lesser part.
_SECONDS_WORTH_THREADS = 6e-4
_MOST_THREADS = 8


def threads_for(seconds_a_gradient: float) -> int:
    return min(loky.cpu_count(), _MOST_THREADS) if seconds_a_gradient > _SECONDS_WORTH_THREADS else 1


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int, stop: threading.Event | None = None
) -> list[Result]:
    """`stop` is set on the way out, so that work in hand can end early after an interrupt or an error."""
    if min(threads, len(items)) <= 1:
        return list(map(work, items))
    pool, turn, errors = ThreadPoolExecutor(threads), threading.Lock(), np.geterr()

    def in_turn(item: Item) -> Result:
        with taking_turns(turn), np.errstate(**errors):
            return work(item)

    try:
        return list(pool.map(in_turn, items))
    finally:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)


def map_quickest(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`work` on every item, in threads if the first two show that to pay."""
    started = perf_counter()
    first = list(map(work, items[:2]))
    threads = threads_for((perf_counter() - started) / 2)
    parts = [items[part[0] : part[-1] + 1] for part in np.array_split(np.arange(2, len(items)), threads) if len(part)]
    return first + [
        result for part in in_threads(lambda part: list(map(work, part)), parts, threads) for result in part
    ]


def evaluate_all(density: Density, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The log density and its gradient at each row."""

    def evaluate(point: FloatArray) -> tuple[float, FloatArray]:
        with np.errstate(all="ignore"):
            return density(point)

    log_densities, gradients = zip(*map_quickest(evaluate, list(points)), strict=True)
    return np.array(log_densities), np.array(gradients)
