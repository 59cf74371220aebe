"""All that comes before the first draw that is kept: the peak, the grids, the bulk, and the chains' warm-up."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.chains import Chains
from bayesauction.sampling.exploring import Explorer, Weighed
from bayesauction.sampling.funnel import Funnel, find_funnel, given_scale
from bayesauction.sampling.mode import Ellipse, find_mode
from bayesauction.sampling.settings import Sampling
from bayesauction.sampling.target import Density, Target

_MOST_SEARCHES = 3
_WARM_UP, _WARM_UP_AGAIN, _WARM_UP_ONCE_EXPLORED = 60, 16, 10
# Chains that run until they converge go on learning, so they warm up for less, and then try out a surrogate.
_SHORT_WARM_UP, _TRIAL_OF_SURROGATE = 36, 80
# Shares of the warm-up: each stage but the last ends by refitting the metric.
_WARM_UP_STAGES = (0.25, 0.5, 0.25)


def on_fine_grids(plan: Any) -> tuple[Any, Target, Ellipse | Funnel]:
    """Over many auctions small errors add up and move the peak, which is then found again on the finer grids."""
    target = plan.spec.procedure.target(plan)
    centre = np.zeros(len(target.start))
    for _ in range(_MOST_SEARCHES):
        frame, coarse = approximate(target), target
        plan, target = _refined(plan, coarse, frame.place(centre))
        if target is coarse:
            break
        before, after = (frame.standardised(own.log_density_and_gradient)(centre)[1] for own in (coarse, target))
        # Warm-up covers a move no longer than the posterior is wide.
        if not ((after - before) ** 2).sum() > len(centre):
            break
        target = replace(target, start=frame.place(centre))
    return plan, target, frame


def _refined(plan: Any, target: Target, point: FloatArray) -> tuple[Any, Target]:
    """The plan with grids that are fine enough at `point`, and its density."""
    procedure = plan.spec.procedure
    finer = procedure.refined(plan, {name: own[0] for name, own in target.constrain(point[None]).items()})
    return (plan, target) if finer is plan else (finer, procedure.target(finer))


def approximate(target: Target) -> Ellipse | Funnel:
    """Coordinates in which the posterior is close to standard normal."""
    density, positions = _possible(target), target.positions
    if "wiggles" in positions:
        return find_funnel(density, target.start, positions["roughness"].start, positions["wiggles"])
    return find_mode(density, target.start)


def rough_peak(target: Target) -> Ellipse:
    """Laplace's approximation, with any roughness left where it starts."""
    density, start = _possible(target), target.start
    if "roughness" not in target.positions:
        return find_mode(density, start)
    scale = target.positions["roughness"].start
    mode = find_mode(given_scale(density, scale, start[scale]), np.delete(start, scale))
    return Ellipse(np.insert(mode.centre, scale, start[scale]), np.insert(mode.axes, scale, 0.0, axis=0))


def _possible(target: Target) -> Density:
    if not np.isfinite(target.log_density_and_gradient(target.start)[0]):
        raise InputError(
            "The model gives these bids no chance at its starting values.\n"
            "Check any priors you set, and that no auction has more bids than the model allows bidders."
        )
    return target.log_density_and_gradient


def explored(
    plan: Any, target: Target, frame: Ellipse | Funnel, rng: np.random.Generator
) -> tuple[Any, Target, Explorer, Weighed | None]:
    """The bulk can lie far from the peak, as when heterogeneity is near zero, and need finer grids."""
    ellipse = Ellipse(np.zeros(len(target.start)), np.eye(len(target.start)))
    explorer = Explorer(frame.standardised(target.log_density_and_gradient), ellipse, rng)
    if (learned := explorer.learn()) is not None:
        coarse, (plan, target) = target, _refined(plan, target, frame.place(explorer.ellipse.centre))
        if target is not coarse:
            explorer = Explorer(frame.standardised(target.log_density_and_gradient), explorer.ellipse, rng)
            learned = explorer.learn()
    return plan, target, explorer, learned


def start_where_explored(chains: Chains, explorer: Explorer, learned: Weighed, settings: Sampling) -> None:
    chains.start_from(explorer, learned)
    chains.advance(settings.tune or _WARM_UP_ONCE_EXPLORED, tuning=True)
    chains.refit_surrogate(chains.length)


def start_at_peak(
    chains: Chains, plan: Any, target: Target, frame: Ellipse | Funnel, settings: Sampling
) -> tuple[Any, Target]:
    """Chains that no explorer has gone before find the bulk themselves. Returns the grids that suit it."""
    _warm_up(chains, settings.tune or (_WARM_UP if settings.draws else _SHORT_WARM_UP))
    coarse, (plan, target) = target, _refined(plan, target, frame.place(chains.centre))
    if target is not coarse:
        chains.move_to(frame.standardised(target.log_density_and_gradient))
        chains.advance(_WARM_UP_AGAIN, tuning=True)
    if settings.draws is None:
        _learn_surrogate(chains)
    return plan, target


def _warm_up(chains: Chains, transitions: int) -> None:
    """Chains start near the peak, on its curvature, so they have little to learn."""
    for stage, share in enumerate(_WARM_UP_STAGES, 1):
        chains.advance(round(share * transitions), tuning=True)
        if stage < len(_WARM_UP_STAGES):
            chains.refit_metric(since=transitions // 20)


def _learn_surrogate(chains: Chains) -> None:
    """Its own proposals lie far apart, and so teach it more than the steps of the warm-up did."""
    tuned = chains.length
    chains.refit_surrogate(tuned)
    chains.advance(_TRIAL_OF_SURROGATE)
    chains.refit_metric(tuned // 2)
    chains.refit_surrogate(tuned)
