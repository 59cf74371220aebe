"""From the distribution of bids to values, for bidders who know how many they are.

Bids are signed so that the greatest wins, which makes sales and procurement one case.
"""

import numpy as np
from scipy import optimize, stats

from bayesauction.numerics.backend import FloatArray

QUANTILES = np.arange(1, 20) / 20
_LEAST_PARTICIPATION = 1e-4


def invert(
    cdf: FloatArray, sparsity: FloatArray, bidders: int, participation: float, *, winners: bool
) -> tuple[FloatArray, FloatArray]:
    """Each bid's rank among all who drew a value, and how far its value lies beyond it.

    Args:
        cdf: The distribution function of recorded bids, at each bid.
        sparsity: One over their density.
        bidders: How many drew a value.
        participation: The chance that each of them bids.
        winners: Whether the recorded bids are winning bids alone.
    """
    if winners:
        unsold = (1 - participation) ** bidders
        best = unsold + (1 - unsold) * cdf
        rank, odds = best ** (1 / bidders), bidders * best / (1 - unsold)
    else:
        rank = 1 - participation + participation * cdf
        odds = rank / participation
    with np.errstate(invalid="ignore"):
        return rank, odds * sparsity / (bidders - 1)


def count_probabilities(bidders: int, participation: float, fewest: int) -> FloatArray:
    """The chances of 0, 1, ..., `bidders` bids in an auction known to have at least `fewest`."""
    counts = np.arange(bidders + 1)
    chances = np.where(counts >= fewest, stats.binom.pmf(counts, bidders, participation), 0)
    return chances / chances.sum()


def participation_from(statistic: FloatArray, observed: float, fewest: int) -> float:
    """The chance of bidding at which a rising function of the number of bids has the mean `observed`.

    `statistic` holds that function at 0, 1, ..., n bids. The result is NaN if no chance fits, or if all do because
    auctions with fewer than n bids are unseen.
    """
    bidders = len(statistic) - 1

    def gap(participation: float) -> float:
        return float(count_probabilities(bidders, participation, fewest) @ statistic) - observed

    if bidders <= fewest or not gap(_LEAST_PARTICIPATION) < 0:
        return np.nan
    return 1.0 if gap(1.0) <= 0 else float(optimize.brentq(gap, _LEAST_PARTICIPATION, 1.0, xtol=1e-10))


def average_known(estimates: FloatArray, weights: FloatArray) -> FloatArray:
    """The weighted mean along the first axis, passing over what is not a finite number."""
    known = np.isfinite(estimates)
    total = np.asarray(weights @ known, dtype=float)
    return np.divide(weights @ np.where(known, estimates, 0), total, out=np.full(total.shape, np.nan), where=total > 0)


def pooled_quantiles(curves: FloatArray, weights: FloatArray) -> FloatArray:
    """Average groups' quantiles of values (rows), where the groups that reach a quantile carry half the weight."""
    reached = weights @ np.isfinite(curves) >= weights.sum() / 2
    return rearranged(np.where(reached, average_known(curves, weights), np.nan))


def at_quantiles(rank: FloatArray, value: FloatArray) -> FloatArray:
    """Values at the ranks `QUANTILES`, empty beyond the ranks given. `rank` must not fall."""
    if not len(rank):
        return np.full(len(QUANTILES), np.nan)
    quantiles = np.interp(QUANTILES, rank, np.where(np.isfinite(value), value, np.nan), np.nan, np.nan)
    return np.asarray(quantiles)


def rearranged(curve: FloatArray) -> FloatArray:
    """Sort the known points of a curve that theory says must rise."""
    known = np.isfinite(curve)
    result = np.full(len(curve), np.nan)
    result[known] = np.sort(curve[known])
    return result
