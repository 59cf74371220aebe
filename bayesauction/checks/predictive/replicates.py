"""The file's auctions simulated again under posterior draws, beside the file itself."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesauction.likelihood.terms import AT_RESERVE
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.results import draws_of
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

REPLAYS = 40
# Enough to show any gap that is large enough to matter.
_MOST_AUCTIONS = 1200


@dataclass(frozen=True, eq=False)
class Replicates:
    """Along each array's first axis, the file comes first and the replays follow. NaN stands for no bid.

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


def replicate(plan: Plan, draws: list[Draw], seed: int, times: int = REPLAYS, most: int = _MOST_AUCTIONS) -> Replicates:
    """Play the auctions that many times, going round the draws; of a large file, play a random part."""
    rng = np.random.default_rng(seed)
    if len(plan.auctions) > most:
        plan = plan.take(np.sort(rng.choice(len(plan.auctions), most, replace=False)))
    auctions = len(plan.auctions)
    replays = [plan.random_records(draws[turn % len(draws)], rng) for turn in range(times)]
    shifts = np.mean([plan.location(draw, plan.setting) - draw["log_median"] for draw in draws], axis=0)
    return Replicates(plan, np.stack([plan.records, *replays]), shifts + np.zeros(auctions))


def posterior_replicates(plan: Plan, posterior: xr.Dataset, seed: int) -> Replicates:
    """The checks judge these, and the report then draws the very same."""
    key = seed, posterior["log_median"].values.tobytes()
    if key not in plan.replicates:
        plan.replicates[key] = replicate(plan, draws_of(posterior, plan, REPLAYS), seed)
    return plan.replicates[key]
