"""A folder holds one whole result, and nothing of the user's is lost."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.cli.folders import claimed, shareable
from bayesauction.cli.main import main

OLD = {"fit.nc": "old", "summary.csv": "old", "entry.csv": "old"}
NEW = {"fit.nc": "new", "summary.csv": "new", "types.csv": "new"}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, signals and limits")


def shown(folder):
    """What a user sees there. Only records may be hidden."""
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != ".bayesauction.json"]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def within(name, files):
    return {f"{name}/{file}": text for file, text in files.items()}


def run(folder, files, converged=True, **options):
    with claimed(folder, [*files, *within("a", NEW)] if "parts" in options else files) as claim:
        return claim.replace(files, converged, **options)


@pytest.fixture
def out(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    return run(tmp_path / "out", OLD)


@contextmanager
def full_disk():
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_new_result_replaces_all_of_the_old_and_none_of_hers(out):
    (out / "prices.csv").write_text("hers")
    run(out, NEW)
    assert shown(out) == NEW | {"prices.csv": "hers"}


@pytest.mark.parametrize("name", ["types.csv", "summary.csv"], ids=["her own", "edited"])
def test_a_file_that_no_run_wrote_as_it_is_stops_the_work(out, name):
    (out / name).write_text("hers")
    with pytest.raises(ba.InputError, match=f"{name} would be replaced"), claimed(out, NEW):
        pytest.fail("the work began")
    assert shown(out) == OLD | {name: "hers"}


def test_a_file_that_she_makes_during_the_work_costs_neither_it_nor_the_work(out):
    with pytest.raises(ba.InputError, match="saved in"), claimed(out, NEW) as folder:
        (out / "types.csv").write_text("hers")
        folder.replace(NEW, True)
    assert shown(out) == OLD | {"types.csv": "hers"}
    assert [shown(rescued) for rescued in Path(tempfile.tempdir).iterdir()] == [NEW]


@pytest.mark.parametrize(
    ("place", "writes", "inputs", "words"),
    [
        (".", NEW, ["entry.csv"], "would be replaced by the results"),
        (".", ["summary.csv"], [], "holds a Bayesian fit"),
        ("entry.csv", NEW, [], "is a file"),
        ("entry.csv/inside", NEW, [], "Cannot write"),
    ],
)
def test_a_run_that_would_cost_an_input_or_a_fit_or_cannot_finish_is_refused(out, place, writes, inputs, words):
    with pytest.raises(ba.InputError, match=words), claimed(out / place, writes, [out / name for name in inputs]):
        pytest.fail("the work began")
    assert shown(out) == OLD


@pytest.mark.parametrize("place", [".", "not/there/yet"])
def test_an_interrupted_run_leaves_no_trace(out, place):
    before = set(out.iterdir())
    with pytest.raises(KeyboardInterrupt), claimed(out / place, NEW):
        raise KeyboardInterrupt
    assert set(out.iterdir()) == before


def test_an_unconverged_result_goes_beside_a_converged_one_until_a_good_one_comes(out):
    assert run(out, NEW | {"summary.csv": pd.DataFrame({"mean": [1]})}, converged=False) == out / "not-converged"
    assert shown(out) == OLD | within("not-converged", NEW | {"summary.csv": "mean,warning\n1,not converged\n"})
    run(out, NEW)
    assert shown(out) == NEW and not (out / "not-converged").exists()
    for name in NEW:
        (out / name).unlink()
    assert run(out, OLD, converged=False) == out


def test_groups_and_a_single_fit_replace_one_another_and_a_good_group_is_not_lost(out, tmp_path):
    good, bad = run(tmp_path / "good", NEW), run(tmp_path / "bad", OLD, converged=False)
    run(out, {"groups.csv": "1"}, parts={"a": good})
    assert shown(out) == {"groups.csv": "1"} | within("a", NEW)
    run(out, OLD)
    assert shown(out) == OLD and not (out / "a").exists()
    partly = run(tmp_path / "partly", {"groups.csv": "1"}, False, parts={"a": good, "b": bad})
    assert run(partly, {"groups.csv": "2"}, False, parts={"a": good}) == partly
    assert run(partly, {"groups.csv": "3"}, False, parts={"a": bad}) == partly / "not-converged"


def test_files_of_the_first_release_are_replaced_but_kept(tmp_path):
    released = OLD | {"checks.json": json.dumps({"converged": True, "min_ess": 500}), "report.html": "old"}
    for name, text in (released | {"prices.csv": "hers"}).items():
        (tmp_path / name).write_text(text)
    with claimed(tmp_path, ["report.html"], adding=True) as folder:
        folder.add({"report.html": "with policy"}, True)
    assert shown(tmp_path)["earlier/report.html"] == released.pop("report.html")
    run(tmp_path, NEW)
    assert shown(tmp_path) == NEW | {"prices.csv": "hers", "earlier/report.html": "old"} | within("earlier-2", released)


def test_policy_cannot_overlap_a_refit(out, capsys):
    with claimed(out, NEW):
        assert main(["policy", str(out)]) == 2
    assert "Another run is using" in capsys.readouterr().err


def test_one_file_that_is_open_leaves_the_earlier_result_whole(out, monkeypatch):
    move = Path.replace

    def locked(path, target):
        if path == out / "summary.csv":
            raise PermissionError(13, "in use by another program")
        return move(path, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(ba.InputError, match=r"(?s)in use.*saved in"):
        run(out, NEW)
    assert shown(out) == OLD


@posix_only
def test_a_full_disk_gets_a_plain_message_and_if_possible_before_the_work(out, plain_fit):
    with pytest.raises(ba.InputError, match="File too large"), full_disk(), claimed(out, NEW):
        pytest.fail("the work began")
    with pytest.raises(ba.InputError, match="could not be saved"), claimed(out, NEW) as folder, full_disk():
        folder.replace(NEW | {"types.csv": "long" * 100_000}, True)
    with pytest.raises(ba.InputError, match="File too large"), full_disk():
        plain_fit.save(out / "fit.nc")
    assert shown(out) == OLD


STOPPED = f"""
import itertools, os, pathlib, sys
from bayesauction.cli.folders import claimed

move, moves = pathlib.Path.replace, itertools.count(1)
def stopping(*paths):
    if next(moves) == int(sys.argv[3]):
        os.kill(os.getpid(), int(sys.argv[2]))
    return move(*paths)
pathlib.Path.replace = stopping
with claimed(pathlib.Path(sys.argv[1]), {NEW}) as folder:
    folder.replace({NEW}, True)
"""


@posix_only
@pytest.mark.parametrize(
    ("stop", "move", "whole"), [("SIGTERM", 3, NEW), ("SIGTERM", 7, NEW), ("SIGKILL", 3, OLD), ("SIGKILL", 7, NEW)]
)
def test_a_process_that_is_stopped_in_the_swap_leaves_one_whole_result(out, stop, move, whole):
    number = getattr(signal, stop)
    assert subprocess.run([sys.executable, "-c", STOPPED, out, str(int(number)), str(move)]).returncode == -number
    visible = {name: text for name, text in shown(out).items() if name[0] != "."}
    assert visible == whole if stop == "SIGTERM" else visible.items() <= whole.items()
    with claimed(out, NEW):
        pass
    assert shown(out) == whole


@posix_only
def test_a_result_keeps_its_mode_and_her_link_and_a_stale_links_target_stays(out, tmp_path):
    for name in ("summary.csv", "entry.csv"):
        (out / name).rename(tmp_path / name)
        (out / name).symlink_to(tmp_path / name)
    (out / "fit.nc").chmod(0o600)
    run(out, NEW)
    assert shown(out) == NEW and (out / "fit.nc").stat().st_mode & 0o777 == 0o600
    assert [(tmp_path / name).read_text() for name in ("summary.csv", "entry.csv")] == ["new", "old"]


def test_simulate_replaces_only_what_it_wrote(tmp_path):
    def simulate(name, seed):
        return main(["simulate", "--auctions", "5", "--seed", str(seed), "--out", str(tmp_path / name)])

    assert (simulate("bids.csv", 0), simulate("bids.csv", 1), simulate("bids.xlsx", 0)) == (0, 0, 2)
    (tmp_path / "bids.csv").write_text("her data")
    assert simulate("bids.csv", 0) == 2
    assert (tmp_path / "bids.csv").read_text() == "her data"


def test_a_command_is_shown_without_her_folders():
    words = ["fit", "/home/ann/a b.csv", "2020/b.csv", "--out=~/client/out", "--preference", "M/WBE=0.05", "../c.csv"]
    assert shareable(words) == "fit 'a b.csv' 2020/b.csv --out=out --preference M/WBE=0.05 c.csv"
