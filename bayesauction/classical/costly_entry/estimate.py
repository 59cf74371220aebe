"""Zheng's estimator of costly entry, and the cost of inviting too many bidders."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesauction.classical import tables
from bayesauction.classical.bootstrap import Bootstrap, Intervals, NoSolution, Resample
from bayesauction.classical.costly_entry.iteration import (
    CENSORED_AT,
    Iterate,
    ScoreEquations,
    truncated_poisson_moments,
)
from bayesauction.classical.costly_entry.model import LARGEST_EXCESS, by_auction, excess_behind
from bayesauction.classical.costly_entry.preliminary import bidder_rows, preliminary_tables
from bayesauction.classical.costly_entry.specification import review_shape
from bayesauction.classical.homogenising import warn_if_correlated
from bayesauction.classical.inversion import QUANTILES
from bayesauction.classical.result import Estimate
from bayesauction.classical.sample import Regressors, Sample
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.jobs.running import Workers
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.intervals import DEFAULT_LEVEL

_PERCENTILES = (0, 10, 25, 50, 75, 90, 100)
_MEDIANS = (
    "entry_cost",
    "winner_payoff",
    "information_rent",
    "cost_to_seller",
    "cost_to_society",
    "expected_revenue_gain",
    "expected_welfare_gain",
)
_MOST_TABULATED_BIDDERS = 300


@one_blas_thread()
def zheng(
    auctions: Auctions,
    *,
    covariates: str | None = None,
    bidder_covariates: str | None = None,
    scale: str | None = None,
    preliminary: bool = True,
    bidder_characteristics: pd.DataFrame | pd.Series | None = None,
    bootstrap: int = 200,
    seed: int = 0,
    workers: Workers = None,
    interval: float = DEFAULT_LEVEL,
) -> Estimate:
    """Estimate exponential values and Poisson entry from all bids in first-price sales, and the entry cost behind it.

    Args:
        auctions: All bids, with the reserve, and the auctions that drew no bid if there were any. `potential`, if
            given, is one more covariate of entry.
        covariates: A formula for the log of the mean value. By default the log of the reserve, if that varies and
            there is no `scale`.
        bidder_covariates: A formula for the log of the mean number of entrants. By default the same as for values.
        scale: A column to which values are proportional.
        preliminary: Whether to run the paper's preliminary regressions and its test for unobserved heterogeneity.
        bidder_characteristics: Columns such as a bidder's type and distance, with a row for each input row and in the
            same order, for the preliminary regressions. Rows with an empty bid are potential bidders who stayed out.
        bootstrap: How many times to resample auctions for intervals. With 0, only the coefficients have intervals.
        workers, seed, interval: As in `gpv`.
    """
    resampling = Bootstrap(bootstrap, seed, workers, interval)
    sample = Sample(auctions)
    _check_suits(sample)
    sample.require_covariates(covariates or "", bidder_covariates or "", scale=scale)
    if bidder_characteristics is not None and not preliminary:
        raise InputError(
            "bidder_characteristics enter only the preliminary regressions. Turn those on, or leave it out."
        )
    bidders = None if bidder_characteristics is None else bidder_rows(sample, bidder_characteristics)
    auctions = sample.auctions
    values, entry = _regressors(sample, covariates, bidder_covariates, scale)
    scales = sample.scale(scale)
    equations = ScoreEquations(auctions, values, entry, scales)
    state, converged = equations.solve(np.ones(len(auctions)), equations.at(equations.start()))
    estimator = _ZhengEstimator(equations, state, values.matrix.mean(axis=0), float(np.median(scales)))
    point, columns = estimator.describe(state, np.ones(len(auctions)))
    _review(sample, state, converged)
    beyond = np.isinf(point["values"])
    point = {name: tables.finite(quantity) for name, quantity in point.items()}
    if converged:
        intervals = resampling.run(estimator.replicate, point, len(auctions), sample.findings)
    else:
        intervals = Intervals(point, {}, resampling.level)

    names = [*values.labels("log_mean_value"), *entry.labels("log_mean_entrants"), *(f"median_{x}" for x in _MEDIANS)]
    errors = np.sqrt(np.diag(equations.covariance(state))) if converged else np.nan * state.parameters
    remarks = {
        "above the highest bid that the fitted model allows": beyond,
        "near the highest bid that the fitted model allows, so the value is unreliable": state.excess >= CENSORED_AT,
    }
    per_auction = {name: tables.finite(column) for name, column in columns.items()}
    per_auction |= intervals.columns("entry_cost", "entry_cost", "entry_cost_")
    hidden = state.market.entrants - state.market.bids
    results = {
        **tables.shared_tables(sample, names, auctions.bid_rows, intervals, remarks),
        "summary": _summary(names, errors, intervals),
        "auctions": sample.auctions_table({"bidders_mean": auctions.counts + hidden, **per_auction}),
        "percentiles": pd.DataFrame(
            {"percentile": _PERCENTILES, **{name: _percentiles(column) for name, column in columns.items()}}
        ),
    }
    if "bidders" in point:
        results["bidders"] = tables.bidders_table(np.arange(len(point["bidders"])), intervals)
    if converged:
        results["tests"] = review_shape(equations, state, sample.findings)
    if preliminary:
        results |= preliminary_tables(sample, values, entry, scales, bidders)
    return Estimate("zheng", results, sample.findings.frame(), converged, interval=resampling.level)


def _check_suits(sample: Sample) -> None:
    auctions = sample.auctions
    if auctions.procurement:
        raise sample.refusal(
            "Zheng's model is for sales: its exponential values make no sense as costs. "
            "For procurement with entry, fit a Bayesian model."
        )
    if auctions.observed != "all":
        raise sample.refusal("Zheng's method needs every bid of each auction. For fewer, fit a Bayesian model.")
    if auctions.reserve is None:
        sample.findings.warn("reserve", "No reserve is given, so the model expects bids all the way down to zero.")
    if not np.ptp(auctions.bids):
        raise sample.refusal("every bid is the same, so there is nothing to explain. Check the bid column.")
    if (auctions.counts <= auctions.min_bids).all():
        raise sample.refusal(
            f"every auction has {auctions.min_bids} bids, the fewest that reach the file, so the counts say nothing "
            "about entry. Use gpv."
        )


def _regressors(
    sample: Sample, covariates: str | None, bidder_covariates: str | None, scale: str | None
) -> tuple[Regressors, Regressors]:
    auctions = sample.auctions
    values, reserve = sample.regressors(covariates or ""), auctions.reserve
    if covariates is None and scale is None and reserve is not None and np.ptp(reserve) > 0:
        values = Regressors.column("log(reserve)", np.log(reserve))
    entry = values if bidder_covariates is None else sample.regressors(bidder_covariates)
    potential = auctions.potential
    if potential is not None and np.ptp(potential) > 0:
        entry += Regressors.column("potential", potential)
    values, entry = values.with_intercept(), entry.with_intercept()
    Regressors(values.names, values.matrix[auctions.recorded > 0]).require_independent(auctions.source)
    entry.require_independent(auctions.source)
    if (auctions.bids > np.nan_to_num(auctions.table["reserve"].to_numpy(float))[auctions.bid_auction]).mean() < 0.5:
        raise sample.refusal("most bids equal the reserve, so they say little about values. Check the two columns.")
    return values, entry


@dataclass(frozen=True)
class _ZhengEstimator:
    equations: ScoreEquations
    original: Iterate
    reference: FloatArray
    reference_scale: float

    def replicate(self, resample: Resample) -> dict[str, FloatArray]:
        state, converged = self.equations.solve(resample.weights, self.original)
        if not converged:
            raise NoSolution("the iteration did not converge")
        return self.describe(state, resample.weights)[0]

    def describe(self, state: Iterate, weights: FloatArray) -> tuple[dict[str, FloatArray], dict[str, FloatArray]]:
        """The quantities that get intervals, and the columns by auction."""
        auctions, market, owner = self.equations.auctions, state.market, self.equations.owner
        excess = excess_behind(state.premium, market.bids[owner], LARGEST_EXCESS, state.excess)
        winning_bid, winner_excess = np.full((2, len(auctions)), np.nan)
        won = auctions.bid_place == 0
        winning_bid[owner[won]], winner_excess[owner[won]] = auctions.bids[won], excess[won]
        columns = by_auction(market, winning_bid, winner_excess)
        # A bid beyond the model's reach has no value, but in a percentile it belongs at the top.
        for name in ("winner_payoff", "information_rent"):
            columns[name][winner_excess >= LARGEST_EXCESS] = np.inf
        columns["cost_to_seller"][winner_excess >= LARGEST_EXCESS] = np.nan
        coefficients = self.equations.to_own_units @ state.parameters
        medians = [_percentiles(np.repeat(columns[name], weights.astype(int)), (50,))[0] for name in _MEDIANS]
        mean_value = self.reference_scale * np.exp(self.reference @ coefficients[: len(self.reference)])
        values = market.reserve[owner] + market.mean_value[owner] * np.where(excess < LARGEST_EXCESS, excess, np.inf)
        quantities = {
            "summary": np.append(coefficients, medians),
            "values": values,
            "distribution": -mean_value * np.log1p(-QUANTILES),
            "entry_cost": market.entry_cost,
        }
        return quantities | self._bidders(state, weights), columns

    def _bidders(self, state: Iterate, weights: FloatArray) -> dict[str, FloatArray]:
        """Those who drew a value are the bidders seen, plus a Poisson number whose values fell short."""
        counts, original = self.equations.auctions.counts, self.original.market
        usual = np.maximum(original.entrants - original.bids, 0)
        most = np.quantile(counts + usual + 4 * np.sqrt(usual), 0.999)
        if most > _MOST_TABULATED_BIDDERS:
            return {}
        unseen = np.maximum(state.market.entrants - state.market.bids, 0)
        extra = np.arange(int(most) + 1)
        shares = np.zeros(len(extra) + counts.max())
        for count in np.unique(counts):
            with_count = (counts == count) & (weights > 0)
            log_chance = (
                special.xlogy(extra, unseen[with_count, None]) - unseen[with_count, None] - special.gammaln(extra + 1)
            )
            shares[count : count + len(extra)] += weights[with_count] @ np.exp(log_chance)
        return {"bidders": shares[: len(extra)] / weights.sum()}


def _percentiles(column: FloatArray, levels: tuple[int, ...] = _PERCENTILES) -> FloatArray:
    known = column[~np.isnan(column)]
    return tables.finite(np.percentile(known, levels, method="nearest")) if len(known) else np.full(len(levels), np.nan)


def _summary(names: list[str], errors: FloatArray, intervals: Intervals) -> pd.DataFrame:
    """The coefficients come first, and have analytic standard `errors`."""
    summary = tables.summary_table(names, intervals)
    coefficients = summary.index[: len(errors)]
    summary.loc[coefficients, "sd"] = errors
    if not intervals.replications:
        bounds = tables.normal_bounds(intervals.point["summary"][: len(errors)], errors, intervals.level)
        summary.loc[coefficients, ["lower", "upper"]] = np.column_stack(bounds)
    return summary


def _review(sample: Sample, state: Iterate, converged: bool) -> None:
    findings, auctions = sample.findings, sample.auctions
    if not converged:
        findings.warn(
            "convergence",
            "The iteration did not converge, so these numbers are not estimates. Use fewer covariates, merge rare "
            "categories, or check that the reserve binds.",
        )
    if auctions.reserve is not None:
        findings.note(
            "reserve",
            f"The exponential shape puts {1 - np.median(state.market.clears):.0%} of values below a typical reserve, "
            "where no bid can confirm it. The number of entrants and the lower quantiles rest on that share, and the "
            "entry cost is proportional to the share above.",
        )
    warn_if_correlated(sample, stats.rankdata(state.excess), auctions.bid_auction)
    censored = np.mean(state.excess >= CENSORED_AT)
    shape = stats.kstest(state.excess, "expon")
    if (shape.pvalue < 0.01 and shape.statistic > 0.03) or censored > max(0.02, 5 / len(state.excess)):
        findings.warn(
            "values",
            f"The recovered values are not exponential: their distribution is off by up to {shape.statistic:.2f}, and "
            f"{censored:.1%} of bids are near or above the highest that the model allows, against 0.2% expected. "
            "Fit a Bayesian model with a more flexible family.",
        )
    mean, variance = truncated_poisson_moments(state.market.bids, auctions.min_bids)
    surplus = (auctions.counts - mean) ** 2 - variance
    if abs(surplus.mean()) > max(3 * stats.sem(surplus), 0.1 * variance.mean()):
        findings.warn(
            "counts",
            f"The variance of the number of bids is {1 + surplus.mean() / variance.mean():.1f} times that of the "
            "fitted Poisson distribution, so the model misdescribes entry. Add bidder covariates.",
        )
