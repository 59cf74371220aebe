"""What a preference, a merger, a set-aside or another format would change, averaged over auctions and draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesauction.data.wording import quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray
from bayesauction.policy.caveats import NOT_CONVERGED, PARTIAL
from bayesauction.policy.figures import mean_and_interval
from bayesauction.policy.lots import Lots, Posterior, View
from bayesauction.policy.proposals import Proposal, in_words
from bayesauction.policy.reading import SellerValue, Which, lots_of, seller_values
from bayesauction.results.rounding import percent
from bayesauction.specs.identification import caveats_of
from bayesauction.specs.priors import Draw
from bayesauction.theory.games.typed.bidding import NOT_SOLVED
from bayesauction.theory.games.typed.changes import Change, Counterfactuals, can_merge
from bayesauction.theory.games.typed.yields import Yields

_DRAWS = (40, 200)
_MOST_SOLVED = 30_000
_SELDOM_SOLD = 1e-3
_MOST_FAILURES = 0.1
_LEAST_WEIGHT = 0.5
_NOTABLE = 0.005
# Finer than these, a change in price and the share that is inefficient show only the error of the grids.
_ROUNDING, _DECIMALS = 4e-5, 4


@dataclass(frozen=True, eq=False)
class Changes:
    """A row for each draw and a column for each figure: as things are, and by how much each change would move them."""

    current: pd.DataFrame
    moves: list[pd.DataFrame]
    failures: int


def counterfactual(
    posteriors: Sequence[Posterior], proposal: Proposal, seller_value: SellerValue, auctions: Which, mass: float
) -> pd.DataFrame:
    """`attrs["change"]` says in words what was changed, and `attrs["notes"]` what the answer rests on."""
    plan = posteriors[0].plan
    change, lots = proposal.change_for(plan), lots_of(posteriors, plan.auctions if auctions is None else auctions, mass)
    lots, notes = _able_to_merge(lots) if change.merge else (lots, [])
    if proposal.entry_elasticity is not None and proposal.elasticity() > 0 and not lots.has_entry:
        raise InputError(
            "counterfactual: an entry elasticity is given, but in this model the same bidders come whatever the rules."
            "\nLeave it out, or fit with --bidders entry."
        )
    found = changes_over_draws(lots, [change], seller_value, elasticity := proposal.elasticity())
    rows = ["price", "welfare", "inefficient", *(f"win_share[{name}]" for name in plan.type_names)]
    moves = mean_and_interval(found.moves[0][rows].to_numpy(), mass)
    table = pd.DataFrame({"quantity": rows, "current": found.current[rows].mean().to_numpy(), **moves})
    table.attrs = {
        "change": in_words(change, plan),
        "notes": notes + _notes(lots, change, found, seller_value, elasticity),
    }
    return table


def price_by_preference(lots: Lots, kind: int, shares: FloatArray) -> pd.DataFrame:
    """`share, estimate, lower, upper`: the price at each preference for one type, as a share of today's, less one."""
    plan = lots.views[0].posterior.plan
    today = [plan.auctions.preference.get(name, 0.0) for name in plan.type_names]
    found = changes_over_draws(lots, [Change((*today[:kind], share, *today[kind + 1 :])) for share in shares], None)
    by_draw = np.column_stack([moves["price"] / found.current["price"] for moves in found.moves])
    return pd.DataFrame({"share": shares, **mean_and_interval(by_draw, lots.mass)})


def changes_over_draws(
    lots: Lots, changes: Sequence[Change], seller_value: SellerValue, elasticity: float = math.inf
) -> Changes:
    names = lots.views[0].posterior.plan.type_names
    fallback = None if _has_no_fallback(lots, seller_value) else seller_values(lots, seller_value)

    def games(view: View, draw: Draw) -> Counterfactuals:
        market = view.typed_market(draw, np.arange(len(lots)))
        return Counterfactuals(market, len(lots), changes, elasticity if view.bidders.enters_freely else None)

    trials = [(view.posterior.weight, games(view, view.posterior.draws[0])) for view in lots.views]
    cells = sum(weight * game.fineness * len(game.cells.classes) for weight, game in trials)
    draws, by_draw = list(lots.draws(int(np.clip(_MOST_SOLVED / (cells * (1 + len(changes))), *_DRAWS)))), []
    for view, draw in draws:
        game = games(view, draw)
        outcomes = [game.today, *map(game.under, changes)]
        if np.isfinite(outcomes).all():
            figures = [_figures(own, game.today, fallback, lots.sign, names) for own in outcomes]
            reach = [0.0, *(game.reached_by(change).mean() for change in changes)]
            by_draw.append([own | {"reached": share} for own, share in zip(figures, reach, strict=True)])
    if len(by_draw) < (1 - _MOST_FAILURES) * len(draws):
        raise InputError(
            f"counterfactual: {len(draws) - len(by_draw)} of {len(draws)} draws could not be solved. {NOT_SOLVED}\n"
            "Ask about a smaller change, or fit a smoother family such as --values lognormal."
        )
    current, *changed = (pd.DataFrame(list(own)) for own in zip(*by_draw, strict=True))
    return Changes(current, [own - current for own in changed], len(draws) - len(by_draw))


def _has_no_fallback(lots: Lots, seller_value: SellerValue) -> bool:
    return seller_value is None and lots.sign < 0 and bool(np.isnan(lots.reserve).any())


def _figures(found: Yields, today: Yields, fallback: FloatArray | None, sign: int, names: Sequence[str]) -> dict:
    """Each auction's price is compared with its own today, so that no change comes of which auctions are sold."""
    (sold, sold_today), awards = (own.wins.sum(axis=1) for own in (found, today)), found.wins.sum()
    price, price_today = (own.payments.sum(axis=1) / np.maximum(own.wins.sum(axis=1), 1e-300) for own in (found, today))
    if not (compared := np.minimum(sold, sold_today) > _SELDOM_SOLD).any():
        raise InputError("counterfactual: next to no auction would be sold, so there is no price.\nAsk about less.")
    value = found.values.sum(axis=1)
    gains = -value - price_today * (1 - sold) if fallback is None else sign * (value - fallback * sold)
    mean_price, rise = price_today[sold_today > _SELDOM_SOLD].mean(), (price - price_today)[compared].mean()
    figures = {
        "price": mean_price + (0.0 if abs(rise) < _ROUNDING * mean_price else rise),
        "welfare": (gains - found.costs.sum(axis=1)).mean(),
        "inefficient": round(max(1 - found.efficient_wins.sum() / awards, 0.0), _DECIMALS),
        "unsold": 1 - sold.mean(),
    }
    for kind, name in enumerate(names):
        figures[f"win_share[{name}]"] = found.wins[:, kind].sum() / awards
        figures[f"entrants[{name}]"] = found.entrants[:, kind].mean()
    return figures


def _able_to_merge(lots: Lots) -> tuple[Lots, list[str]]:
    """The models in which a merger has an equilibrium, if they hold most of the weight."""
    first = np.zeros(1, np.int64)
    able = [view for view in lots.views if can_merge(view.typed_market(view.posterior.draws[0], first))]
    if len(able) == len(lots.views):
        return lots, []
    if (weight := sum(view.posterior.weight for view in able)) < _LEAST_WEIGHT:
        held = f", and such models have only {percent(weight, 0)} of the weight" if able else ""
        raise InputError(
            f"counterfactual: a merger is solved only for bidders who know their number and are neutral to risk{held}."
            "\nAsk a fit with --bidders known and no --risk-aversion."
        )
    views = [replace(view, posterior=replace(view.posterior, weight=view.posterior.weight / weight)) for view in able]
    note = (
        f"Only the models in which bidders know their number can say, and they have {percent(weight, 0)} of the weight."
    )
    return replace(lots, views=views), [note]


def _notes(lots: Lots, change: Change, found: Changes, seller_value: SellerValue, elasticity: float) -> list[str]:
    plans, current, moves = [view.posterior.plan for view in lots.views], found.current.mean(), found.moves[0].mean()
    notes = [] if all(view.posterior.converged for view in lots.views) else [NOT_CONVERGED]
    notes += [PARTIAL] * lots.views[0].posterior.partial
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
    if any(view.has_entry for view in lots.views) and plans[0].type_names:
        for name in plans[0].type_names:
            before, move = current[f"entrants[{name}]"], moves[f"entrants[{name}]"]
            notes.append(
                f"Entrants of the type {quoted(name)} go from {before:.2f} to {before + move:z.2f} an auction."
            )
        if elasticity == math.inf:
            notes.append(
                "Every firm of a type is taken to have the same entry cost, so a small advantage can drive another "
                "type out. The bids cannot confirm that. See how much it matters with an --entry-elasticity such as 1, "
                "or 0 to hold entry fixed."
            )
    elif not lots.has_entry:
        notes.append("The same bidders are taken to come after the change.")
    if change.only is not None and any(plan.spec.bidders.counts_on_a_rival(plan.auctions) for plan in plans):
        notes.append("Bidders are taken to count on a rival even under the set-aside, where more of them are alone.")
    if _has_no_fallback(lots, seller_value):
        notes.append(
            "With no ceiling and no seller's value, welfare is minus all costs, and work that is not awarded is taken "
            "to cost today's price."
        )
    return notes + list(dict.fromkeys(caveat.message for plan in plans for caveat in caveats_of(plan)))
