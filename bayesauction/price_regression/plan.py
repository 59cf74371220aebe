"""A price regression joined to its data: the parameters, and the prices that any values of them predict."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, take
from bayesauction.price_regression.latent_count import LatentCount
from bayesauction.price_regression.spec import PriceSpec
from bayesauction.price_regression.standard_prices import ShapeSeries, contrasts, shape_prior, smooth_departures
from bayesauction.results.results import ResultsOf
from bayesauction.specs.priors import Draw, Parameter, Prior, lognormal
from bayesauction.specs.setting import Covariates, linear_effect
from bayesauction.theory.price_statistics import common_value_price, private_value_price

_PRIOR_WIDTH = 2.5


@dataclass(frozen=True, eq=False)
class PricePlan:
    """`auctions` holds only the auctions that are used, each with one amount: its price.

    Attributes:
        bidders: Each auction's number of bidders, as recorded.
        relative_scale: Each auction's scale over the median scale.
        error_covariates: Those of the location and of the spread together, and the proxies.
        of_one_type: Each auction's number of bidders of the counted type.
        instrument: Each auction's position in `instrument_levels`.
        cell_departures: `departures`, if types or an instrument divide the cells. Their modes can tie, and another
            machine might then choose others.
        most_bidders: The largest possible true number of bidders, if the recorded one has an error.
    """

    spec: PriceSpec
    auctions: Auctions
    bidders: IntArray
    relative_scale: FloatArray
    location_covariates: Covariates
    spread_covariates: Covariates
    error_covariates: Covariates
    parameters: Mapping[str, Parameter]
    of_one_type: IntArray | None = None
    instrument: IntArray | None = None
    instrument_levels: tuple[str, ...] = ()
    cell_departures: FloatArray | None = None
    most_bidders: int | None = None

    @cached_property
    def numbers(self) -> IntArray:
        """The numbers of bidders that occur, or that may, rising."""
        return np.unique(self.bidders) if self.most_bidders is None else np.arange(2, self.most_bidders + 1)

    @cached_property
    def _cells_and_places(self) -> tuple[pd.DataFrame, IntArray]:
        if self.latent:
            return pd.DataFrame({"n": self.numbers}), np.searchsorted(self.numbers, self.bidders)
        keys = {"n": self.bidders, "of_one_type": self.of_one_type, "instrument": self.instrument}
        present = {name: key for name, key in keys.items() if key is not None}
        rows, place = np.unique(np.column_stack(list(present.values())), axis=0, return_inverse=True)
        return pd.DataFrame(rows, columns=list(present)), place.ravel()

    @property
    def cells(self) -> pd.DataFrame:
        """All that a(n) depends on, a row for each combination: `n`, and any of `of_one_type` and `instrument`."""
        return self._cells_and_places[0]

    @property
    def place(self) -> IntArray:
        """Each auction's position in `cells`."""
        return self._cells_and_places[1]

    @property
    def cell_auctions(self) -> IntArray:
        return np.bincount(self.place, minlength=len(self.cells))

    @property
    def contrast_names(self) -> list[str]:
        """The names of the columns of `contrasts`."""
        levels = [f"{self.spec.instrument}[{level}]" for level in self.instrument_levels[1:]]
        return [self.spec.types, *levels] if self.spec.types else levels

    @cached_property
    def latent(self) -> LatentCount | None:
        """The covariates of values join the proxies, as the expected price is conditional on them too."""
        return None if self.most_bidders is None else LatentCount(self.numbers, self.bidders, self.error_covariates)

    @cached_property
    def prices(self) -> FloatArray:
        """Each auction's price at the median scale."""
        return self.auctions.bids / self.relative_scale

    @cached_property
    def shape(self) -> FloatArray:
        """a(n) in each cell as assumed. If it is free it departs from the normal's; a shape parameter is typical."""
        spec, procurement, numbers = self.spec, self.auctions.procurement, self.cells["n"]
        if spec.signal_noise is not None:
            return common_value_price(numbers, spec.signal_noise, spec.format, procurement=procurement)
        parameter = spec.shape_parameter
        family = parameter.family(shape_prior(parameter).typical) if parameter else spec.values or "normal"
        return private_value_price(numbers, family, procurement=procurement)

    @cached_property
    def _price_series(self) -> ShapeSeries | None:
        prices = partial(private_value_price, self.numbers, procurement=self.auctions.procurement)
        return None if (parameter := self.spec.shape_parameter) is None else ShapeSeries.of(parameter, prices)

    @cached_property
    def departures(self) -> FloatArray:
        """Smooth ways for a(n) to leave `shape`, as [cell, mode] with the broadest first."""
        if self.cell_departures is not None:
            return self.cell_departures
        return smooth_departures(self.cells, self.shape, self.cell_auctions)

    def regressors(self, standard_prices: FloatArray) -> FloatArray:
        """What the location, its coefficients, the spread and its coefficients multiply, given each auction's a(n)."""
        ones = np.ones((len(self.bidders), 1))
        spread = np.hstack([ones, self.spread_covariates.centred]) * standard_prices[:, None]
        return np.hstack([ones, self.location_covariates.centred, spread])

    @cached_property
    def least_squares(self) -> tuple[FloatArray, FloatArray]:
        """The coefficients of `regressors` under `shape`, and the residuals."""
        design = self.regressors(self.shape[self.place])
        lengths = np.linalg.norm(design, axis=0)
        fitted = np.linalg.lstsq(design / lengths, self.prices)[0] / lengths
        return fitted, self.prices - design @ fitted

    @cached_property
    def error_design(self) -> FloatArray:
        """What the error's log standard deviation is linear in: log n, its square, the covariates and the contrasts."""
        log_bidders = np.log(self.bidders) - np.log(self.bidders).mean()
        within = contrasts(self.cells)[self.place]
        centred = [log_bidders**2 - log_bidders.var(), self.error_covariates.centred, within - within.mean(axis=0)]
        return np.column_stack([log_bidders, *centred])

    @cached_property
    def default_parameters(self) -> dict[str, Parameter]:
        counting = self.latent.parameters() if self.latent else {}
        return self._mean_parameters() | self._shape_parameters() | self._error_parameters() | counting

    def _mean_parameters(self) -> dict[str, Parameter]:
        level, width = ("location", "spread") if self.spec.free else ("mean", "standard deviation")
        values = "costs" if self.auctions.procurement else "values"
        level, width = f"{level} of {values}", f"{width} of {values}"
        shape, effect = self.shape[self.place], _PRIOR_WIDTH * self.prices.std()
        # Wide enough for competition alone to explain every difference in price, however little a(n) varies.
        widest = effect / shape.std()
        furthest = np.hypot(effect, widest * shape.mean())
        location, spread = np.split(self.least_squares[0], [1 + len(self.location_covariates.names)])
        return {
            "location": Parameter(
                f"{level} in the reference auction", Prior("Normal", mu=self.prices.mean(), sigma=furthest), location[0]
            ),
            **self.location_covariates.coefficients(
                "location_coefficients", f"effect on the {level}", furthest, location[1:]
            ),
            # A negative spread is allowed, so that prices which defy the theory show up rather than pile up at zero.
            "spread": Parameter(f"{width} in the reference auction", Prior("Normal", mu=0, sigma=widest), spread[0]),
            **self.spread_covariates.coefficients("spread_coefficients", f"effect on the {width}", widest, spread[1:]),
        }

    def _shape_parameters(self) -> dict[str, Parameter]:
        if (parameter := self.spec.shape_parameter) is not None:
            return {parameter.name: shape_prior(parameter)}
        if not self.spec.free or not (count := self.departures.shape[1]):
            return {}
        labels = tuple(str(mode + 1) for mode in range(count))
        return {
            "roughness": Parameter("how far a(n) departs from the normal's", Prior("HalfNormal", sigma=0.5), 0.25),
            "wiggles": Parameter(
                "those departures, broadest first", Prior("Normal", mu=0, sigma=1), np.zeros(count), labels
            ),
        }

    def _error_parameters(self) -> dict[str, Parameter]:
        typical = float(self.least_squares[1].std())
        # A rare category has a tiny standard deviation, by which its prior would let a few prices claim no error.
        steps = [np.ptp(x) if len(np.unique(x)) == 2 else 2 * x.std() for x in self.error_design.T[2:]]
        prior = Prior("Normal", mu=0, sigma=[0.5, 0.25, *(0.7 / step for step in steps)])
        labels = ("log n", "log n squared", *self.error_covariates.names, *self.contrast_names)
        return {
            "error": Parameter("typical standard deviation of a price about its mean", lognormal(typical, 1), typical),
            "error_coefficients": Parameter("effect on the log of that", prior, np.zeros(len(labels)), labels),
        }

    def standard_prices(self, draw: Draw) -> Array:
        """a(n) in each cell."""
        if self._price_series is not None:
            return self._price_series.at(draw)
        if "wiggles" not in draw:
            return self.shape
        return self.shape + draw["roughness"] * linear_effect(self.departures, draw, "wiggles")

    def expected_prices(self, draw: Draw) -> Array:
        """The reference auction's, in each cell."""
        return draw["location"] + draw["spread"] * self.standard_prices(draw)

    def by_auction(self, by_cell: Array, draw: Draw) -> Array:
        """Each auction's entry, or its expectation if the true number of bidders is not known."""
        return self.latent.expectation(by_cell, draw) if self.latent else take(by_cell, self.place)

    def spreads(self, draw: Draw) -> Array:
        """Each auction's spread at the median scale."""
        return draw["spread"] + linear_effect(self.spread_covariates.centred, draw, "spread_coefficients")

    def moments(self, draw: Draw) -> tuple[Array, Array]:
        """The mean and the standard deviation of each auction's price, in money.

        They share no parameter. A normal likelihood is then weighted least squares for the mean, which stays the
        estimand however skewed prices are.
        """
        location = draw["location"] + linear_effect(self.location_covariates.centred, draw, "location_coefficients")
        mean = location + self.spreads(draw) * self.by_auction(self.standard_prices(draw), draw)
        log_error = linear_effect(self.error_design, draw, "error_coefficients")
        return self.relative_scale * mean, self.relative_scale * draw["error"] * backend(log_error).exp(log_error)


PriceResults: TypeAlias = ResultsOf[PricePlan]
