"""What each of a market's auctions yields as it is, and under other rules.

See "Counterfactuals" in docs/policy.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse, special

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.theory.games.compositions import Composition, KnownComposition, RandomComposition, Stakes
from bayesauction.theory.games.outcomes import MONEY, Prospects, Yields, yields_of
from bayesauction.theory.games.symmetric import Nodes
from bayesauction.theory.latent_states import LatentStates
from bayesauction.theory.market import Heterogeneity, Market
from bayesauction.theory.participation.bidder_types import BidderTypes
from bayesauction.theory.participation.distributions import Poisson, Thinned
from bayesauction.theory.rules import NO_RESERVE
from bayesauction.theory.values.curve import ValueCurve, best_of

_SHIFTS = 31
_NEGLIGIBLE = 1e-5
_INTENSITY_STEP = 0.1
_SPREAD_STEP = 0.1
# In the inverse hyperbolic sine of the reserve's distance from a good value, counted in spreads.
_RESERVE_STEP = 0.25
_UNRESERVED = -1000
_MOST_STEPS = 80
_TOLERANCE = 1e-6
NOBODY = 1e-9
"""The mean number of a type that stays away."""
# Types with one distribution of values leave only their sum determined, and this keeps them where they were.
_INERTIA = 1e-5


@dataclass(frozen=True, eq=False)
class AuctionCells:
    """A cell holds the auctions of one state whose intensity and reserve are nearly alike, and is solved at their mean.

    Attributes:
        chances: [auction, cell]. The chance that the auction is in the cell.
        units: The same, times its median value when it is.
        states: The state of each cell.
        reserve: The signed log of its reserve, relative to values.
        intensity: Its participation intensity, before the state adds to it.
        groups: Under free entry, the group of auctions that it belongs to. Entry is the same throughout a group.
    """

    chances: sparse.csr_array
    units: sparse.csr_array
    states: IntArray
    reserve: FloatArray
    intensity: FloatArray
    groups: IntArray


def cells_of(market: Market, states: LatentStates, free_entry: bool) -> AuctionCells:
    auctions, sign, information = len(states.index), market.rules.sign, market.information
    reserves, zeros = market.signed_log_reserves(auctions), np.zeros(auctions)
    shifts, weights = _shifts(market.heterogeneity, reserved=bool((reserves > NO_RESERVE).any()))
    by_state = special.softmax(states.log_weights, axis=1)
    auction, choice, node = np.nonzero(by_state[..., None] * weights > _NEGLIGIBLE / len(weights))
    state, chance, centres = states.index[auction, choice], by_state[auction, choice] * weights[node], market.location
    chance /= np.bincount(auction, chance)[auction]
    log_unit = (centres + states.offsets + zeros)[auction] + states.value_shifts[state] + shifts[node]
    reserve = np.where(reserves[auction] > NO_RESERVE, reserves[auction] - sign * log_unit, NO_RESERVE)
    intensity = zeros + (0.0 if information.intensity is None else information.intensity)
    curve = np.atleast_2d(market.values.signed_logs(sign))[0]
    low, good = np.interp([-0.6745, 0.6745], market.values.probits, curve)

    def bins(relative: FloatArray, present: np.ndarray) -> FloatArray:
        return np.where(present, np.arcsinh((relative - good) * 1.349 / (good - low)) / _RESERVE_STEP, _UNRESERVED)

    traits = [intensity / _INTENSITY_STEP]
    if free_entry:
        traits.append(bins(reserves - sign * centres, reserves > NO_RESERVE))
        if states.spread_shifts is not None:
            traits.append((by_state * states.spread_shifts[states.index]).sum(axis=1) / _SPREAD_STEP)
    group = _numbered(traits)
    cell = _numbered([group[auction], state, bins(reserve, reserve > NO_RESERVE)])
    first = np.unique(cell, return_index=True)[1]
    return AuctionCells(
        sparse.csr_array((chance, (auction, cell))),
        sparse.csr_array((chance * np.exp(log_unit), (auction, cell))),
        state[first],
        np.where(
            reserve[first] > NO_RESERVE, np.bincount(cell, chance * reserve) / np.bincount(cell, chance), NO_RESERVE
        ),
        (np.bincount(group, intensity) / np.bincount(group))[group[auction[first]]],
        group[auction[first]],
    )


def _numbered(coordinates: list[np.ndarray]) -> IntArray:
    """From 0 up, the same number wherever all the coordinates round alike."""
    whole = [np.round(coordinate - coordinate.min()).astype(np.int64) for coordinate in coordinates]
    return np.unique(np.ravel_multi_index(whole, [coordinate.max() + 1 for coordinate in whole]), return_inverse=True)[
        1
    ]


def _shifts(unseen: Heterogeneity | None, reserved: bool) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights for unobserved heterogeneity. With no reserve it only scales amounts, so one node serves."""
    if unseen is None:
        return np.zeros(1), np.ones(1)
    steps = np.arcsinh(unseen.reach / unseen.scale) * (2 * (np.arange(_SHIFTS) + 0.5) / _SHIFTS - 1)
    shifts = unseen.scale * np.sinh(steps)
    weights = special.softmax(unseen.log_weights(shifts) + np.log(np.cosh(steps)))
    return (shifts, weights) if reserved else (np.log([weights @ np.exp(shifts)]), np.ones(1))


@dataclass(frozen=True)
class Change:
    """Types are given by position. What is left out stays as it is.

    Attributes:
        preference: The share for each type.
        merge: One bidder of each of these types join, wherever all are present. The firm has the first one's type.
        only: The one type that may take part.
        second_price: The format.
        add: The type of one more bidder, who is invited to every auction.
        elasticity: Under entry, each type pays to enter what it earns today, and its mean number moves as this power
            of its profit. Zero holds entry fixed, and infinity is free entry.
    """

    preference: tuple[float, ...] | None = None
    merge: tuple[int, ...] = ()
    only: int | None = None
    second_price: bool | None = None
    add: int | None = None
    elasticity: float = np.inf


def can_merge(market: Market, see_types: bool) -> bool:
    """Whether the game after a merger is one that is solved: bidders know who they face, and are neutral to risk."""
    one_type = len(market.bidder_types.membership) == 1
    return market.information.certain and (see_types or one_type) and market.rules.risk_aversion is None


class Counterfactuals:
    """A market of that many `auctions`, ready for these `changes`.

    Bidders `see_types` if they would at first prices, whatever the market's own format. With `free_entry` they are a
    Poisson number, and come until each type breaks even.
    """

    def __init__(
        self, market: Market, auctions: int, changes: Sequence[Change], see_types: bool, free_entry: bool
    ) -> None:
        # A format moves the price by so little that it takes a finer grid to see it.
        self.fineness = 4 if any(change.second_price is not None for change in changes) else 1
        self._nodes, self._free_entry, types = Nodes(100 * self.fineness + 1, 4.8), free_entry, market.bidder_types
        self._boosts, self._shares, sign = types.group_boosts, types.group_shares, market.rules.sign
        # From here on only the groups count. One group is symmetric, unless a merger makes a second.
        asymmetric = len(self._shares) > 1 or any(change.merge for change in changes)
        shares, seen = self._shares if types.counts is None else None, asymmetric and can_merge(market, see_types)
        grouped = BidderTypes(np.zeros(len(self._shares)), types.counts, shares, seen=seen)
        self._market = market = replace(market, types=grouped)
        self._states: LatentStates = market.states(auctions)
        self.cells: AuctionCells = cells_of(market, self._states, free_entry)
        curves = market.curves(self._states)
        # Many states share a curve.
        rows = np.atleast_2d(curves.log_quantiles)
        _, first, curve_index = np.unique(
            rows[:, :: rows.shape[1] // 4], axis=0, return_index=True, return_inverse=True
        )
        self._signed_logs = (
            types.signed_logs_by_group(ValueCurve(rows[first], curves.probits), sign) - self._boosts[:, None]
        )
        self._curve = np.zeros(1, np.int64) if len(first) == 1 else curve_index.ravel()[self.cells.states]

    @cached_property
    def today(self) -> Yields:
        return self.under(Change(elasticity=0.0))

    def under(self, change: Change) -> Yields:
        """A row for each auction; NaN where no equilibrium was found."""
        boosts = self._boosts if change.preference is None else np.log1p(change.preference)
        by_cell = (self._unseen if self._states.counts is None else self._seen)(change, boosts)
        weighed = zip(Yields._fields, by_cell, strict=True)
        return Yields(
            *((self.cells.units if name in MONEY else self.cells.chances) @ amounts for name, amounts in weighed)
        )

    def reached_by(self, change: Change) -> FloatArray:
        """For each auction, the chance that a merger or a set-aside applies to it."""
        if self._states.counts is None:
            return np.ones(self.cells.chances.shape[0])
        return self.cells.chances @ self._changed_counts(change)[1]

    def _stakes(self, signed_logs: FloatArray, change: Change) -> Stakes:
        rules = self._market.rules
        if change.second_price is not None:
            rules = replace(rules, second_price=change.second_price)
        rules = replace(
            rules, rival_exists=rules.rival_exists or (self._market.rules.second_price and bool(self._unbounded.any()))
        )
        return Stakes(signed_logs[self._curve], self._market.values.probits, self.cells.reserve, rules)

    @cached_property
    def _unbounded(self) -> np.ndarray:
        return self._market.rules.procurement & (self.cells.reserve == NO_RESERVE)

    def _changed_counts(self, change: Change) -> tuple[np.ndarray, np.ndarray]:
        """The counts [cell, type] with the merged firm last, and whether the change applies in each cell."""
        assert self._states.counts is not None
        before = np.pad(self._states.counts[self.cells.states], [(0, 0), (0, bool(change.merge))])
        counts, applies = before + (np.arange(before.shape[1]) == change.add), np.ones(len(before), bool)
        before = before if change.add is None else counts.copy()
        if change.only is not None:
            counts *= np.arange(counts.shape[1]) == change.only
        if change.merge:
            joined = counts - np.append(np.bincount(change.merge, minlength=len(self._boosts)), -1)
            present = (joined >= 0).all(axis=1)
            counts[present], applies = joined[present], present | (change.only is not None)
        # With no ceiling a lone contractor has no finite bid, so the change is made only where two remain.
        applies &= ~self._unbounded | (counts.sum(axis=1) > 1)
        return np.where(applies[:, None], counts, before), applies

    def _yields(self, composition: Composition, stakes: Stakes, boosts: FloatArray) -> Yields:
        return yields_of(*composition.solve(stakes, self._nodes), stakes, boosts)

    def _seen(self, change: Change, boosts: FloatArray) -> Yields:
        signed_logs, composition = self._signed_logs, KnownComposition(self._changed_counts(change)[0])
        if not change.merge:
            return self._yields(composition, self._stakes(signed_logs + boosts[:, None], change), boosts)
        probits, kinds = self._market.values.probits, np.append(np.arange(len(boosts)), change.merge[0])
        joint = [best_of([ValueCurve(row[k], probits) for k in change.merge], 1).log_quantiles for row in signed_logs]
        signed_logs = np.concatenate([signed_logs, np.array(joint)[:, None]], axis=1) + boosts[kinds, None]
        found = self._yields(composition, self._stakes(signed_logs, change), boosts[kinds])
        return Yields(*(by_type @ np.eye(len(boosts))[kinds] for by_type in found))

    def _unseen(self, change: Change, boosts: FloatArray) -> Yields:
        stakes, information = self._stakes(self._signed_logs + boosts[:, None], change), self._composition.rivals
        allowed = np.ones(len(boosts)) if change.only is None else np.arange(len(boosts)) == change.only
        if self._free_entry:
            growth, invited = self._growth(stakes, boosts, allowed, change)
            # The area under a supply of entrants whose marginal cost is today's profit times growth ^ (1 / e).
            share = 1 - 1 / (1 + change.elasticity)
            spent = 1 - share + share * growth ** (1 / share if share else 0.0)
            found = self._yields(self._poisson(growth + invited), stakes, boosts)
            return found._replace(costs=self._entry_costs * self._means(spent + invited))
        composition = self._composition
        if change.elasticity == 0 and information.entry_cost is not None:
            composition = composition.solve(self._stakes_today, self._nodes)[1]
        if change.add is not None:
            composition = composition.with_one_more(change.add)
        if change.only is not None:
            kept = composition.shares[:, change.only, None]
            composition = RandomComposition(Thinned(composition.rivals, kept), allowed[None] * 1.0)
        found, entry_cost = self._yields(composition, stakes, boosts), information.entry_cost
        costs = information.bidding_cost * found.bids + (0.0 if entry_cost is None else entry_cost * found.entrants)
        return found._replace(costs=costs)

    @cached_property
    def _shocks(self) -> FloatArray:
        shifts = self._states.intensity_shifts
        return np.zeros(len(self.cells.states)) if shifts is None else shifts[self.cells.states]

    @cached_property
    def _composition(self) -> RandomComposition:
        """Today's, before entry settles."""
        information, sizes = self._market.information, self._states.sizes[self.cells.states, None]
        intensity = None if information.intensity is None else (self.cells.intensity + self._shocks)[:, None]
        return RandomComposition(information.at(sizes, intensity), self._shares[None])

    @cached_property
    def _stakes_today(self) -> Stakes:
        return self._stakes(self._signed_logs + self._boosts[:, None], Change())

    @cached_property
    def _entry_costs(self) -> FloatArray:
        """[cell, type]: today's profits. Only their average over a group is a cost, and only that is used."""
        return Prospects.of(self._stakes_today, self._boosts, self._nodes).profits(self._composition)

    def _means(self, growth: FloatArray) -> FloatArray:
        """[cell, type]: the mean numbers of entrants, if they are `growth` [group, type] times today's."""
        return np.exp(self.cells.intensity + self._shocks)[:, None] * self._shares * growth[self.cells.groups]

    def _poisson(self, growth: FloatArray) -> RandomComposition:
        means = self._means(growth)
        return RandomComposition(Poisson(means.sum(axis=1, keepdims=True)), means / means.sum(axis=1, keepdims=True))

    def _growth(
        self, stakes: Stakes, boosts: FloatArray, allowed: np.ndarray, change: Change
    ) -> tuple[FloatArray, FloatArray]:
        """[group, type], as multiples of today's entrants: those who choose to enter, and the one who is invited.

        Bidders enter before they see an auction's heterogeneity, so profits are averaged before entry settles.
        """
        cells = self.cells
        today = np.exp(cells.intensity[np.unique(cells.groups, return_index=True)[1], None]) * self._shares
        start, invited = np.maximum(today * allowed, NOBODY), (np.arange(len(boosts)) == change.add) / today
        if change.elasticity == 0:
            return start / today, invited
        entrants = cells.units.sum(axis=0) * np.exp(self._shocks)
        pooling = sparse.csr_array((entrants, (cells.groups, np.arange(len(entrants)))))
        prospects, costs = Prospects.of(stakes, boosts, self._nodes), pooling @ self._entry_costs

        def log_excess(means: FloatArray) -> FloatArray:
            profits = pooling @ prospects.profits(self._poisson(means / today + invited))
            return np.log((profits + 1e-300) / (costs + 1e-300)) - np.log(means / today) / change.elasticity

        return break_even_by_type(log_excess, start) / today, invited


def break_even_by_type(log_excess: Callable[[FloatArray], FloatArray], start: FloatArray) -> FloatArray:
    """The mean numbers [group, type] at which each type's profit equals its cost, or is below it and none enter.

    `log_excess` gives log(profit / cost) for such numbers. Each Newton step solves the linear problem over every set
    of types that might enter. A type that `start` has none of is barred. NaN marks a group that did not settle.
    """
    allowed, (groups, types) = start > NOBODY, start.shape
    means, identity = np.maximum(start, NOBODY), np.eye(types)
    for _ in range(_MOST_STEPS):
        excess, total = log_excess(means), means.sum(axis=1, keepdims=True)
        gaps = np.where(means > 2 * NOBODY, np.abs(excess), excess) * allowed
        if (settled := gaps.max(axis=1) < _TOLERANCE).all():
            break
        nudge = 1e-6 * (1 + total)
        slopes = np.stack([(log_excess(means + nudge * unit) - excess) / nudge for unit in identity], axis=2)
        slopes -= _INERTIA * identity / (1 + total[..., None])
        target, least = means.copy(), np.full(groups, np.inf)
        for entering in map(np.array, product((True, False), repeat=types)):
            inside = entering & allowed
            system = np.where(inside[..., None], slopes, identity)
            step = np.linalg.solve(system, np.where(inside, -excess, NOBODY - means)[..., None])
            foreseen, trial = excess + (slopes @ step)[..., 0], means + step[..., 0]
            flaw = np.maximum(np.where(inside, -trial, foreseen * allowed), 0.0).sum(axis=1)
            target[flaw < least], least = trial[flaw < least], np.minimum(flaw, least)
        # Profit is far from linear in the numbers, so a step is kept to a share of them.
        length = np.minimum(1.0, 0.5 * (total + 0.5) / (np.abs(target - means).sum(axis=1, keepdims=True) + 1e-300))
        means = np.maximum(means + length * (target - means) * ~settled[:, None], NOBODY)
    return np.where(settled[:, None], means, np.nan)
