"""Learn a surrogate by drawing from it, taking the density's gradient at those draws, and fitting it again.

The draws are from a flattened surrogate, so that it learns the tails too. Those are where importance weights grow
large, and where chains stick. A wall keeps the draws near what has been seen, and moves out if good draws press on it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.bulk import effective, evaluated, refitted, tempered
from bayesauction.sampling.convergence import MOST_AT_WALL
from bayesauction.sampling.mode import Ellipse
from bayesauction.sampling.surrogate import Surrogate, fit_surrogate
from bayesauction.sampling.target import Density

_FEWEST_A_ROUND, _POINTS_AN_AXIS, _MOST_ROUNDS = 150, 5, 10
# Over the root of the dimension. Were the surrogate exact, the first would cost half the effective draws.
_FLATTENING_TO_LEARN, _FLATTENING_TO_WEIGH = 1.2, 0.7
_LEARNED_SHARE_EFFECTIVE, _MOST_DRIFT = 0.2, 1.5
# Points this much lower than the best, and one more for each axis, have gone astray.
_ASTRAY = 30.0
_WALKS_A_DRAW = 2
_PROBES, _THINNING_OF_PROBES, _MOST_PROBINGS = 20, 10, 4
# A surrogate is refitted if it is this much too high, over the root of the dimension, at this share of the probes.
_FALSE_HEIGHT, _MOST_FALSE = 1.5, 0.2
# The wall's squared radius starts so many of a normal law's standard deviations above its mean, and grows by a factor.
_FIRST_REACH, _WIDENING = 7.0, 1.25


class Weighed(NamedTuple):
    """`at_wall` is the share of the weight that lies against the wall, beyond which more may be hidden."""

    points: FloatArray
    log_weights: FloatArray
    at_wall: float

    @property
    def share_effective(self) -> float:
        return effective(special.softmax(self.log_weights)) / len(self.points)


class Explorer:
    """`ellipse` follows the density's bulk. Each row of `seen` is a point, its gradient and its log density."""

    def __init__(self, density: Density, ellipse: Ellipse, rng: np.random.Generator) -> None:
        self._density, self._size, self._rng = density, len(ellipse.centre), rng
        self.ellipse, self.seen = ellipse, np.zeros((0, 2 * self._size + 1))
        self._squared_reach = self._size + _FIRST_REACH * math.sqrt(2 * self._size)

    def learn(self) -> Weighed | None:
        """The last draws, once they are well weighed and no longer drift, as the bulk can lie far from the peak."""
        count = max(_FEWEST_A_ROUND, _POINTS_AN_AXIS * self._size)
        # The centre is possible, even if nothing else is.
        self._look_at(np.zeros((1, self._size)))
        self.draw_normal(count)
        for _ in range(_MOST_ROUNDS):
            before, drawn = self.ellipse.centre, self.draw(count, _FLATTENING_TO_LEARN)
            settled = np.linalg.norm(self.ellipse.standard(before[None])) < _MOST_DRIFT
            if settled and drawn.share_effective > _LEARNED_SHARE_EFFECTIVE and drawn.at_wall <= 3 * MOST_AT_WALL:
                return drawn
        return None

    def draw(self, count: int, flattening: float = _FLATTENING_TO_WEIGH) -> Weighed:
        surrogate = self._without_false_peaks(1 / (1 + flattening / math.sqrt(self._size)))
        standard = self._walk(surrogate, count)
        drawn = self._weighed(standard, surrogate.log_densities(standard), surrogate.squared_reach)
        if drawn.share_effective > _LEARNED_SHARE_EFFECTIVE and drawn.at_wall > MOST_AT_WALL / 2:
            self._squared_reach *= _WIDENING
        return drawn

    def draw_normal(self, count: int) -> Weighed:
        standard = self._rng.standard_normal((count, self._size))
        return self._weighed(standard, -(standard**2).sum(axis=1) / 2)

    def _without_false_peaks(self, power: float) -> Surrogate:
        """Where it has seen nothing, a surrogate may rise far above the density. A few draws there put it right."""
        for _ in range(_MOST_PROBINGS):
            surrogate = fit_surrogate(*self._lessons(), self._rng).walled_within(self._squared_reach)
            probes = self._walk(surrogate.raised_to(power), _PROBES * _THINNING_OF_PROBES)[::_THINNING_OF_PROBES]
            excess = surrogate.log_densities(probes) - self._look_at(probes)[2]
            if np.mean(excess > _FALSE_HEIGHT * math.sqrt(self._size)) < _MOST_FALSE:
                break
        return surrogate.raised_to(power)

    def _lessons(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Points that went astray teach only that the density falls there, as their true slopes would wreck the fit."""
        points, gradients, log_densities = self.seen[:, : self._size], self.seen[:, self._size : -1], self.seen[:, -1]
        standard, astray = self.ellipse.standard(points), log_densities < self._floor
        falling = np.minimum(log_densities.max() - (standard**2).sum(axis=1) / 2, self._floor)
        slopes = np.where(astray[:, None], -standard, gradients @ self.ellipse.axes)
        return standard, slopes, np.where(astray, np.maximum(falling, log_densities), log_densities)

    @property
    def _floor(self) -> float:
        return float(self.seen[:, -1].max()) - _ASTRAY - self._size

    def _walk(self, surrogate: Surrogate, count: int) -> FloatArray:
        walk = [np.zeros(self._size)]
        for _ in range((count + 1) * _WALKS_A_DRAW):
            walk.append(surrogate.wander(walk[-1], 0.8 * self._size**-0.25, self._rng)[0])
        return np.array(walk[2 * _WALKS_A_DRAW :: _WALKS_A_DRAW])

    def _look_at(self, standard: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        points = self.ellipse.centre + standard @ self.ellipse.axes.T
        gradients, log_densities = evaluated(self._density, points)
        self.seen = np.vstack([self.seen, np.column_stack([points, gradients, log_densities])])
        return points, gradients, log_densities

    def _weighed(self, standard: FloatArray, log_proposals: FloatArray, squared_reach: float = math.inf) -> Weighed:
        (points, gradients, log_densities), ellipse = self._look_at(standard), self.ellipse
        log_weights = log_densities - log_proposals
        log_weights = np.maximum(log_weights - log_weights.max(), -700.0)
        at_wall = float(special.softmax(log_weights) @ ((standard**2).sum(axis=1) > squared_reach))
        if np.median(log_densities) > self._floor:
            weights = tempered(log_weights, 1 / 3)
            self.ellipse = refitted(ellipse, standard, gradients @ ellipse.axes, weights, trust=0.5)
        return Weighed(points, log_weights, at_wall)
