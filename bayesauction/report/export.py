"""Tables for a paper or a README. Every cell stays text, whatever it holds."""

import re

import pandas as pd

from bayesauction.errors import InputError
from bayesauction.report.cells import Cells, cells_of

_LATEX = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "#$%&_{}"},
        # After the end of a row, a bare bracket or star would be read as an option of it.
        **{sign: f"{{{sign}}}" for sign in "[]*"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# An underscore between letters is never emphasis, and names are full of them.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])")


def to_latex(table: pd.DataFrame, digits: int | None = None) -> str:
    """A `tabular` for LaTeX with the booktabs package.

    Args:
        table: Any table, such as `fit.summary()`.
        digits: Significant digits. By default three, or as many more as tell `lower` from `upper`.
    """
    cells = _checked_cells("to_latex", table, digits)

    def line(texts: list[str]) -> str:
        safe = (_one_line(text).translate(_LATEX) for text in texts)
        signed = (
            re.sub("^-", "$-$", text) if numeric else re.sub("-(?=-)", "-{}", text)
            for text, numeric in zip(safe, cells.numeric, strict=True)
        )
        return " & ".join(signed) + r" \\"

    columns = "".join("r" if numeric else "l" for numeric in cells.numeric)
    body = [r"\toprule", line(cells.headings), r"\midrule", *map(line, cells.rows), r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}", ""])


def to_markdown(table: pd.DataFrame, digits: int | None = None) -> str:
    """A pipe table, as GitHub, Pandoc and Jupyter read it. The arguments are those of `to_latex`."""
    cells = _checked_cells("to_markdown", table, digits)
    rows = [[_MARKDOWN.sub(r"\\\g<0>", _one_line(text)) for text in row] for row in [cells.headings, *cells.rows]]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    layout = list(zip(widths, cells.numeric, strict=True))
    rows.insert(1, [":".rjust(width, "-") if numeric else "-" * width for width, numeric in layout])
    padded = (
        [
            text.rjust(width) if numeric else text.ljust(width)
            for text, (width, numeric) in zip(row, layout, strict=True)
        ]
        for row in rows
    )
    return "".join(f"| {' | '.join(row)} |\n" for row in padded)


def _checked_cells(place: str, table: pd.DataFrame, digits: int | None) -> Cells:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{place} takes a DataFrame, not a {type(table).__name__}. Give one such as fit.summary().")
    if table.columns.empty:
        raise InputError(f"{place}: the table has no columns. Give one such as fit.summary().")
    if digits is not None and digits not in range(1, 16):
        raise InputError(f"{place}: digits is {digits!r}. Give a whole number from 1 to 15, or leave it out.")
    return cells_of(table, None if digits is None else int(digits))


def _one_line(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
