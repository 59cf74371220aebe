"""The bootstrap over whole auctions, and the intervals it gives."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray

from bayesauction.classical.result import Findings
from bayesauction.errors import InputError
from bayesauction.jobs.running import Workers, check_workers, run_jobs
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.intervals import DEFAULT_LEVEL, checked_level, ends_of, in_percent

Quantities = Mapping[str, FloatArray]
_FEWEST_REPLICATIONS = 20
_MANY_FAILURES = 0.05
_BATCH = 10


class NoSolution(ArithmeticError):
    """A sample on which the estimator has no answer."""


@dataclass(frozen=True)
class Resample:
    """How many times each auction was drawn.

    Weighting the original auctions, where one could copy them, lets every replication put a value on every bid.
    `random` is None for the original sample.
    """

    weights: FloatArray
    random: np.random.Generator | None = None

    @classmethod
    def original(cls, size: int) -> "Resample":
        return cls(np.ones(size))

    @classmethod
    def draw(cls, size: int, seed: int, index: int) -> "Resample":
        """Replication `index`, which does not depend on which others are run, or where."""
        random = np.random.default_rng([seed, index])
        return cls(np.bincount(random.integers(size, size=size), minlength=size).astype(float), random)


@dataclass(frozen=True)
class Intervals:
    """Point estimates by name, with their replications along a first axis, and their confidence level."""

    point: Quantities
    replications: Mapping[str, NDArray[np.floating]]
    level: float

    def bounds(self, name: str) -> tuple[FloatArray, FloatArray]:
        """Percentile intervals. Empty where the estimate is, or where under half the replications gave a number."""
        point = self.point[name]
        if name not in self.replications:
            return np.full(point.shape, np.nan), np.full(point.shape, np.nan)
        ordered = np.sort(self.replications[name], axis=0)
        solved = (~np.isnan(ordered)).sum(axis=0)
        outside = np.maximum(np.floor(ends_of(self.level)[0] * (solved + 1)).astype(int) - 1, 0)
        usable = (2 * solved >= len(ordered)) & ~np.isnan(point)
        lower, upper = (
            np.where(usable, np.take_along_axis(ordered, position[None], axis=0)[0], np.nan).astype(float)
            for position in (outside, solved - 1 - outside)
        )
        return lower, upper

    def columns(self, name: str, label: str, prefix: str = "") -> dict[str, FloatArray]:
        """The estimate under `label` and its bounds, flattened into columns of a table."""
        lower, upper = self.bounds(name)
        return {label: self.point[name].ravel(), f"{prefix}lower": lower.ravel(), f"{prefix}upper": upper.ravel()}

    def sd(self, name: str) -> FloatArray:
        if name not in self.replications:
            return np.full(self.point[name].shape, np.nan)
        spread = np.ma.masked_invalid(self.replications[name]).std(axis=0, ddof=1).astype(float).filled(np.nan)
        return np.where(np.isnan(self.bounds(name)[0]), np.nan, spread)


@dataclass(frozen=True)
class Bootstrap:
    """How many replications to run, from which seed, where, and at what confidence level."""

    replications: int
    seed: int
    workers: Workers = None
    level: float = DEFAULT_LEVEL

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", checked_level(self.level))
        count, fewest = self.replications, fewest_replications(self.level)
        if not isinstance(count, int | np.integer) or (count != 0 and count < fewest):
            raise InputError(
                f"bootstrap is {count!r}. A {in_percent(self.level)} interval needs a whole number of at least "
                f"{fewest} replications; give 0 to skip the bootstrap."
            )
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"seed is {self.seed!r}. Give a whole number, 0 or more.")
        check_workers(self.workers)

    def run(
        self, estimator: Callable[[Resample], Quantities], point: Quantities, size: int, findings: Findings
    ) -> Intervals:
        """Repeat `estimator` on resamples of `size` auctions. `point` is its answer on the original sample."""
        if not self.replications:
            return Intervals(point, {}, self.level)
        # Single precision halves the memory of the one large array, a value for each bid and replication.
        stacks = {name: np.full((self.replications, *point[name].shape), np.nan, np.float32) for name in point}
        failed = 0
        batches = [range(self.replications)[first : first + _BATCH] for first in range(0, self.replications, _BATCH)]
        for batch in run_jobs(partial(_replicate, estimator, size, self.seed), batches, self.workers):
            solved = batch.result_or_raise()
            failed += len(batch.key) - len(solved)
            with np.errstate(over="ignore"):
                for (index, replication), name in product(solved.items(), stacks):
                    stacks[name][index] = replication[name]
        if failed:
            report = findings.warn if failed > _MANY_FAILURES * self.replications else findings.note
            report(
                "bootstrap",
                f"{failed} of {self.replications} bootstrap replications had no solution and were left out, "
                "so the intervals may be too narrow.",
            )
        return Intervals(point, stacks, self.level)


def fewest_replications(level: float) -> int:
    """Enough for one to fall beyond each end of the interval."""
    return max(math.ceil(1 / ends_of(level)[0]), _FEWEST_REPLICATIONS)


def _replicate(
    estimator: Callable[[Resample], Quantities], size: int, seed: int, batch: range
) -> dict[int, Quantities]:
    solved = {}
    for index in batch:
        with suppress(NoSolution, np.linalg.LinAlgError):
            solved[index] = estimator(Resample.draw(size, seed, index))
    return solved
