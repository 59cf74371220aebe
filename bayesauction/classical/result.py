"""What every classical estimator returns."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from bayesauction.errors import ConvergenceWarning, InputError
from bayesauction.results.intervals import DEFAULT_LEVEL

# A table with a row for each bid or auction takes longer to lay out than to estimate, so it waits until asked for.
Table: TypeAlias = pd.DataFrame | Callable[[], pd.DataFrame]


@dataclass
class Findings:
    """What an estimator has to tell its user, as (name, status, message)."""

    entries: list[tuple[str, str, str]] = field(default_factory=list)

    def note(self, name: str, message: str) -> None:
        """Something the user should know about how the answer was reached."""
        if (name, "note", message) not in self.entries:
            self.entries.append((name, "note", message))

    def warn(self, name: str, message: str) -> None:
        """A reason to distrust the answer."""
        self.entries.append((name, "warn", message))

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.entries, columns=["name", "status", "message"])


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A classical estimate, with the tables of a Bayesian fit wherever its method yields them.

    Money is in the data's own units.

    Attributes:
        method: The estimator's name, such as "gpv".
        converged: False if an iteration stopped short of a solution.
        interval: The confidence level of the intervals that `lower` and `upper` bound.
    """

    method: str
    _tables: Mapping[str, Table]
    _checks: pd.DataFrame
    converged: bool = True
    interval: float = DEFAULT_LEVEL

    def __post_init__(self) -> None:
        if not self.converged:
            message = f"The {self.method} estimate has not converged. Its warnings say what to do."
            warnings.warn(message, ConvergenceWarning, stacklevel=4)

    @property
    def tables(self) -> tuple[str, ...]:
        """The names that `table` takes."""
        return tuple(self._tables)

    @property
    def notes(self) -> tuple[str, ...]:
        """How the answer was reached, and what was set aside."""
        return tuple(self._checks["message"][self._checks["status"] == "note"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust the answer."""
        return tuple(self._checks["message"][self._checks["status"] == "warn"])

    def table(self, name: str) -> pd.DataFrame:
        """A copy of one of `tables`."""
        if name not in self._tables:
            raise InputError(
                f"This {self.method} estimate has no table {name!r}: the method does not yield it from these data. "
                f"It has: {', '.join(self._tables)}."
            )
        table = self._tables[name]
        return table.copy() if isinstance(table, pd.DataFrame) else table()

    def summary(self) -> pd.DataFrame:
        """One row a parameter. `mean` holds the estimate and `sd` its standard error."""
        return self.table("summary")

    def values(self) -> pd.DataFrame:
        """The value (a cost in procurement) behind each input row. `note` says why one is missing."""
        return self.table("values")

    def distribution(self) -> pd.DataFrame:
        """Quantiles of values at mean covariates and median scale, empty where the bids do not reveal them.

        Under a reserve, `song` gives the quantiles among the values that meet it.
        """
        return self.table("distribution")

    def bidders(self) -> pd.DataFrame:
        """The distribution of the number of bidders."""
        return self.table("bidders")

    def auctions(self) -> pd.DataFrame:
        """One row an auction. `note` says why one was set aside."""
        return self.table("auctions")

    def checks(self) -> pd.DataFrame:
        """The notes and warnings, with columns `name`, `status` and `message`."""
        return self._checks.copy()

    def __repr__(self) -> str:
        lines = [f"{self.method} estimate" + ("" if self.converged else " (not converged)")]
        lines.append(self.summary().to_string(index=False, na_rep="", float_format="{:.5g}".format))
        lines += [f"Note: {message}" for message in self.notes]
        lines += [f"Warning: {message}" for message in self.warnings]
        lines.append(f"Tables: {', '.join(self._tables)}")
        return "\n".join(lines)
