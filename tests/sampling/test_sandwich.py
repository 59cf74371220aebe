"""Intervals are widened to the auction-level sandwich where the model is wrong, and only there."""

import arviz as az
import numpy as np
import pytest
import statsmodels.api as sm

import bayesauction as ba
from bayesauction.results.results import draws_of
from bayesauction.sampling.sandwich import sandwich_of


def regression(rng, rows, columns, noise):
    """Exact posterior draws of a regression that takes its errors for standard normal, and their log-likelihood."""
    design = rng.normal(size=(rows, columns)) @ np.triu(np.ones((columns, columns)))
    fitted = sm.OLS(noise(design) * rng.normal(size=rows), design).fit()
    draws = rng.multivariate_normal(fitted.params, fitted.normalized_cov_params, 500)
    return fitted, draws, -((fitted.model.endog - draws @ design.T) ** 2) / 2


def test_a_regression_with_uneven_errors_gets_whites_covariance():
    fitted, draws, log_likelihood = regression(np.random.default_rng(0), 4000, 4, lambda x: 1 + np.abs(x[:, 0]))
    sandwich = sandwich_of(draws, log_likelihood)
    widened = sandwich.stretched(draws)
    assert sandwich.clearly_wider
    assert widened.mean(axis=0) == pytest.approx(draws.mean(axis=0))
    assert widened.std(axis=0) == pytest.approx(fitted.HC0_se, rel=0.1)
    assert (fitted.HC0_se > 1.6 * draws.std(axis=0)).all()


def test_no_direction_is_narrowed():
    _, draws, log_likelihood = regression(np.random.default_rng(0), 1000, 3, lambda x: 0.3)
    assert sandwich_of(draws, log_likelihood).stretched(draws) == pytest.approx(draws)


@pytest.mark.parametrize(("rows", "columns"), [(60, 5), (200, 20), (1000, 5)])
def test_chance_seldom_widens_a_right_model(rows, columns):
    """With 20 columns and 200 rows, the plain sandwich is nearly twice the posterior in its widest direction."""
    rng = np.random.default_rng(0)
    widened = [sandwich_of(*regression(rng, rows, columns, lambda x: 1.0)[1:]).clearly_wider for _ in range(60)]
    assert np.mean(widened) <= 0.1


def test_a_right_model_of_bids_keeps_its_posterior(plain_fit):
    assert "intervals stand" in plain_fit.checks().set_index("name").loc["robust intervals", "message"]
    assert plain_fit.summary().set_index("parameter").loc["sigma", "sd"] == pytest.approx(
        float(plain_fit.idata["posterior"]["sigma"].std())
    )


@pytest.fixture(scope="module")
def wrong_fit():
    """Vickrey bids are values. Those of an auction share a shock, which the model takes for independent draws."""
    auctions = ba.Vickrey(ba.LogNormal()).simulate(300, bidders=6, sigma=0.2, heterogeneity=0.3, seed=0)
    return ba.Vickrey(ba.LogNormal(), heterogeneity=False, outliers=False).fit(auctions, seed=0, progress=False)


def test_a_shock_that_the_model_lacks_widens_the_median_to_its_clustered_error(wrong_fit):
    logs = np.log(wrong_fit.data.bids).reshape(-1, 6)
    clustered, independent = logs.mean(axis=1).std() / np.sqrt(len(logs)), logs.std() / np.sqrt(logs.size)
    summary, posterior = wrong_fit.summary().set_index("parameter"), wrong_fit.idata["posterior"]
    assert clustered > 2 * independent
    assert summary.loc["log_median", "sd"] == pytest.approx(clustered, rel=0.12)
    assert float(posterior["log_median"].std()) == pytest.approx(independent, rel=0.12)
    middle = wrong_fit.distribution().set_index("quantile").loc[0.5]
    assert np.log(middle["upper"] / middle["lower"]) == pytest.approx(2 * 1.645 * clustered, rel=0.15)
    assert "widened" in wrong_fit.checks().set_index("name").loc["robust intervals", "message"]


def test_a_saved_fit_keeps_both_sets_of_draws_and_is_scored_by_the_posterior_itself(wrong_fit, tmp_path):
    wrong_fit.save(tmp_path / "fit.nc")
    fit = ba.load(tmp_path)
    assert fit.summary(interval=0.5)["sd"].tolist() == wrong_fit.summary()["sd"].tolist()
    plan, idata = fit._results.plan, fit.idata
    likelihood = plan.likelihood(draws_of(idata["posterior"], plan)[0])
    (saved,) = idata["log_likelihood"].values()
    assert likelihood.score(likelihood.prepare(plan.records)).log_density == pytest.approx(saved[0, 0], abs=1e-4)
    loo = az.loo(idata, pointwise=True)
    np.testing.assert_allclose(fit.auctions()["elpd"], loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i, atol=0.01)
