"""Arithmetic on columns, such as 'log(volume / acres)'. The text is checked, then walked; Python never runs it."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import cell_text, labels
from bayesauction.data.columns import find_column, matching_columns
from bayesauction.data.dates import years
from bayesauction.data.limits import MAX_FORMULA_LENGTH
from bayesauction.data.numbers import is_number
from bayesauction.data.sheet import Sheet
from bayesauction.data.wording import counted, listed, quoted
from bayesauction.errors import InputError

_ELEMENTWISE: dict[str, np.ufunc] = {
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
_SYMBOLS: dict[type[ast.AST], str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Pow: "**",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "//": np.floor_divide, "**": np.power,
}  # fmt: skip
_COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal,
}  # fmt: skip
_MIRRORED: dict[type[ast.AST], type[ast.cmpop]] = {
    ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE, ast.Eq: ast.Eq, ast.NotEq: ast.NotEq,
}  # fmt: skip
_MAX_DEPTH = 100
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ALIAS = re.compile(r"_column_(\d+)_")

# An operation and its operands: ("log", ("/", ("column", "volume"), ("number", "2.0"))). Saved fits hold these.
# ("years", ("column", name)) is a column of dates.
Tree = tuple[Any, ...]
# The mean and spread that each center() or scale() met first, so that new data are transformed alike.
Moments = dict[Tree, tuple[float, float]]
Numbers = NDArray[np.float64] | float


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
            if not name.isidentifier() or keyword.iskeyword(name) or _ALIAS.search(name)
            if re.search(r"[^\W\d]", name) and not is_number(name)
            # Whoever puts the column `a:b` in backticks means the interaction by a bare a:b.
            if not (f"`{name}`" in text and reads_as_term(name, self.columns))
        ]
        pattern = rf"""`([^`]+)`|(?<![\w.])({"|".join(awkward) or "(?!)"})(?!\w)|"[^"]*"|'[^']*'"""

        def alias(match: re.Match[str]) -> str:
            if not match.lastindex:
                return match[0]
            name = find_column(match[match.lastindex], self.columns, self.source, self.role)
            if name not in self.aliased:
                self.aliased.append(name)
            return f"_column_{self.aliased.index(name)}_"

        return re.sub(pattern, alias, text, flags=re.IGNORECASE).strip()

    def reveal(self, text: str) -> str:
        return _ALIAS.sub(lambda m: self.aliased[int(m[1])] if int(m[1]) < len(self.aliased) else m[0], text)

    def column(self, name: str) -> str:
        return find_column(self.reveal(name), self.columns, self.source, self.role)


@dataclass(frozen=True)
class Expression:
    """Checked arithmetic. The names in `tree` are exactly those of columns."""

    label: str
    tree: Tree
    is_category: bool = False

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(_columns_in(self.tree)))

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is nothing more."""
        return self.tree[1] if self.tree[0] == "column" else None

    def with_dates(self, dated: list[str]) -> "Expression":
        """The expression with the columns in `dated` read as dates, in years, wherever new data spell them."""

        def wrapped(tree: Tree) -> Tree:
            if tree[0] == "column":
                return ("years", tree) if tree[1] in dated else tree
            if tree[0] in ("years", "number") or (len(tree) == 3 and tree[2][0] == "text"):
                return tree
            return tuple(wrapped(part) if isinstance(part, tuple) else part for part in tree)

        return replace(self, tree=wrapped(self.tree))

    def numbers(self, sheet: Sheet, moments: Moments | None = None) -> NDArray[np.float64]:
        """One number for each row of `sheet`; not finite where a cell is missing or the arithmetic fails."""
        with np.errstate(all="ignore"):
            result = _evaluate(self.tree, sheet, {} if moments is None else moments)
        return np.array(np.broadcast_to(result, len(sheet.cells)), dtype=float)


def reads_as_term(name: str, columns: list[str]) -> bool:
    """Whether a column's name, such as 'a:b' or 'log(a)', is also a formula over the other columns."""
    words = [word for word in re.findall(r"[^\W\d]\w*", name) if word not in FUNCTIONS]
    return bool(words and re.search(r"[-+*/:(]", name)) and all(word in columns for word in words)


def parse_expression(text: str, columns: Iterable[str], source: str, role: str) -> Expression:
    """A column's name, or arithmetic on `columns`."""
    vocabulary = Vocabulary(list(columns), source, role)
    if matching_columns(text, vocabulary.columns) or not re.search(r"[-+*/()<>=`]|^\s*[\d.eE]+\s*$", text):
        name = vocabulary.column(text)
        return Expression(name, ("column", name))
    return parse_disguised(vocabulary.disguise(text), vocabulary)


def rows_where(
    text: str, sheet: Sheet, prepared: Callable[[list[str]], Sheet], role: str = "--where"
) -> NDArray[np.bool_]:
    """The rows of which a condition holds. `prepared` gives the sheet from which to read the columns that it names.

    An empty cell differs from everything, and meets no other test. Text is compared whatever its case.
    """
    vocabulary = Vocabulary(sheet.columns, sheet.source, role)

    def holds(node: ast.expr, depth: int = 0) -> NDArray[np.bool_]:
        match node if depth <= _MAX_DEPTH else None:
            case ast.BoolOp(operator, parts):
                return (np.all if isinstance(operator, ast.And) else np.any)([holds(p, depth + 1) for p in parts], 0)
            case ast.UnaryOp(ast.Not(), part):
                return ~holds(part, depth + 1)
            case ast.Compare(left, [ast.In() | ast.NotIn() as test], [ast.List(choices) | ast.Tuple(choices)]) if (
                choices
            ):
                among = holds(ast.BoolOp(ast.Or(), [ast.Compare(left, [ast.Eq()], [one]) for one in choices]))
                return among == isinstance(test, ast.In)
            case ast.Compare(left, [first, *tests], [middle, *others]) if tests:
                return holds(ast.Compare(left, [first], [middle])) & holds(
                    ast.Compare(middle, tests, others), depth + 1
                )
            case ast.Compare(ast.Constant(str()) as left, [test], [ast.Name() as right]) if type(test) in _MIRRORED:
                return holds(ast.Compare(right, [_MIRRORED[type(test)]()], [left]))
        test_of = Expression(text, _checked(node, vocabulary, depth))
        table = prepared(test_of.columns)
        match test_of.tree:
            case symbol, ("column", name), ("text", label):
                cells = pd.Series(table.labels(name), dtype=object)
                if not (same := (cells.map(_plain) == _plain(cell_text(label))).to_numpy()).any() and label:
                    sheet.warnings.append(
                        f"{role} compares {quoted(name)} with {quoted(label)}, which no row holds. Its commonest "
                        f"values are {listed(cells.value_counts().index, 6)}."
                    )
                return same == (symbol == "==")
        return np.nan_to_num(test_of.numbers(table), nan=test_of.tree[0] == "!=") != 0

    try:
        return holds(ast.parse(vocabulary.disguise(text), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, UnicodeError):
        raise InputError(
            f"{sheet.source}: {role} {quoted(text)} is no condition on columns.\nWrite it as in "
            """'status == "valid" and year >= 2020', with unusual column names in `backticks`."""
        ) from None


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".")


def parse_disguised(code: str, vocabulary: Vocabulary, *, categories: bool = False) -> Expression:
    """Check text that `vocabulary` has disguised. With `categories`, the whole may be wrapped in C()."""
    label = "`Intercept`" if code == "Intercept" else vocabulary.reveal(code)  # not to be taken for the model's own
    try:
        tree = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"{vocabulary.source}: {quoted(label)} ({vocabulary.role}) is neither a column nor arithmetic on columns.\n"
            "Check its brackets and spelling, and put unusual column names in `backticks`."
        ) from None
    match tree:
        case ast.Call(ast.Name("C"), [argument], []) if categories:
            return Expression(label, _checked(argument, vocabulary), is_category=True)
    return Expression(label, _checked(tree, vocabulary))


def _checked(node: ast.expr, vocabulary: Vocabulary, depth: int = 0) -> Tree:
    """A tree of only the allowed parts, with each name replaced by its column's."""
    if depth > _MAX_DEPTH:
        raise InputError(
            f"{vocabulary.source}: {vocabulary.role} nests over {_MAX_DEPTH} operations, the limit. Simplify it."
        )

    def inner(child: ast.expr) -> Tree:
        return _checked(child, vocabulary, depth + 1)

    match node:
        case ast.Name(name):
            return "column", vocabulary.column(name)
        case ast.Constant(int() | float() as number):
            return "number", repr(float(number)) if number < 1e308 else "inf"
        case ast.UnaryOp(ast.UAdd(), operand):
            return "I", inner(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return "-", inner(operand)
        case ast.BinOp(left, operator, right) if type(operator) in _SYMBOLS:
            return _SYMBOLS[type(operator)], inner(left), inner(right)
        case ast.Compare(ast.Name() as left, [test], [ast.Constant(str() as text)]) if _ISO_DATE.fullmatch(text):
            if type(test) in _SYMBOLS and not np.isnat(day := pd.to_datetime([text], errors="coerce").to_numpy())[0]:
                return _SYMBOLS[type(test)], ("years", inner(left)), ("number", repr(float(years(day)[0])))
        case ast.Compare(ast.Name() as left, [ast.Eq() | ast.NotEq() as test], [ast.Constant(str() as text)]):
            return _SYMBOLS[type(test)], inner(left), ("text", text)
        case ast.Compare(left, [test], [right]) if type(test) in _SYMBOLS:
            return _SYMBOLS[type(test)], inner(left), inner(right)
        case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np"), name), [argument], []) if name in FUNCTIONS:
            if name != "C":
                return name, inner(argument)
    raise InputError(
        f"{vocabulary.source}: {vocabulary.role} may not contain {quoted(vocabulary.reveal(ast.unparse(node)))}.\n"
        f"It may use columns, numbers, + - * / // **, comparisons, and these functions of one argument: "
        f"{', '.join(FUNCTIONS)} (C only around a whole term of a formula). Put anything else in a column of its own."
        + ' Join conditions by and, or, not; write a date as "2024-03-14".'
        * (vocabulary.role in ("--where", "--won"))
    )


def tree_from_json(stored: object) -> Tree:
    """The tree that JSON turned into lists. Raises ValueError if `_checked` could not have made it."""
    match stored:
        case ["column" | "text" as kind, str() as text]:
            return kind, text
        case ["number", str() as number]:
            return "number", repr(float(number))
        case [str() as name, argument] if name in (*_ELEMENTWISE, "center", "scale", "-", "years"):
            return name, tree_from_json(argument)
        case [str() as symbol, left, right] if symbol in _SYMBOLS.values():
            return symbol, tree_from_json(left), tree_from_json(right)
    raise ValueError(f"{quoted(stored)} is no arithmetic on columns")


def _columns_in(tree: Tree) -> list[str]:
    if tree[0] == "column":
        return [tree[1]]
    return [name for branch in tree[1:] if isinstance(branch, tuple) for name in _columns_in(branch)]


def _evaluate(tree: Tree, sheet: Sheet, moments: Moments) -> Numbers:
    def inner(branch: Tree) -> Numbers:
        return _evaluate(branch, sheet, moments)

    match tree:
        case "column", name:
            return sheet.numbers(name)
        case "years", ("column", name):
            return years(sheet.dates(name))
        case "number", number:
            return float(number)
        case "-", operand:
            return np.negative(inner(operand))
        case "center" | "scale" as name, argument:
            numbers = np.atleast_1d(inner(argument))
            mean, spread = moments.setdefault(argument, _moments(numbers))
            return (numbers - mean) / (spread if name == "scale" else 1)
        case name, argument:
            return _ELEMENTWISE[name](inner(argument))
        case test, ("column", name), ("text", text):
            cells = sheet.labels(name)
            return np.where(cells == "", np.nan, (cells == text) == (test == "=="))
        case test, left, right if test in _COMPARISONS:
            first, second = inner(left), inner(right)
            return np.where(np.isnan(first) | np.isnan(second), np.nan, _COMPARISONS[test](first, second))
    symbol, left, right = tree
    return _ARITHMETIC[symbol](inner(left), inner(right))


def _moments(numbers: NDArray[np.float64]) -> tuple[float, float]:
    finite = numbers[np.isfinite(numbers)]
    if len(finite) == 0:
        return 0.0, 1.0
    return float(finite.mean()), float(finite.std(ddof=1)) if np.ptp(finite) > 0 else 1.0


def columns_of(expressions: Iterable[Expression]) -> list[str]:
    return list(dict.fromkeys(name for expression in expressions for name in expression.columns))


def missing_cells(sheet: Sheet, name: str) -> NDArray[np.bool_]:
    cells = sheet.cells[name]
    return cells.isna().to_numpy() if cells.dtype.kind in "biuf" else sheet.labels(name) == ""


def require_present(sheet: Sheet, names: list[str]) -> None:
    for name in names:
        if (missing := missing_cells(sheet, name)).any():
            raise InputError(
                f"{sheet.source}: the column {quoted(name)} is empty in {counted(int(missing.sum()), 'auction')} "
                f"(first: {sheet.place(int(missing.argmax()))}).\nFill it in, or leave those auctions out."
            )


def finite_numbers(expression: Expression, sheet: Sheet, moments: Moments) -> NDArray[np.float64]:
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


def categories_of(factor: Expression, sheet: Sheet, moments: Moments) -> NDArray[np.object_]:
    if factor.tree[0] == "years":
        return labels(pd.Series(sheet.dates(factor.columns[0])))
    return sheet.labels(factor.column) if factor.column else labels(pd.Series(finite_numbers(factor, sheet, moments)))
