"""Does the file look like auctions simulated under the fitted model?

A gap is a fault only if chance cannot explain it and it is also large: any model is slightly wrong, and enough real
bids would show it.
"""

import numpy as np
import xarray as xr

from bayesauction.checks.asymmetry import asymmetric_bidders
from bayesauction.checks.bunching import bunching, scale_as_reserve
from bayesauction.checks.priors import unmoved_check
from bayesauction.checks.replicates import (
    Gap,
    Replicates,
    check_of,
    correlation_within,
    gap_of,
    posterior_replicates,
    slope_on,
    widest_share_gap,
)
from bayesauction.checks.spread import spread_at_random, spread_by_covariates
from bayesauction.data.wording import counted
from bayesauction.results.check import Check
from bayesauction.results.rounding import percent, rounded
from bayesauction.specs.plan import Plan

_SHARE_TOLERANCE = 0.05
_CORRELATION_TOLERANCE = 0.1


def predictive_checks(plan: Plan, posterior: xr.Dataset, seed: int) -> list[Check]:
    """Every predictive check that the recorded data allow."""
    checks = [
        *replicate_checks(posterior_replicates(plan, posterior, seed), seed),
        unmoved_check(plan, posterior, seed),
    ]
    return [check for check in checks if check is not None]


def replicate_checks(simulated: Replicates, seed: int) -> list[Check]:
    checks = [check(simulated) for check in (_bids, _near_reserve, _counts, _margins, _correlation, _competition)]
    return [*filter(None, checks), *cause_checks(simulated, seed)]


def cause_checks(simulated: Replicates, seed: int) -> list[Check]:
    """The checks that each look for one cause of misfit, as far as the recorded data allow."""
    reserve = scale_as_reserve(simulated)
    heaps = bunching(simulated, reserve_found=_warns(reserve))
    # A bound squeezes the auctions that lie near it, which would pass for a spread that varies at random.
    at_random = None if _warns(reserve) or _warns(heaps) else spread_at_random(simulated)
    asymmetry = asymmetric_bidders(simulated.plan.auctions, seed)
    checks = [reserve, heaps, spread_by_covariates(simulated), at_random, asymmetry]
    return [check for check in checks if check is not None]


def _warns(check: Check | None) -> bool:
    return check is not None and check.status != "pass"


def _bids(simulated: Replicates) -> Check | None:
    if (found := widest_share_gap(simulated.rescaled, _SHARE_TOLERANCE)) is None:
        return None
    limit, gap = found
    rescaled = ", rescaled to a typical auction," if simulated.shifts.any() else ""
    finding = f"{percent(gap.observed)} of {_amounts(simulated)}{rescaled} are {rounded(np.exp(limit))} or less"
    remedy = (
        "The model misses how auctions differ: add --covariates or a --scale, give any floor on bids as --reserve, or "
        "fit unlike lots apart."
        if simulated.plan.spec.values.any_shape
        else "The family may not suit them: try --values spline, more --covariates, or a --scale."
    )
    return _share_check("predicted bids", gap, finding, remedy)


def _near_reserve(simulated: Replicates) -> Check | None:
    if (found := widest_share_gap(simulated.from_reserve, _SHARE_TOLERANCE)) is None:
        return None
    limit, gap = found
    procurement = simulated.plan.auctions.procurement
    reserve, distance = ("ceiling", -np.expm1(-limit)) if procurement else ("reserve", np.expm1(limit))
    where = f"within {percent(distance)} of" if limit > 0 else "at"
    finding = f"{percent(gap.observed)} of {_amounts(simulated)} are {where} the {reserve}"
    remedy = (
        f"If the {reserve} follows an estimate of the lot's worth, give it as --scale too. Bids that still bunch "
        "point to a rule that the model lacks, such as a price floor (--floor), or to bidders who do not compete."
    )
    return _share_check(f"bids and the {reserve}", gap, finding, remedy)


def _counts(simulated: Replicates) -> Check | None:
    plan = simulated.plan
    if (
        plan.recording.given_count
        or (found := widest_share_gap(simulated.counts.astype(float), _SHARE_TOLERANCE)) is None
    ):
        return None
    limit, gap = found
    drew = f"{counted(int(limit), 'bid')} or fewer" if limit else "no bid"
    remedy = plan.spec.bidders.remedy_for_counts()
    return _share_check("predicted counts", gap, f"{percent(gap.observed)} of auctions drew {drew}", remedy)


def _margins(simulated: Replicates) -> Check | None:
    if simulated.log_bids.shape[-1] < 2 or (found := widest_share_gap(simulated.margins, _SHARE_TOLERANCE)) is None:
        return None
    limit, gap = found
    how = f"were within {percent(np.expm1(limit))} of each other" if limit > 0 else "were tied"
    asymmetry = "asymmetric bidders" + " (--bidder-type)" * (not simulated.plan.auctions.types)
    causes = "rounding or a price floor" if gap.observed > gap.predicted else f"{asymmetry}, or bids that were agreed"
    spec = simulated.plan.spec
    untried = ["--heterogeneity"] * (not spec.heterogeneity) + ["--values spline"] * (not spec.values.any_shape)
    if gap.observed > gap.predicted and not spec.spread_heterogeneity:
        untried.append("--spread-heterogeneity")
    first = f"Try {' and '.join(untried)}, and look" if untried else "Look"
    remedy = f"Markups rest on how close rivals' bids are. {first} for {causes}."
    finding = f"in {percent(gap.observed)} of contested auctions the best two bids {how}"
    return _share_check("winning margin", gap, finding, remedy)


def _correlation(simulated: Replicates) -> Check | None:
    gap = gap_of(np.array([correlation_within(log_bids) for log_bids in simulated.rescaled]), _CORRELATION_TOLERANCE)
    if gap is None:
        return None
    finding = (
        f"Bids in one auction have a rank correlation of {gap.observed:z.2f}, where the model predicts "
        f"{gap.predicted:z.2f} ({gap.lower:z.2f} to {gap.upper:z.2f})"
    )
    spec = simulated.plan.spec
    untried = "" if spec.spread_heterogeneity else "use --spread-heterogeneity, "
    remedy = (
        f"Auctions differ in more than their level: {untried}add --covariates, or fit unlike lots apart."
        if spec.heterogeneity
        else "Differences between auctions are being taken for differences between bidders, which distorts markups. "
        "Use --heterogeneity, or add --covariates."
    )
    return check_of("correlation within auctions", gap, finding, remedy)


def _competition(simulated: Replicates) -> Check | None:
    plan = simulated.plan
    if plan.recording.count:
        numbers, what = simulated.counts, "bids"
    elif plan.setting.sizes is not None:
        numbers, what = np.broadcast_to(plan.setting.sizes, simulated.counts.shape), "potential bidders"
    else:
        return None
    doublings = np.log2(np.where(numbers > 0, numbers, np.nan))
    slopes, steepest = np.array([slope_on(*pair) for pair in zip(simulated.rescaled, doublings, strict=True)]).T
    if not steepest[0] > 0 or (gap := gap_of(slopes, _CORRELATION_TOLERANCE * steepest[0])) is None:
        return None
    observed, predicted, lower, upper = (f"{np.expm1(slope):+z.1%}" for slope in gap[:4])
    finding = (
        f"With twice as many {what} in an auction, {_amounts(simulated)} change by {observed}, where the model "
        f"predicts {predicted} ({lower} to {upper})"
    )
    first = "Add" if plan.spec.endogenous_participation else "Use --endogenous-participation, add"
    remedy = (
        "Lots that draw more bidders may differ in ways that the model lacks, so distrust what it says of adding a "
        f"bidder. {first} what attracts them to --covariates, or compare other --bidders."
    )
    return check_of("bids and competition", gap, finding, remedy)


def _amounts(simulated: Replicates) -> str:
    return "prices" if simulated.plan.recording.closing_price else "bids"


def _share_check(name: str, gap: Gap, finding: str, remedy: str) -> Check:
    predicted = f"{percent(gap.predicted)} ({percent(gap.lower)} to {percent(gap.upper)})"
    return check_of(name, gap, f"At the widest gap, {finding}, where the model predicts {predicted}", remedy)
