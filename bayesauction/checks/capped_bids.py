"""Refuse first-price bids that pile up at a limit at the winning end, where they would pass for close competition."""

import numpy as np

from bayesauction.data.wording import counted, quoted
from bayesauction.errors import InputError
from bayesauction.results.rounding import percent, rounded
from bayesauction.specs.plan import Plan

# Bids this close in logs are at the same limit. A heap holds this many times as many as the next amount does.
_SAME, _HEAPED = 2e-4, 4
_LEAST_SHARE, _FEWEST, _MOST_BEYOND = 0.03, 10, 0.02


def refuse_capped_bids(plan: Plan) -> None:
    """The limit is sought in money, and as a multiple of the scale and of the reserve."""
    auctions, scale, sign = plan.auctions, plan.spec.values.scale, -1 if plan.auctions.procurement else 1
    units = {"": np.zeros(len(auctions))}
    if scale is not None:
        units[f" times {quoted(scale)}"] = plan.setting.log_scale + np.log(plan.median_scale)
    if auctions.reserve is not None and np.isfinite(auctions.reserve).all():
        units[" times the reserve"] = np.log(auctions.reserve)
    for words, logs in units.items() if not plan.spec.second_price else ():
        weakness = np.sort(-sign * (np.log(auctions.bids) - logs[auctions.bid_auction]))
        ends = np.searchsorted(weakness, weakness + _SAME, side="right")
        alike = np.append(ends - np.arange(len(ends)), len(ends))
        first = int(alike[: int(_MOST_BEYOND * len(ends)) + 1].argmax())
        if alike[first] >= max(_LEAST_SHARE * len(ends), _FEWEST, _HEAPED * alike[ends[first]]):
            limit, side = ("floor", "below") if auctions.procurement else ("cap", "above")
            remedy = "Give the floor with --floor, or keep" if auctions.procurement else "Keep"
            raise InputError(
                f"{auctions.source}: {counted(int(alike[first]), 'bid')} ({percent(alike[first] / len(ends))}) are "
                f"at {rounded(np.exp(-sign * weakness[first]))}{words} and {'almost ' * (first > 0)}none {side} it, "
                f"as under a {limit} on bids. Unless it is allowed for, a model would take those bids for close "
                f"competition and understate markups.\n{remedy} only the auctions that had no {limit}, with --where."
            )
