"""Bidders who pay to take part: to learn their value (Levin and Smith), or to bid once they know it (Samuelson).

Under policy, as many enter as leaves an entrant no profit. Outcomes are tabulated on a ladder of entry levels, from
nobody to everybody, and read off where profit meets the cost.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayesauction.numerics.backend import Array, FloatArray, as_column, backend, length, row_count, tiled
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.interpolation import interpolate
from bayesauction.numerics.kernel import Kernel, reals, variable
from bayesauction.theory.participation.distributions import Binomial, Fixed, Poisson
from bayesauction.theory.participation.rivals import ActiveBidders, Expectation, Rivals, StateOutcomes
from bayesauction.theory.rules import Rules

_SURE = 20.0
_NEARLY_SURE = 5.0
_RUNGS = 28
_STENCIL = 6
_NOBODY = 1e-7
_ROOT_STEPS = 4


@dataclass(frozen=True, eq=False)
class _PayingToTakePart(Rivals):
    potential: Array
    cost: Array

    @property
    def size(self) -> Array:
        return self.potential

    @property
    def intensity(self) -> Array:
        return backend(self.cost).log(self.cost)

    def at(self, size: Array, intensity: Array) -> Rivals:
        return replace(self, potential=size, cost=backend(intensity).exp(intensity))


@dataclass(frozen=True, eq=False)
class CostlyEntry(_PayingToTakePart):
    """Each of `potential` bidders pays `cost` to learn her value, as often as leaves no profit (Levin and Smith).

    The cost is in the units of the value curve. With `softness` above zero, a cost so low that all would enter gives
    an entry probability from 0.993 up rather than exactly one, and likewise for one so high that none would, so that a
    sampler finds a slope where the exact game has a cliff.
    """

    softness: float = 0.0

    shared: ClassVar[tuple[str, ...]] = ("softness",)
    abrupt: ClassVar[bool] = True

    @property
    def entry_cost(self) -> Array:
        return self.cost

    def exact(self) -> Rivals:
        return replace(self, softness=0.0)

    def expectations(self, states: StateOutcomes) -> FloatArray:
        """Entrants see the state and the heterogeneity, so entry settles before those are averaged over."""
        settled = [
            break_even(states.given(ladder(potential), slice(state, state + 1)), cost * unit)
            for state, (potential, cost, unit) in enumerate(
                zip(self.potential.flat, self.cost.flat, states.units, strict=True)
            )
        ]
        return states.average(np.tensordot(states.chances, settled, 1))

    def settle(self, active: ActiveBidders, rules: Rules) -> Rivals:
        """The chance of entry q solves ∫ᵣ (1 - F(v)) (1 - q + q F(v)) ^ (N - 1) dv = cost."""
        options = np.array([rules.rival_exists, self.softness], dtype=float)
        logit = ZERO_PROFIT(active.profit_weights(rules), active.ranks, self.potential, self.intensity, options)[0]
        return Binomial(self.potential, backend(logit).sigmoid(as_column(logit)))


@inlined
def _log_profit(weights: FloatArray, ranks: FloatArray, rivals: float, logit: float, rival_exists: bool) -> tuple:
    """Log expected profit of an entrant, its slope in the logit of entry, and her chance of being alone."""
    chance = 1 / (1 + math.exp(-logit))
    alone = (1 - chance) ** rivals if rival_exists else 0.0
    alone_slope = -rivals * chance * alone
    profit, slope = 1e-300, 0.0
    for k in range(weights.size):
        beaten = 1 - chance * (1 - ranks[k])
        win = beaten**rivals
        profit += weights[k] * (win - alone)
        slope -= weights[k] * (rivals * win / beaten * (1 - ranks[k]) * chance * (1 - chance) + alone_slope)
    profit = max(profit, 1e-300)
    return math.log(profit / (1 - alone)), slope / profit + alone_slope / (1 - alone), alone


def _zero_profit(
    weights: FloatArray, ranks: FloatArray, potential: FloatArray, log_cost: FloatArray, options: FloatArray
) -> tuple:
    logits, slopes = np.empty(log_cost.shape), np.empty(log_cost.shape)
    logit = 0.0
    for row in range(weights.shape[0]):
        low, high, logit = -_SURE, _SURE, min(max(logit, -3.0), 3.0)
        for _ in range(100):
            excess, slope, _alone = _log_profit(weights[row], ranks[row], potential[row, 0] - 1, logit, options[0] > 0)
            excess -= log_cost[row, 0]
            if abs(logit) > _NEARLY_SURE:
                excess -= options[1] * (logit - math.copysign(_NEARLY_SURE, logit))
                slope -= options[1]
            low, high = (logit, high) if excess > 0 else (low, logit)
            step = excess / min(slope, -1e-300)
            logit = logit - step if low <= logit - step <= high else 0.5 * (low + high)
            if abs(step) < 1e-8 or high - low < 1e-8:
                break
        logits[row, 0], slopes[row, 0] = logit, slope if abs(step) < 1e-6 else 0.0
    return logits, slopes


def _zero_profit_gradient(
    weights: FloatArray,
    ranks: FloatArray,
    potential: FloatArray,
    log_cost: FloatArray,
    options: FloatArray,
    logits: FloatArray,
    slopes: FloatArray,
    d_logits: FloatArray,
) -> tuple:
    d_weights, d_ranks, d_log_cost = np.zeros(weights.shape), np.zeros(ranks.shape), np.zeros(log_cost.shape)
    for row in range(weights.shape[0]):
        if slopes[row, 0] == 0.0:
            continue
        rivals, chance = potential[row, 0] - 1, 1 / (1 + math.exp(-logits[row, 0]))
        log_profit, _slope, alone = _log_profit(weights[row], ranks[row], rivals, logits[row, 0], options[0] > 0)
        d_log_cost[row, 0] = d_logits[row, 0] / slopes[row, 0]
        d_profit = -d_log_cost[row, 0] / (math.exp(log_profit) * (1 - alone))
        for k in range(weights.shape[1]):
            beaten = 1 - chance * (1 - ranks[row, k])
            win = beaten**rivals
            d_weights[row, k] = d_profit * (win - alone)
            d_ranks[row, k] = d_profit * weights[row, k] * rivals * win / beaten * chance
    return d_weights, d_ranks, d_log_cost


ZERO_PROFIT = Kernel(
    "ZERO_PROFIT",
    _zero_profit,
    _zero_profit_gradient,
    takes={
        "weights": variable("row", "node"),
        "ranks": variable("row", "node"),
        "potential": reals("row", 1),
        "log_cost": variable("row", 1),
        "options": reals(2),
    },
    gives={"logits": variable("row", 1), "slopes": reals("row", 1)},
)


@dataclass(frozen=True, eq=False)
class BlindEntry(Rivals):
    """Bidders pay `cost` before they see the unobserved heterogeneity, so their number does not depend on it.

    That is the game behind Poisson entrants. `potential` bidders are invited, or if `unlimited` anyone may come, and
    `potential` only bounds the search for their mean number. The cost is in the units of the value curve. A
    participation `shock` moves the number who enter, and not the cost.
    """

    potential: Array
    cost: Array
    unlimited: bool = False
    shock: Array = 0.0

    @property
    def size(self) -> Array:
        return self.potential

    @property
    def intensity(self) -> Array:
        return np.log(self.cost)

    def at(self, size: Array, intensity: Array) -> Rivals:
        return BlindEntry(size, np.exp(intensity))

    @property
    def open_to_all(self) -> bool:
        return self.unlimited

    @property
    def entry_cost(self) -> Array:
        return self.cost

    def shifted(self, shock: Array) -> Rivals:
        return replace(self, shock=shock)

    def as_columns(self, sizes: Array, column: Callable[[Array], Array]) -> Rivals:
        return replace(self, shock=column(self.shock))

    def expectations(self, states: StateOutcomes) -> FloatArray:
        """States keep their relative numbers of entrants, and an entrant is likelier in a state that draws many."""
        rungs, by_state = ladder(float(self.potential), self.unlimited), []
        for state, shock in enumerate(self.shock.flat):
            by_state.append(states.given(rungs.shifted(shock) if shock else rungs, slice(state, state + 1)))
            Expectation(*by_state[-1]).profit[:] *= Expectation(*by_state[-1]).entrants
        pooled = states.average(np.tensordot(states.chances, by_state, 1))
        Expectation(*pooled).profit[:] /= Expectation(*pooled).entrants
        return break_even(pooled, float(self.cost))


@dataclass(frozen=True, eq=False)
class CostlyBidding(_PayingToTakePart):
    """Each of `potential` bidders learns her value, and bids if that repays `cost` (Samuelson).

    The cost is in the units of the value curve, so it grows with the auction.
    """

    def cutoff(self, signed_logs: Array, logits: FloatArray, reserve: Array, rules: Rules) -> Array:
        """(v - r) ψ(v) = cost: the weakest bidder wins only when alone, so she bids the reserve and breaks even."""
        xp = backend(signed_logs, reserve, self.potential, self.cost)
        if (curves := row_count(signed_logs)) > 1:
            signed_logs = tiled(signed_logs, length(reserve) // curves, curves)
        gain = rules.sign * (xp.exp(rules.sign * signed_logs) - xp.exp(rules.sign * reserve))
        odds_against_winning = xp.exp(xp.minimum((self.potential - 1) * np.logaddexp(0, -logits), 200.0))
        return interpolate(xp.zeros_like(reserve), gain - self.cost * odds_against_winning, logits)

    @property
    def bidding_cost(self) -> Array:
        return self.cost

    def number_distribution(self) -> Rivals:
        return Fixed(self.potential)

    def may_bid_without_limit(self, rules: Rules) -> bool:
        return rules.procurement


def ladder(potential: float, unlimited: bool = False) -> Rivals:
    """Distributions of the number of entrants, a row each, with means evenly spaced in log(1 + mean)."""
    means = np.expm1(np.linspace(_NOBODY, np.log1p(potential), _RUNGS))[:, None]
    return Poisson(means) if unlimited else Binomial(potential, np.minimum(means / potential, 1.0))


def break_even(by_rung: FloatArray, cost: float) -> FloatArray:
    """From expectations [field, rung, reserve], those [field, reserve] at which entry just pays."""
    excess = np.log(np.maximum(Expectation(*by_rung).profit, 1e-30 * cost) / cost)
    reserves, paying = np.arange(excess.shape[1]), (excess > 0).sum(axis=0)
    below = np.clip(paying - 1, 0, _RUNGS - 2)
    first = np.clip(below + 1 - _STENCIL // 2, 0, _RUNGS - _STENCIL)
    near = first + np.arange(_STENCIL)[:, None]
    fall = np.maximum(excess[below, reserves] - excess[below + 1, reserves], 1e-12)
    rung, near_excess = below + np.clip(excess[below, reserves] / fall, 0, 1), excess[near, reserves]
    for _ in range(_ROOT_STEPS):
        rung = np.clip(rung + (_lagrange(rung - first) * near_excess).sum(axis=0) / fall, below, below + 1)
    settled = (by_rung[:, near, reserves] * _lagrange(rung - first)).sum(axis=1)
    found = Expectation(*settled)
    found.costs[:] = cost * found.entrants
    return settled


_POWERS_TO_WEIGHTS = np.linalg.inv(np.vander(np.arange(_STENCIL) - (_STENCIL - 1) / 2)).T


def _lagrange(places: FloatArray) -> FloatArray:
    """The weight of each point of the stencil in the polynomial through them, at `places` counted from the first."""
    return _POWERS_TO_WEIGHTS @ np.vander(places - (_STENCIL - 1) / 2, _STENCIL).T
