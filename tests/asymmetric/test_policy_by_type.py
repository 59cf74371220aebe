"""Reserves, numbers of bidders and best bids with types, against symmetric bidders and games played by brute force."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction import distributions as d
from bayesauction.theory.games.schedule import expected
from tests.asymmetric.played import NAMES, Play
from tests.asymmetric.test_counterfactual import fitted
from tests.policy.chosen import estimates, known_exactly

HETEROGENEITY = {"heterogeneity": 0.1}


def figures(table):
    return table.select_dtypes("number").to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "design", "own_value"),
    [
        (ba.FirstPrice(ba.LogNormal()), {"procurement": True, **HETEROGENEITY}, 110),
        (ba.FirstPrice(ba.LogNormal(), heterogeneity=False), {"reserve": 85}, 90),
        (ba.English(ba.LogNormal()), {"bidders": [3, 4, 5]}, 90),
        (ba.FirstPrice(ba.LogNormal(), ba.Uncertain("poisson", endogenous=True)), {"reserve": 85, **HETEROGENEITY}, 90),
        (ba.FirstPrice(ba.LogNormal(), ba.Latent(max=6)), {"reserve": 85, **HETEROGENEITY}, 90),
        (ba.FirstPrice(ba.LogNormal(), ba.Entry()), {"procurement": True, **HETEROGENEITY}, 130),
    ],
    ids=["known", "known, reserve", "english", "uncertain", "latent", "entry"],
)
def test_two_identical_types_give_the_symmetric_answers(model, design, own_value):
    """Both plans are of the same bids, read with and without their types."""
    design, truth = dict(design), {"sigma": 0.2}
    truth |= {"heterogeneity": design.pop("heterogeneity")} if "heterogeneity" in design else {}
    typed = known_exactly(model, {**design, "types": NAMES}, **truth)
    (posterior,) = typed.posteriors
    plan = replace(posterior.plan, types=None, setting=replace(posterior.plan.setting, compositions=None))
    symmetric = type(typed)(replace(posterior, plan=plan))
    advice, wanted = (estimates(fit.optimal_reserve(own_value)) for fit in (typed, symmetric))
    assert advice[wanted.index].to_numpy() == pytest.approx(wanted, rel=0.002, abs=0.005, nan_ok=True)
    for name in NAMES:
        assert advice[f"one_more_bidder[{name}]"] == pytest.approx(wanted["one_more_bidder"], abs=0.005)
    questions = [
        lambda fit: fit.reserve_curve(own_value, reserves=[80, 100, 120]),
        lambda fit: fit.bidders_curve(own_value, bidders=[2, 7]),
        *[lambda fit: fit.market_thickness(own_value)] * model.bidders.has_entry,
    ]
    for ask in questions:
        assert figures(ask(typed)) == pytest.approx(figures(ask(symmetric)), rel=5e-4, abs=0.005, nan_ok=True)
    bids = symmetric.best_bid([95, 105])["bid"].tolist()
    assert typed.best_bid([95, 105])["bid"].tolist() == pytest.approx(2 * bids, rel=0.002)


GAMES = {
    "known numbers": (Play((2, 1), procurement=True, heterogeneity=0.1, preference=0.2), ba.Known()),
    "known size": (Play(size=3, reserve=0.8, preference=0.2), ba.Known()),
    "unseen": (Play(means=(2, 1.5), procurement=True, reserve=1.3, preference=0.2), ba.Uncertain("poisson")),
    "second price": (Play(means=(2, 1.5), reserve=0.8, second_price=True, preference=0.2), ba.Uncertain("poisson")),
}


def asked_about(play, fit):
    """The first fitted auction, where the game states the number of each type; otherwise the reference auction."""
    return fit.posteriors[0].plan.auctions.take(np.arange(1)) if play.field else None


@pytest.mark.parametrize("name", GAMES)
def test_outcomes_under_another_reserve_are_those_of_the_game_played(name):
    play, structure = GAMES[name]
    fit, game = fitted(play, structure), replace(play, reserve=1.0)
    found = estimates(fit.reserve_curve(1.2, reserves=[1.0], auctions=asked_about(play, fit)))
    prices, values = game.prices(), game.played()[1][:, 0]
    sold = np.isfinite(prices)
    for quantity, sample in {
        "no_sale": ~sold,
        "payoff": np.where(sold, play.sign * (prices - 1.2), 0),
        "bidder_surplus": np.where(sold, play.sign * (values - prices), 0),
    }.items():
        assert found[quantity] == pytest.approx(sample.mean(), abs=4 * sample.std() / np.sqrt(len(sample))), quantity


def test_the_advised_ceiling_and_one_more_of_each_type_agree_with_the_solver_on_its_own():
    play = Play((2, 1), procurement=True, preference=0.2)
    fit = fitted(play)
    table = fit.optimal_reserve(1.2, auctions=asked_about(play, fit))
    found = estimates(table)

    def payoff(field, reserve=None):
        game = replace(play, reserve=reserve).strategy(field)
        return 1.2 * game.sale_probability - game.revenue

    best, today = found["optimal_reserve"], payoff((2, 1))
    assert payoff((2, 1), best) > max(payoff((2, 1), 0.99 * best), payoff((2, 1), 1.01 * best))
    assert (
        found["gain"] == table.attrs["total_gain"]["estimate"] == pytest.approx(payoff((2, 1), best) - today, abs=2e-4)
    )
    assert found["one_more_bidder[large]"] == pytest.approx(payoff((3, 1)) - today, abs=2e-4)
    assert found["one_more_bidder[small]"] == pytest.approx(payoff((2, 2)) - today, abs=2e-4)


@pytest.mark.parametrize("name", ["known numbers", "unseen"])
def test_with_nothing_hidden_each_types_best_bid_is_its_equilibrium_bid(name):
    play, structure = GAMES[name]
    play, values = replace(play, heterogeneity=0.0), np.array([0.9, 1.1])
    fit = fitted(play, structure)
    table = fit.best_bid(values, auctions=asked_about(play, fit))
    for kind, bidder_type in enumerate(NAMES):
        advised = table.loc[table["type"] == bidder_type, "bid"]
        assert advised.to_numpy() == pytest.approx(play.bid(kind, values, play.field), rel=0.002)


@pytest.mark.slow
def test_with_her_rivals_types_and_the_lot_hidden_no_other_bid_earns_more_in_the_game_played():
    play = Play(size=3, procurement=True, reserve=1.25, heterogeneity=0.1, preference=0.2)
    advice = fitted(play).best_bid(1.1, bidder_type="small").iloc[0]
    bids, values, types = (part[:, :3] for part in play.played())
    auction, place = np.nonzero((types == 1) & (np.abs(values - 1.1) < 0.03))
    to_beat = np.nan_to_num(bids * play.factors[types], nan=play.reserve)[auction, (place == 0) * 1] / play.factors[1]
    assert (advice["bid"] < to_beat).mean() == pytest.approx(advice["win_probability"], abs=2 / np.sqrt(len(to_beat)))
    offers = advice["bid"] * np.array([0.92, 0.96, 1, 1.04, 1.08])
    assert ((offers - 1.1) * (offers < to_beat[:, None]).mean(axis=0)).argmax() == 2


def test_a_favoured_bidder_may_bid_beyond_the_ceiling_and_a_type_must_exist():
    fit = fitted(*GAMES["unseen"])
    large, small = fit.best_bid(1.4).itertuples()
    assert "misses the ceiling" in large.note and 1.4 < small.bid <= 1.3 * 1.2
    with pytest.raises(ba.InputError, match="Choose from 'large', 'small'"):
        fit.best_bid(1.0, bidder_type="tiny")
    with pytest.raises(ba.InputError, match="no types of bidder"):
        known_exactly(ba.FirstPrice(ba.LogNormal())).best_bid(100, bidder_type="small")


def test_latent_bidders_of_a_given_number_who_see_no_types_bid_as_if_drawn_from_the_mixture():
    truth, new = {"sigma": 0.2, "type_shift": [0.3], "type_shares": [0.5, 0.5]}, pd.DataFrame({"bidders": [3]})
    model = ba.FirstPrice(ba.LogNormal(), ba.Latent(max=5), heterogeneity=False)
    fit = known_exactly(model, {"reserve": 90, "types": NAMES}, **truth)
    values = np.linspace(90, 130, 2001)
    wins = (stats.lognorm(0.2, scale=[[100], [100 * np.exp(0.3)]]).cdf(values).mean(axis=0)) ** 2
    assert fit.best_bid(130, auctions=new)["bid"].to_numpy() == pytest.approx(
        130 - np.trapezoid(wins, values) / wins[-1], rel=0.002
    )
    with pytest.raises(ba.InputError, match="each other's types"):
        fit.counterfactual(merge=NAMES)


@pytest.mark.parametrize(
    "values", [d.lognormal(0.2), d.uniform(0.5, 1.5), d.weibull(0.7).centred()], ids=["lognormal", "uniform", "steep"]
)
def test_the_solver_gives_the_closed_form_at_every_ceiling_even_where_costs_fall_towards_zero(values):
    symmetric = d.Market(values, d.Fixed(4), 0.0, rules=d.Rules(procurement=True))
    typed = replace(symmetric, types=d.BidderTypes(np.zeros(2), shares=np.array([0.6, 0.4]), seen=True))
    ceilings = np.append(np.nan, np.geomspace(1e-9, 1.6, 300))
    found, exact = (expected(market, ceilings).payoff(1.1, -1) for market in (typed, symmetric))
    assert found == pytest.approx(exact, abs=1e-3 if values.log_quantiles[0] < -20 else 1e-4)
