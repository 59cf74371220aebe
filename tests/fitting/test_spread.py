"""Spread that differs between auctions, from a file to values, policy, prediction and a saved fit."""

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.cli.main import build_parser
from bayesauction.cli.model_flags import model_from_flags
from bayesauction.policy.lots import Posterior, lots_of
from bayesauction.policy.prediction import predict
from bayesauction.policy.reserves import advise
from bayesauction.report.findings import further_findings
from bayesauction.specs import simulation
from bayesauction.specs.plan import with_parameters
from bayesauction.specs.planning import outline, plan_for
from benchmarks.uneven_spread import uneven_procurements


@pytest.fixture(scope="module")
def frame():
    return uneven_procurements(400, "known", seed=0)


@pytest.fixture(scope="module")
def fit(frame):
    model = ba.FirstPrice(ba.LogNormal(scale="size", spread="log(size)"), spread_heterogeneity=True)
    auctions = ba.read_auctions(frame.drop(columns="cost"), auction="auction", bid="bid", procurement=True)
    return model.fit(auctions, seed=0, quick=True, draws=400, progress=False)


@pytest.mark.slow
def test_the_spread_and_the_markups_of_small_and_large_contracts_are_recovered(frame, fit):
    summary, values = fit.summary().set_index("parameter"), fit.values()
    for name, truth in (("spread_coefficients[log(size)]", -0.3), ("spread_heterogeneity", 0.25)):
        assert summary.loc[name, "mean"] == pytest.approx(truth, abs=3 * summary.loc[name, "sd"])
        assert summary.loc[name, "sd"] < 0.05
    quarter = pd.qcut(frame["size"], 4, labels=False)
    true_markups = (1 - frame["cost"] / frame["bid"]).groupby(quarter).median()
    assert (values["markup"].groupby(quarter).median() / true_markups).between(0.8, 1.2).all()
    assert frame["cost"].between(values["lower"], values["upper"]).mean() > 0.85


@pytest.mark.slow
def test_policy_and_prediction_follow_each_lots_own_spread(fit):
    lots = pd.DataFrame({"size": [0.2, 5.0], "bidders": 3})
    predicted = fit.predict(lots)
    widths = np.log(predicted["upper"] / predicted["lower"])
    assert widths[0] > 1.2 * widths[1]
    curve = fit.bidders_curve("2 * size", bidders=[3], auctions=lots).query("quantity == 'bidder_surplus'")
    small, large = curve["estimate"] / lots["size"].to_numpy()
    assert small / large == pytest.approx(25**0.3, rel=0.25)
    assert fit.best_bid(0.2, auctions=lots[:1])["bid"][0] / 0.2 > fit.best_bid(5.0, auctions=lots[1:])["bid"][0] / 5


@pytest.mark.slow
def test_it_is_saved_whole_and_put_in_words(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    assert "By log(size), bidders' costs lay 2." in " ".join(further_findings(loaded._results))
    assert "Their spread moves with log(size) and differs for reasons that only bidders saw." in str(loaded)


STRUCTURES = {
    "known": ba.Known(endogenous=True),
    "latent": ba.Latent(6, law="smooth", endogenous=True),
    "costly bidding": ba.Latent(5, staying_out="cost"),
    "uncertain": ba.Uncertain("smooth", 6, endogenous=True),
    "binomial": ba.Uncertain("binomial", endogenous=True),
    "poisson entry": ba.Entry(structural=False, endogenous=True),
    "structural entry": ba.Entry(structural=True, endogenous=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", [ba.FirstPrice, ba.English])
@pytest.mark.parametrize("name", STRUCTURES)
def test_under_every_structure_with_a_reserve_expected_revenue_is_that_of_simulated_auctions(name, form):
    model = form(ba.LogNormal(spread="x"), STRUCTURES[name], heterogeneity=True, spread_heterogeneity=True)
    lots = pd.DataFrame({"x": np.resize([-1.0, 1.0], 3000), "invited": np.resize([3, 3, 5, 5], 3000)})
    truth = {"median_value": 100, "heterogeneity": 0.1, "spread_coefficients": [0.3, -0.2][: 1 + (name == "known")]}
    truth |= {"spread_value_slope": 0.2} | ({"spread_shift": -0.3} if name not in ("known", "costly bidding") else {})
    auctions = model.simulate(lots, bidders="invited", reserve=95, seed=0, **truth)
    plan = plan_for(model, auctions)
    draw = typical_of_simulation(model, lots, truth)
    assert np.isfinite(plan.take(np.arange(50)).likelihood(draw).log_density(plan.records[:50])).all()
    kind = pd.DataFrame({"x": [1.0], "reserve": 95.0} | ({} if plan.setting.sizes is None else {"potential": 5}))
    asked = lots_of([Posterior(plan, [draw])], kind)
    advice = advise(asked, np.zeros(1)).table.set_index("quantity")["estimate"]
    prices = pd.Series(auctions.bids).groupby(auctions.bid_auction).max().reindex(range(3000), fill_value=0.0)
    alike = prices[(lots["x"] == 1) & (lots["invited"] == 5)]
    assert advice["revenue_current"] == pytest.approx(alike.mean(), abs=4 * alike.sem())
    assert predict(asked)["no_sale"][0] == pytest.approx((alike == 0).mean(), abs=0.1)


def typical_of_simulation(model, lots, truth):
    """The parameters that `simulate` used."""
    scenario = simulation.Scenario(lots, "invited", 95, False, "all", True, 0)
    blank, _ = simulation._blank_auctions(model, scenario, np.random.default_rng(0), has_trait=False)
    return simulation._draw(with_parameters(outline(model, blank)), truth)


def test_the_flags_ask_for_the_same_model():
    flags = "fit f.csv --out o --spread-covariates log(size) --spread-heterogeneity --endogenous-participation"
    model = model_from_flags(build_parser().parse_args([*flags.split(), "--bidders", "latent", "--law", "smooth"]))
    expected = ba.Latent(law="smooth", endogenous=True)
    assert model == ba.FirstPrice(ba.Spline(spread="log(size)"), expected, spread_heterogeneity=True)
