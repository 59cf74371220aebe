"""Bidders know only the distribution of their number (Song)."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import IntArray, backend
from bayesauction.specs.arguments import check_choice, check_most
from bayesauction.specs.bidders.information import Bidders, Caveat, ClassicalCounterpart, most_bidders, needs_a_rival
from bayesauction.specs.bidders.numbers import (
    free_distribution_parameters,
    log_size_chances,
    mean_bidders,
    mean_bidders_parameters,
    smooth_distribution_parameters,
)
from bayesauction.specs.latent_states import KNOW_THE_APPEAL, appeal_of, appeal_parameters
from bayesauction.specs.priors import Draw, Parameter, Prior, lognormal
from bayesauction.specs.selection import noted, set_aside
from bayesauction.specs.setting import Covariates, Scales, Setting, linear_effect
from bayesauction.theory.latent_states import Appeal
from bayesauction.theory.participation.distributions import Binomial, NegativeBinomial, Poisson, Tabulated
from bayesauction.theory.participation.rivals import IMPOSSIBLE, MOST_BIDDERS, Rivals

LAWS = ("free", "smooth", "binomial", "poisson", "negative-binomial")
_INTENSITY_A_LOG_MEAN = {"free": 5.0, "smooth": 5.0, "binomial": 1.5}


@dataclass(frozen=True)
class Uncertain(Bidders):
    """The number of bidders is drawn from a distribution that all know, and nobody sees the draw.

    Args:
        law: `"free"` (a chance for each number), `"smooth"` (the same, drawn towards one hump), `"binomial"`,
            `"poisson"` or `"negative-binomial"`. By default binomial if potential bidders were read, smooth if the
            number of bids was not, and otherwise free.
        max: The largest number if `law` is free or smooth; the number of trials under the binomial if none was read.
        formula: Covariates that shift the distribution.
        rival_exists: Bidders bid as if they cannot be alone. By default only in procurement with no ceiling.
        min: The smallest if `law` is free or smooth. By default 0 if auctions with no bid reach the file, else 1.
        endogenous: Add a participation shock that bidders see, which moves their number and their values.
    """

    law: Literal["free", "smooth", "binomial", "poisson", "negative-binomial"] | None = None
    max: int | None = None
    formula: str | None = None
    rival_exists: bool | None = None
    min: int | None = None
    endogenous: bool = False

    def __post_init__(self) -> None:
        check_most("Uncertain", self.max)
        check_choice("Uncertain: law", self.law, (*LAWS, None))
        check_choice("Uncertain: min", self.min, (0, 1, 2, None))

    def resolve(self, auctions: Auctions, second_price: bool) -> tuple[Self, Auctions]:
        unnamed: Literal["free", "smooth"] = "smooth" if (auctions.counts < 0).any() else "free"
        distribution = self.law or (unnamed if auctions.potential is None else "binomial")
        resolved = replace(
            self, law=distribution, rival_exists=needs_a_rival(self.rival_exists, auctions, second_price)
        )
        if resolved.tabulated:
            hidden = auctions.reserve is not None
            fewest = min(auctions.min_bids, 1) if self.min is None else self.min
            if not hidden and ((auctions.counts >= 0) & (auctions.counts < fewest)).any():
                raise InputError(
                    f"{auctions.source}: min is {fewest}, but some auctions drew fewer bids and no reserve explains "
                    "it.\nLower min, or leave those auctions out with --min-bids."
                )
            resolved = replace(resolved, min=fewest, max=most_bidders(self.max, auctions, room=hidden))
        if distribution != "binomial" and auctions.potential is not None:
            auctions = noted(
                auctions,
                f"The {distribution} distribution does not use the potential bidders; the binomial distribution would.",
            )
        if distribution == "binomial" and auctions.potential is not None:
            auctions = set_aside(auctions, auctions.potential < 2, "fewer than two potential bidders")
        elif distribution == "binomial":
            if self.max is None:
                raise InputError(
                    f"{auctions.source}: the binomial distribution needs the number who might take part.\n"
                    "Give it with --potential or --max-bidders, or choose the Poisson or the free distribution."
                )
            most_bidders(self.max, auctions)
        return resolved, auctions

    @property
    def tabulated(self) -> bool:
        return self.law in ("free", "smooth")

    @property
    def support(self) -> IntArray:
        return np.arange(self.min or 0, (self.max or 2) + 1)

    def describe(self) -> str:
        distribution = str(self.law).replace("-", " ").replace("poisson", "Poisson")
        sentence = (
            f"Bidders do not know how many they are, only the {distribution} distribution that their number follows."
        )
        return sentence + KNOW_THE_APPEAL * self.endogenous

    def needs_potential(self, reserved: bool) -> bool:
        return self.law == "binomial" and self.max is None

    @property
    def needs_reserve(self) -> bool:
        return self.rival_exists is False

    def covariates(self) -> tuple[str | None, str | None]:
        return self.formula, None

    def sizes(self, auctions: Auctions) -> IntArray | None:
        if self.law != "binomial":
            return None
        return np.full(len(auctions), self.max) if auctions.potential is None else auctions.potential

    def counts_on_a_rival(self, auctions: Auctions) -> bool:
        return bool(self.rival_exists)

    def parameters(self, scales: Scales, covariates: Covariates) -> dict[str, Parameter]:
        return self._distribution_parameters(scales, covariates) | (
            appeal_parameters(scales) if self.endogenous else {}
        )

    def appeal(self, draw: Draw) -> Appeal | None:
        return appeal_of(draw, _INTENSITY_A_LOG_MEAN.get(self.law or "", 1.0))

    def _distribution_parameters(self, scales: Scales, covariates: Covariates) -> dict[str, Parameter]:
        if self.law == "free":
            return free_distribution_parameters(self.support, scales, covariates)
        if self.law == "smooth":
            return smooth_distribution_parameters(self.support, scales, covariates)
        if self.law == "binomial":
            typical = float(np.clip(scales.bids / scales.potential, 0.02, 0.98))
            chance = Parameter("chance that a potential bidder takes part", Prior("Beta", alpha=1, beta=1), typical)
            meaning = "effect on the log odds of taking part"
            return {"participation": chance, **covariates.coefficients("bidder_coefficients", meaning, 1.0)}
        found = mean_bidders_parameters(scales, covariates)
        if self.law == "negative-binomial":
            meaning = "variance of the number of bidders beyond a Poisson's, over the squared mean"
            found["dispersion"] = Parameter(meaning, lognormal(0.1, 1.5), 0.1)
        return found

    def rivals(self, draw: Draw, setting: Setting) -> Rivals:
        effect = linear_effect(setting.bidder_design, draw, "bidder_coefficients")
        if self.tabulated:
            log_chances = log_size_chances(self.support, draw)
            never = np.full(self.support[0], IMPOSSIBLE)
            return Tabulated(backend(log_chances).concatenate([never, log_chances]), effect)
        if self.law == "binomial":
            information = Binomial(setting.sizes, draw["participation"])
            return information.at(setting.sizes, information.intensity + effect)
        mean = mean_bidders(draw, setting)
        return Poisson(mean) if self.law == "poisson" else NegativeBinomial(mean, draw["dispersion"])

    def caveats(self, auctions: Auctions, second_price: bool) -> list[Caveat]:
        if self.law != "free" or (auctions.counts >= 0).all():
            return []
        return [
            Caveat(
                "free law with no count",
                "With no count, bids barely rule out large numbers of bidders, and the free distribution's prior "
                "gives each its share. That overstates competition and understates markups. Choose --law smooth, or "
                "record counts.",
            )
        ]

    def why_no_types(self) -> None:
        return None

    def largest_simulated(self) -> int:
        return self.max or MOST_BIDDERS

    def limit(self, some_unseen: bool) -> int | None:
        return self.max if self.tabulated and some_unseen else None

    def with_limit(self, most: int) -> Self | None:
        return replace(self, max=most, law="smooth") if self.max is None else None

    def classical_counterpart(self) -> ClassicalCounterpart:
        return ClassicalCounterpart("song")

    def differences_from_counterpart(self, auctions: Auctions, value: str) -> list[str]:
        if not self.formula:
            return []
        return ["In the fit the distribution of the number of bidders varies by auction; in Song's method it does not."]
