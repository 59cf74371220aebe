"""Newton's method on the first-order conditions, and the transposed solve that gives their implicit gradient.

At each node, for each type, with margin m = w - b and e = 1 - dx/dt = d log ψ / dt:

    m e = db/dt,    Σ nₖ xₖ = t.

db/dt looks down to the node below and dx/dt up to the node above, the directions in which each is stable. Types meet
only in b and in the sum, so one sweep down the nodes and one up solve the linear system.
See "The method" in docs/asymmetric-bidders.md.
"""

from typing import NamedTuple

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.numerics.cache import helper
from bayesauction.theory.games.asymmetric.grid import (
    BidPath,
    BrokenLines,
    Mix,
    credit_knots,
    direction,
    guess_path,
    in_place,
    log_best,
    slide,
)

_TOLERANCE = 1e-6
_FULL_STEPS = 6
_STEPS_A_STAGE = 80
_MOST_STAGES = 30


class Sweep(NamedTuple):
    """The linear system after elimination, in terms of δb, the change in the bid at the node below.

    [node, type]: a point moves `move + move_gain δb` segments along its distribution, and `response` more for each unit
    of change in db/dt. Its condition has the slopes `win_slope` in w, `stiffness` in x, and `diagonal` along the
    distribution. [node]: db/dt changes by `turn + turn_gain δb`, the bid keeps the share `carry` of δb, and `pivot` is
    the slope of Σ nₖ xₖ in db/dt.
    """

    move: FloatArray
    move_gain: FloatArray
    response: FloatArray
    win_slope: FloatArray
    stiffness: FloatArray
    diagonal: FloatArray
    turn: FloatArray
    turn_gain: FloatArray
    carry: FloatArray
    pivot: FloatArray


@helper
def empty_sweep(nodes: int, types: int) -> Sweep:
    wide, long = np.empty((6, nodes, types)), np.empty((4, nodes))
    return Sweep(wide[0], wide[1], wide[2], wide[3], wide[4], wide[5], long[0], long[1], long[2], long[3])


@in_place
def eliminate(lines: BrokenLines, mix: Mix, depths: FloatArray, path: BidPath, stage: float, sweep: Sweep) -> tuple:
    """Sweep down. Gives the largest relative residual, and whether margins and chances of winning are in order.

    e = 1 - s dx/dt - (1 - s) / N at `stage` s: 0 is solved by the first guess, and 1 is the game.
    """
    error, orderly, above, here = 0.0, True, 0.0, log_best(mix, depths, depths.size - 1)[0]
    for i in range(depths.size - 1, -1, -1):
        below = log_best(mix, depths, i - 1)[0]
        per_rise, step = 1 / (above - here), here - below
        shortfall, moved, by_bid, by_slope = here, 0.0, 0.0, 0.0
        for k in range(mix.counts.size):
            if mix.counts[k]:
                next_rank = next_move = next_gain = 0.0
                if i < depths.size - 1:
                    next_rank, next_rise = path.log_ranks[i + 1, k], direction(lines, k, path.segments[i + 1, k])[0]
                    next_move, next_gain = next_rise * sweep.move[i + 1, k], next_rise * sweep.move_gain[i + 1, k]
                margin = path.values[i, k] - path.bids[i]
                win_slope = 1 - stage * (next_rank - path.log_ranks[i, k]) * per_rise - (1 - stage) / mix.bidders
                residual = margin * win_slope - path.slopes[i]
                slack = 1e-6 * (abs(path.values[i, k]) + abs(lines.values[k, lines.log_ranks.size // 2]))
                relative = abs(residual) / (abs(margin) + slack)
                error = error if relative <= error else relative if relative < np.inf else np.inf
                orderly &= margin > -slack and -1e-3 < win_slope < 1 + 1e-3
                # Both are positive at the solution. On the way there, a wrong sign would turn the step round.
                win_slope, stiffness = abs(win_slope) + 1e-14, stage * abs(margin) * per_rise + 1e-300
                rank_rise, value_rise = direction(lines, k, path.segments[i, k])
                diagonal = win_slope * value_rise + stiffness * rank_rise
                sweep.win_slope[i, k], sweep.stiffness[i, k], sweep.diagonal[i, k] = win_slope, stiffness, diagonal
                sweep.move[i, k] = (stiffness * next_move - residual) / diagonal
                sweep.move_gain[i, k] = (win_slope + stiffness * next_gain) / diagonal
                shortfall -= mix.counts[k] * path.log_ranks[i, k]
                moved += mix.counts[k] * rank_rise * sweep.move[i, k]
                by_bid += mix.counts[k] * rank_rise * sweep.move_gain[i, k]
                by_slope += mix.counts[k] * rank_rise / diagonal
        error = max(error, abs(shortfall) / (above - here - 1e-6 * here))
        sweep.pivot[i] = pivot = by_bid * step + by_slope
        turn, turn_gain, carry = (shortfall - moved) / pivot, -by_bid / pivot, by_slope / pivot
        sweep.turn[i], sweep.turn_gain[i], sweep.carry[i] = turn, turn_gain, carry
        for k in range(mix.counts.size):
            if mix.counts[k]:
                sweep.response[i, k] = sweep.move_gain[i, k] * step + 1 / sweep.diagonal[i, k]
                sweep.move[i, k] += sweep.response[i, k] * turn
                sweep.move_gain[i, k] = sweep.move_gain[i, k] * carry + turn_gain / sweep.diagonal[i, k]
        above, here = here, below
    return error, orderly


@in_place
def _take_step(lines: BrokenLines, mix: Mix, depths: FloatArray, path: BidPath, sweep: Sweep, length: float) -> None:
    """Sweep up. A point slides along its line until its own condition has changed as much as the step foresaw."""
    change, below = 0.0, -mix.span
    for i in range(depths.size):
        for k in range(mix.counts.size):
            if mix.counts[k]:
                weight = sweep.stiffness[i, k] / sweep.win_slope[i, k]
                move = sweep.move[i, k] + sweep.move_gain[i, k] * change
                distance = length * move * sweep.diagonal[i, k] / sweep.win_slope[i, k]
                path.segments[i, k], path.log_ranks[i, k], path.values[i, k] = slide(
                    lines, k, path.segments[i, k], path.log_ranks[i, k], path.values[i, k], weight, distance
                )
        here = log_best(mix, depths, i)[0]
        path.slopes[i] += length * (sweep.turn[i] + sweep.turn_gain[i] * change)
        change, below = (here - below) * sweep.turn[i] + sweep.carry[i] * change, here
        path.bids[i] += length * change


@in_place
def _copy(source: BidPath, target: BidPath, nodes: int) -> None:
    for i in range(nodes):
        target.bids[i], target.slopes[i] = source.bids[i], source.slopes[i]
        for k in range(source.values.shape[1]):
            target.segments[i, k] = source.segments[i, k]
            target.log_ranks[i, k], target.values[i, k] = source.log_ranks[i, k], source.values[i, k]


@in_place
def solve_path(lines: BrokenLines, mix: Mix, depths: FloatArray, path: BidPath, kept: BidPath, sweep: Sweep) -> bool:
    """Fill `path`, and say whether it solves the game. Tries it at once, and in shorter stages if that fails."""
    guess_path(lines, mix, depths, kept)
    reached, stride = 0.0, 1.0
    for _ in range(_MOST_STAGES):
        stage, error, orderly, length, swing = min(reached + stride, 1.0), np.inf, False, 1.0, 0.0
        _copy(kept, path, depths.size)
        for step in range(_STEPS_A_STAGE):
            error, orderly = eliminate(lines, mix, depths, path, stage, sweep)
            if error == np.inf:
                break
            if step >= _FULL_STEPS:
                # Where one bidder is far ahead, full steps can swing the lowest bid to and fro for ever.
                length = length / 2 if sweep.turn[0] * swing < 0 else min(1.3 * length, 1.0)
            swing = sweep.turn[0]
            _take_step(lines, mix, depths, path, sweep, 1.0 if error < _TOLERANCE else length)
            if error < _TOLERANCE:
                break
        if not (error < _TOLERANCE and orderly):
            stride = (stage - reached) / 2
        elif stage == 1:
            return True
        else:
            reached, stride = stage, 2 * (stage - reached)
            _copy(path, kept, depths.size)
    return False


@in_place
def pull_back_path(
    lines: BrokenLines, mix: Mix, depths: FloatArray, path: BidPath, sweep: Sweep, d_path: BidPath, d_knots: FloatArray
) -> tuple[float, float]:
    """From gradients for the values and bids of a solved path, add to `d_knots` and give those for T and the reserve.

    This is `eliminate` and `_take_step` transposed. It overwrites the other fields of `d_path`.
    """
    eliminate(lines, mix, depths, path, 1.0, sweep)
    d_turns, d_ranks, d_change = d_path.slopes, d_path.log_ranks, 0.0
    for i in range(depths.size - 1, -1, -1):
        d_change += d_path.bids[i]
        d_turns[i] = d_change * (log_best(mix, depths, i)[0] - log_best(mix, depths, i - 1)[0])
        d_change *= sweep.carry[i]
        for k in range(mix.counts.size):
            if mix.counts[k]:
                d_change += d_path.values[i, k] * direction(lines, k, path.segments[i, k])[1] * sweep.move_gain[i, k]
    d_span = d_reserve = 0.0
    for i in range(depths.size):
        (below, below_slope), (here, here_slope) = log_best(mix, depths, i - 1), log_best(mix, depths, i)
        above, above_slope = log_best(mix, depths, i + 1)
        for k in range(mix.counts.size):
            if mix.counts[k]:
                rank_rise, value_rise = direction(lines, k, path.segments[i, k])
                sweep.move[i, k] = d_path.values[i, k] * value_rise + (d_ranks[i - 1, k] * rank_rise if i else 0.0)
                d_turns[i] += sweep.move[i, k] * sweep.response[i, k]
        d_sum = d_turns[i] / sweep.pivot[i]
        d_span += d_sum * here_slope
        for k in range(mix.counts.size):
            if mix.counts[k]:
                rank_rise = direction(lines, k, path.segments[i, k])[0]
                multiplier = (sweep.move[i, k] - mix.counts[k] * rank_rise * d_sum) / sweep.diagonal[i, k]
                d_ranks[i, k] = multiplier * sweep.stiffness[i, k]
                d_value = d_path.values[i, k] - multiplier * sweep.win_slope[i, k]
                credit_knots(lines, k, path.segments[i, k], path.values[i, k], d_value, d_knots)
                next_rank = path.log_ranks[i + 1, k] if i < depths.size - 1 else 0.0
                d_span -= (
                    d_ranks[i, k] * (next_rank - path.log_ranks[i, k]) / (above - here) * (above_slope - here_slope)
                )
                d_span -= multiplier * path.slopes[i] / (here - below) * (here_slope - below_slope)
                d_reserve -= 0.0 if i else multiplier / (here - below)
    return d_span, d_reserve
