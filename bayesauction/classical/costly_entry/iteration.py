"""The fixed point of Zheng's iterated likelihood, and its standard errors.

The paper recovers values from bids, fits an exponential distribution to them and a Poisson to the counts, and repeats.
At the fixed point both scores are zero. That loop diverges unless it is damped, so Newton's method solves for the same
point, and a damped pass of the loop takes over wherever Newton's step does not help.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from bayesauction.classical.costly_entry.model import ExponentialMarket, excess_behind, excess_slopes
from bayesauction.classical.sample import Regressors
from bayesauction.data.auctions import Auctions
from bayesauction.numerics.backend import FloatArray

# A bid above the highest that the parameters allow has no value. Censoring values this many means above the reserve
# (one in 400) gives every bid a score, and the score stays unbiased.
CENSORED_AT = 6.0
_LOG_BIDS = (-12.0, 5.5)
_DAMPING = 0.3
_MOST_STEPS = 300
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Iterate:
    """The equations at some parameters. `scores` has a row for each auction."""

    parameters: FloatArray
    market: ExponentialMarket
    premium: FloatArray
    excess: FloatArray
    count_variance: FloatArray
    scores: FloatArray


class ScoreEquations:
    """The scores of the value and entry coefficients, on standardised regressors."""

    def __init__(self, auctions: Auctions, values: Regressors, entry: Regressors, scale: FloatArray) -> None:
        self.auctions, self.owner = auctions, auctions.bid_auction
        self.reserve = np.nan_to_num(auctions.table["reserve"].to_numpy(float))
        self.counts = auctions.counts.astype(float)
        self._above = auctions.bids - self.reserve[self.owner]
        self._log_scale = np.log(scale)
        (self._values, value_units), (self._entry, entry_units) = values.standardised(), entry.standardised()
        self.to_own_units = linalg.block_diag(value_units, entry_units)

    def start(self) -> FloatArray:
        """Fit bids above the reserve as if they were values: the counts alone, as in the paper, seldom suffice."""
        seen = self.counts > 0
        mean_above = np.bincount(self.owner, self._above, len(seen))[seen] / self.counts[seen]
        relative = np.log(np.maximum(mean_above, 1e-12)) - self._log_scale[seen]
        relative = np.clip(relative, *np.quantile(relative, [0.05, 0.95]))
        values = np.linalg.lstsq(self._values[seen], relative + np.log(2))[0]
        hurdle = np.minimum(self.reserve / np.exp(self._values @ values + self._log_scale), 20)
        return np.append(values, np.linalg.lstsq(self._entry, np.log(self.counts + 0.5) + hurdle)[0])

    def at(self, parameters: FloatArray, guess: FloatArray | None = None) -> Iterate:
        values, entry = np.split(parameters, [self._values.shape[1]])
        mean_value = np.exp(np.clip(self._values @ values + self._log_scale, -200, 200))
        # These limits keep a wild trial step finite. No solution that fits any bids comes near them.
        mean_value = np.maximum(mean_value, self.reserve / 200)
        hurdle = self.reserve / mean_value
        bids = np.exp(np.clip(self._entry @ entry - hurdle, *_LOG_BIDS))
        premium = self._above / mean_value[self.owner]
        excess = excess_behind(premium, bids[self.owner], CENSORED_AT, guess)
        surplus = np.bincount(self.owner, excess + np.expm1(-CENSORED_AT), len(bids))
        mean, variance = truncated_poisson_moments(bids, self.auctions.min_bids)
        scores = np.hstack([self._values * surplus[:, None], self._entry * (self.counts - mean)[:, None]])
        market = ExponentialMarket(mean_value, bids * np.exp(hurdle), self.reserve)
        return Iterate(parameters, market, premium, excess, variance, scores)

    def jacobian(self, state: Iterate, weights: FloatArray) -> FloatArray:
        market, size = state.market, len(weights)
        slopes = excess_slopes(state.excess, state.premium, market.bids[self.owner])
        by_premium, by_bids = (np.bincount(self.owner, s * (state.excess < CENSORED_AT), size) for s in slopes)
        log_bids = np.hstack([self._values * (self.reserve / market.mean_value)[:, None], self._entry])
        log_premium = np.hstack([-self._values, np.zeros_like(self._entry)])
        surplus = by_premium[:, None] * log_premium + by_bids[:, None] * log_bids
        counts = -state.count_variance[:, None] * log_bids
        return np.vstack([(self._values.T * weights) @ surplus, (self._entry.T * weights) @ counts])

    def solve(self, weights: FloatArray, state: Iterate) -> tuple[Iterate, bool]:
        """The fixed point for auctions counted `weights` times, and whether it was reached."""
        blocks = (self._values.T * (weights * self.counts)) @ self._values
        inverse = np.linalg.pinv(
            linalg.block_diag(blocks, (self._entry.T * weights) @ self._entry * self.counts.mean())
        )

        def distance(candidate: Iterate) -> float:
            score = weights @ candidate.scores
            return float(score @ inverse @ score)

        for _ in range(_MOST_STEPS):
            score, remaining = weights @ state.scores, distance(state)
            if remaining < _TOLERANCE:
                return state, True
            step = -np.linalg.lstsq(self.jacobian(state, weights), score, rcond=1e-11)[0]
            step /= max(np.abs(step).max(), 1)
            trials = (self.at(state.parameters + step / 2**halving, state.excess) for halving in range(5))
            better = next((trial for trial in trials if distance(trial) < remaining), None)
            state = better or self.at(state.parameters + _DAMPING * np.clip(inverse @ score, -1, 1), state.excess)
        return state, False

    def covariance(self, state: Iterate) -> FloatArray:
        """Appendix B: a sandwich over both scores, in which each step allows for the error of the other."""
        influence = state.scores @ np.linalg.pinv(self.jacobian(state, np.ones(len(self.counts)))).T
        influence = influence @ self.to_own_units.T
        return influence.T @ influence


def truncated_poisson_moments(mean: FloatArray, fewest: int) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of a Poisson count known to be at least `fewest`."""
    kept, one_less, two_less = (special.gammainc(k, mean) if k > 0 else 1.0 for k in (fewest, fewest - 1, fewest - 2))
    first = mean * one_less / kept
    return first, np.maximum(mean**2 * two_less / kept + first - first**2, 1e-12)
