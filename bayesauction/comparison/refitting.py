"""Score auctions by refitting without them: slow, but sound where importance sampling is not."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayesauction.comparison.comparability import SharedAuctions
from bayesauction.comparison.weighing import PredictiveScore
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.errors import InputError
from bayesauction.jobs.progress import Stages
from bayesauction.jobs.running import Workers, run_jobs
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.results import Results, draws_of
from bayesauction.results.summary import convergence_of
from bayesauction.sampling.sampler import sample
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.plan import Plan

# A predictive density is a mean over draws, which needs fewer of them than the ends of an interval do.
_CHAINS, _DRAWS = 2, 300
_MOST_R_HAT = 1.1


def folds_of(shared: SharedAuctions, folds: int) -> list[IntArray]:
    """Positions among the common auctions, dealt at random but alike whatever the order of models and of rows."""
    if not (isinstance(folds, int | np.integer) and 2 <= folds <= len(shared.ids)):
        raise InputError(f"folds is {folds!r}.\nGive a whole number from 2 to {len(shared.ids):,}, such as 10.")
    return np.array_split(np.random.default_rng(0).permutation(shared.ids.argsort()), folds)


def k_fold_score(
    name: str, results: Results, shared: SharedAuctions, folds: list[IntArray], workers: Workers, shown: Stages
) -> PredictiveScore:
    positions, scores, unsettled = shared.positions_in(results.plan), np.empty(len(shared.ids)), 0
    plan, sampling, given_count = results.plan, results.sampling, shared.given_count

    def refit(fold: int) -> tuple[FloatArray, bool]:
        return held_out_scores(plan, positions[folds[fold]], given_count, sampling)

    shown.begin(f"Refitting {name}", len(folds))
    for done, finished in enumerate(run_jobs(refit, range(len(folds)), workers), 1):
        scores[folds[finished.key]], settled = finished.result_or_raise()
        unsettled += not settled
        shown.reach(done, len(folds))
    return PredictiveScore(scores, unsettled_refits=unsettled)


def held_out_scores(plan: Plan, held: IntArray, given_count: bool, sampling: Sampling) -> tuple[FloatArray, bool]:
    """The log predictive density of the auctions at `held`, from a fit to the rest, and whether its chains agreed."""
    training, testing = plan.take(np.setdiff1d(np.arange(len(plan.auctions)), held)), plan.take(held)
    with one_blas_thread():
        chains = replace(sampling, chains=_CHAINS, draws=_DRAWS, quick=False)
        settings = chains if plan.has_equilibrium else Sampling(sampling.seed, quick=True)
        _, posterior, statistics = sample(training, settings, Stages())
        whole, given = np.swapaxes([testing.log_densities(draw) for draw in draws_of(posterior, plan)], 0, 1)
    state = convergence_of(posterior, statistics)
    settled = state.converged or state.max_r_hat <= _MOST_R_HAT
    return special.logsumexp(whole, axis=0) - special.logsumexp(given * given_count, axis=0), settled
