"""Subsets, resamples, fingerprints, storage and the bundled example."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayesauction import InputError, load_example, read_auctions
from bayesauction.data.examples import EXAMPLES
from bayesauction.data.formula.design import design_matrix, positive_column
from bayesauction.data.storage import from_json, to_json

# Every release must read this text as it stands.
VERSION_1 = """{"format":"bayesauction.auctions","version":1,"source":"bids.csv","procurement":true,"observed":"all",
"min_bids":0,"notes":["A note."],"varying":{"size":1},"ids":["07","8"],"rows":[
{"name":"auction","type":"text","values":["07","07","8"]},{"name":"bid","type":"number","values":[0.1,2.0,null]},
{"name":"bidder","type":"text","values":["","",""]},{"name":"line","type":"integer","values":[2,3,4]},
{"name":"note","type":"text","values":["","","the auction drew no bid"]},
{"name":"used","type":"boolean","values":[true,true,false]}],"table":[
{"name":"count","type":"integer","values":[2,0]},{"name":"reserve","type":"number","values":[3.0,null]},
{"name":"potential","type":"number","values":[null,null]}],"covariates":[
{"name":"size","type":"number","values":[1.5,"inf"]},{"name":"place","type":"text","values":["\\u00cele",null]}],
"truth":null}""".replace("\n", "")


@pytest.fixture
def auctions():
    frame = pd.DataFrame({"auction": list("cabaac"), "bid": [5, 1, None, 2, 0, 6], "x": [3, 1, 2, 1, 1, 3]})
    return replace(read_auctions(frame), truth=pd.DataFrame({"value": frame["bid"] + 1, "bidders": 2}))


def test_a_resample_repeats_whole_auctions_under_distinct_ids(auctions):
    resample = auctions.take([2, 0, 2, 1])
    assert resample.table["count"].to_dict() == {"c": 2, "a": 2, "c#2": 2, "b": 0}
    assert resample.bids.tolist() == [6, 5, 2, 1, 6, 5]
    assert resample.covariates["x"].tolist() == [3, 1, 3, 2]
    np.testing.assert_array_equal(resample.truth["value"], resample.rows["bid"] + 1)
    assert replace(resample).bid_auction.tolist() == resample.bid_auction.tolist() == [0, 0, 1, 1, 2, 2]
    assert resample.take([0, 0, 2, 2]).table.index.is_unique


def test_a_subset_equals_setting_the_rest_aside(auctions):
    dropped = np.array([True, False, False])
    assert auctions.take(~dropped).fingerprint == auctions.without(dropped, "held out").fingerprint
    assert len(auctions.take([])) == 0


def test_the_fingerprint_ignores_order_and_sees_every_change(sales):
    auctions = read_auctions(sales)
    assert (
        read_auctions(sales[::-1]).fingerprint == auctions.take([5, 3, 1, 0, 2, 4]).fingerprint == auctions.fingerprint
    )
    others = [
        read_auctions(sales, reserve=50),
        read_auctions(sales.replace({"bid": {120: 120.0001}})),
        read_auctions(sales.replace({"auction": {"6": "7"}})),
        read_auctions(sales, observed="top-two"),
    ]
    assert len({each.fingerprint for each in [auctions, *others]}) == 5


def test_the_truth_survives_storage(auctions):
    pd.testing.assert_frame_equal(from_json(to_json(auctions)).truth, auctions.truth, check_exact=True)


def test_format_version_1_is_read_and_written():
    auctions = from_json(VERSION_1)
    assert auctions.bids.tolist() == [0.1, 2]
    assert auctions.covariates["size"].tolist() == [1.5, np.inf]
    assert to_json(auctions) == VERSION_1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VERSION_1.replace('"version":1', '"version":99'), "Upgrade"),
        (VERSION_1[:200], "damaged"),
        (VERSION_1.replace('"ids":["07"', '"ids":["7"'), "belongs to no auction"),
        (VERSION_1.replace("[2,3,4]", "[2,3]"), "damaged"),
        ("[]", "damaged"),
    ],
    ids=range(5),
)
def test_newer_or_damaged_storage_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        from_json(text)


def test_the_timber_example_is_whole_and_suits_its_model():
    auctions, example = load_example(), EXAMPLES["timber"]
    assert repr(auctions) == "<Auctions from timber.csv: 4,023 bids in 1,026 sales>"
    assert auctions.min_bids == 2
    assert design_matrix(auctions, example.covariates).matrix.shape == (1026, 2)
    assert 1 < np.median(auctions.bids / positive_column(auctions, example.scale, "--scale")[auctions.bid_auction]) < 2
    assert "MIT License" in example.file.with_name("timber-LICENSE.txt").read_text()
    with pytest.raises(InputError, match="'timber'"):
        load_example("lumber")


def test_warnings_follow_the_auctions_everywhere(auctions):
    warned = replace(auctions, warnings=("Bidders repeat.",))
    for kept in (warned.take([0]), warned.without(np.array([True, False, False]), "why"), from_json(to_json(warned))):
        assert kept.warnings == ("Bidders repeat.",)
    assert "WARNING: Bidders repeat." in warned.describe()
    assert "1 warning" in repr(warned)
    assert from_json(VERSION_1).warnings == ()
