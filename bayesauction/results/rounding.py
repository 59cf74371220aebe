"""Numbers with as many digits as a reader can use."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bayesauction.results.intervals import interval

_MOST_DIGITS = 6


def rounded(number: float, digits: int = 3) -> str:
    """To that many significant digits, with thousands separators, and an exponent only at the extremes."""
    if not math.isfinite(number) or number == 0:
        return f"{number:g}"
    number = float(f"{number:.{digits}g}")
    magnitude = _magnitude(number)
    if not -6 <= magnitude < 15:
        return f"{number:.{digits - 1}e}"
    return f"{number:,.{max(digits - 1 - magnitude, 0)}f}"


def money(amount: float, digits: int = 3) -> str:
    """'41,200' or '1.23 million'."""
    size = abs(float(f"{amount:.{digits}g}"))
    for unit, word in ((1e6, "million"), (1e9, "billion"), (1e12, "trillion")):
        if unit <= size < 1000 * unit:
            return f"{rounded(amount / unit, digits)} {word}"
    return rounded(amount, digits)


def digits_for(centre: float, lower: float, upper: float) -> int:
    """Three significant digits, or as many more as tell the ends of the interval apart."""
    if not 0 < upper - lower < abs(centre) < math.inf:
        return 3
    return min(max(math.ceil(math.log10(abs(centre) / (upper - lower))) + 1, 3), _MOST_DIGITS)


def percent(share: float, decimals: int = 1) -> str:
    if 0 < share < 0.5 * 10 ** (-decimals - 2):
        return f"under {10 ** (-decimals - 2):.{decimals}%}"
    return f"{share:,.0%}" if abs(share) >= 0.9995 else f"{share:.{decimals}%}"


def with_interval(
    centre: float,
    lower: float,
    upper: float,
    share: bool = False,
    unit: str = "",
    form: Callable[[float, int], str] = rounded,
) -> str:
    """'99.7 (98.7 to 100.6)', or for a share '10.3% of the bid (9.7% to 10.9%)'. Ends that read alike are left out."""
    if share:
        decimals = min(max(2 if upper - lower < 0.002 or centre < 0.01 else 1, -1 - _magnitude(centre)), 4)
        middle, low, high = (percent(number, decimals) for number in (centre, lower, upper))
    else:
        digits = digits_for(centre, lower, upper)
        # A narrow interval that crosses a power of ten keeps the same last place at both ends.
        narrow = bool(0 < lower <= upper < 2 * lower)
        middle, low, high = (
            form(number, digits + narrow * (_magnitude(number) - _magnitude(centre)))
            for number in (centre, lower, upper)
        )
    return f"{middle}{unit}" + f" ({low} to {high})" * (low != high)


def from_draws(draws: ArrayLike, level: float, share: bool = False, unit: str = "") -> str:
    """The median of the draws with their interval."""
    centre, lower, upper = map(float, interval(np.ravel(draws), "centre", level).values())
    return with_interval(centre, lower, upper, share, unit)


def _magnitude(number: float) -> int:
    return math.floor(math.log10(abs(number))) if 0 < abs(number) < math.inf else 0
