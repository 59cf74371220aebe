"""Which parameters the data barely moved from their priors."""

import numpy as np
import xarray as xr

from bayesauction.checks.priors.draws import sample_priors
from bayesauction.results.check import Check, judged
from bayesauction.results.intervals import INTERVAL
from bayesauction.specs.plan import Plan

# Their priors are there to hold them still unless the bids say otherwise.
_MEANT_TO_REST: tuple[str, ...] = ("wiggles", "roughness", "departures", "heterogeneity_tails", "outlier_share")
_MEANT_TO_REST += ("bid_shape", "bid_shape_effects", "information")
# A normal posterior in the middle of a normal prior covers this much when it is 0.7 times as wide.
_MOST_COVERED = 0.75
_PRIOR_DRAWS = 2000
_FEWEST_DRAWS = 20
_MOST_NAMED = 6


def unmoved_check(plan: Plan, posterior: xr.Dataset, seed: int) -> Check | None:
    """Judged by how much of the prior a 90% interval covers, which no change of scale alters."""
    if posterior.sizes["chain"] * posterior.sizes["draw"] < _FEWEST_DRAWS:
        return None
    covered: dict[str, float] = {}
    priors = sample_priors(plan.parameters, _PRIOR_DRAWS, seed)
    for name, parameter in plan.parameters.items():
        if name not in _MEANT_TO_REST:
            lower, upper = np.quantile(posterior[name].values, INTERVAL, axis=(0, 1))
            shares = ((lower <= priors[name]) & (priors[name] <= upper)).mean(axis=0)
            if parameter.labels is None or parameter.prior.distribution == "Dirichlet":
                covered[name] = float(np.median(shares))
            else:
                covered |= {f"{name}[{label}]": share for label, share in zip(parameter.labels, shares, strict=True)}
    ranked = sorted(covered, key=covered.__getitem__, reverse=True)
    unmoved = [name for name in ranked if covered[name] > _MOST_COVERED]
    others = f" and {len(unmoved) - _MOST_NAMED} more" if len(unmoved) > _MOST_NAMED else ""
    finding = (
        f"The data barely moved {', '.join(unmoved[:_MOST_NAMED])}{others} from the prior."
        if unmoved
        else f"The data moved every parameter of interest; least of all {ranked[0]}, whose 90% interval still covers "
        f"{covered[ranked[0]]:.0%} of its prior."
    )
    remedy = "Results that rest on that are assumed, not found: set priors from what you know, or fit a simpler model."
    return judged("data against priors", not unmoved, finding, remedy)
