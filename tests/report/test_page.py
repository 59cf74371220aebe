import re
from dataclasses import replace

import matplotlib
import pytest

import bayesauction as ba
from bayesauction.report.findings import estimates
from bayesauction.report.recipe import python_recipe
from bayesauction.report.section import Section
from bayesauction.sampling.settings import Sampling
from tests.report.pages import written, written_with_markup
from tests.report.unsampled import KINDS, MARKUP, as_converged, results_for, results_of, simulated

PLOTS = dict.fromkeys(KINDS, 6) | {"latent": 5, "top two": 5, "english": 4, "prices alone": 3, "vickrey": 3}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_has_a_whole_page(kind, tmp_path):
    results = results_for(kind)
    page = written(results, tmp_path / "report.html")
    wanted = [*estimates(results), *results.tables["checks"]["message"], *results.tables["summary"]["parameter"]]
    assert [text for text in [*wanted, *results.plan.auctions.notes] if text not in page.text] == []
    assert len(page.drawings) == len(page.within("figcaption")) == PLOTS[kind]
    assert not re.search(r"\b(nan|None)\b", page.text)
    drawn = " ".join(text for drawing in page.drawings for text in drawing.itertext())
    assert ("cost" in drawn, "value" in drawn) == (results.auctions.procurement, not results.auctions.procurement)


def test_the_findings_come_first_and_further_sections_after_the_plots(tmp_path):
    options = {"command": "bayesauction fit bids.csv", "sections": [Section("Policy", ["Raise the reserve."])]}
    page = written(as_converged(results_for("vickrey")), tmp_path / "report.html", **options)
    before, after = ["Findings", "The data as read", "Assumptions", "Plots"], ["Checks", "Parameters", "To reproduce"]
    assert page.within("h2") == [*before, "Policy", *after]
    assert page.within("code")[-1] == "bayesauction fit bids.csv"
    assert ("Recorded", "all bids") in zip(page.within("dt"), page.within("dd"), strict=False)
    assert "converged" not in page.text


def test_two_draws_of_a_few_auctions_make_a_page_that_warns_first(tmp_path):
    page = written(results_of(*simulated("procurement", auctions=6), draws=1), tmp_path / "report.html")
    assert page.text.startswith("The fit has not converged. Do not rely on any figure")


def test_markup_stays_text(tmp_path):
    page = written_with_markup(tmp_path / "report.html")
    assert not page.all("b")
    assert not [attributes for _, attributes in page.elements if "onerror" in attributes]
    for tag in ("h2", "p", "figcaption", "caption", "th", "td", "code"):
        assert MARKUP in page.within(tag)
    assert list(page.drawings[-1].itertext()).count(MARKUP) == 4
    assert "mathdefault" not in "".join(page.drawings[-1].itertext())
    addresses = [own[name] for _, own in page.elements for name in ("src", "href") if name in own]
    assert all(address.startswith(("data:", "#")) for address in addresses)


def test_a_saved_fit_gives_the_same_page_whatever_the_users_style(tmp_path):
    fit = ba.Fit(results_for("prices alone"))
    fit.report(tmp_path / "first.html")
    fit.save(tmp_path / "fit.nc")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        ba.load(tmp_path / "fit.nc").report(tmp_path / "second.html")
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    assert (tmp_path / "first.html").read_bytes() == (tmp_path / "second.html").read_bytes()


@pytest.mark.parametrize(("method", "name"), [("report", "brief.docx"), ("report", "brief.PDF"), ("save", "bids.csv")])
def test_nothing_is_written_under_the_name_of_another_format(plain_fit, tmp_path, method, name):
    (tmp_path / name).write_text("hers")
    with pytest.raises(ba.InputError, match=r"Name it (brief\.html|bids\.nc)"):
        getattr(plain_fit, method)(tmp_path / name)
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
