"""When prices that were set under a reserve can be regressed on the number of bidders.

The price is the second-best of n values only if n counts those whom the reserve kept out, and two values meet it.
"""

import numpy as np
from scipy import optimize, stats

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.specs.selection import without_slack_reserve

_MOST_UNCONTESTED = 0.05


def unless_reserve_binds(auctions: Auctions, second_price: bool) -> Auctions:
    """The auctions, without their reserve if it is seen to keep nobody out. Refuses one that would bias the result."""
    auctions = without_slack_reserve(auctions, second_price)
    if auctions.reserve is None:
        return auctions
    if (uncontested := uncontested_share(auctions)) > _MOST_UNCONTESTED:
        raise InputError(
            f"{auctions.source}: the reserve binds: about {uncontested:.0%} of auctions draw fewer than two bids. A "
            "regression of the other prices would understate the spread of values, and may give it the wrong sign.\n"
            "Fit FirstPrice, English or Vickrey, which model the reserve; or give `rezende` the potential bidders and "
            "a family in `values`; or keep to auctions whose reserve is low."
        )
    if auctions.potential is None:
        raise InputError(
            f"{auctions.source}: the reserve may have kept bidders out, and the file does not say how many could have "
            "bid. A regression on the number of bids would describe only the values that meet the reserve.\n"
            "Give the potential bidders as `potential`; or fit FirstPrice, English or Vickrey, which model the "
            "reserve; or, if you know that it kept nobody out, read the file without it."
        )
    return auctions


def uncontested_share(auctions: Auctions) -> float:
    """The least share of auctions that drew fewer than two bids, whether or not the file shows them."""
    counts, potential, unsold = auctions.counts, auctions.potential, auctions.recorded == 0
    price = np.zeros(len(auctions))
    price[auctions.bid_auction[::-1]] = auctions.bids[::-1]  # the best bid is written last
    at_reserve = np.isclose(price, auctions.table["reserve"], rtol=1e-9, atol=0)
    seen = float(np.mean(unsold | (counts == 1) | ((counts < 0) & at_reserve)))
    if potential is None:
        return seen
    # Each potential bidder meets the reserve with one chance, which the bids or else the unsold lots reveal.
    if auctions.min_bids > 1 and (counts >= 0).all():
        chance = counts.sum() / potential.sum()
    elif (counts < 0).any() and (could_sell := potential > 0).any():
        share_unsold, potential = unsold[could_sell].mean(), potential[could_sell]
        chance = optimize.brentq(lambda chance: np.mean((1 - chance) ** potential) - share_unsold, 0, 1)
    else:
        return seen
    return max(seen, float(stats.binom.cdf(1, potential, chance).mean()))
