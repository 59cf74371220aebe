"""A model as a frozen description."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol, TypeVar

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.specs.arguments import check_choice
from bayesauction.specs.bidders.information import Bidders
from bayesauction.specs.bidders.known import Known
from bayesauction.specs.priors import Parameter, Prior
from bayesauction.specs.values import Spline, Values


class Specification:
    """What the description of any kind of model has."""

    role: ClassVar[str] = "model"

    @property
    def procedure(self) -> Any:
        """The `Procedure` that fits it."""
        raise NotImplementedError


class HasParameters(Protocol):
    @property
    def parameters(self) -> Mapping[str, Parameter]: ...


class AnyPlan(HasParameters, Protocol):
    """A model of any kind, joined to its data."""

    @property
    def spec(self) -> Specification: ...

    @property
    def auctions(self) -> Auctions: ...


Planned = TypeVar("Planned", bound=AnyPlan)


@dataclass(frozen=True)
class Spec(Specification):
    """The parts of a model. Whether it is a sale or a procurement, and what was recorded, come with the data.

    Args:
        values: The family of values and their covariates.
        bidders: How many bid, and who knows it.
        heterogeneity: Allow for what bidders saw of an auction and the analyst did not. By default on wherever
            several bids an auction are recorded, or winning first-price bids with counts that vary.
        risk_aversion: Estimate bidders' constant relative risk aversion.
        outliers: Estimate a share of bids that are unrelated to any value, such as typing errors.
        smoothing: The scale of the small error on every log bid (on the log of its excess over a reserve, if there is
            one). By default a twentieth of their spread within auctions; `"free"` estimates it.
        priors: A `Prior` for any parameter, by name, in place of the default that scales with the data.
        spread_heterogeneity: Let the spread of values differ between auctions for reasons that only bidders saw, and
            let their level move with it.
        type_effects: How types of bidder differ, if the auctions have any: in the `"level"` of their values, in their
            `"spread"` as well, or in nothing but any preference (`"none"`).
    """

    values: Values = field(default_factory=Spline)
    bidders: Bidders = field(default_factory=Known)
    heterogeneity: bool | None = None
    risk_aversion: bool = False
    outliers: bool = True
    smoothing: float | Literal["free"] | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)
    spread_heterogeneity: bool = False
    type_effects: Literal["level", "spread", "none"] = "level"

    format: ClassVar[str] = "first-price"

    def __post_init__(self) -> None:
        name = type(self).__name__
        for part, kind, example in ((self.values, Values, "Spline()"), (self.bidders, Bidders, "Known()")):
            if not isinstance(part, kind):
                raise InputError(f"{name}: {kind.__name__.lower()} is {part!r}. Give a part such as ba.{example}.")
        check_choice(f"{name}: type_effects", self.type_effects, ("level", "spread", "none"))
        width = self.smoothing
        if width not in (None, "free") and not (isinstance(width, int | float) and 0 < width < math.inf):
            raise InputError(f"{name}: smoothing is {width!r}. Give a positive number such as 0.01, or 'free'.")
        for parameter, prior in self.priors.items():
            if not isinstance(prior, Prior):
                raise InputError(f"{name}: the prior of {parameter} is {prior!r}. Give one like ba.Prior('Normal').")
        object.__setattr__(self, "priors", dict(self.priors))

    @property
    def endogenous_participation(self) -> bool:
        return self.bidders.endogenous

    @property
    def second_price(self) -> bool:
        return self.format != "first-price"
