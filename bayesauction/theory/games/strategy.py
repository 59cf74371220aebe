"""One auction's equilibrium as functions of money: bids, the values behind them, and revenue."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, is_symbolic
from bayesauction.theory.games.compositions import KnownComposition, Stakes
from bayesauction.theory.games.game import Bidding, game_of, solve_game
from bayesauction.theory.games.outcomes import yields_of
from bayesauction.theory.games.symmetric import Nodes
from bayesauction.theory.market import Market
from bayesauction.theory.participation.rivals import NO_RANK, Rivals, log_win_probability
from bayesauction.theory.rules import Rules, signed_log_reserve
from bayesauction.theory.values.curve import PROBITS, ValueCurve, best_of

_NODES, _MOST_REGRET = Nodes(2001, 6.0), 5e-4
# Newton's method can stall on one grid and not on another.
_CELLS = (2048, 1024, 512, 256)


class Strategy:
    """How bidders with `values` bid against `rivals`. `reserve` is in the units of `values`; None for no reserve."""

    def __init__(
        self, values: ValueCurve, rivals: Rivals, reserve: float | None = None, rules: Rules | None = None
    ) -> None:
        if rivals.hides_size:
            raise InputError("Strategy: bidders know a number that is hidden.\nGive one, such as Fixed(3).")
        rules = rules or Rules()
        market = Market(values, rivals, 0.0, reserve or None, None, rules).for_auctions(1)
        game = solve_game(
            replace(market, values=market.values.refined()), np.zeros(1), market.information.size, "exact"
        )
        (self._bidding,) = game.types
        unbounded = rules.procurement and not (reserve or rules.second_price or rules.rival_exists)
        if unbounded and self._may_be_alone():
            raise InputError(
                "A procurement bidder who may be alone has no finite bid. Give a ceiling as the reserve, or state "
                "that bidders count on a rival with Rules(rival_exists=True)."
            )

    def _may_be_alone(self) -> bool:
        log_alone = log_win_probability(self._bidding.distribution, np.full((1, 1), NO_RANK), rival_exists=False)
        return bool(log_alone[0, 0] > -100 or self.participation < 1 - 1e-9)

    @property
    def participation(self) -> float:
        """The chance that a bidder who has drawn a value bids."""
        return float(self._bidding.participation[0])

    @property
    def expected_bidders(self) -> float:
        """How many draw a value, on average."""
        return float(self._bidding.expected_bidders[0])

    @property
    def profit(self) -> float:
        """A risk-neutral bidder's expected profit before she learns her value, and before any cost of entry."""
        return float(self._bidding.profit[0])

    def bid(self, value: Array) -> FloatArray:
        """The equilibrium bid; NaN for a bidder who stays out."""
        return self._bidding.bid(value)

    def win_probability(self, value: Array) -> FloatArray:
        """The chance of winning that a bidder with this value gives herself."""
        return self._bidding.win_probability(value)

    def value(self, bid: Array) -> FloatArray:
        """The value behind a bid; NaN for a bid that no one makes in equilibrium."""
        return self._bidding.inverse_bid(bid)


class AsymmetricStrategy:
    """How bidders of several types bid when they know how many there are of each.

    Args:
        values: Each type's values, or costs, by name. A list of curves is a merger or a ring, which bids on the best
            of one draw from each.
        bidders: How many there are of each type.
        reserve: The weakest score allowed, in the units of `values`; None for no reserve.
        rules: Sale or procurement, at first or second prices.
        preference: The share by which some types' bids count as better. Their score is their bid times 1 + share in a
            sale, and divided by it in procurement. All results are in the money really bid.

    Raises:
        RuntimeError: No bids were found that are best responses to each other.
    """

    def __init__(
        self,
        values: Mapping[str, ValueCurve | Sequence[ValueCurve]],
        bidders: Mapping[str, int],
        reserve: float | None = None,
        rules: Rules | None = None,
        preference: Mapping[str, float] | None = None,
    ) -> None:
        rules = rules or Rules()
        if not isinstance(rules, Rules):
            raise _refusal(f"rules is {rules!r}", "Give Rules, such as Rules(procurement=True)")
        if not isinstance(values, Mapping) or not values:
            raise _refusal("values must name each type", 'Give a dict, such as {"small": lognormal(0.2), ...}')
        self._names = list(values)
        curves = [_curve(name, given, rules.sign) for name, given in values.items()]
        counts = self._by_type("bidders", bidders)
        shares = self._by_type("preference", {} if preference is None else preference)
        for name, count, share in zip(self._names, counts, shares, strict=True):
            if count < 1 or count % 1:
                raise _refusal(f"type {name!r} has {count:g} bidders", "Give a whole number from 1, or drop the type")
            if not 0 <= share < 1:
                raise _refusal(f"the preference for {name!r} is {share:g}", "Give a share below 1, such as 0.05 for 5%")
        if reserve is not None and not (_is_number(reserve) and reserve >= 0):
            raise _refusal(f"the reserve is {reserve!r}", "Give one positive amount, or None")
        if rules.risk_aversion is not None:
            raise _refusal(
                "asymmetric bidders are neutral to risk", "Drop risk_aversion, or use Strategy for symmetric bidders"
            )
        if rules.procurement and not reserve and counts.sum() == 1:
            raise _refusal("a lone bidder in procurement has no finite bid", "Give a ceiling as the reserve")
        sign, boosts = rules.sign, np.log1p(shares)
        signed_logs = np.array([[curve.signed_logs(sign) for curve in curves]]) + boosts[:, None]
        stakes = Stakes(signed_logs, curves[0].probits, signed_log_reserve([reserve or 0.0], sign), rules)
        solved = KnownComposition(counts[None].astype(np.int64), _CELLS, _MOST_REGRET).solve(stakes, _NODES)
        weakest = np.exp(sign * (np.maximum(signed_logs[0, :, :1], stakes.reserve) - boosts[:, None]))
        game, self._yields = game_of(*solved, stakes, boosts, np.zeros(1)), yields_of(*solved, stakes, boosts)
        self._types = [replace(bidding, weakest_value=weakest[kind]) for kind, bidding in enumerate(game.types)]
        if not self.sale_probability > 0:
            raise _refusal(f"no bidder can meet the reserve of {reserve:g}", "Give it in the units of the values")

    @property
    def revenue(self) -> float:
        """The expected price, counting 0 where nobody bids. In procurement, what the buyer expects to pay."""
        return float(self._yields.payments.sum())

    @property
    def winner_value(self) -> float:
        """The winner's expected value, or cost, counting 0 where nobody bids."""
        return float(self._yields.values.sum())

    @property
    def sale_probability(self) -> float:
        """The chance that somebody bids."""
        return float(self._yields.wins.sum())

    @property
    def efficiency(self) -> float:
        """The share of awards that go to the bidder with the highest value, or the lowest cost."""
        return float(self._yields.efficient_wins.sum() / self._yields.wins.sum())

    def win_share(self, bidder_type: str) -> float:
        """The share of awards that go to any bidder of this type."""
        return float(self._yields.wins[0, self._place(bidder_type)] / self._yields.wins.sum())

    def participation(self, bidder_type: str) -> float:
        """The chance that a bidder of this type bids."""
        return float(self._bidding(bidder_type).participation[0])

    def profit(self, bidder_type: str) -> float:
        """One bidder's expected profit before she learns her value."""
        return float(self._bidding(bidder_type).profit[0])

    def bid(self, bidder_type: str, value: Array) -> FloatArray:
        """The equilibrium bid; NaN for a bidder who stays out."""
        return self._bidding(bidder_type).bid(value)

    def win_probability(self, bidder_type: str, value: Array) -> FloatArray:
        """The chance of winning for a bidder with this value."""
        return self._bidding(bidder_type).win_probability(value)

    def value(self, bidder_type: str, bid: Array) -> FloatArray:
        """The value behind a bid; NaN for a bid that this type does not make in equilibrium."""
        strategy, signed = self._bidding(bidder_type), self._bidding(bidder_type).sign * np.asarray(bid, dtype=float)
        # A strong type's lowest bid can lie well above the reserve. The slack covers the ranks below the first node.
        lowest = strategy.sign * strategy.bids[0, 0] - 1e-6 * strategy.bids[0, len(strategy.shares) // 2]
        return np.where((signed >= lowest) & (strategy.participation[0] > 0), strategy.inverse_bid(bid), np.nan)

    def _bidding(self, bidder_type: str) -> Bidding:
        return self._types[self._place(bidder_type)]

    def _place(self, bidder_type: str, argument: str = "bidder_type") -> int:
        if bidder_type not in self._names:
            raise _refusal(f"{argument} names {bidder_type!r}, which has no values", f"Choose from {self._names}")
        return self._names.index(bidder_type)

    def _by_type(self, argument: str, given: Mapping[str, float]) -> FloatArray:
        if not isinstance(given, Mapping):
            raise _refusal(f"{argument} must name each type", f"Give a dict with keys from {self._names}")
        numbers = np.zeros(len(self._names))
        for name, number in given.items():
            if not _is_number(number):
                raise _refusal(f"{argument}[{name!r}] is {number!r}", "Give one finite number")
            numbers[self._place(name, argument)] = number
        return numbers


def _curve(name: str, given: ValueCurve | Sequence[ValueCurve], sign: int) -> ValueCurve:
    members, place = given if isinstance(given, Sequence) else [given], f"values[{name!r}]"
    if not members or not all(isinstance(member, ValueCurve) for member in members):
        raise _refusal(f"{place} is not a curve", "Give one such as lognormal(0.2), or a list of them for a merger")
    for member in members:
        if is_symbolic(member.log_quantiles):
            raise _refusal(f"{place} depends on a PyTensor variable", "Give its parameters as numbers")
        quantiles = np.asarray(member.log_quantiles)
        if quantiles.shape != PROBITS.shape or not np.array_equal(member.probits, PROBITS):
            raise _refusal(f"{place} is not given at the usual ranks", "Give a log quantile for each of PROBITS")
        if not (np.isfinite(quantiles).all() and np.diff(quantiles).min() > -1e-12 and quantiles[-1] > quantiles[0]):
            raise _refusal(f"the quantiles of {place} are not positive and rising", "Check the family's parameters")
    refined = [member.refined() for member in members]
    return best_of(refined, sign) if len(refined) > 1 else refined[0]


def _is_number(given: object) -> bool:
    return isinstance(given, Real) and bool(np.isfinite(float(given)))


def _refusal(cause: str, remedy: str) -> InputError:
    return InputError(f"AsymmetricStrategy: {cause}.\n{remedy}.")
