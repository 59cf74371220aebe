"""Score an auction one value of heterogeneity at a time: the general way, which a reserve makes necessary."""

import math

from bayesauction.likelihood.cubic import Four, cubic_weights
from bayesauction.likelihood.problem import NEGLIGIBLE, Data, Geometry, Parameters
from bayesauction.theory.backend import FloatArray
from bayesauction.theory.interpolation import locate
from bayesauction.theory.kernel import lean

_SCOUTING_STRIDE = 6


@lean
def place_reserve(scale: FloatArray, relative: float, guess: int, shape: Geometry) -> tuple[int, float, float, float]:
    """The reserve's segment of `scale`, its share of that, its position among the slices, and the position's slope."""
    if scale.size == 0:
        return 0, 0.0, 0.0, 0.0
    margin = shape.reserve_stride
    k = min(max(locate(scale, relative, guess), margin), scale.size - margin - 2)
    gap = max(scale[k + 1] - scale[k], 1e-300)
    share = (relative - scale[k]) / gap
    slope = 1 / (gap * margin) if 0.0 <= share <= 1.0 else 0.0
    share = min(max(share, 0.0), 1.0)
    return k, share, (k + share) / margin - shape.first_reserve, slope


@lean
def _four(tables: FloatArray, table: int, row: int, cell: int, weights: Four) -> float:
    total = 0.0
    for j in range(4):
        total += weights[j] * tables[table, row, cell + j]
    return total


@lean
def _scan(
    given: Parameters, data: Data, shape: Geometry, i: int, c: int, low: int, high: int, stride: int, out: FloatArray
) -> None:
    """Write the log integrand at those of the nodes that do not have it yet."""
    size_class, tables, half = data.classes[i, c], given.tables, given.log_shifts.size // 2
    first, along, _ = cubic_weights(given.intensities[i], shape.intensities)
    first = (size_class * shape.intensities + first) * shape.reserves
    across_count, along_count = min(shape.reserves, 4), min(shape.intensities, 4)
    segment = given.reserve_scale.size // 2
    for k in range(low, high, stride):
        if out[k] > -math.inf:
            continue
        location = given.locations[i] + given.class_shifts[size_class] + (k - half) * shape.step
        segment, _share, position, _slope = place_reserve(
            given.reserve_scale, data.reserves[i] - location, segment, shape
        )
        start, across, _ = cubic_weights(position, shape.reserves)
        anchor, total = 0.0, given.log_classes[i, c] + given.log_shifts[k]
        for u in range(along_count):
            for a in range(across_count):
                row = first + u * shape.reserves + start + a
                anchor += along[u] * across[a] * given.anchors[row]
                total += along[u] * across[a] * given.log_counts[row, data.columns[i]]
        for term in range(data.starts[i], data.starts[i + 1]):
            cell, down, _ = cubic_weights(
                shape.origin + (anchor + location - data.levels[term]) / shape.cell, tables.shape[2]
            )
            for u in range(along_count):
                for a in range(across_count):
                    row = first + u * shape.reserves + start + a
                    total += (
                        data.powers[term] * along[u] * across[a] * _four(tables, data.tables[term], row, cell, down)
                    )
        out[k] = total


@lean
def fill_stepwise(given: Parameters, data: Data, shape: Geometry, i: int, c: int, out: FloatArray) -> tuple[int, int]:
    """Write the log integrand over heterogeneity into `out`, and return the range written."""
    size = given.log_shifts.size
    if size == 1:
        out[0] = -math.inf
        _scan(given, data, shape, i, c, 0, 1, 1, out)
        return 0, 1
    out[:] = -math.inf
    stride = _SCOUTING_STRIDE
    scouts = range(size // 2 % stride, size, stride)
    _scan(given, data, shape, i, c, scouts.start, size, stride, out)
    best = -math.inf
    for k in scouts:
        best = max(best, out[k])
    low, high = size, 0
    for k in scouts:
        if out[k] > best - NEGLIGIBLE:
            low, high = min(low, max(k - stride + 1, 0)), min(k + stride, size)
    _scan(given, data, shape, i, c, low, high, 1, out)
    return min(low, high), high


@lean
def pull_stepwise(
    given: Parameters, data: Data, shape: Geometry, i: int, c: int, low: int, weights: FloatArray, grad: Parameters
) -> None:
    """Add the gradient of the log integrand, summed with `weights` over the nodes from `low`."""
    size_class, tables, half = data.classes[i, c], given.tables, given.log_shifts.size // 2
    first, along, d_along = cubic_weights(given.intensities[i], shape.intensities)
    first = (size_class * shape.intensities + first) * shape.reserves
    across_count, along_count = min(shape.reserves, 4), min(shape.intensities, 4)
    segment = given.reserve_scale.size // 2
    for node in range(weights.size):
        weight = weights[node]
        if weight == 0.0:
            continue
        location = given.locations[i] + given.class_shifts[size_class] + (low + node - half) * shape.step
        segment, share, position, slope = place_reserve(
            given.reserve_scale, data.reserves[i] - location, segment, shape
        )
        start, across, d_across = cubic_weights(position, shape.reserves)
        anchor = d_anchor = d_position = d_intensity = 0.0
        for u in range(along_count):
            for a in range(across_count):
                anchor += along[u] * across[a] * given.anchors[first + u * shape.reserves + start + a]
        for term in range(data.starts[i], data.starts[i + 1]):
            cell, down, d_down = cubic_weights(
                shape.origin + (anchor + location - data.levels[term]) / shape.cell, tables.shape[2]
            )
            table, power = data.tables[term], weight * data.powers[term]
            for u in range(along_count):
                for a in range(across_count):
                    row, both = first + u * shape.reserves + start + a, power * along[u] * across[a]
                    height = power * _four(tables, table, row, cell, down)
                    d_anchor += both * _four(tables, table, row, cell, d_down) / shape.cell
                    d_position += along[u] * d_across[a] * height
                    d_intensity += d_along[u] * across[a] * height
                    for j in range(4):
                        grad.tables[table, row, cell + j] += both * down[j]
        for u in range(along_count):
            for a in range(across_count):
                row = first + u * shape.reserves + start + a
                height = d_anchor * given.anchors[row] + weight * given.log_counts[row, data.columns[i]]
                d_position += along[u] * d_across[a] * height
                d_intensity += d_along[u] * across[a] * height
                grad.anchors[row] += along[u] * across[a] * d_anchor
                grad.log_counts[row, data.columns[i]] += along[u] * across[a] * weight
        if slope != 0.0:
            grad.reserve_scale[segment] -= d_position * slope * (1 - share)
            grad.reserve_scale[segment + 1] -= d_position * slope * share
        grad.locations[i] += d_anchor - d_position * slope
        grad.class_shifts[size_class] += d_anchor - d_position * slope
        grad.intensities[i] += d_intensity
