"""Gallant and Nychka's series density, fitted to each auction's best value given its second best.

The density is a squared polynomial times a normal density. It describes log(1 + (value - lowest) / typical), which
has no units and tames a long right tail.
"""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray
from scipy import linalg, optimize, special

from bayesauction.classical.bootstrap import NoSolution
from bayesauction.numerics.backend import FloatArray

LONGEST = 6
_FEWEST_PAIRS = 20
_PAIRS_IN_SEARCH = 600
_STARTS = 6
_LOCATION_AND_LOG_SCALE = [(-3.0, 4.0), (np.log(0.12), np.log(5.0))]
_FLOOR = 1e-300


@dataclass(frozen=True)
class CensoredPairs:
    """Best values known to exceed `floor`. Where `censored`, all that is known is that they exceed `best`."""

    best: FloatArray
    floor: FloatArray
    censored: NDArray[np.bool_]
    weights: FloatArray


@dataclass(frozen=True)
class Series:
    """A fitted density on values from `lowest` up. `parameters` are location, log scale and the polynomial's."""

    parameters: FloatArray
    lowest: float
    typical: float
    log_likelihood: float
    converged: bool

    @property
    def length(self) -> int:
        return len(self.parameters) - 2

    def cdf(self, value: FloatArray) -> FloatArray:
        """The share of values above `lowest` that lie below `value`."""
        position = np.log1p((np.append(value, self.lowest) - self.lowest) / self.typical)
        log_tail = _log_tail(self.parameters, position)[0]
        return -np.expm1(log_tail[:-1] - log_tail[-1])


def fit_series(pairs: CensoredPairs, start: FloatArray) -> Series:
    """Maximise the likelihood over a series as long as `start`."""
    seen = ~pairs.censored
    if seen.sum() < _FEWEST_PAIRS:
        raise NoSolution(f"fewer than {_FEWEST_PAIRS} winning bids lie inside the range that trimming keeps")
    lowest = float(pairs.floor.min())
    typical = float(np.median(pairs.best) - lowest)
    if not typical > 0:
        raise NoSolution("most winning bids imply the same value")
    best, floor = (np.log1p((value - lowest) / typical) for value in (pairs.best, pairs.floor))
    total = pairs.weights.sum()
    tails = np.concatenate([best[~seen], floor])
    tail_weights = np.concatenate([pairs.weights[~seen], -pairs.weights]) / total
    exact, exact_weights = best[seen], pairs.weights[seen] / total

    def loss(parameters: FloatArray) -> tuple[float, FloatArray]:
        density, density_slopes = _log_density(parameters, exact)
        tail, tail_slopes = _log_tail(parameters, tails)
        slopes = density_slopes @ exact_weights + tail_slopes @ tail_weights
        return -float(density @ exact_weights + tail @ tail_weights), -slopes

    bounds = _LOCATION_AND_LOG_SCALE + [(-50.0, 50.0)] * (len(start) - 2)
    optimum = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds)
    return Series(optimum.x, lowest, typical, -optimum.fun * total, bool(optimum.success))


def fit_each_length(pairs: CensoredPairs, longest: int) -> list[Series]:
    """Series of length 0 to `longest`.

    Each zero of the polynomial walls off a local maximum, so every length is also started from scattered points.
    Those are fixed, and tried on a thinned sample to save time.
    """
    step = max(len(pairs.best) // _PAIRS_IN_SEARCH, 1)
    thinned = CensoredPairs(pairs.best[::step], pairs.floor[::step], pairs.censored[::step], pairs.weights[::step])
    thinned = thinned if (~thinned.censored).sum() >= _FEWEST_PAIRS else pairs
    likelihood, scatter = attrgetter("log_likelihood"), np.random.default_rng(0)
    fits = [fit_series(pairs, np.array([0.5, np.log(0.5)]))]
    for length in range(1, longest + 1):
        centre, spread = [0.5, np.log(0.3)] + [0.0] * length, [0.25, 0.3, *(1 / np.arange(2, length + 2))]
        trials = [fit_series(thinned, start) for start in scatter.normal(centre, spread, (_STARTS, length + 2))]
        starts = [np.append(fits[-1].parameters, 0), max(trials, key=likelihood).parameters]
        fits.append(max((fit_series(pairs, start) for start in starts), key=likelihood))
    return fits


def schwarz_criterion(fit: Series, pairs: CensoredPairs) -> float:
    return float(len(fit.parameters) * np.log(pairs.weights.sum()) - 2 * fit.log_likelihood)


def _standardise(parameters: FloatArray, position: FloatArray) -> tuple[FloatArray, float, FloatArray]:
    scale = float(np.exp(parameters[1]))
    return (position - parameters[0]) / scale, scale, np.append(1.0, parameters[2:])


def _log_density(parameters: FloatArray, position: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The log density, up to the constant that cancels against a tail, and its slopes in the parameters."""
    score, scale, terms = _standardise(parameters, position)
    powers = np.vander(score, len(terms), increasing=True).T
    level = terms @ powers
    slope = 2 * polynomial.polyval(score, polynomial.polyder(terms)) / level - score
    log_density = np.log(level**2 + _FLOOR) - (score**2 + np.log(2 * np.pi)) / 2 - np.log(scale)
    return log_density, np.vstack([-slope / scale, -slope * score - 1, 2 * powers[1:] / level])


def _log_tail(parameters: FloatArray, position: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The log of the mass above each position, and its slopes in the parameters."""
    score, scale, terms = _standardise(parameters, position)
    normal = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    # Partial moments of the normal distribution, by parts.
    moments = [special.ndtr(-score), normal]
    for power in range(2, 2 * len(terms) - 1):
        moments.append(score ** (power - 1) * normal + (power - 1) * moments[power - 2])
    shifts = linalg.convolution_matrix(terms, len(terms)).T
    against_powers = shifts @ np.array(moments[: 2 * len(terms) - 1])
    tail = np.maximum(terms @ against_powers, _FLOOR)
    hazard = polynomial.polyval(score, terms) ** 2 * normal / tail
    return np.log(tail), np.vstack([hazard / scale, hazard * score, 2 * against_powers[1:] / tail])
