"""The reduced form, as a frozen description."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.specs.bidders.information import Bidders, ClassicalCounterpart
from bayesauction.specs.bidders.known import Known
from bayesauction.specs.bidders.uncertain import Uncertain
from bayesauction.specs.model import Spec
from bayesauction.specs.priors import Draw, Parameter, Prior
from bayesauction.specs.selection import set_aside
from bayesauction.specs.setting import Covariates, Scales
from bayesauction.specs.values import Spline, Values

_DESCRIPTIONS = {
    "known": "Bidders know how many they are.",
    "uncertain": "Bidders do not know how many they are, only how often each number of bids occurs.",
    "either": "Bidders may or may not know how many they are. Bids cannot tell, so the intervals span both cases.",
}


@dataclass(frozen=True, repr=False)
class InformationStructure(Bidders):
    """What bidders know of their number. It changes the values read off the bids, and not the model of the bids."""

    name: str = "either"

    def __repr__(self) -> str:
        return repr(self.name)

    def resolve(self, auctions: Auctions, second_price: bool) -> tuple[Self, Auctions]:
        if self.name == "known" and (auctions.counts >= 0).all():
            auctions = set_aside(auctions, Known().sizes(auctions) < 2, "fewer than two bidders, so no competition")
        return self, auctions

    def describe(self) -> str:
        return _DESCRIPTIONS[self.name]

    def sizes(self, auctions: Auctions) -> IntArray:
        return np.maximum(auctions.counts, auctions.recorded)

    def given_count(self, auctions: Auctions) -> bool:
        return True

    def parameters(self, scales: Scales, covariates: Covariates) -> dict[str, Parameter]:
        if self.name != "either":
            return {}
        # The prior, which no bid moves, gives a quarter of the draws to each pure case.
        meaning = "what bidders know of their number, from nothing (0 or less) to all (1 or more)"
        return {"information": Parameter(meaning, Prior("Normal", mu=0.5, sigma=0.75), 0.5)}

    def share_known(self, draw: Draw) -> float:
        """The weight of the markup that a bidder would take if she knew the number."""
        return float(np.clip(draw["information"], 0, 1)) if self.name == "either" else float(self.name == "known")

    def numbers_shown(self, chances: FloatArray) -> IntArray:
        return np.flatnonzero(chances)

    def number_in_doubt(self, some_unseen: bool) -> bool:
        return False

    def classical_counterpart(self) -> ClassicalCounterpart:
        return ClassicalCounterpart("song" if self.name == "uncertain" else "gpv")


@dataclass(frozen=True, kw_only=True)
class ReducedSpec(Spec):
    """A flexible model of first-price bids, from which values follow by the first-order condition.

    Args:
        covariates: What shifts log bids, such as `"log(volume) + C(forest)"`.
        scale: A column that bids are roughly proportional to: an appraisal, an engineer's estimate.
        spread_covariates: What shifts the log of their spread. By default the same as `covariates`.
        bidders: Whether bidders know their number: `"known"`, `"uncertain"`, or `"either"` for intervals that span
            both. By default `"known"`, unless a reserve may have kept out bidders whom the file does not count.
        heterogeneity: Allow for unobserved auction heterogeneity. By default on if auctions have several bids.
        spread_heterogeneity: Let the spread differ for unobserved reasons too. By default as `heterogeneity`.
        outliers: Estimate a share of bids that are unrelated to any value, such as typing errors.
        affiliated: Read values off the bids as if bidders did not see the unobserved heterogeneity either.
        priors: A `Prior` for any parameter, by name, in place of the default that scales with the data.
    """

    covariates: str | None = None
    scale: str | None = None
    spread_covariates: str | None = None
    bidders: Literal["known", "uncertain", "either"] | Bidders | None = None  # type: ignore[assignment]
    heterogeneity: bool | None = None
    spread_heterogeneity: bool | None = None  # type: ignore[assignment]
    outliers: bool = True
    affiliated: bool = False
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)

    values: Values = field(default_factory=Spline, init=False, repr=False)
    risk_aversion: bool = field(default=False, init=False, repr=False)
    smoothing: None = field(default=None, init=False, repr=False)
    type_effects: Literal["spread"] = field(default="spread", init=False, repr=False)

    def __post_init__(self) -> None:
        name = type(self).__name__
        for argument in ("covariates", "scale", "spread_covariates"):
            if not isinstance(text := getattr(self, argument), str | None):
                raise InputError(f"{name}: {argument} is {text!r}. Give it as text, such as 'log(volume)'.")
        values = Spline(self.covariates, self.scale, spread=self.spread_covariates or self.covariates)
        Spec(values, priors=self.priors)  # refuses what is not a prior
        words = {Known(): "known", Uncertain(): "uncertain"} | {word: word for word in _DESCRIPTIONS}
        if not isinstance(self.bidders, InformationStructure | None):
            if not isinstance(self.bidders, str | Bidders) or self.bidders not in words:
                raise InputError(f"{name}: bidders is {self.bidders!r}. Choose from 'known', 'uncertain', 'either'.")
            object.__setattr__(self, "bidders", InformationStructure(words[self.bidders]))
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "priors", dict(self.priors))

    @property
    def endogenous_participation(self) -> bool:
        """Bids may differ with their number in any way."""
        return True
