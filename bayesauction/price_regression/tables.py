"""The tables of a price regression, from its draws: expected prices, effects, order statistics and quantiles."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats.distributions import rv_frozen

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.price_regression.plan import PricePlan
from bayesauction.price_regression.standard_prices import ShapeSeries, contrast_weights
from bayesauction.results.intervals import Draws, Table
from bayesauction.results.tables import QUANTILES
from bayesauction.specs.priors import Draw
from bayesauction.theory.price_statistics import private_value_price, recurrence, standardised_quantile

# A free a(n) has ten degrees of freedom. Past ten numbers, its order statistics would be narrowed by that alone.
_MOST_BIDDERS_IF_FREE = 11
_MOST_BIDDERS = 20


def score_prices(plan: PricePlan, draws: list[Draw]) -> tuple[Array, FloatArray]:
    """The log density of each price at each draw, and the posterior mean of its expectation."""
    prices = plan.auctions.bids
    log_likelihood, fitted = np.empty((len(draws), len(prices)), np.float32), np.zeros(len(prices))
    for index, draw in enumerate(draws):
        mean, error = plan.moments(draw)
        log_likelihood[index] = -0.5 * ((prices - mean) / error) ** 2 - np.log(np.sqrt(2 * np.pi) * error)
        fitted += mean / len(draws)
    return log_likelihood, fitted


def prices_by_draw(plan: PricePlan, draws: list[Draw]) -> tuple[FloatArray, FloatArray]:
    """a(n) and the reference auction's expected price, each [draw, cell]."""
    standard = np.array([plan.standard_prices(draw) for draw in draws])
    return standard, np.array([plan.expected_prices(draw) for draw in draws])


def cell_coordinates(plan: PricePlan) -> tuple[str, list[int] | list[str]]:
    """The name of the cells' dimension for ArviZ, and their labels."""
    if plan.cells.shape[1] == 1:
        return "n", plan.numbers.tolist()
    return "cell", [", ".join(row) for row in _labelled_cells(plan).astype(str).to_numpy()]


def _labelled_cells(plan: PricePlan) -> pd.DataFrame:
    if plan.instrument is None:
        return plan.cells
    return plan.cells.assign(instrument=[plan.instrument_levels[level] for level in plan.cells["instrument"]])


def prices_table(plan: PricePlan, standard: FloatArray, expected: FloatArray) -> Table:
    return {
        **dict(_labelled_cells(plan).items()),
        "auctions": plan.cell_auctions,
        "price": Draws(expected, mean=True),
        "standard_price": Draws(standard, mean=True, prefixed=True),
    }


def effects_table(plan: PricePlan, draws: list[Draw]) -> Table:
    if not plan.contrast_names:
        raise InputError(
            "effects: they are those of types or an instrument, and this model has neither.\n"
            "summary() has the effects of covariates."
        )
    effects = prices_by_draw(plan, draws)[1] @ contrast_weights(plan.cells, plan.cell_auctions).T
    return {"effect": plan.contrast_names, "estimate": Draws(effects, mean=True)}


def order_statistics_table(plan: PricePlan, draws: list[Draw]) -> Table:
    rows, values = order_statistics(plan, draws)
    return {**dict(rows.items()), "value": Draws(values, mean=True)}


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

        def standardised(family: rv_frozen | str) -> FloatArray:
            expected = np.empty(len(n))
            for rank in np.unique(place):
                expected[place == rank] = private_value_price(
                    n[place == rank], family, procurement=procurement, place=rank
                )
            return expected

        values = _in_money(plan, draws, standardised)
    ranks = (place if procurement else n + 1 - place) / (n + 1)
    return pd.DataFrame({"n": n, "place": place, "quantile": ranks}), values


def distribution_table(plan: PricePlan, draws: list[Draw]) -> Table:
    if plan.spec.free:
        raise InputError(
            "distribution: with a free a(n), prices give quantiles only in the limit of many bidders.\n"
            "Name a family with values=, or use order_statistics(), whose rows lie near their `quantile`."
        )
    _require_positive_spread(draws)
    values = _in_money(plan, draws, lambda family: standardised_quantile(family, QUANTILES))
    return {"quantile": QUANTILES, "value": Draws(values, mean=True)}


def _require_positive_spread(draws: list[Draw]) -> None:
    if np.mean([draw["spread"] for draw in draws]) <= 0:
        raise InputError(
            "The spread comes out below zero, so these prices describe no distribution of values.\n"
            "Add the covariates that attract bidders, or fit FirstPrice, English or Vickrey."
        )


def _in_money(plan: PricePlan, draws: list[Draw], standardised: Callable[[rv_frozen | str], FloatArray]) -> FloatArray:
    if (parameter := plan.spec.shape_parameter) is None:
        figures = standardised(plan.spec.values or "normal")
    else:
        series = ShapeSeries.of(parameter, standardised)
        figures = np.array([series.at(draw) for draw in draws])
    location, spread = (np.array([[draw[name]] for draw in draws]) for name in ("location", "spread"))
    return location + spread * figures
