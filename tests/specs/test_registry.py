"""A new family or information structure is one file and its registration."""

import copy

import pytest

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.specs import registry
from tests.specs.toy.log_logistic import LogLogistic
from tests.specs.toy.regulars import Regulars


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, "_KINDS", copy.deepcopy(registry._KINDS))
    ba.register(LogLogistic)
    ba.register(Regulars)


@pytest.mark.slow
def test_a_toy_family_and_structure_are_simulated_fitted_saved_loaded_and_reported(tmp_path):
    bids, flags = str(tmp_path / "bids.csv"), ["--values", "loglogistic", "--bidders", "regulars", "--no-heterogeneity"]
    assert main(["simulate", *flags, "--set", "width=0.15", "--set", "others=1.5", "--out", bids]) == 0
    assert main(["fit", bids, *flags, "--quiet", "--out", str(tmp_path / "out")]) == 0
    fit = ba.load(tmp_path / "out")
    assert fit.model == ba.FirstPrice(ba.LogLogistic(), ba.Regulars(), heterogeneity=False)
    summary = fit.summary().set_index("parameter").loc[["width", "others"]]
    assert (abs(summary["mean"] - [0.15, 1.5]) < 3.5 * summary["sd"]).all()
    assert not fit.checks()["message"].str.contains("could not be computed").any()
    assert fit.bidders()["n"].min() == 2
    fit.report(tmp_path / "report.html", seller_value=60)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Two regular bidders", "LogLogistic", "no estimator assumes Regulars"))
    assert page.count("This part is left out") == 1


@pytest.mark.parametrize(
    ("kind", "words"), [(dict, "not a subclass"), (type("Known", (Regulars,), {}), "its own Known")]
)
def test_what_cannot_be_registered_is_refused(kind, words):
    with pytest.raises(ba.InputError, match=words):
        ba.register(kind)
