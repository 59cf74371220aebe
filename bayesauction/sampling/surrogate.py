"""A cheap likeness of a log density, fitted to its gradients and heights. Its errors cost time alone.

    q(z) = z·(slope + curvature z / 2) + Σ over ridges of (height + tilt·z) (√(1 + (offset + direction·z)²) - 1)

A bend times a tilt gives the skews and funnels that a normal law lacks.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.sampling.nuts import State, Statistics, state_at
from bayesauction.sampling.target import Density
from bayesauction.sampling.wandering import WANDER

_RIDGES_AN_AXIS, _FEWEST_RIDGES, _MOST_RIDGES = 3, 16, 160
# Steps of the fit, for each unit of the root of how many numbers the gradients hold.
_EFFORT = 4
_MOST_STEPS, _STAGES, _BATCH = 4000, 10, 96
_RATE, _STEPS_TO_FULL_RATE, _SHRINKAGE = 0.08, 30, 2e-3
# Gradients alone mislead where the density has ripples, whose usual slope is not their mean slope.
_WEIGHT_OF_HEIGHTS = 0.25
_LEGS, _MOST_LENGTHENING = 12, 4
# The error in the log density at which PyMC and Stan call a trajectory divergent.
_DIVERGENT_ERROR = 1000.0


@dataclass(frozen=True)
class Surrogate:
    """`ridges` [2, ridge, axis + 1] holds the directions, then the tilts. Each array's last column is the constant."""

    ridges: FloatArray
    quadratic: FloatArray
    squared_reach: float
    height: float = 0.0

    def log_densities(self, points: FloatArray) -> FloatArray:
        weights, beyond = np.vstack([*self.ridges, self.quadratic]), (points**2).sum(axis=1) - self.squared_reach
        inside = _log_densities(weights, np.column_stack([points, np.ones(len(points))]))
        return self.height + inside - np.maximum(beyond, 0.0) ** 2 / (2 * self.squared_reach)

    def raised_to(self, power: float) -> "Surrogate":
        ridges = self.ridges * np.array([1.0, power])[:, None, None]
        return Surrogate(ridges, power * self.quadratic, self.squared_reach, power * self.height)

    def wander(self, start: FloatArray, step: float, rng: np.random.Generator) -> tuple[FloatArray, float]:
        """The end of a reversible walk on the surrogate, and the rise in its log density.

        `step` suits the posterior. If ripples made it short, the surrogate has none, so longer ones are tried too.
        """
        longest = max(step, len(start) ** -0.25)
        legs = round(_LEGS * min(longest / step, _MOST_LENGTHENING))
        momenta, log_uniforms = rng.standard_normal((legs, len(start))), -rng.exponential(size=legs)
        steps = np.exp(rng.uniform(math.log(step / 2), math.log(longest), legs))
        end, rise = WANDER(self.ridges, self.quadratic, [self.squared_reach], start, momenta, steps, log_uniforms)
        return end, float(rise[0])

    def transition(
        self, density: Density, start: State, step: float, rng: np.random.Generator
    ) -> tuple[State, Statistics]:
        """A walk that Metropolis's rule then accepts or not, by the ratio of `density` to the surrogate at its ends.

        This is the surrogate transition method of Liu, "Monte Carlo Strategies in Scientific Computing".
        """
        position, rise = self.wander(start.position, step, rng)
        end = state_at(density, position)
        log_ratio = end.log_density - start.log_density - rise
        possible = math.isfinite(log_ratio + end.gradient.sum())
        # A walk that never left counts as refused, or a chain stuck far out would seem to be doing well.
        chance = math.exp(min(log_ratio, 0.0)) if possible and (position != start.position).any() else 0.0
        chosen = end if rng.random() < chance else start
        return chosen, Statistics(
            lp=chosen.log_density,
            energy=math.nan,
            tree_depth=0,
            n_steps=1,
            step_size=step,
            acceptance_rate=chance,
            diverging=not (possible and log_ratio > -_DIVERGENT_ERROR),
            reached_max_treedepth=False,
            irreversible=False,
            moved=chosen is end,
            by_surrogate=True,
        )


def fit_surrogate(
    points: FloatArray, gradients: FloatArray, log_densities: FloatArray, rng: np.random.Generator
) -> Surrogate:
    """For a density near the standard normal. By Adam's method (Kingma and Ba), on random batches of the points."""
    size, squared_reach = points.shape[1], float((points**2).sum(axis=1).max())
    count = min(max(_RIDGES_AN_AXIS * size, _FEWEST_RIDGES), _MOST_RIDGES)
    points = np.column_stack([points, np.ones(len(points))]).astype(np.float32)
    gradients, scales = gradients.astype(np.float32), np.append(np.full(size, size**-0.5), 1.0).astype(np.float32)
    heights = (log_densities - np.median(log_densities)).astype(np.float32)
    weights: Array = np.vstack(
        [rng.normal(0, scales, (count, size + 1)), np.zeros((count, size + 1)), -np.eye(size, size + 1)]
    ).astype(np.float32)
    mean, mean_square = np.zeros_like(weights), np.zeros_like(weights)
    steps, step = _STAGES * math.ceil(min(math.sqrt(size * len(points)) * _EFFORT, _MOST_STEPS) / _STAGES), 0
    for _ in range(_STAGES):
        chances = _attention(np.subtract(heights, _log_densities(weights, points), dtype=float))
        for batch in rng.choice(len(points), (steps // _STAGES, _BATCH), p=chances):
            pull, step = _loss_gradient(weights, points[batch], gradients[batch], heights[batch]), step + 1
            mean += 0.1 * (pull - mean)
            mean_square += 0.01 * (pull * pull - mean_square)
            rate = _RATE * min(step / _STEPS_TO_FULL_RATE, 1) * (1 - step / steps) * (1 - 0.99**step) ** 0.5
            weights -= rate * scales * mean / (np.sqrt(mean_square) + 1e-7)
    ridges, quadratic = weights[:-size].astype(float), weights[-size:].astype(float)
    quadratic[:, :-1] = (quadratic[:, :-1] + quadratic[:, :-1].T) / 2
    height = float(np.median(log_densities - _log_densities(weights, points)))
    return Surrogate(ridges.reshape(2, count, -1), quadratic, squared_reach, height)


def _attention(shortfalls: FloatArray) -> FloatArray:
    """Chains stick where the surrogate is too low, so such points are drawn more often."""
    return special.softmax(0.6 * np.clip(shortfalls - np.median(shortfalls), 0, 4))


def _log_densities(weights: FloatArray, points: FloatArray) -> FloatArray:
    size, products = points.shape[1] - 1, points @ weights.T
    along, scales = np.hsplit(products[:, :-size], 2)
    quadratic = (points[:, :-1] * (products[:, -size:] + weights[-size:, -1])).sum(axis=1) / 2
    return quadratic + (scales * (np.sqrt(1 + along * along) - 1)).sum(axis=1)


def _loss_gradient(weights: FloatArray, points: FloatArray, gradients: FloatArray, heights: FloatArray) -> FloatArray:
    """Of the mean of √(1 + |error|²) in gradients and in heights, under which a few points on a wall do not rule.

    The rows of `weights` are the directions, the tilts and the quadratic, and `points` end in a column of ones.
    """
    size = gradients.shape[1]
    ridges, count, products = weights[:-size], (len(weights) - size) // 2, points @ weights.T
    along, scales = products[:, :count], products[:, count:-size]
    hyperbola = np.sqrt(1 + along * along)
    turns = along / hyperbola
    loadings = np.hstack([turns * scales, hyperbola - 1])
    errors = loadings @ ridges[:, :-1] + products[:, -size:] - gradients
    pulls = errors / (len(points) * np.sqrt(1 + (errors * errors).sum(axis=1, keepdims=True)))
    d_loadings = pulls @ ridges[:, :-1].T
    d_turning, d_bends = d_loadings[:, :count], d_loadings[:, count:]
    d_along = d_turning * scales / (hyperbola * hyperbola * hyperbola) + d_bends * turns
    excess = _log_densities(weights, points) - heights
    excess -= excess.mean()
    lifts = (_WEIGHT_OF_HEIGHTS / len(points) * excess / np.sqrt(1 + excess * excess))[:, None]
    lifts -= lifts.mean()
    halves = lifts * points[:, :-1] / 2
    pull = np.hstack([np.hstack([d_along, d_turning * turns]) + lifts * loadings, pulls + halves]).T @ points
    pull[-size:, -1] += halves.sum(axis=0)
    pull[:-size, :-1] += loadings.T @ pulls + _SHRINKAGE * ridges[:, :-1]
    pull[-size:, :-1] = (pull[-size:, :-1] + pull[-size:, :-1].T) / 2
    return pull
