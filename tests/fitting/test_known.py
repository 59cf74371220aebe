import json
from dataclasses import replace

import arviz as az
import numba
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.comparison.analysis.modes import score_at_mode
from bayesauction.distributions import Fixed, Strategy, lognormal
from bayesauction.specs.planning import plan_for

PLAIN_FLAGS = ["--values", "lognormal", "--no-heterogeneity", "--quiet"]


def test_a_fit_converges_on_the_truth(plain_fit, plain_auctions):
    summary = plain_fit.summary().set_index("parameter")
    assert plain_fit.converged
    assert (plain_fit.checks()["status"] != "fail").all()
    for name, truth in (("sigma", 0.3), ("median_value", 100)):
        assert abs(summary.loc[name, "mean"] - truth) < 3.5 * summary.loc[name, "sd"]
    assert np.median(np.abs(plain_fit.values()["value"] / plain_auctions.truth["value"] - 1)) < 0.015
    distribution = plain_fit.distribution()
    assert distribution["value"].to_numpy() == pytest.approx(
        stats.lognorm.ppf(distribution["quantile"], 0.3, scale=100), rel=0.05
    )


@pytest.mark.slow
def test_the_same_seed_gives_the_same_draws_and_another_does_not(plain_model, plain_auctions, plain_fit):
    same, other = (plain_model.fit(plain_auctions, seed=seed, progress=False) for seed in (0, 1))
    pd.testing.assert_frame_equal(same.values(), plain_fit.values())
    assert (same.idata.posterior["sigma"] == plain_fit.idata.posterior["sigma"]).all()
    assert (other.idata.posterior["sigma"] != plain_fit.idata.posterior["sigma"]).all()


@pytest.mark.slow
def test_another_currency_and_row_order_change_only_the_unit(plain_model, plain_auctions, plain_fit):
    table = plain_auctions.rows[["auction", "bid"]].sample(frac=1, random_state=0)
    fit = plain_model.fit(ba.read_auctions(table.assign(bid=table["bid"] * 1e7)), seed=0, progress=False)
    expected = plain_fit.values().loc[table.index].dropna(subset="value")
    found = fit.values().set_axis(table.index).loc[expected.index]
    assert np.quantile(np.abs(found["value"] / 1e7 / expected["value"] - 1), 0.95) < 0.003
    assert fit.auctions()["elpd"].sum() + 800 * np.log(1e7) == pytest.approx(plain_fit.auctions()["elpd"].sum(), abs=1)


def test_arviz_scores_the_fit_by_auction(plain_fit):
    assert az.loo(plain_fit.idata, pointwise=True).pareto_k.shape == (200,)
    log_likelihood = plain_fit.idata.log_likelihood["bids"].values.reshape(-1, 200)
    plain_importance_sampling = -np.log(np.exp(-log_likelihood.astype(float)).mean(axis=0))
    assert plain_fit.auctions()["elpd"].sum() == pytest.approx(plain_importance_sampling.sum(), abs=1)


def test_too_few_draws_bring_a_warning_with_advice(plain_model, plain_auctions):
    with pytest.warns(ba.ConvergenceWarning, match="--draws"):
        assert not plain_model.fit(plain_auctions, seed=0, draws=20, progress=False).converged


@pytest.mark.slow
def test_heterogeneity_and_typing_errors_leave_markups_right(lots):
    model = ba.FirstPrice(ba.Spline("log(volume) + log(appraisal)", "appraisal"))
    truth = replace(model, values=ba.Gamma("log(volume)", "appraisal"))
    clean = truth.simulate(lots, bidders=range(2, 8), seed=0, shape=16, heterogeneity=0.2, coefficients=[0.1])
    table = clean.rows[["auction", "bid"]].join(clean.covariates, on="auction")
    mistyped = np.random.default_rng(0).choice(len(table), round(0.005 * len(table)), replace=False)
    table.loc[mistyped, "bid"] *= 10
    fit = model.fit(ba.read_auctions(table), seed=0, progress=False)
    summary, values = fit.summary().set_index("parameter"), fit.values()
    assert fit.converged
    assert values["markup"].median() == pytest.approx((clean.truth["value"] / clean.rows["bid"] - 1).median(), rel=0.15)
    assert values["note"][mistyped].str.contains("outlier").all()
    assert values["note"].str.contains("outlier").sum() <= len(mistyped) + 3
    assert summary.loc["coefficients[log(volume)]", "mean"] == pytest.approx(0.1, abs=0.04)
    assert summary.loc["heterogeneity", "mean"] == pytest.approx(0.2, abs=0.04)


@pytest.fixture
def bids_file(tmp_path):
    assert main(["simulate", "--auctions", "200", "--values", "lognormal", "--out", str(tmp_path / "bids.csv")]) == 0
    with (tmp_path / "bids.csv").open("a") as file:
        file.write("=lone,95,100,1\n1,,,\n")
    return tmp_path / "bids.csv"


@pytest.mark.slow
def test_fit_writes_the_promised_files(bids_file, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["fit", str(bids_file), *PLAIN_FLAGS, "--out", str(out)]) == 0
    columns = {
        "summary": "parameter,mean,sd,lower,upper,ess_bulk,r_hat",
        "values": "auction,bid,value,lower,upper,markup,note,won",
        "auctions": "auction,bids,elpd,bidders_mean,winning_bid,winner,value,lower,upper,markup",
        "bidders": "n,probability,lower,upper",
        "distribution": "quantile,value,lower,upper",
    }
    for name, header in columns.items():
        assert (out / f"{name}.csv").read_text().splitlines()[0] == header
    values = pd.read_csv(out / "values.csv")
    assert values["bid"].to_numpy() == pytest.approx(pd.read_csv(bids_file)["bid"], nan_ok=True)
    assert values["value"][-2:].isna().all()
    assert values["note"][-2:].notna().all()
    checks = json.loads((out / "checks.json").read_text())
    assert set(checks) == {"converged", "divergences", "max_r_hat", "min_ess", "interval", "checks"}
    assert checks["converged"] is ba.load(out).converged is True
    page = (out / "report.html").read_text()
    assert all(words in page for words in ("markup", "<h2>Policy", "Guerre, Perrigne and Vuong"))
    assert "markup" in capsys.readouterr().out
    assert "bayesauction fit bids.csv" in page
    assert tmp_path.name not in page and tmp_path.name.encode() not in (out / "fit.nc").read_bytes()


@pytest.mark.slow
def test_unconverged_results_are_written_with_status_3(bids_file, tmp_path):
    assert main(["fit", str(bids_file), *PLAIN_FLAGS, "--draws", "5", "--chains", "1", "--out", str(tmp_path)]) == 3
    assert json.loads((tmp_path / "checks.json").read_text())["converged"] is False
    assert set(pd.read_csv(tmp_path / "values.csv")["warning"]) == {"not converged"}
    with pytest.warns(ba.ConvergenceWarning):
        ba.load(tmp_path)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--bid", "bidd"], "'bid'"),
        (["--scale", "absent"], "absent"),
        (["--draws", "0"], "whole number"),
        (["--max-bidders", "5"], "--bidders latent"),
        (["--smoothing", "wide"], "positive number"),
        (["--risk-aversion"], "Drop --risk-aversion"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_the_folder_as_it_was(bids_file, tmp_path, capsys, flags, words):
    (out := tmp_path / "out").mkdir()
    (out / "notes.csv").write_text("earlier")
    assert main(["fit", str(bids_file), *PLAIN_FLAGS, *flags, "--out", str(out)]) == 2
    assert words in capsys.readouterr().err
    assert [(file.name, file.read_text()) for file in out.iterdir()] == [("notes.csv", "earlier")]


def test_results_never_replace_the_input(bids_file, capsys):
    source = bids_file.rename(bids_file.with_name("auctions.csv"))
    assert main(["fit", str(source), "--out", str(source.parent)]) == 2
    assert "would be replaced" in capsys.readouterr().err


@pytest.mark.slow
def test_an_interrupted_run_leaves_the_folder_as_it_was(bids_file, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    (out := tmp_path / "out").mkdir()
    (out / "notes.csv").write_text("earlier")
    monkeypatch.setattr("bayesauction.report.page.Report.html", interrupt)
    assert main(["fit", str(bids_file), *PLAIN_FLAGS, "--draws", "20", "--out", str(out)]) == 130
    assert [(file.name, file.read_text()) for file in out.iterdir()] == [("notes.csv", "earlier")]


def test_another_kind_of_model_compiles_nothing(lots):
    def evaluate(model, size, **design):
        target = model.procedure.target(plan_for(model, model.simulate(lots[:size], seed=size, **design)))
        assert np.isfinite(target.log_density_and_gradient(target.start)[1]).all()

    evaluate(ba.FirstPrice(ba.Spline("log(volume)", "appraisal")), 400, bidders=[2, 5], heterogeneity=0.2)
    with numba.core.event.install_recorder("numba:compile") as compiled:
        evaluate(ba.FirstPrice(ba.Gamma("volume"), ba.Latent(), risk_aversion=True), 90, heterogeneity=0.2)
    assert not compiled.buffer


def test_the_bias_from_smoothing_shrinks_as_a_file_under_a_named_family_grows(plain_model):
    """Bids at evenly spaced ranks have no sampling error, so all that is left at the peak is bias."""

    def bias(auctions):
        values = 100 * np.exp(0.3 * special.ndtri((np.arange(4 * auctions) + 0.5) / (4 * auctions)))
        bids = Strategy(lognormal(0.3, 100), Fixed(4)).bid(values)
        table = pd.DataFrame({"auction": np.arange(4 * auctions) % auctions, "bid": bids})
        return score_at_mode(plan_for(plain_model, ba.read_auctions(table))).draw()["sigma"] / 0.3 - 1

    small, large = bias(100), bias(800)
    assert abs(large) < min(abs(small) / 3, 0.003)
