"""The two preliminary models that statsmodels lacks.

One is a random-effects probit of whether each potential bidder bid, given that the auction is in the sample. The other
is Zheng's check for unobserved heterogeneity: Weibull bids, with and without a gamma factor shared by an auction.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse, special, stats
from statsmodels.tools.numdiff import approx_fprime

from bayesauction.classical.sample import Regressors
from bayesauction.data.auctions import Auctions
from bayesauction.numerics.backend import FloatArray, IntArray

LogLikelihood = Callable[[FloatArray], tuple[float, FloatArray]]
MOST_MIN_BIDS = 2
"""The largest `min_bids` for which `probit_by_bidder` corrects the selection."""

_EFFECTS, _WEIGHTS = special.roots_hermitenorm(60)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum())
# The chance that one bidder stays out is divided out of a product, which needs it well above the rounding error.
_LARGEST_INDEX = 6.0
_LOG_VARIANCE = (-9.0, 6.0)


@dataclass(frozen=True)
class Maximum:
    parameters: FloatArray
    covariance: FloatArray
    log_likelihood: float
    converged: bool


def maximise(log_likelihood: LogLikelihood, start: FloatArray, size: int, last: tuple[float, float] | None) -> Maximum:
    """Maximise a function of `size` observations that returns its gradient too. `last` bounds the last parameter."""

    def loss(parameters: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = log_likelihood(parameters)
        return -value / size, -gradient / size

    bounds = [(None, None)] * (len(start) - 1) + [last or (None, None)]
    options = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": 2000, "maxcor": 30}
    optimum = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    curvature = -approx_fprime(optimum.x, lambda parameters: log_likelihood(parameters)[1], 1e-5, centered=True)
    covariance = np.linalg.pinv(np.atleast_2d(curvature + curvature.T) / 2)
    return Maximum(
        optimum.x, covariance, -optimum.fun * size, bool(optimum.success or np.abs(optimum.jac).max() < 1e-5)
    )


def probit_by_auction(matrix: FloatArray, bids: IntArray, potential: IntArray, fewest: int) -> LogLikelihood:
    """Each of an auction's `potential` bidders bids with chance Φ(x β + s e). `matrix` is [auction, regressor].

    The parameters are β and then s; e is standard normal and shared within an auction.
    """
    counts, trials = bids[:, None], potential[:, None]

    def log_likelihood(parameters: FloatArray) -> tuple[float, FloatArray]:
        index = np.clip((matrix @ parameters[:-1])[:, None] + parameters[-1] * _EFFECTS, -30, 30)
        log_in, log_out, log_normal = special.log_ndtr(index), special.log_ndtr(-index), stats.norm.logpdf(index)
        joint = _LOG_WEIGHTS + counts * log_in + (trials - counts) * log_out
        slopes = counts * np.exp(log_normal - log_in) - (trials - counts) * np.exp(log_normal - log_out)
        slopes *= special.softmax(joint, axis=1)
        value = special.logsumexp(joint, axis=1)
        if fewest:
            selected = stats.binom.sf(fewest - 1, trials, np.exp(log_in)) @ np.exp(_LOG_WEIGHTS)
            rise = trials * stats.binom.pmf(fewest - 1, trials - 1, np.exp(log_in)) * np.exp(log_normal + _LOG_WEIGHTS)
            value, slopes = value - np.log(selected), slopes - rise / selected[:, None]
        return float(value.sum()), np.append(slopes.sum(axis=1) @ matrix, slopes.sum(axis=0) @ _EFFECTS)

    return log_likelihood


def probit_by_bidder(matrix: FloatArray, bid: NDArray[np.bool_], auction: IntArray, fewest: int) -> LogLikelihood:
    """The participation probit with regressors by bidder. `matrix` is [potential bidder, regressor]."""
    sum_by_auction = sparse.csr_array((np.ones(len(auction)), (auction, np.arange(len(auction)))))
    sign = np.where(bid, 1.0, -1.0)[:, None]

    def log_likelihood(parameters: FloatArray) -> tuple[float, FloatArray]:
        unclipped = (matrix @ parameters[:-1])[:, None] + parameters[-1] * _EFFECTS
        index = np.clip(unclipped, -_LARGEST_INDEX, _LARGEST_INDEX)
        density, chance = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi), special.ndtr(sign * index)
        joint = _LOG_WEIGHTS + sum_by_auction @ np.log(chance)
        slopes = sign * density / chance * special.softmax(joint, axis=1)[auction]
        value = special.logsumexp(joint, axis=1)
        if fewest:
            out = np.where(bid[:, None], 1 - chance, chance)
            odds, nobody = (1 - out) / out, np.exp(sum_by_auction @ np.log(out))
            all_odds = sum_by_auction @ odds
            selected = (1 - nobody * (1 + all_odds * (fewest > 1))) @ np.exp(_LOG_WEIGHTS)
            selected = np.maximum(selected, 1e-300)
            # A bidder decides the selection when just `fewest` - 1 of the others bid.
            pivotal = nobody[auction] / out * (all_odds[auction] - odds if fewest > 1 else 1)
            value = value - np.log(selected)
            slopes -= pivotal * density * np.exp(_LOG_WEIGHTS) / selected[auction, None]
        slopes *= index == unclipped
        return float(value.sum()), np.append(slopes.sum(axis=1) @ matrix, slopes.sum(axis=0) @ _EFFECTS)

    return log_likelihood


class WeibullBids:
    """Equation 11. The log scale is linear in `location`, and the log shape in `shape`."""

    def __init__(self, auctions: Auctions, location: Regressors, shape: Regressors, scale: FloatArray) -> None:
        self._owner, self._counts = auctions.bid_auction, auctions.recorded
        self._place = auctions.bid_place
        self._bids, self._scale = auctions.bids, scale
        self._log_bids = np.log(auctions.bids / scale[self._owner])
        (self._location, location_units), (self._shape, shape_units) = location.standardised(), shape.standardised()
        self._units = linalg.block_diag(location_units, shape_units)
        self.names = [*location.labels("log_scale"), *shape.labels("log_shape")]

    def fit_both(self) -> tuple[Maximum, Maximum]:
        """The fits without and with the shared factor, whose last parameter is the log of its variance."""
        location = np.linalg.lstsq(self._location[self._owner], self._log_bids)[0]
        spread = (self._log_bids - (self._location @ location)[self._owner]).std()
        start = np.concatenate([location, [-np.log(max(spread, 1e-6))], np.zeros(self._shape.shape[1] - 1)])
        plain = maximise(self.log_likelihood, start, len(self._bids), None)
        return plain, maximise(self.log_likelihood, np.append(plain.parameters, -1), len(self._bids), _LOG_VARIANCE)

    def log_likelihood(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        log_scale, shape = self._by_auction(parameters)
        size, counts = len(shape), self._counts
        log_hazard = shape[self._owner] * (self._log_bids - log_scale[self._owner])
        hazard = np.exp(np.minimum(log_hazard, 200))
        total = np.bincount(self._owner, hazard, size)
        value = counts @ np.log(shape) + log_hazard.sum() - np.log(self._bids).sum()
        if len(parameters) == len(self.names):
            value, factor, extra = value - total.sum(), np.ones(size), []
        else:
            variance = np.exp(parameters[-1])
            factor, spent = (1 + variance * counts) / (1 + variance * total), np.log1p(variance * total)
            value += np.log1p(variance * self._place).sum() - (1 / variance + counts) @ spent
            extra = [(1 - 1 / (1 + variance * self._place)).sum() + spent.sum() / variance - factor @ total]
        by_shape = counts + np.bincount(self._owner, log_hazard * (1 - factor[self._owner] * hazard), size)
        slopes = np.append((shape * (factor * total - counts)) @ self._location, by_shape @ self._shape)
        return float(value), np.append(slopes, extra)

    def in_own_units(self, fit: Maximum) -> tuple[list[str], FloatArray, FloatArray]:
        """Names, estimates and their covariance."""
        if len(fit.parameters) == len(self.names):
            return self.names, self._units @ fit.parameters, self._units @ fit.covariance @ self._units.T
        variance = np.exp(fit.parameters[-1])
        units = linalg.block_diag(self._units, variance)
        estimates = np.append(self._units @ fit.parameters[:-1], variance)
        return [*self.names, "shared_variance"], estimates, units @ fit.covariance @ units.T

    def squared_error(self, fit: Maximum) -> float:
        """The mean squared error of the predicted bids; NaN if the fitted tail is too heavy for a mean."""
        log_scale, shape = self._by_auction(fit.parameters)
        log_mean = log_scale + special.gammaln(1 + 1 / shape)
        if len(fit.parameters) > len(self.names):
            precision = np.exp(-fit.parameters[-1])
            if (precision <= 1 / shape).any():
                return np.nan
            log_mean += np.log(precision) / shape + special.gammaln(precision - 1 / shape) - special.gammaln(precision)
        with np.errstate(over="ignore"):
            return float(np.mean((self._bids - (self._scale * np.exp(log_mean))[self._owner]) ** 2))

    def _by_auction(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        location, shape = np.split(parameters[: len(self.names)], [self._location.shape[1]])
        return self._location @ location, np.exp(np.clip(self._shape @ shape, -10, 10))
