"""Take rough, robust measurements of the bids, to scale priors and grids. Nothing here depends on the currency."""

from dataclasses import replace

import numpy as np
from scipy import stats

from bayesauction.errors import InputError
from bayesauction.likelihood.terms import DENSITY, terms_of
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.specs.plan import Plan, Resolution
from bayesauction.specs.setting import Scales
from bayesauction.theory.rules import signed_log_reserve

_MOST_SHIFTS = 300
_SHIFTS_A_SPREAD = 16
_FINEST_SMOOTHING = 1 / 400
_BIDS_AT_FULL_SMOOTHING = 400
# Behind a reserve the posterior is a curved ridge, which a narrower width makes too thin to sample.
_MOST_NARROWING, _MOST_NARROWING_BEHIND_A_RESERVE = 8, 2
_BIDS_FOR_FINER_TABLES = (10_000, 40_000)


def measure(plan: Plan) -> tuple[Scales, Resolution]:
    auctions, setting = plan.auctions, plan.setting
    sign = -1 if auctions.procurement else 1
    reserves = signed_log_reserve(auctions.table["reserve"], sign)
    terms = terms_of(plan.scores_in(plan.records), reserves, sign, replace(plan.recording, typed=False))
    informative = terms.tables == DENSITY
    auction, levels = np.repeat(np.arange(len(auctions)), np.diff(terms.starts))[informative], terms.levels[informative]
    if len(levels) < 3:
        raise InputError(
            f"{auctions.source}: nearly every price equals its reserve, which says too little about values.\n"
            "Check that --bid and --reserve name different columns."
        )
    log_bids = sign * np.logaddexp(levels, reserves[auction])
    design = np.column_stack([np.ones(len(auction)), setting.value_design[auction]])
    relative = log_bids - setting.log_scale[auction]
    fitted = _trimmed_least_squares(design, relative)
    residuals = relative - design @ fitted
    overall, level_overall = _spread(residuals), _spread(levels - sign * (log_bids - residuals))
    # Summing over heterogeneity takes steps as fine as the smoothing, so there the long tails of real bids count too.
    with_tails = bool(plan.spec.heterogeneity) and setting.reserve is None
    within, level_within = _spread_within(log_bids, auction), _spread_within(levels, auction, with_tails)
    if max(overall, within or 0) < 1e-7 or within == 0:
        raise InputError(
            f"{auctions.source}: bids do not vary {'within auctions' if within == 0 else 'given the covariates'}, so "
            "they say nothing about the spread of values.\nCheck --bid, and that no covariate is the bid itself."
        )
    within, level_within = within or overall, level_within or level_overall
    between = np.sqrt(max(overall**2 - within**2, 0.25 * overall**2))
    counts = auctions.counts[auctions.counts >= 0]
    mean_bids = 4.0 if (auctions.counts < 0).any() else max(float(counts.mean()), 1.0)
    value_spread = (1.5 if auctions.observed == "all" else 2.5) * (within if plan.spec.heterogeneity else overall)
    reserve_binds = setting.reserve is not None and np.median(sign * log_bids - reserves[auction]) < 3 * within
    # A binding reserve shows only the top of the values, and draws their bids together.
    value_spread *= 2 if reserve_binds else 1
    scales = Scales(
        log_bid=float(fitted[0]),
        spread=float(value_spread),
        between=float(between),
        slopes=fitted[1:],
        effect=float(2.5 * max(relative.std(), 0.2)),
        bids=mean_bids,
        bidders=mean_bids * (1 if setting.reserve is None else 2.5),
        potential=2 * mean_bids if setting.sizes is None else float(setting.sizes.mean()),
        reserve_binds=bool(reserve_binds),
    )
    spread = level_within if plan.spec.heterogeneity else max(level_within, level_overall)
    given, narrowing = plan.spec.smoothing, _narrowing(plan, len(levels))
    smoothing = given if isinstance(given, int | float) else level_within / (20 * narrowing)
    if not _FINEST_SMOOTHING <= smoothing / level_within <= 2:
        raise InputError(
            f"{auctions.source}: a smoothing of {smoothing:g} is out of proportion to the spread of these bids.\n"
            f"Choose from {_FINEST_SMOOTHING * level_within:.2g} to {2 * level_within:.2g}, or leave it out."
        )
    reach, step = float(np.clip(1.2 * np.abs(residuals).max(), 6 * overall, 15 * overall)), None
    if setting.reserve is not None:
        # Bids cling to a reserve, so values shift further than bids show.
        reach *= 1.5
        step = float(max(value_spread / _SHIFTS_A_SPREAD, reach / _MOST_SHIFTS))
    # A reserve calls for hundreds of tables, and finer ones would cost more than the bids do.
    coarse = setting.reserve is not None or narrowing > 1
    fineness = 1 if coarse else 2 ** sum(len(levels) >= bids for bids in _BIDS_FOR_FINER_TABLES)
    return scales, Resolution(float(spread), float(smoothing), reach, step, fineness, refinement=1)


def _narrowing(plan: Plan, bids: int) -> float:
    """A named family with no heterogeneity is pinned by the edge of its bids, which smoothing moves by a third of its
    width. The intervals shrink as the file grows, so the width must too."""
    spec = plan.spec
    sharp = not (spec.heterogeneity or spec.values.any_shape or spec.second_price or spec.smoothing is not None)
    most = _MOST_NARROWING if plan.setting.reserve is None else _MOST_NARROWING_BEHIND_A_RESERVE
    return float(np.clip(bids / _BIDS_AT_FULL_SMOOTHING, 1, most)) if sharp else 1.0


def _spread(deviations: FloatArray) -> float:
    """A standard deviation that a few wild bids cannot inflate, nor many tied ones bring to zero."""
    robust = stats.median_abs_deviation(deviations, scale="normal")
    clipped = np.clip(deviations, *np.quantile(deviations, [0.05, 0.95]))
    return float(max(robust, 0.5 * clipped.std()) or deviations.std())


def _spread_within(amounts: FloatArray, auction: IntArray, with_tails: bool = False) -> float | None:
    """From the gaps between rival bids; None if too few auctions have two."""
    gaps, weights = [], []
    sizes = np.bincount(auction)[auction]
    for apart in range(1, sizes.max()):
        rivals = np.flatnonzero(auction[apart:] == auction[:-apart])
        gaps.append(np.abs(amounts[rivals + apart] - amounts[rivals]))
        weights.append(1 / (sizes[rivals] - 1))
    if (sizes > 1).sum() < 6:
        return None
    gap, weight = np.concatenate(gaps), np.concatenate(weights)
    median, ninth, wild = np.quantile(gap, [0.5, 0.9, 0.97], weights=weight, method="inverted_cdf")
    spreads = [median / stats.norm.ppf(0.75), 0.5 * ninth / stats.norm.ppf(0.95)]
    if with_tails:
        spreads.append(np.sqrt(np.average(np.minimum(gap, wild) ** 2, weights=weight)))
    return float(max(spreads) / np.sqrt(2) or gap.std())


def _trimmed_least_squares(design: FloatArray, outcome: FloatArray) -> FloatArray:
    units = np.abs(design).max(axis=0)
    units[units == 0] = 1.0
    fitted = np.linalg.lstsq(design / units, outcome)[0] / units
    residuals = outcome - design @ fitted
    limit = 3 * _spread(residuals)
    pulled_in = design @ fitted + np.clip(residuals, np.median(residuals) - limit, np.median(residuals) + limit)
    return np.linalg.lstsq(design / units, pulled_in)[0] / units
