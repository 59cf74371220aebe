"""Join a model to data: decide what was recorded, fill in defaults, and refuse what cannot be identified."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesauction.data.auctions import UNKNOWN_COUNT, Auctions
from bayesauction.data.formula.design import positive_column, usable_for
from bayesauction.data.wording import counted
from bayesauction.errors import InputError
from bayesauction.likelihood.terms import recording_of
from bayesauction.numerics.backend import IntArray
from bayesauction.specs.bidder_types import LOSING_BID, TypeDesign, compositions_in, design_for
from bayesauction.specs.bidders.information import BIDDERS, most_bidders
from bayesauction.specs.identification import refuse_unidentified
from bayesauction.specs.measuring import measure
from bayesauction.specs.model import Spec
from bayesauction.specs.plan import Plan, Resolution, with_parameters
from bayesauction.specs.selection import noted, set_aside, without_slack_reserve
from bayesauction.specs.setting import Covariates, Scales, Setting
from bayesauction.theory.participation.rivals import MOST_BIDDERS

_FEWEST_AUCTIONS = 5
PRESSING_SHARE = 0.03
"""With more of the auctions than this at the limit on the number of bidders, that limit shapes the results."""
_MOST_GROWTH_OF_LIMIT = 4


def plan_for(spec: Spec, auctions: Auctions) -> Plan:
    if not isinstance(auctions, Auctions):
        raise InputError(f"A model takes Auctions, not a {type(auctions).__name__}. Read it with ba.read_auctions.")
    auctions.refuse_floor_or_log("an equilibrium model")
    closing_price = spec.format == "english" or (spec.format == "vickrey" and int(auctions.recorded.max()) <= 1)
    if closing_price:
        auctions = _closing_prices(auctions)
    if not spec.bidders.needs_reserve:
        auctions = without_slack_reserve(auctions, spec.second_price, spec.bidders.number_is_known)
    bidders, auctions = spec.bidders.as_identified(auctions)
    if spec.heterogeneity is None and not spec.second_price and _competition_is_seen_to_vary(auctions):
        spec = replace(spec, heterogeneity=True)
    plan = outline(replace(spec, bidders=bidders), auctions, closing_price)
    refuse_too_few(plan.auctions)
    if (types := design_for(plan.spec, plan.auctions, plan.recording, plan.setting.sizes)) is not None:
        plan = with_types(plan, types, compositions_in(plan.auctions) if types.recorded else None)
    scales, resolution = measure(plan)
    plan = replace(plan, scales=scales, resolution=resolution)
    refuse_unidentified(plan)
    return with_parameters(plan)


def with_more_room(spec: Spec, auctions: Auctions, fitted: Plan, numbers: pd.DataFrame | None) -> Plan | None:
    """The plan to fit again if a limit on the number of bidders that the user did not choose has bound; else None.

    `numbers` is the fit's table of `n` and its `probability`, if that could be worked out.
    """
    limit = fitted.spec.bidders.limit(fitted.some_bidders_unseen)
    if limit is None or numbers is None:
        return None
    if (share := numbers.loc[numbers["n"] == limit, "probability"].sum()) <= PRESSING_SHARE:
        return None
    theory, usable = spec.bidders.as_identified(auctions)
    bidders = theory.with_limit(min(2 * limit, MOST_BIDDERS))
    # A prior for each number of bidders states the limit too.
    if bidders is None or {"bidder_chances", "departures"} & spec.priors.keys():
        return None
    if 2 * limit > min(_MOST_GROWTH_OF_LIMIT * most_bidders(None, fitted.auctions), MOST_BIDDERS):
        raise InputError(
            f"{auctions.source}: these bids put no bound on the number of bidders. With room for {limit}, "
            f"{share:.0%} of auctions are still at the limit, and the values would depend on it.\n"
            "State the most that there can be with --max-bidders, or choose --bidders uncertain."
        )
    note = (
        f"The fit reached the limit of {limit} bidders, so it was run again with room for {2 * limit} and a smooth "
        "distribution of their number."
    )
    return plan_for(replace(spec, bidders=bidders), noted(usable, note))


def _competition_is_seen_to_vary(auctions: Auctions) -> bool:
    """If so, even winning bids alone tell differences between auctions from differences between bidders."""
    return bool((auctions.counts >= 0).all()) and len(set(auctions.counts[auctions.counts >= 2])) > 1


def with_types(plan: Plan, types: TypeDesign, compositions: IntArray | None) -> Plan:
    recording, setting = replace(plan.recording, typed=True), replace(plan.setting, compositions=compositions)
    return replace(plan, types=types, recording=recording, setting=setting)


def refuse_too_few(auctions: Auctions) -> None:
    if (found := int((auctions.recorded > 0).sum())) < _FEWEST_AUCTIONS:
        raise InputError(
            f"{auctions.source}: only {counted(found, 'auction')} with bids can be used, and the results would be "
            f"little but the prior.\nGive at least {_FEWEST_AUCTIONS}; intervals become useful from about 30."
        )


def outline(spec: Spec, auctions: Auctions, closing_price: bool = False) -> Plan:
    """The plan before any look at the amounts bid, and so without its parameters."""
    formula, proxy = spec.bidders.covariates()
    proxy = proxy if proxy in auctions.covariates or auctions.potential is None else None
    auctions = usable_for(
        auctions, spec.values.formula, spec.values.spread, formula, columns=(spec.values.scale, proxy)
    )
    bidders, auctions = spec.bidders.resolve(auctions, spec.second_price)
    heterogeneity = bool(auctions.recorded.max() > 1) if spec.heterogeneity is None else spec.heterogeneity
    sizes, control = bidders.sizes(auctions), None
    if bidders.endogenous and bidders.number_is_known:
        auctions, control = replace(auctions, covariates=auctions.covariates.assign(**{BIDDERS: sizes})), BIDDERS
    value_covariates = Covariates.of(auctions, spec.values.formula, control)
    spread_covariates = Covariates.of(auctions, spec.values.spread, control)
    bidder_covariates = Covariates.of(auctions, *bidders.covariates())
    for note in value_covariates.design.notes + spread_covariates.design.notes + bidder_covariates.design.notes:
        auctions = noted(auctions, note)
    scale = np.ones(len(auctions))
    if spec.values.scale is not None:
        scale = positive_column(auctions, spec.values.scale, "--scale")
    median_scale = float(np.median(scale))
    setting = Setting(
        np.log(scale / median_scale),
        value_covariates.centred,
        bidder_covariates.centred,
        auctions.reserve,
        sizes,
        spread_covariates.centred if spread_covariates.names else None,
    )
    recording = replace(recording_of(auctions), closing_price=closing_price, given_count=bidders.given_count(auctions))
    spec = replace(spec, bidders=bidders, heterogeneity=heterogeneity)
    return Plan(
        spec,
        auctions,
        recording,
        value_covariates,
        bidder_covariates,
        median_scale,
        setting,
        Scales(),
        Resolution(),
        {},
        spread_covariates if spread_covariates.names else None,
    )


def _closing_prices(auctions: Auctions) -> Auctions:
    """Keep one price an auction, and work out what the file says about the number of bidders."""
    rows, table = auctions.rows.copy(), auctions.table.copy()
    notes = list(auctions.notes)
    if len(earlier := auctions.bid_rows[auctions.bid_place > 0]):
        rows.loc[rows.index[earlier], ["used", "note"]] = [False, LOSING_BID]
        notes.append(
            f"Each auction's best bid is taken as its closing price. The {counted(len(earlier), 'other bid')} serve "
            "only to count the bidders, so give one row a bidder."
        )
    elif auctions.observed == "all":
        table["count"] = np.where(auctions.recorded > 0, UNKNOWN_COUNT, 0)
        notes.append("Each auction has one row, read as its closing price; no --count gives the number of bidders.")
    auctions = replace(auctions, rows=rows, table=table, observed="winner", notes=tuple(notes))
    price = np.zeros(len(auctions))
    price[auctions.bid_auction] = auctions.scores
    unreserved = table["reserve"].isna().to_numpy()
    at_reserve = np.isclose(price, table["reserve"], rtol=1e-9, atol=0)
    table["count"] = np.where((auctions.counts < 0) & at_reserve, 1, auctions.counts)
    auctions = replace(auctions, table=table)
    if unreserved.all() and (auctions.counts < 0).any():
        # With no reserve to pay, a lone bidder leaves no price, so a price means two bidders.
        auctions = replace(set_aside(auctions, price == 0, "no price"), min_bids=max(auctions.min_bids, 2))
    return auctions
