"""A fitted model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesauction.api.sampled import Sampled
from bayesauction.compat.arviz import arviz_data, warn_if_densities_fail
from bayesauction.data.writing import require_suffix, write_file
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray
from bayesauction.policy import curves, reserves, thickness
from bayesauction.policy.best_bid import best_bids
from bayesauction.policy.counterfactual import counterfactual
from bayesauction.policy.lots import Lots, Posterior
from bayesauction.policy.prediction import predict
from bayesauction.policy.proposals import Proposal
from bayesauction.policy.reading import SellerValue, Which, lots_of, seller_values
from bayesauction.results.intervals import DEFAULT_MASS, checked_mass
from bayesauction.results.results import Results
from bayesauction.specs.plan import Plan

if TYPE_CHECKING:
    from bayesauction.report.policy import Policy


class Decisions:
    """What a seller or a bidder can ask of a posterior.

    `auctions` is None for the reference auction, `Auctions` such as `fit.data`, or a DataFrame with a row for each: its
    covariates, and `reserve` and `bidders` where the model needs them. For any but the reference auction, the answer
    starts with the column `auction`.

    `seller_value` is what an unsold lot is worth, or in procurement what the work would otherwise cost: an amount,
    arithmetic on columns, or `"reserve"`. By default it is 0 in a sale and the ceiling in procurement.

    `interval` is the mass of the answer's intervals, by default that of the fit or the stack.
    """

    @property
    def interval(self) -> float:
        return DEFAULT_MASS

    @property
    def _posteriors(self) -> Sequence[Posterior]:
        raise NotImplementedError

    def optimal_reserve(
        self, seller_value: SellerValue = None, *, auctions: Which = None, interval: float | None = None
    ) -> pd.DataFrame:
        """The reserve with the best expected payoff, and what it changes: `quantity, estimate, lower, upper, note`."""
        return reserves.advise(*self._question(auctions, seller_value, interval)).table

    def reserve_curve(
        self,
        seller_value: SellerValue = None,
        *,
        reserves: Sequence[float] | None = None,
        auctions: Which = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """Expected outcomes at each reserve: `reserve, quantity, estimate, lower, upper, note`."""
        return curves.reserve_curve(*self._question(auctions, seller_value, interval), reserves)

    def bidders_curve(
        self,
        seller_value: SellerValue = None,
        *,
        bidders: Sequence[int] | None = None,
        auctions: Which = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """Expected outcomes for each number invited: `bidders, quantity, estimate, lower, upper, note`."""
        return curves.bidders_curve(*self._question(auctions, seller_value, interval), bidders)

    def market_thickness(
        self, seller_value: SellerValue = None, *, auctions: Which = None, interval: float | None = None
    ) -> pd.DataFrame:
        """Under `Entry`: the entry cost, the best number to invite, and what inviting more costs seller and society."""
        return thickness.market_thickness(*self._question(auctions, seller_value, interval))

    def predict(self, auctions: Which = None, interval: float | None = None) -> pd.DataFrame:
        """Bids drawn and price paid: `bids, bids_lower, bids_upper, no_sale, winning_bid, lower, upper, note`."""
        return predict(lots_of(self._posteriors, auctions, self._mass(interval), one_auction=True))

    def best_bid(
        self, value: float | Sequence[float], *, auctions: Which = None, interval: float | None = None
    ) -> pd.DataFrame:
        """For a bidder with each value or cost: `value, bid, lower, upper, win_probability, win_lower, win_upper`.

        Where the fitted bids cannot support an answer the figures are empty, and the last column, `note`, says why.
        """
        return best_bids(lots_of(self._posteriors, auctions, self._mass(interval), one_auction=True), value)

    def counterfactual(
        self,
        *,
        preference: Mapping[str, float] | None = None,
        merge: Sequence[str] | int | None = None,
        only: str | None = None,
        format: str | None = None,
        entry_elasticity: float | None = None,
        seller_value: SellerValue = None,
        auctions: Which = None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """What other rules would change, averaged over auctions: `quantity, current, estimate, lower, upper`.

        `estimate` and its interval are of the change. The rows are `price` (paid, if sold), `welfare`, `inefficient`
        (the share not won by the best value) and `win_share[TYPE]`. `attrs["notes"]` says what the answer rests on.

        Args:
            preference: New shares for some types, with 0 to end one. The other types keep theirs.
            merge: The types of firms that bid as one, such as `["large", "large"]`; with no types, their number.
            only: The one type that may bid.
            format: `"vickrey"` for second prices, or `"first-price"`.
            entry_elasticity: Under `Entry`, the power of its profit by which a type's entrants grow. By default they
                come until they break even, which is an infinite one, and 0 holds entry fixed.
            seller_value: It bears only on `welfare`. Procurement with no ceiling can do without.
            auctions: Here by default those that were fitted.
            interval: The mass of the intervals.
        """
        proposal = Proposal(preference, merge, only, format, entry_elasticity)
        return counterfactual(self._posteriors, proposal, seller_value, auctions, self._mass(interval))

    def _mass(self, interval: float | None) -> float:
        return self.interval if interval is None else checked_mass(interval)

    def _lots(self, auctions: Which, interval: float | None) -> Lots:
        return lots_of(self._posteriors, auctions, self._mass(interval))

    def _question(self, auctions: Which, seller_value: SellerValue, interval: float | None) -> tuple[Lots, FloatArray]:
        lots = self._lots(auctions, interval)
        lots.refuse_types()
        return lots, seller_values(lots, seller_value)


class Fit(Sampled[Plan], Decisions):
    """A posterior and what follows from it. Tables are in the data's units.

    `lower` and `upper` bound intervals of the mass `fit.interval`, or of the one that a method is given as `interval`.
    """

    def values(self, *, interval: float | None = None) -> pd.DataFrame:
        """A row for each input row: `auction, bid, value, lower, upper, markup, note`.

        `value` is the posterior median, a cost in procurement; beside a closing price it is the winner's.
        """
        return self._table("values", interval)

    def markups(self, *, interval: float | None = None) -> pd.DataFrame:
        """Median markups of all and winning bids by number of bids: `bids, which, auctions, markup, lower, upper`."""
        return self._table("markups", interval)

    def auctions(self) -> pd.DataFrame:
        """Each auction used: `auction, bids, elpd, bidders_mean`, and `p_n_2, ...` if the number is hidden."""
        return self._table("auctions")

    def bidders(self, *, interval: float | None = None) -> pd.DataFrame:
        """The number of bidders over auctions like those in the file: `n, probability, lower, upper`."""
        return self._table("bidders", interval)

    def distribution(self, *, interval: float | None = None) -> pd.DataFrame:
        """Values in the reference auction: `quantile, value, lower, upper`."""
        return self._table("distribution", interval)

    def entry(self, *, interval: float | None = None) -> pd.DataFrame:
        """Each auction's expected entrants, entry cost and, with potential bidders, entry probability."""
        if not self.model.bidders.has_entry:
            raise InputError("This model has no entry cost. Fit one with bidders=ba.Entry().")
        return self._table("entry", interval)

    def types(self, *, interval: float | None = None) -> pd.DataFrame:
        """Each type of bidder: `type, bids, wins, median_value, lower, upper, markup, markup_lower, markup_upper`.

        `median_value` is in the reference auction, and `markup` is the median over the type's own bids.
        """
        if not self.data.types:
            raise InputError("These bidders have no types. Read the file with bidder_type=, and fit it again.")
        return self._table("types", interval)

    def predictive_idata(self, draws: int = 200) -> Any:
        """`idata` with `prior`, `prior_predictive` and `posterior_predictive` groups, for ArviZ's predictive plots.

        Those and `observed_data` hold whichever of these the file records and the model explains: `log_winning_bid`
        (or `log_price`) and `log_bid`, rescaled to the reference auction, `winning_margin` and `number_of_bids`.

        Args:
            draws: How many times to simulate the file under the priors, and about as many under the posterior.
        """
        from bayesauction.checks.predictive.groups import predictive_groups

        results = replace(self._results, groups=self._results.arviz_groups)
        groups = results.groups | predictive_groups(results, draws)
        warn_if_densities_fail(groups)
        return arviz_data(groups)

    def report(
        self, path: str | os.PathLike[str], seller_value: SellerValue = None, *, interval: float | None = None
    ) -> None:
        """Write one self-contained HTML page. Its policy is for that `seller_value`, as in `optimal_reserve`."""
        from bayesauction.report.policy import policy_over

        require_suffix(path, "an HTML page, which a browser can save as PDF", ".html", ".htm")
        mass = self._mass(interval)
        policy = None if seller_value is None else policy_over(self._posteriors, mass, seller_value)
        write_file(path, self._page(mass, policy))

    def _page(self, mass: float, policy: "Policy | None", command: str | None = None) -> str:
        from bayesauction.report.contents import further_sections
        from bayesauction.report.page import report_page

        results = self._results_at(mass)
        return report_page(results, command=command, sections=further_sections(results, policy))

    def _members(self, name: str) -> dict[str, tuple[Results, float]]:
        """The single fits that this one is made of, the heaviest first, with their weights."""
        return {name: (self._results, 1.0)}

    @property
    def _posteriors(self) -> Sequence[Posterior]:
        return [Posterior.of(self._results)]
