from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesauction import InputError, read_auctions
from bayesauction.classical import an_hu_shum
from bayesauction.classical.latent_bidders.estimator import (
    fill_in_two_bidders,
    participation_from_matrix,
    support_bound,
)
from bayesauction.classical.latent_bidders.misclassification import decompose
from benchmarks.paper_designs import an_hu_shum_design, uniform_bid
from tests.classical.samples import from_games, mirrored, parameters, sale, uniform_frame, value_error, warned
from tests.game import Game, exactly

SHARES = np.array([0.22371, 0.35794, 0.41834])
MATRIX = np.array([[1, 0.5625, 0.28877], [0, 0.4375, 0.44920], [0, 0, 0.26203]])
MEAN_BIDS = np.array([0.40240, 0.46333, 0.50213])


@cache
def large():
    return an_hu_shum_design(40_000)


@cache
def large_estimate(constrained):
    return an_hu_shum(large(), constrained=constrained, bootstrap=0)


def test_the_population_moments_give_back_the_matrix_and_the_mean_bids():
    instrument = SHARES[:, None] * np.array([[0.9, 0.1, 0.0], [0.6, 0.3, 0.1], [0.5, 0.2, 0.3]])
    solution = decompose(MATRIX @ instrument, MATRIX * MEAN_BIDS @ instrument)
    assert solution.matrix == pytest.approx(MATRIX, abs=1e-9)
    assert solution.eigenvalues == pytest.approx(MEAN_BIDS)


def test_the_chance_of_clearing_the_reserve_allows_for_unseen_auctions():
    chances = fill_in_two_bidders(participation_from_matrix(MATRIX, SHARES), SHARES, borrow=True, lone=None)
    assert chances == pytest.approx([0.7, 0.7, 0.7], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("constrained", [False, True])
def test_the_estimates_close_in_on_the_truth(constrained):
    small = an_hu_shum_design(400)
    rough, estimate = an_hu_shum(small, constrained=constrained, bootstrap=0), large_estimate(constrained)
    assert value_error(estimate, large()) < value_error(rough, small)
    assert estimate.bidders()["probability"].to_numpy() == pytest.approx(SHARES, abs=0.09)
    matrix = estimate.table("misclassification").pivot(index="proxy", columns="n", values="probability")
    assert matrix.fillna(0).to_numpy() == pytest.approx(MATRIX, abs=0.09)
    assert parameters(estimate).filter(like="mean_bid").to_numpy() == pytest.approx(MEAN_BIDS, abs=0.02)
    assert estimate.table("eigenvalues")["real"].to_numpy() == pytest.approx(MEAN_BIDS, abs=0.02)
    assert estimate.table("tests").set_index("test")["p_value"]["rank"] < 1e-6

    truth = large().truth["bidders"].groupby(large().rows["auction"]).first()
    auctions = estimate.auctions().set_index("auction")
    assert (auctions["p_n_2"] - (truth == 2)).groupby(auctions["p_n_2"] > 0.4).mean().abs().max() < 0.12


def test_values_beat_the_naive_ones_for_every_number_of_bidders():
    grid = np.linspace(0.3, 1, 500)
    for bidders, table in large_estimate(False).table("markups").groupby("n"):
        truth = np.interp(table["bid"], uniform_bid(grid, bidders), grid, right=np.nan)
        assert (table["value"] - truth).abs().median() < 0.4 * (truth - table["naive_value"]).median()


@pytest.mark.slow
def test_inadmissible_solutions_are_reported_and_the_constrained_one_is_admissible():
    faults = set()
    for seed in range(12):
        auctions = an_hu_shum_design(400, seed)
        free, held = (an_hu_shum(auctions, constrained=choice, bootstrap=0) for choice in (False, True))
        lowest = min(free.bidders()["probability"].min(), free.table("misclassification")["probability"].min())
        assert ("negative probabilities" in warned(free)) == (lowest < 0)
        assert ("complex eigenvalues" in warned(free)) == free.table("eigenvalues")["imaginary"].any()
        assert held.bidders()["probability"].min() >= 0 and held.bidders()["probability"].sum() == pytest.approx(1)
        assert held.table("misclassification")["probability"].between(0, 1).all()
        faults |= warned(free)
    assert {"negative probabilities", "complex eigenvalues"} <= faults


def test_procurement_mirrors_a_sale():
    frame = uniform_frame(3000, reserve=0.3, min_bids=2)
    selling, buying = (an_hu_shum(read(frame, reserve=0.3), bootstrap=0) for read in (sale, mirrored))
    assert buying.bidders()["probability"].to_numpy() == pytest.approx(selling.bidders()["probability"])
    # Reading rounds a bid to the reserve within a relative distance, which the mirror does not preserve.
    mirror = 2 - buying.values()["value"].to_numpy()
    assert mirror == pytest.approx(selling.values()["value"], abs=1e-3, nan_ok=True)
    cdf = buying.table("bid_distributions").query("n == 3")["cdf"].to_numpy()
    assert cdf == pytest.approx(1 - selling.table("bid_distributions").query("n == 3")["cdf"].to_numpy()[::-1])


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("reserve", [0.0, 0.3])
def test_winning_bids_suffice_with_a_proxy_and_an_instrument(reserve, constrained):
    reading = {"reserve": reserve, "count": "bids"} if reserve else {}
    auctions = sale(uniform_frame(12_000, reserve=reserve), observed="winner", **reading)
    estimate = an_hu_shum(auctions, proxy="attendees", instrument="hour", constrained=constrained, bootstrap=0)
    sold = 1 - reserve ** np.arange(2, 5)
    assert estimate.bidders()["probability"].to_numpy() == pytest.approx(sold / sold.sum(), abs=0.06)
    assert value_error(estimate, auctions) < 0.04
    assert estimate.distribution()["value"][13] == pytest.approx(0.7, abs=0.04)
    if reserve:
        cdfs = estimate.table("bids_by_count").query("n == 4 and bids > 1").pivot(index="bid", columns="bids")["cdf"]
        assert (cdfs.max(axis=1) - cdfs.min(axis=1)).median() < 0.06


def test_costly_entry_gives_each_number_of_bidders_its_own_rate_and_one_cost():
    cost = 0.04
    cutoffs = {bidders: cost ** (1 / bidders) for bidders in (2, 3, 4)}
    frame = uniform_frame(40_000, cutoffs=cutoffs)
    auctions = sale(frame.assign(bid=frame["bid"] + 1, value=frame["value"] + 1), reserve=1)
    estimate = parameters(an_hu_shum(auctions, entry=True, constrained=True, bootstrap=0))
    rates = 1 - np.array(list(cutoffs.values()))
    assert estimate.filter(like="participation").to_numpy() == pytest.approx(rates, abs=0.1)
    assert estimate["entry_cost[4]"] == pytest.approx(cost, abs=0.025)


def test_entry_with_two_bidders_is_not_guessed_when_lone_bids_are_absent():
    estimate = an_hu_shum(an_hu_shum_design(3000), entry=True, constrained=True, bootstrap=0)
    assert np.isnan(parameters(estimate)["participation[2]"])
    assert any("auctions with one bid" in warning for warning in estimate.warnings)


@cache
def shifting_values():
    """Values are uniform up to 0.6, 0.8 and 1 with 2, 3 and 4 bidders, so each of two clears 0.3 half the time."""
    games = [Game(stats.uniform(0, 0.2 * (bidders + 1)), exactly(bidders), reserve=0.3) for bidders in (2, 3, 4)]
    return games, from_games(games, 6000, min_bids=1)[["auction", "bid", "bids"]]


def estimate_with_shifting_values(keep):
    frame = shifting_values()[1].query(keep)
    return an_hu_shum(read_auctions(frame, bid="bid", reserve=0.3), cuts=[0.37, 0.52], bootstrap=0)


def test_lone_bids_give_the_markups_of_two_bidders_when_values_shift_with_their_number():
    estimate = estimate_with_shifting_values("bids >= 1")
    assert parameters(estimate).filter(like="participation").to_numpy() == pytest.approx([0.5, 0.625, 0.7], abs=0.05)
    table, (values, bids) = estimate.table("markups").query("n == 2"), shifting_values()[0][0].table
    true_markup = np.interp(table["bid"], bids, values, right=np.nan) / table["bid"] - 1
    assert (table["markup"] / true_markup).median() == pytest.approx(1, abs=0.2)


def test_without_lone_bids_two_bidders_get_no_value_or_a_warning():
    shifting = estimate_with_shifting_values("bids >= 2")
    assert shifting.table("tests").set_index("test")["p_value"]["equal participation"] < 0.01
    assert shifting.table("markups").groupby("n")["value"].count().gt(0).tolist() == [False, True, True]
    assert any("auctions with one bid" in warning for warning in shifting.warnings)
    # Nothing tests for a shift when only 2 or 3 bidders are possible.
    assert "two bidders" in warned(
        an_hu_shum(sale(uniform_frame(2000, bidders=(2, 3), reserve=0.3, min_bids=2), reserve=0.3), bootstrap=0)
    )


def test_the_bounds_of_the_supports_close_in_on_the_highest_equilibrium_bids():
    truth = uniform_bid(1, np.arange(2, 5))
    small = [an_hu_shum(an_hu_shum_design(1000, seed), bootstrap=0).table("support")["bound"] for seed in range(5)]
    error = (large_estimate(False).table("support")["bound"] - truth).abs()
    assert error.max() < 0.02 and error.mean() < np.nanmean(np.abs(np.array(small) - truth)) / 3


def test_when_everyone_bids_the_bounds_are_found_and_nothing_is_borrowed():
    estimate = an_hu_shum(sale(uniform_frame(3000)), bootstrap=0)
    assert estimate.table("support")["bound"].to_numpy() == pytest.approx([1 / 2, 2 / 3, 3 / 4], abs=0.01)
    assert "two bidders" not in warned(estimate)


def test_a_stray_weak_bid_does_not_move_the_bound_of_the_support():
    position = np.append(-100, np.linspace(0, 2, 200))
    weights = np.where(position <= 1, 0.01, 1e-3 * (-1) ** np.arange(201))
    assert position[support_bound(position, weights, 100)] == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_analytic_standard_errors_match_the_spread_over_samples():
    games = [Game(stats.uniform(), exactly(bidders), reserve=0.3) for bidders in (2, 3)]
    pool = read_auctions(from_games(games, 40_000, min_bids=2)[["auction", "bid"]], reserve=0.3)
    samples = np.array_split(np.random.default_rng(0).permutation(len(pool)), 40)

    def at_three_bids(estimate):
        table = estimate.table("bid_distributions").merge(estimate.table("standard_errors")).set_index("n")
        return {
            (name, bidders, bid): np.interp(bid, table.loc[bidders, "bid"], table.loc[bidders, name])
            for name in ("cdf", "density", "cdf_sd", "density_sd", "density_sd_given_matrix")
            for bidders in (2, 3)
            for bid in (0.35, 0.42, 0.49)
        }

    results = pd.DataFrame([at_three_bids(an_hu_shum(pool.take(sample), bootstrap=0)) for sample in samples])
    spread, analytic = (
        summary.set_axis(pd.MultiIndex.from_tuples(results.columns)) for summary in (results.std(), results.median())
    )
    # The spread of 40 samples is itself uncertain by 11%.
    for name in ("cdf", "density"):
        assert (analytic[f"{name}_sd"] / spread[name]).to_numpy() == pytest.approx(1, abs=0.35)
    # With the most bidders nothing is unmixed, so the matrix adds no error.
    assert analytic["density_sd_given_matrix"][3].to_numpy() == pytest.approx(analytic["density_sd"][3].to_numpy())


def test_the_rank_test_notices_a_useless_instrument():
    frame = uniform_frame(10_000, reserve=0.3, min_bids=2)
    auctions = sale(frame.assign(weekday=frame["auction"] % 3), reserve=0.3)
    assert "rank" in warned(an_hu_shum(auctions, instrument="weekday", constrained=True, bootstrap=0))
    assert "rank" not in warned(an_hu_shum(auctions, instrument="hour", constrained=True, bootstrap=0))


def test_the_binomial_test_notices_counts_that_no_reserve_could_give():
    frame = uniform_frame(12_000, reserve=0.3, min_bids=2)
    lumpy = frame[(frame["bidders"] < 4) | (frame["bids"] != 3)]
    assert "binomial" in warned(an_hu_shum(sale(lumpy, reserve=0.3), bootstrap=0))
    assert an_hu_shum(sale(frame, reserve=0.3), bootstrap=0).table("tests")["p_value"][1] > 0.001


@pytest.mark.parametrize(
    ("design", "reading", "options", "message"),
    [
        ({}, {"observed": "winner"}, {}, "Name a proxy"),
        ({"bidders": (2,)}, {}, {}, "nothing to separate"),
        ({"bidders": (2, 3, 4, 6)}, {}, {}, "never 5"),
        ({}, {}, {"cuts": [0.4]}, "2 categories"),
        ({}, {}, {"proxy": "hour"}, "whole numbers"),
        ({}, {}, {"instrument": "our"}, "Did you mean 'hour'"),
        ({}, {}, {"max_bidders": 2}, "at least 3"),
        (
            {"reserve": 0.3},
            {"observed": "winner", "reserve": 0.3},
            {"proxy": "attendees", "instrument": "hour"},
            "count",
        ),
    ],
)
def test_impossible_requests_are_refused(design, reading, options, message):
    with pytest.raises(InputError, match=message):
        an_hu_shum(sale(uniform_frame(200, **design), **reading), **options)
