"""Bidders pay to learn their value, and enter until that leaves no profit."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayesauction.numerics.backend import Array, FloatArray, as_column, backend
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.kernel import Kernel
from bayesauction.numerics.signature import reals, variable
from bayesauction.theory.active_bidders import ActiveBidders
from bayesauction.theory.participation.binomial import Binomial
from bayesauction.theory.participation.entry_ladder import break_even, ladder
from bayesauction.theory.participation.rivals import Rivals, StateOutcomes
from bayesauction.theory.rules import Rules

_SURE = 20.0
_NEARLY_SURE = 5.0


@dataclass(frozen=True, eq=False)
class CostlyEntry(Rivals):
    """Each of `potential` bidders pays `cost` to learn her value, as often as leaves no profit (Levin and Smith).

    The cost is in the units of the value curve. With `softness` above zero, a cost so low that all would enter gives
    an entry probability from 0.993 up rather than exactly one, and likewise for one so high that none would, so that a
    sampler finds a slope where the exact game has a cliff.
    """

    potential: Array
    cost: Array
    softness: float = 0.0

    shared: ClassVar[tuple[str, ...]] = ("softness",)
    abrupt: ClassVar[bool] = True

    @property
    def size(self) -> Array:
        return self.potential

    @property
    def intensity(self) -> Array:
        return backend(self.cost).log(self.cost)

    def at(self, size: Array, intensity: Array) -> Rivals:
        return CostlyEntry(size, backend(intensity).exp(intensity), self.softness)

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

    def settle(self, field: ActiveBidders, rules: Rules) -> Rivals:
        """The chance of entry q solves ∫ᵣ (1 - F(v)) (1 - q + q F(v)) ^ (N - 1) dv = cost."""
        options = np.array([rules.rival_exists, self.softness], dtype=float)
        logit = ZERO_PROFIT(field.profit_weights(rules), field.ranks, self.potential, self.intensity, options)[0]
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
