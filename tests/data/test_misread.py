"""Small invented files of kinds that agencies publish: each is read right, or stops with the cause and the flag."""

import re
import shlex

import pytest

from bayesauction import InputError
from bayesauction.cli.data_flags import read_from_flags
from bayesauction.cli.main import build_parser

ITEMS = "--procurement --rows items --auction 'Proposal ID' --bidder-id 'Vendor Name'"
SUMS = [[11280, 11400], [7800, 8400]]
VALID = [[41000, 43800], [77000, 80500]]


@pytest.fixture(params=["as named", "under other names"])
def read(request, samples, tmp_path, monkeypatch):
    """Reads a sample. The columns that are evidence may be renamed, so that only their numbers can speak."""
    renamed = ("TractNumber", "Ext Amount", "Quantity", "status", "compliant", "tenders_received", "allocated")
    renamed += ("quantity", "opening_currency", "evaluated_currency", "disqualified", "withdrawn")
    pattern = re.compile("|".join(renamed) if request.param == "under other names" else "(?!)")

    def disguised(text):
        return pattern.sub(lambda word: word[0][::-1].swapcase(), text)

    for path in (samples / "misread").iterdir():
        text = path.read_text()
        (tmp_path / path.name).write_text(disguised(text) if path.suffix == ".csv" else text)
    monkeypatch.chdir(tmp_path)

    def read(command):
        return read_from_flags(build_parser().parse_args(["inspect", *shlex.split(disguised(command))]))

    read.disguised = disguised
    return read


def by_auction(auctions):
    return [auctions.bids[auctions.bid_auction == position].tolist() for position in range(len(auctions))]


@pytest.mark.parametrize(
    ("command", "bids"),
    [
        (f"unit_prices.csv {ITEMS}", SUMS),
        ("unit_prices.csv --procurement --rows items", SUMS),
        (f"unit_prices_only.csv {ITEMS} --bid '`Bid Price` * Quantity'", SUMS),
        ("sale_pools_leases.csv --auction TractNumber", [[61e3, 52e3], [910e3, 780e3], [22500, 18e3], [330e3, 295e3]]),
        ("thousands_or_decimal.csv --decimal ,", [[1200, 1050, 950], [1010, 990, 870]]),
        ("""rejected_bids.csv --procurement --where 'status == "valid"'""", VALID),
        ("compliance_flag.csv --procurement --where 'compliant == 1'", VALID),
        ("records.json --procurement", VALID),
        ("releases.jsonl", VALID),
        ("two_tables_bids.csv --procurement --join two_tables_contracts.csv", [*VALID, [15500, 16900]]),
        ("two_currency_columns.csv --procurement --bid evaluated_bid", [[44300, 47000], [80500, 83200]]),
    ],
)
def test_a_file_is_read_right_and_without_warning(read, command, bids):
    auctions = read(command)
    assert (by_auction(auctions), auctions.warnings) == (bids, ())


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        (f"unit_prices.csv {ITEMS} --bid 'Bid Price'", "--bid 'Ext Amount'"),
        (f"unit_prices_only.csv {ITEMS}", "--bid '`Bid Price` * Quantity'"),
        ("sale_pools_leases.csv", "--auction Sale,TractNumber"),
        ("thousands_or_decimal.csv", "--decimal"),
        ("own_bids_won_lost.csv --procurement --bid our_bid --observed winner", "--observed own --won won"),
        ("lowest_and_highest.csv --procurement --bid lowest_tender,highest_tender", "winner --count tenders_received"),
        ("multi_unit.csv", "multi-unit"),
        ("two_currency_columns.csv --procurement --bid opening_bid", "'opening_currency' gives the bids in different"),
    ],
)
def test_a_file_stops_with_the_flag_that_mends_it(read, command, advice):
    with pytest.raises(InputError, match=re.escape(read.disguised(advice))):
        read(command)


@pytest.mark.parametrize(
    ("file", "advice"),
    [
        ("rejected_bids.csv", "--where 'status "),
        ("compliance_flag.csv", "--where 'compliant == 1'"),
        ("wild_bid.csv", "line 4"),
    ],
)
def test_a_doubtful_bid_gets_a_warning(read, file, advice):
    (warning,) = read(f"{file} --procurement").warnings
    assert read.disguised(advice) in warning


def test_rivals_whose_amounts_are_withheld_still_count(read):
    auctions = read("zero_is_withheld.csv --procurement")
    assert (auctions.observed, auctions.counts.tolist()) == ("winner", [3, 2, 3])
    assert auctions.bids.tolist() == [41000, 69000, 15500]
    assert read("zero_is_withheld.csv --procurement --observed all").counts.tolist() == [1, 1, 1]


def test_a_joined_table_gives_each_auction_its_estimate_and_date(read):
    auctions = read("two_tables_bids.csv --procurement --join two_tables_contracts.csv --date letting_date")
    assert auctions.covariates["estimate"].tolist() == [42000, 75000, 16000]
    assert auctions.dates.astype(str).tolist() == ["2024-02-02", "2024-03-14", "2024-05-09"]
    assert any("no bids" in note and "'C4'" in note for note in auctions.notes)


def test_a_log_of_wins_and_losses_is_doubted_whatever_its_words(samples, read_text):
    text = (samples / "misread" / "own_bids_won_lost.csv").read_text().replace("won", "zq")
    auctions = read_text(text.replace(",1\n", ",p\n").replace(",0\n", ",q\n"), bid="our_bid", observed="winner")
    assert "--observed own --won zq" in auctions.warnings[0]
