"""JSON of records, and Open Contracting data."""

import gzip
import json

import pandas as pd
import pytest

from bayesauction import InputError, read_auctions

FRAME = pd.DataFrame({"tender": ["007", "007", "8", "8"], "bid": [10.5, 12, 7, 8.25], "size": [3, 3, 4, 4]})
NESTED = [
    {"tender": name, "size": size, "tags": ["a", "b", "c"], "bids": [{"value": {"amount": bid}} for bid in bids]}
    for name, size, bids in [("007", 3, [10.5, 12]), ("8", 4, [7, 8.25])]
]
FORMS = {
    "records": FRAME.to_json(orient="records", indent=1),
    "lines": FRAME.to_json(orient="records", lines=True).replace("\n", "\r\n\r\n"),
    "columns": FRAME.to_json(),
    "arrays": json.dumps(FRAME.to_dict("list")),
    "rows": json.dumps([[*FRAME], *FRAME.to_numpy().tolist()]),
    "wrapped": json.dumps({"links": [{"url": "a"}], "result": {"records": FRAME.to_dict("records")}}),
    "nested": json.dumps(NESTED),
    "amounts": json.dumps([each | {"bids": [bid["value"]["amount"] for bid in each["bids"]]} for each in NESTED]),
}


@pytest.mark.parametrize("form", FORMS)
def test_json_reads_like_the_table(read_text, form):
    auctions = read_text(FORMS[form], "utf-8-sig")
    assert (auctions.fingerprint, auctions.covariates["size"].tolist()) == (read_auctions(FRAME).fingerprint, [3, 4])


def test_text_that_was_cut_within_an_emoji_is_read(read_text):
    names = ["a\ud83c", "b\U0001f332", "c\\ud83c"]
    auctions = read_text(json.dumps([{"tender": name, "bid": 5.5} for name in names]))
    assert auctions.table.index.tolist() == ["a?", *names[1:]]


def test_a_tender_with_an_empty_list_drew_no_bid(read_text):
    assert read_text(json.dumps([*NESTED, {"tender": "9", "bids": []}])).counts.tolist() == [2, 2, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FORMS["lines"][:-12], "JSON is damaged.*line 7"),
        ("[]", "no records"),
        ("[" * 100_000, "nested more than 50"),
        ('{"a":' * 51 + "1" + "}" * 51, "nested more than 50"),
        ('{"ocid": "a", "tag": ["tender"], "tender": {}}', "bids extension"),
        ('{"records": [{"ocid": "a", "releases": [{"url": "b.json", "tag": ["tender"]}]}]}', "only links"),
    ],
    ids=range(6),
)
def test_json_that_cannot_be_used_is_refused(read_text, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text)


def bid(name, amount, currency="EUR", **more):
    return {
        "id": name,
        "status": "valid",
        "tenderers": [{"id": name}],
        "value": {"amount": amount, "currency": currency},
    } | more


def release(ocid, bids, date="2024-02-02T10:00:00Z", awards=(), statistics=(), **tender):
    sections = {"tender": tender, "bids": {"details": bids, "statistics": list(statistics)}, "awards": list(awards)}
    return {"ocid": ocid, "id": date, "date": date, "tag": ["award"], **sections}


TWO = [bid("x", 100), bid("y", 110)]
PLAIN = [release(f"t{number}", TWO, awardCriteria="priceOnly") for number in range(20)]


@pytest.mark.parametrize(
    "package",
    [
        {"releases": PLAIN},
        [{"releases": PLAIN[:5]}, {"releases": PLAIN[5:]}],
        {"records": [{"ocid": each["ocid"], "releases": [{"url": "a"}], "compiledRelease": each} for each in PLAIN]},
        {"records": [{"ocid": each["ocid"], "releases": [each, each]} for each in PLAIN]},
    ],
    ids=range(4),
)
def test_packages_of_releases_and_of_records_need_no_flag(read_text, package):
    auctions = read_text(json.dumps(package))
    assert (auctions.procurement, auctions.bids.tolist(), auctions.warnings) == (True, [100, 110] * 20, ())
    assert {*auctions.dates.astype(str)} == {"2024-02-02"}


def test_the_limit_on_rows_holds(read_text, monkeypatch):
    monkeypatch.setattr("bayesauction.data.limits.MAX_ROWS", 3)
    for text in (FORMS["nested"], json.dumps(PLAIN)):
        with pytest.raises(InputError, match="more than 3 rows"):
            read_text(text)


def test_the_releases_of_a_tender_are_merged_in_order_of_time_across_files(tmp_path):
    notice = release(
        "t", [], "2024-01-01T00:00:00Z", value={"amount": 90}, tenderPeriod={"endDate": "2024-01-20T12:00:00Z"}
    )
    opening = release(
        "t", [*TWO, bid("z", 50), bid("w", 130)], "2024-02-02T12:00:00+09:00", awardCriteria="ratedCriteria"
    )
    changes = [{"id": "z", "status": "disqualified"}, {"id": "y", "value": {"amount": 120}}]
    award = release("t", changes, "2024-02-02T08:00:00Z", [{"id": 1, "relatedBid": "x"}], awardCriteria=None)
    (tmp_path / "a.jsonl.gz").write_bytes(gzip.compress(json.dumps(award).encode()))
    (tmp_path / "b.json").write_text(json.dumps({"releases": [opening, notice]}))
    auctions = read_auctions(tmp_path)
    assert (auctions.bids.tolist(), auctions.covariates["estimate"].tolist()) == ([100, 120, 130], [90])
    assert auctions.dates.astype(str).tolist() == ["2024-01-20"]


def test_each_lot_is_an_auction(read_text):
    lots = [{"id": str(number), "value": {"amount": 100 * number, "currency": "EUR"}} for number in range(1, 7)]
    lots[2]["awardCriteria"] = {"criteria": [{"type": "price"}, {"type": "quality"}]}
    lots[5]["status"] = "unsuccessful"
    bids = [
        bid(firm, amount * lot, id=f"{firm}{lot}", relatedLots=[str(lot)])
        for lot in range(1, 6)
        for firm, amount in (("x", 90), ("y", 95))
    ]
    bids += [
        bid("z", 800, relatedLots=["4", "5"]),
        bid("e", 1, relatedLots=["1"], submissionType="expressionOfInterest"),
    ]
    auctions = read_text(json.dumps(release("t", bids, lots=lots, value={"amount": 2100})))
    assert auctions.table["count"].to_dict() == {"t / 1": 2, "t / 2": 2, "t / 6": 0}
    assert auctions.covariates["estimate"].tolist() == [100, 200, 600]


@pytest.mark.parametrize(
    ("odd", "note"),
    [
        (release("u", TWO, awardCriteria="ratedCriteria"), "not on price alone"),
        (release("u", TWO, status="cancelled"), "cancelled"),
        (release("u", TWO, procurementMethod="direct"), "direct"),
        (release("u", [], status="complete"), "not published"),
        (release("u", [TWO[0], bid("y", None)]), "not published"),
        (release("u", TWO, statistics=[{"id": "1", "measure": "validBids", "value": 5}]), "not published"),
        (release("u", TWO, awards=[{"id": "1", "suppliers": [{"id": "x"}, {"id": "y"}]}]), "several winners"),
        (release("u", [TWO[0], bid("y", 16000, "JPY")]), "another currency"),
    ],
)
def test_a_tender_that_no_model_suits_is_set_aside(read_text, odd, note):
    auctions = read_text(json.dumps({"releases": [*PLAIN, odd]}))
    assert len(auctions) == 20
    assert auctions.rows["note"][40:].str.contains(note).all() and len(auctions.rows) > 40


def test_awards_that_pass_over_the_lowest_bid_stop_the_reading(read_text):
    bids, awards = [*TWO, bid("z", 120)], [{"id": "1", "status": "active", "relatedBids": ["y"]}]
    with pytest.raises(InputError, match="did not make the best bid"):
        read_text(json.dumps([release(name, bids, awards=awards) for name in "abc"]))
