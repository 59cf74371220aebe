"""The auctions that a question is about, as each posterior draw sees them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesauction.data.cells import cell_text
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.results.intervals import DEFAULT_MASS, interval
from bayesauction.results.results import Results
from bayesauction.specs.bidders.belief import Bidders
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.specs.setting import Setting
from bayesauction.theory.market import Market
from bayesauction.theory.participation.hidden import Hidden
from bayesauction.theory.participation.rivals import IMPOSSIBLE, NO_RANK, log_count_probability

_FEWEST_DRAWS = 50
_FULL_GROUPS = 10
# Over all draws. Each is solved at some thirty reserves, in about 10 ms.
_MOST_COMPOSITIONS = 400


@dataclass(frozen=True, eq=False)
class Posterior:
    """One model's draws, and its weight among the models that are averaged.

    It is `partial` in an analysis that has no equilibrium model for an information structure that the bids allow.
    """

    plan: Plan
    draws: Sequence[Draw]
    weight: float = 1.0
    converged: bool = True
    partial: bool = False

    @classmethod
    def of(cls, results: Results, weight: float = 1.0) -> "Posterior":
        return cls(results.plan, results.draws(), weight, results.convergence.converged)

    def share_of(self, total: int) -> list[Draw]:
        """This model's share of `total` draws, evenly spaced. A model on its own repeats none."""
        count = min(total, len(self.draws)) if self.weight == 1 else round(self.weight * total)
        return [self.draws[index * len(self.draws) // count] for index in range(count)]


@dataclass(frozen=True, eq=False)
class View:
    """The auctions as one model measures them. If it needs `sizes` and has none, those of its own file are mixed.

    `numbers` is how many will take part in each, where the user has said so and the model takes it as random.
    """

    posterior: Posterior
    setting: Setting
    numbers: IntArray | None = None

    @property
    def bidders(self) -> Bidders:
        return self.posterior.plan.spec.bidders

    @property
    def has_entry(self) -> bool:
        return self.bidders.has_entry

    @cached_property
    def compositions(self) -> int:
        """How many asymmetric games one auction may be, over its latent states; 0 if the bidders play none."""
        market = self.market(self.posterior.draws[0], np.zeros(1, np.int64))
        return market.classes(1).index.size if market.bidder_types.seen else 0

    def market(self, draw: Draw, positions: IntArray) -> Market:
        plan, setting = self.posterior.plan, self.setting.take(positions)
        unsized = setting.sizes is None and plan.setting.sizes is not None
        market = plan.market(draw, replace(setting, sizes=plan.reference.sizes) if unsized else setting)
        rivals = market.rivals.exact()
        if unsized and not rivals.hides_size and np.any(rivals.size):
            sizes, counts = self._sizes_in_file
            return replace(market, rivals=Hidden(rivals.at(sizes, rivals.intensity), np.log(counts / counts.sum())))
        if self.numbers is not None and rivals.hides_size:
            is_given = np.asarray(rivals.belief.size) == self.numbers[positions, None]
            rivals = replace(rivals, log_probabilities=np.where(is_given, 0.0, IMPOSSIBLE))  # type: ignore[type-var]
        return replace(market, rivals=rivals)

    def unforeseen_numbers(self, positions: IntArray) -> IntArray | None:
        """The `numbers`, if the bidders themselves do not know them."""
        return None if self.numbers is None or self.bidders.number_is_hidden else self.numbers[positions]

    def locations(self, draw: Draw) -> FloatArray:
        return self.posterior.plan.location(draw, self.setting) + np.zeros(len(self.setting))

    @cached_property
    def _sizes_in_file(self) -> tuple[IntArray, IntArray]:
        return np.unique(np.asarray(self.posterior.plan.setting.sizes), return_counts=True)


def log_class_weights(market: Market, auctions: int, numbers: IntArray | None) -> FloatArray:
    """log Pr(state) + log Pr(N = number | state), as [auction, state]: a crowd is a sign of an appealing lot."""
    classes, law = market.classes(auctions), market.belief.number_distribution()
    if numbers is None:
        return np.asarray(classes.log_weights)
    rows, shape = np.arange(auctions), classes.index.shape
    shifts = np.zeros(shape) if classes.intensity_shifts is None else classes.intensity_shifts[classes.index]
    by_state = []
    for sizes, shift in zip(classes.sizes[classes.index].T, shifts.T, strict=True):
        own = law.at(sizes[:, None], None if law.intensity is None else (law.intensity + shift)[:, None])
        by_state.append(log_count_probability(own, np.arange(numbers.max() + 1), 1.0, NO_RANK)[rows, numbers])
    return np.asarray(classes.log_weights + np.column_stack(by_state))


@dataclass(frozen=True, eq=False)
class Lots:
    """`ids` is None for the reference auction. `reserve` is today's, in money, with NaN for none.

    `covariates` holds each auction's columns; for the reference auction, those of the auctions that it stands for.
    `mass` is that of the intervals in the answer.
    """

    ids: pd.Index | None
    reserve: FloatArray
    covariates: pd.DataFrame
    views: Sequence[View]
    mass: float = DEFAULT_MASS

    def __len__(self) -> int:
        return len(self.reserve)

    @property
    def sign(self) -> int:
        return -1 if self.plan.auctions.procurement else 1

    @property
    def plan(self) -> Plan:
        """That of the model with the most weight."""
        return self.views[0].posterior.plan

    @property
    def has_entry(self) -> bool:
        return any(view.has_entry for view in self.views)

    def draws(self, most: int) -> Iterator[tuple[View, Draw]]:
        """Draws of equal weight, from each model in proportion to its own."""
        return ((view, draw) for view in self.views for draw in view.posterior.share_of(most))

    @cached_property
    def groups(self) -> list[IntArray]:
        """Positions of auctions that differ only in the level of values, and so share their equilibria."""
        keys: list[Array] = [np.zeros(len(self))]
        for view in self.views:
            keys += [*view.setting.bidder_design.T, *([] if view.setting.sizes is None else [view.setting.sizes])]
            keys += [] if view.numbers is None else [view.numbers]
            keys += [] if view.setting.fields is None else [*view.setting.fields.T]
            keys += [] if view.setting.spread_design is None else [*view.setting.spread_design.T]
            if view.bidders.policy_starts_from_reserve:
                keys.append(np.where(np.isnan(self.reserve), -1, np.arange(len(self))))
        group = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(group == number) for number in range(group.max() + 1)]

    def affordable(self, draws: int, groups: int | None = None) -> int:
        """That many draws, or fewer where each must be solved for many kinds of auction."""
        groups, games = (
            groups or len(self.groups),
            sum(view.posterior.weight * view.compositions for view in self.views),
        )
        most = min(draws * _FULL_GROUPS, _MOST_COMPOSITIONS / games if games else np.inf) // groups
        return int(np.clip(most, min(_FEWEST_DRAWS, draws), draws))

    def markets(self, members: IntArray, most: int) -> list[tuple[Market, FloatArray]]:
        """For each draw, the market of a group's first member with entry free to respond, and all their locations."""
        found = []
        for view, draw in self.draws(most):
            locations = view.locations(draw)[members]
            market = replace(view.market(draw, members[:1]), location=locations[0], reserve=self.reserve[members[0]])
            found.append((view.bidders.under_policy(market), locations))
        return found

    @cached_property
    def centres(self) -> FloatArray:
        """Each auction's log median value, roughly."""
        return np.median([view.locations(draw) for view, draw in self.draws(_FEWEST_DRAWS)], axis=0)

    def position_of(self, given: object, argument: str) -> int:
        """The position of the type that a user named as `argument`."""
        if not (names := self.plan.type_names):
            raise InputError(
                f"{argument} names {quoted(given)}, but this fit has no types of bidder.\n"
                "Give a number in its place where one serves, such as merge=2 or add=1, or fit the file again with "
                "--bidder-type."
            )
        folded = [name.casefold() for name in names]
        if (name := cell_text(given).casefold()) not in folded:
            raise InputError(
                f"{argument} names {quoted(given)}, which is no type of this fit.\nChoose from {listed(names)}."
            )
        return folded.index(name)

    def refuse_unbounded(self, reserves: FloatArray) -> None:
        if not np.isnan(reserves).any():
            return
        for view in self.views:
            market = view.market(view.posterior.draws[0], np.zeros(1, np.int64))
            if market.belief.may_bid_without_limit(market.rules):
                raise InputError(
                    "Under this model a procurement bidder may be alone, and with no ceiling she has no finite bid.\n"
                    "Give every auction a ceiling."
                )

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table whose column `auction` holds positions, in their order and with ids in their place."""
        table = table.sort_values("auction", kind="stable", ignore_index=True)
        if self.ids is None:
            return table.drop(columns="auction")
        return table.assign(auction=self.ids[table["auction"].to_numpy()])


def mean_and_interval(draws: FloatArray, mass: float) -> dict[str, FloatArray]:
    """`estimate, lower, upper` over the first axis. The estimate is the mean, on which decisions turn."""
    return interval(draws, "estimate", mass, mean=True)
