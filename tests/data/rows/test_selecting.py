"""--where, --join and arithmetic in --bid."""

import io

import pandas as pd
import pytest

from bayesauction import InputError, read_auctions
from bayesauction.data.rows.reading import read_row_columns

BIDS = """tender,firm,bid,Bid status,year,held
A,x,10,,2019,30/12/2019
A,y,11,Late,2019,30/12/2019
A,z,12,,2019,30/12/2019
B,x,20,,2020,02/01/2020
B,y,21,void,2020,02/01/2020
C,x,30,,,
C,z,31,,,
"""
TENDERS = pd.DataFrame({"Tender": list("CBA"), "size": [3, 2, 1], "year": 1999})


@pytest.mark.parametrize(
    ("where", "bids"),
    [
        ('Bid status != "late"', [10, 12, 20, 21, 30, 31]),
        ('`Bid status` == "" and year >= 2020', [20]),
        ('bid_status not in ["late", "void"] and not firm == "z"', [10, 20, 30]),
        ('2018 < year <= 2019 or "z" == firm', [10, 11, 12, 31]),
        ("year != 2019", [20, 21, 30, 31]),
        ("year in (2020, 2021)", [20, 21]),
        ('held >= "2020-01-02"', [20, 21]),
        ('held == "2019-12-30" and bid * 2 < 23', [10, 11]),
    ],
)
def test_where_keeps_rows_and_the_others_keep_their_place(read_text, where, bids):
    auctions = read_text(BIDS, where=where)
    assert sorted(auctions.bids) == bids
    assert auctions.rows["bid"].tolist() == [10, 11, 12, 20, 21, 30, 31]
    assert (auctions.rows["note"] == "left out by --where").tolist() == (~auctions.rows["used"]).tolist()
    kept = pd.read_csv(io.StringIO(BIDS)).query("bid in @bids")
    assert auctions.fingerprint == read_auctions(kept).fingerprint


def test_rows_that_are_left_out_neither_stop_the_reading_nor_enter_a_mean(read_text, tmp_path):
    text = "auction,bid,ok,x,cap\n1,$5,1,2,4\n1,withdrawn,0,?,9\n1,$7,1,4,4\n2,€1,0,1,none given\n"
    auctions = read_text(text, where="ok", reserve="cap")
    assert (auctions.bids.tolist(), auctions.covariates["x"].tolist()) == ([7, 5], [3])
    assert len(read_row_columns(tmp_path / "bids.csv", "x", "--traits", {"where": "ok"})) == len(auctions.rows)


def test_rows_that_are_left_out_still_settle_decimal_marks_and_dates(read_text):
    auctions = read_text("auction;bid;x;held\n1;5;0,5;30/01/2020\n2;1.200;2.000;02/03/2020\n", where="auction == 2")
    assert (auctions.bids.tolist(), auctions.covariates.iloc[0].tolist()) == (
        [1200],
        [2000, pd.Timestamp("2020-03-02")],
    )


def test_what_stands_on_an_auctions_first_row_holds_for_its_rivals(read_text):
    text = "auction,bid,year,best\n1,6,2019,x\n1,5,,\n2,8,2020,x\n2,7,,\n"
    assert read_text(text, where="year > 2019").bids.tolist() == [8, 7]
    assert read_text(text, where='best == "x"').bids.tolist() == [6, 8]


def test_a_misspelt_label_gets_a_warning(read_text):
    assert "'viod', which no row holds" in read_text(BIDS, where='bid_status != "viod"').warnings[0]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("year = 2020", "is no condition"),
        ("year > 3000", "no row meets"),
        ("yaer > 1", "Did you mean 'year'"),
        ("year > 1 & bid > 2", "and, or, not"),
        ('held > "last year"', "write a date as"),
        ("held > 2019", "should hold numbers"),
        ("__import__('os').getcwd()", "may not contain"),
        ("not " * 300 + "year", "the limit"),
    ],
    ids=range(8),
)
def test_a_condition_that_cannot_mean_what_it_says_is_refused(read_text, where, message):
    with pytest.raises(InputError, match=message):
        read_text(BIDS, where=where)


def test_tables_of_auctions_and_of_bidders_are_joined_by_their_ids(read_text, tmp_path):
    (tmp_path / "firms.csv").write_text("Name;kind;miles\nz;small;0,5\ny;large;1.200\nx;large;3\n")
    join = {"join": [TENDERS, tmp_path / "firms.csv"], "on": ["tender", "firm=name"]}
    auctions = read_text(BIDS, bidder_type="kind", bidder_trait="miles", where="size < 3", **join)
    assert auctions.covariates[["size", "year", "year_2"]].to_numpy().tolist() == [[1, 2019, 1999], [2, 2020, 1999]]
    assert (auctions.bid_type.tolist(), auctions.bid_trait.tolist()) == ([1, 0, 0, 0, 0], [0.5, 1200, 3, 1200, 3])


def test_another_sheet_of_the_same_workbook_may_be_joined(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.read_csv(io.StringIO(BIDS)).to_excel(book, sheet_name="Bids", index=False)
        TENDERS.to_excel(book, sheet_name="Tenders", index=False)
    assert read_auctions(path, join=f"{path}#Tenders").covariates["size"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"join": TENDERS[1:]}, r"2 rows have no match.*line 7, 'C'"),
        ({"join": pd.concat([TENDERS, TENDERS.assign(size=9)])}, "would multiply bids"),
        ({"join": TENDERS.add_prefix("my ")}, "Pass --on"),
        ({"on": "tender"}, "one --on for each --join"),
    ],
)
def test_a_join_that_would_lose_or_multiply_bids_stops(read_text, options, message):
    with pytest.raises(InputError, match=message):
        read_text(BIDS, **options)


def test_a_join_needs_no_match_for_rows_that_are_left_out_and_minds_no_repeated_row(read_text):
    assert len(read_text(BIDS, join=pd.concat([TENDERS[1:]] * 2), where='tender != "C"').bids) == 5


def test_a_bid_may_be_arithmetic(read_text):
    text = "auction,quantity,price,price per quantity\n1,2,$5.50,1\n1,2,$6,1\n2,3,,1\n"
    auctions = read_text(text, bid="quantity * price")
    assert (auctions.bids.tolist(), auctions.counts.tolist()) == ([12, 11], [2, 0])
    assert read_text(text, bid="price*quantity").fingerprint == auctions.fingerprint
    with pytest.raises(InputError, match=r"no number on 1 row with a 'price' \(first: line 3"):
        read_text(text.replace("2,$6", ",$6"), bid="quantity * price")
    with pytest.raises(InputError, match="Did you mean 'quantity'"):
        read_text(text, bid="price * quantiy")
