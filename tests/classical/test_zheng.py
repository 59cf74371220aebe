import re
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, optimize, stats

from bayesauction import ConvergenceWarning, InputError, read_auctions
from bayesauction.classical import zheng
from bayesauction.classical.costly_entry import iteration
from bayesauction.classical.costly_entry.model import ExponentialMarket, by_auction, excess_behind
from bayesauction.classical.sample import Regressors
from benchmarks import paper_designs as designs
from tests.classical.samples import from_games, mirrored, parameters, sale, uniform_frame, value_error, warned
from tests.game import NUMBERS, Game

MEAN, ENTRANTS, RESERVE = 12_931.57, 16.12, 19_243.17
REFERENCE = ExponentialMarket(np.array([MEAN]), np.array([ENTRANTS]), np.array([RESERVE]))
TRUTH = np.array([*designs.ZHENG_LOG_MEAN_VALUE.values(), *designs.ZHENG_LOG_MEAN_ENTRANTS.values()])
MODEL = {"covariates": designs.ZHENG_FORMULA, "bidder_covariates": f"{designs.ZHENG_FORMULA} + potential"}
QUICK = {"preliminary": False, "bootstrap": 0}


def test_the_reference_bids_invert_to_their_values():
    premium = (np.array([RESERVE, 21_634.47, 30_688.17, 42_998.37, 50_000]) - RESERVE) / MEAN
    values = RESERVE + MEAN * excess_behind(premium, np.repeat(REFERENCE.bids, 5), cap=30)
    assert values == pytest.approx([RESERVE, 25_000, 40_000, 100_000, RESERVE + 30 * MEAN], rel=2e-5)


def test_the_reference_auction_has_the_reference_costs_and_revenues():
    row = {name: column[0] for name, column in by_auction(REFERENCE, np.array([3e4]), np.array([1.5])).items()}
    assert row["entry_cost"] == pytest.approx(781.15, abs=0.01)
    assert (row["n0"], row["n1"], row["best_for_seller"]) == (16, 16, 17)
    assert (row["cost_to_society"], row["expected_welfare_gain"]) == pytest.approx((94, 358), abs=0.5)
    invited = np.array([15.0, 16, 17, 25])
    market = ExponentialMarket(np.full(4, MEAN), np.full(4, ENTRANTS), np.full(4, RESERVE))
    revenue, welfare = market.outcome(invited)
    assert revenue == pytest.approx([30_307.22, 31_039.16, 31_237.54, 31_128.06], abs=0.02)
    assert welfare[0] == pytest.approx(31_243.37, abs=0.02)
    assert market.entry_rate(invited)[[0, 1, 3]] == pytest.approx([1, 1, 0.64963], abs=1e-5)


def test_the_best_numbers_agree_with_a_search_over_all():
    random = np.random.default_rng(0)
    market = ExponentialMarket(np.ones(60), random.uniform(1.5, 30, 60), random.uniform(0.2, 2.5, 60))
    revenue, welfare = np.array([market.outcome(np.full(60, float(n))) for n in range(1, 45)]).transpose(1, 0, 2)
    found = by_auction(market, np.ones(60), np.ones(60))
    assert np.array_equal(found["best_for_seller"], 1 + revenue.argmax(axis=0))
    assert np.array_equal(found["n1"], 1 + welfare.argmax(axis=0))


def test_the_bid_among_sure_entrants_is_equation_14():
    value = 45_000
    shading = integrate.quad(lambda x: (np.expm1(-x / MEAN) / np.expm1(-value / MEAN)) ** 15, RESERVE, value)[0]
    assert REFERENCE.bid_among(np.array([16.0]), np.array([(value - RESERVE) / MEAN])) == pytest.approx(value - shading)


@pytest.mark.slow
@pytest.mark.parametrize("min_bids", [0, 2])
def test_the_estimates_close_in_on_table_6(min_bids):
    small, large = (designs.zheng_design(size, min_bids=min_bids) for size in (150, 5000))
    rough, estimate = (zheng(auctions, **MODEL, **QUICK) for auctions in (small, large))
    summary = estimate.summary()[: len(TRUTH)]
    assert estimate.converged and not estimate.warnings
    assert ((summary["mean"] - TRUTH).abs() < 3.5 * summary["sd"]).all()
    assert (summary["sd"] < 0.35 * rough.summary()["sd"][: len(TRUTH)]).all()
    assert value_error(estimate, large) < value_error(rough, small)
    truth = large.truth.groupby(large.rows["auction"]).first()
    lots = estimate.auctions().set_index("auction")
    assert (lots["entry_cost"] / truth["entry_cost"]).median() == pytest.approx(1, abs=0.08)
    bidders = estimate.bidders()
    assert bidders["n"] @ bidders["probability"] == pytest.approx(truth["bidders"].mean(), rel=0.08)


def test_the_solution_is_a_fixed_point_of_the_papers_loop():
    auctions = designs.zheng_design(60)
    estimate = zheng(auctions, **QUICK)
    lots, owner, reserve = estimate.auctions(), auctions.bid_auction, auctions.reserve
    mean, entrants = lots["mean_value"].to_numpy(), lots["mean_entrants"].to_numpy()
    low, high = reserve[owner], (reserve + iteration.CENSORED_AT * mean)[owner]
    for _ in range(35):
        middle = (low + high) / 2
        below = designs.zheng_bid(middle, mean[owner], entrants[owner], reserve[owner]) < auctions.bids
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    design = sm.add_constant(np.log(reserve))
    excess = (low - reserve[owner]) / -np.expm1(-iteration.CENSORED_AT)
    values = sm.GLM(excess, design[owner], sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12)
    counts = sm.GLM(auctions.counts, design, sm.families.Poisson(), offset=-reserve / mean).fit()
    assert np.append(values.params, counts.params) == pytest.approx(estimate.summary()["mean"][:4], abs=5e-3)


def test_the_jacobian_behind_the_standard_errors_matches_finite_differences():
    auctions = designs.zheng_design(80, min_bids=2)
    terms = Regressors.column("log(reserve)", np.log(auctions.reserve)).with_intercept()
    equations, ones = iteration.ScoreEquations(auctions, terms, terms, np.ones(len(auctions))), np.ones(len(auctions))
    state = equations.solve(ones, equations.at(equations.start()))[0]
    numerical = optimize.approx_fprime(state.parameters, lambda at: ones @ equations.at(at).scores, 1e-6)
    assert equations.jacobian(state, ones) == pytest.approx(numerical, rel=2e-3, abs=0.05)


def test_standard_errors_agree_with_the_bootstrap():
    summary = zheng(designs.zheng_design(250), preliminary=False, bootstrap=80).summary()[:4]
    assert ((summary["upper"] - summary["lower"]) / (2 * 1.645 * summary["sd"])).between(0.6, 1.5).all()


def test_bids_beyond_the_model_get_no_value_and_a_warning():
    auctions = designs.zheng_design()
    rows = auctions.rows.copy()
    rows.loc[::15, "bid"] *= 10
    estimate = zheng(replace(auctions, rows=rows), **QUICK)
    wild = estimate.values()[::15].dropna(subset="bid")
    assert estimate.converged and "values" in warned(estimate)
    assert wild["value"].isna().all() and wild["note"].str.contains("above the highest bid").all()


@pytest.mark.parametrize(("sigma", "verdict"), [(0.3, "less dispersed"), (0.5, None), (1.2, "more dispersed")])
def test_lognormal_values_are_named_with_the_entry_cost_that_they_imply(sigma, verdict):
    game = Game(stats.lognorm(sigma, scale=100), stats.poisson.pmf(NUMBERS, 6), reserve=100)
    estimate = zheng(read_auctions(from_games([game], 4000)[["auction", "bid"]], reserve=100), **QUICK)
    message = " ".join(estimate.warnings)
    named_sigma, ratio = map(
        float, re.search(r"Lognormal values with sigma (\S+) .* cost (\S+) times", message).groups()
    )
    assert named_sigma == pytest.approx(sigma, rel=0.15)
    assert ratio * parameters(estimate)["median_entry_cost"] == pytest.approx(game.profit(), rel=0.2)
    # With a sigma of 0.5 the tail is too nearly exponential for the test to be sure of rejecting.
    if verdict:
        assert estimate.table("tests")["p_value"][0] < 0.001 and verdict in message


def test_exponential_values_give_uniform_p_values_and_are_seldom_warned_of():
    game = Game(stats.expon(scale=80), stats.poisson.pmf(NUMBERS, 10), reserve=100)
    pool = read_auctions(from_games([game], 6000)[["auction", "bid"]], reserve=100)
    estimates = [zheng(pool.take(sample), **QUICK) for sample in np.split(np.arange(6000), 30)]
    assert stats.kstest([estimate.table("tests")["p_value"][0] for estimate in estimates], "uniform").pvalue > 0.01
    # At the 6% that the two tests allow, more than 5 of 30 has a chance of 1%.
    assert sum("shape" in warned(estimate) for estimate in estimates) <= 5


def test_an_unfinished_iteration_says_so_and_offers_no_intervals(monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_STEPS", 1)
    with pytest.warns(ConvergenceWarning):
        estimate = zheng(designs.zheng_design(), preliminary=False)
    assert not estimate.converged and "convergence" in warned(estimate)
    assert parameters(estimate, "lower").isna().all()


@pytest.mark.parametrize(
    ("auctions", "message"),
    [
        (lambda frame: mirrored(frame), "for sales"),
        (lambda frame: sale(frame, observed="top-two"), "every bid"),
        (lambda frame: sale(frame.query("bidders == 2")), "say nothing"),
    ],
)
def test_unsuitable_auctions_are_refused(auctions, message):
    with pytest.raises(InputError, match=message):
        zheng(auctions(uniform_frame(100)))
