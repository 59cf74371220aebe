"""One transition of the No-U-Turn sampler, on coordinates of about unit scale, with steps that shrink where they must.

A leapfrog step that changes the energy too much is taken again as 2, 4, 8, ... shorter ones, and is kept only if the
way back would be divided alike. So a chain that wanders into a sharply curved region neither sticks nor diverges, and
pays for short steps only there. This is the deterministic form of Bou-Rabee, Carpenter, Kleppe and Liu, "The
Within-Orbit Adaptive Leapfrog No-U-Turn Sampler", on the multinomial sampler of Betancourt, "A Conceptual Introduction
to Hamiltonian Monte Carlo".
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.target import Density

_MOST_STEP_ERROR = 2.0
_MOST_HALVINGS = 6


class State(NamedTuple):
    position: FloatArray
    momentum: FloatArray
    log_density: float
    gradient: FloatArray
    energy: float


class Statistics(NamedTuple):
    """Of one transition, under ArviZ's names. A step that had to be divided counts as rejected in `acceptance_rate`.

    A trajectory fails if it is `diverging`, where even the shortest step errs too much, or if it ends on a step that
    is `irreversible`. A move `by_surrogate` takes one gradient, has no energy, and is accepted or refused as a whole.
    """

    lp: float
    energy: float
    tree_depth: int
    n_steps: int
    step_size: float
    acceptance_rate: float
    diverging: bool
    reached_max_treedepth: bool
    irreversible: bool
    moved: bool
    by_surrogate: bool


class _Tree(NamedTuple):
    """A stretch of the trajectory, from its end nearer the start to the other, and the state drawn from it."""

    near: State
    far: State
    chosen: State
    log_weight: float
    momentum_sum: FloatArray


def state_at(density: Density, position: FloatArray) -> State:
    log_density, gradient = density(position)
    return State(position, np.zeros(len(position)), log_density, gradient, -log_density)


def transition(
    density: Density, start: State, step: float, deepest: int, rng: np.random.Generator
) -> tuple[State, Statistics]:
    momentum = rng.standard_normal(len(start.position))
    start = start._replace(momentum=momentum, energy=float(momentum @ momentum) / 2 - start.log_density)
    orbit, tree, forward = _Orbit(density, start.energy, rng), _Tree(start, start, start, 0.0, momentum), True
    depth, ended = 0, False
    while depth < deepest and not ended:
        if (rng.random() < 0.5) != forward:
            tree, forward = tree._replace(near=tree.far, far=tree.near), not forward
        newer = orbit.tree(tree.far, step if forward else -step, depth)
        depth += 1
        if newer is None:
            ended = True
        else:
            # Favouring the newer half moves the chain further.
            moves = rng.random() < math.exp(min(newer.log_weight - tree.log_weight, 0.0))
            tree, ended = _joined(tree, newer, moves), _turns(tree, newer)
    return tree.chosen, Statistics(
        lp=tree.chosen.log_density,
        energy=tree.chosen.energy,
        tree_depth=depth,
        n_steps=orbit.gradients,
        step_size=step,
        acceptance_rate=orbit.accepted / orbit.steps,
        diverging=orbit.diverged,
        reached_max_treedepth=not ended,
        irreversible=orbit.irreversible,
        moved=tree.chosen is not start,
        by_surrogate=False,
    )


@dataclass
class _Orbit:
    density: Density
    energy: float
    rng: np.random.Generator
    gradients: int = 0
    steps: int = 0
    accepted: float = 0.0
    diverged: bool = False
    irreversible: bool = False

    def tree(self, start: State, step: float, depth: int) -> _Tree | None:
        """2 ^ depth steps onward; None if they turn back on themselves or cannot be taken."""
        if depth == 0:
            state = self._step(start, step)
            return None if state is None else _Tree(state, state, state, self.energy - state.energy, state.momentum)
        if (first := self.tree(start, step, depth - 1)) is None or (
            second := self.tree(first.far, step, depth - 1)
        ) is None:
            return None
        share = 1 / (1 + math.exp(min(first.log_weight - second.log_weight, 700.0)))
        return None if _turns(first, second) else _joined(first, second, self.rng.random() < share)

    def _step(self, start: State, step: float) -> State | None:
        self.steps += 1
        for halvings in range(_MOST_HALVINGS + 1):
            if (end := self._leapfrog(start, step, halvings)) is not None:
                self.accepted += 0.0 if halvings else math.exp(min(self.energy - end.energy, 0.0))
                coarser = (self._leapfrog(end, -step, fewer) for fewer in range(halvings))
                self.irreversible = any(state is not None for state in coarser)
                return None if self.irreversible else end
        self.diverged = True
        return None

    def _leapfrog(self, start: State, step: float, halvings: int) -> State | None:
        """None once the energy has ranged too widely, which is the same whichever way the steps are taken."""
        position, momentum, _, gradient, lowest = start
        highest, step = lowest, step / 2**halvings
        for _ in range(2**halvings):
            momentum = momentum + (step / 2) * gradient
            position = position + step * momentum
            log_density, gradient = self.density(position)
            momentum = momentum + (step / 2) * gradient
            energy = float(momentum @ momentum) / 2 - log_density
            self.gradients += 1
            if not (energy - lowest <= _MOST_STEP_ERROR and highest - energy <= _MOST_STEP_ERROR):
                return None
            lowest, highest = min(lowest, energy), max(highest, energy)
        return State(position, momentum, log_density, gradient, energy)


def _joined(first: _Tree, second: _Tree, moves: bool) -> _Tree:
    log_weight = max(first.log_weight, second.log_weight) + math.log1p(
        math.exp(-abs(first.log_weight - second.log_weight))
    )
    chosen = (second if moves else first).chosen
    return _Tree(first.near, second.far, chosen, log_weight, first.momentum_sum + second.momentum_sum)


def _turns(first: _Tree, second: _Tree) -> bool:
    """Across both stretches, or across either with one step of the other."""
    spans = [(first.near, second.far, first.momentum_sum + second.momentum_sum)]
    if first.near is not first.far:
        spans.append((first.near, second.near, first.momentum_sum + second.near.momentum))
        spans.append((first.far, second.far, first.far.momentum + second.momentum_sum))
    return any(total @ one.momentum <= 0 or total @ other.momentum <= 0 for one, other, total in spans)
