"""Auctions differ in how widely their bidders' values spread. See "Spread" in docs/mathematics.md."""

from dataclasses import dataclass, replace

import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, IntArray, backend
from bayesauction.numerics.shapes import as_vector, one, one_or_each
from bayesauction.theory.classes import LatentStates

_LEAST_REACH = 0.01
# Normal weights narrower than this share of the step between states would not average to their centre.
_NARROWEST = 0.45


@dataclass(frozen=True, eq=False)
class Spread:
    """In auction i, log values lie exp(s) times as far from their median, where s ~ Normal(`centre[i]`, `scale`).

    Bidders see s. It takes one of a few evenly spaced values, so a `scale` below half their step counts as that much.

    Attributes:
        centre: One number, or one for each auction.
        scale: How much s varies for reasons that the analyst does not see.
        value_slope: The rise in log values for each unit by which s exceeds its centre.
        classes: How many values s takes.
        population: The centres that those values must cover, if not the auctions' own.
        groups: Each auction's group, from 0, if s is its centre exactly and that is the same throughout a group.
    """

    centre: Array = 0.0
    scale: Array = 0.0
    value_slope: Array = 0.0
    classes: int = 7
    population: Array = None
    groups: IntArray | None = None

    def __post_init__(self) -> None:
        if self.classes not in range(3, 42):
            raise InputError(f"Spread: classes is {self.classes!r}.\nGive a whole number from 3 to 41.")

    def for_auctions(self, auctions: int) -> "Spread":
        if self.groups is not None and np.shape(self.groups) != (auctions,):
            raise InputError(f"Spread: groups has shape {np.shape(self.groups)}.\nGive one for each auction.")
        return replace(
            self,
            centre=one_or_each(self.centre, "Spread: centre", auctions),
            scale=one(self.scale, "Spread: scale"),
            value_slope=one(self.value_slope, "Spread: value_slope"),
            population=None if self.population is None else as_vector(self.population, "Spread: population"),
        )

    def states_for(self, auctions: int) -> LatentStates:
        """log w[i, k] = -(s[k] - centre[i])² / 2 scale², less a constant for each auction."""
        xp = backend(self.centre, self.scale, self.population)
        centres = xp.asarray(self.centre + np.zeros(auctions))
        if self.groups is not None:
            _, first, index = np.unique(self.groups, return_index=True, return_inverse=True)
            zeros = np.zeros(len(first))
            return LatentStates(zeros, index[:, None], np.zeros((auctions, 1)), zeros, centres[first])
        population = centres if self.population is None else xp.asarray(self.population)
        # More states both lie closer and reach further: seven reach 2.6 scales.
        middle, margin = population.mean(), self.classes * self.scale**2 + _LEAST_REACH**2
        below, above = (xp.sqrt((end - middle) ** 2 + margin) for end in (population.min(), population.max()))
        step = (below + above) / (self.classes - 1)
        points = middle - below + step * np.arange(self.classes, dtype=float)
        precision = (self.scale**8 + (_NARROWEST * step) ** 8) ** -0.25
        return LatentStates.hidden(
            auctions,
            self.classes,
            xp.log_softmax((points - centres[:, None]) ** 2 * (-0.5 * precision)),
            self.value_slope * points,
            spread_shifts=points,
            offsets=-self.value_slope * self.centre,
        )
