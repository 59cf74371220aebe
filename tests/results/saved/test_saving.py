"""Saved fits open whole, whatever has changed in the code since.

Each `format_N` holds fits of simulated auctions saved by the release that began it, and what it said of them.
"""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.specs.priors import Parameter
from bayesauction.specs.values.spline import Spline

TABLES = ("summary", "values", "markups", "auctions", "bidders", "distribution", "checks", "priors")
FORMAT_1 = Path(__file__).parent / "format_1"
AS_RELEASED = json.loads(gzip.decompress((FORMAT_1 / "as_released.json.gz").read_bytes()))
FORMAT_2 = Path(__file__).parent / "format_2"
AS_SAVED = json.loads(gzip.decompress((FORMAT_2 / "as_saved.json.gz").read_bytes()))


@pytest.fixture
def changed_code(monkeypatch):
    """A later release, with other default priors and refusals that every model meets."""

    def refuse(*_):
        raise ba.InputError("A stricter release refuses this.")

    def change():
        other = Parameter("changed", ba.Prior("HalfNormal", sigma=9), 1.0)
        monkeypatch.setattr("bayesauction.specs.plan.level_parameter", lambda _: other)
        monkeypatch.setattr("bayesauction.specs.plan.option_parameters", lambda *_: {"outlier_share": other})
        monkeypatch.setattr("bayesauction.price_regression.plan._PRIOR_WIDTH", 99.0)
        for family in (Spline, ba.LogNormal, ba.Weibull, ba.Gamma):
            monkeypatch.setattr(family, "parameters", lambda *_: {"sigma": other})
        for belief in (ba.Known, ba.Latent, ba.Uncertain, ba.Entry):
            monkeypatch.setattr(belief, "resolve", refuse)
        for kind in (ba.FirstPrice, ba.English, ba.PriceRegression, ba.Latent):
            monkeypatch.setattr(kind, "__post_init__", refuse)

    return change


def assert_as_released(fit, expected):
    for name in expected.keys() & {*TABLES, "entry", "prices"}:
        table = pd.DataFrame(expected[name]["data"], columns=expected[name]["columns"])
        pd.testing.assert_frame_equal(getattr(fit, name)(), table, check_dtype=False, atol=1e-9)
    priors = {name: parameter.prior for name, parameter in fit._results.plan.parameters.items()}
    assert list(priors) == list(expected["exact_priors"])
    for name, (distribution, arguments) in expected["exact_priors"].items():
        assert priors[name].distribution == distribution
        assert priors[name].arguments == {key: pytest.approx(value, rel=1e-9) for key, value in arguments.items()}
    assert (list(fit.notes), str(fit)) == (expected["notes"], expected["text"])


@pytest.mark.parametrize("name", AS_RELEASED)
def test_a_released_fit_has_its_tables_and_priors_under_changed_code_and_once_saved_again(name, changed_code, tmp_path):
    changed_code()
    fit = ba.load(FORMAT_1 / f"{name}.nc")
    assert_as_released(fit, AS_RELEASED[name])
    fit.save(tmp_path / "fit.nc")
    assert_as_released(ba.load(tmp_path), AS_RELEASED[name])


@pytest.mark.parametrize("name", sorted(AS_RELEASED.keys() - {"price_regression"}))
def test_the_draws_of_a_released_fit_mean_what_they_meant(name):
    fit = ba.load(FORMAT_1 / f"{name}.nc")
    plan, expected = fit._results.plan, AS_RELEASED[name]["optimal_reserve"]
    recomputed = plan.likelihood(fit._results.draws()[0]).log_density(plan.records)
    assert recomputed == pytest.approx(fit.idata.log_likelihood["bids"].values[0, 0], abs=0.02)
    advice = fit.optimal_reserve(150.0 if name == "uncertain" else 50.0).drop(columns="note")
    released = pd.DataFrame(expected["data"], columns=expected["columns"])
    pd.testing.assert_frame_equal(advice, released, check_dtype=False, atol=1e-6)


def test_a_released_fit_that_lost_a_column_named_like_a_term_keeps_the_columns_that_it_had():
    fit = ba.load(FORMAT_1 / "column_like_a_term.nc")
    covariates, lots = fit._results.plan.location_covariates, fit.data.covariates.astype(float)
    assert (
        list(covariates.names) == list(fit.idata.posterior["location_coefficients"].coords.values())[-1].values.tolist()
    )
    assert covariates.design.matrix[:, 0] == pytest.approx((lots["a"] * lots["b"]).to_numpy())
    assert len(fit.priors())


@pytest.mark.parametrize("name", AS_SAVED)
def test_a_fit_in_the_second_format_has_its_tables_and_priors_under_changed_code(name, changed_code):
    changed_code()
    assert_as_released(ba.load(FORMAT_2 / f"{name}.nc"), AS_SAVED[name])


def test_a_fit_keeps_its_priors_and_predictions_under_changed_code(lots, changed_code, tmp_path):
    model = ba.FirstPrice(ba.LogNormal("log(volume)", "appraisal"), heterogeneity=False)
    fit = model.fit(model.simulate(lots[:100], seed=0), seed=0, quick=True, progress=False)
    fit.save(tmp_path / "fit.nc")
    priors, predicted = fit.priors(), fit.predict(lots[-3:])
    changed_code()
    pd.testing.assert_frame_equal(ba.load(tmp_path).priors(), priors)
    pd.testing.assert_frame_equal(ba.load(tmp_path).predict(lots[-3:]), predicted)


@pytest.mark.parametrize("name", ["Homemade", "LogNormal"])
def test_a_fit_of_an_unregistered_subclass_says_so(plain_fit, tmp_path, name):
    model = replace(plain_fit.model, values=type(name, (ba.LogNormal,), {"__module__": "analysis"})())
    ba.Fit(replace(plain_fit._results, spec=model)).save(tmp_path / "fit.nc")
    with pytest.raises(ba.InputError, match=f"is whole, but its model uses analysis.{name}.*\n.*ba.register"):
        ba.load(tmp_path)


def test_a_saved_fit_opens_whole(plain_fit, tmp_path):
    plain_fit.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    assert loaded.model == plain_fit.model
    assert loaded.data.fingerprint == plain_fit.data.fingerprint
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(plain_fit, name)())
    assert (az.from_netcdf(tmp_path / "fit.nc").posterior["sigma"] == plain_fit.idata.posterior["sigma"]).all()


def test_a_saved_fit_holds_the_columns_that_it_used_and_those_asked_for_under_any_label(lots, tmp_path):
    model = ba.FirstPrice(ba.LogNormal("log(Volume) + C(kind)", "2 * appraisal"), heterogeneity=False)
    table = ba.FirstPrice(ba.LogNormal()).simulate(lots[:40], seed=0).rows[["auction", "bid"]]
    place = table["auction"].factorize()[0]
    table = table.assign(**lots.iloc[place].reset_index(drop=True), least=1.0, secret=77.0, email="ann@example.org")
    table = table.assign(kind=pd.Series(["a/b", "c\0d"])[place % 2].to_numpy(), auction=table["auction"] + "\0/")
    auctions = ba.read_auctions(table, auction="auction", bid="bid", reserve="least", potential=4)
    fit = model.fit(auctions, seed=0, quick=True, draws=200, progress=False)
    fit.save(tmp_path / "fit.nc")
    assert b"example.org" not in (tmp_path / "fit.nc").read_bytes()
    loaded = ba.load(tmp_path)
    assert set(loaded.data.covariates) == {"volume", "appraisal", "kind", "least"}
    pd.testing.assert_frame_equal(loaded.predict(loaded.data), fit.predict(fit.data))
    with pytest.raises(ba.InputError, match="--keep"):
        loaded.optimal_reserve("secret")
    fit.save(tmp_path / "fit.nc", keep="Secret")
    assert set(ba.load(tmp_path).data.covariates) == {"volume", "appraisal", "kind", "least", "secret"}


def test_the_first_format_still_opens(tmp_path):
    fit = ba.load(FORMAT_1 / "latent_spline.nc")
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
