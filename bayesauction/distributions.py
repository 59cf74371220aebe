"""The pieces for writing an auction model in plain PyMC, or for working out an equilibrium in NumPy.

`Bids` is the distribution. A `Market` joins a value family, an information structure and the `Rules`, and any of
their parameters may be PyMC variables.
"""

from bayesauction.likelihood.distribution import Bids
from bayesauction.likelihood.terms import recording_of, records_of
from bayesauction.theory.games.strategy import AsymmetricStrategy, Strategy
from bayesauction.theory.latent_states import Appeal, Spread
from bayesauction.theory.market import Heterogeneity, Market
from bayesauction.theory.participation.bidder_types import BidderTypes
from bayesauction.theory.participation.distributions import (
    Binomial,
    Fixed,
    Hidden,
    NegativeBinomial,
    Poisson,
    Tabulated,
)
from bayesauction.theory.participation.entry import CostlyBidding, CostlyEntry
from bayesauction.theory.recording import Noise, Recording
from bayesauction.theory.rules import Rules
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
