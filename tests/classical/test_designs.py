import numpy as np
import pytest

from benchmarks import paper_designs as designs


def test_songs_bids_match_the_reference_values():
    assert designs.song_bid([10, 18, 25, 30]) == pytest.approx([1.8575, 12.5154, 18.1354, 20.1016], abs=1e-4)


def test_zhengs_bids_and_entry_cost_match_the_reference_values():
    market = (12_931.57, 16.12, 19_243.17)
    bids = designs.zheng_bid([25_000, 40_000, 100_000], *market)
    assert bids == pytest.approx([21_634.47, 30_688.17, 42_998.37], abs=0.01)
    assert designs.zheng_entry_cost(*market) == pytest.approx(781.15, abs=0.01)


def test_an_hu_shums_design_has_the_reference_shares_and_bids():
    auctions = designs.an_hu_shum_design(20_000)
    rows = auctions.rows.assign(bidders=auctions.truth["bidders"])
    shares = rows.drop_duplicates("auction")["bidders"].value_counts(normalize=True).sort_index()
    assert shares.to_numpy() == pytest.approx([0.22371, 0.35794, 0.41834], abs=0.015)
    assert rows.groupby("bidders")["bid"].mean().to_numpy() == pytest.approx([0.40240, 0.46333, 0.50213], abs=0.004)
    assert rows.groupby("bidders")["bid"].median().to_numpy() == pytest.approx([0.39423, 0.45464, 0.49487], abs=0.007)


def test_the_top_two_are_the_best_of_the_same_draws():
    every, top = designs.song_design(seed=3), designs.song_design(seed=3, observed="top-two")
    assert np.array_equal(top.bids, every.bids[every.bid_place < 2])
