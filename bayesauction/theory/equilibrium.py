"""The symmetric equilibrium of many auctions at once: a row for each auction, a column for each type of bidder."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesauction.theory.backend import Array, FloatArray, as_column, backend
from bayesauction.theory.bidding import BID_LEVELS, NO_RESERVE
from bayesauction.theory.interpolation import interpolate
from bayesauction.theory.rivals import Rivals, log_count_probability, log_win_probability
from bayesauction.theory.values import ValueCurve, logit_of_probit


@dataclass(frozen=True, eq=False)
class Rules:
    """How the auction is run and how bidders think.

    Attributes:
        procurement: The lowest bid wins, values are costs and the reserve is a ceiling.
        second_price: The winner pays the runner-up's bid, as in English and Vickrey auctions, so bids are values.
        risk_aversion: Constant relative risk aversion, from 0 up to but not including 1.
        rival_exists: Bidders who are unsure how many they are bid as if they cannot be alone.
    """

    procurement: bool = False
    second_price: bool = False
    risk_aversion: Array = None
    rival_exists: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.procurement else 1


@dataclass(frozen=True)
class Nodes:
    """Types of bidder, evenly spaced in probit rank among those who bid."""

    count: int
    reach: float

    @cached_property
    def probits(self) -> FloatArray:
        return np.linspace(-self.reach, self.reach, self.count)

    @cached_property
    def logits(self) -> FloatArray:
        return logit_of_probit(self.probits)

    @cached_property
    def shares(self) -> FloatArray:
        """The share of bids below each type, after a first entry for the weakest bidder of all."""
        return np.append(0.0, special.ndtr(self.probits))

    @cached_property
    def shares_above(self) -> FloatArray:
        return np.append(1.0, special.ndtr(-self.probits))


COARSE = Nodes(101, 4.4)
FINE = Nodes(501, 5.0)


@dataclass(frozen=True, eq=False)
class Field:
    """Those who would bid. Column 0 is the weakest of them, and the other columns are the nodes."""

    reserve: Array
    participation: Array
    staying_out: Array
    ranks: Array
    ranks_above: Array
    strengths: Array

    def profit_weights(self, rules: Rules) -> Array:
        """Weights that turn the chances of winning at the nodes into a bidder's profit before she knows her value."""
        xp = backend(self.strengths, self.reserve)
        values = xp.exp(rules.sign * self.strengths)
        start = xp.exp(rules.sign * self.reserve)
        if rules.procurement:
            start = xp.where(self.reserve > NO_RESERVE / 2, start, values[:, :1])
        edges = xp.concatenate([start, (values[:, 1:] + values[:, :-1]) / 2, values[:, -1:]], axis=1)
        return rules.sign * (edges[:, 1:] - edges[:, :-1]) * self.ranks_above


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`levels` holds the bid at each node, as `bidding` defines levels; `law` is the law of the number of bidders."""

    rules: Rules
    field: Field
    law: Rivals
    log_win: Array
    levels: Array

    @property
    def values(self) -> FloatArray:
        """The value at each node."""
        return np.exp(self.rules.sign * self.field.strengths[:, 1:])

    @property
    def bids(self) -> FloatArray:
        """The bid at each node."""
        return np.exp(self.rules.sign * np.logaddexp(self.levels, self.field.reserve))

    @property
    def profit(self) -> Array:
        """What drawing a value is worth to a risk-neutral bidder: the entry cost at which she breaks even."""
        weights = self.field.profit_weights(self.rules)
        return (weights * backend(self.log_win).exp(self.log_win)).sum(axis=1)

    def log_count_probability(self, count: Array) -> Array:
        """Log chance of each number of bids in the vector `count`."""
        return log_count_probability(self.law, count, self.field.participation, self.field.staying_out)


def solve(values: ValueCurve, rivals: Rivals, reserve: Array, rules: Rules, nodes: Nodes = FINE) -> Equilibrium:
    """Solve one auction for each row of `reserve`, a column of strengths in the units of `values`.

    The parameters of `rivals` that differ by auction are columns too.
    """
    strengths, logits = values.strengths(rules.sign), values.logits
    cutoff = rivals.cutoff(strengths, logits, reserve, rules)
    if cutoff is None:
        unreserved = isinstance(reserve, np.ndarray) and (reserve < NO_RESERVE / 2).all()
        cutoff = np.full(reserve.shape, logits[0]) if unreserved else interpolate(reserve, strengths, logits)
    xp, cutoff = backend(cutoff), as_column(cutoff)
    participation, staying_out = xp.sigmoid(-cutoff), xp.sigmoid(cutoff)
    ranks, above = staying_out + participation * nodes.shares, participation * nodes.shares_above
    field = Field(
        reserve, participation, staying_out, ranks, above, interpolate(xp.log(ranks / above), logits, strengths)
    )
    law = rivals.settle(field, rules)
    log_win = log_win_probability(law, ranks, rules.rival_exists)
    return Equilibrium(rules, field, law, log_win, _bid_levels(field, log_win, rules))


def _bid_levels(field: Field, log_win: Array, rules: Rules) -> Array:
    if rules.second_price:
        xp, own = backend(field.strengths, field.reserve), field.strengths[:, 1:]
        return own + xp.log(-xp.expm1(xp.minimum(field.reserve - own, -1e-100)))
    if rules.risk_aversion is not None:
        log_win = (1 / (1 - rules.risk_aversion)) * log_win
    return BID_LEVELS(field.strengths, log_win, field.reserve, np.array([float(rules.sign)]))[0]
