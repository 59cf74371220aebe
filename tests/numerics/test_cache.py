"""Compiled kernels are kept under the code that went into them, and need no place to be kept."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

MAIN = """
import sys
from pathlib import Path
import numba
from bayesauction.numerics.cache import compile_once
from factor import factor

def kernel(x):
    return factor() * x

if len(sys.argv) > 1:
    Path("factor.py").write_text(Path("factor.py").read_text().replace("= 22", "= 333"))
compiled = compile_once(kernel, (numba.int64,))
print(compiled(1), sum(compiled.stats.cache_hits.values()))
"""
FACTOR = "from bayesauction.numerics.cache import inlined\nSIZE = {}\nfactor = inlined(lambda: SIZE)"
BID = "from bayesauction.theory.games.strategy import Strategy; from bayesauction.theory.values.families import uniform"
BID += "; from bayesauction.theory.participation.distributions import Fixed; "
BID += "print(Strategy(uniform(0, 1), Fixed(4)).bid(0.8))"


def run(*arguments, folder=None, **settings):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_kernel_is_compiled_again_only_when_a_helper_changes_even_after_it_was_imported(tmp_path):
    def result(*arguments):
        return run("main.py", *arguments, folder=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    (tmp_path / "main.py").write_text(MAIN)
    (tmp_path / "factor.py").write_text(FACTOR.format(1))
    assert result() == ["1", "0"]
    assert result() == ["1", "1"]
    (tmp_path / "factor.py").write_text(FACTOR.format(22))
    assert result("and edit it meanwhile") == ["22", "0"]
    assert result() == ["333", "0"]


def test_a_damaged_cache_is_made_again(tmp_path):
    def result():
        return run("main.py", folder=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    (tmp_path / "main.py").write_text(MAIN)
    (tmp_path / "factor.py").write_text(FACTOR.format(1))
    result()
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert result() == ["1", "0"]
    assert not index.exists()


def test_a_walk_is_the_same_to_the_last_bit_whether_its_kernel_is_fresh_or_read_from_disk(tmp_path):
    program = """
import numpy as np
from bayesauction.sampling.surrogate import Surrogate
rng = np.random.default_rng(0)
surrogate = Surrogate(np.vstack([np.eye(30, 31), rng.normal(0, 0.2, (90, 31))]), rng.normal(0, 0.05, (90, 30)), 80.0)
print(*(surrogate.propose(np.zeros(30), 0.3, rng)[1] for _ in range(20)))
"""
    fresh, from_disk = (run("-c", program, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert len(set(fresh)) == 20
    assert fresh == from_disk


def test_kernels_run_where_no_cache_can_be_written():
    # Permissions do not bind the superuser, so the refusal is made where files are created.
    refusing = "import pathlib\ndef refuse(*_, **__): raise PermissionError\npathlib.Path.mkdir = refuse\n"
    assert float(*run("-c", refusing + BID)) == pytest.approx(0.6, abs=1e-4)


def test_pymc_starts_where_the_home_folder_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    nowhere = tmp_path / "file" / "home"
    settings = {"HOME": str(nowhere), "XDG_CACHE_HOME": str(nowhere / ".cache"), "PYTENSOR_FLAGS": ""}
    assert run("-c", "import bayesauction.distributions; print('started')", **settings) == ["started"]


def test_a_model_has_the_same_density_and_gradient_without_compiling():
    program = """
import bayesauction as ba
model = ba.FirstPrice(ba.Mixture(), ba.Uncertain(), heterogeneity=True)
table = {"auction": [1, 1, 2, 2, 2, 3, 3, 4, 4, 5, 5], "bid": [90, 70, 80, 95, 75, 66, 71, 99, 90, 85, 64]}
target = model.procedure.target(model.procedure.plan(model, ba.read_auctions(__import__("pandas").DataFrame(table))))
density, gradient = target.log_density_and_gradient(target.start)
print(density, *gradient, len(model.simulate(5, seed=0)))
"""
    interpreted, compiled = (list(map(float, run("-c", program, NUMBA_DISABLE_JIT=flag))) for flag in "10")
    assert interpreted == pytest.approx(compiled, rel=1e-6)
