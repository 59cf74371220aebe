import inspect
import json

import pandas as pd
import pytest

from bayesauction import classical, read_auctions
from bayesauction.classical.costly_entry import iteration
from bayesauction.cli import estimate as command
from bayesauction.cli.folders import ESTIMATE_FILES
from bayesauction.cli.main import main
from tests.classical.samples import potential_bidders, uniform_frame


@pytest.fixture
def bids(tmp_path):
    path = tmp_path / "bids.csv"
    uniform_frame(400, reserve=0.3).drop(columns=["value", "bidders"]).to_csv(path, index=False)
    return path


def run(method, bids, out, *flags):
    reading = ["--auction", "auction", "--bid", "bid", *([] if method == "rezende" else ["--reserve", "0.3"])]
    return main(["estimate", method, str(bids), *reading, "--bootstrap", "0", "--out", str(out), *flags])


@pytest.mark.parametrize(
    ("method", "flags", "options"),
    [
        ("gpv", ["--transform", "none", "--boundary", "trim"], {"transform": "none", "boundary": "trim"}),
        ("song", ["--top-two", "--series-length", "1"], {"top_two": True, "series_length": 1}),
        ("zheng", ["--bidder-covariates", "hour"], {"bidder_covariates": "hour"}),
        ("an-hu-shum", ["--constrained", "--cuts", "0.5,0.6"], {"constrained": True, "cuts": [0.5, 0.6]}),
        ("rezende", ["--values", "uniform"], {"values": "uniform"}),
    ],
)
def test_the_command_writes_what_python_returns(method, flags, options, bids, tmp_path, capsys):
    assert run(method, bids, tmp_path / "out", *flags) == 0
    estimator = getattr(classical, method.replace("-", "_"))
    reserve = None if method == "rezende" else 0.3
    expected = estimator(read_auctions(bids, auction="auction", bid="bid", reserve=reserve), bootstrap=0, **options)
    assert {path.stem for path in (tmp_path / "out").glob("*.csv")} == set(expected.tables)
    assert {f"{name}.csv" for name in expected.tables} <= set(ESTIMATE_FILES[method.replace("-", "_")])
    written = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert written["mean"].to_numpy() == pytest.approx(expected.summary()["mean"], nan_ok=True)
    checks = json.loads((tmp_path / "out" / "checks.json").read_text())["checks"]
    printed = capsys.readouterr().out
    assert tuple(check["message"] for check in checks if check["status"] == "warn") == expected.warnings
    assert all(warning in printed for warning in expected.warnings)
    assert set(inspect.signature(estimator).parameters) == {
        "auctions",
        "workers",
        "interval",
        *command._SHARED,
        *command._METHODS[method][1],
    }


def test_bidder_characteristics_are_read_from_the_file_row_by_row(tmp_path):
    frame = potential_bidders(60)
    frame.to_csv(tmp_path / "bids.csv", index=False)
    assert run("zheng", tmp_path / "bids.csv", tmp_path / "out", "--bidder-characteristics", "type,distance") == 0
    auctions = read_auctions(frame, reserve=0.3)
    expected = classical.zheng(auctions, bidder_characteristics=frame[["type", "distance"]], bootstrap=0)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out" / "preliminary.csv"), expected.table("preliminary"), rtol=1e-3
    )


def test_a_second_method_leaves_none_of_the_firsts_tables(bids, tmp_path):
    assert run("gpv", bids, tmp_path / "out") == run("rezende", bids, tmp_path / "out") == 0
    assert not (tmp_path / "out" / "values.csv").exists()


def test_bad_input_exits_with_2_and_keeps_earlier_results(bids, tmp_path, capsys):
    run("gpv", bids, tmp_path / "out")
    before = (tmp_path / "out" / "values.csv").read_bytes()
    assert run("gpv", bids, tmp_path / "out", "--covariates", "acres") == 2
    assert "acres" in capsys.readouterr().err and (tmp_path / "out" / "values.csv").read_bytes() == before


def test_a_users_table_stops_only_the_method_that_would_replace_it(bids, tmp_path):
    (tmp_path / "prices.csv").write_text("hers")
    assert (run("gpv", bids, tmp_path), run("rezende", bids, tmp_path)) == (0, 2)
    assert (tmp_path / "prices.csv").read_text() == "hers"


def test_the_input_is_not_overwritten(bids, tmp_path):
    assert run("gpv", bids.rename(tmp_path / "auctions.csv"), tmp_path) == 2


def test_an_unfinished_iteration_exits_with_3(bids, tmp_path, monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_STEPS", 1)
    assert run("zheng", bids, tmp_path / "out", "--no-preliminary") == 3
    assert json.loads((tmp_path / "out" / "checks.json").read_text())["converged"] is False
    assert set(pd.read_csv(tmp_path / "out" / "summary.csv")["warning"]) == {"not converged"}
