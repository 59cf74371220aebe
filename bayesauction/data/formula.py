"""Formulas over the covariates of auctions, turned into matrices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as FormulaicTerm
from numpy.typing import NDArray

from bayesauction.data.auctions import Auctions
from bayesauction.data.cells import labels, naturally_sorted
from bayesauction.data.columns import find_column
from bayesauction.data.expressions import Expression, Moments, parse_expression
from bayesauction.data.limits import MAX_CATEGORIES, MAX_DESIGN_COLUMNS
from bayesauction.data.sheet import Sheet, sheet_from_frame
from bayesauction.data.terms import Term, parse_terms
from bayesauction.data.wording import amount, counted, listed, quoted
from bayesauction.errors import InputError

_NEW_SOURCE = "the new auctions"


@dataclass(frozen=True, eq=False)
class _Encoding:
    """All that a formula learned from the data it first met."""

    terms: list[Term]
    levels: dict[str, list[str]]
    moments: Moments

    def columns(self, sheet: Sheet) -> pd.DataFrame:
        """Every column of the formula but the intercept."""
        if not self.terms:
            return pd.DataFrame(index=range(len(sheet.cells)))
        factors = _factors(self.terms)
        _require_present(sheet, _columns_of(factors))
        values = pd.DataFrame({factor.label: self._values(factor, sheet) for factor in factors})
        # Formulaic only looks up finished columns, then codes categories and interactions.
        terms = [FormulaicTerm([Factor(f.label, eval_method="lookup") for f in term]) for term in self.terms]
        formula = SimpleFormula([FormulaicTerm([Factor("1", eval_method="literal")]), *terms])
        return pd.DataFrame(ModelSpec(formula=formula).get_model_matrix(values)).iloc[:, 1:].astype(float)

    def _values(self, factor: Expression, sheet: Sheet) -> NDArray[np.float64] | pd.Categorical:
        if factor.label not in self.levels:
            return _finite_numbers(factor, sheet, self.moments)
        categories, known = _categories(factor, sheet, self.moments), self.levels[factor.label]
        if (unseen := ~pd.Index(categories).isin(known)).any():
            first = int(unseen.argmax())
            raise InputError(
                f"{sheet.source}: {factor.label} is {quoted(categories[first])} in {sheet.place(first)}, a category "
                f"that the fitted auctions did not have.\nUse one of {listed(known)}."
            )
        return pd.Categorical(categories, categories=known)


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
    _encoding: _Encoding = field(repr=False)
    _kept: list[int] = field(repr=False)

    def for_new(self, frame: pd.DataFrame) -> NDArray[np.float64]:
        """The same columns for other auctions, one a row of `frame`, with the same categories and transforms."""
        sheet = sheet_from_frame(frame, _NEW_SOURCE)
        needed = _columns_of(_factors(self._encoding.terms))
        cells = {name: sheet.cells[find_column(name, sheet.columns, sheet.source, "the formula")] for name in needed}
        sheet = replace(sheet, cells=pd.DataFrame(cells, index=sheet.cells.index))
        return np.ascontiguousarray(self._encoding.columns(sheet).to_numpy(float)[:, self._kept])


def design_matrix(auctions: Auctions, formula: str | None) -> Design:
    """The columns that `formula` makes from the covariates. Call `usable_for` first if some may be missing."""
    sheet = _covariate_sheet(auctions)
    terms = parse_terms(formula, sheet.columns, sheet.source)
    factors = _factors(terms)
    _require_present(sheet, _columns_of(factors))
    notes = _variation_notes(auctions, _columns_of(factors))
    moments: Moments = {}
    levels = {}
    for factor in factors:
        if factor.is_category or (factor.column and not sheet.holds_numbers(factor.column)):
            sizes = _category_sizes(factor, auctions, sheet, moments)
            levels[factor.label] = naturally_sorted(sizes.index)
            if len(sizes) > 1 and (single := naturally_sorted(sizes.index[sizes == 1])):
                notes.append(
                    f"{factor.label} has {counted(len(single), 'category', 'categories')} seen in only one auction "
                    f"({listed(single, 5)}). Little can be learned about a category so rare; consider merging it."
                )
    widths = (math.prod(len(levels.get(factor.label, "x")) for factor in term) for term in terms)
    if sum(widths) > MAX_DESIGN_COLUMNS:
        raise InputError(
            f"{sheet.source}: the formula makes more than {MAX_DESIGN_COLUMNS:,} columns, the limit.\n"
            "Use fewer interactions or coarser categories."
        )
    encoding = _Encoding(terms, levels, moments)
    columns = encoding.columns(sheet)
    kept, dropped = _independent_columns(columns)
    dropped["the same in every auction"] += [label for label, known in levels.items() if len(known) == 1]
    notes += [f"Dropped from the formula, being {why}: {listed(names)}." for why, names in dropped.items() if names]
    matrix = np.ascontiguousarray(columns.to_numpy(float)[:, kept])
    return Design(tuple(columns.columns[kept]), matrix, tuple(notes), encoding, kept)


def usable_for(auctions: Auctions, *formulas: str | None, columns: Iterable[str | None] = ()) -> Auctions:
    """Set aside the auctions that lack a covariate needed by `formulas` or by `columns` (names or arithmetic)."""
    names = list(auctions.covariates.columns)
    factors = [factor for formula in formulas for factor in _factors(parse_terms(formula, names, auctions.source))]
    named = [parse_expression(text, names, auctions.source, "named in the model") for text in columns if text]
    notes = _variation_notes(auctions, _columns_of(named))
    for name in _columns_of(factors + named):
        missing = _missing(_covariate_sheet(auctions), name)
        if missing.all():
            raise InputError(
                f"{auctions.source}: the column {quoted(name)} is empty in every auction that is left.\n"
                "Fill it in, or leave it out of the model."
            )
        if missing.any():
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
    _require_present(sheet, expression.columns)
    numbers = _finite_numbers(expression, sheet, {})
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


def _factors(terms: list[Term]) -> list[Expression]:
    return list({factor.label: factor for term in terms for factor in term}.values())


def _columns_of(expressions: list[Expression]) -> list[str]:
    return list(dict.fromkeys(name for expression in expressions for name in expression.columns))


def _missing(sheet: Sheet, name: str) -> NDArray[np.bool_]:
    cells = sheet.cells[name]
    return cells.isna().to_numpy() if cells.dtype.kind in "biuf" else sheet.labels(name) == ""


def _require_present(sheet: Sheet, names: list[str]) -> None:
    for name in names:
        if (missing := _missing(sheet, name)).any():
            raise InputError(
                f"{sheet.source}: the column {quoted(name)} is empty in {counted(int(missing.sum()), 'auction')} "
                f"(first: {sheet.place(int(missing.argmax()))}).\nFill it in, or leave those auctions out."
            )


def _finite_numbers(expression: Expression, sheet: Sheet, moments: Moments) -> NDArray[np.float64]:
    numbers = expression.numbers(sheet, moments)
    if (wrong := ~np.isfinite(numbers)).any():
        first = int(wrong.argmax())
        cells = "".join(f", where {quoted(name)} is {sheet.labels(name)[first]}" for name in expression.columns)
        raise InputError(
            f"{sheet.source}: {expression.label} is not a finite number in {counted(int(wrong.sum()), 'auction')} "
            f"(first: {sheet.place(first)}{cells}).\nCorrect those cells, empty them to have their auctions set "
            "aside, or change the expression: log1p(x), unlike log(x), allows 0."
        )
    return numbers


def _categories(factor: Expression, sheet: Sheet, moments: Moments) -> NDArray[np.object_]:
    return sheet.labels(factor.column) if factor.column else labels(pd.Series(_finite_numbers(factor, sheet, moments)))


def _category_sizes(factor: Expression, auctions: Auctions, sheet: Sheet, moments: Moments) -> pd.Series:
    if factor.column in auctions.varying and sheet.cells[factor.column].dtype.kind == "f":
        raise InputError(
            f"{sheet.source}: {factor.label} needs one category an auction, but the column differs between the rows "
            f"of {counted(auctions.varying[factor.column], 'auction')}.\n"
            "Give all rows of an auction the same value, or leave out C() to use their mean."
        )
    sizes = pd.Series(_categories(factor, sheet, moments)).value_counts()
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
