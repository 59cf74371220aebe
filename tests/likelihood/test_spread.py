"""Auctions whose values differ in spread, against the same auctions scored one kind at a time and against play."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from bayesauction import InputError
from bayesauction import distributions as d
from bayesauction.likelihood.density import Likelihood
from bayesauction.numerics.numpy_function import numpy_function
from bayesauction.theory.games.schedule import expected
from bayesauction.theory.games.simulation import simulate

AUCTIONS = 60
GROUP = np.arange(AUCTIONS) % 3
RESERVES = 0.75 + np.arange(AUCTIONS) / 200
UNSEEN = d.Heterogeneity(0.12, 6.0, 0.6, refinement=4)


def scored(market, recording, records=None):
    noise = d.Noise(0.25 if market.reserve is None else 0.6, outliers=0.01)
    likelihood = Likelihood(market.for_auctions(AUCTIONS), recording, noise, AUCTIONS)
    if records is None:
        records = likelihood.random_records(np.random.default_rng(0).random(AUCTIONS), 0)
    return likelihood.log_density(records), records


@pytest.mark.parametrize("unseen", [None, UNSEEN], ids=["plain", "heterogeneity"])
@pytest.mark.parametrize("reserve", [None, RESERVES], ids=["free", "reserve"])
@pytest.mark.parametrize(
    "rivals",
    [d.Fixed(2 + np.arange(AUCTIONS) % 4), d.Poisson(np.linspace(3, 5, AUCTIONS)), d.CostlyBidding(4, 0.002)],
    ids=["known", "poisson", "costly"],
)
def test_parameters_by_group_score_each_auction_under_its_own_group(rivals, reserve, unseen):
    sigmas, market = np.array([0.15, 0.3, 0.45]), d.Market(None, rivals, 0.0, reserve, unseen)
    together, records = scored(replace(market, values=d.lognormal(sigmas[GROUP])), d.Recording(16))
    apart = [scored(replace(market, values=d.lognormal(sigma)), d.Recording(16), records)[0] for sigma in sigmas]
    assert together == pytest.approx(np.choose(GROUP, apart), abs=2e-3)


@pytest.mark.parametrize(
    ("family", "rows"),
    [
        (d.lognormal, [(0.2, 1.0), (0.4, 3.0)]),
        (d.weibull, [(2.0, 1.0), (5.0, 1.0)]),
        (d.exponential, [(2.0,), (5.0,)]),
        (d.uniform, [(0.0, 1.0), (1.0, 4.0)]),
        (d.gamma, [(3.0, 1.0), (30.0, 2.0)]),
        (d.spline, [(np.full(len(d.KNOTS), -1.0), 2.0), (-1.5 + 0.1 * d.KNOTS, 1.0)]),
        (d.mixture, [([0.5, 0.5], [0.0, 1.0], [0.2, 0.3]), ([0.2, 0.8], [0.0, 0.5], [0.2, 0.1])]),
    ],
)
def test_every_family_takes_parameters_by_auction(family, rows):
    which = [1, 0, 0, 1, 1]
    curve = family(*(np.array(column)[which] for column in zip(*rows, strict=True)))
    assert len(curve.log_quantiles) == 2
    assert curve.log_quantiles[curve.groups] == pytest.approx(np.array([family(*rows[i]).log_quantiles for i in which]))


@pytest.mark.parametrize("by", ["group", "auction"])
def test_a_pymc_model_with_a_spread_for_each_group_has_the_right_density_and_gradient(by):
    sigmas, rivals, recording = np.array([0.15, 0.3, 0.45]), d.Fixed(3), d.Recording(3, given_count=True)
    exact, records = scored(d.Market(d.lognormal(sigmas[GROUP]), rivals, 0.0), recording)
    with pm.Model() as model:
        sigma = pm.Flat("sigma", shape=3)
        values = d.lognormal(pm.math.abs(sigma[GROUP]) if by == "group" else np.eye(3)[GROUP] @ sigma)
        d.Bids("bids", d.Market(values, rivals, 0.0), recording, d.Noise(0.25, outliers=0.01), observed=records)
    assert values.log_quantiles.type.shape[0] == (3 if by == "group" else AUCTIONS)
    density = numpy_function(model.value_vars, [model.logp(), model.dlogp()])
    (value, gradient), step = density(sigmas), 1e-6 * np.array([1.0, -2.0, 0.5])
    assert value == pytest.approx(exact.sum())
    assert gradient @ step == pytest.approx((density(sigmas + step)[0] - density(sigmas - step)[0]) / 2, rel=1e-3)


def test_parameters_of_the_wrong_length_are_refused():
    with pytest.raises(InputError, match=r"has shape \(3,\)\.\nGive it as one number, or with one for each of the 60"):
        d.Market(d.lognormal(np.array([0.1, 0.2, 0.3])), d.Fixed(3), 0.0).for_auctions(AUCTIONS)
    with pytest.raises(InputError, match=r"lognormal: sigma has shape \(3,\)"):
        d.lognormal(np.ones(3), np.ones(4))


def test_the_states_of_spread_have_the_mean_and_variance_asked_for():
    centres = 0.3 * stats.norm.ppf(np.linspace(0.01, 0.99, AUCTIONS))
    states = d.Spread(centres, 0.25).states_for(AUCTIONS)
    chances = np.exp(states.log_weights)
    means = chances @ states.spread_shifts
    assert np.abs(means - centres).mean() < 0.01
    assert np.sqrt(chances @ states.spread_shifts**2 - means**2).mean() == pytest.approx(0.25, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("reserve", [None, RESERVES], ids=["free", "reserve"])
@pytest.mark.parametrize("procurement", [False, True])
def test_hidden_spread_is_the_integral_over_a_normal_law_given_that_the_auction_reached_the_file(procurement, reserve):
    centres, scale, slope = np.linspace(-0.3, 0.3, AUCTIONS), 0.25, 0.4
    rules = d.Rules(procurement, rival_exists=procurement and reserve is None)
    reserve = 1 / reserve if procurement and reserve is not None else reserve
    market = d.Market(d.lognormal(0.25), d.Poisson(3.0), 0.0, reserve, UNSEEN, rules)
    mixed, records = scored(replace(market, spread=d.Spread(centres, scale, slope, 15)), d.Recording(14, min_bids=1))
    nobody, (points, weights) = 0 * records, np.polynomial.hermite_e.hermegauss(15)
    given = [
        replace(market, values=d.lognormal(0.25 * np.exp(centres + scale * x)), location=slope * scale * x)
        for x in points
    ]
    of_records, of_nobody = (
        special.logsumexp(
            [scored(own, d.Recording(14), shown)[0] for own in given], axis=0, b=(weights / weights.sum())[:, None]
        )
        for shown in (records, nobody)
    )
    assert np.abs(mixed - (of_records - np.log(-np.expm1(of_nobody)))).mean() < 0.01


def test_appeal_is_a_mixture_of_three_markets():
    market, recording = d.Market(d.lognormal(0.25), d.Poisson(4.0), 0.0, RESERVES, UNSEEN), d.Recording(20)
    mixed, records = scored(replace(market, appeal=d.Appeal(0.3, 0.2, -0.5)), recording)
    given = [
        replace(market, values=d.lognormal(0.25 * np.exp(-0.5 * a)), rivals=d.Poisson(4 * np.exp(a)), location=0.2 * a)
        for a in 0.3 * np.sqrt(3) * np.array([-1, 0, 1])
    ]
    apart = np.exp([scored(own, recording, records)[0] for own in given])
    assert mixed == pytest.approx(np.log(np.array([1, 4, 1]) @ apart / 6), abs=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"rivals": d.Fixed(3)},
        {"rivals": d.Poisson(3.0), "appeal": d.Appeal(0.4, 0.3, -0.4)},
        {"rivals": d.CostlyEntry(6, 0.03)},
        {"rivals": d.Hidden(d.Fixed([2, 5]), np.log([0.6, 0.4]), np.array([0.0, 0.1]), np.array([0.2, -0.2]))},
    ],
    ids=["known", "appeal", "entry", "hidden"],
)
def test_expected_revenue_is_that_of_the_game_played(changes):
    market = d.Market(d.lognormal(0.25), None, 0.1, 1.05, UNSEEN, spread=d.Spread(0.2, 0.4, 0.3))
    market = replace(market, **changes)
    played = simulate(market, 8000, np.random.default_rng(0))
    prices, found = played.bids.max(axis=1), expected(market, 1.05)
    assert found.payment == pytest.approx(prices.mean(), abs=3.5 * stats.sem(prices))
    assert found.bids == pytest.approx(played.counts.mean(), abs=3.5 * stats.sem(played.counts))
