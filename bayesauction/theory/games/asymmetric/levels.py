"""The kernel: each type's bids at known ranks, for many mixes of types and reserves, with an implicit gradient.

Each auction is solved on a grid and on every other node of it. The error is of first order in the step, so
2 fine - coarse is of second order. See "The method" in docs/asymmetric-bidders.md.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, static_shape
from bayesauction.numerics.cache import helper, inlined
from bayesauction.numerics.kernel import Kernel, integers, reals, variable
from bayesauction.theory.games.asymmetric.bids import largest_regret, normal_cdf, pull_back_bids, read_bids
from bayesauction.theory.games.asymmetric.grid import (
    BidPath,
    BrokenLines,
    Mix,
    broken_lines,
    credit_knots,
    direction,
    in_place,
    mix_of,
    node_depths,
    segment_of,
    signed_reserve,
)
from bayesauction.theory.games.asymmetric.newton import empty_sweep, pull_back_path, solve_path
from bayesauction.theory.rules import is_reserve
from bayesauction.theory.values.curve import ValueCurve

CELLS = 64
MOST_REGRET = 0.02
"""The share of its profit that a type may gain by deviating from bids that count as solved."""
# Bids closer than this share to the reserve are lost to rounding.
_LEAST_EXCESS = 1e-14
_FLOOR_DEPTH = 18.0


@inlined
def _level(bid: float, reserve: float) -> float:
    excess = max(bid - reserve, _LEAST_EXCESS * abs(reserve))
    return math.log(excess if reserve > 0 else excess / reserve / bid)


@inlined
def _level_slopes(bid: float, reserve: float) -> tuple[float, float]:
    """In the signed bid and in the signed reserve."""
    if not bid - reserve > _LEAST_EXCESS * abs(reserve):
        return 0.0, 1 / abs(reserve)
    ratio = 1.0 if reserve > 0 else reserve / bid
    return ratio / (bid - reserve), -1 / (ratio * (bid - reserve))


@helper
def _path(segments: IntArray, points: FloatArray, bids: FloatArray) -> BidPath:
    return BidPath(segments, points[0], points[1], bids[0], bids[1])


@helper
def _tables(depths: FloatArray, probits: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The coarse grid, and the shares of a type's bids below and above each rank."""
    coarse, shares = np.empty((depths.size + 1) // 2), np.empty((2, probits.size))
    for i in range(coarse.size):
        coarse[i] = depths[2 * i]
    for j in range(probits.size):
        shares[0, j], shares[1, j] = normal_cdf(probits[j]), normal_cdf(-probits[j])
    return coarse, shares


@inlined
def _log_rank(out: float, entering: float, below: float, above: float) -> float:
    return math.log(out + entering * below) if entering * above > 0.5 else math.log1p(-entering * above)


@in_place
def _read_values(lines: BrokenLines, mix: Mix, kind: int, shares: FloatArray, values: FloatArray) -> None:
    """The signed value at each rank among those of this type who bid."""
    out, entering = math.exp(mix.log_out[kind]), -math.expm1(mix.log_out[kind])
    for j in range(values.size):
        log_rank = _log_rank(out, entering, shares[0, j], shares[1, j])
        segment = segment_of(lines.log_ranks, min(log_rank, -1e-300))
        rank_rise, value_rise = direction(lines, kind, segment)
        values[j] = lines.values[kind, segment] + (log_rank - lines.log_ranks[segment]) * (value_rise / rank_rise)


@in_place
def _is_usable(signed_logs: FloatArray, counts: IntArray, reserve: float) -> bool:
    for k in range(counts.size):
        for j in range(1, signed_logs.shape[1]):
            if counts[k] < 0 or not -1e-12 <= signed_logs[k, j] - signed_logs[k, j - 1] < np.inf:
                return False
    return abs(reserve) < np.inf


def _levels(
    signed_logs: FloatArray,
    reserve: FloatArray,
    counts: IntArray,
    log_ranks: FloatArray,
    probits: FloatArray,
    depths: FloatArray,
    signs: FloatArray,
    tolerance: FloatArray,
) -> tuple:
    (rows, types), ranks, nodes, sign = counts.shape, probits.size, depths.size, signs[0]
    levels, values = np.empty((rows, types, ranks)), np.empty((rows, types, ranks))
    participation, regret, solved = np.empty((rows, types)), np.empty(rows), np.empty(rows, np.int64)
    # An extra row holds the last stage that was solved.
    segments, points = np.zeros((rows + 1, 2, nodes, types), np.int64), np.zeros((rows + 1, 2, 2, nodes, types))
    paths, readings = np.zeros((rows + 1, 2, 2, nodes)), np.zeros((rows, 2, types, ranks))
    lines, sweep, bids = broken_lines(signed_logs, log_ranks, sign), empty_sweep(nodes, types), np.empty((types, ranks))
    (coarse, shares), kept = _tables(depths, probits), _path(segments[rows, 0], points[rows, 0], paths[rows, 0])
    for row in range(rows):
        floor = signed_reserve(reserve[row], sign)
        mix, good = mix_of(lines, counts[row], floor), _is_usable(signed_logs, counts[row], reserve[row])
        good &= mix.bidders != 1 or sign > 0 or is_reserve(reserve[row])
        for k in range(types):
            participation[row, k] = -math.expm1(mix.log_out[k])
            _read_values(lines, mix, k, shares, values[row, k])
        for fine in range(2):
            grid, path = depths if fine else coarse, _path(segments[row, fine], points[row, fine], paths[row, fine])
            if good and mix.bidders > 1:
                good = solve_path(lines, mix, grid, path, kept, sweep)
                for k in range(types):
                    read_bids(path, k, grid.size, floor, values[row, k], readings[row, fine, k], kept)
        for k in range(types):
            level = _level(floor, floor)
            for j in range(ranks):
                if mix.bidders > 1:
                    bold = 2 * _level(readings[row, 1, k, j], floor) - _level(readings[row, 0, k, j], floor)
                    # Extrapolation must not make a bid pass its value, or fall as the value rises.
                    level = max(min(bold, _level(values[row, k, j], floor)), level)
                levels[row, k, j] = level
                bids[k, j] = floor + math.exp(level) if sign > 0 else 1 / (1 / floor - math.exp(level))
        regret[row] = 0.0 if good else np.inf
        if good and mix.bidders > 1:
            regret[row] = largest_regret(mix, probits, shares[0], values[row], bids, levels[row])
        solved[row] = good and regret[row] <= tolerance[0]
        for k in range(types):
            for j in range(0 if solved[row] and mix.counts[k] else ranks):
                levels[row, k, j] = np.nan
    return levels, values, participation, regret, solved, segments, points, paths, readings


@in_place
def _pull_back_values(
    lines: BrokenLines,
    mix: Mix,
    kind: int,
    shares: FloatArray,
    values: FloatArray,
    d_values: FloatArray,
    d_knots: FloatArray,
) -> float:
    """The gradient of `_read_values`: adds to `d_knots`, and gives that for the log chance of staying out."""
    out, entering, d_log_out = math.exp(mix.log_out[kind]), -math.expm1(mix.log_out[kind]), 0.0
    for j in range(values.size):
        segment = segment_of(lines.log_ranks, min(_log_rank(out, entering, shares[0, j], shares[1, j]), -1e-300))
        rank_rise, value_rise = direction(lines, kind, segment)
        credit_knots(lines, kind, segment, values[j], d_values[j], d_knots)
        d_log_out += d_values[j] * value_rise / rank_rise * out * shares[1, j] / (out + entering * shares[0, j])
    return d_log_out


@in_place
def _pull_back_levels(
    floor: float,
    coarse: FloatArray,
    fine: FloatArray,
    values: FloatArray,
    levels: FloatArray,
    d_levels: FloatArray,
    d_read: FloatArray,
) -> float:
    """Fill `d_read` with gradients for the coarse bids, the fine bids and the values. Gives that for the reserve."""
    d_level = d_floor = 0.0
    for j in range(levels.size - 1, -1, -1):
        d_level += d_levels[j]
        d_read[0, j] = d_read[1, j] = d_read[2, j] = 0.0
        if levels[j] > (levels[j - 1] if j else _level(floor, floor)):
            capped = levels[j] > _level(values[j], floor) - 1e-13
            for source in range(2 if capped else 0, 3 if capped else 2):
                by_bid, by_reserve = _level_slopes(values[j] if capped else fine[j] if source else coarse[j], floor)
                weight = d_level if capped else 2 * d_level if source else -d_level
                d_read[source, j] = weight * by_bid
                d_floor += weight * by_reserve
            d_level = 0.0
    return d_floor + d_level / abs(floor)


def _levels_gradient(
    signed_logs: FloatArray,
    reserve: FloatArray,
    counts: IntArray,
    log_ranks: FloatArray,
    probits: FloatArray,
    depths: FloatArray,
    signs: FloatArray,
    _tolerance: FloatArray,
    levels: FloatArray,
    values: FloatArray,
    _participation: FloatArray,
    _regret: FloatArray,
    solved: IntArray,
    segments: IntArray,
    points: FloatArray,
    paths: FloatArray,
    readings: FloatArray,
    d_levels: FloatArray,
) -> tuple:
    (rows, types), ranks, nodes, sign = counts.shape, probits.size, depths.size, signs[0]
    lines, sweep = broken_lines(signed_logs, log_ranks, sign), empty_sweep(nodes, types)
    coarse, shares = _tables(depths, probits)
    d_knots, d_signed_logs, d_reserve = np.zeros(lines.values.shape), np.empty(signed_logs.shape), np.empty(rows)
    d_read, unused, spoilt = np.empty((types, 3, ranks)), np.empty((nodes, types), np.int64), False
    for row in range(rows):
        floor, d_floor, d_span = signed_reserve(reserve[row], sign), 0.0, 0.0
        mix = mix_of(lines, counts[row], floor)
        for k in range(types):
            if not solved[row]:
                for j in range(ranks):
                    if d_levels[row, k, j] != 0:
                        d_floor, spoilt = np.nan, True
            elif mix.counts[k]:
                read, type_levels = readings[row], levels[row, k]
                d_floor += _pull_back_levels(
                    floor, read[0, k], read[1, k], values[row, k], type_levels, d_levels[row, k], d_read[k]
                )
        if solved[row] and mix.bidders > 1:
            for fine in range(2):
                grid, path = depths if fine else coarse, _path(segments[row, fine], points[row, fine], paths[row, fine])
                d_path = _path(unused, np.zeros((2, nodes, types)), np.zeros((2, nodes)))
                for k in range(types):
                    if mix.counts[k]:
                        d_floor += pull_back_bids(
                            path, k, grid.size, floor, values[row, k], d_read[k, fine], d_path, d_read[k, 2]
                        )
                by_span, by_floor = pull_back_path(lines, mix, grid, path, sweep, d_path, d_knots)
                d_span, d_floor = d_span + by_span, d_floor + by_floor
            for k in range(types):
                if mix.counts[k]:
                    d_log_out = _pull_back_values(lines, mix, k, shares, values[row, k], d_read[k, 2], d_knots)
                    segment = segment_of(lines.values[k], floor)
                    rank_rise, value_rise = direction(lines, k, segment)
                    d_marginal = (d_log_out - mix.counts[k] * d_span) * rank_rise / value_rise
                    credit_knots(lines, k, segment, floor, -d_marginal, d_knots)
                    d_floor += d_marginal
        d_reserve[row] = d_floor * abs(floor) if is_reserve(reserve[row]) else 0.0
    for k in range(types):
        for j in range(log_ranks.size):
            d_signed_logs[k, j] = np.nan if spoilt else d_knots[k, j] * abs(lines.values[k, j])
    return d_signed_logs, d_reserve


TYPE_LEVELS = Kernel(
    "TYPE_LEVELS",
    _levels,
    _levels_gradient,
    takes={
        "signed_logs": variable("type", "knot"),
        "reserve": variable("row"),
        "counts": integers("row", "type"),
        "log_ranks": reals("knot"),
        "probits": reals("rank"),
        "depths": reals("node"),
        "sign": reals(1),
        "tolerance": reals(1),
    },
    gives={
        "levels": variable("row", "type", "rank"),
        "values": reals("row", "type", "rank"),
        "participation": reals("row", "type"),
        "regret": reals("row"),
        "solved": integers("row"),
        "segments": integers("row+1", 2, "node", "type"),
        "points": reals("row+1", 2, 2, "node", "type"),
        "paths": reals("row+1", 2, 2, "node"),
        "readings": reals("row", 2, "type", "rank"),
    },
    least={"type": 1, "knot": 3, "rank": 2, "node": 5},
    parallel=True,
)


def kept_from_zero(signed_logs: Array, sign: int) -> Array:
    """Values [type, knot] raised by about a hundred-millionth of their median.

    A steep tail runs to amounts that underflow, and the solver needs values that rise. No bid feels the difference.
    """
    knots = static_shape(signed_logs)[1]
    floor = sign * signed_logs[:, knots // 2][:, None] + (sign * np.linspace(-1, 1, knots) - _FLOOR_DEPTH)
    return signed_logs + sign * backend(signed_logs).softplus(floor - sign * signed_logs)


class TypeLevels(NamedTuple):
    """Only `levels` carries a gradient.

    Attributes:
        levels: [row, type, rank]. The level of each bid. NaN in a row that is not solved, and for a
            type that is absent or never meets the reserve.
        signed_values: [row, type, rank]. The value behind it, or minus the cost.
        participation: [row, type]. The chance that a bidder meets the reserve.
        regret: [row]. The most that a type could add to its expected profit by deviating, as a share of that profit;
            infinite if no bids were found.
        solved: [row]. 1 if the regret is within the tolerance, and otherwise 0.
    """

    levels: Array
    signed_values: Array
    participation: Array
    regret: Array
    solved: Array


def solve_levels(
    values: Sequence[ValueCurve],
    counts: Array,
    reserve: Array,
    sign: int,
    probits: FloatArray,
    cells: int = CELLS,
    tolerance: float = MOST_REGRET,
) -> TypeLevels:
    """Solve one first-price auction for each row of `counts` [row, type] and of the signed logs `reserve` [row].

    `values` holds each type's curve, all on the same ranks. The rising `probits` are the ranks, among a type's bidders
    who meet the reserve, at which bids are wanted; the check of best responses needs a hundred or so, from -4 to 4 at
    least. `cells` is the size of the coarse grid. The curves and the reserve may be PyTensor variables.
    """
    signed_logs = [curve.signed_logs(sign) for curve in values]
    stacked, knots = backend(*signed_logs).stack(signed_logs), sign * values[0].probits[::sign]
    return solve_signed_logs(stacked, knots, counts, reserve, sign, probits, node_depths(2 * cells), tolerance)


def solve_signed_logs(
    signed_logs: Array,
    knots: FloatArray,
    counts: Array,
    reserve: Array,
    sign: int,
    probits: FloatArray,
    depths: FloatArray,
    tolerance: float = MOST_REGRET,
) -> TypeLevels:
    """`solve_levels` for `signed_logs` [type, knot] at the probit ranks `knots`, on the finer grid's `depths`."""
    settings = depths, np.array([float(sign)]), np.array([tolerance])
    return TypeLevels(*TYPE_LEVELS(signed_logs, reserve, counts, special.log_ndtr(knots), probits, *settings)[:5])
