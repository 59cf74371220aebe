"""Two real fits: a named family in procurement, and a free shape on skewed prices in a very small currency."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.price_regression.checks import price_checks
from bayesauction.price_regression.planning import price_plan_for
from bayesauction.theory.price_statistics import private_value_price
from benchmarks.paper_designs import rezende_design

MODEL = ba.PriceRegression(covariates="broken + boxed", spread_covariates="boxed", format="english")
UNIT = 1e6


def true_moments(auctions):
    broken, boxed = auctions.covariates[["broken", "boxed"]].mean()
    return 200 - 60 * broken, 30 + 10 * boxed


def errors_in_sds(table, centre, truth):
    return np.abs(table[centre] - truth) / ((table["upper"] - table["lower"]) / 3.29)


@pytest.fixture(scope="module")
def named():
    auctions = rezende_design(600, 1, family=stats.uniform(), procurement=True)
    return replace(MODEL, values="uniform").fit(auctions, seed=1, chains=2, progress=False)


@pytest.fixture(scope="module")
def free():
    auctions = rezende_design(600, 1, family=stats.expon())
    auctions = replace(auctions, rows=auctions.rows.assign(bid=UNIT * auctions.rows["bid"]))
    return MODEL.fit(auctions, seed=1, chains=2, progress=False)


def test_a_named_family_recovers_the_mean_and_spread_of_costs(named):
    mean, sd = true_moments(named.data)
    assert named.converged
    assert errors_in_sds(named.summary().iloc[:5], "mean", [mean, -60, 0, sd, 10]).max() < 3.5
    assert named.prices()["price"].is_monotonic_decreasing


def test_the_error_narrows_with_competition_as_an_order_statistic_does(named):
    slopes = named.summary().set_index("parameter")
    assert slopes.loc["error_coefficients[log n]", "upper"] < 0 < slopes.loc["error_coefficients[boxed]", "lower"]


@pytest.mark.slow
def test_a_free_shape_recovers_mean_prices_that_are_skewed(free):
    (mean, sd), prices = true_moments(free.data), free.prices()
    assert free.converged
    assert (
        errors_in_sds(prices, "price", UNIT * (mean + sd * private_value_price(prices["n"], "exponential"))).max() < 3.5
    )
    residuals = free.auctions().eval("price - expected_price")
    assert abs(residuals.mean()) < stats.sem(residuals) < -residuals.median()


def test_elpd_is_arvizs_leave_one_out(named):
    assert named.idata["log_likelihood"]["price"].shape == (2, named.idata["posterior"].sizes["draw"], 600)
    loo = az.loo(named.idata, pointwise=True)
    np.testing.assert_allclose(named.auctions()["elpd"], loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i, atol=0.01)


def test_arviz_finds_the_expected_prices_in_a_saved_fit(free, tmp_path):
    free.save(tmp_path / "fit.nc")
    assert az.from_netcdf(tmp_path / "fit.nc")["posterior"]["expected_price"].shape[::2] == (2, 11)


def statuses(fit, auctions, **changes):
    """The checks, were these draws the posterior for other data or another shape."""
    plan = price_plan_for(replace(fit.model, **changes), auctions)
    return {check.name: check.status for check in price_checks(plan, auctions, fit._results.groups["posterior"])}


def test_checks_notice_a_wrong_family_and_a_reserve(named):
    many = rezende_design(5000, 2, family=stats.uniform(), procurement=True)
    assert statuses(named, many, values="lognormal")["shape"] == "warn"
    assert "reserve" not in statuses(named, many)
    table = many.table.assign(reserve=400.0, potential=many.counts + 1.0 * (many.counts == 12))
    reserved = replace(many, table=table, min_bids=0)
    assert statuses(named, reserved)["reserve"] == "pass"
    assert statuses(named, replace(reserved, min_bids=1))["reserve"] == "warn"


def test_under_a_reserve_only_the_potential_bidders_give_the_mean_of_values():
    """Three values in ten miss the reserve, yet hardly an auction is left with one bid."""
    rng = np.random.default_rng(0)
    invited = rng.choice([6, 9, 14], 3000)
    values = -np.sort(-rng.random((3000, 14)) * (np.arange(14) < invited[:, None]), axis=1)
    lots = pd.DataFrame({"price": values[:, 1].clip(0.3), "bids": (values > 0.3).sum(axis=1), "invited": invited})
    reading = {"bid": "price", "observed": "winner", "count": "bids", "reserve": 0.3}
    lots, model = lots.query("bids > 0"), ba.PriceRegression(values="uniform", format="english")
    with pytest.raises(ba.InputError, match="how many could have bid"):
        model.fit(ba.read_auctions(lots, **reading), seed=0, progress=False)
    fit = model.fit(ba.read_auctions(lots, potential="invited", **reading), seed=0, progress=False)
    assert fit.summary()["mean"][:2].tolist() == pytest.approx([0.5, 12**-0.5], abs=0.025)


def test_checks_notice_errors_that_the_model_does_not_describe(named):
    data = named.data
    assert statuses(named, data)["error spread"] == "pass"
    shocks = np.where(data.counts == 5, np.random.default_rng(0).uniform(0, 150, len(data)), 0)
    noisy = replace(data, rows=data.rows.assign(bid=data.rows["bid"] + shocks))
    assert statuses(named, noisy)["error spread"] == "warn"


def test_beside_least_squares_a_named_family_gives_the_same_coefficients(named):
    table = ba.side_by_side(named).table
    assert table.groupby("quantity").size().to_dict() == {
        "expected price with n bidders": 11,
        "location": 3,
        "spread": 2,
    }
    assert ((table["bayesian"] - table["classical"]).abs() < table["classical_upper"] - table["classical_lower"]).all()


def test_beside_least_squares_a_free_shape_compares_only_what_needs_no_normalisation(free):
    both = ba.side_by_side(free, ba.classical.rezende(free.data, covariates="broken", spread_covariates="boxed"))
    assert both.table.query("quantity == 'effect on the location'")["at"].tolist() == ["broken"]
    assert [ax.get_title("left") for ax in both.plot().axes] == ["Expected price"]
    with pytest.raises(ba.InputError, match="same bids"):
        ba.side_by_side(free, ba.classical.rezende(free.data.take(range(300)), bootstrap=0))


def test_a_negative_spread_gives_no_distribution(named):
    posterior = named._results.groups["posterior"]
    groups = named._results.groups | {"posterior": posterior.assign(spread=-posterior["spread"])}
    for table in (type(named).distribution, type(named).order_statistics):
        with pytest.raises(ba.InputError, match="below zero"):
            table(type(named)(replace(named._results, groups=groups)))
