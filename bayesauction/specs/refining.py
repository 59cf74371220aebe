"""Size the likelihood's grids by their error at given parameters, against much finer ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.specs.plan import Plan, Resolution
from bayesauction.specs.priors import Draw
from bayesauction.theory.market import REFINEMENTS

MOST_ERROR = 0.002
"""In an auction's log-likelihood, on average."""
# The error varies a little over the posterior.
_AIM = 0.95 * MOST_ERROR
_MOST_AUCTIONS = 300
_FINEST = 4
_SUBDIVISIONS, _FINEST_SUBDIVISION = (1, 2, 4), 8


def refined(plan: Plan, draw: Draw) -> Plan:
    """The plan with the coarsest grids, from its own up, that are accurate at `draw`; failing that, the finest."""
    sample, own = _sample_of(plan), plan.resolution
    along_reserve, on_grids = _errors_along_reserve(sample, draw), _errors_on_grids(sample, draw)
    for subdivision in (option for option in _SUBDIVISIONS if option >= own.subdivision):
        if _size(left := along_reserve(subdivision)) <= _AIM / 2:
            break
    else:
        # No finer grid would make up for it.
        left = np.zeros_like(left)
    refinements = [r for r in REFINEMENTS if r >= own.refinement] if plan.spec.heterogeneity else [own.refinement]
    options = [
        replace(own, refinement=r, fineness=f, subdivision=subdivision)
        for f in (1, 2, _FINEST)
        for r in refinements
        if f >= own.fineness
    ]
    for option in sorted(options, key=lambda option: option.refinement * option.fineness**1.5):
        if _size(on_grids(option) + left) <= _AIM:
            break
    return plan if option == own else replace(plan, resolution=option)


def numerical_error(plan: Plan, draw: Draw) -> float:
    """The mean absolute error of an auction's log-likelihood."""
    sample, own = _sample_of(plan), plan.resolution
    return _size(_errors_along_reserve(sample, draw)(own.subdivision) + _errors_on_grids(sample, draw)(own))


def _errors_along_reserve(plan: Plan, draw: Draw) -> Callable[[int], FloatArray]:
    """Of interpolating between equilibria. It is measured apart, as the finest of everything would fill the memory."""
    if plan.setting.reserve is None:
        return lambda _: np.zeros(len(plan.auctions))

    def at(subdivision: int) -> FloatArray:
        return _log_densities(plan, replace(plan.resolution, subdivision=subdivision), draw)

    exact = at(_FINEST_SUBDIVISION)
    return lambda subdivision: at(subdivision) - exact


def _errors_on_grids(plan: Plan, draw: Draw) -> Callable[[Resolution], FloatArray]:
    def at(resolution: Resolution) -> FloatArray:
        return _log_densities(plan, replace(resolution, subdivision=1), draw)

    exact = at(_finest(plan.resolution))
    return lambda resolution: at(resolution) - exact


def _size(errors: FloatArray) -> float:
    return float(np.abs(errors).mean())


def _sample_of(plan: Plan) -> Plan:
    count = len(plan.auctions)
    return plan if count <= _MOST_AUCTIONS else plan.take(np.linspace(0, count - 1, _MOST_AUCTIONS).astype(np.int64))


def _finest(resolution: Resolution) -> Resolution:
    step = None if resolution.step is None else resolution.step / 3
    return replace(resolution, refinement=REFINEMENTS[-1], fineness=_FINEST, step=step)


def _log_densities(plan: Plan, resolution: Resolution, draw: Draw) -> FloatArray:
    return replace(plan, resolution=resolution).likelihood(draw).log_density(plan.records)
