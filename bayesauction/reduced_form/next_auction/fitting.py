"""From a posterior, or straight from the auctions, to the forecaster that suits them."""

from collections.abc import Sequence
from typing import NamedTuple

from bayesauction.checks.convergence import convergence_checks
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.jobs.progress import stages
from bayesauction.reduced_form.next_auction.all_bids import AllBids
from bayesauction.reduced_form.next_auction.forecaster import Forecaster
from bayesauction.reduced_form.next_auction.her_log import HerLog
from bayesauction.reduced_form.plan import ReducedPlan
from bayesauction.results.check import Check
from bayesauction.results.results import draws_of
from bayesauction.results.summary import summarise
from bayesauction.sampling.convergence import Convergence
from bayesauction.sampling.sampler import sample
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.priors import Draw


class Fitted(NamedTuple):
    forecaster: Forecaster
    converged: bool
    checks: list[Check]


def forecaster_of(plan: ReducedPlan, draws: Sequence[Draw], given: Auctions, has_values: bool = False) -> Forecaster:
    return HerLog(plan, draws, given, has_values) if given.observed == "own" else AllBids(plan, draws, given)


def fit_for_forecasts(
    plan: ReducedPlan, given: Auctions, sampling: Sampling, progress: bool, has_values: bool
) -> Fitted:
    """Only the draws: the values behind past bids, which are most of a fit's work, play no part."""
    with stages(progress) as shown, one_blas_thread():
        _, posterior, statistics = sample(plan, sampling, shown)
    summary, statistics = summarise(posterior, statistics)
    forecaster = forecaster_of(plan, draws_of(posterior, plan), given, has_values)
    return Fitted(forecaster, Convergence.of(summary, statistics).converged, convergence_checks(summary, statistics))
