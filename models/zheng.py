"""Zheng's model: bidders pay to learn their value. Exponential values, Poisson entrants and a reserve.

Run `python models/zheng.py [DRAWS]` to fit simulated auctions.
"""

import sys

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm

import bayesauction as ba
from bayesauction.distributions import Bids, Market, Noise, Poisson, Strategy, exponential, recording_of, records_of

RESERVE = 100.0
# The log of a bid's excess over the reserve spreads by about 1, and is given a small error so that NUTS can move.
NOISE = Noise(spread=1.0, smoothing=0.05)
TRUTH = {"log_median": 4.2, "coefficients": [0.2], "mean_bidders": 10.0, "bidder_coefficients": [-0.2]}


def simulate(size: int = 200, seed: int = 1) -> ba.Auctions:
    lots = pd.DataFrame({"acres": np.linspace(0, 2, size)})
    game = ba.FirstPrice(values=ba.Exponential("acres"), bidders=ba.Entry("acres", structural=False))
    return game.simulate(lots, reserve=RESERVE, seed=seed, **TRUTH)


def build(auctions: ba.Auctions, noise: Noise = NOISE) -> pm.Model:
    recording = recording_of(auctions)
    covariates = auctions.covariates[["acres"]].to_numpy(float)
    covariates = covariates - covariates.mean(axis=0)
    with pm.Model() as model:
        log_median = pm.Normal("log_median", mu=4.5, sigma=1)
        coefficients = pm.Normal("coefficients", mu=0, sigma=1, shape=covariates.shape[1])
        mean_bidders = pm.LogNormal("mean_bidders", mu=2, sigma=1)
        bidder_coefficients = pm.Normal("bidder_coefficients", mu=0, sigma=1, shape=covariates.shape[1])

        entrants = Poisson(mean_bidders * pm.math.exp(covariates @ bidder_coefficients))
        market = Market(exponential().centred(), entrants, log_median + covariates @ coefficients, auctions.reserve)
        Bids("bids", market, recording, noise, observed=records_of(auctions, recording))
    return model


def entry_cost(log_median: float, mean_bidders: float) -> float:
    """Bidders enter until the cost equals an entrant's expected profit. This is for a lot with mean covariates."""
    return Strategy(exponential(np.exp(log_median) / np.log(2)), Poisson(mean_bidders), RESERVE).profit


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    # Chains start at the priors' centres: from a random start, most bids may be impossible.
    compiled = nutpie.compile_pymc_model(build(simulate()), jitter_rvs=set())
    trace = nutpie.sample(compiled, draws=draws, tune=draws, chains=2, seed=1)
    print(az.summary(trace, var_names=list(TRUTH)), f"Simulated from {TRUTH}", sep="\n")
    costs = np.vectorize(entry_cost)(trace.posterior["log_median"], trace.posterior["mean_bidders"])
    print("Entry cost, 5%, 50% and 95%:", np.quantile(costs, [0.05, 0.5, 0.95]).round(2))
