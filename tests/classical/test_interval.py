"""The classical estimators' intervals have the confidence level that is asked for."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesauction import InputError, classical
from bayesauction.classical.bootstrap import Intervals
from bayesauction.cli.main import main
from tests.classical.samples import sale, uniform_frame

AUCTIONS = sale(uniform_frame(300, reserve=0.3), reserve=0.3)
UNRESERVED = sale(uniform_frame(300))


@pytest.mark.parametrize(("mass", "ends"), [(0.9, (10, 190)), (0.95, (5, 195)), (0.99, (1, 199)), (0.5, (50, 150))])
def test_of_199_replications_the_ends_are_the_usual_order_statistics(mass, ends):
    assert Intervals({"x": np.ones(1)}, {"x": np.arange(199.0, 0, -1)[:, None]}, mass).bounds("x") == ends


@pytest.mark.parametrize(
    ("name", "auctions", "options"),
    [
        ("gpv", UNRESERVED, {}),
        ("song", UNRESERVED, {}),
        ("zheng", AUCTIONS, {"preliminary": False}),
        ("an_hu_shum", AUCTIONS, {}),
        ("rezende", UNRESERVED, {}),
        ("rezende", UNRESERVED, {"values": "lognormal", "estimate_shape": True}),
    ],
)
def test_only_the_intervals_depend_on_the_confidence_level(name, auctions, options):
    run = getattr(classical, name)
    wide, narrow = (run(auctions, bootstrap=20, workers=1, **options, **mass) for mass in ({}, {"interval": 0.5}))
    assert (wide.interval, narrow.interval, wide.warnings) == (0.9, 0.5, narrow.warnings)
    for table in wide.tables:
        outer, inner = wide.table(table), narrow.table(table)
        ends = list(outer.filter(regex="(lower|upper)$"))
        pd.testing.assert_frame_equal(outer.drop(columns=ends), inner.drop(columns=ends))
        for end in ends:
            inwards = ((inner[end] - outer[end]) * (1 if end.endswith("lower") else -1)).dropna()
            assert inwards.empty or inwards.min() >= 0 < inwards.max(), (table, end)


@pytest.mark.parametrize(("name", "auctions"), [("zheng", AUCTIONS), ("rezende", UNRESERVED)])
def test_without_a_bootstrap_95_percent_is_1_96_standard_errors(name, auctions):
    summary = getattr(classical, name)(auctions, bootstrap=0, interval=0.95).summary().dropna()
    assert len(summary)
    assert list(summary["upper"] - summary["mean"]) == pytest.approx(list(stats.norm.ppf(0.975) * summary["sd"]))


def test_a_wider_interval_needs_more_replications():
    with pytest.raises(InputError, match=r"A 97\.5% interval needs a whole number of at least 80 "):
        classical.gpv(UNRESERVED, bootstrap=79, interval=0.975)
    with pytest.raises(InputError, match="interval is 95"):
        classical.gpv(UNRESERVED, interval=95)


def test_the_command_takes_the_confidence_level(tmp_path):
    UNRESERVED.rows[["auction", "bid"]].to_csv(tmp_path / "bids.csv", index=False)
    flags = ["--bootstrap", "0", "--interval", "0.99", "--out", str(tmp_path / "out")]
    assert main(["estimate", "rezende", str(tmp_path / "bids.csv"), *flags]) == 0
    row = pd.read_csv(tmp_path / "out" / "summary.csv").iloc[0]
    assert (row["upper"] - row["mean"]) / row["sd"] == pytest.approx(2.5758, abs=1e-3)
    assert json.loads((tmp_path / "out" / "checks.json").read_text())["interval"] == 0.99
