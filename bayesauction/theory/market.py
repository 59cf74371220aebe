"""A set of auctions as the bidders see them."""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy import special

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, is_symbolic, static_shape
from bayesauction.numerics.shapes import one, one_or_each
from bayesauction.theory.latent_states import Appeal, LatentStates, Spread
from bayesauction.theory.participation.bidder_types import ONE_TYPE, BidderTypes
from bayesauction.theory.participation.rivals import Rivals
from bayesauction.theory.rules import Rules, signed_log_reserve
from bayesauction.theory.values.curve import ValueCurve, curve_of, mixed

REFINEMENTS = (1, 2, 4, 8)


@dataclass(frozen=True, eq=False)
class Heterogeneity:
    """What bidders saw of an auction and the analyst did not: a shift in log values.

    Attributes:
        scale: The scale of its Student-t distribution.
        tails: The degrees of freedom; None for a normal distribution.
        reach: The largest shift allowed. Cutting the tails keeps expected values finite.
        step: Spacing of the shifts over which the chance of a number of bids is averaged, when there is a reserve. A
            tenth of the spread of log values is enough. None for the smoothing, or 0.02 if that is less.
        refinement: 1, 2, 4 or 8 nodes of the quadrature to every two widths of smoothing.
        whole: Whether the quadrature takes every node and state, and does not stop where the integrand is negligible.
            It is slower, but values with two modes can give the integrand a second mode beyond such a valley.
        narrowest: A `scale` that shifts bids by less than this share of the nodes' spacing would slip between them, and
            is taken to shift them by that much.
    """

    scale: Array
    tails: Array = None
    reach: float = 3.0
    step: float | None = None
    refinement: int = 2
    whole: bool = False
    narrowest: float = 0.9

    def __post_init__(self) -> None:
        if self.refinement not in REFINEMENTS:
            raise InputError(f"Heterogeneity: refinement is {self.refinement!r}. Give 1, 2, 4 or 8.")

    def quantile(self, share: FloatArray) -> FloatArray:
        """The shift that a share of auctions fall below."""
        tails, limit = np.inf if self.tails is None else self.tails, self.reach / self.scale
        cut = special.stdtr(tails, -limit)
        return self.scale * np.clip(
            special.stdtrit(tails, np.clip(cut + share * (1 - 2 * cut), 1e-16, 1 - 1e-16)), -limit, limit
        )

    def log_weights(self, shifts: FloatArray) -> Array:
        """log p(η) at evenly spaced shifts, normalised over them."""
        xp = backend(self.scale, self.tails)
        squares = shifts**2 / self.scale**2
        if self.tails is None:
            return xp.log_softmax(-0.5 * squares)
        return xp.log_softmax(-0.5 * (self.tails + 1) * xp.log1p(squares / self.tails))


@dataclass(frozen=True, eq=False)
class Market:
    """In auction i, values are those of `values` times exp(`location[i]` + heterogeneity).

    `reserve` is in money, one number or one for each auction, with NaN for none. It is data, not a parameter.
    Auctions may also differ in the `spread` of values and in a participation shock, `appeal`; bidders see both.
    Without `types`, bidders are symmetric. A wide lot's log values are stretched only as far as `stretch_limit`.
    """

    values: ValueCurve
    rivals: Rivals
    location: Array
    reserve: Array = None
    heterogeneity: Heterogeneity | None = None
    rules: Rules = field(default_factory=Rules)
    spread: Spread | None = None
    appeal: Appeal | None = None
    types: BidderTypes | None = None
    stretch_limit: float | None = None

    @property
    def information(self) -> Rivals:
        return self.rivals.information

    @property
    def bidder_types(self) -> BidderTypes:
        return self.types or ONE_TYPE

    @property
    def reserve_binds_alike(self) -> bool:
        """Whether there is one reserve, and it keeps the same share of bidders out of every auction."""
        same_values = self.heterogeneity is None and static_shape(self.location) == () and not self.rivals.shifts_values
        return self.reserve is not None and same_values and self.lots_are_alike and bool(np.ptp(self.reserve) == 0)

    @property
    def lots_are_alike(self) -> bool:
        """Whether auctions differ in nothing but the level of values, the reserve and participation."""
        return self.spread is None and self.appeal is None and self.values.is_shared

    def lot_states(self, auctions: int) -> list[LatentStates]:
        """The independent ways in which lots differ."""
        found = [part.states_for(auctions) for part in (self.appeal, self.spread) if part is not None]
        if (groups := self.values.groups) is not None:
            zeros = np.zeros(groups.max() + 1)
            found.append(
                LatentStates(zeros, groups[:, None], np.zeros((auctions, 1)), zeros, curves=np.arange(len(zeros)))
            )
        return found

    def states(self, auctions: int) -> LatentStates:
        known = self.rivals.size_states(auctions)
        if self.bidder_types.seen:
            known = self.bidder_types.composition_states(known)
        return reduce(LatentStates.crossed, self.lot_states(auctions), known)

    def curves(self, states: LatentStates) -> ValueCurve:
        """A row for each state, unless one curve serves them all."""
        values = self.values.take(states.curves)
        return values if states.spread_shifts is None else values.stretched(states.spread_shifts, self.stretch_limit)

    def given(self, states: LatentStates, chosen: IntArray) -> "Market":
        """The market in which each auction is known to be in its `chosen` state, but for the size."""
        information, location = self.information, self.location + states.offsets + states.value_shifts[chosen]
        if states.intensity_shifts is not None:
            information = information.shifted(states.intensity_shifts[chosen])
        values, types = self.curves(states).take(chosen), self.types
        if types is not None and states.counts is not None:
            types = replace(types, counts=states.counts[chosen], shares=None)
        return Market(values, information, location, self.reserve, self.heterogeneity, self.rules, types=types)

    def typical(self) -> "Market":
        """Each auction with the median of all that the analyst does not see of its lot."""
        values = self.values.take(self.values.groups)
        if self.spread is not None:
            centre = self.spread.centre
            values = values.stretched(np.ravel(centre)[0] if np.ptp(centre) == 0 else centre, self.stretch_limit)
        return Market(values, self.rivals, self.location, self.reserve, None, self.rules, types=self.types)

    def typical_as_one_type(self) -> "Market":
        """The typical auction, with symmetric bidders whose values are those of all types together, as scores."""
        typical = self.typical()
        return replace(typical, values=self.pooled(typical.values), types=None)

    def pooled(self, values: ValueCurve) -> ValueCurve:
        """For each row of `values`, the distribution of the score that a bidder of any type could bid at no profit."""
        if self.types is None:
            return values
        sign, shares = self.rules.sign, self.types.mean_shares.reshape((1, len(self.types)))
        return curve_of(mixed(self.types.signed_logs(values, sign), shares, values.probits), sign, values.probits)

    def for_auctions(self, auctions: int) -> "Market":
        """The market with every parameter broadcast as PyMC would, or a refusal."""
        if is_symbolic(self.reserve):
            raise InputError("Market: the reserve is a variable.\nGive it as plain numbers, with NaN for none.")
        if self.appeal is not None and self.information.intensity is None:
            raise InputError(
                f"Market: appeal cannot move a {type(self.information).__name__} number of bidders.\n"
                "Give one such as Poisson, or let the location and the spread's centre depend on that number."
            )
        types = None if self.types is None else self.types.for_auctions(auctions)
        if types is not None:
            self._refuse_unsolved(types)
        if (unseen := self.heterogeneity) is not None:
            scale, tails = one(unseen.scale, "Heterogeneity: scale"), one(unseen.tails, "Heterogeneity: tails")
            unseen = replace(unseen, scale=scale, tails=tails)
        return Market(
            self.values.for_auctions(auctions),
            self.rivals.for_auctions(auctions),
            one_or_each(self.location, "Market: location", auctions),
            one_or_each(self.reserve, "Market: reserve", auctions),
            unseen,
            replace(self.rules, risk_aversion=one(self.rules.risk_aversion, "Rules: risk_aversion")),
            None if self.spread is None else self.spread.for_auctions(auctions),
            None if self.appeal is None else self.appeal.for_auctions(auctions),
            types,
            self.stretch_limit,
        )

    def _refuse_unsolved(self, types: BidderTypes) -> None:
        information = self.information
        if types.seen and (not self.rivals.certain or self.rules.risk_aversion is not None or types.groups is not None):
            raise InputError(
                "Market: bidders who see each other's types must be a Fixed number, neutral to risk, and in no "
                "groups.\nGive Fixed rivals, or give BidderTypes shares that bidders do not see."
            )
        if types.counts is not None and np.any(types.counts.sum(axis=1) != information.size):
            raise InputError("Market: the types' counts do not sum to the Fixed number of bidders.\nGive their sum.")
        has_cost = (
            information.entry_cost is not None
            or is_symbolic(information.bidding_cost)
            or np.any(information.bidding_cost)
        )
        if has_cost and len(types.membership) > 1:
            raise InputError(
                f"Market: {type(information).__name__} has one cost for all, and is not solved for several types.\n"
                "Give Poisson rivals, whose numbers imply an entry cost for each type."
            )

    def signed_log_reserves(self, auctions: int) -> FloatArray:
        return signed_log_reserve(
            np.broadcast_to(0.0 if self.reserve is None else self.reserve, auctions), self.rules.sign
        )
