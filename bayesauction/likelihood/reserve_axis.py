"""The reserves at which equilibria are solved: fixed in rank, and closest where a fit has found the most error.

See "Tables" in docs/mathematics.md.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import integrate

from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend
from bayesauction.numerics.interpolation import POSITIONS, interpolate
from bayesauction.numerics.resampling import COVERING
from bayesauction.numerics.turns import cached_property
from bayesauction.theory.recording import RESERVE_MARKS, Subdivision
from bayesauction.theory.values.curve import ValueCurve, logit_of_probit

_LOWEST_PROBIT = -6.4
_PARTS_A_MARK = 32


@dataclass(frozen=True, eq=False)
class ReserveAxis:
    """Equilibria at `steps`, counted along points that lie `stride` to a step.

    `points` [class|1, point] holds the reserve's strength, relative to values, at every point that there could be, and
    `marks` its place among `RESERVE_MARKS`.
    """

    points: Array
    marks: FloatArray
    steps: Array
    stride: int
    curves: int

    @classmethod
    def covering(
        cls, reserves: Array, values: ValueCurve, sign: int, subdivision: Subdivision, stride: int, curves: int
    ) -> "ReserveAxis":
        """The steps that any reserve between two `reserves` is read from."""
        marks = _marks(subdivision, stride)
        logits = logit_of_probit(np.maximum(marks / 3, _LOWEST_PROBIT))
        # Far below all values the rank no longer tells reserves apart, so there each backs away by a growing distance.
        retreat = 8 * np.exp(-0.5 * (marks - RESERVE_MARKS[1]))
        points = interpolate(logits, values.logits, values.strengths(sign)) - retreat
        steps = np.arange(len(marks)) / stride
        ends = interpolate(reserves, points, steps).reshape((-1,))
        return cls(backend(ends).asarray(points), marks, COVERING(ends, steps[[0, -1]])[0], stride, curves)

    @cached_property
    def values(self) -> Array:
        """[class|1, step]"""
        return self.at(self.steps * self.stride)

    def at(self, points: Array) -> Array:
        return self.points[0][points][None] if self.curves == 1 else self.points.T[points].T

    def positions(self, relative: Array, classes: IntArray) -> Array:
        """The places of a matrix of reserves among their classes' equilibria, from the second to the last but one."""
        rows = classes if self.curves > 1 else 0 * classes
        found = POSITIONS(relative, self.points[:, self.stride : -self.stride], rows)[0]
        return found / self.stride + (1 - self.steps[0])

    def marks_at(self, positions: FloatArray) -> FloatArray:
        return np.interp((positions + self.steps[0]) * self.stride, np.arange(len(self.marks)), self.marks)


@lru_cache(maxsize=64)
def _marks(subdivision: Subdivision, stride: int) -> FloatArray:
    """Of each point, from a step before the second mark to a step past the last but one.

    The length of a step changes smoothly, so cubics in the step's number lose no accuracy to uneven spacing.
    """
    fine = np.arange(RESERVE_MARKS[0] * _PARTS_A_MARK, (RESERVE_MARKS[-1] + 2) * _PARTS_A_MARK) / _PARTS_A_MARK
    density = np.exp(np.interp(fine, RESERVE_MARKS, np.log(subdivision) + np.zeros(len(RESERVE_MARKS))))
    steps = integrate.cumulative_trapezoid(density, fine, initial=0)
    steps += 1 - steps[_PARTS_A_MARK]
    last = math.ceil(np.interp(RESERVE_MARKS[-2], fine, steps) - 1e-9) + 1
    return np.interp(np.arange(last * stride + 1) / stride, steps, fine)
