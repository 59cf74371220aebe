"""A type checker sees through the lazy imports."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayesauction as ba

SCRIPT = """
import bayesauction as ba

model = ba.FirstPrice(values=ba.Spline("log(volume)"), bidders=ba.Latent(max=6), heterogeneity=True)
model.fit(ba.read_auctions("bids.csv"), seed=1).values()
ba.FirstPrice(heterogenity=True)
ba.FirstPrize()
"""


@pytest.mark.slow
def test_mypy_rejects_a_misspelt_argument_and_a_misspelt_name(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", "--no-site-packages", "--follow-imports=silent", "script.py"]
    environment = os.environ | {"MYPYPATH": str(Path(ba.__file__).parents[1])}
    errors = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout
    found = [line for line in errors.splitlines() if ": error:" in line]
    assert len(found) == 2, errors
    assert 'script.py:6: error: Unexpected keyword argument "heterogenity"' in found[0]
    assert '"FirstPrize"' in found[1]
