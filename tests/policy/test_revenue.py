"""Expected outcomes against closed forms, and against the auctions themselves."""

from dataclasses import replace

import numpy as np
import pytest

from bayesauction.specs.bidders.entry import Entry
from bayesauction.theory.games.schedule import expected, schedule_for
from bayesauction.theory.games.simulation import simulate
from bayesauction.theory.market import Heterogeneity, Market
from bayesauction.theory.participation.distributions import (
    Binomial,
    Fixed,
    Hidden,
    NegativeBinomial,
    Poisson,
    Tabulated,
)
from bayesauction.theory.participation.entry import CostlyBidding, CostlyEntry
from bayesauction.theory.rules import Rules
from bayesauction.theory.values import families

VALUES, LOCATION = families.lognormal(0.3), np.log(100)
SIZES = np.array([2, 3, 6])
STRUCTURES = {
    "known": Fixed(3),
    "binomial": Binomial(5, 0.5),
    "poisson": Poisson(2.5),
    "negative binomial": NegativeBinomial(3.0, 0.4),
    "tabulated": Tabulated(np.log([0.1, 0.2, 0.3, 0.1, 0.3])),
    "hidden": Hidden(Fixed(SIZES), np.log([0.3, 0.5, 0.2]), np.array([-0.1, 0.0, 0.2])),
    "costly bidding": Hidden(CostlyBidding(SIZES, 0.03), np.log([0.3, 0.5, 0.2]), np.array([-0.1, 0.0, 0.2])),
    "costly entry": CostlyEntry(6, 0.06),
}
UNSEEN = Heterogeneity(0.2, 4.0, reach=1.0)
AUCTIONS = 4000


def assert_agrees_with_play(market):
    """Within four standard errors of the means over simulated auctions."""
    sign = market.rules.sign
    played = simulate(market, AUCTIONS, np.random.default_rng(1))
    order = np.argsort(np.where(played.bids > 0, -sign * played.bids, np.inf), axis=1)
    bids, values = (np.take_along_axis(array, order, axis=1) for array in (played.bids, played.values))
    price, sold = bids[:, 0], played.counts > 0
    if market.rules.second_price:
        sold = played.counts > (1 if market.reserve is None and sign < 0 else 0)
        price = np.where(played.counts > 1, bids[:, 1], market.reserve or 0.0)
    found = expected(market, market.reserve or np.nan)
    pairs = {
        "unsold": (found.unsold, ~sold),
        "bids": (found.bids, played.counts),
        "payment": (found.payment, price * sold),
        "rent": (found.value - found.payment, (values[:, 0] - price) * sold),
    }
    for name, (theory, sample) in pairs.items():
        assert theory == pytest.approx(sample.mean(), abs=4 * sample.std() / np.sqrt(AUCTIONS) + 1e-3), name


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("procurement", [False, True])
def test_expectations_match_simulated_auctions(structure, procurement):
    reserve = 115.0 if procurement else 90.0
    assert_agrees_with_play(Market(VALUES, STRUCTURES[structure], LOCATION, reserve, UNSEEN, Rules(procurement)))


@pytest.mark.parametrize(
    ("structure", "reserve", "rules"),
    [
        ("known", 90.0, Rules(risk_aversion=0.6)),
        ("poisson", 115.0, Rules(procurement=True, risk_aversion=0.4)),
        ("poisson", None, Rules(procurement=True, rival_exists=True)),
        ("costly entry", None, Rules(procurement=True, rival_exists=True)),
        ("binomial", 130.0, Rules(procurement=True, rival_exists=True, risk_aversion=0.3)),
        ("poisson", None, Rules(procurement=True, second_price=True, rival_exists=True)),
        ("binomial", 2000.0, Rules(procurement=True)),
        ("costly bidding", 80.0, Rules(second_price=True)),
        ("tabulated", None, Rules(second_price=True)),
        ("costly bidding", None, Rules()),
    ],
)
def test_so_do_other_rules(structure, reserve, rules):
    assert_agrees_with_play(Market(VALUES, STRUCTURES[structure], LOCATION, reserve, None, rules))


@pytest.mark.parametrize("bidders", [2, 5, 12])
def test_uniform_revenue_has_its_closed_form(bidders):
    reserves = np.array([0.0, 0.2, 0.5, 0.8])
    exact = 2 * bidders / (bidders + 1) * (1 - reserves ** (bidders + 1)) - (1 - reserves**bidders)
    found = expected(Market(families.uniform(0.0, 1.0), Fixed(bidders), 0.0), reserves)
    assert found.payment == pytest.approx(exact, abs=2e-4)
    assert found.unsold == pytest.approx(reserves**bidders, abs=3e-4)


@pytest.mark.parametrize("aversion", [0.3, 0.9])
def test_risk_averse_uniform_bidders_pay_their_closed_form(aversion):
    market = Market(families.uniform(0.0, 1.0), Fixed(4), 0.0, rules=Rules(risk_aversion=aversion))
    assert expected(market, np.nan).payment == pytest.approx(0.8 * 3 / (4 - aversion), rel=1e-3)


@pytest.mark.parametrize("structure", ["known", "poisson", "hidden", "costly bidding"])
def test_first_and_second_price_revenue_agree(structure):
    # A risk aversion of zero takes the first-price formula, which shares no step with the second-price one.
    first = Market(VALUES, STRUCTURES[structure], LOCATION, rules=Rules(risk_aversion=0.0))
    second, reserves = replace(first, rules=Rules(second_price=True)), np.array([0.0, 70.0, 100.0, 150.0])
    assert expected(first, reserves).payment == pytest.approx(expected(second, reserves).payment, rel=2e-4)


@pytest.mark.parametrize("unseen", [None, UNSEEN])
def test_free_entry_keeps_todays_entrants_and_leaves_them_nothing(unseen):
    market = Entry().under_policy(Market(VALUES, Poisson(4.0), LOCATION, 90.0, unseen))
    found = expected(market, np.array([0.0, 90.0, 110.0]))
    assert found.entrants[1] == pytest.approx(4.0, rel=2e-3)
    assert found.entrants[0] > found.entrants[1] > found.entrants[2] > 0
    assert found.bidder_surplus(1) == pytest.approx(0, abs=0.01)


def test_nobody_enters_when_even_a_lone_bidder_would_lose():
    found = expected(Market(VALUES, CostlyEntry(5, 0.06), LOCATION), 200.0)
    assert (found.unsold, found.payment) == pytest.approx((1, 0), abs=1e-4)


def test_one_more_than_a_sure_three_is_four():
    three = Market(VALUES, Tabulated(np.log([1e-200, 1e-200, 1e-200, 1.0])), LOCATION)
    four = expected(replace(three, rivals=Fixed(4)), 80.0)
    assert np.array(schedule_for(three, 80.0, LOCATION, one_more=0).at(80.0, LOCATION)) == pytest.approx(np.array(four))
