"""What every kind of fit offers."""

import os
import warnings
from functools import cached_property
from typing import Any, Generic, Self

import pandas as pd

from bayesauction.compat.arviz import arviz_data
from bayesauction.data.auctions import Auctions
from bayesauction.errors import ConvergenceWarning
from bayesauction.fitting.running import at_level, summary_at_level
from bayesauction.results.average import Average
from bayesauction.results.intervals import checked_level
from bayesauction.results.results import ResultsOf
from bayesauction.results.saved import netcdf as storage
from bayesauction.results.saved.columns import Keep
from bayesauction.specs.description import priors_table
from bayesauction.specs.model import Planned


class Sampled(Generic[Planned]):
    def __init__(self, results: ResultsOf[Planned]) -> None:
        self._results = results
        self._by_level: dict[float, Self] = {}

    @property
    def model(self) -> Any:
        return self._results.spec

    @property
    def data(self) -> Auctions:
        return self._results.auctions

    @property
    def notes(self) -> tuple[str, ...]:
        """What was found in the data, and what the model set aside."""
        return self._results.plan.auctions.notes

    @property
    def converged(self) -> bool:
        return self._results.convergence.converged

    @property
    def interval(self) -> float:
        """The level of every interval, unless a method is given another as `interval`."""
        return self._results.interval

    @cached_property
    def idata(self) -> Any:
        """What ArviZ's functions take, with the log-likelihood by auction. Its `posterior` is never widened."""
        return arviz_data(self._results.arviz_groups)

    def summary(self, *, interval: float | None = None) -> pd.DataFrame:
        """Headline figures and parameters: `parameter, mean, sd, lower, upper, ess_bulk, r_hat`."""
        return summary_at_level(self._results, self._level(interval))

    def checks(self) -> pd.DataFrame:
        """How far to trust the fit: `name, status, message`."""
        return self._table("checks")

    def priors(self) -> pd.DataFrame:
        """`parameter, prior, meaning`."""
        return priors_table(self._results.plan.parameters)

    def save(self, path: str | os.PathLike[str], *, keep: Keep = False) -> None:
        """Write a netCDF file that `load` and ArviZ open.

        It holds the bids and the columns that the model used. `keep` names further columns, or is True for all.
        """
        storage.save(self._saved, path, keep)

    @property
    def _saved(self) -> ResultsOf[Planned] | Average:
        return self._results

    def _level(self, interval: float | None) -> float:
        return self.interval if interval is None else checked_level(interval)

    def _at(self, interval: float | None) -> Self:
        """This fit with its tables at another level. That takes a pass through the draws, which is made once."""
        if (level := self._level(interval)) != self.interval and level not in self._by_level:
            self._by_level[level] = self._summarised_again(level)
        return self._by_level.get(level, self)

    def _summarised_again(self, level: float) -> Self:
        return type(self)(at_level(self._results, level))

    def _results_at(self, interval: float | None) -> ResultsOf[Planned]:
        return self._at(interval)._results

    def _table(self, name: str, interval: float | None = None) -> pd.DataFrame:
        return self._results_at(interval).table(name).copy()

    def __repr__(self) -> str:
        return f"<Fit of {self.model!r} to {self.data!r}, {'' if self.converged else 'not '}converged>"

    def __str__(self) -> str:
        assumptions = self.model.procedure.describe(self._results.plan)
        return f"{assumptions}\n\n{self.summary().to_string(index=False, float_format='{:.4g}'.format)}"


def warn_unless_converged(fit: Sampled[Any]) -> None:
    if not fit.converged:
        advice = " ".join(fit.checks().query("status == 'fail'")["message"])
        warnings.warn(f"The fit has not converged. {advice}", ConvergenceWarning, stacklevel=3)
