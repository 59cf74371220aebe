"""Bidders know their number, and the analyst does not."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, is_symbolic, static_shape
from bayesauction.numerics.shapes import broadcast
from bayesauction.theory.classes import LatentStates
from bayesauction.theory.participation.rivals import Rivals


@dataclass(frozen=True, eq=False)
class Hidden(Rivals):
    """Bidders know their belief's `size`, and the analyst does not (An, Hu and Shum).

    Attributes:
        rivals: A belief whose `size` lists the possibilities.
        log_probabilities: Their log chances: a vector, or a row for each auction.
        value_shifts: What each possibility adds to log values.
        spread_shifts: What it adds to the log of their spread.
    """

    rivals: Rivals
    log_probabilities: Array
    value_shifts: Array = None
    spread_shifts: Array = None

    hides_size: ClassVar[bool] = True

    @property
    def belief(self) -> Rivals:
        return self.rivals

    def with_belief(self, belief: Rivals) -> Rivals:
        return replace(self, rivals=belief)

    def exact(self) -> Rivals:
        return self.with_belief(self.rivals.exact())

    @property
    def shifts_values(self) -> bool:
        return self.value_shifts is not None or self.spread_shifts is not None

    @property
    def same_odds(self) -> bool:
        return len(static_shape(self.log_probabilities)) == 1

    def value_shifts_at(self, sizes: Array) -> FloatArray:
        if self.value_shifts is None:
            return super().value_shifts_at(sizes)
        return np.asarray(np.interp(sizes, self.rivals.size, self.value_shifts))

    def size_states(self, auctions: int) -> LatentStates:
        sizes, shifts = np.asarray(self.rivals.size, dtype=float), self.value_shifts
        classes = LatentStates.hidden(auctions, len(sizes), self.log_probabilities, 0.0 if shifts is None else shifts)
        return replace(classes, sizes=sizes, spread_shifts=self.spread_shifts)

    def for_auctions(self, auctions: int) -> Rivals:
        if is_symbolic(self.rivals.size) or np.ndim(self.rivals.size) != 1:
            raise InputError(
                f"Hidden: the possible numbers of bidders are {self.rivals.size!r}.\n"
                "Give a belief that lists them as plain data, such as Fixed([2, 3, 4])."
            )
        sizes = np.asarray(self.rivals.size)
        # Sizes run along the possibilities and everything else along the auctions, so they are checked apart.
        self.rivals.at(sizes, None if self.rivals.intensity is None else 0.0).for_auctions(len(sizes))
        belief = self.rivals.at(sizes[0], self.rivals.intensity).for_auctions(auctions)
        odds = self.log_probabilities
        by_auction = len(static_shape(odds)) > 1
        odds = broadcast(odds, "Hidden: log_probabilities", (auctions, len(sizes)) if by_auction else (len(sizes),))
        shifts = (
            None if (given := getattr(self, name)) is None else broadcast(given, f"Hidden: {name}", (len(sizes),))
            for name in ("value_shifts", "spread_shifts")
        )
        return Hidden(belief.at(sizes, belief.intensity), odds, *shifts)
