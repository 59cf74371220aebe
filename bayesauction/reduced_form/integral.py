"""Integrate each auction's bids over its unobserved level and spread, with the gradient.

    L = Σ_k w_k ∫ t(η) ∏_j [ g_j((r_j - m_k - η) / s_k) / s_k + c_j ] dη

r_j is a bid's residual, g_j its tabulated density and c_j its density as an outlier. Node k of the unobserved spread
has the chance w_k, the scale s_k and the mean level m_k, and t is a Student-t density. See "The reduced form" in
docs/mathematics.md.

The steps in η are one cell of the tables long, so a bid's densities at all steps are a fixed mix of four runs of its
table. They start from the best bid, so that no parameter drags that bid across the sharp edge of the density.
"""

import math

import numpy as np

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.kernel import SumKernel, integers, reals, variable
from bayesauction.numerics.lanes import exp, log

CELL = 0.125
"""The width of a table's cells, in units of an auction's spread. A table has three empty cells at each end."""
LEAST_HETEROGENEITY = 0.6 * CELL
"""This much of the spread is added in quadrature to the scale of η, which would otherwise slip between the steps."""
# A bid more cells than this from its auction's middle bid can only be an outlier.
_REACH = 1000
_NEGLIGIBLE = 1e-8


@inlined
def _cubic_weights(t: float) -> tuple[float, float, float, float]:
    """The weights of a cubic B-spline, which keeps a table positive and its mass unchanged."""
    u = 1 - t
    return u * u * u / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t * t * t / 6


@inlined
def _multiply(products: FloatArray, run: FloatArray, t: float, stray: float) -> None:
    a, b, c, d = _cubic_weights(t)
    for m in range(products.size):
        products[m] *= stray + a * run[m] + b * run[m + 1] + c * run[m + 2] + d * run[m + 3]


@inlined
def _rescale(products: FloatArray, factor: float) -> None:
    for m in range(products.size):
        products[m] *= factor


@inlined
def _total(numbers: FloatArray) -> float:
    total = 0.0
    for m in range(numbers.size):
        total += numbers[m]
    return total


@inlined
def _add(sums: FloatArray, numbers: FloatArray, factor: float) -> None:
    for m in range(numbers.size):
        sums[m] += factor * numbers[m]


@inlined
def _differentiate_bid(
    shares: FloatArray, run: FloatArray, t: float, stray: float, ratios: FloatArray, d_run: FloatArray
) -> tuple[float, float]:
    """Adds to the gradient of the table, and returns those of the bid's position and of its outlier density."""
    (a, b, c, d), u = _cubic_weights(t), 1 - t
    da, db, dc, dd = -u * u / 2, t * (1.5 * t - 2), u * (2 - 1.5 * u), t * t / 2
    d_position = d_stray = 0.0
    for m in range(shares.size):
        ratios[m] = shares[m] / (stray + a * run[m] + b * run[m + 1] + c * run[m + 2] + d * run[m + 3])
        d_position += ratios[m] * (da * run[m] + db * run[m + 1] + dc * run[m + 2] + dd * run[m + 3])
        d_stray += ratios[m]
    for tap, weight in enumerate((a, b, c, d)):
        _add(d_run[tap:], ratios[: shares.size], weight)
    return d_position, d_stray


@inlined
def _weigh_levels(
    chances: FloatArray, logs: FloatArray, products: FloatArray, first: float, step: float, student: FloatArray
) -> tuple[float, float]:
    """The chance of each step of η, which starts at `first` of its scale; their sum; and that times `products`."""
    freedom, height = student[1], student[2] * step
    inside = weighted = 0.0
    for m in range(chances.size):
        x = first - m * step
        logs[m] = log(1 + x * x / freedom)
        chances[m] = height * exp(-0.5 * (freedom + 1) * logs[m])
        inside += chances[m]
        weighted += chances[m] * products[m]
    return inside, weighted


@inlined
def _overlap(position: float, low: int, high: int, cells: int) -> tuple[int, int, int]:
    """The steps between `low` and `high` at which a bid lies in its table, and the cell where it is at step 0."""
    cell = math.floor(position)
    first = min(max(-cell, low), high)
    return first, max(min(cells - 3 - cell, high), first), cell


def _integrate(
    residuals: FloatArray,
    strays: FloatArray,
    log_spreads: FloatArray,
    nodes: FloatArray,
    student: FloatArray,
    tables: FloatArray,
    table_of: IntArray,
    starts: IntArray,
    exact: FloatArray,
    log_chances: FloatArray,
    uniforms: FloatArray,
    weights: FloatArray,
) -> tuple:
    """`nodes` holds each node's m_k, then its log spread. `student` is η's scale, freedom and density at zero.

    `exact` is how many of each auction's bids are not censored. A censored bid's table is a chance, with no 1 / s_k.
    """
    auctions, count, cells = log_spreads.size, log_chances.size, tables.shape[1]
    scores, drawn = np.zeros(auctions), np.zeros((auctions, 2))
    d_residuals, d_strays, d_log_spreads = np.zeros(residuals.size), np.zeros(residuals.size), np.zeros(auctions)
    d_nodes, d_student, d_tables = np.zeros(nodes.shape), np.zeros(3), np.zeros(tables.shape)
    room = 2 * _REACH + cells + 4
    products, chances, logs = np.empty((count, room)), np.empty((count, room)), np.empty((count, room))
    shares, ratios, found = np.empty(room), np.empty(room), np.empty((count, 8))
    for i in range(auctions):
        begin, end = starts[i], starts[i + 1]
        if end <= begin:
            continue
        middle, top = residuals[(begin + end - 1) // 2], -math.inf
        for k in range(count):
            spread = math.exp(log_spreads[i] + nodes[1, k])
            step = CELL * spread
            if not (1e-100 < step < 1e100 and abs(middle) < 1e100):
                found[k, 0] = math.nan
                continue
            reference_bid = begin if abs(residuals[begin] - middle) < _REACH * step else (begin + end - 1) // 2
            least = most = 0.0
            for j in range(begin, end):
                if abs(residuals[j] - middle) < _REACH * step:
                    gap = (residuals[j] - residuals[reference_bid]) / step
                    least, most = min(least, gap), max(most, gap)
            # At step m a bid is read from the four cells that start at m + offset + its gap to the reference bid.
            offset = -math.floor(most)
            width = min(cells - 3 - math.floor(least) - offset, room)
            product, all_stray = products[k, :width], 1.0
            product[:] = 1.0
            for j in range(begin, end):
                stray = strays[j] * spread
                all_stray *= stray
                near = abs(residuals[j] - middle) < _REACH * step
                position = (residuals[j] - residuals[reference_bid]) / step + offset if near else -2.0 * room
                first, last, cell = _overlap(position, 0, width, cells)
                _rescale(product[:first], stray)
                _rescale(product[last:], stray)
                if last > first:
                    _multiply(product[first:last], tables[table_of[j], first + cell :], position - cell, stray)
            scale = math.hypot(student[0], LEAST_HETEROGENEITY * spread)
            steps_off = offset + 1 - (cells - 1) / 2
            first_level = residuals[reference_bid] - nodes[0, k] - steps_off * step
            inside, total = _weigh_levels(
                chances[k, :width], logs[k], product, first_level / scale, step / scale, student
            )
            total = max(total + all_stray * (1 - inside), 1e-300)
            found[k, 0] = log_chances[k] - exact[i] * math.log(spread) + math.log(total)
            found[k, 1], found[k, 2], found[k, 3], found[k, 4] = total, all_stray, first_level, spread
            found[k, 5], found[k, 6], found[k, 7] = reference_bid, offset, width
            top = max(top, found[k, 0])
        summed = 0.0
        for k in range(count):
            summed += math.exp(found[k, 0] - top)
        scores[i] = top + math.log(summed)
        if not math.isfinite(scores[i]):
            continue

        left = uniforms[i]
        for k in range(count):
            share, total, all_stray = math.exp(found[k, 0] - scores[i]), found[k, 1], found[k, 2]
            first_level, spread, reference_bid = found[k, 3], found[k, 4], int(found[k, 5])
            offset, low, high = int(found[k, 6]), 0, int(found[k, 7])
            step, product, chance = CELL * spread, products[k], chances[k]
            if left >= 0:
                # If every bid is an outlier, the level is left at its mean.
                drawn[i, 0], drawn[i, 1], within = nodes[0, k], spread, left * total / share
                for m in range(high if left < share else 0):
                    if (within := within - chance[m] * product[m]) < 0:
                        drawn[i, 0] += first_level - m * step
                        break
                left -= share
            if weights[i] == 0 or share < _NEGLIGIBLE:
                continue

            slight, weight = _NEGLIGIBLE * total / share, weights[i] * share / total
            while low < high and chance[low] * (product[low] - all_stray) < slight:
                low += 1
            while high > low and chance[high - 1] * (product[high - 1] - all_stray) < slight:
                high -= 1
            scale, freedom = math.hypot(student[0], LEAST_HETEROGENEITY * spread), student[1]
            mass = pull = stretch = by_step = by_log = 0.0
            some, kept, logged, each = chance[low:high], product[low:high], logs[k, low:high], shares[low:high]
            for m in range(some.size):
                each[m] = weight * some[m] * kept[m]
                excess, x = each[m] - weight * some[m] * all_stray, (first_level - (m + low) * step) / scale
                slope = excess * (freedom + 1) * x / (freedom + x * x)
                mass, pull, stretch, by_log = (
                    mass + excess,
                    pull + slope,
                    stretch + slope * x,
                    by_log + excess * logged[m],
                )
                by_step += slope * (m + low + offset + 1 - (cells - 1) / 2)
            d_scale = (stretch - mass) / scale
            d_student[0] += d_scale * student[0] / scale
            d_student[1] += (stretch / freedom - by_log) / 2
            d_student[2] += mass / student[2]
            d_residuals[reference_bid] -= pull / scale
            d_nodes[0, k] += pull / scale
            d_log = mass + by_step * step / scale + d_scale * (LEAST_HETEROGENEITY * spread) ** 2 / scale
            elsewhere = weight * all_stray * (1 - _total(some))
            for j in range(begin, end):
                stray, gap = strays[j] * spread, (residuals[j] - residuals[reference_bid]) / step
                position = gap + offset if abs(residuals[j] - middle) < _REACH * step else -2.0 * room
                first, last, cell = _overlap(position, low, high, cells)
                d_position = d_stray = 0.0
                if last > first:
                    run, d_run = tables[table_of[j], first + cell :], d_tables[table_of[j], first + cell :]
                    d_position, d_stray = _differentiate_bid(
                        shares[first:last], run, position - cell, stray, ratios, d_run
                    )
                d_stray += (_total(shares[low:first]) + _total(shares[last:high]) + elsewhere) / stray
                d_strays[j] += d_stray * spread
                d_residuals[j] += d_position / step
                d_residuals[reference_bid] -= d_position / step
                d_log += d_stray * stray - d_position * gap
            d_log -= exact[i] * weights[i] * share
            d_log_spreads[i] += d_log
            d_nodes[1, k] += d_log
    return scores, drawn, d_residuals, d_strays, d_log_spreads, d_nodes, d_student, d_tables


INTEGRATE_BIDS = SumKernel(
    "INTEGRATE_BIDS",
    _integrate,
    takes={
        "residuals": variable("bid"),
        "strays": variable("bid"),
        "log_spreads": variable("auction"),
        "nodes": variable(2, "node"),
        "student": variable(3),
        "tables": variable("table", "cell"),
        "table_of": integers("bid", into="table"),
        "starts": integers("auction+1", into="bid", closed=True),
        "exact": reals("auction"),
        "log_chances": reals("node"),
        "uniforms": reals("auction"),
        "weights": reals("auction"),
    },
    gives={"scores": variable("auction"), "drawn": reals("auction", 2)},
    least={"cell": 8, "node": 1},
    parallel=True,
)
"""Each auction's log density, and a draw of its level and spread from their posterior, made with `uniforms`."""
