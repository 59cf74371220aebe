"""Draw from a posterior: with nutpie's NUTS for as long as it takes to converge, or in quick mode."""

import itertools
from collections import Counter
from collections.abc import Callable, Generator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayesauction.errors import InputError
from bayesauction.inference.compiling import Target
from bayesauction.inference.convergence import LEAST_ESS, Convergence, summarise
from bayesauction.inference.funnel import Funnel, find_funnel
from bayesauction.inference.mode import Ellipse, find_mode
from bayesauction.inference.quick import FEWEST_PROPOSALS, PROPOSALS, importance_sample
from bayesauction.jobs.progress import Stages
from bayesauction.specs.priors import Parameter
from bayesauction.specs.pymc_model import dimension_of
from bayesauction.theory.backend import FloatArray

_KEPT = 500
_THINNINGS = (1, 2, 3, 4, 6, 8)
_ATTEMPTS = ((300, 0.8), (500, 0.9), (700, 0.96))
_DEEPEST_TREE = 7
_STATISTICS = {"logp": "lp", "energy": "energy", "depth": "tree_depth", "n_steps": "n_steps", "step_size": "step_size"}


def fresh_seed() -> int:
    return int(np.random.default_rng().integers(2**31))


@dataclass(frozen=True)
class Sampling:
    """With `draws` None, chains run until they converge and are thinned to 500 draws each.

    With `quick` there are no chains, and `draws` is the number proposed for importance sampling.
    """

    seed: int
    draws: int | None = None
    chains: int = 4
    tune: int | None = None
    target_accept: float | None = None
    quick: bool = False

    def __post_init__(self) -> None:
        for name, least, most in (("seed", 0, 2**63 - 1), ("draws", 1, 10**6), ("chains", 1, 64), ("tune", 20, 10**6)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | np.integer) and least <= value <= most):
                raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}, or leave it out.")
        if self.target_accept is not None and not 0.5 <= self.target_accept < 1:
            raise InputError(f"target_accept is {self.target_accept!r}. Give a number from 0.5 up to 1, such as 0.9.")
        if self.quick and not (self.tune is None and self.target_accept is None):
            raise InputError("Quick mode runs no chains, so tune and target_accept do not apply. Leave them out.")
        if self.quick and (self.draws or PROPOSALS) < FEWEST_PROPOSALS:
            raise InputError(f"draws is {self.draws}. Quick mode needs {FEWEST_PROPOSALS} or more to judge itself.")


def sample(
    target: Target, parameters: Mapping[str, Parameter], settings: Sampling, stages: Stages
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics."""
    stages.begin("Finding the peak")
    frame = approximate(target)
    if settings.quick:
        stages.begin("Weighing draws from the approximation")
        density = frame.standardised(target.log_density_and_gradient)
        points, statistics = importance_sample(density, len(target.start), settings.draws or PROPOSALS, settings.seed)
        return as_dataset(target, parameters, [[frame.place(z) for z in points]]), statistics
    attempts = _ATTEMPTS if settings.draws is None and settings.target_accept is None else _ATTEMPTS[:1]
    for attempt, (tune, accept) in enumerate(attempts):
        stages.begin("Sampling again with smaller steps" if attempt else "Sampling")
        tune, accept = settings.tune or tune, settings.target_accept or accept
        with closing(_checkpoints(target, frame, settings, tune, accept, stages)) as checkpoints:
            for points, statistics in checkpoints:
                posterior = as_dataset(target, parameters, [[frame.place(z) for z in chain] for chain in points])
                state = Convergence.of(summarise(posterior, statistics), statistics)
                # Stop with room to spare, as quantities derived from these draws are judged too.
                if state.smooth and state.max_r_hat <= 1.008 and state.min_ess >= 1.25 * LEAST_ESS:
                    return posterior, statistics
                if not state.smooth and attempt + 1 < len(attempts):
                    break
        if state.smooth:
            break
    return posterior, statistics


def approximate(target: Target) -> Ellipse | Funnel:
    """Coordinates in which the posterior is close to standard normal."""
    density, positions = target.log_density_and_gradient, target.positions
    if not np.isfinite(density(target.start)[0]):
        raise InputError(
            "The model gives these bids no chance at its starting values.\n"
            "Check any priors you set, and that no auction has more bids than the model allows bidders."
        )
    if "wiggles" in positions:
        return find_funnel(density, target.start, positions["roughness"].start, positions["wiggles"])
    return find_mode(density, target.start)


def as_dataset(target: Target, parameters: Mapping[str, Parameter], chains: list[list[FloatArray]]) -> xr.Dataset:
    draws, shape = target.constrain(np.concatenate(chains)), (len(chains), len(chains[0]))
    coords: dict[str, Any] = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    variables = {}
    for name, parameter in parameters.items():
        labels = {} if parameter.labels is None else {dimension_of(name): list(parameter.labels)}
        variables[name] = (("chain", "draw", *labels), draws[name].reshape(*shape, *draws[name].shape[1:]))
        coords |= labels
    return xr.Dataset(variables, coords)


def _checkpoints(
    target: Target, frame: Ellipse | Funnel, settings: Sampling, tune: int, accept: float, stages: Stages
) -> Generator[tuple[FloatArray, xr.Dataset], None, None]:
    """The first draws of every chain, at fixed lengths, so that timing never changes a result."""
    kept, thinnings = (_KEPT, _THINNINGS) if settings.draws is None else (settings.draws, (1,))
    done: Counter[int] = Counter()
    sampler = nutpie.sample(
        _nutpie_model(target, frame, done),
        draws=kept * thinnings[-1],
        tune=tune,
        chains=settings.chains,
        cores=settings.chains,
        seed=int(settings.seed) + 1,  # nutpie takes 0 to mean no seed
        target_accept=accept,
        maxdepth=_DEEPEST_TREE,
        progress_bar=False,
        blocking=False,
    )
    finished = None
    try:
        for thinning in thinnings:
            length = tune + kept * thinning
            while finished is None and (
                sum(count > length for count in list(done.values())) < settings.chains or thinning == thinnings[-1]
            ):
                stages.reach(sum(min(count, length) for count in list(done.values())), length * settings.chains)
                with suppress(TimeoutError):
                    finished = sampler.wait(timeout=0.05)
            if finished is None:
                sampler.pause()
            yield _thinned(sampler.inspect() if finished is None else finished, kept, thinning)
            if finished is None:
                sampler.resume()
    finally:
        if finished is None:
            with suppress(RuntimeError, ValueError):  # the sampler has already stopped on an error of its own
                sampler.cancel()


def _nutpie_model(target: Target, frame: Ellipse | Funnel, done: Counter[int]) -> Any:
    density, size = frame.standardised(target.log_density_and_gradient), len(target.start)

    places = itertools.count()

    def guarded(standard: FloatArray) -> tuple[float, FloatArray]:
        with np.errstate(all="ignore"):
            log_density, gradient = density(standard)
        return (log_density, gradient) if np.isfinite(gradient).all() else (-np.inf, np.zeros(size))

    def recorder(*_: int) -> Callable[[FloatArray], dict[str, FloatArray]]:
        # nutpie asks for one recorder a chain, but does not say for which.
        chain = next(places)

        def record(standard: FloatArray) -> dict[str, FloatArray]:
            done[chain] += 1
            return {"standard": standard.copy()}

        return record

    def start(seed: int) -> FloatArray:
        return 0.7 * np.random.default_rng(seed).normal(size=size)

    return from_pyfunc(
        size, lambda: guarded, recorder, [np.dtype(float)], [(size,)], ["standard"], make_initial_point_fn=start
    )


def _thinned(trace: Any, kept: int, thinning: int) -> tuple[FloatArray, xr.Dataset]:
    """`divergences` and `transitions` count over all the transitions that each kept draw stands for."""
    chosen = slice(thinning - 1, kept * thinning, thinning)
    statistics = {ours: trace.sample_stats[theirs].values[:, chosen] for theirs, ours in _STATISTICS.items()}
    diverged = trace.sample_stats["diverging"].values[:, : kept * thinning].astype(bool).reshape(-1, kept, thinning)
    statistics |= {
        "diverging": diverged.any(axis=2),
        "divergences": diverged.sum(axis=2),
        "transitions": np.full(diverged.shape[:2], thinning),
    }
    coords = {"chain": np.arange(len(diverged)), "draw": np.arange(kept)}
    variables = {name: (("chain", "draw"), values) for name, values in statistics.items()}
    return trace.posterior["standard"].values[:, chosen], xr.Dataset(variables, coords)
