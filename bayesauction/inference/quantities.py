"""Go once through the posterior's draws, and gather what users want to know of each bid and auction."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.inference.bid_values import values_behind
from bayesauction.inference.bidder_counts import bidder_counts
from bayesauction.inference.entry_costs import entry_figures
from bayesauction.jobs.progress import Stages
from bayesauction.likelihood.terms import Terms
from bayesauction.specs.entry import Entry
from bayesauction.specs.latent import Latent
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.theory.backend import FloatArray

_DRAWS_OF_VALUES = (250, 1000)
_MOST_VALUES_HELD = 2e7
_DRAWS_OF_COUNTS = 250
_BATCH = 50
_BIDS_WORTH_THREADS = 3000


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


def draws_of(posterior: xr.Dataset, plan: Plan, most: int | None = None) -> list[Draw]:
    """The parameters at each draw, chain after chain, or at no more than `most` evenly spaced draws."""
    stacked = {name: np.concatenate(posterior[name].values) for name in plan.parameters}
    total = len(stacked["log_median"])
    stride = 1 if most is None else -(-total // most)
    return [{name: values[index] for name, values in stacked.items()} for index in range(0, total, stride)]


def gather(plan: Plan, posterior: xr.Dataset, seed: int, stages: Stages) -> Quantities:
    draws = draws_of(posterior, plan)
    terms = plan.likelihood(draws[0]).terms(plan.records)
    value_stride = max(len(draws) // int(np.clip(_MOST_VALUES_HELD / len(plan.auctions.bids), *_DRAWS_OF_VALUES)), 1)
    count_stride = max(len(draws) // _DRAWS_OF_COUNTS, 1)
    shape = (len(draws), len(plan.auctions))
    found = Quantities(np.empty(shape, np.float32), np.zeros(shape, np.float32))

    def look(index: int) -> dict:
        return _look_at(plan, draws[index], terms, np.random.default_rng([seed, index]), index % count_stride == 0)

    for index, seen in enumerate(_in_turn(plan, look, len(draws))):
        stages.reach(index, len(draws))
        found.log_likelihood[index], found.log_count_likelihood[index] = seen["total"], seen["count"]
        found.headline.append(seen["headline"])
        found.outlying = found.outlying + seen["outlying"] / len(draws)
        if index % value_stride == 0:
            found.log_ratios.append(seen["log_ratio"].astype(np.float32))
        if "bidders" in seen:
            found.bidders.append(seen["bidders"].overall)
            found.bidders_by_auction = np.add(*widened([found.bidders_by_auction, seen["bidders"].by_auction]))
        if "entry" in seen:
            found.entry.append(seen["entry"])
    found.bidders_by_auction /= len(found.bidders)
    return found


def headlines_and_scores(plan: Plan, draws: list[Draw], seed: int) -> tuple[pd.DataFrame, FloatArray]:
    """The headline figures and the log-likelihood of the whole file, at each draw."""
    terms = plan.likelihood(draws[0]).terms(plan.records)

    def look(index: int) -> dict:
        return _look_at(plan, draws[index], terms, np.random.default_rng([seed, index]), in_full=False)

    headlines, scores = zip(
        *((seen["headline"], seen["total"].sum()) for seen in _in_turn(plan, look, len(draws))), strict=True
    )
    return pd.DataFrame(headlines), np.array(scores)


def widened(arrays: list[FloatArray]) -> list[FloatArray]:
    """The arrays with zeros after the last axis of each, as far as the longest."""
    width = max(array.shape[-1] for array in arrays)
    return [np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])]) for array in arrays]


def _in_turn(plan: Plan, look: Callable[[int], dict], total: int) -> Iterator[dict]:
    """In threads only where the kernels, which let go of the interpreter, outweigh the Python around them."""
    if len(plan.auctions.bids) < _BIDS_WORTH_THREADS and not (
        plan.spec.heterogeneity and isinstance(plan.spec.bidders, Latent)
    ):
        yield from map(look, range(total))
        return
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        for first in range(0, total, _BATCH):
            yield from pool.map(look, range(first, min(first + _BATCH, total)))


def _look_at(plan: Plan, draw: Draw, terms: Terms, rng: np.random.Generator, in_full: bool) -> dict:
    likelihood, auctions = plan.likelihood(draw), plan.auctions
    drawn = likelihood.score(terms, rng.random(len(auctions)))
    log_ratio, outlying = values_behind(likelihood, drawn, auctions, terms, rng)
    markups, median_value = np.abs(np.expm1(log_ratio)), np.exp(draw["log_median"])
    sincere = outlying <= max(0.5, outlying[auctions.bid_place == 0].min())
    headline = {
        "median_value": median_value,
        "median_markup": np.median(markups[sincere]),
        "median_winner_markup": np.median(markups[sincere & (auctions.bid_place == 0)]),
    }
    seen = {
        "total": drawn.log_density,
        "count": likelihood.log_count_density(terms),
        "headline": headline,
        "log_ratio": log_ratio,
        "outlying": outlying,
    }
    if "bidding_cost_share" in draw:
        headline["bidding_cost"] = draw["bidding_cost_share"] * median_value
    if isinstance(plan.spec.bidders, Entry):
        reference = entry_figures(plan.market(draw, plan.reference), 1, plan.reference.sizes)
        headline |= {name: figure[0] for name, figure in reference.items()}
        if in_full:
            seen["entry"] = entry_figures(likelihood.market, len(auctions), plan.setting.sizes)
    if in_full:
        seen["bidders"] = bidder_counts(likelihood, drawn, terms, rng)
    return seen
