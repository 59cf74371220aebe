"""Simulate auctions: draw who comes and what they are worth, and let them bid."""

# ruff: noqa: NPY002 (kernels draw from the generator that Numba keeps for itself, seeded on each call)

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray, vector
from bayesauction.numerics.interpolation import locate
from bayesauction.numerics.kernel import Kernel, integers, reals
from bayesauction.theory.games.compositions import NOT_SOLVED, KnownComposition, Stakes, stakes_in
from bayesauction.theory.games.symmetric import FINE, Equilibrium, Nodes, bound_levels, solve_auctions
from bayesauction.theory.market import Market
from bayesauction.theory.participation.rivals import MOST_BIDDERS, NO_RANK, Rivals, log_count_probability
from bayesauction.theory.recording import Noise, Recording
from bayesauction.theory.values.curve import log_type_weights

_ATTEMPTS = 100_000
_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row for each auction. `bids` and `values` are in money, in random order, and zero past the last bid.

    `types` gives the position of each bidder's type.
    """

    bidders: Array
    counts: Array
    bids: Array
    values: Array
    types: Array = None


def _draw_bids(
    levels: FloatArray,
    signed_logs: FloatArray,
    logits: FloatArray,
    bidder_chances: FloatArray,
    participation: FloatArray,
    bounds: FloatArray,
    noise: FloatArray,
    options: IntArray,
) -> tuple:
    smoothing, outlier_share, outlier_scale = noise
    seed, kept, min_bids = options
    np.random.seed(seed)
    auctions = levels.shape[0]
    bidders, counts = np.zeros(auctions, np.int64), np.zeros(auctions, np.int64)
    bid_levels, signed_log_bids = np.zeros((auctions, kept)), np.zeros((auctions, kept))
    for i in range(auctions):
        cumulative = np.cumsum(bidder_chances[i])
        for _ in range(_ATTEMPTS):
            bidders[i] = np.searchsorted(cumulative, np.random.random() * cumulative[-1])
            counts[i] = np.random.binomial(bidders[i], participation[i])
            if counts[i] >= min_bids:
                break
        drawn = np.empty((2, counts[i]))
        for j in range(counts[i]):
            logit = np.random.logistic()
            k = locate(logits, logit, logits.size // 2)
            share = min(max((logit - logits[k]) / (logits[k + 1] - logits[k]), 0.0), 1.0)
            level = levels[i, k] + share * (levels[i, k + 1] - levels[i, k])
            drawn[0, j] = level + smoothing * np.random.standard_t(4.0)
            if np.random.random() < outlier_share:
                drawn[0, j] = np.random.laplace(bounds[i], outlier_scale)
            drawn[1, j] = signed_logs[i, k] + share * (signed_logs[i, k + 1] - signed_logs[i, k])
        worst_kept = -math.inf if counts[i] <= kept else np.sort(drawn[0])[counts[i] - kept]
        column = 0
        for j in range(counts[i]):
            if drawn[0, j] >= worst_kept and column < kept:
                bid_levels[i, column], signed_log_bids[i, column] = drawn[0, j], drawn[1, j]
                column += 1
    return bidders, counts, bid_levels, signed_log_bids


DRAW_BIDS = Kernel(
    "DRAW_BIDS",
    _draw_bids,
    takes={
        "levels": reals("auction", "node"),
        "signed_logs": reals("auction", "node"),
        "logits": reals("node"),
        "bidder_chances": reals("auction", "number"),
        "participation": reals("auction"),
        "bounds": reals("auction"),
        "noise": reals(3),
        "options": integers(3),
    },
    gives={
        "bidders": integers("auction"),
        "counts": integers("auction"),
        "bid_levels": reals("auction", "place"),
        "signed_log_bids": reals("auction", "place"),
    },
    least={"node": 2, "number": 1},
)


def simulate_given(
    market: Market,
    shifts: Array,
    hidden_choice: Array,
    seed: Array,
    recording: Recording,
    noise: Noise | None = None,
    nodes: Nodes = FINE,
    auctions: slice = slice(None),
) -> Outcome:
    """Simulate the market's auctions given the unobserved heterogeneity and the latent state of each."""
    sign, total = market.rules.sign, len(shifts)
    states = market.states(total)
    chosen = states.index[np.arange(total), hidden_choice]
    market = market.given(states, chosen)
    types, sizes, location = market.bidder_types, states.sizes[chosen], market.location + shifts
    rng = np.random.default_rng([int(seed), 1])
    if types.seen:
        stakes, bidders = stakes_in(market, location), sizes[auctions].astype(np.int64)
        curves = stakes.signed_logs if market.values.is_shared else stakes.signed_logs[auctions]
        stakes = stakes._replace(signed_logs=curves, reserve=stakes.reserve[auctions])
        counts, levels, signed_logs, kinds = _draw_known_composition(
            types.counts[auctions], stakes, recording, noise, nodes, rng
        )
    else:
        solved = solve_auctions(market, location, sizes, nodes, auctions)
        bidders, counts, levels, signed_logs = _draw_pooled(solved, market.information, seed, recording, noise, nodes)
        kinds = np.zeros(levels.shape, np.int64)
        if len(types) > 1:
            curves = types.signed_logs(market.values.take(auctions), sign)
            weights = log_type_weights(curves, types.shares[None], market.values.probits, signed_logs)
            kinds = np.argmax(weights + rng.gumbel(size=weights.shape), axis=0)
    signed_log, reserve = sign * location[auctions, None], market.signed_log_reserves(total)[auctions, None]
    present, boosts = counts[:, None] > np.arange(levels.shape[1]), types.boosts[kinds]
    bids = np.where(present, np.exp(sign * (np.logaddexp(levels + signed_log, reserve) - boosts)), 0.0)
    values = np.where(present, np.exp(sign * (signed_logs + signed_log - boosts)), 0.0)
    return Outcome(bidders, counts, bids, values, kinds * present)


def _draw_pooled(
    solved: Equilibrium, information: Rivals, seed: Array, recording: Recording, noise: Noise | None, nodes: Nodes
) -> Sequence[Array]:
    possible = np.arange((int(np.max(information.size)) or MOST_BIDDERS) + 1)
    return DRAW_BIDS(
        solved.levels,
        solved.active.signed_logs[:, 1:],
        nodes.logits,
        np.exp(log_count_probability(solved.distribution, possible, 1.0, NO_RANK)),
        np.ones(len(solved.levels)) if recording.given_count else solved.active.participation[:, 0],
        bound_levels(solved.levels, solved.rules),
        np.zeros(3) if noise is None else vector(noise.width, noise.outlier_share, noise.outlier_scale),
        vector(seed, 2 if recording.closing_price else recording.bids, recording.min_bids),
    )


def best_first(outcome: Outcome, market: Market) -> Outcome:
    """The outcome with each auction's bids in the order of their scores."""
    sign, factors = market.rules.sign, _score_factors(outcome, market)
    order = np.argsort(np.where(outcome.bids > 0, -sign * outcome.bids * factors, np.inf), axis=1)
    parts = {name: getattr(outcome, name) for name in ("bids", "values", "types")}
    return replace(
        outcome, **{name: np.take_along_axis(part, order, 1) for name, part in parts.items() if part is not None}
    )


def _score_factors(outcome: Outcome, market: Market) -> FloatArray:
    if market.types is None:
        return np.ones(outcome.bids.shape)
    return np.exp(market.rules.sign * market.types.boosts)[outcome.types]


def as_records(outcome: Outcome, market: Market, recording: Recording) -> Array:
    """What the file keeps of the simulated auctions."""
    counts, bids = outcome.counts[:, None], outcome.bids
    if recording.closing_price:
        # The winner pays the bid with which she would have tied the runner-up's score.
        outcome = best_first(outcome, market)
        factors, reserve = _score_factors(outcome, market), 0.0 if market.reserve is None else market.reserve
        tied = np.where(outcome.counts > 1, outcome.bids[:, 1] * factors[:, 1], outcome.counts * np.nan_to_num(reserve))
        bids = (tied / factors[:, 0])[:, None]
    types = [outcome.types[:, : bids.shape[1]]] if recording.typed else []
    return np.concatenate([counts * 1.0 if recording.count else counts * 0.0 - 1, bids, *types], axis=1)


def simulate(market: Market, auctions: int, rng: np.random.Generator, noise: Noise | None = None) -> Outcome:
    """Simulate that many auctions exactly, keeping every bid and every auction."""
    shifts, choice = np.zeros(auctions), np.zeros(auctions, int)
    if (unseen := market.heterogeneity) is not None:
        shifts = unseen.quantile(rng.random(auctions))
    if (states := market.states(auctions)).are_hidden:
        choice = np.argmax(states.log_weights + rng.gumbel(size=states.index.shape), axis=1)
    everything = Recording(bids=max(MOST_BIDDERS, int(np.max(market.information.size))))
    parts = [
        simulate_given(
            market, shifts, choice, rng.integers(2**31), everything, noise, auctions=slice(first, first + _AT_ONCE)
        )
        for first in range(0, auctions, _AT_ONCE)
    ]
    counts = np.concatenate([part.counts for part in parts])
    widest = max(counts.max(), 2)
    sizes = states.sizes[states.index[np.arange(auctions), choice]].astype(np.int64)
    bids = np.concatenate([part.bids[:, :widest] for part in parts])
    if np.isnan(bids).any():
        raise InputError(f"{NOT_SOLVED}\nBring the types' values closer together.")
    return Outcome(
        sizes if market.rivals.hides_size else np.concatenate([part.bidders for part in parts]),
        counts,
        bids,
        np.concatenate([part.values[:, :widest] for part in parts]),
        np.concatenate([part.types[:, :widest] for part in parts]),
    )


def _draw_known_composition(
    counts: IntArray, stakes: Stakes, recording: Recording, noise: Noise | None, nodes: Nodes, rng: np.random.Generator
) -> tuple[IntArray, FloatArray, FloatArray, IntArray]:
    """The number of bids; and [auction, place] the levels, values and types of the best, with NaN if not solved."""
    solved, kept = KnownComposition(counts).solve(stakes, nodes)[0], 2 if recording.closing_price else recording.bids
    chances = np.ones(counts.shape) if recording.given_count else np.nan_to_num(solved.active.participation)
    bidding, again = counts.copy(), np.arange(len(counts))
    for _ in range(_ATTEMPTS):
        bidding[again] = rng.binomial(counts[again], chances[again])
        if recording.given_count or not len(again := again[bidding[again].sum(axis=1) < recording.min_bids]):
            break
    places, rows = np.arange(max(int(counts.sum(axis=1).max()), 1)), np.arange(len(counts))[:, None]
    present = places < bidding.sum(axis=1, keepdims=True)
    kinds = (places >= np.cumsum(bidding, axis=1)[:, :-1, None]).sum(axis=1)
    position = np.interp(special.logit(rng.random(present.shape)), nodes.logits, np.arange(nodes.count))
    below = np.minimum(position.astype(int), nodes.count - 2)

    def read(table: FloatArray) -> FloatArray:
        return table[rows, kinds, below] * (below + 1 - position) + table[rows, kinds, below + 1] * (position - below)

    levels = read(solved.levels)
    if noise is not None:
        tops = np.where(counts > 0, solved.levels[..., -1], -np.inf).max(axis=1)
        bounds = solved.levels[..., nodes.count // 2].mean(axis=1) if stakes.rules.second_price else tops
        strays = bounds[:, None] + noise.outlier_scale * rng.laplace(size=levels.shape)
        levels += noise.width * rng.standard_t(4, levels.shape)
        levels = np.where(rng.random(levels.shape) < noise.outlier_share, strays, levels)
    best = np.argsort(np.where(present, -np.nan_to_num(levels), np.inf), axis=1)[:, :kept]
    # The bids that are kept come in random order.
    best = best[rows, np.argsort(rng.random(best.shape) + ~present[rows, best], axis=1)]
    padding = [(0, 0), (0, kept - best.shape[1])]
    levels, signed_logs, kinds = (
        np.pad(by_bidder[rows, best], padding) for by_bidder in (levels, read(solved.active.signed_logs), kinds)
    )
    return bidding.sum(axis=1), levels, signed_logs, kinds
