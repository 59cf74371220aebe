"""Tables as text: for the report, for a paper and for a README. Every cell stays text, whatever it holds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError
from bayesauction.results.intervals import in_percent
from bayesauction.results.rounding import digits_for, rounded

_FORMATS = {"r_hat": "{:.3f}", "ess_bulk": "{:,.0f}", "quantile": "{:g}"}
_SHARE = re.compile(r"(markup|probability|weight|no_sale|share)$|^p_n_")
# Other names read well with spaces for their underscores.
_LABELS = {
    "sd": "SD",
    "ess_bulk": "Bulk ESS",
    "r_hat": "R-hat",
    "elpd": "ELPD",
    "elpd_at_mode": "ELPD at the mode",
    "difference_se": "SE of the difference",
    "n": "Bidders",
    "which": "Among",
    "median_winner_markup": "Median markup of winners",
    "median_markup_known": "Median markup, number known",
    "median_markup_uncertain": "Median markup, number unknown",
    "log_median": "Log median value",
    "sigma": "SD of log values",
    "coefficients": "Effect on level",
    "spread_coefficients": "Effect on spread",
    "bidder_coefficients": "Effect on bidders",
    "heterogeneity": "Unobserved heterogeneity",
    "heterogeneity_tails": "Tail weight of heterogeneity",
    "spread_heterogeneity": "Unobserved heterogeneity in spread",
    "spread_value_slope": "Effect of spread on level",
    "appeal": "Participation shock",
    "wiggles": "Spline coefficient",
}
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


@dataclass(frozen=True)
class Cells:
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def cells_of(table: pd.DataFrame, digits: int | None = None) -> Cells:
    """Without `digits`, a row gets three significant digits, or more if its interval is narrower than that."""
    if any(name is not None for name in table.index.names) or table.index.dtype.kind not in "iu":
        names = [name or "" for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    by_row = [digits or 3] * len(table)
    if digits is None and all(name in table and _is_float(table[name]) for name in ("lower", "upper")):
        by_row = [digits_for((low + high) / 2, low, high) for low, high in table[["lower", "upper"]].to_numpy()]
    headings = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in table.columns]
    columns = [
        [
            _text(cell, _FORMATS.get(heading), (digits or 2) if heading == "sd" else shown)
            for cell, shown in zip(column, by_row, strict=True)
        ]
        for heading, (_, column) in zip(headings, table.items(), strict=True)
    ]
    return Cells(headings, [dtype.kind in "iuf" for dtype in table.dtypes], [*map(list, zip(*columns, strict=True))])


def _is_float(column: object) -> bool:
    return isinstance(column, pd.Series) and isinstance(column.dtype, np.dtype) and column.dtype.kind == "f"


def _text(cell: object, form: str | None, digits: int) -> str:
    if pd.isna(cell) is True:
        return ""
    if not isinstance(cell, float | np.floating):
        return str(cell)
    number = float(cell)
    if form is not None:
        return form.format(number)
    # Whole units are never rounded away, so that a bid in a table can be found in the file.
    return f"{number:,.0f}" if 10**digits <= abs(number) < 1e15 else rounded(number, digits)


def share_columns(table: pd.DataFrame) -> list[bool]:
    """Which columns hold shares, to be shown in per cent. The ends of an interval go with the column before them."""
    shares = [False]
    for name in map(str, table.columns):
        shares.append(shares[-1] if name.endswith(("lower", "upper")) else bool(_SHARE.search(name)))
    return [share and dtype.kind == "f" for share, dtype in zip(shares[1:], table.dtypes, strict=True)]


@runtime_checkable
class Summarised(Protocol):
    """Any kind of fit."""

    @property
    def data(self) -> Auctions: ...
    @property
    def interval(self) -> float: ...
    @property
    def converged(self) -> bool: ...
    def summary(self) -> pd.DataFrame: ...
    def auctions(self) -> pd.DataFrame: ...


def to_latex(
    table: pd.DataFrame | Summarised | Mapping[str, Summarised],
    digits: int | None = None,
    *,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] | None = None,
    labels: Mapping[str, str] | bool = True,
    rows: Sequence[str] | None = None,
) -> str:
    """A table for LaTeX with the booktabs package: a bare `tabular`, or a `table` if it has a caption or notes.

    Args:
        table: Any DataFrame, such as `fit.markups()`; or a fit, or several by name, whose summaries become columns.
        digits: Significant digits. By default three, or as many more as tell `lower` from `upper`.
        caption: Goes above the table.
        label: The key for `\\ref`.
        notes: Go beneath. Fits add their own, on what the numbers are.
        labels: Your own words for columns and parameters, by name; or False to keep the names, and shares as they are.
        rows: Of fits, the parameters to show. By default all but `log_median` and a spline's coefficients.
    """
    notes, words = _texts("notes", notes), labels if isinstance(labels, Mapping) else {}
    caption, rows = " ".join(_texts("caption", caption)), None if rows is None else _texts("rows", rows)
    if not isinstance(labels, Mapping | bool):
        raise InputError(f"to_latex: labels is {labels!r:.60}.\nGive words by name, as {{'sd': 'SD'}}, or False.")
    if label is not None and not (caption and re.fullmatch(r"[\w:.+/-]+", str(label), re.ASCII)):
        raise InputError(f"to_latex: the label is {quoted(label)}.\nGive a key such as 'tab:markups', and a caption.")
    digits = _checked_digits("to_latex", digits)
    fits = {"Estimate": table} if isinstance(table, Summarised) else table
    foot = int(isinstance(fits, Mapping))
    if isinstance(fits, Mapping):
        cells, notes[:0] = _fits_as_columns(fits, rows, digits, None if labels is False else words)
    elif rows is not None:
        raise InputError("to_latex: rows chooses among the parameters of fits.\nSelect a DataFrame's rows with pandas.")
    else:
        _check_frame("to_latex", fits)
        cells = cells_of(fits, digits) if labels is False else _readable(fits, digits, words)
    lines = [" & ".join(map(_latex, row, cells.numeric)) + r" \\" for row in cells.rows]
    lines[len(lines) - foot : len(lines) - foot] = [r"\midrule"] * foot
    columns = "".join(("c" if foot else "r") if numeric else "l" for numeric in cells.numeric)
    head = " & ".join(map(_latex, cells.headings)) + r" \\"
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        head,
        r"\midrule",
        *lines,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    if notes:
        text = rf"\footnotesize\emph{{Notes:}} {_latex(' '.join(notes))}"
        lines += [r"\par\smallskip", rf"\parbox{{0.9\linewidth}}{{{text}}}"]
    if caption or notes:
        above = [rf"\caption{{{_latex(caption)}}}"] if caption else []
        above += [rf"\label{{{label}}}"] if label else []
        lines = [r"\begin{table}[htbp]", r"\centering\small", *above, *lines, r"\end{table}"]
    return "\n".join([*lines, ""])


def _texts(name: str, given: object) -> list[str]:
    texts = [] if given is None else list(given) if isinstance(given, list | tuple | pd.Index | pd.Series) else [given]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"to_latex: {name} is {given!r:.60}.\nGive text.")
    return list(map(str, texts))


def _fits_as_columns(
    fits: Mapping[str, Summarised], rows: Sequence[str] | None, digits: int | None, words: Mapping[str, str] | None
) -> tuple[Cells, list[str]]:
    """Each posterior mean above its interval, then the number of auctions; and the notes that say so."""
    if not fits or not all(isinstance(fit, Summarised) for fit in fits.values()):
        raise InputError("to_latex takes a DataFrame, a fit, or fits by name, as {'Known': a, 'Uncertain': b}.")
    if len(levels := {fit.interval for fit in fits.values()}) > 1:
        raise InputError("to_latex: the fits' intervals differ in level.\nOpen each with ba.load(path, interval=...).")
    summaries = [fit.summary().set_index("parameter")[["mean", "lower", "upper"]] for fit in fits.values()]
    known = list(dict.fromkeys(name for summary in summaries for name in summary.index))
    if unknown := [name for name in rows or () if name not in known]:
        raise InputError(f"to_latex: no fit has {quoted(unknown[0])}.\nChoose rows among {listed(known, 40)}.")
    procurement, body = all(fit.data.procurement for fit in fits.values()), []
    for name in [name for name in known if not name.startswith(("wiggles[", "log_median"))] if rows is None else rows:
        share = words is not None and "markup" in name.partition("[")[0]
        figures = pd.concat([summary.reindex([name]) for summary in summaries], ignore_index=True)
        texts = cells_of(figures * (100 if share else 1), digits).rows
        title = name if words is None else words.get(name) or _label(name, procurement) + " (%)" * share
        body += [
            [title, *(mean for mean, _, _ in texts)],
            ["", *(low and f"[{low}, {high}]" for _, low, high in texts)],
        ]
    body.append(["Auctions", *(f"{len(fit.auctions()):,}" for fit in fits.values())])
    notes = [f"Posterior means, with equal-tailed {in_percent(levels.pop())} credible intervals in brackets."]
    notes += [f"The fit in the column {name} has not converged." for name, fit in fits.items() if not fit.converged]
    return Cells(["", *map(str, fits)], [False, *[True] * len(fits)], body), notes


def _readable(table: pd.DataFrame, digits: int | None, words: Mapping[str, str]) -> Cells:
    """With shares in per cent, and the names of columns, parameters and quantities in words."""
    table, shares = table.copy(), share_columns(table)
    for place in np.flatnonzero(shares).tolist():
        table.isetitem(place, 100 * table.iloc[:, place].to_numpy())
    cells = cells_of(table, digits)
    for row in cells.rows:
        for place in (place for place, name in enumerate(cells.headings) if name in ("parameter", "quantity")):
            row[place] = words.get(row[place]) or _label(row[place])
    units = zip(cells.headings, [False] * (len(cells.headings) - len(shares)) + shares, strict=True)
    return replace(cells, headings=[words.get(name) or _label(name) + " (%)" * share for name, share in units])


def as_text(table: pd.DataFrame) -> str:
    """For a terminal."""
    cells = _readable(table, None, {})
    return pd.DataFrame(cells.rows, columns=cells.headings).map(_one_line).to_string(index=False)


def _label(name: str, procurement: bool = False) -> str:
    """'coefficients[log(x)]' reads 'Effect on level: log(x)'. A name that does not look like ours stays as it is."""
    if not (found := re.fullmatch(r"([a-z][a-z0-9_]*)(?:\[(.*)\])?", name)):
        return name
    text = _LABELS.get(found[1]) or found[1].replace("_", " ").capitalize()
    text = text.replace("value", "cost").replace("Value", "Cost") if procurement else text
    return text + (f": {found[2]}" if found[2] else "")


def _latex(text: str, numeric: bool = False) -> str:
    safe = _one_line(text).translate(_LATEX)
    return re.sub(r"(?<!e)-", "$-$", safe) if numeric else re.sub("-(?=-)", "-{}", safe)


def to_markdown(table: pd.DataFrame, digits: int | None = None) -> str:
    """A pipe table, as GitHub, Pandoc and Jupyter read it. It keeps the names; `digits` is as in `to_latex`."""
    _check_frame("to_markdown", table)
    cells = cells_of(table, _checked_digits("to_markdown", digits))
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


def _check_frame(place: str, table: object) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{place} takes a DataFrame, not a {type(table).__name__}. Give one such as fit.summary().")
    if table.columns.empty:
        raise InputError(f"{place}: the table has no columns. Give one such as fit.summary().")


def _checked_digits(place: str, digits: int | None) -> int | None:
    if digits is not None and digits not in range(1, 16):
        raise InputError(f"{place}: digits is {digits!r}. Give a whole number from 1 to 15, or leave it out.")
    return None if digits is None else int(digits)


def _one_line(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
