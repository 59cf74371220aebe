"""Distributions of the number of bidders, shared by the information structures that estimate one."""

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, IntArray, backend
from bayesauction.specs.priors import Draw, Parameter, Prior, lognormal
from bayesauction.specs.setting import Covariates, Scales, Setting, linear_effect


def free_distribution_parameters(support: IntArray, scales: Scales, covariates: Covariates) -> dict[str, Parameter]:
    if len(support) == 1:
        return {}
    typical = np.exp(-np.abs(support - scales.bids) / scales.bids)
    chances = Parameter(
        "chance of each number of bidders in the reference auction, before any selection into the file",
        Prior("Dirichlet", a=np.ones(len(support))),
        typical / typical.sum(),
        tuple(map(str, support)),
    )
    return {"bidder_chances": chances, **_tilts(covariates)}


def smooth_distribution_parameters(support: IntArray, scales: Scales, covariates: Covariates) -> dict[str, Parameter]:
    """A Conway-Maxwell-Poisson distribution, from which each number's chance may depart."""
    mode = min(scales.bidders, float(support[-1]))
    departures = Parameter(
        "log of each number's chance over the hump's",
        Prior("StudentT", nu=3, mu=0, sigma=0.4),
        np.zeros(len(support)),
        tuple(map(str, support)),
    )
    return {
        "peak_bidders": Parameter("number of bidders at the top of the hump", lognormal(mode, 1), mode),
        "concentration": Parameter("a Poisson distribution's variance over the hump's", lognormal(1.0, 0.7), 1.0),
        "departures": departures,
        **_tilts(covariates),
    }


def _tilts(covariates: Covariates) -> dict[str, Parameter]:
    meaning = "power of the number of bidders by which a unit of each covariate multiplies its chance"
    return covariates.coefficients("bidder_coefficients", meaning, 3.0)


def log_size_chances(support: IntArray, draw: Draw) -> Array:
    if "departures" in draw:
        xp = backend(draw["departures"], draw["peak_bidders"], draw["concentration"])
        hump = xp.log(draw["peak_bidders"]) * support - special.gammaln(support + 1)
        return xp.log_softmax(draw["concentration"] * hump + draw["departures"])
    if len(support) == 1:
        return np.zeros(1)
    xp = backend(draw["bidder_chances"])
    return xp.log(xp.maximum(draw["bidder_chances"], 1e-300))


def mean_bidders_parameters(scales: Scales, covariates: Covariates) -> dict[str, Parameter]:
    meaning = "mean number who draw a value in the reference auction"
    return {
        "mean_bidders": Parameter(meaning, lognormal(scales.bidders, 1), scales.bidders),
        **covariates.coefficients("bidder_coefficients", "effect on the log mean number of bidders", 1.0),
    }


def mean_bidders(draw: Draw, setting: Setting) -> Array:
    effect = linear_effect(setting.bidder_design, draw, "bidder_coefficients")
    return draw["mean_bidders"] * backend(effect).exp(effect)
