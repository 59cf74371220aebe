"""The reference auction over posterior draws: its values, and how its bidders bid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.reduced_form.plan import ReducedPlan
from bayesauction.results.results import Results
from bayesauction.results.rounding import rounded
from bayesauction.results.words import words_for
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.theory.games.game import Bidding, solve_game
from bayesauction.theory.market import Market

_DRAWS = 200
_POINTS = 120
_SELDOM = 0.05


def has_one_kind_of_lot(plan: Plan) -> bool:
    shifts = plan.spec.heterogeneity or plan.setting.log_scale.any() or plan.value_covariates.names
    stretches = plan.spec.spread_heterogeneity or plan.spread_covariates or plan.spec.endogenous_participation
    return not (shifts or stretches)


def spread_is_free(plan: Plan) -> bool:
    """Whether auctions may differ in how far apart their values lie, as markups by size need."""
    return not plan.has_equilibrium or bool(plan.spec.spread_heterogeneity) or plan.spread_covariates is not None


def describe_reference(plan: Plan) -> str:
    """What the report means by a typical auction."""
    reserve, scale = plan.reference.reserve, plan.spec.values.scale
    traits = [] if scale is None else [f"the median {scale} ({rounded(plan.median_scale)})"]
    traits += ["average covariates"] if plan.value_covariates.names or plan.bidder_covariates.names else []
    traits += [] if reserve is None else [f"a {words_for(plan).reserve} of {rounded(reserve[0])}"]
    traits += ["nothing unusual that the file does not hold"] if plan.spec.heterogeneity else []
    money = "Amounts are in the file's own unit of money."
    if not traits:
        return money
    listed = " and ".join(filter(None, [", ".join(traits[:-1]), traits[-1]]))
    return f"{money} A typical auction is one with {listed}."


def last_seen_value(results: Results) -> float | None:
    """The value in the reference auction beyond which bidders stay out of nearly every auction; None if none do."""
    plan, draws = results.plan, results.draws(20)
    if not plan.has_equilibrium:
        return None
    sign, edge = -1 if plan.auctions.procurement else 1, -np.inf
    if plan.setting.reserve is not None:
        shifts = np.mean([plan.location(draw, plan.setting) - draw["log_median"] for draw in draws], axis=0)
        signed_logs = np.nan_to_num(sign * (np.log(plan.setting.reserve) - shifts), nan=-np.inf)
        edge = np.quantile(signed_logs, _SELDOM, method="lower")
    if np.any(plan.market(draws[0], plan.reference).information.bidding_cost):
        # Bidding repays its cost soonest where rivals are fewest.
        lenient = replace(plan.reference, reserve=np.exp([sign * edge]) if edge > -np.inf else plan.reference.reserve)
        solved = (_solve(plan.market(draw, lenient), _telling_sizes(results, [0.1])) for draw in draws)
        edge = np.median([min(sign * np.log(kind.weakest_value[0]) for kind in types) for types in solved])
    return float(np.exp(sign * edge)) if edge > -np.inf else None


def value_grid(results: Results) -> FloatArray:
    """Evenly spaced values that span nearly all bidders, without letting a long tail squash the rest."""
    ranks = np.array([0.002, 0.25, 0.75, 0.998])
    quantiles = [results.plan.reference_values(draw).quantile(ranks) for draw in results.draws(50)]
    least, low, high, most = np.median(quantiles, axis=0)
    return np.linspace(max(least, low - 3 * (high - low)), min(most, high + 3 * (high - low)), _POINTS)


def value_densities(results: Results, edges: FloatArray) -> FloatArray:
    """By draw, the density of values between each pair of `edges`."""
    shares = [results.plan.reference_values(draw).cdf(edges) for draw in results.draws(2 * _DRAWS)]
    return np.diff(shares) / np.diff(edges)


def bid_functions(results: Results, values: FloatArray) -> dict[tuple[int, int], FloatArray]:
    """Bids [draw, value], with NaN for a bidder who stays out, by type and by the number of bidders.

    One type is shown among three numbers, and several among the usual one. That number is 0 if bidders know of none.
    """
    plan, sign = results.plan, -1 if results.plan.auctions.procurement else 1
    sizes = _telling_sizes(results, [0.5] if plan.type_names else [0.1, 0.5, 0.9])
    curves = [_values_and_bids(plan, draw, sizes) for draw in results.draws(_DRAWS // max(len(plan.type_names), 1))]
    return {
        key: np.array(
            [np.interp(sign * values, sign * curve[key][0], curve[key][1], np.nan, np.nan) for curve in curves]
        )
        for key in curves[0]
    }


def _values_and_bids(plan: Plan, draw: Draw, sizes: IntArray) -> dict[tuple[int, int], tuple[FloatArray, FloatArray]]:
    """By type and number, from the weakest bidder to the strongest."""
    if isinstance(plan, ReducedPlan):
        found = plan.reference_auction(draw)
        rising = plan.sign * np.maximum.accumulate(plan.sign * found.log_values, axis=1)
        rows = zip(found.types, found.counts, np.exp(rising), np.exp(found.log_bids), strict=True)
        return {(kind, size): (values, bids) for kind, size, values, bids in rows if size in sizes}
    composition = usual_composition(plan)
    setting = plan.reference if composition is None else replace(plan.reference, compositions=composition[None])
    return {
        (kind, size): (bidding.values[row], bidding.bids[row])
        for kind, bidding in enumerate(_solve(plan.market(draw, setting), sizes))
        for row, size in enumerate(sizes)
    }


def usual_composition(plan: Plan) -> IntArray | None:
    """A usual number of each type, and at least one; None if bidders do not see their rivals' types."""
    if plan.types is None or not (plan.type_names and plan.types.seen) or plan.reference.sizes is None:
        return None
    return np.maximum(np.round(plan.types.typical_shares * plan.reference.sizes[0]), 1).astype(np.int64)


def _solve(market: Market, sizes: IntArray) -> Sequence[Bidding]:
    """By type, with one auction for each size."""
    return solve_game(market, market.location + market.rivals.value_shifts_at(sizes), sizes, "coarse").types


def _telling_sizes(results: Results, ranks: list[float]) -> IntArray:
    """The quantiles, at `ranks`, of the number that bidders know."""
    plan = results.plan
    if plan.setting.sizes is not None:
        return np.unique(np.quantile(plan.setting.sizes[plan.setting.sizes > 1], ranks, method="lower"))
    if plan.spec.bidders.number_is_hidden:
        table = results.tables["bidders"]
        return np.unique(np.quantile(table["n"], ranks, weights=table["probability"], method="inverted_cdf"))
    return np.zeros(1, np.int64)


def bidders_are_counted(results: Results) -> bool:
    """Not so in an average that also holds a model of bidders whom the file does not show."""
    table = results.tables["bidders"]
    counted = results.plan.spec.bidders.number_is_known or not results.plan.has_equilibrium
    return counted and bool(np.allclose(table["lower"], table["upper"]))
