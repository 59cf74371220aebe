"""The reference auction's values at each draw: expected order statistics (Rezende's section 6.1) and quantiles."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray
from bayesauction.price_regression.plan import PricePlan
from bayesauction.price_regression.shape_parameter import ShapeSeries
from bayesauction.results.intervals import interval
from bayesauction.results.tables import QUANTILES
from bayesauction.specs.priors import Draw
from bayesauction.theory.price_statistics import private_value_price, recurrence, standardised_quantile

# A free a(n) has ten degrees of freedom. Past ten numbers, its order statistics would be narrowed by that alone.
_MOST_BIDDERS_IF_FREE = 11
_MOST_BIDDERS = 20


def order_statistics_table(plan: PricePlan, draws: list[Draw], mass: float) -> pd.DataFrame:
    rows, values = order_statistics(plan, draws)
    return rows.assign(**interval(values, "value", mass, mean=True))


def order_statistics(plan: PricePlan, draws: list[Draw]) -> tuple[pd.DataFrame, FloatArray]:
    """The rows `n, place, quantile`, and their expected values as [draw, row]. Place 1 is the best."""
    spec, procurement = plan.spec, plan.auctions.procurement
    _require_positive_spread(draws)
    if spec.signal_noise is not None or plan.cells.shape[1] > 1:
        raise InputError(
            "order_statistics: prices are second-best values only if bidders are alike, have private values and are "
            "all counted.\nFit the model without signal_noise, types and instrument."
        )
    if spec.free:
        unbroken = int(np.sum(plan.numbers == np.arange(len(plan.numbers)) + 2))
        if not unbroken:
            raise InputError(
                f"order_statistics: with a free a(n) they follow from the prices with 2, 3, ... bidders, and no "
                f"auction here has fewer than {plan.numbers[0]}.\nName a family with values=, or add smaller auctions."
            )
        sizes = range(2, min(unbroken + 1, _MOST_BIDDERS_IF_FREE) + 1)
        prices = np.array([plan.expected_prices(draw)[: len(sizes)] for draw in draws])
        values = np.concatenate(recurrence(prices.T)).T
        n, place = np.array([(size, place) for size in sizes for place in range(2, size + 1)]).T
    else:
        sizes = range(2, min(plan.numbers[-1], _MOST_BIDDERS) + 1)
        n, place = np.array([(size, place) for size in sizes for place in range(1, size + 1)]).T

        def standardised(family: Any) -> FloatArray:
            expected = np.empty(len(n))
            for own in np.unique(place):
                expected[place == own] = private_value_price(
                    n[place == own], family, procurement=procurement, place=own
                )
            return expected

        values = _in_money(plan, draws, standardised)
    ranks = (place if procurement else n + 1 - place) / (n + 1)
    return pd.DataFrame({"n": n, "place": place, "quantile": ranks}), values


def distribution_table(plan: PricePlan, draws: list[Draw], mass: float) -> pd.DataFrame:
    if plan.spec.free:
        raise InputError(
            "distribution: with a free a(n), prices give quantiles only in the limit of many bidders.\n"
            "Name a family with values=, or use order_statistics(), whose rows lie near their `quantile`."
        )
    _require_positive_spread(draws)
    values = _in_money(plan, draws, lambda family: standardised_quantile(family, QUANTILES))
    return pd.DataFrame({"quantile": QUANTILES, **interval(values, "value", mass, mean=True)})


def _require_positive_spread(draws: list[Draw]) -> None:
    if np.mean([draw["spread"] for draw in draws]) <= 0:
        raise InputError(
            "The spread comes out below zero, so these prices describe no distribution of values.\n"
            "Add the covariates that attract bidders, or fit FirstPrice, English or Vickrey."
        )


def _in_money(plan: PricePlan, draws: list[Draw], standardised: Callable[[Any], FloatArray]) -> FloatArray:
    if (parameter := plan.spec.shape_parameter) is None:
        figures = standardised(plan.spec.values or "normal")
    else:
        series = ShapeSeries.of(parameter, standardised)
        figures = np.array([series.at(draw) for draw in draws])
    location, spread = (np.array([[draw[name]] for draw in draws]) for name in ("location", "spread"))
    return location + spread * figures
