"""Catmull-Rom interpolation on a unit grid, continued in a straight line past its ends."""

from typing import TypeAlias

from bayesauction.theory.kernel import lean

Four: TypeAlias = tuple[float, float, float, float]


@lean
def cubic_weights(position: float, size: int) -> tuple[int, Four, Four]:
    """The first of four neighbours, their weights, and the slopes of those weights in `position`."""
    if size == 1:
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
    weights = (
        t * (-0.5 + t * (1 - 0.5 * t)),
        1 + t * t * (1.5 * t - 2.5),
        t * (0.5 + t * (2 - 1.5 * t)),
        t * t * (0.5 * t - 0.5),
    )
    slopes = (-0.5 + t * (2 - 1.5 * t), t * (4.5 * t - 5), 0.5 + t * (4 - 4.5 * t), t * (1.5 * t - 1))
    return whole - 1, weights, slopes


@lean
def dot(a: Four, b: Four) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]
