"""What every model of the bidders supplies, and the simplest: everyone knows how many they are."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import counted
from bayesauction.errors import InputError
from bayesauction.specs.priors import Draw, Parameter
from bayesauction.specs.setting import Covariates, Scales, Setting
from bayesauction.theory.backend import IntArray
from bayesauction.theory.rivals import Fixed, Hidden, Rivals
from bayesauction.theory.simulation import MOST_BIDDERS

_MOST_WITH_NO_COUNT = 10


class Caveat(NamedTuple):
    """Something that the data cannot settle, with the way out."""

    name: str
    message: str


@dataclass(frozen=True)
class Bidders:
    """Who bids, and what they know of each other."""

    def resolve(self, auctions: Auctions, second_price: bool) -> tuple[Self, Auctions]:
        """Fill in what was left to the data, set aside auctions that cannot be used, and refuse what cannot work."""
        raise NotImplementedError

    def describe(self) -> str:
        """The assumption, as a sentence."""
        raise NotImplementedError

    def needs_potential(self, reserved: bool) -> bool:
        """Whether a simulation has to state, and record, each auction's potential bidders."""
        return False

    def covariates(self) -> tuple[str | None, str | None]:
        """The formula, and the proxy column, that explain the number of bidders."""
        return None, None

    def sizes(self, auctions: Auctions) -> IntArray | None:
        """The number of bidders, or potential bidders, that the model takes as given."""
        return None

    def given_count(self, auctions: Auctions) -> bool:
        """Whether the number of bids is taken as given rather than explained."""
        return False

    def counts_on_a_rival(self, auctions: Auctions) -> bool:
        return False

    def competition_varies(self, setting: Setting) -> bool:
        """Whether bidders face different competition in different auctions."""
        return setting.bidder_design.shape[1] > 0 or (setting.sizes is not None and len(set(setting.sizes)) > 1)

    def parameters(self, scales: Scales, covariates: Covariates) -> dict[str, Parameter]:
        return {}

    def rivals(self, draw: Draw, setting: Setting) -> Rivals | Hidden:
        raise NotImplementedError

    def caveats(self, auctions: Auctions, second_price: bool) -> list[Caveat]:
        return []


@dataclass(frozen=True)
class Known(Bidders):
    """Bidders and analyst both know the number of bidders.

    It is the number of bids, or, where a reserve may have kept some out, the number of potential bidders.
    """

    def resolve(self, auctions: Auctions, second_price: bool) -> tuple[Self, Auctions]:
        if auctions.potential is None and (auctions.counts < 0).any():
            raise InputError(
                f"{auctions.source}: the model takes the number of bidders as known, but the file does not give it.\n"
                "Name its column with --count or --potential, or let it be hidden with --bidders uncertain."
            )
        if auctions.potential is not None and auctions.reserve is None and (auctions.counts >= 0).all():
            auctions = noted(
                auctions,
                "With no reserve to keep anyone out, each auction's bidders are those who bid, and the potential "
                "bidders are not used. To use them, choose --bidders uncertain, latent or entry.",
            )
        auctions = set_aside(auctions, self.sizes(auctions) < 2, "fewer than two bidders, so no competition")
        return self, auctions

    def describe(self) -> str:
        return "Bidders know how many they are, and so does the analyst."

    def needs_potential(self, reserved: bool) -> bool:
        return reserved

    def sizes(self, auctions: Auctions) -> IntArray:
        if auctions.potential is None:
            return auctions.counts
        unreserved = np.isnan(auctions.table["reserve"].to_numpy(float))
        return np.where(unreserved & (auctions.counts >= 0), auctions.counts, auctions.potential)

    def given_count(self, auctions: Auctions) -> bool:
        return auctions.potential is None or (auctions.reserve is None and bool((auctions.counts >= 0).all()))

    def rivals(self, draw: Draw, setting: Setting) -> Rivals:
        return Fixed(setting.sizes)

    def caveats(self, auctions: Auctions, second_price: bool) -> list[Caveat]:
        if auctions.reserve is None or auctions.potential is not None:
            return []
        risk = "values below the reserve" if second_price else "markups and values below the reserve"
        return [
            Caveat(
                "bids taken for bidders",
                "There is a reserve and no count of potential bidders, so bids are being taken for bidders. Any whom "
                f"the reserve kept out are missed, which understates competition and biases {risk}. Give --potential, "
                "or choose --bidders latent.",
            )
        ]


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


def most_bids(auctions: Auctions) -> int:
    return int(max(auctions.counts.max(), auctions.recorded.max()))


def most_bidders(chosen: int | None, auctions: Auctions, room: bool = True) -> int:
    """The user's limit on the number of bidders, checked, or one a quarter above the most bids seen."""
    seen = most_bids(auctions)
    if chosen is None:
        if (auctions.counts < 0).any():
            return max(seen, _MOST_WITH_NO_COUNT)
        return max(seen + room * max(2, round(seen / 4)), 2)
    if chosen < seen:
        raise InputError(
            f"{auctions.source}: --max-bidders is {chosen}, but auction "
            f"{auctions.table.index[np.maximum(auctions.counts, auctions.recorded).argmax()]!r} drew {seen} bids.\n"
            f"Raise it to {seen} or more, or leave it out."
        )
    return chosen


def check_most(part: str, most: int | None) -> None:
    if most is not None and most not in range(2, MOST_BIDDERS + 1):
        raise InputError(f"{part}: the most bidders is {most!r}. Give a whole number from 2 to {MOST_BIDDERS}.")


def check_choice(place: str, choice: object, choices: tuple[object, ...]) -> None:
    if choice not in choices:
        raise InputError(f"{place} is {choice!r}. Choose from {', '.join(map(repr, choices))}.")


def needs_a_rival(stated: bool | None, auctions: Auctions, second_price: bool) -> bool:
    """Whether bidders who do not know their number bid as if they cannot be alone."""
    unbounded = auctions.procurement and bool(np.isnan(auctions.table["reserve"].to_numpy(float)).any())
    if stated is False and unbounded and not second_price:
        raise InputError(
            f"{auctions.source}: with no ceiling, a procurement bidder who may be alone has no finite bid.\n"
            "Give the ceiling with --reserve, or let bidders count on a rival (rival_exists=True, the default here)."
        )
    return unbounded if stated is None else stated
