"""What rests on the priors: whether they allow the file, whether the data moved them, and how far others would move it.

Nothing is refitted. When a change adds d to the log density, a figure's posterior mean moves by its covariance with d.
That is exact where the change shifts a normal posterior, and unlike importance sampling it needs no overlap.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesauction.checks.replicates import Replicates, replicate
from bayesauction.compat.global_state import SETTINGS_LOCK
from bayesauction.numerics.backend import FloatArray
from bayesauction.numerics.numpy_function import numpy_function
from bayesauction.results.check import Check, judged
from bayesauction.results.intervals import INTERVAL
from bayesauction.results.quantities import headlines_and_scores
from bayesauction.results.results import draws_of
from bayesauction.results.rounding import percent, rounded
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw, Parameter
from bayesauction.specs.pymc_model import UNCOMPILED

_PRIOR_REPLICATES, _AUCTIONS_REPLICATED = 100, 60
# Their priors are there to hold them still unless the bids say otherwise.
_MEANT_TO_REST: tuple[str, ...] = ("wiggles", "roughness", "departures", "heterogeneity_tails", "outlier_share")
_MEANT_TO_REST += ("bid_shape", "bid_shape_effects", "information")
# A normal posterior in the middle of a normal prior covers this much when it is 0.7 times as wide.
_MOST_COVERED = 0.75
_PRIOR_DRAWS = 2000
_FEWEST_TO_OVERLAP = 20
_MOST_NAMED = 6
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


def sample_priors(parameters: Mapping[str, Parameter], count: int, seed: int) -> dict[str, FloatArray]:
    """`count` draws of each parameter, along its first axis."""
    with SETTINGS_LOCK:
        distributions = [_prior_variable(parameter, count) for parameter in parameters.values()]
        return dict(zip(parameters, pm.draw(distributions, random_seed=seed, mode=UNCOMPILED), strict=True))


def one_of(draws: Mapping[str, FloatArray], index: int) -> Draw:
    return {name: values[index] for name, values in draws.items()}


def log_prior(parameter: Parameter, values: FloatArray) -> FloatArray:
    """At each of `values`, on a scale that has no bounds: of logs, or of log odds."""
    with SETTINGS_LOCK:
        log_density = numpy_function([], [pm.logp(_prior_variable(parameter, len(values)), values)])()[0].reshape(
            len(values), -1
        )
    low, high = parameter.prior.bounds
    distances = [values - low] if parameter.prior.distribution == "Dirichlet" else [values - low, high - values]
    stretches = (
        np.log(np.maximum(distance, 1e-300)).reshape(len(values), -1)
        for distance in distances
        if np.isfinite(distance).all()
    )
    return log_density.sum(axis=1) + sum(stretch.sum(axis=1) for stretch in stretches)


def _prior_variable(parameter: Parameter, count: int) -> TensorVariable:
    shape = () if parameter.labels is None else (len(parameter.labels),)
    arguments = {name: np.broadcast_to(value, shape).copy() for name, value in parameter.prior.arguments.items()}
    return getattr(pm, parameter.prior.distribution).dist(**arguments, shape=(count, *shape))


def prior_predictive_check(plan: Plan, seed: int) -> Check:
    """Flags any statistic of the file that lies beyond its value in every prior predictive replicate."""
    priors = sample_priors(plan.parameters, _PRIOR_REPLICATES, seed)
    with np.errstate(all="ignore"):  # wide priors reach absurd markets
        simulated = replicate(
            plan,
            [one_of(priors, turn) for turn in range(_PRIOR_REPLICATES)],
            seed,
            _PRIOR_REPLICATES,
            _AUCTIONS_REPLICATED,
        )
        figures = _predicted_figures(simulated)
    sentences, faults = [], []
    for name, (by_file, shown) in figures.items():
        observed, replicates = by_file[0], by_file[1:][np.isfinite(by_file[1:])]
        if np.isfinite(observed) and len(replicates):
            lower, upper = np.quantile(replicates, [0.05, 0.95])
            sentences.append(f"a {name} of {shown(lower)} to {shown(upper)} (it is {shown(observed)})")
            if not replicates.min() <= observed <= replicates.max():
                faults.append(sentences[-1])
    expected = " and ".join(faults or sentences) or "no bid at all"
    finding = f"In {len(simulated.plan.auctions)} of the file's auctions, the priors alone expect {expected}."
    remedy = (
        "They all but rule out these bids. Check the units of any priors that you set, and widen them; if you set "
        "none, the family or the kind of bidders does not suit the file."
    )
    return judged("prior predictive", bool(sentences) and not faults, finding, remedy)


def _predicted_figures(simulated: Replicates) -> dict[str, tuple[FloatArray, Callable[[float], str]]]:
    """Each figure in the file and then in the replicates, and how to write it."""
    recording = simulated.plan.recording
    amount = "median price" if recording.closing_price else "median bid"
    figures: dict[str, tuple[FloatArray, Callable[[float], str]]] = {
        amount: (np.exp(_medians(simulated.log_bids)), rounded)
    }
    if recording.bids > 1:
        figures["median winning margin"] = (np.expm1(_medians(simulated.margins)), percent)
    if recording.count and not recording.given_count:
        figures["mean number of bids"] = (simulated.counts.mean(axis=1), "{:.1f}".format)
    return figures


def _medians(by_file: FloatArray) -> FloatArray:
    known = (amounts[np.isfinite(amounts)] for amounts in by_file)
    return np.array([np.median(amounts) if len(amounts) else np.nan for amounts in known])


def unmoved_check(plan: Plan, posterior: xr.Dataset, seed: int) -> Check | None:
    """Judged by how much of the prior a 90% interval covers, which no change of scale alters."""
    if posterior.sizes["chain"] * posterior.sizes["draw"] < _FEWEST_TO_OVERLAP:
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
        move
        for name, parameter in priors.items()
        for move in _moves(figures, figures, log_prior(parameter, stacked[name]), name)
    ]


def smoothing_moves(plan: Plan, posterior: xr.Dataset, log_likelihood: FloatArray, seed: int) -> list[Move]:
    """`log_likelihood` is by draw and auction, as it was found along with the posterior's headline figures."""
    stride, moves = -(-len(log_likelihood) // _DRAWS_RESCORED), []
    figures, scores = _figures(posterior)[::stride], log_likelihood[::stride].sum(axis=1, dtype=float)
    for cause, factor in (("Halving", 0.5), ("Doubling", 2.0)):
        other = replace(plan, resolution=replace(plan.resolution, smoothing=factor * plan.resolution.smoothing))
        changed, rescored = headlines_and_scores(other, draws_of(posterior, plan), seed, stride)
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
