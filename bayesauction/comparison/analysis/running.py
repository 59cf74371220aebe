"""From auctions to one answer: screen the models, sample those still standing, and weigh them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import loky

from bayesauction.comparison.analysis.averaging import averaged_tables
from bayesauction.comparison.analysis.checkpoints import Checkpoints
from bayesauction.comparison.analysis.peaks import started_from
from bayesauction.comparison.analysis.screening import Screening, Trial
from bayesauction.comparison.analysis.verdicts import checks_table, models_table, weigh
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.fitting.running import fit_plan
from bayesauction.jobs.progress import Stages, stages
from bayesauction.jobs.running import Workers, check_workers, run_jobs
from bayesauction.results.average import Average
from bayesauction.results.results import Results
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.model import Spec
from bayesauction.specs.plan import Plan


@dataclass(frozen=True, eq=False)
class _Task:
    spec: Spec
    auctions: Auctions
    plan: Plan
    sampling: Sampling
    mass: float

    @property
    def settings(self) -> tuple[object, ...]:
        return self.plan, self.sampling, self.mass


def analyse_auctions(
    base: Spec,
    auctions: Auctions,
    sampling: Sampling,
    mass: float,
    checkpoints: Checkpoints,
    workers: Workers = None,
    progress: bool = True,
    brief: bool = False,
) -> Average:
    """`base` has the format and the values. If `brief`, costly models are left out."""
    check_workers(workers)
    if not isinstance(auctions, Auctions):
        raise InputError(f"analyse takes Auctions, not a {type(auctions).__name__}.\nRead it with ba.read_auctions.")
    with stages(progress) as shown:
        screening = Screening(auctions, checkpoints, shown, brief)
        with shown.about("Scoring"):
            screening.run(base)

        def task(trial: Trial) -> _Task:
            plan = started_from(trial.plan, trial.peak.draw)
            return _Task(trial.candidate.spec, auctions, plan, sampling, mass)

        fits, failures = _sampled(
            {trial.name: task(trial) for trial in screening.standing}, checkpoints, workers, shown
        )
        if not fits:
            raise RuntimeError(f"No model could be sampled. {' '.join(dict.fromkeys(failures.values()))}")
        shown.begin("Averaging")
        verdict = weigh(screening, fits, failures)
        weighted = [(fits[name], weight) for name, weight in verdict.weights.items()]
        tables = averaged_tables(weighted, mass)
    members = {name: fits[name] for name in verdict.weights}
    tables |= {"models": models_table(screening, verdict, mass), "checks": checks_table(screening, verdict)}
    return Average(members, tables, sampling, interval=mass)


def _sampled(
    tasks: Mapping[str, _Task], checkpoints: Checkpoints, workers: Workers, shown: Stages
) -> tuple[dict[str, Results], dict[str, str]]:
    """The fits, in the order of the tasks, and why each of the others failed."""
    fits = {name: checkpoints.fit(*task.settings) for name, task in tasks.items()}
    waiting, failures = [name for name, results in fits.items() if results is None], {}
    if workers is None:
        # One fit's chains keep that many cores busy.
        workers = max(loky.cpu_count() // next(iter(tasks.values())).sampling.chains, 1)
    here = workers == 1 or (len(waiting) == 1 and not isinstance(workers, str))
    if waiting and not here:
        shown.begin(f"Sampling {len(waiting)} models", len(waiting))
    job = partial(_fit, tasks, shown if here else Stages())
    for done, finished in enumerate(run_jobs(job, waiting, workers), 1):
        shown.reach(done, done if here else len(waiting))
        if finished.failure:
            failures[finished.key] = " ".join(finished.failure.split())
        else:
            fits[finished.key] = finished.result
            checkpoints.keep_fit(finished.result, *tasks[finished.key].settings)
    return {name: results for name, results in fits.items() if results is not None}, failures


def _fit(tasks: Mapping[str, _Task], shown: Stages, name: str) -> Results:
    task = tasks[name]
    with shown.about(name):
        results = fit_plan(task.spec, task.auctions, task.plan, task.sampling, shown, task.mass)
    if "values" not in results.tables:
        raise RuntimeError(" ".join(results.tables["checks"].query("status == 'fail'")["message"]))
    return results
