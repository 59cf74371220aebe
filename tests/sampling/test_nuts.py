"""The sampler leaves known laws as they are, even where its steps are far too long for them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesauction.fitting.structural import StructuralProcedure
from bayesauction.jobs.progress import Stages
from bayesauction.results.summary import convergence_of
from bayesauction.sampling import sampler, starting
from bayesauction.sampling.chains import Chains
from bayesauction.sampling.convergence import Convergence
from bayesauction.sampling.diagnostics import diagnose
from bayesauction.sampling.mode import Ellipse
from bayesauction.sampling.nuts import state_at, transition
from bayesauction.sampling.settings import Sampling
from bayesauction.sampling.target import Target
from bayesauction.specs.planning import plan_for


def draws_from(density, start, step, count):
    rng, state, points, statistics = np.random.default_rng(0), state_at(density, start), [], []
    for _ in range(count):
        state, own = transition(density, state, step, 8, rng)
        points.append(state.position)
        statistics.append(own)
    return np.array(points), pd.DataFrame(statistics)


def assert_quantiles(draws, law):
    """Within four Monte Carlo errors."""
    shares, found = np.array([0.03, 0.25, 0.5, 0.75, 0.97]), diagnose(draws.reshape(2, -1, 1))
    error = np.sqrt(shares * (1 - shares) / min(found.ess_bulk[0], found.ess_tail[0]))
    assert error.max() < 0.035
    assert (np.abs(law.cdf(np.quantile(draws, shares)) - shares) < 4 * error).all()


@pytest.mark.parametrize("step", [0.4, 2.5])
def test_skewed_laws(step):
    points, statistics = draws_from(lambda x: ((2 * x - np.exp(x)).sum(), 2 - np.exp(x)), np.zeros(3), step, 6000)
    assert_quantiles(points[:, 0], stats.loggamma(2))
    assert statistics["diverging"].mean() < 0.005


def test_a_chain_neither_sticks_nor_diverges_in_the_neck_of_a_funnel():
    def funnel(point):
        scale, others = point[0], point[1:]
        squares = others @ others * np.exp(-2 * scale)
        gradient = np.append(squares - len(others) - scale, -others * np.exp(-2 * scale))
        return -(scale**2) / 2 - len(others) * scale - squares / 2, gradient

    points, statistics = draws_from(funnel, np.full(4, 0.5), 0.7, 8000)
    assert_quantiles(points[:, 0], stats.norm())
    assert not statistics["diverging"].any()


def test_a_cliff_is_reported_as_a_divergence():
    _, statistics = draws_from(lambda x: (-x @ x / 2 - 50.0 * (x[0] > 0.5), -x), np.zeros(1), 0.5, 200)
    assert statistics["diverging"].mean() > 0.2


def test_chains_learn_a_metric_that_they_were_not_given():
    precision = np.linalg.inv(0.8 + np.diag(np.geomspace(0.02, 3, 12)))
    chains = Chains(lambda x: (-x @ precision @ x / 2, -precision @ x), 12, 4, seed=0, target_accept=0.8)
    starting._warm_up(chains, 60)
    before = chains.gradients_taken
    chains.advance(250)
    points = np.array([chain.points[-250:] for chain in chains.chains])
    assert points.std(axis=(0, 1)) == pytest.approx(np.sqrt(np.diag(np.linalg.inv(precision))), rel=0.15)
    assert (chains.gradients_taken - before) / diagnose(points).ess_bulk.min() < 20


def test_draws_do_not_depend_on_the_number_of_threads(monkeypatch):
    def points(threads):
        monkeypatch.setattr("bayesauction.sampling.chains.threads_for", lambda _: threads)
        chains = Chains(lambda x: (-x @ x / 2, -x), 3, 4, seed=1, target_accept=0.8)
        chains.advance(30, tuning=True)
        return np.array([chain.points for chain in chains.chains])

    assert (points(1) == points(3)).all()


def sampled(plan, monkeypatch, *densities, **settings):
    """From laws of three parameters, each standing for the same posterior on finer grids than the last."""

    def constrain(points):
        return dict(zip(plan.parameters, points.T, strict=True))

    targets = [Target(density, constrain, np.zeros(3), {}) for density in densities]
    monkeypatch.setattr(StructuralProcedure, "target", lambda *_: targets[0])
    monkeypatch.setattr(starting, "_refined", lambda plan, own, _: (plan, targets.pop() if targets[1:] else own))
    return sampler.sample(plan, Sampling(0, **settings), Stages())[1:]


def test_a_peak_that_finer_grids_move_is_found_again(plain_model, plain_auctions, monkeypatch):
    coarse, fine = (lambda x: (-x @ x / 2, -x)), (lambda x: (-(x - 9) @ (x - 9) / 2, 9 - x))
    posterior, statistics = sampled(plan_for(plain_model, plain_auctions), monkeypatch, coarse, fine, quick=True)
    assert convergence_of(posterior, statistics).converged
    assert posterior.mean().to_array().values == pytest.approx(9, abs=0.2)


@pytest.mark.parametrize(("divergences", "transitions", "faulty"), [(2, 60, False), (3, 200, True), (4, 2000, False)])
def test_draws_are_given_up_only_for_divergences_that_chance_cannot_explain(divergences, transitions, faulty):
    assert sampler._is_faulty(Convergence(divergences, transitions, 1.0, 500.0)) == faulty


def test_chains_that_cannot_agree_stop_and_say_so(plain_model, plain_auctions, monkeypatch):
    """Two peaks, too narrow for even a surrogate to lead from one to the other, with chains started on each."""
    plan = plan_for(plain_model, plain_auctions)

    def peaks(point):
        along = 2000 * point[0]
        log_density = np.logaddexp(along, -along) - along * point[0] - point @ point / 2
        return log_density, np.append(2000 * np.tanh(along) - 2 * along, [0, 0]) - point

    monkeypatch.setattr(starting, "approximate", lambda _: Ellipse(np.zeros(3), np.eye(3)))
    posterior, statistics = sampled(plan, monkeypatch, peaks, chains=8)
    assert not convergence_of(posterior, statistics).converged
    assert statistics.attrs["gradients"] < 150_000
