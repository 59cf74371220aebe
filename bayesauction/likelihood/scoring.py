"""Each auction's log-likelihood: the sum over its hidden size and its heterogeneity of the product of its terms."""

import math

import numpy as np

from bayesauction.likelihood.cubic import cubic_weights
from bayesauction.likelihood.lanes import join_gradients, split_tables
from bayesauction.likelihood.problem import NEGLIGIBLE, Data, Geometry, Parameters
from bayesauction.likelihood.sliding import fill_sliding, largest, log_chance_before_bids, pull_sliding
from bayesauction.likelihood.stepwise import fill_stepwise, place_reserve, pull_stepwise
from bayesauction.theory.backend import FloatArray, IntArray
from bayesauction.theory.kernel import Kernel, SumKernel, compiled, lean
from bayesauction.theory.rivals import IMPOSSIBLE

_WEIGHTLESS = 1e-7
_SPARE = 2


@lean
def _exponentiate(run: FloatArray, best: float) -> float:
    """Replace logs by their exponentials relative to `best`, and sum them. Unlike `math.exp`, this vectorises."""
    total = 0.0
    for k in range(run.size):
        x = max(run[k] - best, -40.0) / 256
        y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040))))))
        for _ in range(8):
            y *= y
        run[k] = y
        total += y
    return total


@lean
def _pick(work: FloatArray, ranges: IntArray, mark: float) -> tuple[int, int]:
    """The class and node at which the running sum of weights passes `mark`."""
    found = (0, 0)
    for c in range(ranges.shape[0]):
        for k in range(ranges[c, 0], ranges[c, 1]):
            found, mark = (c, k), mark - work[c, k]
            if mark <= 0:
                return found
    return found


@lean
def _geometry(geometry: FloatArray) -> Geometry:
    cell, origin, step, intensities, reserves, first, stride = geometry
    return Geometry(cell, origin, step, int(intensities), int(reserves), int(first), int(stride))


@compiled
def _score(
    tables: FloatArray,
    anchors: FloatArray,
    log_counts: FloatArray,
    log_classes: FloatArray,
    locations: FloatArray,
    class_shifts: FloatArray,
    intensities: FloatArray,
    log_shifts: FloatArray,
    reserve_scale: FloatArray,
    starts: IntArray,
    levels: FloatArray,
    term_tables: IntArray,
    powers: FloatArray,
    columns: IntArray,
    reserves: FloatArray,
    classes: IntArray,
    geometry: FloatArray,
    uniforms: FloatArray,
    weights: FloatArray,
) -> tuple:
    given = Parameters(
        tables, anchors, log_counts, log_classes, locations, class_shifts, intensities, log_shifts, reserve_scale
    )
    data, shape = Data(starts, levels, term_tables, powers, columns, reserves, classes), _geometry(geometry)
    grad = Parameters(
        np.zeros(tables.shape),
        np.zeros(anchors.shape),
        np.zeros(log_counts.shape),
        np.zeros(log_classes.shape),
        np.zeros(locations.shape),
        np.zeros(class_shifts.shape),
        np.zeros(intensities.shape),
        np.zeros(log_shifts.shape),
        np.zeros(reserve_scale.shape),
    )
    auctions, choices = classes.shape
    scores, posterior = np.zeros(auctions), np.zeros(classes.shape)
    picks = np.zeros((uniforms.size, 2), np.int64)
    sliding = reserve_scale.size == 0 and log_shifts.size > 1 and levels.size > 0
    split = split_tables(given, data, shape) if sliding else np.zeros((0, 0, 0, 0))
    d_split = np.zeros(split.shape)
    work, padded = np.empty((choices, log_shifts.size)), np.zeros(log_shifts.size + _SPARE)
    ranges = np.zeros((choices, 2), np.int64)
    for i in range(auctions):
        best = best_evidence = -math.inf
        for c in range(choices):
            ranges[c, 0] = ranges[c, 1] = 0
            if not log_counts[classes[i, c] * shape.intensities * shape.reserves, columns[i]] > 0.9 * IMPOSSIBLE:
                continue
            before = log_chance_before_bids(given, data, shape, i, c) if sliding else 0.0
            if not sliding:
                low, high = fill_stepwise(given, data, shape, i, c, work[c])
            elif before + best_evidence >= best - NEGLIGIBLE:
                low, high = fill_sliding(given, data, shape, split, i, c, best, work[c])
            else:
                # Heterogeneity lets every class explain the bids about as well, so this one cannot catch up.
                continue
            peak = largest(work[c, low:high])
            best, best_evidence = max(best, peak), max(best_evidence, peak - before)
            ranges[c, 0], ranges[c, 1] = low, high
        if not math.isfinite(best):
            scores[i] = -math.inf
            continue
        total = 0.0
        for c in range(choices):
            posterior[i, c] = _exponentiate(work[c, ranges[c, 0] : ranges[c, 1]], best)
            total += posterior[i, c]
        scores[i] = best + math.log(total)
        if uniforms.size:
            picks[i, 0], picks[i, 1] = _pick(work, ranges, uniforms[i] * total)
        for c in range(choices):
            posterior[i, c] /= total
            if weights[i] == 0 or not posterior[i, c] > _WEIGHTLESS:
                continue
            low, high = ranges[c, 0], ranges[c, 1]
            while work[c, low] < _WEIGHTLESS * posterior[i, c] / log_shifts.size:
                low += 1
            run, own, d_log_shifts = work[c, low:high], padded[1 : high - low + 1], grad.log_shifts[low:high]
            for k in range(run.size):
                own[k] = run[k] * (weights[i] / total)
                d_log_shifts[k] += own[k]
            grad.log_classes[i, c] = weights[i] * posterior[i, c]
            if sliding:
                padded[high - low + 1] = 0.0
                ends = padded[: high - low + 2]
                pull_sliding(given, data, shape, split, i, c, low, ends, grad.log_classes[i, c], grad, d_split)
            else:
                pull_stepwise(given, data, shape, i, c, low, own, grad)
    if sliding:
        join_gradients(d_split, grad.tables)
    return scores, posterior, picks, *grad[:]


SCORE = SumKernel(
    "SCORE",
    "F3 F1 F2 F2 F1 F1 F1 F1 F1 i1 f1 i1 f1 i1 f1 i2 f1 f1 f1 -> F1 f2 i2 f3 f1 f2 f2 f1 f1 f1 f1 f1",
    _score,
)


@compiled
def _read(
    tables: FloatArray,
    anchors: FloatArray,
    reserve_scale: FloatArray,
    geometry: FloatArray,
    classes: IntArray,
    intensities: FloatArray,
    locations: FloatArray,
    reserves: FloatArray,
    levels: FloatArray,
) -> tuple:
    """Every table at each level, for a known class and location. Tables one cell long are the same at any level."""
    shape, readings, segment = _geometry(geometry), np.zeros((tables.shape[0], levels.size)), 0
    for j in range(levels.size):
        first, along, _ = cubic_weights(intensities[j], shape.intensities)
        segment, _share, position, _slope = place_reserve(reserve_scale, reserves[j] - locations[j], segment, shape)
        start, across, _ = cubic_weights(position, shape.reserves)
        first, anchor = (classes[j] * shape.intensities + first) * shape.reserves + start, 0.0
        for u in range(min(shape.intensities, 4)):
            for a in range(min(shape.reserves, 4)):
                anchor += along[u] * across[a] * anchors[first + u * shape.reserves + a]
        cell, down, _ = cubic_weights(shape.origin + (anchor + locations[j] - levels[j]) / shape.cell, tables.shape[2])
        for table in range(tables.shape[0]):
            for u in range(min(shape.intensities, 4)):
                for a in range(min(shape.reserves, 4)):
                    for m in range(min(tables.shape[2], 4)):
                        height = tables[table, first + u * shape.reserves + a, cell + m]
                        readings[table, j] += along[u] * across[a] * down[m] * height
    return (readings,)


READ = Kernel("READ", "f3 f1 f1 f1 i1 f1 f1 f1 f1 -> f2", _read)
