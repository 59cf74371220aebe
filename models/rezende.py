"""Rezende's model: the expected price is the mean of values plus their standard deviation times a(n).

Run `python models/rezende.py [DRAWS]` to fit simulated auctions.
"""

import sys

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from scipy import stats

import bayesauction as ba
from bayesauction.distributions import PROBITS, ValueCurve, lognormal

FAMILY = lognormal(sigma=1.0)
TRUTH = {"location": 200.0, "location_coefficients": [-60.0], "spread": 30.0}


def standard_price(bidders: np.ndarray, family: ValueCurve = FAMILY) -> np.ndarray:
    """a(n): the expected second-highest of n values, once the family has mean 0 and variance 1."""
    values, weights = np.exp(family.log_quantiles), stats.norm.pdf(PROBITS) / stats.norm.pdf(PROBITS).sum()
    centred = values - weights @ values
    second_highest = stats.beta.pdf(stats.norm.cdf(PROBITS), bidders[:, None] - 1, 2)
    return (second_highest * weights) @ centred / np.sqrt(weights @ centred**2)


def simulate(size: int = 500, seed: int = 1) -> ba.Auctions:
    """English auctions of lots with a mean value of 212, or of 152 for the fifth that are broken."""
    random = np.random.default_rng(seed)
    lots = pd.DataFrame({"lot": range(size), "n": random.integers(2, 13, size), "broken": np.arange(size) % 5 // 4})
    second_highest = FAMILY.quantile(random.beta(lots["n"] - 1, 2))
    standardised = (second_highest - stats.lognorm(1.0).mean()) / stats.lognorm(1.0).std()
    lots["price"] = 212 - 60 * lots["broken"] + 30 * standardised
    return ba.read_auctions(lots, auction="lot", bid="price", observed="winner", count="n")


def build(auctions: ba.Auctions) -> pm.Model:
    covariates = auctions.covariates[["broken"]].to_numpy(float)
    covariates = covariates - covariates.mean(axis=0)
    log_n = np.log(auctions.counts) - np.log(auctions.counts).mean()
    error_design = np.column_stack([log_n, log_n**2 - log_n.var(), covariates])
    with pm.Model() as model:
        location = pm.Normal("location", mu=200, sigma=100)
        coefficients = pm.Normal("location_coefficients", mu=0, sigma=100, shape=covariates.shape[1])
        spread = pm.Normal("spread", mu=0, sigma=100)
        error = pm.LogNormal("error", mu=3, sigma=1)
        error_coefficients = pm.Normal("error_coefficients", mu=0, sigma=0.5, shape=error_design.shape[1])

        # Prices are skewed, but a normal error with parameters of its own still makes this the mean price.
        mean = location + covariates @ coefficients + spread * standard_price(auctions.counts)
        pm.Normal("price", mean, error * pm.math.exp(error_design @ error_coefficients), observed=auctions.bids)
    return model


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    trace = nutpie.sample(nutpie.compile_pymc_model(build(simulate())), draws=draws, tune=draws, chains=2, seed=1)
    print(az.summary(trace, var_names=list(TRUTH)), f"Simulated from {TRUTH}", sep="\n")
