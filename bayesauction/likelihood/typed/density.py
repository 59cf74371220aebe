"""The likelihood of typed records: of a sequence of bids in money, each with its bidder's type."""

from dataclasses import dataclass

import numpy as np

from bayesauction.errors import InputError
from bayesauction.likelihood.counts import Score
from bayesauction.likelihood.density import Evidence, Likelihood
from bayesauction.likelihood.terms import CDF, DENSITY, SURVIVAL, UNSEEN_BIDS, Terms
from bayesauction.likelihood.typed.tables import FieldTables, MixtureTables
from bayesauction.likelihood.typed.terms import POOLED, typed_terms_of
from bayesauction.numerics.backend import Array, FloatArray, backend, is_symbolic
from bayesauction.numerics.turns import cached_property
from bayesauction.theory.games.symmetric.equilibrium import Nodes
from bayesauction.theory.market import Market
from bayesauction.theory.participation.bidder_types import BidderTypes
from bayesauction.theory.recording import Noise, Recording

_LONE_BID_COLUMN = 2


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
    if types is None:
        return Likelihood(market, recording, noise, auctions, nodes)
    if not types.seen:
        return MixtureLikelihood(market, recording, noise, auctions, nodes)
    needs_counts, has_counts = recording.closing_price or recording.given_count, types.counts is not None
    if not recording.count or (needs_counts and not (has_counts and recording.given_count)):
        raise InputError(
            "Where bidders see each other's types, a record needs its number of bids. With closing prices that number "
            "must be given, and a given number needs the counts of each type.\n"
            "Give those, or give BidderTypes shares that bidders do not see."
        )
    return FieldLikelihood(market, recording, noise, auctions, nodes)


@dataclass(frozen=True, eq=False)
class _TypedLikelihood(Likelihood):
    @property
    def types(self) -> BidderTypes:
        assert self.market.types is not None
        return self.market.types

    def _terms(self, records: Array) -> Terms:
        return typed_terms_of(records, self.tables.reserves, self.market.rules.sign, self.recording, self.types)

    def _by_type(self, with_cdf: bool) -> Array:
        """[equilibrium, type, table, cell]"""
        if with_cdf not in self._type_tables:
            self._type_tables[with_cdf] = self.tables.type_tables(with_cdf)  # type: ignore[attr-defined]
        return self._type_tables[with_cdf]

    @cached_property
    def _type_tables(self) -> dict[bool, Array]:
        return {}

    def _reads_cdf(self, last: int) -> bool:
        return last >= CDF * len(self.types)

    def _laid_out(self, parts: list[Array], count: int) -> Array:
        """From arrays [equilibrium, table, cell] that hold `count` tables in all."""
        joined = parts[0] if len(parts) == 1 else backend(*parts).concatenate(parts, axis=1)
        return self.tables.by_equilibrium(joined, count, -1)

    def log_bid_densities(self, terms: Terms) -> Array:
        own = self._by_type(self._reads_cdf(self._last_table(terms)))[:, :, DENSITY]
        if self.recording.closing_price:  # which does not show the runner-up's type
            own = own.max(axis=1, keepdims=True)
        return self._laid_out([own], own.shape[1])


@dataclass(frozen=True, eq=False)
class MixtureLikelihood(_TypedLikelihood):
    """Bidders see no types. A bid of type k has the density πₖ gₖ, where πₖ is the type's share of those who bid."""

    @cached_property
    def tables(self) -> MixtureTables:
        return MixtureTables(self.market, self.noise, self.auctions, self._nodes)

    def _last_table(self, terms: Terms) -> int:
        return super()._last_table(terms) + is_symbolic(terms.tables) * POOLED * len(self.types)

    def _tables_up_to(self, last: int) -> Array:
        types, log_shares = len(self.types), self.tables.log_shares[:, :, None]
        own = self._by_type(self._reads_cdf(last))
        xp, parts = backend(own), [own[:, :, table] + log_shares for table in range(1 + self._reads_cdf(last))]
        if last < SURVIVAL * types:
            return self._laid_out(parts, len(parts) * types)
        pooled = xp.stack([xp.logsumexp(part, axis=1) for part in parts], axis=1)
        survival = xp.log(xp.maximum(1 - xp.exp(own[:, :, CDF]), 1e-300)) + log_shares
        more = min(max(last - POOLED * types, CDF), UNSEEN_BIDS)
        return self._laid_out([*parts, survival, self._extended(pooled, more)], POOLED * types + more + 1)

    def log_bid_cdf(self, terms: Terms) -> Array:
        return self.bid_tables(terms)[..., POOLED * len(self.types) + CDF, None, :]

    def _who_bid(self, terms: Terms) -> tuple[Array, Array]:
        """A lone bidder's closing price has no term, so her type gets a column, after that of an unknown count."""
        log_counts, columns = super()._who_bid(terms)
        if not self.recording.closing_price:
            return log_counts, columns
        alone = self.tables.log_shares
        if not self.recording.given_count:
            alone = alone + self.tables.log_count_probability(np.ones(1, np.int64))[:, 0][:, None]
        xp, lone = backend(columns), abs(columns - _LONE_BID_COLUMN) < 0.5
        columns = xp.where(lone, 1 + terms.types.argmax(axis=1), columns + len(self.types) * (columns > 0))
        return backend(log_counts, alone).concatenate([log_counts[:, :1], alone, log_counts[:, 1:]], axis=1), columns

    def log_count_density(self, evidence: Evidence) -> Array:
        """The part that is about who bid: their number and, where every bid was kept, their types."""
        terms, fewest = evidence.terms, max(self.placed, self.recording.min_bids)
        listed = terms.types * (terms.types.sum(axis=1) == terms.columns - 1)[:, None]
        keys, columns = np.unique(np.column_stack([terms.columns, listed]), axis=0, return_inverse=True)
        log_counts = self._log_counts(terms.columns, self._counts.at_least(fewest))[:, keys[:, 0]]
        log_chances = log_counts + self.tables.log_shares @ keys[:, 1:].T
        return self._counts.score(log_chances, columns.ravel()).log_density - self._log_selection


@dataclass(frozen=True, eq=False)
class FieldLikelihood(_TypedLikelihood):
    """Bidders know the field. Every bid is in the record, or else a closing price and the winner's type."""

    @cached_property
    def tables(self) -> FieldTables:
        return FieldTables(self.market, self.noise, self.auctions, self._nodes)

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

    def score(self, evidence: Evidence, uniforms: FloatArray | None = None) -> Score:
        """Parameters whose equilibrium was not found get no density, and so are never drawn."""
        score = super().score(evidence, uniforms)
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
        own = self._by_type(self._reads_cdf(last))
        parts = [own[:, :, table] for table in range(1 + self._reads_cdf(last))]
        parts = self._of_closing_price(*parts) if self.recording.closing_price else parts
        return self._laid_out(parts, len(parts) * len(self.types))

    def _of_closing_price(self, log_density: Array, log_cdf: Array) -> list[Array]:
        """By the winner's type k: nₖ (1 - Gₖ) Π Gⱼ^mⱼ Σ mⱼ gⱼ / Gⱼ, where mⱼ counts her rivals of type j.

        It is split so that the terms and constants of like bidders serve: n (n - 1) g (1 - G) G^(n - 2).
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
        """A column for each field of those who bid, holding the chance of one sequence of their types."""
        if self.recording.given_count:
            return self.tables.zeros(), np.zeros(self.auctions, np.int64)
        if is_symbolic(terms.types):
            fields, columns = terms.types, np.arange(self.auctions)
        else:
            fields, columns = np.unique(terms.types, axis=0, return_inverse=True)
        xp = backend(fields)
        sequences = xp.gammaln(fields.sum(axis=1) + 1.0) - xp.gammaln(fields + 1.0).sum(axis=1)
        return self.tables.log_field_probability(fields) - sequences, columns.ravel()

    def log_count_density(self, evidence: Evidence) -> Array:
        if self.recording.given_count:
            return np.zeros(self.auctions)
        return self._counts.score(*self._who_bid(evidence.terms)).log_density - self._log_selection

    @property
    def _alike(self) -> bool:
        return self.types.counts is None and super()._alike
