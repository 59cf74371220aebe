"""What forecasts and advice ask of a posterior, whether it comes from all the bids or from one bidder's log."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.reduced_form.distribution import BidLayout
from bayesauction.reduced_form.next_auction.reading import NewAuctions
from bayesauction.reduced_form.next_auction.trends import CountModel, Drift
from bayesauction.reduced_form.plan import ReducedPlan
from bayesauction.results.forecasts import Plays
from bayesauction.specs.priors import Draw
from bayesauction.specs.setting import Setting

DRAWS, NODES = 32, 128
"""How many posterior draws are used, and how many scenarios of each auction under each draw."""


class OwnValues(NamedTuple):
    """The bidder's signed log values as scores, and how they differ from those that past bids imply.

    They lie `offset` higher in logs, and the spread of their private part is `stretch` times as wide. Implied
    markups are larger where bidders are few, and her values bear out the share `follows` of that.
    """

    signed_logs: FloatArray
    offset: float = 0.0
    stretch: float = 1.0
    follows: float = 1.0

    def take(self, positions: IntArray) -> "OwnValues":
        return self._replace(signed_logs=self.signed_logs[positions])


@cache
def sobol_points(draws: int = DRAWS) -> FloatArray:
    """[dimension, draw, node]. Every auction gets the same scenarios, so no answer depends on the row's position."""
    shifted = (stats.qmc.Sobol(4, scramble=False).random(draws * NODES) + np.sqrt([2, 3, 5, 7])) % 1
    return ((stats.rankdata(shifted, axis=0) - 0.5) / len(shifted)).T.reshape(4, draws, NODES)


@dataclass(frozen=True, eq=False)
class Forecaster:
    """`given` are the auctions as they were read, before the model set any aside."""

    plan: ReducedPlan
    posterior: Sequence[Draw]
    given: Auctions

    def play(self, new: NewAuctions) -> Plays:
        raise NotImplementedError

    def chances(self, new: NewAuctions, scores: FloatArray, values: OwnValues | None, draws: int = DRAWS) -> FloatArray:
        """[draw, auction, bid]: the chance that each signed log score wins.

        With `values`, those tell her of the unobserved heterogeneity. With none, each auction has one score, which was
        really bid, and that tells of it.
        """
        raise NotImplementedError

    def compared(self, new: NewAuctions, signed_logs: FloatArray) -> OwnValues:
        """Her values in a fair sample of auctions show how she stands to the market, which past bids only suggest."""
        raise NotImplementedError

    def beyond_file(self, new: NewAuctions, scores: FloatArray) -> FloatArray:
        """How far each signed log score lies outside the middle 99% of the file's, given the covariates."""
        past = self.plan.layout
        least, most = np.quantile(past.signed_logs - past.baseline[past.auction], [0.005, 0.995])
        deviations = scores - self.layout(new, np.ones(1, np.int64)).baseline
        return np.abs(deviations - deviations.clip(least, most))

    def prepared(self, new: NewAuctions) -> NewAuctions:
        """With a note on whatever the file cannot answer. Named rivals are refused if it names none."""
        new.refuse(
            new.rivals.astype(bool),
            "rivals are named, and the file does not say which firms made all its bids",
            "Read a file of all bids with --bidder-id, or give only the number of 'bidders'.",
        )
        return new

    @property
    def names_firms(self) -> bool:
        auctions = self.plan.auctions
        return auctions.observed == "all" and bool((auctions.rows["bidder"].iloc[auctions.bid_rows] != "").any())

    def firms_table(self, level: float) -> pd.DataFrame:
        raise InputError("The file does not say which firms made all its bids.\nRead all bids, with --bidder-id.")

    @cached_property
    def drift(self) -> Drift | None:
        raise NotImplementedError

    @cached_property
    def draws(self) -> list[Draw]:
        return [self.posterior[index * len(self.posterior) // DRAWS] for index in range(DRAWS)]

    @cached_property
    def mean_draw(self) -> Draw:
        return {name: np.mean([draw[name] for draw in self.posterior], axis=0) for name in self.posterior[0]}

    def layout(self, new: NewAuctions, sizes: IntArray) -> BidLayout:
        """A row for each auction with each of `sizes`. Beyond the file's numbers of bids, its nearest one serves."""
        rows, past = new.take(np.repeat(np.arange(len(new)), len(sizes))), self.plan.sizes
        setting = replace(rows.setting, sizes=np.tile(sizes.clip(max(past.min(), 1), past.max()), len(new)))
        return self.plan.layout_for(setting, rows.potential, np.minimum(rows.floors, 1e300))

    def rows(self, new: NewAuctions, numbers: IntArray) -> tuple[BidLayout, IntArray, IntArray]:
        """A layout for the `numbers` [auction, scenario], those numbers, and each scenario's row in the layout."""
        sizes = np.unique(numbers)
        rows = len(sizes) * np.arange(len(new))[:, None] + np.searchsorted(sizes, numbers)
        return self.layout(new, sizes), numbers, rows

    def numbers(self, new: NewAuctions, uniforms: FloatArray, fewest: int = 0) -> IntArray:
        """[auction, scenario]: the number of bids. From `fewest` = 1 it is as a bidder in the auction expects it."""
        chances = self._count_model.chances(self._regressors(new.setting, new.potential))
        counts = np.arange(chances.shape[1])
        if fewest:
            chances = chances * counts * (counts >= fewest)
        if new.potential is not None:
            chances = chances * (counts <= new.potential[:, None])
        ranks = np.cumsum(chances, axis=1) / (chances.sum(axis=1, keepdims=True) + 1e-300)
        drawn = np.array([np.searchsorted(cdf, uniforms) * cdf.any() for cdf in ranks])
        return np.where(new.bidders[:, None] > 0, new.bidders[:, None], np.maximum(drawn, fewest))

    @cached_property
    def _count_model(self) -> CountModel:
        plan, counts = self.plan, self.given.counts
        regressors = self._regressors(plan.setting, plan.auctions.potential)
        return CountModel.of(plan.sizes, regressors, counts if counts.min() >= 0 else plan.sizes)

    def _regressors(self, setting: Setting, potential: IntArray | None) -> FloatArray:
        circumstances = self.plan.circumstances(replace(setting, sizes=np.full(len(setting), 2)), potential)
        return np.column_stack([setting.value_design, *circumstances.values()])


def shrunk(estimate: float, variance: float, prior: float, prior_variance: float) -> float:
    """The posterior mean of a normal mean."""
    return float(prior + (estimate - prior) * prior_variance / (prior_variance + variance))
