"""No array of the wrong shape reaches compiled code."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import bayesauction as ba
from bayesauction.numerics.interpolation import INTERPOLATE
from bayesauction.numerics.kernel import Kernel, integers, reals

POINTS, GRID = np.array([[0.5, 1.5]]), np.arange(3.0)[None]


def gather(table, positions):
    return (table[positions],)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((POINTS, GRID, GRID[:, :2]), r"heights has shape \(1, 2\), but grids has 3 along the axis 'knot'"),
        ((np.vstack([POINTS] * 3), np.vstack([GRID, GRID]), GRID), "points has 3 along the axis 'row'"),
        ((POINTS[0], GRID, GRID), "needs 2 axes"),
        ((POINTS, GRID[:, :1], GRID[:, :1]), "at least 2 entries"),
    ],
)
def test_shapes_that_disagree_are_refused_by_name(arguments, words):
    with pytest.raises(ba.InputError, match=words):
        INTERPOLATE(*arguments)


@pytest.mark.parametrize("position", [-1, 3])
def test_positions_outside_their_table_are_refused(position):
    kernel = Kernel(
        "GATHER", gather, takes={"table": reals("row"), "positions": integers("item", into="row")}, plain=True
    )
    assert kernel(GRID[0], [2, 0])[0].tolist() == [2, 0]
    with pytest.raises(ba.InputError, match="from 0 to 2"):
        kernel(GRID[0], [0, position])


def test_a_graph_that_numba_compiles_runs_kernels_and_checks_their_shapes():
    heights = pt.matrix()
    result = INTERPOLATE(POINTS, GRID, heights)[0].sum()
    function = pytensor.function([heights], [result, pytensor.grad(result, heights)], mode="NUMBA")
    total, gradient = function(2 * GRID)
    assert (total, gradient.tolist()) == (4.0, [[0.5, 1.0, 0.5]])
    with pytest.raises(ba.InputError, match="heights has shape"):
        function(np.ones((1, 2)))
