"""The sampler leaves known laws as they are, even where its steps are far too long for them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesauction.sampling.chains import Chains
from bayesauction.sampling.convergence import diagnose
from bayesauction.sampling.nuts import state_at, transition
from tests.sampling.toy import SKEWED, assert_quantiles, funnel, normal, skewed


def draws_from(density, start, step, count):
    rng, state, points, statistics = np.random.default_rng(0), state_at(density, start), [], []
    for _ in range(count):
        state, own = transition(density, state, step, 8, rng)
        points.append(state.position)
        statistics.append(own)
    return np.array(points), pd.DataFrame(statistics)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.4, 2.5])
def test_skewed_laws(step):
    points, statistics = draws_from(skewed, np.zeros(3), step, 6000)
    assert_quantiles(points[:, 0], SKEWED)
    assert statistics["diverging"].mean() < 0.005


def test_a_chain_neither_sticks_nor_diverges_in_the_neck_of_a_funnel():
    points, statistics = draws_from(funnel(1), np.full(4, 0.5), 0.7, 8000)
    assert_quantiles(points[:, 0], stats.norm())
    assert not statistics["diverging"].any()


def test_a_cliff_is_reported_as_a_divergence():
    _, statistics = draws_from(lambda x: (-x @ x / 2 - 50.0 * (x[0] > 0.5), -x), np.zeros(1), 0.5, 200)
    assert statistics["diverging"].mean() > 0.2


def test_chains_learn_a_metric_that_they_were_not_given():
    precision = np.linalg.inv(0.8 + np.diag(np.geomspace(0.02, 3, 12)))
    chains = Chains(lambda x: (-x @ precision @ x / 2, -precision @ x), 12, 4, seed=0, target_accept=0.8)
    chains.learn_metric(60)
    chains.advance(250)
    points, statistics = chains.kept(60, 1)
    assert points.std(axis=(0, 1)) == pytest.approx(np.sqrt(np.diag(np.linalg.inv(precision))), rel=0.15)
    assert statistics["n_steps"].sum() / diagnose(points).ess_bulk.min() < 20


def test_steps_that_cannot_be_retraced_are_counted():
    """Long steps on a funnel are divided differently on the way back. Short ones on a normal law never are."""
    assert draws_from(funnel(1), np.full(4, 0.5), 1.5, 300)[1]["irreversible"].mean() > 0.2
    assert not draws_from(normal, np.zeros(4), 0.3, 300)[1]["irreversible"].any()
