"""The weight of each sampled model, and the tables that say what was tried and how far to trust the answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesauction.checks.model import outliers_check
from bayesauction.checks.predictive import replicate_checks
from bayesauction.checks.replicates import replicate
from bayesauction.comparison.analysis.candidates import REDUCED_FORM, THEORIES
from bayesauction.comparison.analysis.screening import FAILED, Screening
from bayesauction.comparison.comparability import SharedAuctions
from bayesauction.comparison.weighing import Lead, leave_one_out_score, model_weights
from bayesauction.reduced_form.plan import affiliation_lacks
from bayesauction.reduced_form.procedure import MONOTONICITY
from bayesauction.results.check import Check, judged
from bayesauction.results.intervals import Draws, Table, interval, summarised
from bayesauction.results.quantities import Quantities
from bayesauction.results.results import Results
from bayesauction.results.rounding import percent
from bayesauction.results.tables import outliers_in

EQUILIBRIUM_FITS = "equilibrium models"
"""The check that says whether the answer comes from equilibrium models, and if not, why not."""
# Markups that differ by more than this factor would lead to different decisions.
_DISAGREEMENT = 1.2
# Log bids that spread this much within an auction put the best of two rivals at about twice the other.
_WIDE_SPREAD = 0.6
_BIDS_INVERTED, _DRAWS_OF_SENSITIVITY = 400_000, (20, 100)
_SHARES_KNOWN = {"known": 1.0, "either": 0.5, "uncertain": 0.0}
_COLUMNS = ["model", "elpd", "difference", "difference_se", "weight", "median_markup", "lower", "upper", "note"]
_COLUMNS += ["method", "against", "elpd_at_mode"]
# By the start of the name of the check that points to each, the most telling first.
_CAUSES = {
    "floor or ceiling": "a floor or a ceiling at which bids bunch",
    "scale as reserve": "a reserve at the scale, which was not given as one",
    "bids and the": "bids that crowd the reserve more than competition allows, as under a price floor or collusion",
    MONOTONICITY: "bids that no competing bidder would choose, as under a price floor or collusion",
    "winning margin": "winning margins unlike those of competitors, as under a price floor or collusion",
    "unlike bidders": "lasting differences between bidders",
}


@dataclass(frozen=True, eq=False)
class Verdict:
    """`scores` are by auction and model, for those sampled. `weights` holds those that have any, the heaviest first."""

    fits: Mapping[str, Results]
    scores: pd.DataFrame
    weights: dict[str, float]
    notes: dict[str, str]


def is_sound(fit: Results) -> bool:
    return fit.convergence.converged and not (fit.tables["checks"]["status"] == "fail").any()


def weigh(screening: Screening, fits: Mapping[str, Results], failures: Mapping[str, str]) -> Verdict:
    """The reduced form is among `fits` only if it is needed."""
    ids = screening.common_auctions
    shared = SharedAuctions(
        ids[np.all([ids.isin(fit.plan.auctions.table.index) for fit in fits.values()], axis=0)], True, ()
    )
    scores = pd.DataFrame({name: leave_one_out_score(fit, shared).by_auction for name, fit in fits.items()}, shared.ids)
    notes = dict(failures)
    contenders = [name for name in fits if name != REDUCED_FORM]
    reduced = REDUCED_FORM in fits and (is_sound(fits[REDUCED_FORM]) or not contenders)
    for name in [name for name in contenders if reduced and not is_sound(fits[name])]:
        contenders.remove(name)
        failed = fits[name].tables["checks"].query("status == 'fail'")["name"]
        notes[name] = f"Set aside: it failed the check of {' and of '.join(failed)}."
    weights = pd.Series(dtype=float)
    if contenders:
        # A score from draws that have not converged rejects nothing.
        best = scores[[name for name in contenders if fits[name].convergence.converged] or contenders].sum().idxmax()
        for name in contenders:
            if (lead := Lead.of(scores[best], scores[name])).exceeds():
                notes[name] = f"Rejected: {best} predicts bids better, by {lead}."
        kept = [name for name in contenders if name not in notes]
        weights = model_weights(scores[kept], {name: fits[name].spec.endogenous_participation for name in kept})
    if reduced:
        weights[REDUCED_FORM] = (
            weights.max() * _odds_of_stand_in(screening, fits, weights.idxmax()) if contenders else 1.0
        )
    return Verdict(fits, scores, (weights / weights.sum()).sort_values(ascending=False, kind="stable").to_dict(), notes)


def _odds_of_stand_in(screening: Screening, fits: Mapping[str, Results], leader: str) -> float:
    """The odds against the leader, at posterior modes, of the model that the reduced form replaces, scored or not."""
    replaced = [trial for trial in screening.standing if trial.structure == fits[REDUCED_FORM].spec.bidders.name]
    pair = [*(trial for trial in screening.trials if trial.name == leader), *replaced[:1]]
    scores = pd.DataFrame({trial.name: trial.of_bids for trial in pair}).dropna()
    weights = model_weights(scores, {trial.name: trial.plan.spec.endogenous_participation for trial in pair})
    return float(weights.iloc[-1] / weights.iloc[0])


def models_table(screening: Screening, verdict: Verdict, level: float) -> pd.DataFrame:
    """Models compared by their draws, then the rest by their posterior modes. No difference mixes the two."""
    at_modes = pd.DataFrame({trial.name: trial.of_bids for trial in screening.scored}).loc[verdict.scores.index]
    sampled = verdict.scores[
        [name for name in verdict.scores if name in verdict.weights or is_sound(verdict.fits[name])]
    ]
    rows: list[dict[str, Any]] = []
    for trial in screening.scored:
        name = trial.name
        method, scores = ("draws", sampled) if name in sampled and sampled.shape[1] > 1 else ("mode", at_modes)
        lead = Lead.of(scores[name], scores[best := scores.sum().idxmax()])
        row = {"model": name, "elpd": scores[name].sum(), "difference": lead.size, "difference_se": lead.error}
        row |= {"method": method, "against": best, "elpd_at_mode": at_modes[name].sum()}
        if name in sampled:
            row |= interval(
                verdict.fits[name].groups["posterior"]["median_markup"].values.ravel(), "median_markup", level
            )
        else:
            row["median_markup"] = trial.mode.headline["median_markup"]
        rows.append(row | {"note": trial.dropped or trial.unsampled or verdict.notes.get(name) or _kept(name, verdict)})
    rows.sort(key=lambda row: (row["method"], -row["elpd"]))
    rows += [{"model": name, "note": note, "method": "not scored"} for name, note in screening.untried.items()]
    table = pd.DataFrame(rows).reindex(columns=_COLUMNS).fillna({"against": ""})
    return table.assign(weight=table["model"].map(verdict.weights).fillna(0.0).astype(float))


def _kept(name: str, verdict: Verdict) -> str:
    if name not in verdict.weights:
        return "It imposes no equilibrium, and is the benchmark for the models that do."
    note = "Kept." if verdict.fits[name].convergence.converged else "Kept. It has not converged."
    if name == REDUCED_FORM and len(verdict.weights) > 1:
        return f"{note} It stands in for the models in which {THEORIES[verdict.fits[name].spec.bidders.name]}."
    return note


def sensitivity_tables(screening: Screening, verdict: Verdict, level: float) -> dict[str, pd.DataFrame]:
    """The median markup if bidders do not see the unobserved heterogeneity, which the bids cannot tell.

    It comes from the reduced form's Laplace approximation, with the information structures weighted as in the answer.
    """
    if (reduced := screening.reduced) is None or affiliation_lacks(reduced.plan):
        return {}
    plan = replace(reduced.plan, spec=replace(reduced.plan.spec, affiliated=True))  # type: ignore[call-arg]
    count = int(np.clip(_BIDS_INVERTED / len(plan.auctions.bids), *_DRAWS_OF_SENSITIVITY))
    figures = plan.spec.procedure.figures(plan, reduced.mode.laplace_draws[:count], seed=0)
    structures = {trial.name: trial.structure for trial in screening.trials}
    structures |= {name: fit.spec.bidders.name for name, fit in verdict.fits.items() if name == REDUCED_FORM}
    share_known = sum(weight * _SHARES_KNOWN[structures[name]] for name, weight in verdict.weights.items())
    known = (np.arange(count) + 0.5) / count < share_known
    markups = np.where(known, figures["median_markup_known"], figures["median_markup_uncertain"])
    table: Table = {"assumption": ["affiliated values"], "median_markup": Draws(markups[:, None], mean=True)}
    return {"sensitivity": summarised(table, level)}


def checks_table(screening: Screening, verdict: Verdict, values: pd.DataFrame) -> pd.DataFrame:
    """The checks of the heaviest model, and what failed in the others that have weight. `values` is the average's."""
    leader, *others = verdict.weights
    fit = verdict.fits[leader]
    checks = [Check(*row) for row in fit.tables["checks"].to_numpy()]
    if others:
        marked = Quantities(np.zeros(0), np.zeros(0), outlying=outliers_in(fit.plan, values).astype(float))
        outliers = outliers_check(fit.plan, fit.groups["posterior"], marked)
        checks = [outliers if check.name == outliers.name else check for check in checks]
    for name in others:
        failed = verdict.fits[name].tables["checks"].query("status == 'fail'")
        checks += [Check(f"{check} ({name})", "fail", message) for check, _, message in failed.to_numpy()]
    if screening.reduced is not None:
        checks = [*_equilibrium_checks(screening, verdict, checks), *checks]
    if (others or leader != REDUCED_FORM) and not verdict.fits[leader].spec.second_price:
        checks.append(_agreement(verdict))
    if broken := [name for name, note in (verdict.notes | screening.untried).items() if note.startswith(FAILED)]:
        message = f"{' and '.join(broken)} could not be fitted, so the intervals may be too narrow. See models.csv."
        checks.append(Check("models that failed", "warn", message))
    return pd.DataFrame(checks)


def _equilibrium_checks(screening: Screening, verdict: Verdict, of_leader: list[Check]) -> list[Check]:
    """The verdict on the equilibrium models, and where they all fail, any check of the closest that names the cause."""
    assert screening.reduced is not None
    if screening.auctions.floor is not None:
        message = (
            "No equilibrium model here has a price floor. So markups are read off the bids themselves, as best "
            "responses to the rivals and the floor, and no policy is given."
        )
        return [Check(EQUILIBRIUM_FITS, "warn", message)]
    if REDUCED_FORM not in verdict.weights:
        lead = screening.lead(screening.reduced, screening.ranked(screening.trials)[0])
        comparison = f"leads the best of them by only {lead}" if lead.size > 0 else "predicts no better"
        return [Check(EQUILIBRIUM_FITS, "pass", f"Equilibrium models explain the bids: the reduced form {comparison}.")]
    if len(verdict.weights) > 1:
        theory = THEORIES[verdict.fits[REDUCED_FORM].spec.bidders.name]
        message = (
            f"No equilibrium in which {theory} could be computed accurately within the limit on work, and the bids do "
            "not rule one out. So the reduced form stands in for it in values and markups, while policy and "
            "predictions rest on the other models alone."
        )
        return [Check(EQUILIBRIUM_FITS, "warn", message)]
    faults, closest = [], screening.ranked(screening.trials)[:1]
    for trial in closest:
        seed = verdict.fits[REDUCED_FORM].sampling.seed
        found = replicate_checks(replicate(trial.plan, [trial.mode.draw()], seed), seed)
        faults = [check._replace(name=f"{check.name} ({trial.name})") for check in found if check.status != "pass"]
    if screening.outpredicted_by is None:
        reason = "none could be computed within the limit on work, though the bids may well allow one"
    else:
        rivals = " than any that could be computed" * bool(screening.uncomputed)
        reason = f"a model that imposes none predicts them better{rivals}, by {screening.outpredicted_by}"
    finding = f"No competitive equilibrium explained the bids: {reason}."
    cause = _likely_cause(screening, [check for check in (*faults, *of_leader) if check.status != "pass"])
    cited = [check for check in faults if f"“{check.name}”" in cause]
    consequence = "So markups are read off the bids themselves, as if bidders competed, and no policy is given."
    return [Check(EQUILIBRIUM_FITS, "warn", " ".join(filter(None, [finding, cause, consequence]))), *cited]


def _likely_cause(screening: Screening, faults: list[Check]) -> str:
    assert screening.reduced is not None
    if (spread := float(screening.reduced.mode.draw()["spread"])) > _WIDE_SPREAD:
        return (
            f"The likely cause is a common value: two rivals' bids typically differ {np.exp(0.95 * spread):.1f}-fold, "
            "as when bidders guess at what the same thing is worth."
        )
    for start, cause in _CAUSES.items():
        if named := [check.name for check in faults if check.name.startswith(start)]:
            return f"The likely cause is {cause}; see the check “{named[0]}”."
    if screening.outpredicted_by is None:
        return ""
    return "The likely cause is that auctions differ in ways that the models lack: add covariates, or split the file."


def _agreement(verdict: Verdict) -> Check:
    markups = [float(np.median(verdict.fits[name].groups["posterior"]["median_markup"])) for name in verdict.weights]
    if len(markups) == 1:
        return Check("theories agree", "pass", "Only one model was left standing.")
    finding = f"The models that are kept put the median markup at {percent(min(markups))} to {percent(max(markups))}."
    remedy = (
        "More bids of the same kind may not settle it. If you know whether bidders could see who else was bidding, "
        "name that theory to the command fit, with --bidders."
    )
    return judged("theories agree", max(markups) <= _DISAGREEMENT * min(markups), finding, remedy)
