"""How far the headline figures would move under other priors, or another smoothing width.

Nothing is refitted. When a change adds d to the log density, a figure's posterior mean moves by its covariance with d.
That is exact where the change shifts a normal posterior, and unlike importance sampling it needs no overlap.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.checks.priors.draws import log_prior
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.check import Check, judged
from bayesauction.results.quantities import headlines_and_scores
from bayesauction.results.results import draws_of
from bayesauction.specs.plan import Plan

_LABELS = {
    "median_value": "median value",
    "median_markup": "median markup",
    "median_winner_markup": "winners' markup",
    "entry_cost": "entry cost",
    "bidding_cost": "cost of bidding",
}
_FEWEST_DRAWS = 100
_DRAWS_RESCORED = 125
# A move matters if it is this many posterior standard deviations, and this share of the figure.
_PRIOR_TOLERANCE, _SMOOTHING_TOLERANCE, _LEAST_SHARE = 0.5, 1.0, 0.05


class Move(NamedTuple):
    """A figure's change as a share of itself, and in posterior standard deviations with their Monte Carlo error."""

    figure: str
    cause: str
    share: float
    deviations: float
    error: float

    def matters(self, tolerance: float) -> bool:
        """A move that could not be computed matters."""
        return not (abs(self.deviations) - 2 * self.error <= tolerance or abs(self.share) <= _LEAST_SHARE)

    def __str__(self) -> str:
        return (
            f"the {_LABELS[self.figure]} by about {self.share:+z.1%} ({abs(self.deviations):.1f} standard deviations)"
        )


def sensitivity_checks(plan: Plan, posterior: xr.Dataset, log_likelihood: FloatArray, seed: int) -> list[Check]:
    checks = prior_sensitivity_checks(plan, posterior)
    if not checks or plan.spec.smoothing == "free":
        return checks
    return [*checks, _to_smoothing(smoothing_moves(plan, posterior, log_likelihood, seed))]


def prior_sensitivity_checks(plan: Plan, posterior: xr.Dataset) -> list[Check]:
    enough = posterior.sizes["chain"] * posterior.sizes["draw"] >= _FEWEST_DRAWS
    return [_to_priors(prior_moves(plan, posterior))] if enough else []


def prior_moves(plan: Plan, posterior: xr.Dataset) -> list[Move]:
    """For each prior, the moves if it counted twice."""
    stacked, figures = {name: np.concatenate(posterior[name].values) for name in plan.parameters}, _figures(posterior)
    # The priors of these two only define what the roughness means, and which information structures are spanned.
    priors = {name: parameter for name, parameter in plan.parameters.items() if name not in ("wiggles", "information")}
    return [
        move for name, own in priors.items() for move in _moves(figures, figures, log_prior(own, stacked[name]), name)
    ]


def smoothing_moves(plan: Plan, posterior: xr.Dataset, log_likelihood: FloatArray, seed: int) -> list[Move]:
    """`log_likelihood` is by draw and auction, as it was found along with the posterior's headline figures."""
    stride, moves = -(-len(log_likelihood) // _DRAWS_RESCORED), []
    figures, scores = _figures(posterior)[::stride], log_likelihood[::stride].sum(axis=1, dtype=float)
    for cause, factor in (("Halving", 0.5), ("Doubling", 2.0)):
        other = replace(plan, resolution=replace(plan.resolution, smoothing=factor * plan.resolution.smoothing))
        changed, rescored = headlines_and_scores(other, draws_of(posterior, plan, _DRAWS_RESCORED), seed, stride)
        moves += _moves(figures, changed, rescored - scores, cause)
    return moves


def _figures(posterior: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({name: posterior[name].values.ravel() for name in _LABELS if name in posterior})


def _moves(before: pd.DataFrame, after: pd.DataFrame, added: FloatArray, cause: str) -> list[Move]:
    """`after` holds the figures as the changed model reads them from the same draws. Moves are found in logs."""
    moves = []
    for name in _LABELS:
        if name in before and (before[name] > 0).all() and (after[name] > 0).all() and before[name].nunique() > 1:
            old, new = np.log(before[name].to_numpy(float)), np.log(after[name].to_numpy(float))
            terms = new - old + (new - new.mean()) * (added - added.mean())
            error = terms.std() / np.sqrt(len(terms))
            moves.append(Move(name, cause, np.expm1(terms.mean()), terms.mean() / old.std(), error / old.std()))
    return moves


def _worst(moves: list[Move], tolerance: float) -> Move:
    return max(moves, key=lambda move: (move.matters(tolerance), abs(move.share)))


def _to_priors(moves: list[Move]) -> Check:
    worst = _worst(moves, _PRIOR_TOLERANCE)
    finding = f"Of the priors, that of {worst.cause} matters most: given twice its weight it would move {worst}."
    remedy = (
        "That figure rests on the prior as well as on the bids. Make sure that you believe it, or refit with others."
    )
    return judged("sensitivity to priors", not worst.matters(_PRIOR_TOLERANCE), finding, remedy)


def _to_smoothing(moves: list[Move]) -> Check:
    worst = _worst(moves, _SMOOTHING_TOLERANCE)
    finding = f"{worst.cause} the smoothing width would move {worst}, the largest change among the main figures."
    remedy = "The intervals leave that doubt out. Refit with half the --smoothing, and quote the range of the two."
    return judged("sensitivity to smoothing", not worst.matters(_SMOOTHING_TOLERANCE), finding, remedy)
