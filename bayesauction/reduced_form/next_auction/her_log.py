"""The next auction, by one bidder's log. `reduced_form.own_log` has the model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesauction.data.auctions import Auctions
from bayesauction.data.formula.expressions import parse_expression
from bayesauction.data.wording import backticked
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.reduced_form.distribution import BidLayout
from bayesauction.reduced_form.next_auction.forecaster import DRAWS, NODES, Forecaster, OwnValues, shrunk, sobol_points
from bayesauction.reduced_form.next_auction.reading import NewAuctions, Value, days_of
from bayesauction.reduced_form.next_auction.trends import Drift
from bayesauction.reduced_form.own_log import SHARED, BestRival, her_residuals
from bayesauction.reduced_form.spec import ReducedSpec
from bayesauction.results.forecasts import Plays
from bayesauction.results.saved.columns import columns_named
from bayesauction.specs.priors import Draw, Prior

_LEAST_SPREAD_OF_MARKUPS = 0.01


def given_values(spec: ReducedSpec, log: Auctions, value: Value) -> ReducedSpec | None:
    """The model that holds her value fixed, if the log has that too, and her markups varied or it has prices.

    Her value stands for what she shares with her rivals, so the rest of her bid is taken to be her own choice.
    """
    if not isinstance(value, str) or log.observed != "own":
        return None
    try:
        expression = parse_expression(value, log.covariates.columns, log.source, "--value")
    except InputError:
        return None
    values = log.covariates[expression.column].to_numpy() if expression.column else np.full(len(log), np.nan)
    if values.dtype.kind != "f" or (values > 0).mean() < 0.5 or (values <= 0).any():
        return None
    if (
        np.nanstd(np.log(log.bids / values[log.bid_auction])) < _LEAST_SPREAD_OF_MARKUPS
        and not log.table["best_rival"].any()
    ):
        return None
    spec = replace(spec, priors={SHARED: Prior("Beta", alpha=1, beta=30), **spec.priors})
    if expression.column in columns_named(spec, log.covariates.columns):
        return spec
    if spec.scale is None:
        return replace(spec, scale=expression.column)
    scale = backticked(spec.scale) if spec.scale in log.covariates else f"({spec.scale})"
    term = f"log({backticked(str(expression.column))} / {scale})"
    return replace(spec, covariates=" + ".join(filter(None, [spec.covariates, term])))


@dataclass(frozen=True, eq=False)
class HerLog(Forecaster):
    """With `has_values`, her value is among the covariates already."""

    has_values: bool = False

    def play(self, new: NewAuctions) -> Plays:
        """She takes part, and bids as she used to."""
        points, (layout, numbers, rows) = sobol_points(), self.rows(new, self.numbers(new, sobol_points()[2].ravel()))
        (shifts, doubts), scores = self._drift_at(new), []
        for index, draw in enumerate(self.draws):
            rival, draw_rows = self._rival(layout, draw), rows[:, index * NODES : (index + 1) * NODES]
            hers = np.quantile(self._residuals, points[0, index]) + self._her_drift(new)
            errors = (
                shifts
                + np.sqrt(doubts) * special.ndtri(points[3, index])
                + rival.spreads[draw_rows] * rival.quantiles(points[1, index])
            )
            best = np.where(
                self._alone(numbers[:, index * NODES : (index + 1) * NODES]),
                -np.inf,
                rival.slope * hers + (1 - rival.slope) * (rival.means[draw_rows] + errors),
            )
            scores.append(layout.baseline[draw_rows] + np.maximum(hers, best))
        prices = np.exp(self.plan.sign * np.hstack(scores).clip(-300, 300)).T
        counts = np.where(self._counted | (new.bidders[:, None] > 0), numbers, np.nan).T
        return Plays(counts, np.where(self.plan.sign * (prices - new.reserves) < 0, np.nan, prices))

    def chances(self, new: NewAuctions, scores: FloatArray, values: OwnValues | None, draws: int = DRAWS) -> FloatArray:
        # A log holds the auctions that she entered, so its numbers of bids are already as she expects them.
        layout, numbers, rows = self.rows(new, self.numbers(new, (np.arange(8) + 0.5) / 8))
        (shifts, doubts), offers = self._drift_at(new), scores[:, None] - layout.baseline[rows][..., None]
        alone = self._alone(numbers) & ((values is None) | ~np.isnan(new.reserves))[:, None]
        found = np.empty((draws, *scores.shape))
        for index, draw in enumerate(self.draws[:draws]):
            rival, hers, variance = self._rival(layout, draw), offers, 0.0
            if values is not None and self.has_values:
                hers, variance = self._her_drift(new)[..., None], rival.variance
            elif values is not None:
                hers = ((values.signed_logs - values.offset - self._usual_markup)[:, None] - layout.baseline[rows])[
                    ..., None
                ]
            rest = 1 - rival.slope
            spreads = np.sqrt(rest**2 * (rival.spreads[rows] ** 2 + doubts) + rival.slope**2 * variance)[..., None]
            errors = (offers - rival.slope * hers - rest * (rival.means[rows] + shifts)[..., None]) / spreads
            found[index] = np.maximum(special.expit(rival.logits(errors)[0]), alone[..., None]).mean(axis=1)
        return found

    def compared(self, new: NewAuctions, signed_logs: FloatArray) -> OwnValues:
        residuals = signed_logs - self.layout(new, np.ones(1, np.int64)).baseline - self._her_drift(new)[:, 0]
        if self.has_values or residuals.std() < 0.5 * self._residuals.std():  # too alike to be a fair sample
            return OwnValues(signed_logs)
        variance, usual = residuals.var() * (1 / len(new) + 1 / len(self._residuals)), self._usual_markup
        return OwnValues(
            signed_logs, shrunk(residuals.mean() - self._residuals.mean() - usual, variance, 0.0, usual**2)
        )

    def prepared(self, new: NewAuctions) -> NewAuctions:
        new.refuse(np.isfinite(new.floors), "there is a floor, for which a log cannot allow", "Leave out that column.")
        new.refuse(
            (new.bidders > 0) & (not self._counted),
            "the number of bidders is given, and the log does not have it",
            "Name the log's column with --count, or leave out 'bidders'.",
        )
        return super().prepared(new)

    @cached_property
    def drift(self) -> Drift | None:
        """From each outcome's score, which says how much easier that auction was than the model expects."""
        if (dates := self.plan.auctions.dates) is None:
            return None
        rival = self._rival(self.plan.layout, self.mean_draw)
        logits, log_slopes = rival.logits((self._residuals - rival.means) / rival.spreads)
        chances = special.expit(logits).clip(0.1, 0.9)
        units = rival.spreads / (chances * (1 - chances) * np.exp(log_slopes))
        levels = (special.expit(logits) - self.plan.auctions.bid_won) * units
        return Drift.of(days_of(dates), levels, chances * (1 - chances) * units**2, 0.0)

    def _drift_at(self, new: NewAuctions) -> FloatArray:
        return np.zeros((2, 1, 1)) if self.drift is None else np.array(self.drift.at(new.days))[..., None]

    def _her_drift(self, new: NewAuctions) -> FloatArray:
        """[auction, 1]: how far her own bids have drifted."""
        return np.zeros((len(new), 1)) if self._own_walk is None else self._own_walk.at(new.days)[0][:, None]

    @cached_property
    def _own_walk(self) -> Drift | None:
        dates, residuals = self.plan.auctions.dates, self._residuals
        return None if dates is None else Drift.of(days_of(dates), residuals, 0 * residuals, residuals.std())

    @cached_property
    def _residuals(self) -> FloatArray:
        return her_residuals(self.plan)

    @cached_property
    def _usual_markup(self) -> float:
        """In logs: the one that would make her usual bid her best."""
        rival = self._rival(self.plan.layout, self.mean_draw)
        logits, log_slopes = rival.logits(-rival.means / rival.spreads)
        ratio = np.median((1 - rival.slope) * rival.spreads / (special.expit(-logits) * np.exp(log_slopes)))
        return float(self.plan.sign * np.log1p(self.plan.sign * min(ratio, 0.5 if self.plan.sign < 0 else 5)))

    @property
    def _counted(self) -> bool:
        return bool(self.plan.auctions.counts.min() >= 0)

    def _alone(self, numbers: IntArray) -> IntArray:
        return (numbers == 1) & self._counted

    def _rival(self, layout: BidLayout, draw: Draw) -> BestRival:
        return BestRival(layout, draw, float(self._residuals.var()))
