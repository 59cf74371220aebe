"""Checks of a model of bids that need no simulation."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.data.wording import counted
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.check import NUMERICAL_ERROR, Check, judged
from bayesauction.results.leave_one_out import unreliable
from bayesauction.results.quantities import Quantities
from bayesauction.results.results import draws_of
from bayesauction.results.words import words_for
from bayesauction.specs.accuracy.grids import numerical_error
from bayesauction.specs.accuracy.measuring import MOST_ERROR, SLIGHT_ERROR
from bayesauction.specs.identification import caveats_of
from bayesauction.specs.plan import Plan
from bayesauction.specs.planning import PRESSING_SHARE
from bayesauction.specs.priors import Draw

_MANY_OUTLIERS = 0.05
_FEW_AUCTIONS = 30
_STEEP_TAIL = 3.0
_DRAWS = 40
_STRETCH = 2.0


def model_checks(plan: Plan, posterior: xr.Dataset, found: Quantities, tables: dict[str, pd.DataFrame]) -> list[Check]:
    centre = {name: np.median(posterior[name].values, axis=(0, 1)) for name in plan.parameters}
    checks = [
        outliers_check(plan, posterior, found),
        *_most_bidders(plan, tables["bidders"]),
        *_winning_tail(plan, centre),
        _numerical_error(plan, centre),
        *equilibrium_checks(plan, posterior, centre),
        *few_auctions_checks(plan),
    ]
    return checks + [Check(caveat.name, "warn", caveat.message) for caveat in caveats_of(plan)]


def few_auctions_checks(plan: Plan) -> list[Check]:
    message = (
        f"With {counted(len(plan.auctions), 'auction')} the results lean on the priors. Add auctions, or name a "
        "family with --values and set priors from what you know."
    )
    return [Check("few auctions", "warn", message)] * (len(plan.auctions) < _FEW_AUCTIONS)


def influence_checks(pareto_k: FloatArray) -> list[Check]:
    if np.isinf(pareto_k).mean() > 0.5:  # too few draws to tell, which the convergence checks already say
        return []
    swaying = unreliable(pareto_k)
    finding = f"{swaying:,} of {len(pareto_k):,} auctions sway the fit so much that their elpd is unreliable."
    remedy = "Look at the auctions with the lowest elpd, and refit without any that do not belong."
    return [judged("influential auctions", swaying <= 0.01 * len(pareto_k), finding, remedy)]


def outliers_check(plan: Plan, posterior: xr.Dataset, found: Quantities) -> Check:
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
    if (limit := plan.spec.bidders.limit(plan.some_bidders_unseen)) is None:
        return []
    chance = bidders.loc[bidders["n"] == limit, "probability"].sum()
    finding = f"{chance:.1%} of auctions are put at the limit of {limit} bidders."
    remedy = "There may be more: unless you know that limit to be right, raise --max-bidders."
    return [judged("most bidders", chance <= PRESSING_SHARE, finding, remedy)]


def _numerical_error(plan: Plan, centre: Draw) -> Check:
    error = numerical_error(plan, centre)
    finding = f"Much finer grids would change an auction's log-likelihood by {error:.4f} on average."
    remedy = (
        f"No affordable grid brings that under {SLIGHT_ERROR}, and above {MOST_ERROR} the results may be wrong. Bids "
        "are tightly bunched or, behind a reserve, values have a gap in them. Refit with --values lognormal, or with "
        "twice the --smoothing."
    )
    return judged(NUMERICAL_ERROR, error <= SLIGHT_ERROR, finding, remedy, "warn" if error <= MOST_ERROR else "fail")


def _winning_tail(plan: Plan, centre: Draw) -> list[Check]:
    if not plan.spec.values.any_shape:
        return []
    curve, sign = plan.spec.values.curve(centre), -1 if plan.auctions.procurement else 1
    low, high, near, far = np.interp([-0.67, 0.67, 1.28, 2.33], curve.probits, curve.signed_logs(sign))
    steepness = ((far - near) / 1.05) / ((high - low) / 1.34)
    finding = f"The winning tail of {words_for(plan).value}s is {steepness:.1f} times as steep as their middle."
    remedy = (
        "Bids say little about that tail, and winners' markups, means and revenues lean on it; medians over all bids "
        "do not. Compare with --values lognormal."
    )
    return [judged("winning tail", float(steepness) <= _STEEP_TAIL, finding, remedy)]


def equilibrium_checks(plan: Plan, posterior: xr.Dataset, centre: Draw) -> list[Check]:
    """Parameters that the solver fails at are never drawn, so failures are sought just beyond the draws too."""
    if plan.types is None or not plan.types.seen or plan.spec.second_price:
        return []
    draws = draws_of(posterior, plan, _DRAWS)
    regrets = [plan.likelihood(draw).regrets() for draw in draws]
    beyond = [plan.likelihood(_further_out(plan, draw, centre)).regrets() for draw in draws]
    failures = sum(bool(np.isnan(regret).any()) for regret in (*regrets, *beyond))
    if failures:
        finding = (
            f"The solver found no equilibrium at {failures} of {2 * len(draws)} points in and around the posterior."
        )
    else:
        finding = (
            "The solver found an equilibrium at every point tried in and around the posterior. In the median one, no "
            f"type could add more than {np.median(np.concatenate(regrets)):.3%} to its profit by deviating."
        )
    remedy = (
        "No draw comes from such a point, so the intervals may be cut short. Compare with --bidders uncertain or "
        "entry, whose games are always solved, or with --values lognormal."
    )
    return [judged("equilibrium", not failures, finding, remedy)]


def _further_out(plan: Plan, draw: Draw, centre: Draw) -> Draw:
    """Twice as far from the centre, in each parameter that has room for it."""
    moved = {}
    for name, parameter in plan.parameters.items():
        (low, high), far = parameter.prior.bounds, centre[name] + _STRETCH * (draw[name] - centre[name])
        moved[name] = far if np.all((low < far) & (far < high)) else draw[name]
    return moved
