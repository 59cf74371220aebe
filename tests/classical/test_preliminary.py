import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

from bayesauction import InputError, read_auctions
from bayesauction.classical import zheng
from bayesauction.classical.costly_entry import likelihoods, preliminary
from bayesauction.classical.sample import Regressors
from benchmarks.paper_designs import one_row_a_bid, zheng_design
from tests.classical.samples import potential_bidders, warned


def simulated(counts, draw_bids, size_effect, min_bids=0, **reading):
    auction = np.repeat(np.arange(len(counts)), counts)
    bids = pd.DataFrame({"auction": auction, "bid": draw_bids(auction)})
    frame = one_row_a_bid(pd.DataFrame({"size": size_effect}), bids, min_bids)
    auctions = read_auctions(frame, auction="auction", bid="bid", rows="bids", min_bids=min_bids, **reading)
    return auctions, Regressors.column("size", auctions.covariates["size"].to_numpy()).with_intercept()


def assert_within_error(table, truth):
    assert table["converged"].all()
    assert ((table["mean"] - truth).abs() < 3.5 * table["sd"]).all(), table
    assert (table["sd"] < 0.15).all(), table


def test_regressions_in_threads_leave_the_warning_filters_as_they_were(monkeypatch):
    random = np.random.default_rng(0)
    auctions, terms = simulated(random.poisson(3, 300), lambda at: random.random(len(at)) + 1, random.normal(size=300))
    preliminary.count_regressions(auctions, terms)
    before, tabulate = list(warnings.filters), preliminary._count_table
    # The pauses make the second thread start while the first is at work, and end after it.
    monkeypatch.setattr(preliminary, "_count_table", lambda *parts: time.sleep(0.4) or tabulate(*parts))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda pause: time.sleep(pause) or preliminary.count_regressions(auctions, terms), (0, 0.2)))
    assert warnings.filters == before


def test_the_bid_regression_agrees_with_a_mixed_model():
    random = np.random.default_rng(0)
    size, shared = random.normal(size=200), random.normal(0, 0.3, 200)
    auctions, terms = simulated(
        random.integers(1, 7, 200),
        lambda at: np.exp((2 + 0.5 * size + shared)[at] + random.normal(0, 0.2, len(at))),
        size,
    )
    ours = preliminary.bid_regression(auctions, terms, np.ones(200))
    mixed = sm.MixedLM(np.log(auctions.bids), terms.matrix[auctions.bid_auction], auctions.bid_auction).fit()
    assert ours["mean"][:2].to_numpy() == pytest.approx(mixed.fe_params, abs=2e-3)
    assert ours["sd"][:2].to_numpy() == pytest.approx(mixed.bse_fe, rel=0.05)
    assert ours["mean"][2:].to_numpy() == pytest.approx(np.sqrt([mixed.cov_re[0, 0], mixed.scale]), rel=0.05)


@pytest.mark.parametrize("min_bids", [0, 2])
def test_count_regressions_allow_for_auctions_that_never_reached_the_file(min_bids):
    random = np.random.default_rng(0)
    size = random.normal(size=2000)
    mean = np.exp(1 + 0.3 * size)
    for place, factor, truth in [(0, 1, [1, 0.3]), (1, random.gamma(4, 0.25, 2000), [1, 0.3, 0.25])]:
        auctions, terms = simulated(random.poisson(mean * factor), lambda at: 1.0 + at, size, min_bids)
        assert_within_error(preliminary.count_regressions(auctions, terms)[place], truth)


@pytest.mark.parametrize("min_bids", [0, 2])
def test_the_probit_recovers_its_auction_effect(min_bids):
    random = np.random.default_rng(0)
    size = random.normal(size=1200)
    index = -0.6 + 0.3 * size + random.normal(0, 0.5, 1200)
    counts = (index[:, None] + random.normal(size=(1200, 12)) > 0).sum(axis=1)
    auctions, terms = simulated(counts, lambda at: 1.0 + at, size, min_bids, potential=12)
    assert_within_error(preliminary.participation_probit(auctions, terms, auctions.potential), [-0.6, 0.3, 0.5])


@pytest.mark.parametrize("variance", [0, 0.8])
def test_the_heterogeneity_test_finds_a_shared_factor_only_when_there_is_one(variance):
    random = np.random.default_rng(0)
    size = random.normal(size=800)
    factor = random.gamma(1 / variance, variance, 800) if variance else np.ones(800)
    scale = np.exp(3 + 0.4 * size) * factor ** (-1 / 4)
    auctions, terms = simulated(random.integers(2, 7, 800), lambda at: scale[at] * random.weibull(4, len(at)), size)
    fits, test = preliminary.heterogeneity_test(auctions, terms, np.ones(800))
    assert (test["p_value"].iloc[-1] < 0.001) == bool(variance)
    assert_within_error(fits[bool(variance)], [3, 0.4, 0, np.log(4), 0] + [variance] * bool(variance))
    assert test["squared_error"].iloc[-1] == pytest.approx(test["squared_error"].iloc[0], rel=0.2)


def test_the_estimate_carries_the_preliminary_tables():
    estimate = zheng(zheng_design(120), bootstrap=0)
    models = {"log bid", "Poisson", "negative binomial", "Weibull", "Weibull with heterogeneity"}
    assert set(estimate.table("preliminary")["model"]) == models
    assert estimate.table("heterogeneity")["log_likelihood"].is_monotonic_increasing


def estimate_with_characteristics(frame, **reading):
    auctions = read_auctions(frame, auction="auction", bid="bid", reserve=10, **reading)
    estimate = zheng(auctions, bidder_characteristics=frame[["type", "distance"]], bootstrap=0)
    return estimate, estimate.table("preliminary").set_index(["model", "parameter"])


@pytest.mark.parametrize("min_bids", [0, 2])
def test_bidder_type_and_distance_are_recovered_in_bids_and_in_participation(min_bids):
    frame = potential_bidders(700, mill_effect=0.1, distance_effect=-0.5)
    frame = frame[frame.groupby("auction")["bid"].transform("count") >= min_bids]
    estimate, table = estimate_with_characteristics(frame)
    assert_within_error(table.loc["probit"].assign(converged=True), [-0.2, 0, -0.5, 0.4])
    assert_within_error(table.loc["log bid"][:3].assign(converged=True), [4, 0.1, 0])
    assert "type[mill] in the log bid" in estimate.checks().set_index("name")["message"]["symmetry"]


def test_the_bid_regression_with_characteristics_agrees_with_a_mixed_model_and_needs_no_list_of_absentees():
    frame = potential_bidders(150).dropna()
    estimate, table = estimate_with_characteristics(frame)
    mixed = sm.MixedLM.from_formula("np.log(bid) ~ type + distance", frame, groups="auction").fit()
    assert table.loc["log bid", "mean"][:3].to_numpy() == pytest.approx(mixed.fe_params, abs=2e-3)
    assert table.loc["log bid", "sd"][:3].to_numpy() == pytest.approx(mixed.bse_fe, rel=0.05)
    assert "probit" not in table.index and any("No probit" in note for note in estimate.notes)
    assert "symmetry" not in warned(estimate)


@pytest.mark.parametrize("fewest", [0, 1, 2])
def test_the_probit_by_bidder_is_the_probit_by_auction_when_bidders_are_alike(fewest):
    random = np.random.default_rng(0)
    matrix, counts = sm.add_constant(random.normal(size=20)), random.integers(2, 6, 20)
    auction, at = np.repeat(np.arange(20), 6), np.array([-0.4, 0.3, 0.5])
    alike = likelihoods.probit_by_bidder(matrix[auction], np.tile(np.arange(6), 20) < counts[auction], auction, fewest)
    assert np.hstack(alike(at)) == pytest.approx(
        np.hstack(likelihoods.probit_by_auction(matrix, counts, np.full(20, 6), fewest)(at))
    )
    unlike = likelihoods.probit_by_bidder(random.normal(size=(120, 2)), np.tile(np.arange(6), 20) < 3, auction, fewest)
    assert unlike(at)[1] == pytest.approx(optimize.approx_fprime(at, lambda point: unlike(point)[0]), abs=1e-4)


@pytest.mark.parametrize(
    ("characteristics", "options", "message"),
    [
        (lambda frame: frame["distance"][1:], {}, "has 239 rows"),
        (lambda frame: frame["distance"].mask(frame["auction"] == 7), {}, "missing for 8 bidders .* in auction 7"),
        (lambda frame: frame["distance"].astype(str), {}, "at most 30 categories"),
        (lambda frame: frame[["distance"]].eval("miles = 2 * distance"), {}, "'miles' is a combination"),
        (lambda frame: "distance", {}, "Give columns"),
        (lambda frame: frame["type"], {"preliminary": False}, "only the preliminary"),
    ],
)
def test_unusable_bidder_characteristics_are_refused(characteristics, options, message):
    frame = potential_bidders(30)
    with pytest.raises(InputError, match=message):
        zheng(read_auctions(frame, reserve=10), bidder_characteristics=characteristics(frame), bootstrap=0, **options)
