"""What a posterior says of the next auction."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions, DataWarning
from bayesauction.data.sheet import sheet_from_frame
from bayesauction.errors import ConvergenceWarning, InputError
from bayesauction.policy.lots import Posterior, Which, lots_of
from bayesauction.policy.prediction import predict
from bayesauction.reduced_form.next_auction import answers
from bayesauction.reduced_form.next_auction.fitting import fit_for_forecasts, forecaster_of
from bayesauction.reduced_form.next_auction.forecaster import Forecaster
from bayesauction.reduced_form.next_auction.her_log import given_values
from bayesauction.reduced_form.next_auction.reading import (
    NEW,
    NewAuctions,
    Value,
    amounts_in,
    as_frame,
    read_new,
    unknown_firms,
    with_values,
)
from bayesauction.reduced_form.plan import ReducedPlan
from bayesauction.reduced_form.spec import ReducedSpec
from bayesauction.results.intervals import DEFAULT_LEVEL, checked_level
from bayesauction.results.saved.columns import columns_named
from bayesauction.sampling.settings import Sampling
from bayesauction.specs import registry

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Forecasts:
    """What can be asked of a posterior about auctions yet to be held, under today's rules.

    `new` is a DataFrame with a row for each auction: its scale and covariates, and optionally `auction`, `bidders`,
    `rivals`, `bidder`, `type`, `reserve`, `floor`, `date` and `bid`. With None it is the reference auction.

    Real rivals are known through the reduced form. Any other fit of first-price bids fits it when it is first needed,
    to the same bids with the same covariates, which takes a few seconds.
    """

    @property
    def interval(self) -> float:
        return DEFAULT_LEVEL

    @property
    def data(self) -> Auctions:
        return self._posteriors[0].plan.auctions

    @property
    def _posteriors(self) -> Sequence[Posterior]:
        raise NotImplementedError

    def predict(self, auctions: Which = None, interval: float | None = None) -> pd.DataFrame:
        """Bids drawn and price paid: `bids, bids_lower, bids_upper, no_sale, winning_bid, lower, upper, note`."""
        if self._posteriors[0].plan.has_equilibrium:
            return predict(lots_of(self._posteriors, auctions, self._level(interval), one_auction=True))
        return self.forecast(auctions, interval=interval).drop(
            columns=["percentile", "win_probability"], errors="ignore"
        )

    def forecast(self, new: Which = None, *, interval: float | None = None) -> pd.DataFrame:
        """The columns of `predict`, and for a `bid` that was made its `percentile` and `win_probability`.

        An equilibrium fit answers by its own model, unless there are dates, named rivals or floors.
        """
        frame, plan, level = self._frame_of(new), self._posteriors[0].plan, self._level(interval)
        columns = set() if frame is None or isinstance(new, Auctions) else {*frame.columns}
        dated = self.data.dates is not None and not plan.spec.second_price and self.data.counts.min() >= 0
        if not plan.has_equilibrium or dated or columns & {"rivals", "floor"} - columns_named(plan.spec, columns):
            return _labelled(answers.forecast(self._forecaster, _prepared(self._forecaster, frame), level), new)
        lots = lots_of(self._posteriors, new, level, one_auction=True)
        if frame is None or "bid" not in columns:
            return predict(lots)
        table, chances = predict(lots, amounts_in(sheet_from_frame(frame, NEW), "bid")), np.full(len(frame), np.nan)
        if not plan.spec.second_price and self.data.counts.min() >= 0:
            chances = answers.win_probabilities(self._forecaster, _prepared(self._forecaster, frame))
        return table.assign(win_probability=chances, note=table.pop("note"))

    def advise(self, new: Which = None, *, value: Value, interval: float | None = None) -> pd.DataFrame:
        """The best bid against real rivals: `value, bid, lower, upper, win_probability, expected_profit, note`.

        `value` is a cost in procurement. It is a column of `new`, one amount, or an amount for each row.
        """
        return _labelled(self._advice(new, value, self._level(interval)).table, new)

    def bid_curve(self, new: Which = None, *, value: Value) -> pd.DataFrame:
        """What `advise` chooses from: `bid, win_probability, expected_profit` over a range of bids."""
        return _labelled(self._advice(new, value, self.interval).curve, new)

    def plot_bid_curve(self, new: Which = None, *, value: Value, ax: "Axes | None" = None) -> "Figure":
        """Expected profit and the chance of winning at each bid, for one auction and one value."""
        from bayesauction.report.next_auction import curve_plot

        if len((advice := self._advice(new, value, self.interval)).table) > 1 or advice.curve.empty:
            raise InputError("The plot is of one auction, and one value that meets its reserve.\nGive one such row.")
        return curve_plot(advice.table.iloc[0], advice.curve, ax)

    def firms(self, *, interval: float | None = None) -> pd.DataFrame:
        """Each firm: `firm, bids, wins, level, lower, upper, spread, spread_lower, spread_upper`.

        `level` is the share by which its bids lie above the market's in the same auction.
        """
        return self._forecaster.firms_table(self._level(interval))

    def _advice(self, new: Which, value: Value, level: float) -> answers.Advice:
        frame, forecaster = self._frame_of(new), self._forecaster
        if isinstance(value, str) and (spec := given_values(self._reduced_form, self.data, value)) is not None:
            if value not in self._by_value:
                self._by_value[value] = self._refitted(spec, has_values=True)
            forecaster = self._by_value[value]
        return answers.advise(forecaster, *with_values(_prepared(forecaster, frame), frame, value), level, value)

    @cached_property
    def _by_value(self) -> dict[str, Forecaster]:
        """For one bidder's log, the models that hold each column of her values fixed."""
        return {}

    @cached_property
    def _forecaster(self) -> Forecaster:
        if isinstance(plan := self._posteriors[0].plan, ReducedPlan):
            return forecaster_of(plan, self._posteriors[0].draws, self.data)
        if plan.spec.second_price:
            raise InputError(
                "Advice, named rivals and floors are for first-price auctions.\nWhere the winner pays the second "
                "price, the best bid is your value, whoever the rivals are."
            )
        return self._refitted(self._reduced_form, has_values=False)

    @property
    def _reduced_form(self) -> ReducedSpec:
        spec = self._posteriors[0].plan.spec
        values, priors = spec.values, spec.priors if isinstance(spec, ReducedSpec) else {}
        model = registry.find("ReducedForm")  # its module imports this one
        assert model is not None
        return model(
            covariates=values.formula,
            scale=values.scale,
            spread_covariates=values.spread,
            bidders=None if self.data.observed == "own" else "either",
            priors=priors,
        )

    def _refitted(self, spec: ReducedSpec, has_values: bool) -> Forecaster:
        fitted = fit_for_forecasts(spec.procedure.plan(spec, self.data), self.data, Sampling(0), False, has_values)
        if not fitted.converged:
            warnings.warn("The reduced form behind this answer has not converged.", ConvergenceWarning, stacklevel=4)
        return fitted.forecaster

    def _frame_of(self, new: Which) -> pd.DataFrame | None:
        if not isinstance(new, pd.DataFrame | Auctions | None):
            raise InputError(f"The auctions are a {type(new).__name__}.\nGive a DataFrame with a row for each.")
        return as_frame(new, self._posteriors[0].plan.spec) if isinstance(new, Auctions) else new

    def _level(self, interval: float | None) -> float:
        return self.interval if interval is None else checked_level(interval)


def _prepared(forecaster: Forecaster, frame: pd.DataFrame | None) -> NewAuctions:
    new = forecaster.prepared(read_new(forecaster.plan, forecaster.given, frame))
    if message := unknown_firms(new):
        warnings.warn(message, DataWarning, stacklevel=3)
    return new


def _labelled(table: pd.DataFrame, new: Which) -> pd.DataFrame:
    return table.drop(columns="auction") if new is None else table
