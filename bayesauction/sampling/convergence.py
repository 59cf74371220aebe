"""Whether draws can be trusted to represent the posterior: R-hat, effective draws, Pareto's k, and their limits."""

from dataclasses import dataclass
from typing import NamedTuple

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesauction.compat.arviz import psislw
from bayesauction.compat.global_state import silenced
from bayesauction.numerics.backend import FloatArray

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.005
# An irreversible step only cuts a trajectory short, and chains that mix well meet many beside a steep wall.
MOST_IRREVERSIBLE = 0.5
MOST_PARETO_K = 0.7
LEAST_QUICK_ESS = 100
MOST_AT_WALL = 0.02
MOST_NARROWING = 4.0
_FEWEST_DRAWS = 8
_TAILS = (0.05, 0.95)


@dataclass(frozen=True)
class Convergence:
    """Chains count `divergences` and `irreversible` steps among their NUTS `transitions`, and `divergent_proposals`
    among the `proposals` of their surrogate.

    Only importance sampling has a `pareto_k`, the shape of the tail of its weights, `at_wall`, the share of them at
    the edge of the region that it explored, and `narrowing`, which is large in a funnel. It has no `min_tail_ess`, nor
    have fits saved before that was recorded.
    `accurate` is false if the grids of the likelihood did not converge, so that the draws are of another posterior.
    """

    divergences: int
    transitions: int
    max_r_hat: float
    min_ess: float
    pareto_k: float | None = None
    min_tail_ess: float | None = None
    at_wall: float = 0.0
    irreversible: int = 0
    proposals: int = 0
    divergent_proposals: int = 0
    ess_needed: int = LEAST_ESS
    limit_reached: bool = False
    accurate: bool = True
    narrowing: float = 1.0

    @classmethod
    def of(cls, summary: pd.DataFrame, sample_stats: xr.Dataset) -> "Convergence":
        if "pareto_k" in (verdict := sample_stats.attrs):
            return cls.of_weights(sample_stats)
        # A diagnostic that cannot be computed, for want of draws or because a chain never moved, counts as failed.
        varying = summary[summary["sd"] != 0]

        def total(name: str) -> int:
            return int(np.sum(sample_stats.get(name, 0)))

        return cls(
            total("divergences"),
            total("transitions"),
            float(varying["r_hat"].fillna(np.inf).max()) if len(varying) else np.inf,
            float(varying["ess_bulk"].fillna(0).min()) if len(varying) else 0.0,
            min_tail_ess=float(verdict["min_tail_ess"]) if "min_tail_ess" in verdict else None,
            irreversible=total("irreversible"),
            proposals=total("proposals"),
            divergent_proposals=total("divergent_proposals"),
            limit_reached=bool(verdict.get("limit_reached")),
        )

    @classmethod
    def of_weights(cls, sample_stats: xr.Dataset) -> "Convergence":
        verdict = sample_stats.attrs
        return cls(
            divergences=0,
            transitions=0,
            max_r_hat=np.nan,
            min_ess=float(verdict["effective_draws"]),
            pareto_k=float(verdict["pareto_k"]),
            at_wall=float(verdict.get("at_wall", 0.0)),
            narrowing=float(verdict.get("narrowing", 1.0)),
            ess_needed=int(verdict.get("least_effective_draws", LEAST_QUICK_ESS)),
            limit_reached=bool(verdict.get("limit_reached")),
        )

    @property
    def smooth(self) -> bool:
        """Each kind of move is judged apart, so that the commoner cannot hide the failures of the other."""
        return (
            self.divergences < MOST_DIVERGENT * self.transitions
            and self.irreversible < MOST_IRREVERSIBLE * self.transitions
            and self.divergent_proposals < MOST_DIVERGENT * max(self.proposals, 1)
        )

    @property
    def sound_weights(self) -> bool:
        return (
            self.pareto_k is not None
            and self.pareto_k <= MOST_PARETO_K
            and self.min_ess >= self.ess_needed
            and self.at_wall <= MOST_AT_WALL
            and self.narrowing <= MOST_NARROWING
        )

    @property
    def mixed(self) -> bool:
        return self.max_r_hat <= MOST_R_HAT and self.least_ess >= self.ess_needed

    @property
    def converged(self) -> bool:
        if not self.accurate:
            return False
        return ((self.smooth and self.mixed) or self.sound_weights) and not self.limit_reached

    @property
    def least_ess(self) -> float:
        """Of the bulk and the tails."""
        return self.min_ess if self.min_tail_ess is None else min(self.min_ess, self.min_tail_ess)


class Diagnostics(NamedTuple):
    """An entry for each column of draws; NaN where it cannot be computed."""

    r_hat: FloatArray
    ess_bulk: FloatArray
    ess_tail: FloatArray


def diagnose(draws: FloatArray) -> Diagnostics:
    """From draws [chain, draw, column]. A single chain is judged by its two halves."""
    chains, length, columns = draws.shape
    if length < _FEWEST_DRAWS:
        return Diagnostics(*np.full((3, columns), np.nan))
    if chains == 1:
        draws = draws[0, : length // 2 * 2].reshape(2, -1, columns)
    dataset = xr.Dataset({"all": (("chain", "draw", "column"), draws)})
    with silenced():  # about constant columns, which come out as NaN
        figures = az.rhat(dataset), az.ess(dataset, method="bulk"), az.ess(dataset, method="tail", prob=_TAILS)
    return Diagnostics(*(figure["all"].values for figure in figures))


def smoothed(log_ratios: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Log weights that sum to one, and Pareto's k, from a matrix [item, draw].

    Where no tail can be fitted, as when a chain stuck on one point, the weights are left raw and k is NaN.
    """
    with silenced():  # large shapes are counted and reported
        try:
            log_weights, shapes = psislw(-log_ratios)
        except ValueError:
            if len(log_ratios) > 1:
                return tuple(map(np.concatenate, zip(*(smoothed(row[None]) for row in log_ratios), strict=True)))  # type: ignore[return-value]
            log_weights, shapes = log_ratios, np.full(1, np.nan)
        fitted = np.isfinite(log_weights).all(axis=1) & ~np.isnan(shapes)
        return np.where(fitted[:, None], log_weights, special.log_softmax(log_ratios, axis=1)), np.where(
            fitted, shapes, np.nan
        )
