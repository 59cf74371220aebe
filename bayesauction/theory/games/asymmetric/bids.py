"""Read each type's bids off a solved path, by a monotone cubic in the value, and test that no deviation from them pays.

The test sees only the bids, and nothing of how they were found.
"""

import math

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.numerics.cache import helper, inlined
from bayesauction.theory.games.asymmetric.grid import BidPath, Mix, in_place

# A type that earns less than this share of the best type's profit is measured against that share.
_LEAST_PROFIT = 1e-4


@inlined
def _rises(path: BidPath, kind: int, cell: int) -> tuple[float, float]:
    return path.values[cell + 1, kind] - path.values[cell, kind], path.bids[cell + 1] - path.bids[cell]


@in_place
def _tangent(path: BidPath, kind: int, nodes: int, node: int, d_tangent: float, d_path: BidPath) -> float:
    """db/dw at a node: the harmonic mean of the secants on either side. Its gradient goes to `d_path`."""
    lower, upper = max(node - 1, 0), min(node, nodes - 2)
    (lower_run, lower_rise), (upper_run, upper_rise) = _rises(path, kind, lower), _rises(path, kind, upper)
    if not min(lower_run, lower_rise, upper_run, upper_rise) > 1e-100:
        return 0.0
    tangent = 2 / (lower_run / lower_rise + upper_run / upper_rise)
    for side in range(2 if d_tangent else 0):
        cell = upper if side else lower
        run, rise = _rises(path, kind, cell)
        d_run = -d_tangent * tangent * tangent / (2 * rise)
        d_path.values[cell + 1, kind] += d_run
        d_path.values[cell, kind] -= d_run
        d_path.bids[cell + 1] -= d_run * run / rise
        d_path.bids[cell] += d_run * run / rise
    return tangent


@in_place
def read_bids(
    path: BidPath, kind: int, nodes: int, reserve: float, values: FloatArray, bids: FloatArray, d_path: BidPath
) -> None:
    """Fill `bids` [rank] for the rising signed `values` [rank]. `d_path` is not touched."""
    cell, known, start, end = -1, -1, 0.0, 0.0
    for j in range(values.size):
        while cell < nodes - 1 and values[j] >= path.values[cell + 1, kind]:
            cell += 1
        if cell < 0:
            # She next to never wins. Her margin shrinks in a straight line to nothing at the reserve.
            first = path.values[0, kind]
            bids[j] = values[j] - (first - path.bids[0]) * ((values[j] - reserve) / (first - reserve))
        elif cell == nodes - 1:
            bids[j] = path.bids[cell]
        else:
            if cell != known:
                start = end if 0 <= known == cell - 1 else _tangent(path, kind, nodes, cell, 0.0, d_path)
                known, end = cell, _tangent(path, kind, nodes, cell + 1, 0.0, d_path)
            run, rise = _rises(path, kind, cell)
            u = (values[j] - path.values[cell, kind]) / run
            bids[j] = path.bids[cell] + rise * u * u * (3 - 2 * u) + run * u * (1 - u) * ((1 - u) * start - u * end)


@in_place
def pull_back_bids(
    path: BidPath,
    kind: int,
    nodes: int,
    reserve: float,
    values: FloatArray,
    d_bids: FloatArray,
    d_path: BidPath,
    d_values: FloatArray,
) -> float:
    """The gradient of `read_bids`: adds to `d_path` and `d_values`, and gives that for the reserve."""
    cell, d_reserve = -1, 0.0
    for j in range(values.size):
        while cell < nodes - 1 and values[j] >= path.values[cell + 1, kind]:
            cell += 1
        d_bid = d_bids[j]
        if cell < 0:
            first = path.values[0, kind]
            u, shading = (values[j] - reserve) / (first - reserve), (first - path.bids[0]) / (first - reserve)
            d_values[j] += d_bid * (1 - shading)
            d_path.bids[0] += d_bid * u
            d_path.values[0, kind] -= d_bid * u * (1 - shading)
            d_reserve += d_bid * shading * (1 - u)
        elif cell == nodes - 1:
            d_path.bids[cell] += d_bid
        else:
            run, rise = _rises(path, kind, cell)
            u = (values[j] - path.values[cell, kind]) / run
            blend, bulge = u * u * (3 - 2 * u), u * (1 - u)
            start = _tangent(path, kind, nodes, cell, d_bid * run * bulge * (1 - u), d_path)
            end = _tangent(path, kind, nodes, cell + 1, -d_bid * run * bulge * u, d_path)
            d_value = d_bid * (6 * bulge * rise / run + (1 - u) * (1 - 3 * u) * start - u * (2 - 3 * u) * end)
            d_run = d_bid * bulge * ((1 - u) * start - u * end) - d_value * u
            d_values[j] += d_value
            d_path.values[cell, kind] -= d_value + d_run
            d_path.values[cell + 1, kind] += d_run
            d_path.bids[cell] += d_bid * (1 - blend)
            d_path.bids[cell + 1] += d_bid * blend
    return d_reserve


@inlined
def normal_cdf(probit: float) -> float:
    return 0.5 * math.erfc(-probit / math.sqrt(2.0))


@in_place
def _best_profits(
    offers: FloatArray, chances: FloatArray, values: FloatArray, hull: np.ndarray, best: FloatArray
) -> None:
    """max over b of (w - b) ψ(b) for each of the rising `values`: the upper envelope of one line for each offer."""
    size = 0
    for new in range(offers.size):
        if chances[new] > (chances[hull[size - 1]] if size else 0.0):
            while size > 1:
                old, last = hull[size - 2], hull[size - 1]
                # The value at which a higher offer overtakes `old`, less `old` itself.
                by_last = (offers[last] - offers[old]) * (chances[last] / (chances[last] - chances[old]))
                if (offers[new] - offers[old]) * (chances[new] / (chances[new] - chances[old])) > by_last:
                    break
                size -= 1
            hull[size] = new
            size += 1
    place = 0
    for j in range(values.size):
        best[j] = 0.0
        for trial in range(place, size):
            profit = (values[j] - offers[hull[trial]]) * chances[hull[trial]]
            if profit < best[j]:
                break
            place, best[j] = trial, profit


@helper
def largest_regret(
    mix: Mix, probits: FloatArray, shares: FloatArray, values: FloatArray, bids: FloatArray, levels: FloatArray
) -> float:
    """E[max over b of (w - b) ψ(b)] / E[(w - b(w)) ψ(b(w))] - 1, for the type that has most to gain.

    `values`, `bids` and `levels` are [type, rank], at `probits` with normal CDF `shares`. The deviations tried are the
    reserve and every bid of every type. Between its bids, a type's probit rank is linear in the level.
    """
    types, ranks = values.shape
    offers, chances = np.empty(types * ranks + 1), np.empty((types, types * ranks + 1))
    win_chances, best, passed = np.empty((types, ranks)), np.empty(ranks), np.empty(types, np.int64)
    out, beaten, hull = np.empty(types), np.empty(types), np.empty(types * ranks + 1, np.int64)
    for k in range(types):
        out[k], passed[k] = math.exp(mix.log_out[k]), 0 if mix.counts[k] else ranks
    offers[0], bidder, level, size = mix.reserve, -1, -np.inf, 0
    while True:
        for k in range(types):
            j, share = passed[k], 1.0 if passed[k] else 0.0
            if k == bidder:
                share = shares[j - 1]
            elif 0 < j < ranks:
                along = (level - levels[k, j - 1]) / (levels[k, j] - levels[k, j - 1] + 1e-300)
                share = normal_cdf(probits[j - 1] + along * (probits[j] - probits[j - 1]))
            beaten[k] = out[k] + (1 - out[k]) * share
        for k in range(types):
            chance = 1.0
            for rival in range(types):
                for _ in range(int(mix.counts[rival]) - (rival == k)):
                    chance *= beaten[rival]
            chances[k, size] = chance
        if size:
            win_chances[bidder, passed[bidder] - 1] = chances[bidder, size]
        size, bidder, level = size + 1, -1, np.inf
        for k in range(types):
            if passed[k] < ranks and levels[k, passed[k]] < level:
                bidder, level = k, levels[k, passed[k]]
        if bidder < 0:
            break
        offers[size] = bids[bidder, passed[bidder]]
        passed[bidder] += 1
    gains, profits, richest, worst = np.empty(types), np.empty(types), 0.0, 0.0
    for k in range(types):
        gains[k] = profits[k] = 0.0
        if mix.counts[k]:
            if passed[k] < ranks:
                return np.inf
            _best_profits(offers[:size], chances[k], values[k], hull, best)
            for j in range(ranks):
                weight = (1 - out[k]) * (shares[min(j + 1, ranks - 1)] - shares[max(j - 1, 0)])
                profits[k] += weight * (values[k, j] - bids[k, j]) * win_chances[k, j]
                gains[k] += weight * (best[j] - (values[k, j] - bids[k, j]) * win_chances[k, j])
            richest = max(richest, profits[k])
    for k in range(types):
        regret = gains[k] / max(profits[k], _LEAST_PROFIT * richest)
        worst = worst if regret <= worst else regret if regret < np.inf else np.inf
    return worst
