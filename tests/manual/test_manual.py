"""Everything that the manual shows is run: `pytest -m manual`."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


@pytest.fixture
def readers_files(tmp_path, monkeypatch):
    """The files that the pages suppose a reader to have, simulated."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    lots = pd.DataFrame({"volume": rng.lognormal(5, 1, 80), "appraisal": rng.lognormal(11, 0.5, 80)})
    lots["forest"] = rng.choice(["north", "south"], 80)
    game = ba.FirstPrice(ba.LogNormal(scale="appraisal"))
    sales = game.simulate(lots, bidders=range(2, 6), median_value=70_000, heterogeneity=0.1, seed=0)
    table = sales.rows[["auction", "bid"]].join(sales.covariates, on="auction")
    table.rename(columns={"auction": "sale"}).to_csv("bids.csv", index=False)
    items = pd.DataFrame(rng.integers(2, size=(300, 2)), columns=["broken", "boxed"])
    sold = ba.English(ba.LogNormal("broken")).simulate(items, bidders=range(2, 9), coefficients=[-0.3], seed=0)
    sold.covariates.assign(lot=sold.table.index, price=sold.bids, bidders=sold.counts).to_csv("prices.csv", index=False)


@pytest.mark.manual
@each(sorted(ROOT.glob("notebooks/*.ipynb")))
def test_a_notebook_runs_and_is_stored_with_its_outputs(path):
    import nbclient
    import nbformat

    book = nbformat.read(path, as_version=4)
    stored = [len(cell.outputs) for cell in book.cells if cell.cell_type == "code"]
    nbclient.NotebookClient(book, timeout=1200).execute()
    fresh = [cell.outputs for cell in book.cells if cell.cell_type == "code"]
    assert [count > 0 for count in stored] == [any(out.get("name") != "stderr" for out in own) for own in fresh]


@pytest.mark.manual
@each([page for page in PAGES if BLOCK.search(page.read_text())])
def test_the_examples_of_a_page_run(path, readers_files):
    names = {}
    for language, code in BLOCK.findall(path.read_text()):
        if language == "python":
            exec(code, names)
        else:
            commands = [shlex.split(line)[1:] for line in code.splitlines() if line.startswith("bayesauction ")]
            assert [main(command) for command in commands] == [0] * len(commands)


@pytest.mark.manual
def test_a_papers_program_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["rezende.py", "50"])
    runpy.run_path(str(ROOT / "models" / "rezende.py"), run_name="__main__")
    assert "r_hat" in capsys.readouterr().out


@each(PAGES)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", path.read_text())):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in ba.__all__ if f"`{name}`" not in page] == []
