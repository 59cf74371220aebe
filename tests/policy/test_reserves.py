"""The advised reserve and the curves, at parameters that are known exactly."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesauction as ba
from tests.policy.chosen import Chosen, estimates, known_exactly, posterior_at

LAW = stats.lognorm(0.3, scale=100)
PLAIN = ba.FirstPrice(ba.LogNormal(), heterogeneity=False)
BIDDERS = [ba.Known(), ba.Latent(max=6), ba.Uncertain("poisson"), ba.Uncertain("free"), ba.Uncertain("binomial")]


def myerson(own_value, procurement=False, law=LAW):
    if procurement:
        return optimize.brentq(lambda cost: cost + law.cdf(cost) / law.pdf(cost) - own_value, 30, own_value)
    return optimize.brentq(lambda value: value - law.sf(value) / law.pdf(value) - own_value, 30, 600)


def note_of(table):
    return table.set_index("quantity")["note"]["optimal_reserve"]


@pytest.mark.parametrize("bidders", BIDDERS, ids=repr)
@pytest.mark.parametrize(("procurement", "own_value"), [(False, 0), (False, 90), (True, 140)])
def test_the_reserve_is_myersons_whoever_comes(bidders, procurement, own_value):
    design = {"reserve": 130 if procurement else 70, "procurement": procurement}
    fit = known_exactly(replace(PLAIN, bidders=bidders), design, sigma=0.3)
    advised = estimates(fit.optimal_reserve(own_value))["optimal_reserve"]
    assert advised == pytest.approx(myerson(own_value, procurement), rel=0.008)


@pytest.mark.parametrize("model", [ba.English, ba.Vickrey])
def test_and_in_every_format(model):
    fit = known_exactly(model(ba.Uniform(), heterogeneity=False), half_range=0.999)
    assert estimates(fit.optimal_reserve(40))["optimal_reserve"] == pytest.approx(120, rel=0.01)


def test_risk_aversion_lowers_the_reserve_as_riley_and_samuelson_showed():
    fit = known_exactly(replace(PLAIN, risk_aversion=True), {"bidders": [2, 4]}, sigma=0.3, risk_aversion=0.6)
    assert 90 < estimates(fit.optimal_reserve(90))["optimal_reserve"] < 0.95 * myerson(90)


@pytest.mark.parametrize("structural", [False, True])
@pytest.mark.parametrize(("procurement", "own_value"), [(False, 0), (False, 85), (True, 125)])
def test_under_free_entry_the_best_reserve_is_the_sellers_own_value(structural, procurement, own_value):
    model = ba.FirstPrice(ba.LogNormal(), ba.Entry(structural=structural), heterogeneity=True)
    entry = {"entry_cost_share": 0.08} if structural else {"mean_bidders": 4}
    design = {"reserve": 140 if procurement else 70, "procurement": procurement, "bidders": 12}
    found = estimates(known_exactly(model, design, sigma=0.3, heterogeneity=0.1, **entry).optimal_reserve(own_value))
    assert found["optimal_reserve"] == pytest.approx(own_value, rel=0.005)
    assert found["bidder_surplus_optimal"] == pytest.approx(0, abs=0.02)
    # More who might enter only make it harder to coordinate.
    assert found["one_more_bidder"] < 0 if structural else found["one_more_bidder"] == 0


def test_one_more_bidder_beats_the_best_reserve_as_bulow_and_klemperer_showed():
    found = estimates(known_exactly(ba.FirstPrice(ba.Uniform(), heterogeneity=False), half_range=1).optimal_reserve())
    assert found["one_more_bidder"] == pytest.approx(200 * (4 / 6 - 3 / 5), rel=1e-3)
    assert found["gain"] == pytest.approx(200 * 0.0125, rel=0.01)
    assert found["chance_of_gain"] == 1


def test_the_advice_maximises_the_mean_payoff_and_its_interval_spans_each_draws_optimum():
    medians = np.linspace(80, 120, 41)
    draws = [{"median_value": median, "sigma": 0.3} for median in medians]
    fit = Chosen(posterior_at(PLAIN, PLAIN.simulate(60, seed=0), *draws))
    best = fit.optimal_reserve(90).set_index("quantity").loc["optimal_reserve"]
    ends = [myerson(90, law=stats.lognorm(0.3, scale=median)) for median in (82, 118)]
    assert [best["lower"], best["upper"]] == pytest.approx(ends, rel=0.006)
    curve = fit.reserve_curve(90, reserves=best["estimate"] * np.array([0.97, 1, 1.03]))
    assert curve.query("quantity == 'payoff'")["estimate"].argmax() == 1


def test_where_every_low_reserve_does_as_well_the_interval_says_so():
    table = known_exactly(PLAIN, {"bidders": 40}, sigma=0.1).optimal_reserve()
    best = table.set_index("quantity").loc["optimal_reserve"]
    assert best["lower"] <= myerson(0, law=stats.lognorm(0.1, scale=100)) <= best["upper"]
    assert "hardly matters" in best["note"]


def test_changing_the_currency_changes_nothing_but_the_unit():
    model, answers = replace(PLAIN, heterogeneity=True), []
    for unit in (1.0, 1e7):
        fit = known_exactly(model, median_value=100 * unit, sigma=0.3, heterogeneity=0.2)
        answers.append(estimates(fit.optimal_reserve(80 * unit))[["optimal_reserve", "gain", "welfare_optimal"]] / unit)
    assert answers[0].to_numpy() == pytest.approx(answers[1].to_numpy(), rel=1e-6)


def test_curves_add_up_and_slope_the_right_way():
    fit = known_exactly(PLAIN, sigma=0.3)
    by_reserve = fit.reserve_curve(60).pivot(index="reserve", columns="quantity", values="estimate")
    assert by_reserve["welfare"].to_numpy() == pytest.approx(by_reserve["payoff"] + by_reserve["bidder_surplus"])
    assert by_reserve["no_sale"].to_numpy() == pytest.approx(LAW.cdf(by_reserve.index) ** 4, abs=1e-3)
    assert by_reserve["welfare"].idxmax() == pytest.approx(60, abs=4)
    by_number = fit.bidders_curve(60).pivot(index="bidders", columns="quantity", values="estimate")
    assert by_number["revenue"].is_monotonic_increasing
    assert by_number["payoff"][5] - by_number["payoff"][4] == pytest.approx(
        estimates(fit.optimal_reserve(60))["one_more_bidder"]
    )


@pytest.fixture(scope="module")
def by_kind():
    lots = pd.DataFrame({"worth": np.geomspace(1, 100, 61), "kind": ["oak", "pine"] * 30 + ["oak"]})
    model = ba.FirstPrice(ba.LogNormal("C(kind)", scale="worth"), heterogeneity=False)
    design = {"auctions": lots.assign(floor=6 * lots["worth"]), "reserve": "floor", "bidders": [3, 5]}
    return known_exactly(model, design, sigma=0.3, coefficients=[np.log(0.5)])


def test_each_auction_gets_its_own_reserve(by_kind):
    new = pd.DataFrame({"worth": [10, 10, 30], "kind": ["oak", "pine", "oak"], "floor": 50}, index=["a", "b", "c"])
    advised = by_kind.optimal_reserve(auctions=new).query("quantity == 'optimal_reserve'")
    assert advised["auction"].tolist() == ["a", "b", "c"]
    assert advised["estimate"].to_numpy() == pytest.approx(
        myerson(0) * 2 ** (30 / 61) * np.array([1, 0.5, 3]), rel=0.01
    )


def test_the_sellers_value_may_be_a_column(by_kind):
    auctions = by_kind.posteriors[0].plan.auctions
    table = by_kind.optimal_reserve("8 * worth", auctions=auctions).pivot(index="auction", columns="quantity")[
        "estimate"
    ]
    assert table.loc[auctions.table.index, "seller_value"].to_numpy() == pytest.approx(8 * auctions.covariates["worth"])
    assert (table["optimal_reserve"] > table["seller_value"]).all()
    reference = estimates(by_kind.optimal_reserve("floor"))
    assert reference["seller_value"] == pytest.approx(reference["current_reserve"])


def test_notes_say_what_the_answer_rests_on():
    high_reserve = known_exactly(PLAIN, {"reserve": 100}, sigma=0.3)
    assert "below the reserves" in note_of(high_reserve.optimal_reserve(0))
    assert "rests on" not in note_of(high_reserve.optimal_reserve(90))
    assert "would meet such a reserve" in note_of(high_reserve.optimal_reserve(170))
    assert "surplus rests on the tail" in note_of(known_exactly(PLAIN, sigma=1.2).optimal_reserve())
    unseen = known_exactly(replace(PLAIN, heterogeneity=True), sigma=0.3, heterogeneity=0.2)
    assert "heterogeneity" in note_of(unseen.optimal_reserve(90))
    tags = high_reserve.reserve_curve(reserves=[0, 80, 110, 200]).query("quantity == 'revenue'")["note"]
    assert tags.tolist() == ["rests on values below the reserves seen"] * 2 + ["", "rests on the tail"]
    doubtful = Chosen(replace(high_reserve.posteriors[0], converged=False))
    assert "not converged" in note_of(doubtful.optimal_reserve(90))


def test_the_curve_stays_near_the_ceiling_however_far_costs_run_beyond_it():
    wide = known_exactly(
        replace(PLAIN, bidders=ba.Uncertain("poisson")), {"procurement": True, "reserve": 140}, sigma=1.5
    )
    ceilings = wide.reserve_curve()["reserve"]
    assert ceilings.min() < 10 and 140 < ceilings.max() < 280


def test_procurement_takes_the_ceiling_for_the_buyers_cost_or_asks():
    capped = known_exactly(replace(PLAIN, bidders=ba.Uncertain("poisson")), {"procurement": True, "reserve": 140})
    assert estimates(capped.optimal_reserve())["seller_value"] == pytest.approx(140)
    with pytest.raises(ba.InputError, match="no finite bid"):
        capped.reserve_curve(reserves=[0, 100])
    with pytest.raises(ba.InputError, match="--seller-value"):
        known_exactly(PLAIN, {"procurement": True}).optimal_reserve()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.optimal_reserve(-1), "zero or more"),
        (lambda fit: fit.optimal_reserve(float("nan")), "zero or more"),
        (lambda fit: fit.optimal_reserve("wroth"), "wroth"),
        (lambda fit: fit.optimal_reserve(auctions=[1, 2]), "Give a DataFrame"),
        (lambda fit: fit.optimal_reserve(auctions=pd.DataFrame({"worth": [1], "kind": ["oak"]})), "'reserve'"),
        (lambda fit: fit.reserve_curve(reserves=[-5]), "0 for none"),
        (lambda fit: fit.bidders_curve(bidders=[2.5]), "whole numbers"),
    ],
)
def test_bad_questions_are_refused(by_kind, ask, message):
    with pytest.raises(ba.InputError, match=message):
        ask(by_kind)


def test_when_much_is_unseen_and_the_lot_is_worthless_no_reserve_is_advised_without_false_precision():
    fit = known_exactly(replace(PLAIN, heterogeneity=True), sigma=0.15, heterogeneity=0.15, heterogeneity_tails=0.9)
    best = fit.optimal_reserve().iloc[0]
    assert best["estimate"] == best["lower"] == 0 < best["upper"] < 50
    assert "hardly matters" in best["note"]


def test_one_tiny_contract_does_not_make_vast_ones_likely():
    model, truth = replace(PLAIN, heterogeneity=True), {"sigma": 0.2, "heterogeneity": 0.8, "heterogeneity_tails": 0.4}
    bids = model.simulate(auctions=2000, bidders=3, seed=0, **truth).rows[["auction", "bid"]]
    bids.loc[bids["auction"] == bids["auction"].iloc[0], "bid"] *= 1e-5
    fit = Chosen(posterior_at(model, ba.read_auctions(bids), truth))
    revenue = estimates(fit.reserve_curve(reserves=[0]))["revenue"]
    assert revenue == pytest.approx(bids.groupby("auction")["bid"].max().mean(), rel=0.1)


@pytest.mark.parametrize("procurement", [False, True])
def test_a_steep_tail_in_the_widest_lots_does_not_decide_expected_amounts(procurement):
    model = ba.FirstPrice(ba.Spline(), spread_heterogeneity=True)
    mild = {"spread": 0.15, "spread_heterogeneity": 0.7, "heterogeneity": 0.2, "roughness": 0.01}
    auctions = model.simulate(auctions=1000, bidders=4, procurement=procurement, seed=0, **mild)
    # The two are alike near the median, and the second is far steeper among the highest values.
    fits = (Chosen(posterior_at(model, auctions, mild | shape)) for shape in ({}, {"tails": 0.5, "skew": 0.2}))
    plain, steep = (estimates(fit.bidders_curve(1e3, bidders=[4])) for fit in fits)
    money, paid = "cost" if procurement else "revenue", auctions.bids[auctions.bid_won].mean()
    assert plain[money] == pytest.approx(paid, rel=0.05)
    assert steep[money] == pytest.approx(paid, rel=0.1)
    assert 0 < steep["bidder_surplus"] < paid
