"""The market of one auction, changed as a seller might change it."""

from dataclasses import replace

import numpy as np

from bayesauction.policy.free_entry import BlindEntry
from bayesauction.policy.schedule import expected
from bayesauction.theory.market import Market
from bayesauction.theory.revenue import OneMore
from bayesauction.theory.rivals import Fixed, Hidden, Poisson
from bayesauction.theory.simulation import MOST_BIDDERS

_MOST_GROWTH = 30


def with_free_entry(market: Market) -> Market:
    """Poisson entrants become those who enter at the cost that their number implies under the market's reserve."""
    if not isinstance(market.rivals, Poisson):
        return market
    cost = max(float(np.squeeze(expected(market, market.reserve).profit / np.exp(market.location))), 1e-100)
    most = max(MOST_BIDDERS, _MOST_GROWTH * float(np.squeeze(market.rivals.mean)))
    return replace(market, rivals=BlindEntry(most, cost, unlimited=True))


def with_bidders(market: Market, number: int) -> Market:
    """That many are invited, and all know it. Whatever kept some from entering or bidding still does."""
    belief = market.belief
    return replace(market, rivals=belief.at(number, belief.intensity) if np.any(belief.size) else Fixed(number))


def with_one_more(market: Market) -> Market:
    """One more is invited, which changes nothing if anyone may come already. Values stay as they were."""
    belief = market.belief
    if isinstance(belief, BlindEntry) and belief.unlimited:
        return market
    more = belief.at(belief.size + 1, belief.intensity) if np.any(belief.size) else OneMore(belief)
    return replace(market, rivals=replace(market.rivals, rivals=more) if isinstance(market.rivals, Hidden) else more)
