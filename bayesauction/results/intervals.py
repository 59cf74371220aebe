"""The one place where draws become estimates and equal-tailed intervals.

A `Table` keeps its uncertain columns as `Draws`, and knows no credible level until `summarised` is given one.
"""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray

DEFAULT_LEVEL = 0.9
# Many figures rest on a few hundred draws or resamples, which say nothing of thinner tails.
_HIGHEST_LEVEL = 0.99


class Draws(NamedTuple):
    """A column as draws [draw, row]. It becomes their median, or their `mean`, and then `lower` and `upper`.

    With `prefixed` the ends are named after the column, as `NAME_lower`. `then` is applied to each of the three.
    """

    draws: ArrayLike
    mean: bool = False
    prefixed: bool = False
    then: Callable[[FloatArray], FloatArray] = np.asarray


Table: TypeAlias = Mapping[str, ArrayLike | Draws]
TableMakers: TypeAlias = dict[str, Callable[[], Table]]


def summarised(table: Table, level: float) -> pd.DataFrame:
    columns: dict[str, ArrayLike] = {}
    for name, column in table.items():
        if isinstance(column, Draws):
            for part, figures in interval(np.asarray(column.draws), name, level, column.mean).items():
                label = f"{name}_{part}" if column.prefixed and part != name else part
                columns[label] = column.then(figures.astype(float))
        else:
            columns[name] = column
    return pd.DataFrame(columns)


def interval(draws: FloatArray, centre: str, level: float, mean: bool = False) -> dict[str, FloatArray]:
    """The median (or mean) over the first axis, named `centre`, and the ends of the interval."""
    median, lower, upper = np.quantile(draws, (0.5, *ends_of(level)), axis=0)
    return {centre: draws.mean(axis=0) if mean else median, "lower": lower, "upper": upper}


def ends_of(level: float) -> tuple[float, float]:
    """The ranks of an interval's ends. They are rounded because 1 - 0.9 is not 0.1, and some ends are counted off."""
    return round((1 - level) / 2, 12), round((1 + level) / 2, 12)


# What the checks judge by, whatever level is shown.
INTERVAL = ends_of(DEFAULT_LEVEL)


def checked_level(interval: object) -> float:
    """The credible level that a user gave as `interval`."""
    if isinstance(interval, Real) and 0 < (level := round(float(interval), 7)) <= _HIGHEST_LEVEL:
        return level
    too_thin = isinstance(interval, Real) and _HIGHEST_LEVEL < float(interval) < 1
    cause = ", and there are too few draws to place ends so far out" if too_thin else ""
    raise InputError(
        f"interval is {interval!r:.60}{cause}.\n"
        f"Give the level of the intervals, above 0 and at most {_HIGHEST_LEVEL}, such as 0.95 for 95%."
    )


def in_percent(level: float) -> str:
    """'95%' or '97.5%'."""
    return f"{100 * level:.7g}%"
