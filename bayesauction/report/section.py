"""A part of a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from bayesauction.data.auctions import Auctions, facts_of
from bayesauction.results.check import Check


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, then paragraphs, terms with their text, bullet points, figures, tables, checks and code.

    All text is plain. A figure's caption is its label (`figure.set_label`), and a table's is `table.attrs["caption"]`.
    `drawing.new_axes` starts a figure in the page's size and style.
    """

    title: str
    paragraphs: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    tables: Sequence[pd.DataFrame] = ()
    points: Sequence[str] = ()
    terms: Mapping[str, str] = field(default_factory=dict)
    checks: Sequence[Check] = ()
    code: str = ""


def data_section(auctions: Auctions) -> Section:
    return Section("The data as read", terms=facts_of(auctions), points=auctions.notes)
