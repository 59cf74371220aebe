"""Counts, amounts and lists as they read in a sentence."""

import keyword
import shlex
from collections.abc import Iterable


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """'1 bid', '1,480 bids'. Give `plural` where more than the last letter changes: 'bid is', 'bids are'."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def amount(number: float) -> str:
    """A number with thousands separators and no idle decimals, whether in billions or in thousandths."""
    return f"{number:,.0f}" if 1e6 <= abs(number) < 1e18 else f"{number:,.8g}"


def quoted(text: object) -> str:
    """Text from a file, short and with control characters spelled out, so that it is safe to print."""
    whole = str(text)
    return repr(whole if len(whole) <= 60 else whole[:57] + "...")


def listed(texts: Iterable[object], most: int = 12) -> str:
    """The first few of `texts`, quoted, and how many more there are."""
    items = list(texts)
    shown = ", ".join(map(quoted, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def flag(name: str, *columns: str) -> str:
    """A flag that names columns, as it would be typed."""
    text = ",".join(columns)
    return f"{name} {shlex.quote(text) if text.isprintable() else quoted(text)}"


def backticked(name: str) -> str:
    """A column's name as it would be typed in arithmetic or in a condition."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
