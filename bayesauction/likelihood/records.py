"""Auctions as the rows that the likelihood scores."""

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.theory.recording import Recording

OBSERVED = "bids"
"""The name of the records in a model, and in the groups that ArviZ takes."""
_KEPT = {"winner": 1, "top-two": 2}


def recording_of(auctions: Auctions) -> Recording:
    """What the file kept of these auctions, taking its amounts as bids and its counts as evidence."""
    return Recording(
        bids=_KEPT.get(auctions.observed, max(int(auctions.recorded.max()), 1)),
        count=bool((auctions.counts >= 0).all()),
        min_bids=auctions.min_bids,
        typed=bool(auctions.types),
        procurement=auctions.procurement,
    )


def records_of(auctions: Auctions, recording: Recording, types: IntArray | None = None) -> FloatArray:
    """A row for each auction, in the order of `auctions.table`: its number of bids, then its bids, the best first.

    A typed record goes on with the type of each bid: its position in `auctions.types`, or else the one in `types`.
    """
    records = np.zeros((len(auctions), recording.width))
    records[:, 0] = auctions.counts
    records[auctions.bid_auction, 1 + auctions.bid_place] = auctions.bids
    if recording.typed:
        marks = auctions.bid_type if types is None else types
        records[auctions.bid_auction, 1 + recording.bids + auctions.bid_place] = marks
    return records
