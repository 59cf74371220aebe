"""What a posterior says of other rules and other bids."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayesauction.api.forecasts import Forecasts
from bayesauction.numerics.backend import FloatArray
from bayesauction.policy import thickness
from bayesauction.policy.best_bid import best_bids
from bayesauction.policy.counterfactual import Proposal, counterfactual, effects
from bayesauction.policy.lots import Lots, SellerValue, Which, lots_of, seller_values
from bayesauction.policy.reserves import advise, bidders_curve, reserve_curve


class Decisions(Forecasts):
    """What a seller or a bidder can ask of a posterior.

    `auctions` is None for the reference auction, `Auctions` such as `fit.data`, or a DataFrame with a row for each: its
    covariates, and `reserve` and `bidders` where the model needs them. For any but the reference auction, the answer
    starts with the column `auction`.

    `seller_value` is what an unsold lot is worth, or in procurement what the work would otherwise cost: an amount,
    arithmetic on columns, or `"reserve"`. By default it is 0 in a sale and the ceiling in procurement.

    `interval` is the credible level of the answer's intervals, by default that of the fit or the stack.
    """

    def optimal_reserve(
        self, seller_value: SellerValue = None, *, auctions: Which = None, interval: float | None = None
    ) -> pd.DataFrame:
        """The reserve with the best expected payoff, and what it changes: `quantity, estimate, lower, upper, note`.

        `attrs["total_gain"]` holds the `estimate`, `lower` and `upper` of the gain over all the auctions together.
        """
        return advise(*self._question(auctions, seller_value, interval)).table

    def reserve_curve(
        self,
        seller_value: SellerValue = None,
        *,
        reserves: Sequence[float] | None = None,
        auctions: Which = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """Expected outcomes at each reserve: `reserve, quantity, estimate, lower, upper, note`."""
        return reserve_curve(*self._question(auctions, seller_value, interval), reserves)

    def bidders_curve(
        self,
        seller_value: SellerValue = None,
        *,
        bidders: Sequence[int] | None = None,
        auctions: Which = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """Expected outcomes for each number invited: `bidders, quantity, estimate, lower, upper, note`."""
        return bidders_curve(*self._question(auctions, seller_value, interval), bidders)

    def market_thickness(
        self, seller_value: SellerValue = None, *, auctions: Which = None, interval: float | None = None
    ) -> pd.DataFrame:
        """Under `Entry`: the entry cost, the best number to invite, and what inviting more costs seller and society."""
        return thickness.market_thickness(*self._question(auctions, seller_value, interval))

    def best_bid(
        self,
        value: float | Sequence[float],
        *,
        bidder_type: str | None = None,
        auctions: Which = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """For a bidder with each value or cost: `value, bid, lower, upper, win_probability, win_lower, win_upper`.

        Where the fitted bids cannot support an answer the figures are empty, and the last column, `note`, says why.
        With types, a column `type` comes first, and there is a row for each type unless `bidder_type` names one.
        """
        return best_bids(
            lots_of(self._posteriors, auctions, self._level(interval), one_auction=True), value, bidder_type
        )

    def counterfactual(
        self,
        *,
        preference: Mapping[str, float] | None = None,
        merge: Sequence[str] | int | None = None,
        only: str | None = None,
        format: str | None = None,
        add: str | int | None = None,
        entry_elasticity: float | None = None,
        seller_value: SellerValue = None,
        auctions: Which = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """What other rules would change, averaged over auctions: `quantity, current, estimate, lower, upper`.

        `estimate` and its interval are of the change. The rows are `price` (paid, if sold), `welfare`, `inefficient`
        (the share not won by the best value) and `win_share[TYPE]`. The first two also have a `total` over the
        auctions, with `total_lower` and `total_upper`. `attrs["notes"]` says what the answer rests on.

        Args:
            preference: New shares for some types, with 0 to end one. The other types keep theirs.
            merge: The types of firms that bid as one, such as `["large", "large"]`; with no types, their number.
            only: The one type that may bid.
            format: `"vickrey"` for second prices, or `"first-price"`.
            add: The type of one more bidder, who is invited to every auction; with no types, 1.
            entry_elasticity: Under `Entry`, the power of its profit by which a type's entrants grow: 0 holds entry
                fixed, and infinity is free entry. By default entry is free, but for a preference or a set-aside the
                estimate is for 1 and the interval spans both extremes.
            seller_value: It bears only on `welfare`. Procurement with no ceiling can do without.
            auctions: Here by default those that were fitted.
            interval: The credible level of the intervals.
        """
        proposal = Proposal(preference, merge, only, format, add, entry_elasticity)
        return counterfactual(self._fitted_or(auctions, interval), proposal, seller_value)

    def effects(
        self, seller_value: SellerValue = None, *, auctions: Which = None, interval: float | None = None
    ) -> pd.DataFrame:
        """What one more bidder of each type, and the end of any preference, would change in the fitted auctions.

        It has the columns of `counterfactual`, after `change`: `add`, `add[TYPE]` or `no preference`.
        """
        return effects(self._fitted_or(auctions, interval), seller_value)

    def _fitted_or(self, auctions: Which, interval: float | None) -> Lots:
        fitted = self._posteriors[0].plan.auctions
        return lots_of(self._posteriors, fitted if auctions is None else auctions, self._level(interval))

    def _question(self, auctions: Which, seller_value: SellerValue, interval: float | None) -> tuple[Lots, FloatArray]:
        lots = lots_of(self._posteriors, auctions, self._level(interval))
        return lots, seller_values(lots, seller_value)
