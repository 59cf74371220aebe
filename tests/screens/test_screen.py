import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.screens.periods import find_change, pool, price_change
from benchmarks.screens import area_under_roc, between, rig, screened

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def market(tenders=400, seed=0, spread_slope=0.0):
    """Equilibrium bids for exponential costs: each is its cost plus a constant."""
    rng = np.random.default_rng(seed)
    counts, sizes = rng.integers(2, 8, tenders), rng.normal(size=tenders)
    tender = np.repeat(np.arange(tenders), counts)
    margins = (
        0.1 * np.exp(spread_slope * sizes)[tender] * (rng.exponential(size=len(tender)) + 1 / (counts[tender] - 1))
    )
    lots = pd.DataFrame({"estimate": np.exp(13 + sizes), "region": rng.choice(["east", "west"], tenders)})
    lots["date"] = np.datetime64("2015-01-01") + rng.integers(2000, size=tenders)
    table = lots.iloc[tender].reset_index(names="auction")
    return table.assign(bid=table["estimate"] * rng.lognormal(0, 0.08, tenders)[tender] * (0.9 + margins))


def with_cartel(first=0.3, last=0.6, cartel="distance", regions=("east", "west")):
    table = market()
    return rig(table, between(table, first, last) & table["region"].isin(regions), cartel, np.random.default_rng(1))


def with_tenders(*bids):
    """A competitive market, and then tenders 1000, 1001 and so on with those bids and an estimate of 100."""
    rows = [{"auction": 1000 + k, "bid": bid, "estimate": 100} for k, own in enumerate(bids) for bid in own]
    return pd.concat([market(100), pd.DataFrame(rows)], ignore_index=True)


def test_the_standard_screens_are_the_usual_statistics():
    bids = np.array([91.0, 103, 104, 104, 120])
    row = screened(with_tenders(bids)).tenders.iloc[-1]
    assert row["cv"] == pytest.approx(stats.variation(bids, ddof=1))
    assert row["relative_distance"] == pytest.approx(12 / bids[1:].std(ddof=1))
    assert row["percentage_difference"] == pytest.approx(100 * 12 / 91)
    assert row["skewness"] == pytest.approx(stats.skew(bids, bias=False))
    assert row["kurtosis"] == pytest.approx(stats.kurtosis(bids, bias=False))
    assert (row["level"], row["identical_bids"], row["bids"]) == (0.91, 2, 5)
    assert "2 identical bids" in row["note"]


def test_a_tender_with_too_few_bids_says_so():
    rows = screened(with_tenders([np.nan], [90], [90, 99], [90, 99, 111], [97, 97, 97, 97])).tenders.tail(5)
    assert rows["note"].str.contains("too few bids").tolist() == [True] * 4 + [False]
    assert rows[["score", "cv", "skewness"]].notna().sum(axis=1).tolist() == [0, 1, 2, 3, 2]


def test_ties_count_for_less_where_bids_are_rounded():
    scores = screened(with_tenders([98, 100, 100], [98.123, 100.123, 100.123])).tenders["score"]
    assert scores.iloc[-2] < scores.iloc[-1] - 0.5


@pytest.mark.parametrize(("cartel", "first", "last"), [("cluster", 0.3, 0.6), ("distance", 0.0, 0.8)])
def test_a_cartel_is_ranked_first_and_dated(cartel, first, last):
    found = screened(table := with_cartel(first, last, cartel), date="date")
    assert area_under_roc(found, table) > 0.95
    (period,), dates = found.periods.itertuples(), table["date"][table["rigged"]]
    assert max(abs(period.start - dates.min()), abs(period.end - dates.max())) < pd.Timedelta(days=90)
    assert period.price_change == pytest.approx(0.1, abs=0.05)


def test_a_group_is_tested_and_pooled_on_its_own():
    found = screened(table := with_cartel(regions=["west"]), date="date", by="region")
    assert area_under_roc(found, table) > 0.95
    assert "west" in found.periods["group"].tolist() and "east" not in found.periods["group"].tolist()
    west = found.tests.set_index(["group", "test"]).loc["west", "change over time"]
    assert west["p_value"] == pytest.approx(2 * west["uncorrected_p_value"])


def test_a_tender_with_no_date_stands_alone():
    table = with_cartel()
    tenders = screened(table.assign(date=table["date"].where(table["auction"] >= 50)), date="date").tenders
    assert np.isclose(tenders["score"], tenders["own_score"]).tolist() == [True] * 50 + [False] * 350


def test_neither_large_nor_two_bid_tenders_fill_the_list():
    found = screened(table := market(1000, spread_slope=-0.3))
    first = found.first(100)
    assert 0.35 < (first["winning_bid"] > table["bid"].median()).mean() < 0.65
    assert (first["bids"] == 2).mean() < 0.25


def test_inflation_makes_no_period_and_does_not_raise_late_scores():
    table = market()
    found = screened(table.assign(bid=table["bid"] * 1.1 ** table["date"].dt.year.sub(2015)), date="date")
    assert found.periods.empty
    assert abs(found.tenders["score"].corr(found.tenders["date"].rank())) < 0.15


def test_scores_depend_on_no_unit_no_order_of_rows_and_no_side():
    table = with_cartel()[["auction", "bid", "estimate", "date"]]
    mirrored = table.assign(bid=3e12 / table["bid"], estimate=3e12 / table["estimate"])[::-1]
    sales = ba.screen(ba.read_auctions(mirrored, date="date"), scale="estimate").tenders.set_index("auction")
    purchases = screened(table, date="date").tenders.set_index("auction")
    assert sales["score"][purchases.index].tolist() == pytest.approx(purchases["score"].tolist(), abs=1e-6)


def test_a_tender_with_no_estimate_is_screened_without_its_level():
    table = with_cartel()
    found = screened(table.assign(estimate=table["estimate"].where(table["auction"] >= 20)), date="date")
    assert found.tenders["score"].notna().all() and found.tenders["level"].isna().sum() == 20
    assert "20 tenders" in found.notes[0]
    unscaled = screened(table, scale=None, date="date")
    assert area_under_roc(unscaled, table) > 0.95 and not unscaled.tenders["note"].str.contains("prices").any()
    assert unscaled.periods["price_change"].isna().tolist() == [True]


def test_pooling_gives_the_gaussian_posterior_mean():
    rng = np.random.default_rng(0)
    days = rng.integers(1000, size=200).astype(float)
    scores = np.sin(days / 150) + rng.normal(size=200)
    trend, share = pool(scores, days, [])
    kernels = [share[0] * np.exp(-np.abs(days[:, None] - days) / memory) for memory in np.geomspace(7, 7000, 7)]
    covariances = [kernel + (1 - share[0]) * np.eye(200) for kernel in kernels]
    assert any(np.allclose(trend, k @ np.linalg.solve(c, scores)) for k, c in zip(kernels, covariances, strict=True))
    assert np.corrcoef(trend, np.sin(days / 150))[0, 1] > 0.85


def test_shocks_that_last_one_day_are_no_change():
    rng, days = np.random.default_rng(0), np.arange(60.0).repeat(5)
    p_values = [
        find_change(rng.normal(size=60).repeat(5) + rng.normal(size=300), days, 0.005).p_value for _ in range(200)
    ]
    assert 0.01 <= np.mean(np.less(p_values, 0.05)) <= 0.09


def test_the_interval_for_prices_covers_amid_inflation_and_common_shocks():
    rng, time, covered = np.random.default_rng(0), np.linspace(0, 5, 300), []
    inside = 1.0 * (np.abs(time - 2) < 0.8)
    for _ in range(300):
        noise = rng.normal(0, 0.05, 60).repeat(5) + rng.normal(0, 0.1, 300)
        _, lower, upper = price_change(np.log(1.2) * inside + 0.07 * time + noise, time[:, None], inside, 0.9)
        covered.append(lower < 0.2 < upper)
    assert 0.85 <= np.mean(covered) <= 0.96


def test_the_top_two_bids_are_judged_by_their_margin():
    found = screened(table := with_cartel(), date="date", observed="top-two")
    assert area_under_roc(found, table) > 0.9 and found.tenders["cv"].isna().all()


def test_bunching_at_a_published_floor_is_not_suspicious():
    table = market()
    floor = table["estimate"] * np.where(between(table, 0.3, 0.6), 1.0, 0.5)
    table = table.assign(bid=table["bid"].where(table["bid"] > 1.05 * floor, floor), floor=floor, firm=table.index)
    auctions = ba.read_auctions(table, procurement=True, bidder_id="firm", floor="floor", date="date")
    found = ba.screen(auctions, scale="estimate")
    floored = found.tenders["note"].str.contains("published floor")
    assert floored.sum() > 80 and not found.tenders["note"][floored].str.contains("vary").any()
    assert found.periods.empty and found.tests["auctions"].tolist() == [400 - floored.sum()] * 2


def test_winning_bids_alone_are_refused():
    with pytest.raises(ba.InputError, match="two or more bids"):
        screened(market().drop_duplicates("auction"), observed="winner")


@pytest.mark.slow
def test_the_command_writes_its_files_and_names_no_firm(tmp_path, capsys):
    table = with_cartel().drop(columns="rigged").replace({"region": {"east": "all", "west": "=<b>$x^$"}})
    table.assign(firm=[f"Firm{row % 9}" for row in table.index]).to_csv(tmp_path / "bids.csv", index=False)
    command = ["screen", str(tmp_path / "bids.csv"), "--procurement", "--bidder-id", "firm", "--out", str(tmp_path)]
    assert main([*command, "--scale", "estimate", "--date", "date", "--by", "region"]) == 0
    columns = {
        "screen": "auction,bids,score,rank,note,cv,",
        "tests": "group,test,auctions,statistic,p_value,finding,",
        "periods": "group,start,end,auctions,score,p_value,",
    }
    texts = {name: (tmp_path / f"{name}.csv").read_text() for name in columns}
    assert all(texts[name].startswith(start) for name, start in columns.items())
    assert set(pd.read_csv(tmp_path / "tests.csv")["group"]) == {"all", "region: all", "'=<b>$x^$"}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("not evidence", "clears nobody", "price lists", "Winning margins"))
    assert "<b>" not in page and "Firm1" not in "".join([page, *texts.values(), capsys.readouterr().out])
    assert main(command) == 0 and not (tmp_path / "periods.csv").exists()
