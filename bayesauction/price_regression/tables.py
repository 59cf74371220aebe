"""Expected prices and their scores, from a price regression's draws."""

from typing import Any

import numpy as np
import pandas as pd

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.price_regression.cells import contrast_weights
from bayesauction.price_regression.plan import PricePlan
from bayesauction.results.intervals import Draws, Table
from bayesauction.specs.priors import Draw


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


def cell_coordinates(plan: PricePlan) -> tuple[str, list[Any]]:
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
