"""Song's steps: from bids to pseudo-values, and from those to the distributions of values and of the number of bidders.

A value lies beyond its bid by the chance of beating the best rival bid, over that bid's density.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from bayesauction.classical.bootstrap import NoSolution
from bayesauction.classical.inversion import QUANTILES, at_quantiles
from bayesauction.classical.smoothing import KernelEstimate, Smoothing
from bayesauction.classical.uncertain_bidders.series import CensoredPairs, Series
from bayesauction.numerics.backend import FloatArray, IntArray

# One stray second bid stretches the range that trimming keeps, so the fit also stops this many short of the top.
_SECOND_BIDS_ABOVE_CUT = 5
MOST_BIDDERS = 60
_BINS = 40


@dataclass(frozen=True)
class FirstStep:
    """Each bid's shading before any trimming, and the kernel estimate that it rests on."""

    shading: FloatArray
    kernel: KernelEstimate


@dataclass(frozen=True)
class BidPositions:
    """Where each auction's best two bids are, in an array that runs auction by auction with the best bid first."""

    best: IntArray
    counts: IntArray

    @classmethod
    def of(cls, per_auction: IntArray) -> "BidPositions":
        counts = per_auction[per_auction > 0]
        return cls(np.cumsum(counts) - counts, counts)

    @property
    def alone(self) -> IntArray:
        return self.best[self.counts == 1]

    @property
    def second(self) -> IntArray:
        return self.best[self.counts > 1] + 1

    @property
    def best_rival(self) -> IntArray:
        """For each bid that has a rival, the best of them."""
        rival = np.repeat(self.best, self.counts)
        rival[self.best] += 1
        return np.delete(rival, self.alone)


def from_all_bids(
    signed_bids: FloatArray, weights: FloatArray, places: BidPositions, smoothing: Smoothing, half_width: float
) -> FirstStep:
    """Song's equation 8. Each bid counts once, so larger auctions weigh more, as they do in a bidder's beliefs."""
    rivals = places.best_rival
    kernel = KernelEstimate(signed_bids[rivals], weights[rivals], smoothing, half_width)
    return _step(weights[places.alone].sum() + kernel.cdf(signed_bids), kernel, signed_bids)


def from_top_two(
    signed_bids: FloatArray, weights: FloatArray, places: BidPositions, smoothing: Smoothing, half_width: float
) -> FirstStep:
    """Song's Theorem 1: the auctions whose top two bids straddle a bid, over the density of second bids there."""
    kernel = KernelEstimate(signed_bids[places.second], weights[places.second], smoothing, half_width)
    beaten = _weight_below(signed_bids[places.best], weights[places.best], signed_bids)
    return _step(weights[places.alone].sum() + kernel.cdf(signed_bids) - beaten, kernel, signed_bids)


def share_below(cut: ArrayLike, signed_bids: FloatArray, weights: FloatArray, places: BidPositions) -> FloatArray:
    """G(b) = 1 - exp(-Λ(b)): the share of all bids, recorded or not, at or below each `cut`, from the top two alone.

    Given the second bid, the best is one draw truncated there, so Λ is the Nelson-Aalen estimate of its hazard.
    """
    best, second = places.best, places.second
    events = best[weights[best] > 0]
    entered = weights[places.alone].sum() + _weight_below(signed_bids[second], weights[second], signed_bids[events])
    left = _weight_below(signed_bids[best], weights[best], np.nextafter(signed_bids[events], -np.inf))
    return -np.expm1(
        -_weight_below(signed_bids[events], weights[events] / (entered - left), np.asarray(cut, dtype=float))
    )


def _weight_below(signed_bids: FloatArray, weights: FloatArray, points: FloatArray) -> FloatArray:
    order = np.argsort(signed_bids)
    return np.concatenate([[0.0], np.cumsum(weights[order])])[np.searchsorted(signed_bids[order], points, side="right")]


def _step(chance: FloatArray, kernel: KernelEstimate, signed_bids: FloatArray) -> FirstStep:
    if not kernel.cdf(np.array([np.inf]))[0]:
        raise NoSolution("no auction has two bids")
    with np.errstate(invalid="ignore"):
        return FirstStep(chance * kernel.sparsity(signed_bids, kernel.height(signed_bids)), kernel)


def quantiles_from_all_bids(signed_bids: FloatArray, value: FloatArray, weights: FloatArray) -> FloatArray:
    """Values rise with bids, so a quantile of values is the value behind that quantile of bids."""
    order = np.argsort(signed_bids)
    order = order[weights[order] > 0]
    return at_quantiles(np.cumsum(weights[order]) / weights.sum(), value[order])


@dataclass(frozen=True)
class TopTwoValues:
    """What the top two bids say about values.

    Attributes:
        pairs: The sample for the series likelihood.
        below: The share of bidders under the lower cut, about whom the likelihood is silent.
        highest: The value at the upper cut, beyond which the series would be an extrapolation.
    """

    pairs: CensoredPairs
    below: float
    highest: float

    @classmethod
    def of(
        cls, signed_bids: FloatArray, value: FloatArray, weights: FloatArray, places: BidPositions
    ) -> "TopTwoValues":
        """Censor winners above the upper cut; leaving them out, as the paper does, thins the tail."""
        cap = np.sort(signed_bids[places.second])[-_SECOND_BIDS_ABOVE_CUT]
        known = np.isfinite(value) & (weights > 0) & (signed_bids <= cap)
        if known.sum() < 2:
            raise NoSolution("trimming leaves no bid")
        # Sorting both sides makes values rise with bids, so that no winner falls below her runner-up.
        bid_nodes, value_nodes = np.sort(signed_bids[known]), np.sort(value[known])
        best = signed_bids[places.best]
        second = np.full(len(best), -np.inf)
        second[places.counts > 1] = signed_bids[places.second]
        used = (best > bid_nodes[0]) & (second < bid_nodes[-1]) & (weights[places.best] > 0)
        pairs = CensoredPairs(
            best=np.interp(best[used], bid_nodes, value_nodes),
            floor=np.interp(np.maximum(second[used], bid_nodes[0]), bid_nodes, value_nodes),
            censored=best[used] > bid_nodes[-1],
            weights=weights[places.best][used],
        )
        return cls(pairs, float(share_below(bid_nodes[0], signed_bids, weights, places)), float(value_nodes[-1]))

    def quantiles(self, series: Series) -> FloatArray:
        grid = series.lowest + (self.highest - series.lowest) * np.linspace(0, 1, 400) ** 2
        rank = self.below + (1 - self.below) * series.cdf(grid)
        return np.asarray(np.interp(QUANTILES, rank, grid, np.nan, np.nan))


def bidders_from_top_two(signed_bids: FloatArray, weights: FloatArray, places: BidPositions, most: int) -> FloatArray:
    """The chances of 2 to `most` bidders, given at least two. `signed_bids` and `weights` are [bid].

    With n bidders the rank G(b) of the second bid is Beta(n - 1, 2), so the ranks are a mixture with weights p_n.
    Neighbouring n look so alike that free weights are mostly noise. They are fitted by sieve maximum likelihood,

        log p_n = constant + θ_1 n + θ_2 log n! + θ_3 log n + θ_4 (log n)² + ...,

    whose first two terms hold the Poisson distribution and nearly the binomial. Schwarz's criterion picks the length.
    """
    if most == 2:
        return np.ones(1)
    second, numbers = places.second, np.arange(2, most + 1)
    ranks, counted = share_below(signed_bids[second], signed_bids, weights, places), weights[second]
    # Large numbers of bidders differ only in the highest ranks, so the bins are finest there.
    levels = 1 - (1 - np.arange(1, _BINS) / _BINS) ** 2
    edges = np.unique(np.quantile(ranks, levels, weights=counted, method="inverted_cdf"))
    edges = edges[edges < ranks[counted > 0].max()]
    total = counted.sum()
    observed = np.bincount(np.searchsorted(edges, ranks), counted, len(edges) + 1) / total
    by_number = np.diff(special.betainc(numbers - 1, 2, edges[:, None]), axis=0, prepend=0, append=1)

    mean_rank = counted @ ranks / total
    typical = np.clip((1 + mean_rank) / (1 - mean_rank), 2, most)
    poisson = numbers * np.log(typical) - special.gammaln(numbers + 1)
    longest = min(max(round(total**0.2) - 1, 2), len(numbers) - 1)
    basis = _orthonormal_terms(numbers, longest, special.softmax(poisson / 4))

    def loss(coefficients: FloatArray) -> tuple[float, FloatArray]:
        terms = basis[:, : len(coefficients)]
        pmf = special.softmax(poisson + terms @ coefficients)
        expected = np.maximum(by_number @ pmf, 1e-300)
        return -float(observed @ np.log(expected)), (pmf - pmf * ((observed / expected) @ by_number)) @ terms

    fits = [optimize.minimize(loss, np.zeros(min(longest, 2)), jac=True, method="SLSQP", tol=1e-10)]
    while len(fits[-1].x) < longest:
        fits.append(optimize.minimize(loss, np.append(fits[-1].x, 0), jac=True, method="SLSQP", tol=1e-10))
    best = min(fits, key=lambda fit: 2 * total * fit.fun + len(fit.x) * np.log(total)).x
    return special.softmax(poisson + basis[:, : len(best)] @ best)


def _orthonormal_terms(numbers: IntArray, length: int, weights: FloatArray) -> FloatArray:
    """[number, term]: the sieve's terms, orthonormal under `weights`, which keeps the optimiser well conditioned."""
    powers = np.log(numbers)[:, None] ** np.arange(1, max(length - 1, 1))
    terms = np.column_stack([np.ones(len(numbers)), numbers, special.gammaln(numbers + 1), powers])[:, : length + 1]
    return (terms @ np.linalg.pinv(np.linalg.qr(terms * np.sqrt(weights)[:, None], mode="r")))[:, 1:]
