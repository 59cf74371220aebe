"""What pyproject.toml promises of other packages.

To try the lower bounds themselves: uv pip install --resolution lowest-direct -r pyproject.toml --extra test
"""

import re
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
DECLARED = {canonicalize_name(need.name): need.specifier for need in map(Requirement, PROJECT["dependencies"])}


@pytest.mark.parametrize(("version", "fails_with"), [("0.14.4", "SciPy 1.17"), ("0.14.5", "pandas 3")])
def test_no_statsmodels_is_admitted_that_cannot_be_imported(version, fails_with):
    assert version not in DECLARED["statsmodels"], fails_with


def test_every_dependency_is_imported():
    source = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "bayesauction").rglob("*.py"))
    modules, providers = set(re.findall(r"^\s*(?:from|import) (\w+)", source, re.MULTILINE)), packages_distributions()
    imported = {canonicalize_name(name) for module in modules for name in providers.get(module, [])}
    assert DECLARED.keys() - imported == {"h5netcdf", "h5py"}  # xarray's engine for saved fits
