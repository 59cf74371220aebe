"""How a(n), the expected price of a standardised auction, may differ from that of an assumed family of values.

It may follow the family's shape parameter θ (Rezende's footnote 13), or depart freely but smoothly from cell to cell.
A cell is a number of bidders `n`, with the number `of_one_type` among them (section 4) and the level of the
`instrument` (section 5.3.2) if the model has those.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy.stats.distributions import rv_frozen

from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend
from bayesauction.specs.priors import Draw, Parameter, lognormal
from bayesauction.theory.price_statistics import ShapeParameter

_DEGREES = np.arange(24.0)
# The meaning, and the median and log standard deviation of a prior that runs from nearly normal to very skewed.
_PRIORS = {
    "sigma": ("standard deviation of the log of the lognormal", 0.5, 0.7),
    "degrees_of_freedom": ("degrees of freedom of the chi-square", 4.0, 1.3),
}
_MODES_IN_N, _MOST_MODES = 8, 48
# Types and the instrument share one roughness with n. Their main effects are hardly shrunk, as whatever is taken from
# those is passed on to the covariates; how they change with n is shrunk more.
_MAIN_VARIANCE, _VARIANCE_WITHIN_N = 100.0, 0.25


def shape_prior(parameter: ShapeParameter) -> Parameter:
    meaning, median, width = _PRIORS[parameter.name]
    return Parameter(meaning, lognormal(median, width), median)


@dataclass(frozen=True, eq=False)
class ShapeSeries:
    """Figures of the standardised family, such as a(n), as a Chebyshev series in log θ. `terms` is [figure, degree].

    The quadrature behind them needs SciPy's quantiles, which PyTensor cannot differentiate.
    """

    parameter: ShapeParameter
    terms: FloatArray

    @classmethod
    def of(cls, parameter: ShapeParameter, figures: Callable[[rv_frozen], FloatArray]) -> "ShapeSeries":
        """`figures` takes a frozen SciPy distribution."""
        nodes = chebyshev.chebpts1(len(_DEGREES))
        shapes = np.exp(np.interp(nodes, (-1, 1), np.log(parameter.limits)))
        exact = [figures(parameter.family(shape)) for shape in shapes]
        return cls(parameter, chebyshev.chebfit(nodes, exact, len(_DEGREES) - 1).astype(float).T)

    def at(self, draw: Draw) -> Array:
        """Beyond the parameter's limits, the figures stay as they are there."""
        shape, (low, high) = draw[self.parameter.name], np.log(self.parameter.limits)
        xp = backend(shape)
        position = xp.clip((2 * xp.log(shape) - low - high) / (high - low), -1 + 1e-9, 1 - 1e-9)
        return xp.dot(self.terms, xp.cos(_DEGREES * xp.arccos(position)))


def smooth_departures(cells: pd.DataFrame, shape: FloatArray, auctions: IntArray) -> FloatArray:
    """Ways for a(n) to leave `shape`, as [cell, mode] with the broadest first. `auctions` counts those of each cell.

    They are the modes of a stationary process in log n, less all that a change of location or spread could do:
    over the auctions, each has mean zero and no correlation with `shape`. That is what identifies a free a(n).
    """
    numbers = cells["n"].to_numpy()
    covariance, count = _matern(np.log(numbers)), _MODES_IN_N
    main_effects = np.zeros_like(covariance)
    if "of_one_type" in cells:
        share = cells["of_one_type"].to_numpy() / numbers
        covariance *= 1 + _VARIANCE_WITHIN_N * _matern(share)
        main_effects += np.outer(share, share)
        count *= 3
    if "instrument" in cells:
        level = cells["instrument"].to_numpy()
        covariance *= 1 + _VARIANCE_WITHIN_N * (level[:, None] == level)
        main_effects += level[:, None] == level
        count *= len(np.unique(level))
    covariance += _MAIN_VARIANCE * main_effects
    line = np.vander(shape, 2)
    weighted = line.T * auctions
    residual = np.eye(len(line)) - line @ np.linalg.solve(weighted @ line, weighted)
    variances, modes = np.linalg.eigh(residual @ covariance @ residual.T)
    shapes = (modes * np.sqrt(np.maximum(variances, 0)))[:, :1:-1][:, : min(count, _MOST_MODES)]
    # An eigenvector's sign is arbitrary, and saved draws depend on it.
    return shapes * np.where(shapes[0] < 0, -1, 1)


def _matern(positions: FloatArray) -> FloatArray:
    distance = np.abs(positions[:, None] - positions)
    return (1 + 2 * distance) * np.exp(-2 * distance)


def contrasts(cells: pd.DataFrame) -> FloatArray:
    """[cell, contrast]: the number of one type, then a dummy for each level of the instrument but the first."""
    columns = [cells["of_one_type"]] if "of_one_type" in cells else []
    if "instrument" in cells:
        columns += [cells["instrument"] == level for level in range(1, cells["instrument"].max() + 1)]
    return np.array(columns, float).reshape(len(columns), len(cells)).T


def contrast_weights(cells: pd.DataFrame, auctions: IntArray) -> FloatArray:
    """[contrast, cell]: what turns the cells' prices into the slopes on `contrasts`, among auctions with the same n."""
    tested, root = contrasts(cells), np.sqrt(auctions)
    design = np.hstack([tested, pd.get_dummies(cells["n"]).to_numpy(float)])
    return (np.linalg.pinv(design * root[:, None]) * root)[: tested.shape[1]]
