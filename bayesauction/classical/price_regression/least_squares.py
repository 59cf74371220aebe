"""Rezende's linear regressions: their regressors, their standard errors, and the order statistics that they imply."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse, stats
from statsmodels.regression.linear_model import OLS

from bayesauction.classical.bootstrap import Bootstrap, Intervals, Resample
from bayesauction.classical.inversion import QUANTILES
from bayesauction.classical.result import Findings
from bayesauction.classical.sample import Regressors
from bayesauction.classical.tables import normal_bounds
from bayesauction.compat.global_state import silenced
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.intervals import DEFAULT_LEVEL
from bayesauction.theory.price_statistics import (
    Rule,
    common_value_price,
    private_value_price,
    recurrence,
    standardised_quantile,
)

# An auction that largely fixes its own fitted price has a residual near zero, however noisy prices are.
_HIGH_LEVERAGE = 0.15
# The weights grow like 2 to the n, so no sample of prices says anything beyond this.
MOST_BIDDERS = 20
_LARGEST_ERROR = 0.15


class FrozenDistribution(Protocol):
    """A SciPy distribution with its parameters set, such as `scipy.stats.gamma(3)`."""

    dist: stats.rv_continuous


Family: TypeAlias = str | FrozenDistribution


@dataclass(frozen=True)
class ValueShape:
    """Standardised values: a family of private values, a common value seen with noise, or a table of a(n)."""

    values: Family | Mapping[int, float] | None
    signal_noise: float | None
    rule: Rule
    procurement: bool

    @property
    def name(self) -> str:
        if self.signal_noise is not None:
            return f"common value, signal noise {self.signal_noise:g}"
        if self.values is None or isinstance(self.values, Mapping):
            return "given a(n)"
        return self.values if isinstance(self.values, str) else self.values.dist.name

    @property
    def is_family(self) -> bool:
        """Whether the distribution of private values is known, which a correction for the reserve needs."""
        return self.values is not None and not isinstance(self.values, Mapping)

    def prices(self, bidders: IntArray) -> FloatArray:
        if self.signal_noise is not None:
            return common_value_price(bidders, self.signal_noise, self.rule, procurement=self.procurement)
        if not isinstance(self.values, Mapping):
            return private_value_price(bidders, self.values, procurement=self.procurement)
        prices = pd.Series(self.values, dtype=float).reindex(bidders).to_numpy()
        if not np.isfinite(prices).all():
            raise InputError(
                f"values has no a(n) for {bidders[~np.isfinite(prices)].min()} bidders. Add it, or lower max_bidders."
            )
        return prices

    def quantiles(self) -> FloatArray | None:
        if isinstance(self.values, Mapping):
            return None
        return standardised_quantile("normal" if self.signal_noise is not None else self.values, QUANTILES)


@dataclass(frozen=True)
class LocationScaleTerms:
    """What enters the mean and the standard deviation of values. Both start with an intercept."""

    mean: Regressors
    spread: Regressors

    def at_reference(self, size: int) -> "LocationScaleTerms":
        """The reference auction, `size` times over."""
        mean, spread = (
            Regressors(r.names, np.tile(r.matrix.mean(axis=0), (size, 1))) for r in (self.mean, self.spread)
        )
        return LocationScaleTerms(mean, spread)

    def with_shape(self, standard_price: FloatArray, free: Regressors) -> Regressors:
        """Method 1. `free` has a dummy for each number of bidders that the shape is not asked to fit."""
        mean = Regressors(tuple(self.mean.labels("mean_value")), self.mean.matrix)
        spread = Regressors(tuple(self.spread.labels("sd_value")), self.spread.matrix * standard_price[:, None])
        return mean + spread + self._crossed(free, "extra")

    def with_dummies(self, cells: Regressors) -> Regressors:
        """Method 2. A term in both the mean and the spread is absorbed by its dummies."""
        mean_only = [place for place, name in enumerate(self.mean.names) if name not in self.spread.names]
        mean = Regressors(
            tuple(self.mean.labels("mean_value")[place] for place in mean_only), self.mean.matrix[:, mean_only]
        )
        return mean + self._crossed(cells, "price")

    def _crossed(self, cells: Regressors, prefix: str) -> Regressors:
        suffixes = ["", *(f":{name}" for name in self.spread.names[1:])]
        names = tuple(f"{label}{suffix}" for label in cells.labels(prefix) for suffix in suffixes)
        matrix = cells.matrix[:, :, None] * self.spread.matrix[:, None, :]
        return Regressors(names, matrix.reshape(len(matrix), len(names)))


def cells_of(keys: pd.DataFrame) -> tuple[pd.DataFrame, IntArray]:
    """The distinct rows of `keys`, sorted, and which of them each auction has."""
    groups = keys.groupby(list(keys.columns), observed=True)
    return groups.size().rename("auctions").reset_index(), groups.ngroup().to_numpy()


def dummies(cells: pd.DataFrame, cell: IntArray) -> Regressors:
    names = tuple(", ".join(row) for row in cells.drop(columns="auctions").astype(str).to_numpy())
    return Regressors(names, (cell[:, None] == np.arange(len(cells))).astype(float))


class Regression:
    """Least squares on a design that may be short of full rank.

    Where an auction has several rows, `auction` gives each row's, and errors and resamples are clustered by it.
    """

    def __init__(self, price: FloatArray, design: FloatArray, auction: IntArray | None = None) -> None:
        self._auction = np.arange(len(price)) if auction is None else auction
        self._sum_by_auction = sparse.csr_array((np.ones(len(price)), (self._auction, np.arange(len(price)))))
        lengths = np.linalg.norm(design, axis=0)
        self._lengths = np.where(lengths > 0, lengths, 1)
        self._design = design / self._lengths
        with silenced():  # of a design short of full rank
            self.fit = OLS(price, self._design, hasconst=True).fit()
        self._inverse = self.fit.model.pinv_wexog
        self._shifts: FloatArray | None = None
        self._level = DEFAULT_LEVEL

    def resample(self, bootstrap: Bootstrap, findings: Findings) -> None:
        """Run the bootstrap, after which `combinations` gives percentile intervals at its confidence level."""

        def shift(draw: Resample) -> dict[str, FloatArray]:
            weighted = self._design.T * draw.weights[self._auction]
            return {"shift": np.linalg.lstsq(weighted @ self._design, weighted @ self.fit.resid, rcond=1e-12)[0]}

        auctions, self._level = self._sum_by_auction.shape[0], bootstrap.level
        intervals = bootstrap.run(shift, {"shift": np.zeros(len(self._lengths))}, auctions, findings)
        self._shifts = intervals.replications["shift"].astype(float) if intervals.replications else None

    def combinations(self, weights: FloatArray, label: str, level: float | None = None) -> pd.DataFrame:
        """Linear combinations of the coefficients, one a row of `weights`, with robust (HC2) standard errors.

        A combination that the data do not determine is empty. One that leans on high-leverage auctions takes the
        pooled variance for them and a normal interval, because resampling cannot see their noise either. `level` is for
        a check, whose verdict must not depend on the intervals that were asked for.
        """
        level = self._level if level is None else level
        weights = weights / self._lengths
        influence = weights @ self._inverse
        determined = np.abs(influence @ self._design - weights).max(axis=1) <= 1e-6 * np.abs(weights).max(axis=1)
        leverage = np.einsum("ij,ji->i", self._design, self._inverse)
        thin = leverage > _HIGH_LEVERAGE
        residual = np.where(thin, 0, self.fit.resid / np.sqrt(1 - np.where(thin, 0, leverage)))
        pooled = self.fit.scale * (influence**2 @ thin)
        estimate = np.where(determined, weights @ self.fit.params, np.nan)
        variance = np.where(
            determined, ((self._sum_by_auction @ (influence * residual).T) ** 2).sum(axis=0) + pooled, np.nan
        )
        bounds = normal_bounds(estimate, np.sqrt(variance), level)
        if self._shifts is not None:
            replications = {label: estimate + self._shifts @ weights.T}
            resampled = Intervals({label: estimate}, replications, level).bounds(label)
            leans = pooled > 0.1 * variance
            bounds = np.where(leans, bounds[0], resampled[0]), np.where(leans, bounds[1], resampled[1])
        return pd.DataFrame({label: estimate, "sd": np.sqrt(variance), "lower": bounds[0], "upper": bounds[1]})

    def coefficients(self) -> pd.DataFrame:
        return self.combinations(np.eye(len(self._lengths)), "mean")

    def test_against(self, wider: "Regression") -> dict[str, float]:
        """The paper's F-test of this regression within `wider`, and a score test that allows unequal variances."""
        freedom = round(self.fit.df_resid - wider.fit.df_resid)
        result = {"r_squared": self.fit.rsquared, "f": np.nan, "df": freedom, "p_value": np.nan, "robust_p": np.nan}
        if freedom < 1:
            return result
        if self._sum_by_auction.shape[0] == len(self._design):
            result["f"], result["p_value"], _ = wider.fit.compare_f_test(self.fit)
        added = wider._design - self._design @ (self._inverse @ wider._design)
        scores = np.linalg.svd(added, full_matrices=False)[0][:, :freedom] * self.fit.resid[:, None]
        scores = self._sum_by_auction @ scores
        explained = scores @ np.linalg.lstsq(scores, np.ones(len(scores)))[0]
        return result | {"robust_p": stats.chi2.sf(explained.sum(), freedom)}


def order_statistic_tables(regression: Regression, prices: FloatArray, procurement: bool) -> dict[str, pd.DataFrame]:
    """The expected order statistics, and quantiles from the largest auction whose statistics are still precise.

    `prices` holds the weights that give the expected price with 2, 3, ... bidders.
    """
    parts, precise = [], {}
    for size, weights in enumerate(recurrence(prices[: MOST_BIDDERS - 1]), start=2):
        places = np.arange(2, size + 1)
        ranks = (places if procurement else size + 1 - places) / (size + 1)
        part = regression.combinations(weights, "value")
        parts.append(pd.concat([pd.DataFrame({"n": size, "place": places, "quantile": ranks}), part], axis=1))
        rising = np.argsort(ranks)
        steps = np.diff(part["value"].to_numpy()[rising])
        if size > 2 and (steps > 0).all() and part["sd"].max() <= _LARGEST_ERROR * steps.sum():
            between = [np.interp(QUANTILES, ranks[rising], column, np.nan, np.nan) for column in weights[rising].T]
            precise["distribution"] = quantile_table(regression, np.column_stack(between))
    return {"order_statistics": pd.concat(parts, ignore_index=True), **precise}


def quantile_table(regression: Regression, weights: FloatArray) -> pd.DataFrame:
    table = regression.combinations(weights, "value").drop(columns="sd")
    table.insert(0, "quantile", QUANTILES)
    return table
