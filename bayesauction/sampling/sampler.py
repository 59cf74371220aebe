"""Draw from a posterior: by importance sampling where its diagnostics pass, and otherwise by Markov chains."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Generic, NamedTuple

import numpy as np
import xarray as xr

from bayesauction.jobs.progress import Stages
from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.chains import Chains
from bayesauction.sampling.convergence import LEAST_ESS, LEAST_QUICK_ESS, MOST_R_HAT, Convergence, diagnose
from bayesauction.sampling.exploring import Explorer
from bayesauction.sampling.importance import importance_sample, last_resort
from bayesauction.sampling.reference import nutpie_sample
from bayesauction.sampling.settings import Sampling
from bayesauction.sampling.starting import Standardised
from bayesauction.sampling.target import Budget, LimitReached
from bayesauction.specs.model import Planned

_WARM_UP, _WARM_UP_BEFORE_SURROGATE, _WARM_UP_ONCE_EXPLORED, _WARM_UP_ON_FINER_GRIDS = 60, 36, 10, 16
_FIRST_DRAWS, _MOST_KEPT, _FEWEST_KEPT, _TRANSITIONS_AT_ONCE = 1000, 500, 10, 50
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.0
# The fewest NUTS transitions in which to look for divergences, and in which to measure their share if there are any.
_TRANSITIONS_TO_SCREEN, _TRANSITIONS_TO_MEASURE = 100, 500
# With fewer gradients left than either of these, chains could not warm up and then converge.
_LEAST_FOR_CHAINS, _LEAST_AN_AXIS = 2000, 100
# Chains that stop short with this many effective draws are a better guide than weights that failed their checks.
_WORTH_OF_FAILED_WEIGHTS = 30


class Drawn(NamedTuple, Generic[Planned]):
    """`plan` has the grids that were sampled on."""

    plan: Planned
    posterior: xr.Dataset
    statistics: xr.Dataset


def sample(plan: Planned, settings: Sampling, stages: Stages) -> Drawn[Planned]:
    with np.errstate(all="ignore"):  # samplers try absurd points, and judge by the result
        posterior, points, statistics = next(ever_longer(plan, settings, stages))
        return Drawn(posterior.plan, posterior.parameters_at(points), statistics)


def ever_longer(
    plan: Planned, settings: Sampling, stages: Stages
) -> Iterator[tuple[Standardised[Planned], FloatArray, xr.Dataset]]:
    """The draws once the parameters have converged, and then more of them for a caller whose own figures have not."""
    stages.begin("Finding the posterior's mode" + " (the first run also compiles)" * (not stages.subject))
    posterior = Standardised(plan, Budget(settings.gradient_limit))
    for points, statistics in _draws(posterior, settings, stages):
        yield posterior, points, statistics.assign_attrs(gradients=posterior.budget.spent)


def _draws(
    posterior: Standardised[Planned], settings: Sampling, stages: Stages
) -> Iterator[tuple[FloatArray, xr.Dataset]]:
    """Points [chain, draw, coordinate] and their statistics. If the gradients run out, the best that there are."""
    rng, budget = np.random.default_rng(settings.seed), posterior.budget
    explorer, weighed = Explorer(posterior.density, posterior.size, budget, rng), None
    bar = {"least_effective_draws": LEAST_QUICK_ESS if settings.quick else LEAST_ESS}

    def may_run_chains() -> bool:
        affordable = budget.left >= max(_LEAST_FOR_CHAINS, _LEAST_AN_AXIS * posterior.size)
        return not settings.tries_importance_sampling or (not settings.quick and affordable)

    with suppress(LimitReached):
        if settings.sampler == "nutpie":
            stages.begin("Sampling with nutpie")
            yield nutpie_sample(posterior, settings, stages)
            return
        if settings.quick or settings.draws is None:
            stages.begin("Exploring the posterior")
            # The bulk can lie far from the mode, as when heterogeneity is near zero, and need finer grids.
            finer = explorer.learn() and posterior.refine(explorer.normal.centre)
            if finer and not explorer.move_to(posterior.density):
                explorer.learn()
        if settings.tries_importance_sampling and (explorer.learned or not may_run_chains()):
            stages.begin("Importance sampling")
            weighed = importance_sample(explorer, posterior.without_gradient, settings.draws, rng)
            weighed[1].attrs |= bar
            if Convergence.of_weights(weighed[1]).converged:
                yield weighed
                return
        if may_run_chains():
            stages.begin("Warming up chains")
            chains = _warmed_up(posterior, explorer, settings)
            to_beat = 0.0 if weighed is None else min(weighed[1].attrs["effective_draws"], _WORTH_OF_FAILED_WEIGHTS)
            yield from _kept_draws(chains, posterior, settings, stages, to_beat)
            return
    points, statistics = last_resort(explorer, weighed, rng)
    yield points, statistics.assign_attrs(bar, limit_reached=int(not settings.quick or weighed is None))


def _warmed_up(posterior: Standardised[Planned], explorer: Explorer, settings: Sampling) -> Chains:
    chains = Chains(posterior.density, posterior.size, settings.chains, settings.seed, settings.target_accept)
    if explorer.learned:
        chains.start_from(explorer)
        chains.advance(settings.tune or _WARM_UP_ONCE_EXPLORED, tuning=True)
    else:
        chains.learn_metric(settings.tune or (_WARM_UP if settings.draws else _WARM_UP_BEFORE_SURROGATE))
        if posterior.refine(np.median(chains.points(chains.length // 2), axis=(0, 1))):
            chains.move_to(posterior.density)
            chains.advance(_WARM_UP_ON_FINER_GRIDS, tuning=True)
    if settings.draws is None:
        chains.learn_surrogate(posterior.budget)
    return chains


def _kept_draws(
    chains: Chains, posterior: Standardised[Planned], settings: Sampling, stages: Stages, to_beat: float
) -> Iterator[tuple[FloatArray, xr.Dataset]]:
    """Every draw from here on comes from one kernel, and counts. The chains only ever grow longer.

    Raises `LimitReached` if the gradients run out before the draws amount to more than `to_beat`.
    """
    first, budget, before = chains.length, posterior.budget, posterior.budget.spent
    wanted, stopped = settings.draws or -(-_FIRST_DRAWS // settings.chains), False
    stages.begin("Sampling")
    while True:
        try:
            while (made := chains.length - first) < wanted:
                stages.reach(made, wanted)
                chains.advance(min(_TRANSITIONS_AT_ONCE, wanted - made))
        except LimitReached:
            if made < _FEWEST_KEPT:
                raise
            stopped = True
        points, statistics = chains.kept(first, 1 if settings.draws else -(-made // _MOST_KEPT))
        if settings.draws:
            yield points, statistics.assign_attrs(limit_reached=int(stopped))
            return
        ess, shortfall = _progress(posterior.parameters_at(points), statistics)
        # Judged by effective draws alone, as R-hat falls too erratically to foretell.
        hopeless = budget.spent > budget.limit / 5 and (budget.spent - before) * LEAST_ESS > 2 * budget.limit * ess
        if shortfall > 1 and (stopped or hopeless):
            if ess < to_beat:
                raise LimitReached
            yield points, statistics.assign_attrs(limit_reached=1)
            return
        if shortfall <= 1:
            yield points, statistics
            if stopped:
                return
            stages.begin("Sampling further")
        wanted = math.ceil(wanted * np.clip(shortfall, _LEAST_GROWTH, _MOST_GROWTH))


def _progress(posterior: xr.Dataset, statistics: xr.Dataset) -> tuple[float, float]:
    """The least effective sample, and about how many times as many draws would do."""
    found = diagnose(np.concatenate([np.atleast_3d(draws.values) for draws in posterior.values()], axis=2))
    r_hat, ess = np.nan_to_num(found.r_hat, nan=np.inf).max(), np.nan_to_num([found.ess_bulk, found.ess_tail]).min()
    to_judge = _TRANSITIONS_TO_MEASURE if statistics["divergences"].any() else _TRANSITIONS_TO_SCREEN
    unjudged = to_judge / max(int(statistics["transitions"].sum()), 1)
    return ess, max(LEAST_ESS / max(ess, 1.0), (r_hat - 1) / (MOST_R_HAT - 1), unjudged)
