"""How far the headline figures would move under other priors, or another smoothing width.

Nothing is refitted. When a change adds d to the log density, a figure's posterior mean moves by its covariance with d.
That is exact where the change shifts a normal posterior, and unlike importance sampling it needs no overlap.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.inference.checks import Check, judged
from bayesauction.inference.prior_draws import log_prior
from bayesauction.inference.quantities import draws_of, headlines_and_scores
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.theory.backend import FloatArray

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
        return abs(self.deviations) - 2 * self.error > tolerance and abs(self.share) > _LEAST_SHARE

    def __str__(self) -> str:
        return (
            f"the {_LABELS[self.figure]} by about {self.share:+z.1%} ({abs(self.deviations):.1f} standard deviations)"
        )


def sensitivity_checks(plan: Plan, posterior: xr.Dataset, seed: int) -> list[Check]:
    if posterior.sizes["chain"] * posterior.sizes["draw"] < _FEWEST_DRAWS:
        return []
    checks = [_to_priors(prior_moves(plan, posterior))]
    return checks if plan.spec.smoothing == "free" else [*checks, _to_smoothing(smoothing_moves(plan, posterior, seed))]


def prior_moves(plan: Plan, posterior: xr.Dataset) -> list[Move]:
    """For each prior, the moves if it counted twice."""
    stacked = {str(name): np.concatenate(draws.values) for name, draws in posterior.items()}
    figures = pd.DataFrame({name: stacked[name] for name in _LABELS if name in stacked})
    # The wiggles' prior only defines what the roughness means.
    priors = {name: parameter for name, parameter in plan.parameters.items() if name != "wiggles"}
    return [
        move for name, own in priors.items() for move in _moves(figures, figures, log_prior(own, stacked[name]), name)
    ]


def smoothing_moves(plan: Plan, posterior: xr.Dataset, seed: int) -> list[Move]:
    draws: list[Draw] = draws_of(posterior, plan, _DRAWS_RESCORED)
    (figures, scores), moves = headlines_and_scores(plan, draws, seed), []
    for cause, factor in (("Halving", 0.5), ("Doubling", 2.0)):
        other = replace(plan, resolution=replace(plan.resolution, smoothing=factor * plan.resolution.smoothing))
        changed, rescored = headlines_and_scores(other, draws, seed)
        moves += _moves(figures, changed, rescored - scores, cause)
    return moves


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
