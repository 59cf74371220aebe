"""Do bids stop dead at the scale, as they would at a reserve?"""

import numpy as np
from scipy import stats

from bayesauction.checks.predictive.causes.windows import ROUNDING, window_width
from bayesauction.checks.predictive.replicates import Replicates
from bayesauction.data.rows.exclusions import too_many
from bayesauction.data.wording import flag, quoted
from bayesauction.results.check import Check, judged
from bayesauction.results.rounding import percent
from bayesauction.specs.selection import SLACK_RESERVE

_WIDTH = 0.15  # as a share of the interquartile range: over that, a smooth tail does not double
_LEAST_SHARE, _LEAST_STEP = 0.02, 4
_CHANCE = 0.001
_FEWEST_BIDS = 50


def scale_as_reserve(simulated: Replicates) -> Check | None:
    """Judged by the file alone: a spline may copy the edge, and still miss the bidders whom a reserve kept out."""
    plan = simulated.plan
    if (scale := plan.spec.values.scale) is None or plan.auctions.reserve is not None:
        return None
    if SLACK_RESERVE in plan.auctions.notes:
        return None
    sign, log_scale = -1 if plan.auctions.procurement else 1, plan.setting.log_scale + np.log(plan.median_scale)
    excess = sign * (simulated.log_bids - log_scale[:, None]) + ROUNDING
    bids = np.isfinite(excess).sum(axis=(1, 2))
    if bids[0] < _FEWEST_BIDS or (width := window_width(excess[0][np.isfinite(excess[0])], _WIDTH)) is None:
        return None
    inside, outside = (excess[0] >= 0) & (excess[0] < width), (excess[0] < 0) & (excess[0] >= -width)
    beyond = (excess < 0).sum(axis=(1, 2))
    # Rivals' bids lie close together, so it is auctions that are independent evidence.
    near, past = inside.any(axis=1).sum(), outside.any(axis=1).sum()
    binds = (
        not too_many(beyond[0], bids[0])  # or the reader would refuse it as the reserve
        and inside.sum() >= max(_LEAST_SHARE * bids[0], _LEAST_STEP * outside.sum())
        and stats.binom.cdf(past, near + past, 1 / 3) < _CHANCE
    )
    wrong, right, name = ("above", "below", "ceiling") if plan.auctions.procurement else ("below", "above", "reserve")
    finding = (
        f"{percent(beyond[0] / bids[0])} of bids lie {wrong} the scale, {quoted(scale)}, where the model predicts "
        f"{percent(beyond[1:].sum() / max(bids[1:].sum(), 1))}. Within {percent(width)} of it, "
        f"{percent(inside.sum() / bids[0])} lie {right} and {percent(outside.sum() / bids[0])} {wrong}."
    )
    remedy = (
        f"It acts as a {name}, which keeps bidders out and changes how the rest bid. Add {flag('--reserve', scale)}."
    )
    return judged("scale as reserve", not binds, finding, remedy)
