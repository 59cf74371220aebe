"""The few equilibria that stand in for all auctions, with a table for each type. All hang from the same anchor."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from bayesauction.likelihood.equilibrium_tables import EquilibriumTables
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, length, take, tiled
from bayesauction.numerics.interpolation import interpolate
from bayesauction.numerics.turns import cached_property
from bayesauction.theory.classes import Classes
from bayesauction.theory.games.asymmetric.grid import losing_depths
from bayesauction.theory.games.asymmetric.levels import TypeLevels, kept_from_zero, solve_strengths
from bayesauction.theory.games.compositions import ActiveTypes, TypeEquilibrium, active_types, types_in
from bayesauction.theory.games.symmetric.equilibrium import truthful_levels
from bayesauction.theory.participation.bidder_types import BidderTypes, compositions_of
from bayesauction.theory.participation.rivals import IMPOSSIBLE
from bayesauction.theory.values.curve import ValueCurve
from bayesauction.theory.values.mixing import curve_of, mixed, strongest

_NO_BID = -40.0
# Of the solver's finer grid, by the fineness of the tables.
_CELLS = {1: 224, 2: 320, 4: 640}


@dataclass(frozen=True, eq=False)
class TypeTables(EquilibriumTables):
    """What holds whether or not bidders see each other's types."""

    @property
    def types(self) -> BidderTypes:
        assert self.market.types is not None
        return self.market.types

    @cached_property
    def strengths(self) -> Array:
        """[class|1, type, knot], in scores."""
        return self.types.strengths(self._family_curves(), self.market.rules.sign)

    @property
    def type_heights(self) -> Array:
        """[equilibrium, type, node]: how far above the anchor each type's bid lies."""
        raise NotImplementedError

    def type_tables(self, with_cdf: bool) -> Array:
        """[equilibrium, type, table, cell]: the log density of a recorded bid's level, and perhaps its log CDF."""
        types, deepest = len(self.types), self._deepest()
        if deepest is not None:
            deepest = (deepest[:, None] + np.zeros(types)).reshape((-1,))
        heights = self.type_heights.reshape((-1, self.nodes.count))
        tables = self.grid.tables(heights, self.nodes.logits, deepest, with_cdf)
        return tables.reshape((-1, types, 1 + with_cdf, length(tables, 2)))


@dataclass(frozen=True, eq=False)
class MixtureTables(TypeTables):
    """Bidders see no types, so `equilibrium` is the symmetric one for the mixture of the types' laws."""

    @cached_property
    def values(self) -> ValueCurve:
        probits, shares = self.market.values.probits, self.types.shares.reshape((1, len(self.types)))
        return curve_of(mixed(self.strengths, shares, probits), self.market.rules.sign, probits)

    @cached_property
    def _by_type(self) -> TypeEquilibrium:
        return types_in(self.equilibrium, self.strengths, self.market.values.probits, self.nodes)

    @property
    def type_heights(self) -> Array:
        return self._by_type.levels - self.anchors.reshape((-1, 1, 1))

    @cached_property
    def log_shares(self) -> Array:
        """[equilibrium, type]: each type's share among those who bid."""
        bidding = self._by_type.active.participation * self.types.shares.reshape((len(self.types),)) + 1e-300
        return backend(bidding).log(bidding / bidding.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class FieldTables(TypeTables):
    """Bidders know the number of each type. A class is such a field, and its game is solved as it stands."""

    @cached_property
    def values(self) -> ValueCurve:
        """The weakest type's, so that at every reserve on the axis each type has some chance to bid."""
        return curve_of(-strongest(-self.strengths), self.market.rules.sign, self.market.values.probits)

    @property
    def counts(self) -> IntArray:
        """[class, type]"""
        assert self.classes.counts is not None
        return self.classes.counts

    def by_row(self, of_classes: np.ndarray) -> Array:
        """From a matrix with a row for each class, one with a row for each equilibrium."""
        return tiled(of_classes * 1.0, self.shape[2], len(of_classes)).reshape((-1, of_classes.shape[1]))

    @cached_property
    def _reserves(self) -> Array:
        """[class, step]"""
        reserves = self._reserve_values.reshape((self.curves, self.shape[2]))
        return reserves + np.zeros((len(self.counts), 1))

    @cached_property
    def active(self) -> ActiveTypes:
        return active_types(self.strengths, self.market.values.probits, self._reserves.reshape((-1,)), self.nodes)

    @cached_property
    def solution(self) -> TypeLevels:
        """The first-price bids, from one call of the solver for each kind of lot. Finer tables take a finer grid."""
        lots, steps, sign = self._lots(), self.shape[2], self.market.rules.sign
        members, parts = [np.flatnonzero(lots == lot) for lot in np.unique(lots)], []
        for own in members:
            counts, curves = self.by_row(self.counts[own]).astype("int64"), self.strengths[own[0] * (self.curves > 1)]
            reserves = (self._reserves if len(members) == 1 else self._reserves[own]).reshape((-1,))
            knots, depths = self.market.values.probits, losing_depths(_CELLS[self.noise.fineness])
            parts.append(
                solve_strengths(kept_from_zero(curves, sign), knots, counts, reserves, sign, self.nodes.probits, depths)
            )
        if len(parts) == 1:
            return parts[0]
        order, xp = np.argsort(np.concatenate(members)), backend(parts[0].levels)

        def joined(pieces: tuple[Array, ...]) -> Array:
            trailing = (len(self.types), self.nodes.count)[: pieces[0].ndim - 1]
            return xp.concatenate(pieces).reshape((len(order), steps, *trailing))[order].reshape((-1, *trailing))

        return TypeLevels(*map(joined, zip(*parts, strict=True)))

    def _lots(self) -> IntArray:
        """For each class, a number that it shares with those whose values are the same."""
        lots = np.zeros(len(self.counts), np.int64)
        if ways := self.market.lot_classes(self.auctions):
            index = reduce(Classes.crossed, ways).index
            lots[self.classes.index.reshape(self.auctions, -1, index.shape[1])] = index[:, None]
        return lots

    @cached_property
    def _levels(self) -> Array:
        if self.market.rules.second_price:
            return truthful_levels(self.active.strengths, self._reserves.reshape((-1, 1, 1)))
        return self.solution.levels.reshape((-1, len(self.types), self.nodes.count))

    def _anchor_levels(self) -> Array:
        if self.market.rules.second_price:
            return self._levels[:, :, self.nodes.count // 2].sum(axis=1) / len(self.types)
        tops = self._levels[:, :, -1]
        return strongest(backend(tops).where(backend(tops).isnan(tops), _NO_BID, tops))

    @cached_property
    def type_heights(self) -> Array:
        """A type that makes no bid gets a short table that nothing reads."""
        heights, probits = self._levels - self.anchors.reshape((-1, 1, 1)), self.nodes.probits
        return backend(heights).where(
            backend(heights).isnan(heights), (probits - probits[-1]) * self.grid.cell, heights
        )

    def log_solved(self) -> Array:
        """[auction]: minus infinity where some equilibrium that the auction may read was not found, and else zero."""
        if self.market.rules.second_price:
            return np.zeros(self.auctions)
        failures = (1 - self.solution.solved).reshape((len(self.counts), -1)).sum(axis=1)
        return backend(failures).where(take(failures, self.classes.index).sum(axis=1) > 0, -np.inf, 0.0)

    def log_field_probability(self, bidding: Array) -> Array:
        """[equilibrium, column]: the log chance that the numbers `bidding` [column, type] meet the reserve."""
        counts, active = self.by_row(self.counts), self.active
        xp, bidding = backend(active.participation, bidding, counts), bidding * 1.0
        left = counts[:, None] - bidding
        ways = xp.gammaln(counts + 1.0)[:, None] - xp.gammaln(xp.maximum(left, 0.0) + 1.0) - xp.gammaln(bidding + 1.0)
        log_in, log_out = xp.log(active.participation), xp.log(active.staying_out)
        chances = xp.dot(log_in - log_out, bidding.T) + (counts * log_out).sum(axis=1, keepdims=True)
        return xp.where((left >= 0).all(axis=2), ways.sum(axis=2) + chances, IMPOSSIBLE)

    def log_count_probability(self, counts: Array) -> Array:
        by_count = [self.log_field_probability(compositions_of(int(count), len(self.types))) for count in counts]
        xp = backend(*by_count)
        return xp.stack([xp.logsumexp(own, axis=1) for own in by_count], axis=1)

    def zeros(self) -> Array:
        return self.by_row(np.zeros((len(self.counts), 1)))

    def log_shading(self, heights: FloatArray) -> FloatArray:
        solved, sign = self.solution, self.market.rules.sign
        values = sign * np.log(np.abs(solved.signed_values))
        bids = np.logaddexp(np.nan_to_num(solved.levels), self._reserves.reshape(-1, 1, 1))
        shading = np.where(np.isnan(solved.levels), 0.0, values - bids).reshape(-1, self.nodes.count)
        return interpolate(heights, self.type_heights.reshape(shading.shape), shading).reshape(*bids.shape[:2], -1)
