"""A model as a frozen description, and its form as JSON."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, ClassVar, Literal

from bayesauction.errors import InputError
from bayesauction.specs.bidders import Bidders, Known
from bayesauction.specs.priors import Prior
from bayesauction.specs.values import Spline, Values


@dataclass(frozen=True)
class Spec:
    """The parts of a model. Whether it is a sale or a procurement, and what was recorded, come with the data.

    Args:
        values: The family of values and their covariates.
        bidders: How many bid, and who knows it.
        heterogeneity: Allow for what bidders saw of an auction and the analyst did not. By default on wherever
            several bids an auction are recorded.
        risk_aversion: Estimate bidders' constant relative risk aversion.
        outliers: Estimate a share of bids that are unrelated to any value, such as typing errors.
        smoothing: The scale of the small error on every log bid (on the log of its excess over a reserve, if there is
            one). By default a twentieth of their spread within auctions; `"free"` estimates it.
        priors: A `Prior` for any parameter, by name, in place of the default that scales with the data.
    """

    values: Values = field(default_factory=Spline)
    bidders: Bidders = field(default_factory=Known)
    heterogeneity: bool | None = None
    risk_aversion: bool = False
    outliers: bool = True
    smoothing: float | Literal["free"] | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)

    format: ClassVar[str] = "first-price"

    def __post_init__(self) -> None:
        name = type(self).__name__
        for part, kind, example in ((self.values, Values, "Spline()"), (self.bidders, Bidders, "Known()")):
            if not isinstance(part, kind):
                raise InputError(f"{name}: {kind.__name__.lower()} is {part!r}. Give a part such as ba.{example}.")
        width = self.smoothing
        if width not in (None, "free") and not (isinstance(width, int | float) and 0 < width < math.inf):
            raise InputError(f"{name}: smoothing is {width!r}. Give a positive number such as 0.01, or 'free'.")
        for parameter, prior in self.priors.items():
            if not isinstance(prior, Prior):
                raise InputError(f"{name}: the prior of {parameter} is {prior!r}. Give one like ba.Prior('Normal').")
        object.__setattr__(self, "priors", dict(self.priors))

    @property
    def second_price(self) -> bool:
        return self.format != "first-price"


def to_json(description: Any) -> str:
    """A tree of frozen dataclasses as text that holds names and numbers alone."""
    return json.dumps(description, default=_as_object)


def _as_object(part: Any) -> Any:
    if is_dataclass(part):
        return {"kind": type(part).__name__, **{field.name: getattr(part, field.name) for field in fields(part)}}
    return part.item()


def from_json(text: str, kinds: Mapping[str, type]) -> Any:
    """The inverse of `to_json`. Nothing but `kinds` and priors is ever built."""

    def build(entries: dict[str, Any]) -> Any:
        if not isinstance(kind := entries.get("kind"), str):
            return entries
        del entries["kind"]
        return Prior(entries["distribution"], **entries["arguments"]) if kind == "Prior" else kinds[kind](**entries)

    return json.loads(text, object_hook=build)
