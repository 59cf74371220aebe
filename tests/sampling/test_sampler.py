"""Which sampler draws, what it may spend, and what it says of its draws."""

import numpy as np
import pytest

import bayesauction as ba
from bayesauction.sampling import sampler
from bayesauction.sampling.chains import Chains
from bayesauction.sampling.laplace import NormalApproximation
from tests.sampling.toy import SKEWED, assert_quantiles, bananas, funnel, normal, sampled, skewed


@pytest.mark.parametrize("seed", range(3))
def test_a_regular_posterior_gets_400_effective_draws_with_no_chains(seed):
    points, statistics, state = sampled(30, normal, seed=seed)
    assert state.converged and state.pareto_k is not None and state.min_ess >= 400
    assert statistics.attrs["gradients"] < 1200
    assert points.std() == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["auto", "chains", "nutpie"])
def test_every_sampler_finds_a_skewed_law_within_monte_carlo_error(name):
    points, _, state = sampled(4, skewed, sampler=name)
    assert state.converged
    errors = (points.mean(axis=(0, 1)) - SKEWED.mean()) / (SKEWED.std() / np.sqrt(state.min_ess))
    assert np.abs(errors).max() < 3.5
    assert points.std() == pytest.approx(SKEWED.std(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"sampler": "nutpie", "chains": 2}, {"quick": True}, {"gradients": 8000}], ids=str
)
def test_a_funnel_that_nutpie_reports_is_reported(settings):
    assert not sampled(2, funnel(1.5), **settings)[2].converged


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_importance_sampling_sees_a_funnel_whatever_its_weights(seed):
    assert not sampled(2, funnel(1.5), seed=seed, quick=True)[2].converged


def test_finer_grids_that_change_little_cost_no_second_exploring():
    """The first change of grids comes at the mode, and the second once the bulk has been found."""
    spent = [
        sampled(10, normal, normal, last)[1].attrs["gradients"]
        for last in (normal, lambda x: normal(x - 0.1), lambda x: (-x @ x, -2 * x))
    ]
    assert spent[1] <= 1.1 * spent[0] < spent[2]
    assert sampled(10, normal, normal, lambda x: normal(x - 0.1))[0].mean() == pytest.approx(0.1, abs=0.05)


def test_weights_that_fail_are_not_tried_again(monkeypatch):
    """Whatever the surrogate, a threshold that nothing passes must send the fit to chains after one attempt."""
    attempts, weigh = [], sampler.importance_sample
    monkeypatch.setattr("bayesauction.sampling.convergence.MOST_PARETO_K", -np.inf)
    monkeypatch.setattr(sampler, "importance_sample", lambda *given: attempts.append(1) or weigh(*given))
    points, _, state = sampled(3, skewed)
    assert attempts == [1] and state.converged and state.pareto_k is None
    assert_quantiles(points[..., 0].ravel(), SKEWED)


def test_kept_draws_come_from_one_kernel_and_none_is_dropped(monkeypatch):
    kernels, advance, kept, firsts = [], Chains.advance, Chains.kept, []

    def advancing(chains, transitions, tuning=False):
        kernels.extend([chains.kernel] * transitions)
        advance(chains, transitions, tuning)

    monkeypatch.setattr(Chains, "advance", advancing)
    monkeypatch.setattr(Chains, "kept", lambda chains, since, by: firsts.append(since) or kept(chains, since, by))
    _, statistics, _ = sampled(4, skewed, sampler="chains")
    assert len(firsts) > 1 and len(set(firsts)) == 1
    assert all(kernel is kernels[-1] for kernel in kernels[firsts[0] :])
    assert "energy" not in statistics


def test_consecutive_nuts_transitions_have_the_energy_that_theory_gives():
    """For a normal posterior in many dimensions, BFMI is one."""
    energy = sampled(20, normal, draws=300)[1]["energy"].values
    assert np.mean(np.diff(energy) ** 2) / energy.var() == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{}, {"quick": True}, {"sampler": "chains"}, {"draws": 500}, {"sampler": "nutpie"}], ids=str
)
@pytest.mark.parametrize("limit", [200, 900, 2600])
def test_no_fit_takes_more_gradients_than_its_limit(settings, limit):
    asked = []
    points, statistics, state = sampled(8, lambda x: asked.append(1) or bananas(x), gradients=limit, **settings)
    assert len(asked) == statistics.attrs["gradients"] <= limit
    assert np.isfinite(points).all() and np.abs(np.median(points[..., :4])) < 1
    assert not state.converged or (settings.get("quick") and limit > 200)


def test_nutpie_cut_short_gives_the_first_of_the_draws_that_it_would_have_made():
    whole = sampled(3, skewed, sampler="nutpie", chains=2, draws=600)[0]
    short, _, state = sampled(3, skewed, sampler="nutpie", chains=2, draws=600, gradients=6000)
    assert state.limit_reached and 50 < short.shape[1] < 600
    assert np.array_equal(short, whole[:, : short.shape[1]])


def test_where_the_limit_falls_does_not_depend_on_threads(monkeypatch):
    def points(threads):
        for module in ("chains", "threads"):
            monkeypatch.setattr(f"bayesauction.sampling.{module}.threads_for", lambda _: threads)
        return sampled(3, skewed, draws=2000, gradients=4000)[0]

    alone = points(1)
    assert 10 <= alone.shape[1] < 2000
    assert np.array_equal(alone, points(3))


@pytest.mark.slow
def test_a_fit_that_runs_out_says_so_and_still_gives_tables():
    model = ba.FirstPrice(heterogeneity=False)
    with pytest.warns(ba.ConvergenceWarning, match="stopped after 200 gradients.*--gradients") as caught:
        fit = model.fit(model.simulate(60, seed=0), seed=0, gradients=200, progress=False)
    assert len(caught) == 1
    assert np.isfinite(fit.summary()["mean"]).all() and fit.values()["value"].notna().any()


def test_a_mode_that_finer_grids_move_is_found_again():
    points, _, state = sampled(3, normal, lambda x: normal(x - 9))
    assert state.converged
    assert points.mean(axis=(0, 1)) == pytest.approx(9, abs=0.2)


@pytest.mark.slow
def test_chains_that_cannot_agree_stop_well_short_of_the_limit(monkeypatch):
    """Two modes, too narrow for even a surrogate to lead from one to the other, with chains started on each."""

    def modes(point):
        along = 50_000 * point[0]
        log_density = np.logaddexp(along, -along) - along * point[0] - point @ point / 2
        return log_density, np.append(50_000 * np.tanh(along) - 2 * along, [0, 0]) - point

    monkeypatch.setattr(
        "bayesauction.sampling.starting.approximate", lambda _: NormalApproximation(np.zeros(3), np.eye(3))
    )
    _, statistics, state = sampled(3, modes, chains=8, gradients=60_000)
    assert state.limit_reached and state.max_r_hat > 1.2
    assert statistics.attrs["gradients"] < 40_000


@pytest.mark.parametrize("settings", [{"sampler": "stan"}, {"gradients": 5}, {"quick": True, "sampler": "nutpie"}])
def test_settings_that_cannot_work_are_refused(plain_model, plain_auctions, settings):
    with pytest.raises(ba.InputError, match=next(reversed(settings))):
        plain_model.fit(plain_auctions, **settings)
