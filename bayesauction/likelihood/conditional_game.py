"""The game in each auction of the file, given one draw of all that the analyst did not see of it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesauction.likelihood.counts import Score
from bayesauction.likelihood.density import Likelihood
from bayesauction.likelihood.reading import READ
from bayesauction.likelihood.terms import Terms
from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.numerics.interpolation import interpolate
from bayesauction.numerics.turns import cached_property
from bayesauction.theory.participation.rivals import Rivals


@dataclass(frozen=True, eq=False)
class ConditionalGame:
    """Its distribution of bids and inverse bid are read from the tables that scored the bids, so they cost little more.

    `drawn` holds each auction's state and heterogeneity. Bids are given as the `levels` of some `auctions`, in
    scores, with their bidders' `types` if there are any.
    """

    likelihood: Likelihood
    terms: Terms
    drawn: Score

    @cached_property
    def locations(self) -> FloatArray:
        """The signed log of each auction's median value."""
        tables = self.likelihood.tables
        return self._chosen(tables.state_locations) + tables.market.rules.sign * self.drawn.shift

    def types_of(self, auctions: IntArray, own_terms: IntArray) -> IntArray:
        """The types of the bids that have these terms, or beside a closing price the winners'; 0 if there are none."""
        if (counts := self.terms.types) is None:
            return np.zeros(len(auctions), np.int64)
        if self.likelihood.recording.closing_price:
            return counts.argmax(axis=1)[auctions]
        return self.terms.tables[own_terms] % counts.shape[1]

    def signed_log_values(self, auctions: IntArray, types: IntArray) -> FloatArray:
        """The quantiles of some bidders' values as scores, about their auctions' medians: [bidder, knot] or [knot]."""
        market, states = self.likelihood.market, self._states[auctions]
        values = market.curves(self.likelihood.tables.states)
        if market.types is None:
            return values.take(states).signed_logs(market.rules.sign)
        return market.types.signed_logs(values, market.rules.sign)[0 if values.is_shared else states, types]

    def log_bid_shading(self, auctions: IntArray, levels: FloatArray, types: Array = 0) -> FloatArray:
        """How much stronger the value behind each bid is than the bid.

        This is the exact inverse of the bid function, so the smoothing adds no noise to values. Only within a few
        widths of the best possible bid, where the inverse runs off to infinity, and beyond it, is a bid taken as just
        inside.
        """
        tables = self.likelihood.tables
        if tables.market.rules.second_price:
            return np.zeros(len(levels))
        half_width = tables.noise.width / 2
        inside = -half_width * (1 + np.logaddexp(0, -tables.grid.heights(self._bids.shape[-1]) / half_width - 1))
        return self._read(tables.log_shading(inside), auctions, levels, types)

    def outlier_chance(self, auctions: IntArray, levels: FloatArray, types: Array = 0) -> FloatArray:
        densities = self.likelihood.log_bid_densities(self.terms)
        log_ratio = self.likelihood.tables.grid.log_outlier_density(densities.shape[-1]) - densities
        return np.exp(np.minimum(self._read(log_ratio, auctions, levels, types), 0.0))

    def bid_cdf(self, auctions: IntArray, levels: FloatArray) -> FloatArray:
        """Only where some term of the records reads it."""
        return np.exp(np.minimum(self._read(self.likelihood.log_bid_cdf(self.terms), auctions, levels), 0.0))

    @cached_property
    def cutoffs(self) -> FloatArray:
        """The logit rank of each auction's weakest bidder who bids."""
        active = self.likelihood.tables.equilibrium.active
        return self._by_auction(np.log(active.staying_out / active.participation))

    def cutoffs_for(self, auctions: IntArray, signed_logs: FloatArray) -> FloatArray:
        """`cutoffs` for bidders with these `signed_logs`; minus infinity where only the reserve keeps any out."""
        market = self.likelihood.market
        if market.types is None:
            return self.cutoffs[auctions]
        if not np.any(market.information.bidding_cost):
            return np.full(len(auctions), -np.inf)
        weakest = self._by_auction(self.likelihood.tables.equilibrium.active.signed_logs[:, :1])
        return interpolate(weakest[auctions, None], signed_logs, market.values.logits)[:, 0]

    @property
    def participation(self) -> FloatArray:
        """The chance that one who has drawn a value bids."""
        return (
            special.expit(-self.cutoffs) if self.likelihood.market.reserve is not None else np.ones(len(self.locations))
        )

    @cached_property
    def distribution(self) -> Rivals:
        """Each auction's distribution of the number who draw a value, with parameters as columns."""
        tables = self.likelihood.tables
        settled, sizes = tables.equilibrium.distribution, tables.states.sizes[self._states]
        intensity = None if settled.intensity is None else self._by_auction(settled.intensity)[:, None]
        return settled.at(sizes[:, None], intensity)

    @property
    def reserve_marks(self) -> FloatArray:
        """Where each auction's reserve lies among `RESERVE_MARKS`. Only if equilibria differ by reserve."""
        axis = self.likelihood.tables.reserve_axis
        assert axis is not None
        return axis.marks_at(self._reserve_positions[:, 0])

    @cached_property
    def _bids(self) -> FloatArray:
        return self.likelihood.bid_tables(self.terms)

    @cached_property
    def _states(self) -> IntArray:
        return self._chosen(self.likelihood.tables.states.index)

    @cached_property
    def _reserve_positions(self) -> FloatArray:
        tables = self.likelihood.tables
        return tables.reserve_positions((tables.reserves - self.locations)[:, None], self._states[:, None])

    def _chosen(self, by_choice: Array) -> Array:
        return by_choice[np.arange(len(by_choice)), self.drawn.choice]

    def _by_auction(self, column: FloatArray) -> FloatArray:
        return self._read(column[..., None], np.arange(len(self.locations)), np.zeros(len(self.locations)))

    def _read(self, table: FloatArray, auctions: IntArray, levels: FloatArray, types: Array = 0) -> FloatArray:
        """The last two axes of `table` are [type|1, cell]."""
        tables, count, (rows, cells) = self.likelihood.tables, len(levels), table.shape[-2:]
        places = (tables.intensity_positions, self._reserve_positions, self.locations[:, None], self._states[:, None])
        terms = (np.arange(count + 1), np.zeros(count, np.int64) + types * (rows > 1), levels, np.ones(count))
        grid = np.array([tables.grid.origin, tables.grid.cell])
        return READ(
            tables.by_equilibrium(table, rows, cells),
            tables.bounds,
            *(place[auctions] for place in places),
            *terms,
            grid,
        )[0][:, 0]
