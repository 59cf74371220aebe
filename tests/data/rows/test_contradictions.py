"""The other columns contradict a wrong reading, whatever they are called, and leave a right one alone."""

import re

import numpy as np
import pandas as pd
import pytest

from bayesauction import InputError, load_example, read_auctions

FIRMS = np.array([f"Firm {letter}" for letter in "ABCDEFGHIJKLMNOPQRST"])


@pytest.fixture
def clean():
    """Forty procurements of two to five bids, from distinct firms, in no order."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 6, 40)
    frame = pd.DataFrame({"auction": np.repeat(np.arange(40), sizes)})
    frame["who"] = np.concatenate([rng.choice(FIRMS, size, replace=False) for size in sizes])
    frame["bid"] = rng.lognormal(9, 0.3, len(frame)).round(2)
    return frame.sample(frac=1, random_state=0)


def warned(frame, **options):
    return " | ".join(read_auctions(frame[frame.columns[::-1]], **options).warnings)


def stopped(frame, **options):
    with pytest.raises(InputError) as stop:
        read_auctions(frame[frame.columns[::-1]], **options)
    return " ".join(str(stop.value).split())


def lowest(frame):
    return frame["bid"] == frame.groupby("auction")["bid"].transform("min")


@pytest.mark.parametrize("name", ["username", "Bieter-Nr.", "Nom de l'entreprise", "Участник", "入札者名", "zq"])
def test_revised_bids_are_noticed_and_mended(clean, name):
    history = pd.concat([clean.assign(bid=clean["bid"] * share) for share in (0.8, 1, 0.9)], ignore_index=True)
    history = history.rename(columns={"who": name})
    assert re.search("idders repeat.*--rows revisions --bidder-id", stopped(history))
    assert "idders repeat" in warned(history, rows="bids")
    mended = read_auctions(history, rows="revisions", bidder_id=name)
    assert (mended.fingerprint, mended.warnings) == (read_auctions(clean).fingerprint, ())


@pytest.mark.parametrize(("bidder", "item"), [("Licitador", "Partida"), ("vendor_id", "desc"), ("zq", "qz")])
@pytest.mark.parametrize("observed", ["all", "winner"])
def test_line_items_are_noticed(clean, bidder, item, observed):
    items = pd.concat([clean.assign(bid=clean["bid"] / part, **{item: f"work {part}"}) for part in (2, 3, 6)])
    assert "--rows items" in stopped(items.rename(columns={"who": bidder}), observed=observed)


@pytest.mark.parametrize("name", ["Lot No", "Los", "Nº lote", "año"])
@pytest.mark.parametrize("bidders", [True, False])
def test_an_id_that_pools_lots_is_noticed_and_mended(clean, name, bidders):
    pooled = clean.assign(**{name: clean["auction"] % 2 + 1}, auction=clean["auction"] // 2)
    pooled = pooled.rename(columns={"who": "firm"}) if bidders else pooled.drop(columns="who")
    assert re.search(f"--auction '?auction,{name}", stopped(pooled))
    assert warned(pooled, auction=["auction", name]) == ""


def test_several_winners_suggest_pooled_lots(clean):
    pooled = clean.assign(won=lowest(clean), auction=clean["auction"] // 2).drop(columns="who")
    assert "several winners" in stopped(pooled, procurement=True)


MARKS = {
    "is_winner": lambda frame: lowest(frame),
    "Zuschlag": lambda frame: np.where(lowest(frame), "ja", "nein"),
    "Adjudicatario": lambda frame: np.where(lowest(frame), "Sí", None),
    "status": lambda frame: np.where(lowest(frame), "Awarded", np.where(frame["bid"] > 9000, "Lost", "Late")),
    "Ergebnis": lambda frame: np.where(lowest(frame), "erteilt", "abgelehnt"),
    "Rang": lambda frame: frame.groupby("auction")["bid"].rank(),
    "順位": lambda frame: frame.groupby("auction")["bid"].rank(),
    "zq": lambda frame: lowest(frame).astype(int),
    "winner": lambda frame: frame["auction"].map(frame[lowest(frame)].set_index("auction")["who"]),
    "award_amount": lambda frame: frame.groupby("auction")["bid"].transform("min"),
}


@pytest.mark.parametrize("name", MARKS)
def test_a_marked_winner_settles_the_direction(clean, name):
    marked = clean.assign(**{name: MARKS[name](clean)}).rename(columns={"who": "bidder"})
    assert "marks the lowest bid in 40 of 40" in stopped(marked)
    assert warned(marked, procurement=True) == warned(marked, ignore=name) == ""


def test_a_sale_read_as_a_procurement_is_noticed(clean):
    sale = clean.assign(won=lowest(clean), bid=1e5 - clean["bid"])
    assert "leave out --procurement" in stopped(sale, procurement=True)


def test_winners_who_are_not_best_and_ids_that_number_bids_are_noticed(clean):
    by_merit = clean.assign(winner=~clean["auction"].duplicated())
    assert "did not make the best bid" in stopped(by_merit, procurement=True)
    assert "check --auction" in stopped(clean.assign(winner=lowest(clean), auction=range(len(clean))))


@pytest.mark.parametrize("name", ["n_bids", "Bids received", "Anzahl Angebote", "Nombre d'offres", "入札者数"])
def test_a_count_is_held_against_the_rows(clean, name):
    counted = clean.assign(**{name: clean.groupby("auction")["bid"].transform("size")})
    assert warned(counted) == ""
    winners = counted[lowest(clean)]
    assert "--count" in stopped(winners)
    assert warned(winners, count=name) == ""


@pytest.mark.parametrize(("name", "cell"), [("Gewinner", "Firma A"), ("supplier", "Acme"), ("num_bids", 3)])
def test_a_missing_price_is_told_from_no_bid(name, cell):
    nobody = 0 if cell == 3 else "none"
    frame = pd.DataFrame({"price": [9.5, None, None], name: [cell, cell, nobody]})
    assert re.search("1 auction has no price.*row 1.*--missing-prices", warned(frame, observed="winner"))
    assert read_auctions(frame, observed="winner").table["count"].to_dict() == {"1": -1, "3": 0}
    assert warned(frame.drop(index=1), observed="winner") == ""


def test_a_missing_price_spoils_its_auction_unless_the_count_is_zero():
    frame = pd.DataFrame({"auction": list("aabbc"), "bid": [1.5, 2, 3, None, None], "n": [2, 2, 2, 2, 0]})
    assert read_auctions(frame, missing_prices=True).table["count"].to_dict() == {"a": 2}
    assert read_auctions(frame, missing_prices=True, count="n").table["count"].to_dict() == {"a": 2, "c": 0}


@pytest.mark.parametrize(
    ("name", "labels"), [("Währung", ["EUR", "CHF"]), ("moneda", ["peso", "dólar"]), ("zq", ["KES", "UGX"])]
)
def test_currencies_that_differ_stop_the_reading(clean, name, labels):
    within = clean.assign(**{name: np.where(lowest(clean), *labels)})
    with pytest.raises(InputError, match="different currencies"):
        read_auctions(within)
    assert warned(within.rename(columns={"bid": "bid_usd"}), bid="bid_usd") == ""
    assert "--scale" in stopped(clean.assign(**{name: np.where(clean["auction"] % 2, *labels)}))


def test_one_currency_in_several_spellings_is_one(clean):
    assert warned(clean.assign(currency=np.resize(["EUR", "eur", "€", "Euro", None], len(clean)))) == ""


@pytest.mark.parametrize("names", [("Expediente", "ganadora", "rival"), ("zq", "b", "a")])
def test_pairs_of_winner_and_rival_are_noticed_and_mended(clean, names):
    key, winner, rival = names
    best = clean.groupby("auction")["bid"].transform("min")
    pairs = pd.DataFrame({key: clean["auction"], winner: best, rival: clean["bid"]})[~lowest(clean)]
    assert f"pass --auction {key}" in stopped(pairs, bid=[rival, winner])
    assert read_auctions(pairs, auction=key, bid=[rival, winner]).fingerprint == read_auctions(clean).fingerprint


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("bidder", ["firm", "zq", None])
def test_ordinary_traits_of_bidders_and_auctions_raise_no_warning(clean, seed, bidder):
    rng = np.random.default_rng(seed)
    size = len(clean)
    frame = clean.assign(
        small=rng.integers(0, 2, size),
        size=rng.choice(["small", "medium", "large"], size),
        state=rng.choice(["TX", "OK", "NM", "LA"], size),
        distance=rng.uniform(1, 90, size),
        value=clean["bid"] * 0.9,
        bidder_rating=rng.integers(0, 5, size),
        bidders=9,
        year=1990 + clean["auction"] % 7,
        estimate=9000 + clean["auction"],
        awarded=clean["auction"] % 5 > 0,
    )
    frame = frame.rename(columns={"who": bidder}) if bidder else frame.drop(columns="who")
    assert warned(frame) == warned(frame, procurement=True) == warned(frame, observed="top-two") == ""


def test_the_bundled_example_raises_no_warning():
    assert load_example().warnings == ()


def test_bidders_known_only_by_a_code_are_noticed_but_days_are_not(clean):
    history = pd.concat([clean.assign(bid=clean["bid"] * share) for share in (0.8, 1)], ignore_index=True)
    codes = pd.factorize(history.pop("who"))[0]
    assert "If 'zq' names the bidder" in stopped(history.assign(zq=codes + 500))
    assert warned(history.assign(zq=[f"2024-03-{code + 1:02}" for code in codes])) == ""


def test_a_winning_price_on_every_row_is_noticed(clean):
    prices = clean.assign(bid=clean.groupby("auction")["bid"].transform("min"))
    assert "All bids are equal within 40 of 40" in stopped(prices)
    assert warned(prices, observed="winner") == ""


def test_currencies_may_not_differ_across_columns():
    with pytest.raises(InputError, match="different currencies"):
        read_auctions(pd.DataFrame({"bid1": ["$5"], "bid2": ["€6"]}))


def test_a_few_contrary_auctions_only_warn(clean):
    by_merit = np.where(clean["auction"] < 24, ~clean["auction"].duplicated(), lowest(clean))
    assert "did not make the best bid" in warned(clean.assign(winner=by_merit), procurement=True)
    revised = pd.concat([clean, clean[lowest(clean)][:4].assign(bid=lambda rows: rows["bid"] * 1.1)])
    assert "Bidders repeat within 4 of 40" in warned(revised, bidder_id="who")


def test_a_file_that_is_there_twice_stops(clean):
    twice = pd.concat([clean, clean], ignore_index=True)
    assert "--bidder-id" in stopped(twice.drop(columns="who"))
    assert read_auctions(twice, bidder_id="who").fingerprint == read_auctions(clean).fingerprint


def test_a_column_of_any_name_that_splits_auctions_into_close_bids_stops(clean):
    size = np.random.default_rng(1).lognormal(0, 2, 40)[clean["auction"]]
    pooled = clean.assign(zq=clean["auction"] % 4, auction=clean["auction"] // 4, bid=clean["bid"] * size)
    assert "--auction auction,zq" in stopped(pooled.drop(columns="who"))


def test_a_winner_far_ahead_of_close_losers_is_no_second_auction(clean):
    rigged = clean.assign(zq=lowest(clean), bid=np.where(lowest(clean), 5000, 9000 + clean["bid"] / 100))
    assert warned(rigged, procurement=True) == ""


def test_one_auction_in_another_currency_is_set_aside(clean):
    auctions = read_auctions(clean.assign(currency=np.where(clean["auction"] == 7, "JPY", "EUR")))
    assert (len(auctions), "7" in auctions.table.index, len(auctions.warnings)) == (39, False, 1)


def test_amounts_withheld_in_most_auctions_stop_until_the_user_says_what_they_are(clean):
    partly = clean.assign(bid=clean["bid"].where(lowest(clean) | (clean["auction"] < 10), 0))
    assert "--observed winner" in stopped(partly, procurement=True)
    winners, whole = read_auctions(partly, procurement=True, observed="winner"), read_auctions(clean, procurement=True)
    assert winners.counts.tolist() == whole.counts.tolist()
    assert winners.bids.tolist() == whole.bids[whole.bid_place == 0].tolist()


def test_a_floor_that_rejects_most_low_bids_stops(clean):
    second = clean.groupby("auction")["bid"].rank() == 2
    assert "--floor" in stopped(
        clean.assign(won=second)[clean.groupby("auction")["bid"].transform("size") > 2], procurement=True
    )


def test_rival_bids_that_are_usually_a_hundredfold_apart_stop(clean):
    assert "hundredfold" in stopped(clean.assign(bid=clean["bid"] / np.where(lowest(clean), 1000, 1)))


@pytest.mark.parametrize("flag", ["potential", "count"])
def test_most_auctions_may_not_be_lost_for_want_of_a_number(clean, flag):
    frame = clean[lowest(clean)].assign(zq=lambda rows: np.where(rows["auction"] < 10, 9, np.nan))
    assert "no number for 30 of 40" in stopped(frame, observed="winner", **{flag: "zq"})


def test_a_lot_that_differs_on_every_row_only_warns(clean):
    assert "--auction auction,lot" in warned(clean.assign(lot=clean.groupby("auction").cumcount()))
