"""A formula's checked terms, and their encoding as columns.

Only this module uses formulaic, which does not promise to keep the shape of its syntax tree (`ASTNode`, `Token`).
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, model_matrix
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token
from numpy.typing import NDArray

from bayesauction.data.formula.expressions import (
    Expression,
    Moments,
    Vocabulary,
    categories_of,
    columns_of,
    finite_numbers,
    parse_disguised,
    require_present,
    tree_from_json,
)
from bayesauction.data.limits import MAX_DESIGN_COLUMNS
from bayesauction.data.sheet import Sheet, column_names
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError

# The factors that are multiplied together: one for a main effect, more for an interaction.
Term = tuple[Expression, ...]

_PARSER = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
# A column is a product. Each part is a factor's position and, if that has categories, the one that is indicated.
Product = tuple[tuple[int, int | None], ...]

_PART = re.compile(r"x(\d+)(?:\[(T\.)?(\d+)\])?")


def parse_terms(formula: str | None, columns: Iterable[str], source: str) -> list[Term]:
    """The terms of `formula` other than the intercept, main effects first."""
    if formula is None or not formula.strip():
        return []
    vocabulary = Vocabulary(list(columns), source, "the formula")
    code = vocabulary.disguise(formula).removeprefix("~")
    if "~" in code:
        raise InputError(f"The formula {quoted(formula)} has a left-hand side. Write only what follows the ~.")
    try:
        tree = _PARSER.get_ast(code)
        # Twenty names joined by * are a million terms, so size the formula up before expanding it.
        too_large = _most_terms(tree) > 10 * MAX_DESIGN_COLUMNS
        parsed = [] if too_large else [term.factors for term in Formula(code, _parser=_PARSER)]
    except (FormulaicError, SyntaxError, ValueError, LookupError, TypeError, RecursionError, MemoryError) as error:
        cause = vocabulary.reveal(str(error).partition("\n")[0]).rstrip(".")
        raise InputError(
            f"The formula {quoted(formula)} cannot be read: {cause}.\n"
            "Write terms as in 'log(volume) + C(forest) + I(acres ** 2)', with unusual names in `backticks`."
        ) from None
    if too_large:
        raise InputError(
            f"The formula {quoted(formula)} expands to more than {MAX_DESIGN_COLUMNS:,} terms, the limit.\n"
            "Use fewer interactions."
        )
    if not any(factors[0].expr == "1" for factors in parsed):
        raise InputError(f"The formula {quoted(formula)} removes the intercept, which every model has. Leave it in.")
    terms = [[factor.expr for factor in factors if factor.expr != "1"] for factors in parsed]
    factors = {code: parse_disguised(code, vocabulary, categories=True) for term in terms for code in term}
    if lost := [name for name in _names(tree) if name not in factors]:
        raise InputError(
            f"The formula {quoted(formula)} leaves out {quoted(vocabulary.reveal(lost[0]))}, since a minus sign "
            "removes a term. For a difference write I(a - b)."
        )
    return [tuple(factors[code] for code in term) for term in sorted(terms, key=len) if term]


def factors_of(terms: Iterable[Term]) -> list[Expression]:
    return list(dict.fromkeys(factor for term in terms for factor in term))


def _most_terms(node: ASTNode | Token | None) -> float:
    """An upper bound on the terms that a parsed formula expands to."""
    if not isinstance(node, ASTNode):
        return 1
    sizes = [min(_most_terms(argument), 1e9) for argument in node.args]
    symbol = node.operator.symbol
    if symbol in ("**", "^"):
        base, power = node.args
        # In a formula, x ** 2 is x crossed with itself, which is x: never what was meant.
        if isinstance(base, Token) or not (isinstance(power, Token) and power.token.isdecimal()):
            raise ValueError("a power of a column goes inside I()")
        return max(sizes[0], 2) ** min(int(power.token), 30)
    return {":": math.prod(sizes), "*": math.prod(sizes) + sum(sizes)}.get(symbol, sum(sizes))


def _names(node: ASTNode | Token | None) -> list[str]:
    if isinstance(node, ASTNode):
        return [name for argument in node.args for name in _names(argument)]
    return [] if node is None or node.kind is Token.Kind.VALUE else [node.token]


@dataclass(frozen=True, eq=False)
class Encoding:
    """A recipe for columns. It needs no formulaic, so a saved one means the same under any later version of that."""

    factors: list[Expression]
    levels: dict[Expression, list[str]]
    moments: Moments
    products: list[Product]

    def matrix(self, sheet: Sheet) -> NDArray[np.float64]:
        """Rows of `sheet` by `products`."""
        require_present(sheet, columns_of(self.factors))
        values = [self._values(factor, sheet) for factor in self.factors]
        matrix = np.ones((len(sheet.cells), len(self.products)))
        for column, product in zip(matrix.T, self.products, strict=True):
            for factor, level in product:
                column *= values[factor] if level is None else values[factor] == level
        return matrix

    def keeping(self, positions: list[int]) -> "Encoding":
        return replace(self, products=[self.products[position] for position in positions])

    def to_state(self) -> dict[str, Any]:
        factors = [
            {"label": f.label, "tree": _as_lists(f.tree), "category": f.is_category, "levels": self.levels.get(f)}
            for f in self.factors
        ]
        moments = [{"of": _as_lists(tree), "mean": mean, "sd": sd} for tree, (mean, sd) in self.moments.items()]
        return {"factors": factors, "moments": moments, "columns": _as_lists(tuple(self.products))}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Encoding":
        stored = state["factors"]
        factors = [Expression(str(f["label"]), tree_from_json(f["tree"]), bool(f["category"])) for f in stored]
        levels = {f: list(s["levels"]) for f, s in zip(factors, stored, strict=True) if s["levels"] is not None}
        moments = {tree_from_json(m["of"]): (float(m["mean"]), float(m["sd"])) for m in state["moments"]}
        products = [tuple((factor, level) for factor, level in product) for product in state["columns"]]
        for factor, level in (part for product in products for part in product):
            if level not in (range(len(levels[factors[factor]])) if factors[factor] in levels else [None]):
                raise ValueError("a column indicates no known category")
        return cls(factors, levels, moments, products)

    def _values(self, factor: Expression, sheet: Sheet) -> NDArray[np.float64] | NDArray[np.intp]:
        """A factor's numbers, or the positions of its categories among the known ones."""
        if factor not in self.levels:
            return finite_numbers(factor, sheet, self.moments)
        categories, known = categories_of(factor, sheet, self.moments), self.levels[factor]
        positions = pd.Index(known).get_indexer(categories)
        if (unseen := positions < 0).any():
            first = int(unseen.argmax())
            raise InputError(
                f"{sheet.source}: {factor.label} is {quoted(categories[first])} in {sheet.place(first)}, a category "
                f"that the fitted auctions did not have.\nUse one of {listed(known)}."
            )
        return positions


def encode(terms: list[Term], levels: dict[Expression, list[str]], moments: Moments) -> tuple[Encoding, list[str]]:
    """Every column of `terms` but the intercept, in treatment coding, and a distinct name for each."""
    factors = factors_of(terms)
    if not factors:
        return Encoding([], {}, {}, []), []
    # Formulaic chooses the columns. It keeps one of each name, so it sees only stand-ins for the user's names.
    stand_ins = {
        f"x{position}": pd.Categorical([0], range(len(levels[factor]))) if factor in levels else [1.0]
        for position, factor in enumerate(factors)
    }
    formula = " + ".join(":".join(f"x{factors.index(factor)}" for factor in term) for term in terms)
    chosen = list(model_matrix(formula, pd.DataFrame(stand_ins), context={}).columns[1:])
    products = [tuple((int(f), int(level) if level else None) for f, _, level in _PART.findall(c)) for c in chosen]

    def name(column: str, *, backticks: bool) -> str:
        def part(match: re.Match[str]) -> str:
            factor = factors[int(match[1])]
            label = factor.label
            if backticks and label == factor.column and not label.isidentifier():
                label = f"`{label}`"
            return f"{label}[{match[2] or ''}{levels[factor][int(match[3])]}]" if match[3] else label

        return _PART.sub(part, column)

    plain = [name(column, backticks=False) for column in chosen]
    names = [name(column, backticks=plain.count(text) > 1) for column, text in zip(chosen, plain, strict=True)]
    return Encoding(factors, levels, moments, products), names if len({*names}) == len(names) else column_names(names)


def _as_lists(nested: object) -> object:
    return [_as_lists(part) for part in nested] if isinstance(nested, tuple) else nested
