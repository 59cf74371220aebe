"""Turn what a user asks about into `Lots`: the reference auction, those in a file, or the rows of a table."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.data.formula.design import positive_column, usable_for
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.policy.lots import Lots, Posterior, View, log_class_weights
from bayesauction.results.intervals import DEFAULT_MASS
from bayesauction.results.saved.columns import columns_equal_to, columns_named
from bayesauction.specs.bidders.belief import POTENTIAL
from bayesauction.specs.plan import Plan
from bayesauction.specs.setting import Setting
from bayesauction.specs.types.choosing import fields_in
from bayesauction.theory.participation.rivals import IMPOSSIBLE, MOST_BIDDERS

Which: TypeAlias = Auctions | pd.DataFrame | None
SellerValue: TypeAlias = float | str | None
_NEW = "the new auctions"
_ONLY_KEPT = "A saved fit has only the columns that its model used, and any that --keep (keep= in `save`) named."


def lots_of(
    posteriors: Sequence[Posterior], auctions: Which = None, mass: float = DEFAULT_MASS, one_auction: bool = False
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
    return replace(lots, mass=mass)


def reference_lots(posteriors: Sequence[Posterior]) -> Lots:
    leader = posteriors[0].plan
    reserve, ids = leader.reference.reserve, leader.auctions.table.index
    views = [View(posteriors[0], leader.reference)]
    for posterior in posteriors[1:]:
        # Models that set aside different auctions centre on different ones, so centre all on the leader's.
        own = posterior.plan.setting.take(np.flatnonzero(posterior.plan.auctions.table.index.isin(ids)))
        values, bidders = (design.mean(axis=0, keepdims=True) for design in (own.value_design, own.bidder_design))
        spread = None if own.spread_design is None else own.spread_design.mean(axis=0, keepdims=True)
        scale = np.median(own.log_scale, keepdims=True)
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
    return Lots(auctions.table.index, auctions.table["reserve"].to_numpy(float), auctions.covariates, views)


def _setting_of(plan: Plan, auctions: Auctions) -> Setting:
    setting = plan.setting_for(auctions.covariates, auctions.reserve, _sizes_of(plan, auctions))
    if plan.setting.fields is None or auctions.types != plan.type_names or (fields := fields_in(auctions)) is None:
        return setting
    return replace(setting, fields=fields) if np.array_equal(fields.sum(axis=1), np.asarray(setting.sizes)) else setting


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
        own = ["bidders"] if plan.recording.given_count else names if takes_size or takes_proxy else []
        name = next((name for name in own if name in frame), None)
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
    weights = log_class_weights(view.market(view.posterior.draws[0], rows), len(rows), view.unforeseen_numbers(rows))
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
        return np.exp(np.median(np.log(amounts) - log_worth(lots.plan), keepdims=True))
    if not (isinstance(given, Real) and 0 <= given < math.inf and (given > 0 or lots.sign > 0)):
        wanted = "zero or more" if lots.sign > 0 else "what the work would cost the buyer otherwise, above zero"
        raise InputError(f"The seller's value is {given!r}.\nGive an amount in the units of the bids: {wanted}.")
    return np.full(len(lots), float(given))


def log_worth(plan: Plan) -> FloatArray:
    """How far each fitted auction's log values lie above the reference auction's, by least squares."""
    design = plan.setting.value_design
    return plan.setting.log_scale + design @ (plan.scales.slopes + np.zeros(design.shape[1]))
