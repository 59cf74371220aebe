"""A fitted model."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesauction.api.decisions import Decisions
from bayesauction.api.sampled import Sampled
from bayesauction.compat.arviz import arviz_data, warn_if_densities_fail
from bayesauction.data.writing import require_suffix, write_file
from bayesauction.errors import InputError
from bayesauction.policy.lots import Posterior
from bayesauction.policy.reading import SellerValue
from bayesauction.results.results import Results
from bayesauction.specs.plan import Plan

if TYPE_CHECKING:
    from bayesauction.report.policy import Policy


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
