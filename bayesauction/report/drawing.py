"""The look that all plots share, and their form on the page."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from matplotlib import rc_context, style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike

from bayesauction.compat.global_state import SETTINGS_LOCK

# Dark to light, so that they stay apart in grey print and to the colour-blind.
COLOURS = ("#17507e", "#c8561b", "#4f9f8a")
INK, FAINT = "#22272e", "#69717c"
WIDTH, HEIGHT = 4.6, 3.3
_SUFFIXES = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))


class _Plot(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        drawn = io.BytesIO()
        self.savefig(drawn, format="png", dpi=120)
        return drawn.getvalue()


@contextmanager
def page_style() -> Iterator[None]:
    """The page is the same whatever the user's Matplotlib settings, such as a dark theme or TeX."""
    with SETTINGS_LOCK, style.context("default"):
        yield


def new_axes(title: str, x_label: str, y_label: str, ax: Axes | None = None) -> Axes:
    """Label `ax`, or else axes on a new figure that pyplot knows nothing of. A `$` in a label stays a `$`."""
    if ax is None:
        ax = _Plot((WIDTH, HEIGHT), layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(FAINT)
        ax.locator_params(nbins=7)
        ax.tick_params(which="both", color=FAINT, labelsize=9)
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", parse_math=False)
    ax.set_xlabel(x_label, parse_math=False)
    ax.set_ylabel(y_label, parse_math=False)
    return ax


def finished(ax: Axes, caption: str) -> Figure:
    """The figure that holds `ax`, with `caption` as its label if `new_axes` made it."""
    figure = ax.figure.figure  # a subfigure's figure is the whole, and so is the whole's
    if isinstance(figure, _Plot):
        figure.set_label(caption)
    return figure


def band(
    ax: Axes, x: ArrayLike, centre: ArrayLike, lower: ArrayLike, upper: ArrayLike, label: str, colour: str = COLOURS[0]
) -> None:
    """A line inside its interval."""
    ax.fill_between(x, lower, upper, color=colour, alpha=0.22, linewidth=0)
    ax.plot(x, centre, color=colour, linewidth=1.5, label=label)


def legend(ax: Axes, place: Literal["upper left", "lower right"] | None = None) -> None:
    """In a corner that is known to be empty, or else in a row above everything drawn."""
    row = {}
    if place is None:
        bottom, top = ax.get_ylim()
        ax.set_ylim(top=top + 0.14 * (top - bottom))
        row = {"ncols": 3, "columnspacing": 1.2, "borderaxespad": 0.1}
    key = ax.legend(loc=place or "upper right", fontsize=9, handlelength=1.6, edgecolor="none", framealpha=0.9, **row)
    for text in key.get_texts():
        text.set_parse_math(False)


def percent_ticks() -> FuncFormatter:
    return FuncFormatter(lambda share, _: f"{100 * share:z.6g}%")


def money_ticks(digits: int = 6) -> FuncFormatter:
    """Ticks such as 250k and 1.5M, in place of an exponent in the corner."""

    def label(amount: float, _: int | None) -> str:
        amount = float(f"{amount:.{digits}g}")
        unit, suffix = next((pair for pair in _SUFFIXES if abs(amount) >= pair[0]), (1.0, ""))
        return f"{amount / unit:.6g}{suffix}"

    return FuncFormatter(label)


def as_data_uri(figure: Figure) -> str:
    """The figure as an SVG image, which a browser draws with no power to run or fetch anything."""
    # No text is mathematics but the powers of ten on a log scale.
    logged = [axis for axis in figure.findobj(Axis) if axis.get_scale() != "linear"]
    powers = {text for axis in logged for text in axis.get_ticklabels(which="both")}
    for text in set(figure.findobj(Text)) - powers:
        text.set_parse_math(False)
    drawn = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayesauction"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text, in its own fonts
        figure.savefig(drawn, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return f"data:image/svg+xml;base64,{base64.b64encode(drawn.getvalue()).decode()}"
