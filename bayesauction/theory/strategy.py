"""One auction's equilibrium as functions of money: the bid for a value, and the value behind a bid."""

import numpy as np

from bayesauction.errors import InputError
from bayesauction.theory.backend import Array, FloatArray
from bayesauction.theory.bidding import reserve_strength
from bayesauction.theory.equilibrium import Nodes, Rules, solve
from bayesauction.theory.rivals import NO_RANK, Rivals, log_win_probability
from bayesauction.theory.values import ValueCurve

_EXACT = Nodes(4001, 6.2)


class Strategy:
    """How bidders with `values` bid against `rivals`. `reserve` is in the units of `values`; None for no reserve."""

    def __init__(
        self, values: ValueCurve, rivals: Rivals, reserve: float | None = None, rules: Rules | None = None
    ) -> None:
        rules = rules or Rules()
        column = np.ones((1, 1))
        belief = rivals.at(column * rivals.size, None if rivals.intensity is None else column * rivals.intensity)
        strength = reserve_strength(column * (reserve or 0.0), rules.sign)
        self._sign = rules.sign
        self._solved = solve(values.refined(), belief, strength, rules, _EXACT)
        unbounded = rules.procurement and not (reserve or rules.second_price or rules.rival_exists)
        if unbounded and self._may_be_alone():
            raise InputError(
                "A procurement bidder who may be alone has no finite bid. Give a ceiling as the reserve, or state "
                "that bidders count on a rival with Rules(rival_exists=True)."
            )
        self._weakest = float(np.exp(rules.sign * self._solved.field.strengths[0, 0]))
        self._values, self._bids = self._solved.values[0], self._solved.bids[0]

    def _may_be_alone(self) -> bool:
        log_alone = log_win_probability(self._solved.law, np.full((1, 1), NO_RANK), rival_exists=False)
        return bool(log_alone[0, 0] > -100 or self._solved.field.staying_out[0, 0] > 1e-9)

    @property
    def participation(self) -> float:
        """The chance that a bidder who has drawn a value bids."""
        return float(self._solved.field.participation[0, 0])

    @property
    def expected_bidders(self) -> float:
        """How many draw a value, on average."""
        return float(np.exp(self._solved.law.log_generating(1, 1.0)).item())

    @property
    def profit(self) -> float:
        """A risk-neutral bidder's expected profit before she learns her value, and before any cost of entry."""
        return float(self._solved.profit[0])

    def bid(self, value: Array) -> FloatArray:
        """The equilibrium bid; NaN for a bidder who stays out."""
        return self._at_value(value, self._bids, np.nan)

    def win_probability(self, value: Array) -> FloatArray:
        """The chance of winning that a bidder with this value gives herself."""
        return self._at_value(value, np.exp(self._solved.log_win[0, 1:]), 0.0)

    def value(self, bid: Array) -> FloatArray:
        """The value behind a bid; NaN for a bid that no one makes in equilibrium."""
        signed = self._sign * np.asarray(bid, dtype=float)
        made = signed >= (self._sign * np.exp(self._sign * self._solved.field.reserve[0, 0]))
        return np.where(made, np.interp(signed, self._sign * self._bids, self._values, right=np.nan), np.nan)

    def _at_value(self, value: Array, heights: FloatArray, staying_out: float) -> FloatArray:
        signed = self._sign * np.asarray(value, dtype=float)
        takes_part = signed >= self._sign * self._weakest - 1e-9 * self._weakest
        return np.where(takes_part, np.interp(signed, self._sign * self._values, heights), staying_out)
