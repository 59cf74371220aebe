import pytest

import bayesauction as ba
from tests.comparison.fits import PLAIN, approximate_fit


@pytest.fixture(scope="session")
def sampled():
    return PLAIN.fit(PLAIN.simulate(200, sigma=0.3, seed=0), seed=0, progress=False)


@pytest.fixture(scope="session")
def misshapen(sampled):
    """The same bids under a family that is wrong for them."""
    return approximate_fit(ba.FirstPrice(ba.Weibull(), heterogeneity=False), sampled.data)
