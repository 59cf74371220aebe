"""Zheng's model: bids, the entry cost, and what a limit on the number of invited bidders would change.

Values are exponential, the number of entrants is Poisson, and the seller's own value is the reserve, as in the paper.
Above the reserve an exponential value is exponential again, so bidding is worked out in units of the mean value and
from the reserve: `excess` is a value and `premium` a bid. `bids` is the expected number of bids. A bidder wins with
probability exp(-bids * exp(-excess)), which corrects the paper's equation 7.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesauction.numerics.backend import FloatArray

# One value in ten trillion lies further out, and its bid cannot be told from the highest possible.
LARGEST_EXCESS = 30.0
_MOST_NEWTON_STEPS = 80
_NODES, _WEIGHTS = special.roots_sh_legendre(48)
_HALVINGS = 45


def shading(excess: FloatArray, bids: FloatArray) -> FloatArray:
    """How far below her value a bidder bids."""
    stronger = bids * np.exp(-excess)
    return np.exp(stronger) * (special.exp1(stronger) - special.exp1(bids))


def excess_behind(premium: FloatArray, bids: FloatArray, cap: float, guess: FloatArray | None = None) -> FloatArray:
    """Invert the bid function by Newton's method within a shrinking bracket. The result is at most `cap`."""
    at_reserve = special.exp1(bids)
    excess = np.clip(np.sqrt(2 * premium / bids) + premium if guess is None else guess, 0, cap)
    excess[premium <= 0] = 0
    low, high = np.zeros(len(premium)), np.full(len(premium), np.inf)
    active = np.flatnonzero(premium > 0)
    for _ in range(_MOST_NEWTON_STEPS):
        current = excess[active]
        stronger = bids[active] * np.exp(-current)
        gap = np.exp(stronger) * (special.exp1(stronger) - at_reserve[active])
        miss = current - gap - premium[active]
        low[active] = np.where(miss < 0, current, low[active])
        high[active] = np.where(miss > 0, current, high[active])
        with np.errstate(divide="ignore", invalid="ignore"):
            proposed = np.minimum(current - miss / (stronger * gap), cap)
        inside = (proposed >= low[active]) & (proposed <= high[active])
        excess[active] = np.where(inside, proposed, (low[active] + np.minimum(high[active], cap)) / 2)
        active = active[np.abs(excess[active] - current) > 1e-7]
        if not len(active):
            break
    return excess


def excess_slopes(excess: FloatArray, premium: FloatArray, bids: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How the value behind a bid moves with the log of its premium and with the log of the expected bids."""
    stronger = bids * np.exp(-excess)
    steepness = stronger * (excess - premium)
    inverse = np.divide(1, steepness, out=np.zeros(len(excess)), where=steepness > 0)
    return premium * inverse, (steepness + np.expm1(stronger - bids)) * inverse


@dataclass(frozen=True)
class ExponentialMarket:
    """Auctions, one an entry: the mean value, the mean number who enter when all are invited, and the reserve."""

    mean_value: FloatArray
    entrants: FloatArray
    reserve: FloatArray

    @property
    def clears(self) -> FloatArray:
        """The chance that a value exceeds the reserve."""
        return np.exp(-self.reserve / self.mean_value)

    @property
    def bids(self) -> FloatArray:
        return self.entrants * self.clears

    @property
    def entry_cost(self) -> FloatArray:
        """An entrant's expected profit, which free entry drives down to her cost."""
        return self.mean_value * self.clears * special.exprel(-self.bids)

    def profit(self, invited: FloatArray, rate: FloatArray | float = 1.0) -> FloatArray:
        """An entrant's expected profit, before the entry cost, when each of her rivals enters at `rate`."""
        return self.mean_value * _any_of(invited, self.clears * rate) / (invited * rate)

    def most_who_all_enter(self) -> FloatArray:
        """The paper's N0. It is also N1, the best number for society, since each adds just her profit to welfare."""
        low, high = np.ones(len(self.reserve)), np.floor(self.mean_value / self.entry_cost) + 1
        for _ in range(int(np.log2(high.max())) + 2):
            middle = np.floor((low + high) / 2)
            pays = self.profit(middle) >= self.entry_cost
            low, high = np.where(pays, middle, low), np.where(pays, high, middle)
        return low

    def entry_rate(self, invited: FloatArray) -> FloatArray:
        """The equilibrium chance that each invited bidder enters."""
        cost = self.entry_cost
        low, high = np.zeros(len(cost)), np.ones(len(cost))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            pays = self.profit(invited, middle) >= cost
            low, high = np.where(pays, middle, low), np.where(pays, high, middle)
        return high

    def outcome(self, invited: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Expected revenue, counting an unsold lot at the reserve, and expected welfare net of entry costs."""
        rate = self.entry_rate(invited)
        best = (_any_of(invited[:, None], (self.clears * rate)[:, None] * _NODES) / _NODES) @ _WEIGHTS
        gross = self.reserve + self.mean_value * best
        return gross - invited * rate * self.profit(invited, rate), gross - invited * rate * self.entry_cost

    def open_welfare(self) -> FloatArray:
        """Expected welfare with Poisson entry. Bidders gain nothing on average, so it is also expected revenue."""
        best = np.euler_gamma + np.log(self.bids) + special.exp1(self.bids)
        return self.reserve + self.mean_value * best - self.entrants * self.entry_cost

    def bid_among(self, invited: FloatArray, excess: FloatArray) -> FloatArray:
        """The bid on a value `excess` mean values above the reserve, when `invited` bidders surely enter."""
        log_rank = np.log1p(-self.clears[:, None] * np.exp(-excess[:, None] * np.append(_NODES, 1)))
        relative = np.exp((invited[:, None] - 1) * (log_rank[:, :-1] - log_rank[:, -1:]))
        return self.reserve + self.mean_value * excess * (1 - relative @ _WEIGHTS)


def _any_of(trials: FloatArray, chance: FloatArray) -> FloatArray:
    return -np.expm1(special.xlog1py(trials, -chance))


def by_auction(market: ExponentialMarket, winning_bid: FloatArray, winner_excess: FloatArray) -> dict[str, FloatArray]:
    """The columns of the paper's Tables 7 and 8, and the expected gains that its costs approximate."""
    cost, all_enter = market.entry_cost, market.most_who_all_enter()
    payoff = market.reserve + market.mean_value * winner_excess - winning_bid - cost
    revenue, welfare = market.outcome(all_enter)
    # Revenue rises while all enter and falls once they mix, so it peaks at N0 or the next number.
    one_more = market.outcome(all_enter + 1)[0]
    return {
        "mean_value": market.mean_value,
        "mean_entrants": market.entrants,
        "entry_cost": cost,
        "winner_payoff": payoff,
        "information_rent": payoff / winning_bid,
        "n0": all_enter,
        "n1": all_enter,
        "best_for_seller": all_enter + (one_more > revenue),
        "cost_to_seller": market.bid_among(all_enter, winner_excess) - winning_bid,
        "cost_to_society": (market.entrants - all_enter) * cost,
        "expected_revenue_gain": np.maximum(revenue, one_more) - market.open_welfare(),
        "expected_welfare_gain": welfare - market.open_welfare(),
    }
