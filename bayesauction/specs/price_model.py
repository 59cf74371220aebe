"""Turn a price regression's plan into a PyMC model."""

import pymc as pm

from bayesauction.specs.price_plan import PricePlan
from bayesauction.specs.pymc_model import add_priors

OBSERVED = "price"


def build_price_model(plan: PricePlan) -> pm.Model:
    with pm.Model(coords={"auction": plan.auctions.table.index.tolist()}) as model:
        mean, error = plan.moments(add_priors(plan.parameters))
        pm.Normal(OBSERVED, mean, error, observed=plan.auctions.bids, dims="auction")
    return model
