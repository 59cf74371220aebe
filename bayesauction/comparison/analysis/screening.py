"""Build up each theory at its peak, keeping an extension only if it pays, and rule out what predicts clearly worse."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from bayesauction.comparison.analysis.candidates import THEORIES, Candidate, plain_candidate, table_count
from bayesauction.comparison.analysis.checkpoints import Checkpoints
from bayesauction.comparison.analysis.peaks import Peak, find_peak, started_from
from bayesauction.comparison.analysis.weighing import Lead
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.jobs.progress import Stages
from bayesauction.jobs.running import run_jobs
from bayesauction.specs.model import Spec
from bayesauction.specs.plan import Plan
from bayesauction.specs.planning import plan_for

# In standard errors. Scores at the peak are rough, so a model is ruled out only by more than would reject it later.
_WORTH_ADDING, _RULED_OUT, _HOPELESS = 1.0, 2.5, 4.0
COSTLY_TABLES = 500
_SAME_IN_SECOND_PRICE = "Not tried: in this format no bid depends on knowing one's rivals, so uncertain stands for it."


@dataclass(eq=False)
class Trial:
    """A model at its peak. `dropped` says why it is out, and `abridged` that it stands in for a costlier form."""

    candidate: Candidate
    plan: Plan
    peak: Peak
    dropped: str = ""
    abridged: bool = False

    @property
    def name(self) -> str:
        return self.candidate.name

    @property
    def of_bids(self) -> pd.Series:
        return pd.Series(self.peak.of_bids, self.plan.auctions.table.index)

    @property
    def of_all(self) -> pd.Series:
        return pd.Series(self.peak.of_all, self.plan.auctions.table.index)


@dataclass(eq=False)
class Screening:
    """If `brief`, no extension is tried that would make a model costly. `untried` says why others have no score."""

    auctions: Auctions
    checkpoints: Checkpoints
    shown: Stages
    brief: bool = False
    trials: list[Trial] = field(default_factory=list)
    untried: dict[str, str] = field(default_factory=dict)

    @property
    def standing(self) -> list[Trial]:
        return [trial for trial in self.trials if not trial.dropped]

    @property
    def best(self) -> Trial:
        return self._best(self.standing, lambda trial: trial.of_bids)

    @property
    def common_auctions(self) -> pd.Index:
        return pd.concat([trial.of_bids for trial in self.trials], axis=1, join="inner").index

    def run(self, base: Spec) -> None:
        self._try_plain(base)
        self._rule_out(_RULED_OUT if self.brief else _HOPELESS, only=self._too_costly_to_rescue)
        self._try_spread()
        self._prefer_simpler_than_latent()
        for trial in self.standing:
            if not trial.abridged:
                self._extend(trial, trial.candidate.with_endogenous_participation())
        self._rule_out(_RULED_OUT)

    def _try_plain(self, base: Spec) -> None:
        refusals = []
        for theory in THEORIES:
            if theory == "latent" and base.second_price and any(own.name == "uncertain" for own in self.trials):
                self.untried[theory] = _SAME_IN_SECOND_PRICE
                continue
            try:
                self._try(*plain_candidate(theory, base, self.auctions))
            except InputError as refusal:
                refusals.append(refusal)
                self.untried[theory] = self._unsupported(refusal)
        if len(refusals) == len(THEORIES):
            # Where the file does not count the bidders, the first theory's refusal says only that.
            raise refusals[1]
        if not self.trials:
            raise RuntimeError("No model could be fitted. " + " ".join(dict.fromkeys(self.untried.values())))

    def _try_spread(self) -> None:
        """On the cheapest theory first, as spread helps every theory or none."""
        for trial in sorted(self.standing, key=lambda trial: table_count(trial.plan)):
            candidate = trial.candidate.with_spread(trial.plan.auctions)
            if candidate is None:
                return
            extended = self._extend(trial, candidate)
            if extended is not None and extended.dropped and all(not own.candidate.extensions for own in self.standing):
                return

    def _extend(self, parent: Trial, candidate: Candidate) -> Trial | None:
        """Whichever of the two is kept stands for the theory from then on."""
        try:
            plan = started_from(plan_for(candidate.spec, self.auctions), parent.peak.draw)
        except InputError as refusal:
            self.untried[candidate.name] = self._unsupported(refusal)
            return None
        if plan.parameters.keys() == parent.plan.parameters.keys() and plan.spread_covariates is None:
            return None
        if self.brief and table_count(plan) > COSTLY_TABLES:
            self.untried[candidate.name] = "Not tried, to keep this run short."
            parent.abridged = not parent.candidate.extensions and any(own.candidate.extensions for own in self.standing)
            return None
        if (trial := self._try(candidate, plan)) is not None:
            if (lead := self._lead(trial.of_bids, parent.of_bids)).exceeds(_WORTH_ADDING):
                parent.dropped = f"Replaced by {trial.name}, which gains {lead}."
            else:
                trial.dropped = f"Dropped: it gains too little on {parent.name}."
        return trial

    def _try(self, candidate: Candidate, plan: Plan) -> Trial | None:
        self.shown.begin(candidate.name + " (the first run also compiles)" * (not self.trials))
        if (peak := self.checkpoints.peak(plan)) is None:
            (finished,) = run_jobs(find_peak, [plan], workers=1)
            if finished.failure:
                self.untried[candidate.name] = f"It failed: {' '.join(finished.failure.split())}"
                return None
            self.checkpoints.keep_peak(plan, peak := finished.result)
        self.trials.append(Trial(candidate, plan, peak))
        return self.trials[-1]

    def _prefer_simpler_than_latent(self) -> None:
        """Bidders who stay out at random lie between those who know their number and those who do not."""
        ends = [trial for trial in self.standing if trial.candidate.theory in ("known", "uncertain")]
        for trial in self.standing:
            if len(ends) == 2 and trial.candidate.theory == "latent" and not trial.plan.some_bidders_unseen:
                best = self._best(ends, lambda own: own.of_bids)
                if not self._lead(trial.of_bids, best.of_bids).exceeds(_WORTH_ADDING):
                    trial.dropped = f"Dropped: it gains too little on {best.name}, which is simpler."

    def _too_costly_to_rescue(self, trial: Trial) -> bool:
        """An extension can save a theory that is far behind, so cheap ones always get the chance."""
        return self.brief or table_count(trial.plan) > COSTLY_TABLES / 5

    def _rule_out(self, errors: float, only: Callable[[Trial], bool] = lambda trial: True) -> None:
        """By the numbers of bids too, among the models that explain them, and then by the bids alone."""
        explaining = [trial for trial in self.standing if not (trial.plan.recording.given_count or trial.abridged)]
        self._behind(explaining, lambda trial: trial.of_all, "the bids and their number", errors, only)
        self._behind([own for own in self.standing if not own.abridged], lambda own: own.of_bids, "bids", errors, only)

    def _behind(
        self,
        rivals: list[Trial],
        score: Callable[[Trial], pd.Series],
        outcome: str,
        errors: float,
        only: Callable[[Trial], bool],
    ) -> None:
        for trial in rivals:
            best = self._best(rivals, score)
            if (lead := self._lead(score(best), score(trial))).exceeds(errors) and only(trial):
                trial.dropped = f"Ruled out at its peak: {best.name} predicts {outcome} better, by {lead}."

    def _best(self, trials: list[Trial], score: Callable[[Trial], pd.Series]) -> Trial:
        ids = self.common_auctions
        return max(trials, key=lambda trial: score(trial)[ids].sum())

    def _lead(self, ahead: pd.Series, behind: pd.Series) -> Lead:
        ids = self.common_auctions
        return Lead.of(ahead[ids], behind[ids])

    def _unsupported(self, refusal: InputError) -> str:
        cause = str(refusal).splitlines()[0].removeprefix(f"{self.auctions.source}: ")
        return f"The file cannot support it: {cause}"
