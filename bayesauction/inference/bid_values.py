"""For one posterior draw: the value behind each bid, and the chance that the bid is an outlier."""

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.likelihood.density import Likelihood, Score
from bayesauction.likelihood.terms import Terms
from bayesauction.theory.backend import FloatArray, IntArray


def first_terms(auctions: Auctions, terms: Terms) -> IntArray:
    """Each bid's own term, or -1 for a lone bidder's closing price, which has none."""
    term = terms.starts[auctions.bid_auction] + auctions.bid_place
    return np.where(term < terms.starts[auctions.bid_auction + 1], term, -1)


def values_behind(
    likelihood: Likelihood, drawn: Score, auctions: Auctions, terms: Terms, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """The log of value over bid, and the chance of being an outlier, given each auction's drawn class and shift."""
    grid, own = likelihood.grid, first_terms(auctions, terms)
    density = grid.density_and_cdf[0]
    outlying = np.log(likelihood.noise.outlier_share * grid.outlier_density / density)
    tables = np.stack([_log_markups(likelihood), outlying])
    log_ratio, log_outlying = likelihood.read(tables, drawn, auctions.bid_auction, terms.levels[own])
    if likelihood.recording.closing_price:
        log_ratio = _log_winner_markup(likelihood, drawn, auctions, rng)
    # Interpolation can overshoot where markups vanish, and no bidder bids beyond her value.
    sign = likelihood.market.rules.sign
    return sign * np.maximum(log_ratio, 0.0), np.exp(np.minimum(log_outlying, 0.0)) * (own >= 0)


def _log_markups(likelihood: Likelihood) -> FloatArray:
    """By slice and cell, how much stronger the value is than the bid.

    This is the exact inverse of the bid function, so the smoothing adds no noise to values. Only within a few widths
    of the best possible bid, where the inverse runs off to infinity, and beyond it, is a bid taken as just inside.
    """
    grid, solved = likelihood.grid, likelihood.equilibrium
    if solved.rules.second_price:
        return np.zeros((len(solved.levels), grid.size))
    half_width = likelihood.noise.width / 2
    inside = -half_width * (1 + np.logaddexp(0, -grid.centres / half_width - 1))
    markups = solved.field.strengths[:, 1:] - np.logaddexp(solved.levels, solved.field.reserve)
    return np.array([np.interp(inside, heights, own) for heights, own in zip(grid.heights, markups, strict=True)])


def _log_winner_markup(
    likelihood: Likelihood, drawn: Score, auctions: Auctions, rng: np.random.Generator
) -> FloatArray:
    """A closing price says only that the winner's value lay beyond it, so draw one that does."""
    market, auction = likelihood.market, auctions.bid_auction
    strengths, logits = market.values.strengths(market.rules.sign), market.values.logits
    price = market.rules.sign * np.log(auctions.bids) - likelihood.drawn_locations(drawn)[auction]
    beaten = np.maximum(np.interp(price, strengths, logits), _cutoffs(likelihood, drawn)[auction])
    above = rng.uniform(1e-12, 1, len(price)) / (1 + np.exp(beaten))
    return np.interp(np.log1p(-above) - np.log(above), logits, strengths) - price


def _cutoffs(likelihood: Likelihood, drawn: Score) -> FloatArray:
    field = likelihood.equilibrium.field
    return likelihood.read_by_auction(np.log(field.staying_out / field.participation), drawn)
