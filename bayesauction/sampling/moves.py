"""The choice between a walk on the surrogate and a full transition, which is likelier where walks tend to stick.

A chance of being chosen that depends on the state enters Metropolis's ratio, so the draws stay exact.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayesauction.sampling.nuts import State, Statistics, transition
from bayesauction.sampling.surrogate import Surrogate
from bayesauction.sampling.target import Density

_DEEPEST_TREE = 8
# How far the surrogate may fall short, in logs, before full transitions grow likelier; how fast; and up to what chance.
_USUAL_SHORTFALL, _GROWTH, _MOST_CHANCE = 1.0, 0.5, 0.6


@dataclass(frozen=True)
class Moves:
    """`least_chance` is that of a full transition in the bulk. With no surrogate, every move is one."""

    surrogate: Surrogate | None = None
    least_chance: float = 1.0

    def make(self, density: Density, start: State, step: float, rng: np.random.Generator) -> tuple[State, Statistics]:
        if self.surrogate is None:
            return transition(density, start, step, _DEEPEST_TREE, rng)
        before = self._chance_of_full(self.surrogate, start)
        if rng.random() < before:
            end, statistics = transition(density, start, step, _DEEPEST_TREE, rng)
            ratio = self._chance_of_full(self.surrogate, end) / before
        else:
            end, statistics = self.surrogate.transition(density, start, step, rng)
            ratio = (1 - self._chance_of_full(self.surrogate, end)) / (1 - before)
        if rng.random() < ratio:
            return end, statistics
        kinetic = statistics.energy + statistics.lp
        return start, statistics._replace(lp=start.log_density, energy=kinetic - start.log_density)

    def _chance_of_full(self, surrogate: Surrogate, state: State) -> float:
        shortfall = state.log_density - surrogate.log_densities(state.position[None])[0]
        unusual = max(0.0, shortfall - _USUAL_SHORTFALL)
        return math.exp(min(math.log(self.least_chance) + _GROWTH * unusual, math.log(_MOST_CHANCE)))
