"""The best bid for one bidder who knows her value and what the file would record, against rivals in equilibrium.

She does not see the auction's heterogeneity or a hidden number of bidders, though her own value says something of
both. Where there is neither, and the parameters are certain, her best bid is the equilibrium bid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real

import numpy as np
import pandas as pd
from scipy import special

from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.policy.caveats import Caveats
from bayesauction.policy.lots import Lots, log_state_weights
from bayesauction.results.intervals import ends_of
from bayesauction.theory.games.game import Precision, solve_game
from bayesauction.theory.market import Market
from bayesauction.theory.values.curve import ValueCurve, curve_of

_DRAWS = 100
_SHIFTS = 24
_FINE_SHIFTS = 1201
_CANDIDATES = 1000
_UNLIKELY_STATE = 1e-3
_STRAY_BIDS = 0.005
_WHICH_LOT = "If yours is larger or smaller, describe it in `auctions`."
_FIGURES = ("bid", "lower", "upper", "win_probability", "win_lower", "win_upper")


def best_bids(lots: Lots, value: float | Sequence[float], bidder_type: str | None = None) -> pd.DataFrame:
    """For the named type, or for each. The column `type` is there only if the fit has types."""
    values, names, rows = _checked(value), lots.plan.type_names, []
    kinds = range(len(names) or 1) if bidder_type is None else [lots.position_of(bidder_type, "bidder_type")]
    draws, caveats = (
        list(lots.draws(lots.affordable(_DRAWS, groups=len(lots) * len(values) * len(kinds)))),
        Caveats(lots),
    )
    for position in np.arange(len(lots))[:, None]:
        markets = [(view.market(draw, position), view.unforeseen_numbers(position)) for view, draw in draws]
        weakest_seen = _weakest_bid_seen(caveats, position)
        for kind, amount in product(kinds, values):
            # A favoured bid is judged by its score, against the reserve too.
            allowance = np.exp(-lots.sign * markets[0][0].bidder_types.group_boosts[kind])
            limits = allowance * lots.reserve[position[0]], allowance * weakest_seen
            figures, note = _advice(lots, markets, kind, amount, *limits)
            note = " ".join(filter(None, [note, *caveats.on_the_fit]))
            rows.append(
                {"auction": position[0], "type": names and names[kind], "value": amount, **figures, "note": note}
            )
    return lots.labelled(pd.DataFrame(rows, columns=["auction", *["type"] * bool(names), "value", *_FIGURES, "note"]))


def _weakest_bid_seen(caveats: Caveats, position: IntArray) -> float:
    """The fitted bids, rescaled to this auction, say nothing of the chance of winning with a weaker score than this."""
    lots, view = caveats.lots, caveats.lots.views[0]
    plan, reserve = view.posterior.plan, lots.reserve[position]
    if plan.setting.reserve is not None and reserve[0] > 0 and not caveats.unseen_values(position, reserve[:, None]):
        return float(reserve[0])
    rescaled = np.log(plan.auctions.scores) - plan.log_worth()[plan.auctions.bid_auction]
    weakest = lots.sign * np.quantile(lots.sign * rescaled, _STRAY_BIDS)
    return float(np.exp(weakest + plan.log_worth(view.setting.take(position))[0]))


def _checked(value: float | Sequence[float]) -> FloatArray:
    given = np.ravel(np.asarray(value, dtype=object))
    if not len(given) or not all(isinstance(amount, Real) and 0 < float(amount) < np.inf for amount in given):
        raise InputError(f"The value is {value!r}.\nGive a positive amount in the units of the bids, or several.")
    return given.astype(float)


@dataclass(frozen=True, eq=False)
class _Rivalry:
    """A row for each state that the auction may be in: its chance, the rivals' bids, and the chance of beating them.

    `stronger` is the share of bidders in such auctions whose values are stronger than hers.
    """

    chances: FloatArray
    signed_bids: FloatArray
    wins: FloatArray
    stronger: float

    def win_probability(self, signed_bids: FloatArray) -> FloatArray:
        states = zip(self.signed_bids, self.wins, strict=True)
        return self.chances @ np.array([np.interp(signed_bids, bids, wins) for bids, wins in states])


def _advice(
    lots: Lots,
    given: list[tuple[Market, IntArray | None]],
    kind: int,
    value: float,
    reserve: float,
    weakest_seen: float,
) -> tuple[dict[str, float], str]:
    """The figures that the bids support, and why any are missing."""
    markets, sign, level = [market for market, _ in given], lots.sign, lots.level
    word, limit, weak, strong = ("value", "reserve", "low", "high") if sign > 0 else ("cost", "ceiling", "high", "low")
    if sign * value < sign * reserve:
        nothing = _columns(np.full(len(markets), np.nan), np.nan, np.zeros(len(markets)), level)
        return nothing, f"The {word} misses the {limit}, so no bid pays."
    rivalries = [_rivalry(market, kind, value, number) for market, number in given]
    is_unheard_of = np.mean([rivalry.stronger for rivalry in rivalries]) < 1 / (len(lots.plan.auctions.bids) + 1)
    unheard_of = f"The fitted auctions are unlikely to hold so {strong} a {word} for a lot like this. {_WHICH_LOT}"
    too_weak = f"Hardly any fitted bid, rescaled to this lot, was as {weak} as the best bid would be. {_WHICH_LOT}"
    if all(market.rules.second_price for market in markets):
        wins = np.array([rivalry.win_probability(np.array([sign * value]))[0] for rivalry in rivalries])
        # To bid her value is best whatever the others do.
        if is_unheard_of:
            return dict.fromkeys(("bid", "lower", "upper"), value), unheard_of
        return _columns(np.full(len(markets), value), value, wins, level), ""
    if any(market.rules.second_price for market in markets):
        raise InputError(
            "These models disagree on whether the winner pays her own bid.\nAsk a fit of the right format."
        )
    edge = float(np.fmax(sign * weakest_seen, sign * reserve))
    if is_unheard_of or sign * value < edge:
        return {}, unheard_of if is_unheard_of else too_weak
    # No bid beyond the best that a rival could make gains anything.
    strongest = min(sign * value, max(rivalry.signed_bids.max() for rivalry in rivalries))
    weakest = min(edge, strongest)
    for _ in range(2):  # the second search is among the bids that some draw thought best
        signed = np.linspace(weakest, strongest, _CANDIDATES)
        wins = np.array([rivalry.win_probability(signed) for rivalry in rivalries])
        powers = np.array([1 - (market.rules.risk_aversion or 0.0) for market in markets])[:, None]
        utility = wins * (np.maximum(sign * value - signed, 0.0) / value) ** powers
        best, own_best = int(utility.mean(axis=0).argmax()), utility.argmax(axis=1)
        weakest = signed[max(min(own_best.min(), best) - 1, 0)]
        strongest = signed[min(max(own_best.max(), best) + 1, _CANDIDATES - 1)]
    figures = _columns(sign * signed[own_best], sign * signed[best], wins[:, best], level)
    at_edge = [name for name in ("bid", "lower", "upper") if sign * figures[name] <= edge != sign * reserve]
    if "bid" in at_edge:
        return {}, too_weak
    open_end = f"The interval runs on to bids as {weak} as hardly any that were fitted, so that end is empty."
    return figures | dict.fromkeys(at_edge, np.nan), open_end if at_edge else ""


def _columns(by_draw: FloatArray, bid: float, wins: FloatArray, level: float) -> dict[str, float]:
    (lower, upper), (seldom, often) = np.quantile(by_draw, ends_of(level)), np.quantile(wins, ends_of(level))
    bids = {"bid": bid, "lower": min(lower, bid), "upper": max(upper, bid)}
    return bids | {"win_probability": float(wins.mean()), "win_lower": seldom, "win_upper": often}


def _rivalry(market: Market, kind: int, value: float, number: IntArray | None) -> _Rivalry:
    states, types, sign = market.states(1), market.bidder_types, market.rules.sign
    possible, log_chances = states.index[0], special.log_softmax(log_state_weights(market, 1, number)[0])
    if states.counts is not None:
        if not (present := states.counts[possible, kind] > 0).any():
            raise InputError(
                "One of these auctions had no bidder of that type, so none can be advised in it.\n"
                "Name a type that bid in it, or describe the auction in a DataFrame."
            )
        log_chances = np.where(present, log_chances, -np.inf)
    likely = log_chances >= log_chances.max() + np.log(_UNLIKELY_STATE)
    possible, log_chances = possible[likely], log_chances[likely]
    centres, curves = np.ravel(market.location + states.offsets)[0] + states.value_shifts, market.curves(states)
    signed_logs = types.signed_logs_by_group(curves, sign)[:, kind] - types.group_boosts[kind]
    her_values = curve_of(signed_logs, sign, curves.probits)
    found = [_locations_given(market, her_values.take(state), centres[state], value) for state in possible.tolist()]
    locations, log_evidence, below = (np.array(part) for part in zip(*found, strict=True))
    chosen = np.repeat(possible, locations.shape[1])
    precision: Precision = "fine" if locations.size == 1 else "coarse"
    game = solve_game(market.given(states, chosen), locations.ravel(), states.sizes[chosen], precision)
    rank = float(special.softmax(log_chances) @ below)
    log_chances = np.repeat(log_chances + log_evidence, locations.shape[1])
    if number is None:  # that she is there at all makes an auction with many of her type likelier
        log_chances += np.log(game.types[kind].expected_bidders)
    bids, wins = game.win_curve(kind, None if number is None else number[0])
    return _Rivalry(special.softmax(log_chances), sign * bids, wins, 1 - rank if sign > 0 else rank)


def _locations_given(market: Market, curve: ValueCurve, centre: float, value: float) -> tuple[FloatArray, float, float]:
    """In one state: equally likely log median values given her own, and the log density and the rank of her own."""
    unseen = market.heterogeneity
    shifts = np.zeros(1) if unseen is None else unseen.reach * np.sinh(np.linspace(-4, 4, _FINE_SHIFTS)) / np.sinh(4)
    log_prior = shifts if unseen is None else unseen.log_weights(shifts) + np.log(np.gradient(shifts))
    log_density = -0.5 * curve.probits**2 - np.log(np.maximum(np.gradient(curve.log_quantiles), 1e-300))
    relative_values = np.log(value) - centre - shifts
    log_weights = log_prior + np.interp(relative_values, curve.log_quantiles, log_density, left=-50.0, right=-50.0)
    log_evidence, shares = float(np.logaddexp.reduce(log_weights)), (np.arange(_SHIFTS) + 0.5) / _SHIFTS
    weights = np.exp(log_weights - log_evidence)
    rank = float(
        special.softmax(log_prior) @ special.ndtr(np.interp(relative_values, curve.log_quantiles, curve.probits))
    )
    return centre + np.interp(shares[: len(shifts)], np.cumsum(weights) - weights / 2, shifts), log_evidence, rank
