"""Moves by a surrogate leave a law as it is, however poor the surrogate, and save gradients when it is good."""

import numpy as np
import pytest
from scipy import stats

from bayesauction.sampling.chains import Chains, TransitionKernel
from bayesauction.sampling.convergence import diagnose
from bayesauction.sampling.nuts import state_at
from bayesauction.sampling.surrogate import fit_surrogate
from bayesauction.sampling.target import Budget
from tests.sampling.toy import assert_quantiles, normal, skewed


def bent(point):
    """A standard normal, and about its square others whose width grows with it."""
    first, width = point[0], np.exp(0.25 * point[0])
    scores = (point[1:] - 0.2 * first**2) / width
    pull = 0.25 * (scores @ scores - len(scores)) + 0.4 * first * scores.sum() / width - first
    return -(first**2 + scores @ scores) / 2 - 0.25 * first * len(scores), np.append(pull, -scores / width)


def fitted_to(density, points, rng):
    log_densities, gradients = map(np.array, zip(*map(density, points), strict=True))
    return fit_surrogate(points, gradients, log_densities, rng)


def test_a_surrogate_of_another_law_does_not_bias_the_draws():
    rng = np.random.default_rng(0)
    surrogate = fitted_to(lambda x: (-x @ x / 4, -x / 2), rng.normal(0, 2, (300, 2)), rng)
    state, points = state_at(skewed, np.zeros(2)), []
    for _ in range(8000):
        state = surrogate.transition(skewed, state, 0.8, rng)[0]
        points.append(state.position[0])
    assert_quantiles(np.array(points), stats.loggamma(2))


def test_more_full_transitions_where_a_surrogate_is_too_low_do_not_thin_those_places():
    """Were the choice left out of Metropolis's ratio, the long lower tail would get a fraction of its share."""
    rng = np.random.default_rng(0)
    surrogate = fitted_to(lambda x: (-2 * x @ x, -4 * x), rng.normal(0, 0.5, (300, 2)), rng)
    kernel = TransitionKernel(None, 0.6, surrogate, nuts_chance=0.05)
    state, points, full = state_at(skewed, np.zeros(2)), [], []
    for _ in range(12_000):
        points.append(state.position[0])
        state, statistics = kernel.move(skewed, state, rng)
        full.append(not statistics.by_surrogate)
    assert_quantiles(points := np.array(points), stats.loggamma(2))
    assert np.mean(full, where=points < -1.5) > 2 * np.mean(full, where=np.abs(points) < 0.5)


def test_a_surrogate_learns_the_log_density_from_its_gradients():
    rng = np.random.default_rng(0)
    surrogate = fitted_to(skewed, np.log(rng.gamma(2, size=(1500, 6))), rng)
    errors = []
    for start in np.log(rng.gamma(2, size=(200, 6))):
        end, rise = surrogate.propose(start, 0.5, rng)
        errors.append(skewed(end)[0] - skewed(start)[0] - rise)
    assert np.median(np.abs(errors)) < 0.15


def test_heights_correct_a_surrogate_where_ripples_mostly_slope_one_way(monkeypatch):
    def rippled(point):
        phases = 40 * point % 1
        rises, slopes = np.where(phases < 0.8, phases, 4 * (1 - phases)), np.where(phases < 0.8, 1.0, -4.0)
        return -point @ point / 2 + rises.sum() / 40, slopes - point

    def error():
        rng = np.random.default_rng(0)
        surrogate, points = fitted_to(rippled, rng.standard_normal((3000, 20)), rng), rng.standard_normal((3000, 20))
        return np.std(surrogate.log_densities(points) - [rippled(point)[0] for point in points])

    with_heights = error()
    monkeypatch.setattr("bayesauction.sampling.surrogate._WEIGHT_OF_HEIGHTS", 0.0)
    assert with_heights < 0.7 * error()


def gradients_an_effective_draw(with_surrogate):
    chains = Chains(bent, 8, 4, seed=0)
    chains.learn_metric(60)
    if with_surrogate:
        chains.learn_surrogate(Budget(10**6))
    chains.advance(1000)
    points, statistics = chains.kept(chains.length - 1000, 1)
    assert_quantiles(points[..., 0].ravel(), stats.norm())
    return statistics["n_steps"].sum() / diagnose(points).ess_bulk.min()


@pytest.mark.slow
def test_a_surrogate_saves_most_gradients_on_a_bent_law():
    assert gradients_an_effective_draw(True) < gradients_an_effective_draw(False) / 3


def test_every_kind_of_move_that_meets_a_cliff_is_counted_however_the_draws_are_thinned():
    chains = Chains(normal, 2, 4, seed=0)
    chains.advance(40)
    chains.learn_surrogate(Budget(10**6))
    for chain in chains.chains:
        chain.position = np.zeros(2)
    chains.density = lambda x: (-np.inf if x[0] > 0.5 else -x @ x / 2, -x)
    chains.advance(250)
    counts = chains.kept(chains.length - 250, 5)[1].sum()
    assert counts["transitions"] + counts["proposals"] == 1000
    assert counts["divergences"] > 0.2 * counts["transitions"]
    # The surrogate knows nothing of the cliff, so its proposals fall off it as often as a normal draw would.
    assert counts["divergent_proposals"] / counts["proposals"] == pytest.approx(stats.norm.sf(0.5), abs=0.06)
    assert counts["refusals"] >= counts["divergent_proposals"]


def test_a_surrogate_forgets_the_density_that_the_chains_have_left():
    chains = Chains(lambda x: (20 - 2 * x @ x, -4 * x), 6, 4, seed=0)
    chains.advance(100, tuning=True)
    chains.move_to(normal)
    chains.advance(16, tuning=True)
    chains.learn_surrogate(Budget(10**6))
    assert chains.kept(116, 1)[1]["refusals"].mean() < 0.3
