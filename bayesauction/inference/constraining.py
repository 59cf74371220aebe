"""Turn the sampler's coordinates into a model's parameters, for many draws at once."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import optimize

from bayesauction.specs.coordinates import Placing
from bayesauction.specs.pymc_model import UNCOMPILED
from bayesauction.theory.backend import Array, FloatArray


def constrained(model: pm.Model, variable: Array, unconstrained: Array) -> Array:
    transform = model.rvs_to_transforms[variable]
    return transform.backward(unconstrained, *variable.owner.inputs) if transform else unconstrained


class Constraint:
    """`first` is any point of the model, for its shapes. Points come one a row."""

    def __init__(
        self,
        model: pm.Model,
        first: Mapping[str, FloatArray],
        positions: Mapping[str, slice],
        placings: Mapping[str, Placing],
    ) -> None:
        is_vector = {variable.name: first[model.rvs_to_values[variable].name].ndim for variable in model.free_RVs}
        self._columns = {name: span if is_vector[name] else span.start for name, span in positions.items()}
        self._places = [positions[name].start for name in placings]
        self._placings, points = placings, pt.matrix("points")
        outputs = [constrained(model, model[name], points[:, own]) for name, own in self._columns.items()]
        self._transform = pytensor.function([points], outputs, mode=UNCOMPILED)

    def parameters_at(self, points: FloatArray) -> dict[str, FloatArray]:
        return self._natural(self._placed(points))

    def coordinates_of(self, unconstrained: FloatArray) -> FloatArray:
        """The sampler's point at which PyMC's own unconstrained values are these."""
        point, places = unconstrained.copy(), self._places

        def shortfall(guess: FloatArray) -> FloatArray:
            point[places] = guess
            return (self._placed(point[None])[0] - unconstrained)[places]

        if places:
            shortfall(optimize.least_squares(shortfall, np.zeros(len(places))).x)
        return point

    def _natural(self, unconstrained: FloatArray) -> dict[str, FloatArray]:
        return dict(zip(self._columns, self._transform(unconstrained), strict=True))

    def _placed(self, points: FloatArray) -> FloatArray:
        unconstrained = points.copy()
        for name, placing in self._placings.items():
            natural = self._natural(unconstrained.copy())
            for row, point in enumerate(points):
                draw = {other: values[row] for other, values in natural.items()}
                moved = {other: point[own] for other, own in self._columns.items()}
                unconstrained[row, self._columns[name]] = placing(draw, moved)[0]
        return unconstrained
