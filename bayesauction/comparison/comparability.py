"""What several fits can be scored on alike, and refusal where there is nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from bayesauction.data.wording import counted, quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import IntArray
from bayesauction.results.results import Results
from bayesauction.specs.plan import Plan


@dataclass(frozen=True, eq=False)
class SharedAuctions:
    """The auctions that every model uses, and whether their number of bids is taken as given or is scored too."""

    ids: pd.Index
    given_count: bool
    notes: tuple[str, ...]

    def positions_in(self, plan: Plan) -> IntArray:
        return plan.auctions.table.index.get_indexer(self.ids).astype(np.int64)

    @property
    def scored(self) -> str:
        return "bids given their number" if self.given_count else "bids and their number"


def shared_auctions(fits: Mapping[str, Results], given_count: bool = False) -> SharedAuctions:
    (first_name, first), *others = fits.items()
    for name, other in others:
        if (reason := _how_they_differ(first, other)) is not None:
            raise InputError(
                f"{quoted(first_name)} and {quoted(name)} were fitted to different data: {reason}.\n"
                "Scores compare only on the same bids. Fit every model to one file, read with the same flags."
            )
    plans = {name: results.plan for name, results in fits.items()}
    used = [plan.auctions.table.index for plan in plans.values()]
    ids = reduce(lambda kept, index: kept[kept.isin(index)], used)
    if len(ids) < 2:
        raise InputError(
            "These models set aside different auctions, and fewer than two are left that all of them use.\n"
            "Read each fit's notes, and choose covariates that more auctions have."
        )
    notes = []
    if left_out := len(reduce(pd.Index.union, used)) - len(ids):
        strict = " and ".join(
            quoted(name) for name, index in zip(plans, used, strict=True) if len(index) < len(ids) + left_out
        )
        notes.append(
            f"Only the {len(ids):,} auctions that all models use are scored; "
            f"{counted(left_out, 'other is', 'others are')} set aside by {strict}."
        )
    taking = [quoted(name) for name, plan in plans.items() if plan.recording.given_count]
    if 0 < len(taking) < len(plans):
        notes.append(
            f"The number of bids is taken as given by {' and '.join(taking)}, so no model is scored on it. Compare the "
            "others alone to score that too."
        )
    if selected := len({plan.recording.min_bids for plan in plans.values()}) > 1:
        notes.append("The fits differ in the fewest bids that reach the file, so none is scored on the number of bids.")
    return SharedAuctions(ids, given_count or bool(taking) or selected, tuple(notes))


def _how_they_differ(one: Results, other: Results) -> str | None:
    ours, theirs = one.auctions, other.auctions
    if ours.procurement != theirs.procurement:
        return "one is read as sales and the other as procurement"
    if ours.fingerprint != theirs.fingerprint:
        if (len(ours), len(ours.bids)) != (len(theirs), len(theirs.bids)):
            return " against ".join(
                f"{counted(len(data.bids), 'bid')} in {counted(len(data), 'auction')}" for data in (ours, theirs)
            )
        return "their auction ids, bids, counts or reserves are not the same"
    if one.plan.recording.closing_price != other.plan.recording.closing_price:
        # A lone bidder's closing price is a certainty, not a density, and an English model reads one row an auction.
        one_each = ours.observed == theirs.observed == "winner"
        if not one_each or any((fit.plan.auctions.counts == 1).any() for fit in (one, other)):
            return "one reads closing prices and the other bids"
    elif ours.observed != theirs.observed:
        return f"one is read as {quoted(ours.observed)} bids and the other as {quoted(theirs.observed)}"
    return None
