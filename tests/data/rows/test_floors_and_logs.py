import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.data.storage import from_json, to_json

FLOORED = pd.DataFrame(
    {
        "auction": [1, 1, 1, 2, 2, 3, 3, 4, 4],
        "bid": [70.0, 85, 95, 160, 190, 50, 60, 30, 40],
        "least": [80.0, 80, 80, 160, 160, 75, 75, 0, 0],
        "won": [0, 1, 0, 1, 0, 0, 0, 1, 0],
    }
)


def log(**changes):
    rng = np.random.default_rng(0)
    bids, rivals = 100 * rng.lognormal(0, 0.1, (2, 60))
    columns = {"bid": bids, "cost": 0.9 * bids, "won": (bids < rivals) * 1, "paid": np.minimum(bids, rivals)}
    return pd.DataFrame(columns).assign(**changes), np.where(bids < rivals, np.nan, rivals)


def read_log(table, **options):
    return ba.read_auctions(table, **{"bid": "bid", "procurement": True, "observed": "own", "won": "won"} | options)


def test_a_bid_below_the_floor_is_a_real_bid_that_lost():
    auctions = ba.read_auctions(FLOORED, procurement=True, floor="least")
    assert auctions.rows["used"].all() and auctions.counts.tolist() == [3, 2, 2, 2] and not auctions.warnings
    assert auctions.bid_won.tolist() == FLOORED["won"].astype(bool).tolist()
    assert auctions.rows["note"].str[:12].tolist()[:4] == ["below the fl", "", "", "at the floor"]


def test_floors_and_outcomes_are_saved_and_change_the_fingerprint():
    kinds = [{}, {"floor": "least"}, {"floor": "least", "secret_floor": True}]
    read = [*(ba.read_auctions(FLOORED.drop(columns="won"), procurement=True, **kind) for kind in kinds)]
    read.append(read_log(log()[0]))
    assert len({auctions.fingerprint for auctions in read}) == 4
    assert [from_json(to_json(auctions)).fingerprint for auctions in read] == [each.fingerprint for each in read]


def test_a_published_floor_that_bidders_keep_missing_is_doubted():
    bids = pd.DataFrame({"auction": np.arange(300) // 3, "bid": np.random.default_rng(0).normal(100, 10, 300)})
    with pytest.warns(ba.DataWarning, match="pass --secret-floor"):
        ba.read_auctions(bids, procurement=True, floor=88)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"floor": "least", "procurement": False}, "is for procurement"),
        ({"secret_floor": True}, "Pass --floor"),
        ({"floor": 500}, "most bids are below"),
        ({"floor": "least", "observed": "winner"}, "needs all bids"),
        ({"won": "won"}, "go together"),
        ({"observed": "own", "won": "won"}, "several bids"),
    ],
)
def test_flags_that_cannot_hold_are_refused(options, message):
    with pytest.raises(ba.InputError, match=message):
        ba.read_auctions(FLOORED, **{"procurement": True, "ignore": "won"} | options)


def test_the_winning_price_is_found_by_its_numbers_and_a_cost_is_not_taken_for_it():
    table, rivals = log()
    np.testing.assert_allclose(read_log(table).table["best_rival"], rivals)
    assert read_log(table.drop(columns="paid")).table["best_rival"].isna().all()
    with pytest.raises(ba.InputError, match="beats a bid that won"):
        read_log(table, winning_bid="cost")


@pytest.mark.parametrize(("yes", "no"), [("Won", "Lost"), ("x", ""), (True, False), ("ja", "nein")])
def test_marks_of_wins_are_read_in_any_usual_spelling(yes, no):
    table = log()[0]
    assert read_log(table.assign(won=np.where(table["won"], yes, no))).bid_won.tolist() == (table["won"] == 1).tolist()


def test_an_outcome_that_is_neither_is_set_aside_and_ranks_need_a_condition():
    table = log()[0]
    outcomes = np.where(table.index < 3, "pending", np.where(table["won"], "won", "lost"))
    assert len(read_log(table.assign(won=outcomes))) == 57
    unpriced = read_log(table.assign(bid=table["bid"].mask(table.index < 2)))
    assert len(unpriced) == 58 and "no bid of hers" in unpriced.rows["note"][0] and unpriced.min_bids == 1
    ranked = table.assign(won=np.where(table["won"], 1, 2 + table.index % 3))
    with pytest.raises(ba.InputError, match="Give a condition"):
        read_log(ranked)
    assert read_log(ranked, won="won == 1").bid_won.sum() == table["won"].sum()


def test_methods_that_take_the_best_bid_to_win_refuse_both():
    for auctions in (ba.read_auctions(FLOORED, procurement=True, floor="least"), read_log(log()[0])):
        with pytest.raises(ba.InputError, match=r"price floor|one bidder's log"):
            ba.classical.gpv(auctions)
