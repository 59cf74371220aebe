"""Importance sampling from a surrogate of the posterior, with no chains. See "Sampling" in docs/mathematics.md."""

import math

import numpy as np
import xarray as xr
from scipy import special, stats

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.convergence import LEAST_ESS, MOST_AT_WALL, Convergence, smoothed
from bayesauction.sampling.exploring import MOST_PROBES, Explorer, Weighed
from bayesauction.sampling.laplace import effective, tempered
from bayesauction.sampling.target import Density, LimitReached

_FEWEST_PROPOSALS, _FEWEST_A_BATCH, _FEWEST_MORE, _MOST_PROPOSALS = 100, 250, 50, 4000
_USUAL_KEPT, _MOST_KEPT = 500, 1000
# With this share of effective draws, more draws cost less than the gradients for a better surrogate would.
_GOOD_SHARE, _MOST_BATCHES = 0.35, 4
# Further draws may prove this many times as effective as those so far.
_MOST_IMPROVEMENT = 2.0
_LEAST_SHARE_EFFECTIVE, _FEWEST_USEFUL = 0.05, 25


def importance_sample(
    explorer: Explorer, without_gradient: Density, proposals: int | None, rng: np.random.Generator
) -> tuple[FloatArray, xr.Dataset]:
    """Equally weighted points, as one chain, and their diagnostics. Of a given number of proposals, half are kept.

    Otherwise draws are added until they amount to `LEAST_ESS`, or plainly will not. They start with a batch that has
    gradients, and while such a batch is poor the surrogate is refitted for another. No draw is discarded, and Pareto's
    k has no say in when to stop, so its verdict is not selected for passing.
    """
    proposal, offset = explorer.proposal(), rng.random()
    if (most := min(proposals or _MOST_PROPOSALS, explorer.budget.left)) < _FEWEST_PROPOSALS:
        raise LimitReached
    size = min(max(explorer.round_size, _FEWEST_A_BATCH), most)
    batches, most_batches = [explorer.draw(proposal, size)], 1 if proposals else _MOST_BATCHES
    while len(batches) < most_batches and _is_poor(batches[-1]) and explorer.budget.left > 3 * size + MOST_PROBES:
        explorer.follow(batches[-1])
        proposal = explorer.proposal()
        batches.append(explorer.draw(proposal, size))
    # Few draws lie in a funnel's neck, so those of exploring count too.
    narrowing = pooled([*explorer.rounds, batches[-1]]).narrowing
    if proposals:
        drawn = explorer.extend(batches[0], proposal, most - size, without_gradient) if most > size else batches[0]
        return resampled(drawn, most // 2, offset, narrowing)
    while True:
        count = len((drawn := pooled(batches)).points)
        for kept in [*range(_USUAL_KEPT, min(count, _MOST_KEPT), 50), _MOST_KEPT]:
            points, statistics = resampled(drawn, min(kept, count), offset, narrowing)
            if statistics.attrs["effective_draws"] >= LEAST_ESS and count >= _USUAL_KEPT:
                return points, statistics
        share, room = statistics.attrs["effective_draws"] / count, min(most - count, explorer.budget.left)
        needed = max(math.ceil(1.03 * LEAST_ESS / share), _USUAL_KEPT) - count
        if room < _FEWEST_MORE or (count > _USUAL_KEPT and needed > _MOST_IMPROVEMENT * room):
            return points, statistics
        # The share that is effective is uncertain, so a long way is gone in several steps.
        more = min(max(needed, _FEWEST_MORE), size, room)
        batches[-1] = explorer.extend(batches[-1], proposal, more, without_gradient)


def _is_poor(batch: Weighed) -> bool:
    return batch.share_effective < _GOOD_SHARE or batch.at_wall > MOST_AT_WALL / 2


def pooled(batches: list[Weighed]) -> Weighed:
    """A batch counts by exp(-s²), the share of lognormal weights that is effective if s is the sd of their logs.

    s comes from the quartiles. Were it to go by the largest weights, it would hide those from the diagnostics.
    """

    def scaled(batch: Weighed) -> Weighed:
        width = stats.iqr(batch.log_weights, scale="normal")
        return batch._replace(
            log_ratios=special.log_softmax(batch.log_weights) + math.log(len(batch.points)) - width**2
        )

    return Weighed.joined(map(scaled, batches))


def resampled(drawn: Weighed, kept: int, offset: float, narrowing: float) -> tuple[FloatArray, xr.Dataset]:
    """Systematic resampling. `effective_draws` allows for the weights, for resampling, and for autocorrelation."""
    (with_tail,), (pareto_k,) = smoothed(drawn.log_weights[None])
    # A Pareto tail fitted to weights that are nearly even can make them worse.
    log_weights = max(with_tail, drawn.log_weights, key=lambda logs: effective(special.softmax(logs)))
    # Where a few points hold all the weight, the approximation itself is the better guide.
    weights = tempered(log_weights, _LEAST_SHARE_EFFECTIVE)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(kept) + offset) / kept).clip(max=len(weights) - 1)
    amount = min(effective(special.softmax(log_weights)), effective(np.bincount(chosen) / kept))
    verdict = {
        "pareto_k": float(pareto_k),
        "effective_draws": amount * _share_independent(drawn.points),
        "at_wall": drawn.at_wall,
        "narrowing": narrowing,
    }
    return drawn.points[None, chosen], _statistics(log_weights[chosen], verdict)


def last_resort(
    explorer: Explorer, weighed: tuple[FloatArray, xr.Dataset] | None, rng: np.random.Generator
) -> tuple[FloatArray, xr.Dataset]:
    """Draws that cost no gradient: those that were weighed, if any, or else those of the last round of exploring.

    A surrogate that failed outright may have drawn anywhere. The normal approximation at least lies near the bulk.
    """
    if weighed is None and explorer.rounds:
        weighed = resampled(explorer.rounds[-1], _USUAL_KEPT, rng.random(), pooled(explorer.rounds).narrowing)
    if weighed is not None:
        state = Convergence.of_weights(weighed[1])
        if state.min_ess >= _FEWEST_USEFUL and state.at_wall < 0.5:
            return weighed
    centre, axes = explorer.normal.centre, explorer.normal.axes
    points = centre + rng.standard_normal((1, _USUAL_KEPT, len(centre))) @ axes.T
    return points, _statistics(np.zeros(_USUAL_KEPT), {"pareto_k": math.inf, "effective_draws": 0.0, "at_wall": 0.0})


def _statistics(log_weights: FloatArray, verdict: dict[str, float]) -> xr.Dataset:
    coords = {"chain": [0], "draw": np.arange(len(log_weights))}
    return xr.Dataset({"log_weight": (("chain", "draw"), log_weights[None])}, coords, verdict)


def _share_independent(points: FloatArray) -> float:
    """The proposals come from a Markov chain on the surrogate, which two modes would slow down."""
    centred = points - points.mean(axis=0)
    likeness = ((centred[1:] * centred[:-1]).sum(axis=0) + 1e-300) / ((centred**2).sum(axis=0) + 1e-300)
    beyond_chance = max(likeness.max() - 3 / math.sqrt(len(points)), 0.0)
    return float((1 - beyond_chance) / (1 + beyond_chance))
