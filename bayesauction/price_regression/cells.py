"""Moved to `reserve`."""

import numpy as np
from scipy import stats

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError

_MOST_UNCONTESTED = 0.05


def refuse_binding_reserve(auctions: Auctions) -> None:
    """Where a reserve often leaves fewer than two bids, the prices that remain are flatter in n than a(n) is."""
    counts, potential = auctions.counts, auctions.potential
    if auctions.reserve is None:
        return
    uncontested = float(np.mean((auctions.recorded == 0) | (counts == 1)))
    if auctions.min_bids > 1 and potential is not None and (counts >= 0).all():
        # Such auctions never reached the file, but the share of potential bidders who bid implies at least so many.
        uncontested = float(stats.binom.cdf(1, potential, counts.sum() / potential.sum()).mean())
    if uncontested > _MOST_UNCONTESTED:
        raise InputError(
            f"{auctions.source}: the reserve binds: about {uncontested:.0%} of auctions draw fewer than two bids. A "
            "regression of the other prices would understate the spread of values, and may give it the wrong sign.\n"
            "Fit FirstPrice, English or Vickrey, which model the reserve; or give `rezende` the potential bidders and "
            "a family in `values`; or keep to auctions whose reserve is low."
        )
