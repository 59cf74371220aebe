"""The likelihood of a market's records. The same code builds a PyTensor graph or computes with NumPy."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesauction.likelihood.counts import Counts, Score, over_classes
from bayesauction.likelihood.equilibrium_tables import EquilibriumTables
from bayesauction.likelihood.quadrature.lattices import Quadrature
from bayesauction.likelihood.quadrature.stencils import Stencils
from bayesauction.likelihood.reading import READ
from bayesauction.likelihood.terms import CDF, DENSITY, SURVIVAL, UNSEEN_BIDS, Terms, terms_of
from bayesauction.numerics.backend import Array, FloatArray, backend, is_symbolic, static_shape
from bayesauction.numerics.turns import cached_property
from bayesauction.theory.games.simulation import as_records, simulate_given
from bayesauction.theory.games.symmetric.equilibrium import COARSE, Nodes
from bayesauction.theory.market import Market
from bayesauction.theory.recording import Noise, Recording

_RAREST = 1e-13


@cache
def equilibrium_nodes(fineness: float) -> Nodes:
    return Nodes(round(140 * fineness) + 1, COARSE.reach, crowding=1.8)


class Evidence(NamedTuple):
    """Records as the likelihood reads them. They serve any parameters, under the same grid."""

    terms: Terms
    stencils: Stencils | None


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Equilibria are solved at `nodes`: by default about 140 for each unit of the noise's fineness."""

    market: Market
    recording: Recording
    noise: Noise
    auctions: int
    nodes: Nodes | None = None

    @cached_property
    def tables(self) -> EquilibriumTables:
        return EquilibriumTables(self.market, self.noise, self.auctions, self._nodes)

    @property
    def _nodes(self) -> Nodes:
        return self.nodes or equilibrium_nodes(self.noise.fineness)

    def evidence(self, records: Array) -> Evidence:
        terms = self._terms(records)
        return Evidence(terms, None if self._quadrature is None else self._quadrature.stencils(terms))

    def _terms(self, records: Array) -> Terms:
        return terms_of(records, self.tables.reserves, self.market.rules.sign, self.recording)

    def log_density(self, records: Array) -> Array:
        """Of each auction's record in money, given that the auction reached the file."""
        return self.score(self.evidence(records)).log_density

    def score(self, evidence: Evidence, uniforms: FloatArray | None = None) -> Score:
        """With one uniform number an auction, the score holds a draw from each auction's posterior."""
        (log_counts, columns), tables = self._who_bid(evidence.terms), self.tables
        terms, of_bids = evidence.terms._replace(columns=columns), self.bid_tables(evidence.terms)
        if self._quadrature is None or evidence.stencils is None:
            relative, grid = (
                tables.reserves[:, None] - tables.class_locations,
                np.array([tables.grid.origin, tables.grid.cell]),
            )
            places = (
                tables.intensity_positions,
                tables.reserve_positions(relative, tables.classes.index),
                tables.class_locations,
                tables.classes.index,
            )
            (log_joint,) = READ(
                of_bids, tables.anchors, *places, terms.starts, terms.tables, terms.levels, terms.powers, grid
            )
            if not self.recording.given_count:
                log_joint = log_joint + self._counts.given_heterogeneity(log_counts, terms.columns, self.auctions)
            score = over_classes(log_joint + tables.classes.log_weights, uniforms)[0]
        else:
            score = self._quadrature.score(of_bids, log_counts, terms, evidence.stencils, uniforms)
            score = self._with_bare_counts(score, log_counts, terms, uniforms)
        return score._replace(log_density=score.log_density + terms.constants - self._log_selection)

    def log_count_density(self, evidence: Evidence) -> Array:
        """The part of the log density that is about the number of bids."""
        if self.recording.given_count:
            return np.zeros(self.auctions)
        columns, fewest = evidence.terms.columns, max(self.placed, self.recording.min_bids)
        log_counts = self._log_counts(columns, self._counts.at_least(fewest))
        return self._counts.score(log_counts, columns).log_density - self._log_selection

    def selection(self, uniforms: FloatArray | None = None, first: int = 0) -> Score:
        """The score of reaching the file, with nothing known about the bids."""
        log_chance = self._counts.at_least(0 if self.recording.given_count else self.recording.min_bids)
        return self._counts.score(log_chance, np.zeros(self.auctions, np.int64), uniforms, first)

    def random_records(self, uniforms: FloatArray, seed: int) -> FloatArray:
        """Records drawn from this density, given one uniform number an auction."""
        drawn = self.selection(uniforms)
        outcome = simulate_given(
            self.market, drawn.shift, drawn.choice, seed, self.recording, self.noise, self.tables.nodes
        )
        return as_records(outcome, self.market, self.recording)

    def regrets(self) -> FloatArray:
        """For each equilibrium that has to be searched for, the most that a deviation gains; NaN if none was found."""
        return np.zeros(0)

    @property
    def placed(self) -> int:
        """How many bidders a full record shows to exist."""
        return 2 if self.recording.closing_price else self.recording.bids

    def bid_tables(self, terms: Terms) -> Array:
        """[class, intensity, reserve, table, cell], as far as the last table that the terms may read."""
        if (last := self._last_table(terms)) not in self._bid_tables:
            self._bid_tables[last] = self._tables_up_to(last)
        return self._bid_tables[last]

    def log_bid_densities(self, terms: Terms) -> Array:
        """[class, intensity, reserve, type|1, cell]: the log density of a recorded bid's level."""
        return self.bid_tables(terms)[..., DENSITY : DENSITY + 1, :]

    def log_bid_cdf(self, terms: Terms) -> Array:
        """[class, intensity, reserve, 1, cell], for a bid of any type. Only where some term reads it."""
        return self.bid_tables(terms)[..., CDF : CDF + 1, :]

    def _tables_up_to(self, last: int) -> Array:
        return self.tables.by_equilibrium(self._extended(self.tables.bid_tables(last >= CDF), last), last + 1, -1)

    def _extended(self, stacked: Array, last: int) -> Array:
        """The log density and CDF [equilibrium, table, cell], and the tables that follow from them up to the `last`."""
        if last <= CDF:
            return stacked
        xp = backend(stacked)
        cdf = xp.exp(stacked[:, CDF])
        more = [xp.log(xp.maximum(1 - cdf, 1e-300)) if self.recording.closing_price else xp.zeros_like(cdf)]
        more += [self._log_unseen_bids(cdf)] if last == UNSEEN_BIDS else []
        return xp.concatenate([stacked, xp.stack(more, axis=1)], axis=1)

    @cached_property
    def _bid_tables(self) -> dict[int, Array]:
        return {}

    def _last_table(self, terms: Terms) -> int:
        if not is_symbolic(terms.tables):
            return int(terms.tables.max(initial=DENSITY))
        return UNSEEN_BIDS if not self.recording.count else SURVIVAL if self.recording.closing_price else CDF

    @cached_property
    def _counts(self) -> Counts:
        return Counts(self.tables)

    @cached_property
    def _quadrature(self) -> Quadrature | None:
        unseen = self.market.heterogeneity
        return None if unseen is None else Quadrature(self.tables, unseen)

    def _with_bare_counts(self, score: Score, log_counts: Array, terms: Terms, uniforms: FloatArray | None) -> Score:
        """An auction with no term, such as one that drew no bid, is scored by its count alone."""
        bare = terms.starts[1:] <= terms.starts[:-1]
        if not is_symbolic(bare) and not bare.any():
            return score
        columns = terms.columns * bare
        alone = self._counts.score(log_counts[:, : columns.max() + 1], columns, uniforms)
        return Score(
            *(
                own
                if other is None
                else backend(bare, own, other).where(bare if own.ndim == 1 else bare[:, None], other, own)
                for own, other in zip(score, alone, strict=True)
            )
        )

    @cached_property
    def _log_selection(self) -> Array:
        if self.recording.given_count or self.recording.min_bids == 0:
            return 0.0
        return self.selection(first=1).log_density[0] if self._alike else self.selection().log_density

    @property
    def _alike(self) -> bool:
        """Whether every auction has the same chance of reaching the file."""
        market = self.market
        same_reserve = market.reserve is None or (
            static_shape(market.location) == () and np.ptp(self.tables.reserves) == 0
        )
        same_lots = market.values.is_shared and (market.spread is None or static_shape(market.spread.centre) == ())
        return market.rivals.same_odds and same_reserve and same_lots and static_shape(market.belief.intensity) == ()

    def _log_unseen_bids(self, cdf: Array) -> Array:
        """Sum over how many bids fell below the last one kept, leaving out counts too low to reach the file."""
        active, law, xp = self.tables.equilibrium.active, self.tables.equilibrium.law, backend(cdf)
        below = active.participation * cdf
        log_all = law.log_generating(self.placed, active.staying_out + below)
        too_few = range(self.recording.min_bids - self.placed)
        if not too_few:
            return log_all
        share = sum(
            xp.exp(law.log_generating(self.placed + extra, active.staying_out) - log_all)
            * (below**extra / math.factorial(extra))
            for extra in too_few
        )
        return log_all + xp.log(xp.maximum(1 - share, _RAREST))

    def _log_chance_of_all_kept(self) -> Array:
        if self.recording.count:
            return self._counts.at_least(0)
        participation = self.tables.equilibrium.active.participation
        return backend(participation).log(participation) * self.placed - math.lgamma(self.placed + 1)

    def _who_bid(self, terms: Terms) -> tuple[Array, Array]:
        """Log chances [equilibrium, column] of what no term accounts for, and each auction's column."""
        return self._log_counts(terms.columns, self._log_chance_of_all_kept()), terms.columns

    def _log_counts(self, columns: Array, unknown_count: Array) -> Array:
        """By equilibrium: the column for an unknown count, then the log chance of 0, 1, 2, ... bids."""
        counts = backend(columns).arange(columns.max())
        if self.recording.given_count:
            return self._counts.at_least(0) + backend(counts).zeros(counts.shape[0] + 1)
        if not is_symbolic(counts) and len(counts) == 0:
            return unknown_count
        known = self.tables.log_count_probability(counts)
        return backend(known, unknown_count).concatenate([unknown_count, known], axis=1)
