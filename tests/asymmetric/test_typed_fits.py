"""Fits of asymmetric bidders, from the file to the report."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.report.findings import further_findings

pytestmark = pytest.mark.slow

# A label that a spreadsheet would run, a page would draw and netCDF would refuse.
LARGE, SMALL = "=<b>large/", "small"
DESIGN = {"types": [LARGE, SMALL], "preference": {SMALL: 0.08}, "procurement": True, "sigma": 0.15, "seed": 0}


def quick_fit(model, auctions):
    return model.fit(auctions, seed=0, quick=True, draws=400, progress=False)


@pytest.fixture(scope="module")
def auctions():
    return ba.FirstPrice(ba.LogNormal()).simulate(250, bidders=[2, 4], type_shift=[0.12], heterogeneity=0.1, **DESIGN)


@pytest.fixture(scope="module")
def known(auctions):
    return quick_fit(ba.FirstPrice(ba.LogNormal()), auctions)


@pytest.fixture(scope="module")
def entry(auctions):
    return quick_fit(ba.FirstPrice(ba.LogNormal(), ba.Entry()), auctions)


def is_near(fit, parameter, truth):
    row = fit.summary().set_index("parameter").loc[parameter]
    return abs(row["mean"] - truth) < 3.5 * row["sd"] < abs(truth) / 2


def test_each_types_costs_and_markups_are_found(known, auctions):
    table, rows = known.types(), auctions.rows
    assert " ".join(table) == "type bids wins median_value lower upper markup markup_lower markup_upper"
    true = (1 - auctions.truth["value"] / rows["bid"]).groupby(rows["type"]).median()
    assert table["markup"].to_numpy() == pytest.approx(true.to_numpy(), rel=0.12)
    assert table["median_value"].to_numpy() == pytest.approx([100, 100 * np.exp(0.12)], rel=0.03)
    assert table["bids"].tolist() == rows["type"].value_counts().sort_index().tolist() and table["wins"].sum() == 250
    assert is_near(known, f"type_shift[{SMALL}]", 0.12)
    checks = known.checks().set_index("name")["status"]
    assert (checks[["equilibrium", "numerical error", "predicted bids", "winning margin"]] == "pass").all()


def test_the_game_that_was_played_predicts_best_given_who_bid(known, entry):
    table = ba.compare({"known": known, "entry": entry})
    assert table["model"][0] == "known" and -0.2 * 250 < table["difference"][1] < 0


def test_each_type_has_its_own_entry_cost(entry):
    costs = entry.entry().iloc[0]
    assert costs[f"entry_cost[{SMALL}]"] < costs["entry_cost"] < costs[f"entry_cost[{LARGE}]"]
    assert costs[f"entrants[{SMALL}]"] + costs[f"entrants[{LARGE}]"] == pytest.approx(costs["entrants"], rel=0.01)
    assert any("By type, entering cost" in sentence for sentence in further_findings(entry._results))


def test_a_saved_fit_gives_the_same_answers(known, tmp_path):
    known.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.types(), known.types())
    plan, draw = loaded._results.plan, loaded._results.draws()[0]
    saved = known.idata.log_likelihood["bids"].values[0, 0]
    assert plan.likelihood(draw).log_density(plan.records) == pytest.approx(saved, rel=1e-5)
    narrow = loaded.types(interval=0.5)
    assert (narrow["markup_lower"] > known.types()["markup_lower"]).all()


def test_a_stack_averages_values_and_counterfactuals(known, entry):
    stack, question = ba.Stack({"a": known, "b": entry}, {"a": 0.5, "b": 0.5}), {"preference": {SMALL: 0}}
    both, *each = (
        own.counterfactual(**question, entry_elasticity=0)["estimate"].iloc[-1] for own in (stack, known, entry)
    )
    assert both == pytest.approx(np.mean(each), abs=0.003) and both < -0.05
    markups = [own.values()["markup"].median() for own in (known, stack, entry)]
    assert min(markups[::2]) < markups[1] < max(markups[::2])


def test_the_plots_show_each_type_and_no_change_at_todays_preference(known):
    lines = {line.get_label(): line.get_xydata() for line in ba.plots.bid_functions(known).axes[0].lines}
    large, small = (np.interp(105, *lines[f"Type {name!r}"].T) for name in (LARGE, SMALL))
    assert 105 < large < small
    curve = ba.plots.price_by_preference(known).axes[0].lines[0].get_xydata()
    assert np.interp(0.08, *curve.T) == 0 < curve[-1, 1]


@pytest.mark.parametrize(
    ("model", "design", "parameter", "truth"),
    [
        (ba.English(ba.LogNormal()), {"bidders": [2, 3, 8], "type_shift": [0.2]}, f"type_shift[{SMALL}]", 0.2),
        (ba.FirstPrice(ba.LogNormal(), ba.Uncertain("poisson"), False), {"trait_slope": 0.1}, "trait_slope", 0.1),
    ],
)
def test_the_winners_type_and_a_bidders_trait_are_evidence(model, design, parameter, truth):
    auctions = model.simulate(800 if model.second_price else 200, **DESIGN, **design)
    fit = quick_fit(model, auctions)
    assert is_near(fit, parameter, truth)
    values, true = fit.values(), auctions.truth["value"]
    assert ((values["lower"] <= true) & (true <= values["upper"]))[true.notna()].mean() > 0.6
    assert not fit.checks()["message"].str.contains("could not be computed").any()


def test_the_policy_command_writes_the_counterfactual(known, tmp_path, capsys):
    known.save(tmp_path / "fit.nc")
    assert main(["policy", str(tmp_path)]) in (0, 3)
    prices = pd.read_csv(tmp_path / "effects.csv").query("quantity == 'price'")
    assert (prices["lower"] < prices["upper"]).all() and (prices["total_upper"][:2] < 0).all()
    assert "Ending the preference would" in capsys.readouterr().out
    assert main(["policy", str(tmp_path), "--cost", "105", "--bidder-type", "small"]) in (0, 3)
    assert pd.read_csv(tmp_path / "best_bid.csv")["bid"].item() > 105
    assert main(["policy", str(tmp_path), "--preference", "small=0", "--merge", "small,small"]) in (0, 3)
    table, said = pd.read_csv(tmp_path / "counterfactual.csv"), capsys.readouterr().out
    assert (
        " ".join(table).startswith("quantity current estimate lower upper")
        and table["quantity"][4] == "win_share[small]"
    )
    assert table["upper"][4] < 0 and table["estimate"][3:].sum() == pytest.approx(0, abs=1e-6)
    assert "were 0% in place of 8% and 2 bidders" in said and "No ceiling is advised" in said
    assert not (tmp_path / "policy.csv").exists()


def test_a_slash_in_a_types_name_does_not_cost_the_fit(entry, tmp_path):
    entry.save(tmp_path / "fit.nc")
    assert f"entry_cost[{LARGE}]" in entry.entry()
    pd.testing.assert_frame_equal(ba.load(tmp_path).entry(), entry.entry())


def test_the_report_shows_types_as_text(known):
    results = replace(known._results, sampling=replace(known._results.sampling, quick=False))
    page = ba.Fit(results)._report(0.9).html()
    assert "Types of bidder" in page and "count as 8% better" in page and "=&lt;b&gt;large/" in page
    assert LARGE not in page
