"""Each sample gives the right bids, or says what is wrong and which flag mends it."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from bayesauction import InputError, read_auctions
from bayesauction.cli.data_flags import read_from_flags
from bayesauction.cli.main import build_parser, main
from bayesauction.data.auctions import DataWarning

FOUR_BIDS = [[12, 10.5], [8.25, 7]]


@pytest.fixture
def read(samples, monkeypatch):
    monkeypatch.chdir(samples)
    return lambda command: read_from_flags(build_parser().parse_args(["inspect", *shlex.split(command)]))


def by_auction(auctions):
    return [auctions.bids[auctions.bid_auction == position].tolist() for position in range(len(auctions))]


@pytest.mark.parametrize(
    ("command", "bids"),
    [
        ("serial_named_bid.csv", [[55750, 51900, 48200.5], [9840, 9100], [80150, 77300]]),
        ("count_named_bids.csv --observed winner", [[41.5], [28], [57.25], [36.1]]),
        ("bid_history.csv --rows revisions", [[40, 24], [27, 22]]),
        ("line_items.csv --procurement --rows items", [[8900, 9200], [7650, 7900]]),
        ("line_items.csv --procurement --rows items --bidder-id 'Bidder Name'", [[8900, 9200], [7650, 7900]]),
        ("no_header.csv --auction 1 --bid 2", [[22, 19.5], [44.5, 40]]),
        ("winner_rival_pairs.csv --bid 'bid*' --procurement --auction notice", [[100, 104, 109], [250, 261]]),
        ("missing_price.csv --observed winner --procurement --missing-prices", [[0.21], [0.23], [0.22]]),
        ("winner_is_lowest.csv --procurement --count Number_bids", [[100, 112, 125], [240, 270]]),
        ("two_column_key.csv --auction district,year --procurement", [[0.19, 0.2], [0.21, 0.22], [0.21, 0.24]]),
        ("spaces.dat --bid 1-3", [[14.1, 12.5, 9.75], [11.3, 10.05, 8.2], [15, 13.45, 7.9]]),
        ("spaces_header.txt", [[12.5, 9.75], [11.3, 8.2]]),
        ("currency_codes.csv", [[455500, 410000], [99750, 98000]]),
        ("wide_bidders.csv", [[7.1, 6.2], [8.4, 5.9], [9, 7.7]]),
        *((f"table.{kind}", FOUR_BIDS) for kind in ("xls", "csv.gz", "rda", "rds", "mat")),
        ("stray_format.xlsx", FOUR_BIDS),
        ("one_bad_reserve.csv --reserve openbid", [[11 + a, 10 + a] for a in range(25) if a != 3]),
    ],
)
def test_a_sample_is_read_rightly_and_without_warning(read, command, bids):
    auctions = read(command)
    assert by_auction(auctions) == bids
    assert auctions.warnings == ()


@pytest.mark.parametrize(
    ("command", "warning", "bids"),
    [
        ("bid_tab.xlsx --bid 'Total Price*' --procurement", "Engineer's Estimate.*not used", [[1500, 1605]]),
        ("estimate_row.csv --procurement --bidder-id bidder", "line 4.*not used", [[1500, 1605], [7900, 8200]]),
        ("one_auction.xlsx --bid 'Total Price' --procurement", r"footnote.*1,710.00\*", [[1500, 1605, 1710]]),
        ("spaces.dat", "no header.*--bid 1-3", [[14.1, 12.5, 9.75], [11.3, 10.05, 8.2], [15, 13.45, 7.9]]),
    ],
)
def test_a_sample_is_read_rightly_and_says_what_was_assumed(read, command, warning, bids):
    auctions = read(command)
    assert by_auction(auctions) == bids
    (said,) = auctions.warnings
    assert re.search(warning, said)


@pytest.mark.parametrize(
    ("command", "warnings"),
    [
        ("bid_history.csv", ["Bidders repeat.*'wren'.*--rows revisions"]),
        ("line_items.csv --procurement", ["Bidders repeat.*'Gorse Civil'.*--rows items"]),
        ("line_items.csv --procurement --bidder-id 'Bidder Name'", ["--rows items"]),
        ("winner_is_lowest.csv --procurement", ["2 bids against 4.*--count Number_bids"]),
        ("winner_rival_pairs.csv --bid 'bid*' --procurement", ["'notice' repeats.*--auction notice"]),
        ("missing_price.csv --observed winner --procurement", ["Juniper Farms.*--missing-prices"]),
        ("two_column_key.csv --auction district --procurement", ["--auction district,year"]),
    ],
)
def test_a_doubtful_sample_gets_an_example_and_the_flag(read, command, warnings):
    auctions = read(command)
    for pattern, warning in zip(warnings, auctions.warnings, strict=True):
        assert re.search(pattern, warning)
        assert warning not in auctions.notes


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("currency_column.csv --procurement", "different currencies: 'USD'.*'KES'"),
        ("winner_is_lowest.csv", "100 against 125.*pass --procurement"),
        ("no_header.csv", "no header.*--auction 1 --bid 2"),
        ("no_header.csv --auction 5501 --bid 19.5", "no header.*position"),
        ("two_column_key.csv --procurement", "--auction district,year"),
        ("many_columns.csv", "one or more of 'pid'"),
        ("guessed_column_is_text.csv", "--bid price"),
    ],
)
def test_a_sample_is_refused_with_sound_advice(read, command, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(command)


def test_python_users_are_warned_at_their_own_line(samples):
    with pytest.warns(DataWarning, match="bid_history.csv: Bidders repeat") as caught:
        read_auctions(samples / "bid_history.csv")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("flags", "stream"), [([], "out"), (["--csv"], "err")])
def test_inspect_prints_a_warning_once(samples, capsys, recwarn, flags, stream):
    assert main(["inspect", str(samples / "bid_history.csv"), *flags]) == 0
    assert getattr(capsys.readouterr(), stream).count("WARNING: Bidders repeat") == 1
    assert not [warning for warning in recwarn if warning.category is DataWarning]


def test_estimate_prints_and_records_the_warnings(tmp_path, capsys):
    bids = np.random.default_rng(0).lognormal(5, 0.3, 150)
    frame = pd.DataFrame({"auction": np.arange(150) // 3, "bid": bids, "n_bids": 3 + (np.arange(150) < 30)})
    frame.to_csv(tmp_path / "bids.csv", index=False)
    main(["estimate", "gpv", str(tmp_path / "bids.csv"), "--bootstrap", "0", "--out", str(tmp_path)])
    assert "WARNING: The column 'n_bids' disagrees" in capsys.readouterr().out
    checks = json.loads((tmp_path / "checks.json").read_text())["checks"]
    assert [check["status"] for check in checks if "'n_bids' disagrees" in check["message"]] == ["warn"]
