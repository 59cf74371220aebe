"""Play auctions: draw who comes and what they are worth, and let them bid."""

# ruff: noqa: NPY002 (kernels draw from the generator that Numba keeps for itself, seeded on each call)

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from bayesauction.theory.backend import Array, FloatArray, IntArray, backend, static_shape, take, vector
from bayesauction.theory.equilibrium import FINE, Nodes
from bayesauction.theory.interpolation import locate
from bayesauction.theory.kernel import Kernel, compiled
from bayesauction.theory.market import Market, Noise, Recording, anchor_levels, solve_auctions
from bayesauction.theory.rivals import NO_RANK, Hidden, log_count_probability

MOST_BIDDERS = 300
"""Laws with no upper bound are cut here."""
_ATTEMPTS = 100_000
_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row for each auction. `bids` and `values` are in money, in random order, and zero past the last bid."""

    bidders: Array
    counts: Array
    bids: Array
    values: Array


@compiled
def _play(
    levels: FloatArray,
    strengths: FloatArray,
    logits: FloatArray,
    bidder_chances: FloatArray,
    participation: FloatArray,
    anchors: FloatArray,
    noise: FloatArray,
    options: IntArray,
) -> tuple:
    smoothing, outlier_share, outlier_scale = noise
    seed, kept, min_bids = options
    np.random.seed(seed)
    auctions = levels.shape[0]
    bidders, counts = np.zeros(auctions, np.int64), np.zeros(auctions, np.int64)
    bid_levels, bid_strengths = np.zeros((auctions, kept)), np.zeros((auctions, kept))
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
                drawn[0, j] = np.random.laplace(anchors[i], outlier_scale)
            drawn[1, j] = strengths[i, k] + share * (strengths[i, k + 1] - strengths[i, k])
        worst_kept = -math.inf if counts[i] <= kept else np.sort(drawn[0])[counts[i] - kept]
        column = 0
        for j in range(counts[i]):
            if drawn[0, j] >= worst_kept and column < kept:
                bid_levels[i, column], bid_strengths[i, column] = drawn[0, j], drawn[1, j]
                column += 1
    return bidders, counts, bid_levels, bid_strengths


PLAY = Kernel("PLAY", "f2 f2 f1 f2 f1 f1 f1 i1 -> i1 i1 f2 f2", _play)


def play(
    market: Market,
    shifts: Array,
    hidden_choice: Array,
    seed: Array,
    recording: Recording,
    noise: Noise | None = None,
    nodes: Nodes = FINE,
    auctions: slice = slice(None),
) -> Outcome:
    """Play the market's auctions given their heterogeneity and, if it is hidden, which size each has."""
    belief, sign, total = market.belief, market.rules.sign, static_shape(shifts)[0]
    location = market.location + shifts
    sizes = np.asarray(belief.size, dtype=float)
    if isinstance(market.rivals, Hidden):
        sizes = take(sizes, hidden_choice)
        if market.rivals.value_shifts is not None:
            location = location + take(market.rivals.value_shifts, hidden_choice)

    xp = backend(location, market.values.log_quantiles, belief.intensity, seed)
    solved = solve_auctions(market, location, sizes, nodes, auctions)
    strength, reserve = sign * location[auctions, None], market.reserve_strengths(total)[auctions, None]
    possible = np.arange((int(np.max(belief.size)) or MOST_BIDDERS) + 1)
    chances = xp.exp(log_count_probability(solved.law, possible, 1.0, NO_RANK))
    kept = 2 if recording.closing_price else recording.bids
    bidders, counts, levels, strengths = PLAY(
        solved.levels,
        solved.field.strengths[:, 1:],
        nodes.logits,
        chances,
        np.ones(len(reserve)) if recording.given_count else solved.field.participation[:, 0],
        anchor_levels(solved.levels, market.rules),
        np.zeros(3) if noise is None else vector(noise.width, noise.outlier_share, noise.outlier_scale),
        vector(seed, kept, recording.min_bids),
    )
    present = counts[:, None] > np.arange(kept)
    bids = xp.exp(sign * xp.logaddexp(levels + strength, reserve)) * present
    return Outcome(bidders, counts, bids, xp.exp(sign * (strengths + strength)) * present)


def as_records(outcome: Outcome, market: Market, recording: Recording) -> Array:
    """What the file keeps of the auctions played."""
    xp, counts, bids = backend(outcome.bids), outcome.counts[:, None], outcome.bids
    if recording.closing_price:
        runner_up = bids.max(axis=1) if market.rules.procurement else bids.min(axis=1)
        reserve = 0.0 if market.reserve is None else np.nan_to_num(market.reserve)
        bids = xp.where(outcome.counts > 1, runner_up, outcome.counts * reserve)[:, None]
    return xp.concatenate([counts * 1.0 if recording.count else counts * 0.0 - 1, bids], axis=1)


def simulate(market: Market, auctions: int, rng: np.random.Generator, noise: Noise | None = None) -> Outcome:
    """Play that many auctions exactly, keeping every bid and every auction."""
    shifts, choice = np.zeros(auctions), np.zeros(auctions, int)
    if (unseen := market.heterogeneity) is not None:
        law = stats.norm(scale=unseen.scale) if unseen.tails is None else stats.t(unseen.tails, scale=unseen.scale)
        shifts = law.ppf(rng.uniform(law.cdf(-unseen.reach), law.cdf(unseen.reach), auctions))
    if isinstance(market.rivals, Hidden):
        log_chances = np.asarray(market.rivals.log_probabilities)
        choice = np.argmax(log_chances + rng.gumbel(size=(auctions, log_chances.shape[-1])), axis=1)
    everything = Recording(bids=max(MOST_BIDDERS, int(np.max(market.belief.size))))
    parts = [
        play(market, shifts, choice, rng.integers(2**31), everything, noise, auctions=slice(first, first + _AT_ONCE))
        for first in range(0, auctions, _AT_ONCE)
    ]
    counts = np.concatenate([part.counts for part in parts])
    widest = max(counts.max(), 2)
    hidden = isinstance(market.rivals, Hidden)
    return Outcome(
        np.asarray(market.belief.size)[choice] if hidden else np.concatenate([part.bidders for part in parts]),
        counts,
        np.concatenate([part.bids[:, :widest] for part in parts]),
        np.concatenate([part.values[:, :widest] for part in parts]),
    )
