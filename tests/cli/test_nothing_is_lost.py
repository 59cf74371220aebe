"""Whole commands, as a user runs them, lose none of her files and pass none of her secrets on."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from shutil import copytree

import pandas as pd
import pytest
import xarray as xr

import bayesauction as ba
from bayesauction.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::bayesauction.ConvergenceWarning")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and limits")

PLAIN = ["--values", "lognormal", "--no-heterogeneity", "--seed", "0", "--quiet"]
SAVED = Path(__file__).parents[1] / "results" / "saved" / "format_2" / "entry.nc"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


def fit(bids, out, *flags):
    return main(["fit", str(bids), *PLAIN, *(flags or ["--quick"]), "--out", str(out)])


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    path = tmp_path_factory.mktemp("secret-client") / "bids.csv"
    rows = ba.FirstPrice(ba.LogNormal(), heterogeneity=False).simulate(60, seed=0).rows[["auction", "bid"]]
    rows.assign(email="ann@example.org", region="north").to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def first_run(bids, tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    assert fit(bids, folder) == 0
    return folder


@pytest.fixture
def out(first_run, tmp_path):
    """A folder that holds a converged fit."""
    return copytree(first_run, tmp_path / "out")


@pytest.mark.parametrize("name", ["prices.csv", "report.html"])
def test_her_file_with_the_name_of_a_result_stays(bids, tmp_path, name):
    (tmp_path / name).write_text("hers")
    main(["estimate", "gpv", str(bids), "--bootstrap", "0", "--out", str(tmp_path)])
    assert contents(tmp_path).get(name) == b"hers"


def test_simulate_does_not_replace_her_data(tmp_path):
    (tmp_path / "bids.csv").write_text("hers")
    main(["simulate", "--auctions", "5", "--out", str(tmp_path / "bids.csv")])
    assert contents(tmp_path) == {"bids.csv": b"hers"}


@pytest.mark.slow
def test_an_unconverged_fit_does_not_replace_a_converged_one(bids, out):
    assert fit(bids, out, "--draws", "5", "--chains", "1") == 3
    assert ba.load(out).converged
    assert set(pd.read_csv(out / "not-converged" / "values.csv")["warning"]) == {"not converged"}
    with pytest.warns(ba.ConvergenceWarning):
        ba.load(out / "not-converged")


@pytest.mark.slow
def test_fits_by_group_leave_nothing_of_an_earlier_fit(bids, out):
    assert fit(bids, out, "--quick", "--by", "region", "--workers", "1") == 0
    assert list(contents(out)) == ["groups.csv"]


@pytest.mark.parametrize(("secret", "name"), [(b"ann@example.org", "fit.nc"), (b"secret-client", "report.html")])
def test_results_hold_neither_unused_columns_nor_her_folders(first_run, secret, name):
    assert secret not in contents(first_run)[name]


@pytest.mark.slow
def test_policy_during_a_refit_leaves_no_report_of_another_fit(bids, out, tmp_path, monkeypatch):
    pd.read_csv(bids)[:172].to_csv(tmp_path / "fewer.csv", index=False)
    read = xr.DataTree.load

    def read_then_refit(tree):
        monkeypatch.undo()
        read(tree).close()
        fit(tmp_path / "fewer.csv", out)
        return tree

    monkeypatch.setattr(xr.DataTree, "load", read_then_refit)
    assert main(["policy", str(out)]) == 0
    assert xr.DataTree.load is read
    assert f"{len(ba.load(out).data.bids)} bids" in contents(out)["report.html"].decode()


@pytest.mark.slow
@posix_only
def test_a_full_disk_gets_a_plain_message(tmp_path):
    program = """
import resource, sys, bayesauction as ba
fit = ba.load(sys.argv[1])
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
try:
    fit.save(sys.argv[2])
except ba.InputError as refusal:
    print(refusal)
"""
    done = subprocess.run([sys.executable, "-c", program, SAVED, tmp_path / "fit.nc"], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr, "File too large" in done.stdout) == (0, False, True)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@posix_only
def test_a_command_that_is_terminated_as_files_change_places_leaves_one_whole_result(bids, tmp_path):
    program = """
import os, pathlib, signal, sys
from bayesauction.cli.main import main
move = pathlib.Path.replace
def move_then_terminate(path, target):
    moved = move(path, target)
    if pathlib.Path(target) == pathlib.Path(sys.argv[-1], "summary.csv"):
        os.kill(os.getpid(), signal.SIGTERM)
    return moved
pathlib.Path.replace = move_then_terminate
main(sys.argv[1:])
"""
    pd.read_csv(bids)[:172].to_csv(tmp_path / "fewer.csv", index=False)
    command, flags = ["estimate", "gpv"], ["--bootstrap", "0", "--out", str(out := tmp_path / "out")]
    assert main([*command, str(bids), *flags]) == 0
    stopped = subprocess.run(
        [sys.executable, "-c", program, *command, tmp_path / "fewer.csv", *flags], capture_output=True
    )
    assert stopped.returncode in (-signal.SIGTERM, 128 + signal.SIGTERM)
    assert len(pd.read_csv(out / "values.csv")) == 172
    assert not list(out.glob(".partial*"))
