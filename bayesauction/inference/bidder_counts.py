"""For one posterior draw: how many drew a value, in each auction and over auctions like those in the file."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayesauction.likelihood.density import Likelihood, Score
from bayesauction.likelihood.terms import UNKNOWN_COUNT_COLUMN, Terms
from bayesauction.theory.backend import FloatArray, IntArray
from bayesauction.theory.entry import CostlyEntry
from bayesauction.theory.rivals import NO_RANK, Binomial, Fixed, Hidden, Rivals, Tabulated, log_count_probability
from bayesauction.theory.simulation import MOST_BIDDERS


@dataclass(frozen=True)
class BidderCounts:
    """Column n of `by_auction` is each auction's posterior chance of n; `overall` is the law of n in the file."""

    by_auction: FloatArray
    overall: FloatArray


def bidder_counts(likelihood: Likelihood, drawn: Score, terms: Terms, rng: np.random.Generator) -> BidderCounts:
    market, auctions = likelihood.market, likelihood.auctions
    if isinstance(market.rivals, Fixed):
        sizes = np.broadcast_to(market.rivals.bidders, auctions)
        certain = (sizes[:, None] == np.arange(sizes.max() + 1)) * 1.0
        return BidderCounts(certain, certain.mean(axis=0))
    selected = likelihood.selection(rng.random(auctions))
    if isinstance(market.rivals, Hidden):
        spread_out = np.eye(market.belief.size.max() + 1)[market.belief.size]
        return BidderCounts(drawn.class_posterior @ spread_out, selected.class_posterior.mean(axis=0) @ spread_out)
    numbers = np.arange(_most(market.belief, terms) + 1)
    return BidderCounts(
        _given_record(likelihood, drawn, terms, numbers), _given_selection(likelihood, selected, numbers)
    )


def law_by_auction(likelihood: Likelihood, drawn: Score) -> Rivals:
    """Each auction's law of the number who draw a value, with parameters as columns."""
    belief, column = likelihood.market.belief, np.ones((likelihood.auctions, 1))
    sizes = np.reshape(belief.size, (-1, 1)) * column
    if isinstance(belief, CostlyEntry):
        logit = likelihood.read_by_auction(likelihood.equilibrium.law.intensity, drawn)
        return Binomial(sizes, special.expit(logit)[:, None])
    return belief.at(sizes, np.reshape(belief.intensity, (-1, 1)) * column)


def _most(belief: Rivals, terms: Terms) -> int:
    if isinstance(belief, Tabulated):
        return len(belief.log_probabilities) - 1
    if np.max(belief.size) > 0:
        return int(np.max(belief.size))
    mean = float(np.exp(np.max(belief.intensity)))
    spread = np.sqrt(mean + getattr(belief, "dispersion", 0.0) * mean**2)
    return int(max(min(mean + 7 * spread + 5, 10 * MOST_BIDDERS), terms.columns.max() + 3 * spread))


def _log_law(likelihood: Likelihood, drawn: Score, numbers: IntArray) -> FloatArray:
    return log_count_probability(law_by_auction(likelihood, drawn), numbers, 1.0, NO_RANK)


def _participation(likelihood: Likelihood, drawn: Score) -> FloatArray:
    if likelihood.market.reserve is None:
        return np.ones((likelihood.auctions, 1))
    field = likelihood.equilibrium.field
    return special.expit(likelihood.read_by_auction(np.log(field.participation / field.staying_out), drawn))[:, None]


def _given_record(likelihood: Likelihood, drawn: Score, terms: Terms, numbers: IntArray) -> FloatArray:
    """Those not in the record either stayed out or, if the count was not kept, bid less than the last bid kept."""
    participation, placed = _participation(likelihood, drawn), terms.columns - 1
    unseen = 1 - participation
    if len(open_ended := np.flatnonzero(terms.columns == UNKNOWN_COUNT_COLUMN)):
        last = terms.levels[terms.starts[open_ended + 1] - 1]
        log_cdf = likelihood.read(np.log(likelihood.grid.density_and_cdf[1])[None], drawn, open_ended, last)[0]
        unseen[open_ended, 0] += participation[open_ended, 0] * np.exp(np.minimum(log_cdf, 0.0))
        placed[open_ended] = likelihood.placed
    orderings = Fixed(numbers).log_generating(placed[:, None], np.maximum(unseen, NO_RANK))
    possible = numbers >= likelihood.recording.min_bids
    return special.softmax(np.where(possible, _log_law(likelihood, drawn, numbers) + orderings, -np.inf), axis=1)


def _given_selection(likelihood: Likelihood, selected: Score, numbers: IntArray) -> FloatArray:
    chances, fewest = np.exp(_log_law(likelihood, selected, numbers)), likelihood.recording.min_bids
    if fewest > 0:
        participation = _participation(likelihood, selected) if likelihood.market.reserve is not None else 1.0
        too_few = sum(stats.binom.pmf(count, numbers, participation) for count in range(fewest))
        chances *= np.maximum(1 - too_few, 1e-300) * (numbers >= fewest)
    return (chances / chances.sum(axis=1, keepdims=True)).mean(axis=0)
