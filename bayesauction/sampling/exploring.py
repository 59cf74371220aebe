"""Learn a surrogate by drawing from it, taking the density's gradient at those draws, and fitting it again.

The draws are from a flattened surrogate, so that it learns the tails too. Those are where importance weights grow
large, and where chains stick. A wall keeps the draws near what has been seen, and moves out if good draws press on it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.bulk import effective, evaluated, refitted, tempered
from bayesauction.sampling.convergence import MOST_AT_WALL
from bayesauction.sampling.mode import Ellipse
from bayesauction.sampling.surrogate import Surrogate, fit_surrogate
from bayesauction.sampling.target import Budget, Density

PROPOSALS = 500
"""The fewest draws that importance sampling makes by default. Exploring leaves it gradients for them."""

_FEWEST_A_ROUND, _POINTS_AN_AXIS, _MOST_ROUNDS = 150, 5, 10
# Over the root of the dimension. Were the surrogate exact, the first would cost half the effective draws.
_FLATTENING_TO_LEARN, _FLATTENING_TO_WEIGH = 1.2, 0.7
_LEARNED_SHARE_EFFECTIVE, _MOST_DRIFT = 0.2, 1.5
# Points this much lower than the best, and one more for each axis, have gone astray.
_ASTRAY = 30.0
_WALKS_A_DRAW = 2
_PROBES, _THINNING_OF_PROBES, _MOST_PROBINGS = 20, 3, 4
# A surrogate is refitted if it is this much too high, over the root of the dimension, at this share of the probes.
_FALSE_HEIGHT, _MOST_FALSE = 1.5, 0.2
# The wall's squared radius starts so many of a normal law's standard deviations above its mean, and grows by a factor.
_FIRST_REACH, _WIDENING = 7.0, 1.35


class ProposalDensity(NamedTuple):
    """A fixed distribution to draw from: a surrogate, in the coordinates that `ellipse` standardises."""

    surrogate: Surrogate
    ellipse: Ellipse


class Weighed(NamedTuple):
    """Draws, with the posterior's gradient and the log of its ratio to their own density, up to a constant."""

    points: FloatArray
    gradients: FloatArray
    log_ratios: FloatArray
    against_wall: NDArray[np.bool_]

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
    """`ellipse` follows the density's bulk. Each row of `seen` is a point, its gradient and its log density."""

    def __init__(self, density: Density, size: int, budget: Budget, rng: np.random.Generator) -> None:
        self._size, self.budget, self._rng = size, budget, rng
        self.ellipse = Ellipse(np.zeros(size), np.eye(size))
        self.move_to(density)

    def move_to(self, density: Density) -> None:
        """Start afresh from the present ellipse, as for the same posterior on finer grids."""
        self._density, self.seen, self.learned = density, np.zeros((0, 2 * self._size + 1)), False
        self.rounds: list[Weighed] = []
        self._squared_reach = self._size + _FIRST_REACH * math.sqrt(2 * self._size)

    def learn(self) -> bool:
        """Whether the draws came to be well weighed and no longer drifted, as the bulk can lie far from the mode."""
        count = max(_FEWEST_A_ROUND, _POINTS_AN_AXIS * self._size)
        # The centre is possible, even if nothing else is.
        self._look_at(self.ellipse.centre[None])
        standard = self._rng.standard_normal((count, self._size))
        self._follow(self._weighed(self.ellipse, standard, -(standard**2).sum(axis=1) / 2, math.inf))
        while not self.learned and len(self.rounds) <= _MOST_ROUNDS and self.budget.left >= count + PROPOSALS:
            before, drawn = self.ellipse.centre, self.draw(self.proposal(_FLATTENING_TO_LEARN), count)
            self._follow(drawn)
            if drawn.share_effective > _LEARNED_SHARE_EFFECTIVE:
                settled = np.linalg.norm(self.ellipse.standard(before[None])) < _MOST_DRIFT
                self.learned = bool(settled and drawn.at_wall <= MOST_AT_WALL)
                if drawn.at_wall > MOST_AT_WALL / 4:
                    self._squared_reach *= _WIDENING
        return self.learned

    def proposal(self, flattening: float = _FLATTENING_TO_WEIGH) -> ProposalDensity:
        """Where it has seen nothing, a surrogate may rise far above the density. A few draws there put it right."""
        power = 1 / (1 + flattening / math.sqrt(self._size))
        for _ in range(_MOST_PROBINGS):
            surrogate = fit_surrogate(*self._lessons(), self._rng)
            surrogate = replace(surrogate, squared_reach=min(_WIDENING * surrogate.squared_reach, self._squared_reach))
            probes = self._walk(surrogate.raised_to(power), _PROBES * _THINNING_OF_PROBES)[::_THINNING_OF_PROBES]
            log_densities = self._look_at(self.ellipse.centre + probes @ self.ellipse.axes.T)[1]
            excess = surrogate.log_densities(probes) - log_densities
            if np.mean(excess > _FALSE_HEIGHT * math.sqrt(self._size)) < _MOST_FALSE:
                break
        return ProposalDensity(surrogate.raised_to(power), self.ellipse)

    def draw(self, proposal: ProposalDensity, count: int, after: Weighed | None = None) -> Weighed:
        """That many draws, joined to any earlier ones from the same proposal."""
        surrogate, ellipse = proposal
        standard = self._walk(surrogate, count, None if after is None else ellipse.standard(after.points[-1:])[0])
        drawn = self._weighed(ellipse, standard, surrogate.log_densities(standard), surrogate.squared_reach)
        return drawn if after is None else Weighed._make(map(np.concatenate, zip(after, drawn, strict=True)))

    def _follow(self, drawn: Weighed) -> None:
        self.rounds.append(drawn)
        if np.median(self.seen[-len(drawn.points) :, -1]) > self._floor:
            standard, gradients = self.ellipse.standard(drawn.points), drawn.gradients @ self.ellipse.axes
            self.ellipse = refitted(self.ellipse, standard, gradients, tempered(drawn.log_weights, 1 / 3), trust=0.5)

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

    def _walk(self, surrogate: Surrogate, count: int, start: FloatArray | None = None) -> FloatArray:
        walk = [np.zeros(self._size) if start is None else start]
        for _ in range((count + 1) * _WALKS_A_DRAW):
            walk.append(surrogate.wander(walk[-1], 0.8 * self._size**-0.25, self._rng)[0])
        return np.array(walk[2 * _WALKS_A_DRAW :: _WALKS_A_DRAW])

    def _look_at(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        gradients, log_densities = evaluated(self._density, points)
        self.seen = np.vstack([self.seen, np.column_stack([points, gradients, log_densities])])
        return gradients, log_densities

    def _weighed(
        self, ellipse: Ellipse, standard: FloatArray, log_proposals: FloatArray, squared_reach: float
    ) -> Weighed:
        points = ellipse.centre + standard @ ellipse.axes.T
        gradients, log_densities = self._look_at(points)
        return Weighed(points, gradients, log_densities - log_proposals, (standard**2).sum(axis=1) > squared_reach)
