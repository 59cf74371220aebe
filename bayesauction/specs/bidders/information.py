"""What every information structure supplies. No other file asks which one it has been given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.specs.priors import Draw, Parameter
from bayesauction.specs.setting import Covariates, Scales, Setting
from bayesauction.theory.latent_states import Appeal
from bayesauction.theory.market import Market
from bayesauction.theory.participation.rivals import MOST_BIDDERS, Rivals

_MOST_WITH_NO_COUNT = 10
_NEGLIGIBLE_TAIL = 1e-6
POTENTIAL = "potential bidders"
"""The covariate under which the reader's count of potential bidders serves as a proxy."""
BIDDERS = "number of bidders"
"""The covariate under which a known number of bidders stands for whatever drew them."""
PAYS_TO_LOSE = (
    "constant relative risk aversion is not defined for a bidder who pays to take part and then loses.\n"
    "Drop --risk-aversion, or choose --bidders uncertain with --bidder-covariates."
)


class ClassicalCounterpart(NamedTuple):
    """The classical estimator of first-price bids under the same theory: its name in `classical`, and its options."""

    estimator: str
    options: Mapping[str, str | bool] = {}


class Caveat(NamedTuple):
    """Something that the data cannot settle, with the way out."""

    name: str
    message: str


@dataclass(frozen=True)
class Bidders:
    """An information structure: who bids, and what they know of each other."""

    role: ClassVar[str] = "information structure"
    # Whether the file gives the number of bidders; whether only the bidders know it; whether it answers to policy.
    number_is_known: ClassVar[bool] = False
    number_is_hidden: ClassVar[bool] = False
    has_entry: ClassVar[bool] = False
    # Whether lots that draw more bidders may differ in their values. Subclasses that allow it make this a field.
    endogenous = False

    def as_identified(self, auctions: Auctions) -> tuple["Bidders", Auctions]:
        """The theory to fit in this one's place if the file lacks something that it takes as given."""
        return self, auctions

    def resolve(self, auctions: Auctions, second_price: bool) -> tuple[Self, Auctions]:
        """Fill in what was left to the data, set aside auctions that cannot be used, and refuse what cannot work."""
        raise NotImplementedError

    def describe(self) -> str:
        """The assumption, as a sentence."""
        raise NotImplementedError

    def needs_potential(self, reserved: bool) -> bool:
        """Whether a simulation has to state, and record, each auction's potential bidders."""
        return False

    @property
    def needs_reserve(self) -> bool:
        """Whether a reserve is part of this theory even if it keeps nobody out."""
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

    def rivals(self, draw: Draw, setting: Setting) -> Rivals:
        raise NotImplementedError

    def appeal(self, draw: Draw) -> Appeal | None:
        """How lots differ in the number whom they draw, where bidders do not know that number."""
        return None

    def caveats(self, auctions: Auctions, second_price: bool) -> list[Caveat]:
        return []

    def why_no_risk_aversion(self) -> str | None:
        """The cause and the remedy, if this theory cannot be joined to risk aversion."""
        return None

    def why_no_types(self) -> str | None:
        """The cause and the remedy, if this theory cannot be joined to types of bidder."""
        return (
            f"types of bidder are not built for {type(self).__name__} bidders.\n"
            "Choose --bidders uncertain or known, or read the file without --bidder-type."
        )

    def largest_simulated(self) -> int:
        """The most bids that a simulated auction may draw."""
        return MOST_BIDDERS

    def limit(self, some_unseen: bool) -> int | None:
        """The most bidders allowed, if the truth could lie beyond. `some_unseen`: not all who came are counted."""
        return None

    def with_limit(self, most: int) -> Self | None:
        """The theory with room for that many bidders, if its limit was left to the data and may be raised."""
        return None

    def number_in_doubt(self, some_unseen: bool) -> bool:
        """Whether an auction's own number of bidders has a posterior worth showing."""
        return some_unseen

    def numbers_shown(self, chances: FloatArray) -> IntArray:
        """The numbers of bidders worth a place in a table, given the chances of 0, 1, 2, ..."""
        tail = np.cumsum(chances[::-1])[::-1]
        return np.arange(np.argmax(chances > 1e-9), np.flatnonzero(tail > _NEGLIGIBLE_TAIL)[-1] + 1)

    def headlines(self, draw: Draw) -> dict[str, float]:
        """Figures in money that follow from this theory's own parameters."""
        return {}

    def remedy_for_counts(self) -> str:
        """What to try when the model predicts the numbers of bids badly."""
        return "Check --min-bids, add --bidder-covariates, or give the number of bidders a freer distribution."

    def under_policy(self, market: Market) -> Market:
        """The market of one auction, with bidders free to answer a change in its rules."""
        return market

    @property
    def policy_starts_from_reserve(self) -> bool:
        """Whether `under_policy` depends on today's reserve, so that auctions cannot share it."""
        return False

    @property
    def enters_freely(self) -> bool:
        """Whether anyone may enter, so that each type's numbers answer a change in the rules until it breaks even."""
        return False

    def classical_counterpart(self) -> ClassicalCounterpart | None:
        return None

    def differences_from_counterpart(self, auctions: Auctions, value: str) -> list[str]:
        """Where this theory assumes something else than its counterpart. `value` is the word for a value or a cost."""
        return []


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


def needs_a_rival(stated: bool | None, auctions: Auctions, second_price: bool) -> bool:
    """Whether bidders who do not know their number bid as if they cannot be alone."""
    unbounded = auctions.procurement and bool(np.isnan(auctions.table["reserve"].to_numpy(float)).any())
    if stated is False and unbounded and not second_price:
        raise InputError(
            f"{auctions.source}: with no ceiling, a procurement bidder who may be alone has no finite bid.\n"
            "Give the ceiling with --reserve, or let bidders count on a rival (rival_exists=True, the default here)."
        )
    return unbounded if stated is None else stated
