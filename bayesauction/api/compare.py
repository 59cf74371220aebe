"""Compare fits of the same bids, and average them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isfinite
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.api.decisions import Decisions
from bayesauction.api.fit import Fit
from bayesauction.api.models import ReducedForm
from bayesauction.comparison.averaging import AveragedDraws, posteriors_of
from bayesauction.comparison.comparability import SharedAuctions, shared_auctions
from bayesauction.comparison.refitting import folds_of, k_fold_score
from bayesauction.comparison.weighing import PredictiveScore, leave_one_out_score, ranking
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import ConvergenceWarning, InputError
from bayesauction.jobs.progress import Stages, stages
from bayesauction.jobs.running import Workers
from bayesauction.likelihood.terms import OBSERVED
from bayesauction.policy.lots import Posterior
from bayesauction.reduced_form.plan import plan_of_bids
from bayesauction.results.intervals import checked_level, summarised
from bayesauction.results.results import Results, draws_of
from bayesauction.results.tables import with_bidders
from bayesauction.sampling.sampler import sample
from bayesauction.sampling.settings import Sampling

YARDSTICK = "yardstick"


def compare(
    fits: Mapping[str, Fit],
    *,
    folds: int | None = None,
    yardstick: bool = False,
    workers: Workers = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Rank fits, best first, by how well each predicts an auction that it did not see.

    The columns are `model, elpd, se, difference, difference_se, weight, unreliable, auctions, scored, note`.

    Args:
        fits: Fits or analyses of the same data, by name.
        folds: Refit each model this many times, each without a share of the auctions, instead of importance sampling.
        yardstick: Add a row for the reduced form, a model of the bids that imposes no equilibrium.
        workers: For refitting, how many local processes, or the address of a Dask scheduler. By default all cores.
        progress: Show a progress bar while refitting.
    """
    results = _results_of(fits, fewest=1 if yardstick else 2)
    if yardstick and YARDSTICK in results:
        raise InputError(f"A fit is named {YARDSTICK!r}, as the reduced form's row is.\nName it otherwise.")
    members = {name: fit._members(name) for name, fit in fits.items()}
    every = {label: fitted for parts in members.values() for label, (fitted, _) in parts.items()}
    shared = shared_auctions(every, given_count=yardstick)
    with stages(progress and folds is not None) as shown:

        def score(label: str, fitted: Results, among: SharedAuctions) -> PredictiveScore:
            if folds is None:
                return leave_one_out_score(fitted, among)
            return k_fold_score(label, fitted, among, folds_of(among, folds), workers, shown)

        scores = {
            name: PredictiveScore.mixed([(score(label, fit, shared), weight) for label, (fit, weight) in parts.items()])
            for name, parts in members.items()
        }
        if yardstick:
            best = results[max(scores, key=lambda name: scores[name].by_auction.sum())]
            reduced = _reduced_form_beside(best, shared)
            priced, by_auction = shared.ids.isin(reduced.auctions.table.index), np.zeros(len(shared.ids))
            found = score(YARDSTICK, reduced, replace(shared, ids=shared.ids[priced]))
            by_auction[priced] = found.by_auction
            scores[YARDSTICK] = replace(found, by_auction=by_auction)
    table = ranking(scores, results, shared)
    for doubt in table.attrs["warnings"]:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=2)
    return table


def _reduced_form_beside(best: Results, shared: SharedAuctions) -> Results:
    """The reduced form, fitted with the best model's covariates so that only the economics differs."""
    plan, values, sampling = best.plan, best.plan.spec.values, Sampling(best.sampling.seed, quick=True)
    # Given the count, no bid is left to chance in an auction that has none, nor is a lone bidder's closing price.
    priced = (plan.auctions.recorded > 0) & ~(plan.recording.closing_price & (plan.auctions.counts == 1))
    auctions = plan.auctions.take(priced & plan.auctions.table.index.isin(shared.ids))
    spread = " + ".join(filter(None, dict.fromkeys([values.formula, values.spread]))) or None
    model = ReducedForm(covariates=values.formula, scale=values.scale, spread_covariates=spread, bidders="uncertain")
    with one_blas_thread():
        reduced, posterior, _ = sample(plan_of_bids(model, auctions, plan.recording.closing_price), sampling, Stages())
        by_draw = np.array([[reduced.log_densities(draw)[0] for draw in draws_of(posterior, reduced)]])
    groups = {"log_likelihood": xr.Dataset({OBSERVED: (("chain", "draw", "auction"), by_draw)})}
    return Results(model, auctions, reduced, sampling, groups, {})


class Stack(Decisions):
    """Fits of the same data, averaged. It answers the questions of policy and prediction that one fit does.

    Args:
        fits: The fits, by name.
        weights: A weight for each name, or a table from `compare`. By default the stacking weights of `compare(fits)`.
        interval: The credible level of every interval, by default the one that the fits share.
    """

    def __init__(
        self,
        fits: Mapping[str, Fit],
        weights: Mapping[str, float] | pd.DataFrame | None = None,
        *,
        interval: float | None = None,
    ) -> None:
        results = _results_of(fits, fewest=2)
        self._interval = _shared_level(results) if interval is None else checked_level(interval)
        if averaged := [name for name, fit in fits.items() if len(fit._members(name)) > 1]:
            raise InputError(f"{quoted(averaged[0])} is an average already.\nStack its `fits` instead.")
        shared_auctions(results)
        self._weights = _weights_of(list(results), compare(fits) if weights is None else weights)
        self._weighted = [(results[name], weight) for name, weight in self._weights.items() if weight > 0]

    @property
    def weights(self) -> dict[str, float]:
        """Each fit's weight, the largest first."""
        return dict(self._weights)

    @property
    def interval(self) -> float:
        """The credible level of every interval, unless a method is given another as `interval`."""
        return self._interval

    @property
    def data(self) -> Auctions:
        return self._weighted[0][0].auctions

    def values(self, *, interval: float | None = None) -> pd.DataFrame:
        """A row for each input row, as in a fit, from the mixture of the models' posteriors."""
        return with_bidders(summarised(AveragedDraws(self._weighted).values(), self._level(interval)), self.data)

    @property
    def _posteriors(self) -> Sequence[Posterior]:
        return posteriors_of(self._weighted)

    def __repr__(self) -> str:
        return f"<Stack of {', '.join(f'{name} ({weight:.2f})' for name, weight in self._weights.items())}>"


def _shared_level(results: Mapping[str, Results]) -> float:
    first, *others = levels = sorted({fitted.interval for fitted in results.values()})
    if others:
        raise InputError(
            f"The fits have intervals of different credible levels ({', '.join(map(str, levels))}).\n"
            "Give Stack the one that you want, as interval=."
        )
    return first


def _weights_of(names: list[str], given: Mapping[str, float] | pd.DataFrame) -> dict[str, float]:
    if isinstance(given, pd.DataFrame) and {"model", "weight"} <= set(given.columns):
        given = dict(given[["model", "weight"]].dropna().to_numpy())
    if not (
        isinstance(given, Mapping)
        and set(given) == set(names)
        and all(isinstance(weight, Real) and isfinite(weight) and not weight < 0 for weight in given.values())
        and sum(given.values()) > 0
    ):
        raise InputError(
            f"The weights do not suit the fits {listed(names)}.\n"
            "Give a weight of zero or more for each of them, or the table that compare gives for them."
        )
    return {name: given[name] / sum(given.values()) for name in sorted(names, key=given.__getitem__, reverse=True)}


def _results_of(fits: Mapping[str, Fit], fewest: int) -> dict[str, Results]:
    if not isinstance(fits, Mapping) or len(fits) < fewest:
        raise InputError("There is nothing to compare.\nGive two or more fits by name, as {'known': a, 'latent': b}.")
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise InputError(
                f"{quoted(name)} is a {type(fit).__name__}, which has no density of bids to score.\n"
                "Give fits of FirstPrice, English, Vickrey or ReducedForm models, from model.fit or ba.load."
            )
        if fit.data.observed == "own":
            fit.data.refuse_floor_or_log("a comparison")
    return {name: next(iter(fit._members(name).values()))[0] for name, fit in fits.items()}
