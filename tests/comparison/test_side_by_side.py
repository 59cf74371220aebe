"""Where the posterior is the truth and data are plentiful, both columns agree: so like is set beside like."""

import io
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesauction as ba
from bayesauction.fitting.running import describe_posterior
from bayesauction.jobs.progress import Stages
from bayesauction.report.side_by_side import section_of
from bayesauction.results.results import Results
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.planning import plan_for
from bayesauction.specs.priors import dimension_of

PLAIN = {"heterogeneity": False, "outliers": False}


def at_truth(model, auctions, **truth):
    """A fit whose draws lie within a thousandth of the truth. What is tested comes after sampling."""
    plan, random, shape = plan_for(model, auctions), np.random.default_rng(0), (2, 10)
    posterior = xr.Dataset(coords={"chain": range(shape[0]), "draw": range(shape[1])})
    for name, parameter in plan.parameters.items():
        labels = {} if parameter.labels is None else {dimension_of(name): list(parameter.labels)}
        draws = truth[name] + random.normal(0, 1e-3, shape + np.shape(truth[name]))
        posterior[name] = xr.DataArray(draws, labels, ("chain", "draw", *labels))
    ones = (("chain", "draw"), np.ones(shape, int))
    statistics = xr.Dataset({"transitions": ones}).assign(divergences=lambda own: 0 * own["transitions"])
    groups, tables = describe_posterior(plan, auctions, posterior, statistics, 0, Stages())
    return ba.Fit(Results(model, auctions, plan, Sampling(0), groups, tables))


def simulated(model, lots, truth, **scenario):
    return at_truth(model, model.simulate(lots, seed=1, **scenario, **truth), **truth)


def lots(size):
    random = np.random.default_rng(0)
    return pd.DataFrame({"x": random.normal(3, 1, size), "worth": random.lognormal(5, 1, size)})


def rows(both, quantity):
    return both.table[both.table["quantity"] == quantity].set_index("at")


def assert_agree(table, rtol=0.0, atol=0.0):
    assert len(table)
    np.testing.assert_allclose(table["bayesian"], table["classical"], rtol=rtol, atol=atol, equal_nan=False)


@cache
def known():
    model = ba.FirstPrice(ba.LogNormal("x", scale="worth"), **PLAIN)
    return simulated(model, lots(600), {"log_median": 4.0, "coefficients": [0.5], "sigma": 0.2}, bidders=[3, 5])


def test_known_bidders_go_beside_gpv_with_the_same_covariates_and_scale():
    both = ba.side_by_side(known())
    assert both.estimate.method == "gpv"
    quantiles = rows(both, "value quantile")
    np.testing.assert_allclose(quantiles["bayesian"], known().distribution()["value"])
    assert_agree(quantiles.iloc[2:-2], rtol=0.03)
    assert_agree(rows(both, "effect on log values"), atol=0.02)
    assert_agree(rows(both, "median markup"), rtol=0.1)


def test_quantiles_move_to_the_auctions_that_the_classical_method_used():
    data, model = known().data, known().model
    lone = data.bid_rows[(data.bid_place > 0) & (data.covariates["x"].to_numpy() > 3.5)[data.bid_auction]]
    frame = data.rows[["auction", "bid"]].join(data.covariates, on="auction").drop(index=data.rows.index[lone])
    fewer = ba.read_auctions(frame, auction="auction", bid="bid")
    kept = data.covariates.query("x <= 3.5")
    shift = 0.5 * (kept["x"].mean() - data.covariates["x"].mean())
    shift += np.log(kept["worth"].median() / data.covariates["worth"].median())
    fit = at_truth(model, fewer, log_median=4.0 + shift, coefficients=[0.5], sigma=0.2)
    both = ba.side_by_side(fit, ba.classical.gpv(fewer, covariates="x", scale="worth", bootstrap=0))
    assert abs(shift) > 0.1
    assert_agree(rows(both, "value quantile").iloc[2:-2], rtol=0.04)


@pytest.mark.parametrize(("procurement", "word"), [(False, "value"), (True, "cost")])
def test_under_a_reserve_songs_quantiles_are_of_those_who_bid(procurement, word):
    model = ba.FirstPrice(ba.LogNormal(), ba.Uncertain("poisson"), **PLAIN)
    truth = {"log_median": np.log(100), "sigma": 0.3, "mean_bidders": 7.0}
    fit = simulated(model, 800, truth, reserve=100.0, procurement=procurement)
    both = ba.side_by_side(fit, ba.classical.song(fit.data, bootstrap=0))
    assert_agree(rows(both, f"{word} quantile").iloc[2:-2], rtol=0.04)
    assert rows(both, "chance of n bidders").empty


def test_entry_goes_beside_zheng_and_compares_the_cost_in_the_same_auctions():
    model = ba.FirstPrice(ba.Exponential("x"), ba.Entry(), **PLAIN)
    fit = simulated(model, lots(500), {"log_median": 4.2, "coefficients": [0.1], "mean_bidders": 10.0}, reserve=100.0)
    both = ba.side_by_side(fit, ba.classical.zheng(fit.data, covariates="x", bootstrap=0, preliminary=False))
    assert_agree(rows(both, "value quantile"), rtol=0.1)
    assert_agree(rows(both, "entry cost"), rtol=0.2)
    assert_agree(rows(both, "chance of n bidders").dropna(subset=["bayesian", "classical"]), atol=0.03)


def test_latent_bidders_are_compared_over_the_auctions_with_two_bids():
    model = ba.FirstPrice(ba.Uniform(), ba.Latent(max=3), **PLAIN)
    truth = {"log_median": -0.6, "half_range": 0.8, "bidder_chances": [0.5, 0.5]}
    fit = simulated(model, 8000, truth, reserve=0.5)
    both = ba.side_by_side(fit, ba.classical.an_hu_shum(fit.data, constrained=True, bootstrap=0))
    two_bids = true_shares_given_two_bids(fit.data)
    np.testing.assert_allclose(rows(both, "chance of n bidders")["bayesian"], two_bids, atol=0.03)
    assert_agree(rows(both, "chance of n bidders"), atol=0.12)


def true_shares_given_two_bids(auctions):
    bidders = auctions.truth["bidders"].to_numpy()[auctions.bid_rows[auctions.bid_place == 1]]
    return [np.mean(bidders == 2), np.mean(bidders == 3)]


@pytest.mark.slow
@pytest.mark.parametrize(("format", "procurement"), [(ba.English, False), (ba.Vickrey, True)])
def test_second_price_fits_go_beside_rezende_as_mean_prices(format, procurement):
    model = format(ba.LogNormal("x", scale="worth"), heterogeneity=True, outliers=False)
    truth = {"log_median": 4.0, "coefficients": [0.4], "sigma": 0.3, "heterogeneity": 0.3, "heterogeneity_tails": 0.01}
    both = ba.side_by_side(simulated(model, lots(4000), truth, bidders=[2, 6], procurement=procurement))
    assert both.estimate.method == "rezende"
    assert_agree(rows(both, "expected price with n bidders"), rtol=0.03)
    assert any("heterogeneity" in note for note in both.notes)


def test_values_that_move_with_the_number_of_bidders_are_compared_at_each_number():
    values, bidders = ba.LogNormal("x"), ba.Known(endogenous=True)
    truth = {"log_median": 4.0, "coefficients": [0.2, -0.3], "spread_coefficients": [0.5], "sigma": 0.3}
    english = simulated(ba.English(values, bidders, **PLAIN), lots(4000), truth, bidders=[2, 4, 9])
    assert_agree(rows(ba.side_by_side(english), "expected price with n bidders"), rtol=0.03)
    sealed = simulated(ba.FirstPrice(values, bidders, **PLAIN), lots(200), truth, bidders=[3, 4])
    both = ba.side_by_side(sealed, ba.classical.gpv(sealed.data, covariates="x", bootstrap=0))
    assert_agree(rows(both, "value quantile").iloc[4:-4], rtol=0.1)


def test_the_plot_and_the_section_show_the_table():
    fit = known()
    both = ba.side_by_side(fit, ba.classical.gpv(fit.data, covariates="x", scale="worth", bootstrap=0))
    figure = section_of(both).figures[0]
    assert [ax.get_title("left") for ax in figure.axes] == ["Values", "Markup of each bid"]
    for line, method in zip(figure.axes[0].lines, ("bayesian", "classical"), strict=True):
        np.testing.assert_allclose(line.get_ydata(), rows(both, "value quantile")[method])
    figure.savefig(io.BytesIO(), format="svg")
    assert "covariates='x', scale='worth'" in repr(both)


def test_heterogeneity_is_named_as_a_reason_to_differ():
    truth = {"log_median": 4.0, "sigma": 0.2, "heterogeneity": 0.3, "heterogeneity_tails": 0.01}
    fit = simulated(ba.FirstPrice(ba.LogNormal(), outliers=False), 200, truth)
    both = ba.side_by_side(fit, ba.classical.gpv(fit.data, bootstrap=0))
    assert any("about 30% of values" in note for note in both.notes)
    markup = rows(both, "median markup").iloc[0]
    assert markup["classical"] > 1.3 * markup["bayesian"]


def test_what_does_not_match_is_refused():
    fit, data = known(), known().data
    with pytest.raises(ba.InputError, match=r"from song, but the classical match for this fit is ba\.classical\.gpv"):
        ba.side_by_side(fit, ba.classical.song(data, bootstrap=0))
    with pytest.raises(ba.InputError, match="same bids"):
        ba.side_by_side(fit, ba.classical.gpv(replace(data, rows=data.rows.eval("bid = 2 * bid")), bootstrap=0))
    with pytest.raises(ba.InputError, match="the fit is of type Auctions"):
        ba.side_by_side(data)
    model = ba.FirstPrice(ba.LogNormal(), ba.Entry(), **PLAIN)
    entry = simulated(model, 50, {"log_median": 4.0, "sigma": 0.2, "mean_bidders": 5.0}, procurement=True, min_bids=2)
    with pytest.raises(ba.InputError, match=r"(?s)ba\.classical\.zheng.*is for sales"):
        ba.side_by_side(entry)
