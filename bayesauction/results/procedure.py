"""The steps that differ between kinds of model. Fitting, saving and calibration know a model by these alone."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, Protocol, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.data.auctions import Auctions
from bayesauction.jobs.progress import Stages
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.check import Check
from bayesauction.results.intervals import DEFAULT_LEVEL, TableMakers, summarised
from bayesauction.results.results import ResultsOf
from bayesauction.sampling.target import Target
from bayesauction.specs.model import Planned, Specification
from bayesauction.specs.priors import Draw

if TYPE_CHECKING:
    import pymc as pm

Described = TypeVar("Described", bound=Specification, contravariant=True)


@dataclass
class FitOutputs:
    """A posterior's draws, and whatever has been worked out from them so far.

    With `intervals_only`, only the posterior's group and the tables with intervals will be read, so checks may be
    skipped.
    """

    groups: dict[str, xr.Dataset]
    seed: int
    stages: Stages
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    level: float = DEFAULT_LEVEL
    intervals_only: bool = False

    @property
    def posterior(self) -> xr.Dataset:
        return self.groups["posterior"]

    def by_draw(self, array: FloatArray, dimension: str, labels: Sequence[object]) -> xr.DataArray:
        """An array [draw, label] with the chains told apart."""
        coords = {"chain": self.posterior["chain"], "draw": self.posterior["draw"], dimension: labels}
        return xr.DataArray(array.reshape(self.posterior.sizes["chain"], -1, len(labels)), coords, tuple(coords))

    def add_tables(self, makers: TableMakers) -> None:
        for name, make in makers.items():
            with self.attempting(f"table of {name}", "fail"):
                self.tables[name] = summarised(make(), self.level)

    @contextmanager
    def attempting(self, name: str, fault: Literal["warn", "fail"] = "warn") -> Iterator[None]:
        """Draws take long to make, and no failure in what follows from them may lose them, or count as a pass."""
        try:
            yield
        except Exception as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            message = f"This could not be computed ({cause}). The draws are kept; see first whether they converged."
            self.checks.append(Check(name, fault, message))


class Procedure(Protocol[Described, Planned]):
    """A plan is a model joined to its data, with `spec`, `auctions` and `parameters`."""

    def plan(self, spec: Described, auctions: Auctions) -> Planned: ...

    def describe(self, plan: Planned) -> str:
        """The assumptions and the priors."""
        ...

    def build(self, plan: Planned) -> "pm.Model": ...

    def target(self, plan: Planned) -> Target: ...

    def refined(self, plan: Planned, draw: Draw) -> Planned:
        """The plan with grids fine enough at the posterior mode, `draw`; the same object if its own are."""
        return plan

    def postprocess(self, plan: Planned, given: Auctions, outputs: FitOutputs) -> None:
        """Add the tables, groups and checks. `given` holds the auctions before any was set aside.

        The group `log_likelihood`, with one variable [chain, draw, auction], gives the sandwich its scores.
        """
        ...

    def revised(self, results: ResultsOf[Planned]) -> Planned | None:
        """The plan to fit instead, if these results show that one of the defaults was unsuitable."""
        return None

    def interval_tables(self, plan: Planned, posterior: xr.Dataset, seed: int) -> TableMakers:
        """Those tables of `postprocess` that have intervals, again and from the same random numbers."""
        ...

    def simulate_file(self, plan: Planned, truth: Draw, rng: np.random.Generator) -> Planned:
        """The plan with a file that `truth` might have given. An `InputError` asks for another truth."""
        ...

    def figures(self, plan: Planned, draws: list[Draw], seed: int) -> pd.DataFrame:
        """A row for each draw: any headline figures, and the log-likelihood."""
        ...
