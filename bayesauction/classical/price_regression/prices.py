"""The regressions that can be run on one set of prices, and the tests between them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesauction.classical.price_regression.least_squares import (
    LocationScaleTerms,
    Regression,
    ValueShape,
    cells_of,
    dummies,
    quantile_table,
)
from bayesauction.classical.price_regression.nonlinear import NonlinearFit, PriceDesign
from bayesauction.classical.sample import Regressors, Sample
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.intervals import DEFAULT_LEVEL
from bayesauction.theory.price_statistics import ShapeParameter

_TESTED_FAMILIES = ("uniform", "normal", "lognormal", "chi-square")
_MOST_COLUMNS = 500
_LEVEL = 0.05
_WIDEST_RATIO = 5
_LARGEST_RELATIVE_ERROR = 0.15
_OTHER_CAUSES = (
    " Or something besides the reserve keeps bidders out, or auctions differ in ways that the covariates miss. In each "
    "case the correction for the reserve is unreliable."
)


class Prices:
    """Prices at the median scale, with each auction's number of bidders and covariates.

    `reserve` is at that scale too, and is None unless Method 1 should allow for it.
    """

    def __init__(
        self,
        sample: Sample,
        price: FloatArray,
        bidders: IntArray,
        terms: LocationScaleTerms,
        max_bidders: int | None,
        reserve: FloatArray | None,
    ) -> None:
        self.sample, self.price, self.bidders, self.terms, self.reserve = sample, price, bidders, terms, reserve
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

    def _extra(self, bidders: IntArray) -> Regressors:
        beyond = np.unique(self.bidders[self.bidders > self.limit])
        return Regressors(tuple(map(str, beyond)), (bidders[:, None] == beyond).astype(float))

    def _shaped(self, shape: ValueShape, terms: LocationScaleTerms, bidders: IntArray) -> Regressors:
        fitted, standard_price = bidders <= self.limit, np.zeros(len(bidders))
        standard_price[fitted] = shape.prices(bidders[fitted])
        return terms.with_shape(standard_price, self._extra(bidders))

    @property
    def _distinct(self) -> int:
        return len(np.unique(self.bidders[self.bidders <= self.limit]))

    def _require_variation(self) -> None:
        if self._distinct < 2:
            raise self.sample.refusal(
                "the number of bidders does not vary (up to max_bidders), so prices cannot separate the mean of values "
                "from their spread. Leave out the shape of values to get the effects of covariates alone."
            )

    def with_shape(self, shape: ValueShape) -> tuple[Regression, tuple[str, ...]]:
        self._require_variation()
        design = self._shaped(shape, self.terms, self.bidders)
        return Regression(self.price, design.matrix), design.names

    def nonlinear_fit(self, shape: ValueShape, estimated: ShapeParameter | None = None) -> NonlinearFit | None:
        """Method 1 where it is not linear, and otherwise None."""
        if not estimated and (self.reserve is None or not shape.is_family):
            return None
        self._require_variation()
        if estimated and self._distinct < 3:
            raise self.sample.refusal(
                "there are only two different numbers of bidders (up to max_bidders), and a mean, a spread and a shape "
                "need three. Leave out estimate_shape."
            )
        auctions = self.sample.auctions
        fewest = np.where((auctions.counts >= 0) | (auctions.min_bids > 1), 2, 1)
        design = PriceDesign(self.terms, self.bidders, self._extra(self.bidders), self.reserve, fewest)
        return NonlinearFit(self.price, auctions.counts, design, shape, estimated)

    def describe_nonlinear(self, fit: NonlinearFit, prices: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """As `describe_shape`. Fitted prices are at the median reserve."""
        numbers, size, findings = prices["n"].to_numpy(), len(prices), self.sample.findings
        reserve = None if self.reserve is None else np.full(size, np.nanmedian(self.reserve))
        fewest = np.full(size, fit.design.fewest.min())
        at_cells = PriceDesign(self.terms.at_reference(size), numbers, self._extra(numbers), reserve, fewest)
        results = {"prices": prices.assign(fitted=fit.expected_price(fit.parameters, at_cells)[0])}
        if not fit.converged:
            findings.warn("convergence", "Least squares did not converge, so these numbers are not estimates.")
        if fit.estimated:
            shape = fit.coefficients(DEFAULT_LEVEL).iloc[-1]
            if fit.at_limit or not shape["upper"] < _WIDEST_RATIO * shape["lower"]:
                findings.warn(
                    "shape parameter",
                    f"Prices do not pin down {fit.estimated.name}: it is at a limit of the search or uncertain by more "
                    f"than a factor of {_WIDEST_RATIO}, and no interval can then be trusted. Use more auctions, or "
                    "leave out estimate_shape.",
                )
        spread = fit.spread_at_reference(DEFAULT_LEVEL)
        if reserve is not None and spread["sd"] > _LARGEST_RELATIVE_ERROR * spread["sd_value"]:
            findings.warn(
                "reserve",
                "These auctions hardly tell a high reserve from a narrow spread of values, so even the intervals are "
                "unreliable. Use more auctions, and record the number of bids if you have not.",
            )
        return results | self._reviewed_distribution(spread, fit.quantiles())

    def describe_shape(
        self, shape: ValueShape, regression: Regression, prices: pd.DataFrame
    ) -> dict[str, pd.DataFrame]:
        """Method 1's prices beside Method 2's, and its quantiles of values."""
        at_cells = self._shaped(shape, self.terms.at_reference(len(prices)), prices["n"].to_numpy()).matrix
        results = {"prices": prices.assign(fitted=regression.combinations(at_cells, "price")["price"])}

        def at_reference(standardised: FloatArray) -> FloatArray:
            size = len(standardised)
            weights = self.terms.at_reference(size).with_shape(standardised, Regressors.none(size)).matrix
            return np.pad(weights, [(0, 0), (0, at_cells.shape[1] - weights.shape[1])])

        slope = np.diff(at_reference(np.array([0.0, 1.0])), axis=0)
        spread = regression.combinations(slope, "sd_value", DEFAULT_LEVEL).iloc[0]
        quantiles = shape.quantiles()
        distribution = None if quantiles is None else quantile_table(regression, at_reference(quantiles))
        return results | self._reviewed_distribution(spread, distribution)

    def _reviewed_distribution(self, spread: pd.Series, distribution: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
        if not spread["lower"] > 0:
            self.sample.findings.warn(
                "spread",
                f"The standard deviation of values comes out at {spread['sd_value']:,.4g}, not clearly above zero: "
                "prices do not respond to competition as the model says. The number of bidders may depend on value.",
            )
        if distribution is None or not spread["sd_value"] > 0:
            return {}
        if (negative := distribution["value"] < 0).any():
            self.sample.findings.warn(
                "distribution",
                "Some quantiles of values would be negative, so the shape does not hold there. They are empty.",
            )
            distribution.loc[negative, ["value", "lower", "upper"]] = np.nan
        return {"distribution": distribution}

    def tests(
        self,
        keys: pd.DataFrame,
        free: Regression,
        shape: ValueShape,
        assumed: ValueShape | None,
        fit: NonlinearFit | None,
    ) -> pd.DataFrame:
        """Each shape against a dummy for every number of bidders, then symmetry and the instrument's role."""
        by_number = self.with_dummies(keys[["n"]])[0] if keys.shape[1] > 1 else free
        columns = self.terms.with_dummies(dummies(*cells_of(keys[["n"]]))).matrix
        shapes = [replace(shape, values=family, signal_noise=None) for family in _TESTED_FAMILIES]
        shapes += [assumed] if assumed and assumed not in shapes else []
        results, used = {}, None
        for candidate in shapes if self._distinct >= 2 else []:
            label = candidate.name + " (given)" * (candidate.name in results)
            nonlinear = self.nonlinear_fit(candidate)
            results[label] = (
                nonlinear.test_against(columns) if nonlinear else self.with_shape(candidate)[0].test_against(by_number)
            )
            used = label if candidate == assumed else used
        if fit and fit.estimated:
            used = f"{shape.name} (estimated shape)"
            results[used] = fit.test_against(columns)
        if used and results[used]["robust_p"] < _LEVEL:
            others = _OTHER_CAUSES if fit and self.reserve is not None else ""
            self.sample.findings.warn(
                "shape", f"Prices reject the assumed shape of values (p = {results[used]['robust_p']:.2g}).{others}"
            )
        for column, label in [("of_one_type", "symmetry"), ("instrument", "no effect of the instrument")]:
            if column in keys:
                results[label] = self.with_dummies(keys.drop(columns=column))[0].test_against(free)
        results["unrestricted"] = free.test_against(free)
        return pd.DataFrame([{"hypothesis": label, **result} for label, result in results.items()])
