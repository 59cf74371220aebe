"""Real fits that several tests share."""

import gc
import os

# The matrices are small, and test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Noting where each node of a graph was made is slow.
os.environ.setdefault("PYTENSOR_FLAGS", "traceback__limit=0")

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba

# At the default, the collector spends a tenth of the time that graphs take to build.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def plain_model():
    return ba.FirstPrice(ba.LogNormal(), heterogeneity=False)


@pytest.fixture(scope="session")
def plain_auctions(plain_model):
    return plain_model.simulate(200, seed=0, sigma=0.3)


@pytest.fixture(scope="session")
def plain_fit(plain_model, plain_auctions):
    return plain_model.fit(plain_auctions, seed=0, progress=False)


@pytest.fixture(scope="session")
def lots():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"volume": rng.lognormal(5, 1, 400), "appraisal": rng.lognormal(10, 1, 400)})
