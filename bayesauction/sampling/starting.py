"""What comes before any draw: the posterior's mode, grids that are fine enough, and coordinates of unit scale."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Generic

import numpy as np
import xarray as xr

from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.funnel import Funnel, find_funnel
from bayesauction.sampling.laplace import NormalApproximation, find_mode
from bayesauction.sampling.target import Budget, Density, LimitReached, Target
from bayesauction.specs.model import Planned
from bayesauction.specs.priors import Parameter, dimension_of

_MOST_SEARCHES = 3


class Standardised(Generic[Planned]):
    """A plan's posterior in coordinates in which it is close to standard normal. `plan` has the grids in use."""

    def __init__(self, plan: Planned, budget: Budget) -> None:
        """Over many auctions small errors add up and move the mode, which is then found again on the finer grids."""
        self.plan, self.budget = plan, budget
        self._target = self._metered_target()
        self.size = len(self._target.start)
        centre = np.zeros(self.size)
        with suppress(LimitReached):
            for _ in range(_MOST_SEARCHES):
                self._frame = approximate(self._target)
                coarse = self.density
                if not self.refine(centre):
                    break
                # Exploring and warm-up cover a move no longer than the posterior is wide.
                if not ((self.density(centre)[1] - coarse(centre)[1]) ** 2).sum() > self.size:
                    break
                self._target = replace(self._target, start=self._frame.place(centre))

    def _metered_target(self) -> Target:
        return self.plan.spec.procedure.target(self.plan).wrapped(self.budget.metered)

    @property
    def density(self) -> Density:
        return self._frame.standardised(self._target.log_density_and_gradient)

    @property
    def without_gradient(self) -> Density:
        return self._frame.standardised(self._target.without_gradient)

    def refine(self, point: FloatArray) -> bool:
        """Take grids that are fine enough at `point`, and say whether that changed the density."""
        draws = self._target.constrain(self._frame.place(point)[None])
        finer = self.plan.spec.procedure.refined(self.plan, {name: values[0] for name, values in draws.items()})
        if finer is self.plan:
            return False
        self.plan = finer
        self._target = self._metered_target()
        return True

    def parameters_at(self, points: FloatArray) -> xr.Dataset:
        """From points [chain, draw, coordinate]."""
        placed = [[self._frame.place(point) for point in chain] for chain in points]
        return as_dataset(self._target, self.plan.parameters, placed)


def as_dataset(target: Target, parameters: Mapping[str, Parameter], chains: list[list[FloatArray]]) -> xr.Dataset:
    draws, shape = target.constrain(np.concatenate(chains)), (len(chains), len(chains[0]))
    coords: dict[str, object] = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    variables = {}
    for name, parameter in parameters.items():
        labels = {} if parameter.labels is None else {dimension_of(name): list(parameter.labels)}
        variables[name] = (("chain", "draw", *labels), draws[name].reshape(*shape, *draws[name].shape[1:]))
        coords |= labels
    return xr.Dataset(variables, coords)


def approximate(target: Target) -> NormalApproximation | Funnel:
    """Coordinates in which the posterior is close to standard normal."""
    density, positions = _possible(target), target.positions
    if "wiggles" in positions:
        return find_funnel(density, target.start, positions["roughness"].start, positions["wiggles"])
    return find_mode(density, target.start)


def _possible(target: Target) -> Density:
    if not np.isfinite(target.log_density_and_gradient(target.start)[0]):
        raise InputError(
            "The model gives these bids no chance at its starting values.\n"
            "Check any priors you set, and that no auction has more bids than the model allows bidders."
        )
    return target.log_density_and_gradient
