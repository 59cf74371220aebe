"""Whether the draws represent the posterior, and whether the posterior is as wide as the estimates vary."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.data.wording import counted
from bayesauction.results.check import Check, judged
from bayesauction.results.results import UNWIDENED
from bayesauction.sampling.convergence import (
    LEAST_ESS,
    LEAST_QUICK_ESS,
    MOST_AT_WALL,
    MOST_DIVERGENT,
    MOST_IRREVERSIBLE,
    MOST_NARROWING,
    MOST_PARETO_K,
    MOST_R_HAT,
    Convergence,
)
from bayesauction.sampling.sandwich import Sandwich

SANDWICH = "robust intervals"
_MOST_AT_FULL_DEPTH = 0.2


def convergence_checks(summary: pd.DataFrame, sample_stats: xr.Dataset) -> list[Check]:
    state = Convergence.of(summary, sample_stats)
    checks = _of_chains(state, summary, sample_stats) if state.pareto_k is None else [_of_weights(state)]
    if not state.limit_reached:
        return checks
    message = (
        f"Sampling stopped after {sample_stats.attrs['gradients']:,} gradients of the posterior, since it would not "
        "have finished within its limit. These are the best draws that it had. Raise --gradients, or name a family "
        "with --values."
    )
    return [Check("limit on gradients", "fail", message), *checks]


def _of_weights(state: Convergence) -> Check:
    finding = (
        f"The importance weights have a Pareto k of {state.pareto_k:.2f} and amount to "
        f"{counted(int(state.min_ess), 'draw')}; up to {MOST_PARETO_K}, and {state.ess_needed} or more, is sound."
        if state.min_ess
        else "The draws are from a normal approximation to the posterior, which could not be corrected."
    )
    if state.at_wall > MOST_AT_WALL:
        finding += f" But {state.at_wall:.0%} of the weight lies at the edge of the region that was explored."
    if state.narrowing > MOST_NARROWING:
        finding += " But the posterior has a funnel, whose wide end the draws may have missed."
    name, remedy = "importance sampling", "Intervals may be too narrow."
    if state.ess_needed == LEAST_QUICK_ESS:
        name, remedy = "quick mode", f"{remedy} Fit without --quick."
    return judged(name, state.sound_weights, finding, remedy, "fail")


def _of_chains(state: Convergence, summary: pd.DataFrame, sample_stats: xr.Dataset) -> list[Check]:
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
            state.least_ess >= LEAST_ESS,
            f"The smallest effective sample, in the bulk or the tails, is {state.least_ess:,.0f} draws; {LEAST_ESS} or "
            "more is sound.",
            "Take more --draws, or leave that flag out so that sampling runs until it has enough.",
            "fail",
        ),
        judged(
            "divergences",
            state.smooth,
            _failed_moves(state),
            "Part of the posterior may have been missed. Raise --target-accept towards 0.99, or name a family with "
            "--values.",
            "fail",
        ),
        *_tree_depth(state, sample_stats),
    ]


def _failed_moves(state: Convergence) -> str:
    finding = f"{state.divergences:,} of {state.transitions:,} NUTS transitions diverged"
    if state.proposals:
        finding += f", and {state.divergent_proposals:,} of the surrogate's {state.proposals:,} proposals"
    finding += f"; under {MOST_DIVERGENT:.1%} is sound."
    if state.irreversible:
        finding += (
            f" {state.irreversible:,} of the transitions ended early, on a step that could not be retraced; under "
            f"{MOST_IRREVERSIBLE:.0%} is sound."
        )
    return finding


def _tree_depth(state: Convergence, sample_stats: xr.Dataset) -> list[Check]:
    if "reached_max_treedepth" not in sample_stats:
        return []
    share = float(sample_stats["reached_max_treedepth"].sum()) / max(state.transitions, 1)
    finding = (
        f"{share:.1%} of trajectories were cut short at the deepest tree; up to {_MOST_AT_FULL_DEPTH:.0%} is sound."
    )
    remedy = (
        "Chains then cross the posterior slowly, and may have missed part of it. That is often a sign of a model that "
        "does not suit the bids: read the other checks, or name a family with --values."
    )
    return [judged("tree depth", share <= _MOST_AT_FULL_DEPTH, finding, remedy)]


def sandwich_check(sandwich: Sandwich, groups: dict[str, xr.Dataset]) -> Check:
    if UNWIDENED not in groups:
        finding = "The estimates would vary between files like this one no more than the posterior says, within chance."
        return Check(SANDWICH, "pass", f"{finding} Its intervals stand.")
    message = (
        "The estimates would vary between files like this one more than the posterior says, so the model is not "
        "exactly right. Every interval has been widened to match the auction-level sandwich, by a factor of up to "
        f"{np.sqrt(sandwich.ratios.max()):.1f}"
    )
    if "median_markup" in groups["posterior"]:
        after, before = (
            np.ptp(np.quantile(groups[name]["median_markup"], [0.05, 0.95])) for name in ("posterior", UNWIDENED)
        )
        message += f", and of {after / before:.2f} for the median markup"
    return Check(SANDWICH, "pass", f"{message}. That allows for chance under a wrong model, but not for its bias.")
