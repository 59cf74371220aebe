"""The equilibrium among types of bidder, for many auctions at once, in scores.

An auction's *type composition* is its number of bidders of each type. Either bidders know it, and play the asymmetric
game, or they know only each type's chance, and play the symmetric game for the mixture of the types' values.
See "The game" in docs/asymmetric-bidders.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, static_shape
from bayesauction.numerics.interpolation import interpolate
from bayesauction.theory.games.asymmetric.grid import node_depths
from bayesauction.theory.games.asymmetric.levels import CELLS, MOST_REGRET, kept_from_zero, solve_signed_logs
from bayesauction.theory.games.symmetric import Equilibrium, Nodes, solve, truthful_levels
from bayesauction.theory.market import Market
from bayesauction.theory.participation.distributions import Fixed, OneMore, Thinned
from bayesauction.theory.participation.rivals import NO_RANK, Rivals, log_win_probability
from bayesauction.theory.rules import NO_RESERVE, Rules
from bayesauction.theory.values.curve import curve_of, logit_of_probit, mixed

# Multiples of the first grid tried. Newton's method can stall on one and not on another.
_GRIDS = (1, 1.5, 4, 16)
NOT_SOLVED = (
    "The solver for asymmetric bidders found no equilibrium. That happens where one bidder is far stronger than all "
    "others, or where values bunch or leave a gap."
)


class ActiveTypes(NamedTuple):
    """By row and type: the chances that a bidder bids and that she does not, and [node] the values of those who do."""

    participation: Array
    staying_out: Array
    signed_logs: Array


@dataclass(frozen=True, eq=False)
class TypeEquilibrium:
    """`reserve` is [row], and `levels` is [row, type, node], at `nodes` among the bidders of that type who bid."""

    rules: Rules
    nodes: Nodes
    reserve: Array
    active: ActiveTypes
    levels: Array

    @property
    def signed_log_bids(self) -> FloatArray:
        with np.errstate(invalid="ignore"):  # a row that was not solved stays NaN
            return np.logaddexp(self.levels, self.reserve[:, None, None])

    def beaten_by(self, kind: int) -> FloatArray:
        """G [row, type, node]: the chance that one bidder of each type stays out, or bids less than this kind does."""
        probits, active = self.nodes.probits, self.active
        ranks = [
            probits + np.zeros_like(type_levels)
            if other == kind
            else interpolate(self.levels[:, kind], type_levels, probits)
            for other, type_levels in enumerate(self.levels.swapaxes(0, 1))
        ]
        return active.staying_out[..., None] + active.participation[..., None] * special.ndtr(np.stack(ranks, axis=1))


def active_types(signed_logs: Array, probits: FloatArray, thresholds: Array, nodes: Nodes) -> ActiveTypes:
    """Bidders whose `signed_logs` [curve, type, knot] pass `thresholds` [row]. Curves serve equal blocks of rows."""
    (curves, types, knots), logits = static_shape(signed_logs), logit_of_probit(probits)
    flat, xp = signed_logs.reshape((curves * types, knots)), backend(signed_logs, thresholds)
    points = (thresholds.reshape((curves, 1, -1)) + np.zeros((types, 1))).reshape((curves * types, -1))
    cutoffs = interpolate(points, flat, logits)
    bidding, staying_out = xp.sigmoid(-cutoffs)[:, :, None], xp.sigmoid(cutoffs)[:, :, None]
    ranks = xp.log((staying_out + bidding * nodes.shares[1:]) / (bidding * nodes.shares_above[1:]))
    at_nodes = interpolate(ranks.reshape((curves * types, -1)), logits, flat)

    def by_row(array: Array, width: int) -> Array:
        return array.reshape((curves, types, -1, width)).swapaxes(1, 2).reshape((-1, types, width))

    return ActiveTypes(by_row(bidding, 1)[:, :, 0], by_row(staying_out, 1)[:, :, 0], by_row(at_nodes, nodes.count))


def types_in(pooled: Equilibrium, signed_logs: Array, probits: FloatArray, nodes: Nodes) -> TypeEquilibrium:
    """Bidders who see no types all follow the bid function of the `pooled` game, each at her own type's values."""
    active, types = (
        active_types(signed_logs, probits, pooled.active.signed_logs[:, 0], nodes),
        static_shape(signed_logs)[1],
    )
    reserve = pooled.active.reserve[:, 0]
    if pooled.rules.second_price:
        levels = truthful_levels(active.signed_logs, reserve[:, None, None])
    else:
        flat_logs = active.signed_logs.reshape((-1, types * nodes.count))
        levels = interpolate(flat_logs, pooled.active.signed_logs[:, 1:], pooled.levels).reshape(
            (-1, types, nodes.count)
        )
    return TypeEquilibrium(pooled.rules, nodes, reserve, active, levels)


class Stakes(NamedTuple):
    """In scores: each type's `signed_logs` [row|1, type, knot] at the ranks `probits`, and the `reserve` [row]."""

    signed_logs: FloatArray
    probits: FloatArray
    reserve: FloatArray
    rules: Rules


class Composition(Protocol):
    """`chances` are [row, type, node]: for one bidder of each type, that of some event."""

    def solve(self, stakes: Stakes, nodes: Nodes) -> tuple[TypeEquilibrium, "Composition"]:
        """The equilibrium, with NaN in a row that was not solved; and the composition once entry has settled."""
        ...

    def ways(self, kinds: tuple[int, ...], chances: FloatArray) -> FloatArray:
        """The expected number of ways to pick a bidder of each of `kinds` so that the event befalls all the rest."""
        ...

    def win_probability(self, kind: int, chances: FloatArray, rules: Rules) -> FloatArray:
        """That it befalls all her rivals, as a bidder of this kind sees it."""
        ...

    def number_of(self, kind: int) -> Rivals:
        """Of the number of this kind who draw a value."""
        ...

    def with_one_more(self, kind: int) -> "Composition":
        """After one more bidder of this kind is invited, as all know."""
        ...


@dataclass(frozen=True, eq=False)
class KnownComposition:
    """Bidders know the `counts` [row, type].

    The solver tries grids of so many `cells` in turn, by default as the nodes call for, until no type could gain more
    than the share `tolerance` of its profit by deviating.
    """

    counts: IntArray
    cells: tuple[int, ...] = ()
    tolerance: float = MOST_REGRET

    def solve(self, stakes: Stakes, nodes: Nodes) -> tuple[TypeEquilibrium, Composition]:
        signed_logs, probits, reserve, rules = stakes
        active = active_types(signed_logs, probits, reserve, nodes)
        levels = truthful_levels(active.signed_logs, reserve[:, None, None])
        active = active._replace(participation=active.participation * (signed_logs[..., -1] > reserve[:, None]))
        if not rules.second_price:
            shaded, solved = self._first_price_levels(stakes, nodes)
            # The solver gives no bids for a type that is absent, or that next to never meets the reserve.
            levels = np.where(np.isnan(shaded) & solved[:, None, None], levels, shaded)
        return TypeEquilibrium(rules, nodes, reserve, active, levels), self

    def _first_price_levels(self, stakes: Stakes, nodes: Nodes) -> tuple[FloatArray, np.ndarray]:
        signed_logs, probits, reserve, rules = stakes
        # Rows often repeat each other, as when auctions with no reserve differ only in the level of values.
        marks = signed_logs[:, :, :: len(probits) // 4].reshape(len(signed_logs), -1)
        curve = np.unique(marks, axis=0, return_inverse=True)[1].ravel() + np.zeros(len(reserve), int)
        games = np.column_stack([curve, reserve, self.counts])
        _, distinct, copies = np.unique(games, axis=0, return_index=True, return_inverse=True)
        levels, solved = np.empty((*self.counts.shape, nodes.count)), np.zeros(len(reserve), bool)
        for number in range(curve.max() + 1):
            left = distinct[curve[distinct] == number]
            curves = kept_from_zero(signed_logs[left[0] % len(signed_logs)], rules.sign)
            for cells in self.cells or [int(multiple * CELLS * max(nodes.count // 100, 1)) for multiple in _GRIDS]:
                settings = rules.sign, nodes.probits, node_depths(2 * cells), self.tolerance
                found = solve_signed_logs(curves, probits, self.counts[left], reserve[left], *settings)
                levels[left], solved[left] = found.levels, found.solved
                if not len(left := left[found.solved == 0]):
                    break
        return levels[distinct[copies.ravel()]], solved[distinct[copies.ravel()]]

    def ways(self, kinds: tuple[int, ...], chances: FloatArray) -> FloatArray:
        rest, picks = self.counts.copy(), np.ones(len(self.counts))
        for kind in kinds:
            picks *= rest[:, kind]
            rest[:, kind] = np.maximum(rest[:, kind] - 1, 0)
        return picks[:, None] * np.prod(chances ** rest[..., None], axis=1)

    def win_probability(self, kind: int, chances: FloatArray, rules: Rules) -> FloatArray:
        return self.ways((kind,), chances) / np.maximum(self.counts[:, kind, None], 1)

    def number_of(self, kind: int) -> Rivals:
        return Fixed(self.counts[:, kind, None])

    def with_one_more(self, kind: int) -> "KnownComposition":
        return replace(self, counts=self.counts + (np.arange(self.counts.shape[1]) == kind))


@dataclass(frozen=True, eq=False)
class RandomComposition:
    """The number of bidders follows `rivals`, whose parameters are columns, and `shares` [row|1, type] their types."""

    rivals: Rivals
    shares: FloatArray

    def solve(self, stakes: Stakes, nodes: Nodes) -> tuple[TypeEquilibrium, "RandomComposition"]:
        signed_logs, probits, reserve, rules = stakes
        values = curve_of(self.pooled(stakes), rules.sign, probits)
        pooled = solve(values, self.rivals, reserve[:, None], rules, nodes)
        return types_in(pooled, signed_logs, probits, nodes), replace(self, rivals=pooled.distribution)

    def pooled(self, stakes: Stakes) -> FloatArray:
        """[row|1, knot]: the signed logs of a bidder whose type is drawn at random."""
        rows, types = max(len(stakes.signed_logs), len(self.shares)), self.shares.shape[1]
        if types == 1:
            return stakes.signed_logs[:, 0]
        return mixed(stakes.signed_logs + np.zeros((rows, 1, 1)), self.shares, stakes.probits)

    def ways(self, kinds: tuple[int, ...], chances: FloatArray) -> FloatArray:
        picks = np.prod(self.shares[:, list(kinds)], axis=1, keepdims=True)
        return picks * np.exp(self.rivals.log_generating(len(kinds), self._of_anybody(chances)))

    def win_probability(self, kind: int, chances: FloatArray, rules: Rules) -> FloatArray:
        return np.exp(log_win_probability(self.rivals, self._of_anybody(chances), rules.rival_exists))

    def number_of(self, kind: int) -> Rivals:
        return Thinned(self.rivals, self.shares[:, kind, None])

    def with_one_more(self, kind: int) -> "RandomComposition":
        """Nobody sees who she is, so she raises her type's share. Where anyone may come already, nothing changes."""
        information = self.rivals
        if information.open_to_all:
            return self
        if np.any(information.size):
            invited, more = information.size, information.at(information.size + 1, information.intensity)
        else:
            invited, more = np.exp(information.log_generating(1, 1.0)), OneMore(information)
        return RandomComposition(more, (invited * self.shares + np.eye(self.shares.shape[1])[kind]) / (invited + 1))

    def _of_anybody(self, chances: FloatArray) -> Array:
        return np.clip((self.shares[..., None] * chances).sum(axis=1), NO_RANK, 1.0)


def stakes_in(market: Market, locations: FloatArray) -> Stakes:
    """A row for each auction, in units of its own median value, whose logs are `locations`."""
    sign, reserve = market.rules.sign, market.signed_log_reserves(len(locations))
    relative = np.where(reserve > NO_RESERVE, reserve - sign * locations, reserve)
    signed_logs = market.bidder_types.signed_logs_by_group(market.values, sign)
    return Stakes(signed_logs, market.values.probits, relative, market.rules)


def composition_in(market: Market, sizes: FloatArray) -> KnownComposition | RandomComposition:
    """A row for each auction, whose bidders know these `sizes`."""
    types = market.bidder_types
    if types.counts is not None:
        return KnownComposition(np.broadcast_to(types.counts, (len(sizes), len(types))))
    if types.seen:
        raise InputError("The bidders see each other's types, so their bids depend on the number of each. Give those.")
    information = market.information.as_columns(sizes, lambda given: (given + np.zeros(len(sizes)))[:, None])
    return RandomComposition(information, types.group_shares[None])
