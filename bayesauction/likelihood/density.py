"""The likelihood of a market's records. The same code builds a PyTensor graph or computes with NumPy."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesauction.likelihood import terms as tables
from bayesauction.likelihood.scoring import READ, SCORE
from bayesauction.likelihood.slices import Slices, slices_of
from bayesauction.likelihood.smoothing import Grid
from bayesauction.likelihood.terms import Terms, no_terms, terms_of
from bayesauction.theory.backend import Array, FloatArray, IntArray, backend, is_symbolic, static_shape, take, vector
from bayesauction.theory.equilibrium import COARSE, Equilibrium, Nodes, solve
from bayesauction.theory.market import Market, Noise, Recording, anchor_levels
from bayesauction.theory.rivals import Hidden
from bayesauction.theory.simulation import as_records, play

_NOTHING = np.zeros(0)
_RAREST = 1e-13


class Score(NamedTuple):
    """For each auction: the log density, the posterior over its classes, and one draw of its class and shift."""

    log_density: Array
    class_posterior: Array
    choice: Array
    shift: Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    market: Market
    recording: Recording
    noise: Noise
    auctions: int
    nodes: Nodes = COARSE

    @cached_property
    def slices(self) -> Slices:
        return slices_of(self.market, self.auctions)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """A row for each slice."""
        return solve(self.market.values, *self.slices.columns(self.market.belief), self.market.rules, self.nodes)

    @cached_property
    def grid(self) -> Grid:
        heights = self.equilibrium.levels - self.anchors[:, None]
        return Grid(self.noise, self.market.rules.second_price, heights, self.nodes.logits)

    @cached_property
    def anchors(self) -> Array:
        return anchor_levels(self.equilibrium.levels, self.market.rules)

    def terms(self, records: Array) -> Terms:
        return terms_of(records, self._reserves, self.market.rules.sign, self.recording)

    def log_density(self, records: Array) -> Array:
        """Of each auction's record in money, given that the auction reached the file."""
        return self.score(self.terms(records)).log_density

    def score(self, terms: Terms, uniforms: Array = _NOTHING) -> Score:
        """With one uniform number an auction, the score holds a draw from each auction's posterior."""
        needed = self._tables_possible if is_symbolic(terms.tables) else int(terms.tables.max(initial=0)) + 1
        stacked = backend(*self.grid.density_and_cdf).stack([self._table(table, terms) for table in range(needed)])
        score = self._sum(stacked, self._log_counts(terms, self._log_chance_of_all_kept()), terms, uniforms)
        return score._replace(log_density=score.log_density + terms.constants - self._log_selection)

    def log_count_density(self, terms: Terms) -> Array:
        """The part of the log density that is about the number of bids."""
        if self.recording.given_count:
            return np.zeros(self.auctions)
        log_counts = self._log_counts(terms, self._log_at_least(max(self.placed, self.recording.min_bids)))
        return self._sum_counts(log_counts, terms.columns).log_density - self._log_selection

    def selection(self, uniforms: Array = _NOTHING) -> Score:
        """The score of reaching the file, with nothing known about the bids."""
        log_chance = self._log_at_least(0 if self.recording.given_count else self.recording.min_bids)
        return self._sum_counts(log_chance, np.zeros(self.auctions, np.int64), uniforms)

    def random_records(self, uniforms: Array, seed: Array) -> Array:
        """Records drawn from this density, given one uniform number an auction."""
        drawn = self.selection(uniforms)
        shifts = drawn.shift + np.zeros(self.auctions)
        outcome = play(self.market, shifts, drawn.choice, seed, self.recording, self.noise, self.nodes)
        return as_records(outcome, self.market, self.recording)

    def drawn_locations(self, drawn: Score) -> FloatArray:
        """The strength of each auction's median value, for its drawn class and shift."""
        class_shifts = self.slices.classes.value_shifts[self._drawn_classes(drawn)]
        return self.market.rules.sign * (self.market.location + class_shifts + drawn.shift)

    def read(self, by_slice: FloatArray, drawn: Score, auction: IntArray, levels: FloatArray) -> FloatArray:
        """Tables [table, slice, cell] at the given levels of the given auctions, for their drawn class and shift."""
        slices = self.slices
        places = (self._drawn_classes(drawn), slices.intensity_positions, self.drawn_locations(drawn), self._reserves)
        own = (array[auction] for array in places)
        return READ(by_slice, self.anchors, slices.reserve_scale, self._geometry, *own, levels)[0]

    def read_by_auction(self, column: FloatArray, drawn: Score) -> FloatArray:
        """A column with a row for each slice, at each auction."""
        return self.read(column[None], drawn, np.arange(self.auctions), np.zeros(self.auctions))[0]

    def _drawn_classes(self, drawn: Score) -> IntArray:
        return self.slices.classes.index[np.arange(self.auctions), drawn.choice]

    @cached_property
    def _reserves(self) -> FloatArray:
        return self.market.reserve_strengths(self.auctions)

    @cached_property
    def _log_selection(self) -> Array:
        if self.recording.given_count or self.recording.min_bids == 0:
            return 0.0
        if not self._alike:
            return self.selection().log_density
        log_chance = self._log_at_least(self.recording.min_bids)
        return self._sum_counts(log_chance, np.zeros(1, np.int64), items=1).log_density[0]

    @property
    def _alike(self) -> bool:
        """Whether every auction has the same chance of reaching the file."""
        market, classes = self.market, self.slices.classes
        same_odds = not isinstance(market.rivals, Hidden) or len(static_shape(market.rivals.log_probabilities)) == 1
        same_reserve = market.reserve is None or (static_shape(market.location) == () and np.ptp(self._reserves) == 0)
        same_intensity = static_shape(market.belief.intensity) == ()
        return same_odds and same_reserve and same_intensity and bool((classes.index == classes.index[0]).all())

    @property
    def placed(self) -> int:
        """How many bidders a full record shows to exist."""
        return 2 if self.recording.closing_price else self.recording.bids

    @property
    def _tables_possible(self) -> int:
        if not self.recording.count:
            return tables.UNSEEN_BIDS + 1
        return (tables.SURVIVAL if self.recording.closing_price else tables.CDF) + 1

    def _table(self, table: int, terms: Terms) -> Array:
        density, cdf = self.grid.density_and_cdf
        xp = backend(density)
        if table == tables.UNSEEN_BIDS:
            return self._log_unseen_bids(cdf)
        if not is_symbolic(terms.tables) and table not in terms.tables:
            return xp.zeros_like(density)
        return xp.log(density if table == tables.DENSITY else cdf if table == tables.CDF else 1 - cdf)

    def _log_unseen_bids(self, cdf: Array) -> Array:
        """Sum over how many bids fell below the last one kept, leaving out counts too low to reach the file."""
        field, law, xp = self.equilibrium.field, self.equilibrium.law, backend(cdf)
        below = field.participation * cdf
        log_all = law.log_generating(self.placed, field.staying_out + below)
        too_few = range(self.recording.min_bids - self.placed)
        if not too_few:
            return log_all
        share = sum(
            xp.exp(law.log_generating(self.placed + extra, field.staying_out) - log_all)
            * (below**extra / math.factorial(extra))
            for extra in too_few
        )
        return log_all + xp.log(xp.maximum(1 - share, _RAREST))

    def _log_chance_of_all_kept(self) -> Array:
        if self.recording.count:
            return self._log_at_least(0)
        participation = self.equilibrium.field.participation
        return backend(participation).log(participation) * self.placed - math.lgamma(self.placed + 1)

    def _log_counts(self, terms: Terms, unknown_count: Array) -> Array:
        """By slice: the column for an unknown count, then the log chance of 0, 1, 2, ... bids."""
        counts = backend(terms.columns).arange(terms.columns.max())
        if self.recording.given_count:
            slices = self.equilibrium.field.reserve
            return backend(slices).zeros_like(slices) + backend(counts).zeros(counts.shape[0] + 1)
        if not is_symbolic(counts) and len(counts) == 0:
            return unknown_count
        known = self.equilibrium.log_count_probability(counts)
        return backend(known, unknown_count).concatenate([unknown_count, known], axis=1)

    def _log_at_least(self, count: int) -> Array:
        if count == 0:
            participation = self.equilibrium.field.participation
            return backend(participation).zeros_like(participation)
        fewer = self.equilibrium.log_count_probability(np.arange(count))
        xp = backend(fewer)
        return xp.log(xp.maximum(1 - xp.exp(fewer).sum(axis=1, keepdims=True), _RAREST))

    @cached_property
    def _step(self) -> float:
        unseen = self.market.heterogeneity
        if unseen is None or self.market.reserve is None:
            return 2 * self.noise.fineness * self.grid.cell
        return unseen.step or self.grid.cell / 2

    @cached_property
    def _shifts(self) -> FloatArray:
        unseen = self.market.heterogeneity
        half = 0 if unseen is None else math.ceil(unseen.reach / self._step)
        return np.arange(-half, half + 1, dtype=float) * self._step

    @cached_property
    def _log_shift_weights(self) -> Array:
        unseen = self.market.heterogeneity
        return np.zeros(1) if unseen is None else unseen.log_weights(self._shifts)

    @cached_property
    def _geometry(self) -> Array:
        intensity, reserve = self.slices.intensity, self.slices.reserve
        cells = (self.grid.cell, self.grid.above - 0.5, self._step)
        return vector(*cells, intensity.count, reserve.count, reserve.first, reserve.stride)

    def _sum_counts(self, log_counts: Array, columns: Array, uniforms: Array = _NOTHING, items: int = 0) -> Score:
        # Without a reserve, heterogeneity has no bearing on who bids.
        unshifted = self.market.reserve is None and uniforms is _NOTHING
        return self._sum(
            np.zeros((0, 0, 4)), log_counts, no_terms(columns, items or self.auctions), uniforms, unshifted, items
        )

    def _sum(
        self, stacked: Array, log_counts: Array, terms: Terms, uniforms: Array, unshifted: bool = False, items: int = 0
    ) -> Score:
        """Score all auctions, or only the first `items`."""
        sign, slices, items = self.market.rules.sign, self.slices, items or self.auctions

        def own(array: Array) -> Array:
            return array if items == self.auctions else array[:items]

        log_density, posterior, picks, *_ = SCORE.score(
            items,
            stacked,
            self.anchors,
            log_counts,
            own(slices.classes.log_weights),
            np.zeros(items) + (0.0 if unshifted else sign * self.market.location),
            sign * slices.classes.value_shifts,
            own(slices.intensity_positions),
            np.zeros(1) if unshifted else self._log_shift_weights,
            slices.reserve_scale,
            *terms[:5],
            own(self._reserves),
            own(slices.classes.index),
            self._geometry,
            uniforms,
        )
        return Score(log_density, posterior, picks[:, 0], take(sign * self._shifts, picks[:, 1]))
