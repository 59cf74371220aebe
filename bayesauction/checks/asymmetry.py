"""Do some bidders keep ranking better than their rivals?

Under every model here, the bidders of one type in one auction are exchangeable. So the replicates that this check needs
are the file's own ranks, shuffled among them.
"""

import numpy as np
import pandas as pd
from scipy import special

from bayesauction.checks.replicates import check_of, excess_of
from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import quoted
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.check import Check

_TOLERANCE = 0.02
_SHUFFLES = 200
_FEWEST_BIDS = 50


def asymmetric_bidders(auctions: Auctions, seed: int) -> Check | None:
    bids = _ranked_bids(auctions)
    bidder, names = pd.factorize(bids["bidder"].mask(bids["bidder"] == ""))
    times = np.bincount(bidder + 1)[1:]
    if times[times > 1].sum() < _FEWEST_BIDS:
        return None
    rng, rivals, standing = np.random.default_rng(seed), bids["rivals"].to_numpy(), bids["standing"].to_numpy()
    shuffled = (standing[np.argsort(rivals + rng.random(len(rivals)))] for _ in range(_SHUFFLES))
    correlations = np.array([_persistence(ranks, bidder, times) for ranks in (standing, *shuffled)])
    if (gap := excess_of(correlations, _TOLERANCE)) is None:
        return None
    among = " among rivals of the same type" if auctions.types else ""
    finding = (
        f"A bidder's ranks{among} in different auctions have a correlation of {gap.observed:z.3f}, where symmetric "
        f"bidders would give {gap.predicted:z.3f} ({gap.lower:z.3f} to {gap.upper:z.3f})"
    )
    leader = int(np.argmax(np.bincount(bidder + 1, standing)[1:] / np.sqrt(times)))
    beaten = bids["beaten"][bidder == leader].mean()
    example = f"For one, {quoted(names[leader])} beats {beaten:.0%} of rivals in {times[leader]:,} auctions."
    remedy = (
        "The types leave differences out, so each type's markup is an average over unequal firms. Try other types in "
        f"--bidder-type{'' if auctions.bid_trait is not None else ', or a number such as distance in --bidder-trait'}."
        if auctions.types
        else "A symmetric model then overstates the weak ones' markups. Sort bidders into two or three "
        "types by what rivals know of them, such as size, and pass that column as --bidder-type."
    )
    return check_of("unlike bidders", gap, finding, f"{example} {remedy}")


def _ranked_bids(auctions: Auctions) -> pd.DataFrame:
    """Bids that met a rival of their type, ordered by their group of `rivals`, with a `standing` of mean 0 in each."""
    bids = pd.DataFrame(
        {
            "rivals": auctions.bid_auction * max(len(auctions.types), 1) + auctions.bid_type,
            "bidder": auctions.rows["bidder"].to_numpy(object)[auctions.bid_rows],
            "strength": -auctions.scores if auctions.procurement else auctions.scores,
            "trait": 0.0 if auctions.bid_trait is None else auctions.bid_trait,
        }
    )
    # Two bids under one id in an auction are no evidence that the bidder persists.
    bids.loc[bids.duplicated(["rivals", "bidder"], keep=False), "bidder"] = ""
    bids = bids[bids.duplicated("rivals", keep=False)].sort_values("rivals", kind="stable")
    groups = bids.groupby("rivals")["strength"]
    rank, size = groups.rank(), groups.transform("size")
    bids = bids.assign(beaten=(rank - 1) / (size - 1), standing=special.ndtri(rank / (size + 1)))
    standing, trait = (bids[name] - bids.groupby("rivals")[name].transform("mean") for name in ("standing", "trait"))
    slope = standing @ trait / (trait @ trait) if trait @ trait > 0 else 0.0
    return bids.assign(standing=standing - slope * trait)


def _persistence(standing: FloatArray, bidder: IntArray, times: IntArray) -> float:
    """The correlation between two standings of one bidder, with bidders weighed by their number of bids."""
    sums, squares = (np.bincount(bidder + 1, ranks)[1:][times > 1] for ranks in (standing, standing**2))
    return ((sums**2 - squares) / (times[times > 1] - 1)).sum() / squares.sum() if squares.any() else np.nan
