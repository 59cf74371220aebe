"""What a sampler needs of a model, and the limit on how often it may ask."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from threading import Lock
from typing import TypeAlias

from bayesauction.numerics.backend import FloatArray

Density: TypeAlias = Callable[[FloatArray], tuple[float, FloatArray]]
"""A log density and its gradient."""


@dataclass(frozen=True)
class Target:
    """A posterior on unconstrained coordinates. `constrain` turns points, one a row, into the model's parameters.

    `without_gradient` gives the same log density in under half the time, with zeros for its gradient.
    """

    log_density_and_gradient: Density
    without_gradient: Density
    constrain: Callable[[FloatArray], dict[str, FloatArray]]
    start: FloatArray
    positions: dict[str, slice]

    def wrapped(self, wrap: Callable[[Density], Density]) -> "Target":
        return replace(
            self,
            log_density_and_gradient=wrap(self.log_density_and_gradient),
            without_gradient=wrap(self.without_gradient),
        )


class LimitReached(Exception):
    """Whoever catches this drops the whole batch of work in hand, so that no result depends on the order of threads."""


class Budget:
    """Counts a fit's evaluations of its posterior, and raises `LimitReached` in place of the first one too many."""

    def __init__(self, limit: int) -> None:
        self.limit, self.spent, self._lock = limit, 0, Lock()

    @property
    def left(self) -> int:
        return self.limit - self.spent

    def metered(self, density: Density) -> Density:
        def counted(point: FloatArray) -> tuple[float, FloatArray]:
            with self._lock:
                if not self.left:
                    raise LimitReached
                self.spent += 1
            return density(point)

        return counted
