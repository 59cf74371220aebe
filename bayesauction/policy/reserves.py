"""The reserve that maximises the posterior expected payoff, and outcomes by reserve and by number of bidders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.policy.caveats import Caveats
from bayesauction.policy.lots import Lots, mean_and_interval
from bayesauction.results.intervals import ends_of
from bayesauction.theory.games.schedule import Schedule, expected, schedule_for, spread_of
from bayesauction.theory.market import Market
from bayesauction.theory.participation.distributions import Fixed
from bayesauction.theory.participation.rivals import MOST_BIDDERS, Expectation

_DRAWS, _DRAWS_UNDER_ENTRY = 400, 150
_CANDIDATES = 600
_AT_ONCE = 40
# Payoffs closer than these shares of the median value are equal as far as the arithmetic can tell.
_ROUNDING, _ROUNDING_UNDER_ENTRY, _ROUNDING_OF_SOLVER = 1e-12, 1e-6, 5e-5
_SLIGHT_GAIN = 1e-3
_CURVE_DRAWS, _CURVE_DRAWS_UNDER_ENTRY = 200, 60
_RESERVES = 41
_BEYOND_CEILING = 1.5
_NUMBERS = 10
# Finer than this, a chance or a count shows only where the value curve was cut.
_DECIMALS = 6
# Free entry leaves bidders nothing, and quadrature leaves them up to this share of their costs.
_NO_SURPLUS = 1e-3


@dataclass(frozen=True, eq=False)
class ReserveAdvice:
    """`table` has `quantity, estimate, lower, upper, note`; `notes` has the sentences on each auction's reserve."""

    table: pd.DataFrame
    notes: dict[int, list[str]]


def advise(lots: Lots, seller_value: FloatArray) -> ReserveAdvice:
    caveats, tables, total_gain = Caveats(lots), [], np.zeros(1)
    notes: dict[int, list[str]] = {}
    draws = lots.affordable(_DRAWS_UNDER_ENTRY if lots.has_entry else _DRAWS)
    for group in lots.groups:
        markets = lots.markets(group, draws)
        candidates = _candidates(lots, group, [market for market, _ in markets], seller_value[group])
        ends = np.column_stack([candidates[:, :3], candidates[:, [3, -1]]])
        solved = [_Solved.of(market, locations, ends) for market, locations in markets]
        for first in range(0, len(group), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            members, in_part = group[part], [draw._replace(locations=draw.locations[part]) for draw in solved]
            figures, gain = _figures(lots, members, in_part, candidates[part], seller_value[members])
            sentences, total_gain = _notes(caveats, members, figures), total_gain + gain.sum(axis=1)
            figures["optimal_reserve"]["note"] = [" ".join(each) for each in sentences]
            notes |= dict(zip(members.tolist(), sentences, strict=True))
            tables.append(long_table(members, figures))
    table = lots.labelled(pd.concat(tables))
    table.attrs["total_gain"] = {name: float(end) for name, end in mean_and_interval(total_gain, lots.level).items()}
    return ReserveAdvice(table, notes)


class _Solved(NamedTuple):
    """One draw: its schedule, one with a further bidder of each type, the types' shares, and auctions' locations."""

    schedule: Schedule
    with_one_more: list[Schedule]
    shares: FloatArray
    locations: FloatArray

    @classmethod
    def of(cls, market: Market, locations: FloatArray, ends: FloatArray) -> "_Solved":
        schedule, shares = schedule_for(market, ends, locations[:, None]), market.bidder_types.group_shares
        larger = [
            schedule if market.information.open_to_all else schedule_for(market, ends[:, 1], locations, one_more=kind)
            for kind in range(len(shares))
        ]
        return cls(schedule, larger, shares, locations)

    def worth_of_one_more(self, reserves: FloatArray, seller_value: FloatArray) -> FloatArray:
        """[1 + type, auction]: the rise in payoff from a bidder whose type is drawn at random, then from each type."""
        today, *larger = (
            each.payoff(reserves, self.locations, seller_value) for each in (self.schedule, *self.with_one_more)
        )
        rises = np.array(larger) - today
        return np.vstack([self.shares @ rises, rises])


def _search_range(markets: Sequence[Market], probits: tuple[float, float], scales: float) -> FloatArray:
    """Signed logs relative to the median value: those of two ranks, moved apart by `scales` of heterogeneity."""
    ends = []
    for market in markets[:: max(len(markets) // 20, 1)]:
        unseen, values = market.heterogeneity, market.typical_as_one_type().values
        margin = 0.0 if unseen is None else min(unseen.reach, scales * float(unseen.scale))
        ends.append(
            np.interp(probits, values.probits, values.signed_logs(market.rules.sign)) + np.array([-1, 1]) * margin
        )
    return np.clip(np.median(ends, axis=0), -5.0, 5.0)


def _candidates(lots: Lots, members: IntArray, markets: Sequence[Market], seller_value: FloatArray) -> FloatArray:
    """Reserves in money, a row for each auction: the seller's value, today's, none in a sale, and then a grid."""
    sign, centres, spread = lots.sign, lots.sign * lots.centres[members], spread_of(markets[0])
    weakest, strongest = _search_range(markets, (-4.5, 4.0), 5.0)
    with np.errstate(divide="ignore"):
        seller_log = sign * np.log(seller_value) - centres
    # A reserve much weaker than the seller's value accepts bids that she would rather refuse.
    weakest = (
        np.maximum(weakest, seller_log - spread) if sign > 0 else np.minimum(seller_log - spread, strongest - spread)
    )
    grid = np.linspace(weakest, np.maximum(strongest, seller_log + spread), _CANDIDATES, axis=1)
    none = 0 * seller_value if sign > 0 else seller_value
    return np.column_stack([seller_value, lots.reserve[members], none, np.exp(sign * (grid + centres[:, None]))])


def _figures(
    lots: Lots, members: IntArray, solved: list[_Solved], candidates: FloatArray, seller_value: FloatArray
) -> tuple[dict[str, dict[str, Array]], FloatArray]:
    """The columns of each quantity, and the draws [draw, auction] of the gain."""
    sign, today = lots.sign, lots.reserve[members]
    # In procurement no ceiling at all is never better than one at the buyer's own cost.
    candidates = np.where(np.isnan(candidates), candidates[:, 2:3], candidates)
    payoffs = np.array(
        [draw.schedule.payoff(candidates, draw.locations[:, None], seller_value[:, None]) for draw in solved]
    )
    errors = [
        _ROUNDING_OF_SOLVER if view.compositions else _ROUNDING_UNDER_ENTRY * view.has_entry for view in lots.views
    ]
    rounding = max(_ROUNDING, *errors) * np.exp(lots.centres[members])
    reserve = _best_reserve(candidates, payoffs, rounding[:, None], lots.level)
    both = np.column_stack([today, reserve["estimate"]])
    outcomes = _over_draws([draw.schedule.at(both, draw.locations[:, None]) for draw in solved])
    figures = _outcome_figures(outcomes, seller_value[:, None], sign)
    gain = figures["payoff"][..., 1] - figures["payoff"][..., 0]
    gain[np.abs(gain) <= rounding] = 0.0
    extra = np.stack([draw.worth_of_one_more(today, seller_value) for draw in solved], axis=1)
    labels = ["one_more_bidder", *(f"one_more_bidder[{name}]" for name in lots.plan.type_names)]
    return {
        "optimal_reserve": reserve,
        "current_reserve": {"estimate": today},
        "seller_value": {"estimate": seller_value},
        "gain": mean_and_interval(gain, lots.level),
        "chance_of_gain": {"estimate": (gain > 0).mean(axis=0)},
        **{
            f"{name}_{when}": mean_and_interval(draws[..., column], lots.level)
            for name, draws in figures.items()
            for column, when in enumerate(("current", "optimal"))
        },
        **{label: mean_and_interval(draws, lots.level) for label, draws in zip(labels, extra, strict=False)},
    }, gain


def _best_reserve(candidates: FloatArray, payoffs: FloatArray, rounding: FloatArray, level: float) -> dict[str, Array]:
    """From payoffs [draw, auction, candidate]. Where reserves tie, the interval holds them all."""
    mean, (low, high) = payoffs.mean(axis=0), ends_of(level)
    # The seller's value, today's reserve and none are preferred to any that beats them only by rounding.
    shortfall = mean.max(axis=1, keepdims=True) - mean
    allowed = rounding * (shortfall[:, :3] <= rounding).any(axis=1, keepdims=True)
    distance = np.where(shortfall <= allowed, np.abs(candidates - candidates[:, :1]), np.inf)
    advised = np.take_along_axis(candidates, distance.argmin(axis=1)[:, None], axis=1)[:, 0]
    best = payoffs >= payoffs.max(axis=2, keepdims=True) - rounding
    lower = np.quantile(np.where(best, candidates, np.inf).min(axis=2), low, axis=0)
    # Where no reserve is best, the optimum may be any that is too low to have been tried.
    tried = np.maximum(candidates, np.where(candidates == 0, candidates[:, 3:4], 0.0))
    upper = np.quantile(np.where(best, tried, -np.inf).max(axis=2), high, axis=0)
    # Caution can put the advice outside what most draws would choose, and an interval without it would mislead.
    return {"estimate": advised, "lower": np.minimum(lower, advised), "upper": np.maximum(upper, advised)}


def _notes(caveats: Caveats, members: IntArray, figures: dict[str, dict[str, Array]]) -> list[list[str]]:
    """Sentences on each auction's advised reserve."""
    reserve, value = ("reserve", "value") if caveats.lots.sign > 0 else ("ceiling", "cost")
    flat = f"Changing the {reserve} hardly matters: that gains less than {_SLIGHT_GAIN:.1%} of the median {value}."
    slight = figures["gain"]["estimate"] < _SLIGHT_GAIN * np.exp(caveats.lots.centres[members])
    notes = caveats.of_advice(members, np.column_stack(list(figures["optimal_reserve"].values())))
    return [[flat] * int(is_slight) + sentences for sentences, is_slight in zip(notes, slight, strict=True)]


def reserve_curve(lots: Lots, seller_value: FloatArray, reserves: Sequence[float] | None = None) -> pd.DataFrame:
    chosen, caveats, tables = None if reserves is None else _checked_reserves(reserves), Caveats(lots), []
    if chosen is not None:
        lots.refuse_unbounded(chosen)
    for members in lots.groups:
        markets = lots.markets(members, _curve_draws(lots))
        if chosen is None:
            grid = _reserve_grid(lots, members, [market for market, _ in markets], seller_value[members])
        else:
            grid = np.tile(chosen, (len(members), 1))
        by_draw = [schedule_for(market, grid, at[:, None]).at(grid, at[:, None]) for market, at in markets]
        tables.append(
            _curve_table(lots, members, {"reserve": grid}, by_draw, seller_value, caveats.tags(members, grid))
        )
    return lots.labelled(pd.concat(tables))


def bidders_curve(lots: Lots, seller_value: FloatArray, bidders: Sequence[int] | None = None) -> pd.DataFrame:
    chosen, caveats, tables = None if bidders is None else _checked_numbers(bidders), Caveats(lots), []
    for members in lots.groups:
        # Each draw is solved for ten numbers or so.
        markets, today = lots.markets(members, min(_curve_draws(lots), _CURVE_DRAWS // 2)), lots.reserve[members]
        numbers = _number_grid([market for market, _ in markets]) if chosen is None else chosen
        by_draw = []
        for market, at in markets:
            by_number = [schedule_for(_with_bidders(market, number), today, at).at(today, at) for number in numbers]
            by_draw.append(Expectation(*np.moveaxis(np.array(by_number), 0, -1)))
        grid = np.tile(numbers, (len(members), 1))
        tags = caveats.tags(members, today[:, None] + 0 * grid)
        tables.append(_curve_table(lots, members, {"bidders": grid}, by_draw, seller_value, tags))
    return lots.labelled(pd.concat(tables))


def _with_bidders(market: Market, number: int) -> Market:
    """That many are invited, and all know it. Each is of a type drawn with today's shares.

    Whatever kept some from entering or bidding still does.
    """
    information, types = market.information, market.types
    rivals = information.at(number, information.intensity) if np.any(information.size) else Fixed(number)
    return replace(market, rivals=rivals, types=types and replace(types, counts=None, shares=types.mean_shares))


def _curve_draws(lots: Lots) -> int:
    return lots.affordable(_CURVE_DRAWS_UNDER_ENTRY if lots.has_entry else _CURVE_DRAWS)


def _curve_table(
    lots: Lots,
    members: IntArray,
    axis: dict[str, Array],
    by_draw: list[Expectation],
    seller_value: FloatArray,
    tags: Array,
) -> pd.DataFrame:
    parts = []
    for name, draws in _outcome_figures(_over_draws(by_draw), seller_value[members, None], lots.sign).items():
        figures = mean_and_interval(draws, lots.level)
        columns = {"auction": members[:, None], **axis, "quantity": name, **figures, "note": tags}
        parts.append(pd.DataFrame({key: np.broadcast_to(cells, tags.shape).ravel() for key, cells in columns.items()}))
    return pd.concat(parts)


def _reserve_grid(lots: Lots, members: IntArray, markets: list[Market], seller_value: FloatArray) -> FloatArray:
    """From a reserve that nearly all would meet to one that nearly none would, with today's and the seller's value."""
    ends = np.exp(lots.centres[members, None] + lots.sign * _search_range(markets, (-2.3, 2.3), 1.5))
    if lots.sign < 0:
        # Costs above the ceiling are extrapolated, and may run so far that the rest of the curve is a single point.
        ends = np.fmin(ends, _BEYOND_CEILING * np.maximum(lots.reserve[members], seller_value)[:, None])
    positive_value = np.where(seller_value > 0, seller_value, np.nan)
    marks = np.column_stack([ends, lots.reserve[members], 0.9 * positive_value, 1.1 * positive_value])
    return np.linspace(np.nanmin(marks, axis=1), np.nanmax(marks, axis=1), _RESERVES, axis=1)


def _number_grid(markets: list[Market]) -> IntArray:
    """From two to about twice today's number."""
    today = []
    for market in markets[:: max(len(markets) // 5, 1)]:
        known = market.rivals.size_states(1)
        counted = known.sizes.any() and not market.information.open_to_all
        invited = known.sizes @ special.softmax(known.log_weights[0])
        today.append(invited if counted else expected(market, market.reserve).entrants)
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


def _outcome_figures(found: Expectation, seller_value: Array, sign: int) -> dict[str, FloatArray]:
    """Revenue is what the seller is paid. Cost is all that the buyer spends, on the fallback too."""
    surplus = found.bidder_surplus(sign)
    money = {"revenue": found.payment} if sign > 0 else {"cost": found.payment + seller_value * found.unsold}
    return {
        **money,
        "payoff": found.payoff(seller_value, sign),
        "no_sale": found.unsold.round(_DECIMALS),
        "bids": found.bids.round(_DECIMALS),
        "bidder_surplus": np.where(np.abs(surplus) > _NO_SURPLUS * found.costs, surplus, 0.0),
        "welfare": found.welfare(seller_value, sign),
    }


def _over_draws(by_draw: list[Expectation]) -> Expectation:
    """One expectation whose fields have a first axis for the draw."""
    return Expectation(*(np.array(field) for field in zip(*by_draw, strict=True)))


def long_table(members: IntArray, figures: Mapping[str, Mapping[str, Array]]) -> pd.DataFrame:
    """A row for each quantity of each auction, from the columns that each quantity has."""
    parts = [pd.DataFrame({"auction": members, "quantity": name, **columns}) for name, columns in figures.items()]
    table = pd.concat(parts, ignore_index=True).reindex(
        columns=["auction", "quantity", "estimate", "lower", "upper", "note"]
    )
    return table.assign(note=table["note"].astype(object).where(table["note"].notna(), "").astype(str))
