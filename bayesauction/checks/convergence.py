"""Whether the draws represent the posterior, and what to do if not."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.data.wording import counted
from bayesauction.results.check import Check, judged
from bayesauction.sampling.convergence import (
    LEAST_ESS,
    LEAST_QUICK_ESS,
    MOST_AT_WALL,
    MOST_PARETO_K,
    MOST_R_HAT,
    Convergence,
)

_MOST_AT_FULL_DEPTH = 0.2


def convergence_checks(summary: pd.DataFrame, sample_stats: xr.Dataset) -> list[Check]:
    state = Convergence.of(summary, sample_stats)
    if state.pareto_k is not None:
        finding = (
            f"Quick mode's weights have a Pareto k of {state.pareto_k:.2f} and amount to "
            f"{counted(round(state.min_ess), 'draw')}; up to {MOST_PARETO_K}, and {LEAST_QUICK_ESS} or more, is sound."
        )
        if state.at_wall > MOST_AT_WALL:
            finding += f" But {state.at_wall:.0%} of the weight lies at the edge of the region that it explored."
        remedy = "The posterior is too irregular for it, and intervals may be too narrow. Fit without --quick."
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
            state.least_ess >= LEAST_ESS,
            f"The smallest effective sample, in the bulk or the tails, is {state.least_ess:,.0f} draws; {LEAST_ESS} or "
            "more is sound.",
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
        *_tree_depth(sample_stats),
    ]


def _tree_depth(sample_stats: xr.Dataset) -> list[Check]:
    if "reached_max_treedepth" not in sample_stats:
        return []
    # A move by a surrogate has no tree.
    trees = sample_stats["reached_max_treedepth"].size - int(np.sum(sample_stats.get("by_surrogate", 0)))
    share = float(sample_stats["reached_max_treedepth"].sum()) / max(trees, 1)
    finding = (
        f"{share:.1%} of trajectories were cut short at the deepest tree; up to {_MOST_AT_FULL_DEPTH:.0%} is sound."
    )
    remedy = (
        "Chains then cross the posterior slowly, and may have missed part of it. That is often a sign of a model that "
        "does not suit the bids: read the other checks, or name a family with --values."
    )
    return [judged("tree depth", share <= _MOST_AT_FULL_DEPTH, finding, remedy)]
