"""What one more bidder, a preference, a merger, a set-aside or another format would change, over auctions and draws."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from bayesauction.data.preference import checked_shares
from bayesauction.data.wording import quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray
from bayesauction.policy.caveats import Caveats
from bayesauction.policy.lots import Lots, SellerValue, View, mean_and_interval, seller_values
from bayesauction.results.rounding import percent
from bayesauction.specs.arguments import check_choice
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.theory.games.compositions import NOT_SOLVED
from bayesauction.theory.games.counterfactuals import Change, Counterfactuals, can_merge
from bayesauction.theory.games.outcomes import Yields
from bayesauction.theory.participation.rivals import MOST_BIDDERS

FORMATS = ("first-price", "vickrey", "english")
NO_PREFERENCE = "no preference"
_ALL = "all"
"""The one type of a fit that has none."""
_LEAST_ELASTICITY = 1e-3
# Bids do not say how a type's entry answers being favoured. The first gives the estimate, and intervals span all.
_OPEN_ELASTICITIES = (1.0, 0.0, math.inf)
_DRAWS = (40, 200)
# Work is counted in cells solved. Setting one change up costs as much as solving so many.
_MOST_SOLVED, _MOST_SOLVED_FOR_EFFECTS, _SETTING_UP = 30_000, 10_000, 30
_SELDOM_SOLD = 1e-3
_MOST_FAILURES = 0.1
_LEAST_WEIGHT = 0.5
_NOTABLE = 0.005
# Finer than these, a change in price and the share that is inefficient show only the error of the grids.
_ROUNDING, _DECIMALS = 4e-5, 4


@dataclass(frozen=True)
class Proposal:
    """The arguments of `counterfactual`, which documents them."""

    preference: Mapping[str, float] | None = None
    merge: Sequence[str] | int | None = None
    only: str | None = None
    format: str | None = None
    add: str | int | None = None
    entry_elasticity: float | None = None

    def variants(self, lots: Lots) -> list[Change]:
        """The change as the game takes it, once for each elasticity of entry that the answer allows for."""
        change, elasticity = self._change(lots), self.entry_elasticity
        free_entry = any(view.bidders.enters_freely for view in lots.views)
        if elasticity is None:
            is_open = free_entry and (change.preference is not None or change.only is not None)
            return [replace(change, elasticity=each) for each in _OPEN_ELASTICITIES] if is_open else [change]
        if isinstance(elasticity, bool) or not (isinstance(elasticity, Real) and float(elasticity) >= 0):
            raise InputError(
                f"counterfactual: the entry elasticity is {elasticity!r:.60}.\nGive a number from 0, which holds entry "
                "fixed, to inf, which is free entry."
            )
        elasticity = float(elasticity) * (elasticity >= _LEAST_ELASTICITY)
        if elasticity > 0 and not (free_entry or (lots.has_entry and elasticity == math.inf)):
            raise InputError(
                f"counterfactual: the entry elasticity is {elasticity:g}, but this model has no Poisson entrants "
                "for it to move.\nLeave it out, or fit with --bidders entry --no-structural."
            )
        return [replace(change, elasticity=elasticity)]

    def _change(self, lots: Lots) -> Change:
        if all(part is None for part in (self.preference, self.merge, self.only, self.format, self.add)):
            raise InputError(
                "counterfactual: nothing is changed.\nGive a preference, such as preference={'small': 0}, or add, "
                "merge, only or format."
            )
        check_choice("counterfactual: format", self.format, (*FORMATS, None))
        only = None if self.only is None else lots.position_of(self.only, "counterfactual: only")
        merge = () if self.merge is None else _members(self.merge, lots)
        add = None
        if self.add is not None:
            is_anybody = not lots.plan.type_names and self.add in (1, "1", _ALL)
            add = 0 if is_anybody else lots.position_of(self.add, "counterfactual: add")
        if only is not None and {*merge, add} - {only, None}:
            raise InputError(
                "counterfactual: a type that merges or is added may not bid under the set-aside.\nDrop one of the two."
            )
        preference = None
        if self.preference is not None:
            shares = [lots.plan.auctions.preference.get(name, 0.0) for name in lots.plan.type_names]
            for name, share in checked_shares(self.preference).items():
                shares[lots.position_of(name, "counterfactual: preference")] = share
            preference = tuple(shares) or None
        return Change(preference, merge, only, None if self.format is None else self.format != "first-price", add)


def _members(merge: Sequence[str] | int, lots: Lots) -> tuple[int, ...]:
    names = lots.plan.type_names
    if not names and isinstance(merge, int) and merge in range(2, MOST_BIDDERS + 1):
        return (0,) * merge
    if not isinstance(merge, list | tuple) or len(merge) < 2:
        example = repr([names[0]] * 2) if names else "2"
        raise InputError(
            f"counterfactual: merge is {merge!r:.60}.\nGive two or more firms that would bid as one, such as {example}."
        )
    if not names and all(name == _ALL for name in merge):
        return (0,) * len(merge)
    return tuple(lots.position_of(name, "counterfactual: merge") for name in merge)


def _in_words(change: Change, plan: Plan) -> str:
    """What follows 'If'."""
    names, parts = [quoted(name) for name in plan.type_names], []
    for name, shown, share in zip(plan.type_names, names, change.preference or (), strict=False):
        if share != (today := plan.auctions.preference.get(name, 0.0)):
            parts.append(f"the preference for {shown} were {100 * share:g}% in place of {100 * today:g}%")
    if change.add is not None:
        parts.append(f"one more bidder{f' of the type {names[change.add]}' if names else ''} were invited")
    if change.merge:
        types = f" ({' and '.join(names[kind] for kind in change.merge)})" if names else ""
        parts.append(f"{len(change.merge)} bidders{types} bid as one")
    if change.only is not None:
        parts.append(f"only the type {names[change.only]} could bid")
    if change.second_price not in (None, plan.spec.second_price):
        parts.append(f"the price were set by the {'runner-up' if change.second_price else 'winner'}'s bid")
    return " and ".join(parts) or "nothing changed"


@dataclass(frozen=True, eq=False)
class _Moves:
    """A row for each draw and a column for each figure: as things are, and by how much each change would move them."""

    current: pd.DataFrame
    by_change: dict[Change, pd.DataFrame]
    failures: int

    def summary(
        self, variants: Sequence[Change], figures: list[str], level: float, relative: bool = False
    ) -> dict[str, FloatArray]:
        """The estimate under the first variant, and an interval that spans those under all."""
        unit = self.current[figures] if relative else 1.0
        found = [mean_and_interval((self.by_change[change][figures] / unit).to_numpy(), level) for change in variants]
        lower, upper = (
            np.min([each["lower"] for each in found], axis=0),
            np.max([each["upper"] for each in found], axis=0),
        )
        return {"estimate": found[0]["estimate"], "lower": lower, "upper": upper}

    def table(self, variants: Sequence[Change], lots: Lots) -> pd.DataFrame:
        rows = ["price", "welfare", "inefficient", *(f"win_share[{name}]" for name in lots.plan.type_names)]
        table = pd.DataFrame(
            {
                "quantity": rows,
                "current": self.current[rows].mean().to_numpy(),
                **self.summary(variants, rows, lots.level),
            }
        )
        totals = pd.DataFrame(self.summary(variants, ["total price", "total welfare"], lots.level))
        table = table.join(totals.set_axis(["total", "total_lower", "total_upper"], axis=1))
        table.attrs = {"change": _in_words(variants[0], lots.plan), "auctions": len(lots)}
        return table


def counterfactual(lots: Lots, proposal: Proposal, seller_value: SellerValue) -> pd.DataFrame:
    """`attrs` has the `change` in words, the number of `auctions`, and `notes` on what the answer rests on."""
    variants = proposal.variants(lots)
    lots, notes = _able_to_merge(lots) if variants[0].merge else (lots, [])
    found = _moves_over_draws(lots, variants, seller_value)
    table, caveats = found.table(variants, lots), Caveats(lots)
    notes += [*caveats.on_the_fit, *_notes(lots, variants, found)]
    if _has_no_fallback(lots, seller_value):
        notes.append(
            "With no ceiling and no stated cost of doing without, welfare is minus all costs, and work that is not "
            "awarded is taken to cost today's price."
        )
    table.attrs["notes"] = notes + caveats.on_identification
    return table


def effects(lots: Lots, seller_value: SellerValue = None) -> pd.DataFrame:
    """The tables of `counterfactual` for one more bidder of each type, and for the end of any preference.

    The first column, `change`, is `add`, `add[TYPE]` or `no preference`. The further bidder displaces nobody.
    """
    plan, preference = lots.plan, lots.plan.auctions.preference
    proposals = {f"add[{name}]": Proposal(add=name, entry_elasticity=0) for name in plan.type_names}
    proposals = proposals or {"add": Proposal(add=1, entry_elasticity=0)}
    proposals |= {NO_PREFERENCE: Proposal(dict.fromkeys(preference, 0.0))} if preference else {}
    variants = {label: proposal.variants(lots) for label, proposal in proposals.items()}
    changes = [change for each in variants.values() for change in each]
    found = _moves_over_draws(lots, changes, seller_value, _MOST_SOLVED_FOR_EFFECTS)
    tables = [found.table(each, lots).assign(change=label) for label, each in variants.items()]
    table = pd.concat(tables, ignore_index=True).set_index("change").reset_index()
    table.attrs = {
        "auctions": len(lots),
        "bids": {label: float(found.by_change[each[0]]["bids"].mean()) for label, each in variants.items()},
        "entry_is_open": any(len(each) > 1 for each in variants.values()),
    }
    return table


def price_by_preference(lots: Lots, bidder_type: str, shares: FloatArray) -> pd.DataFrame:
    """`share, estimate, lower, upper`: the price at each preference for one type, as a share of today's, less one."""
    variants = [Proposal({bidder_type: share}).variants(lots) for share in shares]
    found = _moves_over_draws(lots, [change for each in variants for change in each], None)
    rows = [pd.DataFrame(found.summary(each, ["price"], lots.level, relative=True)) for each in variants]
    return pd.concat(rows).set_index(pd.Index(shares, name="share")).reset_index()


def _moves_over_draws(
    lots: Lots, changes: Sequence[Change], seller_value: SellerValue, most_solved: int = _MOST_SOLVED
) -> _Moves:
    fallback = None if _has_no_fallback(lots, seller_value) else seller_values(lots, seller_value)

    def games(view: View, draw: Draw) -> Counterfactuals:
        market, bidders = view.market(draw, np.arange(len(lots))), view.bidders
        return Counterfactuals(market, len(lots), changes, bidders.number_is_known, bidders.enters_freely)

    trials = [(view.posterior.weight, games(view, view.posterior.draws[0])) for view in lots.views]
    cells = _SETTING_UP + sum(weight * game.fineness * len(game.cells.states) for weight, game in trials)
    draws, by_draw = list(lots.draws(int(np.clip(most_solved / (cells * (1 + len(changes))), *_DRAWS)))), []
    for view, draw in draws:
        game = games(view, draw)
        outcomes = [game.today, *map(game.under, changes)]
        if np.isfinite(outcomes).all():
            if view.posterior.plan.spec.heterogeneity:
                outcomes = _at_prices_paid(outcomes, lots)
            figures = [_figures(found, outcomes[0], fallback, lots.sign, lots.plan.type_names) for found in outcomes]
            reach = [0.0, *(game.reached_by(change).mean() for change in changes)]
            by_draw.append([each | {"reached": share} for each, share in zip(figures, reach, strict=True)])
    if len(by_draw) < (1 - _MOST_FAILURES) * len(draws):
        raise InputError(
            f"counterfactual: {len(draws) - len(by_draw)} of {len(draws)} draws could not be solved. {NOT_SOLVED}\n"
            "Ask about a smaller change, or fit a smoother family such as --values lognormal."
        )
    current, *changed = (pd.DataFrame(list(rows)) for rows in zip(*by_draw, strict=True))
    moves = {change: after - current for change, after in zip(changes, changed, strict=True)}
    return _Moves(current, moves, len(draws) - len(by_draw))


def _at_prices_paid(outcomes: list[Yields], lots: Lots) -> list[Yields]:
    """With money scaled so that today's prices, which come first, add up to those in the file.

    The file says how large its own lots were, which the model knows only roughly. Scaling is exact only where there is
    no reserve, so auctions that have one are left alone.
    """
    unreserved, today = np.isnan(lots.reserve), outcomes[0]
    if lots.prices is None or not (priced := unreserved & ~np.isnan(lots.prices)).any():
        return outcomes
    expected = today.payments[priced].sum(axis=1) / today.wins[priced].sum(axis=1)
    scale = np.where(unreserved, lots.prices[priced].sum() / expected.sum(), 1.0)[:, None]
    return [
        each._replace(payments=scale * each.payments, values=scale * each.values, costs=scale * each.costs)
        for each in outcomes
    ]


def _has_no_fallback(lots: Lots, seller_value: SellerValue) -> bool:
    return seller_value is None and lots.sign < 0 and bool(np.isnan(lots.reserve).any())


def _figures(
    found: Yields, today: Yields, fallback: FloatArray | None, sign: int, names: Sequence[str]
) -> dict[str, float]:
    """Each auction's price is compared with its own today, so that no change comes of which auctions are sold."""
    (sold, sold_today), awards = (each.wins.sum(axis=1) for each in (found, today)), found.wins.sum()
    price, price_today = (
        each.payments.sum(axis=1) / np.maximum(each.wins.sum(axis=1), 1e-300) for each in (found, today)
    )
    if not (compared := np.minimum(sold, sold_today) > _SELDOM_SOLD).any():
        raise InputError("counterfactual: next to no auction would be sold, so there is no price.\nAsk about less.")
    value = found.values.sum(axis=1)
    gains = -value - price_today * (1 - sold) if fallback is None else sign * (value - fallback * sold)
    mean_price, rise = price_today[sold_today > _SELDOM_SOLD].mean(), (price - price_today)[compared].mean()
    is_seen, welfare = abs(rise) >= _ROUNDING * mean_price, gains - found.costs.sum(axis=1)
    figures = {
        "price": mean_price + is_seen * rise,
        "total price": price_today @ sold_today + is_seen * ((price - price_today) * sold_today)[compared].sum(),
        "welfare": welfare.mean(),
        "total welfare": welfare.sum(),
        "inefficient": round(max(1 - found.efficient_wins.sum() / awards, 0.0), _DECIMALS),
        "unsold": 1 - sold.mean(),
        "bids": found.bids.sum(axis=1).mean(),
    }
    for kind, name in enumerate(names):
        figures[f"win_share[{name}]"] = found.wins[:, kind].sum() / awards
        figures[f"entrants[{name}]"] = found.entrants[:, kind].mean()
    return figures


def _able_to_merge(lots: Lots) -> tuple[Lots, list[str]]:
    """The models in which a merger has an equilibrium, if they hold most of the weight."""
    first = np.zeros(1, np.int64)
    able = [
        view
        for view in lots.views
        if can_merge(view.market(view.posterior.draws[0], first), view.bidders.number_is_known)
    ]
    if len(able) == len(lots.views):
        return lots, []
    if (weight := sum(view.posterior.weight for view in able)) < _LEAST_WEIGHT:
        held = f", and such models have only {percent(weight, 0)} of the weight" if able else ""
        raise InputError(
            "counterfactual: a merger is solved only for bidders who know their number, and each other's types, and "
            f"are neutral to risk{held}.\nAsk a fit with --bidders known and no --risk-aversion."
        )
    views = [replace(view, posterior=replace(view.posterior, weight=view.posterior.weight / weight)) for view in able]
    note = (
        f"Only the models in which bidders know their number can say, and they have {percent(weight, 0)} of the weight."
    )
    return replace(lots, views=views), [note]


def _notes(lots: Lots, variants: Sequence[Change], found: _Moves) -> list[str]:
    change, names, notes = variants[0], lots.plan.type_names, []
    current, moves = found.current.mean(), found.by_change[change].mean()
    if found.failures:
        notes.append(f"No equilibrium was found at {found.failures} of the draws, which are left out.")
    if moves["reached"] < 1 - _NOTABLE:
        causes = ["lack the firms that merge"] * bool(change.merge)
        if lots.sign < 0 and np.isnan(lots.reserve).any():
            causes.append("would be left with fewer than two bidders and no ceiling")
        notes.append(
            f"The change is made in {percent(moves['reached'], 0)} of the auctions. The others {' or '.join(causes)}, "
            "and count as unchanged."
        )
    if abs(moves["unsold"]) > _NOTABLE:
        before, after = (percent(share) for share in (current["unsold"], current["unsold"] + moves["unsold"]))
        notes.append(f"The share of auctions that draw no bid goes from {before} to {after}. They have no price.")
    if not lots.has_entry:
        notes.append(f"The {'same' if change.add is None else 'other'} bidders are taken to come after the change.")
    elif change.add is not None and change.elasticity > 0:
        notes.append("Under entry a further bidder displaces others. To keep them, give an --entry-elasticity of 0.")
    for name in names if lots.has_entry else ():
        before, move = current[f"entrants[{name}]"], moves[f"entrants[{name}]"]
        notes.append(f"Entrants of the type {quoted(name)} go from {before:.2f} to {before + move:z.2f} an auction.")
    if len(variants) > 1:
        notes.append(
            "The bids cannot tell how far each type's entry would answer. The estimates are for an entry elasticity of "
            "1, and the intervals span all from fixed entry to free entry. To choose one, give --entry-elasticity."
        )
    elif lots.has_entry and names and change.elasticity == math.inf:
        notes.append(
            "Under free entry every firm of a type has the same entry cost, so a small advantage can drive another "
            "type out. The bids cannot confirm that."
        )
    plans = [view.posterior.plan for view in lots.views]
    if change.only is not None and any(plan.spec.bidders.counts_on_a_rival(plan.auctions) for plan in plans):
        notes.append("Bidders are taken to count on a rival even under the set-aside, where more of them are alone.")
    return notes
