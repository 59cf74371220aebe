"""The states that bidders may know an auction to be in. Each has an equilibrium, and the analyst sums over them.

Beside the number of bidders and their types, states differ in the spread of values and in a participation shock.
See "Spread" and "Latent states" in docs/mathematics.md.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, take
from bayesauction.numerics.shapes import as_vector, one, one_or_each

_LEAST_REACH = 0.01
# Normal weights narrower than this share of the step between states would not average to their centre.
_NARROWEST = 0.45
# Gauss-Hermite points, which have a standard normal distribution's first five moments.
_POINTS, _LOG_CHANCES = np.sqrt(3) * np.array([-1.0, 0.0, 1.0]), np.log([1 / 6, 2 / 3, 1 / 6])


@dataclass(frozen=True, eq=False)
class LatentStates:
    """Auction i is in the state `index[i, c]` with the log chance `log_weights[i, c]`. The next five are [state].

    Attributes:
        sizes: The number of bidders, or potential bidders, that they know; 0 for none.
        value_shifts: Added to log values.
        spread_shifts: Added to the log of their spread.
        intensity_shifts: Added to the participation intensity.
        curves: The row of the market's value curve, if it has several.
        offsets: Added to each auction's log values, whatever its state.
        counts: [state, type]. The number of each type, where bidders know it.
    """

    sizes: FloatArray
    index: IntArray
    log_weights: Array
    value_shifts: Array
    spread_shifts: Array = None
    intensity_shifts: Array = None
    curves: IntArray | None = None
    offsets: Array = 0.0
    counts: IntArray | None = None

    @classmethod
    def hidden(
        cls, auctions: int, count: int, log_chances: Array, value_shifts: Array, **more: Array
    ) -> "LatentStates":
        """Any auction may be in any of `count` states, which do not differ in size."""
        index = np.broadcast_to(np.arange(count), (auctions, count))
        return cls(np.zeros(count), index, log_chances + np.zeros(index.shape), value_shifts + np.zeros(count), **more)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def are_hidden(self) -> bool:
        return self.index.shape[1] > 1

    def crossed(self, other: "LatentStates") -> "LatentStates":
        """Every pair of states that some auction may be in, if the two are independent."""
        pairs = (self.index[:, :, None] * len(other) + other.index[:, None, :]).reshape(len(self.index), -1)
        occurs = np.bincount(pairs.ravel()) > 0
        ours, theirs = np.divmod(np.flatnonzero(occurs), len(other))

        def summed(name: str) -> Array:
            parts = [(getattr(self, name), ours), (getattr(other, name), theirs)]
            present = [take(shifts, which) for shifts, which in parts if shifts is not None]
            return sum(present[1:], present[0]) if present else None

        curves = None if self.curves is None and other.curves is None else summed("curves").astype(np.int64)
        log_weights = self.log_weights[:, :, None] + other.log_weights[:, None, :]
        return LatentStates(
            self.sizes[ours] + other.sizes[theirs],
            (np.cumsum(occurs) - 1)[pairs],
            backend(log_weights).reshape(log_weights, pairs.shape),
            summed("value_shifts"),
            summed("spread_shifts"),
            summed("intensity_shifts"),
            curves,
            self.offsets + other.offsets,
            counts=None if self.counts is None else self.counts[ours],
        )


@dataclass(frozen=True, eq=False)
class Spread:
    """In auction i, log values lie exp(s) times as far from their median, where s ~ Normal(`centre[i]`, `scale`).

    Bidders see s. It takes one of a few evenly spaced values, so a `scale` below half their step counts as that much.

    Attributes:
        centre: One number, or one for each auction.
        scale: How much s varies for reasons that the analyst does not see.
        value_slope: The rise in log values for each unit by which s exceeds its centre.
        states: How many values s takes.
        population: The centres that those values must cover, if not the auctions' own.
        groups: Each auction's group, from 0, if s is its centre exactly and that is the same throughout a group.
    """

    centre: Array = 0.0
    scale: Array = 0.0
    value_slope: Array = 0.0
    states: int = 7
    population: Array = None
    groups: IntArray | None = None

    def __post_init__(self) -> None:
        if self.states not in range(3, 42):
            raise InputError(f"Spread: states is {self.states!r}.\nGive a whole number from 3 to 41.")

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
        middle, margin = population.mean(), self.states * self.scale**2 + _LEAST_REACH**2
        # Auctions of one category tie, and PyTensor's min and max would give each of them the whole gradient.
        ends = population[population.argmin()], population[population.argmax()]
        below, above = (xp.sqrt((end - middle) ** 2 + margin) for end in ends)
        step = (below + above) / (self.states - 1)
        points = middle - below + step * np.arange(self.states, dtype=float)
        precision = (self.scale**8 + (_NARROWEST * step) ** 8) ** -0.25
        return LatentStates.hidden(
            auctions,
            self.states,
            xp.log_softmax((points - centres[:, None]) ** 2 * (-0.5 * precision)),
            self.value_slope * points,
            spread_shifts=points,
            offsets=-self.value_slope * self.centre,
        )


@dataclass(frozen=True, eq=False)
class Appeal:
    """A participation shock: low, ordinary or high, with standard deviation `scale`, added to `Rivals.intensity`.

    That is the log mean of a Poisson or negative binomial number, the log odds of a binomial, or a table's tilt. Each
    unit adds `value_slope` to log values and `spread_slope` to the log of their spread.
    """

    scale: Array
    value_slope: Array = 0.0
    spread_slope: Array = 0.0

    def for_auctions(self, auctions: int) -> "Appeal":
        return Appeal(*(one(getattr(self, field.name), f"Appeal: {field.name}") for field in fields(self)))

    def states_for(self, auctions: int) -> LatentStates:
        shocks = self.scale * _POINTS
        return LatentStates.hidden(
            auctions,
            len(_POINTS),
            _LOG_CHANCES,
            self.value_slope * shocks,
            spread_shifts=self.spread_slope * shocks,
            intensity_shifts=shocks,
        )
