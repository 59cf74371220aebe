"""Decide which game a file's types call for, or name the nearest one that is built."""

import math

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import IntArray
from bayesauction.specs.model import Spec
from bayesauction.specs.types.design import TypeDesign
from bayesauction.theory.recording import Recording

LOSING_BID = "an English auction is read from its closing price"
"""The note on a row that serves only to show that its bidder was there."""
_MOST_COMPOSITIONS = 120
_UNSEEN = "--bidders uncertain or entry, where bidders know only the chances of each type"


def fields_in(auctions: Auctions) -> IntArray | None:
    """[auction, type]: how many of each type bid, if the file lists them all."""
    if not auctions.types:
        return None
    rows = auctions.rows[auctions.rows["used"] | (auctions.rows["note"] == LOSING_BID)]
    auction = auctions.table.index.get_indexer(rows["auction"])
    listed = rows["type"].to_numpy(object)[auction >= 0, None] == np.array(auctions.types, object)
    fields = np.zeros((len(auctions), len(auctions.types)), np.int64)
    np.add.at(fields, auction[auction >= 0], listed)
    return fields if (fields.sum(axis=1) == auctions.counts).all() else None


def design_for(spec: Spec, auctions: Auctions, recording: Recording, sizes: IntArray | None) -> TypeDesign | None:
    """None where bidders are alike. `spec` has its defaults filled in."""
    if not auctions.types:
        refuse_idle_effects(spec, auctions)
        design = None if auctions.bid_trait is None else TypeDesign.of(auctions, seen=False, recorded=False)
        return design if design is not None and design.has_trait else None
    listed, has_trait = fields_in(auctions) is not None, auctions.bid_trait is not None
    reason = why_not_built(spec, has_trait) or _why_not_with_these_records(spec, auctions, recording, listed, sizes)
    if reason is not None:
        raise InputError(f"{auctions.source}: {reason}")
    recorded = spec.bidders.number_is_known and listed and recording.given_count and not has_trait
    # At second prices bids are values whatever bidders see, so types that the file lacks are simply drawn.
    return TypeDesign.of(auctions, recorded or (spec.bidders.number_is_known and not spec.second_price), recorded)


def refuse_idle_effects(spec: Spec, auctions: Auctions) -> None:
    if spec.type_effects == "spread":
        raise InputError(
            f"{auctions.source}: --type-effects is 'spread', but the bidders have no types.\n"
            "Name their column with --bidder-type, or leave the option out."
        )


def why_not_built(spec: Spec, has_trait: bool) -> str | None:
    """The cause and the remedy, if this model has no game with types, whatever the file records."""
    if (reason := spec.bidders.why_no_types()) is not None:
        return reason
    if spec.second_price or not spec.bidders.number_is_known:
        return None
    if has_trait:
        return (
            "a bidder's trait is not built for bidders who see each other's types.\n"
            f"Leave out --bidder-trait, or choose {_UNSEEN}."
        )
    if spec.risk_aversion:
        return (
            "risk aversion is not built for bidders who see each other's types.\n"
            "Drop --risk-aversion, or choose --bidders uncertain with --bidder-covariates."
        )
    return None


def _why_not_with_these_records(
    spec: Spec, auctions: Auctions, recording: Recording, listed: bool, sizes: IntArray | None
) -> str | None:
    known = spec.bidders.number_is_known
    if spec.second_price:
        if recording.closing_price and listed and not known and (auctions.counts > 1).any():
            return (
                "beside a closing price, the losers' types are used only where the number of bidders is known.\n"
                "Choose --bidders known, or keep only each winner's row and give the number of bidders with --count."
            )
        return None
    if known and not listed:
        return (
            "bidders who know their rivals bid by the number of each type, and the file does not list every bidder.\n"
            f"Give all the bids, or choose {_UNSEEN}."
        )
    if known and not recording.given_count:
        assert sizes is not None
        fields = sum(math.comb(int(size) + len(auctions.types) - 1, int(size)) for size in np.unique(sizes))
        if fields > _MOST_COMPOSITIONS:
            return (
                f"the types of those whom the reserve kept out are not known, which leaves {fields:,} mixes "
                f"of types to solve, and the limit is {_MOST_COMPOSITIONS}.\nChoose {_UNSEEN}."
            )
    return None
