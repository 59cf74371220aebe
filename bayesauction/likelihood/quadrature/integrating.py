"""Each auction's sum over its states and the nodes, taken only where its mass is, with the gradient.

    L = Σ over states c and nodes k of p(c) w[c, k] (1 + precision ζ[c, k]²) ^ -power Π over terms of run[k]

ζ is the shift η, less the *squeeze* between its node and η = 0: the length that is taken out wherever nodes lie too far
apart to resolve the Student-t distribution. The weights w hold the chance of the number of bids, the spacing of ζ, and
the distribution's constant.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.interpolation import Four, cubic_weights
from bayesauction.numerics.kernel import SumKernel, integers, reals, variable
from bayesauction.numerics.lanes import (
    WIDTH,
    Lanes,
    aligned,
    at_least,
    counting_from,
    exp,
    fill,
    highest,
    load,
    log,
    spread,
    store,
    total,
)

_WEIGHTLESS = 1e-6
# What is kept of each block of nodes, in each state of the auction in hand.
_VALUE, _SHIFT, _SQUEEZED, _LOG_KERNEL, _KEPT = range(0, 5 * WIDTH, WIDTH)


class _Lattices(NamedTuple):
    """By state and intensity. Without a reserve the last three have one node, and η then rises by `step` a node.

    `runs` are [block, run, entry] besides: whole in one block, or cut into blocks of `WIDTH` nodes.
    """

    runs: FloatArray
    centres: FloatArray
    squeezes: FloatArray
    log_weights: FloatArray


class _StudentT(NamedTuple):
    """Heterogeneity tapers off beyond the root of `squared_reach`.

    Nodes and states whose log weight is `depth` below an auction's best are left out of its sum.
    """

    power: float
    precision: float
    squared_reach: float
    taper: float
    step: float
    depth: float


class _Auction(NamedTuple):
    """It lies among `near` intensities from `intensity` on. `offsets` and `weights` are those of its terms' runs."""

    location: float
    column: int
    intensity: int
    near: int
    along: Four
    d_along: Four
    offsets: IntArray
    weights: FloatArray


@inlined
def _at_nodes(array: FloatArray, row: int, node: int) -> Lanes:
    return load(array, row * array.shape[-1] + node) if array.shape[-1] > 1 else spread(array.flat[row])


@inlined
def _add_at_nodes(array: FloatArray, row: int, node: int, amounts: Lanes) -> None:
    if array.shape[-1] > 1:
        store(array, row * array.shape[-1] + node, load(array, row * array.shape[-1] + node) + amounts)
    else:
        array.flat[row] += total(amounts)


@inlined
def _place_of_block(runs: FloatArray, row: int, block: int) -> int:
    size = runs.shape[3] * runs.shape[4]
    return row * runs.shape[2] * size + block * (size if runs.shape[2] > 1 else WIDTH)


@inlined
def _bracket(centres: FloatArray, location: float) -> tuple[int, float, float]:
    """The node before `location`, the share of the way from it to the next, and the slope of that share."""
    low, size = 0, centres.size - 1
    while size > 1:
        half = size >> 1
        low, size = low + half * (centres[low + half] < location), size - half
    gap, passed = centres[low + 1] - centres[low], location - centres[low]
    if 0 < passed < gap:
        return low, passed / gap, 1 / gap
    return low, 1.0 if passed > 0 else 0.0, 0.0


@inlined
def _unshifted(lattices: _Lattices, state: int, auction: _Auction, step: float, blocks: int) -> tuple[int, float]:
    """The block of nodes that holds η = 0, and the squeeze up to there."""
    if lattices.centres.shape[2] == 1:
        place = (auction.location - lattices.centres[state, auction.intensity + auction.near // 2, 0]) / (step * WIDTH)
        return int(min(place, blocks - 1)) if place > 0 else 0, 0.0
    block, squeeze = 0, 0.0
    for u in range(auction.near):
        node, share, _ = _bracket(lattices.centres[state, auction.intensity + u], auction.location)
        squeezes = lattices.squeezes[state, auction.intensity + u]
        squeeze += auction.along[u] * (squeezes[node] + share * (squeezes[node + 1] - squeezes[node]))
        block = min(node // WIDTH, blocks - 1) if u == auction.near // 2 else block
    return block, squeeze


@inlined
def _pull_unshifted(
    lattices: _Lattices, grad: _Lattices, state: int, auction: _Auction, d_squeeze: float
) -> tuple[float, float]:
    """Returns the gradient in the location and in the intensity."""
    d_location = d_intensity = 0.0
    for u in range(auction.near if lattices.centres.shape[2] > 1 else 0):
        step, given = auction.intensity + u, auction.along[u] * d_squeeze
        node, share, slope = _bracket(lattices.centres[state, step], auction.location)
        squeezes = lattices.squeezes[state, step]
        rise = squeezes[node + 1] - squeezes[node]
        for at, weight in ((node, 1 - share), (node + 1, share)):
            grad.squeezes[state, step, at] += given * weight
            grad.centres[state, step, at] -= given * weight * rise * slope
        d_location += given * rise * slope
        d_intensity += auction.d_along[u] * d_squeeze * (squeezes[node] + share * rise)
    return d_location, d_intensity


@inlined
def _log_chance(lattices: _Lattices, state: int, auction: _Auction, low: int, high: int) -> float:
    """The most that the state's weights reach in those blocks, at the nearest intensity."""
    weights, nearest = lattices.log_weights, auction.intensity + (auction.near > 1) + (auction.along[2] > 0.5)
    row, most = (state * weights.shape[1] + nearest) * weights.shape[2] + auction.column, spread(-math.inf)
    for block in range(low, high if weights.shape[3] > 1 else low + 1):
        most = at_least(most, _at_nodes(weights, row, block * WIDTH))
    return highest(most)


@inlined
def _fill_block(
    lattices: _Lattices,
    state: int,
    auction: _Auction,
    student_t: _StudentT,
    kept: FloatArray,
    block: int,
    squeeze: float,
) -> tuple[Lanes, Lanes]:
    """The log integrand at one block of nodes, and the bids' part of it."""
    node, runs = block * WIDTH, lattices.runs
    of_bids, log_weights, squeezes, shifts = spread(0.0), spread(0.0), spread(-squeeze), spread(-auction.location)
    for u in range(auction.near):
        row, along, terms = state * runs.shape[1] + auction.intensity + u, auction.along[u], spread(0.0)
        start = _place_of_block(runs, row, block)
        for term in range(auction.offsets.shape[0]):
            at, weights = auction.offsets[term], auction.weights[term]
            terms = terms + (
                (weights[0] * load(runs, start + at[0]) + weights[1] * load(runs, start + at[1]))
                + (weights[2] * load(runs, start + at[2]) + weights[3] * load(runs, start + at[3]))
            )
        of_bids = of_bids + along * terms
        log_weights = log_weights + along * _at_nodes(
            lattices.log_weights, row * lattices.log_weights.shape[2] + auction.column, node
        )
        shifts = shifts + along * _at_nodes(lattices.centres, row, node)
        squeezes = squeezes + along * _at_nodes(lattices.squeezes, row, node)
    if lattices.centres.shape[2] == 1:
        shifts = shifts + student_t.step * counting_from(node)
    squeezed, beyond = shifts - squeezes, at_least(shifts * shifts - student_t.squared_reach, 0.0) * student_t.taper
    log_kernels = log(1.0 + student_t.precision * (squeezed * squeezed))
    values = of_bids + log_weights - student_t.power * log_kernels - beyond * beyond
    store(kept, block * _KEPT + _VALUE, values)
    store(kept, block * _KEPT + _SHIFT, shifts)
    store(kept, block * _KEPT + _SQUEEZED, squeezed)
    store(kept, block * _KEPT + _LOG_KERNEL, log_kernels)
    return values, of_bids


@inlined
def _fill_mass(
    lattices: _Lattices,
    state: int,
    auction: _Auction,
    student_t: _StudentT,
    kept: FloatArray,
    span: IntArray,
    rival: float,
) -> tuple[float, float]:
    """Widen a `span` of blocks until the integrand at both ends is negligible beside its maximum or `rival`.

    Returns that maximum, and the maximum of the bids' part alone.
    """
    blocks, log_maximum, evidence = kept.size // _KEPT, spread(-math.inf), spread(-math.inf)
    unshifted, squeeze = _unshifted(lattices, state, auction, student_t.step, blocks)
    low = high = block = min(span[0], unshifted)
    least_high = max(span[1], unshifted + 1)
    while True:
        values, of_bids = _fill_block(lattices, state, auction, student_t, kept, block, squeeze)
        log_maximum, evidence = at_least(log_maximum, values), at_least(evidence, of_bids)
        low, high = min(low, block), max(high, block + 1)
        floor = -math.inf if high < least_high else max(highest(log_maximum), rival) - student_t.depth
        last = (high - 1) * _KEPT + WIDTH - 1
        # Among many bidders the best bid lies far under the edge, so a state can be negligible here and still rising.
        if high < least_high or (high < blocks and kept[last] > min(floor, kept[last - 1])):
            block = high
        elif low > 0 and (kept[low * _KEPT] > floor or low == unshifted):
            block = low - 1
        else:
            break
    span[0], span[1] = low, high
    return highest(log_maximum), highest(evidence)


@inlined
def _fill_states(
    lattices: _Lattices,
    states: IntArray,
    log_states: FloatArray,
    auction: _Auction,
    student_t: _StudentT,
    kept: FloatArray,
    spans: IntArray,
    low: int,
    high: int,
) -> float:
    """Fill every state that could carry weight, the likeliest first, and return the highest log integrand."""
    likeliest, most = 0, -math.inf
    for c in range(states.size if states.size > 1 else 0):
        chance = log_states[c] + _log_chance(lattices, states[c], auction, low, high)
        if chance > most:
            likeliest, most = c, chance
    best = evidence = -math.inf
    for turn in range(states.size):
        c = likeliest + turn - (states.size if likeliest + turn >= states.size else 0)
        spans[c, 0] = spans[c, 1] = 0
        if turn:
            # With their edges aligned, all states explain the bids about equally well.
            chance = log_states[c] + _log_chance(lattices, states[c], auction, spans[likeliest, 0], spans[likeliest, 1])
            if not chance + evidence > best - student_t.depth:
                continue
        spans[c, 0], spans[c, 1] = low, high
        log_maximum, of_bids = _fill_mass(
            lattices, states[c], auction, student_t, kept[c], spans[c], best - log_states[c]
        )
        best, evidence = max(best, log_maximum + log_states[c]), max(evidence, of_bids)
    return best


@inlined
def _exponentiate(kept: FloatArray, span: IntArray, best: float) -> float:
    sums = spread(0.0)
    for block in range(span[0], span[1]):
        weights = exp(at_least(load(kept, block * _KEPT + _VALUE) - best, -60.0))
        store(kept, block * _KEPT + _VALUE, weights)
        sums = sums + weights
    return total(sums)


@inlined
def _pull(
    lattices: _Lattices,
    grad: _Lattices,
    state: int,
    auction: _Auction,
    student_t: _StudentT,
    kept: FloatArray,
    span: IntArray,
    scale: float,
) -> Four:
    """Add the gradient of `scale` times the state's sum.

    Returns that in the location, the intensity, the power and the precision.
    """
    runs, d_shifts, d_squeezes, d_intensity = lattices.runs, spread(0.0), spread(0.0), spread(0.0)
    d_power, d_precision = spread(0.0), spread(0.0)
    for block in range(span[0], span[1]):
        at, node = block * _KEPT, block * WIDTH
        weights, shifts, squeezed = scale * load(kept, at + _VALUE), load(kept, at + _SHIFT), load(kept, at + _SQUEEZED)
        pull = student_t.power * weights * squeezed / (1.0 + student_t.precision * (squeezed * squeezed))
        beyond, d_squeeze = (
            at_least(shifts * shifts - student_t.squared_reach, 0.0) * student_t.taper,
            2.0 * student_t.precision * pull,
        )
        d_shift = (-4.0 * student_t.taper) * shifts * weights * beyond - d_squeeze
        d_shifts, d_squeezes = d_shifts + d_shift, d_squeezes + d_squeeze
        d_power, d_precision = d_power - weights * load(kept, at + _LOG_KERNEL), d_precision - pull * squeezed
        for u in range(auction.near):
            row, along = state * runs.shape[1] + auction.intensity + u, auction.along[u]
            column = row * lattices.log_weights.shape[2] + auction.column
            _add_at_nodes(grad.log_weights, column, node, along * weights)
            _add_at_nodes(grad.centres, row, node, along * d_shift)
            _add_at_nodes(grad.squeezes, row, node, along * d_squeeze)
            if auction.near > 1:
                d_along = weights * _at_nodes(lattices.log_weights, column, node) + d_shift * _at_nodes(
                    lattices.centres, row, node
                )
                d_intensity = d_intensity + auction.d_along[u] * (
                    d_along + d_squeeze * _at_nodes(lattices.squeezes, row, node)
                )
    for u in range(auction.near):
        row = state * runs.shape[1] + auction.intensity + u
        for block in range(span[0], span[1]):
            start, weights = _place_of_block(runs, row, block), scale * load(kept, block * _KEPT + _VALUE)
            along, terms = auction.along[u] * weights, spread(0.0)
            for entry in range(auction.offsets.size):
                at, weight = start + auction.offsets.flat[entry], auction.weights.flat[entry]
                store(grad.runs, at, load(grad.runs, at) + weight * along)
                if auction.near > 1:
                    terms = terms + weight * load(runs, at)
            d_intensity = d_intensity + auction.d_along[u] * weights * terms
    by_location, by_intensity = _pull_unshifted(lattices, grad, state, auction, -total(d_squeezes))
    return by_location - total(d_shifts), by_intensity + total(d_intensity), total(d_power), total(d_precision)


@inlined
def _pick(kept: FloatArray, spans: IntArray, mark: float) -> tuple[int, float]:
    """The state and the shift at which the running sum of weights passes `mark`."""
    found = (0, 0.0)
    for c in range(spans.shape[0]):
        for block in range(spans[c, 0], spans[c, 1]):
            for at in range(block * _KEPT, block * _KEPT + WIDTH):
                found, mark = (c, kept[c, at + _SHIFT]), mark - kept[c, at + _VALUE]
                if mark <= 0:
                    return found
    return found


class _Given(NamedTuple):
    """The kernel's inputs by auction and by term."""

    log_states: FloatArray
    locations: FloatArray
    intensities: FloatArray
    states: IntArray
    columns: IntArray
    starts: IntArray
    offsets: IntArray
    term_weights: FloatArray
    spans: IntArray
    order: IntArray
    uniforms: FloatArray
    weights: FloatArray


class _ByAuction(NamedTuple):
    scores: FloatArray
    posterior: FloatArray
    picks: IntArray
    shifts: FloatArray
    d_log_states: FloatArray
    d_locations: FloatArray
    d_intensities: FloatArray
    d_student: FloatArray


@inlined
def _sum_auctions(
    lattices: _Lattices,
    grad: _Lattices,
    student_t: _StudentT,
    given: _Given,
    out: _ByAuction,
    kept: FloatArray,
    spans: IntArray,
    first_node: int,
) -> None:
    blocks, steps = kept.shape[1] // _KEPT, lattices.runs.shape[1]
    for turn in range(given.order.size if blocks else 0):
        i = given.order[turn]
        first, last, weight = given.starts[i], given.starts[i + 1], given.weights[i]
        if first >= last:
            continue
        step, along, d_along = cubic_weights(given.intensities[i], steps)
        offsets, weights, states, log_states = (
            given.offsets[first:last],
            given.term_weights[first:last],
            given.states[i],
            given.log_states[i],
        )
        auction = _Auction(
            given.locations[i], given.columns[i], step, 4 if steps >= 4 else 1, along, d_along, offsets, weights
        )
        low = min(max((given.spans[i, 0] - first_node) // WIDTH, 0), blocks - 1)
        high = min(max((given.spans[i, 1] - first_node) // WIDTH + 1, low + 1), blocks)
        best, whole = _fill_states(lattices, states, log_states, auction, student_t, kept, spans, low, high), 0.0
        for c in range(states.size):
            out.posterior[i, c] = _exponentiate(kept[c], spans[c], best - log_states[c])
            whole += out.posterior[i, c]
        out.scores[i] = best + log(whole) if whole > 0 else -math.inf
        if i < given.uniforms.size:
            out.picks[i], out.shifts[i] = _pick(kept, spans, given.uniforms[i] * whole)
        for c in range(states.size):
            out.posterior[i, c] /= whole
            if weight != 0 and out.posterior[i, c] > _WEIGHTLESS:
                out.d_log_states[i, c] = weight * out.posterior[i, c]
                pulled = _pull(lattices, grad, states[c], auction, student_t, kept[c], spans[c], weight / whole)
                out.d_locations[i] += pulled[0]
                out.d_intensities[i] += pulled[1]
                out.d_student[0] += pulled[2]
                out.d_student[1] += pulled[3]


def _integrate(
    runs: FloatArray,
    centres: FloatArray,
    squeezes: FloatArray,
    log_weights: FloatArray,
    log_states: FloatArray,
    locations: FloatArray,
    intensities: FloatArray,
    student: FloatArray,
    states: IntArray,
    columns: IntArray,
    starts: IntArray,
    term_runs: IntArray,
    term_shifts: IntArray,
    term_weights: FloatArray,
    first_spans: IntArray,
    order: IntArray,
    options: FloatArray,
    uniforms: FloatArray,
    weights: FloatArray,
) -> tuple:
    auctions, choices = states.shape
    student_t = _StudentT(student[0], student[1], options[0], options[1], options[2], options[3])
    lattices, offsets = _Lattices(runs, centres, squeezes, log_weights), np.empty(term_runs.shape, np.int64)
    entries, wanted = runs.shape[4], False
    for term in range(len(offsets)):
        for j in range(4):
            offsets[term, j] = term_runs[term, j] * runs.shape[4] + term_shifts[term, j]
            entries = min(entries, runs.shape[4] - term_shifts[term, j])
    blocks = entries // WIDTH if runs.shape[2] == 1 else runs.shape[2] * (entries >= WIDTH)
    blocks = blocks if centres.shape[2] == 1 else min(blocks, centres.shape[2] // WIDTH)
    for i in range(auctions):
        wanted |= weights[i] != 0
    d_runs = aligned(runs.size * wanted).reshape(runs.shape if wanted else (0, 0, 0, 0, 0))
    fill(d_runs.reshape(-1), 0.0)
    grad = _Lattices(d_runs, np.zeros(centres.shape), np.zeros(centres.shape), np.zeros(log_weights.shape))
    d_log_states, d_locations, d_intensities = np.zeros(states.shape), np.zeros(auctions), np.zeros(auctions)
    d_student, scores, posterior = np.zeros(2), np.zeros(auctions), np.zeros(states.shape)
    picks, drawn = np.zeros(auctions, np.int64), np.zeros(auctions)
    kept, spans = np.empty((choices, blocks * _KEPT)), np.empty((choices, 2), np.int64)
    by_auction = _ByAuction(scores, posterior, picks, drawn, d_log_states, d_locations, d_intensities, d_student)
    given = _Given(
        log_states,
        locations,
        intensities,
        states,
        columns,
        starts,
        offsets,
        term_weights,
        first_spans,
        order,
        uniforms,
        weights,
    )
    _sum_auctions(lattices, grad, student_t, given, by_auction, kept, spans, int(options[4]))
    return *by_auction[:4], *grad[:], *by_auction[4:]


INTEGRATE = SumKernel(
    "INTEGRATE",
    _integrate,
    takes={
        "runs": variable("state", "intensity", "block", "run", "entry"),
        "centres": variable("state", "intensity", "node"),
        "squeezes": variable("state", "intensity", "node"),
        "log_weights": variable("state", "intensity", "column", "node"),
        "log_states": variable("auction", "choice"),
        "locations": variable("auction"),
        "intensity_positions": variable("auction"),
        # The power and the precision.
        "student": variable(2),
        "states": integers("auction", "choice", into="state"),
        "columns": integers("auction", into="column"),
        "starts": integers("auction+1", into="term", closed=True),
        "term_runs": integers("term", 4, into="run"),
        "term_shifts": integers("term", 4, into="entry"),
        "term_weights": reals("term", 4),
        "spans": integers("auction", 2),
        "order": integers("auction", into="auction"),
        # The last four fields of the distribution, and the number of the first node.
        "options": reals(5),
        "uniforms": reals("draw"),
        "weights": reals("auction"),
    },
    gives={
        "scores": variable("auction"),
        "posterior": reals("auction", "choice"),
        "choices": integers("auction"),
        "shifts": reals("auction"),
    },
    least={"intensity": 1, "block": 1, "node": 1, "entry": 1, "choice": 1},
    parallel=True,
)
