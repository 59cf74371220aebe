"""The families of values: the parameters of each, their priors, and the shape that they give."""

from dataclasses import dataclass, field
from functools import cache
from typing import ClassVar

import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, backend
from bayesauction.specs.priors import Draw, Parameter, Prior, lognormal
from bayesauction.theory.values import families
from bayesauction.theory.values.curve import ValueCurve


@dataclass(frozen=True)
class Values:
    """How values are distributed within an auction, and how they shift between auctions.

    Args:
        formula: Covariates of log values, such as `"log(volume) + C(forest)"`.
        scale: A column that values are proportional to: an appraisal, an engineer's estimate.
        spread: Covariates of the log of the spread of log values, such as `"log(volume)"`.
    """

    formula: str | None = None
    scale: str | None = None
    spread: str | None = field(default=None, kw_only=True)

    role: ClassVar[str] = "family"
    # Whether its shape can mimic a change in the number of bidders, and whether it can take any shape at all.
    flexible: ClassVar[bool] = False
    any_shape: ClassVar[bool] = False

    def parameters(self, spread: float) -> dict[str, Parameter]:
        """The parameters of the shape, given a rough standard deviation of log values."""
        raise NotImplementedError

    def curve(self, draw: Draw) -> ValueCurve:
        """The shape, with a median of one."""
        raise NotImplementedError


@dataclass(frozen=True)
class Spline(Values):
    """Any smooth shape, as a spline that departs from the lognormal as far as the bids call for."""

    flexible: ClassVar[bool] = True
    any_shape: ClassVar[bool] = True

    def parameters(self, spread: float) -> dict[str, Parameter]:
        coefficients = _wiggle_shapes().shape[1]
        return {
            "spread": Parameter("slope of log value in probit rank, near the median", lognormal(spread, 1), spread),
            "skew": Parameter("how much steeper high values are than low ones", Prior("Normal", mu=0, sigma=0.4), 0.0),
            "tails": Parameter(
                "how much steeper both tails are than the middle", Prior("Normal", mu=0, sigma=0.3), 0.0
            ),
            "roughness": Parameter("size of finer departures", Prior("HalfNormal", sigma=0.4), 0.2),
            "wiggles": Parameter(
                "finer departures, broadest first",
                Prior("Normal", mu=0, sigma=1),
                np.zeros(coefficients),
                tuple(str(w + 1) for w in range(coefficients)),
            ),
        }

    def curve(self, draw: Draw) -> ValueCurve:
        xp, knots = backend(*draw.values()), families.KNOTS
        trend = xp.log(draw["spread"]) + draw["skew"] * knots + draw["tails"] * (knots**2 - 1) / 2
        return families.spline(trend + draw["roughness"] * xp.dot(_wiggle_shapes(), draw["wiggles"]))


@cache
def _wiggle_shapes() -> FloatArray:
    """The modes of an Ornstein-Uhlenbeck process on the knots, less what a quadratic explains where bidders are."""
    knots = families.KNOTS
    distance = np.abs(knots[:, None] - knots) / 0.75
    weights = np.exp(-(knots**2) / 8)
    quadratic = np.vander(knots, 3) * weights[:, None]
    residual = (np.eye(len(knots)) - quadratic @ np.linalg.pinv(quadratic)) * weights
    variances, modes = np.linalg.eigh(residual @ np.exp(-distance) @ residual.T)
    shapes = (modes * np.sqrt(np.maximum(variances, 0)))[:, :2:-1] / weights[:, None]
    # An eigenvector's sign is arbitrary, and saved draws depend on it.
    return shapes * np.sign(shapes[-1])


@dataclass(frozen=True)
class LogNormal(Values):
    """Log values are normal."""

    def parameters(self, spread: float) -> dict[str, Parameter]:
        return {"sigma": Parameter("standard deviation of log values", lognormal(spread, 1), spread)}

    def curve(self, draw: Draw) -> ValueCurve:
        return families.lognormal(draw["sigma"])


@dataclass(frozen=True)
class Weibull(Values):
    """Weibull values: log values have a long lower tail and a short upper one."""

    def parameters(self, spread: float) -> dict[str, Parameter]:
        return {"shape": Parameter("Weibull shape", lognormal(1.2 / spread, 1), 1.2 / spread)}

    def curve(self, draw: Draw) -> ValueCurve:
        return families.weibull(draw["shape"]).centred()


@dataclass(frozen=True)
class Gamma(Values):
    """Gamma values."""

    def parameters(self, spread: float) -> dict[str, Parameter]:
        shape = 0.5 + spread**-2
        return {"shape": Parameter("gamma shape", lognormal(shape, 2), shape)}

    def curve(self, draw: Draw) -> ValueCurve:
        return families.gamma(draw["shape"]).centred()


@dataclass(frozen=True)
class Exponential(Values):
    """Exponential values. The spread is tied to the level, so this suits only the upper tail above a reserve."""

    def parameters(self, spread: float) -> dict[str, Parameter]:
        return {}

    def curve(self, draw: Draw) -> ValueCurve:
        return families.exponential().centred()


@dataclass(frozen=True)
class Uniform(Values):
    """Values spread evenly over a range."""

    def parameters(self, spread: float) -> dict[str, Parameter]:
        meaning = "half the range of values, as a share of their median"
        return {"half_range": Parameter(meaning, Prior("Beta", alpha=1, beta=1), min(1.7 * spread, 0.9))}

    def curve(self, draw: Draw) -> ValueCurve:
        return families.uniform(1 - draw["half_range"], 1 + draw["half_range"])


@dataclass(frozen=True)
class Mixture(Values):
    """A mixture of `components` lognormals, in order of their medians."""

    components: int = 2

    flexible: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.components not in range(2, 7):
            raise InputError(f"Mixture: {self.components!r} components. Choose 2 to 6, or Spline for any shape.")

    def parameters(self, spread: float) -> dict[str, Parameter]:
        count = self.components
        labels, each = tuple(str(c + 1) for c in range(count)), np.ones(count)
        gap = 2 * spread / count
        return {
            "weights": Parameter(
                "share of bidders in each component", Prior("Dirichlet", a=3 * each), each / count, labels
            ),
            "gaps": Parameter(
                "log median less the previous component's", lognormal(gap, 0.7), gap * each[1:], labels[1:]
            ),
            "sigmas": Parameter(
                "standard deviation of log values", lognormal(0.7 * spread, 0.7), 0.7 * spread * each, labels
            ),
        }

    def curve(self, draw: Draw) -> ValueCurve:
        xp = backend(draw["gaps"])
        log_medians = xp.concatenate([np.zeros(1), xp.cumsum(draw["gaps"])])
        return families.mixture(draw["weights"], log_medians, draw["sigmas"]).centred()
