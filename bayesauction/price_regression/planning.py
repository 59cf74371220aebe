"""Join a price regression to data: find each auction's price and bidders, and refuse what cannot be identified."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.data.columns import find_column
from bayesauction.data.formula.design import positive_column, usable_for
from bayesauction.data.wording import counted, quoted
from bayesauction.errors import InputError
from bayesauction.price_regression.cells import refuse_binding_reserve
from bayesauction.price_regression.identification import why_unidentified
from bayesauction.price_regression.plan import PricePlan
from bayesauction.price_regression.spec import PriceSpec
from bayesauction.specs.bidders.known import Known
from bayesauction.specs.priors import with_priors
from bayesauction.specs.selection import noted, set_aside
from bayesauction.specs.setting import Covariates

_MOST_LEVELS = 6
_MOST_CELLS = 2000
_MOST_COUNTED_WITH_ERROR = 60
_UNSEEN_NUMBERS = 2


def price_plan_for(spec: PriceSpec, auctions: Auctions) -> PricePlan:
    if not isinstance(auctions, Auctions):
        raise InputError(f"A model takes Auctions, not a {type(auctions).__name__}. Read it with ba.read_auctions.")
    auctions.refuse_preference("a regression of prices")
    auctions = usable_for(auctions, spec.covariates, spec.spread_covariates, spec.proxies, columns=(spec.scale,))
    auctions = _prices_only(_contested(_with_columns(auctions, spec)), spec)
    every = " + ".join(filter(None, [spec.covariates, spec.spread_covariates, spec.proxies]))
    location, spread, error = (
        Covariates.of(auctions, f) for f in (spec.location_formula, spec.spread_covariates, every)
    )
    for note in location.design.notes + spread.design.notes + (error.design.notes if spec.proxies else ()):
        auctions = noted(auctions, note)
    scale = positive_column(auctions, spec.scale, "the scale") if spec.scale else np.ones(len(auctions))
    plan = PricePlan(spec, auctions, Known().sizes(auctions), scale / np.median(scale), location, spread, error, {})
    plan = _with_latent_count(plan) if spec.proxies else _with_cells(plan)
    if (reason := why_unidentified(plan)) is not None:
        raise InputError(f"{auctions.source}: {reason}")
    if plan.cells.shape[1] > 1:
        plan = replace(plan, cell_departures=plan.departures)
    return replace(plan, parameters=with_priors(plan.default_parameters, spec.priors))


def _contested(auctions: Auctions) -> Auctions:
    """The auctions in which competition set the price."""
    lone_rows = auctions.observed == "all" and auctions.recorded.max() <= 1
    if lone_rows or (auctions.potential is None and (auctions.counts < 0).any()):
        raise InputError(
            f"{auctions.source}: the file does not give each auction's number of bidders, and the regression needs it."
            "\nIf its rows are prices, read it with observed='winner' and name that number's column with count= or "
            "potential=. If there is none, fit English or FirstPrice with bidders=ba.Uncertain()."
        )
    refuse_binding_reserve(auctions)
    sizes = Known().sizes(auctions)
    auctions = set_aside(auctions, (sizes < 2) | (auctions.counts == 1), "fewer than two bidders")
    auctions = set_aside(auctions, auctions.recorded == 0, "no price")
    if auctions.potential is not None:
        kept_out = auctions.reserve is not None or (auctions.counts < 0).any()
        note = (
            "The potential bidders are taken as the number of bidders, as some may have been kept from bidding."
            if kept_out
            else "With no reserve to keep anyone out, the bidders are those who bid; potential bidders are not used."
        )
        auctions = noted(auctions, note)
    return auctions


def _prices_only(auctions: Auctions, spec: PriceSpec) -> Auctions:
    """As in the other models, one row an auction is its price, and an English auction's best bid is its price."""
    second_pays = spec.format == "vickrey" and auctions.recorded.max() > 1
    if second_pays:
        auctions = set_aside(auctions, auctions.recorded < 2, "no second bid to set the price")
    others = auctions.bid_rows[auctions.bid_place != int(second_pays)]
    if not len(others):
        return auctions
    rows = auctions.rows.copy()
    rows.loc[rows.index[others], ["used", "note"]] = [False, "this bid is not the price"]
    note = f"Each auction's price is its {'second-best' if second_pays else 'best'} bid; the other bids are not used."
    return noted(replace(auctions, rows=rows, observed="winner"), note)


def _with_cells(plan: PricePlan) -> PricePlan:
    """The plan with each auction's bidders of one type and level of the instrument."""
    spec, auctions = plan.spec, plan.auctions
    if spec.types:
        column = _column(auctions, spec.types, "types")
        counts = pd.to_numeric(column, errors="coerce").to_numpy(float)
        if (wrong := ~((counts == np.round(counts)) & (counts >= 0) & (counts <= plan.bidders))).any():
            first = int(wrong.argmax())
            raise InputError(
                f"{auctions.source}: {quoted(spec.types)} (types) holds {_written(column.iloc[first])} in auction "
                f"{quoted(column.index[first])}, which has {plan.bidders[first]} bidders.\n"
                "It must count the bidders of one type among them, as a whole number."
            )
        plan = replace(plan, of_one_type=counts.astype(np.int64))
    if spec.instrument:
        position, levels = pd.factorize(_column(auctions, spec.instrument, "instrument"), sort=True)
        if not 1 < len(levels) <= _MOST_LEVELS:
            raise InputError(
                f"{auctions.source}: {quoted(spec.instrument)} (instrument) takes {counted(len(levels), 'value')}, and "
                f"each has an a(n) of its own.\nGive a column with 2 to {_MOST_LEVELS} values, such as its quartiles."
            )
        plan = replace(plan, instrument=position.astype(np.int64), instrument_levels=tuple(map(_written, levels)))
    if len(plan.cells) > _MOST_CELLS and plan.cells.shape[1] > 1:
        raise InputError(
            f"{auctions.source}: the auctions fall into {len(plan.cells):,} groups by number of bidders, types and "
            f"instrument, and at most {_MOST_CELLS:,} can be fitted.\nLeave out the auctions with the most bidders."
        )
    return plan


def _written(cell: object) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _column(auctions: Auctions, name: str, role: str) -> pd.Series:
    return auctions.covariates[find_column(name, auctions.covariates.columns, auctions.source, role)]


def _with_columns(auctions: Auctions, spec: PriceSpec) -> Auctions:
    """The auctions that have their types and their instrument."""
    for role in ("types", "instrument"):
        if name := getattr(spec, role):
            column = _column(auctions, name, role)
            if (missing := (column.isna() | (column == "")).to_numpy()).all():
                raise InputError(
                    f"{auctions.source}: {quoted(name)} ({role}) is empty in every auction.\n"
                    "Fill it in, or leave it out of the model."
                )
            auctions = set_aside(auctions, missing, f"no {quoted(name)}")
    return auctions


def _with_latent_count(plan: PricePlan) -> PricePlan:
    if (most := int(plan.bidders.max())) > _MOST_COUNTED_WITH_ERROR:
        raise InputError(
            f"{plan.auctions.source}: auction {quoted(plan.auctions.table.index[plan.bidders.argmax()])} has {most:,} "
            f"bidders, and with proxies each possible number has a parameter.\n"
            f"Keep to auctions with at most {_MOST_COUNTED_WITH_ERROR}, or leave out proxies."
        )
    return replace(plan, most_bidders=most + _UNSEEN_NUMBERS)
