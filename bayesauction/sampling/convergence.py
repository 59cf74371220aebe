"""Whether draws can be trusted to represent the posterior."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.005
MOST_PARETO_K = 0.7
LEAST_QUICK_ESS = 100
MOST_AT_WALL = 0.02


@dataclass(frozen=True)
class Convergence:
    """Only quick mode has a `pareto_k`, the shape of the tail of its importance weights, and `at_wall`, the share of
    them at the edge of the region that it explored.

    `min_tail_ess` is for the ends of intervals. It is None in quick mode, and in fits saved before it was recorded.
    """

    divergences: int
    transitions: int
    max_r_hat: float
    min_ess: float
    pareto_k: float | None = None
    min_tail_ess: float | None = None
    at_wall: float = 0.0

    @classmethod
    def of(cls, summary: pd.DataFrame, sample_stats: xr.Dataset) -> "Convergence":
        if "pareto_k" in (verdict := sample_stats.attrs):
            return cls.of_quick_mode(sample_stats)
        # A diagnostic that cannot be computed, for want of draws or because a chain never moved, counts as failed.
        varying = summary[summary["sd"] != 0]
        return cls(
            int(sample_stats["divergences"].sum()),
            int(sample_stats["transitions"].sum()),
            float(varying["r_hat"].fillna(np.inf).max()) if len(varying) else np.inf,
            float(varying["ess_bulk"].fillna(0).min()) if len(varying) else 0.0,
            min_tail_ess=float(verdict["min_tail_ess"]) if "min_tail_ess" in verdict else None,
        )

    @classmethod
    def of_quick_mode(cls, sample_stats: xr.Dataset) -> "Convergence":
        verdict = sample_stats.attrs
        ess, pareto_k, at_wall = verdict["effective_draws"], verdict["pareto_k"], verdict.get("at_wall", 0.0)
        return cls(0, 0, np.nan, float(ess), float(pareto_k), at_wall=float(at_wall))

    @property
    def smooth(self) -> bool:
        return self.divergences < MOST_DIVERGENT * self.transitions

    @property
    def converged(self) -> bool:
        if self.pareto_k is not None:
            return self.pareto_k <= MOST_PARETO_K and self.min_ess >= LEAST_QUICK_ESS and self.at_wall <= MOST_AT_WALL
        return self.smooth and self.max_r_hat <= MOST_R_HAT and self.least_ess >= LEAST_ESS

    @property
    def least_ess(self) -> float:
        """Of the bulk and the tails."""
        return self.min_ess if self.min_tail_ess is None else min(self.min_ess, self.min_tail_ess)
