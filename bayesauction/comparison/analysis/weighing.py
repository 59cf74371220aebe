"""Which models the bids reject, and how to weigh the rest."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

_CLEAR = 2.0
# Models that are all but the same differ by little, and by less than any standard error can be trusted for.
_LEAST_GAP = 1.0
LEAST_WEIGHT = 0.1
"""With this much, a model's median lies inside a 90% interval of the average."""
# Lots' levels must differ just so for an endogenous model to mimic another theory, which a predictive score forgives.
_ODDS_OF_ENDOGENOUS = 0.25
_RESAMPLES = 2000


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


def model_weights(scores: pd.DataFrame, endogenous: Mapping[str, bool]) -> pd.Series:
    """Pseudo-BMA+ on scores [auction, model], times the prior odds, and then none below `LEAST_WEIGHT`.

    Yao, Vehtari, Simpson and Gelman, "Using stacking to average Bayesian predictive distributions".
    """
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
