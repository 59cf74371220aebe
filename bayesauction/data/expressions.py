"""Arithmetic on columns, such as 'log(volume / acres)'. The text is checked, then walked; Python never runs it."""

import ast
import keyword
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesauction.data.columns import find_column, matching_columns
from bayesauction.data.limits import MAX_FORMULA_LENGTH
from bayesauction.data.numbers import is_number
from bayesauction.data.sheet import Sheet
from bayesauction.data.wording import quoted
from bayesauction.errors import InputError

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "I": np.positive,
}
FUNCTIONS = (*_ELEMENTWISE, "center", "scale", "C")
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_MAX_DEPTH = 100
_ALIAS = re.compile(r"_column_(\d+)_")

# The mean and spread that each center() or scale() met first, so that new data are transformed alike.
Moments = dict[str, tuple[float, float]]


@dataclass
class Vocabulary:
    """The columns that some text may name. Names that are no Python identifiers travel under aliases."""

    columns: list[str]
    source: str
    role: str
    aliased: list[str] = field(default_factory=list)

    def disguise(self, text: str) -> str:
        """`text` with an alias for each name in backticks, and for each awkward column name typed bare."""
        if len(text) > MAX_FORMULA_LENGTH:
            raise InputError(
                f"{self.source}: {self.role} is longer than {MAX_FORMULA_LENGTH:,} characters, the limit. Shorten it."
            )
        awkward = [
            re.escape(name)
            for name in sorted(self.columns, key=len, reverse=True)
            if (not name.isidentifier() or keyword.iskeyword(name)) and re.search(r"[^\W\d]", name)
            if not is_number(name)
        ]
        pattern = rf"""`([^`]+)`|(?<![\w.])({"|".join(awkward) or "(?!)"})(?!\w)|"[^"]*"|'[^']*'"""

        def alias(match: re.Match[str]) -> str:
            if not match.lastindex:
                return match[0]
            name = self.column(match[match.lastindex])
            if name not in self.aliased:
                self.aliased.append(name)
            return f"_column_{self.aliased.index(name)}_"

        return re.sub(pattern, alias, text, flags=re.IGNORECASE).strip()

    def reveal(self, text: str) -> str:
        return _ALIAS.sub(lambda m: self.aliased[int(m[1])] if int(m[1]) < len(self.aliased) else m[0], text)

    def column(self, name: str) -> str:
        return find_column(self.reveal(name), self.columns, self.source, self.role)


@dataclass(frozen=True, eq=False)
class Expression:
    """Checked arithmetic. The names in `tree` are exactly those of columns."""

    label: str
    tree: ast.expr
    role: str
    is_category: bool = False

    @property
    def columns(self) -> list[str]:
        functions = {id(node.func) for node in ast.walk(self.tree) if isinstance(node, ast.Call)}
        names = (n.id for n in ast.walk(self.tree) if isinstance(n, ast.Name) and id(n) not in functions)
        return list(dict.fromkeys(names))

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is nothing more."""
        return self.tree.id if isinstance(self.tree, ast.Name) else None

    def numbers(self, sheet: Sheet, moments: Moments | None = None) -> NDArray[np.float64]:
        """One number for each row of `sheet`; not finite where a cell is missing or the arithmetic fails."""
        with np.errstate(all="ignore"):
            result = _evaluate(self.tree, sheet, {} if moments is None else moments)
        return np.array(np.broadcast_to(result, len(sheet.cells)), dtype=float)


def parse_expression(text: str, columns: Iterable[str], source: str, role: str) -> Expression:
    """A column's name, or arithmetic on `columns`."""
    vocabulary = Vocabulary(list(columns), source, role)
    if matching_columns(text, vocabulary.columns) or not re.search(r"[-+*/()<>=`]|^\s*[\d.eE]+\s*$", text):
        name = vocabulary.column(text)
        return Expression(name, ast.Name(name), role)
    return parse_disguised(vocabulary.disguise(text), vocabulary)


def parse_disguised(code: str, vocabulary: Vocabulary, *, categories: bool = False) -> Expression:
    """Check text that `vocabulary` has disguised. With `categories`, the whole may be wrapped in C()."""
    label = "`Intercept`" if code == "Intercept" else vocabulary.reveal(code)  # formulaic keeps that name for itself
    try:
        tree = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"{vocabulary.source}: {quoted(label)} ({vocabulary.role}) is neither a column nor arithmetic on columns.\n"
            "Check its brackets and spelling, and put unusual column names in `backticks`."
        ) from None
    match tree:
        case ast.Call(ast.Name("C"), [argument], []) if categories:
            return Expression(label, _checked(argument, vocabulary), vocabulary.role, is_category=True)
    return Expression(label, _checked(tree, vocabulary), vocabulary.role)


def _checked(node: ast.expr, vocabulary: Vocabulary, depth: int = 0) -> ast.expr:
    """A new tree of only the allowed parts, with each name replaced by its column's."""
    if depth > _MAX_DEPTH:
        raise InputError(
            f"{vocabulary.source}: {vocabulary.role} nests over {_MAX_DEPTH} operations, the limit. Simplify it."
        )

    def inner(child: ast.expr) -> ast.expr:
        return _checked(child, vocabulary, depth + 1)

    match node:
        case ast.Name(name):
            return ast.Name(vocabulary.column(name))
        case ast.Constant(int() | float() as number):
            return ast.Constant(float(number) if number < 1e308 else np.inf)
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            return ast.UnaryOp(operator, inner(operand))
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return ast.BinOp(inner(left), operator, inner(right))
        case ast.Compare(ast.Name() as left, [ast.Eq() | ast.NotEq() as test], [ast.Constant(str()) as text]):
            return ast.Compare(inner(left), [test], [text])
        case ast.Compare(left, [test], [right]) if type(test) in _OPERATORS:
            return ast.Compare(inner(left), [test], [inner(right)])
        case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np"), name), [argument], []) if name in FUNCTIONS:
            if name != "C":
                return ast.Call(ast.Name(name), [inner(argument)], [])
    raise InputError(
        f"{vocabulary.source}: {vocabulary.role} may not contain {quoted(vocabulary.reveal(ast.unparse(node)))}.\n"
        f"It may use columns, numbers, + - * / // **, comparisons, and these functions of one argument: "
        f"{', '.join(FUNCTIONS)} (C only around a whole term of a formula). Put anything else in a column of its own."
    )


def _evaluate(node: ast.expr, sheet: Sheet, moments: Moments) -> Any:
    def inner(child: ast.expr) -> Any:
        return _evaluate(child, sheet, moments)

    match node:
        case ast.Name(name):
            return sheet.numbers(name)
        case ast.Constant(number):
            return number
        case ast.UnaryOp(operator, operand):
            return _OPERATORS[type(operator)](inner(operand))
        case ast.BinOp(left, operator, right):
            return _OPERATORS[type(operator)](inner(left), inner(right))
        case ast.Compare(ast.Name(name), [test], [ast.Constant(str() as text)]):
            cells = sheet.labels(name)
            return np.where(cells == "", np.nan, (cells == text) == isinstance(test, ast.Eq))
        case ast.Compare(left, [test], [right]):
            first, second = inner(left), inner(right)
            return np.where(np.isnan(first) | np.isnan(second), np.nan, _OPERATORS[type(test)](first, second))
        case ast.Call(ast.Name("center" | "scale" as name), [argument]):
            numbers = np.atleast_1d(inner(argument))
            mean, spread = moments.setdefault(ast.dump(argument), _moments(numbers))
            return (numbers - mean) / (spread if name == "scale" else 1)
        case ast.Call(ast.Name(name), [argument]):
            return _ELEMENTWISE[name](inner(argument))
    raise AssertionError(f"unchecked expression: {ast.dump(node)}")


def _moments(numbers: NDArray[np.float64]) -> tuple[float, float]:
    finite = numbers[np.isfinite(numbers)]
    if len(finite) == 0:
        return 0.0, 1.0
    return float(finite.mean()), float(finite.std(ddof=1)) if np.ptp(finite) > 0 else 1.0
