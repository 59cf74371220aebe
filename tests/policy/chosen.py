"""Stand a model at chosen parameters where a fit would stand, so that policy can be checked without sampling."""

import numpy as np

from bayesauction.api.decisions import Decisions
from bayesauction.policy.lots import Posterior
from bayesauction.specs.planning import plan_for


class Chosen(Decisions):
    def __init__(self, *posteriors):
        self.posteriors = posteriors

    @property
    def _posteriors(self):
        return self.posteriors


def posterior_at(model, auctions, *changes, weight=1.0):
    """A draw for each mapping in `changes`, with ordinary values for the parameters that it leaves out."""
    plan = plan_for(model, auctions)
    typical = {name: np.asarray(parameter.typical, dtype=float) for name, parameter in plan.parameters.items()}
    draws = []
    for change in changes:
        given = {name: np.asarray(value, dtype=float) for name, value in change.items()}
        given["log_median"] = np.log(given.pop("median_value", 100.0))
        assert set(given) <= set(typical)
        draws.append(typical | given)
    return Posterior(plan, draws, weight)


def known_exactly(model, design=None, **parameters):
    """The model at `parameters`, for auctions that it simulates under `design`."""
    auctions = model.simulate(**{"auctions": 60, "seed": 0, **(design or {})}, **parameters)
    return Chosen(posterior_at(model, auctions, parameters))


def estimates(table):
    return table.set_index("quantity")["estimate"]
