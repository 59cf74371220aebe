"""What the model of bids takes as given, and a forecast cannot: how many will bid, and how their level drifts."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayesauction.numerics.backend import FloatArray, IntArray

_MOST_PERIODS, _DAYS_A_YEAR = 48, 365.25


@dataclass(frozen=True, eq=False)
class CountModel:
    """p(m | x) ∝ p0(m) (1 + m)^(x · β): the file's own distribution of the number of bids, tilted by covariates."""

    log_chances: FloatArray
    centre: FloatArray
    slopes: FloatArray

    @classmethod
    def of(cls, counts: IntArray, regressors: FloatArray, all_counts: IntArray) -> "CountModel":
        """At the posterior mode, under a normal prior on β. `all_counts` includes auctions that the model set aside."""
        numbers, place, tally = np.unique(counts, return_inverse=True, return_counts=True)
        centre, units = regressors.mean(axis=0), np.where(regressors.std(axis=0) > 1e-9, regressors.std(axis=0), np.inf)
        design, logs = (regressors - centre) / units, np.log1p(numbers) - np.log1p(counts).mean()

        def loss(point: FloatArray) -> tuple[float, FloatArray]:
            base, slopes = np.split(point, [len(numbers)])
            fitted = special.log_softmax(base + (design @ slopes)[:, None] * logs, axis=1)
            excess = np.exp(fitted) - (place[:, None] == np.arange(len(numbers)))
            gradient = np.append(excess.sum(axis=0), excess @ logs @ design + 4 * slopes)
            return 2 * slopes @ slopes - fitted[np.arange(len(place)), place].sum(), gradient

        start = np.append(np.log(tally), np.zeros(len(centre)))
        base, slopes = np.split(optimize.minimize(loss, start, jac=True, method="L-BFGS-B").x, [len(numbers)])
        chances = np.bincount(all_counts) / len(all_counts)
        chances[numbers] = special.softmax(base) * chances[numbers].sum()
        return cls(np.log(chances + 1e-300), centre, slopes / units)

    def chances(self, regressors: FloatArray) -> FloatArray:
        """[auction, m], for m from 0."""
        tilts = ((regressors - self.centre) @ self.slopes)[:, None] * np.log1p(np.arange(len(self.log_chances)))
        return special.softmax(self.log_chances + tilts, axis=1)


@dataclass(frozen=True, eq=False)
class Drift:
    """A random walk in the level of bids, measured from its mean over the file.

    Attributes:
        days, means, variances: The middle of each period, and the posterior of the level there.
        daily: The variance of a day's step.
        remaining: The scale of the heterogeneity that is left, over that with no drift.
        next_day: When the next auction is held if nobody says: one usual gap after the last.
    """

    days: FloatArray
    means: FloatArray
    variances: FloatArray
    daily: float
    remaining: float
    next_day: float

    @classmethod
    def of(cls, days: FloatArray, levels: FloatArray, noise: FloatArray, scale: float) -> "Drift | None":
        """From an estimate of each auction's level, whose variance is `noise` plus heterogeneity of at most `scale`.

        Both the step and the heterogeneity are averaged over a grid, by their marginal likelihood.
        """
        dated = np.isfinite(days + levels + noise)
        if len(dates := np.unique(days[dated])) < 2:
            return None
        days, noise, span = days[dated], noise[dated], dates[-1] - dates[0]
        reach = 3 * np.sqrt(noise + scale**2)
        levels = np.clip(levels[dated] - np.median(levels[dated]), -reach, reach)
        period = np.unique(((dates[-1] - days) * (_MOST_PERIODS - 1e-6) // span) * -1, return_inverse=True)[1]
        sizes = np.bincount(period)
        middles = np.bincount(period, days) / sizes
        walk = np.minimum.outer(middles, middles) - dates[0]
        centring, total = np.eye(len(sizes)) - sizes / sizes.sum(), levels.std()
        scales, steps = total * np.geomspace(0.05, 1.2, 30), (total * np.geomspace(0.02, 4, 16)) ** 2 / span
        scores, means, variances = np.empty((len(scales), len(steps))), [], []
        for row, rest in enumerate(scales):
            weights = 1 / (noise + rest**2)
            precisions = np.bincount(period, weights)
            observed = np.bincount(period, weights * levels) / precisions
            within = np.log(weights).sum() - np.log(precisions).sum() - weights @ (levels - observed[period]) ** 2
            priors = steps[:, None, None] * walk + 100 * total**2
            inverses = np.linalg.inv(priors + np.diag(1 / precisions))
            scores[row] = (within + np.linalg.slogdet(inverses)[1] - inverses @ observed @ observed) / 2
            means.append(centring @ priors @ inverses @ observed)
            variances.append(np.einsum("ij,sjk,ik->si", centring, priors - priors @ inverses @ priors, centring))
        chances = special.softmax(scores)
        mean = np.tensordot(chances, means)
        variance = np.tensordot(chances, np.array(variances) + (np.array(means) - mean) ** 2)
        remaining = chances.sum(axis=1) @ scales / (special.softmax(scores[:, 0]) @ scales)
        next_day = dates[-1] + np.median(np.diff(dates))
        return cls(middles, mean, variance, chances.sum(axis=0) @ steps, min(remaining, 1.0), next_day)

    def at(self, days: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of the level on those days."""
        days = np.where(np.isnan(days), self.next_day, days)
        beyond = np.abs(days - days.clip(self.days[0], self.days[-1]))
        return np.interp(days, self.days, self.means), np.interp(days, self.days, self.variances) + self.daily * beyond

    @property
    def yearly(self) -> float:
        """The standard deviation of a year's step."""
        return float(np.sqrt(self.daily * _DAYS_A_YEAR))
