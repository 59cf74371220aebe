"""Whether the values behind the bids are exponential, as the entry cost assumes.

Above a reserve near the median, a lognormal tail is so nearly exponential that no test of size 1% can be relied on
to tell them apart, and yet it has several times the entry cost. So besides a test, the two are compared on equal terms.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

from bayesauction.classical.costly_entry.iteration import CENSORED_AT, Iterate, ScoreEquations
from bayesauction.classical.result import Findings
from bayesauction.numerics.backend import FloatArray

_DEGREES = np.arange(1, 4)
_LEVEL = 0.01
# The lognormal has one more parameter and nearly nests the exponential, so it gains on half of exponential files.
# A clear difference is one that a likelihood-ratio test would find at 5%.
_CLEAR_DIFFERENCE = stats.chi2.isf(0.05, 1) / 2
_SIMILAR_COST = 1.25
_SIMILAR_VARIATION = 0.03
_BIN_EDGES = np.array([0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.98])
# Shares of bidders with a higher value, spaced finely at both ends.
_STRONGER = special.ndtr(-np.linspace(-5, 5, 501))
_CUTOFFS = (-3.0, 3.0)


def review_shape(equations: ScoreEquations, solution: Iterate, findings: Findings) -> pd.DataFrame:
    """Warn if the bids reject exponential values or prefer lognormal ones, and return the table of the test."""
    statistic, p_value = _smooth_test(equations, solution)
    if p_value < _LEVEL:
        findings.warn("shape", _describe_rejection(solution.excess, p_value))
    if np.median(solution.market.reserve) > 0:
        _compare_with_lognormal(solution, findings)
    row = {"test": "exponential values", "statistic": statistic, "df": len(_DEGREES), "p_value": p_value}
    return pd.DataFrame([row])


def _compare_with_lognormal(solution: Iterate, findings: Findings) -> None:
    lognormal = fit_lognormal(solution)
    gain = lognormal.log_likelihood_gain
    if gain < -_CLEAR_DIFFERENCE or 1 / _SIMILAR_COST < lognormal.cost_ratio < _SIMILAR_COST:
        return
    clear = gain > _CLEAR_DIFFERENCE
    report, verdict = (findings.warn, "clearly better than") if clear else (findings.note, "about as well as")
    report(
        "shape",
        f"Lognormal values with sigma {lognormal.sigma:.2f} fit the bids {verdict} exponential ones "
        f"(log-likelihood {gain:+.1f}), and would make the entry cost {lognormal.cost_ratio:.2g} times that reported. "
        "The intervals leave out this doubt. Compare families in a Bayesian model with Entry.",
    )


def _smooth_test(equations: ScoreEquations, solution: Iterate) -> tuple[float, float]:
    """Neyman's smooth test, corrected for the estimated coefficients: the statistic and its p-value.

    If values are exponential, the rank u = 1 - exp(-excess) is uniform, so the Legendre polynomials P_1(u) to P_3(u)
    have mean zero. With their sums m_t by auction, the scores s_t, and the Jacobians M and S of the two totals, the
    statistic is the Wald form of Σ m_t under the variance of m_t - M S⁻¹ s_t.
    """
    size = len(equations.counts)

    def moments(state: Iterate) -> FloatArray:
        # A censored value counts at the middle of the ranks that it may have.
        rank = 1 - np.exp(-state.excess) / np.where(state.excess < CENSORED_AT, 1, 2)
        return np.column_stack(
            [np.bincount(equations.owner, special.eval_sh_legendre(k, rank), size) for k in _DEGREES]
        )

    slopes = approx_fprime(
        solution.parameters, lambda at: moments(equations.at(at, solution.excess)).sum(axis=0), 1e-2, centered=True
    )
    influence = solution.scores @ np.linalg.pinv(equations.jacobian(solution, np.ones(size))).T
    corrected = moments(solution) - influence @ slopes.T
    total = corrected.sum(axis=0)
    statistic = float(total @ np.linalg.pinv(corrected.T @ corrected) @ total)
    return statistic, float(stats.chi2.sf(statistic, len(_DEGREES)))


def _describe_rejection(excess: FloatArray, p_value: float) -> str:
    variation = float(stats.variation(excess))
    if variation < 1 - _SIMILAR_VARIATION:
        shape = "less dispersed, like a hump-shaped distribution (lognormal, gamma or Weibull, say)"
    elif variation > 1 + _SIMILAR_VARIATION:
        shape = (
            "more dispersed, like a heavy-tailed distribution (a wide lognormal, say) or a mix of different auctions"
        )
    else:
        shape = "of another shape, though about as dispersed"
    return (
        f"The bids reject exponential values (p = {p_value:.2g}). Above the reserve, values are {shape}: their "
        f"coefficient of variation is {variation:.2f}, against 1. The number of entrants and the entry cost rest on "
        "the shape, and may be wrong several times over. Fit a Bayesian model with Entry and another family."
    )


@dataclass(frozen=True)
class LognormalAlternative:
    """Its `sigma`, its log-likelihood less the exponential's, and its entry cost over the exponential's."""

    sigma: float
    log_likelihood_gain: float
    cost_ratio: float


def fit_lognormal(solution: Iterate) -> LognormalAlternative:
    """Fit both families to the binned ranks of the bids, in an auction with the median reserve and number of bids.

    With Λ bids expected and a share s of them from higher values, the value r + x(s) wins with chance exp(-Λ s) and
    bids r + exp(Λ s) ∫_s^1 x(t) Λ exp(-Λ t) dt. Money is in units of the fitted mean value.
    """
    market = solution.market
    reserve, bids = float(np.median(market.reserve / market.mean_value)), float(np.median(market.bids))
    counts = np.bincount(np.searchsorted(_BIN_EDGES, -np.expm1(-solution.excess)), minlength=len(_BIN_EDGES) + 1)
    wins, exponential = np.exp(-bids * _STRONGER), -np.log(_STRONGER)

    def premium(excess: FloatArray) -> FloatArray:
        return integrate.cumulative_trapezoid(excess, wins, initial=0) / wins

    edges = np.interp(_BIN_EDGES, 1 - _STRONGER, premium(exponential))

    def loss(excess: FloatArray) -> float:
        chances = np.diff(np.interp(edges, premium(excess), 1 - _STRONGER), prepend=0, append=1)
        return -float(counts @ np.log(np.maximum(chances, 1e-12)))

    def lognormal(cutoff: float, log_median_excess: float) -> tuple[FloatArray, float]:
        """The excess over the reserve, which is `cutoff` standard deviations above the median log value; and sigma."""
        scores = -special.ndtri(special.ndtr(-cutoff) * np.append(_STRONGER, 0.5)) - cutoff
        sigma = np.log1p(np.exp(log_median_excess) / reserve) / scores[-1]
        return reserve * np.expm1(np.minimum(sigma * scores[:-1], 50)), float(sigma)

    def entry_cost(excess: FloatArray, clears: float) -> float:
        return clears * -float(integrate.trapezoid((excess - premium(excess)) * wins, _STRONGER))

    null = optimize.minimize_scalar(lambda log_mean: loss(np.exp(log_mean) * exponential), bounds=(-2, 2))
    start = np.array([0, np.log(np.log(2))])
    best = optimize.minimize(
        lambda parameters: loss(lognormal(*parameters)[0]),
        start,
        method="Nelder-Mead",
        bounds=[_CUTOFFS, (-4, 3)],
        options={"initial_simplex": start + np.array([[0, 0], [0.5, 0], [0, 0.1]]), "xatol": 1e-3, "fatol": 1e-3},
    )
    excess, sigma = lognormal(*best.x)
    ratio = entry_cost(excess, special.ndtr(-best.x[0])) / entry_cost(exponential, np.exp(-reserve))
    return LognormalAlternative(sigma, float(null.fun - best.fun), ratio)
