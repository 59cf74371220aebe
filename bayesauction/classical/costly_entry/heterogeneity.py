"""Zheng's check for unobserved heterogeneity: Weibull bids with and without a gamma factor shared by an auction."""

import numpy as np
from scipy import linalg, special

from bayesauction.classical.bootstrap import FloatArray
from bayesauction.classical.costly_entry.likelihood import Maximum, maximise
from bayesauction.classical.sample import Regressors
from bayesauction.data.auctions import Auctions

_LOG_VARIANCE = (-9.0, 6.0)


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
