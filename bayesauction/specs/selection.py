"""Set aside auctions, or a reserve that has no bearing on them, and say so."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special, stats

from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import counted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray

SLACK_RESERVE = (
    "The file shows that the reserve kept no bidder out, or next to none, so the bids are fitted as though it had none."
)
_NEAREST_BIDS, _CHANCE_OF_GAP, _MOST_HEAPING = 20, 0.001, 3.0
# A reserve that keeps this share out, or more, spreads the logs of the nearest distances at least so many times as far.
_SHARE_KEPT_OUT, _WIDENING = 0.15, 1.8
_MOST_IN_PILE, _CHANCE_OF_NO_PILE = 80, 0.005
_CHANCE_OF_UNEVEN, _STEPS_A_PILE = 0.02, 30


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


def without_slack_reserve(auctions: Auctions, second_price: bool, number_is_known: bool = False) -> Auctions:
    """See "A reserve that keeps nobody out" in docs/models.md."""
    if auctions.reserve is None:
        return auctions
    slack = _all_bid(auctions)
    if auctions.observed == "all" and not second_price:
        # Bidders who may be alone shade towards a reserve that keeps nobody out, so there it matters with no pile.
        by_pile = number_is_known and auctions.potential is None and auctions.counts.min() >= 2
        nearest = _by_distance_from_reserve(auctions)
        slack = slack or _stop_short(nearest) or (by_pile and _no_pile(nearest, -1 if auctions.procurement else 1))
    return noted(replace(auctions, table=auctions.table.assign(reserve=np.nan)), SLACK_RESERVE) if slack else auctions


def _all_bid(auctions: Auctions) -> bool:
    counts = auctions.counts
    could_bid = counts.max() if auctions.potential is None else auctions.potential
    # If one bid fewer would keep an auction from the file, those that lost a bidder are missing from it.
    return bool((counts == could_bid).all() and counts.min() >= 2 and counts.max() > auctions.min_bids)


def _by_distance_from_reserve(auctions: Auctions) -> pd.DataFrame:
    """Each bid, its auction's count and its log distance from the reserve, the nearest first."""
    reserves, counts = auctions.table[["reserve", "count"]].to_numpy(float)[auctions.bid_auction].T
    bids = pd.DataFrame({"bid": auctions.bids, "count": counts, "distance": np.abs(np.log(auctions.scores / reserves))})
    # A bidder who knows that she is alone bids the reserve, however slack.
    return bids[counts > 1].dropna().sort_values("distance")


def _stop_short(bids: pd.DataFrame) -> bool:
    """Whether bids end before they reach the reserve, with no heap where they do. Rounded bids count once."""
    distinct = np.unique(bids["distance"])
    nearest = min(_NEAREST_BIDS, len(distinct) // 5)
    if _chance_of_closeness(distinct[:nearest], 1.0) >= _CHANCE_OF_GAP:
        return False
    beyond = bids["distance"].to_numpy() - distinct[0]
    near, middle = distinct[nearest] - distinct[0], np.median(beyond)
    return bool(np.mean(beyond < near) * middle < _MOST_HEAPING * 0.5 * near)


def _no_pile(bids: pd.DataFrame, direction: int) -> bool:
    """Whether bids reach the reserve without the pile that it makes if it binds.

    If it keeps a share q of N bidders out, that pile holds a share q / ((N - 1) (1 - q)) of the bids.
    """
    distances = bids["distance"].to_numpy()
    pile = min(int((_SHARE_KEPT_OUT / (1 - _SHARE_KEPT_OUT) / (bids["count"] - 1)).sum()), _MOST_IN_PILE)
    if _chance_of_closeness(distances[:pile], _WIDENING) >= _CHANCE_OF_NO_PILE:
        return False
    # Rounding or noise can flatten a pile, so the nearer half of the bids must also be exact and evenly spread.
    amounts = bids["bid"].to_numpy()[:pile]
    in_steps = amounts / 10 ** np.ceil(np.log10(amounts * distances[pile] / _STEPS_A_PILE))
    rounded = np.mean(np.abs(in_steps - in_steps.round()) < 1e-6) > 1 / 3
    half = np.abs(np.expm1(distances[: len(bids) // 2] * direction))
    return bool(not rounded and stats.kstest(half[:-1] / half[-1], "uniform").pvalue > _CHANCE_OF_UNEVEN)


def _chance_of_closeness(nearest: FloatArray, widening: float) -> float:
    """The p-value of distances this close together, if the share of bids within x of the reserve is x ^ (1 / widening).

    Σ log(x[k] / x[i]) over the k nearest is then `widening` times a Gamma(k - 1), as in Hill's estimator.
    """
    if len(nearest) < 2 or nearest[0] == 0:
        return 1.0
    return float(special.gammainc(len(nearest) - 1, np.log(nearest[-1] / nearest).sum() / widening))
