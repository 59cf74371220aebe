"""A family of values that the package does not have."""

from dataclasses import dataclass

from scipy import special

from bayesauction.distributions import PROBITS, ValueCurve
from bayesauction.specs.priors import Parameter, lognormal
from bayesauction.specs.values import Values


@dataclass(frozen=True)
class LogLogistic(Values):
    def parameters(self, spread):
        return {"width": Parameter("scale of log values", lognormal(spread / 2, 1), spread / 2)}

    def curve(self, draw):
        return ValueCurve(draw["width"] * (special.log_ndtr(PROBITS) - special.log_ndtr(-PROBITS)))
