"""What must hold for every estimator."""

import pickle
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction import InputError, classical
from bayesauction.classical import known_bidders
from bayesauction.classical.bootstrap import Bootstrap, NoSolution, Resample
from bayesauction.classical.homogenising import BidSample
from bayesauction.classical.result import Findings
from bayesauction.classical.sample import Sample
from bayesauction.classical.smoothing import Smoothing
from benchmarks import paper_designs as designs
from tests.classical.samples import frame_of, sale, uniform_frame

CASES = {
    "gpv": (classical.gpv, lambda: sale(uniform_frame(200))),
    "song": (classical.song, designs.song_design),
    "song top two": (classical.song, partial(designs.song_design, observed="top-two")),
    "an-hu-shum": (classical.an_hu_shum, partial(designs.an_hu_shum_design, 600, min_bids=0)),
    "zheng": (partial(classical.zheng, preliminary=False), partial(designs.zheng_design, 100)),
    "rezende": (partial(classical.rezende, values="normal"), partial(designs.rezende_design, 300)),
}
COLUMNS = {
    "summary": ["parameter", "mean", "sd", "lower", "upper"],
    "values": ["auction", "bid", "value", "lower", "upper", "markup", "note"],
    "distribution": ["quantile", "value", "lower", "upper"],
    "bidders": ["n", "probability", "lower", "upper"],
}
every_estimator = pytest.mark.parametrize(("estimator", "design"), CASES.values(), ids=CASES)


@pytest.mark.slow
@every_estimator
def test_tables_have_the_shared_columns_and_depend_only_on_the_seed(estimator, design):
    auctions = design()
    first, again, other = (estimator(auctions, bootstrap=20, seed=seed) for seed in (1, 1, 2))
    for name in first.tables:
        pd.testing.assert_frame_equal(first.table(name), pickle.loads(pickle.dumps(again)).table(name))
        assert list(first.table(name).columns) == COLUMNS.get(name, list(first.table(name).columns))
    assert first.summary()["mean"].equals(other.summary()["mean"])
    assert not first.summary()["lower"].equals(other.summary()["lower"])
    assert list(first.auctions()["auction"]) == list(auctions.table.index)


@pytest.mark.parametrize(("estimator", "design"), list(CASES.values())[:-1], ids=list(CASES)[:-1])
def test_every_row_keeps_its_place_and_has_a_value_or_a_reason(estimator, design):
    auctions = design()
    shuffled = replace(auctions, rows=auctions.rows.sample(frac=1, random_state=0).reset_index(drop=True))
    values = estimator(shuffled, bootstrap=0).values()
    assert values[["auction", "bid"]].equals(shuffled.rows[["auction", "bid"]])
    assert (values["note"][values["value"].isna()] != "").all()
    in_order = estimator(auctions, bootstrap=0).values().sample(frac=1, random_state=0)
    assert values["value"].to_numpy() == pytest.approx(in_order["value"], nan_ok=True)


@every_estimator
def test_a_change_of_currency_changes_only_the_unit(estimator, design):
    auctions = design()
    rows, table, before = auctions.rows, auctions.table, estimator(auctions, bootstrap=0).distribution()["value"]
    assert before.notna().any()
    for rate in (1e-4, 1e6):
        converted = {
            "rows": rows.assign(bid=rows["bid"] * rate),
            "table": table.assign(reserve=table["reserve"] * rate),
        }
        after = estimator(replace(auctions, **converted), bootstrap=0).distribution()["value"]
        assert after.to_numpy() / rate == pytest.approx(before, rel=1e-3, nan_ok=True)


def test_an_auction_without_its_covariate_is_set_aside_with_a_reason():
    frame = uniform_frame(200)
    frame.loc[frame["auction"] == 7, "hour"] = np.nan
    estimate = classical.gpv(sale(frame), covariates="hour", bootstrap=0)
    assert estimate.values().query("auction == '7'")["note"].str.contains("no 'hour'").all()
    assert list(estimate.auctions().query("note != ''")["auction"]) == ["7"]
    assert "1 of 200 auctions" in estimate.notes[0]


def test_weighting_auctions_is_the_same_as_copying_them():
    auctions = sale(uniform_frame(300))
    draw = Resample.draw(300, seed=0, index=0)
    copies = auctions.take(np.repeat(np.arange(300), draw.weights.astype(int)))

    def estimator(sample):
        bids = BidSample(Sample(sample), "hour", None, "none", competition=sample.counts)
        made = known_bidders._GpvEstimator(bids, sample.counts, Smoothing("none", "correct", 3))
        made.groups = [replace(group, half_width=0.1) for group in made.groups]
        return made

    weighted = estimator(auctions).evaluate(draw).quantities
    copied = estimator(copies).evaluate(Resample.original(300)).quantities
    assert weighted["summary"][0] == pytest.approx(copied["summary"][0])
    assert weighted["bidders"] == pytest.approx(copied["bidders"])
    assert weighted["distribution"][3:12] == pytest.approx(copied["distribution"][3:12], rel=0.02)


def test_a_replication_does_not_depend_on_how_many_are_run():
    def total(draw):
        return {"total": draw.weights[:5]}

    few, many = (Bootstrap(count, 3).run(total, {"total": np.ones(5)}, 50, Findings()) for count in (20, 40))
    assert np.array_equal(few.replications["total"], many.replications["total"][:20])


def test_the_interval_of_a_mean_is_the_textbook_one():
    sample = np.random.default_rng(0).normal(size=400)
    point = {"mean": np.array([sample.mean()])}
    intervals = Bootstrap(2000, 0).run(lambda draw: {"mean": draw.weights @ sample / 400}, point, 400, Findings())
    margin = 1.645 * sample.std() / 20
    assert np.ravel(intervals.bounds("mean")) == pytest.approx(sample.mean() + np.array([-margin, margin]), abs=0.008)


def test_failed_replications_are_counted_and_mostly_failing_gives_no_interval():
    def fragile(draw):
        if draw.weights[0] < 3:
            raise NoSolution
        return {"mean": np.ones(1)}

    findings = Findings()
    intervals = Bootstrap(100, 0).run(fragile, {"mean": np.ones(1)}, 50, findings)
    assert np.isnan(intervals.bounds("mean")).all() and "had no solution" in findings.entries[0][2]


@every_estimator
def test_too_little_data_and_the_wrong_type_are_refused(estimator, design):
    auctions = design()
    with pytest.raises(InputError, match="too few auctions"):
        estimator(auctions.take(range(5)))
    with pytest.raises(InputError, match="read_auctions"):
        estimator(frame_of(auctions))


def test_a_table_that_the_method_lacks_is_explained():
    with pytest.raises(InputError, match="It has: summary"):
        classical.rezende(designs.rezende_design(100), bootstrap=0).values()


@pytest.mark.slow
def test_the_estimators_load_without_pymc():
    code = "import sys, bayesauction as ba; ba.classical.gpv; sys.exit(bool({'pymc', 'pytensor'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_methods_that_take_bidders_to_be_treated_alike_refuse_a_preference():
    bids = {"auction": np.arange(120) // 3, "bid": np.random.default_rng(0).lognormal(size=120), "kind": [0, 1] * 60}
    auctions = ba.read_auctions(pd.DataFrame(bids), bidder_type="kind", preference={"1": 0.05})
    for method in (ba.classical.gpv, ba.classical.rezende, ba.PriceRegression().fit):
        with pytest.raises(ba.InputError, match="cannot allow for a bid preference"):
            method(auctions)
