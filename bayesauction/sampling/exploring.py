"""Learn a surrogate by drawing from it, taking the density's gradient at those draws, and fitting it again.

The draws are from a widened surrogate, so that it learns the tails too. Those are where importance weights grow
large, and where chains stick. A wall keeps the draws near what has been seen, and moves out if good draws press on it.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.convergence import MOST_AT_WALL
from bayesauction.sampling.laplace import NormalApproximation, effective, evaluated, refitted, tempered
from bayesauction.sampling.surrogate import Surrogate, fit_surrogate
from bayesauction.sampling.target import Budget, Density

# Exploring leaves importance sampling the gradients for its fewest draws.
_RESERVED = 500
_FEWEST_A_ROUND, _POINTS_AN_AXIS, _MOST_ROUNDS = 150, 5, 10
# Variance added in every direction, times the root of the dimension: to learn, and to weigh. An amount w makes large
# weights rarer, and leaves about exp(-w² / 2) of the draws effective.
_WIDENING_TO_LEARN, _WIDENING_TO_WEIGH = 1.2, 0.7
# Where the first half of the rounds never reach this share, half of it will do: chains would fare worse.
_LEARNED_SHARE_EFFECTIVE, _MOST_DRIFT = 0.2, 1.5
# Points this much lower than the best, and one more for each axis, have gone astray.
_ASTRAY = 30.0
# Errors of this size in the log density cost a seventh of the effective draws.
_SLIGHT_GAP = 0.4
_WALKS_A_DRAW = 2
_UNCUT_SHARE = 0.9
_PROBES, _THINNING_OF_PROBES, _MOST_PROBINGS = 20, 3, 4
MOST_PROBES = _PROBES * _MOST_PROBINGS
# A surrogate is refitted if it is this much too high, over the root of the dimension, at this share of the probes.
_FALSE_HEIGHT, _MOST_FALSE = 1.5, 0.2
# The wall's squared radius starts so many of its standard deviations above its mean, and grows by this factor.
_FIRST_REACH, _WALL_GROWTH = 7.0, 1.35


class ProposalDensity(NamedTuple):
    """A fixed distribution to draw from: a surrogate, in the coordinates that `normal` standardises."""

    surrogate: Surrogate
    normal: NormalApproximation


class Weighed(NamedTuple):
    """Draws, with the log of the posterior's ratio to their own density, up to a constant, and its gradient or NaN."""

    points: FloatArray
    gradients: FloatArray
    log_ratios: FloatArray
    against_wall: NDArray[np.bool_]

    @classmethod
    def joined(cls, parts: Iterable["Weighed"]) -> "Weighed":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def log_weights(self) -> FloatArray:
        return np.maximum(self.log_ratios - self.log_ratios.max(), -700.0)

    @property
    def share_effective(self) -> float:
        return effective(special.softmax(self.log_weights)) / len(self.points)

    @property
    def at_wall(self) -> float:
        """The share of the weight that lies against the wall, beyond which more may be hidden."""
        return float(special.softmax(self.log_weights) @ self.against_wall)


class Explorer:
    """`normal` follows the density's bulk. Each row of `seen` is a point, its gradient and its log density."""

    def __init__(self, density: Density, size: int, budget: Budget, rng: np.random.Generator) -> None:
        self._size, self.budget, self._rng = size, budget, rng
        self.normal = NormalApproximation(np.zeros(size), np.eye(size))
        self.round_size = max(_FEWEST_A_ROUND, _POINTS_AN_AXIS * size)
        self._start_on(density)

    def _start_on(self, density: Density) -> None:
        self._density, self.seen, self.learned = density, np.zeros((0, 2 * self._size + 1)), False
        self.rounds: list[Weighed] = []
        self._squared_reach = self._size + _FIRST_REACH * math.sqrt(2 * self._size)

    @property
    def narrowing(self) -> float:
        """How many times as far as a normal density's the steepest slopes exceed the usual ones, in any direction.

        That shows the neck of a funnel, whose mouth may lie too far out for the weights to show that it was missed.
        """
        # A round counts by exp(-s²), the share of lognormal weights that is effective if s is the sd of their logs.
        log_weights = np.concatenate(
            [
                special.log_softmax(logs) + math.log(len(logs)) - stats.iqr(logs, scale="normal") ** 2
                for logs in (drawn.log_weights for drawn in self.rounds)
            ]
        )
        # The largest weights are cut, so that no single draw decides.
        weights = special.softmax(np.minimum(log_weights, np.quantile(log_weights, _UNCUT_SHARE)))
        gradients = Weighed.joined(self.rounds).gradients
        slopes = np.abs(gradients @ np.linalg.eigh(gradients.T * weights @ gradients)[1])
        usual, steep = np.quantile(slopes, [0.5, 0.99], axis=0, weights=weights, method="inverted_cdf")
        return float((steep / (usual + 1e-12)).max() * special.ndtri(0.75) / special.ndtri(0.995))

    def move_to(self, density: Density) -> bool:
        """Switch to the posterior on finer grids, and say whether what was seen still serves or must be discarded.

        It serves if the two log densities differ by little more than a plane, which is then added to it.
        """
        points, gradients, log_densities = np.hsplit(self.seen, [self._size, -1])
        probes = np.flatnonzero(log_densities > self._floor)[-_PROBES * _THINNING_OF_PROBES :: _THINNING_OF_PROBES]
        finer_gradients, finer = evaluated(density, points[probes])
        slope = (finer_gradients - gradients[probes]).mean(axis=0)
        gaps = finer - log_densities[probes, 0] - points[probes] @ slope
        if not gaps.std() < _SLIGHT_GAP:
            self._start_on(density)
            return False
        self._density = density
        self.seen = np.column_stack([points, gradients + slope, log_densities[:, 0] + gaps.mean() + points @ slope])
        return True

    def learn(self) -> bool:
        """Whether the draws came to be well weighed and no longer drifted, as the bulk can lie far from the mode."""
        count = self.round_size
        # The centre is possible, even if nothing else is.
        self._look_at(self.normal.centre[None])
        standard = self._rng.standard_normal((count, self._size))
        self.follow(self._weighed(self.normal, standard, -(standard**2).sum(axis=1) / 2, math.inf))
        while not self.learned and len(self.rounds) <= _MOST_ROUNDS and self.budget.left >= count + _RESERVED:
            before, drawn = self.normal.centre, self.draw(self.proposal(learning=True), count)
            self.follow(drawn)
            if drawn.share_effective > _LEARNED_SHARE_EFFECTIVE / (1 + (len(self.rounds) > _MOST_ROUNDS / 2)):
                settled = np.linalg.norm(self.normal.standard(before[None])) < _MOST_DRIFT
                self.learned = bool(settled and drawn.at_wall <= MOST_AT_WALL)
                if drawn.at_wall > MOST_AT_WALL / 4:
                    self._squared_reach *= _WALL_GROWTH
        return self.learned

    def proposal(self, learning: bool = False) -> ProposalDensity:
        """Where it has seen nothing, a surrogate may lie far above the density. A few draws there put it right."""
        widening, furthest = (_WIDENING_TO_LEARN, self._squared_reach) if learning else (_WIDENING_TO_WEIGH, math.inf)
        for _ in range(_MOST_PROBINGS):
            points, gradients, log_densities = self._lessons()
            surrogate = fit_surrogate(points, gradients, log_densities, self._rng)
            surrogate = replace(surrogate, squared_reach=min(_WALL_GROWTH * surrogate.squared_reach, furthest))
            widened = surrogate.widened(widening / math.sqrt(self._size), points, gradients)
            probes = self._walk(widened, _PROBES * _THINNING_OF_PROBES)[::_THINNING_OF_PROBES]
            log_densities = self._look_at(self.normal.centre + probes @ self.normal.axes.T)[1]
            excess = surrogate.log_densities(probes) - log_densities
            if np.mean(excess > _FALSE_HEIGHT * math.sqrt(self._size)) < _MOST_FALSE:
                break
        return ProposalDensity(widened, self.normal)

    def draw(self, proposal: ProposalDensity, count: int) -> Weighed:
        surrogate, normal = proposal
        standard = self._walk(surrogate, count)
        return self._weighed(normal, standard, surrogate.log_densities(standard), surrogate.squared_reach)

    def weigh(
        self, proposal: ProposalDensity, count: int, without_gradient: Density, after: FloatArray | None = None
    ) -> Weighed:
        """Draws that teach nothing, and so need no gradients. They go on from the row `after`, if there is one."""
        surrogate, normal = proposal
        standard = self._walk(surrogate, count, None if after is None else normal.standard(after)[0])
        points = normal.centre + standard @ normal.axes.T
        log_ratios = evaluated(without_gradient, points)[1] - surrogate.log_densities(standard)
        return Weighed(points, np.nan * points, log_ratios, (standard**2).sum(axis=1) > surrogate.squared_reach)

    def follow(self, drawn: Weighed) -> None:
        self.rounds.append(drawn)
        if np.median(self.seen[-len(drawn.points) :, -1]) > self._floor:
            standard, gradients = self.normal.standard(drawn.points), drawn.gradients @ self.normal.axes
            self.normal = refitted(self.normal, standard, gradients, tempered(drawn.log_weights, 1 / 3), trust=0.5)

    def _lessons(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Points that went astray teach only that the density falls there, as their true slopes would wreck the fit."""
        points, gradients, log_densities = self.seen[:, : self._size], self.seen[:, self._size : -1], self.seen[:, -1]
        standard, astray = self.normal.standard(points), log_densities < self._floor
        falling = np.minimum(log_densities.max() - (standard**2).sum(axis=1) / 2, self._floor)
        slopes = np.where(astray[:, None], -standard, gradients @ self.normal.axes)
        return standard, slopes, np.where(astray, np.maximum(falling, log_densities), log_densities)

    @property
    def _floor(self) -> float:
        return float(self.seen[:, -1].max()) - _ASTRAY - self._size

    def _walk(self, surrogate: Surrogate, count: int, start: FloatArray | None = None) -> FloatArray:
        walk = [np.zeros(self._size) if start is None else start]
        for _ in range((count + 1) * _WALKS_A_DRAW):
            walk.append(surrogate.propose(walk[-1], 0.8 * self._size**-0.25, self._rng)[0])
        return np.array(walk[2 * _WALKS_A_DRAW :: _WALKS_A_DRAW])

    def _look_at(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        gradients, log_densities = evaluated(self._density, points)
        self.seen = np.vstack([self.seen, np.column_stack([points, gradients, log_densities])])
        return gradients, log_densities

    def _weighed(
        self, normal: NormalApproximation, standard: FloatArray, log_proposals: FloatArray, squared_reach: float
    ) -> Weighed:
        points = normal.centre + standard @ normal.axes.T
        gradients, log_densities = self._look_at(points)
        return Weighed(points, gradients, log_densities - log_proposals, (standard**2).sum(axis=1) > squared_reach)
