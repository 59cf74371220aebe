"""What an auction yields on average, at every reserve at once.

Let G(u) = E[u ^ N] be the chance that nobody ranks above u, and W the weight that bidders put on winning. The winner's
value less her payment, over all auctions, is the integral from the reserve up of W(s) H(s) ds, where H(s) integrates
dG / W above s. Neither depends on the reserve, so one pass down the value curve serves all reserves. For bidders who
are neutral to risk and know their odds, W H is the chance that exactly one value lies above s, in every format.

Types that nobody sees play this game in scores. A preference only changes what a winner's score is in money, so it
weighs dG.
"""

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.theory.expectation import Expectation
from bayesauction.theory.participation.rivals import NO_RANK, Rivals, log_win_probability
from bayesauction.theory.rules import Rules
from bayesauction.theory.strength import NO_RESERVE
from bayesauction.theory.values.curve import ValueCurve


def expectations(
    values: ValueCurve, belief: Rivals, reserves: FloatArray, rules: Rules, scales: Array = 1.0, money: Array = 1.0
) -> FloatArray:
    """The fields of `Expectation`, by row of `belief` and by reserve, with entry taken as given.

    `reserves` is a vector of strengths. The parameters of `belief` are columns, as is `scales`, which multiplies
    values and the cost of bidding. `money` [row|1, node] is what a unit of score is worth to the bidders at each node.
    """
    sign, logits = rules.sign, values.logits
    ranks, above = special.expit(logits)[None], special.expit(-logits)[None]
    law, cost = belief.law_of_number(), belief.bidding_cost * scales
    unsold, log_slope = np.exp(law.log_generating(0, ranks)), law.log_generating(1, ranks)
    entrants, log_win = np.exp(law.log_generating(1, 1.0)), log_win_probability(law, ranks, rules.rival_exists)
    # Signed amounts rise with a bidder's strength in a sale and in procurement alike.
    worth = sign * np.exp(sign * values.strengths(sign)) * scales + np.zeros_like(unsold)
    # The reserve at which each type only just bids: she wins when alone, and must earn her cost.
    slack = cost * np.exp(np.minimum(-log_win, 200.0))

    money = money + np.zeros_like(above)
    money_above = _integral_above(money, -above) + money[:, -1:] * above[:, -1:]
    profit_density = money_above * np.exp(log_win)
    if rules.second_price or (rules.risk_aversion is None and not rules.rival_exists):
        rent_density = money_above * np.exp(log_slope)
    else:
        rent_density = _rent_density(log_slope + np.log(money), log_win, logits, rules)
    value, costs = _integral_above(money * worth, unsold), cost * entrants * above + np.zeros_like(unsold)
    rent = _integral_above(rent_density, worth) + costs
    profit = _integral_above(profit_density, worth) + cost * above
    at_nodes = (unsold, entrants * above, entrants, sign * (value - rent), sign * value, costs, profit)

    asked, marginal = sign * np.exp(sign * reserves), worth - slack
    table = np.array([_read(asked, marginal, field + np.zeros_like(unsold)) for field in at_nodes])
    found, unbounded = Expectation(*table), rules.procurement & (reserves < NO_RESERVE / 2)
    # A reserve that every value clears still sets what a lone bidder pays.
    beyond = np.where(unbounded, 0.0, np.maximum(marginal[:, :1] - asked, 0.0))
    found.payment[:] -= sign * rent_density[:, :1] * beyond
    found.profit[:] += profit_density[:, :1] * beyond
    if rules.second_price and unbounded.any():
        # With no ceiling and no runner-up there is no price, so a lone bidder gets no contract.
        alone = np.exp(law.log_generating(1, NO_RANK)) * unbounded
        found.unsold[:] += alone
        found.payment[:] += alone * worth[:, :1] * money_above[:, :1]
        found.value[:] += alone * _integral_above(money * worth, ranks)[:, :1]
    return table


def _rent_density(log_slope: FloatArray, log_win: FloatArray, logits: FloatArray, rules: Rules) -> FloatArray:
    """W H at each node, where bidders are averse to risk or count on a rival."""
    log_weight = log_win if rules.risk_aversion is None else log_win / (1 - rules.risk_aversion)
    heights = log_slope - log_weight + special.log_expit(-logits) + special.log_expit(logits)
    # Under risk aversion the heights fall steeply, so each step is integrated as an exponential.
    steps = np.maximum(heights[:, 1:], heights[:, :-1])
    steps += np.log(special.exprel(-np.abs(np.diff(heights))) * np.diff(logits))
    steps = np.concatenate([steps, heights[:, -1:]], axis=1)
    return np.exp(log_weight + np.logaddexp.accumulate(steps[:, ::-1], axis=1)[:, ::-1])


def _integral_above(heights: FloatArray, measure: FloatArray) -> FloatArray:
    """From each node to the last, by the trapezoid rule."""
    steps = (heights[:, 1:] + heights[:, :-1]) / 2 * np.diff(measure)
    totals = np.zeros((len(steps), steps.shape[1] + 1))
    totals[:, :-1] = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
    return totals


def _read(points: FloatArray, grids: FloatArray, heights: FloatArray) -> list[FloatArray]:
    return [np.interp(points, grid, row) for grid, row in zip(grids, heights, strict=True)]
