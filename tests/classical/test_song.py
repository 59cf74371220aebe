import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesauction import InputError, read_auctions
from bayesauction.classical import song
from bayesauction.classical.uncertain_bidders.series import CensoredPairs, fit_each_length, schwarz_criterion
from bayesauction.classical.uncertain_bidders.steps import BidPositions, share_below
from benchmarks.paper_designs import SONG_VALUES, song_bid, song_design, with_truth
from tests.classical.samples import frame_of, from_games, parameters, sale, uniform_frame, value_error, warned
from tests.game import NUMBERS, Game


def test_all_bids_follow_equation_8_computed_directly():
    auctions = song_design()
    values = song(auctions, boundary="trim", bandwidth=1.06, bootstrap=0).values().dropna(subset="bid")
    bids, lot = values["bid"].to_numpy(), values["auction"].to_numpy()
    rivals = (lot == lot[:, None]) & ~np.eye(len(bids), dtype=bool)
    best = (rivals * bids).max(axis=1)
    contested = best[best > 0]
    width = 1.06 * contested.std(ddof=1) * len(contested) ** -0.2
    kernel = 35 / 32 * np.maximum(1 - ((bids[:, None] - contested) / width) ** 2, 0) ** 3 / width
    inside = (bids >= contested.min() + width) & (bids <= contested.max() - width)
    direct = bids[inside] + (best <= bids[inside, None]).sum(axis=1) / kernel[inside].sum(axis=1)
    assert values["value"][inside].to_numpy() == pytest.approx(direct, rel=5e-3)
    assert values["value"][~inside].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("observed", ["all", "top-two"])
def test_values_and_their_quantiles_close_in_on_the_truth(observed):
    small, large = (song_design(size, observed=observed) for size in (200, 12_000))
    estimate = song(large, bootstrap=0)
    bidders = estimate.bidders()
    assert bidders["probability"].to_numpy() == pytest.approx(stats.binom.pmf(bidders["n"], 12, 0.25), abs=0.06)
    assert value_error(estimate, large) < min(0.3, value_error(song(small, bootstrap=0), small))
    table = estimate.distribution().query("0.25 <= quantile <= 0.8")
    assert table["value"].to_numpy() == pytest.approx(SONG_VALUES.ppf(table["quantile"]), rel=0.04)
    assert not estimate.warnings


def test_the_number_of_bidders_is_reported_as_the_analyst_and_a_bidder_see_it():
    estimate = song(song_design(5000), bootstrap=0)
    bidders = estimate.bidders()
    assert bidders["probability"].to_numpy() == pytest.approx(stats.binom.pmf(bidders["n"], 12, 0.25), abs=0.02)
    assert parameters(estimate)["chance_alone"] == pytest.approx(0.75**11, abs=0.006)


@pytest.mark.parametrize("top_two", [False, True])
def test_procurement_mirrors_a_sale(top_two):
    frame = frame_of(song_design(600))
    frame = frame[~(frame["bid"] < 1e-3)].assign(bid=lambda rows: rows["bid"] + 10)
    options = {"top_two": top_two, "transform": "none", "bootstrap": 0}
    selling = song(with_truth(frame, reserve=10), **options)
    buying = song(with_truth(frame.assign(bid=200 - frame["bid"]), reserve=190, procurement=True), **options)
    assert 200 - buying.values()["value"].to_numpy() == pytest.approx(selling.values()["value"], rel=1e-6, nan_ok=True)
    mirror = 200 - buying.distribution()["value"].to_numpy()[::-1]
    assert mirror == pytest.approx(selling.distribution()["value"], rel=1e-3, nan_ok=True)


def test_the_top_two_reveal_the_share_of_weak_bids_that_they_hide():
    auctions = song_design(12_000, observed="top-two")
    weights, places = np.ones(len(auctions.bids)), BidPositions.of(auctions.recorded)
    share = share_below(float(song_bid(SONG_VALUES.ppf(0.3))), auctions.bids, weights, places)
    assert share == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("procurement", [False, True])
def test_the_top_two_reveal_how_many_bid(procurement):
    game = Game(stats.lognorm(0.3, scale=100), stats.poisson.pmf(NUMBERS, 8), reserve=100, procurement=procurement)
    frame = from_games([game], 10_000, places=2)[["auction", "bid"]]
    auctions = read_auctions(frame, reserve=100, procurement=procurement, observed="top-two")
    small, large = (song(sample, series_length=0, bootstrap=0) for sample in (auctions.take(range(200)), auctions))
    # Half of the eight expected bidders meet the reserve.
    errors = [
        (table["probability"] - stats.poisson.pmf(table["n"], 4)).abs().max()
        for table in (small.bidders(), large.bidders())
    ]
    assert errors[1] < min(0.05, errors[0]) and large.bidders()["probability"].sum() == pytest.approx(1, abs=1e-3)
    assert parameters(large)["mean_bidders"] == pytest.approx(4, abs=0.3)
    assert parameters(large)["chance_alone"] == pytest.approx(np.exp(-4), rel=0.15)


@pytest.mark.parametrize("procurement", [False, True])
def test_under_a_reserve_the_quantiles_are_of_the_truncated_distribution_and_say_so(procurement):
    game = Game(stats.lognorm(0.3, scale=100), stats.poisson.pmf(NUMBERS, 6), reserve=100, procurement=procurement)
    auctions = read_auctions(from_games([game], 3000)[["auction", "bid"]], reserve=100, procurement=procurement)
    estimate = song(auctions, bootstrap=0)
    table = estimate.distribution()[2:-2]
    truth = game.values.ppf((table["quantile"] + (not procurement)) / 2)
    assert table["value"].to_numpy() == pytest.approx(truth, rel=0.02)
    assert warned(estimate) == {"truncation"}


@pytest.mark.parametrize("potential", [2, 3])
def test_potential_bidders_bound_their_number_from_the_top_two(potential):
    chances = stats.binom.pmf(NUMBERS, potential, 0.7)
    frame = from_games([Game(stats.lognorm(0.3, scale=100), chances)], 15_000, places=2)[["auction", "bid"]]
    estimate = song(read_auctions(frame, observed="top-two", potential=potential), series_length=0, bootstrap=0)
    assert estimate.bidders()["probability"].to_numpy() == pytest.approx(chances[: potential + 1], abs=0.08)


@pytest.mark.slow
def test_the_series_grows_only_when_values_need_it_and_censoring_leaves_the_tail_unbiased():
    random = np.random.default_rng(0)
    humps = np.where(random.uniform(size=(4000, 2)) < 0.5, 10, 16) + random.normal(0, 1.5, (4000, 2))
    lengths = {}
    for name, draws in {"gamma": SONG_VALUES.rvs((4000, 2), random_state=random), "two humps": humps}.items():
        lowest, cut = np.quantile(draws, [0.1, 0.85])
        second, best = np.sort(draws, axis=1)[(draws.max(axis=1) > lowest) & (draws.min(axis=1) < cut)].T
        pairs = CensoredPairs(np.minimum(best, cut), np.maximum(second, lowest), best > cut, np.ones(len(best)))
        series = min(fit_each_length(pairs, 4), key=lambda fit, pairs=pairs: schwarz_criterion(fit, pairs))
        ranks = np.array([0.3, 0.5, 0.7, 0.85])
        assert series.cdf(np.quantile(draws, ranks)) == pytest.approx((ranks - 0.1) / 0.9, abs=0.04)
        lengths[name] = series.length
    assert lengths["two humps"] > lengths["gamma"]


def test_bidders_who_know_their_number_are_flagged():
    assert "bidders" in warned(song(sale(uniform_frame(1500, bidders=(2, 6))), bootstrap=0))


def test_lone_bids_in_procurement_without_a_ceiling_are_set_aside():
    frame = frame_of(song_design()).assign(bid=lambda rows: 100 - rows["bid"])
    values = song(with_truth(frame, procurement=True), bootstrap=0).values()
    alone = (frame["bidders"] == 1).to_numpy()
    assert values["value"][alone].isna().all() and values["note"][alone].str.contains("no finite bid").all()


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        ("winner", {}, "needs the top two"),
        ("top-two", {"boundary": "correct"}, "Use 'trim'"),
        ("top-two", {"series_length": 9}, "0 to 6"),
        ("all", {"series_length": 2}, "top two bids only"),
    ],
)
def test_impossible_requests_are_refused(observed, options, message):
    with pytest.raises(InputError, match=message):
        song(song_design(observed=observed), **options)


def test_no_number_of_bidders_is_given_where_differences_between_auctions_inflate_it():
    random = np.random.default_rng(0)
    bids = random.lognormal(0, 0.5, (300, 1)) * np.sort(random.uniform(1, 1.02, (300, 4)))[:, 2:]
    frame = pd.DataFrame({"auction": np.arange(600) // 2, "bid": bids.ravel()})
    estimate = song(read_auctions(frame, observed="top-two"), series_length=0, bootstrap=0)
    assert "bidders" not in estimate.tables and "mean_bidders" not in set(estimate.summary()["parameter"])
    assert any("no number of bidders is given" in warning for warning in estimate.warnings)
