"""Once draws exist they are kept, and a figure that could not be computed is never a pass."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytensor
import pytest
import threadpoolctl
import xarray as xr

import bayesauction as ba
from bayesauction.checks.convergence import convergence_checks
from bayesauction.checks.model import influence_checks
from bayesauction.cli.main import main
from bayesauction.fitting.running import describe_posterior
from bayesauction.jobs.progress import Stages
from bayesauction.results.leave_one_out import leave_one_out
from bayesauction.results.summary import summarise
from bayesauction.sampling.convergence import Convergence
from tests.report.approximate import as_posterior


def broken(*_, **__):
    raise FloatingPointError("out of order")


def checks_of(fit, draws):
    results, count = fit._results, len(draws) // 2
    statistics = xr.Dataset({"divergences": ("chain", [0, 0]), "transitions": ("chain", [count, count])})
    posterior = as_posterior(results.plan, draws)
    groups, tables = describe_posterior(results.plan, results.auctions, posterior, statistics, 0, Stages())
    assert (groups["posterior"]["sigma"] == posterior["sigma"]).all()
    assert tables["values"]["value"].notna().any()
    return tables["checks"].set_index("name")["status"]


def test_chains_that_stuck_still_give_tables_and_fail_their_checks(plain_fit):
    draws = plain_fit._results.draws(60)[:50]
    one_stuck, both_stuck = checks_of(plain_fit, draws + draws[:1] * 50), checks_of(plain_fit, draws[:1] * 100)
    assert one_stuck["chains agree"] == both_stuck["chains agree"] == both_stuck["enough draws"] == "fail"
    assert both_stuck["influential auctions"] == "warn"


def test_a_pareto_k_that_cannot_be_computed_is_not_fine():
    log_likelihood = np.random.default_rng(0).normal(0, 0.1, (400, 3))
    log_likelihood[:200, 1] = log_likelihood[:, 1].min()
    elpd, pareto_k = leave_one_out(log_likelihood)
    assert np.isfinite(elpd).all()
    assert (pareto_k <= 0.7).tolist() == [True, False, True]
    assert influence_checks(np.array([0.1, np.nan, 0.2]))[0].status == "warn"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "status"),
    [("bids.gather", "fail"), ("bids.leave_one_out", "warn"), ("structural.sensitivity_checks", "warn")],
)
def test_a_step_that_fails_becomes_a_check_and_the_draws_can_be_saved(
    plain_model, plain_auctions, monkeypatch, tmp_path, step, status
):
    monkeypatch.setattr(f"bayesauction.fitting.{step}", broken)
    plain_model.fit(plain_auctions, seed=0, quick=True, progress=False).save(tmp_path / "fit.nc")
    fit = ba.load(tmp_path)
    assert fit.idata.posterior["sigma"].mean() == pytest.approx(0.3, rel=0.1)
    assert fit.checks().query("message.str.contains('out of order')")["status"].tolist() == [status]
    if step == "bids.gather":
        with pytest.raises(ba.InputError, match="no table of values"):
            fit.values()


@pytest.mark.slow
def test_the_command_keeps_the_fit_when_the_report_fails(plain_auctions, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("bayesauction.report.page.Report.html", broken)
    plain_auctions.rows[["auction", "bid"]].to_csv(tmp_path / "bids.csv", index=False)
    flags = ["--values", "lognormal", "--no-heterogeneity", "--quick", "--quiet", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "bids.csv"), *flags]) == 3
    assert "The report could not be written" in capsys.readouterr().out
    assert len(ba.load(tmp_path / "out").values()) == 800


def test_convergence_needs_the_tails_and_warns_of_deep_trees():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 500))
    # Each chain visits its lowest values in one stretch, which the bulk hardly notices.
    for chain in draws:
        chain[:] = np.roll(chain[np.argsort(chain > np.quantile(chain, 0.05), kind="stable")], 238)
    axes = ("chain", "draw")
    statistics = {
        "divergences": np.zeros((4, 500)),
        "transitions": np.ones((4, 500)),
        "reached_max_treedepth": draws > 0,
    }
    summary, statistics = summarise(
        xr.Dataset({"x": (axes, draws)}), xr.Dataset({name: (axes, own) for name, own in statistics.items()})
    )
    state = Convergence.of(summary.assign(ess_bulk=1000.0, r_hat=1.0), statistics)
    assert state.min_tail_ess < 400
    assert not state.converged
    assert convergence_checks(summary, statistics)[-1][:2] == ("tree depth", "warn")
    diluted = statistics.assign(reached_max_treedepth=(axes, draws > 1.3), transitions=(axes, draws > 0.8))
    assert convergence_checks(summary, diluted)[-1][:2] == ("tree depth", "warn")


@pytest.mark.slow
def test_fits_in_threads_equal_fits_alone_and_leave_global_settings_as_they_were(plain_auctions):
    def settings():
        options = ("mode", "cxx", "linker", "optimizer", "floatX", "numba__fastmath")
        return (
            [getattr(pytensor.config, name) for name in options],
            list(warnings.filters),
            {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()},
        )

    def fit(family):
        return (
            ba.FirstPrice(family(), heterogeneity=False)
            .fit(plain_auctions, seed=0, quick=True, draws=400, progress=False)
            .summary()
        )

    families = [ba.LogNormal, ba.Gamma, ba.Weibull]
    alone, before = list(map(fit, families)), settings()
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(fit, families))
    assert settings() == before
    for found, expected in zip(together, alone, strict=True):
        pd.testing.assert_frame_equal(found, expected)


@pytest.mark.slow
def test_a_likelihood_that_cannot_be_computed_accurately_is_not_called_converged(
    plain_model, plain_auctions, monkeypatch
):
    monkeypatch.setattr("bayesauction.checks.model.numerical_error", lambda plan, draw: 0.5)
    with pytest.warns(ba.ConvergenceWarning, match="No affordable grid"):
        assert not plain_model.fit(plain_auctions, seed=0, quick=True, progress=False).converged
