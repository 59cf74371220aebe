"""Score fits by how well they predict whole auctions that they did not see, and weigh them by those scores.

Both kinds of weight are from Yao, Vehtari, Simpson and Gelman, "Using stacking to average Bayesian predictive
distributions". Stacking predicts best, but may give the true theory nothing, so an analysis uses pseudo-BMA+.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesauction.comparison.comparability import SharedAuctions
from bayesauction.data.wording import counted, quoted
from bayesauction.likelihood.terms import OBSERVED
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.leave_one_out import in_parts, smoothed_weights, unreliable
from bayesauction.results.results import Results
from bayesauction.sampling.convergence import MOST_PARETO_K

_CLEAR = 2.0
# Models that are all but the same differ by little, and by less than any standard error can be trusted for.
_LEAST_GAP = 1.0
LEAST_WEIGHT = 0.1
"""With this much, a model's median lies inside a 90% interval of the average."""
# Lots' levels must differ just so for an endogenous model to mimic another theory, which a predictive score forgives.
_ODDS_OF_ENDOGENOUS = 0.25
_RESAMPLES = 2000
_SLIGHT_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class PredictiveScore:
    """Each auction's log predictive density.

    `unreliable` counts the auctions that importance sampling cannot be trusted for, and `unsettled_refits` the refits
    whose chains disagreed.
    """

    by_auction: FloatArray
    unreliable: int = 0
    unsettled_refits: int = 0

    @classmethod
    def mixed(cls, weighted: Sequence[tuple["PredictiveScore", float]]) -> "PredictiveScore":
        return cls(
            np.logaddexp.reduce([score.by_auction + np.log(weight) for score, weight in weighted]),
            max(score.unreliable for score, _ in weighted),
            sum(score.unsettled_refits for score, _ in weighted),
        )


class Lead(NamedTuple):
    """By how much one model's score exceeds another's, over the same auctions."""

    size: float
    error: float

    @classmethod
    def of(cls, ahead: pd.Series, behind: pd.Series) -> "Lead":
        gaps = (ahead - behind).dropna()
        return cls(float(gaps.sum()), float(np.sqrt(len(gaps)) * gaps.std()))

    def exceeds(self, errors: float = _CLEAR, besides: float = 0.0) -> bool:
        """That many standard errors, `besides` any error in the scores themselves."""
        return self.size > max(errors * self.error, _LEAST_GAP) + besides

    def __str__(self) -> str:
        return f"{self.size:.1f} (standard error {self.error:.1f})"


def leave_one_out_score(results: Results, shared: SharedAuctions) -> PredictiveScore:
    """By Pareto-smoothed importance sampling. The whole auction is left out, even where its count is not scored."""
    positions, scores, shapes = shared.positions_in(results.plan), [], []
    conditioned = shared.given_count and "log_likelihood_of_count" in results.groups

    def by_draw(group: str, part: slice) -> FloatArray:
        held = results.groups[group][OBSERVED].values
        return held.reshape(-1, held.shape[-1])[:, positions[part]].T.astype(float)

    for part in in_parts(len(positions)):
        whole = by_draw("log_likelihood", part)
        log_weights, shape = smoothed_weights(whole)
        given = by_draw("log_likelihood_of_count", part) if conditioned else 0.0
        scores.append(special.logsumexp(log_weights + whole, axis=1) - special.logsumexp(log_weights + given, axis=1))
        shapes.append(shape)
    return PredictiveScore(np.concatenate(scores), unreliable(np.concatenate(shapes)))


def stacking_weights(scores: FloatArray) -> FloatArray:
    """The mixture that predicts best, from log densities [auction, model]."""
    densities, models = np.exp(scores - scores.max(axis=1, keepdims=True)), scores.shape[1]

    def loss(weights: FloatArray) -> tuple[float, FloatArray]:
        mixed = np.maximum(densities @ weights, 1e-12)
        return -np.log(mixed).mean(), -(densities / mixed[:, None]).mean(axis=0)

    weights = optimize.minimize(
        loss,
        np.full(models, 1 / models),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * models,
        constraints=optimize.LinearConstraint(np.ones(models), 1, 1),
        options={"ftol": 1e-12, "maxiter": 500},
    ).x
    weights[weights < _SLIGHT_WEIGHT] = 0.0
    return weights / weights.sum()


def model_weights(scores: pd.DataFrame, endogenous: Mapping[str, bool]) -> pd.Series:
    """Pseudo-BMA+ on scores [auction, model], times the prior odds, and then none below `LEAST_WEIGHT`."""
    rng, gaps = np.random.default_rng(0), scores.sub(scores.iloc[:, 0], axis=0).to_numpy()
    totals = np.array([len(gaps) * rng.dirichlet(np.ones(len(gaps))) @ gaps for _ in range(_RESAMPLES)])
    odds = np.array([_ODDS_OF_ENDOGENOUS if endogenous[name] else 1.0 for name in scores])
    weights = special.softmax(totals, axis=1).mean(axis=0) * odds
    floored = np.zeros(len(weights), bool)
    for _ in weights:
        weights = np.where(
            floored, LEAST_WEIGHT, weights * (1 - LEAST_WEIGHT * floored.sum()) / weights[~floored].sum()
        )
        floored |= weights < LEAST_WEIGHT
    return pd.Series(weights, scores.columns)


def ranking(scores: Mapping[str, PredictiveScore], fits: Mapping[str, Results], shared: SharedAuctions) -> pd.DataFrame:
    """Best first. A score that belongs to none of `fits` is ranked, but gets no weight."""
    by_auction = pd.DataFrame({name: score.by_auction for name, score in scores.items()})
    by_auction = by_auction[by_auction.sum().sort_values(ascending=False, kind="stable").index]
    leads = [Lead.of(by_auction.iloc[:, 0], by_auction[name]) for name in by_auction]
    table = pd.DataFrame(
        {
            "elpd": by_auction.sum(),
            "se": np.sqrt(len(by_auction)) * by_auction.std(),
            "difference": [0.0 - lead.size for lead in leads],
            "difference_se": [lead.error for lead in leads],
            "weight": pd.Series(stacking_weights(by_auction[list(fits)].to_numpy()), list(fits)),
            "unreliable": pd.Series({name: score.unreliable for name, score in scores.items()}),
        },
        by_auction.columns,
    )
    table = table.rename_axis("model").reset_index().assign(auctions=len(shared.ids), scored=shared.scored)
    doubts = {name: _doubts(scores[name], results) for name, results in fits.items()}
    close = (table.index > 0) & (-table["difference"] <= _CLEAR * table["difference_se"])
    table["note"] = [
        " ".join(["Within two standard errors of the best."] * int(is_close) + doubts.get(name, []) + [*shared.notes])
        for name, is_close in zip(table["model"], close, strict=True)
    ]
    warned = [f"{quoted(name)}: {doubt}" for name, found in doubts.items() for doubt in found]
    table.attrs = {"notes": list(shared.notes), "warnings": warned}
    return table


def _doubts(score: PredictiveScore, results: Results) -> list[str]:
    found = []
    if not results.convergence.converged:
        found.append("The fit has not converged, so its score may be wrong. Fit it again with more draws.")
    if score.unreliable:
        found.append(
            f"Pareto k exceeds {MOST_PARETO_K} for {score.unreliable:,} of {len(score.by_auction):,} auctions, "
            "so the score is probably too kind. Refit without them by --folds 10 (folds=10 in Python)."
        )
    if score.unsettled_refits:
        found.append(
            f"The chains disagreed in {counted(score.unsettled_refits, 'refit')}, so the score may be wrong. Use more "
            "folds, so that each refit sees more auctions, or name a family with --values."
        )
    return found
