"""What bidders believe about how many they are.

A belief is the law of N, the number who draw a value, and supplies one function: the derivatives of its generating
function E[rank ^ N]. The chance of winning, the law of the bid count and the density of the best bids all follow.
Each field is one number for all auctions or has an entry for each.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesauction.theory.backend import Array, FloatArray, IntArray, as_column, backend, static_shape
from bayesauction.theory.kernel import Kernel, compiled

if TYPE_CHECKING:
    from bayesauction.theory.equilibrium import Field, Rules

IMPOSSIBLE = -1e6
"""Stands for the log of zero, which interpolation and gradients cannot carry."""
NO_RANK = 1e-300


class Rivals:
    """A belief. Auctions share an equilibrium when they agree in `size`, `intensity` and relative reserve."""

    @property
    def size(self) -> Array:
        """The whole number that bidders know, or 0 if the belief has none."""
        return 0

    @property
    def intensity(self) -> Array:
        """The continuous parameter that may differ by auction, on an unbounded scale; None if there is none."""
        return None

    def at(self, size: Array, intensity: Array) -> "Rivals":
        """The same kind of belief with another `size` and `intensity`."""
        raise NotImplementedError

    def log_generating(self, order: Array, rank: Array) -> Array:
        """Log of the derivative of that order of E[rank ^ N]. Parameters are columns, and `order` is a row."""
        raise NotImplementedError

    def cutoff(self, strengths: Array, logits: FloatArray, reserve: Array, rules: "Rules") -> Array:
        """Logit rank of the weakest bidder who bids, if anything beyond the reserve keeps bidders out."""
        return None

    def settle(self, field: "Field", rules: "Rules") -> "Rivals":
        """The law of N once bidders have decided whether to enter."""
        return self


def _log_falling(size: Array, order: Array, log_rest: Array) -> Array:
    """Log of size! / (size - order)! times exp(log_rest) ^ (size - order)."""
    xp = backend(size, order)
    left = xp.maximum(size - order, 0.0)
    return xp.where(size >= order, xp.gammaln(size + 1.0) - xp.gammaln(left + 1.0), IMPOSSIBLE) + left * log_rest


@dataclass(frozen=True, eq=False)
class Fixed(Rivals):
    """Bidders know that there are `bidders` of them."""

    bidders: Array

    @property
    def size(self) -> Array:
        return self.bidders

    def at(self, size: Array, intensity: Array) -> Rivals:
        return Fixed(size)

    def log_generating(self, order: Array, rank: Array) -> Array:
        return _log_falling(self.bidders, order, backend(rank).log(rank))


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
        return _log_falling(self.potential, order, log_rest) + backend(chance).log(chance) * order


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
        return self.intensity * order - self.mean * (1 - rank)


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Rivals):
    """A number of bidders with that `mean` and the variance `mean + dispersion * mean ^ 2`."""

    mean: Array
    dispersion: Array

    @property
    def intensity(self) -> Array:
        return backend(self.mean).log(self.mean)

    def at(self, size: Array, intensity: Array) -> Rivals:
        return NegativeBinomial(backend(intensity).exp(intensity), self.dispersion)

    def log_generating(self, order: Array, rank: Array) -> Array:
        xp = backend(self.mean, self.dispersion, order, rank)
        shape, odds = 1 / self.dispersion, self.mean * self.dispersion
        rising = xp.gammaln(shape + order) - xp.gammaln(shape)
        return rising + xp.log(odds) * order - (shape + order) * xp.log1p(odds * (1 - rank))


@dataclass(frozen=True, eq=False)
class Tabulated(Rivals):
    """N = 0, 1, 2, ... with chances proportional to `exp(log_probabilities) * (N + 1) ^ tilt`."""

    log_probabilities: Array
    tilt: Array = 0.0

    @property
    def intensity(self) -> Array:
        return self.tilt

    def at(self, size: Array, intensity: Array) -> Rivals:
        return Tabulated(self.log_probabilities, intensity)

    def log_generating(self, order: Array, rank: Array) -> Array:
        xp = backend(self.log_probabilities, self.tilt)
        log_weights = xp.asarray(self.log_probabilities)
        log_weights = log_weights + self.tilt * xp.log1p(xp.arange(log_weights.shape[0]) * 1.0)
        chances = xp.exp(xp.log_softmax(xp.atleast_2d(log_weights)))
        ranks = backend(rank).atleast_2d(rank)
        result = POLYNOMIAL(chances, backend(order).atleast_1d(order), ranks)[0]
        return as_column(result) if static_shape(order) == () and static_shape(ranks)[1] == 1 else result


@dataclass(frozen=True, eq=False)
class Hidden:
    """Bidders know their belief's `size`, and the analyst does not (An, Hu and Shum).

    Attributes:
        rivals: A belief whose `size` lists the possibilities.
        log_probabilities: Their log chances: a vector, or a row for each auction.
        value_shifts: What each possibility adds to log values.
    """

    rivals: Rivals
    log_probabilities: Array
    value_shifts: Array = None


def log_win_probability(law: Rivals, rank: Array, rival_exists: bool) -> Array:
    """Log chance, as a bidder sees it, that no rival ranks above `rank`."""
    certain = law.log_generating(1, 1.0)
    log_win = law.log_generating(1, rank) - certain
    if not rival_exists or isinstance(law, Fixed):
        return log_win
    log_alone = law.log_generating(1, NO_RANK) - certain
    xp = backend(log_win)
    return log_win + xp.log(xp.maximum(xp.expm1(log_alone - log_win) / xp.expm1(log_alone), 1e-100))


def log_count_probability(law: Rivals, count: Array, participation: Array, staying_out: Array) -> Array:
    """Log chance that `count` bidders bid, when each who drew a value does so with chance `participation`."""
    log_ways = backend(count).gammaln(count + 1.0)
    return law.log_generating(count, staying_out) + backend(participation).log(participation) * count - log_ways


@compiled
def _binomial_coefficients(terms: int) -> FloatArray:
    """Entry [order, n] is n choose order, which stays finite where factorials would not."""
    table = np.zeros((terms, terms))
    for n in range(terms):
        table[0, n] = 1.0
        for order in range(1, n + 1):
            table[order, n] = table[order - 1, n - 1] + table[order, n - 1]
    return table


@compiled
def _polynomial(chances: FloatArray, orders: IntArray, ranks: FloatArray) -> tuple:
    shape = (max(chances.shape[0], ranks.shape[0]), max(orders.size, ranks.shape[1]))
    terms = chances.shape[1]
    ways = _binomial_coefficients(terms)
    log_factorials = np.cumsum(np.log(np.maximum(np.arange(terms), 1)))
    result, totals = np.full(shape, IMPOSSIBLE), np.zeros(shape)
    for row in range(shape[0]):
        own = chances[row % chances.shape[0]]
        for column in range(shape[1]):
            order, rank = orders[column % orders.size], ranks[row % ranks.shape[0], column % ranks.shape[1]]
            total = 0.0
            for n in range(terms - 1, order - 1, -1):
                total = total * rank + own[n] * ways[order, n]
            if total > 1e-280:
                totals[row, column], result[row, column] = total, np.log(total) + log_factorials[order]
    return result, totals


@compiled
def _polynomial_gradient(
    chances: FloatArray, orders: IntArray, ranks: FloatArray, _: FloatArray, totals: FloatArray, d_result: FloatArray
) -> tuple:
    d_chances, d_ranks = np.zeros(chances.shape), np.zeros(ranks.shape)
    ways = _binomial_coefficients(chances.shape[1])
    for row in range(totals.shape[0]):
        own, rank_row = row % chances.shape[0], row % ranks.shape[0]
        for column in range(totals.shape[1]):
            if totals[row, column] == 0.0 or d_result[row, column] == 0.0:
                continue
            order, rank = orders[column % orders.size], ranks[rank_row, column % ranks.shape[1]]
            power, lower_power, slope = d_result[row, column] / totals[row, column], 0.0, 0.0
            for n in range(order, chances.shape[1]):
                d_chances[own, n] += ways[order, n] * power
                slope += chances[own, n] * ways[order, n] * (n - order) * lower_power
                lower_power, power = power, power * rank
            d_ranks[rank_row, column % ranks.shape[1]] += slope
    return d_chances, d_ranks


POLYNOMIAL = Kernel("POLYNOMIAL", "F2 i1 F2 -> F2 f2", _polynomial, _polynomial_gradient)
