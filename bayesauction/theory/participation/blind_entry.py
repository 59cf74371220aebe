"""Entry before the auction's heterogeneity is seen."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.theory.expectation import Expectation
from bayesauction.theory.participation.entry_ladder import break_even, ladder
from bayesauction.theory.participation.rivals import Rivals, StateOutcomes


@dataclass(frozen=True, eq=False)
class BlindEntry(Rivals):
    """Bidders pay `cost` before they see the auction's heterogeneity, so their number does not depend on it.

    That is the game behind Poisson entrants. `potential` bidders are invited, or if `unlimited` anyone may come, and
    `potential` only bounds the search for their mean number. The cost is in the units of the value curve. A
    participation `shock` moves the number who enter, and not the cost.
    """

    potential: Array
    cost: Array
    unlimited: bool = False
    shock: Array = 0.0

    @property
    def size(self) -> Array:
        return self.potential

    @property
    def intensity(self) -> Array:
        return np.log(self.cost)

    def at(self, size: Array, intensity: Array) -> Rivals:
        return BlindEntry(size, np.exp(intensity))

    @property
    def open_to_all(self) -> bool:
        return self.unlimited

    @property
    def entry_cost(self) -> Array:
        return self.cost

    def shifted(self, shock: Array) -> Rivals:
        return replace(self, shock=shock)

    def as_columns(self, sizes: Array, column: Callable[[Array], Array]) -> Rivals:
        return replace(self, shock=column(self.shock))

    def expectations(self, states: StateOutcomes) -> FloatArray:
        """States keep their relative numbers of entrants, and an entrant is likelier in a state that draws many."""
        rungs, by_state = ladder(float(self.potential), self.unlimited), []
        for state, shock in enumerate(self.shock.flat):
            by_state.append(states.given(rungs.shifted(shock) if shock else rungs, slice(state, state + 1)))
            Expectation(*by_state[-1]).profit[:] *= Expectation(*by_state[-1]).entrants
        pooled = states.average(np.tensordot(states.chances, by_state, 1))
        Expectation(*pooled).profit[:] /= Expectation(*pooled).entrants
        return break_even(pooled, float(self.cost))
