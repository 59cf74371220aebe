from math import comb, factorial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from bayesauction import InputError, read_auctions
from bayesauction.classical import rezende
from bayesauction.theory.price_statistics import private_value_price, recurrence
from benchmarks import reproduce_papers as printed
from benchmarks.paper_designs import rezende_design
from tests.classical.samples import from_games, sale, uniform_frame, warned
from tests.game import Game, exactly

MODEL = {"covariates": "broken", "spread_covariates": "boxed", "format": "english", "bootstrap": 0}


def hypotheses(estimate):
    return estimate.table("tests").set_index("hypothesis")


def test_the_palm_pilot_tables_are_reproduced():
    auctions = printed.palm_pilots()
    table_1 = printed.numbers(printed.REZENDE_TABLE_1, 4) / 1e4
    exact_slopes = (83.33, 87.11, 101.54, 83.87)
    for family, column, in_print, slope in zip(
        printed.REZENDE_FAMILIES, table_1, printed.PALM_PRINTED, exact_slopes, strict=True
    ):
        assert printed.palm_fit(auctions, values=dict(enumerate(column, 2))) == pytest.approx(in_print, abs=0.02)
        assert printed.palm_fit(auctions, values=family)[2] == pytest.approx(slope, abs=0.01)
    common = [printed.palm_fit(auctions, signal_noise=noise)[0] for noise in (0.5, 1, 2)]
    assert common == pytest.approx([9.322, 8.212, 6.191], abs=0.002)


def test_both_methods_agree_with_statsmodels():
    auctions = rezende_design(800)
    frame = auctions.covariates.assign(price=auctions.bids, a=private_value_price(auctions.counts))
    for values, formula in [("normal", "broken + a + a:boxed"), (None, "0 + broken + C(count) + C(count):boxed")]:
        direct = smf.ols(f"price ~ {formula}", frame).fit(cov_type="HC2")
        summary = rezende(auctions, values=values, **MODEL).summary().sort_values("mean")
        order = direct.params.sort_values().index
        assert summary["mean"].to_numpy() == pytest.approx(direct.params[order])
        assert summary["sd"].to_numpy() == pytest.approx(direct.bse[order])


@pytest.mark.parametrize("procurement", [False, True])
def test_method_1_closes_in_on_the_truth(procurement):
    family = stats.gamma(3)
    small, large = (
        rezende(rezende_design(size, family=family, procurement=procurement), values=family, **MODEL)
        for size in (200, 10_000)
    )
    summary = large.summary()
    assert ((summary["mean"] - [200, -60, 30, 10]).abs() < 3.5 * summary["sd"]).all()
    assert (summary["sd"] < 0.25 * small.summary()["sd"]).all()
    table = large.distribution()
    truth = 188 + 35 * (family.ppf(table["quantile"]) - 3) / np.sqrt(3)
    assert table["value"].to_numpy() == pytest.approx(truth, rel=0.02)


def test_prices_reject_the_wrong_shape_only():
    auctions = rezende_design(5000, family=stats.lognorm(1))
    estimate = rezende(auctions, values="uniform", **MODEL)
    assert hypotheses(estimate)["robust_p"]["lognormal"] > 0.001 > hypotheses(estimate)["robust_p"]["uniform"]
    assert "shape" in warned(estimate)


def test_first_price_bids_and_vickrey_bids_reveal_the_same_values():
    frame = uniform_frame(5000, bidders=(2, 3, 4, 6))
    for rule, bids in [("first-price", frame["bid"]), ("vickrey", frame["value"])]:
        estimate = rezende(sale(frame.assign(bid=bids)), values="uniform", format=rule, bootstrap=0)
        assert estimate.summary()["mean"].to_numpy() == pytest.approx([0.5, 12**-0.5], abs=0.02)


def test_a_common_value_is_recovered_from_english_prices():
    random = np.random.default_rng(0)
    bidders, common = random.integers(2, 9, 20_000), random.normal(size=20_000)
    signals = np.where(np.arange(8) < bidders[:, None], common[:, None] + random.normal(size=(20_000, 8)), -np.inf)
    ordered = -np.sort(-signals, axis=1)
    losers = np.where(np.isfinite(ordered), ordered, 0)[:, 1:]
    frame = pd.DataFrame({"bid": 100 + 10 * (losers.sum(axis=1) + losers[:, 0]) / (bidders + 1), "count": bidders})
    summary = rezende(read_auctions(frame, count="count"), signal_noise=1, format="english", bootstrap=0).summary()
    assert ((summary["mean"] - [100, 10]).abs() < 3.5 * summary["sd"]).all() and (summary["sd"] < 1).all()


def test_the_recurrence_gives_uniform_order_statistics_and_the_closed_form():
    sizes = np.arange(2, 9)
    assert recurrence((sizes - 1) / (sizes + 1))[-1] == pytest.approx(np.arange(7, 0, -1) / 9)
    price = dict(zip(sizes, private_value_price(sizes, "lognormal"), strict=True))
    n, k = 8, 5
    terms = [(-1) ** (k - j) * comb(k - 2, j) * price[n - j] / (n - j) / (n - j - 1) for j in range(k - 1)]
    closed = factorial(n) / factorial(n - k) / factorial(k - 1) * sum(terms)
    assert recurrence(np.array(list(price.values())))[-1][k - 2] == pytest.approx(closed)


def test_method_2_recovers_quantiles_only_as_far_as_they_are_precise():
    estimate = rezende(sale(uniform_frame(8000, bidders=range(2, 11))), bootstrap=0)
    known = estimate.distribution().dropna()
    assert 3 < len(known) < 19
    assert known["value"].to_numpy() == pytest.approx(known["quantile"], abs=0.08)
    assert estimate.table("order_statistics").query("n == 10")["sd"].max() > 0.3


@pytest.mark.parametrize(
    ("option", "hypothesis"), [("types", "symmetry"), ("instrument", "no effect of the instrument")]
)
@pytest.mark.parametrize("advantage", [0, 15])
def test_asymmetry_and_entry_effects_are_found_only_when_present(option, hypothesis, advantage):
    random = np.random.default_rng(0)
    bidders, strong = random.integers(2, 6, 1500), random.integers(0, 3, 1500)
    values = random.normal(100, 10, (1500, 5)) + advantage * (np.arange(5) < strong[:, None])
    price = np.sort(np.where(np.arange(5) < bidders[:, None], values, 0), axis=1)[:, -2]
    auctions = read_auctions(pd.DataFrame({"bid": price, "count": bidders, "strong": strong}), count="count")
    test = hypotheses(rezende(auctions, bootstrap=0, **{option: "strong"})).loc[hypothesis]
    assert test["df"] == 8 and (test["p_value"] < 0.001) == (test["robust_p"] < 0.001) == bool(advantage)


def test_potential_bidders_remove_the_bias_of_a_reserve():
    frame = uniform_frame(6000, bidders=(6, 9, 14), reserve=0.3)
    with pytest.raises(InputError, match="how many could have bid"):
        rezende(sale(frame, reserve=0.3), values="uniform", bootstrap=0)
    corrected = rezende(sale(frame, reserve=0.3, potential="invited"), values="uniform", bootstrap=0)
    assert corrected.summary()["mean"].to_numpy() == pytest.approx([0.5, 12**-0.5], abs=0.03)


def under_a_reserve(rule, procurement=False, size=400, **reading):
    """Normal values with mean 100 and sd 20, half of which miss the reserve."""
    numbers = np.array([2, 3, 5, 8])
    games = [Game(stats.norm(100, 20), exactly(n), reserve=100, procurement=procurement) for n in numbers]
    frame = from_games(games, size, places=2 if rule == "vickrey" else 1, second_price=rule == "vickrey")
    observed = "top-two" if rule == "vickrey" else "winner"
    frame = frame.assign(invited=numbers[frame["game"]]).query(f"bids >= {reading.get('min_bids', 0)}")
    reading |= {"bid": "bid", "reserve": 100, "potential": "invited", "observed": observed}
    return read_auctions(frame, procurement=procurement, **reading)


@pytest.mark.parametrize(
    ("rule", "procurement", "reading"),
    [
        ("first-price", False, {"count": "bids"}),
        ("first-price", True, {"count": "bids", "min_bids": 2}),
        ("vickrey", False, {"count": "bids"}),
        ("first-price", False, {"size": 3000}),
    ],
)
def test_method_1_allows_for_a_reserve_that_half_of_values_miss(rule, procurement, reading):
    estimate = rezende(under_a_reserve(rule, procurement, **reading), values="normal", format=rule, bootstrap=0)
    summary = estimate.summary()
    assert ((summary["mean"] - [100, 20]).abs() < 3.5 * summary["sd"]).all() and (summary["sd"] < 1).all()
    table = estimate.distribution()
    assert table["value"].to_numpy() == pytest.approx(stats.norm.ppf(table["quantile"], 100, 20), rel=0.05)
    assert hypotheses(estimate)["robust_p"]["normal"] > 0.001 and "reserve" not in warned(estimate)


@pytest.mark.parametrize("options", [{}, {"signal_noise": 1}, {"values": {2: -0.6, 3: 0, 5: 0.5, 8: 0.9}}])
def test_a_reserve_that_cannot_be_allowed_for_is_refused(options):
    auctions = under_a_reserve("first-price", size=60, count="bids", min_bids=2)
    with pytest.raises(InputError, match="the reserve binds"):
        rezende(auctions, bootstrap=0, **options)


def test_a_few_prices_without_their_numbers_of_bids_are_said_to_be_too_few_under_a_reserve():
    estimate = rezende(under_a_reserve("first-price", size=40), values="normal", bootstrap=0)
    assert any("hardly tell" in warning for warning in estimate.warnings)


@pytest.mark.parametrize(("values", "family"), [("lognormal", stats.lognorm(0.5)), ("chi-square", stats.chi2(3))])
def test_an_estimated_shape_closes_in_on_the_truth(values, family):
    small, large = (
        rezende(rezende_design(size, family=family), values=values, estimate_shape=True, **MODEL)
        for size in (150, 8000)
    )
    summary = large.summary()
    assert ((summary["mean"] - [200, -60, 30, 10, *family.args]).abs() < 3.5 * summary["sd"]).all()
    assert summary["sd"].iloc[-1] < 0.25 * family.args[0]
    table = large.distribution()
    truth = 188 + 35 * (family.ppf(table["quantile"]) - family.mean()) / family.std()
    assert table["value"].to_numpy() == pytest.approx(truth, rel=0.03)
    assert hypotheses(large)["df"][f"{values} (estimated shape)"] == hypotheses(large)["df"][values] - 1
    assert "shape parameter" in warned(small) - warned(large)


def test_a_dummy_on_one_auction_is_not_given_a_zero_width_interval():
    estimate = rezende(printed.palm_pilots(), format="english", bootstrap=20)
    lone = estimate.summary().set_index("parameter").loc["price[134]"]
    assert lone["sd"] == pytest.approx(102.5)
    assert lone["upper"] - lone["lower"] == pytest.approx(2 * 1.645 * 102.5, rel=1e-3)


def test_prices_that_fall_with_competition_give_no_distribution():
    frame = uniform_frame(500)
    estimate = rezende(sale(frame.assign(bid=frame["bid"] / frame["bidders"] ** 2)), values="normal", bootstrap=0)
    assert "spread" in warned(estimate) and "distribution" not in estimate.tables


@pytest.mark.parametrize(
    ("design", "reading", "options", "message"),
    [
        ({}, {"observed": "winner"}, {}, "not recorded"),
        ({"bidders": (3,)}, {}, {"values": "normal"}, "does not vary"),
        ({}, {}, {"values": "normal", "signal_noise": 1}, "only one"),
        ({}, {}, {"values": "normal", "estimate_shape": True}, "lognormal, chi-square"),
        ({"bidders": (2, 3)}, {}, {"values": "lognormal", "estimate_shape": True}, "need three"),
        ({}, {}, {"values": "spline"}, "Choose one of"),
        ({}, {}, {"values": {2: 0.0}}, "3 bidders"),
        ({}, {}, {"instrument": "hour"}, "too many"),
        ({}, {}, {"format": "dutch"}, "first-price"),
    ],
)
def test_impossible_requests_are_refused(design, reading, options, message):
    with pytest.raises(InputError, match=message):
        rezende(sale(uniform_frame(100, **design), **reading), **options)
