"""One more bidder, on top of a number that has no upper bound."""

from dataclasses import dataclass

import numpy as np

from bayesauction.numerics.backend import Array
from bayesauction.theory.participation.rivals import Rivals


@dataclass(frozen=True, eq=False)
class OneMore(Rivals):
    """One bidder more than `others` would bring."""

    others: Rivals

    def log_generating(self, order: Array, rank: Array) -> Array:
        """(u P)⁽ᵏ⁾ = u P⁽ᵏ⁾ + k P⁽ᵏ⁻¹⁾, for one order at a time."""
        same_order = np.log(rank) + self.others.log_generating(order, rank)
        if order == 0:
            return same_order
        return np.logaddexp(same_order, np.log(order) + self.others.log_generating(order - 1, rank))
