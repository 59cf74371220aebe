"""How far to trust a fit. Each check has a status, a plain sentence, and where it is not passed, a remedy."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.data.wording import counted
from bayesauction.inference.convergence import LEAST_ESS, LEAST_QUICK_ESS, MOST_PARETO_K, MOST_R_HAT, Convergence
from bayesauction.inference.quantities import Quantities
from bayesauction.specs.identification import caveats_of
from bayesauction.specs.latent import Latent
from bayesauction.specs.plan import Plan
from bayesauction.specs.uncertain import Uncertain
from bayesauction.theory.backend import FloatArray

_MANY_OUTLIERS = 0.05
_PRESSING = 0.03
_FEW_AUCTIONS = 30
_STEEP_TAIL = 3.0


class Check(NamedTuple):
    name: str
    status: Literal["pass", "warn", "fail"]
    message: str


def judged(name: str, sound: bool, finding: str, remedy: str, fault: Literal["warn", "fail"] = "warn") -> Check:
    return Check(name, "pass", finding) if sound else Check(name, fault, f"{finding} {remedy}")


def convergence_checks(state: Convergence, summary: pd.DataFrame) -> list[Check]:
    if state.pareto_k is not None:
        finding = (
            f"Quick mode's weights have a Pareto k of {state.pareto_k:.2f} and amount to {state.min_ess:,.0f} draws; "
            f"up to {MOST_PARETO_K}, and {LEAST_QUICK_ESS} or more, is sound for exploring."
        )
        remedy = "The posterior is too far from normal for it, and intervals may be too narrow. Fit without --quick."
        return [judged("quick mode", state.converged, finding, remedy, "fail")]
    worst = summary["parameter"][summary["r_hat"].fillna(0).idxmax()]
    return [
        judged(
            "chains agree",
            state.max_r_hat <= MOST_R_HAT,
            f"The largest R-hat is {state.max_r_hat:.3f} ({worst}); up to {MOST_R_HAT} is sound.",
            "Take more --draws. If it stays high the data allow several explanations: name a family with --values, "
            "or drop covariates.",
            "fail",
        ),
        judged(
            "enough draws",
            state.min_ess >= LEAST_ESS,
            f"The smallest effective sample is {state.min_ess:,.0f} draws; {LEAST_ESS} or more is sound.",
            "Take more --draws, or leave that flag out so that sampling runs until it has enough.",
            "fail",
        ),
        judged(
            "divergences",
            state.smooth,
            f"{state.divergences:,} of {state.transitions:,} transitions diverged; under 0.5% is sound.",
            "Part of the posterior may have been missed. Raise --target-accept towards 0.99, or name a family with "
            "--values.",
            "fail",
        ),
    ]


def model_checks(plan: Plan, posterior: xr.Dataset, found: Quantities, tables: dict[str, pd.DataFrame]) -> list[Check]:
    checks = [
        _outliers(plan, posterior, found),
        *_most_bidders(plan, tables["bidders"]),
        *_winning_tail(plan, posterior),
    ]
    if len(plan.auctions) < _FEW_AUCTIONS:
        message = (
            f"With {counted(len(plan.auctions), 'auction')} the results lean on the priors. Add auctions, or name a "
            "family with --values and set priors from what you know."
        )
        checks.append(Check("few auctions", "warn", message))
    return checks + [Check(caveat.name, "warn", caveat.message) for caveat in caveats_of(plan)]


def influence_checks(pareto_k: FloatArray) -> list[Check]:
    if np.isinf(pareto_k).mean() > 0.5:  # too few draws to tell, which the convergence checks already say
        return []
    swaying = int((pareto_k > MOST_PARETO_K).sum())
    finding = f"{swaying:,} of {len(pareto_k):,} auctions sway the fit so much that their elpd is unreliable."
    remedy = "Look at the auctions with the lowest elpd, and refit without any that do not belong."
    return [judged("influential auctions", swaying <= 0.01 * len(pareto_k), finding, remedy)]


def _outliers(plan: Plan, posterior: xr.Dataset, found: Quantities) -> Check:
    flagged, total = int((found.outlying > 0.5).sum()), len(found.outlying)
    return judged(
        "outliers",
        float(found.outlying.mean()) <= _MANY_OUTLIERS if "outlier_share" in posterior else flagged == 0,
        f"{flagged:,} of the {total:,} bids are outliers, marked as such in the table of values."
        if flagged
        else "No bid looks like an outlier.",
        "That is more than slips of the pen account for. Look at those bids, and try more covariates or heterogeneity."
        if plan.spec.outliers
        else "With no outlier share they distort the rest: correct them, or turn outliers on.",
    )


def _most_bidders(plan: Plan, bidders: pd.DataFrame) -> list[Check]:
    part = plan.spec.bidders
    unseen = plan.auctions.reserve is not None or not plan.recording.count
    if not (isinstance(part, Latent) or (isinstance(part, Uncertain) and part.tabulated and unseen)):
        return []
    chance = bidders.loc[bidders["n"] == part.max, "probability"].sum()
    finding = f"{chance:.1%} of auctions are put at the limit of {part.max} bidders."
    remedy = "There may be more: unless you know that limit to be right, raise --max-bidders."
    return [judged("most bidders", chance <= _PRESSING, finding, remedy)]


def _winning_tail(plan: Plan, posterior: xr.Dataset) -> list[Check]:
    names = plan.parameters
    centre = {name: posterior[name].median(("chain", "draw")).values for name in names}
    if "wiggles" not in names:
        return []
    curve, sign = plan.spec.values.curve(centre), -1 if plan.auctions.procurement else 1
    low, high, near, far = np.interp([-0.67, 0.67, 1.28, 2.33], curve.probits, curve.strengths(sign))
    steepness = ((far - near) / 1.05) / ((high - low) / 1.34)
    finding = f"The winning tail of values is {steepness:.1f} times as steep as their middle."
    remedy = (
        "Bids say little about that tail, and winners' markups, means and revenues lean on it; medians over all bids "
        "do not. Compare with --values lognormal."
    )
    return [judged("winning tail", float(steepness) <= _STEEP_TAIL, finding, remedy)]
