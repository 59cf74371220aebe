"""Which columns are the bids and the ids, and how a bidder's several rows become one bid."""

import re

import pandas as pd
import pytest

from bayesauction import InputError, read_auctions

AMOUNTS = [4820.5, 5190, 910, 984, 7730, 8015]


def table(**columns):
    return pd.DataFrame({"auction": list("aabbcc"), **columns})


@pytest.mark.parametrize("money", ["bid_amount", "Offer price (EUR)", "Angebotssumme", "Montant de l'offre", "Importe"])
@pytest.mark.parametrize(
    "decoy", [[1, 2, 3, 4, 5, 6], [9004, 9001, 9006, 9002, 9003, 9005], [1, 2, 2, 1, 1, 2], [7, 7, 3, 3, 12, 12]]
)
def test_a_number_of_the_row_or_a_count_is_not_the_bid(money, decoy):
    auctions = read_auctions(table(**{money: AMOUNTS}, bid=decoy, estimate=1000.5))
    assert auctions.rows["bid"].tolist() == AMOUNTS


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"bid": range(6), "price": AMOUNTS, "offer": AMOUNTS[::-1]}, "--bid price or --bid offer"),
        ({"bid": range(6), "zq": AMOUNTS}, "--bid zq or --bid bid"),
        ({"Preis": AMOUNTS, "Gebot": AMOUNTS[::-1]}, "could be any of 'Preis', 'Gebot'"),
        ({"bid": "yes", "Précio": AMOUNTS}, "holds text.*\nPass --bid 'Précio'"),
        ({"zq 1": AMOUNTS, "zq 2": AMOUNTS}, r"--bid 'zq\*'"),
    ],
)
def test_where_contents_leave_a_doubt_the_user_is_asked(columns, message):
    with pytest.raises(InputError, match=message):
        read_auctions(table(**columns))


def test_small_whole_bids_stay_beside_a_final_price_or_a_value():
    bids = [20, 24, 15, 18, 31, 9]
    auctions = read_auctions(table(bid=bids, price=[20.5, 20.5, 15.5, 15.5, 9.5, 9.5], value=AMOUNTS))
    assert (auctions.rows["bid"].tolist(), auctions.warnings) == (bids, ())


def test_a_named_column_is_used_though_it_counts_up():
    auctions = read_auctions(table(n=range(1, 7), price=AMOUNTS), bid="n")
    assert auctions.bids.sum() == 21
    assert "--bid price" in auctions.warnings[0]


def test_a_pattern_that_catches_a_count_is_noticed():
    frame = pd.DataFrame({"bid_a": AMOUNTS, "bid_b": AMOUNTS[::-1], "bid_count": 2})
    with pytest.raises(InputError, match="--bid bid_a,bid_b"):
        read_auctions(frame, bid="bid*")


def test_names_in_other_languages_need_no_flag(read_text):
    auctions = read_text("Oferta (€);Licitación\n10,5;A\n12;A\n")
    assert (auctions.table.index.tolist(), auctions.bids.tolist()) == (["A"], [12, 10.5])


def test_the_parts_of_an_id_never_run_together_and_stay_covariates():
    frame = pd.DataFrame({"x": ["a / b", "a", "1", "11"], "y": ["c", "b / c", "11", "1"], "bid": 5.5})
    auctions = read_auctions(frame, auction="x,y")
    assert len(auctions) == 4
    assert auctions.covariates.loc["1 / 11"].tolist() == ["1", "11"]


def test_a_part_of_an_id_may_be_empty_only_throughout():
    frame = pd.DataFrame({"contract": list("aabbb"), "lot": [None, None, 1, 1, None], "bid": 5.5})
    auctions = read_auctions(frame, auction=["contract", "lot"])
    assert auctions.counts.tolist() == [2, 2]
    assert auctions.rows["note"].iloc[-1] == "no auction id"


@pytest.mark.parametrize(
    "label", ["ENGINEERS ESTIMATE", "Eng. Est.", "Kostenschätzung", "Estimation du maître d'ouvrage", "予定価格"]
)
@pytest.mark.parametrize("bidder_id", [None, "firm"])
def test_an_estimate_among_the_bidders_becomes_a_covariate(label, bidder_id):
    frame = table(bid=AMOUNTS, firm=["Estimate Engineering Ltd", label, label, "B", "C", "D"])
    auctions = read_auctions(frame, bidder_id=bidder_id)
    assert auctions.bids.tolist() == [4820.5, 984, 8015, 7730]
    assert auctions.covariates["estimate"].tolist()[:2] == [5190, 910]
    assert label in auctions.warnings[0]


def test_an_estimate_in_a_column_of_unknown_meaning_only_warns():
    auctions = read_auctions(table(bid=AMOUNTS, zq=["A", "Presupuesto base", "B", "C", "D", "E"]))
    assert len(auctions.bids) == 6
    assert "--bidder-id zq" in auctions.warnings[0]


def test_revisions_keep_the_lowest_in_a_procurement_and_doubt_unnamed_rows():
    frame = table(bid=AMOUNTS, firm=["A", "A", "A", "B", "C", None])
    auctions = read_auctions(frame, rows="revisions", procurement=True)
    assert auctions.bids.tolist() == [4820.5, 910, 984, 7730, 8015]
    assert "names no bidder" in auctions.warnings[0]


ITEMS = "job,firm,work,unit,amount\n1,A,Pipe,m,70\n1,B,Pipe,m,90\n1,A,Total station,SUM,70\n1,B,Total station,SUM,0\n"
ITEMS += "1,A,Discount,,-15\n1,B,Discount,,-1\n"


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        ("", None),
        ("1,A,Total bid,,125\n1,B,Gesamtsumme,,89\n", None),
        ("1,A,Yhteensä,,125\n1,B,Yhteensä,,89\n", "taken for totals"),
        ("1,A,Total,,130\n", "125 against 130"),
        ("1,A,Paint,,0\n1,B,Paint,,\n", "fewer priced items.*'B'"),
    ],
)
def test_items_add_up_with_discounts_and_without_totals(read_text, more, warning):
    auctions = read_text(ITEMS + more, auction="job", rows="items", reserve=80)
    assert auctions.bids.tolist() == [125, 89]
    assert len(auctions.warnings) == (warning is not None)
    assert all(re.search(warning, said) for said in auctions.warnings)
    assert (auctions.rows["note"] != "").all()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (ITEMS + "1,,Kerb,m,5\n", {"rows": "items"}, "names no bidder"),
        (ITEMS.replace("firm", "zq"), {"rows": "revisions"}, "--bidder-id"),
        (ITEMS, {"rows": "lots"}, "Choose from"),
    ],
    ids=range(3),
)
def test_rows_that_cannot_be_merged_are_refused(read_text, text, options, message):
    with pytest.raises(InputError, match=message):
        read_text(text, auction="job", **options)


GERMAN_TAB = """\
Preisspiegel Turnhalle;;;;;;;;
;;;Kostenschätzung;;Müller Bau;;Schulz AG;
Pos;Leistung;Menge;EP;GP;EP;GP;EP;GP
;Erdarbeiten;;;;;;;
1;Aushub;10;5,50;55,00;6,00;60,00;7,00;70,00
;Zwischensumme;;;55,00;;60,00;;70,00
2;Beton;2;100,00;200,00;90,25;180,50;95,00;190,00
;Gesamtsumme;;;255,00;;240,50;;260,00
"""
PLAIN_TAB = "Item,Qty,Gorse,Heath\nFence,3,400,430\nPaint,1,90,110\nTotal,,490,540\n"


@pytest.mark.parametrize("bid", ["GP*", "GP"])
def test_a_tabulation_is_one_auction_with_a_bid_for_each_group_of_columns(read_text, bid):
    auctions = read_text(GERMAN_TAB, bid=bid, procurement=True)
    assert auctions.rows[auctions.rows["used"]][["bidder", "bid"]].to_numpy().tolist() == [
        ["Müller Bau", 240.5],
        ["Schulz AG", 260],
    ]
    assert auctions.covariates["estimate"].tolist() == [255]
    assert len(auctions.warnings) == 1


def test_rows_below_a_tabulations_total_are_no_items(read_text):
    auctions = read_text(GERMAN_TAB + ";Bürgschaft;;;;;12,00;;13,00\n", bid="GP*")
    assert auctions.bids.tolist() == [260, 240.5]
    assert "below the last total (first: line 9)" in auctions.warnings[0]


def test_a_plain_tabulation_is_doubted_until_the_rows_are_explained(read_text):
    with pytest.raises(InputError, match="--rows items"):
        read_text(PLAIN_TAB, bid="Gorse,Heath")
    assert "--rows items" in read_text(PLAIN_TAB.partition("Total")[0], bid="Gorse,Heath").warnings[0]
    as_items, as_lots = (read_text(PLAIN_TAB, bid="Gorse,Heath", rows=rows) for rows in ("items", "bids"))
    assert (as_items.bids.tolist(), as_lots.counts.tolist()) == ([540, 490], [2, 2])
    assert as_items.warnings == as_lots.warnings == ()


def test_one_sheet_may_tabulate_several_projects(read_text):
    auctions = read_text("project,item,A,B\n1,x,5,6\n1,y,1,2\n2,x,7,\n2,y,2,\n", bid="A,B", rows="items")
    assert (auctions.bids.tolist(), auctions.counts.tolist()) == ([8, 6, 9], [2, 1])


def test_tabulations_with_different_bidders_are_read_together(tmp_path):
    (tmp_path / "hall.csv").write_text(GERMAN_TAB, encoding="utf-8")
    (tmp_path / "road.csv").write_text(";Ott;;Pohl;\nPos;EP;GP;EP;GP\n1;2;20;3;30\n2;4;4;5;5\n")
    auctions = read_auctions(tmp_path, bid="GP*")
    assert (auctions.table.index.tolist(), auctions.bids.tolist()) == (["hall", "road"], [260, 240.5, 35, 24])


def test_a_count_called_bids_gives_way_to_a_small_whole_price():
    frame = pd.DataFrame({"bids": [7, 3, 12], "final_price": [41, 28, 57]})
    assert read_auctions(frame, observed="winner").bids.tolist() == [41, 28, 57]


def test_an_id_called_offer_is_doubted_beside_an_amount():
    frame = table(offer=[501, 502, 507, 509, 540, 570], offer_sum=sorted(AMOUNTS))
    assert read_auctions(frame).rows["bid"].tolist() == sorted(AMOUNTS)
    assert "--bid offer_sum" in read_auctions(frame[:4]).warnings[0]


@pytest.mark.parametrize(("rows", "bid"), [("revisions", 7), ("items", 12)])
def test_a_bidders_name_may_differ_in_case(rows, bid):
    frame = pd.DataFrame({"auction": 1, "bid": [5, 7], "bidder": ["Wren", "WREN"]})
    assert read_auctions(frame, rows=rows).bids.tolist() == [bid]


def test_an_average_among_the_bidders_is_no_bid():
    frame = table(bid=AMOUNTS, firm=["A", "Average bid", "B", "C", "D", "E"])
    auctions = read_auctions(frame)
    assert (auctions.counts.tolist(), "'Average bid'" in auctions.warnings[0]) == ([1, 2, 2], True)
