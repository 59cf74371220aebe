"""Whether too many are invited (Zheng, "Quantifying the cost of excess market thickness in timber sale auctions").

Everything is at today's reserve and, as in the table of entry costs, at median heterogeneity.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.policy.caveats import SAME_SHARES, Caveats
from bayesauction.policy.lots import Lots
from bayesauction.policy.reserves import long_table
from bayesauction.results.intervals import ends_of, interval
from bayesauction.specs.bidders.information import Bidders
from bayesauction.theory.games.game import solve_game
from bayesauction.theory.games.schedule import expected, expected_given_numbers
from bayesauction.theory.market import Market
from bayesauction.theory.participation.distributions import Fixed
from bayesauction.theory.participation.entry import CostlyEntry
from bayesauction.theory.participation.rivals import Expectation, Rivals

_DRAWS = 150
_MOST_INVITED = 100_000
_NEAR = np.arange(-3, 5)
_FAR = np.array([0.25, 0.5, 0.75, 1.25, 1.5, 2, 4])
COUNTS = ("most_who_all_enter", "best_number_for_seller", "best_number_for_society")


def market_thickness(lots: Lots, seller_value: FloatArray) -> pd.DataFrame:
    if not all(view.has_entry for view in lots.views):
        raise InputError("This model has no entry cost.\nFit one with bidders=ba.Entry().")
    tables, most = [], lots.affordable(_DRAWS, groups=len(lots))
    for position in np.arange(len(lots))[:, None]:
        answers = []
        for view, draw in lots.draws(most):
            market = view.market(draw, position)
            market = replace(market, location=np.ravel(market.location)[0], reserve=lots.reserve[position[0]])
            answers.append(thickness_figures(market, view.bidders, seller_value[position[0]]))
        figures = {
            name: _summary(str(name), draws.to_numpy(), lots.level) for name, draws in pd.DataFrame(answers).items()
        }
        figures["entry_cost"]["note"] = " ".join(notes_on_entry(lots))
        tables.append(long_table(position, figures))
    return lots.labelled(pd.concat(tables))


def thickness_figures(market: Market, bidders: Bidders, seller_value: float) -> dict[str, float]:
    """For the market of one auction under a theory with entry."""
    market = bidders.under_policy(market.typical())
    sign, unit, today = market.rules.sign, float(np.exp(market.location)), expected(market, market.reserve)
    cost, own_value = float(np.squeeze(market.information.entry_cost)), seller_value / unit

    def outcome(distribution: Rivals) -> Expectation:
        found = expected_given_numbers(market, distribution)
        return found._replace(costs=cost * found.entrants)

    fewest = 2 if market.rules.rival_exists or (sign < 0 and np.isnan(market.reserve)) else 1
    all_enter = _most_who_all_enter(lambda numbers: outcome(Fixed(numbers[:, None] * 1.0)).profit >= cost, fewest)
    # Both payoffs turn where entry stops being sure, so search closely there and loosely elsewhere.
    numbers = np.unique(np.maximum(np.append(all_enter + _NEAR, np.round(all_enter * _FAR)), fewest))
    # Entry is solved in scores, in which a preference makes profits, and so the cost, a little larger or smaller.
    pooled = market.typical_as_one_type()
    profits = [
        float(expected_given_numbers(each, Fixed(np.full((1, 1), numbers.mean()))).profit[0])
        for each in (pooled, market)
    ]
    invited = replace(pooled, rivals=CostlyEntry(numbers, cost * (profits[0] + 1e-300) / (profits[1] + 1e-300)))
    (bidding,) = solve_game(invited, np.full(len(numbers), market.location), numbers).types
    limited = outcome(bidding.distribution)
    payoff, welfare = unit * limited.payoff(own_value, sign), unit * limited.welfare(own_value, sign)

    sold = max(1 - float(today.unsold), 1e-300)
    winner_payoff = float(sign * (today.value - today.payment)) / sold - cost * unit
    return {
        "entry_cost": cost * unit,
        "entrants": float(today.entrants),
        "winner_payoff": winner_payoff,
        "information_rent": winner_payoff * sold / max(float(today.payment), 1e-300),
        "most_who_all_enter": all_enter,
        "best_number_for_seller": numbers[payoff.argmax()],
        "best_number_for_society": numbers[welfare.argmax()],
        "thickness_cost_to_seller": max(payoff.max() - float(today.payoff(seller_value, sign)), 0.0),
        "thickness_cost_to_society": max(welfare.max() - float(today.welfare(seller_value, sign)), 0.0),
    }


def _most_who_all_enter(pays: Callable[[IntArray], Array], fewest: int) -> int:
    """The largest number for which `pays` holds, or one below `fewest` if there is none."""
    low, high = fewest - 1, _MOST_INVITED
    while high - low > 1:
        numbers = np.unique(np.round(np.geomspace(low + 1, high - 1, 16)).astype(np.int64))
        paying = pays(numbers)
        high = int(numbers[~paying].min(initial=high))
        low = int(numbers[paying & (numbers < high)].max(initial=low))
    return low


def _summary(name: str, draws: FloatArray, level: float) -> dict[str, Array]:
    if name not in COUNTS:
        return interval(draws, "estimate", level)
    whole = np.quantile(draws * 1.0, (0.5, *ends_of(level)), method="inverted_cdf")
    return dict(zip(("estimate", "lower", "upper"), whole, strict=True))


def notes_on_entry(lots: Lots) -> list[str]:
    posteriors = [view.posterior for view in lots.views]
    notes = Caveats(lots).on_the_fit + [SAME_SHARES] * bool(lots.plan.type_names)
    if any(posterior.plan.auctions.reserve is not None for posterior in posteriors):
        notes.append("The entry cost and the numbers of bidders rest on values that the reserve kept from being bid.")
    if any(posterior.plan.spec.heterogeneity for posterior in posteriors):
        notes.append("Entry figures are for an auction of median heterogeneity.")
    return notes
