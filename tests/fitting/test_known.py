import json
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.inference import compiling
from bayesauction.inference.results import target_of
from bayesauction.specs.planning import plan_for

TABLES = ("summary", "values", "markups", "auctions", "bidders", "distribution", "checks", "priors")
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


def test_the_same_seed_gives_the_same_draws_and_another_does_not(plain_model, plain_auctions, plain_fit):
    same, other = (plain_model.fit(plain_auctions, seed=seed, progress=False) for seed in (0, 1))
    pd.testing.assert_frame_equal(same.values(), plain_fit.values())
    assert (same.idata.posterior["sigma"] == plain_fit.idata.posterior["sigma"]).all()
    assert (other.idata.posterior["sigma"] != plain_fit.idata.posterior["sigma"]).all()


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


def test_a_saved_fit_opens_whole(plain_fit, tmp_path):
    plain_fit.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    assert loaded.model == plain_fit.model
    assert loaded.data.fingerprint == plain_fit.data.fingerprint
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(plain_fit, name)())
    assert (az.from_netcdf(tmp_path / "fit.nc").posterior["sigma"] == plain_fit.idata.posterior["sigma"]).all()


def test_the_first_format_still_opens(tmp_path):
    fit = ba.load(Path(__file__).parent / "format-1.nc")
    assert fit.model == ba.FirstPrice(ba.Spline(), ba.Latent(), heterogeneity=False)
    # The stored draws must still mean what they meant.
    results = fit._results
    recomputed = results.plan.likelihood(results.draws()[0]).log_density(results.plan.records)
    assert recomputed == pytest.approx(fit.idata.log_likelihood["bids"].values[0, 0], abs=0.02)
    assert all(len(getattr(fit, name)()) for name in TABLES)
    fit.report(tmp_path / "report.html")
    assert "The average auction had" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_files_that_are_no_fit_or_too_new_are_refused(plain_fit, tmp_path):
    (tmp_path / "text.nc").write_text("auction,bid\n")
    plain_fit.save(tmp_path / "new.nc")
    with h5py.File(tmp_path / "new.nc", "r+") as file:
        file["bayesauction"].attrs["format_version"] = 99
    for name, words in (("absent.nc", "no such file"), ("text.nc", "not a saved fit"), ("new.nc", "Upgrade")):
        with pytest.raises(ba.InputError, match=words):
            ba.load(tmp_path / name)


def test_too_few_draws_bring_a_warning_with_advice(plain_model, plain_auctions):
    with pytest.warns(ba.ConvergenceWarning, match="--draws"):
        assert not plain_model.fit(plain_auctions, seed=0, draws=20, progress=False).converged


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


def test_fit_writes_the_promised_files(bids_file, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["fit", str(bids_file), *PLAIN_FLAGS, "--out", str(out)]) == 0
    columns = {
        "summary": "parameter,mean,sd,lower,upper,ess_bulk,r_hat",
        "values": "auction,bid,value,lower,upper,markup,note",
        "auctions": "auction,bids,elpd,bidders_mean",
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
    assert set(checks) == {"converged", "divergences", "max_r_hat", "min_ess", "checks"}
    assert checks["converged"] is ba.load(out).converged is True
    page = (out / "report.html").read_text()
    assert all(words in page for words in ("markup", "<h2>Policy", "Guerre, Perrigne and Vuong"))
    assert "markup" in capsys.readouterr().out


def test_unconverged_results_are_written_with_status_3(bids_file, tmp_path):
    assert main(["fit", str(bids_file), *PLAIN_FLAGS, "--draws", "5", "--chains", "1", "--out", str(tmp_path)]) == 3
    assert json.loads((tmp_path / "checks.json").read_text())["converged"] is False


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
def test_bad_input_exits_with_2_and_leaves_earlier_results(bids_file, tmp_path, capsys, flags, words):
    (out := tmp_path / "out").mkdir()
    (out / "values.csv").write_text("earlier")
    assert main(["fit", str(bids_file), *PLAIN_FLAGS, *flags, "--out", str(out)]) == 2
    assert words in capsys.readouterr().err
    assert [(file.name, file.read_text()) for file in out.iterdir()] == [("values.csv", "earlier")]


def test_results_never_replace_the_input(bids_file, capsys):
    source = bids_file.rename(bids_file.with_name("auctions.csv"))
    assert main(["fit", str(source), "--out", str(source.parent)]) == 2
    assert "would be replaced" in capsys.readouterr().err


def test_an_interrupted_run_leaves_earlier_results(bids_file, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    (out := tmp_path / "out").mkdir()
    (out / "values.csv").write_text("earlier")
    monkeypatch.setattr("bayesauction.cli.fit_files.write_report", interrupt)
    assert main(["fit", str(bids_file), *PLAIN_FLAGS, "--draws", "20", "--out", str(out)]) == 130
    assert [(file.name, file.read_text()) for file in out.iterdir()] == [("values.csv", "earlier")]


def test_one_compiled_model_serves_files_of_other_sizes(lots):
    def compiled_after(formula, size, bidders):
        model = ba.FirstPrice(ba.Spline(formula, "appraisal"))
        target_of(plan_for(model, model.simulate(lots[:size], bidders=bidders, heterogeneity=0.2, seed=size)))
        return len(compiling._COMPILED)

    two = "log(volume) + log(appraisal)"
    assert compiled_after(two, 400, [2, 5]) == compiled_after(f"{two} + volume", 90, [3, 4, 9])
