"""The papers' own estimators. Each takes `Auctions`, returns an `Estimate`, and needs no PyMC."""

from bayesauction.classical.costly_entry.estimate import zheng
from bayesauction.classical.known_bidders import gpv
from bayesauction.classical.latent_bidders.estimate import an_hu_shum
from bayesauction.classical.price_regression.estimate import rezende
from bayesauction.classical.result import Estimate
from bayesauction.classical.uncertain_bidders.estimate import song

__all__ = ["Estimate", "an_hu_shum", "gpv", "rezende", "song", "zheng"]
