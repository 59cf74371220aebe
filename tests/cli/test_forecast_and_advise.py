import numpy as np
import pandas as pd
import pytest

from bayesauction.cli.main import main
from benchmarks.bidding_games import Game, with_firms

BIDS = "bids.csv --procurement --scale estimate --bidder-id firm --next new.csv --out out --quiet"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bids = with_firms(Game(markup=0.1), 250, 8, np.random.default_rng(0))[0]
    bids[["auction", "firm", "bid", "estimate"]].to_csv("bids.csv", index=False)


@pytest.mark.slow
def test_a_forecast_keeps_the_users_text_as_text_and_names_an_unknown_rivals_row(tmp_path, capsys):
    (tmp_path / "new.csv").write_text("auction,Estimate,rivals,bid\n007,1000,F1;F2,\n=<b>,900,F1;Acme,500\n")
    assert main(["forecast", *BIDS.split(), "--quick"]) == 0
    table, printed = pd.read_csv("out/forecast.csv", dtype={"auction": str}), capsys.readouterr()
    assert table["auction"].tolist() == ["007", "'=<b>"] and table["bids"].tolist() == [3, 3]
    assert table["percentile"][1] < 5 and "row 3, 'Acme'" in printed.err and "should go for about" in printed.out
    assert pd.read_csv("out/firms.csv")["wins"].sum() == 250
    assert "<b>" not in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size,cost\n1000,900\n", "no column 'estimate'"),
        ("estimate,cost\n1000,900\n1000,\n", "row 3"),
        ("estimate,cost,bidders\n1000,900,few\n", "row 2"),
    ],
)
def test_a_flawed_new_auction_is_refused_before_anything_is_written(tmp_path, capsys, text, message):
    (tmp_path / "new.csv").write_text(text)
    assert main(["advise", *BIDS.split(), "--cost", "cost"]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_advice_from_a_log_with_dates_and_counts_is_tested_on_its_latest_auctions(tmp_path, capsys):
    log = Game().log(400, np.random.default_rng(0)).assign(day=pd.date_range("2023-01-01", periods=400))
    log[["day", "estimate", "cost", "bid", "won", "bidders", "paid"]].to_csv("log.csv", index=False)
    (tmp_path / "new.csv").write_text("estimate;cost;bidders;day\n1000;950,5;2;2024-03-01\n1000;950,5;6;2024-03-01\n")
    flags = "log.csv --procurement --bid bid --observed own --won won --count bidders --date day --scale estimate"
    assert main(["advise", *flags.split(), "--next", "new.csv", "--cost", "cost", "--out", "out", "--quiet"]) == 0
    advice, curve = pd.read_csv("out/advice.csv"), pd.read_csv("out/curve.csv")
    assert advice["value"].tolist() == [950.5] * 2 and advice["bid"][0] > advice["bid"][1] > 950.5
    np.testing.assert_allclose(curve.groupby("auction")["expected_profit"].max(), advice["expected_profit"], rtol=0.02)
    assert "the latest 80 auctions" in capsys.readouterr().out
