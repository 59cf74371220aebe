"""Method 1 by nonlinear least squares, for a reserve that binds or a shape parameter that is estimated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special, stats

from bayesauction.classical.inversion import QUANTILES
from bayesauction.classical.price_regression.least_squares import Family, LocationScaleTerms, Regression, ValueShape
from bayesauction.classical.sample import Regressors
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.theory.price_statistics import Rule, ShapeParameter, private_value_price, standardised_quantile

_PROBITS = np.linspace(-7.0, 7.0, 1401)
# A reserve that fewer than one value in 30,000 clears leaves the price at the reserve.
_HIGHEST_RESERVE = int(np.searchsorted(_PROBITS, 4.0))
_STEP = 1e-4


@dataclass(frozen=True)
class ReservePrices:
    """a(n, c) at the standardised reserves `nodes`, all signed so that the highest wins.

    `prices` is [fewest bids - 1, distinct n, node], for auctions with at least one bid and at least two. `bids` is
    [distinct n, node]: the expected number of bids, given at least two.
    """

    sign: float
    numbers: IntArray
    nodes: FloatArray
    prices: FloatArray
    bids: FloatArray

    @classmethod
    def tabulate(cls, family: Family, numbers: IntArray, rule: Rule, procurement: bool) -> "ReservePrices":
        """With Q the quantile function and q = F(c), revenue equivalence gives under every rule

            E[(price - c) 1(sold)] = n (n - 1) ∫_q^1 (Q(u) - c) u^(n-2) (1 - u) du.

        A lone bidder adds nothing to that at second prices. At first prices her part, which is taken away when two
        bids are required, is n (n - 1) q^(n-1) ∫_q^1 (Q(u) - c) (1 - u^(n-2)) / (n - 2) du.
        """
        sign, n = -1.0 if procurement else 1.0, numbers[:, None]
        values = sign * standardised_quantile(family, special.ndtr(sign * _PROBITS))
        log_rank, density = special.log_ndtr(_PROBITS), n * (n - 1) * stats.norm.pdf(_PROBITS)

        def above(integrand: FloatArray) -> FloatArray:
            return -integrate.cumulative_trapezoid(integrand[:, ::-1], _PROBITS[::-1], initial=0)[:, ::-1]

        runner_up = density * np.exp((n - 2) * log_rank) * special.ndtr(-_PROBITS)
        premium = contested_premium = above(values * runner_up) - values * above(runner_up)
        if rule == "first-price":
            lone = -density * log_rank * special.exprel((n - 2) * log_rank)
            contested_premium = premium - np.exp((n - 1) * log_rank) * (above(values * lone) - values * above(lone))
        # Far into a bounded tail, neighbouring quantiles are the same number.
        kept = np.flatnonzero(np.diff(values[: _HIGHEST_RESERVE + 1]) > 1e-9)
        sold, contested = -np.expm1(n * log_rank[kept]), above(runner_up)[:, kept]
        prices = values[kept] + np.array([premium[:, kept] / sold, contested_premium[:, kept] / contested])
        clears = special.ndtr(-_PROBITS[kept])
        bids = n * clears * special.bdtrc(0, n - 1, clears) / special.bdtrc(1, n, clears)
        return cls(sign, numbers, values[kept], prices, bids)

    def price_at(self, bidders: IntArray, reserve: FloatArray, fewest: IntArray) -> tuple[FloatArray, FloatArray]:
        """a(n, c) and its slope in c. All are [auction]; `reserve` is standardised, and NaN where there is none."""
        row = (fewest - 1) * len(self.numbers) + np.searchsorted(self.numbers, bidders)
        price, slope = self._interpolate(self.prices.reshape(-1, len(self.nodes)), row, reserve)
        beyond = np.fmax(self.sign * reserve - self.nodes[-1], 0)
        return self.sign * (price + beyond), slope + (beyond > 0)

    def bids_at(self, bidders: IntArray, reserve: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The expected number of bids and its slope in c, likewise."""
        bids, slope = self._interpolate(self.bids, np.searchsorted(self.numbers, bidders), reserve)
        return bids, self.sign * slope

    def _interpolate(self, table: FloatArray, row: IntArray, reserve: FloatArray) -> tuple[FloatArray, FloatArray]:
        cutoff = self.sign * reserve
        inside = np.fmin(np.fmax(cutoff, self.nodes[0]), self.nodes[-1])
        left = np.minimum(np.searchsorted(self.nodes, inside, side="right"), len(self.nodes) - 1) - 1
        slope = (table[row, left + 1] - table[row, left]) / np.diff(self.nodes)[left]
        return table[row, left] + slope * (inside - self.nodes[left]), slope * (cutoff == inside)


@dataclass(frozen=True)
class PriceDesign:
    """Auctions to predict the price of. Arrays are [auction].

    Attributes:
        extra: Dummies for the numbers of bidders whose prices may depart from those that the shape gives.
        reserve: At the median scale and NaN where there is none; None to leave reserves out of the model.
        fewest: The auction is in the sample because it had at least this many bids, 1 or 2.
    """

    terms: LocationScaleTerms
    bidders: IntArray
    extra: Regressors
    reserve: FloatArray | None
    fewest: IntArray


class NonlinearFit:
    """Least squares for E[price] = μ + s a(n, c; θ), with μ = x β, s = z δ and c = (reserve - μ) / s.

    Prices alone hardly tell a high reserve from a narrow spread, so each recorded number of bids adds a row, for
    E[bids] given n and c. The parameters are β, δ, the extra dummies' coefficients, and log θ if it is estimated.
    `regression` is the Gauss-Newton regression at the optimum, which gives standard errors, resamples and tests.
    """

    def __init__(
        self,
        price: FloatArray,
        counts: IntArray,
        design: PriceDesign,
        shape: ValueShape,
        estimated: ShapeParameter | None,
    ) -> None:
        self.design, self.shape, self.estimated = design, shape, estimated
        self._reserve_prices = lru_cache(4)(self._tabulate)
        means, spreads = len(design.terms.mean.names), len(design.terms.spread.names)
        self._mean, self._spread = slice(means), slice(means, means + spreads)
        linear = design.terms.with_shape(shape.prices(design.bidders), design.extra)
        self.names = linear.names + ((estimated.name,) if estimated else ())
        lengths = np.linalg.norm(linear.matrix, axis=0) / np.sqrt(len(price))
        units = price.std() / np.where(lengths > 0, lengths, 1)
        start = units * np.linalg.lstsq(linear.matrix * units, price)[0]
        price_sd = max(float(np.std(price - linear.matrix @ start)), 1e-6 * float(price.std()))
        if design.reserve is not None:
            # The linear fit lies near a local minimum at which the reserve seems not to bind.
            start[self._spread] = 2 * price_sd * np.eye(spreads)[0]
            start[0] += np.nanmedian(design.reserve - self._mean_and_spread(start, design.terms)[0])
        bounds = np.full((2, len(self.names)), [[-np.inf], [np.inf]])
        if estimated:
            units, start, bounds[:, -1] = np.append(units, 1), np.append(start, 0), np.log(estimated.limits)

        has_reserve = design.reserve is not None and ~np.isnan(design.reserve)
        self._counted = np.flatnonzero(
            has_reserve & (counts >= 0) & (design.bidders > 2) & ~design.extra.matrix.any(axis=1)
        )
        self._auction = np.append(np.arange(len(price)), self._counted)
        observed = np.append(price, counts[self._counted])
        # Each row is weighted by about its standard deviation; that of a binomial count is at most √n / 2.
        sd = np.append(np.full(len(price), price_sd), np.sqrt(design.bidders[self._counted]) / 2)

        @lru_cache(1)
        def residuals(scaled: tuple[float, ...]) -> tuple[FloatArray, FloatArray]:
            expected, slopes = self._moments(np.array(scaled) * units)
            return (expected - observed) / sd, slopes / sd[:, None]

        optimum = optimize.least_squares(
            lambda scaled: residuals(tuple(scaled))[0],
            start / units,
            lambda scaled: residuals(tuple(scaled))[1] * units,
            bounds=bounds,
            ftol=1e-10,
            max_nfev=200,
        )
        self.parameters, self.converged = optimum.x * units, bool(optimum.success)
        self.at_limit = bool(np.isclose(optimum.x[-1], bounds[:, -1], atol=0.05).any())
        misses, self._slopes = residuals(tuple(optimum.x))
        self.r_squared = 1 - float(np.mean((misses[: len(price)] * price_sd) ** 2) / price.var())
        self._response = self._slopes @ self.parameters - misses
        self.regression = Regression(self._response, self._slopes, self._auction)

    def family(self, log_shape: float) -> Family:
        assert self.shape.values is not None and not isinstance(self.shape.values, Mapping)
        return self.estimated.family(np.exp(log_shape)) if self.estimated else self.shape.values

    def _tabulate(self, log_shape: float) -> ReservePrices:
        return ReservePrices.tabulate(
            self.family(log_shape), np.unique(self.design.bidders), self.shape.rule, self.shape.procurement
        )

    def _mean_and_spread(self, parameters: FloatArray, terms: LocationScaleTerms) -> tuple[FloatArray, FloatArray]:
        return terms.mean.matrix @ parameters[self._mean], terms.spread.matrix @ parameters[self._spread]

    def _cutoff(self, parameters: FloatArray, design: PriceDesign) -> tuple[FloatArray, FloatArray]:
        """c [auction], and its slopes [auction, parameter]."""
        mean, spread = self._mean_and_spread(parameters, design.terms)
        slopes = np.zeros((len(mean), len(parameters)))
        if design.reserve is None:
            return np.full(len(mean), np.nan), slopes
        spread = np.maximum(spread, 1e-9 * np.abs(mean).max())
        cutoff = (design.reserve - mean) / spread
        slopes[:, self._mean] = design.terms.mean.matrix
        slopes[:, self._spread] = design.terms.spread.matrix * np.nan_to_num(cutoff)[:, None]
        return cutoff, -slopes / spread[:, None]

    def _with_slopes(
        self, curve: Callable[[float], tuple[FloatArray, FloatArray]], log_shape: float, cutoff_slopes: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The chain rule for a `curve` of log θ that returns a level and its slope in c."""
        level, by_cutoff = curve(log_shape if self.estimated else 0.0)
        slopes = by_cutoff[:, None] * cutoff_slopes
        if self.estimated:
            slopes[:, -1] = (curve(log_shape + _STEP)[0] - level) / _STEP
        return level, slopes

    def expected_price(self, parameters: FloatArray, design: PriceDesign) -> tuple[FloatArray, FloatArray]:
        """The expected price [auction], and its slopes [auction, parameter]."""
        cutoff, cutoff_slopes = self._cutoff(parameters, design)

        def standard_price(log_shape: float) -> tuple[FloatArray, FloatArray]:
            if design.reserve is not None:
                return self._reserve_prices(log_shape).price_at(design.bidders, cutoff, design.fewest)
            prices = private_value_price(design.bidders, self.family(log_shape), procurement=self.shape.procurement)
            return prices, np.zeros(len(prices))

        standard, slopes = self._with_slopes(standard_price, parameters[-1], cutoff_slopes)
        slopes *= self._mean_and_spread(parameters, design.terms)[1][:, None]
        linear = design.terms.with_shape(standard, design.extra).matrix
        slopes[:, : linear.shape[1]] += linear
        return linear @ parameters[: linear.shape[1]], slopes

    def _moments(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Expected prices and then expected numbers of bids [row], and their slopes [row, parameter]."""
        price, price_slopes = self.expected_price(parameters, self.design)
        if not len(self._counted):
            return price, price_slopes
        cutoff, cutoff_slopes = (part[self._counted] for part in self._cutoff(parameters, self.design))
        bidders = self.design.bidders[self._counted]
        bids, bid_slopes = self._with_slopes(
            lambda log_shape: self._reserve_prices(log_shape).bids_at(bidders, cutoff), parameters[-1], cutoff_slopes
        )
        return np.append(price, bids), np.vstack([price_slopes, bid_slopes])

    def coefficients(self, mass: float | None = None) -> pd.DataFrame:
        table = self._by_delta_method(self.parameters, np.eye(len(self.names)), "mean", mass)
        if self.estimated:
            last = table.index[-1]
            with np.errstate(over="ignore"):
                table.loc[last, ["mean", "lower", "upper"]] = np.exp(table.loc[last, ["mean", "lower", "upper"]])
            table.loc[last, "sd"] *= table.loc[last, "mean"]
        return table

    def spread_at_reference(self, mass: float | None = None) -> pd.Series:
        slopes = np.zeros((1, len(self.names)))
        slopes[:, self._spread] = self.design.terms.at_reference(1).spread.matrix
        return self._by_delta_method(slopes @ self.parameters, slopes, "sd_value", mass).iloc[0]

    def quantiles(self) -> pd.DataFrame:
        """μ + s Q(rank; θ) in the reference auction."""
        terms, log_shape = self.design.terms.at_reference(len(QUANTILES)), self.parameters[-1]
        mean, spread = self._mean_and_spread(self.parameters, terms)
        standard = standardised_quantile(self.family(log_shape), QUANTILES)
        slopes = np.zeros((len(QUANTILES), len(self.names)))
        slopes[:, self._mean], slopes[:, self._spread] = terms.mean.matrix, terms.spread.matrix * standard[:, None]
        if self.estimated:
            slopes[:, -1] = (
                spread * (standardised_quantile(self.family(log_shape + _STEP), QUANTILES) - standard) / _STEP
            )
        table = self._by_delta_method(mean + spread * standard, slopes, "value").drop(columns="sd")
        table.insert(0, "quantile", QUANTILES)
        return table

    def test_against(self, dummies: FloatArray) -> dict[str, float]:
        """Whether the columns `dummies` [auction, column] would explain the prices' residuals."""
        added = np.pad(dummies, [(0, len(self._counted)), (0, 0)])
        wider = Regression(self._response, np.hstack([self._slopes, added]), self._auction)
        return self.regression.test_against(wider) | {"r_squared": self.r_squared}

    def _by_delta_method(
        self, estimate: FloatArray, slopes: FloatArray, label: str, mass: float | None = None
    ) -> pd.DataFrame:
        table = self.regression.combinations(slopes, label, mass)
        shifted = [label, "lower", "upper"]
        table[shifted] = table[shifted].add(estimate - table[label], axis=0)
        return table
