"""Saved fits open whole, whatever has changed in the code since.

Each `format_N` holds fits of simulated auctions, and what the release that wrote them said of them: commit 7b83447 for
format 1, and d538e72 for format 2.
"""

import gzip
import html
import json
import re
from dataclasses import make_dataclass, replace
from inspect import signature
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.results.saved import names, netcdf
from bayesauction.results.saved.packing import assembled, digest_of, entries_of
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Parameter

pytestmark = pytest.mark.filterwarnings("ignore::bayesauction.ConvergenceWarning")  # the fixtures have few draws

HERE = Path(__file__).parent
TABLES = ("summary", "values", "markups", "auctions", "bidders", "distribution", "checks", "priors")
AS_RELEASED = {
    f"{path.parent.name}/{name}.nc": said
    for path in sorted(HERE.glob("*/as_released.json.gz"))
    for name, said in json.loads(gzip.decompress(path.read_bytes())).items()
}
FIXTURES = sorted(path.relative_to(HERE).as_posix() for path in HERE.glob("*/*.nc"))


@pytest.fixture
def changed_code(monkeypatch):
    """A later release, with other default priors and refusals that every model meets."""

    def refuse(*_):
        raise ba.InputError("A stricter release refuses this.")

    def change():
        other = Parameter("changed", ba.Prior("HalfNormal", sigma=9), 1.0)
        monkeypatch.setattr("bayesauction.price_regression.plan._PRIOR_WIDTH", 99.0)
        for family in (ba.Spline, ba.LogNormal, ba.Weibull, ba.Gamma):
            monkeypatch.setattr(family, "parameters", lambda *_: {"sigma": other})
        for structure in (ba.Known, ba.Latent, ba.Uncertain, ba.Entry):
            monkeypatch.setattr(structure, "resolve", refuse)
        for kind in (ba.FirstPrice, ba.English, ba.PriceRegression, ba.Latent):
            monkeypatch.setattr(kind, "__post_init__", refuse)

    return change


def assert_as_released(table, released, **tolerance):
    """A later release may add columns."""
    expected = pd.DataFrame(released["data"], columns=released["columns"])
    expected = expected.astype(table.dtypes[expected.columns])
    pd.testing.assert_frame_equal(table[expected.columns], expected, **tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("name", AS_RELEASED)
def test_a_released_fit_has_its_tables_and_priors_under_changed_code_and_once_saved_again(name, changed_code, tmp_path):
    changed_code()
    opened, said = ba.load(HERE / name), AS_RELEASED[name]
    opened.save(tmp_path / "fit.nc")
    for fit in (opened, ba.load(tmp_path)):
        for table in said.keys() & {*TABLES, "entry", "types", "prices", "effects", "models"}:
            assert_as_released(getattr(fit, table)(), said[table], atol=1e-9)
        priors = {label: parameter.prior for label, parameter in fit._results.plan.parameters.items()}
        assert list(priors) == list(said["exact_priors"])
        for label, (distribution, arguments) in said["exact_priors"].items():
            assert priors[label].distribution == distribution
            assert priors[label].arguments == {key: pytest.approx(value, rel=1e-9) for key, value in arguments.items()}
        assert list(fit.notes) == said["notes"]
    assert_only_documented_names(tmp_path / "fit.nc")


@pytest.mark.slow
@pytest.mark.parametrize("name", FIXTURES)
def test_the_draws_of_a_released_fit_give_its_log_likelihood(name):
    fit = ba.load(HERE / name)
    for member in fit.fits.values() if isinstance(fit, ba.Analysis) else [fit]:
        plan, groups = member._results.plan, member._results.arviz_groups
        draw = {label: groups["posterior"][label].values[0, 0] for label in plan.parameters}
        if isinstance(member, ba.Fit):
            recomputed, tolerance = plan.log_densities(draw)[0], 0.02  # grids have been improved since
        else:
            recomputed, tolerance = stats.norm.logpdf(plan.auctions.bids, *plan.moments(draw)), 1e-6  # single precision
        (stored,) = groups["log_likelihood"].values()
        assert recomputed == pytest.approx(stored.values[0, 0], abs=tolerance)
    assert fit.summary()["parameter"][0] in str(fit)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1/latent_spline", "2/analysis", "2/typed"])
def test_a_released_fit_has_a_report(name, tmp_path):
    fit = ba.load(HERE / f"format_{name}.nc")
    fit.report(tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(check in page.lower() for check in fit.checks()["name"].str.lower())


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in AS_RELEASED if "price" not in name])
def test_a_released_fit_answers_questions_as_it_did_under_changed_code(name, changed_code, monkeypatch):
    changed_code()
    if name == "format_2/endogenous.nc":  # whose answers rest a little on tails that are now cut
        monkeypatch.setattr(Plan, "market_of_likely_lots", Plan.market)
    # The releases measured money at the model's own mean price.
    monkeypatch.setattr("bayesauction.policy.counterfactual._at_prices_paid", lambda outcomes, lots: outcomes)
    fit, said = ba.load(HERE / name), AS_RELEASED[name]
    answers = {
        "predict": fit.predict,
        "optimal_reserve": lambda: fit.optimal_reserve(150.0 if name == "format_1/uncertain.nc" else 50.0),
        "counterfactual": lambda: fit.counterfactual(preference={"small": 0.0}),
    }
    assert said.keys() & answers.keys()
    for question in said.keys() & answers.keys():
        released = pd.DataFrame(said[question]["data"], columns=said[question]["columns"]).select_dtypes("number")
        answer = answers[question]()[released.columns]
        pd.testing.assert_frame_equal(answer, released, check_dtype=False, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["typed", "analysis", "price_regression"])
def test_a_released_fit_gives_other_intervals(name):
    path, table = HERE / f"format_2/{name}.nc", "prices" if name == "price_regression" else "markups"
    usual, narrow = (getattr(ba.load(path, interval=level), table)() for level in (None, 0.5))
    assert (usual["lower"] < narrow["lower"]).all()
    assert (narrow["upper"] < usual["upper"]).all()


def documented_names():
    """Of docs/saved-fits.md and every section "In saved fits". `.b` continues the first name in its table's cell."""
    pages = {path.name: path.read_text(encoding="utf-8") for path in (HERE.parents[2] / "docs").glob("*.md")}
    sections = [
        found for page in pages.values() for found in re.findall(r"# In saved fits\n(.*?)(?:\n#|\Z)", page, re.S)
    ]
    cells = [
        re.findall("`([^`]+)`", cell) for cell in re.split(r"[|\n]", "\n".join([pages["saved-fits.md"], *sections]))
    ]
    documented = {cell[0] + name if name[0] == "." else name for cell in cells for name in cell}
    return documented | {f"{name}.{part}" for name in documented for part in ("design", "proxy", "matrix")}


def names_in(packed):
    """Every key and kind, but those that name a parameter or an argument."""
    if isinstance(packed, list):
        yield from (name for entry in packed for name in names_in(entry))
    elif isinstance(packed, dict):
        if packed.get("kind") == "model":
            assert packed["class"] in ba.__all__
            assert packed["arguments"].keys() == signature(getattr(ba, packed["class"])).parameters.keys()
        for key, value in packed.items():
            yield from (key, value) if key == "kind" else (key,)
            yield from names_in(
                [*value.values()] if key in ("arguments", "entries") and isinstance(value, dict) else value
            )


def assert_only_documented_names(path):
    with h5py.File(path) as file:
        file.visit((places := []).append)
        descriptions = [json.loads(file[place][()]) for place in places if place.endswith("bayesauction/fit")]
    assert descriptions
    assert {*names_in(descriptions)} - documented_names() == set(), "See 'Changing the code' in docs/saved-fits.md."


def test_the_plan_of_a_reduced_form_opens_whole_from_documented_names(plain_model, tmp_path):
    model, auctions = ba.ReducedForm(), plain_model.simulate(60, seed=0, bidders=[3, 5], reserve=85.0)
    plan, any_results = model.procedure.plan(model, auctions), ba.load(HERE / "format_1/known.nc")._results
    netcdf.save(replace(any_results, spec=model, auctions=auctions, plan=plan), tmp_path / "fit.nc")
    assert_only_documented_names(tmp_path / "fit.nc")
    loaded, draw = netcdf.load(tmp_path), {name: parameter.typical for name, parameter in plan.parameters.items()}
    assert (loaded.spec, loaded.plan.spec, digest_of(loaded.plan)) == (model, plan.spec, digest_of(plan))
    assert np.array_equal(loaded.plan.log_densities(draw), plan.log_densities(draw))


def test_classes_and_fields_can_be_renamed_and_added_to(monkeypatch):
    def outer(name, inner):
        return make_dataclass(name, [("seed", int), (name.lower(), inner | None)])

    Grid = make_dataclass("Grid", [("nodes", int)])
    Mesh = make_dataclass("Mesh", [("points", int), ("order", int, 3)])
    entries = entries_of(outer("Before", Grid)(1, Grid(40)))
    assert entries == {"seed": 1, "before.nodes": 40}
    After = outer("After", Mesh)
    with pytest.raises(LookupError, match="nodes"):
        assembled(After, entries)
    monkeypatch.setitem(names.SAVED_AS, "after.points", "before.nodes")
    assert assembled(After, entries) == After(1, Mesh(40, 3))


def test_a_released_fit_that_lost_a_column_named_like_a_term_keeps_the_columns_that_it_had():
    fit = ba.load(HERE / "format_1/column_like_a_term.nc")
    covariates, lots = fit._results.plan.location_covariates, fit.data.covariates.astype(float)
    assert (
        list(covariates.names) == list(fit.idata.posterior["location_coefficients"].coords.values())[-1].values.tolist()
    )
    assert covariates.design.matrix[:, 0] == pytest.approx((lots["a"] * lots["b"]).to_numpy())
    assert len(fit.priors())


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


@pytest.mark.slow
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


def test_files_that_are_no_fit_or_too_new_are_refused(plain_fit, tmp_path):
    (tmp_path / "text.nc").write_text("auction,bid\n")
    plain_fit.save(tmp_path / "new.nc")
    with h5py.File(tmp_path / "new.nc", "r+") as file:
        file["bayesauction"].attrs["format_version"] = 99
    for name, words in (("absent.nc", "no such file"), ("text.nc", "not a saved fit"), ("new.nc", "Upgrade")):
        with pytest.raises(ba.InputError, match=words):
            ba.load(tmp_path / name)


@pytest.mark.parametrize(("known", "later"), [('"interval"', '"heat"'), ('"outliers"', '"cartels"')])
def test_an_entry_or_an_argument_of_a_later_release_is_not_overlooked(plain_fit, tmp_path, known, later):
    plain_fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file["bayesauction/fit"][()] = file["bayesauction/fit"][()].decode().replace(known, later)
    with pytest.raises(ba.InputError, match=f"{later[1:-1]}.*does not know.\nUpgrade"):
        ba.load(tmp_path)
