"""Go once through the posterior's draws, and gather what users want to know of each bid and auction."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.jobs.progress import Stages
from bayesauction.likelihood.conditional_game import ConditionalGame
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.bidder_counts import BidderCounts, bidder_counts
from bayesauction.results.entry_costs import entry_figures
from bayesauction.results.pseudo_values import values_behind
from bayesauction.results.results import draws_of
from bayesauction.sampling.threads import map_quickest
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

_DRAWS_OF_VALUES = (250, 1000)
_MOST_VALUES_HELD = 2e7
_DRAWS_OF_COUNTS = 250
_BATCH = 100


class Seen(NamedTuple):
    """What one draw says, under the names of `Quantities`. The last two are worked out only for some draws."""

    log_likelihood: FloatArray
    log_count_likelihood: FloatArray
    headline: dict[str, float]
    log_ratios: FloatArray
    outlying: FloatArray
    bidders: BidderCounts | None = None
    entry: dict[str, FloatArray] | None = None


Examiner: TypeAlias = Callable[[Draw, np.random.Generator, bool], Seen]
"""From a draw, random numbers for each auction's unobserved state, and whether to work out all of `Seen`."""


@dataclass
class Quantities:
    """Lists have an entry for each draw that was looked at, and `outlying` and `bidders_by_auction` are means.

    Attributes:
        headline: Figures in the data's own terms, for every draw.
        log_likelihood: By draw and auction.
        log_count_likelihood: The part of it that is about the number of bids.
        log_ratios: Log of value over bid, for each bid.
        outlying: Each bid's chance of being an outlier.
        bidders: The law of the number of bidders over the file.
        bidders_by_auction: Each auction's posterior over that number.
        entry: Each auction's entry figures.
    """

    log_likelihood: FloatArray
    log_count_likelihood: FloatArray
    headline: list[dict[str, float]] = field(default_factory=list)
    log_ratios: list[FloatArray] = field(default_factory=list)
    outlying: FloatArray = field(default_factory=lambda: np.zeros(1))
    bidders: list[FloatArray] = field(default_factory=list)
    bidders_by_auction: FloatArray = field(default_factory=lambda: np.zeros((1, 1)))
    entry: list[dict[str, FloatArray]] = field(default_factory=list)


def gather(plan: Plan, posterior: xr.Dataset, seed: int, stages: Stages) -> Quantities:
    draws, examine = draws_of(posterior, plan), plan.spec.procedure.examiner(plan)
    value_stride = max(len(draws) // int(np.clip(_MOST_VALUES_HELD / len(plan.auctions.bids), *_DRAWS_OF_VALUES)), 1)
    count_stride = max(len(draws) // _DRAWS_OF_COUNTS, 1)
    shape = (len(draws), len(plan.auctions))
    found = Quantities(np.empty(shape, np.float32), np.zeros(shape, np.float32))

    def look(index: int) -> Seen:
        return examine(draws[index], np.random.default_rng([seed, index]), index % count_stride == 0)

    for index, seen in enumerate(_in_batches(look, len(draws))):
        stages.reach(index, len(draws))
        found.log_likelihood[index], found.log_count_likelihood[index] = seen.log_likelihood, seen.log_count_likelihood
        found.headline.append(seen.headline)
        found.outlying = found.outlying + seen.outlying / len(draws)
        if index % value_stride == 0:
            found.log_ratios.append(seen.log_ratios.astype(np.float32))
        if seen.bidders is not None:
            found.bidders.append(seen.bidders.overall)
            found.bidders_by_auction = np.add(*widened([found.bidders_by_auction, seen.bidders.by_auction]))
        if seen.entry is not None:
            found.entry.append(seen.entry)
    found.bidders_by_auction /= len(found.bidders)
    return found


def headlines_and_scores(plan: Plan, draws: list[Draw], seed: int, stride: int = 1) -> tuple[pd.DataFrame, FloatArray]:
    """The headline figures and the log-likelihood of the whole file, at each draw.

    For every `stride`-th draw of a posterior, the random numbers are those that `gather` used.
    """
    examine = plan.spec.procedure.examiner(plan)

    def look(index: int) -> Seen:
        return examine(draws[index], np.random.default_rng([seed, index * stride]), False)

    headlines, scores = zip(
        *((seen.headline, seen.log_likelihood.sum()) for seen in _in_batches(look, len(draws))), strict=True
    )
    return pd.DataFrame(headlines), np.array(scores)


def widened(arrays: list[FloatArray]) -> list[FloatArray]:
    """The arrays with zeros after the last axis of each, as far as the longest."""
    width = max(array.shape[-1] for array in arrays)
    return [np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])]) for array in arrays]


def _in_batches(look: Callable[[int], Seen], total: int) -> Iterator[Seen]:
    for first in range(0, total, _BATCH):
        yield from map_quickest(look, range(first, min(first + _BATCH, total)))


def _median(numbers: FloatArray) -> float:
    """NumPy's own takes five times as long on a few thousand."""
    middle = np.partition(numbers, half := len(numbers) // 2)
    return float(middle[half] if len(numbers) % 2 else (middle[half] + middle[:half].max()) / 2)


def median_markups(plan: Plan, log_ratios: FloatArray, outlying: FloatArray) -> dict[str, float]:
    """Of all bids and of winning bids, without the outliers."""
    markups, winning = np.abs(np.expm1(log_ratios)), plan.auctions.bid_place == 0
    sincere = outlying <= max(0.5, outlying[winning].min())
    return {"median_markup": _median(markups[sincere]), "median_winner_markup": _median(markups[sincere & winning])}


def examine_equilibrium(plan: Plan, draw: Draw, rng: np.random.Generator, in_full: bool) -> Seen:
    likelihood, auctions = plan.likelihood(draw), plan.auctions
    evidence = plan.evidence(likelihood)
    game = ConditionalGame(likelihood, evidence.terms, likelihood.score(evidence, rng.random(len(auctions))))
    log_ratios, outlying = values_behind(game, auctions, rng)
    headline = {"median_value": plan.median_value(draw), **median_markups(plan, log_ratios, outlying)}
    headline, entry = headline | plan.spec.bidders.headlines(draw), None
    if plan.spec.bidders.has_entry:
        reference = entry_figures(plan.market(draw, plan.reference), 1, plan.reference.sizes, plan.type_names)
        # A type's name is the user's text, and may be no name for a variable in a saved fit.
        headline |= {name: figure[0] for name, figure in reference.items() if "[" not in name}
        if in_full:
            entry = entry_figures(likelihood.market, len(auctions), plan.setting.sizes, plan.type_names)
    bidders, of_count = bidder_counts(game, rng) if in_full else None, likelihood.log_count_density(evidence)
    return Seen(game.drawn.log_density, of_count, headline, log_ratios, outlying, bidders, entry)
