"""Set aside auctions, or a reserve that has no bearing on them, and say so."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import counted
from bayesauction.errors import InputError

SLACK_RESERVE = (
    "The reserve kept no bidder out, so it has no bearing on the bids, and they are fitted as though there were none."
)
_NEAREST_BIDS, _SIGNIFICANCE = 20, 0.001


def noted(auctions: Auctions, note: str) -> Auctions:
    return auctions if note in auctions.notes else replace(auctions, notes=(*auctions.notes, note))


def set_aside(auctions: Auctions, dropped: NDArray[np.bool_], reason: str) -> Auctions:
    if dropped.all():
        raise InputError(
            f"{auctions.source}: every auction has {reason}.\nCheck that --auction names the column that bids of one "
            "auction share. If only the winning bids are rows, say so with --observed winner."
        )
    if not dropped.any():
        return auctions
    note = f"{counted(int(dropped.sum()), 'auction is', 'auctions are')} set aside for having {reason}."
    return noted(auctions.without(dropped, f"the auction has {reason}"), note)


def without_slack_reserve(auctions: Auctions, second_price: bool) -> Auctions:
    """See "A reserve that keeps nobody out" in docs/models.md."""
    if auctions.reserve is None or not (_all_bid(auctions) or (not second_price and _stop_short(auctions))):
        return auctions
    return noted(replace(auctions, table=auctions.table.assign(reserve=np.nan)), SLACK_RESERVE)


def _all_bid(auctions: Auctions) -> bool:
    counts = auctions.counts
    could_bid = counts.max() if auctions.potential is None else auctions.potential
    # If one bid fewer would keep an auction from the file, those that lost a bidder are missing from it.
    return bool((counts == could_bid).all() and counts.min() >= 2 and counts.max() > auctions.min_bids)


def _stop_short(auctions: Auctions) -> bool:
    """Whether first-price bids thin out before they reach the reserve. They pile up at one that keeps bidders out.

    Let the share of bids within x of the reserve grow as x ^ a, where a is ½ if it binds. If a = 1, then
    Σ log(x[k] / x[i]) over the k nearest bids is Gamma(k - 1), as in Hill's estimator, and a larger a makes it smaller.
    """
    if auctions.observed != "all":
        return False
    distances = np.abs(np.log(auctions.scores / auctions.table["reserve"].to_numpy(float)[auctions.bid_auction]))
    # A bidder who knows that she is alone bids the reserve, however slack. Rounded bids count once.
    distances = np.unique(distances[np.isfinite(distances) & (auctions.counts[auctions.bid_auction] > 1)])
    nearest = distances[: min(_NEAREST_BIDS, len(distances) // 5)]
    if len(nearest) < 2 or nearest[0] == 0:
        return False
    return bool(special.gammainc(len(nearest) - 1, np.log(nearest[-1] / nearest).sum()) < _SIGNIFICANCE)
