"""The regressions that can be run on one set of prices, and the tests between them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.classical.bootstrap import FloatArray
from bayesauction.classical.price_regression.designs import Shape, Terms, cells_of, dummies
from bayesauction.classical.price_regression.least_squares import Regression
from bayesauction.classical.price_regression.order_statistics import quantile_table
from bayesauction.classical.sample import Regressors, Sample

_TESTED_FAMILIES = ("uniform", "normal", "lognormal", "chi-square")
_MOST_COLUMNS = 500
_LEVEL = 0.05


class Prices:
    """Prices at the median scale, with each auction's number of bidders and covariates."""

    def __init__(
        self, sample: Sample, price: FloatArray, bidders: NDArray[np.int64], terms: Terms, max_bidders: int | None
    ) -> None:
        self.sample, self.price, self.bidders, self.terms = sample, price, bidders, terms
        self.limit = int(bidders.max()) if max_bidders is None else max_bidders
        if np.ptp(price) <= 1e-12 * price.max():
            raise sample.refusal("every price is the same, so there is nothing to explain. Check the bid column.")

    def with_dummies(self, keys: pd.DataFrame) -> tuple[Regression, tuple[str, ...]]:
        cells, cell = cells_of(keys)
        width = len(cells) * len(self.terms.spread.names) + len(self.terms.mean.names)
        if width > min(_MOST_COLUMNS, len(keys) - 2):
            raise self.sample.refusal(
                f"{len(keys):,} auctions in {len(cells):,} groups need about {width:,} coefficients: too many. "
                "Use fewer covariates, or an instrument with fewer values."
            )
        design = self.terms.with_dummies(dummies(cells, cell))
        return Regression(self.price, design.matrix), design.names

    def _shaped(self, shape: Shape, terms: Terms, bidders: NDArray[np.int64]) -> Regressors:
        fitted, beyond = bidders <= self.limit, np.unique(self.bidders[self.bidders > self.limit])
        standard_price = np.zeros(len(bidders))
        standard_price[fitted] = shape.prices(bidders[fitted])
        free = Regressors(tuple(map(str, beyond)), (bidders[:, None] == beyond).astype(float))
        return terms.with_shape(standard_price, free)

    @property
    def _distinct(self) -> int:
        return len(np.unique(self.bidders[self.bidders <= self.limit]))

    def with_shape(self, shape: Shape) -> tuple[Regression, tuple[str, ...]]:
        if self._distinct < 2:
            raise self.sample.refusal(
                "the number of bidders does not vary (up to max_bidders), so prices cannot separate the mean of values "
                "from their spread. Leave out the shape of values to get the effects of covariates alone."
            )
        design = self._shaped(shape, self.terms, self.bidders)
        return Regression(self.price, design.matrix), design.names

    def describe_shape(self, shape: Shape, regression: Regression, prices: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Method 1's prices beside Method 2's, and its quantiles of values."""
        at_cells = self._shaped(shape, self.terms.at_reference(len(prices)), prices["n"].to_numpy()).matrix
        results = {"prices": prices.assign(fitted=regression.combinations(at_cells, "price")["price"])}

        def at_reference(standardised: FloatArray) -> FloatArray:
            size = len(standardised)
            weights = self.terms.at_reference(size).with_shape(standardised, Regressors.none(size)).matrix
            return np.pad(weights, [(0, 0), (0, at_cells.shape[1] - weights.shape[1])])

        spread = regression.combinations(np.diff(at_reference(np.array([0.0, 1.0])), axis=0), "sd_value").iloc[0]
        if not spread["lower"] > 0:
            self.sample.findings.warn(
                "spread",
                f"The standard deviation of values comes out at {spread['sd_value']:,.4g}, not clearly above zero: "
                "prices do not respond to competition as the model says. The number of bidders may depend on value.",
            )
        quantiles = shape.quantiles()
        if quantiles is not None and spread["sd_value"] > 0:
            results["distribution"] = quantile_table(regression, at_reference(quantiles))
            if (results["distribution"]["value"] < 0).any():
                self.sample.findings.warn(
                    "distribution", "Some quantiles of values are negative: the shape does not hold there."
                )
        return results

    def tests(self, keys: pd.DataFrame, free: Regression, shape: Shape, assumed: Shape | None) -> pd.DataFrame:
        """Each shape against a dummy for every number of bidders, then symmetry and the instrument's role."""
        by_number = self.with_dummies(keys[["n"]])[0] if keys.shape[1] > 1 else free
        shapes = [replace(shape, values=family, signal_noise=None) for family in _TESTED_FAMILIES]
        shapes += [assumed] if assumed and assumed not in shapes else []
        results = {}
        for candidate in shapes if self._distinct >= 2 else []:
            label = candidate.name + " (given)" * (candidate.name in results)
            results[label] = self.with_shape(candidate)[0].test_against(by_number)
            if candidate == assumed and results[label]["robust_p"] < _LEVEL:
                self.sample.findings.warn(
                    "shape", f"Prices reject the assumed shape of values (p = {results[label]['robust_p']:.2g})."
                )
        for column, label in [("of_one_type", "symmetry"), ("instrument", "no effect of the instrument")]:
            if column in keys:
                results[label] = self.with_dummies(keys.drop(columns=column))[0].test_against(free)
        results["unrestricted"] = free.test_against(free)
        return pd.DataFrame([{"hypothesis": label, **result} for label, result in results.items()])
