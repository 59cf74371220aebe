"""Importance sampling from a surrogate of the posterior, with no chains. See "Sampling" in docs/mathematics.md."""

import math

import numpy as np
import xarray as xr
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.convergence import LEAST_ESS, MOST_AT_WALL, Convergence, smoothed
from bayesauction.sampling.exploring import MOST_PROBES, Explorer, ProposalDensity, Weighed
from bayesauction.sampling.laplace import effective, tempered
from bayesauction.sampling.target import Density, LimitReached

_FEWEST_PROPOSALS, _FEWEST_MORE, _MOST_MORE, _MOST_PROPOSALS = 100, 50, 250, 4000
_USUAL_KEPT, _MOST_KEPT = 500, 1000
# With this share of effective draws, more draws cost less than the gradients for a better surrogate would.
_GOOD_SHARE, _MOST_TRIALS = 0.5, 4
# Further draws may prove this many times as effective as those so far.
_MOST_IMPROVEMENT = 2.0
_LEAST_SHARE_EFFECTIVE, _FEWEST_USEFUL = 0.05, 25


def importance_sample(
    explorer: Explorer, without_gradient: Density, proposals: int | None, rng: np.random.Generator
) -> tuple[FloatArray, xr.Dataset]:
    """Equally weighted points, as one chain, and their diagnostics. Of a given number of proposals, half are kept.

    Otherwise draws are added until they amount to `LEAST_ESS`, or plainly will not. All come from one surrogate, none
    is discarded, and Pareto's k has no say in when to stop, so its verdict is not selected for passing.
    """
    proposal, offset = explorer.proposal() if proposals else _tried_out(explorer), rng.random()
    if (most := min(proposals or _MOST_PROPOSALS, explorer.budget.left)) < _FEWEST_PROPOSALS:
        raise LimitReached
    narrowing = explorer.narrowing
    drawn = explorer.weigh(proposal, most if proposals else min(_USUAL_KEPT, most), without_gradient)
    if proposals:
        return resampled(drawn, most // 2, offset, narrowing)
    while True:
        count = len(drawn.points)
        for kept in [*range(_USUAL_KEPT, min(count, _MOST_KEPT), 50), _MOST_KEPT]:
            points, statistics = resampled(drawn, min(kept, count), offset, narrowing)
            if statistics.attrs["effective_draws"] >= LEAST_ESS:
                return points, statistics
        share, room = statistics.attrs["effective_draws"] / count, most - count
        needed = math.ceil(1.03 * LEAST_ESS / share) - count
        if room < _FEWEST_MORE or (count > _USUAL_KEPT and needed > _MOST_IMPROVEMENT * room):
            return points, statistics
        # The share that is effective is uncertain, so a long way is gone in several steps.
        more = min(max(needed, _FEWEST_MORE), _MOST_MORE, room)
        drawn = Weighed.joined([drawn, explorer.weigh(proposal, more, without_gradient, drawn.points[-1:])])


def _tried_out(explorer: Explorer) -> ProposalDensity:
    """The surrogate, refitted to trial draws from it until those are well weighed. They only teach."""
    # The first round is from Laplace's approximation. If even that is well weighed, no trial is needed.
    proposal, size, trial = explorer.proposal(), explorer.round_size, explorer.rounds[0]
    for _ in range(_MOST_TRIALS):
        good = trial.share_effective >= _GOOD_SHARE and trial.at_wall <= MOST_AT_WALL / 2
        if good or explorer.budget.left < size + MOST_PROBES + 2 * _USUAL_KEPT:
            break
        explorer.follow(trial := explorer.draw(proposal, size))
        proposal = explorer.proposal()
    return proposal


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
        weighed = resampled(explorer.rounds[-1], _USUAL_KEPT, rng.random(), explorer.narrowing)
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
