"""Size the likelihood's grids by their error at given parameters, against much finer ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, optimize

from bayesauction.likelihood.conditional_game import ConditionalGame
from bayesauction.numerics.backend import FloatArray
from bayesauction.specs.plan import Plan, Resolution
from bayesauction.specs.priors import Draw
from bayesauction.theory.market import REFINEMENTS
from bayesauction.theory.recording import RESERVE_MARKS, Subdivision
from bayesauction.theory.values.curve import ValueCurve

MOST_ERROR = 0.002
"""In an auction's log-likelihood, on average."""
# The error varies a little over the posterior.
_AIM = 0.95 * MOST_ERROR
_MOST_AUCTIONS = 300
# Fineness and ranks, from the cheapest up. More ranks alone cost far less than more cells or nodes do.
_TABLES = ((1, 1.0), (1, 1.5), (2, 1.0), (4, 1.0))
# Equilibria along the reserve are the cheapest way to less error, so they are left only a small share of it.
_AIM_ALONG_RESERVE, _TOLERATED_ALONG_RESERVE, _MOST_MENDABLE = 0.2 * _AIM, 0.5 * _AIM, 0.8 * _AIM
_HOPELESS = 2 * MOST_ERROR
_MOST_SUBDIVISION, _MOST_MEAN_SUBDIVISION = 32.0, 4.0
_ROUNDS_OF_SUBDIVIDING, _DRAWS_OF_PLACE, _WORTH_CHANGING = 4, 4, 0.7
# Cubic interpolation's error falls with the cube of the step, so this leaves a 27th of it.
_REFERENCE_SUBDIVISION = 3
_DEEP_VALLEY, _COMMON_PROBITS, _TOLERATED_LOSS = 15.0, 3.0, 0.2 * _AIM


def refined(plan: Plan, draw: Draw) -> Plan:
    """The plan with the coarsest grids, from its own up, that are accurate at `draw`; failing that, the finest."""
    sample, own = _sample_of(plan), plan.resolution
    sample = _with(sample, whole=_needs_whole_sum(sample, draw))
    subdivision, left = _subdivided(sample, draw)
    # No grid can make up for what the closest steps leave, so it need not do much better than they do.
    aim = _AIM if _size(left) <= _MOST_MENDABLE else 2 * _size(left)
    on_grids = _errors_on_grids(sample, draw)
    refinements = [r for r in REFINEMENTS if r >= own.refinement] if plan.spec.heterogeneity else [own.refinement]
    options = [
        replace(sample.resolution, refinement=refinement, fineness=fineness, ranks=ranks, subdivision=subdivision)
        for fineness, ranks in _TABLES
        for refinement in refinements
        if (fineness, ranks) >= (own.fineness, own.ranks)
    ]
    for option in sorted(options, key=lambda option: option.refinement * option.fineness**1.5 * option.ranks**0.5):
        if _size(on_grids(option) + left) <= aim:
            break
    return plan if option == own else replace(plan, resolution=option)


def numerical_error(plan: Plan, draw: Draw) -> float:
    """The mean absolute error of an auction's log-likelihood."""
    sample = _sample_of(plan)
    return _size(_errors_along_reserve(sample, draw) + _errors_on_grids(sample, draw)(plan.resolution))


def _needs_whole_sum(plan: Plan, draw: Draw) -> bool:
    """Bids that could come from either of two humps of values give their integrand two peaks.

    Each bid adds the values' valley to the one between those. Whether that hides the higher peak changes from draw to
    draw, so a deep one calls for the whole sum even if nothing is lost at this draw.
    """
    if plan.resolution.whole or not plan.spec.heterogeneity:
        return plan.resolution.whole
    if plan.recording.bids * _deepest_valley(plan.spec.values.curve(draw)) > _DEEP_VALLEY:
        return True
    return _size(_log_densities(plan, draw) - _log_densities(_with(plan, whole=True), draw)) > _TOLERATED_LOSS


def _deepest_valley(values: ValueCurve) -> float:
    """How far the log density of log values falls between two humps."""
    common = np.abs(values.probits) < _COMMON_PROBITS
    slopes = np.maximum(np.gradient(values.log_quantiles, values.probits)[common], 1e-12)
    heights = -(values.probits[common] ** 2) / 2 - np.log(slopes)
    rims = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    return float((rims - heights).max())


def _subdivided(plan: Plan, draw: Draw) -> tuple[Subdivision, FloatArray]:
    """Equilibria added at the reserves where the error arises, and each auction's error that is left.

    None are added if the most would fall far short. The check warns either way, and chains would stall on the ripples.
    """
    errors = _errors_along_reserve(plan, draw)
    unchanged = plan.resolution.subdivision, errors
    for _ in range(_ROUNDS_OF_SUBDIVIDING):
        if not _size(errors) > _TOLERATED_ALONG_RESERVE:
            break
        steps = _closer_steps(plan.resolution.subdivision, _errors_by_mark(plan, draw, errors))
        closer = _with(plan, subdivision=steps)
        if not _size(left := _errors_along_reserve(closer, draw)) < _WORTH_CHANGING * _size(errors):
            break
        plan, errors = closer, left
    return unchanged if _size(errors) > _HOPELESS else (plan.resolution.subdivision, errors)


def _errors_by_mark(plan: Plan, draw: Draw, errors: FloatArray) -> FloatArray:
    """The mean error, shared out among the marks by where each auction's reserve may lie in its values."""
    likelihood = plan.likelihood(draw)
    evidence, shared = likelihood.evidence(plan.records), np.zeros(len(RESERVE_MARKS))
    for uniform in (np.arange(_DRAWS_OF_PLACE) + 0.5) / _DRAWS_OF_PLACE:
        game = ConditionalGame(likelihood, evidence.terms, likelihood.score(evidence, np.full(len(errors), uniform)))
        nearest = np.abs(game.reserve_marks[:, None] - RESERVE_MARKS).argmin(axis=1)
        shared += np.bincount(nearest, np.abs(errors), len(shared))
    return ndimage.gaussian_filter1d(shared, 0.8, mode="nearest") / (_DRAWS_OF_PLACE * len(errors))


def _closer_steps(subdivision: Subdivision, errors: FloatArray) -> Subdivision:
    """With an error of c / n³ at each mark, the fewest steps n for a given total are in proportion to c ^ ¼."""
    undivided = errors * np.power(subdivision, 3)

    def steps(log_scale: float) -> FloatArray:
        return np.clip(np.exp(log_scale) * undivided**0.25, 1, _MOST_SUBDIVISION)

    def shortfall(log_scale: float) -> float:
        excess = (undivided / steps(log_scale) ** 3).sum() - _AIM_ALONG_RESERVE
        return min(excess, _MOST_MEAN_SUBDIVISION - steps(log_scale).mean())

    # At the low end nothing is divided, which leaves at least the present error.
    low, high = -20.0, 6.0
    log_scale = high if shortfall(high) > 0 else optimize.brentq(shortfall, low, high)
    return tuple(steps(log_scale).round(1).tolist())


def _errors_along_reserve(plan: Plan, draw: Draw) -> FloatArray:
    """Of interpolating between equilibria. It is measured apart, as the finest of everything would fill the memory."""
    if plan.likelihood(draw).tables.reserve_axis is None:
        return np.zeros(len(plan.auctions))
    closer = _REFERENCE_SUBDIVISION * (plan.resolution.subdivision + np.zeros(len(RESERVE_MARKS)))
    return _log_densities(plan, draw) - _log_densities(_with(plan, subdivision=tuple(closer.tolist())), draw)


def _errors_on_grids(plan: Plan, draw: Draw) -> Callable[[Resolution], FloatArray]:
    def at(resolution: Resolution) -> FloatArray:
        return _log_densities(replace(plan, resolution=replace(resolution, subdivision=1)), draw)

    exact = at(_finest(plan.resolution))
    return lambda resolution: at(resolution) - exact


def _size(errors: FloatArray) -> float:
    return float(np.abs(errors).mean())


def _sample_of(plan: Plan) -> Plan:
    count = len(plan.auctions)
    return plan if count <= _MOST_AUCTIONS else plan.take(np.linspace(0, count - 1, _MOST_AUCTIONS).astype(np.int64))


def _finest(resolution: Resolution) -> Resolution:
    step = None if resolution.step is None else resolution.step / 3
    fineness, ranks = _TABLES[-1]
    return replace(resolution, refinement=REFINEMENTS[-1], fineness=fineness, ranks=ranks, step=step, whole=True)


def _with(plan: Plan, **sizes: Any) -> Plan:
    return replace(plan, resolution=replace(plan.resolution, **sizes))


def _log_densities(plan: Plan, draw: Draw) -> FloatArray:
    return plan.likelihood(draw).log_density(plan.records)
