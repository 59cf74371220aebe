"""Markov chains that share one transition kernel. They learn it together in warm-up, and then leave it as it is."""

import math
import threading
from collections import deque
from dataclasses import dataclass, field, replace
from functools import partial
from time import thread_time
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.convergence import MOST_DIVERGENT, MOST_IRREVERSIBLE, diagnose
from bayesauction.sampling.exploring import Explorer
from bayesauction.sampling.laplace import NormalApproximation, refitted
from bayesauction.sampling.nuts import State, Statistics, state_at, transition
from bayesauction.sampling.surrogate import Surrogate, fit_surrogate
from bayesauction.sampling.target import Budget, Density
from bayesauction.sampling.threads import in_threads, threads_for

_START_WIDTH = 0.7
_MOST_REMEMBERED = 12_000
_DEEPEST_TREE = 8
# Shares of the first warm-up: each stage but the last ends by refitting the metric.
_WARM_UP_STAGES = (0.25, 0.5, 0.25)
_FIRST_WINDOW, _ESS_OF_LAST_WINDOW = 320, 50
_USUAL_ACCEPTANCE, _HIGHEST_ACCEPTANCE = 0.8, 0.97
# Fewer failures than this in a window may be chance.
_SOME_FAILURES = 3
# Were every proposal of the surrogate accepted, they would get this many gradients for each of NUTS's.
_SURROGATE_SHARE = 4
# The chance of a NUTS transition has these bounds, and grows at this rate once the surrogate is this much too low.
_LEAST_CHANCE, _MOST_CHANCE, _GROWTH, _USUAL_SHORTFALL = 1 / 20, 0.6, 0.5, 1.0


@dataclass(frozen=True)
class TransitionKernel:
    """A NUTS transition, or else a proposal from the surrogate, in the coordinates that `metric` standardises.

    NUTS has the chance `nuts_chance` in the bulk, and more where the surrogate is too low, since chains stick there.
    That chance enters the Metropolis ratio, so the draws stay exact.
    """

    metric: NormalApproximation
    step: float
    surrogate: Surrogate | None = None
    nuts_chance: float = 1.0

    def move(self, density: Density, start: State, rng: np.random.Generator) -> tuple[State, Statistics]:
        if self.surrogate is None:
            return transition(density, start, self.step, _DEEPEST_TREE, rng)
        before = self._chance_of_nuts(self.surrogate, start)
        if rng.random() < before:
            end, statistics = transition(density, start, self.step, _DEEPEST_TREE, rng)
            ratio = self._chance_of_nuts(self.surrogate, end) / before
        else:
            end, statistics = self.surrogate.transition(density, start, self.step, rng)
            ratio = (1 - self._chance_of_nuts(self.surrogate, end)) / (1 - before)
        if rng.random() < ratio:
            return end, statistics
        return start, statistics._replace(lp=start.log_density, moved=False)

    def _chance_of_nuts(self, surrogate: Surrogate, state: State) -> float:
        shortfall = state.log_density - surrogate.log_densities(state.position[None])[0]
        unusual = max(0.0, shortfall - _USUAL_SHORTFALL)
        return math.exp(min(math.log(self.nuts_chance) + _GROWTH * unusual, math.log(_MOST_CHANCE)))


@dataclass
class Chain:
    """`points` and `gradients` are in the coordinates of the density, whatever the metric was when they were drawn."""

    rng: np.random.Generator
    position: FloatArray
    points: list[FloatArray] = field(default_factory=list)
    gradients: list[FloatArray] = field(default_factory=list)
    statistics: list[Statistics] = field(default_factory=list)


class _Run(NamedTuple):
    """What one chain did in one call of `advance`. `step` is the one that it tuned."""

    added: Chain
    evaluated: list[FloatArray]
    step: float
    seconds: float


class Chains:
    """For a density that is roughly standard normal. Each chain's draws depend on the seed alone."""

    def __init__(self, density: Density, size: int, count: int, seed: int, target_accept: float | None = None) -> None:
        self.density, self.kernel = (
            density,
            TransitionKernel(NormalApproximation(np.zeros(size), np.eye(size)), size**-0.25),
        )
        self._acceptance = target_accept or _USUAL_ACCEPTANCE
        self._highest_acceptance = target_accept or _HIGHEST_ACCEPTANCE
        self._seconds_a_gradient, self._rng = 1.0, np.random.default_rng(seed)
        self.chains = [Chain(rng, dispersed_start(density, size, rng)) for rng in self._rng.spawn(count)]
        # Each row is a point, the gradient there and the log density.
        self._evaluated: deque[FloatArray] = deque(maxlen=_MOST_REMEMBERED)

    @property
    def length(self) -> int:
        return len(self.chains[0].points)

    def points(self, since: int) -> FloatArray:
        """[chain, draw, coordinate]."""
        return np.array([chain.points[since:] for chain in self.chains])

    def advance(self, transitions: int, tuning: bool = False) -> None:
        """While `tuning`, each chain moves its step towards the target acceptance, and all then take their median."""
        threads, stop = threads_for(self._seconds_a_gradient), threading.Event()
        runs = in_threads(partial(self._run, transitions, tuning, stop), self.chains, threads, stop)
        for chain, run in zip(self.chains, runs, strict=True):
            chain.position = run.added.position
            chain.points += run.added.points
            chain.gradients += run.added.gradients
            chain.statistics += run.added.statistics
            self._evaluated.extend(run.evaluated)
        self._seconds_a_gradient = sum(run.seconds for run in runs) / sum(len(run.evaluated) for run in runs)
        if tuning:
            self.kernel = replace(self.kernel, step=float(np.median([run.step for run in runs])))

    def kept(self, since: int, thinning: int) -> tuple[FloatArray, xr.Dataset]:
        """Evenly spaced draws, and their statistics. Those that are counts cover all the moves since the last draw."""
        count = (self.length - since) // thinning
        since = self.length - count * thinning
        every = np.array([chain.statistics[since:] for chain in self.chains])
        every = every.reshape(len(self.chains), count, thinning, -1)
        kinds = Statistics.__annotations__.items()
        by_move = {name: every[..., place].astype(kind) for place, (name, kind) in enumerate(kinds)}
        diverging, by_surrogate = by_move["diverging"], by_move["by_surrogate"]
        counted = {
            "transitions": ~by_surrogate,
            "divergences": diverging & ~by_surrogate,
            "proposals": by_surrogate,
            "divergent_proposals": diverging & by_surrogate,
            "refusals": ~by_move.pop("moved"),
        } | {name: by_move.pop(name) for name in ("irreversible", "reached_max_treedepth", "n_steps")}
        statistics = {name: figures[..., -1] for name, figures in by_move.items()}
        statistics |= {name: flags.sum(axis=2) for name, flags in counted.items()}
        statistics["diverging"] = np.asarray(diverging.any(axis=2))
        # Energies, and BFMI with them, mean something only along consecutive Hamiltonian transitions.
        if self.kernel.surrogate is not None or thinning > 1:
            del statistics["energy"]
        variables = {name: (("chain", "draw"), figures) for name, figures in statistics.items()}
        coords = {"chain": np.arange(len(every)), "draw": np.arange(count)}
        return self.points(since)[:, thinning - 1 :: thinning], xr.Dataset(variables, coords)

    def start_from(self, explorer: Explorer) -> None:
        """Every other chain keeps its own start, so that R-hat can still show a mode that the explorer missed."""
        self.kernel, drawn = replace(self.kernel, metric=explorer.normal), explorer.rounds[-1]
        self._evaluated.extend(explorer.seen)
        for chain in self.chains[::2]:
            chain.position = self._rng.choice(drawn.points, p=special.softmax(drawn.log_weights))

    def move_to(self, density: Density) -> None:
        """Switch to finer grids. A surrogate fitted to the coarse one would have few proposals accepted."""
        self.density = density
        self._evaluated.clear()

    def learn_metric(self, transitions: int) -> None:
        """Chains start near the mode, on its curvature, so they have little to learn."""
        for stage, share in enumerate(_WARM_UP_STAGES, 1):
            self.advance(round(share * transitions), tuning=True)
            if stage < len(_WARM_UP_STAGES):
                self._refit_metric(since=transitions // 20)

    def learn_surrogate(self, budget: Budget) -> None:
        """Try it out in windows that double, until one mixes well or a third of the gradients left have been spent."""
        window, reserved = -(-_FIRST_WINDOW // len(self.chains)), 2 * budget.left // 3
        self._refit_surrogate(self.length // 2)
        while True:
            since, left = self.length, budget.left
            self.advance(window)
            mixes = np.nan_to_num(diagnose(self.points(since)).ess_bulk).min() >= _ESS_OF_LAST_WINDOW
            careless = self._acceptance < self._highest_acceptance and self._often_fails(since)
            if careless:
                self._acceptance = (1 + self._acceptance) / 2
            self._correct_step(since)
            self._refit_metric(since)
            self._refit_surrogate(since)
            if (mixes and not careless) or budget.left - 2 * (left - budget.left) < reserved:
                return
            window *= 2

    def _refit_metric(self, since: int) -> None:
        """From every chain's draws since that transition. A few draws move it only a little."""
        gradients = np.concatenate([chain.gradients[since:] for chain in self.chains])
        (count, size), metric = gradients.shape, self.kernel.metric
        standard, weights = metric.standard(np.concatenate(self.points(since))), np.full(count, 1 / count)
        metric = refitted(metric, standard, gradients @ metric.axes, weights, trust=size / (size + 3 * count))
        self.kernel = TransitionKernel(metric, self.kernel.step)

    def _refit_surrogate(self, since: int) -> None:
        """The fewer of its proposals were accepted since that transition, the more moves are left to NUTS."""
        accepted = np.mean([move.acceptance_rate for move in self._moves(since, by_surrogate=True)] or [0.5])
        gradients = np.mean([move.n_steps for move in self._moves(since) or self._moves(0)])
        metric, rows = self.kernel.metric, np.array(self._evaluated)
        size, rows = len(metric.centre), rows[np.isfinite(rows).all(axis=1)]
        rows = rows[rows[:, -1] > np.median(rows[:, -1]) - 15 - 4 * math.sqrt(size)]
        standard = metric.standard(rows[:, :size])
        surrogate = fit_surrogate(standard, rows[:, size:-1] @ metric.axes, rows[:, -1], self._rng)
        chance = max(1 / (2 + _SURROGATE_SHARE * accepted * gradients), _LEAST_CHANCE)
        self.kernel = TransitionKernel(metric, self.kernel.step, surrogate, chance)

    def _often_fails(self, since: int) -> bool:
        moves = self._moves(since)
        diverged, irreversible = sum(move.diverging for move in moves), sum(move.irreversible for move in moves)
        # Half the share at which kept draws fail, since a window holds few transitions.
        allowed = np.maximum(_SOME_FAILURES, np.array([MOST_DIVERGENT, MOST_IRREVERSIBLE]) / 2 * len(moves))
        return bool((np.array([diverged, irreversible]) >= allowed).any())

    def _correct_step(self, since: int) -> None:
        """By the acceptance since that transition, as rejections grow with the square of the step."""
        if moves := self._moves(since):
            rejected = max(1 - np.mean([move.acceptance_rate for move in moves]), 1e-3)
            factor = float(np.clip(np.sqrt((1 - self._acceptance) / rejected), 0.5, 1.3))
            self.kernel = replace(self.kernel, step=self._scaled(self.kernel.step, factor, moves))

    def _scaled(self, step: float, factor: float, moves: list[Statistics]) -> float:
        """Ripples cause rejections that no shorter step prevents, so a short step shrinks only if often divided."""
        divided = sum(move.n_steps for move in moves) > 2 * sum(2**move.tree_depth for move in moves)
        return max(factor * step, 0.0 if divided else min(step, 1 - self._acceptance))

    def _moves(self, since: int, by_surrogate: bool = False) -> list[Statistics]:
        return [move for chain in self.chains for move in chain.statistics[since:] if move.by_surrogate == by_surrogate]

    def _run(self, transitions: int, tuning: bool, stop: threading.Event, chain: Chain) -> _Run:
        kernel, added, started = self.kernel, Chain(chain.rng, chain.position), thread_time()
        evaluated: list[FloatArray] = []

        def remembered(point: FloatArray) -> tuple[float, FloatArray]:
            log_density, gradient = self.density(point)
            evaluated.append(np.concatenate([point, gradient, [log_density]]))
            return log_density, gradient

        metric, log_steps = kernel.metric, []
        density, inverse = metric.standardised(remembered), np.linalg.inv(metric.axes)
        with np.errstate(all="ignore"):
            state = state_at(density, inverse @ (chain.position - metric.centre))
            for turn in range(transitions):
                if stop.is_set():
                    break
                state, statistics = kernel.move(density, state, chain.rng)
                added.position = metric.place(state.position)
                added.points.append(added.position)
                added.gradients.append(state.gradient @ inverse)
                added.statistics.append(statistics)
                if tuning:
                    factor = math.exp(1.5 * (statistics.acceptance_rate - self._acceptance) / (turn + 3) ** 0.6)
                    kernel = replace(kernel, step=self._scaled(kernel.step, factor, [statistics]))
                log_steps.append(math.log(kernel.step))
        step = math.exp(np.mean(log_steps[len(log_steps) // 2 :] or [0.0]))
        return _Run(added, evaluated, step, thread_time() - started)


def dispersed_start(density: Density, size: int, rng: np.random.Generator) -> FloatArray:
    """Apart from other chains' starts, but not so far out that it would take long to come back."""
    position, lowest = _START_WIDTH * rng.standard_normal(size), density(np.zeros(size))[0] - 10 - size
    while not density(position)[0] >= lowest and position.any():
        position = np.round(position / 2, 6)
    return position
