"""Which auctions an estimator uses, with a reason for each one left out, and their covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.classical.result import Findings, Table
from bayesauction.data.auctions import Auctions
from bayesauction.data.columns import find_column
from bayesauction.data.formula.design import design_matrix, positive_column, usable_for
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray

FEWEST_AUCTIONS = 10


@dataclass(frozen=True)
class Regressors:
    """Named columns with one row an auction."""

    names: tuple[str, ...]
    matrix: FloatArray

    def __add__(self, other: "Regressors") -> "Regressors":
        return Regressors(self.names + other.names, np.hstack([self.matrix, other.matrix]))

    @classmethod
    def none(cls, size: int) -> "Regressors":
        return cls((), np.empty((size, 0)))

    @classmethod
    def column(cls, name: str, values: NDArray[np.number]) -> "Regressors":
        return cls((name,), np.asarray(values, dtype=float)[:, None])

    def with_intercept(self) -> "Regressors":
        return Regressors.column("intercept", np.ones(len(self.matrix))) + self

    def standardised(self) -> tuple[FloatArray, FloatArray]:
        """These columns, the first an intercept, centred and scaled; and the map back to their own coefficients."""
        mean, spread = self.matrix.mean(axis=0), self.matrix.std(axis=0)
        mean[0], spread[0] = 0, 1
        to_own_units = np.diag(1 / spread)
        to_own_units[0] -= mean / spread
        return (self.matrix - mean) / spread, to_own_units

    def labels(self, prefix: str) -> list[str]:
        return [f"{prefix}[{name}]" for name in self.names]

    def require_independent(self, source: str) -> None:
        """Refuse a column that those before it already explain."""
        rows, columns = self.matrix.shape
        if rows <= columns:
            raise InputError(f"{source}: {rows:,} auctions cannot determine {columns} coefficients. Use fewer terms.")
        length = np.linalg.norm(self.matrix, axis=0)
        unexplained = np.abs(np.diag(np.linalg.qr(self.matrix, mode="r")))
        redundant = np.flatnonzero(unexplained <= 1e-8 * length)
        if len(redundant):
            raise InputError(
                f"{source}: in the auctions used, the term {self.names[redundant[0]]!r} is a combination of the other "
                "terms or of the number of bidders, so its effect cannot be told apart. Leave it out."
            )


class Sample:
    """The auctions in use, narrowed step by step. `findings` collects what the user must be told."""

    def __init__(self, auctions: Auctions) -> None:
        if not isinstance(auctions, Auctions):
            raise InputError(f"Expected auctions, not a {type(auctions).__name__}. Pass it to read_auctions first.")
        auctions.refuse_preference("a classical estimator")
        self.auctions = auctions
        self.findings = Findings()
        self._original = auctions
        self._reasons = np.full(len(auctions), "", dtype=object)
        self._require_enough("")

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.auctions.source}: {message}")

    def set_aside(self, dropped: NDArray[np.bool_], reason: str) -> None:
        if dropped.any():
            self._narrow(self.auctions.without(dropped, reason), reason)

    def require_covariates(self, *formulas: str, scale: str | None = None) -> None:
        """Set aside the auctions for which a formula or the scale cannot be worked out."""
        if not (any(formulas) or scale):
            return
        kept = usable_for(self.auctions, *formulas, columns=[scale])
        self._narrow(kept, "a covariate or the scale is empty")

    def require_columns(self, *names: str | None) -> None:
        """Set aside the auctions in which one of these columns is empty."""
        for name in filter(None, names):
            column = self.column(name)
            self.set_aside((column.isna() | (column == "")).to_numpy(), f"the auction has no {name!r}")

    def require_lone_bids(self, cause: str) -> None:
        """Where `cause` keeps bidders out, the distribution of winning bids depends on the auctions with one bid."""
        if self.auctions.observed != "all" and self.auctions.min_bids > 1:
            raise self.refusal(
                f"under {cause}, winning bids reveal values only if auctions with a single bid are in the file. "
                "If they are, and none happened to occur, set min_bids (--min-bids) to 1."
            )

    def column(self, name: str) -> pd.Series:
        covariates = self.auctions.covariates
        return covariates[find_column(name, covariates.columns, self.auctions.source, "named in the options")]

    def whole_numbers(self, name: str) -> IntArray:
        column = self.column(name)
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
        wrong = ~(np.isfinite(numbers) & (numbers == np.round(numbers)) & (numbers >= 0))
        if wrong.any():
            raise self.refusal(
                f"the column {name!r} holds {column[wrong].iloc[0]} in auction {column.index[wrong][0]}. "
                "It counts bidders, so it needs whole numbers."
            )
        return numbers.astype(np.int64)

    def regressors(self, formula: str) -> Regressors:
        """A formula's columns, without an intercept."""
        if not formula:
            return Regressors.none(len(self.auctions))
        design = design_matrix(self.auctions, formula)
        for note in design.notes:
            self.findings.note("covariates", note)
        return Regressors(tuple(design.names), np.asarray(design.matrix, dtype=float))

    def scale(self, column: str | None) -> FloatArray:
        return positive_column(self.auctions, column, "--scale") if column else np.ones(len(self.auctions))

    def auctions_table(self, columns: Mapping[str, NDArray[np.generic]]) -> Table:
        """One row for each auction given, with `columns` filled in for those in use."""
        return partial(_lay_out_auctions, self._original, self._reasons, columns)

    def _narrow(self, kept: Auctions, reason: str) -> None:
        lost = len(self.auctions) - len(kept)
        if lost:
            self._reasons[~self._original.table.index.isin(kept.table.index) & (self._reasons == "")] = reason
            self.findings.note("set aside", f"{lost:,} of {len(self._original):,} auctions were set aside: {reason}.")
            self.auctions = kept
            self._require_enough(f" after setting aside {lost:,} ({reason})")

    def _require_enough(self, after: str) -> None:
        if len(self.auctions) < FEWEST_AUCTIONS:
            raise self.refusal(
                f"too few auctions are usable: {len(self.auctions)}{after}. "
                f"A classical estimate needs at least {FEWEST_AUCTIONS}, and in practice hundreds."
            )


def _lay_out_auctions(
    auctions: Auctions, reasons: NDArray[np.object_], columns: Mapping[str, NDArray[np.generic]]
) -> pd.DataFrame:
    counts = auctions.counts
    table = {"auction": auctions.table.index, "bids": np.where(counts < 0, auctions.recorded, counts)}
    for name, values in columns.items():
        table[name] = np.full(len(counts), np.nan)
        table[name][reasons == ""] = values
    return pd.DataFrame({**table, "note": reasons})
