"""The likelihood of a market's records. The same code builds a PyTensor graph or computes with NumPy.

A record becomes terms (`terms`), each term reads a table of its equilibrium (`tables`), and their sum is integrated
over the auction's heterogeneity (`quadrature`) and states. See "The likelihood" in docs/mathematics.md.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesauction.errors import InputError
from bayesauction.likelihood.counts import Counts, Score, over_states
from bayesauction.likelihood.quadrature.lattices import Quadrature
from bayesauction.likelihood.quadrature.stencils import Stencils
from bayesauction.likelihood.reading import READ
from bayesauction.likelihood.tables import EquilibriumTables, KnownCompositionTables
from bayesauction.likelihood.terms import CDF, DENSITY, SURVIVAL, UNSEEN_BIDS, Terms, first_pooled_table, terms_of
from bayesauction.numerics.backend import Array, FloatArray, backend, is_symbolic, length, static_shape
from bayesauction.numerics.turns import cached_property
from bayesauction.theory.games.simulation import as_records, simulate_given
from bayesauction.theory.games.symmetric import COARSE, Nodes
from bayesauction.theory.market import Market
from bayesauction.theory.participation.bidder_types import BidderTypes
from bayesauction.theory.recording import Noise, Recording

_RAREST = 1e-13
_LONE_BID_COLUMN = 2


@cache
def equilibrium_nodes(fineness: float) -> Nodes:
    return Nodes(round(140 * fineness) + 1, COARSE.reach, crowding=1.8)


class PreparedRecords(NamedTuple):
    """Records as the likelihood reads them. They serve any parameters, under the same grid."""

    terms: Terms
    stencils: Stencils | None


@dataclass(frozen=True, eq=False)
class Likelihood:
    """For bidders who see no types. A bid of type k has the density πₖ gₖ, where πₖ is that type's share of bids.

    Equilibria are solved at `nodes`: by default about 140 for each unit of the noise's fineness.
    """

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

    @property
    def types(self) -> BidderTypes:
        return self.market.bidder_types

    def prepare(self, records: Array) -> PreparedRecords:
        terms = self._terms(records)
        return PreparedRecords(terms, None if self._quadrature is None else self._quadrature.stencils(terms))

    def _terms(self, records: Array) -> Terms:
        return terms_of(records, self.tables.reserves, self.market.rules.sign, self.recording, self.types)

    def log_density(self, records: Array) -> Array:
        """Of each auction's record in money, given that the auction reached the file."""
        return self.score(self.prepare(records)).log_density

    def score(self, prepared: PreparedRecords, uniforms: FloatArray | None = None) -> Score:
        """With one uniform number an auction, the score holds a draw from each auction's posterior."""
        (log_counts, columns), tables = self._who_bid(prepared.terms), self.tables
        terms, of_bids = prepared.terms._replace(columns=columns), self.bid_tables(prepared.terms)
        if self._quadrature is None or prepared.stencils is None:
            relative, grid = (
                tables.reserves[:, None] - tables.state_locations,
                np.array([tables.grid.origin, tables.grid.cell]),
            )
            places = (
                tables.intensity_positions,
                tables.reserve_positions(relative, tables.states.index),
                tables.state_locations,
                tables.states.index,
            )
            (log_joint,) = READ(
                of_bids, tables.bounds, *places, terms.starts, terms.tables, terms.levels, terms.powers, grid
            )
            if not self.recording.given_count:
                log_joint = log_joint + self._counts.given_heterogeneity(log_counts, terms.columns, self.auctions)
            score = over_states(log_joint + tables.states.log_weights, uniforms)[0]
        else:
            score = self._quadrature.score(of_bids, log_counts, terms, prepared.stencils, uniforms)
            score = self._with_bare_counts(score, log_counts, terms, uniforms)
        return score._replace(log_density=score.log_density + terms.constants - self._log_selection)

    def log_count_density(self, prepared: PreparedRecords) -> Array:
        """The part of the log density that is about who bid: their number and, if all bids were kept, their types."""
        terms, columns = prepared.terms, prepared.terms.columns
        if self.recording.given_count and len(self.types) == 1:
            return np.zeros(self.auctions)
        log_chances = self._log_counts(columns, self._counts.at_least(max(self.placed, self.recording.min_bids)))
        if len(self.types) > 1:
            listed = terms.types * (terms.types.sum(axis=1) == columns - 1)[:, None]
            keys, columns = np.unique(np.column_stack([columns, listed]), axis=0, return_inverse=True)
            log_chances = log_chances[:, keys[:, 0]] + self.tables.log_shares @ keys[:, 1:].T
        return self._counts.score(log_chances, columns.ravel()).log_density - self._log_selection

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
        """[state, intensity, reserve, table, cell], as far as the last table that the terms may read."""
        if ("laid out", last := self._last_table(terms)) not in self._built:
            self._built["laid out", last] = self._tables_up_to(last)
        return self._built["laid out", last]

    def log_bid_densities(self, terms: Terms) -> Array:
        """[state, intensity, reserve, type|1, cell]: the log density of a recorded bid's level."""
        densities = self._by_type(self._last_table(terms))[DENSITY]
        if self.recording.closing_price:  # which does not show the runner-up's type
            densities = densities.max(axis=1, keepdims=True)
        return self._laid_out([densities], densities.shape[1])

    def log_bid_cdf(self, terms: Terms) -> Array:
        """[state, intensity, reserve, 1, cell], for a bid of any type. Only where some term reads it."""
        return self.bid_tables(terms)[..., first_pooled_table(len(self.types)) + CDF, None, :]

    def _stacked(self, last: int) -> Array:
        """[equilibrium and type, table, cell]: the log density, and the log CDF if the tables up to `last` need it."""
        if ("stacked", with_cdf := last >= CDF * len(self.types)) not in self._built:
            self._built["stacked", with_cdf] = self.tables.bid_tables(with_cdf)
        return self._built["stacked", with_cdf]

    def _by_type(self, last: int) -> list[Array]:
        """`_stacked`, split into one array [equilibrium, type, cell] for each table."""
        stacked, count = self._stacked(last), 1 + (last >= CDF * len(self.types))
        by_type = stacked.reshape((-1, len(self.types), count, length(stacked, 2)))
        return [by_type[:, :, table] for table in range(count)]

    def _laid_out(self, parts: list[Array], count: int) -> Array:
        """From arrays [equilibrium, table, cell] that hold `count` tables in all."""
        joined = parts[0] if len(parts) == 1 else backend(*parts).concatenate(parts, axis=1)
        return self.tables.by_equilibrium(joined, count, -1)

    def _tables_up_to(self, last: int) -> Array:
        """In the order that `first_pooled_table` gives."""
        if (types := len(self.types)) == 1:
            return self._laid_out([self._extended(self._stacked(last), last)], last + 1)
        by_type, log_shares = self._by_type(last), self.tables.log_shares[:, :, None]
        xp, parts = backend(*by_type), [table + log_shares for table in by_type]
        if last < SURVIVAL * types:
            return self._laid_out(parts, len(parts) * types)
        pooled = xp.stack([xp.logsumexp(part, axis=1) for part in parts], axis=1)
        survival = xp.log(xp.maximum(1 - xp.exp(by_type[CDF]), 1e-300)) + log_shares
        more = min(max(last - first_pooled_table(types), CDF), UNSEEN_BIDS)
        return self._laid_out([*parts, survival, self._extended(pooled, more)], first_pooled_table(types) + more + 1)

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
    def _built(self) -> dict[tuple[str, int], Array]:
        """Tables by what they are, and by the last that they hold."""
        return {}

    def _last_table(self, terms: Terms) -> int:
        if not is_symbolic(terms.tables):
            return int(terms.tables.max(initial=DENSITY))
        last = UNSEEN_BIDS if not self.recording.count else SURVIVAL if self.recording.closing_price else CDF
        return first_pooled_table(len(self.types)) + last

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
                with_bids
                if other is None
                else backend(bare, with_bids, other).where(
                    bare if with_bids.ndim == 1 else bare[:, None], other, with_bids
                )
                for with_bids, other in zip(score, alone, strict=True)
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
        return (
            market.rivals.same_odds and same_reserve and same_lots and static_shape(market.information.intensity) == ()
        )

    def _log_unseen_bids(self, cdf: Array) -> Array:
        """Sum over how many bids fell below the last one kept, leaving out counts too low to reach the file."""
        active, distribution, xp = self.tables.equilibrium.active, self.tables.equilibrium.distribution, backend(cdf)
        below = active.participation * cdf
        log_all = distribution.log_generating(self.placed, active.staying_out + below)
        too_few = range(self.recording.min_bids - self.placed)
        if not too_few:
            return log_all
        share = sum(
            xp.exp(distribution.log_generating(self.placed + extra, active.staying_out) - log_all)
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
        log_counts, columns = self._log_counts(terms.columns, self._log_chance_of_all_kept()), terms.columns
        if len(self.types) == 1 or not self.recording.closing_price:
            return log_counts, columns
        # A lone bidder's closing price has no term, so her type gets a column, after that of an unknown count.
        alone = self.tables.log_shares
        if not self.recording.given_count:
            alone = alone + self.tables.log_count_probability(np.ones(1, np.int64))[:, 0][:, None]
        xp, lone = backend(columns), abs(columns - _LONE_BID_COLUMN) < 0.5
        columns = xp.where(lone, 1 + terms.types.argmax(axis=1), columns + len(self.types) * (columns > 0))
        return backend(log_counts, alone).concatenate([log_counts[:, :1], alone, log_counts[:, 1:]], axis=1), columns

    def _log_counts(self, columns: Array, unknown_count: Array) -> Array:
        """By equilibrium: the column for an unknown count, then the log chance of 0, 1, 2, ... bids."""
        counts = backend(columns).arange(columns.max())
        if self.recording.given_count:
            return self._counts.at_least(0) + backend(counts).zeros(counts.shape[0] + 1)
        if not is_symbolic(counts) and len(counts) == 0:
            return unknown_count
        known = self.tables.log_count_probability(counts)
        return backend(known, unknown_count).concatenate([unknown_count, known], axis=1)


@dataclass(frozen=True, eq=False)
class KnownCompositionLikelihood(Likelihood):
    """Bidders know the number of each type. A record holds every bid, or a closing price and the winner's type."""

    @cached_property
    def tables(self) -> KnownCompositionTables:
        return KnownCompositionTables(self.market, self.noise, self.auctions, self._nodes)

    def _terms(self, records: Array) -> Terms:
        terms = super()._terms(records)
        if is_symbolic(records) or self.recording.closing_price:
            return terms
        if (terms.types.sum(axis=1) != terms.columns - 1).any():
            raise InputError(
                "Where bidders see each other's types, the records must hold every bid.\n"
                "Give BidderTypes shares that bidders do not see."
            )
        if self.recording.given_count and (terms.types != self.types.counts).any():
            raise InputError("The types in the records do not agree with the counts of BidderTypes.\nCorrect either.")
        return terms

    def score(self, prepared: PreparedRecords, uniforms: FloatArray | None = None) -> Score:
        """Parameters whose equilibrium was not found get no density, and so are never drawn."""
        score = super().score(prepared, uniforms)
        return score._replace(log_density=score.log_density + self.tables.log_solved())

    def regrets(self) -> FloatArray:
        if self.market.rules.second_price:
            return super().regrets()
        return np.where(self.tables.solution.solved, self.tables.solution.regret, np.nan)

    def _last_table(self, terms: Terms) -> int:
        if is_symbolic(terms.tables):
            return (SURVIVAL if self.recording.closing_price else CDF) * len(self.types)
        return super()._last_table(terms)

    def _tables_up_to(self, last: int) -> Array:
        parts = self._by_type(last)
        parts = self._of_closing_price(*parts) if self.recording.closing_price else parts
        return self._laid_out(parts, len(parts) * len(self.types))

    def _of_closing_price(self, log_density: Array, log_cdf: Array) -> list[Array]:
        """By the winner's type k: nₖ (1 - Gₖ) Π Gⱼ^mⱼ Σ mⱼ gⱼ / Gⱼ, where mⱼ counts her rivals of type j.

        It is split so that the terms and constants of symmetric bidders serve: n (n - 1) g (1 - G) G^(n - 2).
        """
        tables, xp, types = self.tables, backend(log_density), len(self.types)
        counts, sizes = tables.counts, tables.counts.sum(axis=1, keepdims=True)
        hazards, densities, cdfs = xp.exp(log_density - log_cdf), [], []
        for winner in np.eye(types):
            rivals = tables.by_row(np.maximum(counts - winner, 0) / np.maximum(sizes - 1, 1))[:, :, None]
            cdfs.append((rivals * log_cdf).sum(axis=1))
            densities.append(xp.log(xp.maximum((rivals * hazards).sum(axis=1), 1e-100)) + cdfs[-1])
        log_shares = tables.by_row(np.log(np.maximum(counts / sizes, 1e-100)))[:, :, None]
        survival = xp.log(xp.maximum(1 - xp.exp(log_cdf), 1e-300)) + log_shares
        return [xp.stack(densities, axis=1), xp.stack(cdfs, axis=1), survival]

    def _who_bid(self, terms: Terms) -> tuple[Array, Array]:
        """A column for each composition of those who bid, holding the chance of one sequence of their types."""
        if self.recording.given_count:
            return self.tables.zeros(), np.zeros(self.auctions, np.int64)
        if is_symbolic(terms.types):
            compositions, columns = terms.types, np.arange(self.auctions)
        else:
            compositions, columns = np.unique(terms.types, axis=0, return_inverse=True)
        xp = backend(compositions)
        sequences = xp.gammaln(compositions.sum(axis=1) + 1.0) - xp.gammaln(compositions + 1.0).sum(axis=1)
        return self.tables.log_composition_probability(compositions) - sequences, columns.ravel()

    def log_count_density(self, prepared: PreparedRecords) -> Array:
        if self.recording.given_count:
            return np.zeros(self.auctions)
        return self._counts.score(*self._who_bid(prepared.terms)).log_density - self._log_selection

    @property
    def _alike(self) -> bool:
        return self.types.counts is None and super()._alike


def likelihood_of(
    market: Market, recording: Recording, noise: Noise, auctions: int, nodes: Nodes | None = None
) -> Likelihood:
    """The likelihood that suits the market's bidders."""
    types = market.types
    if recording.typed != (types is not None):
        raise InputError(
            "The records hold types and the market has none, or the other way round.\n"
            "Give the Market its BidderTypes and the Recording typed=True, or neither."
        )
    if types is None or not types.seen:
        return Likelihood(market, recording, noise, auctions, nodes)
    needs_counts, has_counts = recording.closing_price or recording.given_count, types.counts is not None
    if not recording.count or (needs_counts and not (has_counts and recording.given_count)):
        raise InputError(
            "Where bidders see each other's types, a record needs its number of bids. With closing prices that number "
            "must be given, and a given number needs the counts of each type.\n"
            "Give those, or give BidderTypes shares that bidders do not see."
        )
    return KnownCompositionLikelihood(market, recording, noise, auctions, nodes)
