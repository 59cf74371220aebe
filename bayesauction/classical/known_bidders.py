"""Guerre, Perrigne and Vuong, "Optimal Nonparametric Estimation of First-Price Auctions"."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesauction.classical import inversion, tables
from bayesauction.classical.bootstrap import Bootstrap, Resample
from bayesauction.classical.homogenising import BidSample, warn_if_correlated, warn_if_falling
from bayesauction.classical.inversion import QUANTILES
from bayesauction.classical.result import Estimate
from bayesauction.classical.sample import Sample
from bayesauction.classical.smoothing import RULE_OF_THUMB, Boundary, KernelEstimate, Smoothing, Transform, rising_order
from bayesauction.data.auctions import Auctions
from bayesauction.jobs.running import Workers
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.intervals import DEFAULT_LEVEL

FEWEST_BIDS = 20
# Intervals come from resampling auctions, which takes a few of them however many bids each has.
FEWEST_AUCTIONS = 5
_BIDS_TO_JUDGE_SHAPE = 200


def gpv(
    auctions: Auctions,
    *,
    covariates: str = "",
    scale: str | None = None,
    transform: Transform | None = None,
    boundary: Boundary = "correct",
    bandwidth: float = RULE_OF_THUMB,
    bootstrap: int = 200,
    seed: int = 0,
    workers: Workers = None,
    interval: float = DEFAULT_LEVEL,
) -> Estimate:
    """Recover the value behind each first-price bid, when bidders know how many they are.

    The textbook estimator is `transform="none", boundary="trim"`.

    Args:
        auctions: All bids, or winning bids with their number. Under a reserve the number of bidders is `potential`,
            or failing that the most bids seen in any auction.
        covariates: A formula for what shifts log values, removed by a regression of log bids.
        scale: A column to which values are proportional.
        transform: The scale on which bids are smoothed. The default is "log", or under a reserve "sqrt" (of the
            distance from it), which removes the spike that a reserve puts in the density of bids.
        boundary: "correct" removes the density's bias at the ends of the range; "trim" gives no value to bids there.
        bandwidth: The triweight kernel's half-width, in units of the bids' spread times their number to the -1/5.
        bootstrap: How many times to resample auctions for intervals; 0 for none.
        seed: Fixes the resampling.
        workers: How many local processes resample, or the address of a Dask scheduler. By default all cores.
        interval: The confidence level of every interval.
    """
    resampling = Bootstrap(bootstrap, seed, workers, interval)
    sample = Sample(auctions)
    smoothing = Smoothing(transform or ("log" if auctions.reserve is None else "sqrt"), boundary, bandwidth)
    sample.require_covariates(covariates, scale=scale)
    bidders = _number_of_bidders(sample)
    places = None if auctions.observed == "all" else 1
    bids = BidSample(sample, covariates, scale, smoothing.transform, places=places, competition=bidders)
    estimator = _GpvEstimator(bids, bidders, smoothing)
    point = estimator.evaluate(Resample.original(len(bidders)))
    estimator.review(point)
    intervals = resampling.run(
        lambda draw: estimator.evaluate(draw).quantities, point.quantities, len(bidders), sample.findings
    )
    results = {
        **tables.shared_tables(sample, estimator.parameter_names(), bids.rows, intervals, estimator.remarks(point)),
        "bidders": tables.bidders_table(estimator.numbers, intervals),
        "auctions": sample.auctions_table({"bidders_mean": bidders}),
    }
    return Estimate("gpv", results, sample.findings.frame(), interval=resampling.level)


def _number_of_bidders(sample: Sample) -> IntArray:
    if (sample.auctions.counts < 0).any():
        raise sample.refusal(
            "the number of bids in each auction is not recorded, and this method needs it. "
            "Name its column with count (--count), or use Song's method on the top two bids."
        )
    auctions = sample.auctions
    if auctions.reserve is None:
        if auctions.potential is not None:
            sample.findings.note("bidders", "With no reserve, all who draw a value bid, so `potential` is not used.")
        return auctions.counts
    sample.require_lone_bids("a reserve")
    if auctions.potential is not None:
        return auctions.potential
    most = int(auctions.counts.max())
    sample.findings.warn(
        "bidders",
        f"Every auction is taken to have {most} potential bidders, the most bids seen. If that number varies, values "
        "are biased, often with no sign in the counts. Give it as `potential`, or use An, Hu and Shum's method.",
    )
    return np.full(len(auctions), most)


@dataclass(frozen=True)
class _Group:
    """The auctions with one number of bidders, and the positions of their bids from the worst to the best."""

    bidders: int
    auctions: IntArray
    members: IntArray
    half_width: float


@dataclass(frozen=True)
class _Evaluation:
    quantities: dict[str, FloatArray]
    ranks: FloatArray
    trimmed: NDArray[np.bool_]
    sparse: NDArray[np.bool_]
    curves: FloatArray
    participation: FloatArray


class _GpvEstimator:
    def __init__(self, bids: BidSample, bidders: IntArray, smoothing: Smoothing) -> None:
        self.bids, self.bidders, self.smoothing = bids, bidders, smoothing
        self.auctions = bids.sample.auctions
        self.numbers = np.flatnonzero(np.bincount(bidders))
        self.bidders_faced = bidders[bids.auction]
        self.groups = []
        for number in self.numbers[self.numbers >= 2]:
            members, in_group = np.flatnonzero(self.bidders_faced == number), np.flatnonzero(bidders == number)
            if len(members) >= FEWEST_BIDS and len(in_group) >= FEWEST_AUCTIONS:
                members = members[np.argsort(bids.original.signed_bids[members])]
                if half_width := smoothing.half_width(bids.original.signed_bids[members]):
                    self.groups.append(_Group(int(number), in_group, members, half_width))
        if not self.groups:
            raise bids.sample.refusal(
                f"no number of bidders (2 or more) has {FEWEST_BIDS} differing bids in {FEWEST_AUCTIONS} auctions, the "
                "least that a density needs. Check the auction and bid columns, or fit a Bayesian model."
            )

    def parameter_names(self) -> list[str]:
        by_group = ["median_markup"] + (["participation"] if self.auctions.reserve is not None else [])
        grouped = [f"{name}[{group.bidders}]" for name in by_group for group in self.groups]
        return [*self.bids.effect_names, "median_markup", *grouped]

    def evaluate(self, resample: Resample) -> _Evaluation:
        homogenised = self.bids.for_resample(resample.weights)
        weights = resample.weights[self.bids.auction]
        participation = self._participation(resample.weights)
        shading, ranks = np.full((2, len(weights)), np.nan)
        curves = np.full((len(self.groups), len(QUANTILES)), np.nan)
        sizes = np.array([weights[group.members].sum() for group in self.groups])
        trimmed, sparse = np.zeros((2, len(weights)), dtype=bool)
        for place, group in enumerate(self.groups):
            if not sizes[place]:
                continue
            members = group.members[rising_order(homogenised.signed_bids[group.members])]
            signed_bids, counted = homogenised.signed_bids[members], weights[members]
            kernel = KernelEstimate(signed_bids, counted / sizes[place], self.smoothing, group.half_width)
            height, at_end = kernel.height(signed_bids), kernel.trimmed(signed_bids)
            ranks[members] = cdf = kernel.own_cdf()
            rank, gap = inversion.invert(
                cdf,
                kernel.sparsity(signed_bids, height),
                group.bidders,
                participation[place],
                winners=self.auctions.observed != "all",
            )
            gap[at_end] = np.nan
            trimmed[members[at_end]] = True
            sparse[members[kernel.neighbours(height) < tables.FEWEST_NEIGHBOURS / sizes[place]]] = True
            shading[members] = gap
            drawn = counted > 0
            curves[place] = inversion.at_quantiles(rank[drawn], (signed_bids + gap)[drawn])

        values = self.bids.values(homogenised, shading)
        parts: list[slice | IntArray] = [slice(None), *(group.members for group in self.groups)]
        markups = np.array(
            [tables.median_markup(values[part], self.bids.amount[part], weights[part]) for part in parts]
        )
        shown = participation if self.auctions.reserve is not None else np.empty(0)
        quantities = {
            "summary": np.concatenate([homogenised.effects, markups, shown]),
            "values": values,
            "distribution": self.bids.quantiles(homogenised, inversion.pooled_quantiles(curves, sizes)),
            "bidders": np.bincount(self.bidders, resample.weights)[self.numbers] / resample.weights.sum(),
        }
        return _Evaluation(quantities, ranks, trimmed, sparse, curves, participation)

    def _participation(self, weights: FloatArray) -> FloatArray:
        """The chance that a value clears the reserve, for each group."""
        if self.auctions.reserve is None:
            return np.ones(len(self.groups))
        sizes = np.array([weights[group.auctions].sum() for group in self.groups])
        fewest = self.auctions.min_bids
        chances = np.full(len(self.groups), np.nan)
        for place, group in enumerate(self.groups):
            if sizes[place]:
                mean = weights[group.auctions] @ self.auctions.counts[group.auctions] / sizes[place]
                chances[place] = inversion.participation_from(np.arange(group.bidders + 1.0), mean, fewest)
        return np.where(np.isnan(chances), inversion.average_known(chances, sizes), chances)

    def remarks(self, point: _Evaluation) -> dict[str, NDArray[np.bool_]]:
        faced = self.bidders_faced
        estimated = np.zeros(self.numbers[-1] + 1, dtype=bool)
        estimated[[group.bidders for group in self.groups]] = True
        return {
            "a bid without a rival does not reveal its value": faced < 2,
            "too few auctions have this number of bidders": ~estimated[faced],
            tables.TRIMMED: point.trimmed,
            tables.SPARSE: point.sparse,
        }

    def review(self, point: _Evaluation) -> None:
        """Refuse or warn where the original sample contradicts the method."""
        sample = self.bids.sample
        if np.isnan(point.participation).any():
            raise sample.refusal(
                f"the numbers of bids do not show how many values fall short of the reserve, since auctions with "
                f"fewer than {self.auctions.min_bids} bids are absent. Include them, or read the file without the "
                "reserve if it does not bind."
            )
        if np.isnan(point.quantities["values"]).all():
            raise sample.refusal("trimming leaves no bid. Use boundary 'correct' or a smaller bandwidth.")
        warn_if_correlated(sample, point.ranks, self.bids.auction)
        for group, curve in zip(self.groups, point.curves, strict=True):
            if len(group.members) >= _BIDS_TO_JUDGE_SHAPE:
                warn_if_falling(sample, curve, f" with {group.bidders} bidders")
        if self.auctions.reserve is not None:
            self._warn_if_counts_overdispersed(point.participation)

    def _warn_if_counts_overdispersed(self, participation: FloatArray) -> None:
        excess = variance = 0.0
        for group, chance in zip(self.groups, participation, strict=True):
            pmf = inversion.count_probabilities(group.bidders, chance, self.auctions.min_bids)
            squares = (np.arange(len(pmf)) - pmf @ np.arange(len(pmf))) ** 2
            excess += (squares[self.auctions.counts[group.auctions]] - pmf @ squares).sum()
            variance += len(group.auctions) * float(pmf @ squares**2 - (pmf @ squares) ** 2)
        if excess > 3 * np.sqrt(max(variance, 1e-9)):
            if self.auctions.potential is None:
                raise self.bids.sample.refusal(
                    "under a reserve the method needs the number of potential bidders, and the numbers of bids vary "
                    "too much for every auction to have had the same. Give that number as potential (--potential), or "
                    "use An, Hu and Shum's method or a Bayesian model."
                )
            self.bids.sample.findings.warn(
                "counts",
                "The number of bids varies more than the number of potential bidders allows, so either that number or "
                "the chance of clearing the reserve differs between auctions. Values are then biased.",
            )
