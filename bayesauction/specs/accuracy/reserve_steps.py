"""Add equilibria along the reserve, where interpolating between them leaves an error."""

import numpy as np
from scipy import ndimage, optimize

from bayesauction.likelihood.conditional_game import ConditionalGame
from bayesauction.numerics.backend import FloatArray
from bayesauction.specs.accuracy.measuring import AIM, log_densities, mean_size, resized
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.theory.recording import RESERVE_MARKS, Subdivision

# Equilibria along the reserve are the cheapest way to less error, so they are left only a small share of it.
_AIM_ALONG_RESERVE, _TOLERATED_ALONG_RESERVE = 0.2 * AIM, 0.5 * AIM
_MOST_SUBDIVISION = 32.0
_ROUNDS_OF_SUBDIVIDING, _DRAWS_OF_PLACE, _WORTH_CHANGING = 4, 4, 0.7
# Cubic interpolation's error falls with the cube of the step, so this leaves a 27th of it.
_REFERENCE_SUBDIVISION = 3


def subdivided(plan: Plan, draw: Draw, most: float) -> tuple[Subdivision, FloatArray]:
    """Equilibria added at the reserves where the error arises, and each auction's error that is left.

    On average over the marks, there are at `most` so many times as many.
    """
    errors = errors_along_reserve(plan, draw)
    for _ in range(_ROUNDS_OF_SUBDIVIDING):
        if not mean_size(errors) > _TOLERATED_ALONG_RESERVE:
            break
        steps = _closer_steps(plan.resolution.subdivision, _errors_by_mark(plan, draw, errors), most)
        closer = resized(plan, subdivision=steps)
        if not mean_size(left := errors_along_reserve(closer, draw)) < _WORTH_CHANGING * mean_size(errors):
            break
        plan, errors = closer, left
    return plan.resolution.subdivision, errors


def _errors_by_mark(plan: Plan, draw: Draw, errors: FloatArray) -> FloatArray:
    """The mean error, shared out among the marks by where each auction's reserve may lie in its values."""
    likelihood = plan.likelihood(draw)
    prepared, shared = likelihood.prepare(plan.records), np.zeros(len(RESERVE_MARKS))
    for uniform in (np.arange(_DRAWS_OF_PLACE) + 0.5) / _DRAWS_OF_PLACE:
        game = ConditionalGame(likelihood, prepared.terms, likelihood.score(prepared, np.full(len(errors), uniform)))
        nearest = np.abs(game.reserve_marks[:, None] - RESERVE_MARKS).argmin(axis=1)
        shared += np.bincount(nearest, np.abs(errors), len(shared))
    return ndimage.gaussian_filter1d(shared, 0.8, mode="nearest") / (_DRAWS_OF_PLACE * len(errors))


def _closer_steps(subdivision: Subdivision, errors: FloatArray, most: float) -> Subdivision:
    """With an error of c / n³ at each mark, the fewest steps n for a given total are in proportion to c ^ ¼."""
    undivided = errors * np.power(subdivision, 3)

    def steps(log_scale: float) -> FloatArray:
        return np.clip(np.exp(log_scale) * undivided**0.25, 1, _MOST_SUBDIVISION)

    def shortfall(log_scale: float) -> float:
        excess = (undivided / steps(log_scale) ** 3).sum() - _AIM_ALONG_RESERVE
        return min(excess, most - steps(log_scale).mean())

    # At the low end nothing is divided, which leaves at least the present error.
    low, high = -20.0, 6.0
    log_scale = high if shortfall(high) > 0 else optimize.brentq(shortfall, low, high)
    return tuple(steps(log_scale).round(1).tolist())


def errors_along_reserve(plan: Plan, draw: Draw) -> FloatArray:
    """Of interpolating between equilibria. It is measured apart, as the finest of everything would fill the memory."""
    if plan.likelihood(draw).tables.reserve_axis is None:
        return np.zeros(len(plan.auctions))
    closer = _REFERENCE_SUBDIVISION * (plan.resolution.subdivision + np.zeros(len(RESERVE_MARKS)))
    return log_densities(plan, draw) - log_densities(resized(plan, subdivision=tuple(closer.tolist())), draw)
