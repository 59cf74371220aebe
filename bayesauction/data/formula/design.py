"""Formulas over the covariates of auctions, turned into matrices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesauction.data.auctions import Auctions
from bayesauction.data.cells import naturally_sorted
from bayesauction.data.columns import find_column
from bayesauction.data.dates import DateColumn
from bayesauction.data.formula.expressions import (
    Expression,
    Moments,
    categories_of,
    columns_of,
    finite_numbers,
    missing_cells,
    parse_expression,
    reads_as_term,
    require_present,
)
from bayesauction.data.formula.terms import Encoding, encode, factors_of, parse_terms
from bayesauction.data.limits import MAX_CATEGORIES, MAX_DESIGN_COLUMNS
from bayesauction.data.sheet import Sheet, sheet_from_frame
from bayesauction.data.wording import amount, backticked, counted, flag, listed, quoted
from bayesauction.errors import InputError

_NEW_SOURCE = "the new auctions"


@dataclass(frozen=True, eq=False)
class Design:
    """A formula's columns.

    Attributes:
        names: One for each column of `matrix`.
        matrix: Auctions by columns, in natural units, with no intercept.
        notes: What was dropped or averaged, in plain sentences.
    """

    names: tuple[str, ...]
    matrix: NDArray[np.float64]
    notes: tuple[str, ...]
    _encoding: Encoding = field(repr=False)

    @property
    def terms(self) -> tuple[str, ...]:
        """For each column, the term of the formula that made it: 'C(forest)' for 'C(forest)[T.2]'."""
        factors = self._encoding.factors
        return tuple(":".join(factors[factor].label for factor, _ in product) for product in self._encoding.products)

    def for_new(self, frame: pd.DataFrame) -> NDArray[np.float64]:
        """The same columns for other auctions, one a row of `frame`, with the same categories and transforms."""
        sheet = sheet_from_frame(frame, _NEW_SOURCE)
        needed = columns_of(self._encoding.factors)
        cells = {name: sheet.cells[find_column(name, sheet.columns, sheet.source, "the formula")] for name in needed}
        sheet = replace(sheet, cells=pd.DataFrame(cells, index=sheet.cells.index))
        return self._encoding.matrix(sheet)

    def keeping(self, positions: list[int]) -> "Design":
        names, matrix = tuple(self.names[p] for p in positions), np.ascontiguousarray(self.matrix[:, positions])
        return Design(names, matrix, self.notes, self._encoding.keeping(positions))

    def to_state(self) -> dict[str, Any]:
        """All but the matrix, as plain JSON."""
        return {"names": list(self.names), "notes": list(self.notes), **self._encoding.to_state()}

    @classmethod
    def from_state(cls, state: dict[str, Any], matrix: ArrayLike) -> "Design":
        """The design that gave `state`. No formula is parsed again, and nothing about the fitted data is judged."""
        try:
            encoding, names, notes = Encoding.from_state(state), tuple(state["names"]), tuple(state["notes"])
            matrix = np.ascontiguousarray(matrix, dtype=float)
            if matrix.ndim != 2 or not matrix.shape[1] == len(names) == len(encoding.products):
                raise ValueError("its columns and their names differ in number")
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            raise InputError(f"The saved formula is damaged: {cause}.\nFit again from the file of bids.") from None
        return cls(names, matrix, notes, encoding)


def design_matrix(auctions: Auctions, formula: str | None) -> Design:
    """The columns that `formula` makes from the covariates. Call `usable_for` first if some may be missing."""
    sheet = _covariate_sheet(auctions)
    dated = [name for name in sheet.columns if sheet.cells[name].dtype.kind == "M"]
    terms = [tuple(f.with_dates(dated) for f in term) for term in parse_terms(formula, sheet.columns, sheet.source)]
    factors = factors_of(terms)
    require_present(sheet, columns_of(factors))
    notes = _variation_notes(auctions, columns_of(factors))
    notes += [
        f"{name} is read as the column of that name. For the term too, write the column in `backticks`."
        for name in columns_of(factors)
        if reads_as_term(name, sheet.columns) and f"`{name}`" not in (formula or "")
    ]
    notes += [f"{f.label} is a trend, in years." for f in factors if f.tree[0] == "years" and not f.is_category]
    moments: Moments = {}
    levels = {}
    for factor in factors:
        if factor.is_category or (factor.column and not sheet.holds_numbers(factor.column)):
            sizes = _category_sizes(factor, auctions, sheet, moments)
            levels[factor] = naturally_sorted(sizes.index)
            if len(sizes) > 1 and (single := naturally_sorted(sizes.index[sizes == 1])):
                notes.append(
                    f"{factor.label} has {counted(len(single), 'category', 'categories')} seen in only one auction "
                    f"({listed(single, 5)}). Little can be learned about a category so rare; consider merging it."
                )
    widths = (math.prod(len(levels.get(factor, "x")) for factor in term) for term in terms)
    if sum(widths) > MAX_DESIGN_COLUMNS:
        raise InputError(
            f"{sheet.source}: the formula makes more than {MAX_DESIGN_COLUMNS:,} columns, the limit.\n"
            "Use fewer interactions or coarser categories."
        )
    encoding, names = encode(terms, levels, moments)
    columns = pd.DataFrame(encoding.matrix(sheet), columns=names)
    kept, dropped = _independent_columns(columns)
    dropped["the same in every auction"] += [factor.label for factor, known in levels.items() if len(known) == 1]
    notes += [f"Dropped from the formula, being {why}: {listed(gone)}." for why, gone in dropped.items() if gone]
    return Design(tuple(columns.columns), columns.to_numpy(float), tuple(notes), encoding).keeping(kept)


def usable_for(
    auctions: Auctions, *formulas: str | None, columns: Iterable[str | None] = (), fitted: bool = False
) -> Auctions:
    """Set aside the auctions that lack a covariate needed by `formulas` or by `columns` (names or arithmetic).

    To lose most of them so is an error, unless the auctions were `fitted` already.
    """
    names, total = list(auctions.covariates.columns), len(auctions)
    factors = [factor for formula in formulas for factor in factors_of(parse_terms(formula, names, auctions.source))]
    named = [parse_expression(text, names, auctions.source, "named in the model") for text in columns if text]
    notes, given = _variation_notes(auctions, columns_of(named)), _covariate_sheet(auctions)
    for name in columns_of(factor for factor in factors if not factor.is_category and not fitted):
        # Reading leaves dates as text only where day and month are in doubt, which this reports.
        if given.cells[name].dtype.kind not in "fM" and DateColumn.if_evident(given.cells[name]):
            given.dates(name)
    gaps = {name: missing_cells(given, name) for name in columns_of(factors + named)}
    lost = int(np.any([np.zeros(total, bool), *gaps.values()], axis=0).sum())
    if lost and (lost == total or (lost > max(2, total / 2) and not fitted)):
        name = max(gaps, key=lambda name: int(gaps[name].sum()))
        present = flag("--where", f'{backticked(name)} != ""')
        raise InputError(
            f"{auctions.source}: {lost:,} of {counted(total, 'auction')} lack a covariate of the model. The column "
            f"{quoted(name)} is empty in {gaps[name].sum():,} (first: {given.place(gaps[name].argmax())}).\nFill it "
            "in, or leave it out of the model."
            + f" To use only the auctions that have it, pass {present}."
            * (lost < total)
        )
    for name in gaps:
        if (missing := missing_cells(_covariate_sheet(auctions), name)).any():
            notes.append(
                f"{counted(int(missing.sum()), 'auction is', 'auctions are')} set aside for lack of {quoted(name)} "
                f"(first: auction {quoted(auctions.table.index[missing][0])})."
            )
            auctions = auctions.without(missing, f"the auction has no {quoted(name)}")
    notes = [note for note in notes if note not in auctions.notes]
    return replace(auctions, notes=(*auctions.notes, *notes)) if notes else auctions


def positive_column(auctions_or_frame: Auctions | pd.DataFrame, name: str, role: str) -> NDArray[np.float64]:
    """A column, or arithmetic on columns, that must be positive. `role` names its use in messages: '--scale'."""
    if isinstance(auctions_or_frame, Auctions):
        sheet = _covariate_sheet(auctions_or_frame)
    else:
        sheet = sheet_from_frame(auctions_or_frame, _NEW_SOURCE)
    expression = parse_expression(name, sheet.columns, sheet.source, role)
    require_present(sheet, expression.columns)
    numbers = finite_numbers(expression, sheet, {})
    if (wrong := numbers <= 0).any():
        first = int(wrong.argmax())
        raise InputError(
            f"{sheet.source}: {quoted(expression.label)} ({role}) must be positive, but is not in "
            f"{counted(int(wrong.sum()), 'auction')} (first: {sheet.place(first)}, {amount(numbers[first])}).\n"
            "Correct those cells, or empty them to have their auctions set aside."
        )
    return numbers


def _covariate_sheet(auctions: Auctions) -> Sheet:
    return Sheet(auctions.covariates, auctions.table.index.to_numpy(object), auctions.source, "auction")


def _category_sizes(factor: Expression, auctions: Auctions, sheet: Sheet, moments: Moments) -> pd.Series:
    if factor.column in auctions.varying and sheet.cells[factor.column].dtype.kind == "f":
        raise InputError(
            f"{sheet.source}: {factor.label} needs one category an auction, but the column differs between the rows "
            f"of {counted(auctions.varying[factor.column], 'auction')}.\n"
            "Give all rows of an auction the same value, or leave out C() to use their mean."
        )
    sizes = pd.Series(categories_of(factor, sheet, moments)).value_counts()
    if len(sizes) > MAX_CATEGORIES:
        raise InputError(
            f"{sheet.source}: {factor.label} has {len(sizes):,} categories ({listed(naturally_sorted(sizes.index), 3)}"
            f"), and the limit is {MAX_CATEGORIES:,}.\nMerge them into fewer, or give the column as plain numbers."
        )
    return sizes


def _variation_notes(auctions: Auctions, names: list[str]) -> list[str]:
    return [
        f"The column {quoted(name)} varies within {counted(auctions.varying[name], 'auction')} of the file; each "
        f"takes {'the mean' if auctions.covariates[name].dtype.kind == 'f' else 'the commonest value'} of its rows."
        for name in names
        if name in auctions.varying
    ]


def _independent_columns(columns: pd.DataFrame) -> tuple[list[int], dict[str, list[str]]]:
    """Positions of the columns that add something to those before them, and the others' names by reason."""
    kept: list[int] = []
    constant, collinear = [], []
    basis = np.empty(columns.shape[::-1])
    for position, (name, column) in enumerate(zip(columns.columns, columns.to_numpy(float).T, strict=True)):
        size = np.abs(column).max()
        if np.ptp(column) <= 1e-12 * size:
            constant.append(name)
            continue
        residual = (column - column.mean()) / size
        residual /= np.linalg.norm(residual)
        for _ in range(2):  # the second pass removes the rounding error of the first
            residual -= basis[: len(kept)] @ residual @ basis[: len(kept)]
        if (length := np.linalg.norm(residual)) < 1e-7:
            collinear.append(name)
        else:
            basis[len(kept)] = residual / length
            kept.append(position)
    return kept, {"the same in every auction": constant, "a combination of earlier terms": collinear}
