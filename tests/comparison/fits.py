"""Fits of kinds of model that would take minutes to compile: their posterior is a normal approximation."""

import numpy as np
import pandas as pd
import xarray as xr

import bayesauction as ba
from bayesauction.results.results import Results
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.planning import plan_for
from tests.report.approximate import approximate_posterior

PLAIN = ba.FirstPrice(ba.LogNormal(), heterogeneity=False)


def approximate_fit(model, auctions, draws=100):
    """It holds what comparison reads, and counts as converged, since its draws are independent."""
    plan = plan_for(model, auctions)
    groups = {
        "posterior": approximate_posterior(plan, draws // 2),
        "sample_stats": xr.Dataset({"divergences": 0, "transitions": draws}),
    }
    summary = pd.DataFrame({"sd": [1.0], "r_hat": 1.0, "ess_bulk": np.inf})
    results = Results(model, auctions, plan, Sampling(0), groups, {"summary": summary})
    likelihoods = [plan.likelihood(draw) for draw in results.draws()]
    evidence = likelihoods[0].prepare(plan.records)
    for group, by_draw in (
        ("log_likelihood", [likelihood.score(evidence).log_density for likelihood in likelihoods]),
        ("log_likelihood_of_count", [likelihood.log_count_density(evidence) for likelihood in likelihoods]),
    ):
        groups[group] = xr.Dataset({"bids": (("chain", "draw", "auction"), np.reshape(by_draw, (2, draws // 2, -1)))})
    return ba.Fit(results)
