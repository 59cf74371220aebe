"""Any distribution for the number of bidders, given as a table."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesauction.numerics.backend import Array, FloatArray, IntArray, as_column, backend, static_shape
from bayesauction.numerics.cache import helper
from bayesauction.numerics.kernel import Kernel, integers, reals, variable
from bayesauction.numerics.lanes import inner, log
from bayesauction.theory.participation.rivals import IMPOSSIBLE, Rivals

_LEAST_TOTAL = 1e-280


@dataclass(frozen=True, eq=False)
class Tabulated(Rivals):
    """N = 0, 1, 2, ... with chances proportional to `exp(log_probabilities) * (N + 1) ^ tilt`."""

    log_probabilities: Array
    tilt: Array = 0.0

    tables: ClassVar[tuple[str, ...]] = ("log_probabilities",)

    @property
    def intensity(self) -> Array:
        return self.tilt

    def at(self, size: Array, intensity: Array) -> Rivals:
        return Tabulated(self.log_probabilities, intensity)

    def log_generating(self, order: Array, rank: Array) -> Array:
        """P⁽ᵏ⁾(u) = Σₙ pₙ n! / (n - k)! u ^ (n - k)."""
        xp = backend(self.log_probabilities, self.tilt)
        log_weights = xp.asarray(self.log_probabilities)
        log_weights = log_weights + self.tilt * xp.log1p(xp.arange(log_weights.shape[0]) * 1.0)
        chances = xp.exp(xp.log_softmax(xp.atleast_2d(log_weights)))
        ranks = backend(rank).atleast_2d(rank)
        result = POLYNOMIAL(chances, backend(order).atleast_1d(order), ranks)[0]
        return as_column(result) if static_shape(order) == () and static_shape(ranks)[1] == 1 else result

    def largest_number(self, seen: int) -> int:
        return len(self.log_probabilities) - 1


@helper
def _binomial_coefficients(terms: int) -> FloatArray:
    """Entry [order, n] is n choose order, which stays finite where factorials would not."""
    table = np.zeros((terms, terms))
    for n in range(terms):
        table[0, n] = 1.0
        for order in range(1, n + 1):
            table[order, n] = table[order - 1, n - 1] + table[order, n - 1]
    return table


def _polynomial(chances: FloatArray, orders: IntArray, ranks: FloatArray) -> tuple:
    """Columns that share an order are taken together, so that the loops over them vectorise."""
    shape = (max(chances.shape[0], ranks.shape[0]), max(orders.size, ranks.shape[1]))
    terms, width = chances.shape[1], shape[1] if orders.size == 1 else 1
    ways = _binomial_coefficients(terms)
    log_factorials = np.cumsum(np.log(np.maximum(np.arange(terms), 1)))
    result, totals = np.full(shape, IMPOSSIBLE), np.zeros(shape)
    for row in range(shape[0]):
        for first in range(0, shape[1], width):
            order, at = orders[first % orders.size], ranks[row % ranks.shape[0], first % ranks.shape[1] :]
            if not 0 <= order < terms:
                continue
            sums, logs, constant = totals[row, first:], result[row, first:], log_factorials[order]
            for n in range(terms - 1, order - 1, -1):
                coefficient = chances[row % chances.shape[0], n] * ways[order, n]
                for m in range(width):
                    sums[m] = sums[m] * at[m] + coefficient
            for m in range(width):
                logs[m] = log(sums[m]) + constant if sums[m] > _LEAST_TOTAL else IMPOSSIBLE
    return result, totals


def _polynomial_gradient(
    chances: FloatArray, orders: IntArray, ranks: FloatArray, _: FloatArray, totals: FloatArray, d_result: FloatArray
) -> tuple:
    d_chances, d_ranks = np.zeros(chances.shape), np.zeros(ranks.shape)
    terms, width = chances.shape[1], totals.shape[1] if orders.size == 1 else 1
    ways, powers, ones = _binomial_coefficients(terms), np.empty(width), np.ones(width)
    for row in range(totals.shape[0]):
        for first in range(0, totals.shape[1], width):
            order, own = orders[first % orders.size], row % chances.shape[0]
            rank_row, start = row % ranks.shape[0], first % ranks.shape[1]
            at, d_at = ranks[rank_row, start:], d_ranks[rank_row, start:]
            sums, given = totals[row, first:], d_result[row, first:]
            for m in range(width):
                powers[m] = given[m] / sums[m] if sums[m] > _LEAST_TOTAL else 0.0
            for n in range(order if order >= 0 else terms, terms):
                d_chances[own, n] += ways[order, n] * inner(powers, ones)
                slope = chances[own, n + 1] * ways[order, n + 1] * (n + 1 - order) if n + 1 < terms else 0.0
                for m in range(width):
                    d_at[m] += slope * powers[m]
                    powers[m] *= at[m]
    return d_chances, d_ranks


POLYNOMIAL = Kernel(
    "POLYNOMIAL",
    _polynomial,
    _polynomial_gradient,
    takes={
        "chances": variable("row|1", "number"),
        "orders": integers("column|1"),
        "ranks": variable("row|1", "column|1"),
    },
    gives={"result": variable("row", "column"), "totals": reals("row", "column")},
    least={"row": 1, "column": 1, "number": 1},
)
