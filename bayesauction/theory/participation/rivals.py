"""The distribution of the number of bidders, given what the bidders themselves know.

N is the number who draw a value. Each distribution of N supplies one function: the derivatives of its generating
function E[rank ^ N]. The chance of winning, the distribution of the number of bids and the density of the best bids all
follow. Each field is one number for all auctions or has an entry for each.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, backend, is_symbolic
from bayesauction.numerics.shapes import as_vector, one_or_each
from bayesauction.theory.latent_states import LatentStates
from bayesauction.theory.rules import NO_RESERVE, Rules

IMPOSSIBLE = -1e6
"""Stands for the log of zero, which interpolation and gradients cannot carry."""
NO_RANK = 1e-300
MOST_BIDDERS = 300
"""Distributions with no upper bound are cut here."""


@dataclass(frozen=True, eq=False)
class ActiveBidders:
    """Arrays are [auction, 1] or [auction, 1 + node]: the weakest who bids, then the equilibrium's nodes.

    `participation` is the chance that one who has drawn a value bids, and `staying_out` one less that.
    """

    reserve: Array
    participation: Array
    staying_out: Array
    ranks: Array
    ranks_above: Array
    signed_logs: Array

    def profit_weights(self, rules: Rules) -> Array:
        """Weights that turn the chances of winning at the nodes into a bidder's profit before she knows her value."""
        xp = backend(self.signed_logs, self.reserve)
        values = xp.exp(rules.sign * self.signed_logs)
        start = xp.exp(rules.sign * self.reserve)
        if rules.procurement:
            start = xp.where(self.reserve > NO_RESERVE / 2, start, values[:, :1])
        edges = xp.concatenate([start, (values[:, 1:] + values[:, :-1]) / 2, values[:, -1:]], axis=1)
        return rules.sign * (edges[:, 1:] - edges[:, :-1]) * self.ranks_above


class Expectation(NamedTuple):
    """Averages over all auctions, sold or not. The last four are money.

    Attributes:
        unsold: The chance that nobody wins.
        bids: The number of bids.
        entrants: The number who draw a value.
        payment: What the winner pays, or in procurement is paid.
        value: The winner's value, or her cost.
        costs: What all bidders spend on entering or bidding.
        profit: What one risk-neutral entrant expects to earn before those costs, as she sees her odds.
    """

    unsold: FloatArray
    bids: FloatArray
    entrants: FloatArray
    payment: FloatArray
    value: FloatArray
    costs: FloatArray
    profit: FloatArray

    def payoff(self, seller_value: Array, sign: int) -> FloatArray:
        """What the seller, or the buyer in procurement, gains over not trading."""
        return sign * (self.payment - seller_value * (1 - self.unsold))

    def bidder_surplus(self, sign: int) -> FloatArray:
        return sign * (self.value - self.payment) - self.costs

    def welfare(self, seller_value: Array, sign: int) -> FloatArray:
        return self.payoff(seller_value, sign) + self.bidder_surplus(sign)


IS_MONEY = np.arange(len(Expectation._fields)) >= Expectation._fields.index("payment")


class StateOutcomes(NamedTuple):
    """The latent states that one auction may be in, as `Rivals` needs them to work out the expected outcomes.

    Attributes:
        chances: The chance of each state.
        units: Its median value, as a multiple of the auction's.
        given: The fields of `Expectation` as [field, row, reserve], for a distribution of the number of bidders and a
            slice of the states. The distribution has a row for each of those states, or many rows for a single one.
        average: Averages such a table over unobserved heterogeneity, which shifts the reserve relative to values.
    """

    chances: FloatArray
    units: FloatArray
    given: Callable[["Rivals", slice], FloatArray]
    average: Callable[[FloatArray], FloatArray]


class Rivals:
    """The distribution of the number of bidders.

    Auctions share an equilibrium when they agree in `size`, `intensity` and relative reserve.

    Attributes:
        certain: Bidders know how many draw a value.
        hides_size: The analyst does not see `size`.
        abrupt: Entry runs into its limits suddenly, so that neighbouring equilibria must lie closer.
        shared: The fields that cannot differ between auctions.
        tables: The fields that are a vector, the same for all auctions.
    """

    certain: ClassVar[bool] = False
    hides_size: ClassVar[bool] = False
    abrupt: ClassVar[bool] = False
    shared: ClassVar[tuple[str, ...]] = ()
    tables: ClassVar[tuple[str, ...]] = ()

    @property
    def size(self) -> Array:
        """The whole number that bidders know, or 0 if the distribution has none."""
        return 0

    @property
    def intensity(self) -> Array:
        """The continuous parameter that may differ by auction, on an unbounded scale; None if there is none."""
        return None

    def at(self, size: Array, intensity: Array) -> "Rivals":
        """The same kind of distribution with another `size` and `intensity`."""
        raise NotImplementedError

    def log_generating(self, order: Array, rank: Array) -> Array:
        """log P⁽ᵏ⁾(u), the derivative of order k of P(u) = E[u ^ N]. Parameters are columns, and `order` is a row.

        See "One equilibrium" in docs/mathematics.md.
        """
        raise NotImplementedError

    def cutoff(self, signed_logs: Array, logits: FloatArray, reserve: Array, rules: Rules) -> Array:
        """Logit rank of the weakest bidder who bids, if anything beyond the reserve keeps bidders out."""
        return None

    def number_distribution(self) -> "Rivals":
        """The distribution of N, where it does not depend on the auction's values."""
        return self

    def settle(self, active: ActiveBidders, rules: Rules) -> "Rivals":
        """The distribution of N once bidders have decided whether to enter."""
        return self.number_distribution()

    @property
    def bidding_cost(self) -> Array:
        """What a bidder pays after she learns her value, in the units of the value curve."""
        return 0.0

    @property
    def entry_cost(self) -> Array:
        """What she pays before; None if entry has no stated cost."""
        return None

    @property
    def open_to_all(self) -> bool:
        """Whether anyone may come, so that one more invitation changes nothing."""
        return False

    def exact(self) -> "Rivals":
        """The distribution without the smoothing that helps a sampler."""
        return self

    def may_bid_without_limit(self, rules: Rules) -> bool:
        """Whether, with no ceiling, a procurement bidder could be alone, know it, and name any price."""
        return rules.procurement and not (rules.second_price or rules.rival_exists)

    def largest_number(self, seen: int) -> int:
        """A number of bidders that no auction passes, given that one drew `seen` bids."""
        return int(np.max(self.size)) or max(MOST_BIDDERS, seen)

    def expectations(self, states: StateOutcomes) -> FloatArray:
        """Expected outcomes [field, reserve], once entry has answered each reserve. Parameters have a row a state."""
        return states.average(np.tensordot(states.given(self, slice(None)), states.chances, (1, 0)))

    def shifted(self, shock: Array) -> "Rivals":
        """The distribution once bidders have seen a participation shock, which adds to its intensity."""
        return self if self.intensity is None else self.at(self.size, self.intensity + shock)

    def as_columns(self, sizes: Array, column: Callable[[Array], Array]) -> "Rivals":
        """The distribution for bidders who know these `sizes`, with `column` laying out each parameter."""
        return self.at(column(sizes), None if self.intensity is None else column(self.intensity))

    def for_auctions(self, auctions: int) -> "Rivals":
        """The distribution with each field one number or one for each auction, or a refusal."""
        shaped: dict[str, Array] = {}
        for field in fields(self) if is_dataclass(self) else ():  # type: ignore[var-annotated]
            given, place = getattr(self, field.name), f"{type(self).__name__}: {field.name}"
            if field.name in self.tables:
                shaped[field.name] = as_vector(given, place)
            elif not isinstance(given, bool | Rivals):
                shaped[field.name] = one_or_each(given, place, 1 if field.name in self.shared else auctions)
        information = replace(self, **shaped) if shaped else self  # type: ignore[type-var]
        if is_symbolic(information.size) or not np.all(
            (np.asarray(information.size) >= 0) & (np.mod(information.size, 1) == 0)
        ):
            raise InputError(
                f"{type(self).__name__}: the number of bidders is {information.size!r}.\n"
                "Give whole numbers as plain data. For a number that is not known, use Hidden."
            )
        return information

    # What follows is the analyst's view, which differs from the bidders' only where their size is hidden.

    @property
    def information(self) -> "Rivals":
        """What the bidders themselves believe."""
        return self

    def with_information(self, information: "Rivals") -> "Rivals":
        return information

    @property
    def shifts_values(self) -> bool:
        """Whether values differ with `size`."""
        return False

    @property
    def same_odds(self) -> bool:
        """Whether every auction has the same chances of each size."""
        return bool(np.ptp(self.size) == 0)

    def value_shifts_at(self, sizes: Array) -> FloatArray:
        """What each of these sizes adds to log values."""
        return np.zeros(np.shape(sizes))

    def size_states(self, auctions: int) -> LatentStates:
        sizes, index = np.unique(np.broadcast_to(self.size, auctions), return_inverse=True)
        return LatentStates(sizes.astype(float), index[:, None], np.zeros((auctions, 1)), np.zeros(len(sizes)))


def beyond_chance(mean: float, dispersion: float, seen: int) -> int:
    """A number far in the tail of a distribution with that mean and the variance `mean + dispersion * mean ^ 2`."""
    spread = np.sqrt(mean + dispersion * mean**2)
    return int(max(min(mean + 7 * spread + 5, 10 * MOST_BIDDERS), seen + 1 + 3 * spread))


def log_falling_power(size: Array, order: Array, log_rest: Array) -> Array:
    """Log of size! / (size - order)! times exp(log_rest) ^ (size - order)."""
    xp = backend(size, order)
    left = xp.maximum(size - order, 0.0)
    return xp.where(size >= order, xp.gammaln(size + 1.0) - xp.gammaln(left + 1.0), IMPOSSIBLE) + left * log_rest


def log_win_probability(distribution: Rivals, rank: Array, rival_exists: bool) -> Array:
    """Log chance, as a bidder sees it, that no rival ranks above `rank`."""
    certain = distribution.log_generating(1, 1.0)
    log_win = distribution.log_generating(1, rank) - certain
    if not rival_exists or distribution.certain:
        return log_win
    log_alone = distribution.log_generating(1, NO_RANK) - certain
    xp = backend(log_win)
    return log_win + xp.log(xp.maximum(xp.expm1(log_alone - log_win) / xp.expm1(log_alone), 1e-100))


def log_count_probability(distribution: Rivals, count: Array, participation: Array, staying_out: Array) -> Array:
    """Log chance that `count` bidders bid, when each who drew a value does so with chance `participation`."""
    log_ways = backend(count).gammaln(count + 1.0)
    return (
        distribution.log_generating(count, staying_out) + backend(participation).log(participation) * count - log_ways
    )
