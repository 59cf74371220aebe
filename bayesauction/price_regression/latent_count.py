"""A number of bidders that is recorded with error (Rezende's section 5.3.1).

The true number N is summed out. With proxies and covariates w, and a recorded number m,

    Pr(N | w) ∝ Pr(N) exp(w β log N + w δ N)      Pr(m | N) ∝ exp(-(m - N)² / (2 τ² N))

and the expected price has E[a(N) | m, w] in place of a(m). The tilt in log N is exact for a proxy that is lognormal or
Poisson about N, and that in N for a Poisson, binomial or normal N that w shifts. See "Bidders counted with error" in
docs/price-regression.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, take
from bayesauction.specs.bidders.numbers import log_size_chances, smooth_distribution_parameters
from bayesauction.specs.priors import Draw, Parameter, Prior
from bayesauction.specs.setting import Covariates, Scales, linear_effect

_DEGREE = 5
COUNT_ERROR = Parameter(
    "standard deviation of the recorded number of bidders, over the root of the true one",
    Prior("HalfNormal", sigma=0.7),
    0.4,
)


@dataclass(frozen=True, eq=False)
class LatentCount:
    """`numbers` runs from 2 without a gap, and holds every true number and every one of `recorded`."""

    numbers: IntArray
    recorded: IntArray
    covariates: Covariates

    @cached_property
    def _groups(self) -> tuple[FloatArray, FloatArray, IntArray]:
        """Auctions alike in w and m are worked out once: each group's w, its m as dummies, and each auction's group."""
        rows, group = np.unique(np.column_stack([self.covariates.centred, self.recorded]), axis=0, return_inverse=True)
        return rows[:, :-1], (rows[:, -1:] == self.numbers) * 1.0, group.ravel()

    @cached_property
    def _departures(self) -> FloatArray:
        """Smooth ways for log Pr(N) to leave a Conway-Maxwell-Poisson hump, as [N, degree].

        If each number had a free chance, a smooth distribution of recorded numbers would count as evidence of error.
        """
        log_numbers = np.log(self.numbers)
        positions = np.interp(log_numbers, log_numbers[[0, -1]], (-1, 1))
        return chebyshev.chebvander(positions, min(_DEGREE, len(positions) - 1))[:, 1:].astype(float)

    def parameters(self) -> dict[str, Parameter]:
        hump = smooth_distribution_parameters(
            self.numbers, Scales(bidders=float(self.recorded.mean())), self.covariates
        )
        labels = tuple(str(degree + 1) for degree in range(self._departures.shape[1]))
        meaning = "smooth departures of the log chances from the hump's, broadest first"
        odds = "effect of each covariate on the log odds of one more bidder, besides that power"
        return {
            **hump,
            "departures": Parameter(meaning, Prior("Normal", mu=0, sigma=1), np.zeros(len(labels)), labels),
            **self.covariates.coefficients("bidder_odds_coefficients", odds, 0.5),
            "count_error": COUNT_ERROR,
        }

    def _true_chances(self, draw: Draw) -> tuple[Array, Array]:
        """Pr(N | w) is proportional to the product of these: the tilt as [group, N], and Pr(N) as [N]."""
        log_numbers, xp = np.log(self.numbers), backend(draw["bidder_coefficients"])
        slopes = draw["bidder_coefficients"][:, None] * (log_numbers - log_numbers.mean())
        slopes += draw["bidder_odds_coefficients"][:, None] * (self.numbers - self.numbers.mean())
        smoothed = {**draw, "departures": linear_effect(self._departures, draw, "departures")}
        return xp.exp(xp.dot(self._groups[0], slopes)), xp.exp(log_size_chances(self.numbers, smoothed))

    def _recording_chances(self, draw: Draw) -> Array:
        """Pr(m | N), as [N, m]."""
        true, xp = self.numbers[:, None], backend(draw["count_error"])
        return xp.exp(xp.log_softmax(-((self.numbers - true) ** 2 / (2 * true)) / draw["count_error"] ** 2))

    def _summed(self, by_number: Array, draw: Draw) -> Array:
        """Σ by_number[N] Pr(N, m | w) over N, for each group. Only the tilt and its product are [group, N]."""
        (tilt, chances), xp = self._true_chances(draw), backend(draw["count_error"])
        recorded = xp.dot(self._groups[1], self._recording_chances(draw).T)
        return xp.dot(tilt * recorded, chances * by_number) / xp.dot(tilt, chances)

    def expectation(self, by_number: Array, draw: Draw) -> Array:
        """E[by_number[N] | m, w] for each auction."""
        return take(self._summed(by_number, draw) / self._summed(1.0, draw), self._groups[2])

    def log_likelihood(self, draw: Draw) -> Array:
        """Σ log Pr(m | w) over the auctions."""
        xp = backend(draw["count_error"])
        return xp.dot(np.bincount(self._groups[2]) * 1.0, xp.log(self._summed(1.0, draw)))

    def simulate(self, draw: Draw, rng: np.random.Generator) -> IntArray:
        """Each auction's recorded number, drawn afresh."""
        chances = (np.multiply(*self._true_chances(draw)) @ self._recording_chances(draw))[self._groups[2]]
        return self.numbers[rng.multinomial(1, chances / chances.sum(axis=1, keepdims=True)).argmax(axis=1)]
