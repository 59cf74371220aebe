"""The model of one bidder's log of wins and losses. See "From your own log" in docs/next-auction.md.

    m = k r + (1 - k) (μ + S u)

r is her signed log bid and m the best rival's, both measured from her usual bid, and u is nearly standard normal. She
wins if u < (r - μ) / S, whatever k is. So wins and losses show S, but not the share k of a change in her bid that came
from something that moved her rivals too. Only winning prices show that.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, backend
from bayesauction.reduced_form.distribution import BidLayout
from bayesauction.reduced_form.plan import ReducedPlan, plan_with_controls
from bayesauction.reduced_form.spec import ReducedSpec
from bayesauction.specs.latent_states import spread_parameters
from bayesauction.specs.priors import Draw, Parameter, Prior, lognormal, with_priors
from bayesauction.specs.setting import linear_effect

SHARED = "shared_variation"
# A logistic of this slope is within 0.01 of the standard normal distribution function.
_SLOPE = 1.702


def her_residuals(plan: ReducedPlan) -> FloatArray:
    """r for each auction of the log."""
    return plan.layout.signed_logs - plan.layout.baseline


@dataclass(frozen=True, eq=False)
class BestRival:
    """In the auctions of `layout`, under one draw of numbers or PyMC's variables. `variance` is that of r."""

    layout: BidLayout
    draw: Draw
    variance: float

    @property
    def means(self) -> Array:
        draw, layout = self.draw, self.layout
        effects = linear_effect(layout.design, draw, "coefficients") + linear_effect(layout.controls, draw, "controls")
        return layout.sign * draw["spread"] * (draw["rival_level"] + effects) + np.zeros(len(layout.baseline))

    @property
    def spreads(self) -> Array:
        effects = linear_effect(self.layout.spread_design, self.draw, "spread_coefficients")
        return self.draw["spread"] * backend(self.draw["spread"]).exp(effects + np.zeros(len(self.layout.baseline)))

    @property
    def slope(self) -> Array:
        """k. A shock common to r and m must leave m some variance of its own, which bounds k by S² / (S² + var r)."""
        return self.draw[SHARED] * self.draw["spread"] ** 2 / (self.draw["spread"] ** 2 + self.variance)

    def logits(self, errors: Array) -> tuple[Array, Array]:
        """The log odds that u is below `errors`, and the log of their slope. u is sinh-arcsinh (Jones and Pewsey)."""
        xp, (skew, log_lightness) = backend(self.draw["shape"]), (self.draw["shape"][0], self.draw["shape"][1])
        angles = xp.exp(log_lightness) * xp.arcsinh(errors) + skew
        return _SLOPE * xp.sinh(angles), log_lightness + xp.log(_SLOPE * xp.cosh(angles)) - xp.log1p(errors**2) / 2

    def quantiles(self, ranks: FloatArray) -> FloatArray:
        skew, log_lightness = self.draw["shape"]
        return np.sinh((np.arcsinh(np.log(ranks / (1 - ranks)) / _SLOPE) - skew) / np.exp(log_lightness))


def log_density(plan: ReducedPlan, draw: Draw) -> Array:
    """Of each auction's outcome, or of its best rival bid where that is known."""
    residuals, table, xp = her_residuals(plan), plan.auctions.table, backend(*draw.values())
    rival, heights = BestRival(plan.layout, draw, residuals.var()), plan.sign * np.log(table["best_rival"].to_numpy())
    priced, gaps = np.isfinite(heights), np.nan_to_num(heights - plan.layout.signed_logs)
    logits, log_slopes = rival.logits((residuals + gaps / (1 - rival.slope) - rival.means) / rival.spreads)
    won, lost = (1.0 * (priced | (table["won"].to_numpy() == mark)) for mark in (1, 0))
    jacobians = priced * (log_slopes - xp.log((1 - rival.slope) * rival.spreads))
    return jacobians - won * xp.softplus(-logits) - lost * xp.softplus(logits)


def plan_of_log(spec: ReducedSpec, log: Auctions) -> ReducedPlan:
    unused = {
        "heterogeneity": None,
        "spread_heterogeneity": None,
        "bidders": None,
        "outliers": True,
        "affiliated": False,
    }
    if given := [name for name, default in unused.items() if getattr(spec, name) is not default]:
        raise InputError(f"{log.source}: {given[0]} has no meaning for one bidder's log.\nLeave it out.")
    plan = plan_with_controls(replace(spec, bidders="known"), log)
    residuals, won, source = her_residuals(plan), plan.auctions.bid_won, plan.auctions.source
    if won.std() == 0 or np.corrcoef(residuals, won)[0, 1] < -3 / np.sqrt(len(won)):
        finding = "the bids that can be used all won or all lost" if won.std() == 0 else "worse bids won more often"
        raise InputError(
            f"{source}: {finding}.\nCheck --won and --procurement. If auctions differ in size, pass --scale."
        )
    spread = max(residuals.std(), 0.1)
    found = {
        "rival_level": Parameter(
            "how many spreads the best rival bid lies above her usual one", Prior("Normal", mu=0, sigma=1.5), 0.0
        ),
        **plan.value_covariates.coefficients("coefficients", "effect on that", 1.0),
        "spread": Parameter(
            "change in her log bid over which her chance goes from 50% to 84%", lognormal(spread, 1), spread
        ),
        **spread_parameters(plan.spread_covariates, False, plan.scales),
        SHARED: Parameter(
            "how far rivals' bids move with hers, as a share of the most that they could",
            Prior("Beta", alpha=1.5, beta=1.2),
            0.5,
        ),
        "shape": Parameter(
            "of the best rival bid", Prior("Normal", mu=0, sigma=0.2), np.zeros(2), ("skew", "lightness of tails")
        ),
    }
    if plan.controls:
        prior = Prior("Normal", mu=0, sigma=1 / plan.layout.controls.std(axis=0))
        found["controls"] = Parameter(
            "effect on rival_level", prior, np.zeros(len(plan.controls)), tuple(plan.controls)
        )
    return replace(plan, parameters=with_priors(found, plan.spec.priors))
