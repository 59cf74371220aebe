"""A further part of the report."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, then plain-text paragraphs, figures and tables, in that order.

    A figure's caption is its label (`figure.set_label`), and a table's is `table.attrs["caption"]`.
    `drawing.new_axes` starts a figure in the page's size and style.
    """

    title: str
    paragraphs: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    tables: Sequence[pd.DataFrame] = ()
