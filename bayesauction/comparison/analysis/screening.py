"""Score the reduced form and then each theory at its posterior mode, and choose the models that are worth sampling.

See "How it chooses" in docs/analyse.md.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from bayesauction.comparison.analysis.candidates import (
    DIFFERENT_MARKUP,
    REDUCED_FORM,
    STRUCTURES,
    THEORIES,
    Candidate,
    gradients_to_sample,
    needs_endogenous_participation,
    needs_spread,
    plain_candidate,
    start_from_pseudo_values,
    work_of,
)
from bayesauction.comparison.analysis.modes import Mode, score_at_mode, started_from
from bayesauction.comparison.weighing import Lead
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.jobs.progress import Stages
from bayesauction.jobs.running import run_jobs
from bayesauction.reduced_form.plan import ReducedPlan
from bayesauction.specs.accuracy.grids import numerical_error
from bayesauction.specs.accuracy.measuring import MOST_ERROR
from bayesauction.specs.model import Spec
from bayesauction.specs.plan import Plan
from bayesauction.specs.planning import plan_for

# In standard errors.
_WORTH_ADDING, _RULED_OUT = 1.0, 2.5
# Any model is slightly wrong, and enough bids would show it. So the reduced form must also lead by this much a bid.
_MATERIAL_LEAD = 0.01
_GRADIENTS_TO_SCORE, _SHARE_TO_SCORE = 150, 0.1
# Of `gradients_to_sample`. A model that stops just short of converging wastes all its work.
_USUAL_SHARE, _UNLUCKY_SHARE = 0.75, 1.8
FAILED = "It failed: "


def allowance_for(auctions: Auctions) -> float:
    """The work that sampling the equilibrium models may take in all, in the units of `work_of`."""
    return float(115_000 * max(len(auctions.bids) / 4000, 1) ** 0.55)


def work_to_sample(plan: Plan) -> float:
    return gradients_to_sample(plan) * work_of(plan)


def gradient_limits(plans: list[Plan], allowance: float) -> Iterator[float]:
    """A fit's work varies twofold with the seed, and two are seldom both unlucky. So each may use all that is spare."""
    spare = max(allowance - _USUAL_SHARE * sum(map(work_to_sample, plans)), 0)
    for plan in plans:
        usual = gradients_to_sample(plan)
        yield max(_USUAL_SHARE * usual + spare / work_of(plan), _UNLUCKY_SHARE * usual)


@dataclass(eq=False)
class Trial:
    """A model at its mode. `dropped` says why the bids reject it, and `unsampled` why else it is not sampled."""

    candidate: Candidate
    plan: Plan
    mode: Mode
    dropped: str = ""
    unsampled: str = ""

    @property
    def name(self) -> str:
        return self.candidate.name

    @property
    def structure(self) -> str:
        return STRUCTURES[self.candidate.theory]

    @property
    def of_bids(self) -> pd.Series:
        return pd.Series(self.mode.of_bids, self.plan.auctions.table.index)

    @property
    def of_all(self) -> pd.Series:
        return pd.Series(self.mode.of_all, self.plan.auctions.table.index)


@dataclass(eq=False)
class Screening:
    """`trials` are the equilibrium models, and `untried` says why others have no score.

    `uncomputed` holds the theories that the file supports, but that were too costly to score or failed.
    """

    auctions: Auctions
    shown: Stages
    allowance: float
    reduced: Trial | None = None
    trials: list[Trial] = field(default_factory=list)
    untried: dict[str, str] = field(default_factory=dict)
    uncomputed: set[str] = field(default_factory=set)
    outpredicted_by: Lead | None = None

    @property
    def scored(self) -> list[Trial]:
        return [*filter(None, [self.reduced]), *self.trials]

    @property
    def standing(self) -> list[Trial]:
        """The best first."""
        return self.ranked(trial for trial in self.trials if not trial.dropped)

    @property
    def open_structures(self) -> set[str]:
        """The information structures that the bids have not rejected, and that the answer must therefore span."""
        unscored = {STRUCTURES[theory] for theory in self.uncomputed} - {trial.structure for trial in self.trials}
        return unscored | {trial.structure for trial in self.standing}

    @cached_property
    def common_auctions(self) -> pd.Index:
        """Once every model has been scored."""
        return pd.concat([trial.of_bids for trial in self.scored], axis=1, join="inner").index

    def ranked(self, trials: Iterable[Trial], score: Callable[[Trial], pd.Series] | None = None) -> list[Trial]:
        return sorted(trials, key=lambda trial: -(score(trial) if score else trial.of_bids)[self.common_auctions].sum())

    def score_reduced_form(self, model: Spec | None) -> None:
        if model is None:
            self.untried[REDUCED_FORM] = "Not tried: it reads values off first-price bids."
            return
        try:
            plan = model.procedure.plan(model, self.auctions)
        except InputError as refusal:
            if self.auctions.floor is not None:  # no other model could serve
                raise
            self.untried[REDUCED_FORM] = self._unsupported(refusal)
        else:
            self.shown.begin("Fitting the reduced form (the first run also compiles)")
            self.reduced = self._scored(Candidate(REDUCED_FORM, model), plan)

    def score_theories(self, base: Spec) -> None:
        if self.auctions.floor is not None and self.reduced is not None:
            self.untried |= dict.fromkeys(THEORIES, "Unsuited: equilibrium models have no price floor.")
            return
        candidates, refusals = [], []
        for theory in THEORIES:
            try:
                candidate, plan = plain_candidate(theory, base, self.auctions)
            except InputError as refusal:
                refusals.append(refusal)
                self.untried[theory] = self._unsupported(refusal)
                continue
            if theory == "known" and plan.spec.bidders.number_is_hidden:
                self.untried[theory] = "Not tried: the reserve hides some bidders, so latent stands for it."
            elif theory == "latent" and base.second_price and "uncertain" not in self.untried:
                self.untried[theory] = (
                    "Not tried: no bid here depends on knowing one's rivals, so uncertain stands for it."
                )
            else:
                candidates.append((candidate, plan))
        if not candidates and self.reduced is None:
            # Where the file does not count the bidders, the first theory's refusal says only that.
            raise refusals[min(1, len(refusals) - 1)]
        for place, (candidate, plan) in enumerate(candidates, 1):
            if candidate.theory == "latent" and not plan.some_bidders_unseen and self._both_ends_fit():
                self.untried["latent"] = (
                    "Not needed: its markups lie between those of known and uncertain, which both fit."
                )
                continue
            with self.shown.about(f"Scoring theory {place} of {len(candidates)}"):
                self._score_theory(candidate, plan)
        if not self.scored:
            raise RuntimeError("No model could be fitted. " + " ".join(dict.fromkeys(self.untried.values())))
        self._rule_out()

    def _both_ends_fit(self) -> bool:
        """Whether `known` and `uncertain` each predict about as well as the reduced form."""
        ends = [trial for trial in self.trials if trial.candidate.theory in ("known", "uncertain")]
        if (reduced := self.reduced) is None or len(ends) < 2:
            return False
        return not any(Lead.of(reduced.of_bids, end.of_bids).exceeds(_RULED_OUT, end.mode.error) for end in ends)

    def _score_theory(self, candidate: Candidate, plain: Plan) -> None:
        """In the one form that the reduced form calls for. Without one, each extension is tried in turn."""
        if self.reduced is None or not isinstance(reduced := self.reduced.plan, ReducedPlan):
            kept = self._try(candidate, lambda plan: plan)
            for extend in (lambda parent: parent.with_spread(plain.auctions), Candidate.with_endogenous_participation):
                if kept is not None and (extended := extend(kept.candidate)) is not None:
                    kept = self._better_of(kept, extended)
            return
        mode, structure = self.reduced.mode, STRUCTURES[candidate.theory]
        if needs_spread(reduced, mode):
            candidate = candidate.with_spread(plain.auctions) or candidate
        if needs_endogenous_participation(reduced, mode, structure):
            candidate = candidate.with_endogenous_participation()
        start = start_from_pseudo_values(reduced, mode, structure)
        self._try(candidate, lambda plan: started_from(plan, reduced, start))

    def _better_of(self, parent: Trial, candidate: Candidate) -> Trial:
        if (trial := self._try(candidate, lambda plan: started_from(plan, parent.plan, parent.mode.draw()))) is None:
            return parent
        if (lead := Lead.of(trial.of_bids, parent.of_bids)).exceeds(_WORTH_ADDING):
            parent.dropped = f"Replaced by {trial.name}, which gains {lead}."
            return trial
        trial.dropped = f"Dropped: it gains too little on {parent.name}."
        return parent

    def _try(self, candidate: Candidate, started: Callable[[Plan], Plan]) -> Trial | None:
        try:
            plan = started(plan_for(candidate.spec, self.auctions))
        except InputError as refusal:
            self.untried[candidate.name] = self._unsupported(refusal)
            return None
        self.uncomputed.add(candidate.theory)
        if self.scored and _GRADIENTS_TO_SCORE * work_of(plan) > _SHARE_TO_SCORE * self.allowance:
            self.untried[candidate.name] = f"Not computed: {self._too_costly(plan)}"
            return None
        self.shown.begin(candidate.name)
        if (trial := self._scored(candidate, plan)) is not None:
            self.uncomputed.discard(candidate.theory)
            self.trials.append(trial)
        return trial

    def _scored(self, candidate: Candidate, plan: Plan) -> Trial | None:
        (finished,) = run_jobs(score_at_mode, [plan], workers=1)
        if finished.failure:
            self.untried[candidate.name] = FAILED + " ".join(finished.failure.split())
            return None
        return Trial(candidate, plan, finished.result)

    def lead(
        self, ahead: Trial, behind: Trial, score: Callable[[Trial], pd.Series] = lambda trial: trial.of_bids
    ) -> Lead:
        return Lead.of(score(ahead)[self.common_auctions], score(behind)[self.common_auctions])

    def _rule_out(self) -> None:
        """By the bids, and by their numbers too among the models that explain those."""
        self._rule_out_among(self.standing, lambda trial: trial.of_bids, "bids")
        explaining = [trial for trial in self.standing if not trial.plan.recording.given_count]
        self._rule_out_among(explaining, lambda trial: trial.of_all, "the bids and their number")
        ends = [trial for trial in self.standing if trial.candidate.theory in ("known", "uncertain")]
        for trial in self.standing:
            between = len(ends) == 2 and trial.candidate.theory == "latent" and not trial.plan.some_bidders_unseen
            if between and not self.lead(trial, ends[0]).exceeds(_WORTH_ADDING):
                trial.dropped = f"Dropped: it gains too little on {ends[0].name}, which is simpler."
        if self.reduced is not None and self.trials:
            best = self.ranked(self.trials)[0]
            lead, error = self.lead(self.reduced, best), max(self.reduced.mode.error, best.mode.error)
            if lead.exceeds(_RULED_OUT, error) and lead.size > _MATERIAL_LEAD * len(self.reduced.plan.auctions.bids):
                self.outpredicted_by = lead
                for trial in self.trials:
                    trial.dropped = (
                        f"Ruled out: the reduced form predicts bids better, by {self.lead(self.reduced, trial)}."
                    )

    def _rule_out_among(self, rivals: list[Trial], score: Callable[[Trial], pd.Series], outcome: str) -> None:
        for trial in (ranked := self.ranked(rivals, score))[1:]:
            lead, error = self.lead(ranked[0], trial, score), max(ranked[0].mode.error, trial.mode.error)
            if lead.exceeds(_RULED_OUT, error):
                trial.dropped = f"Ruled out: {ranked[0].name} predicts {outcome} better, by {lead}."

    def worth_sampling(self, allowance: float, tried: Collection[str]) -> list[Trial]:
        """The best of each information structure, the cheaper first, and then any that would change the answer.

        Their plans become those to sample: on grids that are accurate at the mode, and starting there.
        """
        chosen: list[Trial] = []
        waiting = [trial for trial in self.standing if trial.name not in tried]
        firsts = {trial.structure: trial for trial in reversed(waiting)}.values()
        for trial in sorted(waiting, key=lambda trial: (trial not in firsts, work_to_sample(trial.plan))):
            markup = trial.mode.headline["median_markup"]
            alike = [
                other.name
                for other in chosen
                if other.structure == trial.structure
                and abs(other.mode.headline["median_markup"] - markup) <= DIFFERENT_MARKUP * markup
            ]
            if alike:
                trial.unsampled = f"Not rejected, but not sampled: {alike[0]} has much the same markups."
            elif self.reduced is None and not chosen:
                trial.plan = started_from(trial.plan, trial.plan, trial.mode.draw())
            else:
                # The first of each structure may need more than is planned, so others leave them half.
                share = 0.5 if any(other.structure == trial.structure for other in chosen) else 1.0
                left = share * allowance - sum(work_to_sample(other.plan) for other in chosen)
                trial.unsampled = self._prepared(trial, left)
            chosen += [] if trial.unsampled else [trial]
        return chosen

    def _prepared(self, trial: Trial, work_left: float) -> str:
        """Why it cannot be sampled, if it cannot."""
        plan, draw = trial.plan, trial.mode.draw()
        if work_to_sample(plan) <= work_left:
            plan = plan.spec.procedure.refined(plan, draw)
        if work_to_sample(plan) > work_left:
            return f"Not rejected, but not sampled: {self._too_costly(plan)}"
        if self.reduced is not None and (error := numerical_error(plan, draw)) > MOST_ERROR:
            return f"Not sampled: on the finest grids, an auction's log-likelihood is still in error by {error:.3f}."
        trial.plan = started_from(plan, plan, draw)
        return ""

    def _too_costly(self, plan: Plan) -> str:
        share = work_to_sample(plan) / self.allowance
        return f"it needs {share:.0%} of all the work that an analysis allows, and less is left. Use fit for it."

    def _unsupported(self, refusal: InputError) -> str:
        cause = str(refusal).splitlines()[0].removeprefix(f"{self.auctions.source}: ")
        return f"The file cannot support it: {cause}"
