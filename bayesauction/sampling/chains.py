"""Chains that share one metric and one step size, and learn both from all their draws together."""

import math
import threading
from collections import deque
from dataclasses import dataclass, field
from functools import partial
from time import thread_time

import numpy as np
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.bulk import refitted
from bayesauction.sampling.exploring import Explorer, Weighed
from bayesauction.sampling.mode import Ellipse
from bayesauction.sampling.moves import Moves
from bayesauction.sampling.nuts import State, Statistics, state_at
from bayesauction.sampling.surrogate import fit_surrogate
from bayesauction.sampling.target import Density
from bayesauction.sampling.threads import in_threads, threads_for

_START_WIDTH = 0.7
_MOST_REMEMBERED = 12_000
_SETTLING = 15
# Fewer divergences than both of these among the full transitions may be chance.
SOME_DIVERGENCES, _SOME_SHARE_DIVERGENT = 3, 0.02
# Were every move by the surrogate accepted, such moves would get this many gradients for each of the others'.
_SURROGATE_SHARE = 4
# A full transition frees a chain that has stuck where the surrogate is too low.
_LEAST_CHANCE_OF_FULL = 1 / 30
# A chain has stuck if its walks are accepted this much less often than another's.
_STUCK = 0.25


@dataclass
class Chain:
    """`points` and `gradients` are in the coordinates of the density, whatever the metric was when they were drawn."""

    rng: np.random.Generator
    position: FloatArray
    points: list[FloatArray] = field(default_factory=list)
    gradients: list[FloatArray] = field(default_factory=list)
    statistics: list[Statistics] = field(default_factory=list)


class Chains:
    """For a density that is roughly standard normal. Each chain's draws depend on the seed alone."""

    def __init__(self, density: Density, size: int, count: int, seed: int, target_accept: float) -> None:
        self.density, self.target_accept = density, target_accept
        self._metric, self._step = Ellipse(np.zeros(size), np.eye(size)), size**-0.25
        self._seconds_a_gradient, self._stop = 1.0, threading.Event()
        self._rng = np.random.default_rng(seed)
        self.chains = [Chain(rng, self._start(rng, size)) for rng in self._rng.spawn(count)]
        # Each row is a point, the gradient there and the log density.
        self._evaluated: deque[FloatArray] = deque(maxlen=_MOST_REMEMBERED)
        self._moves = Moves()
        self.gradients_taken = 0

    @property
    def length(self) -> int:
        return len(self.chains[0].points)

    @property
    def centre(self) -> FloatArray:
        """Of the later half of the draws."""
        return np.median([chain.points[self.length // 2 :] or [chain.position] for chain in self.chains], axis=(0, 1))

    @property
    def _settled(self) -> list[Statistics]:
        """The full transitions, but for those made while the step was first being found."""
        return self._since(min(_SETTLING, self.length // 2))

    @property
    def _often_divergent(self) -> bool:
        diverged = [own.diverging for own in self._settled]
        return sum(diverged) >= max(SOME_DIVERGENCES, _SOME_SHARE_DIVERGENT * len(diverged))

    def start_from(self, explorer: Explorer, drawn: Weighed) -> None:
        """Every other chain keeps its own start, so that R-hat can still show a peak that the explorer missed."""
        self._metric = explorer.ellipse
        self._evaluated.extend(explorer.seen)
        self.gradients_taken += len(explorer.seen)
        for chain in self.chains[::2]:
            chain.position = self._rng.choice(drawn.points, p=special.softmax(drawn.log_weights))

    def advance(self, transitions: int, tuning: bool = False) -> None:
        """While `tuning`, each chain moves its step towards the target acceptance, and all then take their median."""
        threads, before, self._stop = threads_for(self._seconds_a_gradient), self.length, threading.Event()
        runs = in_threads(partial(self._run, transitions, tuning), self.chains, threads, self._stop)
        steps, seconds, evaluated = zip(*runs, strict=True)
        self._evaluated.extend(row for rows in evaluated for row in rows)
        taken = sum(own.n_steps for chain in self.chains for own in chain.statistics[before:])
        self._step, self._seconds_a_gradient = float(np.median(steps)), sum(seconds) / max(taken, 1)
        self.gradients_taken += taken

    def move_to(self, density: Density) -> None:
        """The same density on finer grids. A surrogate fitted to the coarse one would have few moves accepted."""
        self.density = density
        self._evaluated.clear()

    def refit_metric(self, since: int) -> None:
        """From every chain's draws since that transition. A few draws move it only a little."""
        points, gradients = (
            np.concatenate([getattr(chain, name)[since:] for chain in self.chains]) for name in ("points", "gradients")
        )
        (count, size), metric = points.shape, self._metric
        standard = metric.standard(points)
        self._metric = refitted(
            metric, standard, gradients @ metric.axes, np.full(count, 1 / count), trust=size / (size + 3 * count)
        )
        self._moves = Moves()

    def refit_surrogate(self, since: int) -> None:
        """Until the metric next changes, most moves are then by a surrogate, if such moves have been accepted since.

        Chains that often diverge get none, so that the check of divergences has many transitions to judge.
        """
        if self._often_divergent:
            return
        accepted = np.mean([own.acceptance_rate for own in self._since(since, by_surrogate=True)] or [0.5])
        gradients = np.mean([own.n_steps for own in self._settled])
        chance_of_full = max(1 / (2 + _SURROGATE_SHARE * accepted * gradients), _LEAST_CHANCE_OF_FULL)
        metric, rows = self._metric, np.array(self._evaluated)
        size, rows = len(metric.centre), rows[np.isfinite(rows).all(axis=1)]
        rows = rows[rows[:, -1] > np.median(rows[:, -1]) - 15 - 4 * math.sqrt(size)]
        standard = metric.standard(rows[:, :size])
        surrogate = fit_surrogate(standard, rows[:, size:-1] @ metric.axes, rows[:, -1], self._rng)
        self._moves = Moves(surrogate, chance_of_full)

    def rescue(self, since: int) -> None:
        """A chain whose walks were nearly all rejected has found a region that the surrogate must now learn."""
        walks = [[own.acceptance_rate for own in chain.statistics[since:] if own.by_surrogate] for chain in self.chains]
        accepted = [np.mean(own) for own in walks if own]
        if accepted and min(accepted) < _STUCK * max(accepted):
            self.refit_surrogate(since)

    def correct_step(self, since: int) -> None:
        """By the acceptance since that transition, as rejections grow with the square of the step."""
        if full := self._since(since):
            rejected = max(1 - np.mean([own.acceptance_rate for own in full]), 1e-3)
            factor = float(np.clip(np.sqrt((1 - self.target_accept) / rejected), 0.5, 1.3))
            self._step = self._scaled(self._step, factor, full)

    def _scaled(self, step: float, factor: float, transitions: list[Statistics]) -> float:
        """Ripples cause rejections that no shorter step prevents, so a short step shrinks only if often divided."""
        divided = sum(own.n_steps for own in transitions) > 2 * sum(2**own.tree_depth for own in transitions)
        return max(factor * step, 0.0 if divided else min(step, 1 - self.target_accept))

    def _since(self, since: int, by_surrogate: bool = False) -> list[Statistics]:
        return [own for chain in self.chains for own in chain.statistics[since:] if own.by_surrogate == by_surrogate]

    def _start(self, rng: np.random.Generator, size: int) -> FloatArray:
        """Apart from the others, but not so far out that it would take long to come back."""
        position, lowest = _START_WIDTH * rng.standard_normal(size), self.density(np.zeros(size))[0] - 10 - size
        while not self.density(position)[0] >= lowest and position.any():
            position = np.round(position / 2, 6)
        return position

    def _run(self, transitions: int, tuning: bool, chain: Chain) -> tuple[float, float, list[FloatArray]]:
        metric, step, stop, started = self._metric, self._step, self._stop, thread_time()
        evaluated: list[FloatArray] = []

        def remembered(point: FloatArray) -> tuple[float, FloatArray]:
            log_density, gradient = self.density(point)
            evaluated.append(np.concatenate([point, gradient, [log_density]]))
            return log_density, gradient

        density, inverse, steps = metric.standardised(remembered), np.linalg.inv(metric.axes), []
        with np.errstate(all="ignore"):
            state: State = state_at(density, inverse @ (chain.position - metric.centre))
            for turn in range(transitions):
                if stop.is_set():
                    break
                state, statistics = self._moves.make(density, state, step, chain.rng)
                chain.position = metric.place(state.position)
                chain.points.append(chain.position)
                chain.gradients.append(state.gradient @ inverse)
                chain.statistics.append(statistics)
                if tuning:
                    excess = statistics.acceptance_rate - self.target_accept
                    step = self._scaled(step, math.exp(1.5 * excess / (turn + 3) ** 0.6), [statistics])
                steps.append(math.log(step))
        return math.exp(np.mean(steps[len(steps) // 2 :] or [0.0])), thread_time() - started, evaluated
