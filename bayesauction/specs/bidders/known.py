"""Everyone knows the number of bidders."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.specs.bidders.information import Bidders, ClassicalCounterpart
from bayesauction.specs.bidders.latent import Latent
from bayesauction.specs.priors import Draw
from bayesauction.specs.selection import noted, set_aside
from bayesauction.specs.setting import Setting
from bayesauction.theory.participation.distributions import Fixed
from bayesauction.theory.participation.rivals import Rivals

_NO_COMPETITION = "fewer than two bidders, so no competition"
_HIDDEN_BY_RESERVE = (
    "The reserve may have kept bidders out, and the file does not say how many could have bid. So their number is "
    "estimated, as under --bidders latent. If you know it, give it with --potential."
)


@dataclass(frozen=True)
class Known(Bidders):
    """Bidders and analyst both know the number of bidders.

    It is the number of bids, or, where a reserve may have kept some out, the number of potential bidders. If
    the file does not give those, their number is estimated, as under `Latent`.

    Args:
        endogenous: Let the level and the spread of values move with the log of that number, as lots that draw more
            bidders may differ. Counterfactuals hold the lot fixed.
    """

    endogenous: bool = False

    number_is_known: ClassVar[bool] = True

    def as_identified(self, auctions: Auctions) -> tuple[Bidders, Auctions]:
        if auctions.reserve is None or auctions.potential is not None or (auctions.counts < 0).any():
            return self, auctions
        auctions = set_aside(auctions, np.isnan(auctions.reserve) & (auctions.counts < 2), _NO_COMPETITION)
        return Latent(endogenous=self.endogenous), noted(auctions, _HIDDEN_BY_RESERVE)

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
        auctions = set_aside(auctions, self.sizes(auctions) < 2, _NO_COMPETITION)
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

    def competition_varies(self, setting: Setting) -> bool:
        return not self.endogenous and super().competition_varies(setting)

    def rivals(self, draw: Draw, setting: Setting) -> Rivals:
        return Fixed(setting.sizes)

    def why_no_types(self) -> None:
        return None

    def numbers_shown(self, chances: FloatArray) -> IntArray:
        return np.flatnonzero(chances)

    def number_in_doubt(self, some_unseen: bool) -> bool:
        return False

    def remedy_for_counts(self) -> str:
        return "The potential bidders may not all be real ones: try --bidders uncertain, latent or entry."

    def classical_counterpart(self) -> ClassicalCounterpart:
        return ClassicalCounterpart("gpv")
