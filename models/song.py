"""Song's model: first-price bidders who know only the law of their number. Gamma values, binomial bidders.

Run `python models/song.py [DRAWS]` to fit simulated auctions.
"""

import sys

import arviz as az
import nutpie
import pymc as pm

import bayesauction as ba
from bayesauction.distributions import Bids, Binomial, Market, Noise, gamma, recording_of, records_of

POTENTIAL_BIDDERS = 12
# Log bids spread by about 0.5 within an auction, and each is given a small error so that NUTS can move.
NOISE = Noise(spread=0.5, smoothing=0.025)
TRUTH = {"log_median": 2.85, "shape": 9.0, "participation": 0.25}


def simulate(size: int = 200, seed: int = 1) -> ba.Auctions:
    game = ba.FirstPrice(values=ba.Gamma(), bidders=ba.Uncertain("binomial", max=POTENTIAL_BIDDERS))
    return game.simulate(size, seed=seed, **TRUTH)


def build(auctions: ba.Auctions, noise: Noise = NOISE) -> pm.Model:
    recording = recording_of(auctions)
    with pm.Model() as model:
        log_median = pm.Normal("log_median", mu=3, sigma=1)
        shape = pm.LogNormal("shape", mu=2, sigma=1)
        participation = pm.Beta("participation", alpha=2, beta=4)

        # Poisson, NegativeBinomial and Tabulated are the other laws that bidders may hold in mind.
        rivals = Binomial(POTENTIAL_BIDDERS, participation)
        market = Market(gamma(shape).centred(), rivals, location=log_median)
        Bids("bids", market, recording, noise, observed=records_of(auctions, recording))
    return model


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    # Chains start at the priors' centres: from a random start, most bids may be impossible.
    compiled = nutpie.compile_pymc_model(build(simulate()), jitter_rvs=set())
    trace = nutpie.sample(compiled, draws=draws, tune=draws, chains=2, seed=1)
    print(az.summary(trace, var_names=list(TRUTH)), f"Simulated from {TRUTH}", sep="\n")
