"""The procedure for the reduced form: its PyMC model, what each draw says of the bids, and its own check."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import special

from bayesauction.checks.model import few_auctions_checks, outliers_check
from bayesauction.checks.priors import prior_sensitivity_checks
from bayesauction.checks.simulated_files import with_records
from bayesauction.compat.global_state import SETTINGS_LOCK
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.fitting.bids import BidsProcedure, Judges
from bayesauction.likelihood.terms import OBSERVED
from bayesauction.numerics import ops  # noqa: F401 (lets the kernels take PyMC's variables)
from bayesauction.reduced_form import own_log
from bayesauction.reduced_form.plan import RANKS, ReducedPlan, reduced_plan_for
from bayesauction.reduced_form.spec import ReducedSpec
from bayesauction.results.check import Check, judged
from bayesauction.results.procedure import FitOutputs
from bayesauction.results.quantities import BidderCounts, DrawQuantities, Examiner, Quantities, median_markups
from bayesauction.results.results import draws_of
from bayesauction.results.rounding import percent
from bayesauction.results.words import words_for
from bayesauction.sampling.compiling import compile_target
from bayesauction.sampling.target import Target
from bayesauction.specs.priors import Draw
from bayesauction.specs.pymc_model import add_priors

MONOTONICITY = "values rise with bids"
_DRAWS_CHECKED, _SURE = 200, 0.95
# A fall counts if it exceeds this share of the bids' interquartile range, and the check warns from this share of bids.
_LEAST_FALL, _MOST_FALLING = 0.02, 0.02
_JUDGED = np.abs(RANKS) < 2


class ReducedProcedure(BidsProcedure[ReducedSpec, ReducedPlan]):
    def plan(self, spec: ReducedSpec, auctions: Auctions) -> ReducedPlan:
        if isinstance(auctions, Auctions) and auctions.observed == "own":
            return own_log.plan_of_log(spec, auctions)
        # Bids may pile up at a floor that was given.
        floored = isinstance(auctions, Auctions) and auctions.floor is not None
        return self.resolve(spec, auctions) if floored else super().plan(spec, auctions)

    def resolve(self, spec: ReducedSpec, auctions: Auctions) -> ReducedPlan:
        return reduced_plan_for(spec, auctions)

    def build(self, plan: ReducedPlan) -> pm.Model:
        with SETTINGS_LOCK, pm.Model(coords={"auction": plan.auctions.table.index.tolist()}) as model:
            draw, is_log = add_priors(plan.parameters), plan.auctions.observed == "own"
            scores = own_log.log_density(plan, draw) if is_log else plan.bids(draw).integrate().log_density
            pm.Potential(OBSERVED, scores, dims="auction")
        return model

    def postprocess(self, plan: ReducedPlan, given: Auctions, outputs: FitOutputs) -> None:
        if plan.auctions.observed != "own":
            super().postprocess(plan, given, outputs)
        else:
            finding = "One bidder's log gives advice and forecasts, and no values or markups."
            outputs.checks.append(Check("one bidder's log", "pass", finding))

    def target(self, plan: ReducedPlan) -> Target:
        return compile_target(
            self.build(plan), {name: parameter.typical for name, parameter in plan.parameters.items()}
        )

    def examiner(self, plan: ReducedPlan) -> Examiner:
        return partial(_examine, plan)

    def particular_checks(
        self, plan: ReducedPlan, posterior: xr.Dataset, found: Quantities, tables: dict[str, pd.DataFrame], seed: int
    ) -> Judges:
        return {
            MONOTONICITY: lambda: [monotonicity_check(plan, draws_of(posterior, plan, _DRAWS_CHECKED))],
            "model checks": lambda: [outliers_check(plan, posterior, found), *few_auctions_checks(plan)],
            "sensitivity": partial(prior_sensitivity_checks, plan, posterior),
        }

    def simulate_file(self, plan: ReducedPlan, truth: Draw, rng: np.random.Generator) -> ReducedPlan:
        if plan.auctions.types:
            raise InputError("The reduced form is not calibrated on files with types of bidder.")
        return replace(plan, auctions=with_records(plan.auctions, plan.random_records(truth, rng)))


def _examine(plan: ReducedPlan, draw: Draw, rng: np.random.Generator, in_full: bool) -> DrawQuantities:
    inversion = plan.inversion(draw, rng)
    drawn = inversion.bids.integrate(rng.random(len(plan.auctions)))
    markups, outlying = inversion.of_file(drawn)
    log_ratios = inversion.log_ratios(markups)
    headline = {"median_value": plan.median_value(draw), **median_markups(plan, log_ratios, outlying)}
    if "information" in draw:
        for name, markup in zip(("known", "uncertain"), markups, strict=True):
            pure = median_markups(plan, inversion.log_ratios(np.array([markup, markup])), outlying)
            headline[f"median_markup_{name}"] = pure["median_markup"]
    bidders = None
    if in_full:
        counted = (plan.sizes[:, None] == np.arange(plan.sizes.max() + 1)) * 1.0
        bidders = BidderCounts(counted, counted.mean(axis=0))
    return DrawQuantities(drawn.log_density, np.zeros(len(plan.auctions)), headline, log_ratios, outlying, bidders)


def monotonicity_check(plan: ReducedPlan, draws: list[Draw]) -> Check:
    """A bid is a best response only if the value behind it is above those behind all weaker bids.

    That is the testable restriction of Guerre, Perrigne and Vuong, here in the reference auction.
    """
    references, words = [plan.reference_auction(draw) for draw in draws], words_for(plan)
    values = plan.sign * np.array([reference.log_values[:, _JUDGED] for reference in references])
    quartiles = np.median(
        [reference.log_bids[:, np.searchsorted(RANKS, [-0.67, 0.67])] for reference in references], axis=0
    )
    falls = np.maximum.accumulate(values, axis=2) - values > _LEAST_FALL * np.abs(np.diff(quartiles))
    falling = (falls.mean(axis=0) >= _SURE) * references[0].shares[:, None] * special.softmax(-(RANKS**2) / 2)[_JUDGED]
    if not falling.any():
        return Check(MONOTONICITY, "pass", f"The {words.value}s behind the bids rise with them, as theory requires.")
    row = falling.sum(axis=1).argmax()
    low, high = sorted(special.ndtr(plan.sign * RANKS[_JUDGED][np.flatnonzero(falling[row])[[0, -1]]]))
    finding = (
        f"For {percent(falling.sum())} of bids, a higher bid implies a lower {words.value}. That is commonest in "
        f"auctions with {references[0].counts[row]} bids, between percentiles {100 * low:.0f} and {100 * high:.0f} of "
        "their bids."
    )
    remedy = (
        f"No competing bidder would choose those bids, so the {words.value}s given for them mean little. Look for a "
        "floor, a reserve that was not given, unlike kinds of auction in one file, or bids that were agreed."
    )
    return judged(MONOTONICITY, falling.sum() <= _MOST_FALLING, finding, remedy)
