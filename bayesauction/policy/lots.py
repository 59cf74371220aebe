"""The auctions that a question is about, as each posterior draw sees them.

They are the reference auction, those in a file, or the rows of a table.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.data.cells import cell_text
from bayesauction.data.formula.design import positive_column, usable_for
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.results.intervals import DEFAULT_LEVEL, interval
from bayesauction.results.results import Results
from bayesauction.results.saved.columns import columns_equal_to, columns_named
from bayesauction.specs.bidder_types import compositions_in
from bayesauction.specs.bidders.information import POTENTIAL, Bidders
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.specs.setting import Setting
from bayesauction.theory.market import Market
from bayesauction.theory.participation.distributions import Hidden
from bayesauction.theory.participation.rivals import IMPOSSIBLE, MOST_BIDDERS, NO_RANK, log_count_probability

_FEWEST_DRAWS = 50
_FULL_GROUPS = 10
# Over all draws. Each is solved at some thirty reserves, in about 10 ms.
_MOST_COMPOSITIONS = 400
Which: TypeAlias = Auctions | pd.DataFrame | None
SellerValue: TypeAlias = float | str | None
_NEW = "the new auctions"
_ONLY_KEPT = "A saved fit has only the columns that its model used, and any that --keep (keep= in `save`) named."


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
        return market.states(1).index.size if market.bidder_types.seen else 0

    def market(self, draw: Draw, positions: IntArray) -> Market:
        plan, setting = self.posterior.plan, self.setting.take(positions)
        unsized = setting.sizes is None and plan.setting.sizes is not None
        market = plan.market_of_likely_lots(draw, replace(setting, sizes=plan.reference.sizes) if unsized else setting)
        rivals = market.rivals.exact()
        if unsized and not rivals.hides_size and np.any(rivals.size):
            sizes, counts = self._sizes_in_file
            return replace(market, rivals=Hidden(rivals.at(sizes, rivals.intensity), np.log(counts / counts.sum())))
        if self.numbers is not None and rivals.hides_size:
            is_given = np.asarray(rivals.information.size) == self.numbers[positions, None]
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


def log_state_weights(market: Market, auctions: int, numbers: IntArray | None) -> FloatArray:
    """log Pr(state) + log Pr(N = number | state), as [auction, state]: a crowd is a sign of an appealing lot."""
    states, distribution = market.states(auctions), market.information.number_distribution()
    if numbers is None:
        return np.asarray(states.log_weights)
    rows, shape = np.arange(auctions), states.index.shape
    shifts = np.zeros(shape) if states.intensity_shifts is None else states.intensity_shifts[states.index]
    by_state = []
    for sizes, shift in zip(states.sizes[states.index].T, shifts.T, strict=True):
        in_state = distribution.at(
            sizes[:, None], None if distribution.intensity is None else (distribution.intensity + shift)[:, None]
        )
        by_state.append(log_count_probability(in_state, np.arange(numbers.max() + 1), 1.0, NO_RANK)[rows, numbers])
    return np.asarray(states.log_weights + np.column_stack(by_state))


@dataclass(frozen=True, eq=False)
class Lots:
    """`ids` is None for the reference auction. `reserve` is today's, in money, with NaN for none.

    `covariates` holds each auction's columns; for the reference auction, those of the auctions that it stands for.
    `level` is that of the intervals in the answer. `prices` are those paid, if the auctions come from a file of bids.
    """

    ids: pd.Index | None
    reserve: FloatArray
    covariates: pd.DataFrame
    views: Sequence[View]
    level: float = DEFAULT_LEVEL
    prices: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.reserve)

    @property
    def sign(self) -> int:
        return -1 if self.plan.auctions.procurement else 1

    @property
    def plan(self) -> Plan:
        """The plan of the model with the most weight."""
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
            keys += [] if view.setting.compositions is None else [*view.setting.compositions.T]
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
            if market.information.may_bid_without_limit(market.rules):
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


def mean_and_interval(draws: FloatArray, level: float) -> dict[str, FloatArray]:
    """`estimate, lower, upper` over the first axis. The estimate is the mean, on which decisions turn."""
    return interval(draws, "estimate", level, mean=True)


def lots_of(
    posteriors: Sequence[Posterior], auctions: Which = None, level: float = DEFAULT_LEVEL, one_auction: bool = False
) -> Lots:
    """The first of `posteriors` is the one with most weight.

    A question about how `one_auction` will go, unlike one about its rules, can use a number that bidders do not know.
    """
    if auctions is None:
        lots = reference_lots(posteriors)
    elif isinstance(auctions, Auctions):
        lots = _from_auctions(posteriors, auctions)
    elif isinstance(auctions, pd.DataFrame):
        lots = _from_frame(posteriors, auctions)
    else:
        raise InputError(
            f"The auctions are a {type(auctions).__name__}.\n"
            "Give a DataFrame with a row for each, Auctions from ba.read_auctions, or fit.data for those fitted."
        )
    if not one_auction and any(view.unforeseen_numbers(np.arange(len(lots))) is not None for view in lots.views):
        raise InputError(
            f"{_NEW}: under this model nobody knows the number of bidders when the rules are set, so the column "
            "'bidders' cannot be used.\nLeave it out. bidders_curve gives the outcomes with each number invited."
        )
    lots.refuse_unbounded(lots.reserve)
    return replace(lots, level=level)


def reference_lots(posteriors: Sequence[Posterior]) -> Lots:
    leader = posteriors[0].plan
    reserve, ids = leader.reference.reserve, leader.auctions.table.index
    views = [View(posteriors[0], leader.reference)]
    for posterior in posteriors[1:]:
        # Models that set aside different auctions centre on different ones, so centre all on the leader's.
        setting = posterior.plan.setting.take(np.flatnonzero(posterior.plan.auctions.table.index.isin(ids)))
        values, bidders = (
            design.mean(axis=0, keepdims=True) for design in (setting.value_design, setting.bidder_design)
        )
        spread = None if setting.spread_design is None else setting.spread_design.mean(axis=0, keepdims=True)
        scale = np.median(setting.log_scale, keepdims=True)
        views.append(View(posterior, Setting(scale, values, bidders, reserve, posterior.plan.reference.sizes, spread)))
    return Lots(None, np.full(1, np.nan) if reserve is None else reserve, leader.auctions.covariates, views)


def _from_auctions(posteriors: Sequence[Posterior], auctions: Auctions) -> Lots:
    """Auctions that a model would set aside are left out."""
    plans = [posterior.plan for posterior in posteriors]
    if auctions.procurement != plans[0].auctions.procurement:
        raise InputError(
            f"{auctions.source} and the fitted auctions are not both sales or both procurements.\n"
            f"Read it with procurement={plans[0].auctions.procurement}."
        )
    if auctions.potential is not None:
        auctions = replace(auctions, covariates=auctions.covariates.assign(**{POTENTIAL: auctions.potential * 1.0}))
    for plan in plans:
        (formula, proxy), values = plan.spec.bidders.covariates(), plan.spec.values
        auctions = usable_for(auctions, values.formula, values.spread, formula, columns=(values.scale, proxy))
        if (sizes := _sizes_of(plan, auctions)) is not None:
            auctions = auctions.without(sizes < 2, "the auction has fewer than two bidders")
    if not len(auctions):
        raise InputError(f"{auctions.source}: every auction has fewer than two bidders.\nGive auctions with more.")
    views = [View(posterior, _setting_of(posterior.plan, auctions)) for posterior in posteriors]
    reserve, prices = auctions.table["reserve"].to_numpy(float), _prices(auctions, plans[0].spec.second_price)
    return Lots(auctions.table.index, reserve, auctions.covariates, views, prices=prices)


def _prices(auctions: Auctions, second_price: bool) -> FloatArray:
    """NaN where there is no bid. At second prices, an auction's only recorded bid is taken for its closing price."""
    prices, auction = np.full(len(auctions), np.nan), auctions.bid_auction
    sets_price = auctions.bid_place == (second_price & (auctions.recorded[auction] > 1))
    prices[auction[sets_price]] = auctions.bids[sets_price]
    if second_price and not auctions.procurement:  # a lone bidder pays the reserve, if there is one
        return np.where(auctions.counts == 1, auctions.table["reserve"].fillna(0.0), prices)
    return prices


def _setting_of(plan: Plan, auctions: Auctions) -> Setting:
    setting = plan.setting_for(auctions.covariates, auctions.reserve, _sizes_of(plan, auctions))
    if (
        plan.setting.compositions is None
        or auctions.types != plan.type_names
        or (compositions := compositions_in(auctions)) is None
    ):
        return setting
    return (
        replace(setting, compositions=compositions)
        if np.array_equal(compositions.sum(axis=1), np.asarray(setting.sizes))
        else setting
    )


def _sizes_of(plan: Plan, auctions: Auctions) -> IntArray | None:
    sizes = None if plan.setting.sizes is None else plan.spec.bidders.sizes(auctions)
    return None if sizes is None or (sizes < 0).any() else sizes


def _from_frame(posteriors: Sequence[Posterior], frame: pd.DataFrame) -> Lots:
    if not len(frame):
        raise InputError(f"{_NEW}: the table has no rows.\nGive a row for each auction.")
    fitted = posteriors[0].plan.auctions
    covariates = columns_named([posterior.plan.spec for posterior in posteriors], frame.columns.map(str))
    reserve = _reserves(frame, fitted, covariates)
    names, views, used = [*columns_equal_to(fitted, "potential"), "potential", "bidders"], [], set(covariates)
    for posterior in posteriors:
        plan, columns, sizes, numbers = posterior.plan, frame, None, None
        takes_size, takes_proxy = plan.setting.sizes is not None, plan.bidder_covariates.proxy == POTENTIAL
        candidates = ["bidders"] if plan.recording.given_count else names if takes_size or takes_proxy else []
        name = next((name for name in candidates if name in frame), None)
        if takes_size and name:
            sizes = _whole_numbers(frame, name)
        if takes_proxy:
            if name is None:
                raise InputError(
                    f"{_NEW}: the model reads the number of bidders from the potential bidders, which are missing.\n"
                    "Add a column 'potential'."
                )
            columns = frame.assign(**{POTENTIAL: _whole_numbers(frame, name) * 1.0})
        if "bidders" in frame and "bidders" not in (name, *covariates):
            numbers = _whole_numbers(frame, "bidders")
        setting = plan.setting_for(columns, None if np.isnan(reserve).all() else reserve, sizes)
        views.append(View(posterior, setting, numbers))
        _refuse_impossible_numbers(views[-1], frame)
        used |= {name} if name else set()
    if "potential" in frame and not used & {"potential", *columns_equal_to(fitted, "potential")}:
        raise InputError(
            f"{_NEW}: this model makes no use of potential bidders, so the column 'potential' cannot be used.\n"
            "Leave it out, or give the number who will take part as 'bidders'."
        )
    return Lots(pd.Index(frame["auction"]) if "auction" in frame else frame.index, reserve, frame, views)


def _refuse_impossible_numbers(view: View, frame: pd.DataFrame) -> None:
    if view.numbers is None:
        return
    if view.setting.sizes is not None and (view.has_entry or view.bidders.number_is_known):
        raise InputError(
            f"{_NEW}: this model works out who takes part from the potential bidders, so the column 'bidders' "
            "cannot be used as well.\nLeave one of the two out."
        )
    rows = np.arange(len(frame))
    weights = log_state_weights(view.market(view.posterior.draws[0], rows), len(rows), view.unforeseen_numbers(rows))
    if (wrong := weights.max(axis=1) < IMPOSSIBLE / 2).any():
        raise InputError(
            f"{_NEW}: the column 'bidders' is {view.numbers[wrong][0]} in row {frame.index[wrong][0]}, a number that "
            "the fitted model rules out.\nGive one that fit.bidders() lists, or fit again with a larger --max-bidders."
        )


def _reserves(frame: pd.DataFrame, fitted: Auctions, covariates: set[str]) -> FloatArray:
    # A column called 'reserve' that the analyst gave as a covariate, and not as a reserve, is still only that.
    mere_covariate = fitted.reserve is None and "reserve" in covariates
    names = [] if mere_covariate else ["reserve", *columns_equal_to(fitted, "reserve")]
    if (name := next((name for name in names if name in frame), None)) is None:
        seen = fitted.table["reserve"].unique()
        if len(seen) > 1:
            raise InputError(
                f"{_NEW}: the fitted auctions had reserves that differ, and these have none.\n"
                "Add a column 'reserve', with 0 for an auction that has none."
            )
        return np.full(len(frame), seen[0], dtype=float)
    given = (frame[name].notna() & (frame[name] != 0)).to_numpy(bool)
    reserve = np.full(len(frame), np.nan)
    if given.any():
        reserve[given] = positive_column(frame[given], name, "the reserve")
    return reserve


def _whole_numbers(frame: pd.DataFrame, name: str) -> IntArray:
    numbers = positive_column(frame, name, "the number of bidders")
    if (wrong := ~np.isin(numbers, np.arange(2, MOST_BIDDERS + 1))).any():
        raise InputError(
            f"{_NEW}: the column {name!r} is {numbers[wrong][0]:g} in row {frame.index[wrong][0]}.\n"
            f"Give whole numbers from 2 to {MOST_BIDDERS}."
        )
    return numbers.astype(np.int64)


def seller_values(lots: Lots, given: SellerValue) -> FloatArray:
    """What each lot is worth unsold or, in procurement, what the work would cost the buyer otherwise."""
    if given is None and lots.sign > 0:
        return np.zeros(len(lots))
    if given is None or (isinstance(given, str) and given == "reserve"):
        if not np.isnan(lots.reserve).any():
            return lots.reserve
        if given is None:
            raise InputError(
                "In procurement, policy depends on what the work would cost the buyer if no bid were accepted, and "
                "there is no ceiling to suggest it.\nGive that cost with --seller-value (seller_value= in Python): a "
                "number, or arithmetic on columns such as '1.5 * estimate'."
            )
        raise InputError("The seller's value is 'reserve', but not every auction has one.\nGive a number instead.")
    if isinstance(given, str):
        try:
            amounts = positive_column(lots.covariates, given, "the seller's value")
        except InputError as refusal:
            raise InputError(f"{refusal}\n{_ONLY_KEPT}" if "no column" in str(refusal) else str(refusal)) from None
        if lots.ids is not None:
            return amounts
        return np.exp(np.median(np.log(amounts) - lots.plan.log_worth(), keepdims=True))
    if not (isinstance(given, Real) and 0 <= given < math.inf and (given > 0 or lots.sign > 0)):
        wanted = "zero or more" if lots.sign > 0 else "what the work would cost the buyer otherwise, above zero"
        raise InputError(f"The seller's value is {given!r}.\nGive an amount in the units of the bids: {wanted}.")
    return np.full(len(lots), float(given))
