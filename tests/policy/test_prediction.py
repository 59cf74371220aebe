"""Predictions for new auctions, and the best bid in them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.theory.games.strategy import Strategy
from bayesauction.theory.participation.distributions import Fixed, Poisson
from bayesauction.theory.rules import Rules
from bayesauction.theory.values import families
from tests.policy.chosen import Chosen, known_exactly, posterior_at

PLAIN = ba.FirstPrice(ba.LogNormal(), heterogeneity=False, outliers=False)
LAW = stats.lognorm(0.3, scale=100)


@pytest.mark.parametrize("procurement", [False, True])
def test_the_winning_bid_is_the_bid_of_the_best_value(procurement):
    fit = known_exactly(replace(PLAIN, smoothing=0.002), {"procurement": procurement}, sigma=0.3)
    found = fit.predict(pd.DataFrame({"bidders": [2, 6]}))
    for row, bidders in zip(found.itertuples(), (2, 6), strict=True):
        ranks = np.array([0.05, 0.5, 0.95])
        best = LAW.ppf(1 - (1 - ranks) ** (1 / bidders) if procurement else ranks ** (1 / bidders))
        bids = Strategy(families.lognormal(0.3, 100), Fixed(bidders), rules=Rules(procurement)).bid(best)
        assert [row.lower, row.winning_bid, row.upper] == pytest.approx(bids, rel=0.02)
        assert (row.bids, row.no_sale) == (bidders, 0)


def test_a_reserve_thins_poisson_bids_and_is_a_lone_bidders_price():
    model = ba.English(ba.LogNormal(), ba.Uncertain("poisson"), outliers=False)
    fit = known_exactly(model, {"reserve": 100}, sigma=0.3, mean_bidders=4)
    found, means = fit.predict(pd.DataFrame({"reserve": [100, 130]})), 4 * LAW.sf([100, 130])
    assert found["bids"].to_numpy() == pytest.approx(means, abs=0.06)
    assert found["no_sale"].to_numpy() == pytest.approx(np.exp(-means), abs=0.02)
    assert found["lower"].tolist() == [100, 130]
    assert found["bids_upper"].tolist() == stats.poisson.ppf(0.95, means).tolist()


@pytest.mark.slow
def test_intervals_cover_new_auctions_with_categories_and_heterogeneity():
    rng = np.random.default_rng(0)
    lots = pd.DataFrame({"worth": rng.lognormal(size=300), "kind": rng.choice(["ash", "oak", "pine"], 300)})
    model = ba.FirstPrice(ba.LogNormal("C(kind)", scale="worth"), heterogeneity=True, outliers=False)
    truth = {"sigma": 0.2, "heterogeneity": 0.2, "heterogeneity_tails": 0.0, "coefficients": [0.5, -0.5]}
    fit = known_exactly(model, {"auctions": lots, "bidders": [2, 3, 8]}, **truth)
    new = model.simulate(lots, bidders=[2, 3, 8], seed=1, **truth)
    found, winning = fit.predict(new), new.bids[new.bid_place == 0]
    assert found["auction"].tolist() == new.table.index.tolist()
    assert ((found["lower"] < winning) & (winning < found["upper"])).mean() == pytest.approx(0.9, abs=0.055)
    assert (winning < found["winning_bid"]).mean() == pytest.approx(0.5, abs=0.09)
    notes = fit.predict(pd.DataFrame({"worth": [1.0, 1e4], "kind": "oak"}))["note"]
    assert notes.str.contains("beyond those fitted").tolist() == [False, True]
    with pytest.raises(ba.InputError, match="'elm'"):
        fit.predict(pd.DataFrame({"worth": [1.0], "kind": ["elm"]}))


def test_an_unstated_number_of_bidders_is_like_those_in_the_file():
    fit = known_exactly(PLAIN, {"bidders": [2, 8]}, sigma=0.3)
    found = fit.predict(pd.DataFrame({"auction": ["next"]})).iloc[0]
    assert (found["auction"], found["bids_lower"], found["bids_upper"]) == ("next", 2, 8)
    assert found["bids"] == pytest.approx(fit.posteriors[0].plan.auctions.counts.mean(), abs=0.12)


def test_hidden_bidders_follow_their_proxy():
    model = replace(PLAIN, bidders=ba.Latent(max=6))
    rows = model.simulate(60, reserve=80, seed=0).rows[["auction", "bid"]]
    auctions = ba.read_auctions(rows.assign(plans=6 + rows["auction"].astype(int) % 9), reserve=80, potential="plans")
    fit = Chosen(posterior_at(model, auctions, {"sigma": 0.3, "bidder_coefficients": [4.0]}))
    few, many = fit.predict(pd.DataFrame({"plans": [6, 14]}))["bids"]
    assert many > few + 1
    with pytest.raises(ba.InputError, match="column 'potential'"):
        fit.predict(pd.DataFrame({"other": [1]}))


@pytest.mark.parametrize(
    ("bidders", "design", "parameters", "rivals", "rules"),
    [
        (ba.Known(), {}, {}, Fixed(4), Rules()),
        (ba.Known(), {"procurement": True, "reserve": 150}, {}, Fixed(4), Rules(procurement=True)),
        (ba.Known(), {"bidders": [3, 4, 4, 5]}, {"risk_aversion": 0.5}, Fixed(4), Rules(risk_aversion=0.5)),
        (ba.Uncertain("poisson"), {"reserve": 70}, {"mean_bidders": 3}, Poisson(3.0), Rules()),
        (ba.Entry(), {"procurement": True}, {"mean_bidders": 3}, Poisson(3.0), Rules(True, rival_exists=True)),
    ],
)
def test_with_nothing_hidden_the_best_bid_is_the_equilibrium_bid(bidders, design, parameters, rivals, rules):
    model = replace(PLAIN, bidders=bidders, risk_aversion="risk_aversion" in parameters)
    values = [80.0, 100.0, 140.0]
    found = known_exactly(model, design, sigma=0.3, **parameters).best_bid(values)
    strategy = Strategy(families.lognormal(0.3, 100), rivals, design.get("reserve"), rules)
    assert found["bid"].to_numpy() == pytest.approx(strategy.bid(values), rel=0.004)
    assert found["win_probability"].to_numpy() == pytest.approx(strategy.win_probability(values), abs=0.006)


def test_with_much_hidden_no_other_bid_earns_more_in_simulated_auctions():
    model = replace(PLAIN, bidders=ba.Latent(max=5), heterogeneity=True)
    truth = {"sigma": 0.2, "heterogeneity": 0.2, "heterogeneity_tails": 0.0, "bidder_chances": [0.5, 0.1, 0.1, 0.3]}
    advice = known_exactly(model, {"reserve": 70}, **truth).best_bid(125).iloc[0]
    played = model.simulate(8000, reserve=70, seed=1, **truth)
    rows = played.rows.assign(value=played.truth["value"]).dropna(subset="bid")
    by_auction = rows.groupby("auction")["bid"]
    runner_up = rows["bid"].where(rows["bid"] < by_auction.transform("max")).groupby(rows["auction"]).transform("max")
    rival = by_auction.transform("max").where(lambda best: best > rows["bid"], runner_up.fillna(0))
    rival = rival[rows["value"].between(121, 129)].to_numpy()
    assert (rival < advice["bid"]).mean() == pytest.approx(advice["win_probability"], abs=2 / np.sqrt(len(rival)))
    bids = advice["bid"] * np.array([0.85, 0.92, 1, 1.08, 1.15])
    assert ((125 - bids) * (rival[:, None] < bids).mean(axis=0)).argmax() == 2


def test_in_a_second_price_auction_she_bids_her_value_and_below_the_reserve_not_at_all():
    found = known_exactly(ba.Vickrey(ba.LogNormal(), heterogeneity=False), {"reserve": 80}, sigma=0.3).best_bid(
        [70, 120]
    )
    assert np.isnan(found["bid"][0])
    assert found["bid"][1] == 120
    assert found["win_probability"].to_numpy() == pytest.approx([0, LAW.cdf(120) ** 3], abs=1e-3)


def test_a_value_must_be_a_positive_amount():
    with pytest.raises(ba.InputError, match="positive amount"):
        known_exactly(PLAIN).best_bid("high")


def test_a_column_called_reserve_is_one_unless_the_model_took_it_for_a_covariate():
    rows = PLAIN.simulate(60, seed=0).rows[["auction", "bid"]]
    auctions, new = ba.read_auctions(rows.assign(reserve=500)), pd.DataFrame({"reserve": [500]})
    for values, bids in ((ba.LogNormal(), 0), (ba.LogNormal(scale="reserve"), 4)):
        fit = Chosen(posterior_at(replace(PLAIN, values=values), auctions, {"sigma": 0.3}))
        assert fit.predict(new)["bids"][0] == bids


@pytest.mark.slow
@pytest.mark.parametrize("bidders", [ba.Uncertain("poisson"), ba.Entry()], ids=["uncertain", "entry"])
def test_a_given_number_of_bidders_bid_as_if_they_did_not_know_it(bidders):
    fit = known_exactly(replace(PLAIN, bidders=bidders, smoothing=0.004), {"reserve": 80}, sigma=0.3, mean_bidders=4)
    strategy, new = Strategy(families.lognormal(0.3, 100), Poisson(4.0), 80), pd.DataFrame({"bidders": [2, 15]})
    values = np.linspace(80, 250, 3000)
    for number, found, advice in zip(
        new["bidders"], fit.predict(new).itertuples(), fit.best_bid(140, auctions=new).itertuples(), strict=True
    ):
        unsold = LAW.cdf(80) ** number
        assert (found.bids, found.no_sale) == pytest.approx((number * LAW.sf(80), unsold), rel=0.02, abs=0.01)
        assert found.winning_bid == pytest.approx(strategy.bid(LAW.ppf(((1 + unsold) / 2) ** (1 / number))), rel=0.01)
        profit = (140 - strategy.bid(values)) * LAW.cdf(values) ** (number - 1)
        assert advice.bid == pytest.approx(strategy.bid(values[profit.argmax()]), rel=0.005)
    with pytest.raises(ba.InputError, match="'bidders' cannot be used"):
        fit.optimal_reserve(auctions=new)


@pytest.mark.slow
def test_a_crowd_is_a_sign_of_an_appealing_lot():
    model = replace(PLAIN, bidders=ba.Uncertain("poisson", endogenous=True))
    truth = {"sigma": 0.2, "mean_bidders": 4, "appeal": 0.5, "value_shift": 0.3}
    played = model.simulate(6000, seed=1, **truth)
    found = known_exactly(model, **truth).predict(pd.DataFrame({"bidders": [2, 7]}))["winning_bid"]
    winning = [played.bids[(played.bid_place == 0) & (played.counts[played.bid_auction] == n)] for n in (2, 7)]
    assert found.tolist() == pytest.approx([np.median(own) for own in winning], rel=0.04)


def test_a_given_number_of_hidden_bidders_is_a_known_number():
    hidden = known_exactly(replace(PLAIN, bidders=ba.Latent(max=6)), {"reserve": 80}, sigma=0.3)
    known, new = known_exactly(PLAIN, {"reserve": 80}, sigma=0.3), pd.DataFrame({"bidders": [2, 6]})
    for ask in (lambda fit: fit.best_bid(120, auctions=new)["bid"], lambda fit: fit.predict(new)["winning_bid"]):
        assert ask(hidden).tolist() == pytest.approx(ask(known).tolist(), rel=0.01)


@pytest.mark.parametrize(
    ("bidders", "column", "words"),
    [
        (ba.Uncertain("free", max=6), {"bidders": [15]}, "15 in row 0.*rules out"),
        (ba.Latent(max=6), {"bidders": [15]}, "15 in row 0.*rules out"),
        (ba.Uncertain("poisson"), {"potential": [8]}, "'potential' cannot be used"),
    ],
)
def test_a_number_that_the_model_cannot_use_is_refused(bidders, column, words):
    with pytest.raises(ba.InputError, match=words):
        known_exactly(replace(PLAIN, bidders=bidders)).predict(pd.DataFrame(column))


def test_no_bid_is_advised_beyond_those_that_were_seen():
    model = replace(PLAIN, bidders=ba.Uncertain("poisson"), heterogeneity=True)
    truth = {"sigma": 0.1, "heterogeneity": 0.1, "heterogeneity_tails": 1.0, "mean_bidders": 4}
    found = known_exactly(model, {"procurement": True}, **truth).best_bid([1, 100, 400]).set_index("value")
    assert 100 < found["bid"][100] < 125 and found["note"][100] == ""
    assert found.drop(index=100, columns="note").isna().all(axis=None)
    assert "so low a cost" in found["note"][1] and "Hardly any fitted bid" in found["note"][400]


def test_an_equilibrium_fit_forecasts_what_it_predicts_and_places_a_bid_among_its_prices():
    fit = known_exactly(ba.Vickrey(ba.LogNormal(), heterogeneity=False, outliers=False), {}, sigma=0.3)
    new = pd.DataFrame({"bidders": [2, 6]})
    pd.testing.assert_frame_equal(fit.forecast(new), predicted := fit.predict(new))
    placed = fit.forecast(new.assign(bid=[predicted["lower"][0], predicted["winning_bid"][1]]))
    assert placed["percentile"].tolist() == pytest.approx([5, 50], abs=0.5)
    with pytest.raises(ba.InputError, match="the best bid is your value"):
        fit.advise(new, value=100)
