"""What the scoring kernels read, and where they add their gradients."""

from typing import NamedTuple

from bayesauction.theory.backend import FloatArray, IntArray

NEGLIGIBLE = 9.0
"""Shifts whose log weight is this far below an auction's best are left out of its sum."""


class Parameters(NamedTuple):
    """Everything that a score is differentiated by. Gradients come in the same form.

    Locations and shifts are strengths. `log_shifts` weighs the evenly spaced values of heterogeneity.
    """

    tables: FloatArray
    anchors: FloatArray
    log_counts: FloatArray
    log_classes: FloatArray
    locations: FloatArray
    class_shifts: FloatArray
    intensities: FloatArray
    log_shifts: FloatArray
    reserve_scale: FloatArray


class Data(NamedTuple):
    """The terms of `terms.Terms`, with each auction's reserve and classes."""

    starts: IntArray
    levels: FloatArray
    tables: IntArray
    powers: FloatArray
    columns: IntArray
    reserves: FloatArray
    classes: IntArray


class Geometry(NamedTuple):
    """`origin` is the anchor's position among the cells, and `step` the spacing of heterogeneity."""

    cell: float
    origin: float
    step: float
    intensities: int
    reserves: int
    first_reserve: int
    reserve_stride: int
