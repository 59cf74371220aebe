"""Bidders know their number, and the analyst does not (An, Hu and Shum)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray, backend
from bayesauction.specs.arguments import check_choice, check_most
from bayesauction.specs.bidders.information import (
    PAYS_TO_LOSE,
    POTENTIAL,
    Bidders,
    Caveat,
    ClassicalCounterpart,
    most_bidders,
    needs_a_rival,
)
from bayesauction.specs.bidders.numbers import (
    free_distribution_parameters,
    log_size_chances,
    smooth_distribution_parameters,
)
from bayesauction.specs.latent_states import shifts_for, shock_slopes
from bayesauction.specs.priors import Draw, Parameter, Prior, lognormal
from bayesauction.specs.selection import noted
from bayesauction.specs.setting import Covariates, Scales, Setting, linear_effect
from bayesauction.theory.participation.distributions import Binomial, Fixed, Hidden
from bayesauction.theory.participation.entry import CostlyBidding
from bayesauction.theory.participation.rivals import MOST_BIDDERS, Rivals


@dataclass(frozen=True)
class Latent(Bidders):
    """Bidders know that they are N*, from 2 to `max`; only some of them bid, and the analyst sees only those.

    Args:
        max: The largest N*. By default a quarter more than the most bids seen, and at least two more. If the fit
            reaches that default, it is run again with twice the room and the smooth distribution.
        formula: Covariates that make a larger N* more or less likely.
        proxy: A column that measures N* with error, such as plan holders. By default the potential bidders, if read.
        staying_out: Why some do not bid: their value does not meet the `"reserve"`; it does not repay a `"cost"` of
            bidding; or at `"random"`. By default the reserve if there is one, and otherwise at random.
        value_shift: Let values rise or fall with N*. This is `endogenous` with the spread held fixed.
        rival_exists: Bidders bid as if at least one rival will. By default only in procurement with no ceiling.
        law: `"free"` gives each N* a chance of its own, under a flat prior. `"smooth"` draws them towards one hump.
        endogenous: Let both the level and the spread of values move with N*.
    """

    max: int | None = None
    formula: str | None = None
    proxy: str | None = None
    staying_out: Literal["reserve", "cost", "random"] | None = None
    value_shift: bool = False
    rival_exists: bool | None = None
    law: Literal["free", "smooth"] = "free"
    endogenous: bool = False

    number_is_hidden: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_most("Latent", self.max)
        check_choice("Latent: staying_out", self.staying_out, ("reserve", "cost", "random", None))
        check_choice("Latent: law", self.law, ("free", "smooth"))

    @property
    def _shifts_values(self) -> bool:
        return self.value_shift or self.endogenous

    def resolve(self, auctions: Auctions, second_price: bool) -> tuple[Self, Auctions]:
        all_counted = bool((auctions.counts >= 0).all())
        staying_out = self.staying_out or ("random" if auctions.reserve is None and all_counted else "reserve")
        if staying_out == "reserve" and auctions.reserve is None and all_counted:
            raise InputError(
                f"{auctions.source}: with no reserve nobody stays out, so the number of bidders is not hidden.\n"
                "Give --reserve, let bidders stay out at random or for a cost, or choose --bidders known."
            )
        if staying_out == "cost" and auctions.procurement and auctions.table["reserve"].isna().any():
            raise InputError(
                f"{auctions.source}: under a cost of bidding the weakest bidder bids the ceiling, and there is none.\n"
                "Give it with --reserve, or let bidders stay out at random."
            )
        proxy = self.proxy
        if proxy in (None, POTENTIAL) and auctions.potential is not None:
            proxy = POTENTIAL
            auctions = replace(auctions, covariates=auctions.covariates.assign(**{proxy: auctions.potential * 1.0}))
            auctions = noted(auctions, "The potential bidders serve as a noisy measure of the number of bidders.")
        rival_exists = staying_out == "random" and needs_a_rival(self.rival_exists, auctions, second_price)
        most = most_bidders(self.max, auctions)
        return replace(self, max=most, proxy=proxy, staying_out=staying_out, rival_exists=rival_exists), auctions

    @property
    def support(self) -> IntArray:
        return np.arange(2, (self.max or 2) + 1)

    def describe(self) -> str:
        why = {"cost": "if it repays a cost of bidding", "random": "with a fixed chance"}.get(self.staying_out or "")
        return (
            f"Bidders know how many they are, from 2 to {self.max}, and the analyst does not; each bids "
            f"{why or 'unless the reserve keeps her out'}."
        )

    @property
    def needs_reserve(self) -> bool:
        return self.staying_out in ("reserve", "cost") or self.rival_exists is False

    def covariates(self) -> tuple[str | None, str | None]:
        return self.formula, self.proxy

    def counts_on_a_rival(self, auctions: Auctions) -> bool:
        return bool(self.rival_exists)

    def competition_varies(self, setting: Setting) -> bool:
        return not self._shifts_values and len(self.support) > 1

    def parameters(self, scales: Scales, covariates: Covariates) -> dict[str, Parameter]:
        smooth = self.law == "smooth" and len(self.support) > 1
        found = (smooth_distribution_parameters if smooth else free_distribution_parameters)(
            self.support, scales, covariates
        )
        if self.staying_out == "random":
            found["participation"] = Parameter("chance that a bidder bids", Prior("Beta", alpha=4, beta=2), 0.75)
        if self.staying_out == "cost":
            typical = 0.1 * scales.spread / scales.bids**2
            meaning = "cost of bidding, as a share of the median value"
            found["bidding_cost_share"] = Parameter(meaning, lognormal(typical, 2), typical)
        if self._shifts_values:
            found |= shock_slopes("a unit rise in the log number of bidders", scales.spread, self.endogenous)
        return found

    def rivals(self, draw: Draw, setting: Setting) -> Hidden:
        information: Rivals = Fixed(self.support)
        if self.staying_out == "random":
            information = Binomial(self.support, draw["participation"])
        if self.staying_out == "cost":
            information = CostlyBidding(self.support, draw["bidding_cost_share"])
        log_sizes, log_chances = np.log(self.support), log_size_chances(self.support, draw)
        xp = backend(log_chances)
        shifts = shifts_for(log_sizes - xp.exp(log_chances) @ log_sizes, draw)
        if "bidder_coefficients" in draw:
            # Exactly the distribution of N* given a proxy that is lognormal about a power of it.
            tilt = linear_effect(setting.bidder_design, draw, "bidder_coefficients")
            log_chances = xp.log_softmax(log_chances + tilt[:, None] * log_sizes)
        return Hidden(information, log_chances, *shifts)

    def caveats(self, auctions: Auctions, second_price: bool) -> list[Caveat]:
        if self.staying_out == "random" or second_price:
            told_by = (
                "the shape of the distribution of the count"
                if second_price
                else "how bids vary among auctions of one size"
            )
            return [
                Caveat(
                    "hidden bidders",
                    f"Many bidders who seldom bid look much like few who often do: only {told_by} tells them apart, "
                    "so the number of bidders leans on the prior. Markups depend on it far less. A reserve that "
                    "varies, or a proxy such as plan holders, sharpens it.",
                )
            ]
        return []

    def why_no_risk_aversion(self) -> str | None:
        return PAYS_TO_LOSE if self.staying_out == "cost" else None

    def why_no_types(self) -> str | None:
        if self.staying_out != "cost":
            return None
        return (
            "a cost of bidding is the same for all bidders, and is not built for types.\n"
            "Let bidders stay out for the reserve or at random, with --staying-out."
        )

    def largest_simulated(self) -> int:
        return self.max or MOST_BIDDERS

    def limit(self, some_unseen: bool) -> int | None:
        return self.max

    def with_limit(self, most: int) -> Self | None:
        """The flat prior of a free distribution would fill any room that it is given. A smooth one's does not."""
        return replace(self, max=most, law="smooth") if self.max is None else None

    def number_in_doubt(self, some_unseen: bool) -> bool:
        return True

    def numbers_shown(self, chances: FloatArray) -> IntArray:
        return self.support

    def headlines(self, draw: Draw) -> dict[str, float]:
        if self.staying_out != "cost":
            return {}
        return {"bidding_cost": draw["bidding_cost_share"] * np.exp(draw["log_median"])}

    def classical_counterpart(self) -> ClassicalCounterpart:
        return ClassicalCounterpart("an_hu_shum", {"entry": self.staying_out == "cost"})

    def differences_from_counterpart(self, auctions: Auctions, value: str) -> list[str]:
        notes = [f"The fit allows up to {self.max} bidders; the classical method, no more than it saw."]
        if self.staying_out == "random":
            notes.append("In the fit bidders stay out at random; in the classical method, the weakest do.")
        if self._shifts_values:
            notes.append(f"In the fit {value}s shift with the number of bidders; in the classical method, not.")
        return notes
