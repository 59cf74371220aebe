"""Does the spread of bids differ between auctions in ways that the model lacks: with a covariate, or at random?

If an auction's bids are independent draws, the gap between two of them says nothing of the gap between two others,
whatever their distribution. If its spread is s, the two gaps have the relative covariance var(s) / E(s)². So heavy
tails, with which a spline mimics a varying spread, cannot hide it from that statistic, and cannot fake it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesauction.checks.replicates import Replicates, check_of, excess_of, gap_of
from bayesauction.data.wording import flag, quoted
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.check import Check
from bayesauction.specs.plan import Plan

# As multiples of the median spread, so that neither a tie nor a typing error can sway a slope.
_NARROWEST, _WIDEST = 0.05, 8.0
_SLOPE_TOLERANCE = 0.08  # in log spread, for a standard deviation of the covariate
_FEWEST_FOR_A_SLOPE = 20
_VARIANCE_TOLERANCE = 0.025  # a spread that varies by 16%
# In standard deviations over replicates. Few bids say little of a spread, so chance may trip one file in fifty.
_BEYOND_CHANCE = 2.5
_WIDEST_GAP = 4.0  # as a multiple of the typical gap, against typing errors
_MOST_BIDS, _FEWEST_ALIKE, _FEWEST_AUCTIONS = 10, 5, 30


class Candidates(NamedTuple):
    """Standardised columns by auction, with the name of each and the term of a formula that makes it."""

    names: list[str]
    terms: list[str]
    matrix: FloatArray


class Spreads(NamedTuple):
    """Log spreads and covariates by auction, each measured from its mean among auctions with as many bids."""

    log_spread: FloatArray
    covariates: FloatArray
    weights: FloatArray


def candidates_of(plan: Plan) -> Candidates:
    """The covariates of the level and of the spread, and the log of the scale, each once."""
    offered: list[tuple[str, str, FloatArray]] = []
    for covariates, matrix in (
        (plan.spread_covariates, plan.setting.spread_design),
        (plan.value_covariates, plan.setting.value_design),
    ):
        if covariates is not None and matrix is not None:
            # A last column for the number of bidders is left out, since spreads are compared at equal numbers.
            offered += zip(covariates.design.names, covariates.design.terms, matrix.T, strict=False)
    log_scale = f"log({plan.spec.values.scale})"
    names: list[str] = []
    terms: list[str] = []
    columns = np.empty((0, len(plan.auctions)))
    for name, term, column in [*offered, (log_scale, log_scale, plan.setting.log_scale)]:
        if np.ptp(column) > 0:
            standard = (column - column.mean()) / column.std()
            if (np.abs(columns @ standard) < 0.9999 * len(standard)).all():
                names, terms, columns = [*names, name], [*terms, term], np.vstack([columns, standard])
    return Candidates(names, terms, columns.T)


def spreads_of(log_bids: FloatArray, counts: IntArray, covariates: FloatArray) -> Spreads | None:
    """From one file's `log_bids`, [auction, place], rescaled and sorted. None if too few of them differ.

    The spread is the mean gap between two of an auction's bids. Where only one amount an auction was recorded, it is
    that amount's distance from the median of auctions with as many bids.
    """
    recorded = np.isfinite(log_bids).sum(axis=1)
    if log_bids.shape[1] == 1:
        amounts = pd.Series(log_bids[:, 0])
        spread, weights = (amounts - amounts.groupby(counts).transform("median")).abs().to_numpy(), recorded * 1.0
    else:
        # Of n sorted amounts, the i-th is the greater in i pairs and the lesser in n - 1 - i.
        signs = 2 * np.arange(log_bids.shape[1]) - (recorded[:, None] - 1)
        pairs, weights = np.maximum(recorded * (recorded - 1) / 2, 1), np.maximum(recorded - 1.0, 0)
        spread = np.abs(np.nansum(signs * log_bids, axis=1)) / pairs
    if not weights.any() or (typical := np.median(spread[weights > 0])) < 1e-9:
        return None
    log_spread = np.log(np.clip(np.where(weights > 0, spread / typical, 1), _NARROWEST, _WIDEST))
    columns = np.column_stack([log_spread, covariates])
    alike = (counts[:, None] == np.unique(counts)) * weights[:, None]
    means = alike.T @ columns / np.maximum(alike.sum(axis=0), 1)[:, None]
    columns = columns - means[np.unique(counts, return_inverse=True)[1]]
    return Spreads(columns[:, 0], columns[:, 1:], weights)


def spread_by_covariates(simulated: Replicates) -> Check | None:
    """Judges the covariate whose slope is furthest from the replicates'."""
    candidates = candidates_of(simulated.plan)
    if not (number := len(candidates.names)):
        return None
    files = zip(simulated.rescaled, simulated.counts, strict=True)
    slopes = np.array([_slopes(spreads_of(*file, candidates.matrix), number) for file in files])
    gaps = {
        column: gap for column in range(number) if (gap := gap_of(slopes[:, column], _SLOPE_TOLERANCE, among=number))
    }
    if not gaps:
        return None
    column = max(gaps, key=lambda column: (gaps[column].matters, gaps[column].size))
    observed, predicted, lower, upper = (f"{np.expm1(slope):+z.1%}" for slope in gaps[column][:4])
    what = "bids within an auction" if simulated.log_bids.shape[-1] > 1 else "prices"
    finding = (
        f"For a standard deviation more of {quoted(candidates.names[column])}, the spread of {what} changes by "
        f"{observed}, where the model predicts {predicted} ({lower} to {upper})"
    )
    return check_of("spread and covariates", gaps[column], finding, _remedy(simulated, candidates.terms[column]))


def _slopes(spreads: Spreads | None, number: int) -> FloatArray:
    """Weighted least squares on each covariate alone."""
    if spreads is None or np.count_nonzero(spreads.weights) < _FEWEST_FOR_A_SLOPE:
        return np.full(number, np.nan)
    squares = spreads.weights @ spreads.covariates**2
    return (spreads.weights * spreads.log_spread) @ spreads.covariates / np.where(squares > 1e-6, squares, np.nan)


def _remedy(simulated: Replicates, term: str) -> str:
    plan = simulated.plan
    if plan.spread_covariates is not None and term in plan.spread_covariates.design.terms:
        return (
            "The model's spread has that covariate, but not in a form that fits: try its log, its square or categories."
        )
    formula = " + ".join(filter(None, [plan.spec.values.spread, term]))
    return (
        "Markups follow the spread, so they are too high on some lots and too low on others. "
        f"Use {flag('--spread-covariates', formula)}."
    )


def spread_at_random(simulated: Replicates) -> Check | None:
    covariates = candidates_of(simulated.plan).matrix
    files = zip(simulated.rescaled, simulated.counts, strict=True)
    variances = np.array([variance_of_spread(log_bids, counts, covariates) for log_bids, counts in files])
    if (gap := excess_of(variances, _VARIANCE_TOLERANCE, _BEYOND_CHANCE)) is None:
        return None
    observed, predicted, lower, upper = (f"{np.sqrt(max(variance, 0)):.0%}" for variance in gap[:4])
    finding = (
        f"Among auctions that look alike, the spread of bids varies by {observed} (a standard deviation), where the "
        f"model predicts {predicted} ({lower} to {upper})"
    )
    remedy = (
        "It varies in a way that the model's spread heterogeneity does not follow: add --spread-covariates, or fit "
        "unlike lots apart."
        if simulated.plan.spec.spread_heterogeneity
        else "Markups follow the spread, so their intervals are too narrow. Use --spread-heterogeneity."
    )
    return check_of("spread between auctions", gap, finding, remedy)


def variance_of_spread(log_bids: FloatArray, counts: IntArray, covariates: FloatArray) -> float:
    """var(s) / E(s)² among auctions with equal `counts`, four or more, once `covariates` have had their say."""
    recorded = np.isfinite(log_bids).sum(axis=1)
    if (recorded >= 4).sum() < _FEWEST_AUCTIONS or (spreads := spreads_of(log_bids, counts, covariates)) is None:
        return np.nan
    root = np.sqrt(spreads.weights)
    slopes = np.linalg.lstsq(root[:, None] * spreads.covariates, root * spreads.log_spread, rcond=1e-6)[0]
    evened = log_bids / np.exp(covariates @ slopes)[:, None]
    if log_bids.shape[1] > _MOST_BIDS:  # a random few of an auction's bids are independent draws too
        order = np.argsort(np.random.default_rng(0).random(evened.shape) + np.isnan(evened), axis=1)
        evened, recorded = np.take_along_axis(evened, order, axis=1), np.minimum(recorded, _MOST_BIDS)
    total = weight = 0.0
    for bids in range(4, _MOST_BIDS + 1):
        alike = evened[recorded == bids, :bids]
        if len(alike) >= _FEWEST_ALIKE and np.isfinite(covariance := _covariance_of_gaps(alike)):
            information = len(alike) * (bids - 1) * (bids - 3)
            total, weight = total + information * covariance, weight + information
    return total / weight if weight else np.nan


def _covariance_of_gaps(log_bids: FloatArray) -> float:
    """E(|b₁ - b₂| |b₃ - b₄|) / E(|b₁ - b₂|)² - 1, over every choice of four from each row of `log_bids`."""
    auctions, bids = log_bids.shape
    pairs, other_pairs = bids * (bids - 1) / 2, (bids - 2) * (bids - 3) / 2
    gaps = np.abs(log_bids[:, :, None] - log_bids[:, None, :])
    gaps = np.minimum(gaps, _WIDEST_GAP * np.median(gaps.sum(axis=(1, 2))) / (2 * pairs))
    sums = gaps.sum(axis=(1, 2)) / 2
    # All products of two gaps, less those that share a bid.
    disjoint = sums**2 - (gaps.sum(axis=2) ** 2).sum(axis=1) + (gaps**2).sum(axis=(1, 2)) / 2
    between = (sums.sum() ** 2 - sums @ sums) / (auctions * (auctions - 1) * pairs**2)
    return disjoint.mean() / (pairs * other_pairs) / between - 1 if between > 1e-18 else np.nan
