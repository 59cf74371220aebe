"""The states that bidders may know an auction to be in. Each has an equilibrium, and the analyst sums over them."""

from dataclasses import dataclass

import numpy as np

from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, take


@dataclass(frozen=True, eq=False)
class LatentStates:
    """Auction i is in the state `index[i, c]` with the log chance `log_weights[i, c]`. The next five are [state].

    Attributes:
        sizes: The number of bidders, or potential bidders, that they know; 0 for none.
        value_shifts: Added to log values.
        spread_shifts: Added to the log of their spread.
        intensity_shifts: Added to the belief's intensity.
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
