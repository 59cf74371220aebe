"""A default limit on the hidden number of bidders must not decide the values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.specs.planning import plan_for, with_more_room

pytestmark = pytest.mark.slow

MODEL = ba.FirstPrice(ba.LogNormal(), ba.Latent(), heterogeneity=False)


@pytest.fixture(scope="module")
def crowded():
    """From 12 to 20 bidders, of whom the reserve lets a quarter bid. The default limit gave a median value of 114."""
    truth = replace(MODEL, bidders=ba.Latent(max=20))
    return truth.simulate(300, seed=0, sigma=0.3, bidder_chances=np.arange(2, 21) >= 12, reserve=125)


def test_a_fit_that_reaches_the_default_limit_is_run_again_with_more_room(crowded):
    fit = MODEL.fit(crowded, seed=0, quick=True, progress=False)
    median = fit.summary().set_index("parameter").loc["median_value"]
    assert median["lower"] < 100 < median["upper"] and fit.bidders()["n"].max() >= 20
    assert "was run again with room for" in " ".join(fit.data.notes + fit._results.plan.auctions.notes)


def test_a_stated_limit_is_kept_and_a_default_that_binds_at_any_size_stops(crowded):
    def at_limit(model, most):
        plan = plan_for(replace(MODEL, bidders=ba.Latent(max=most)), crowded)
        return with_more_room(model, crowded, plan, pd.DataFrame({"n": [most], "probability": [0.2]}))

    assert at_limit(replace(MODEL, bidders=ba.Latent(max=14)), 14) is None
    assert at_limit(MODEL, 28).spec.bidders.max == 56
    with pytest.raises(ba.InputError, match="--max-bidders"):
        at_limit(MODEL, 56)
