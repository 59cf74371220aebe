"""Asymmetric bidders: the game that a file's types call for, its parameters, and the refusal of what is not built."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayesauction.data.auctions import Auctions
from bayesauction.data.cells import cell_text
from bayesauction.data.limits import MAX_TYPES
from bayesauction.data.preference import checked_shares
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend
from bayesauction.specs.model import Spec
from bayesauction.specs.priors import Draw, Parameter, Prior
from bayesauction.specs.setting import Scales
from bayesauction.theory.participation.bidder_types import BidderTypes
from bayesauction.theory.recording import Recording

BANDS = 7
"""A trait with more values than this is cut into that many bands of equal size, each standing at its mean."""
LOSING_BID = "an English auction is read from its closing price"
"""The note on a row that serves only to show that its bidder was there."""
_MOST_COMPOSITIONS = 120
_UNSEEN = "--bidders uncertain or entry, where bidders know only the chances of each type"


@dataclass(frozen=True, eq=False)
class TypeDesign:
    """A bidder's *kind* is her type crossed with the band of her trait. The game takes each kind for a type.

    Attributes:
        names: The types; none if there is only a trait.
        preference: The share by which each type's bids count as better.
        tally: [type, band]. How many of the file's bids each kind made.
        bands: The mean trait in each band; a single zero if there is none.
        edges: Where one band ends and the next begins.
        seen: Whether bidders see each other's types.
        recorded: Whether the file gives the number of each type in every auction, which is then taken as given.
    """

    names: tuple[str, ...]
    preference: FloatArray
    tally: FloatArray
    bands: FloatArray
    edges: FloatArray
    seen: bool = False
    recorded: bool = False

    @classmethod
    def of(cls, auctions: Auctions, seen: bool, recorded: bool) -> "TypeDesign":
        trait = np.zeros(len(auctions.bids)) if auctions.bid_trait is None else auctions.bid_trait
        edges = _edges(trait)
        band, tally = np.searchsorted(edges, trait), np.zeros((max(len(auctions.types), 1), len(edges) + 1))
        np.add.at(tally, (auctions.bid_type, band), 1.0)
        preference = np.array([auctions.preference.get(name, 0.0) for name in auctions.types] or [0.0])
        return cls(
            auctions.types, preference, tally, np.bincount(band, trait) / tally.sum(axis=0), edges, seen, recorded
        )

    @property
    def has_trait(self) -> bool:
        return len(self.bands) > 1

    @property
    def typical_shares(self) -> FloatArray:
        """Each type's share of the file's bids, never quite zero."""
        bids = self.tally.sum(axis=1) + 0.5
        return bids / bids.sum()

    def kinds_of(self, auctions: Auctions) -> IntArray:
        """For each bid in use."""
        band = 0 if auctions.bid_trait is None else np.searchsorted(self.edges, auctions.bid_trait)
        return auctions.bid_type * len(self.bands) + band

    def columns_for(self, kinds: IntArray) -> dict[str, Array]:
        """The `type` and `trait` of simulated bidders."""
        type_codes, band = np.divmod(kinds, len(self.bands))
        types = {"type": np.array(self.names, object)[type_codes]} if self.names else {}
        return types | ({"trait": self.bands[band]} if self.has_trait else {})

    def parameters(self, scales: Scales, effects: str) -> dict[str, Parameter]:
        found, others = {}, self.names[1:]
        if others and effects != "none":
            meaning = f"log of a type's median value over that of the type {self.names[0]!r}"
            prior = Prior("Normal", mu=0, sigma=1.5 * scales.spread)
            found["type_shift"] = Parameter(meaning, prior, np.zeros(len(others)), others)
        if others and effects == "spread":
            prior = Prior("Normal", mu=0, sigma=0.4)
            found["type_spread"] = Parameter("the same for the spread", prior, np.zeros(len(others)), others)
        if others and not self.recorded:
            meaning, prior = "chance that a bidder is of each type", Prior("Dirichlet", a=np.ones(len(self.names)))
            found["type_shares"] = Parameter(meaning, prior, self.typical_shares, self.names)
        if self.has_trait:
            deviation = np.sqrt(np.average(self._centred_bands**2, weights=self.tally.sum(axis=0)))
            prior = Prior("Normal", mu=0, sigma=scales.spread / deviation)
            found["trait_slope"] = Parameter("effect of a unit of the trait on log values", prior, 0.0)
            bands = [f"band {number}" for number in range(2, len(self.bands) + 1)]
            labels = [f"{name}: {band}" for name in self.names for band in bands] or bands
            log_odds = np.log((self.tally[:, 1:] + 0.5) / (self.tally[:, :1] + 0.5)).ravel()
            meaning, prior = "log odds of each band of the trait against the lowest", Prior("Normal", mu=0, sigma=2)
            found["trait_odds"] = Parameter(meaning, prior, log_odds, tuple(labels))
        return found

    def bidder_types(self, draw: Draw, compositions: IntArray | None) -> BidderTypes:
        """For auctions with these `compositions` [auction, type]. Where there are none, types are drawn at random."""
        (types, bands), xp = self.tally.shape, backend(*draw.values())
        # From the parameters of all types but the first to an entry for each kind.
        of_kinds = np.repeat(np.eye(types), bands, axis=0)
        shifts = xp.dot(of_kinds[:, 1:], draw["type_shift"]) if "type_shift" in draw else np.zeros(types * bands)
        spreads = xp.dot(of_kinds[:, 1:], draw["type_spread"]) if "type_spread" in draw else None
        if compositions is not None:
            return BidderTypes(shifts, compositions, None, spreads, self.preference)
        shares = xp.dot(of_kinds, draw.get("type_shares", self.typical_shares))
        if not self.has_trait:
            return BidderTypes(shifts, None, shares, spreads, self.preference, self.seen)
        log_odds = xp.dot(draw["trait_odds"].reshape((types, bands - 1)), np.eye(bands)[1:])
        return BidderTypes(
            shifts + draw["trait_slope"] * np.tile(self._centred_bands, types),
            None,
            shares * xp.exp(xp.log_softmax(log_odds)).reshape((types * bands,)),
            spreads,
            np.repeat(self.preference, bands),
            groups=np.repeat(np.arange(types), bands),
        )

    @property
    def _centred_bands(self) -> FloatArray:
        return self.bands - np.average(self.bands, weights=self.tally.sum(axis=0))


def _edges(trait: FloatArray) -> FloatArray:
    """Halfway between neighbouring values, so that no band is empty and no value lies on an edge."""
    distinct = np.unique(trait)
    lasts = distinct if len(distinct) <= BANDS else np.quantile(trait, np.arange(1, BANDS) / BANDS, method="lower")
    # A value that fills most of the file must not share its band with all that lies below it.
    places = np.unique(np.minimum(np.searchsorted(distinct, lasts), len(distinct) - 2))
    return (distinct[places] + distinct[places + 1]) / 2 if len(distinct) > 1 else np.zeros(0)


def compositions_in(auctions: Auctions) -> IntArray | None:
    """[auction, type]: how many of each type bid, if the file lists them all."""
    if not auctions.types:
        return None
    rows = auctions.rows[auctions.rows["used"] | (auctions.rows["note"] == LOSING_BID)]
    auction = auctions.table.index.get_indexer(rows["auction"])
    listed = rows["type"].to_numpy(object)[auction >= 0, None] == np.array(auctions.types, object)
    compositions = np.zeros((len(auctions), len(auctions.types)), np.int64)
    np.add.at(compositions, auction[auction >= 0], listed)
    return compositions if (compositions.sum(axis=1) == auctions.counts).all() else None


def design_for(spec: Spec, auctions: Auctions, recording: Recording, sizes: IntArray | None) -> TypeDesign | None:
    """None where bidders are alike. `spec` has its defaults filled in."""
    if not auctions.types:
        refuse_idle_effects(spec, auctions)
        design = None if auctions.bid_trait is None else TypeDesign.of(auctions, seen=False, recorded=False)
        return design if design is not None and design.has_trait else None
    listed, has_trait = compositions_in(auctions) is not None, auctions.bid_trait is not None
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
        compositions = sum(math.comb(int(size) + len(auctions.types) - 1, int(size)) for size in np.unique(sizes))
        if compositions > _MOST_COMPOSITIONS:
            return (
                f"the types of those whom the reserve kept out are not known, which leaves {compositions:,} mixes "
                f"of types to solve, and the limit is {_MOST_COMPOSITIONS}.\nChoose {_UNSEEN}."
            )
    return None


def checked_types(
    given: Sequence[str], counted: Collection[str], preference: Mapping[str, float] | None
) -> tuple[tuple[str, ...], dict[str, float]]:
    """The types, sorted as a file's would be, and the preference. `counted` are those whose numbers were stated."""
    types = (
        tuple(sorted(map(cell_text, given))) if isinstance(given, Sequence) and not isinstance(given, str) else ("",)
    )
    if types and (not 2 <= len({name.casefold() for name in types}) == len(types) <= MAX_TYPES or "" in types):
        raise InputError(f"simulate: the types are {given!r}. Give two or three names, such as ['large', 'small'].")
    if counted and set(counted) != set(types):
        raise InputError(f"simulate: bidders counts {listed(list(counted))}. Count each of {listed(types)}.")
    shares = {} if preference is None else checked_shares(preference)
    if unknown := [name for name in shares if name not in types]:
        raise InputError(f"simulate: the preference names {quoted(unknown[0])}. Name it among the types too.")
    return types, {name: share for name, share in sorted(shares.items()) if share}


def design_to_simulate(spec: Spec, auctions: Auctions, recorded: bool) -> TypeDesign | None:
    """Types are equally likely unless told. A trait takes the means of equally likely bands of a standard normal."""
    has_trait, known = auctions.trait_name is not None, spec.bidders.number_is_known
    if not auctions.types:
        refuse_idle_effects(spec, auctions)
        if not has_trait:
            return None
    elif (reason := why_not_built(spec, has_trait)) is not None:
        raise InputError(f"simulate: {reason}")
    if recorded and (has_trait or not known):
        raise InputError(
            "simulate: the number of each type can be stated only for Known bidders with no trait.\n"
            "Name the types with types=, and give their chances as type_shares."
        )
    ends = special.ndtri(np.linspace(0, 1, BANDS + 1)) if has_trait else np.array([-np.inf, np.inf])
    bands = -np.diff(stats.norm.pdf(ends)) * (len(ends) - 1)
    preference = np.array([auctions.preference.get(name, 0.0) for name in auctions.types] or [0.0])
    tally, seen = np.ones((len(preference), len(bands))), known and not has_trait
    return TypeDesign(auctions.types, preference, tally, bands, ends[1:-1], seen, recorded)
