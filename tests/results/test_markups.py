"""Values, markups and margins against the values that were simulated."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.comparison.averaging import averaged_tables
from bayesauction.results.average import Average
from bayesauction.results.intervals import summarised
from bayesauction.results.markups import BidDraws
from bayesauction.results.tables import values_table, with_bidders
from tests.report.unsampled import TRUTH, results_for, results_of

MODEL = ba.FirstPrice(ba.LogNormal(scale="estimate"), heterogeneity=False)
READING = {"procurement": True, "bidder_id": "firm"}


@pytest.fixture(scope="module")
def rows():
    """Shuffled. Larger contracts draw more bidders, and so have smaller markups. `truth` is each bidder's cost."""
    lots = [pd.DataFrame({"estimate": np.geomspace(size, 9 * size, 40)}) for size in (1e3, 1e4)]
    parts = []
    for bidders, sizes in zip((2, 6), lots, strict=True):
        played = MODEL.simulate(sizes, bidders=bidders, procurement=True, seed=bidders, sigma=0.25, log_median=9.0)
        part = played.rows[["auction", "bid"]].join(played.covariates, on="auction").assign(truth=played.truth["value"])
        worth = sizes["estimate"].median() / np.exp(9.0)
        parts.append(
            part.assign(auction=f"{bidders}-" + part["auction"], bid=part["bid"] * worth, truth=part["truth"] * worth)
        )
    table = pd.concat(parts, ignore_index=True)
    table["firm"] = "firm " + table.groupby("auction").cumcount().astype(str)
    table["region"] = np.where(table["estimate"] < 2e3, None, np.where(table["estimate"] < 3e4, "=north", "south"))
    return table.assign(local=table.index % 3 == 0).sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture(scope="module")
def fit(rows):
    auctions = ba.read_auctions(rows.drop(columns="truth"), **READING)
    median = auctions.covariates["estimate"].median()
    return ba.Fit(results_of(MODEL, auctions, TRUTH | {"log_median": np.log(median)}))


def true_markups(rows):
    return 1 - rows["truth"] / rows["bid"]


def winners(rows):
    return rows.loc[rows.groupby("auction")["bid"].idxmin()]


def test_values_say_who_bid_and_auctions_who_won(fit, rows):
    values, auctions, won = fit.values(), fit.auctions().set_index("auction"), winners(rows).set_index("auction")
    assert list(values["bidder"]) == list(rows["firm"])
    assert list(values.index[values["won"]]) == sorted(winners(rows).index)
    assert (
        auctions.loc[won.index, ["winner", "winning_bid"]].to_numpy().tolist()
        == won[["firm", "bid"]].to_numpy().tolist()
    )
    assert (auctions["value"] / won["truth"]).median() == pytest.approx(1, abs=0.01)


def test_a_tie_for_the_best_bid_has_no_known_winner():
    table = pd.DataFrame({"auction": [1, 1, 1, 2, 2, 2], "bid": [5.0, 5, 4, 3, 3, 6], "firm": [*"abcabc"]})
    assert list(with_bidders(table, ba.read_auctions(table, bidder_id="firm"))["won"]) == [
        pd.NA,
        pd.NA,
        *[False] * 3,
        True,
    ]


@pytest.mark.parametrize("by", ["estimate", "region", "bidder", "a column of the bids"])
def test_markups_by_a_column_are_the_true_ones(fit, rows, by):
    edges = np.quantile(rows["estimate"].unique(), [0.25, 0.5, 0.75])
    groups = {"estimate": np.searchsorted(edges, rows["estimate"]), "region": rows["region"], "bidder": rows["firm"]}
    table = fit.markups(by if by in groups else rows["local"]).query("which == 'all'")
    truth = true_markups(rows).groupby(groups.get(by, rows["local"]), dropna=False).median()
    assert list(table["markup"]) == pytest.approx(list(truth), rel=0.05)
    assert ((table["lower"] < table["markup"]) & (table["markup"] < table["upper"])).all()


def test_the_stored_tables_are_groupings_like_any_other(fit):
    pd.testing.assert_frame_equal(fit.markups("bids"), fit.markups())
    pd.testing.assert_frame_equal(fit.markups("size"), fit._tables()["markups_by_size.csv"])
    assert list(fit.markups("estimate", quantiles=2)["least"]) == pytest.approx([1e3, 1e4] * 2)


def test_margins_are_the_true_ones_and_add_up_over_groups(fit, rows):
    (whole,), won, parts = fit.margins().itertuples(), winners(rows), fit.margins("region")
    assert (whole.auctions, whole.paid) == (80, pytest.approx(won["bid"].sum()))
    assert whole.lower < (won["bid"] - won["truth"]).sum() < whole.upper < 1.3 * whole.lower
    assert [parts["total"].sum(), 80 * whole.mean, whole.paid * whole.share] == pytest.approx(
        [whole.total] * 3, rel=0.01
    )


def test_an_average_has_the_markups_of_the_mixture(fit):
    wider = results_of(MODEL, fit.data, {"log_median": fit.idata.posterior["log_median"].mean().item(), "sigma": 0.4})
    weighted = [(fit._results, 0.7), (wider, 0.3)]
    tables = averaged_tables(weighted, 0.9) | {"models": pd.DataFrame({"model": ["a", "b"], "weight": [0.7, 0.3]})}
    analysis = ba.Analysis(Average({"a": fit._results, "b": wider}, tables, wider.sampling))
    mixed, (low, high) = (
        analysis.markups("region"),
        sorted((fit, ba.Fit(wider)), key=lambda fit: fit.markups()["markup"][0]),
    )
    for end, part in (("lower", low), ("upper", high)):  # the two are far apart, so each holds one tail
        assert (
            mixed[end]
            .between(*part.markups("region", interval=0.99)[["lower", "upper"]].to_numpy().T * [[0.97], [1.03]])
            .all()
        )
    pd.testing.assert_frame_equal(analysis.markups("bids"), analysis.markups())


def test_a_fit_saved_by_a_release_gains_the_winners_and_their_margins():
    fit = ba.load(Path(__file__).parent / "saved" / "format_2" / "analysis.nc")
    auctions, margins = fit.auctions(), fit.margins()
    assert margins["total"][0] == pytest.approx((auctions["value"] - auctions["winning_bid"]).abs().sum(), rel=0.1)


def test_what_cannot_be_grouped_is_refused(fit):
    for arguments, cause in [
        ({"by": "regoin"}, "Did you mean 'region'"),
        ({"by": "local"}, "differs between the bids"),
        ({"by": "region", "quantiles": 3}, "no quantiles"),
        ({"by": "estimate", "quantiles": 2.5}, "quantiles is 2.5"),
        ({"by": pd.Series([1, 2])}, "each of the 320 rows"),
    ]:
        with pytest.raises(ba.InputError, match=cause):
            fit.markups(**arguments)
    with pytest.raises(ba.InputError, match="not what winners paid"):
        ba.Fit(results_for("vickrey")).margins()


def test_the_command_takes_a_column_that_was_not_saved_from_the_file(fit, rows, tmp_path, capsys):
    rows.drop(columns="truth").to_csv(file := tmp_path / "bids.csv", index=False, float_format="%.17g")
    command = "bayesauction fit bids.csv --procurement --bidder-id firm --bidders known --out ."
    ba.Fit(replace(fit._results, command=command)).save(tmp_path / "fit.nc")
    assert main(["markups", str(tmp_path), "--by", "local"]) == 2
    assert "with --file" in capsys.readouterr().err
    assert (
        main(["markups", str(tmp_path), "--by", "local", "--file", str(file)]) == 3
    )  # so few draws have not converged
    assert list(pd.read_csv(tmp_path / "markups_by_local.csv")["upper"]) == pytest.approx(
        list(fit.markups(rows["local"])["upper"])
    )
    rows[::-1].to_csv(file, index=False)
    assert main(["markups", str(tmp_path), "--by", "local", "--file", str(file)]) == 2
    assert "does not hold the rows that were fitted" in capsys.readouterr().err


def test_a_value_whose_order_of_magnitude_is_open_is_not_given():
    plan = results_for("known").plan
    log_ratios = np.linspace(0, 0.2, 101)[:, None] * np.ones(len(plan.auctions.bids))
    log_ratios[:, :2] *= [15, 10]  # 90% intervals that span factors of 15 and 6
    bids = BidDraws(plan.auctions, log_ratios, np.zeros(len(plan.auctions.bids)))
    for level in (0.5, 0.99):
        table = summarised(values_table(plan, bids), level)
        (row,) = table.index[table["value"].isna()]
        assert row == plan.auctions.bid_rows[0] and "factor of 10" in table["note"][row]
    assert bids.margins()["auctions"] == [len(plan.auctions) - 1]
