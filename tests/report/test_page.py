import re
from dataclasses import replace
from pathlib import Path

import matplotlib
import openpyxl
import pytest

import bayesauction as ba
from bayesauction.report.methods import REFERENCES, python_recipe
from bayesauction.sampling.settings import Sampling
from tests.report.pages import written, written_with_markup
from tests.report.unsampled import KINDS, MARKUP, as_converged, report_of, results_for, results_of, simulated

PLOTS = dict.fromkeys(KINDS, 6) | {"covariates": 7, "latent": 5, "top two": 5, "english": 4}
PLOTS |= {"prices alone": 3, "vickrey": 3}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_has_a_whole_page(kind, tmp_path):
    results = results_for(kind)
    page = written(report := report_of(results), tmp_path / "report.html")
    wanted = [*results.tables["checks"]["message"], *results.tables["summary"]["parameter"]]
    assert [text for text in [*wanted, *results.plan.auctions.notes] if text not in page.text] == []
    assert len(page.drawings) == len(page.within("figcaption")) == PLOTS[kind]
    assert not re.search(r"\b(nan|None)\b", page.text)
    assert (2 if kind == "vickrey" else 3) <= len(report.findings) <= 5
    drawn = [text for drawing in page.drawings for text in drawing.itertext()]
    said = " ".join([*drawn, *(finding.text for finding in report.findings), *report.trust])
    words = [bool(re.search(word, said)) for word in ("cost", "value|seller")]
    assert words == [results.auctions.procurement, not results.auctions.procurement]


def test_priors_and_diagnostics_wait_for_the_appendix(tmp_path):
    report = report_of(as_converged(results_for("known")), command="bayesauction fit bids.csv")
    page = written(report, tmp_path / "report.html")
    appendix = ["Methods", "Assumptions", "The data as read", "Checks", "Priors", "Parameters", "To reproduce"]
    assert page.within("h2") == ["Further findings", "Plots", *appendix]
    assert len(page.text.partition("Further findings")[0].split()) < 350
    assert page.within("code") == ["bayesauction fit bids.csv"]
    assert "converged" not in page.text


@pytest.mark.parametrize(
    ("kind", "cited"), [("known", "Krasnokutskaya (2011)"), ("entry", "Levin and Smith (1994)"), ("latent", "An, Hu")]
)
def test_the_methods_cite_what_the_model_uses_and_nothing_else(kind, cited):
    for other in (kind, "procurement"):
        assert (cited in " ".join(report_of(results_for(other)).appendix[0].points)) == (other == kind)


def test_every_reference_is_in_the_bibliography():
    bibliography = " ".join((Path(__file__).parents[2] / "docs" / "bibliography.md").read_text("utf-8").split())
    assert [work for work, title in REFERENCES.items() if f'({work[-4:]}). "{title}' not in bibliography] == []


def test_two_draws_of_a_few_auctions_make_a_page_and_a_workbook_that_warn_first(tmp_path):
    fit = ba.Fit(results_of(*simulated("procurement", auctions=6), draws=1))
    page = written(report_of(fit._results), tmp_path / "report.html")
    assert page.text.startswith("The fit has not converged. Do not rely on any figure")
    fit.report(tmp_path / "results.xlsx")
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert book["Findings"]["A3"].value.startswith("The fit has not converged")
    assert {"summary", "values", "auctions", "margins", "checks"} < set(book.sheetnames)


def test_markup_stays_text(tmp_path):
    page = written_with_markup(tmp_path / "report.html")
    assert not page.all("b")
    assert not [attributes for _, attributes in page.elements if "onerror" in attributes]
    for tag in ("h2", "p", "dt", "dd", "small", "figcaption", "caption", "th", "td", "code"):
        assert MARKUP in page.within(tag)
    assert list(page.drawings[-3].itertext()).count(MARKUP) == 4
    assert "mathdefault" not in "".join(page.drawings[-3].itertext())
    addresses = [own[name] for _, own in page.elements for name in ("src", "href") if name in own]
    assert all(address.startswith(("data:", "#")) for address in addresses)


@pytest.mark.slow
def test_a_saved_fit_gives_the_same_page_whatever_the_users_style(tmp_path):
    fit = ba.Fit(results_for("prices alone"))
    fit.report(tmp_path / "first.html")
    fit.save(tmp_path / "fit.nc")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        ba.load(tmp_path / "fit.nc").report(tmp_path / "second.html")
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    assert (tmp_path / "first.html").read_bytes() == (tmp_path / "second.html").read_bytes()


@pytest.mark.parametrize(("method", "name"), [("report", "brief.docx"), ("report", "brief.PDF"), ("save", "bids.csv")])
def test_nothing_is_written_under_the_name_of_another_format(tmp_path, method, name):
    (tmp_path / name).write_text("hers")
    with pytest.raises(ba.InputError, match=r"Name it (brief\.html|bids\.nc)"):
        getattr(ba.Fit(results_for("vickrey")), method)(tmp_path / name)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "hers")]


@pytest.mark.parametrize(
    "model",
    [
        ba.English(),
        ba.FirstPrice(
            ba.Mixture("C(forest)", scale="it's", components=3),
            ba.Latent(max=6),
            priors={"gaps": ba.Prior("HalfNormal", sigma=[0.123456, 1])},
        ),
    ],
)
def test_the_recipe_makes_the_same_model_and_sampling(model, monkeypatch):
    monkeypatch.setattr(type(model), "fit", lambda self, auctions, **options: (self, Sampling(**options)))
    sampling, names = Sampling(7, chains=2, target_accept=0.9), {"auctions": None}
    exec(python_recipe(replace(results_for("vickrey"), spec=model, sampling=sampling)), names)
    assert names["fit"] == (model, sampling)
