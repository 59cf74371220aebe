"""How auctions reach the analyst's file: what is kept of each, and with what error."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TypeAlias

import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array
from bayesauction.numerics.shapes import one

RESERVE_MARKS = np.arange(-23, 16)
"""Ranks of the reserve among values, in thirds of a probit. Undivided, an equilibrium is solved at each."""
Subdivision: TypeAlias = float | tuple[float, ...]
_MOST_SUBDIVISION = 100


@dataclass(frozen=True)
class Recording:
    """What the file keeps of each auction.

    An auction's *record* is a row: its number of bids (-1 if not kept), then its best bids in any order, then zeros.
    If `typed`, the position of each bidder's type follows in the same order; beside a closing price, the winner's.

    Attributes:
        bids: How many of the best bids are kept.
        count: Whether the number of bids is kept.
        closing_price: The one amount kept is the runner-up's bid, or the reserve if one bidder came.
        min_bids: Auctions with fewer bids never reach the file.
        given_count: Take the number of bids as given, rather than as evidence.
        typed: Whether the type of each bid that is kept is kept too.
        procurement: Whether the file was read as procurement, if it came from one. The market's rules must agree.
    """

    bids: int
    count: bool = True
    closing_price: bool = False
    min_bids: int = 0
    given_count: bool = False
    typed: bool = False
    procurement: bool | None = field(default=None, compare=False)

    @property
    def width(self) -> int:
        """The length of a record."""
        return 1 + self.bids * (1 + self.typed)


@dataclass(frozen=True, eq=False)
class Noise:
    """How recorded bids stray from equilibrium bids, in levels (log bids, or logs of the excess over the reserve).

    Attributes:
        spread: The typical spread of levels within an auction, which sizes the likelihood's tables.
        smoothing: Scale of the Student-t(4) error on every bid; None for a twentieth of `spread`.
        outliers: The share of bids that are unrelated to any value.
        free: Whether `smoothing` is estimated, so that the tables must suit any value of it.
        fineness: 1, 2 or 4 times as many cells in the tables. Their error adds up over tens of thousands of bids.
        subdivision: How many times as many equilibria to solve along the reserve, as values of an uneven shape need.
            One number, or one for each of `RESERVE_MARKS`.
    """

    spread: float = 0.2
    smoothing: Array = None
    outliers: Array = 0.0
    free: bool = False
    fineness: int = 1
    subdivision: Subdivision = 1

    def __post_init__(self) -> None:
        if self.fineness not in (1, 2, 4):
            raise InputError(f"Noise: fineness is {self.fineness!r}. Give 1, 2 or 4.")
        counts = self.subdivision if isinstance(self.subdivision, tuple) else (self.subdivision,)
        if len(counts) not in (1, len(RESERVE_MARKS)) or not all(
            isinstance(count, Real) and 1 <= count <= _MOST_SUBDIVISION for count in counts
        ):
            raise InputError(
                f"Noise: subdivision is {self.subdivision!r}. Give a number from 1 to {_MOST_SUBDIVISION}, or a tuple "
                f"of {len(RESERVE_MARKS)} such numbers."
            )

    @property
    def width(self) -> Array:
        return self.spread / 20 if self.smoothing is None else self.smoothing

    @property
    def outlier_share(self) -> Array:
        """Never quite zero, so that every bid has some density whatever the parameters."""
        return 1e-5 + (1 - 1e-5) * self.outliers

    @property
    def outlier_scale(self) -> float:
        """Outliers have a Laplace distribution with this scale around the support bound."""
        return max(0.75, 3 * self.spread)

    def checked(self) -> "Noise":
        return replace(
            self, smoothing=one(self.smoothing, "Noise: smoothing"), outliers=one(self.outliers, "Noise: outliers")
        )
