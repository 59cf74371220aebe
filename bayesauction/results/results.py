"""Everything that came of fitting a model to auctions."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.results.check import NUMERICAL_ERROR
from bayesauction.results.intervals import DEFAULT_LEVEL
from bayesauction.sampling.convergence import Convergence
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.model import HasParameters, Planned
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

UNWIDENED = "unwidened_posterior"
"""The group that holds the posterior itself, if the draws in `posterior` were widened to the sandwich."""


@dataclass(frozen=True, eq=False)
class ResultsOf(Generic[Planned]):
    """`spec` and `auctions` are as the user gave them, `groups` are ArviZ's, and `command` made the fit, if any.

    `interval` is the credible level of the intervals in `tables`, and of any that are worked out from these results.
    """

    spec: Any
    auctions: Auctions
    plan: Planned
    sampling: Sampling
    groups: dict[str, xr.Dataset]
    tables: dict[str, pd.DataFrame]
    command: str | None = None
    interval: float = DEFAULT_LEVEL

    @cached_property
    def convergence(self) -> Convergence:
        checks = self.tables["checks"][["name", "status"]].to_numpy().tolist() if "checks" in self.tables else []
        state = Convergence.of(self.tables["summary"], self.groups["sample_stats"])
        return replace(state, accurate=[NUMERICAL_ERROR, "fail"] not in checks)

    @property
    def arviz_groups(self) -> dict[str, xr.Dataset]:
        """ArviZ takes `posterior` to hold the draws that gave the log-likelihood and the sampler's statistics."""
        groups = dict(self.groups)
        if UNWIDENED in groups:
            groups["widened_posterior"], groups["posterior"] = groups["posterior"], groups.pop(UNWIDENED)
        return groups

    def draws(self, most: int | None = None) -> list[Draw]:
        return draws_of(self.groups["posterior"], self.plan, most)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise InputError(f"This fit has no table of {name}.\nIts checks say what could not be computed.")
        return self.tables[name]


Results: TypeAlias = ResultsOf[Plan]
"""Of a model of bids."""


def draws_of(posterior: xr.Dataset, plan: HasParameters, most: int | None = None) -> list[Draw]:
    """The plan's parameters at each draw, chain after chain, or at no more than `most` evenly spaced draws."""
    stacked = {name: np.concatenate(posterior[name].values) for name in plan.parameters}
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    stride = 1 if most is None else -(-total // most)
    return [{name: values[index] for name, values in stacked.items()} for index in range(0, total, stride)]


def fingerprint_of(posterior: xr.Dataset, plan: HasParameters, seed: int) -> int:
    """Equal for equal draws and seeds, in any process."""
    return zlib.crc32(b"".join([str(seed).encode(), *(posterior[name].values.tobytes() for name in plan.parameters)]))
