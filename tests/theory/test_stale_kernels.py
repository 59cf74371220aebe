"""Editing a helper reaches the cached kernels that call it."""

import subprocess
import sys

KERNEL = """
from pathlib import Path
from bayesauction.theory.stale_kernels import drop_stale_kernels
drop_stale_kernels([Path(__file__).parent])
import numba
from helper import helper

@numba.njit(cache=True)
def kernel():
    return helper()

print(kernel(), sum(kernel.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_again_only_when_a_helper_changes(tmp_path, monkeypatch):
    def run():
        return subprocess.run([sys.executable, "main.py"], cwd=tmp_path, capture_output=True, text=True).stdout.split()

    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "main.py").write_text(KERNEL)
    (tmp_path / "helper.py").write_text("import numba\nhelper = numba.njit(lambda: 1)")
    assert run() == ["1", "0"]
    assert run() == ["1", "1"]
    (tmp_path / "helper.py").write_text("import numba\nhelper = numba.njit(lambda: 22)")
    assert run() == ["22", "0"]
