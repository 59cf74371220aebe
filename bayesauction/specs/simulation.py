"""Auctions from chosen parameters, with the truth attached."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesauction.data.auctions import Auctions, Observed
from bayesauction.data.cells import cell_text
from bayesauction.data.formula.design import positive_column
from bayesauction.data.rows.reading import read_auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import IntArray
from bayesauction.specs.arguments import check_choice
from bayesauction.specs.bidder_types import checked_types, design_to_simulate
from bayesauction.specs.bidders.information import BIDDERS
from bayesauction.specs.model import Spec
from bayesauction.specs.plan import Plan, with_parameters
from bayesauction.specs.planning import outline, with_types
from bayesauction.specs.priors import Draw, check_name
from bayesauction.theory.games.simulation import Outcome, as_records, best_first, simulate
from bayesauction.theory.participation.rivals import MOST_BIDDERS
from bayesauction.theory.recording import Noise, Recording

Numbers: TypeAlias = int | Sequence[int] | str
"""A number of bidders, several to choose from at random, or the name of a column."""

Truth: TypeAlias = Mapping[str, ArrayLike | Mapping[str, float]]
"""Values of some parameters. A vector's may be given by label."""

_MOST_AUCTIONS = 1_000_000
_OWN_COLUMNS = ("auction", "bid", "value", "bidders")


@dataclass(frozen=True, eq=False)
class Scenario:
    """The arguments of a model's `simulate`, which documents them."""

    auctions: int | pd.DataFrame
    bidders: Numbers | Mapping[str, Numbers]
    reserve: float | str | None
    procurement: bool
    observed: Observed
    count: bool
    min_bids: int
    types: Sequence[str] = ()
    preference: Mapping[str, float] | None = None


def simulate_auctions(spec: Spec, scenario: Scenario, parameters: Truth, seed: int | None) -> Auctions:
    frame, options = simulate_table(spec, scenario, parameters, seed)
    # The user's columns describe other bids than these, and so cannot contradict them.
    auctions = read_auctions(frame.drop(columns=["value", "bidders"]), rows="bids", ignore="*", **options)
    return replace(
        auctions, source="the simulated auctions", truth=frame[["value", "bidders"]].set_axis(auctions.rows.index)
    )


def simulate_table(
    spec: Spec, scenario: Scenario, parameters: Truth, seed: int | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row for each recorded bid, with its true `value` and `bidders`, and the arguments that read it."""
    check_choice("simulate: observed", scenario.observed, ("all", "top-two", "winner"))
    if seed is not None and seed < 0:
        raise InputError(f"simulate: the seed is {seed}. Give a whole number from 0.")
    rng = np.random.default_rng(seed)
    if spec.heterogeneity is None:
        spec = replace(spec, heterogeneity="heterogeneity" in parameters)
    if "spread_heterogeneity" in parameters:
        spec = replace(spec, spread_heterogeneity=True)
    if "type_spread" in parameters:
        spec = replace(spec, type_effects="spread")
    auctions, compositions = _blank_auctions(spec, scenario, rng, has_trait="trait_slope" in parameters)
    plan = outline(spec, auctions)
    if (types := design_to_simulate(plan.spec, plan.auctions, recorded=compositions is not None)) is not None:
        plan = with_types(plan, types, compositions)
    plan = with_parameters(plan)
    draw = _draw(plan, parameters)
    noise = Noise(smoothing=0.0, outliers=draw["outlier_share"]) if "outlier_share" in parameters else None
    outcome = simulate(plan.market(draw), len(plan.setting), rng, noise)
    return _recorded(plan, draw, scenario, outcome)


def _blank_auctions(
    spec: Spec, scenario: Scenario, rng: np.random.Generator, has_trait: bool
) -> tuple[Auctions, IntArray | None]:
    """And the number of each type in each, if the scenario states it."""
    lots, bidders = scenario.auctions, scenario.bidders
    by_type = {cell_text(name): number for name, number in bidders.items()} if isinstance(bidders, Mapping) else {}
    types, preference = checked_types(scenario.types or list(by_type), by_type, scenario.preference)
    if not isinstance(lots, pd.DataFrame):
        if not (isinstance(lots, int | np.integer) and 1 <= lots <= _MOST_AUCTIONS):
            raise InputError(f"simulate: auctions is {lots!r}. Give 1 to {_MOST_AUCTIONS:,}, or a row for each.")
        lots = pd.DataFrame(index=range(lots))
    taken = [*_OWN_COLUMNS, *["type"] * bool(types), *["trait"] * has_trait]
    if clash := [name for name in taken if name in lots and name != bidders]:
        raise InputError(f"simulate: the result has its own column {clash[0]!r}. Rename yours.")
    lots = lots.set_axis(pd.Index([str(number + 1) for number in range(len(lots))], name="auction"))
    compositions, reserve = None, scenario.reserve
    if isinstance(bidders, Mapping):
        compositions = np.column_stack(
            [_sizes(by_type[name], lots, rng, fewest=0) for name in types] or [np.zeros(1, np.int64)]
        )
        if not np.isin(sizes := compositions.sum(axis=1), np.arange(2, MOST_BIDDERS + 1)).all():
            raise InputError(f"simulate: bidders is {bidders!r}. Give every auction 2 to {MOST_BIDDERS} in all.")
    else:
        sizes = _sizes(bidders, lots, rng)
    if not isinstance(reserve, str | None) and not (isinstance(reserve, Real) and 0 <= float(reserve) < np.inf):
        raise InputError(
            f"simulate: the reserve is {reprlib.repr(reserve)}. Give a positive number, none, or the name of a column "
            "in a table of auctions."
        )
    table = pd.DataFrame(
        {
            "count": np.minimum(sizes, spec.bidders.largest_simulated()),
            "reserve": positive_column(lots, reserve, "the reserve") if isinstance(reserve, str) else reserve or np.nan,
            "potential": sizes if spec.bidders.needs_potential(reserved=bool(reserve)) else np.nan,
        },
        lots.index,
    )
    rows = pd.DataFrame({"auction": lots.index, "bid": np.nan, "bidder": "", "line": 0, "note": "", "used": False})
    rows = rows.assign(type="") if types else rows
    of_bidders: dict[str, Any] = {
        "types": types,
        "preference": preference,
        "trait_name": "trait" if has_trait else None,
    }
    blank = Auctions(
        rows, table, lots, scenario.procurement, min_bids=scenario.min_bids, source="simulate", **of_bidders
    )
    return blank, compositions


def _sizes(bidders: Numbers, lots: pd.DataFrame, rng: np.random.Generator, fewest: int = 2) -> IntArray:
    if not isinstance(bidders, str):
        sizes = np.atleast_1d(bidders)
    elif fewest == 0 and bidders in lots:  # a type may be absent
        sizes = lots[bidders].to_numpy()
    else:
        sizes = positive_column(lots, bidders, "the bidders")
    if len(sizes) == 0 or not np.isin(sizes, np.arange(fewest, MOST_BIDDERS + 1)).all():
        raise InputError(f"simulate: bidders is {bidders!r}. Give whole numbers from {fewest} to {MOST_BIDDERS}.")
    return (sizes if isinstance(bidders, str) else rng.choice(sizes, len(lots))).astype(np.int64)


def _draw(plan: Plan, given: Truth) -> Draw:
    known = plan.parameters
    draw = {name: np.asarray(parameter.typical, dtype=float) for name, parameter in known.items()}
    draw |= {"heterogeneity_tails": np.zeros(())} if plan.spec.heterogeneity else {}
    for name, value in given.items():
        if name == "median_value":
            name, value = "log_median", np.log(float(value)) if isinstance(value, Real) and float(value) > 0 else np.nan
        check_name(name, known, "simulate")
        labels, (low, high) = known[name].labels, known[name].prior.bounds
        if isinstance(value, Mapping) and labels is not None and set(map(str, value)) <= set(labels):
            value = [{str(key): entry for key, entry in value.items()}.get(label, 0.0) for label in labels]
        numbers = np.full(0, np.nan) if isinstance(value, Mapping) else np.asarray(value, dtype=float)
        if labels is not None:
            numbers = np.atleast_1d(numbers)
        if numbers.shape != draw[name].shape or not (np.isfinite(numbers) & (low <= numbers) & (numbers <= high)).all():
            wanted = "one number" if labels is None else f"a number for each of {', '.join(labels)}"
            raise InputError(f"simulate: {name} is {value!r}. Give {wanted}, between {low:g} and {high:g}.")
        draw[name] = numbers / numbers.sum() if known[name].prior.distribution == "Dirichlet" else numbers
    return draw


def _recorded(plan: Plan, draw: Draw, scenario: Scenario, outcome: Outcome) -> tuple[pd.DataFrame, dict[str, Any]]:
    market = plan.market(draw)
    outcome = best_first(outcome, market)
    bids, values = outcome.bids, outcome.values
    observed = "winner" if plan.spec.format == "english" else scenario.observed
    if plan.spec.second_price and observed == "winner":
        bids = as_records(outcome, market, Recording(1, closing_price=True))[:, 1:]
    bids = bids[:, : {"winner": 1, "top-two": 2}.get(observed)]
    kept = (bids > 0) | (np.arange(bids.shape[1]) == 0)
    auction, place = np.nonzero(kept & (outcome.counts >= scenario.min_bids)[:, None])
    table = plan.auctions.table
    options: dict[str, Any] = {}
    columns = {"auction": table.index[auction], "bid": np.where(bids > 0, bids, np.nan)[auction, place]}
    for name, column, present in (
        ("reserve", table["reserve"].to_numpy(), plan.auctions.reserve is not None),
        ("potential", table["potential"].to_numpy(), plan.auctions.potential is not None),
        ("count", outcome.counts, scenario.count and observed != "all"),
    ):
        if present:
            columns[name], options[name] = column[auction], name
    if plan.types is not None:
        for name, column in plan.types.columns_for(outcome.types[auction, place]).items():
            columns[name], options[f"bidder_{name}"] = np.where(bids[auction, place] > 0, column, np.nan), name
        options |= {"preference": plan.auctions.preference} if plan.auctions.preference else {}
    lots = plan.auctions.covariates.drop(columns=[*columns, *_OWN_COLUMNS, BIDDERS], errors="ignore").iloc[auction]
    truth = {
        "value": np.where(bids > 0, values[:, : bids.shape[1]], np.nan)[auction, place],
        "bidders": outcome.bidders[auction],
    }
    frame = pd.concat([pd.DataFrame(columns), lots.reset_index(drop=True), pd.DataFrame(truth)], axis=1)
    options |= {"auction": "auction", "bid": "bid", "procurement": scenario.procurement, "observed": observed}
    return frame, options | {"min_bids": scenario.min_bids}
