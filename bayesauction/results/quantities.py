"""What one posterior draw says of each bid and auction, and the single pass through the draws that gathers it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesauction.data.auctions import Auctions
from bayesauction.jobs.progress import Stages
from bayesauction.likelihood.conditional_game import ConditionalGame
from bayesauction.likelihood.terms import UNKNOWN_COUNT_COLUMN
from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.numerics.interpolation import interpolate
from bayesauction.results.results import draws_of, fingerprint_of
from bayesauction.sampling.threads import map_quickest
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.theory.games.game import solve_game
from bayesauction.theory.market import Market
from bayesauction.theory.participation.distributions import Fixed
from bayesauction.theory.participation.rivals import NO_RANK, log_count_probability

_DRAWS_OF_VALUES = (250, 1000)
_MOST_VALUES_HELD = 2e7
_DRAWS_OF_COUNTS = 250
_BATCH, _MOST_SHARING = 100, 3


class BidderCounts(NamedTuple):
    """Column n of `by_auction` is each auction's posterior chance of n bidders; `overall` is that for the file."""

    by_auction: FloatArray
    overall: FloatArray


class DrawQuantities(NamedTuple):
    """What one draw says, under the names of `Quantities`. The last two are worked out only for some draws."""

    log_likelihood: FloatArray
    log_count_likelihood: FloatArray
    headline: dict[str, float]
    log_ratios: FloatArray
    outlying: FloatArray
    bidders: BidderCounts | None = None
    entry: dict[str, FloatArray] | None = None


Examiner: TypeAlias = Callable[[Draw, np.random.Generator, bool], DrawQuantities]
"""From a draw, random numbers for each auction's unobserved state, and whether to work out all of `DrawQuantities`."""


@dataclass
class Quantities:
    """Lists have an entry for each draw that was looked at, and `outlying` and `bidders_by_auction` are means.

    Attributes:
        headline: Figures in the data's own terms, for every draw.
        log_likelihood: By draw and auction.
        log_count_likelihood: The part of it that is about the number of bids.
        log_ratios: Log of value over bid, for each bid.
        outlying: Each bid's chance of being an outlier.
        bidders: The distribution of the number of bidders over the file.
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


class ThinnedQuantities(NamedTuple):
    """What an average of fits needs of each, at a few hundred draws. The names are those of `Quantities`."""

    log_ratios: FloatArray
    outlying: FloatArray
    bidders: list[FloatArray]


def gather(plan: Plan, posterior: xr.Dataset, seed: int, stages: Stages, thin: bool = False) -> Quantities:
    """With `thin`, only the draws that `thinned` needs are looked at."""
    draws = draws_of(posterior, plan)
    value_stride = max(len(draws) // int(np.clip(_MOST_VALUES_HELD / len(plan.auctions.bids), *_DRAWS_OF_VALUES)), 1)
    count_stride = max(len(draws) // _DRAWS_OF_COUNTS, 1)
    shape, places = (len(draws), len(plan.auctions)), range(0, len(draws), count_stride if thin else 1)
    found = Quantities(np.empty(shape, np.float32), np.zeros(shape, np.float32))
    few_ratios, few_outlying = [], np.zeros(1)
    for index, drawn in zip(places, _examined(plan, draws, seed, places, count_stride), strict=True):
        stages.reach(index, len(draws))
        found.log_likelihood[index] = drawn.log_likelihood
        found.log_count_likelihood[index] = drawn.log_count_likelihood
        found.headline.append(drawn.headline)
        found.outlying = found.outlying + drawn.outlying / len(places)
        log_ratios: Array = drawn.log_ratios.astype(np.float32)
        found.log_ratios += [log_ratios] if index % value_stride == 0 else []
        if index % count_stride == 0:
            assert drawn.bidders is not None
            few_ratios.append(log_ratios)
            few_outlying = few_outlying + drawn.outlying
            found.bidders.append(drawn.bidders.overall)
            found.bidders_by_auction = np.add(*widened([found.bidders_by_auction, drawn.bidders.by_auction]))
            found.entry += [] if drawn.entry is None else [drawn.entry]
    found.bidders_by_auction /= len(found.bidders)
    few = ThinnedQuantities(np.array(few_ratios), few_outlying / len(few_ratios), found.bidders)
    plan.remembered["thinned"] = fingerprint_of(posterior, plan, seed), few
    return found


def thinned(plan: Plan, posterior: xr.Dataset, seed: int) -> ThinnedQuantities:
    """A fit that has just been made still holds these, and one that was loaded gives the same."""
    if plan.remembered.get("thinned", [None])[0] != fingerprint_of(posterior, plan, seed):
        gather(plan, posterior, seed, Stages(), thin=True)
    return cast(ThinnedQuantities, plan.remembered["thinned"][1])


def headlines_and_scores(plan: Plan, draws: list[Draw], seed: int, stride: int = 1) -> tuple[pd.DataFrame, FloatArray]:
    """The headline figures and the whole file's log-likelihood at every `stride`-th draw, as `gather` finds them."""
    found = _examined(plan, draws, seed, range(0, len(draws), stride))
    headlines, scores = zip(*((drawn.headline, drawn.log_likelihood.sum()) for drawn in found), strict=True)
    return pd.DataFrame(headlines), np.array(scores)


def _examined(
    plan: Plan, draws: list[Draw], seed: int, places: range, stride_in_full: int | None = None
) -> Iterator[DrawQuantities]:
    """The draws at those places. Resampling and refused moves repeat a draw, and a few repeats share one look."""
    examine, firsts = plan.spec.procedure.examiner(plan), [0]
    for index, (before, draw) in enumerate(pairwise(draws), 1):
        repeated = index - firsts[-1] < _MOST_SHARING and all(np.array_equal(before[k], draw[k]) for k in draw)
        firsts.append(firsts[-1] if repeated else index)
    in_full = set(firsts[::stride_in_full] if stride_in_full else ())

    def look(index: int) -> DrawQuantities:
        return examine(draws[index], np.random.default_rng([seed, index]), index in in_full)

    for start in range(0, len(places), _BATCH):
        wanted = [firsts[place] for place in places[start : start + _BATCH]]
        distinct = sorted(set(wanted))
        yield from map(dict(zip(distinct, map_quickest(look, distinct), strict=True)).__getitem__, wanted)


def widened(arrays: list[FloatArray]) -> list[FloatArray]:
    """The arrays with zeros after the last axis of each, as far as the longest."""
    width = max(array.shape[-1] for array in arrays)
    return [np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])]) for array in arrays]


def _median(numbers: FloatArray) -> float:
    """NumPy's own takes five times as long on a few thousand."""
    middle = np.partition(numbers, half := len(numbers) // 2)
    return float(middle[half] if len(numbers) % 2 else (middle[half] + middle[:half].max()) / 2)


def median_markups(plan: Plan, log_ratios: FloatArray, outlying: FloatArray) -> dict[str, float]:
    """The median markup of all bids and of winning bids, without the outliers."""
    markups, winning = np.abs(np.expm1(log_ratios)), plan.auctions.bid_won
    sincere = outlying <= max(0.5, outlying[winning].min())
    return {"median_markup": _median(markups[sincere]), "median_winner_markup": _median(markups[sincere & winning])}


def examine_equilibrium(plan: Plan, draw: Draw, rng: np.random.Generator, in_full: bool) -> DrawQuantities:
    likelihood, auctions = plan.likelihood(draw), plan.auctions
    prepared = plan.prepare(likelihood)
    game = ConditionalGame(likelihood, prepared.terms, likelihood.score(prepared, rng.random(len(auctions))))
    log_ratios, outlying = values_behind(game, auctions, rng)
    headline = {"median_value": plan.median_value(draw), **median_markups(plan, log_ratios, outlying)}
    headline, entry = headline | plan.spec.bidders.headlines(draw), None
    if plan.spec.bidders.has_entry:
        reference = entry_figures(plan.market(draw, plan.reference), 1, plan.reference.sizes, plan.type_names)
        # A type's name is the user's text, and may be no name for a variable in a saved fit.
        headline |= {name: figure[0] for name, figure in reference.items() if "[" not in name}
        if in_full:
            entry = entry_figures(likelihood.market, len(auctions), plan.setting.sizes, plan.type_names)
    bidders, of_count = bidder_counts(game, rng) if in_full else None, likelihood.log_count_density(prepared)
    return DrawQuantities(game.drawn.log_density, of_count, headline, log_ratios, outlying, bidders, entry)


def values_behind(game: ConditionalGame, auctions: Auctions, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """For each bid, the log of value over bid and the chance of being an outlier."""
    terms, auction = game.terms, auctions.bid_auction
    term = terms.starts[auction] + auctions.bid_place
    # A lone bidder's closing price has no term.
    scored = term < terms.starts[auction + 1]
    levels = terms.levels[np.where(scored, term, -1)]
    types = game.types_of(auction, term)
    if game.likelihood.recording.closing_price:
        log_ratio = _log_winner_markup(game, auctions, types, rng)
    else:
        log_ratio = game.log_bid_shading(auction, levels, types)
    # Interpolation can overshoot where markups vanish, and no bidder bids beyond her value.
    sign = game.likelihood.market.rules.sign
    return sign * np.maximum(log_ratio, 0.0), game.outlier_chance(auction, levels, types) * scored


def _log_winner_markup(
    game: ConditionalGame, auctions: Auctions, types: IntArray, rng: np.random.Generator
) -> FloatArray:
    """A closing price says only that the winner's value lay beyond it, so draw one that does."""
    market, auction = game.likelihood.market, auctions.bid_auction
    signed_logs, logits = game.signed_log_values(auction, types), market.values.logits

    def read(points: FloatArray, grid: FloatArray, heights: FloatArray) -> FloatArray:
        return interpolate(points[:, None], grid, heights)[:, 0]

    price = market.rules.sign * np.log(auctions.scores) - game.locations[auction]
    beaten = np.maximum(read(price, signed_logs, logits), game.cutoffs_for(auction, signed_logs))
    above = rng.uniform(1e-12, 1, len(price)) / (1 + np.exp(beaten))
    return read(np.log1p(-above) - np.log(above), logits, signed_logs) - price


def bidder_counts(game: ConditionalGame, rng: np.random.Generator) -> BidderCounts:
    """How many drew a value, in each auction and over auctions like those in the file."""
    likelihood, market = game.likelihood, game.likelihood.market
    if market.rivals.certain:
        sizes = np.broadcast_to(market.rivals.size, likelihood.auctions)
        certain = (sizes[:, None] == np.arange(sizes.max() + 1)) * 1.0
        return BidderCounts(certain, certain.mean(axis=0))
    if market.rivals.hides_size:
        states = likelihood.tables.states
        spread_out = states.sizes[states.index[0], None] == np.arange(states.sizes.max() + 1)
        overall = likelihood.selection().state_posterior.mean(axis=0)
        return BidderCounts(game.drawn.state_posterior @ spread_out, overall @ spread_out)
    selected = replace(game, drawn=likelihood.selection(rng.random(likelihood.auctions)))
    numbers = np.arange(market.information.largest_number(game.terms.columns.max() - 1) + 1)
    return BidderCounts(_given_record(game, numbers), _given_selection(selected, numbers))


def _given_record(game: ConditionalGame, numbers: IntArray) -> FloatArray:
    """Bidders not in the record either stayed out or, if the count was not kept, bid less than the last bid kept."""
    terms, participation = game.terms, game.participation
    unseen, placed = 1 - participation, terms.columns - 1
    if len(open_ended := np.flatnonzero(terms.columns == UNKNOWN_COUNT_COLUMN)):
        last = terms.levels[terms.starts[open_ended + 1] - 1]
        unseen[open_ended] += participation[open_ended] * game.bid_cdf(open_ended, last)
        placed[open_ended] = game.likelihood.placed
    orderings = Fixed(numbers).log_generating(placed[:, None], np.maximum(unseen, NO_RANK)[:, None])
    log_chances = log_count_probability(game.distribution, numbers, 1.0, NO_RANK) + orderings
    return special.softmax(np.where(numbers >= game.likelihood.recording.min_bids, log_chances, -np.inf), axis=1)


def _given_selection(selected: ConditionalGame, numbers: IntArray) -> FloatArray:
    chances = np.exp(log_count_probability(selected.distribution, numbers, 1.0, NO_RANK))
    if (fewest := selected.likelihood.recording.min_bids) > 0:
        bidding, known = selected.participation[:, None], Fixed(numbers)
        staying_out = np.maximum(1 - bidding, NO_RANK)
        too_few = sum(np.exp(log_count_probability(known, count, bidding, staying_out)) for count in range(fewest))
        chances *= np.maximum(1 - too_few, 1e-300) * (numbers >= fewest)
    return (chances / chances.sum(axis=1, keepdims=True)).mean(axis=0)


def entry_figures(
    market: Market, auctions: int, potential: IntArray | None, types: Sequence[str] = ()
) -> dict[str, FloatArray]:
    """At median heterogeneity: `entrants`, the mean entrant's `entry_cost` in money, and any `entry_probability`.

    The first two follow again for each of the named `types`, as `entrants[TYPE]`.
    """
    location = market.location + np.zeros(auctions)
    by_type, cost = solve_game(market, location, market.information.size, "coarse").types, market.information.entry_cost
    entrants = np.array([bidding.expected_bidders for bidding in by_type])
    costs = np.array([bidding.profit if cost is None else cost * np.exp(location) for bidding in by_type])
    figures = {"entrants": entrants.sum(axis=0), "entry_cost": np.average(costs, 0, entrants + NO_RANK)}
    if potential is not None and not types:
        figures["entry_probability"] = np.minimum(figures["entrants"] / potential, 1.0)
    for kind, name in enumerate(types):
        figures |= {f"entrants[{name}]": entrants[kind], f"entry_cost[{name}]": costs[kind]}
    return figures
