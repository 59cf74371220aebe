"""Bidders pay to learn their value, and enter at random until it no longer pays (Zheng; Levin and Smith)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import IntArray, backend
from bayesauction.specs.bidders.information import PAYS_TO_LOSE, Bidders, Caveat, ClassicalCounterpart, needs_a_rival
from bayesauction.specs.bidders.numbers import mean_bidders, mean_bidders_parameters
from bayesauction.specs.latent_states import KNOW_THE_APPEAL, appeal_of, appeal_parameters
from bayesauction.specs.priors import Draw, Parameter, lognormal
from bayesauction.specs.selection import noted, set_aside
from bayesauction.specs.setting import Covariates, Scales, Setting, linear_effect
from bayesauction.theory.games.schedule import expected
from bayesauction.theory.latent_states import Appeal
from bayesauction.theory.market import Market
from bayesauction.theory.participation.distributions import Poisson
from bayesauction.theory.participation.entry import BlindEntry, CostlyEntry
from bayesauction.theory.participation.rivals import MOST_BIDDERS, Rivals

_SOFTNESS = 1.0
_MOST_GROWTH = 30
_LOG_COST_A_LOG_MEAN = -1.5


@dataclass(frozen=True)
class Entry(Bidders):
    """Entry costs as much as an entrant expects to earn. Entrants do not see who else entered.

    Args:
        formula: Covariates of the log mean number of entrants, or of the log entry cost if `structural`.
        structural: If true, the entry cost is the parameter and each potential bidder enters with the probability that
            leaves no profit. If false, entrants are Poisson and the cost is what they imply. By default true if
            potential bidders were read and the bidders have no types.
        rival_exists: Bidders bid as if they cannot be alone. By default only in procurement with no ceiling.
        endogenous: Add a participation shock that bidders see, which moves their number and their values. If
            `structural`, it moves the entry cost.
    """

    formula: str | None = None
    structural: bool | None = None
    rival_exists: bool | None = None
    endogenous: bool = False

    has_entry: ClassVar[bool] = True

    def resolve(self, auctions: Auctions, second_price: bool) -> tuple[Self, Auctions]:
        structural = self.structural
        if structural is None:
            structural = auctions.potential is not None and not auctions.types
            if auctions.potential is not None and auctions.types:
                note = "The file does not give the potential bidders of each type, so entrants are taken to be Poisson."
                auctions = noted(auctions, note)
        rival_exists = needs_a_rival(self.rival_exists, auctions, second_price)
        if structural:
            if auctions.potential is None:
                raise InputError(
                    f"{auctions.source}: structural entry needs each auction's number of potential bidders.\n"
                    "Name its column with --potential, or use Poisson entrants with Entry(structural=False)."
                )
            # One of two who counts on a rival earns the same however often the other enters, so nothing fixes entry.
            fewest, word = (3, "three") if rival_exists else (2, "two")
            auctions = set_aside(auctions, auctions.potential < fewest, f"fewer than {word} potential bidders")
        return replace(self, structural=structural, rival_exists=rival_exists), auctions

    def describe(self) -> str:
        who = "Each potential bidder enters at random" if self.structural else "A Poisson number of bidders enter"
        sentence = f"{who}, unseen by the others, at a cost that leaves them no expected profit."
        return sentence + KNOW_THE_APPEAL * self.endogenous

    def needs_potential(self, reserved: bool) -> bool:
        return bool(self.structural)

    @property
    def needs_reserve(self) -> bool:
        return self.rival_exists is False

    def covariates(self) -> tuple[str | None, str | None]:
        return self.formula, None

    def sizes(self, auctions: Auctions) -> IntArray | None:
        return auctions.potential

    def counts_on_a_rival(self, auctions: Auctions) -> bool:
        return bool(self.rival_exists)

    def parameters(self, scales: Scales, covariates: Covariates) -> dict[str, Parameter]:
        return self._entry_parameters(scales, covariates) | (appeal_parameters(scales) if self.endogenous else {})

    def appeal(self, draw: Draw) -> Appeal | None:
        return appeal_of(draw, _LOG_COST_A_LOG_MEAN if self.structural else 1.0)

    def _entry_parameters(self, scales: Scales, covariates: Covariates) -> dict[str, Parameter]:
        if not self.structural:
            return mean_bidders_parameters(scales, covariates)
        typical = 0.5 * scales.spread / max(scales.bids, 2) ** 1.5
        meaning = "entry cost in the reference auction, as a share of the median value"
        return {
            "entry_cost_share": Parameter(meaning, lognormal(typical, 1.5), typical),
            **covariates.coefficients("bidder_coefficients", "effect on the log of that share", 1.0),
        }

    def rivals(self, draw: Draw, setting: Setting) -> Rivals:
        if not self.structural:
            return Poisson(mean_bidders(draw, setting))
        effect = linear_effect(setting.bidder_design, draw, "bidder_coefficients")
        return CostlyEntry(setting.sizes, draw["entry_cost_share"] * backend(effect).exp(effect), _SOFTNESS)

    def caveats(self, auctions: Auctions, second_price: bool) -> list[Caveat]:
        if auctions.reserve is None:
            return []
        return [
            Caveat(
                "entrants who did not bid",
                "Entrants whose value missed the reserve leave no trace, so their number, and with it the entry cost, "
                "rests on the shape of values below the reserve. Markups do not. Reserves that vary for reasons "
                "unrelated to values narrow it; so does naming the family, if you know it.",
            )
        ]

    def why_no_risk_aversion(self) -> str:
        return PAYS_TO_LOSE

    def why_no_types(self) -> str | None:
        if not self.structural:
            return None
        return (
            "structural entry has one cost for all potential bidders, and is not built for types.\n"
            "Use --no-structural, where entrants are Poisson and each type has an entry cost of its own."
        )

    def under_policy(self, market: Market) -> Market:
        """Poisson entrants become those who enter at the cost that their number implies under the market's reserve."""
        if self.structural:
            return market
        cost = max(float(np.squeeze(expected(market, market.reserve).profit / np.exp(market.location))), 1e-100)
        most = max(MOST_BIDDERS, _MOST_GROWTH * float(np.exp(np.squeeze(market.information.intensity))))
        return replace(market, rivals=BlindEntry(most, cost, unlimited=True))

    @property
    def policy_starts_from_reserve(self) -> bool:
        return not self.structural

    @property
    def enters_freely(self) -> bool:
        return not self.structural

    def classical_counterpart(self) -> ClassicalCounterpart:
        return ClassicalCounterpart("zheng", {"bidder_covariates": self.formula or "", "preliminary": False})

    def differences_from_counterpart(self, auctions: Auctions, value: str) -> list[str]:
        if not self.structural:
            return []
        return ["Zheng's entrants are Poisson, with no limit; the fit's are among the potential bidders."]
