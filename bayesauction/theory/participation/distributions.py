"""Distributions of the number of bidders who pay nothing to take part, each by its generating function."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray, as_column, backend, is_symbolic, static_shape
from bayesauction.numerics.cache import helper
from bayesauction.numerics.kernel import Kernel, integers, reals, variable
from bayesauction.numerics.lanes import inner, log
from bayesauction.numerics.shapes import broadcast
from bayesauction.theory.latent_states import LatentStates
from bayesauction.theory.participation.rivals import IMPOSSIBLE, NO_RANK, Rivals, beyond_chance, log_falling_power
from bayesauction.theory.rules import Rules

_LEAST_TOTAL = 1e-280


@dataclass(frozen=True, eq=False)
class Fixed(Rivals):
    """Bidders know that there are `bidders` of them."""

    bidders: Array

    certain: ClassVar[bool] = True

    @property
    def size(self) -> Array:
        return self.bidders

    def at(self, size: Array, intensity: Array) -> Rivals:
        return Fixed(size)

    def log_generating(self, order: Array, rank: Array) -> Array:
        return log_falling_power(self.bidders, order, backend(rank).log(rank))

    def may_bid_without_limit(self, rules: Rules) -> bool:
        return rules.procurement and bool(np.min(self.bidders) < 2)


@dataclass(frozen=True, eq=False)
class Binomial(Rivals):
    """Each of `potential` bidders takes part with `probability`, unseen by the others."""

    potential: Array
    probability: Array

    @property
    def size(self) -> Array:
        return self.potential

    @property
    def intensity(self) -> Array:
        xp = backend(self.probability)
        return xp.log(self.probability) - xp.log1p(-self.probability)

    def at(self, size: Array, intensity: Array) -> Rivals:
        return Binomial(size, backend(intensity).sigmoid(intensity))

    def log_generating(self, order: Array, rank: Array) -> Array:
        xp, chance = backend(self.probability, rank), self.probability
        log_rest = xp.log((1 - chance) + chance * rank)
        return log_falling_power(self.potential, order, log_rest) + backend(chance).log(chance) * order


@dataclass(frozen=True, eq=False)
class Poisson(Rivals):
    """A Poisson number of bidders; each of them then expects a Poisson number of rivals with the same mean."""

    mean: Array

    @property
    def intensity(self) -> Array:
        return backend(self.mean).log(self.mean)

    def at(self, size: Array, intensity: Array) -> Rivals:
        return Poisson(backend(intensity).exp(intensity))

    def log_generating(self, order: Array, rank: Array) -> Array:
        """log P⁽ᵏ⁾(u) = k log λ - λ (1 - u)."""
        return self.intensity * order - self.mean * (1 - rank)

    def largest_number(self, seen: int) -> int:
        return beyond_chance(float(np.max(self.mean)), 0.0, seen)


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Rivals):
    """A number of bidders with that `mean` and the variance `mean + dispersion * mean ^ 2`."""

    mean: Array
    dispersion: Array

    shared: ClassVar[tuple[str, ...]] = ("dispersion",)

    @property
    def intensity(self) -> Array:
        return backend(self.mean).log(self.mean)

    def at(self, size: Array, intensity: Array) -> Rivals:
        return NegativeBinomial(backend(intensity).exp(intensity), self.dispersion)

    def log_generating(self, order: Array, rank: Array) -> Array:
        """P(u) = (1 + d λ (1 - u)) ^ (-1 / d), for the dispersion d."""
        xp = backend(self.mean, self.dispersion, order, rank)
        shape, odds = 1 / self.dispersion, self.mean * self.dispersion
        rising = xp.gammaln(shape + order) - xp.gammaln(shape)
        return rising + xp.log(odds) * order - (shape + order) * xp.log1p(odds * (1 - rank))

    def largest_number(self, seen: int) -> int:
        return beyond_chance(float(np.max(self.mean)), float(self.dispersion), seen)


@dataclass(frozen=True, eq=False)
class Hidden(Rivals):
    """Bidders know the `size` of `rivals`, and the analyst does not (An, Hu and Shum).

    Attributes:
        rivals: A distribution of the number of bidders, whose `size` lists the possibilities.
        log_probabilities: Their log chances: a vector, or a row for each auction.
        value_shifts: What each possibility adds to log values.
        spread_shifts: What it adds to the log of their spread.
    """

    rivals: Rivals
    log_probabilities: Array
    value_shifts: Array = None
    spread_shifts: Array = None

    hides_size: ClassVar[bool] = True

    @property
    def information(self) -> Rivals:
        return self.rivals

    def with_information(self, information: Rivals) -> Rivals:
        return replace(self, rivals=information)

    def exact(self) -> Rivals:
        return self.with_information(self.rivals.exact())

    @property
    def shifts_values(self) -> bool:
        return self.value_shifts is not None or self.spread_shifts is not None

    @property
    def same_odds(self) -> bool:
        return len(static_shape(self.log_probabilities)) == 1

    def value_shifts_at(self, sizes: Array) -> FloatArray:
        if self.value_shifts is None:
            return super().value_shifts_at(sizes)
        return np.asarray(np.interp(sizes, self.rivals.size, self.value_shifts))

    def size_states(self, auctions: int) -> LatentStates:
        sizes, shifts = np.asarray(self.rivals.size, dtype=float), self.value_shifts
        states = LatentStates.hidden(auctions, len(sizes), self.log_probabilities, 0.0 if shifts is None else shifts)
        return replace(states, sizes=sizes, spread_shifts=self.spread_shifts)

    def for_auctions(self, auctions: int) -> Rivals:
        if is_symbolic(self.rivals.size) or np.ndim(self.rivals.size) != 1:
            raise InputError(
                f"Hidden: the possible numbers of bidders are {self.rivals.size!r}.\n"
                "Give a distribution that lists them as plain data, such as Fixed([2, 3, 4])."
            )
        sizes = np.asarray(self.rivals.size)
        # Sizes run along the possibilities and everything else along the auctions, so they are checked apart.
        self.rivals.at(sizes, None if self.rivals.intensity is None else 0.0).for_auctions(len(sizes))
        information = self.rivals.at(sizes[0], self.rivals.intensity).for_auctions(auctions)
        odds = self.log_probabilities
        by_auction = len(static_shape(odds)) > 1
        odds = broadcast(odds, "Hidden: log_probabilities", (auctions, len(sizes)) if by_auction else (len(sizes),))
        shifts = (
            None if (given := getattr(self, name)) is None else broadcast(given, f"Hidden: {name}", (len(sizes),))
            for name in ("value_shifts", "spread_shifts")
        )
        return Hidden(information.at(sizes, information.intensity), odds, *shifts)


@dataclass(frozen=True, eq=False)
class Thinned(Rivals):
    """Each of `everybody` is kept with the chance `share`, as are the bidders of one type."""

    everybody: Rivals
    share: Array

    def log_generating(self, order: Array, rank: Array) -> Array:
        """P(1 - q + q u), differentiated."""
        whole = self.everybody.log_generating(order, np.maximum(1 - self.share * (1 - rank), NO_RANK))
        return whole + order * np.log(np.maximum(self.share, NO_RANK))


@dataclass(frozen=True, eq=False)
class OneMore(Rivals):
    """One bidder more than `others` would bring."""

    others: Rivals

    def log_generating(self, order: Array, rank: Array) -> Array:
        """(u P)⁽ᵏ⁾ = u P⁽ᵏ⁾ + k P⁽ᵏ⁻¹⁾, for one order at a time."""
        same_order = np.log(rank) + self.others.log_generating(order, rank)
        if order == 0:
            return same_order
        return np.logaddexp(same_order, np.log(order) + self.others.log_generating(order - 1, rank))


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
            order, chance_row = orders[first % orders.size], row % chances.shape[0]
            rank_row, start = row % ranks.shape[0], first % ranks.shape[1]
            at, d_at = ranks[rank_row, start:], d_ranks[rank_row, start:]
            sums, given = totals[row, first:], d_result[row, first:]
            for m in range(width):
                powers[m] = given[m] / sums[m] if sums[m] > _LEAST_TOTAL else 0.0
            for n in range(order if order >= 0 else terms, terms):
                d_chances[chance_row, n] += ways[order, n] * inner(powers, ones)
                slope = chances[chance_row, n + 1] * ways[order, n + 1] * (n + 1 - order) if n + 1 < terms else 0.0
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
