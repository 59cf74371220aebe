"""Quick mode: importance sampling from a surrogate of the posterior, with no chains."""

import math

import numpy as np
import xarray as xr
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.bulk import effective, tempered
from bayesauction.sampling.convergence import Convergence
from bayesauction.sampling.exploring import Explorer, Weighed
from bayesauction.sampling.pareto import smoothed

_LEAST_SHARE_EFFECTIVE = 0.05


def importance_sample(
    explorer: Explorer, proposals: int, rng: np.random.Generator, attempts: int = 1
) -> tuple[FloatArray, xr.Dataset]:
    """Half as many points as `proposals`, and how well the weights did.

    While the weights cannot be trusted, each further attempt draws afresh, from a surrogate that has seen the last.
    """
    for _ in range(attempts):
        points, statistics = _resampled(explorer.draw(proposals), rng)
        if Convergence.of_quick_mode(statistics).converged:
            return points, statistics
    if statistics.attrs["effective_draws"] < _LEAST_SHARE_EFFECTIVE * proposals or statistics.attrs["at_wall"] > 0.5:
        # The surrogate has failed, and its draws may lie anywhere. The normal law's at least lie near the peak.
        return _resampled(explorer.draw_normal(proposals), rng)
    return points, statistics


def _resampled(drawn: Weighed, rng: np.random.Generator) -> tuple[FloatArray, xr.Dataset]:
    (points, log_weights, at_wall), kept = drawn, len(drawn.points) // 2
    (with_tail,), (pareto_k,) = smoothed(log_weights[None])
    # A Pareto tail fitted to weights that are nearly even can make them worse.
    log_weights = max(with_tail, log_weights, key=lambda own: effective(special.softmax(own)))
    # Where a few points hold all the weight, the approximation itself is the better guide.
    weights = tempered(log_weights, _LEAST_SHARE_EFFECTIVE)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(kept) + rng.random()) / kept).clip(max=len(weights) - 1)
    verdict = {
        "pareto_k": float(pareto_k),
        "effective_draws": effective(special.softmax(log_weights)) * _share_independent(points),
        "at_wall": at_wall,
    }
    coords = {"chain": [0], "draw": np.arange(kept)}
    return points[chosen], xr.Dataset({"log_weight": (("chain", "draw"), log_weights[None, chosen])}, coords, verdict)


def _share_independent(points: FloatArray) -> float:
    """The draws come from a walk, which a surrogate with two humps would slow down."""
    centred = points - points.mean(axis=0)
    likeness = ((centred[1:] * centred[:-1]).sum(axis=0) + 1e-300) / ((centred**2).sum(axis=0) + 1e-300)
    beyond_chance = max(likeness.max() - 3 / math.sqrt(len(points)), 0.0)
    return float((1 - beyond_chance) / (1 + beyond_chance))
