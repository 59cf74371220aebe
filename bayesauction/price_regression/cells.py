"""What a(n) may depend on, and the smooth ways in which it may leave an assumed shape.

A cell is a number of bidders `n`, with the number `of_one_type` among them (Rezende's section 4) and the level of the
`instrument` (section 5.3.2) if the model has those.
"""

import numpy as np
import pandas as pd
from scipy import stats

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray

MANY_UNCONTESTED = 0.05
_MODES_IN_N, _MOST_MODES = 8, 48
# Types and the instrument share one roughness with n. Their main effects are hardly shrunk, as whatever is taken from
# those is passed on to the covariates; how they change with n is shrunk more.
_MAIN_VARIANCE, _VARIANCE_WITHIN_N = 100.0, 0.25


def refuse_binding_reserve(auctions: Auctions) -> None:
    """Where a reserve often leaves fewer than two bids, the prices that remain are flatter in n than a(n) is."""
    counts, potential = auctions.counts, auctions.potential
    if auctions.reserve is None:
        return
    uncontested = float(np.mean((auctions.recorded == 0) | (counts == 1)))
    if auctions.min_bids > 1 and potential is not None and (counts >= 0).all():
        # Such auctions never reached the file, but the share of potential bidders who bid implies at least so many.
        uncontested = float(stats.binom.cdf(1, potential, counts.sum() / potential.sum()).mean())
    if uncontested > MANY_UNCONTESTED:
        raise InputError(
            f"{auctions.source}: the reserve binds: about {uncontested:.0%} of auctions draw fewer than two bids. A "
            "regression of the other prices would understate the spread of values, and may give it the wrong sign.\n"
            "Fit FirstPrice, English or Vickrey, which model the reserve; or give `rezende` the potential bidders and "
            "a family in `values`; or keep to auctions whose reserve is low."
        )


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
