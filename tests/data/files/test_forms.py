"""Files as people save them give the same auctions as a clean one, or a message that names the cause."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesauction import InputError, read_auctions

CLEAN = """\
auction,bid,région,volume
007,1200.5,Île,620.5
007,13250,Île,620.5
012,1204300.25,Nord,2590
012,990000,Nord,2590
013,,Süd,75
"""
EUROPEAN = """\
auction;bid;région;volume
007;1.200,50 €;Île;620,5
007;13.250,00 €;Île;620,5
012;1.204.300,25 €;Nord;2.590,0
012;990.000,- €;Nord;2.590,0
013;;Süd;75
"""
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas and euros": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "dollars": CLEAN.replace("1200.5", '"$1,200.50"').replace("1204300.25", '"USD 1,204,300.25"'),
    "spaces in thousands": CLEAN.replace("1204300.25", "1\u202f204\u00a0300.25").replace("13250", "13'250"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "title": "Bids, by sale\nExported:,2024-01-05\n\n" + CLEAN,
    "padded title": "Bids,,,\n,,,\n" + CLEAN,
    "empty rows": HEADER + "\n" + ",,,\n".join(ROWS) + "\n\n",
    "totals": CLEAN + "Total,2208750.75,,\n",
    "totals labelled elsewhere": CLEAN + ",2208750.75,Grand total,\n",
    "bare sum": CLEAN + ",2208750.75,,\n",
    "footnotes": CLEAN + "\nSource: forest office\n* provisional,,,\n",
    "units": HEADER + ",EUR,,(m3)\n" + "".join(ROWS),
    "units with dashes": HEADER + "-,EUR,-,(m3)\n" + "".join(ROWS),
    "long title": "Sales of 2024 by region\nPage 1 of 2\n" * 4 + CLEAN,
    "two files joined": HEADER + "".join(ROWS[:2]) + HEADER + "".join(ROWS[2:]),
    "header in capitals": CLEAN.replace("auction,bid", " Auction ID , BID (EUR) "),
    "padding": CLEAN.replace(",", " , ").replace("Nord", '"Nord"'),
    "spare separators": CLEAN.replace("\n", ",\n"),
    "decomposed accents": CLEAN.replace("é", "e\u0301").replace("ü", "u\u0308"),
    **{f"missing as {mark}": CLEAN.replace("013,,", f"013,{mark},") for mark in ("NA", ".", "-", "No Bid", "#N/A")},
}


def assert_clean(auctions):
    assert auctions.rows["auction"].tolist() == ["007", "007", "012", "012", "013"]
    assert auctions.bids.tolist() == [13250, 1200.5, 1204300.25, 990000]
    assert auctions.counts.tolist() == [2, 2, 0]
    assert auctions.covariates.to_dict("list") == {"région": ["Île", "Nord", "Süd"], "volume": [620.5, 2590, 75]}


def clean_frame():
    return pd.read_csv(io.StringIO(CLEAN), dtype={"auction": str})


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(read_text, form):
    assert_clean(read_text(FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_reads_like_utf8(read_text, encoding):
    assert_clean(read_text(EUROPEAN, encoding))


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("土浦建設株式会社", "cp932")])
def test_a_guessed_code_page_is_reported(read_text, name, encoding):
    auctions = read_text(f"auction,bid\n{name},5\n", encoding)
    assert auctions.table.index.tolist() == [name]
    assert f"read as {encoding}" in auctions.notes[0]


def test_the_encoding_can_be_named(read_text):
    assert read_text("auction,bid\nŁódź,5\n", "cp1250", encoding="cp1250").table.index.tolist() == ["Łódź"]


@pytest.mark.parametrize(("writer", "options"), [("to_excel", {"index": False}), ("to_parquet", {})])
def test_binary_formats_are_told_by_content(tmp_path, writer, options):
    getattr(clean_frame(), writer)(tmp_path / "bids.xlsx", **options)
    assert_clean(read_auctions((tmp_path / "bids.xlsx").rename(tmp_path / "bids.csv")))


def test_stata_labels_name_categories_but_leave_amounts_alone(tmp_path):
    frame = clean_frame().astype({"région": "category", "volume": "float32"})
    frame.to_stata(tmp_path / "bids.dta", write_index=False, version=118, value_labels={"bid": {990000: "capped"}})
    assert_clean(read_auctions(tmp_path / "bids.dta"))


def test_single_precision_keeps_the_digits_that_were_typed():
    assert read_auctions(pd.DataFrame({"auction": [1], "bid": np.float32([12.3])})).bids.tolist() == [12.3]


def workbook(*pages):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in pages:
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    return book


def test_a_workbook_is_read_as_its_user_sees_it(tmp_path):
    rows = [["Sales of 2024"], [], ["auction", "bid"], [7, 10], [None, "$12.50"], [8, 9], ["Total", "=SUM(B4:B6)"]]
    book = workbook(("About", [["Made by the forest office"]]), ("Bids", rows))
    page = book["Bids"]
    page["A4"].number_format = page["A6"].number_format = "000"
    page.merge_cells("A4:A5")
    book.save(tmp_path / "bids.xlsx")
    auctions = read_auctions(tmp_path / "bids.xlsx")
    assert auctions.rows[["auction", "bid", "line"]].to_numpy().tolist() == [
        ["007", 10, 4],
        ["007", 12.5, 5],
        ["008", 9, 6],
    ]
    assert "'Bids'" in auctions.notes[0]


def test_two_sheets_of_bids_need_a_choice(tmp_path):
    pages = [(str(year), [["auction", "bid"], [1, year]]) for year in (2023, 2024)]
    workbook(*pages).save(tmp_path / "bids.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read_auctions(tmp_path / "bids.xlsx")
    assert read_auctions(tmp_path / "bids.xlsx", sheet="2024").bids.tolist() == [2024]


def test_an_uncalculated_formula_is_no_empty_bid(tmp_path):
    workbook(("Bids", [["auction", "bid"], [1, 5], [2, "=B2*2"]])).save(tmp_path / "bids.xlsx")
    with pytest.raises(InputError, match="cell B3"):
        read_auctions(tmp_path / "bids.xlsx")


@pytest.mark.parametrize("bid", [None, "bid*", "Bid 1,Bid 2,Bid 3", ["bid_1", "bid_2", "bid_3"]])
def test_bids_across_columns(read_text, bid):
    text = "auction,Bid 1,Bid 2,Bid 3,région,volume\n007,1200.5,13250,,Île,620.5\n012,1204300.25,-,990000,Nord,2590\n"
    assert_clean(read_text(text + "013,,,,Süd,75\n", bid=bid))


def test_bidders_across_columns_pair_with_their_bids(read_text):
    auctions = read_text("firm1,bid1,firm2,bid2\nA,5,B,6\n,,C,7\n", bidder_id="firm*")
    assert auctions.rows[["auction", "bidder", "bid"]].to_numpy().tolist() == [
        ["1", "A", 5],
        ["1", "B", 6],
        ["2", "C", 7],
    ]


@pytest.mark.parametrize(
    ("text", "as_point", "as_comma"),
    [
        ('auction,bid\n1,"1,234"\n', 1234, 1.234),
        ("auction;bid\n1;1.234\n", 1.234, 1234),
        ("auction;bid;item\n1;12.500;1.1\n", 12.5, 12500),
    ],
)
def test_an_ambiguous_number_names_the_flag_that_settles_it(read_text, text, as_point, as_comma):
    with pytest.raises(InputError, match=r"(?s)ambiguous.*line 2.*--decimal"):
        read_text(text)
    assert read_text(text, decimal=".").bids.tolist() == [as_point]
    assert read_text(text, decimal=",").bids.tolist() == [as_comma]


def test_another_column_settles_the_decimal_mark_and_says_so(read_text):
    auctions = read_text("auction;bid;volume\n1;1.234;0,5\n")
    assert auctions.bids.tolist() == [1234]
    assert any("'1.234' is read as 1234" in note for note in auctions.notes)


def test_skipped_rows_are_counted_and_lines_stay_true(read_text):
    auctions = read_text('Report\nauction,bid,remark\n1,5,"two\nlines"\n\n1,6,\nTotal,11,\nSource: us\n')
    assert auctions.rows["line"].tolist() == [3, 6]
    assert sum(note.startswith("Skipped 1 row") for note in auctions.notes) == 4


def test_data_that_resemble_totals_or_footnotes_stay(read_text):
    auctions = read_text("auction,firm,bid\nNorth Ridge,Total,5\nNorth Ridge,Shell,6\nBig Bear Creek,,\n")
    assert auctions.table["count"].to_dict() == {"Big Bear Creek": 0, "North Ridge": 2}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("auction,bid\n", {}, "no rows"),
        ("1,5\n1,6\n", {}, "Add a header"),
        ("auction,bid\n1,1,234\n1,900\n", {}, "line 2 has 3 cells"),
        ("auction,bid,x\n1,1,234,\n1,900,\n", {}, "line 2 has 4 cells"),
        ('auction,firm,bid\n1,"Acme,5\n1,Bolt,6\n', {}, "line 2 has a quotation mark"),
        ('auction,firm,bid\n1,"Acme,5\n1,Bolt",6\n', {}, "line 2 has a quotation mark"),
        ("auction,bid\n1,5\n1,about 6\n", {}, r"'about 6' \(line 3\)"),
        ("auction,bid\n1,5\n1,10²\n", {}, "line 3"),
        ("auction,bid\n1,5k\n", {}, "should hold numbers"),
        ("auction,bid\n1,inf\n", {}, "should hold numbers"),
        ("auction,bid\n1,$5\n1,€6\n", {}, "mixes currencies"),
        ("auction;bid\n1;5.5\n1;6,5\n", {}, "mixes decimal points and decimal commas"),
        ("auction,bid\n1,5.5\n", {"decimal": ","}, "Change --decimal"),
        ("auction,bid\n1.23457E+15,5\n", {}, "rounded by a spreadsheet"),
        ("auction,bid\n1,5\n,6\n,7\n,8\n", {}, "fill it down"),
        ("auction,bid\n1,5\n1,\x006\n", {}, "line 3 holds a zero byte"),
        ("auction,amount_usd\n1,5\n", {"bid": "amuont_usd"}, "Did you mean 'amount_usd'"),
        ("project,lot,bid\n1,1,5\n", {}, "Pass --auction"),
        ("x,bid\n1,5\n", {}, "Pass --auction"),
        ("auction,x\n1,5\n", {}, "Pass --bid"),
        ("auction,bid,bid\n1,5,6\n1,7,8\n", {}, "repeats the auction"),
        ("auction,bid\n1,5\n", {"auction": "bid"}, "twice"),
        ("auction,bid\n1,5\nAlès,7\n", {"encoding": "ascii"}, "line 3 is not text in the encoding ascii"),
        pytest.param(
            "auction,bid,x\n1,5,a\n1,6," + "x" * 140_000, {}, "line 3 has a cell of more than 131,072", id="long"
        ),
        ("auction,bid\n1,5\n", {"encoding": "klingon"}, "not known"),
        ("auction,bid\n1,5\n", {"sheet": "Bids"}, "only an Excel workbook"),
    ],
)
def test_a_file_that_cannot_be_read_safely_is_refused(read_text, text, options, message):
    with pytest.raises(InputError, match=message):
        read_text(text, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04 cut short", "Excel workbook"),
        (b"PAR1\0 cut short", "Parquet"),
        (b"<stata_dta> cut short", "Stata"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
    ],
)
def test_damaged_files_are_refused(tmp_path, content, message):
    (tmp_path / "bids").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_auctions(tmp_path / "bids")


@pytest.mark.parametrize(
    ("limit", "size"), [("limits.MAX_ROWS", 4), ("limits.MAX_COLUMNS", 3), ("files.opening.MAX_FILE_BYTES", 50)]
)
def test_files_past_a_limit_are_refused(read_text, monkeypatch, limit, size):
    monkeypatch.setattr(f"bayesauction.data.{limit}", size)
    with pytest.raises(InputError, match="the limit"):
        read_text(CLEAN)


@pytest.mark.parametrize("calculated", [False, True])
def test_a_formula_stored_as_zero_is_zero_only_once_calculated(tmp_path, calculated):
    workbook(("Bids", [["auction", "bid", "x"], [1, 5, 2], [2, 6, "=C2-2"]])).save(tmp_path / "draft.xlsx")
    with zipfile.ZipFile(tmp_path / "draft.xlsx") as draft, zipfile.ZipFile(tmp_path / "bids.xlsx", "w") as book:
        for name in draft.namelist():  # XlsxWriter stores 0, and asks for a calculation; Excel then drops the request
            part = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>0</v>", draft.read(name))
            book.writestr(name, part.replace(b'fullCalcOnLoad="1"', b"") if calculated else part)
    if calculated:
        assert read_auctions(tmp_path / "bids.xlsx").covariates["x"].tolist() == [2, 0]
    else:
        with pytest.raises(InputError, match=r"cell C3.*never calculated"):
            read_auctions(tmp_path / "bids.xlsx")


@pytest.mark.parametrize(
    ("cells", "bids"),
    [("950 1.050", None), ("870 1.234", None), ("2 1.234", [2, 1.234]), ("0.950 1.050", [1.05, 0.95])],
)
def test_three_decimals_beside_hundreds_may_be_thousands(read_text, cells, bids):
    text = "auction,bid\n" + "".join(f"1,{cell}\n" for cell in cells.split())
    if bids:
        assert read_text(text).bids.tolist() == bids
    else:
        with pytest.raises(InputError, match="--decimal"):
            read_text(text)


@pytest.mark.parametrize("rows", [2, 300])
def test_pounds_as_excel_saves_them(read_text, rows):
    text = "auction,firm,bid\n" + "".join(f'{row // 2},Firm {row},"£{1200.5 + row:,.2f}"\n' for row in range(rows))
    assert read_text(text, "cp1252").bids.min() == 1200.5
