"""Join a price regression to data: find each auction's price and bidders, and refuse what cannot be identified."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from bayesauction.data.auctions import Auctions
from bayesauction.data.columns import find_column
from bayesauction.data.formula.design import positive_column, usable_for
from bayesauction.data.wording import counted, quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray
from bayesauction.price_regression.plan import PricePlan
from bayesauction.price_regression.reserve import unless_reserve_binds
from bayesauction.price_regression.spec import PriceSpec
from bayesauction.price_regression.standard_prices import contrasts
from bayesauction.specs.bidders.known import Known
from bayesauction.specs.priors import with_priors
from bayesauction.specs.selection import noted, set_aside
from bayesauction.specs.setting import Covariates

_MOST_LEVELS = 6
_MOST_CELLS = 2000
_MOST_COUNTED_WITH_ERROR = 60
_UNSEEN_NUMBERS = 2
_SPARE_AUCTIONS = 8
_PROXY_LEVEL = 0.01


def price_plan_for(spec: PriceSpec, auctions: Auctions) -> PricePlan:
    if not isinstance(auctions, Auctions):
        raise InputError(f"A model takes Auctions, not a {type(auctions).__name__}. Read it with ba.read_auctions.")
    auctions.refuse_preference("a regression of prices")
    auctions = usable_for(auctions, spec.covariates, spec.spread_covariates, spec.proxies, columns=(spec.scale,))
    auctions = _prices_only(_contested(_with_columns(auctions, spec), spec), spec)
    every = " + ".join(filter(None, [spec.covariates, spec.spread_covariates, spec.proxies]))
    location, spread, error = (
        Covariates.of(auctions, f) for f in (spec.location_formula, spec.spread_covariates, every)
    )
    for note in location.design.notes + spread.design.notes + (error.design.notes if spec.proxies else ()):
        auctions = noted(auctions, note)
    scale = positive_column(auctions, spec.scale, "the scale") if spec.scale else np.ones(len(auctions))
    plan = PricePlan(spec, auctions, Known().sizes(auctions), scale / np.median(scale), location, spread, error, {})
    plan = _with_latent_count(plan) if spec.proxies else _with_cells(plan)
    flaws = (_too_few_numbers, _uninformative_contrast, _too_few_prices, _uninformative_proxies)
    if reason := next(filter(None, (flaw(plan) for flaw in flaws)), None):
        raise InputError(f"{auctions.source}: {reason}")
    if plan.cells.shape[1] > 1:
        plan = replace(plan, cell_departures=plan.departures)
    return replace(plan, parameters=with_priors(plan.default_parameters, spec.priors))


def _contested(auctions: Auctions, spec: PriceSpec) -> Auctions:
    """The auctions in which competition set the price."""
    lone_rows = auctions.observed == "all" and auctions.recorded.max() <= 1
    if lone_rows or (auctions.potential is None and (auctions.counts < 0).any()):
        raise InputError(
            f"{auctions.source}: the file does not give each auction's number of bidders, and the regression needs it."
            "\nIf its rows are prices, read it with observed='winner' and name that number's column with count= or "
            "potential=. If there is none, fit English or FirstPrice with bidders=ba.Uncertain()."
        )
    auctions = unless_reserve_binds(auctions, second_price=spec.format != "first-price")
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


def _too_few_numbers(plan: PricePlan) -> str | None:
    numbers, spec = np.unique(plan.bidders), plan.spec
    if len(numbers) < 2:
        return (
            f"every auction used has {numbers[0]} bidders, so prices cannot tell the location of values from "
            "their spread.\nAdd auctions with other numbers of bidders, or fit FirstPrice, English or Vickrey, which "
            "read the spread from how prices vary."
        )
    if len(numbers) < 3 and (spec.estimate_shape or spec.proxies):
        third, option = ("a shape", "estimate_shape") if spec.estimate_shape else ("an error in the count", "proxies")
        return (
            f"there are only two different numbers of bidders, and a mean, a spread and {third} need three.\n"
            f"Add auctions with other numbers of bidders, or leave out {option}."
        )
    return None


def _uninformative_contrast(plan: PricePlan) -> str | None:
    by_number = pd.get_dummies(plan.cells["n"]).to_numpy(float)
    if (idle := _first_redundant(by_number, contrasts(plan.cells))) is None:
        return None
    option = "types" if plan.spec.types and idle == 0 else "instrument"
    return (
        f"the effect of {getattr(plan.spec, option)!r} ({option}) cannot be told from that of the number of bidders"
        f"{' and their types' if plan.spec.types and idle else ''}.\n"
        f"Add auctions in which it differs while the number of bidders is the same, or leave out {option}."
    )


def _too_few_prices(plan: PricePlan) -> str | None:
    location, spread = plan.location_covariates, plan.spread_covariates
    design = plan.regressors(plan.shape[plan.place])
    coefficients = design.shape[1] + (len(plan.cells) - 2 if plan.cells.shape[1] > 1 else 0)
    if len(design) < (fewest := coefficients + _SPARE_AUCTIONS):
        return (
            f"only {counted(len(design), 'auction')} can be used for {coefficients} coefficients.\n"
            f"Give at least {fewest}, or fewer covariates; intervals become trustworthy from about 100."
        )
    terms = [*location.names, *spread.names]
    # Competition goes first, so that the blame falls on a covariate. A free a(n) can be any function of the cell.
    competition = pd.get_dummies(plan.place).to_numpy(float) if plan.spec.free else np.vander(plan.shape[plan.place], 2)
    covariates = np.delete(design, [0, 1 + len(location.names)], axis=1)
    if (redundant := _first_redundant(competition, covariates)) is not None:
        rivals = ", ".join(["the number of bidders", *map(repr, filter(None, [plan.spec.types, plan.spec.instrument]))])
        return (
            f"the effect of {terms[redundant]!r} on the {'location' if redundant < len(location.names) else 'spread'} "
            f"cannot be told from those of {rivals} and the other covariates.\nLeave it out, or add "
            "auctions in which it and the number of bidders vary apart."
        )
    if plan.least_squares[1].std() <= 1e-9 * plan.prices.mean():
        return (
            "prices do not vary given the covariates, the scale and the number of bidders.\n"
            "Check the bid column, and that no covariate is the price itself."
        )
    return None


def _uninformative_proxies(plan: PricePlan) -> str | None:
    if plan.latent is None:
        return None
    statistic, p_value = first_stage(plan)
    if np.isnan(statistic):
        return (
            "the proxies add nothing to the covariates of values.\nA proxy must move the number of bidders and not "
            "their values, so leave it out of covariates and spread_covariates."
        )
    if np.isinf(statistic):
        return (
            "the proxies give the recorded number of bidders exactly, so they share its error.\n"
            "Give proxies that were measured apart from it, such as the number of plan holders."
        )
    if p_value > _PROXY_LEVEL:
        return (
            f"the proxies do not predict the recorded number of bidders (F = {statistic:.2g}, p = {p_value:.2g}), so "
            "its error cannot be told from a narrow spread of values.\nGive stronger proxies, or leave them out."
        )
    return None


def first_stage(plan: PricePlan) -> tuple[float, float]:
    """The F-test that the proxies predict the recorded number of bidders, given the covariates of values.

    The statistic is NaN if those covariates span the proxies, and infinite if the number or its log is fitted exactly.
    """
    assert plan.latent is not None
    given = np.column_stack(
        [np.ones(len(plan.bidders)), plan.location_covariates.centred, plan.spread_covariates.centred]
    )
    both = np.hstack([given, plan.latent.covariates.centred])
    responses = np.column_stack([plan.bidders, np.log(plan.bidders)])
    ranks, unexplained = [], []
    for design in (columns / np.linalg.norm(columns, axis=0) for columns in (given, both)):
        fitted, _, rank, _ = np.linalg.lstsq(design, responses, rcond=1e-8)
        ranks.append(int(rank))
        unexplained.append(((responses - design @ fitted) ** 2).sum(axis=0))
    added, left = ranks[1] - ranks[0], len(responses) - ranks[1]
    if not added:
        return np.nan, np.nan
    if (unexplained[1] <= 1e-12 * unexplained[0]).any():
        return np.inf, 0.0
    statistic = float((unexplained[0][0] / unexplained[1][0] - 1) * left / added)
    return statistic, float(stats.f.sf(statistic, added, left))


def _first_redundant(given: FloatArray, columns: FloatArray) -> int | None:
    """The first of `columns` that `given` and the earlier ones explain."""
    matrix = np.hstack([given, columns])
    unexplained = np.zeros(matrix.shape[1])
    unexplained[: min(matrix.shape)] = np.abs(np.diag(np.linalg.qr(matrix, mode="r")))
    redundant = np.flatnonzero((unexplained <= 1e-8 * np.linalg.norm(matrix, axis=0))[given.shape[1] :])
    return int(redundant[0]) if len(redundant) else None
