"""Size the likelihood's grids by their error at given parameters, against much finer ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.specs.accuracy.measuring import AIM, log_densities, mean_size, resized
from bayesauction.specs.accuracy.reserve_steps import errors_along_reserve, subdivided
from bayesauction.specs.plan import Plan, Resolution
from bayesauction.specs.priors import Draw
from bayesauction.theory.market import REFINEMENTS
from bayesauction.theory.values.curve import ValueCurve

_MOST_AUCTIONS = 300
# Fineness and ranks, from the cheapest up. More ranks alone cost far less than more cells or nodes do.
_TABLES = ((1, 1.0), (1, 1.5), (2, 1.0), (4, 1.0))
_MOST_MENDABLE = 0.8 * AIM
_DEEP_VALLEY, _COMMON_PROBITS, _TOLERATED_LOSS = 15.0, 3.0, 0.2 * AIM


def refined(plan: Plan, draw: Draw) -> Plan:
    """The plan with the coarsest grids, from its own up, that are accurate at `draw`; failing that, the finest."""
    sample, own = _sample_of(plan), plan.resolution
    sample = resized(sample, whole=_needs_whole_sum(sample, draw))
    subdivision, left = subdivided(sample, draw)
    # No grid can make up for what the closest steps leave, so it need not do much better than they do.
    aim = AIM if mean_size(left) <= _MOST_MENDABLE else 2 * mean_size(left)
    on_grids = _errors_on_grids(sample, draw)
    refinements = [r for r in REFINEMENTS if r >= own.refinement] if plan.spec.heterogeneity else [own.refinement]
    options = [
        replace(sample.resolution, refinement=refinement, fineness=fineness, ranks=ranks, subdivision=subdivision)
        for fineness, ranks in _TABLES
        for refinement in refinements
        if (fineness, ranks) >= (own.fineness, own.ranks)
    ]
    for option in sorted(options, key=lambda option: option.refinement * option.fineness**1.5 * option.ranks**0.5):
        if mean_size(on_grids(option) + left) <= aim:
            break
    return plan if option == own else replace(plan, resolution=option)


def numerical_error(plan: Plan, draw: Draw) -> float:
    """The mean absolute error of an auction's log-likelihood."""
    sample = _sample_of(plan)
    return mean_size(errors_along_reserve(sample, draw) + _errors_on_grids(sample, draw)(plan.resolution))


def _needs_whole_sum(plan: Plan, draw: Draw) -> bool:
    """Bids that could come from either of two humps of values give their integrand two peaks.

    Each bid adds the values' valley to the one between those. Whether that hides the higher peak changes from draw to
    draw, so a deep one calls for the whole sum even if nothing is lost at this draw.
    """
    if plan.resolution.whole or not plan.spec.heterogeneity:
        return plan.resolution.whole
    if plan.recording.bids * _deepest_valley(plan.spec.values.curve(draw)) > _DEEP_VALLEY:
        return True
    return mean_size(log_densities(plan, draw) - log_densities(resized(plan, whole=True), draw)) > _TOLERATED_LOSS


def _deepest_valley(values: ValueCurve) -> float:
    """How far the log density of log values falls between two humps."""
    common = np.abs(values.probits) < _COMMON_PROBITS
    slopes = np.maximum(np.gradient(values.log_quantiles, values.probits)[common], 1e-12)
    heights = -(values.probits[common] ** 2) / 2 - np.log(slopes)
    rims = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    return float((rims - heights).max())


def _errors_on_grids(plan: Plan, draw: Draw) -> Callable[[Resolution], FloatArray]:
    def at(resolution: Resolution) -> FloatArray:
        return log_densities(replace(plan, resolution=replace(resolution, subdivision=1)), draw)

    exact = at(_finest(plan.resolution))
    return lambda resolution: at(resolution) - exact


def _sample_of(plan: Plan) -> Plan:
    count = len(plan.auctions)
    return plan if count <= _MOST_AUCTIONS else plan.take(np.linspace(0, count - 1, _MOST_AUCTIONS).astype(np.int64))


def _finest(resolution: Resolution) -> Resolution:
    step = None if resolution.step is None else resolution.step / 3
    fineness, ranks = _TABLES[-1]
    return replace(resolution, refinement=REFINEMENTS[-1], fineness=fineness, ranks=ranks, step=step, whole=True)
