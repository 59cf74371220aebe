"""Rank fits by how well they predict whole auctions that they did not see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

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
    """The mixture that predicts best, from log densities [auction, model].

    Yao, Vehtari, Simpson and Gelman, "Using stacking to average Bayesian predictive distributions".
    """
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


def ranking(scores: Mapping[str, PredictiveScore], fits: Mapping[str, Results], shared: SharedAuctions) -> pd.DataFrame:
    """Best first. A score that belongs to none of `fits` is ranked, but gets no weight."""
    by_auction = pd.DataFrame({name: score.by_auction for name, score in scores.items()})
    by_auction = by_auction[by_auction.sum().sort_values(ascending=False, kind="stable").index]
    behind, root = by_auction.sub(by_auction.iloc[:, 0], axis=0), np.sqrt(len(by_auction))
    table = pd.DataFrame(
        {
            "elpd": by_auction.sum(),
            "se": root * by_auction.std(),
            "difference": behind.sum(),
            "difference_se": root * behind.std(),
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
