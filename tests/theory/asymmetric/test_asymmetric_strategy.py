"""Asymmetric bidders: published equilibria, best responses, and auctions played out."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesauction as ba
import bayesauction.numerics.ops
from bayesauction.distributions import AsymmetricStrategy, Fixed, Rules, Strategy, ValueCurve, lognormal, uniform
from bayesauction.theory.games import strategy
from tests.theory.asymmetric import settings
from tests.theory.asymmetric.oracle import Contest
from tests.theory.asymmetric.settings import FIRMS, UNIT

FIRM_LAWS = {"large": stats.lognorm(0.15), "small": stats.lognorm(0.15, scale=np.exp(0.12))}
both_sides = pytest.mark.parametrize("procurement", [False, True], ids=["sale", "procurement"])
both_prices = pytest.mark.parametrize("second_price", [False, True], ids=["first", "second"])


@pytest.mark.parametrize("sale", settings.SALES)
def test_top_bids_and_revenues_match_independent_values(sale):
    assert np.abs(settings.sale_errors(*sale)).max() < 2e-4


@pytest.mark.parametrize("procurement", settings.PROCUREMENTS)
def test_procurement_bids_and_prices_match_independent_values(procurement):
    assert np.abs(settings.procurement_errors(*procurement)).max() < 2e-4


def test_two_uniform_bidders_follow_the_closed_form():
    game, bids = AsymmetricStrategy({"a": UNIT, "b": uniform(0, 2)}, {"a": 1, "b": 1}), np.linspace(0.01, 0.66, 50)
    assert game.value("a", bids) == pytest.approx(2 * bids / (1 + 0.75 * bids**2), rel=1e-4)
    assert game.value("b", bids) == pytest.approx(2 * bids / (1 - 0.75 * bids**2), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_no_deviation_pays(seed):
    arguments, laws = settings.random_setting(seed)
    assert settings.contest_of(arguments, laws, AsymmetricStrategy(**arguments).bid).largest_gain() < 1e-3


def test_the_oracle_sees_through_bids_that_ignore_the_asymmetry():
    alike = {name: Strategy(curve, Fixed(3)) for name, curve in FIRMS.items()}
    contest = Contest(FIRM_LAWS, {"large": 1, "small": 2}, lambda name, values: alike[name].bid(values))
    assert contest.largest_gain() > 0.02


@both_sides
@pytest.mark.parametrize("reserve", [None, 1.1])
@pytest.mark.parametrize("counts", [(1, 1), (2, 1, 1), (7, 3)])
def test_equal_types_play_the_symmetric_game(procurement, reserve, counts):
    curve, rules, bidders = lognormal(0.3), Rules(procurement), dict(zip("abc", counts, strict=False))
    game = AsymmetricStrategy(dict.fromkeys(bidders, curve), bidders, reserve, rules)
    alike, values = Strategy(curve, Fixed(sum(counts)), reserve, rules), curve.quantile(np.linspace(0.001, 0.999, 99))
    for name, count in bidders.items():
        assert game.bid(name, values) == pytest.approx(alike.bid(values), rel=1e-4, nan_ok=True)
        assert game.win_probability(name, values) == pytest.approx(alike.win_probability(values), abs=1e-4)
        assert game.profit(name) == pytest.approx(alike.profit, rel=1e-3)
        assert game.win_share(name) == pytest.approx(count / sum(counts), abs=1e-4)
    vickrey = AsymmetricStrategy(dict.fromkeys(bidders, curve), bidders, reserve, Rules(procurement, second_price=True))
    assert (game.revenue, game.efficiency) == pytest.approx((vickrey.revenue, 1.0), abs=1e-4)


def test_a_weak_type_stops_short_of_the_top_bid():
    game = AsymmetricStrategy({"weak": uniform(0, 0.5), "strong": UNIT}, {"weak": 1, "strong": 2})
    assert game.bid("weak", 0.5) < 0.5 < game.bid("strong", 1.0)
    assert np.isnan(game.value("weak", 0.5))


def test_a_lone_strong_bidder_starts_from_her_best_reply_to_truthful_bids():
    # The b that maximises (1 - b) b / 2.
    game = AsymmetricStrategy({"weak": uniform(0, 2), "strong": uniform(1, 2)}, {"weak": 1, "strong": 1})
    assert 0.5 < game.bid("strong", 1.0) < 0.55
    assert game.bid("weak", 0.4) == pytest.approx(0.4, abs=1e-4)
    assert np.isnan(game.value("strong", 0.4))


@both_prices
def test_a_type_below_the_reserve_stays_out_and_a_lone_bidder_pays_it(second_price):
    values, rules = {"weak": uniform(0, 0.5), "strong": UNIT}, Rules(second_price=second_price)
    game = AsymmetricStrategy(values, {"weak": 3, "strong": 1}, 0.6, rules)
    assert np.isnan(game.bid("weak", 0.5))
    assert (game.participation("weak"), game.win_share("weak"), game.profit("weak")) == (0, 0, 0)
    assert (game.sale_probability, game.revenue, game.profit("strong")) == pytest.approx((0.4, 0.24, 0.08), abs=1e-4)


@both_sides
@both_prices
@pytest.mark.parametrize("reserve", [None, 1.05])
def test_expectations_match_auctions_played_out(procurement, second_price, reserve):
    rng, auctions, sign = np.random.default_rng(0), 100_000, -1 if procurement else 1
    values, bidders = {**FIRMS, "ring": list(FIRMS.values())}, {"large": 1, "small": 2, "ring": 1}
    game = AsymmetricStrategy(values, bidders, reserve, Rules(procurement, second_price), {"small": 0.15})
    names, factors = np.array(["large", "small", "small", "ring"]), np.array([1, 1.15, 1.15, 1])[:, None] ** sign
    draws = np.array([FIRM_LAWS[name].rvs(auctions, rng) for name in (*names[:3], *FIRMS)])
    draws = np.vstack([draws[:3], sign * (sign * draws[3:]).max(axis=0)])
    bids = np.array([game.bid(name, own) for name, own in zip(names, draws, strict=True)])
    ranked = np.nan_to_num(sign * bids * factors, nan=-np.inf)
    winner, sold, each = ranked.argmax(axis=0), np.isfinite(ranked).any(axis=0), np.arange(auctions)
    runner_up = sign * np.maximum(np.sort(ranked, axis=0)[-2], sign * reserve if reserve else -np.inf)
    price = np.where(sold, runner_up / factors[winner, 0] if second_price else bids[winner, each], 0.0)
    worth, small = sold * draws[winner, each], sold & (names[winner] == "small")
    for expected, played in [
        (game.revenue, price),
        (game.winner_value, worth),
        (game.sale_probability, sold),
        (game.efficiency, (winner == (sign * draws).argmax(axis=0))[sold]),
        (game.win_share("small"), small[sold]),
        (game.profit("small"), small * sign * (worth - price) / 2),
    ]:
        assert expected == pytest.approx(played.mean(), abs=4 * stats.sem(1.0 * played) + 1e-9)


def test_a_preference_that_offsets_higher_costs_restores_the_symmetric_game():
    rules, costs, factor = Rules(procurement=True), np.linspace(0.7, 1.3, 20), np.exp(0.12)
    game = AsymmetricStrategy(FIRMS, {"large": 2, "small": 2}, 1.2, rules, {"small": factor - 1})
    alike = Strategy(FIRMS["large"], Fixed(4), 1.2, rules).bid(costs)
    assert game.bid("small", factor * costs) == pytest.approx(factor * alike, rel=1e-4, nan_ok=True)


@both_sides
def test_the_currency_changes_nothing_but_the_unit(procurement):
    def revenue(unit):
        values = {"a": lognormal(0.2, unit), "b": uniform(0.5 * unit, 2 * unit)}
        return AsymmetricStrategy(values, {"a": 2, "b": 1}, rules=Rules(procurement)).revenue / unit

    assert [revenue(1e-4), revenue(1e9)] == pytest.approx([revenue(1.0)] * 2, rel=1e-7)


def test_bids_that_are_not_best_responses_are_never_returned(monkeypatch):
    monkeypatch.setattr(strategy, "_CELLS", (6,))
    with pytest.raises(RuntimeError, match=r"found no equilibrium"):
        AsymmetricStrategy(FIRMS, {"large": 1, "small": 2})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"values": [UNIT, UNIT]}, "values must name each type"),
        ({"values": {"a": UNIT, "b": stats.norm()}}, r"values\['b'\] is not a curve"),
        ({"values": {"a": UNIT, "b": []}}, "is not a curve"),
        ({"values": {"a": UNIT, "b": lognormal(-0.2)}}, "not positive and rising"),
        ({"values": {"a": UNIT, "b": lognormal(0.0)}}, "not positive and rising"),
        ({"values": {"a": UNIT, "b": lognormal(pt.scalar())}}, "PyTensor variable"),
        ({"values": {"a": UNIT, "b": ValueCurve(np.arange(5.0))}}, "for each of PROBITS"),
        ({"bidders": [1, 2]}, "bidders must name each type"),
        ({"bidders": {"a": 2}}, "type 'b' has 0 bidders"),
        ({"bidders": {"a": 2, "b": 1.5}}, "type 'b' has 1.5 bidders"),
        ({"bidders": {"a": 2, "b": "1"}}, "one finite number"),
        ({"preference": {"c": 0.05}}, r"preference names 'c'.*\nChoose from \['a', 'b'\]"),
        ({"preference": {"a": 5}}, "0.05 for 5%"),
        ({"reserve": -1.0}, "the reserve is -1.0"),
        ({"reserve": np.nan}, "the reserve is nan"),
        ({"reserve": 3.0}, "no bidder can meet the reserve"),
        ({"rules": "procurement"}, "Give Rules"),
        ({"rules": Rules(risk_aversion=0.5)}, "neutral to risk"),
        ({"values": {"a": UNIT}, "bidders": {"a": 1}, "rules": Rules(procurement=True)}, "Give a ceiling"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(change, words):
    with pytest.raises(ba.InputError, match=words):
        AsymmetricStrategy(**{"values": {"a": UNIT, "b": UNIT}, "bidders": {"a": 1, "b": 2}, **change})
