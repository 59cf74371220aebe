import io
import json

import numpy as np
import pandas as pd
import pytest

from bayesauction.cli.main import main
from bayesauction.data.rows.reading import read_auctions
from bayesauction.data.storage import from_json, to_json
from bayesauction.errors import InputError

BIDS = """auction,firm,size,miles,bid,cap
1,A,large,10,100,110
1,B,small,20,104,110
1,C,large,30,108,110
2,A,large,40,200,220
2,B,small,50,230,220
3,C,large,60,50,60
3,B,small,70,54,60
4,,,,,60
"""
TYPED = {"procurement": True, "bidder_type": "size", "preference": {"small": 0.05}, "bidder_trait": "log(miles)"}


@pytest.fixture
def frame():
    return pd.read_csv(io.StringIO(BIDS))


def test_the_best_score_wins_and_bids_stay_in_money(frame):
    auctions = read_auctions(frame, **TYPED)
    assert (auctions.types, auctions.preference) == (("large", "small"), {"small": 0.05})
    assert auctions.bids.tolist() == [104, 100, 108, 200, 230, 50, 54]
    assert auctions.scores == pytest.approx([104 / 1.05, 100, 108, 200, 230 / 1.05, 50, 54 / 1.05])
    assert auctions.bid_type.tolist() == [1, 0, 0, 0, 1, 0, 1]
    assert np.exp(auctions.bid_trait) == pytest.approx([20, 10, 30, 40, 50, 60, 70])
    assert "Type 'small'       3 bids, 1 win; a preference of 5%: score = bid / 1.05" in auctions.describe()


def test_in_a_sale_a_preference_raises_the_score(frame):
    auctions = read_auctions(frame, bidder_type="size", preference={"Small": 0.05})
    assert auctions.bids[:3].tolist() == [104, 108, 100]
    assert auctions.scores[:3] == pytest.approx([109.2, 108, 100])


def test_without_types_nothing_is_added(frame):
    auctions = read_auctions(frame)
    assert (auctions.types, auctions.preference, auctions.bid_trait) == ((), {}, None)
    assert not {"type", "trait"} & {*auctions.rows}
    assert not auctions.bid_type.any()
    assert np.array_equal(auctions.scores, auctions.bids)
    assert json.loads(to_json(auctions))["version"] == 1
    assert auctions.fingerprint == "5b32131e945d9bf233c616b528cd7422af18f5176bbfbd44fc1b3ba7391dd66d"  # as released


def test_the_reserve_applies_to_the_score(frame):
    assert 230 in read_auctions(frame, reserve="cap", **TYPED).bids
    assert 230 not in read_auctions(frame, reserve="cap", procurement=True, bidder_type="size").bids
    assert 232 not in read_auctions(frame.replace(230, 232), reserve="cap", **TYPED).bids


@pytest.mark.parametrize("procurement", [False, True])
def test_a_score_at_the_reserve_equals_it_exactly(procurement):
    reserve = np.linspace(10, 1000, 200)
    factor = 1.07 if procurement else 1 / 1.07
    small = pd.DataFrame({"auction": range(200), "reserve": reserve, "bid": reserve * factor, "size": "small"})
    both = pd.concat([small, small.assign(size="large", bid=reserve / factor)])
    auctions = read_auctions(
        both, reserve="reserve", procurement=procurement, bidder_type="size", preference={"small": 0.07}
    )
    assert np.array_equal(auctions.scores[auctions.bid_type == 1], reserve)


def test_only_the_best_score_is_kept_as_the_winner(frame):
    auctions = read_auctions(frame, observed="winner", **TYPED)
    assert auctions.bids.tolist() == [104, 200, 50]


def test_with_one_row_an_auction_the_type_is_the_winners(read_text):
    text = "price,n,winner_small\n10,3,1.0\n12,2,0.0\n9,0,\n"
    auctions = read_text(text, bid="price", count="n", bidder_type="winner_small", preference={1: 0.1})
    assert (auctions.types, auctions.bid_type.tolist(), auctions.warnings) == (("0", "1"), [1, 0], ())


def test_subsets_and_saved_copies_keep_types_and_traits(frame):
    auctions = read_auctions(frame, **TYPED)
    restored = from_json(to_json(auctions))
    pd.testing.assert_frame_equal(restored.rows, auctions.rows)
    assert (restored.fingerprint, restored.describe()) == (auctions.fingerprint, auctions.describe())
    for subset in (auctions.take([0]), restored.without(np.arange(4) > 0, "a reason")):
        assert (subset.bids.tolist(), subset.bid_type.tolist()) == ([104, 100, 108], [1, 0, 0])
        assert np.array_equal(subset.scores, auctions.scores[:3])
        assert np.array_equal(subset.bid_trait, auctions.bid_trait[:3])


@pytest.mark.parametrize("damage", [{"types": ["large"]}, {"preference": {"small": 5}}, {"trait_name": None}])
def test_damaged_types_are_refused(frame, damage):
    with pytest.raises(InputError, match="damaged"):
        from_json(json.dumps(json.loads(to_json(read_auctions(frame, **TYPED))) | damage))


def test_the_fingerprint_tells_types_preferences_and_traits_apart_but_not_orders(frame):
    frame = frame.replace(108, 100)  # a tie, whose rows differ only in the trait
    changes = [{}, {"preference": None}, {"preference": {"small": 0.06}}, {"bidder_trait": "miles"}]
    prints = [read_auctions(frame, **TYPED | change).fingerprint for change in changes]
    prints.append(
        read_auctions(frame.assign(size=frame["size"].mask(frame["miles"] == 10, "small")), **TYPED).fingerprint
    )
    assert len(set(prints)) == 5
    assert read_auctions(frame[::-1], **TYPED).fingerprint == prints[0]


@pytest.mark.parametrize(("rows", "bids"), [("items", [104, 100]), ("revisions", [40, 44])])
def test_a_type_may_stand_on_one_of_a_bidders_rows(read_text, rows, bids):
    text = "auction,bidder,size,miles,bid\n1,A,large,3,60\n1,A,,,40\n1,B,,,44\n1,b,small,5,60\n"
    auctions = read_text(text, rows=rows, **TYPED)
    assert auctions.bids.tolist() == bids
    assert auctions.bid_type[np.argsort(auctions.bid_trait)].tolist() == [0, 1]
    with pytest.raises(InputError, match=r"differs between the rows of one bidder \(first: 'A' on line 3"):
        read_text(text.replace("A,,", "A,small,"), rows=rows, **TYPED)


def test_bids_across_columns_take_a_column_of_types_each(read_text):
    text = "auction,bid1,size1,bid2,size2\n1,10,a,12,b\n2,,,9,a\n"
    assert read_text(text, bid="bid*", bidder_type="size*").bid_type.tolist() == [1, 0, 0]
    with pytest.raises(InputError, match="one column of types for each column of bids"):
        read_text(text, bid="bid*", bidder_type="size1")
    with pytest.raises(InputError, match="--bidder-trait needs one row for each bid"):
        read_text(text, bid="bid*", bidder_trait="auction")
    with pytest.raises(InputError, match="no place for a bidder's type"):
        read_text(text, bid="bid*", rows="items", bidder_type="size*")


def test_a_column_of_winners_is_held_against_the_scores():
    large = pd.DataFrame({"auction": range(20), "bid": 100.0 + np.arange(20), "size": "large", "winner": 0})
    both = pd.concat([large, large.assign(bid=large["bid"] + 2, size="small", winner=1)])
    with pytest.raises(InputError, match=r"(?s)marks the highest bid.*--preference"):
        read_auctions(both, procurement=True, bidder_type="size")
    assert not read_auctions(both, procurement=True, bidder_type="size", preference={"small": 0.05}).warnings


@pytest.mark.parametrize("order", [1, -1])
def test_a_repeated_bid_whose_type_differs_is_no_rival(frame, order):
    again = pd.concat([frame, frame.iloc[[1]].assign(size="large")], ignore_index=True)[::order]
    read = [read_auctions(table, bidder_id="firm", **TYPED) for table in (again, frame)]
    assert read[0].fingerprint == read[1].fingerprint


def test_a_type_that_rivals_always_share_gets_a_warning(frame):
    shared = frame.assign(size=frame["auction"] % 2)
    assert "never differs between the bidders" in read_auctions(shared, bidder_type="size").warnings[0]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ({}, {"bidder_type": "miles", "preference": None}, "holds 7 types, and the limit is 3"),
        ({"large": "small"}, {}, "is 'small' for every bid"),
        ({"1,C,large": "1,C,"}, {}, r"is empty for 1 bid \(first: line 4"),
        ({"1,C,large": "1,C,"}, {"preference": None}, r"is empty for 1 bid \(first: line 4"),
        ({"1,C,large": "1,C,Large"}, {}, "Spell each type one way"),
        ({}, {"preference": {"tiny": 0.05}}, "The types in 'size' are 'large', 'small'"),
        ({}, {"bidder_type": None}, "Pass --bidder-type"),
        ({}, {"preference": {"small": 5}}, r"For 5%, give 0\.05"),
        ({}, {"preference": {"small": -0.05}}, "favour the other types"),
        ({}, {"preference": {"small": "0.05"}}, "Give a number"),
        ({}, {"preference": 0.05}, "Give a dict"),
        ({}, {"bidder_type": "auction", "auction": "auction"}, "holds the auctions or the bids"),
        ({"large,30": "large,0"}, {}, r"not a finite number for 1 bid \(first: line 4"),
        ({}, {"bidder_trait": "0 * miles"}, "the same for every bid"),
        ({}, {"bidder_trait": "log(bid)"}, "uses the bids themselves"),
        ({}, {"bidder_trait": ["miles", "cap"]}, "Give one column"),
    ],
)
def test_bad_types_preferences_and_traits_are_refused(read_text, cells, options, message):
    text = BIDS
    for old, new in cells.items():
        text = text.replace(old, new)
    with pytest.raises(InputError, match=message):
        read_text(text, **TYPED | options)


def test_the_flags(tmp_path, capsys):
    (path := tmp_path / "bids.csv").write_text(BIDS)
    command = ["inspect", str(path), "--procurement", "--bidder-type", "size", "--bidder-trait", "miles", "--csv"]
    assert main([*command, "--preference", "small=5%", "--preference", "large=0.01"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["score"][:2].tolist() == pytest.approx([100 / 1.01, 104 / 1.05])
    assert table[["type", "trait"]].iloc[1].tolist() == ["small", 20]
    for flags, message in [(["0.05"], "a type and a share"), (["small=0.1", "--preference", "small=0.2"], "twice")]:
        assert main([*command, "--preference", *flags]) == 2
        assert message in capsys.readouterr().err
