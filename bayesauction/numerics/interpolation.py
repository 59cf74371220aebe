"""Interpolation, with gradients: linear on any rising grid, and cubic (Catmull-Rom) on an even one."""

import math
from typing import TypeAlias

import numpy as np

from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.kernel import Kernel, integers, reals, variable
from bayesauction.numerics.lanes import add_scaled, inner

Four: TypeAlias = tuple[float, float, float, float]


@inlined
def locate(grid: FloatArray, point: float, guess: int) -> int:
    """The segment of a rising grid that holds `point`, or the nearest one, found by walking from `guess`."""
    while guess > 0 and point < grid[guess]:
        guess -= 1
    while guess < grid.size - 2 and point >= grid[guess + 1]:
        guess += 1
    return guess


def _interpolate(points: FloatArray, grids: FloatArray, heights: FloatArray) -> tuple:
    shape = (max(points.shape[0], grids.shape[0], heights.shape[0]), points.shape[1])
    result, segments = np.empty(shape), np.empty(shape, np.int64)
    for row in range(shape[0]):
        wanted, grid, height = (
            points[row % points.shape[0]],
            grids[row % grids.shape[0]],
            heights[row % heights.shape[0]],
        )
        k = segments[row - 1, 0] if row and shape[1] else grid.size // 2
        for column in range(shape[1]):
            k = segments[row, column] = locate(grid, wanted[column], k)
            share = (wanted[column] - grid[k]) / max(grid[k + 1] - grid[k], 1e-300)
            result[row, column] = height[k] + min(max(share, 0.0), 1.0) * (height[k + 1] - height[k])
    return result, segments


def _interpolate_gradient(
    points: FloatArray, grids: FloatArray, heights: FloatArray, _: FloatArray, segments: Array, d_result: FloatArray
) -> tuple:
    d_points, d_grids, d_heights = np.zeros(points.shape), np.zeros(grids.shape), np.zeros(heights.shape)
    for row in range(segments.shape[0]):
        p, g, h = row % points.shape[0], row % grids.shape[0], row % heights.shape[0]
        for column in range(points.shape[1]):
            k, weight = segments[row, column], d_result[row, column]
            gap = max(grids[g, k + 1] - grids[g, k], 1e-300)
            share = (points[p, column] - grids[g, k]) / gap
            if 0.0 <= share <= 1.0:
                slope = weight * (heights[h, k + 1] - heights[h, k]) / gap
                d_points[p, column] += slope
                d_grids[g, k] -= slope * (1 - share)
                d_grids[g, k + 1] -= slope * share
            share = min(max(share, 0.0), 1.0)
            d_heights[h, k] += weight * (1 - share)
            d_heights[h, k + 1] += weight * share
    return d_points, d_grids, d_heights


INTERPOLATE = Kernel(
    "INTERPOLATE",
    _interpolate,
    _interpolate_gradient,
    takes={
        "points": variable("row|1", "point"),
        "grids": variable("row|1", "knot"),
        "heights": variable("row|1", "knot"),
    },
    gives={"result": variable("row", "point"), "segments": integers("row", "point")},
    least={"knot": 2, "row": 1},
)


def interpolate(points: Array, grid: Array, heights: Array) -> Array:
    """Like `numpy.interp`, row by row, to a matrix. Any argument may be a vector, which serves every row."""
    return INTERPOLATE(*(rows if rows.ndim == 2 else rows[None] for rows in (points, grid, heights)))[0]


def _positions(points: FloatArray, grids: FloatArray, rows: IntArray) -> tuple:
    """Where each point lies among the knots of its own rising grid, never beyond the ends."""
    positions, segments = np.empty(points.shape), np.empty(points.shape, np.int64)
    for i in range(points.shape[0]):
        for j in range(points.shape[1]):
            grid, low, high = grids[rows[i, j]], 0, grids.shape[1] - 1
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if grid[middle] <= points[i, j] else (low, middle)
            share = (points[i, j] - grid[low]) / max(grid[high] - grid[low], 1e-300)
            positions[i, j], segments[i, j] = low + min(max(share, 0.0), 1.0), low
    return positions, segments


def _positions_gradient(
    points: FloatArray, grids: FloatArray, rows: IntArray, _: FloatArray, segments: IntArray, d_positions: FloatArray
) -> tuple:
    d_points, d_grids = np.zeros(points.shape), np.zeros(grids.shape)
    for i in range(points.shape[0]):
        for j in range(points.shape[1]):
            row, low = rows[i, j], segments[i, j]
            gap = max(grids[row, low + 1] - grids[row, low], 1e-300)
            share = (points[i, j] - grids[row, low]) / gap
            if 0.0 <= share <= 1.0:
                d_points[i, j] = d_positions[i, j] / gap
                d_grids[row, low] -= d_points[i, j] * (1 - share)
                d_grids[row, low + 1] -= d_points[i, j] * share
    return d_points, d_grids


POSITIONS = Kernel(
    "POSITIONS",
    _positions,
    _positions_gradient,
    takes={
        "points": variable("row", "point"),
        "grids": variable("grid", "knot"),
        "rows": integers("row", "point", into="grid"),
    },
    gives={"positions": variable("row", "point"), "segments": integers("row", "point")},
    least={"knot": 2},
)


def catmull_rom(t: Array) -> Four:
    """The weights of four neighbours at a share t of the way from the second to the third."""
    return (
        t * (-0.5 + t * (1 - 0.5 * t)),
        1 + t * t * (1.5 * t - 2.5),
        t * (0.5 + t * (2 - 1.5 * t)),
        t * t * (0.5 * t - 0.5),
    )


catmull_rom_at = inlined(catmull_rom)


@inlined
def cubic_weights(position: float, size: int) -> tuple[int, Four, Four]:
    """The first of four neighbours, their weights, and their slopes in `position`.

    The curve continues in a straight line past the ends of the grid. Fewer than four knots count as one.
    """
    if size < 4:
        return 0, (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)
    if position >= size - 2:
        half = (position - size + 2) / 2
        return size - 4, (0.0, -half, 1.0, half), (0.0, -0.5, 0.0, 0.5)
    # NaN takes this branch too, so it never becomes an index.
    if not position >= 1:
        half = (position - 1) / 2
        return 0, (-half, 1.0, half, 0.0), (-0.5, 0.0, 0.5, 0.0)
    whole = int(position)
    t = position - whole
    slopes = (-0.5 + t * (2 - 1.5 * t), t * (4.5 * t - 5), 0.5 + t * (4 - 4.5 * t), t * (1.5 * t - 1))
    return whole - 1, catmull_rom_at(t), slopes


@inlined
def read_four(series: FloatArray, first: int, weights: Four) -> float:
    at = np.uint64(first)  # spares the test for a negative index
    one, two, three = at + np.uint64(1), at + np.uint64(2), at + np.uint64(3)
    return weights[0] * series[at] + weights[1] * series[one] + weights[2] * series[two] + weights[3] * series[three]


@inlined
def spread_four(series: FloatArray, first: int, weights: Four, amount: float) -> None:
    for j in range(4):
        series[np.uint64(first + j)] += amount * weights[j]


def _resample(series: FloatArray, positions: FloatArray) -> tuple:
    """Cubic interpolation of each row of a group at that group's `positions`, continued in straight lines."""
    groups, rows, size = series.shape
    result = np.empty((groups, rows, positions.shape[1]))
    for group in range(groups):
        for point in range(positions.shape[1]):
            first, weights, _ = cubic_weights(positions[group, point], size)
            for row in range(rows):
                result[group, row, point] = read_four(series[group, row], first, weights)
    return (result,)


def _resample_gradient(series: FloatArray, positions: FloatArray, _: FloatArray, d_result: FloatArray) -> tuple:
    groups, rows, size = series.shape
    d_series, d_positions = np.zeros(series.shape), np.empty(positions.shape)
    for group in range(groups):
        for point in range(positions.shape[1]):
            first, weights, slopes = cubic_weights(positions[group, point], size)
            total = 0.0
            for row in range(rows):
                given = d_result[group, row, point]
                if given != 0.0:
                    total += given * read_four(series[group, row], first, slopes)
                    spread_four(d_series[group, row], first, weights, given)
            d_positions[group, point] = total
    return d_series, d_positions


RESAMPLE = Kernel(
    "RESAMPLE",
    _resample,
    _resample_gradient,
    takes={"series": variable("group", "row", "knot"), "positions": variable("group", "point")},
    gives={"result": variable("group", "row", "point")},
    least={"knot": 4},
)


def _moving_average(series: FloatArray, weights: FloatArray) -> tuple:
    """result[row, m] = Σⱼ weights[j] series[row, m + j], wherever all of that lies inside."""
    size = max(series.shape[1] - weights.size + 1, 0)
    result = np.empty((series.shape[0], size))
    for row in range(series.shape[0]):
        for m in range(size):
            result[row, m] = inner(weights, series[row, m:])
    return (result,)


def _moving_average_gradient(series: FloatArray, weights: FloatArray, _: FloatArray, d_result: FloatArray) -> tuple:
    d_series, d_weights = np.zeros(series.shape), np.zeros(weights.size)
    for row in range(series.shape[0]):
        for m in range(min(d_result.shape[1], series.shape[1] - weights.size + 1)):
            if d_result[row, m] != 0.0:
                add_scaled(d_series[row, m:], d_result[row, m], weights)
                add_scaled(d_weights, d_result[row, m], series[row, m : m + weights.size])
    return d_series, d_weights


MOVING_AVERAGE = Kernel(
    "MOVING_AVERAGE",
    _moving_average,
    _moving_average_gradient,
    takes={"series": variable("row", "knot"), "weights": variable("tap")},
    gives={"result": variable("row", "point")},
)


def _covering(positions: FloatArray, limits: FloatArray) -> tuple:
    """The whole numbers that cubic interpolation at `positions` reads, within `limits`. NaN never sizes an array."""
    low, high = (
        min(max(end, limits[0] + 1), limits[1] - 2) if end == end else limits[0] + 1
        for end in (positions.min(), positions.max())
    )
    return (np.arange(math.floor(low) - 1, math.floor(high) + 3),)


COVERING = Kernel(
    "COVERING",
    _covering,
    takes={"positions": reals("point"), "limits": reals(2)},
    gives={"knots": integers("knot")},
    least={"point": 1},
    plain=True,
)
