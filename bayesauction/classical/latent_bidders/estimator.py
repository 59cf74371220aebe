"""Given the misclassification matrix, recover bids and values for each number of bidders, in a sample or a resample."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayesauction.classical import inversion, tables
from bayesauction.classical.bootstrap import NoSolution, Resample
from bayesauction.classical.homogenising import BidSample, Homogenised
from bayesauction.classical.inversion import QUANTILES
from bayesauction.classical.latent_bidders.misclassification import Decomposition, Indicators, LatentClasses, decompose
from bayesauction.classical.smoothing import KernelEstimate, Smoothing
from bayesauction.numerics.backend import FloatArray, IntArray

FEWEST_IN_CLASS = 10
_GRID_RANKS = np.arange(1, 50) / 50
# Past this rank a class has all but run out of bids, and its density is noise around zero.
_LAST_RANK = 0.98


@dataclass(frozen=True)
class BidCurve:
    """The distribution of bids for one number of bidders, at each bid of the sample from the worst to the best."""

    cdf: FloatArray
    density: FloatArray
    height: FloatArray
    rank: FloatArray
    shading: FloatArray
    negative_mass: float


@dataclass(frozen=True)
class BidMixture:
    """Equations 20 to 23 on one sample, whose bids are in rising order of `signed_bids`."""

    signed_bids: FloatArray
    auction: IntArray
    bids: BidSample
    smoothing: Smoothing
    half_width: float

    def curve(self, weights: FloatArray, bidders: int, participation: float) -> BidCurve:
        """`weights` has one entry an auction and sums to one; negative entries subtract the other classes."""
        per_bid = (weights / self.bids.per_auction)[self.auction]
        kernel = KernelEstimate(self.signed_bids, per_bid, self.smoothing, self.half_width)
        cdf = np.clip(optimize.isotonic_regression(kernel.own_cdf()).x, 0, 1)
        # The paper's remedy for a negative density: cut it off at zero and rescale the rest.
        negative = kernel.negative_mass()
        height = np.maximum(kernel.height(self.signed_bids), 0) / (1 + negative)
        sparsity = kernel.sparsity(self.signed_bids, height)
        winners = self.bids.sample.auctions.observed != "all"
        rank, shading = inversion.invert(cdf, sparsity, bidders, participation, winners=winners)
        shading[kernel.trimmed(self.signed_bids)] = np.nan
        with np.errstate(divide="ignore"):
            return BidCurve(cdf, 1 / sparsity, height, rank, shading, negative)


def participation_from_matrix(matrix: FloatArray, shares: FloatArray) -> FloatArray:
    """Each class's chance of bidding, from how often all its bidders bid given that two did. NaN for two bidders."""
    chances = [
        inversion.participation_from((np.arange(place + 3) == place + 2).astype(float), matrix[place, place], 2)
        for place in range(len(matrix))
    ]
    return np.where(shares > 0, chances, np.nan)


def participation_from_counts(class_weights: FloatArray, counts: IntArray, fewest: int) -> FloatArray:
    """Each class's chance of bidding, from its mean number of bids, when the proxy is something else."""
    means = class_weights @ counts
    return np.array(
        [inversion.participation_from(np.arange(place + 3.0), mean, fewest) for place, mean in enumerate(means)]
    )


def fill_in_two_bidders(chances: FloatArray, shares: FloatArray, *, borrow: bool, lone: float | None) -> FloatArray:
    """Auctions with two bids say nothing on how often two bidders both bid, so look elsewhere.

    Two bidders who each bid with chance p give 2 (1 - p) / p auctions with one bid for each with two, so p follows from
    the auctions with one bid (`lone`, per auction in use) that larger classes do not explain. A file without such
    auctions does not identify p. With `borrow` it is then the others' chance, and otherwise NaN.
    """
    if not np.isnan(chances[0]):
        return chances
    if lone is None:
        return np.append(inversion.average_known(chances, np.maximum(shares, 0)), chances[1:]) if borrow else chances
    larger = np.flatnonzero(shares[1:] > 0) + 1
    if np.isnan(chances[larger]).any() or shares[0] <= 0:
        return chances
    pmfs = [inversion.count_probabilities(int(place) + 2, chances[place], 1) for place in larger]
    explained = shares[larger] @ [pmf[1] / pmf[2:].sum() for pmf in pmfs]
    return np.append(2 / (2 + max(lone - explained, 0) / shares[0]), chances[1:])


def class_probabilities(prior: FloatArray, heights: FloatArray, auction: IntArray) -> FloatArray:
    """Bayes' rule for each auction (columns) over the classes (rows), given the density of each of its bids."""
    floor = 1e-6 * np.nanmax(heights)
    log_heights = np.log(np.maximum(np.nan_to_num(heights), floor))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_joint = np.log(np.maximum(prior, 0)) + np.array([np.bincount(auction, row) for row in log_heights])
        relative = np.exp(log_joint - log_joint.max(axis=0))
        return relative / relative.sum(axis=0)


def value_at_level(shading: FloatArray, chances: FloatArray, level: FloatArray | float) -> FloatArray:
    """For each bid (columns), the quantile `level` of its shading over the classes (rows)."""
    order = np.argsort(shading, axis=0)
    reached = np.cumsum(np.take_along_axis(chances, order, axis=0), axis=0)
    chosen = np.take_along_axis(order, np.minimum((reached < level).sum(axis=0), len(order) - 1)[None], axis=0)
    return np.where(np.isnan(reached[-1]), np.nan, np.take_along_axis(shading, chosen, axis=0)[0])


def support_bound(position: FloatArray, weights: FloatArray, auctions: float) -> int:
    """The place of u in the range [l, u] of most excess mass, G(u) - G(l) - λ (u - l), with λ ∝ `auctions`^(-1/10).

    The paper's sup{b: g(b) > 0} is inconsistent: past the bound, the estimated density is noise around zero and is
    positive half the time. Here λ falls more slowly than that noise, and in the end lies below the density inside.

    Args:
        position: [bid], in rising order on the smoothing scale.
        weights: [bid], summing to one over the class. Negative entries subtract the larger classes.
        auctions: How many auctions the class holds.
    """
    cdf = np.cumsum(weights)
    low, high = (position[np.argmax(cdf >= rank)] for rank in (0.1, 0.9))
    threshold = auctions**-0.1 * 0.8 / max(high - low, np.finfo(float).eps)
    excess = cdf - threshold * position
    return int(np.argmax(excess - np.minimum.accumulate(excess)))


@dataclass(frozen=True)
class Evaluation:
    quantities: dict[str, FloatArray]
    mixture: BidMixture
    class_weights: FloatArray
    curves: list[BidCurve | None]
    participation: FloatArray
    posterior: FloatArray
    converged: bool


@dataclass(frozen=True)
class MisclassificationEstimator:
    """The estimator's settings and data.

    Attributes:
        proxy_is_count: Whether the proxy is the number of bids.
        selective: Whether only the strongest values are bid, because of a reserve or an entry cost.
        lone: How many auctions with one bid were set aside; None if the file cannot hold any.
        borrow: Whether two bidders are taken to bid as often as more do, where nothing else says how often.
    """

    bids: BidSample
    indicators: Indicators
    classes: LatentClasses
    smoothing: Smoothing
    half_width: float
    constrained: bool
    entry: bool
    proxy_is_count: bool
    selective: bool
    lone: int | None
    borrow: bool

    @property
    def size(self) -> int:
        """How many auctions to resample: those in use, then the lone bids that participation draws on."""
        return len(self.indicators.proxy) + (self.lone or 0)

    @property
    def grid(self) -> FloatArray:
        """The signed bids at which curves are tabulated."""
        return np.quantile(self.bids.original.signed_bids, _GRID_RANKS)

    @property
    def pooled_kernel(self) -> KernelEstimate:
        """The kernel estimate from all bids, whatever their number of bidders."""
        signed_bids = self.bids.original.signed_bids
        return KernelEstimate(signed_bids, np.ones(len(signed_bids)), self.smoothing, self.half_width)

    def parameter_names(self) -> list[str]:
        kinds = ["mean_bid"] + ["participation"] * self.selective + ["entry_cost"] * self.entry
        by_class = [f"{kind}[{number}]" for kind in kinds for number in self.indicators.numbers]
        return [*self.bids.effect_names, "median_markup", *by_class]

    def outcome(self, homogenised: Homogenised) -> FloatArray:
        """What is averaged in the decomposition: the bid, or its log where that is the scale of smoothing."""
        amount = self.bids.money(homogenised, homogenised.signed_bids)
        return np.log(amount) if self.smoothing.transform == "log" else amount

    def decomposition(self, homogenised: Homogenised, weights: FloatArray) -> Decomposition:
        per_auction = self.indicators.shares(self.bids, self.outcome(homogenised))
        return decompose(*(self.indicators.by_proxy(table, weights) for table in per_auction))

    def evaluate(self, resample: Resample) -> Evaluation:
        bids, proxy = self.bids, self.indicators.proxy
        weights = resample.weights[: len(proxy)]
        homogenised = bids.for_resample(weights)
        if self.constrained:
            fit = self.classes.fit(weights)
            matrix, converged = fit.matrix, fit.converged
        else:
            matrix, converged = self.decomposition(homogenised, weights).matrix, True
        class_weights = np.linalg.inv(matrix)[:, proxy] * weights / weights.sum()
        shares = class_weights.sum(axis=1)
        present = shares * weights.sum() >= FEWEST_IN_CLASS
        class_weights /= np.where(present, shares, np.nan)[:, None]
        lone = None if self.lone is None else resample.weights[len(proxy) :].sum() / weights.sum()
        participation = self._participation(matrix, np.where(present, shares, 0), class_weights, lone)

        order = np.argsort(homogenised.signed_bids)
        mixture = BidMixture(homogenised.signed_bids[order], bids.auction[order], bids, self.smoothing, self.half_width)
        curves = [
            mixture.curve(class_weights[place], int(number), participation[place]) if present[place] else None
            for place, number in enumerate(self.indicators.numbers)
        ]
        if not present.any():
            raise NoSolution(f"no number of bidders accounts for {FEWEST_IN_CLASS} auctions")
        shading = _stack(curves, "shading")
        prior = self._prior(matrix, np.where(present, shares, 0), class_weights)
        posterior = class_probabilities(prior, _stack(curves, "height"), mixture.auction)
        values = np.empty((2, len(order)))
        # A replication draws each auction's class, so that a value's interval covers not knowing it.
        drawn = 0.5 if resample.random is None else resample.random.uniform(size=len(proxy))[mixture.auction]
        for row, level in zip(values, (0.5, drawn), strict=True):
            row[order] = value_at_level(shading, posterior[:, mixture.auction], level)
            row[:] = bids.values(homogenised, row)

        mean_bid = (class_weights / bids.per_auction)[:, bids.auction] @ bids.money(
            homogenised, homogenised.signed_bids
        )
        markup = tables.median_markup(values[0], bids.amount, weights[bids.auction])
        summary = [homogenised.effects, np.array([markup]), mean_bid] + [participation] * self.selective
        if self.entry:
            # The marginal entrant wins only when alone, and her gain then just pays for entering.
            summary.append(shading[:, 0] * (1 - participation) ** (self.indicators.numbers - 1))
        quantities = {
            "summary": tables.finite(np.concatenate(summary)),
            "values": values[1],
            "distribution": self._distribution(homogenised, mixture, curves, shares),
            "bidders": shares,
            "matrix": matrix,
            "support": self._support(homogenised, mixture, class_weights, shares * weights.sum()),
            **self.on_grid(homogenised, mixture, curves),
        }
        return Evaluation(quantities, mixture, class_weights, curves, participation, posterior, converged)

    def on_grid(
        self, homogenised: Homogenised, mixture: BidMixture, curves: list[BidCurve | None]
    ) -> dict[str, FloatArray]:
        """Each class's distribution function, density and value, at the bids of `grid`."""
        grid = self.grid
        cdf, density, shading = (
            np.array([np.interp(grid, mixture.signed_bids, tables.finite(row)) for row in _stack(curves, name)])
            for name in ("cdf", "density", "shading")
        )
        value = self.bids.money(homogenised, np.where(cdf <= _LAST_RANK, grid + shading, np.nan))
        return {"cdf": cdf if self.bids.sign > 0 else 1 - cdf, "density": density, "value": value}

    def _support(
        self, homogenised: Homogenised, mixture: BidMixture, class_weights: FloatArray, sizes: FloatArray
    ) -> FloatArray:
        position, bounds = self.smoothing.position(mixture.signed_bids), np.full(len(sizes), np.nan)
        for place in np.flatnonzero(sizes >= FEWEST_IN_CLASS):
            per_bid = (class_weights[place] / self.bids.per_auction)[mixture.auction]
            # Nothing is mixed into the largest class, so its best bid is superconsistent.
            largest = place == len(sizes) - 1
            last = np.flatnonzero(per_bid)[-1] if largest else support_bound(position, per_bid, sizes[place])
            bounds[place] = mixture.signed_bids[last]
        return self.bids.money(homogenised, bounds)

    def _participation(
        self, matrix: FloatArray, shares: FloatArray, class_weights: FloatArray, lone: float | None
    ) -> FloatArray:
        if not self.selective:
            return np.ones(len(matrix))
        if self.proxy_is_count:
            chances = participation_from_matrix(matrix, shares)
        else:
            auctions = self.bids.sample.auctions
            fewest = max(auctions.min_bids, 2 if self.indicators.second_bid else 1)
            chances = participation_from_counts(class_weights, auctions.counts, fewest)
        return fill_in_two_bidders(chances, shares, borrow=self.borrow, lone=lone)

    def _prior(self, matrix: FloatArray, shares: FloatArray, class_weights: FloatArray) -> FloatArray:
        """Each auction's class before its bids are seen, up to a factor."""
        indicators = self.indicators
        prior = np.maximum(matrix, 0)[indicators.proxy].T * shares[:, None]
        if not indicators.second_bid:
            pmfs = np.array([np.bincount(indicators.category, row) for row in np.nan_to_num(class_weights)])
            prior *= np.maximum(pmfs, 1e-6)[:, indicators.category]
        return prior * (indicators.numbers[:, None] >= self.bids.sample.auctions.counts)

    def _distribution(
        self, homogenised: Homogenised, mixture: BidMixture, curves: list[BidCurve | None], shares: FloatArray
    ) -> FloatArray:
        by_class = np.full((len(curves), len(QUANTILES)), np.nan)
        for row, curve in zip(by_class, curves, strict=True):
            if curve is not None and not np.isnan(curve.rank).any():
                row[:] = inversion.at_quantiles(curve.rank, mixture.signed_bids + curve.shading)
        return self.bids.quantiles(homogenised, inversion.pooled_quantiles(by_class, np.maximum(shares, 0)))


def _stack(curves: list[BidCurve | None], name: str) -> FloatArray:
    """One field of every curve as the rows of a table, empty for a class that is absent."""
    length = next(len(curve.cdf) for curve in curves if curve is not None)
    return np.array([np.full(length, np.nan) if curve is None else getattr(curve, name) for curve in curves])
