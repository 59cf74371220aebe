"""Linear interpolation that is differentiable in the points, the grid and the heights."""

import numpy as np

from bayesauction.theory.backend import Array, FloatArray, backend
from bayesauction.theory.kernel import Kernel, compiled, lean


@lean
def locate(grid: FloatArray, point: float, guess: int) -> int:
    """The segment of a rising grid that holds `point`, or the nearest one, found by walking from `guess`."""
    while guess > 0 and point < grid[guess]:
        guess -= 1
    while guess < grid.size - 2 and point >= grid[guess + 1]:
        guess += 1
    return guess


@compiled
def _interpolate(points: FloatArray, grids: FloatArray, heights: FloatArray) -> tuple:
    result = np.empty(points.shape)
    segments = np.empty(points.shape, np.int64)
    k = grids.shape[1] // 2
    for row in range(points.shape[0]):
        grid = grids[row % grids.shape[0]]
        for column in range(points.shape[1]):
            k = segments[row, column] = locate(grid, points[row, column], k)
            share = (points[row, column] - grid[k]) / max(grid[k + 1] - grid[k], 1e-300)
            result[row, column] = heights[0, k] + min(max(share, 0.0), 1.0) * (heights[0, k + 1] - heights[0, k])
    return result, segments


@compiled
def _interpolate_gradient(
    points: FloatArray, grids: FloatArray, heights: FloatArray, _: FloatArray, segments: Array, d_result: FloatArray
) -> tuple:
    d_points, d_grids, d_heights = np.zeros(points.shape), np.zeros(grids.shape), np.zeros(heights.shape)
    for row in range(points.shape[0]):
        own = row % grids.shape[0]
        for column in range(points.shape[1]):
            k, weight = segments[row, column], d_result[row, column]
            gap = max(grids[own, k + 1] - grids[own, k], 1e-300)
            share = (points[row, column] - grids[own, k]) / gap
            if 0.0 <= share <= 1.0:
                slope = weight * (heights[0, k + 1] - heights[0, k]) / gap
                d_points[row, column] = slope
                d_grids[own, k] -= slope * (1 - share)
                d_grids[own, k + 1] -= slope * share
            share = min(max(share, 0.0), 1.0)
            d_heights[0, k] += weight * (1 - share)
            d_heights[0, k + 1] += weight * share
    return d_points, d_grids, d_heights


INTERPOLATE = Kernel("INTERPOLATE", "F2 F2 F2 -> F2 i2", _interpolate, _interpolate_gradient)


def interpolate(points: Array, grid: Array, heights: Array) -> Array:
    """Like `numpy.interp`, for a matrix of points. `grid` is a vector, or has a row for each row of points."""
    return INTERPOLATE(points, backend(grid).atleast_2d(grid), heights[None, :])[0]
