"""A fitted model."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesauction.api.decisions import Decisions
from bayesauction.api.sampled import Sampled
from bayesauction.comparison.averaging import Weighted, bid_draws, posteriors_of
from bayesauction.compat.arviz import arviz_data, warn_if_densities_fail
from bayesauction.data.writing import require_suffix, write_file
from bayesauction.errors import InputError
from bayesauction.policy.lots import Posterior, SellerValue
from bayesauction.results.average import Average
from bayesauction.results.intervals import summarised
from bayesauction.results.markups import BidDraws, By, Grouping, by_column
from bayesauction.results.results import Results
from bayesauction.results.tables import markup_tables, with_bidders, with_winners
from bayesauction.specs.plan import Plan

if TYPE_CHECKING:
    from bayesauction.report.page import Report
    from bayesauction.report.policy import Policy

_NOT_SHOWN = ("checks", "mean_bidders")


class Fit(Sampled[Plan], Decisions):
    """A posterior and what follows from it. Tables are in the data's units.

    `lower` and `upper` bound intervals of the level `fit.interval`, or of the one that a method is given as `interval`.
    """

    def values(self, *, interval: float | None = None) -> pd.DataFrame:
        """A row for each input row: `auction, bid, value, lower, upper, markup, note`, any `bidder` and `type`, `won`.

        `value` is the posterior median, a cost in procurement; beside a closing price it is the winner's.
        """
        return with_bidders(self._table("values", interval), self.data)

    def markups(
        self, by: By | None = None, *, quantiles: int | None = None, interval: float | None = None
    ) -> pd.DataFrame:
        """Median markups of all and winning bids: `bids, which, auctions, markup, lower, upper`.

        Args:
            by: What to group by in place of the number of `bids`: a column of the file, `"size"`, `"bidder"` or
                `"type"`; or a Series with an entry for each input row.
            quantiles: Into how many equal groups to cut a number or a date, whose ends follow as `least, most`. By
                default 4 if it has over 20 values, and otherwise 0, which gives each value a group.
            interval: The level of the intervals.
        """
        if by is None and quantiles is None:
            return self._table("markups", interval)
        level, grouping = self._level(interval), self._grouping(by, quantiles)
        return summarised(self._bid_draws.markups(grouping), level)

    def margins(
        self, by: By | None = None, *, quantiles: int | None = None, interval: float | None = None
    ) -> pd.DataFrame:
        """What winners kept, in money: `auctions, paid, total, lower, upper`, then its `mean` and `share` of `paid`.

        Those two have ends such as `mean_lower`. There is one row, or one for each group of `by`, as in `markups`.
        """
        if self._results.plan.spec.second_price and not self._results.plan.recording.closing_price:
            raise InputError("Second-price bids are values, and not what winners paid.\nSee `values()` for them.")
        if by is None and quantiles is None:
            return self._at(interval)._complete.table("margins").copy()
        grouping = self._grouping(by, quantiles)
        return summarised(self._bid_draws.margins(grouping), self._level(interval))

    def auctions(self, *, interval: float | None = None) -> pd.DataFrame:
        """Each auction used: `auction, bids, elpd, bidders_mean`, and `p_n_2, ...` if the number is hidden.

        Then its `winning_bid` and `winner`, with her `value, lower, upper, markup`.
        """
        return with_winners(self._table("auctions"), self.values(interval=interval), self.data)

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
        from bayesauction.checks.predictive_groups import predictive_groups

        results = replace(self._results, groups=self._results.arviz_groups)
        groups = results.groups | predictive_groups(results, draws)
        warn_if_densities_fail(groups)
        return arviz_data(groups)

    def report(
        self, path: str | os.PathLike[str], seller_value: SellerValue = None, *, interval: float | None = None
    ) -> None:
        """Write one self-contained HTML page; or, if `path` ends in .xlsx, a workbook of its findings and the tables.

        Its policy is for that `seller_value`, as in `optimal_reserve`.
        """
        from bayesauction.report.policy import policy_over

        require_suffix(path, "an HTML page (which a browser can save as PDF) or a workbook", ".html", ".htm", ".xlsx")
        level = self._level(interval)
        policy = None if seller_value is None else policy_over(self._posteriors, level, seller_value)
        report, is_workbook = self._report(level, policy), Path(path).suffix.lower() == ".xlsx"
        write_file(path, report.workbook(self._at(level)._tables()) if is_workbook else report.html())

    def _report(self, level: float, policy: "Policy | None" = None, command: str | None = None) -> "Report":
        from bayesauction.report.contents import fit_report

        if self.data.observed == "own":
            self.data.refuse_floor_or_log("the report of a fit")
        fit = self._at(level)
        return fit_report(fit._complete, fit._saved if isinstance(fit._saved, Average) else None, policy, command)

    def _tables(self) -> dict[str, pd.DataFrame]:
        """All that are shown to users, by the name of their file."""
        tables = self._complete.tables
        joined = {name: getattr(self, name)() for name in ("values", "auctions") if {name, "values"} <= tables.keys()}
        return {f"{name}.csv": table for name, table in (tables | joined).items() if name not in _NOT_SHOWN}

    @cached_property
    def _complete(self) -> Results:
        """A fit that was saved without margins, or markups by size, gains them from its draws."""
        results = self._results
        if "margins" in results.tables or "markups" not in results.tables:
            return results
        makers = markup_tables(results.plan, self._bid_draws)
        gained = {
            name: summarised(make(), self.interval) for name, make in makers.items() if name not in results.tables
        }
        return replace(results, tables=results.tables | gained)

    def _grouping(self, by: By | None, quantiles: int | None) -> Grouping:
        by = "bids" if by is None else by
        return by_column(self._bid_draws.auctions, self.model.values.scale, by, quantiles)

    @cached_property
    def _bid_draws(self) -> BidDraws:
        self._results.table("values")  # refuses a fit that has none
        return bid_draws(self._weighted)

    @property
    def _weighted(self) -> Weighted:
        return list(self._members("").values())

    def _members(self, name: str) -> dict[str, tuple[Results, float]]:
        """The single fits that this one is made of, the heaviest first, with their weights."""
        return {name: (self._results, 1.0)}

    @property
    def _posteriors(self) -> Sequence[Posterior]:
        return posteriors_of(self._weighted)
