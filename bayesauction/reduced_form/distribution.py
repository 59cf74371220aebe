"""The distribution of bids given their number. See "The reduced form" in docs/mathematics.md.

    y = μ + η + s ε,    log s = λ + ω ζ,    η = κ ω ζ + τ t,    ε = Q(z)

y is a bid's transformed signed log, μ and λ are linear in the auction's covariates, ζ and z are standard normal, and t
is Student-t. The quantile function Q is a spline, which differs by the number of bids and the type of bidder.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special, stats

from bayesauction.likelihood.terms import AT_RESERVE
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, vector
from bayesauction.numerics.interpolation import interpolate
from bayesauction.numerics.turns import cached_property
from bayesauction.reduced_form.integral import CELL, INTEGRATE_BIDS, LEAST_HETEROGENEITY
from bayesauction.specs.priors import Draw
from bayesauction.specs.setting import linear_effect
from bayesauction.theory.values.curve import logit_of_probit

PROBITS = np.linspace(-4.5, 4.5, 121)
"""The ranks, as standard normal quantiles, at which Q is given."""
SHAPES, BROAD_SHAPES = 12, 3
"""How many coefficients Q has, and how many of them differ by the number of bids and by type."""
_CELLS, _PARTS_OF_A_CELL, _EMPTY = 128, 4, 3
_EDGES = CELL * np.linspace(-_CELLS / 2, _CELLS / 2, _CELLS * _PARTS_OF_A_CELL + 1)
CELL_CENTRES = CELL * (np.arange(-_EMPTY, _CELLS + _EMPTY) - (_CELLS - 1) / 2)
_SPREAD_NODES = 5
_LEAST_OUTLIER_SHARE = 1e-5
_EXCESSES = np.geomspace(1e-12, 1e3, 4000)


class BidLayout(NamedTuple):
    """All that the density needs of a file, with a row for each auction or an entry for each bid.

    Attributes:
        sign: 1 in a sale and -1 in procurement.
        reserves: The signed log of each reserve; `NO_RESERVE` for none.
        floors: The signed log of each price floor; infinite for none.
        baseline: The signed log bid that a first, robust regression predicts.
        offset: The part of `baseline` that the parameters replace.
        pull: What the same regression predicts of log(1 - reserve / bid) in a sale, or of its mirror image.
        moments: The variance of the latter's residuals, and their covariance with the former's, over the former's.
        outlier_scale: Of the Laplace density of outliers around the baseline.
        design, spread_design, controls: The covariates of μ, of λ, and of both.
        shape_design: [shape, effect]. How each shape's coefficients differ from the common ones.
        shape_types: Each shape's type of bidder. The shapes of one number of bids follow each other.
        first_shape: Each auction's shape for the first type.
        table_shapes, table_powers: Table i is the density of G^power, for the distribution function G of one shape.
        starts: Auction i has the bids from `starts[i]` to `starts[i + 1]`, the best first.
        auction, types, tables, signed_logs: Each bid's auction, type, table and signed log score.
        constants: Each auction's Jacobian from logs to money, and its number of orderings.
        censored: The bids at a published floor, whose tables follow the others and hold 1 - G; or None.
    """

    sign: int
    reserves: FloatArray
    floors: FloatArray
    baseline: FloatArray
    offset: FloatArray
    pull: FloatArray
    moments: FloatArray
    outlier_scale: float
    design: FloatArray
    spread_design: FloatArray | None
    controls: FloatArray
    shape_design: FloatArray
    shape_types: IntArray
    first_shape: IntArray
    table_shapes: IntArray
    table_powers: FloatArray
    starts: IntArray
    auction: IntArray
    types: IntArray
    tables: IntArray
    signed_logs: FloatArray
    constants: FloatArray
    censored: NDArray[np.bool_] | None = None


class Integrated(NamedTuple):
    """By auction: the log density of its bids in money, and a posterior draw of its η and its s."""

    log_density: Array
    levels: Array
    spreads: Array


def read(curves: FloatArray, grid: FloatArray, rows: IntArray, points: FloatArray) -> FloatArray:
    """Linear interpolation of `curves` [row, point], which are given on one evenly spaced `grid`."""
    places = np.clip((points - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1.000001)
    below = places.astype(np.int64)
    return curves[rows, below] + (places - below) * (curves[rows, below + 1] - curves[rows, below])


def log_excess_share(signed_logs: FloatArray, reserves: FloatArray) -> FloatArray:
    """log(1 - reserve / bid) in a sale, and log(1 - bid / ceiling) in procurement; 0 with no reserve."""
    return np.log(-np.expm1(np.minimum(reserves - signed_logs, -1e-12)))


def spread_over_reserve(signed_logs: FloatArray, reserves: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The bids with those at the reserve spread over the interval in which they are censored, and log weights.

    A density at a random point of the interval, times the weight, is an unbiased estimate of the interval's mean
    density, which is how the equilibrium models score such a bid. It is exact for the pole that theory predicts.
    """
    censored = signed_logs - reserves < AT_RESERVE
    roots = 0.1 + 0.9 * (np.cumsum(censored) * (np.sqrt(5) - 1) / 2 % 1)
    return np.where(censored, reserves + AT_RESERVE * roots**2, signed_logs), censored * np.log(2 * roots)


@cache
def _shape_basis() -> FloatArray:
    """[interval, shape]: the main modes of a Gaussian process for log Q', each at its prior scale.

    The process is the sum of a quadratic, a Matérn process, and the fall towards the best bids by which the density of
    equilibrium bids ends in a sharp edge.
    """
    z = np.clip((PROBITS[1:] + PROBITS[:-1]) / 2, -3.2, 3.2)
    distance, weights = np.sqrt(3) * np.abs(z[:, None] - z) / 1.2, np.exp(-(z**2) / 6)
    trends = np.array([0.4 * z, 0.2 * z**2, np.maximum(z, 0) ** 2 / 2])
    covariance = trends.T @ trends + 0.3**2 * (1.2 + distance) * np.exp(-distance)
    centring = np.eye(len(z)) - weights**2 / (weights @ weights)
    variances, modes = np.linalg.eigh(weights[:, None] * (centring @ covariance @ centring.T) * weights)
    shapes = (modes * np.sqrt(np.abs(variances)))[:, : -SHAPES - 1 : -1] / weights[:, None]
    # An eigenvector's sign is arbitrary, and saved draws depend on it.
    return shapes * np.sign(shapes[-1])


@cache
def _quantile_maps() -> tuple[FloatArray, FloatArray]:
    """From the slopes of Q to its heights about a trimmed mean, and to a trimmed scale that is 1 for a normal."""
    heights = np.diff(PROBITS)[:, None] * np.triu(np.ones((len(PROBITS) - 1, len(PROBITS))), 1)
    weights = special.softmax(-0.75 * PROBITS**2)
    return heights - (heights @ weights)[:, None], heights @ (weights * PROBITS) / (weights @ PROBITS**2)


@cache
def _binning() -> FloatArray:
    """[edge, cell]: from a distribution function to a slightly blurred density, so that its edge moves smoothly."""
    parts, cells = (_EDGES[1:] + _EDGES[:-1]) / 2, CELL_CENTRES[_EMPTY:-_EMPTY]
    shares = stats.t.pdf((parts[:, None] - cells) / (0.35 * CELL), 5)
    shares = np.pad(shares / shares.sum(axis=1, keepdims=True), [(1, 1), (_EMPTY, _EMPTY)])
    return -np.diff(shares, axis=0) / CELL


@dataclass(frozen=True, eq=False)
class BidDistribution:
    """The bids of a file under one draw of the parameters, which may be numbers or PyMC's variables."""

    layout: BidLayout
    draw: Draw

    @cached_property
    def quantiles(self) -> Array:
        """[shape, rank]: Q at `PROBITS`."""
        draw, layout, xp = self.draw, self.layout, backend(*self.draw.values())
        basis, (heights, scale) = _shape_basis(), _quantile_maps()
        log_slopes = xp.dot(basis, draw["bid_shape"]) + np.zeros((len(layout.shape_types), 1))
        if "bid_shape_effects" in draw:
            effects = xp.dot(layout.shape_design, draw["bid_shape_effects"].reshape((-1, BROAD_SHAPES)))
            log_slopes = log_slopes + xp.dot(effects, basis[:, :BROAD_SHAPES].T)
        slopes = xp.exp(log_slopes)
        quantiles = xp.dot(slopes, heights) / xp.dot(slopes, scale)[:, None]
        if "type_level" in draw:
            others = np.eye(layout.shape_types.max() + 1)[layout.shape_types, 1:]
            stretches, shifts = (xp.dot(others, draw[name])[:, None] for name in ("type_log_spread", "type_level"))
            quantiles = quantiles * xp.exp(stretches) + layout.sign * shifts
        return quantiles

    @property
    def outlier_share(self) -> Array:
        """Never quite zero, so that every bid has some density whatever the parameters."""
        return _LEAST_OUTLIER_SHARE + (1 - _LEAST_OUTLIER_SHARE) * self.draw.get("outlier_share", 0.0)

    @cached_property
    def _ranks(self) -> Array:
        return backend(self.quantiles).sigmoid(interpolate(_EDGES, self.quantiles, logit_of_probit(PROBITS)))

    @cached_property
    def tables(self) -> Array:
        """[table, cell]: the density of ε, times the share of bids that are no outliers."""
        layout, ranks = self.layout, self._ranks
        if (layout.table_powers != 1).any():
            ranks = ranks[layout.table_shapes] ** layout.table_powers[:, None]
        xp = backend(ranks)
        tables = xp.dot(ranks, _binning())
        if layout.censored is not None:
            beyond = CELL * (np.tri(len(CELL_CENTRES)) - np.eye(len(CELL_CENTRES)) / 2)
            tables = xp.concatenate([tables, xp.dot(tables, beyond * (np.abs(CELL_CENTRES) < _EDGES[-1]))])
        return (1 - self.outlier_share) * tables

    @cached_property
    def distribution(self) -> tuple[FloatArray, FloatArray]:
        """[shape, cell]: G and g of ε at `CELL_CENTRES`, as blurred as the likelihood takes them."""
        densities = ndimage.convolve1d(np.maximum(self._ranks @ _binning(), 1e-12), np.array([1, 4, 1]) / 6, axis=1)
        ranks = CELL * (np.cumsum(densities, axis=1) - densities / 2)
        return ranks + self._ranks[:, :1], densities

    @cached_property
    def means(self) -> Array:
        """Each auction's μ, measured from its baseline."""
        draw, layout = self.draw, self.layout
        effects = linear_effect(layout.design, draw, "coefficients") + linear_effect(layout.controls, draw, "controls")
        return layout.sign * (draw["log_median"] + effects) - layout.offset

    @cached_property
    def log_spreads(self) -> Array:
        """Each auction's λ."""
        draw, layout = self.draw, self.layout
        effects = linear_effect(layout.spread_design, draw, "spread_coefficients")
        effects = effects + linear_effect(layout.controls, draw, "spread_controls")
        return backend(draw["spread"]).log(draw["spread"]) + effects + np.zeros(len(layout.baseline))

    @cached_property
    def nodes(self) -> tuple[Array, FloatArray]:
        """[2, node]: κ ω ζ and ω ζ at Gauss-Hermite nodes of ζ; and the nodes' log chances."""
        if "spread_heterogeneity" not in self.draw:
            return np.zeros((2, 1)), np.zeros(1)
        points, weights = np.polynomial.hermite_e.hermegauss(_SPREAD_NODES)
        scale, slope = self.draw["spread_heterogeneity"], self.layout.sign * self.draw["spread_value_slope"]
        return vector(slope * scale, scale)[:, None] * points, np.log(weights / weights.sum())

    @cached_property
    def student(self) -> Array:
        """τ, the degrees of freedom of t, and its density at zero."""
        freedom = 2 / (0.01 + self.draw.get("heterogeneity_tails", 0.0))
        xp = backend(freedom)
        height = xp.exp(xp.gammaln((freedom + 1) / 2) - xp.gammaln(freedom / 2)) / xp.sqrt(np.pi * freedom)
        return vector(self.draw.get("heterogeneity", 0.0), freedom, height)

    @cached_property
    def _stretch(self) -> tuple[Array, Array]:
        """The weight c of the excess over the reserve, and the factor that keeps the variance of y whatever c is."""
        if "reserve_stretch" not in self.draw:
            return 0.0, 1.0
        weight, (variance, covariance) = self.draw["reserve_stretch"], self.layout.moments
        return weight, backend(weight).sqrt(1 + weight * (2 * covariance + weight * variance))

    def transformed(self, signed_logs: FloatArray, auction: IntArray) -> tuple[Array, Array]:
        """y, measured from the auction's baseline, and its slope in the signed log bid."""
        layout, (weight, factor) = self.layout, self._stretch
        shares = log_excess_share(signed_logs, layout.reserves[auction])
        deviations = signed_logs - layout.baseline[auction] + weight * (shares - layout.pull[auction])
        return deviations / factor, (1 + weight * np.expm1(-shares)) / factor

    def untransformed(self, deviations: FloatArray, auction: IntArray) -> FloatArray:
        """The signed log bids at which `transformed` gives these deviations."""
        layout, (weight, factor) = self.layout, self._stretch
        heights = factor * deviations + layout.baseline[auction] + weight * layout.pull[auction]
        if "reserve_stretch" not in self.draw:
            return heights
        curve, reserves = _EXCESSES + weight * log_excess_share(_EXCESSES, np.zeros(1)), layout.reserves[auction]
        return reserves + np.interp(heights - reserves, curve, _EXCESSES)

    @cached_property
    def bids(self) -> tuple[Array, Array, Array]:
        """For each bid of the file: y - μ, the slope of y, and its density as an outlier times their share."""
        layout = self.layout
        deviations, slopes = self.transformed(layout.signed_logs, layout.auction)
        xp, scale = backend(deviations), layout.outlier_scale
        strays = self.outlier_share * xp.exp(-xp.minimum(xp.abs(deviations) / scale, 30.0)) / (2 * scale)
        if layout.censored is not None:
            slopes, strays = slopes ** (1.0 - layout.censored), strays * np.where(layout.censored, 1e-3, 1.0)
        return deviations - self.means[layout.auction], slopes, strays

    def integrate(self, uniforms: FloatArray | None = None) -> Integrated:
        """`uniforms` has a number for each auction, which draws its η and s."""
        layout, (residuals, slopes, strays), (nodes, log_chances) = self.layout, self.bids, self.nodes
        auctions, xp = len(layout.baseline), backend(residuals)
        exact = np.diff(layout.starts) * 1.0
        if layout.censored is not None:
            exact -= np.bincount(layout.auction, layout.censored, auctions)
        uniforms = np.full(auctions, -1.0) if uniforms is None else uniforms
        scores, drawn, *_ = INTEGRATE_BIDS.score(
            auctions,
            *(residuals, strays, self.log_spreads, nodes, self.student, self.tables),
            *(layout.tables, layout.starts, exact, log_chances, uniforms),
        )
        if "reserve_stretch" in self.draw:
            totals = xp.concatenate([np.zeros(1), xp.cumsum(xp.log(slopes))])
            scores = scores + totals[layout.starts[1:]] - totals[layout.starts[:-1]]
        return Integrated(scores + layout.constants, drawn[:, 0], drawn[:, 1])

    def simulate(self, auction: IntArray, types: IntArray, rng: np.random.Generator) -> FloatArray:
        """A signed log score for a bidder of each of these types, in these auctions of the file."""
        layout, ((shifts, log_factors), log_chances), (scale, freedom, _) = self.layout, self.nodes, self.student
        count = len(layout.baseline)
        node = rng.choice(len(log_chances), count, p=np.exp(log_chances))
        spreads = np.exp(self.log_spreads + log_factors[node])
        levels = shifts[node] + np.hypot(scale, LEAST_HETEROGENEITY * spreads) * rng.standard_t(freedom, count)
        errors = read(self.quantiles, PROBITS, layout.first_shape[auction] + types, rng.normal(size=len(auction)))
        deviations = (self.means + levels)[auction] + spreads[auction] * errors
        strays = rng.laplace(0, layout.outlier_scale, len(auction))
        return self.untransformed(np.where(rng.random(len(auction)) < self.outlier_share, strays, deviations), auction)
