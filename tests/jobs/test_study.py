import os
import subprocess
import sys
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba

study = partial(ba.run_study, progress=False)


def mean_of_normals(seed):
    return {"mean": np.random.default_rng(seed).normal(size=100).mean(), "first": np.arange(2)}


def total(numbers, seed):
    return {"total": float(np.sum(numbers)) + seed}


def closing_over(number):
    return lambda seed: {"total": number + seed}


def defined_by(source):
    namespace = {"__name__": "notebook", "cache": cache}
    exec(source, namespace)
    return namespace["replicate"]


class Design:
    def __init__(self, number):
        self.number = number

    def __call__(self, seed):
        return {"total": self.number + seed}


def spike(height):
    """Too long to be printed in full, so that every height prints alike."""
    return np.where(np.arange(5000) == 2500, height, 0)


FUNCTIONS = {
    "partial of an array": lambda number: partial(total, spike(number)),
    "partial of a table": lambda number: partial(total, pd.Series(spike(number))),
    "partial of a function": lambda number: partial(lambda inner, seed: inner(seed), closing_over(number)),
    "closure": closing_over,
    "callable object": Design,
    "bound method": lambda number: Design(number).__call__,
    "lambda": lambda number: defined_by(f"replicate = lambda seed: dict(total={number} + seed)"),
    "default": lambda number: defined_by(f"def replicate(seed, n={number}): return dict(total=n + seed)"),
    "global": lambda number: defined_by(f"N = {number}\ndef replicate(seed): return dict(total=N + seed)"),
    "cached helper": lambda number: defined_by(
        f"@cache\ndef n(): return {number}\ndef replicate(seed): return dict(total=n() + seed)"
    ),
}


def test_an_interrupted_study_resumes_and_retries_what_failed(tmp_path):
    ran, trouble = [], {2: ValueError("no luck"), 4: KeyboardInterrupt()}

    def replicate(seed):
        ran.append(seed)
        if seed in trouble:
            raise trouble.pop(seed)
        return mean_of_normals(seed)

    with pytest.raises(KeyboardInterrupt):
        study(replicate, 6, folder=tmp_path)
    assert "raise trouble.pop(seed)" in (tmp_path / "2.traceback.txt").read_text()
    resumed = study(replicate, 6, folder=tmp_path)
    assert ran == [0, 1, 2, 3, 4, 2, 4, 5]
    assert not list(tmp_path.glob("*.traceback.txt"))
    pd.testing.assert_frame_equal(resumed, study(mean_of_normals, 6))


def test_a_failed_replication_keeps_its_row_and_traceback_and_is_warned_of():
    with pytest.warns(RuntimeWarning, match=r"(?s)1 of 3 replications failed .first: seed 1.*test_study\.py"):
        table = study(lambda seed: {"ratio": 1 / (seed - 1)}, 3)
    assert table["ratio"].tolist() == pytest.approx([-1, np.nan, 1], nan_ok=True)
    assert table["failure"].str.contains("ZeroDivisionError").tolist() == [False, True, False]
    assert "1 / (seed - 1)" in table.attrs["tracebacks"][1]


def test_a_folder_holds_one_study(tmp_path):
    study(mean_of_normals, 1, folder=tmp_path)
    with pytest.raises(ba.InputError, match="another study"):
        study(lambda seed: {}, 1, folder=tmp_path)


@pytest.mark.parametrize("make", FUNCTIONS.values(), ids=FUNCTIONS)
def test_a_folder_tells_apart_functions_that_share_a_name(make, tmp_path):
    study(make(10), 1, folder=tmp_path)
    with pytest.raises(ba.InputError, match="another study"):
        study(make(20), 2, folder=tmp_path)
    assert study(make(10), 2, folder=tmp_path)["total"].tolist() == [10, 11]


def test_a_label_alone_decides_whether_a_study_resumes(tmp_path):
    study(closing_over(10), 1, folder=tmp_path, label="mine")
    with pytest.warns(RuntimeWarning, match="other code or settings"):
        assert study(closing_over(20), 2, folder=tmp_path, label="mine")["total"].tolist() == [10, 21]
    with pytest.raises(ba.InputError, match="another study"):
        study(closing_over(10), 2, folder=tmp_path, label="yours")


def test_a_function_that_always_failed_may_be_mended(tmp_path):
    with pytest.warns(RuntimeWarning):
        study(closing_over(None), 1, folder=tmp_path)
    assert study(closing_over(10), 1, folder=tmp_path)["total"].tolist() == [10]


def test_a_folder_without_a_fingerprint_resumes_only_by_label(tmp_path):
    (tmp_path / "study.txt").write_text("mean_of_normals")
    (tmp_path / "0.json").write_text('{"earlier": 7}')
    with pytest.raises(ba.InputError, match=r"(?s)other code.*as label"):
        study(mean_of_normals, 2, folder=tmp_path)
    with pytest.warns(RuntimeWarning):
        assert study(mean_of_normals, 2, folder=tmp_path, label="mean_of_normals")["earlier"][0] == 7


SETTINGS = """
N = {0}
def n(): return {0}
class Design:
    size = property(lambda _: {0})
"""
OUTSIDE = {
    "a module's variable": "import settings\ndef replicate(seed): return dict(n=settings.N)",
    "a module's function": "import settings\ndef replicate(seed): return dict(n=settings.n())",
    "a late import": "def replicate(seed):\n    from settings import N\n    return dict(n=N)",
    "a property": "from settings import Design\ndef replicate(seed): return dict(n=Design().size)",
    "a file": "def replicate(seed):\n    with open('data/n.txt') as file: return dict(n=int(file.read()))",
    "a file in a folder": "import pathlib\nD = pathlib.Path('data')\n"
    "def replicate(seed): return dict(n=int((D / 'n.txt').read_text()))",
    "the environment": "import os\ndef replicate(seed): return dict(n=int(os.environ['STUDY_N']))",
}


@pytest.mark.parametrize("source", OUTSIDE.values(), ids=OUTSIDE)
def test_a_folder_notices_settings_that_lie_outside_the_function(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "data").mkdir()

    def run(number, replications):
        (tmp_path / "settings.py").write_text(SETTINGS.format(number))
        (tmp_path / "data" / "n.txt").write_text(str(number))
        monkeypatch.setenv("STUDY_N", str(number))
        try:
            return study(defined_by(source), replications, folder="study", workers=1)["n"].tolist()
        finally:
            sys.modules.pop("settings", None)

    run(10, 1)
    with pytest.raises(ba.InputError, match="other code, settings or input files"):
        run(20, 2)
    assert run(10, 2) == [10, 10]


def test_a_folder_notices_other_code_in_the_package(tmp_path, monkeypatch):
    study(mean_of_normals, 1, folder=tmp_path)
    monkeypatch.setattr("bayesauction.jobs.fingerprint.package_digest", lambda: "a later release")
    with pytest.raises(ba.InputError, match="other code"):
        study(mean_of_normals, 2, folder=tmp_path)


@pytest.mark.slow
def test_a_function_has_the_same_fingerprint_in_every_process():
    script = """
import threading, pandas as pd
from scipy import stats
from bayesauction.jobs.fingerprint import fingerprint
law, lock, lots = stats.gamma(3), threading.Lock(), pd.DataFrame({"region": ["a", "b"], "size": [1.0, 2.0]})
print(fingerprint(lambda seed: (law, lock, lots, seed in {"north", "south", "east", "west"})))
"""
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", "\n" * run + script],
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONHASHSEED": str(run)},
        )
        for run in (1, 2)
    ]
    first, second = (run.communicate()[0].strip() for run in runs)
    assert len(first) == 64 and first == second
