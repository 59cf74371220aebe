"""Draw from a posterior: with NUTS for as long as it takes to converge, or in quick mode."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesauction.jobs.progress import Stages
from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.chains import SOME_DIVERGENCES, Chains
from bayesauction.sampling.convergence import LEAST_ESS, MOST_DIVERGENT, MOST_R_HAT, Convergence
from bayesauction.sampling.diagnostics import diagnose
from bayesauction.sampling.nuts import Statistics
from bayesauction.sampling.quick import importance_sample
from bayesauction.sampling.settings import PROPOSALS, Sampling
from bayesauction.sampling.starting import explored, on_fine_grids, start_at_peak, start_where_explored
from bayesauction.sampling.target import Target
from bayesauction.specs.priors import Parameter, dimension_of

_FEWEST_DRAWS, _MOST_KEPT, _MOST_DRAWS = 1000, 500, 80_000
_GRADIENTS_OF_PATIENCE, _MOST_GRADIENTS = 40_000, 400_000
_TRANSITIONS_SHOWN = 50
_QUICK_ATTEMPTS = 3


class Drawn(NamedTuple):
    """`plan` has the grids that were sampled on."""

    plan: Any
    posterior: xr.Dataset
    statistics: xr.Dataset


def sample(plan: Any, settings: Sampling, stages: Stages) -> Drawn:
    return next(ever_longer(plan, settings, stages))


def ever_longer(plan: Any, settings: Sampling, stages: Stages, quick_first: bool = False) -> Iterator[Drawn]:
    """The draws once the parameters have converged, and then more of them for a caller whose own figures have not."""
    stages.begin("Finding the peak" + " (the first run also compiles)" * (not stages.subject))
    plan, target, frame = on_fine_grids(plan)
    size, rng = len(target.start), np.random.default_rng(settings.seed)

    def posterior_at(points: FloatArray) -> xr.Dataset:
        return as_dataset(target, plan.parameters, [[frame.place(point) for point in chain] for chain in points])

    learned = None
    if settings.quick or quick_first or settings.draws is None:
        stages.begin("Exploring the posterior")
        plan, target, explorer, learned = explored(plan, target, frame, rng)
    if settings.quick or (quick_first and learned is not None):
        stages.begin("Weighing draws from the approximation")
        attempts = 1 if settings.draws else _QUICK_ATTEMPTS
        points, statistics = importance_sample(explorer, settings.draws or PROPOSALS, rng, attempts)
        if settings.quick or Convergence.of_quick_mode(statistics).converged:
            yield Drawn(plan, posterior_at(points[None]), statistics)
            return
    stages.begin("Sampling")
    density = frame.standardised(target.log_density_and_gradient)
    chains = Chains(density, size, settings.chains, settings.seed, settings.target_accept or 0.8)
    if learned is not None:
        start_where_explored(chains, explorer, learned, settings)
    else:
        plan, target = start_at_peak(chains, plan, target, frame, settings)
    first, wanted = chains.length, settings.draws or -(-_FEWEST_DRAWS // settings.chains)
    while True:
        resumed = chains.length
        while (made := chains.length - first) < wanted:
            stages.reach(made, wanted)
            chains.advance(min(_TRANSITIONS_SHOWN, wanted - made))
            chains.rescue(first + made)
        points, statistics = _thinned(chains, first, 1 if settings.draws else -(-wanted // _MOST_KEPT))
        posterior = posterior_at(points)
        if settings.draws is not None:
            yield Drawn(plan, posterior, statistics)
            return
        state, shortfall = _progress(posterior, statistics)
        exhausted = _exhausted(chains, wanted * settings.chains, state)
        if state.converged or exhausted:
            yield Drawn(plan, posterior, statistics)
            if exhausted:
                return
            stages.begin("Sampling further")
        chains.refit_metric(first)
        # More draws tell a stray divergence from a fault sooner than a fresh start on shorter steps would.
        if settings.target_accept is None and _is_faulty(state):
            chains.target_accept, first = (1 + chains.target_accept) / 2, chains.length
        chains.correct_step(resumed)
        chains.refit_surrogate(resumed)
        more = math.ceil(wanted * np.clip(shortfall - 1, 0.2, 0.6))
        # The earliest draws were made with the poorest metric and surrogate, so they too become warm-up bit by bit.
        dropped = min(more // 4, chains.length - first)
        first, wanted = first + dropped, wanted + more - dropped


def as_dataset(target: Target, parameters: Mapping[str, Parameter], chains: list[list[FloatArray]]) -> xr.Dataset:
    draws, shape = target.constrain(np.concatenate(chains)), (len(chains), len(chains[0]))
    coords: dict[str, Any] = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    variables = {}
    for name, parameter in parameters.items():
        labels = {} if parameter.labels is None else {dimension_of(name): list(parameter.labels)}
        variables[name] = (("chain", "draw", *labels), draws[name].reshape(*shape, *draws[name].shape[1:]))
        coords |= labels
    return xr.Dataset(variables, coords)


def _progress(posterior: xr.Dataset, statistics: xr.Dataset) -> tuple[Convergence, float]:
    """The state of the parameters' draws, and roughly how many times as many it would take to converge."""
    found = diagnose(np.concatenate([np.atleast_3d(own.values) for own in posterior.values()], axis=2))
    r_hat, ess = np.nan_to_num(found.r_hat, nan=np.inf).max(), np.nan_to_num([found.ess_bulk, found.ess_tail]).min()
    state = Convergence(int(statistics["divergences"].sum()), int(statistics["transitions"].sum()), r_hat, ess)
    return state, max(LEAST_ESS / max(ess, 1.0), (r_hat - 1) / (MOST_R_HAT - 1))


def _is_faulty(state: Convergence) -> bool:
    return state.divergences >= max(SOME_DIVERGENCES, MOST_DIVERGENT * state.transitions)


def _exhausted(chains: Chains, draws: int, state: Convergence) -> bool:
    """Whether the budget is spent, or at the present rate would be long before the chains converged."""
    taken = chains.gradients_taken
    hopeless = taken > _GRADIENTS_OF_PATIENCE and taken * LEAST_ESS > 2 * _MOST_GRADIENTS * state.min_ess
    return hopeless or taken >= _MOST_GRADIENTS or draws >= _MOST_DRAWS


def _thinned(chains: Chains, first: int, thinning: int) -> tuple[FloatArray, xr.Dataset]:
    """`divergences` and `transitions` count over all that each kept draw stands for.

    Moves by a surrogate are not counted: they cannot diverge, so they would make a real fault look rare.
    """
    kept = (chains.length - first) // thinning
    since = chains.length - kept * thinning
    every = np.array([chain.statistics[since:] for chain in chains.chains]).reshape(
        len(chains.chains), kept, thinning, -1
    )
    by_name = {
        name: every[..., place].astype(kind) for place, (name, kind) in enumerate(Statistics.__annotations__.items())
    }
    statistics = {name: own[..., -1] for name, own in by_name.items()} | {
        "diverging": by_name["diverging"].any(axis=2),
        "divergences": by_name["diverging"].sum(axis=2),
        "transitions": (~by_name["by_surrogate"]).sum(axis=2),
    }
    variables = {name: (("chain", "draw"), own) for name, own in statistics.items()}
    coords = {"chain": np.arange(len(every)), "draw": np.arange(kept)}
    points = np.array([chain.points[since + thinning - 1 :: thinning] for chain in chains.chains])
    return points, xr.Dataset(variables, coords, {"gradients": chains.gradients_taken})
