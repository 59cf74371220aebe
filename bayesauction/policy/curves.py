"""Expected outcomes, with bands, as the reserve or the number of bidders changes."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.policy.caveats import Caveats
from bayesauction.policy.changes import with_bidders
from bayesauction.policy.figures import mean_and_interval, outcome_figures, over_draws
from bayesauction.policy.lots import Lots
from bayesauction.policy.reserves import search_range
from bayesauction.theory.expectation import Expectation
from bayesauction.theory.games.schedule import beliefs_of, expected, schedule_for
from bayesauction.theory.market import Market
from bayesauction.theory.participation.rivals import MOST_BIDDERS

_DRAWS = 200
_DRAWS_UNDER_ENTRY = 60
_RESERVES = 41
_BEYOND_CEILING = 1.5
_NUMBERS = 10


def reserve_curve(lots: Lots, seller_value: FloatArray, reserves: Sequence[float] | None = None) -> pd.DataFrame:
    chosen, caveats, tables = None if reserves is None else _checked_reserves(reserves), Caveats(lots), []
    if chosen is not None:
        lots.refuse_unbounded(chosen)
    for members in lots.groups:
        markets = lots.markets(members, _draws(lots))
        if chosen is None:
            grid = _reserve_grid(lots, members, [market for market, _ in markets], seller_value[members])
        else:
            grid = np.tile(chosen, (len(members), 1))
        by_draw = [schedule_for(market, grid, at[:, None]).at(grid, at[:, None]) for market, at in markets]
        tables.append(_table(lots, members, {"reserve": grid}, by_draw, seller_value, caveats.tags(members, grid)))
    return lots.labelled(pd.concat(tables))


def bidders_curve(lots: Lots, seller_value: FloatArray, bidders: Sequence[int] | None = None) -> pd.DataFrame:
    chosen, caveats, tables = None if bidders is None else _checked_numbers(bidders), Caveats(lots), []
    for members in lots.groups:
        # Each draw is solved for ten numbers or so.
        markets, today = lots.markets(members, min(_draws(lots), _DRAWS // 2)), lots.reserve[members]
        numbers = _number_grid([market for market, _ in markets]) if chosen is None else chosen
        by_draw = []
        for market, at in markets:
            by_number = [schedule_for(with_bidders(market, number), today, at).at(today, at) for number in numbers]
            by_draw.append(Expectation(*np.moveaxis(np.array(by_number), 0, -1)))
        grid = np.tile(numbers, (len(members), 1))
        tags = caveats.tags(members, today[:, None] + 0 * grid)
        tables.append(_table(lots, members, {"bidders": grid}, by_draw, seller_value, tags))
    return lots.labelled(pd.concat(tables))


def _draws(lots: Lots) -> int:
    return lots.affordable(_DRAWS_UNDER_ENTRY if lots.has_entry else _DRAWS)


def _table(
    lots: Lots,
    members: IntArray,
    axis: dict[str, Array],
    by_draw: list[Expectation],
    seller_value: FloatArray,
    tags: Array,
) -> pd.DataFrame:
    parts = []
    for name, draws in outcome_figures(over_draws(by_draw), seller_value[members, None], lots.sign).items():
        figures = mean_and_interval(draws, lots.mass)
        columns = {"auction": members[:, None], **axis, "quantity": name, **figures, "note": tags}
        parts.append(pd.DataFrame({key: np.broadcast_to(cells, tags.shape).ravel() for key, cells in columns.items()}))
    return pd.concat(parts)


def _reserve_grid(lots: Lots, members: IntArray, markets: list[Market], seller_value: FloatArray) -> FloatArray:
    """From a reserve that nearly all would meet to one that nearly none would, with today's and the seller's value."""
    ends = np.exp(lots.centres[members, None] + lots.sign * search_range(markets, (-2.3, 2.3), 1.5))
    if lots.sign < 0:
        # Costs above the ceiling are extrapolated, and may run so far that the rest of the curve is a single point.
        ends = np.fmin(ends, _BEYOND_CEILING * np.maximum(lots.reserve[members], seller_value)[:, None])
    own = np.where(seller_value > 0, seller_value, np.nan)
    marks = np.column_stack([ends, lots.reserve[members], 0.9 * own, 1.1 * own])
    return np.linspace(np.nanmin(marks, axis=1), np.nanmax(marks, axis=1), _RESERVES, axis=1)


def _number_grid(markets: list[Market]) -> IntArray:
    """From two to about twice today's number."""
    today = []
    for market in markets[:: max(len(markets) // 5, 1)]:
        belief, chances = beliefs_of(market)
        counted = np.any(belief.size) and not market.belief.open_to_all
        today.append(np.ravel(belief.size) @ chances if counted else expected(market, market.reserve).entrants)
    most = np.clip(2 * np.median(today), _NUMBERS + 1, MOST_BIDDERS)
    return np.unique(np.round(np.linspace(2, most, _NUMBERS))).astype(np.int64)


def _checked_reserves(reserves: Sequence[float]) -> FloatArray:
    given = np.ravel(np.asarray(reserves, dtype=object))
    if not len(given) or not all(isinstance(reserve, Real) and 0 <= float(reserve) < np.inf for reserve in given):
        raise InputError(f"The reserves are {reserves!r}.\nGive amounts in the units of the bids, with 0 for none.")
    return np.where(given > 0, given, np.nan).astype(float)


def _checked_numbers(bidders: Sequence[int]) -> IntArray:
    given = np.ravel(np.asarray(bidders, dtype=object))
    if not len(given) or not all(number in range(2, MOST_BIDDERS + 1) for number in given):
        raise InputError(f"The numbers of bidders are {bidders!r}.\nGive whole numbers from 2 to {MOST_BIDDERS}.")
    return given.astype(np.int64)
