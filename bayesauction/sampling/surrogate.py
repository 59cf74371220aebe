"""A cheap likeness of a log density, fitted to its gradients and heights. Its errors cost time alone.

    log q(z) = -|f(z)|² / 2,    f(z) = A z + b + Σₖ cₖ (√(1 + (wₖ·z + oₖ)²) - 1)

Each term of the sum is a ridge, which bends f along one direction. That straightens the skews and curved valleys that
a normal distribution lacks, and however wrong the ridges are far from the points fitted, q never rises above its mode.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.kernel import Kernel, reals
from bayesauction.sampling.nuts import State, Statistics, state_at
from bayesauction.sampling.target import Density

_RIDGES_AN_AXIS, _FEWEST_RIDGES, _MOST_RIDGES = 3, 16, 160
# Steps of the fit, for each unit of the root of how many numbers the gradients hold.
_EFFORT = 8
_MOST_STEPS, _STAGES, _BATCH = 4000, 10, 96
_RATE, _STEPS_TO_FULL_RATE, _SHRINKAGE = 0.08, 30, 0.2
# Gradients alone mislead where the density has ripples, whose usual slope is not their mean slope.
_WEIGHT_OF_HEIGHTS = 0.25
_MOST_WIDENING = 0.8
_LEGS, _MOST_LENGTHENING = 12, 4
# The error in the log density at which PyMC and Stan call a trajectory divergent.
_DIVERGENT_ERROR = 1000.0
_LEAPFROG_STEPS = 6


@dataclass(frozen=True)
class Surrogate:
    """`weights` [axis + ridge, axis + 1] holds [A b] and then each [w o], and `loadings` [ridge, axis] each c.

    It falls steeply once |z|² passes `squared_reach`.
    """

    weights: FloatArray
    loadings: FloatArray
    squared_reach: float
    height: float = 0.0

    def log_densities(self, points: FloatArray) -> FloatArray:
        inside = _log_densities(self.weights, self.loadings, np.column_stack([points, np.ones(len(points))]))
        beyond = np.maximum((points**2).sum(axis=1) - self.squared_reach, 0.0)
        return self.height + inside - beyond**2 / (2 * self.squared_reach)

    def widened(self, evenly: float, points: FloatArray, gradients: FloatArray) -> "Surrogate":
        """f gets the variance 1 + `evenly`, plus that of its errors in the density's `gradients` at those points.

        The few directions that are hard to learn are those in which draws would otherwise get large weights.
        """
        linear, ridges = np.split(self.weights, [points.shape[1]])
        padded = np.column_stack([points, np.ones(len(points))])
        hyperbola = np.hypot(1, along := padded @ ridges.T)
        straightened = padded @ linear.T + (hyperbola - 1) @ self.loadings
        by_product = np.hstack([straightened, along / hyperbola * (straightened @ self.loadings.T)])
        errors = np.linalg.lstsq(linear[:, :-1].T, (gradients + by_product @ self.weights[:, :-1]).T)[0].T
        lengths = np.linalg.norm(errors, axis=1, keepdims=True)
        errors /= np.maximum(lengths / (np.quantile(lengths, 0.9) + 1e-12), 1.0)
        variances, directions = np.linalg.eigh(errors.T @ errors / len(errors))
        shrinking = directions / np.sqrt(1 + evenly + np.minimum(variances, _MOST_WIDENING)) @ directions.T
        return replace(self, weights=np.vstack([shrinking @ linear, ridges]), loadings=self.loadings @ shrinking)

    def propose(self, start: FloatArray, step: float, rng: np.random.Generator) -> tuple[FloatArray, float]:
        """The end of a reversible walk on the surrogate, and the rise in its log density.

        `step` suits the posterior. If ripples made it short, the surrogate has none, so longer ones are tried too.
        """
        longest = max(step, len(start) ** -0.25)
        legs = round(_LEGS * min(longest / step, _MOST_LENGTHENING))
        momenta, log_uniforms = rng.standard_normal((legs, len(start))), -rng.exponential(size=legs)
        steps = np.exp(rng.uniform(math.log(step / 2), math.log(longest), legs))
        (linear, ridges), reach = np.split(self.weights, [len(start)]), [self.squared_reach]
        end, rise = PROPOSE(linear, ridges, self.loadings, reach, start, momenta, steps, log_uniforms)
        return end, float(rise[0])

    def transition(
        self, density: Density, start: State, step: float, rng: np.random.Generator
    ) -> tuple[State, Statistics]:
        """A walk that Metropolis's rule then accepts or not, by the ratio of `density` to the surrogate at its ends.

        This is the surrogate transition method of Liu, "Monte Carlo Strategies in Scientific Computing".
        """
        position, rise = self.propose(start.position, step, rng)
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
    gradients, heights = gradients.astype(np.float32), (log_densities - np.median(log_densities)).astype(np.float32)
    # The loadings follow the weights as further rows, whose last column stays zero.
    scales, shrinkage = np.append(np.full(size, size**-0.5), 1.0).astype(np.float32), _SHRINKAGE * size / len(points)
    fitted: Array = np.vstack(
        [np.eye(size, size + 1), rng.normal(0, scales, (count, size + 1)), np.zeros((count, size + 1))]
    ).astype(np.float32)
    weights, loadings = fitted[:-count], fitted[-count:, :-1]
    pull, mean, mean_square = np.zeros((3, *fitted.shape), np.float32)
    steps, step = _STAGES * math.ceil(min(math.sqrt(size * len(points)) * _EFFORT, _MOST_STEPS) / _STAGES), 0
    for _ in range(_STAGES):
        chances = _attention(np.subtract(heights, _log_densities(weights, loadings, points), dtype=float))
        for batch in rng.choice(len(points), (steps // _STAGES, _BATCH), p=chances):
            step += 1
            pull[:-count], pull[-count:, :-1] = _loss_gradient(
                weights, loadings, points[batch], gradients[batch], heights[batch]
            )
            pull[size:, :-1] += shrinkage * fitted[size:, :-1]
            mean += 0.1 * (pull - mean)
            mean_square += 0.01 * (pull * pull - mean_square)
            rate = _RATE * min(step / _STEPS_TO_FULL_RATE, 1) * (1 - step / steps) * (1 - 0.99**step) ** 0.5
            fitted -= rate * scales * mean / (np.sqrt(mean_square) + 1e-7)
    height = float(np.median(log_densities - _log_densities(weights, loadings, points)))
    return Surrogate(weights.astype(float), loadings.astype(float), squared_reach, height)


def _attention(shortfalls: FloatArray) -> FloatArray:
    """Chains stick where the surrogate is too low, so such points are drawn more often."""
    return special.softmax(0.6 * np.clip(shortfalls - np.median(shortfalls), 0, 4))


def _log_densities(weights: FloatArray, loadings: FloatArray, points: FloatArray) -> FloatArray:
    linear, along = np.hsplit(points @ weights.T, [loadings.shape[1]])
    return -((linear + (np.sqrt(1 + along * along) - 1) @ loadings) ** 2).sum(axis=1) / 2


def _loss_gradient(
    weights: FloatArray, loadings: FloatArray, points: FloatArray, gradients: FloatArray, heights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Of the mean of √(1 + |error|²) in gradients and in heights, under which a few points on a wall do not rule.

    It is by `weights` and by `loadings`. `points` end in a column of ones.
    """
    size, products = gradients.shape[1], points @ weights.T
    hyperbola = np.sqrt(1 + products[:, size:] ** 2)
    bends, turns = hyperbola - 1, products[:, size:] / hyperbola
    straightened = products[:, :size] + bends @ loadings
    by_bend = straightened @ loadings.T
    by_product = np.hstack([straightened, turns * by_bend])
    errors = -by_product @ weights[:, :-1] - gradients
    pulls = errors / (len(points) * np.sqrt(1 + (errors * errors).sum(axis=1, keepdims=True)))
    excess = -(straightened * straightened).sum(axis=1) / 2 - heights
    excess -= excess.mean()
    lifts = (_WEIGHT_OF_HEIGHTS / len(points) * excess / np.sqrt(1 + excess * excess))[:, None]
    pulled = pulls @ weights[:, :-1].T
    turned = turns * pulled[:, size:]
    d_straightened = -pulled[:, :size] - turned @ loadings - (lifts - lifts.mean()) * straightened
    d_along = turns * (d_straightened @ loadings.T) - by_bend * pulled[:, size:] / (hyperbola * hyperbola * hyperbola)
    d_weights = np.hstack([d_straightened, d_along]).T @ points
    d_weights[:, :-1] -= by_product.T @ pulls
    return d_weights, bends.T @ d_straightened - turned.T @ straightened


@inlined
def _log_density_and_slope(
    linear: FloatArray,
    ridges: FloatArray,
    loadings: FloatArray,
    squared_reach: float,
    point: FloatArray,
    gradient: FloatArray,
    straightened: FloatArray,
    turns: FloatArray,
) -> float:
    """Fills in the gradient. The last two arrays are room to work in, and the last column of weights is a constant."""
    size, squares = point.size, 0.0
    for i in range(size):
        total = linear[i, size]
        for j in range(size):
            total += linear[i, j] * point[j]
        straightened[i] = total
        squares += point[i] * point[i]
    for ridge in range(turns.size):
        along = ridges[ridge, size]
        for i in range(size):
            along += ridges[ridge, i] * point[i]
        hyperbola = math.sqrt(1 + along * along)
        turns[ridge] = along / hyperbola
        for i in range(size):
            straightened[i] += loadings[ridge, i] * (hyperbola - 1)
    # Nothing is known beyond the points that were fitted, so the surrogate falls steeply there.
    beyond = max(squares / squared_reach - 1, 0.0)
    log_density = -squared_reach * beyond * beyond / 2
    for i in range(size):
        gradient[i] = -2 * beyond * point[i]
    for i in range(size):
        pull = straightened[i]
        log_density -= pull * straightened[i] / 2
        for j in range(size):
            gradient[j] -= pull * linear[i, j]
    for ridge in range(turns.size):
        pull = 0.0
        for i in range(size):
            pull += loadings[ridge, i] * straightened[i]
        pull *= turns[ridge]
        for i in range(size):
            gradient[i] -= pull * ridges[ridge, i]
    return log_density


def _propose(
    linear: FloatArray,
    ridges: FloatArray,
    loadings: FloatArray,
    squared_reach: FloatArray,
    start: FloatArray,
    momenta: FloatArray,
    steps: FloatArray,
    log_uniforms: FloatArray,
) -> tuple:
    """The end of the walk, and how much the surrogate's log density rose on the way."""
    size = start.size
    here, point, momentum, gradient = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    rise, straightened, turns = np.empty(1), np.empty(size), np.empty(ridges.shape[0])
    for i in range(size):
        here[i] = start[i]
    rise[0] = 0.0
    for leg in range(steps.size):
        step, kinetic = steps[leg], 0.0
        for i in range(size):
            point[i], momentum[i] = here[i], momenta[leg, i]
            kinetic -= momentum[i] * momentum[i] / 2
        before = after = 0.0
        for turn in range(_LEAPFROG_STEPS + 1):
            after = _log_density_and_slope(
                linear, ridges, loadings, squared_reach[0], point, gradient, straightened, turns
            )
            before = before if turn else after
            kick = step * (1.0 if 0 < turn < _LEAPFROG_STEPS else 0.5)
            drift = step if turn < _LEAPFROG_STEPS else 0.0
            for i in range(size):
                momentum[i] += kick * gradient[i]
                point[i] += drift * momentum[i]
        for i in range(size):
            kinetic += momentum[i] * momentum[i] / 2
        if log_uniforms[leg] < after - before - kinetic:
            rise[0] += after - before
            here, point = point, here
    return here, rise


PROPOSE = Kernel(
    "PROPOSE",
    _propose,
    takes={
        "linear": reals("axis", "axis+1"),
        "ridges": reals("ridge", "axis+1"),
        "loadings": reals("ridge", "axis"),
        "squared_reach": reals(1),
        "start": reals("axis"),
        "momenta": reals("leg", "axis"),
        "steps": reals("leg"),
        "log_uniforms": reals("leg"),
    },
    gives={"end": reals("axis"), "rise": reals(1)},
    parallel=True,
)
