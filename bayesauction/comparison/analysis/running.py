"""From auctions to one answer: screen the models, sample those worth it, and weigh them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import loky

from bayesauction.comparison.analysis.candidates import REDUCED_FORM, work_of
from bayesauction.comparison.analysis.checkpoints import Checkpoints
from bayesauction.comparison.analysis.modes import started_from
from bayesauction.comparison.analysis.screening import FAILED, Screening, Trial, allowance_for, gradient_limits
from bayesauction.comparison.analysis.verdicts import checks_table, is_sound, models_table, sensitivity_tables, weigh
from bayesauction.comparison.averaging import averaged_tables
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.fitting.running import fit_plan
from bayesauction.jobs.progress import Stages, stages
from bayesauction.jobs.running import Workers, check_workers, run_jobs
from bayesauction.results.average import Average
from bayesauction.results.results import Results
from bayesauction.results.rounding import percent
from bayesauction.sampling.settings import Sampling
from bayesauction.sampling.target import LimitReached
from bayesauction.specs.model import Spec
from bayesauction.specs.plan import Plan

_GRADIENTS_OF_REDUCED_FORM = 10_000
# Both turns together may take this many times the allowance.
_SHARE_OF_TWO_TURNS = 1.75


@dataclass(frozen=True, eq=False)
class _Task:
    spec: Spec
    auctions: Auctions
    plan: Plan
    sampling: Sampling
    level: float
    dispensable: bool


def analyse_auctions(
    base: Spec,
    reduced_form: Spec | None,
    auctions: Auctions,
    sampling: Sampling,
    level: float,
    checkpoints: Checkpoints,
    workers: Workers,
    progress: bool,
    announce: Callable[[str], object],
) -> Average:
    """`base` has the format and the values, and `announce` is given the provisional answer as soon as there is one."""
    check_workers(workers)
    if not isinstance(auctions, Auctions):
        raise InputError(f"analyse takes Auctions, not a {type(auctions).__name__}.\nRead it with ba.read_auctions.")
    if auctions.observed == "own":
        auctions.refuse_floor_or_log("analyse")
    # Whoever sets the gradients, or asks for chains, has chosen how long to wait.
    limited = sampling.gradients is None and sampling.tries_importance_sampling
    screening = Screening(auctions, Stages(), allowance_for(auctions) if limited else math.inf)
    with stages(progress) as screening.shown, one_blas_thread():
        screening.score_reduced_form(reduced_form)
    if screening.reduced is not None:
        announce(_provisional(screening.reduced))
    with stages(progress) as screening.shown, one_blas_thread():
        screening.score_theories(base)

        def task(spec: Spec, plan: Plan, gradients: float) -> _Task:
            settings = (
                replace(sampling, gradients=int(min(gradients, sampling.gradient_limit))) if limited else sampling
            )
            dispensable = limited and screening.reduced is not None and plan.has_equilibrium
            return _Task(spec, auctions, plan, settings, level, dispensable)

        fits: dict[str, Results] = {}
        failures: dict[str, str] = {}

        def sample(tasks: Mapping[str, _Task]) -> None:
            more, failed = _sampled(tasks, checkpoints, workers, screening.shown)
            fits.update(more)
            failures.update(failed)

        allowance = screening.allowance
        # With no equilibrium there is no policy, so if all that were chosen fail, the next best get a turn.
        for _ in range(2):
            chosen = screening.worth_sampling(allowance, {*fits, *failures})
            limits = dict(zip(chosen, gradient_limits([trial.plan for trial in chosen], allowance), strict=True))
            sample({trial.name: task(trial.candidate.spec, trial.plan, limit) for trial, limit in limits.items()})
            covered = {trial.structure for trial in chosen if trial.name in fits and is_sound(fits[trial.name])}
            if covered or not chosen or screening.reduced is None:
                break
            if limited:
                spent = sum(limit * work_of(trial.plan) for trial, limit in limits.items())
                allowance = _SHARE_OF_TWO_TURNS * allowance - spent
        if (reduced := screening.reduced) is not None and (not covered or screening.open_structures - covered):
            # With one information structure left to it, the reduced form stands in for that alone.
            (bidders,) = screening.open_structures - covered if covered else ("either",)
            spec = replace(reduced.candidate.spec, bidders=bidders)  # type: ignore[arg-type]
            plan = started_from(spec.procedure.plan(spec, auctions), reduced.plan, reduced.mode.draw())
            sample({REDUCED_FORM: task(spec, plan, _GRADIENTS_OF_REDUCED_FORM)})
        if not fits:
            raise RuntimeError(f"No model could be sampled. {' '.join(dict.fromkeys(failures.values()))}")
        screening.shown.begin("Averaging")
        verdict = weigh(screening, fits, failures)
        tables = averaged_tables([(fits[name], weight) for name, weight in verdict.weights.items()], level)
        tables |= {
            "models": models_table(screening, verdict, level),
            "checks": checks_table(screening, verdict, tables["values"]),
            **sensitivity_tables(screening, verdict, level),
        }
    return Average({name: fits[name] for name in verdict.weights}, tables, sampling, interval=level)


def _provisional(reduced: Trial) -> str:
    following = "Its draws" if reduced.plan.auctions.floor is not None else "The equilibrium models"
    known, uncertain = (percent(reduced.mode.headline[f"median_markup_{name}"]) for name in ("known", "uncertain"))
    return (
        f"Provisional, from the reduced form: the median markup is about {known} of the bid if bidders know their "
        f"number, and {uncertain} if they do not. {following} come next."
    )


def _sampled(
    tasks: Mapping[str, _Task], checkpoints: Checkpoints, workers: Workers, shown: Stages
) -> tuple[dict[str, Results], dict[str, str]]:
    """The fits, in the order of the tasks, and a note on each of the others."""
    fits = {name: checkpoints.fit(task.plan, task.sampling, task.level) for name, task in tasks.items()}
    waiting, failures = [name for name, results in fits.items() if results is None], {}
    if workers is None:
        # One fit keeps about that many cores busy.
        workers = max(loky.cpu_count() // Sampling.chains, 1)
    here = workers == 1 or (len(waiting) == 1 and not isinstance(workers, str))
    if waiting and not here:
        shown.begin(f"Sampling {len(waiting)} models", len(waiting))
    job = partial(_fit, tasks, shown if here else Stages())
    for done, finished in enumerate(run_jobs(job, waiting, workers) if waiting else (), 1):
        shown.reach(done, done if here else len(waiting))
        if finished.failure:
            failures[finished.key] = FAILED + " ".join(finished.failure.split())
        elif finished.result is None:
            failures[finished.key] = "Set aside: it did not converge within the limit on its work."
        else:
            fits[finished.key], task = finished.result, tasks[finished.key]
            checkpoints.keep_fit(finished.result, task.plan, task.sampling, task.level)
    return {name: results for name, results in fits.items() if results is not None}, failures


def _fit(tasks: Mapping[str, _Task], shown: Stages, name: str) -> Results | None:
    task, place = tasks[name], f"model {list(tasks).index(name) + 1} of {len(tasks)}, "
    try:
        with shown.about(f"Sampling {'the ' if name == REDUCED_FORM else place}{name}"):
            results = fit_plan(task.spec, task.auctions, task.plan, task.sampling, shown, task.level, task.dispensable)
    except LimitReached:
        return None
    if "values" not in results.tables:
        raise RuntimeError(" ".join(results.tables["checks"].query("status == 'fail'")["message"]))
    return results
