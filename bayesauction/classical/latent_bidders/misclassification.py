"""The misclassification matrix: the chance of each value of the proxy, given the hidden number of bidders.

A proxy and an instrument both point to that number. The matrix comes from an eigendecomposition, as in the paper, or
from maximum likelihood on binned bids, which keeps every probability between 0 and 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, special, stats

from bayesauction.classical.bootstrap import NoSolution
from bayesauction.classical.homogenising import BidSample
from bayesauction.classical.sample import Sample
from bayesauction.numerics.backend import FloatArray, IntArray

FEWEST_BIDDERS = 2
_MOST_CATEGORIES = 30
_ROUNDING = 1e-9
# A small pseudo-count in every cell keeps the optimum finite where a cell is truly empty.
_PSEUDO_COUNT = 0.01


@dataclass(frozen=True)
class Indicators:
    """Each auction's proxy, less 2, and either its instrument's category or the category of each of its bids."""

    proxy: IntArray
    classes: int
    category: IntArray
    categories: int
    second_bid: bool

    @property
    def numbers(self) -> IntArray:
        """The numbers of bidders that the classes stand for."""
        return np.arange(self.classes) + FEWEST_BIDDERS

    def shares(self, bids: BidSample, outcome: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each auction and category, the instrument's share there, and that times the mean `outcome`.

        A second bid is every bid in turn. It is left out of the mean, which it would otherwise bias.
        """
        size = bids.per_auction[bids.auction]
        total = np.bincount(bids.auction, outcome)[bids.auction]
        mean = (total - outcome) / (size - 1) if self.second_bid else total / size
        cell = bids.auction * self.categories + (self.category if self.second_bid else self.category[bids.auction])
        shape = (len(self.proxy), self.categories)
        share, moment = (np.bincount(cell, term / size, shape[0] * shape[1]).reshape(shape) for term in (1.0, mean))
        return share.astype(float), moment.astype(float)

    def by_proxy(self, per_auction: FloatArray, weights: FloatArray) -> FloatArray:
        """Average a table with one row an auction into one row for each value of the proxy."""
        return ((self.proxy == np.arange(self.classes)[:, None]) * weights) @ per_auction / weights.sum()


def select_auctions(sample: Sample, proxy: str | None, instrument: str | None, max_bidders: int | None) -> int | None:
    """Keep the auctions that have a proxy from 2 to `max_bidders` and enough bids.

    Returns how many were set aside only for having one bid, or None if no such auction could be.
    """
    if sample.auctions.observed != "all" and not (proxy and instrument):
        raise sample.refusal(
            "without all bids, neither their number nor a second bid can serve. Name a proxy for the number of "
            "bidders (--proxy) and an instrument that shifts it (--instrument)."
        )
    sample.require_columns(proxy, instrument)
    lone = None
    if not (proxy and instrument):
        if sample.auctions.min_bids <= 1:
            values = _proxy(sample, proxy)
            in_range = (values >= (FEWEST_BIDDERS if proxy else 1)) & (values <= (max_bidders or np.inf))
            lone = int((in_range & (sample.auctions.counts == 1)).sum())
        sample.set_aside(sample.auctions.recorded < 2, "fewer than two bids")
    sample.set_aside(sample.auctions.recorded == 0, "no bid")
    sample.set_aside(_proxy(sample, proxy) < FEWEST_BIDDERS, "the proxy is below 2")
    if max_bidders is None:
        return lone
    beyond = np.maximum(_proxy(sample, proxy), sample.auctions.counts) > max_bidders
    sample.set_aside(beyond, f"more than {max_bidders} bidders")
    if beyond.any():
        sample.findings.warn(
            "max_bidders",
            f"Some auctions have more than {max_bidders} bidders, so some of those kept probably do too. The method "
            f"counts them as having {max_bidders} or fewer.",
        )
    return lone


def build_indicators(
    bids: BidSample, proxy: str | None, instrument: str | None, cuts: Sequence[float] | None
) -> Indicators:
    sample = bids.sample
    values = _proxy(sample, proxy)
    most = int(max(values.max(), sample.auctions.counts.max()))
    name = repr(proxy) if proxy else "the number of bids"
    absent = np.setdiff1d(np.arange(FEWEST_BIDDERS, most + 1), values)
    if most == FEWEST_BIDDERS:
        raise sample.refusal(f"{name} is 2 in every auction used, so there is nothing to separate. Use gpv.")
    if len(absent):
        remedy = f"Set max_bidders (--max-bidders) below {absent[0]}" if absent[0] > 3 else "Use a Bayesian model"
        raise sample.refusal(f"{name} must take every value from 2 to {most}, but is never {absent[0]}. {remedy}.")
    classes = most - 1
    if instrument is None:
        original = bids.original
        limits = None if cuts is None else bids.sign * (np.asarray(cuts, dtype=float) - original.origin)
        # Competition shows most in the strongest bids, so that is where the categories should be fine.
        category = _cut(original.signed_bids, limits, 1 - np.geomspace(0.25, 0.05, classes - 1))
    else:
        category = _categorise(sample, instrument, cuts, classes)
    levels, category = np.unique(category, return_inverse=True)
    if len(levels) < classes:
        raise sample.refusal(
            f"the instrument falls into {len(levels)} categories, and 2 to {most} bidders need at least {classes}. "
            "Give cuts that split it more finely, another instrument, or a lower max_bidders."
        )
    return Indicators(values - FEWEST_BIDDERS, classes, category, len(levels), instrument is None)


def _proxy(sample: Sample, proxy: str | None) -> IntArray:
    return sample.whole_numbers(proxy) if proxy else sample.auctions.counts


def _categorise(sample: Sample, name: str, cuts: Sequence[float] | None, classes: int) -> IntArray:
    column = sample.column(name)
    few = column.nunique() <= _MOST_CATEGORIES
    if pd.api.types.is_numeric_dtype(column) and (cuts is not None or not few):
        limits = None if cuts is None else np.asarray(cuts, dtype=float)
        return _cut(column.to_numpy(float), limits, np.arange(1, classes) / classes)
    if not few or cuts is not None:
        raise sample.refusal(
            f"the instrument {name!r} is text with {column.nunique():,} different entries. "
            f"Give a number, or at most {_MOST_CATEGORIES} categories and no cuts."
        )
    return pd.factorize(column, sort=True)[0]


def _cut(values: FloatArray, limits: FloatArray | None, ranks: FloatArray) -> IntArray:
    """Split at `limits`, or failing those at the quantiles `ranks`."""
    return np.searchsorted(np.quantile(values, ranks) if limits is None else np.sort(limits), values)


@dataclass(frozen=True)
class Decomposition:
    """`matrix[i, k]` is the chance that the proxy is i + 2 with k + 2 bidders; eigenvalue k is their mean bid."""

    matrix: FloatArray
    eigenvalues: NDArray[np.complex128]

    @property
    def is_complex(self) -> bool:
        return bool((self.eigenvalues.imag != 0).any())

    @property
    def has_negative(self) -> bool:
        return bool((self.matrix < -_ROUNDING).any())


def decompose(joint: FloatArray, moments: FloatArray) -> Decomposition:
    """Equation 18, from the joint distribution of proxy (rows) and instrument (columns), and it times the mean bid."""
    if np.linalg.matrix_rank(joint) < len(joint):
        raise NoSolution("the table of proxy against instrument is singular")
    eigenvalues, vectors = np.linalg.eig(moments @ np.linalg.pinv(joint))
    # The proxy never exceeds the number of bidders: order the columns to leave least below the diagonal.
    size = np.abs(vectors) / np.abs(vectors).sum(axis=0)
    below = 1 - np.cumsum(size, axis=0)
    order = optimize.linear_sum_assignment(below)[1]
    upper = np.triu(vectors[:, order])
    with np.errstate(all="ignore"):
        matrix = (upper / upper.sum(axis=0)).real
    if not np.isfinite(matrix).all() or np.abs(np.diag(matrix)).min() < _ROUNDING:
        raise NoSolution("the eigenvectors do not form an invertible triangular matrix")
    return Decomposition(matrix, eigenvalues[order].astype(complex))


def rank_test(indicators: Indicators, shares: FloatArray) -> tuple[float, int, float]:
    """Test that the table of proxy against instrument falls one short of full rank, which would sink the method.

    This is a Wald test on the table's smallest singular value, with auctions as the independent units. Returns the
    statistic, its degrees of freedom and the p-value, which should be small.
    """
    joint = indicators.by_proxy(shares, np.ones(len(shares)))
    rows, columns = np.sqrt(joint.sum(axis=1)), np.sqrt(joint.sum(axis=0))
    left, _, right = np.linalg.svd(joint / np.outer(rows, columns))
    terms = (left[:, -1] / rows)[indicators.proxy, None] * ((shares / columns) @ right[indicators.classes - 1 :].T)
    mean = terms.mean(axis=0)
    statistic = float(len(terms) * mean @ np.linalg.pinv(np.atleast_2d(np.cov(terms.T))) @ mean)
    return statistic, len(mean), float(stats.chi2.sf(statistic, len(mean)))


@dataclass(frozen=True)
class ClassFit:
    matrix: FloatArray
    log_likelihood: float
    converged: bool


class LatentClasses:
    """Given the number of bidders, the proxy, the instrument and each bid's bin are independent."""

    def __init__(self, bids: BidSample, indicators: Indicators) -> None:
        self._classes = classes = indicators.classes
        signed_bids, size = bids.original.signed_bids, len(indicators.proxy)
        bins = max(classes, min(round(size ** (1 / 3)), 16))
        limits = np.quantile(signed_bids, 1 - (1 - np.arange(1, bins) / bins) ** 2)
        cell = bids.auction * bins + np.searchsorted(limits, signed_bids)
        blocks = [np.eye(classes)[indicators.proxy], np.bincount(cell, minlength=size * bins).reshape(size, bins)]
        if not indicators.second_bid:
            blocks.append(np.eye(indicators.categories)[indicators.category])
        self._patterns, pattern = np.unique(np.hstack(blocks), axis=0, return_inverse=True)
        self._pattern = pattern.ravel()
        self._starts = np.cumsum([0] + [block.shape[1] for block in blocks[:-1]])
        self._block = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        self._possible = np.ones((len(self._block), classes), dtype=bool)
        self._possible[:classes] = np.triu(self._possible[:classes])
        self._ruled_out = self._patterns @ ~self._possible > 0
        numbers = indicators.numbers
        self._log_ways = np.log(np.maximum(special.comb(numbers, numbers[:, None]), 1))

    def fit(self, weights: FloatArray, *, binomial: bool = False, one_rate: bool = False) -> ClassFit:
        """With `binomial`, the proxy is binomial given the number of bidders; with `one_rate` too, at one chance."""
        counts = np.bincount(self._pattern, weights, len(self._patterns))
        classes, total = self._classes, counts.sum()
        extra_bids = np.arange(classes, dtype=float)

        def expected(parameters: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, float]:
            table = parameters.reshape(-1, classes)
            log_shares, logits = special.log_softmax(table[0]), table[1:].copy()
            # Binomial logits are linear in the number of bids; the first row then holds each class's slope.
            slope = logits[0].mean() if one_rate else logits[0]
            logits[:classes] = self._log_ways + (np.outer(extra_bids, slope) if binomial else logits[:classes])
            odds = np.where(self._possible, np.exp(logits), 0)
            chances = odds / np.add.reduceat(odds, self._starts)[self._block]
            log_chances = np.log(np.where(self._possible, np.maximum(chances, 1e-300), 1))
            joint = np.where(self._ruled_out, -np.inf, log_shares + self._patterns @ log_chances)
            top = joint.max(axis=1, keepdims=True)
            relative = np.exp(joint - top)
            level = relative.sum(axis=1, keepdims=True)
            members = counts[:, None] * relative / level
            return members, log_shares, log_chances, float(counts @ (top + np.log(level))[:, 0])

        def loss(parameters: FloatArray) -> tuple[float, FloatArray]:
            members, log_shares, log_chances, log_likelihood = expected(parameters)
            cells = self._patterns.T @ members + _PSEUDO_COUNT * self._possible
            slopes = cells - np.add.reduceat(cells, self._starts)[self._block] * np.exp(log_chances) * self._possible
            if binomial:
                slopes[0], slopes[1:classes] = extra_bids @ slopes[:classes], 0
            if one_rate:
                slopes[0] = slopes[0].mean()
            sizes = members.sum(axis=0) + _PSEUDO_COUNT
            share_slopes = sizes - sizes.sum() * np.exp(log_shares)
            objective = log_likelihood + _PSEUDO_COUNT * (log_shares.sum() + log_chances.sum())
            return -objective / total, -np.vstack([share_slopes, slopes]).ravel() / total

        start = np.zeros((1 + len(self._block), classes))
        start[1 : 1 + classes] = 1.0 if binomial else extra_bids[:, None]
        optimum = optimize.minimize(
            loss,
            start.ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(-25, 25),
            options={"ftol": 1e-11, "gtol": 1e-6, "maxiter": 3000, "maxcor": 20},
        )
        members, _, _, log_likelihood = expected(optimum.x)
        # Built from expected counts, the matrix reproduces the proxy's frequencies with shares that are positive.
        joint = self._patterns[:, :classes].T @ members
        if np.diag(joint).min() <= 0:
            raise NoSolution("a value of the proxy is absent")
        return ClassFit(joint / joint.sum(axis=0), log_likelihood, bool(optimum.success))

    @cached_property
    def count_tests(self) -> dict[str, tuple[float, int, float]]:
        """Likelihood-ratio statistics, degrees of freedom and p-values. Both tests bind from four bidders up.

        `binomial` is equation 24, and `equal participation` that its chance is the same for every number of bidders.
        """
        weights = np.ones(len(self._pattern))
        extra = [max(number - 3, 0) for number in range(FEWEST_BIDDERS, FEWEST_BIDDERS + self._classes)]
        if not any(extra):
            return dict.fromkeys(("binomial", "equal participation"), (np.nan, 0, np.nan))
        free, binomial = self.fit(weights), self.fit(weights, binomial=True)
        one_rate = self.fit(weights, binomial=True, one_rate=True)
        return {
            "binomial": _likelihood_ratio(free, binomial, sum(extra)),
            "equal participation": _likelihood_ratio(binomial, one_rate, self._classes - 2),
        }


def _likelihood_ratio(wider: ClassFit, narrower: ClassFit, freedom: int) -> tuple[float, int, float]:
    statistic = max(2 * (wider.log_likelihood - narrower.log_likelihood), 0.0)
    return statistic, freedom, float(stats.chi2.sf(statistic, freedom))
