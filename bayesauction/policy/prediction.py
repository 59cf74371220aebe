"""How many bids an auction will draw and what the winner will pay, found by playing it under each posterior draw."""

import numpy as np
import pandas as pd

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.policy.caveats import Caveats
from bayesauction.policy.lots import Lots, View, log_state_weights
from bayesauction.results.forecasts import Plays, batches, forecast_table
from bayesauction.specs.priors import Draw
from bayesauction.theory.games.simulation import Outcome, as_records, best_first, simulate, simulate_given
from bayesauction.theory.market import Market
from bayesauction.theory.participation.rivals import MOST_BIDDERS
from bayesauction.theory.recording import Noise, Recording

_DRAWS = 200
_PLAYS = 40_000
_PLAYS_A_DRAW = (2, 50)
_AT_ONCE = 2000


def predict(lots: Lots, bids: FloatArray | None = None) -> pd.DataFrame:
    # A fixed seed, so that the same question of the same fit has the same answer.
    rng, draws = np.random.default_rng(0), list(lots.draws(_DRAWS))
    plays = int(np.clip(_PLAYS // len(lots), *np.multiply(_PLAYS_A_DRAW, _DRAWS))) // len(draws)

    def play(members: IntArray) -> Plays:
        played = [_play(view, draw, np.tile(members, plays), rng) for view, draw in draws]
        return Plays(*(np.reshape(part, (-1, len(members))) for part in zip(*played, strict=True)))

    table = forecast_table(play, batches(len(lots), _AT_ONCE), bids, lots.level)
    return lots.labelled(table.assign(note=Caveats(lots).tags(np.arange(len(lots)), lots.reserve[:, None])[:, 0]))


def _play(view: View, draw: Draw, positions: IntArray, rng: np.random.Generator) -> tuple[IntArray, FloatArray]:
    """The number of bids, and the price, which is NaN where nothing is sold."""
    market, noise = view.market(draw, positions), view.posterior.plan.noise(draw)
    if (numbers := view.unforeseen_numbers(positions)) is None:
        played = best_first(simulate(market, len(positions), rng, noise), market)
    else:
        played = best_first(_simulate_among(market, numbers, rng, noise), market)
    prices = played.bids[:, 0]
    if market.rules.second_price:
        prices = as_records(played, market, Recording(1, closing_price=True))[:, 1]
    # With no reserve a lone buyer pays nothing, and a lone contractor has no price.
    return played.counts, np.where(prices > 0 if market.rules.procurement else played.counts > 0, prices, np.nan)


def _simulate_among(market: Market, numbers: IntArray, rng: np.random.Generator, noise: Noise) -> Outcome:
    """Auctions in which that many draw a value, and bid without knowing how many they are.

    In one lot their bids are independent, so the same lot is played until enough bidders have come.
    """
    auctions, widest = len(numbers), int(numbers.max())
    weights = log_state_weights(market, auctions, numbers)
    choice = np.argmax(weights + rng.gumbel(size=weights.shape), axis=1)
    shifts = np.zeros(auctions) if market.heterogeneity is None else market.heterogeneity.quantile(rng.random(auctions))
    bids, types = np.zeros((auctions, widest)), np.zeros((auctions, widest), np.int64)
    missing, counts = numbers.copy(), np.zeros(auctions, np.int64)
    while missing.any():
        played = simulate_given(market, shifts, choice, rng.integers(2**31), Recording(MOST_BIDDERS), noise)
        joining = np.minimum(played.bidders, missing)
        bidding = rng.hypergeometric(played.counts, played.bidders - played.counts, joining)
        row, place = np.nonzero(np.arange(widest) < bidding[:, None])
        bids[row, counts[row] + place] = played.bids[row, place]
        types[row, counts[row] + place] = 0 if played.types is None else played.types[row, place]
        missing, counts = missing - joining, counts + bidding
    return Outcome(numbers, counts, bids, np.zeros(bids.shape), None if market.types is None else types)
