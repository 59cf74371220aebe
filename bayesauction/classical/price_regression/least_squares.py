"""A regression of prices, with standard errors and tests that survive dummies resting on one or two auctions."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, stats
from statsmodels.regression.linear_model import OLS

from bayesauction.classical.bootstrap import Bootstrap, FloatArray, Intervals, Resample
from bayesauction.classical.result import Findings
from bayesauction.classical.tables import normal_bounds
from bayesauction.compat.global_state import silenced
from bayesauction.results.intervals import DEFAULT_MASS

# An auction that largely fixes its own fitted price has a residual near zero, however noisy prices are.
_HIGH_LEVERAGE = 0.15


class Regression:
    """Least squares on a design that may be short of full rank.

    Where an auction has several rows, `auction` gives each row's, and errors and resamples are clustered by it.
    """

    def __init__(self, price: FloatArray, design: FloatArray, auction: NDArray[np.intp] | None = None) -> None:
        self._auction = np.arange(len(price)) if auction is None else auction
        self._sum_by_auction = sparse.csr_array((np.ones(len(price)), (self._auction, np.arange(len(price)))))
        lengths = np.linalg.norm(design, axis=0)
        self._lengths = np.where(lengths > 0, lengths, 1)
        self._design = design / self._lengths
        with silenced():  # of a design short of full rank
            self.fit = OLS(price, self._design, hasconst=True).fit()
        self._inverse = self.fit.model.pinv_wexog
        self._shifts: FloatArray | None = None
        self._mass = DEFAULT_MASS

    def resample(self, bootstrap: Bootstrap, findings: Findings) -> None:
        """Run the bootstrap, after which `combinations` gives percentile intervals of its mass."""

        def shift(draw: Resample) -> dict[str, FloatArray]:
            weighted = self._design.T * draw.weights[self._auction]
            return {"shift": np.linalg.lstsq(weighted @ self._design, weighted @ self.fit.resid, rcond=1e-12)[0]}

        auctions, self._mass = self._sum_by_auction.shape[0], bootstrap.mass
        intervals = bootstrap.run(shift, {"shift": np.zeros(len(self._lengths))}, auctions, findings)
        self._shifts = intervals.replications["shift"].astype(float) if intervals.replications else None

    def combinations(self, weights: FloatArray, label: str, mass: float | None = None) -> pd.DataFrame:
        """Linear combinations of the coefficients, one a row of `weights`, with robust (HC2) standard errors.

        A combination that the data do not determine is empty. One that leans on high-leverage auctions takes the
        pooled variance for them and a normal interval, because resampling cannot see their noise either. `mass` is for
        a check, whose verdict must not depend on the intervals that were asked for.
        """
        mass = self._mass if mass is None else mass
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
        bounds = normal_bounds(estimate, np.sqrt(variance), mass)
        if self._shifts is not None:
            replications = {label: estimate + self._shifts @ weights.T}
            resampled = Intervals({label: estimate}, replications, mass).bounds(label)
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
