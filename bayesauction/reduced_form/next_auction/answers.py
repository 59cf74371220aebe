"""The tables of a forecast and of advice."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.reduced_form.next_auction.forecaster import Forecaster, OwnValues
from bayesauction.reduced_form.next_auction.reading import NewAuctions, Value, as_frame, read_new
from bayesauction.results.forecasts import batches, forecast_table
from bayesauction.results.intervals import ends_of

BEYOND = "beyond the bids in the file, so it rests on the model's tails"
_AT_ONCE = 100
_FIRST_MARKUPS, _FIRST_DRAWS, _POINTS = np.append(0, np.geomspace(1e-3, 5, 47)), 2, 25
# The curve spans the bids that earn this share of the most, and keep this share of the best chance.
_WORTH_SHOWING, _LEAST_CHANCE = 0.1, 0.002
_FEWEST_TO_COMPARE, _MOST_TO_COMPARE = 20, 2000


class Advice(NamedTuple):
    """`pooled` says whether her values in many auctions were used to place her against the market."""

    table: pd.DataFrame
    curve: pd.DataFrame
    pooled: bool


def forecast(forecaster: Forecaster, new: NewAuctions, level: float) -> pd.DataFrame:
    bids = None if np.isnan(new.bids).all() else new.bids
    table = forecast_table(lambda members: forecaster.play(new.take(members)), batches(len(new), _AT_ONCE), bids, level)
    if bids is not None:
        table["win_probability"] = win_probabilities(forecaster, new)
    return table.assign(auction=new.ids, note=new.notes)


def win_probabilities(forecaster: Forecaster, new: NewAuctions) -> FloatArray:
    """Of the bids that were made. Each shows something of what its auction's bids share."""
    plan, found = forecaster.plan, np.full(len(new), np.nan)
    scores, made = plan.sign * np.log(new.bids) + plan.favour[new.types], np.flatnonzero(np.isfinite(new.bids))
    for members in (made[batch] for batch in batches(len(made), 5 * _AT_ONCE)):
        found[members] = forecaster.chances(new.take(members), scores[members, None], None).mean(axis=0)[:, 0]
    return np.where(scores < plan.sign * np.log(new.reserves) - 1e-12, 0.0, found)


def advise(forecaster: Forecaster, new: NewAuctions, amounts: FloatArray, level: float, value: Value = "") -> Advice:
    """The bid with the most expected profit for each value, which is held fixed with all that it shows.

    If the file has a column called `value`, those are her past values, and show how she stands to the market.
    """
    plan, past = forecaster.plan, _past_values(forecaster, new, value)
    values = OwnValues(plan.sign * np.log(amounts) + plan.favour[new.types])
    possible = np.flatnonzero(~(values.signed_logs <= plan.sign * np.log(new.reserves)))
    sample, logs = past or (new.take(possible), values.signed_logs[possible])
    if min(len(pd.unique(sample.ids)), len(np.unique(logs))) >= _FEWEST_TO_COMPARE:
        values = forecaster.compared(sample, logs)._replace(signed_logs=values.signed_logs)
    scores, chances = np.full((2, len(new), _POINTS), np.nan)
    best, doubts, wins, at_end = np.full(len(new), np.nan), *np.zeros((3, len(new)))
    for members in (possible[batch] for batch in batches(len(possible), _AT_ONCE)) if len(possible) else ():
        some, their_values = new.take(members), values.take(members)
        scores[members] = grid = _grid(forecaster, some, their_values)
        by_draw = forecaster.chances(some, grid, their_values)
        chances[members], margins = by_draw.mean(axis=0), _margins(plan.sign, grid, their_values)
        # A published floor is a jump in the curve, which no parabola may span.
        smooth = grid[:, -1] != -np.log(some.floors)
        places = _peaks(margins * chances[members], smooth)
        best[members], wins[members] = _read(grid, places), _read(chances[members], places)
        doubts[members] = np.std([_read(grid, _peaks(margins * each, smooth)) for each in by_draw], axis=0)
        at_end[members] = (places == 0) & (grid[:, 0] != plan.sign * np.log(some.reserves))

    def money(signed_logs: FloatArray) -> FloatArray:
        """Held within the limits, which rounding must not cross."""
        favour = plan.favour[new.types]
        limits, floors = new.reserves * np.exp(-plan.sign * favour), np.where(np.isfinite(new.floors), new.floors, 0)
        bids = np.exp(plan.sign * (signed_logs.T - favour))
        bids = np.where(plan.sign * (bids - limits) < 1e-12 * limits, limits, bids)
        return np.where(bids < floors * (1 + 1e-12), floors, bids).T

    reach, bids = special.ndtri(ends_of(level)[1]) * doubts, money(best)
    ends = np.sort([money(best - reach), money(np.minimum(best + reach, values.signed_logs))], axis=0)
    new = new.noting(np.isnan(best), "no bid that meets the reserve would make a profit")
    new = new.noting((forecaster.beyond_file(new, best) > 0) | (at_end > 0), BEYOND)
    columns = {
        "auction": new.ids,
        "value": amounts,
        "bid": bids,
        "lower": ends[0],
        "upper": ends[1],
        "win_probability": wins,
    }
    table = pd.DataFrame(columns | {"expected_profit": np.nan_to_num(np.abs(amounts - bids)) * wins, "note": new.notes})
    offers, chances = money(scores)[:, :: plan.sign], chances[:, :: plan.sign]
    curve = {"bid": offers, "win_probability": chances, "expected_profit": np.abs(amounts[:, None] - offers) * chances}
    curves = pd.DataFrame(
        {"auction": np.repeat(new.ids, _POINTS)} | {name: points.ravel() for name, points in curve.items()}
    )
    return Advice(table, curves.dropna(subset="bid", ignore_index=True), values.offset != 0)


def _past_values(forecaster: Forecaster, new: NewAuctions, value: Value) -> tuple[NewAuctions, FloatArray] | None:
    """The past auctions that have one value, which is hers, and its signed log as a score."""
    plan, columns = forecaster.plan, forecaster.plan.auctions.covariates.select_dtypes("number")
    if not isinstance(value, str) or value not in columns or value in plan.auctions.varying:
        return None
    if len(known := np.flatnonzero(columns[value] > 0)[-_MOST_TO_COMPARE:]) < _FEWEST_TO_COMPARE:
        return None
    past = read_new(plan, forecaster.given, as_frame(plan.auctions.take(known), plan.spec))
    past = replace(past, types=new.types[:1].repeat(len(known)), bidder=new.bidder[:1].repeat(len(known)))
    return past, plan.sign * np.log(columns[value].to_numpy()[known]) + plan.favour[past.types]


def _margins(sign: int, scores: FloatArray, values: OwnValues) -> FloatArray:
    """Profit if she wins, over her value."""
    return np.abs(np.expm1(sign * (scores - values.signed_logs[:, None])))


def _grid(forecaster: Forecaster, new: NewAuctions, values: OwnValues) -> FloatArray:
    """[auction, bid]: rising signed log scores over the range that matters, found by a rough look at a wide one."""
    sign, rows = forecaster.plan.sign, np.arange(len(new))
    tops = np.fmin(values.signed_logs, np.where(np.isfinite(new.floors), -np.log(new.floors), np.nan))
    scores = np.fmax(tops[:, None] - _FIRST_MARKUPS, sign * np.log(new.reserves)[:, None])
    chances = forecaster.chances(new, scores, values, _FIRST_DRAWS).mean(axis=0)
    # With no reserve, the chance that a floor rejects every rival would pay for a bid of any size.
    chances -= chances[:, -1:] * np.isnan(new.reserves)[:, None]
    likely = chances >= _LEAST_CHANCE * chances.max(axis=1, keepdims=True)
    profits = _margins(sign, scores, values) * chances * likely
    shown = profits >= _WORTH_SHOWING * profits.max(axis=1, keepdims=True)
    first, last = shown.argmax(axis=1), scores.shape[1] - shown[:, ::-1].argmax(axis=1)
    return np.linspace(
        scores[rows, last.clip(max=scores.shape[1] - 1)], scores[rows, (first - 1).clip(0)], _POINTS, axis=1
    )


def _peaks(profits: FloatArray, smooth: FloatArray) -> FloatArray:
    """Where each row is highest, between its points, by a parabola through the best three."""
    rows, top = np.arange(len(profits)), profits.argmax(axis=1)
    left, middle, right = (profits[rows, top.clip(1, _POINTS - 2) + step] for step in (-1, 0, 1))
    inside = (top > 0) & (top < _POINTS - 2 + smooth)
    return top + inside * (left - right) / (2 * np.minimum(left - 2 * middle + right, -1e-300) - ~inside)


def _read(curves: FloatArray, places: FloatArray) -> FloatArray:
    rows, below = np.arange(len(curves)), places.astype(np.int64).clip(max=_POINTS - 2)
    return (below + 1 - places) * curves[rows, below] + (places - below) * curves[rows, below + 1]
