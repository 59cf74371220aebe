"""The pieces for writing an auction model in plain PyMC, or for working out an equilibrium in NumPy.

`Bids` is the distribution. A `Market` joins a value family, a belief about rivals and the `Rules`, and any of their
parameters may be PyMC variables.
"""

from bayesauction.likelihood.distribution import Bids
from bayesauction.likelihood.records import recording_of, records_of
from bayesauction.theory.appeal import Appeal
from bayesauction.theory.games.strategy import AsymmetricStrategy, Strategy
from bayesauction.theory.market import Heterogeneity, Market
from bayesauction.theory.participation.bidder_types import BidderTypes
from bayesauction.theory.participation.binomial import Binomial
from bayesauction.theory.participation.entry import CostlyBidding, CostlyEntry
from bayesauction.theory.participation.fixed import Fixed
from bayesauction.theory.participation.hidden import Hidden
from bayesauction.theory.participation.negative_binomial import NegativeBinomial
from bayesauction.theory.participation.poisson import Poisson
from bayesauction.theory.participation.tabulated import Tabulated
from bayesauction.theory.recording import Noise, Recording
from bayesauction.theory.rules import Rules
from bayesauction.theory.spread import Spread
from bayesauction.theory.values.curve import PROBITS, ValueCurve
from bayesauction.theory.values.families import KNOTS, exponential, gamma, lognormal, mixture, spline, uniform, weibull

__all__ = [
    "KNOTS",
    "PROBITS",
    "Appeal",
    "AsymmetricStrategy",
    "BidderTypes",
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
    "Spread",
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
