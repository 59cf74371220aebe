import json

import numpy as np
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.sampling.convergence import Convergence
from bayesauction.sampling.exploring import Explorer, Weighed
from bayesauction.sampling.importance import importance_sample, last_resort, resampled
from bayesauction.sampling.target import Budget
from tests.sampling.toy import bananas, skewed


def weighed(density, size, proposals, seed, limit=10**6):
    budget = Budget(limit)
    density = budget.metered(density)
    explorer = Explorer(density, size, budget, rng := np.random.default_rng(seed))
    explorer.learn()
    points, statistics = last_resort(explorer, importance_sample(explorer, density, proposals, rng), rng)
    return points[0], Convergence.of_weights(statistics).converged


@pytest.mark.slow
def test_quick_mode_agrees_with_the_chains(plain_model, plain_auctions, tmp_path):
    by_chains = plain_model.fit(plain_auctions, seed=0, sampler="chains", progress=False)
    plain_model.fit(plain_auctions, seed=0, quick=True, progress=False).save(tmp_path / "fit.nc")
    quick = ba.load(tmp_path)
    assert quick.converged
    assert quick.checks().set_index("name").loc["quick mode", "status"] == "pass"
    found, expected = (fit.summary().set_index("parameter")[:5] for fit in (quick, by_chains))
    for column in ("mean", "lower", "upper"):
        assert (abs(found[column] - expected[column]) < 0.4 * expected["sd"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_weights_correct_a_skewed_density(seed):
    """The log of a gamma variable with shape 10. No normal law comes within 0.025 of all three of these quantiles."""

    def density(point):
        return (10 * point - np.exp(point)).sum(), 10 - np.exp(point)

    points, _ = weighed(density, 2, 10_000, seed)
    shares = [0.02, 0.5, 0.98]
    assert np.quantile(points, shares) == pytest.approx(stats.loggamma(10).ppf(shares), abs=0.025)


@pytest.mark.slow
def test_a_density_that_defeats_the_surrogate_is_not_trusted():
    points, trusted = weighed(bananas, 20, 200, seed=0, limit=1500)
    assert not trusted
    assert np.abs(np.median(points[:, :10], axis=0)).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_skewed_law_far_from_the_first_guess_is_found(seed):
    def moved(point):
        log_density, gradient = skewed(point / 2 - 3)
        return log_density, gradient / 2

    points, trusted = weighed(moved, 12, 2000, seed)
    assert trusted
    shares = stats.loggamma(2).cdf(points / 2 - 3)
    assert np.quantile(shares, [0.05, 0.5, 0.95]) == pytest.approx([0.05, 0.5, 0.95], abs=0.02)


def test_a_law_with_no_room_around_its_peak_is_not_trusted():
    assert not weighed(lambda x: (0.0 if x @ x < 1e-9 else -np.inf, 0 * x), 5, 200, seed=0)[1]


def test_weight_against_the_wall_is_not_trusted():
    """Draws from a law far wider than the region explored can have even weights, and would give narrow intervals."""
    # With no gradients to spare, it sees only draws from a standard normal.
    explorer = Explorer(lambda x: (-x @ x / 200, -x / 100), 4, Budget(0), np.random.default_rng(0))
    explorer.learn()
    drawn = explorer.draw(explorer.proposal(), 400)
    assert drawn.at_wall > 0.1
    assert not Convergence(0, 0, np.nan, 500.0, 0.3, at_wall=drawn.at_wall).converged


def as_weighed(points, log_ratios):
    return Weighed(points, -points, log_ratios, np.zeros(len(points), bool))


def test_resampling_has_no_bias_and_hides_no_large_weight():
    points = np.random.default_rng(0).normal(1.2, 1, (40_000, 1))
    drawn = as_weighed(points, 50 - 1.2 * points[:, 0])
    kept = resampled(drawn, 10_000, 0.5, 1.0)[0]
    assert (kept.mean(), kept.std()) == pytest.approx((0, 1), abs=0.03)
    drawn.log_ratios[0] += 20
    assert drawn.share_effective < 1e-3


def test_no_draw_that_taught_the_surrogate_is_kept():
    explorer = Explorer(skewed, 4, Budget(10**6), rng := np.random.default_rng(0))
    explorer.learn()
    points, statistics = importance_sample(explorer, skewed, None, rng)
    assert Convergence.of_weights(statistics).converged
    assert not np.isin(points[0, :, 0], explorer.seen[:, 0]).any()


def test_draws_that_follow_one_another_closely_count_for_less():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(1000, 3))
    free, sluggish = (
        resampled(as_weighed(draws, rng.normal(0, 0.1, 1000)), 1000, 0.5, 1.0)[1].attrs["effective_draws"]
        for draws in (points, points[:50].repeat(20, axis=0))
    )
    assert sluggish < 100 < 850 < free


def test_the_effective_draws_are_what_the_error_of_the_kept_draws_mean_shows():
    """The weights alone would claim some 470, but resampling adds its own noise."""
    rng, errors, claimed = np.random.default_rng(0), [], []
    for _ in range(100):
        points, statistics = resampled(as_weighed(rng.normal(size=(600, 20)), rng.normal(0, 0.5, 600)), 500, 0.5, 1.0)
        errors.append(points[0].mean(axis=0))
        claimed.append(statistics.attrs["effective_draws"])
    assert np.mean(claimed) == pytest.approx(1 / np.var(errors), rel=0.1)


@pytest.mark.slow
def test_the_command_writes_a_quick_fit(plain_auctions, tmp_path):
    plain_auctions.rows[["auction", "bid"]].to_csv(tmp_path / "bids.csv", index=False)
    flags = ["fit", str(tmp_path / "bids.csv"), "--values", "lognormal", "--no-heterogeneity", "--quick", "--quiet"]
    assert main([*flags, "--out", str(tmp_path / "out")]) == 0
    assert json.loads((tmp_path / "out" / "checks.json").read_text())["max_r_hat"] is None
    assert "quick mode" in (tmp_path / "out" / "report.html").read_text()
    assert main([*flags, "--target-accept", "0.9", "--out", str(tmp_path / "out")]) == 2
