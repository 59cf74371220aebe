"""Where each term reads its table, at every node at once. That depends on the records and the grid alone.

A term's log density along the nodes is a weighted sum of four *runs*: unbroken stretches of a rearranged table.
"""

from typing import NamedTuple

import numpy as np

from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.numerics.interpolation import catmull_rom
from bayesauction.numerics.kernel import Kernel, integers, reals
from bayesauction.theory.rules import NO_RESERVE

# Nodes before the weakest edge, and after the best bid's, that every auction's sum starts with, in widths of smoothing.
_BEFORE, _AFTER = 4, 24
# An auction with no reserve, among others that have one, is given one this far below its best bid.
_NEGLIGIBLE_RESERVE = 14.0


class Stencils(NamedTuple):
    """Node k of auction i puts the support bound at the level `origins[i] + k * step + cell / 2`.

    Attributes:
        runs: [term, 4], the runs that a term reads.
        shifts: [term, 4], how far into each it starts.
        weights: [term, 4], times the term's power.
        spans: [auction, 2], the first and last nodes at which some bid may lie just under the best possible one.
        order: The auctions by their best bid, in which order each finds its runs still in the cache.
        run_tables: With a reserve, the table that each run is cut from.
        run_cells: With a reserve, the level that it is cut at, in cells above the reserve.
    """

    origins: Array
    runs: Array
    shifts: Array
    weights: Array
    spans: Array
    order: Array
    run_tables: Array
    run_cells: Array


def lanes_of(step: float, cell: float) -> int:
    """Without a reserve a table is dealt into this many runs, so that entries a step apart lie side by side."""
    return max(round(step / cell), 1)


def _stencils(
    starts: IntArray, levels: FloatArray, tables: IntArray, powers: FloatArray, reserves: FloatArray, grid: FloatArray
) -> tuple:
    (step, cell, width), sizes = grid, np.diff(starts)
    auction = np.repeat(np.arange(len(sizes)), sizes)
    levels = np.where(np.isfinite(levels), levels, 0.0)
    best_first = np.append(levels[np.lexsort((-levels, auction))], 0.0)
    # The sum allows for up to half of an auction's bids being outliers above the rest.
    best, middle = best_first[starts[:-1]], best_first[starts[:-1] + sizes // 2]
    if reserved := bool((reserves > NO_RESERVE).any()):
        origins = np.where(reserves > NO_RESERVE, reserves, best - _NEGLIGIBLE_RESERVE)
        positions = (levels - origins[auction]) / cell
    else:
        origins, lanes = best, lanes_of(step, cell)
        positions = 1 + (best[auction] - levels) * (lanes / step)
    neighbours, t = np.floor(positions).astype(np.int64)[:, None] + np.arange(-1, 3), positions % 1
    weights = np.column_stack(catmull_rom(t)) * powers[:, None]
    spans = np.column_stack([middle - origins - _BEFORE * width, best - origins + _AFTER * width]) // step
    if reserved:
        distinct, runs = np.unique(
            np.stack(np.broadcast_arrays(tables[:, None], neighbours), -1).reshape(-1, 2), axis=0, return_inverse=True
        )
        runs, shifts = runs.reshape(-1, 4), np.zeros_like(neighbours)
    else:
        distinct, runs, shifts = (
            np.zeros((0, 2), np.int64),
            tables[:, None] * lanes + neighbours % lanes,
            neighbours // lanes,
        )
    order = np.argsort(best - origins, kind="stable")
    return origins, runs, shifts, weights, spans.astype(np.int64), order, distinct[:, 0].copy(), distinct[:, 1].copy()


STENCILS = Kernel(
    "STENCILS",
    _stencils,
    takes={
        "starts": integers("auction+1", into="term", closed=True),
        "levels": reals("term"),
        "tables": integers("term"),
        "powers": reals("term"),
        "reserves": reals("auction"),
        # The step between nodes, the width of a cell, and that of the smoothing.
        "grid": reals(3),
    },
    gives={
        "origins": reals("auction"),
        "runs": integers("term", 4),
        "shifts": integers("term", 4),
        "weights": reals("term", 4),
        "spans": integers("auction", 2),
        "order": integers("auction"),
        "run_tables": integers("run"),
        "run_cells": integers("run"),
    },
    plain=True,
)
