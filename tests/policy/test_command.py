"""`bayesauction policy` on a real fit of simulated bids."""

import shutil

import pandas as pd
import pytest
from scipy import optimize, stats

import bayesauction as ba
from bayesauction.cli.main import main

MODEL = ba.FirstPrice(ba.LogNormal(), heterogeneity=False)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    place = tmp_path_factory.mktemp("fitted")
    MODEL.simulate(200, sigma=0.3, seed=0).rows[["auction", "bid"]].to_csv(place / "a&b.csv", index=False)
    flags = ["--values", "lognormal", "--no-heterogeneity", "--quiet", "--out", str(place / "out")]
    assert main(["fit", str(place / "a&b.csv"), *flags]) == 0
    return place / "out"


@pytest.fixture
def folder(fitted, tmp_path):
    return shutil.copytree(fitted, tmp_path / "out")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_it_finds_myersons_reserve_and_adds_it_to_the_report_once(folder, capsys):
    assert main(["policy", str(folder)]) == 0
    assert main(["policy", str(folder), "--seller-value", "90"]) == 0
    table = pd.read_csv(folder / "policy.csv")
    assert list(table.columns[:4]) == ["quantity", "estimate", "lower", "upper"]
    best, law = table.set_index("quantity").loc["optimal_reserve"], stats.lognorm(0.3, scale=100)
    assert best["estimate"] == pytest.approx(
        optimize.brentq(lambda v: v - law.sf(v) / law.pdf(v) - 90, 90, 300), rel=0.03
    )
    assert best["lower"] < best["estimate"] < best["upper"]
    assert best["estimate"] == pytest.approx(ba.load(folder).optimal_reserve(seller_value=90)["estimate"][0])
    assert "the best reserve" in capsys.readouterr().out
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("<h2>Policy</h2>") == page.count("bayesauction fit ") == page.count("bayesauction policy ") == 1
    assert "a&amp;b.csv&#39; --values" in page


@pytest.mark.slow
def test_a_failure_leaves_the_earlier_files_whole(folder, monkeypatch, capsys):
    before = contents(folder)
    assert main(["policy", str(folder), "--seller-value", "-3"]) == 2
    assert "zero or more" in capsys.readouterr().err

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("bayesauction.report.page.Report.html", interrupt)
    assert main(["policy", str(folder)]) == 130
    assert contents(folder) == before


def test_a_folder_with_no_fit_is_refused(tmp_path, capsys):
    assert main(["policy", str(tmp_path)]) == 2
    assert "holds no fit.nc" in capsys.readouterr().err


@pytest.mark.slow
def test_a_merger_of_like_bidders_is_written_beside_the_reserve(folder):
    assert main(["policy", str(folder), "--merge", "2"]) == 0
    table = pd.read_csv(folder / "counterfactual.csv").set_index("quantity")
    assert table.index.tolist() == ["price", "welfare", "inefficient"] and (folder / "policy.csv").exists()
    assert table["upper"]["price"] < 0 == table["current"]["inefficient"] < table["lower"]["inefficient"]
