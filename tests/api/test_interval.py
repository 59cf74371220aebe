"""Every interval holds the level that is asked for, and says so."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.cli.main import main
from tests.policy.chosen import known_exactly
from tests.report.pages import Page
from tests.report.unsampled import results_for, told

SAVED = Path(__file__).parents[1] / "results" / "saved"
TABLES = ("summary", "values", "auctions", "markups", "margins", "bidders", "distribution")


@pytest.fixture(scope="module")
def usual(plain_model, plain_auctions):
    return plain_model.fit(plain_auctions, seed=0, quick=True, progress=False)


@pytest.fixture(scope="module")
def halved(plain_model, plain_auctions):
    return plain_model.fit(plain_auctions, seed=0, quick=True, progress=False, interval=0.5)


def assert_nested(inner, outer):
    """The same estimates, and intervals that lie inside the others."""
    ends = list(outer.filter(regex="(lower|upper)$"))
    same = [name for name in outer if name not in [*ends, "note"]]
    pd.testing.assert_frame_equal(inner[same], outer[same])
    for end in ends:
        inwards = ((inner[end] - outer[end]) * (1 if end.endswith("lower") else -1)).dropna()
        assert inwards.min() >= 0, end
        assert inwards.max() > 0 or end.startswith("bids_"), end


@pytest.mark.slow
def test_an_interval_holds_its_share_of_the_draws(usual):
    sigma = usual.idata.posterior["sigma"].values
    for level in (0.5, 0.95, 0.99):
        row = usual.summary(interval=level).set_index("parameter").loc["sigma"]
        assert [(sigma < row["lower"]).mean(), (sigma > row["upper"]).mean()] == pytest.approx(
            [(1 - level) / 2] * 2, abs=0.01
        )


@pytest.mark.slow
def test_asking_afterwards_gives_what_asking_at_first_did(usual, halved):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(usual, name)(interval=0.5), getattr(halved, name)())
        pd.testing.assert_frame_equal(getattr(halved, name)(interval=0.9), getattr(usual, name)())
    assert_nested(halved.values(), usual.values())
    assert (usual.interval, halved.interval) == (0.9, 0.5)
    pd.testing.assert_frame_equal(usual.checks(), halved.checks())


@pytest.mark.slow
def test_a_saved_fit_remembers_its_level_and_takes_another(usual, halved, tmp_path):
    halved.save(tmp_path / "fit.nc")
    kept, changed = ba.load(tmp_path), ba.load(tmp_path, interval=0.9)
    assert (kept.interval, changed.interval) == (0.5, 0.9)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(changed, name)(), getattr(usual, name)(), check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SAVED.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_fits_saved_before_take_another_level(path):
    saved, narrow = ba.load(path), ba.load(path, interval=0.5)
    assert saved.interval == 0.9
    assert_nested(narrow.summary(), saved.summary())
    name, centre = ("values", "value") if isinstance(saved, ba.Fit) else ("prices", "price")
    before, after = getattr(saved, name)(), getattr(narrow, name)()
    if path.stem == "english":  # its winners' values are simulated, from few draws
        draws = saved.idata.posterior.sizes["chain"] * saved.idata.posterior.sizes["draw"]
        monte_carlo_error = (before["upper"] - before["lower"]) / 3.29 / np.sqrt(draws)
        assert ((after[centre] - before[centre]).abs() - monte_carlo_error).median() <= 0
    else:
        assert (after[centre] / before[centre] - 1).abs().median() < 0.005
    assert (after["upper"] - after["lower"]).sum() < 0.8 * (before["upper"] - before["lower"]).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "options"),
    [
        ("optimal_reserve", {"seller_value": 80}),
        ("reserve_curve", {"reserves": [100]}),
        ("bidders_curve", {"bidders": [3]}),
        ("best_bid", {"value": 120}),
        ("predict", {}),
    ],
)
def test_policy_follows_the_fits_level_unless_given_another(usual, halved, question, options):
    assert_nested(getattr(halved, question)(**options), getattr(halved, question)(**options, interval=0.95))


@pytest.mark.slow
def test_entry_costs_take_a_level():
    fit = ba.Fit(results_for("entry"))
    assert_nested(fit.entry(interval=0.5), fit.entry())
    assert_nested(fit.market_thickness(200, interval=0.5), fit.market_thickness(200))


def test_a_predicted_price_has_the_quantiles_of_the_second_highest_value():
    fit = known_exactly(ba.Vickrey(ba.LogNormal(), heterogeneity=False, outliers=False), {"bidders": 4}, sigma=0.3)
    ends = stats.lognorm(0.3, scale=100).ppf(stats.beta(3, 2).ppf([0.1, 0.9]))
    assert fit.predict(interval=0.8)[["lower", "upper"]].to_numpy()[0] == pytest.approx(ends, rel=0.015)


@pytest.mark.slow
def test_a_stack_has_one_level(usual, halved):
    fits, weights = {"a": usual, "b": halved}, {"a": 1, "b": 1}
    with pytest.raises(ba.InputError, match="different credible levels"):
        ba.Stack(fits, weights)
    assert ba.Stack({"a": halved, "b": halved}, weights).interval == 0.5
    stack = ba.Stack(fits, {"a": 1, "b": 0}, interval=0.5)
    assert_nested(stack.values(), stack.values(interval=0.9))
    pd.testing.assert_frame_equal(stack.best_bid(120), halved.best_bid(120))


@pytest.mark.slow
def test_both_methods_side_by_side_have_the_same_level(usual):
    estimate = ba.classical.gpv(usual.data, bootstrap=20, workers=1, interval=0.5)
    with pytest.raises(ba.InputError, match="has 50% intervals, and the fit's would be 90%"):
        ba.side_by_side(usual, estimate)
    narrow = ba.side_by_side(usual, estimate, interval=0.5)
    assert_nested(narrow.table, ba.side_by_side(usual, ba.classical.gpv(usual.data, bootstrap=20, workers=1)).table)


@pytest.mark.slow
def test_every_range_in_the_findings_changes_with_the_level():
    for kind in ("known", "covariates", "entry"):
        fit = ba.Fit(results_for(kind))
        narrow, wide = (re.findall(r"\([^()]* to [^()]*\)", told(fit._results_at(m))) for m in (0.1, 0.99))
        assert len(wide) >= 4
        assert all(ours != theirs for ours, theirs in zip(narrow, wide, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("name", ba.plots.__all__)
def test_a_plots_bands_are_of_the_level_in_its_caption(name):
    fit = ba.Fit(results_for("bidding cost" if name == "bidders" else "procurement"))
    figures = [getattr(ba.plots, name)(fit, interval=level) for level in (0.5, None)]
    assert figures[0].get_label() == figures[1].get_label().replace("90%", "50%")
    narrow, wide = (np.concatenate([own.vertices for own in fig.axes[0].collections[0].get_paths()]) for fig in figures)
    assert np.ptp(narrow[:, 1]) <= np.ptp(wide[:, 1])
    assert not np.array_equal(narrow, wide)


@pytest.mark.slow
def test_the_whole_report_states_the_level(usual, tmp_path):
    sampled = replace(usual._results, sampling=replace(usual._results.sampling, quick=False))
    ba.Fit(sampled).report(tmp_path / "report.html", interval=0.975)
    text = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert "Beside the estimator of Guerre" in text
    assert "interval=0.975)" in text
    stated = re.findall(r"(?<!whose )\b([\d.]+%) (?:interval|band|of the files)", text)
    assert len(stated) >= 9
    assert set(stated) == {"97.5%"}


@pytest.mark.slow
def test_the_commands_take_the_level_and_policy_follows_the_fit(halved, tmp_path, capsys):
    halved.data.rows[["auction", "bid"]].to_csv(tmp_path / "bids.csv", index=False)
    out, flags = tmp_path / "out", ["--values", "lognormal", "--no-heterogeneity", "--quick", "--quiet"]
    assert main(["fit", str(tmp_path / "bids.csv"), *flags, "--interval", "0.5", "--out", str(out)]) == 0
    assert "are 50% intervals" in capsys.readouterr().out
    assert json.loads((out / "checks.json").read_text())["interval"] == 0.5
    assert list(pd.read_csv(out / "values.csv")["upper"]) == pytest.approx(list(halved.values()["upper"]), rel=1e-3)
    tables = []
    for flags, stated in (([], "50%"), (["--interval", "0.95"], "95%")):
        assert main(["policy", str(out), *flags]) == 0
        assert f"are {stated} intervals" in capsys.readouterr().out
        assert f"are {stated} intervals" in (out / "report.html").read_text(encoding="utf-8")
        tables.append(pd.read_csv(out / "policy.csv"))
    assert_nested(*tables)


@pytest.mark.slow
@pytest.mark.parametrize("level", [95, 0, 1, -0.9, 0.9999, 1e-12, np.nan, np.inf, "0.95", True, (0.05, 0.95)], ids=str)
def test_a_bad_level_is_refused_before_anything_else(level, usual, plain_model):
    for ask in (
        lambda: plain_model.fit(None, interval=level),
        lambda: plain_model.fit_by(None, "region", interval=level),
        lambda: ba.PriceRegression().fit(None, interval=level),
        lambda: ba.load("nowhere", interval=level),
        lambda: ba.Stack({"a": usual, "b": usual}, interval=level),
        lambda: usual.values(interval=level),
        lambda: usual.predict(interval=level),
        lambda: ba.plots.values(usual, interval=level),
    ):
        with pytest.raises(ba.InputError, match=r"interval is .*\n.*such as 0\.95 for 95%"):
            ask()


@pytest.mark.parametrize("command", ["fit x --out y", "example", "policy x", "estimate gpv x --out y"])
@pytest.mark.parametrize("level", ["95", "95%", "nan"])
def test_a_bad_level_on_the_command_line_is_refused(command, level, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([*command.split(), "--interval", level])
    assert "such as 0.95 for 95%" in capsys.readouterr().err
