"""Posterior predictive replicates of the file's auctions, and how far a statistic of the file lies from theirs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import xarray as xr
from scipy import stats

from bayesauction.likelihood.terms import AT_RESERVE
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.check import Check, judged
from bayesauction.results.results import draws_of, fingerprint_of
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

REPLICATES = 40
# Enough to show any gap that is large enough to matter.
_MOST_AUCTIONS = 1200
# In standard deviations over replicates. Chance gives either once in a thousand: the second is the widest of many.
_BEYOND_CHANCE, _WIDEST_BEYOND_CHANCE = 3.5, 4.0
_RANKS = np.array([0.02, *np.arange(1, 20) / 20, 0.98])
_FEWEST = 10


@dataclass(frozen=True, eq=False)
class Replicates:
    """Along each array's first axis, the file comes first and the replicates follow. NaN stands for no bid.

    Attributes:
        plan: The plan of the auctions that were simulated.
        records: By file, auction and entry, as `Recording` lays them out.
        shifts: How far each auction's log values lie above the reference auction's, by what the file holds of it.
    """

    plan: Plan
    records: FloatArray
    shifts: FloatArray

    @cached_property
    def log_bids(self) -> FloatArray:
        """By file, auction and place, as scores and the best first. Those taken to be at the reserve are."""
        sign = -1 if self.plan.auctions.procurement else 1
        scores = self.plan.scores_in(self.records)[..., 1:]
        logs = np.log(np.where(scores > 0, scores, np.nan))
        logs = np.where(np.abs(logs - self._log_reserves) < AT_RESERVE, self._log_reserves, logs)
        return -sign * np.sort(-sign * logs, axis=-1)

    @cached_property
    def rescaled(self) -> FloatArray:
        """Log bids as they would be in the reference auction."""
        return self.log_bids - self.shifts[:, None]

    @property
    def from_reserve(self) -> FloatArray:
        """How far each log bid lies from its reserve; NaN where there is none."""
        return np.abs(self.log_bids - self._log_reserves)

    @property
    def margins(self) -> FloatArray:
        """By file and auction, the log gap between the best two bids."""
        return np.abs(self.log_bids[..., 0] - self.log_bids[..., 1])

    @cached_property
    def counts(self) -> IntArray:
        """Each auction's number of bids or, if that was not kept, the fewest that its record allows."""
        if self.plan.recording.count:
            return self.records[..., 0].astype(np.int64)
        seen = np.isfinite(self.log_bids).sum(axis=-1)
        return seen + (seen * (self.from_reserve[..., 0] != 0) if self.plan.recording.closing_price else 0)

    @property
    def _log_reserves(self) -> FloatArray:
        return np.log(self.plan.auctions.table[["reserve"]].to_numpy(float))


def replicate(
    plan: Plan, draws: list[Draw], seed: int, times: int = REPLICATES, most: int = _MOST_AUCTIONS
) -> Replicates:
    """Play the auctions that many times, going round the draws; of a large file, play a random part."""
    rng = np.random.default_rng(seed)
    if len(plan.auctions) > most:
        plan = plan.take(np.sort(rng.choice(len(plan.auctions), most, replace=False)))
    auctions = len(plan.auctions)
    replicates = [plan.random_records(draws[turn % len(draws)], rng) for turn in range(times)]
    shifts = np.mean([plan.location(draw, plan.setting) - draw["log_median"] for draw in draws], axis=0)
    return Replicates(plan, np.stack([plan.records, *replicates]), shifts + np.zeros(auctions))


def posterior_replicates(plan: Plan, posterior: xr.Dataset, seed: int) -> Replicates:
    """The checks judge these, and the report then draws the very same."""
    if plan.remembered.get("replicates", [None])[0] != (fingerprint := fingerprint_of(posterior, plan, seed)):
        plan.remembered["replicates"] = fingerprint, replicate(plan, draws_of(posterior, plan, REPLICATES), seed)
    return cast(Replicates, plan.remembered["replicates"][1])


class Gap(NamedTuple):
    """`lower` and `upper` bound 90% of replicates, and `size` is the gap as a share of the least that matters."""

    observed: float
    predicted: float
    lower: float
    upper: float
    size: float
    beyond_chance: bool

    @property
    def matters(self) -> bool:
        return self.beyond_chance and self.size > 1


def check_of(name: str, gap: Gap, finding: str, remedy: str) -> Check:
    """`finding` has no full stop, since a gap that looks like a fault and is none gets a clause that says why."""
    if gap.size > 0 and not (gap.matters or gap.lower <= gap.observed <= gap.upper):
        finding += "; that is too small to matter" if gap.size <= 1 else "; chance could explain that"
    return judged(name, not gap.matters, f"{finding}.", remedy)


def gap_of(statistics: FloatArray, tolerance: float, deviations: float = _BEYOND_CHANCE, among: int = 1) -> Gap | None:
    """From the file's statistic followed by the replicates'. None if too few of them could be computed.

    If this is one `among` several statistics, it must lie further out, so that together they trip no more often.
    """
    observed, replicates = statistics[0], statistics[1:][np.isfinite(statistics[1:])]
    if not np.isfinite(observed) or len(replicates) < _FEWEST:
        return None
    distance = abs(observed - replicates.mean())
    lower, upper = np.quantile(replicates, [0.05, 0.95])
    deviations = stats.t.isf(stats.t.sf(deviations, len(replicates) - 1) / among, len(replicates) - 1)
    beyond_chance = bool(distance > deviations * replicates.std(ddof=1))
    return Gap(observed, replicates.mean(), lower, upper, distance / tolerance, beyond_chance)


def excess_of(statistics: FloatArray, tolerance: float, deviations: float = _BEYOND_CHANCE) -> Gap | None:
    """The one-sided version: only a statistic above the replicates' counts against the model."""
    gap = gap_of(statistics, tolerance, deviations)
    return gap if gap is None or gap.observed > gap.predicted else gap._replace(size=0.0, beyond_chance=False)


def widest_share_gap(samples: FloatArray, tolerance: float) -> tuple[float, Gap] | None:
    """The limit at which the file's share of `samples` up to it is most at odds with the replicates', and that gap."""
    flat = samples.reshape(len(samples), -1)
    files = [np.sort(sample[np.isfinite(sample)]) for sample in flat]
    files = files[:1] + [sample for sample in files[1:] if len(sample)]
    if (
        len(files[0]) < _FEWEST
        or len(files) <= _FEWEST
        or min(sample[0] for sample in files) == max(f[-1] for f in files)
    ):
        return None
    # The file's own quantiles find a heap of bids that lies between two of the replicates'.
    limits = np.unique(
        [np.quantile(sample, _RANKS, method="lower") for sample in (files[0], np.concatenate(files[1:]))]
    )
    shares = np.array([np.searchsorted(sample, limits, side="right") / len(sample) for sample in files])
    gaps = [
        (limit, share_gap(by_file, len(files[0]), tolerance)) for limit, by_file in zip(limits, shares.T, strict=True)
    ]
    return max(gaps, key=lambda found: (found[1].matters, found[1].size))


def share_gap(shares: FloatArray, sample_size: int, tolerance: float) -> Gap:
    """From the file's share followed by the replicates', where that share is the furthest out of many."""
    # On the arcsine scale a share's noise is the same near 0 and 1 as between, and has a known floor.
    angles = np.arcsin(np.sqrt(shares))
    noise = max(angles[1:].std(ddof=1), 0.5 / np.sqrt(sample_size))
    beyond_chance = bool(abs(angles[0] - angles[1:].mean()) > _WIDEST_BEYOND_CHANCE * noise)
    predicted, (lower, upper) = shares[1:].mean(), np.quantile(shares[1:], [0.05, 0.95])
    return Gap(shares[0], predicted, lower, upper, abs(shares[0] - predicted) / tolerance, beyond_chance)


def correlation_within(amounts: FloatArray) -> float:
    """The rank correlation of two amounts from one row, with rows weighed by their number of amounts."""
    amounts = amounts[np.isfinite(amounts).sum(axis=1) > 1]
    if len(amounts) < _FEWEST:
        return np.nan
    present = np.isfinite(amounts)
    ranks = np.zeros(amounts.shape)
    ranks[present] = stats.rankdata(amounts[present]) - (present.sum() + 1) / 2
    squares = (ranks**2).sum(axis=1)
    products = (ranks.sum(axis=1) ** 2 - squares) / (present.sum(axis=1) - 1)
    return products.sum() / squares.sum() if squares.any() else np.nan


def slope_on(amounts: FloatArray, by_row: FloatArray) -> tuple[float, float]:
    """The slope of the amounts on a figure for each row, and the slope at which they would be perfectly correlated."""
    present = np.isfinite(amounts) & np.isfinite(by_row)[:, None]
    x, y = np.broadcast_to(by_row[:, None], amounts.shape)[present], amounts[present]
    if present.any(axis=1).sum() < _FEWEST or np.ptp(x) == 0:
        return np.nan, np.nan
    y = np.clip(y, *np.quantile(y, [0.025, 0.975]))  # so that a few wild bids cannot tilt the line
    return float((x - x.mean()) @ y / (len(x) * x.var())), float(y.std() / x.std())
