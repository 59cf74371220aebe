"""An, Hu and Shum's model: bidders know their number, and a reserve hides it from the analyst. Uniform values.

Run `python models/an_hu_shum.py [DRAWS]` to fit simulated auctions.
"""

import sys

import arviz as az
import numpy as np
import nutpie
import pymc as pm

import bayesauction as ba
from bayesauction.distributions import Bids, Fixed, Hidden, Market, Noise, recording_of, records_of, uniform

BIDDERS = np.array([2, 3, 4])
# The log of a bid's excess over the reserve spreads by about 1, and is given a small error so that NUTS can move.
NOISE = Noise(spread=1.0, smoothing=0.05)
TRUTH = {"log_median": -0.6, "half_range": 0.8, "bidder_chances": [0.3, 0.3, 0.4]}


def simulate(size: int = 400, seed: int = 1) -> ba.Auctions:
    """As in the paper, auctions with fewer than two bids never reach the file."""
    game = ba.FirstPrice(values=ba.Uniform(), bidders=ba.Latent(max=int(BIDDERS[-1])))
    return game.simulate(size, reserve=0.3, min_bids=2, seed=seed, **TRUTH)


def build(auctions: ba.Auctions, noise: Noise = NOISE) -> pm.Model:
    recording = recording_of(auctions)  # it carries `min_bids`, so the likelihood allows for that selection
    with pm.Model(coords={"bidders": BIDDERS}) as model:
        log_median = pm.Normal("log_median", mu=-0.5, sigma=1)
        half_range = pm.Beta("half_range", alpha=3, beta=1)
        bidder_chances = pm.Dirichlet("bidder_chances", a=np.ones(len(BIDDERS)), dims="bidders")

        # Each number has its own equilibrium, and the likelihood sums over them: none is ever sampled.
        rivals = Hidden(Fixed(BIDDERS), pm.math.log(bidder_chances))
        market = Market(uniform(1 - half_range, 1 + half_range), rivals, log_median, auctions.reserve)
        Bids("bids", market, recording, noise, observed=records_of(auctions, recording))
    return model


if __name__ == "__main__":
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    # Chains start at the priors' centres: from a random start, most bids may be impossible.
    compiled = nutpie.compile_pymc_model(build(simulate()), jitter_rvs=set())
    trace = nutpie.sample(compiled, draws=draws, tune=draws, chains=2, seed=1)
    print(az.summary(trace, var_names=list(TRUTH)), f"Simulated from {TRUTH}", sep="\n")
