"""Bidders of several types: how their values differ, whose bids are favoured, and who comes."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, is_symbolic, static_shape, take
from bayesauction.numerics.shapes import as_vector, broadcast
from bayesauction.theory.latent_states import LatentStates
from bayesauction.theory.participation.rivals import IMPOSSIBLE
from bayesauction.theory.values.curve import ValueCurve, mixed


@dataclass(frozen=True, eq=False)
class BidderTypes:
    """Give either `counts` or `shares`. Arrays are [type] unless said otherwise. See docs/asymmetric-bidders.md.

    Attributes:
        value_shifts: Added to a type's log values.
        counts: [auction, type], or [type] for all auctions. The number of each type, which everybody knows.
        shares: The chance that a bidder is of each type, whatever the others are.
        spread_shifts: Added to the log of the spread of a type's log values.
        preference: The share by which a type's bids count as better.
        seen: Whether bidders see each other's types, as they always do with `counts`.
        groups: If types are subdivided by something that a bidder learns along with her value, the group of each.
    """

    value_shifts: Array
    counts: Array = None
    shares: Array = None
    spread_shifts: Array = None
    preference: Array = None
    seen: bool = False
    groups: IntArray | None = None

    def __post_init__(self) -> None:
        if (self.counts is None) == (self.shares is None):
            raise InputError("BidderTypes: give either the counts of each type or their shares, and not both.")
        if self.preference is None:
            if (types := static_shape(as_vector(self.value_shifts, "BidderTypes: value_shifts"))[0]) is None:
                raise InputError("BidderTypes: value_shifts does not state its length.\nGive it a shape.")
            object.__setattr__(self, "preference", np.zeros(types))
        object.__setattr__(self, "seen", self.seen or self.counts is not None)

    def __len__(self) -> int:
        return len(self.preference)

    @property
    def boosts(self) -> FloatArray:
        """log(1 + δ): what the preference adds to the signed log of a type's values and bids."""
        return np.log1p(self.preference)

    @property
    def membership(self) -> FloatArray:
        """[group, type], one where the type is in the group."""
        groups = np.arange(len(self)) if self.groups is None else self.groups
        return (np.arange(groups.max() + 1)[:, None] == groups) * 1.0

    @property
    def mean_shares(self) -> Array:
        """Each type's expected share of the bidders, whether `shares` or `counts` were given."""
        return np.atleast_2d(self.counts).sum(axis=0) / np.sum(self.counts) if self.shares is None else self.shares

    @property
    def group_shares(self) -> FloatArray:
        return self.membership @ self.mean_shares

    @property
    def group_boosts(self) -> FloatArray:
        return self.boosts[self.membership.argmax(axis=1)]

    def signed_logs(self, values: ValueCurve, sign: int) -> Array:
        """[curve, type, knot]: each type's values as scores, for each row of `values`."""
        knots, types = len(values.probits), len(self)
        common = values.signed_logs(sign).reshape(
            (1 if values.is_shared else static_shape(values.log_quantiles)[0], 1, knots)
        )
        if self.spread_shifts is not None:
            median = common[:, 0, knots // 2][:, None, None]
            common = median + (common - median) * backend(self.spread_shifts).exp(self.spread_shifts).reshape(
                (types, 1)
            )
        return common + (sign * self.value_shifts + self.boosts).reshape((types, 1))

    def signed_logs_by_group(self, values: ValueCurve, sign: int) -> FloatArray:
        """[curve, group, knot]: the same for a bidder of whom only the group is known."""
        signed_logs = self.signed_logs(values, sign)
        if self.groups is None:
            return signed_logs
        by_group = (
            mixed(signed_logs[:, members], self.shares[None, members], values.probits)
            for members in self.membership > 0
        )
        return np.stack(list(by_group), axis=1)

    def composition_states(self, sizes: LatentStates) -> LatentStates:
        """For bidders who see each other's types: a state for each type composition that may occur."""
        auctions = len(sizes.index)
        if self.counts is not None:
            counts, index = np.unique(np.broadcast_to(self.counts, (auctions, len(self))), axis=0, return_inverse=True)
            zeros = np.zeros((auctions, 1))
            return LatentStates(
                counts.sum(axis=1) * 1.0, index.reshape(-1, 1), zeros, np.zeros(len(counts)), counts=counts
            )
        by_size = [compositions_of(int(size), len(self)) for size in sizes.sizes]
        counts, lengths = np.concatenate(by_size), np.array([len(compositions) for compositions in by_size])
        owner, places = np.repeat(np.arange(len(by_size)), lengths), np.arange(lengths.max())
        # A size with fewer compositions than the largest repeats its first, with no chance.
        real = places < lengths[sizes.index][..., None]
        index = (np.cumsum(lengths) - lengths)[sizes.index][..., None] + places * real
        xp = backend(self.shares, sizes.log_weights)
        log_chances = log_arrangements(counts) + xp.dot(counts * 1.0, xp.log(xp.maximum(self.shares, 1e-300)))
        log_weights = sizes.log_weights[..., None] + take(log_chances, index) + IMPOSSIBLE * ~real
        return LatentStates(
            sizes.sizes[owner],
            index.reshape(auctions, -1),
            log_weights.reshape((auctions, index[0].size)),
            take(sizes.value_shifts, owner),
            None if sizes.spread_shifts is None else take(sizes.spread_shifts, owner),
            counts=counts,
        )

    def for_auctions(self, auctions: int) -> "BidderTypes":
        """The types with every field in its shape, or a refusal."""
        if (
            is_symbolic(self.preference)
            or np.ndim(self.preference) != 1
            or not np.all(np.less(-1e-300, self.preference))
        ):
            raise InputError("BidderTypes: give the preference as plain numbers from 0, one for each type.")
        shaped = {
            name: broadcast(as_vector(given, f"BidderTypes: {name}"), f"BidderTypes: {name}", (len(self),))
            for name in ("value_shifts", "shares", "spread_shifts", "preference")
            if (given := getattr(self, name)) is not None
        }
        if self.counts is not None:
            if is_symbolic(self.counts) or not np.all((np.asarray(self.counts) >= 0) & (np.mod(self.counts, 1) == 0)):
                raise InputError("BidderTypes: give the counts as plain data, in whole numbers from 0.")
            counts = broadcast(np.asarray(self.counts), "BidderTypes: counts", (auctions, len(self)))
            shaped["counts"] = counts.astype(np.int64)
        elif not is_symbolic(shares := shaped["shares"]) and (shares.min() < 0 or abs(shares.sum() - 1) > 1e-6):
            raise InputError(f"BidderTypes: the shares are {shares.tolist()}.\nGive chances that sum to one.")
        return replace(self, **shaped)


ONE_TYPE = BidderTypes(np.zeros(1), shares=np.ones(1))
"""Symmetric bidders."""


@cache
def compositions_of(bidders: int, types: int) -> IntArray:
    """[composition, type]: every way in which that many bidders divide among the types."""
    ways = combinations_with_replacement(range(types), bidders)
    return np.array([np.bincount(np.array(way, np.int64), minlength=types) for way in ways])


def log_arrangements(counts: IntArray) -> FloatArray:
    """The log of the multinomial coefficient of each row."""
    return special.gammaln(counts.sum(axis=1) + 1) - special.gammaln(counts + 1).sum(axis=1)
