"""The pieces for writing an auction model in plain PyMC, or for working out an equilibrium in NumPy.

`Bids` is the distribution. A `Market` joins a value family, a belief about rivals and the `Rules`, and any of their
parameters may be PyMC variables.
"""

from bayesauction.likelihood.distribution import Bids
from bayesauction.likelihood.records import recording_of, records_of
from bayesauction.theory.entry import CostlyBidding, CostlyEntry
from bayesauction.theory.equilibrium import Rules
from bayesauction.theory.families import KNOTS, exponential, gamma, lognormal, mixture, spline, uniform, weibull
from bayesauction.theory.market import Heterogeneity, Market, Noise, Recording
from bayesauction.theory.rivals import Binomial, Fixed, Hidden, NegativeBinomial, Poisson, Tabulated
from bayesauction.theory.strategy import Strategy
from bayesauction.theory.values import PROBITS, ValueCurve

__all__ = [
    "KNOTS",
    "PROBITS",
    "Bids",
    "Binomial",
    "CostlyBidding",
    "CostlyEntry",
    "Fixed",
    "Heterogeneity",
    "Hidden",
    "Market",
    "NegativeBinomial",
    "Noise",
    "Poisson",
    "Recording",
    "Rules",
    "Strategy",
    "Tabulated",
    "ValueCurve",
    "exponential",
    "gamma",
    "lognormal",
    "mixture",
    "recording_of",
    "records_of",
    "spline",
    "uniform",
    "weibull",
]
