"""Simulated auctions from each paper's design, with the truth attached.

Bids come from closed forms or plain quadrature and share no code with the package's equilibrium solver or its
estimators, so they can judge both. `truth` is aligned with `rows`: `value` is the bidder's value (empty for an
auction with no bid) and `bidders` is how many drew a value in that auction.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import integrate, stats

from bayesauction.data.auctions import Auctions, Observed
from bayesauction.data.rows.reading import read_auctions

FloatArray = NDArray[np.float64]

AN_HU_SHUM_RESERVE = 0.3
AN_HU_SHUM_BIDDERS = (2, 3, 4)
AN_HU_SHUM_CUTS = (0.55, 0.675)

SONG_VALUES = stats.gamma(9, scale=2)
SONG_POTENTIAL = 12
SONG_PRESENCE = 0.25

# Zheng's Table 6. Acres are in hundreds and the error range is a fraction.
ZHENG_FORMULA = "log(reserve) + years + acres + error_range"
ZHENG_LOG_MEAN_VALUE = {
    "intercept": 1.3792,
    "log(reserve)": 0.7453,
    "years": 0.3383,
    "acres": 0.1505,
    "error_range": -0.6386,
}
ZHENG_LOG_MEAN_ENTRANTS = {
    "intercept": -1.9919,
    "log(reserve)": 0.5691,
    "years": -0.4440,
    "acres": -0.4222,
    "error_range": 0.0836,
    "potential": 0.0323,
}


def with_truth(frame: pd.DataFrame, truth: tuple[str, ...] = ("value", "bidders"), **options: Any) -> Auctions:
    """Read a frame with columns `auction` and `bid`, keeping the columns named in `truth` out of sight."""
    frame = frame.reset_index(drop=True)
    auctions = read_auctions(frame.drop(columns=list(truth)), auction="auction", bid="bid", **options)
    return replace(auctions, truth=frame[list(truth)].set_axis(auctions.rows.index))


def one_row_a_bid(lots: pd.DataFrame, bids: pd.DataFrame, min_bids: int) -> pd.DataFrame:
    """Join bids to their lots. A lot with no bid keeps one empty row, unless `min_bids` leaves it out."""
    counts = np.bincount(bids["auction"], minlength=len(lots))
    return lots.assign(auction=np.arange(len(lots)))[counts >= min_bids].merge(bids, on="auction", how="left")


def uniform_bid(value: ArrayLike, bidders: ArrayLike, reserve: float = AN_HU_SHUM_RESERVE) -> FloatArray:
    """The equilibrium bid for values uniform on [0, 1] (An, Hu and Shum's equation 25)."""
    value, bidders = np.asarray(value, dtype=float), np.asarray(bidders)
    return ((bidders - 1) * value + reserve * (reserve / value) ** (bidders - 1)) / bidders


def an_hu_shum_design(
    size: int = 1000, seed: int = 0, *, min_bids: int = 2, shift: float = 0.0, winners_only: bool = False
) -> Auctions:
    """Uniform values, a reserve of 0.3, and 2, 3 or 4 bidders who know their number.

    `size` auctions are drawn; as in the paper, those with fewer than `min_bids` bids are then left out (about 26%).
    With `shift`, the highest value is that much lower for each bidder short of four. `winners_only` keeps each
    auction's winning bid and its number of bids, as in the second scenario of their section 6.1.
    """
    random = np.random.default_rng(seed)
    bidders = random.choice(AN_HU_SHUM_BIDDERS, size)
    auction = np.repeat(np.arange(size), bidders)
    value = random.uniform(size=len(auction)) * (1 - shift * (4 - bidders[auction]))
    bids = pd.DataFrame({"auction": auction, "value": value, "bid": uniform_bid(value, bidders[auction])})
    frame = one_row_a_bid(pd.DataFrame({"bidders": bidders}), bids[value >= AN_HU_SHUM_RESERVE], min_bids)
    if not winners_only:
        return with_truth(frame, reserve=AN_HU_SHUM_RESERVE, min_bids=min_bids)
    by_auction = frame.groupby("auction")["bid"]
    winners = frame.assign(count=by_auction.transform("count")).loc[by_auction.idxmax()]
    return with_truth(winners, reserve=AN_HU_SHUM_RESERVE, min_bids=min_bids, observed="winner", count="count")


@cache
def _song_bid_table() -> tuple[FloatArray, FloatArray]:
    values = np.linspace(0, 120, 60_001)
    chance = (1 - SONG_PRESENCE * SONG_VALUES.sf(values)) ** (SONG_POTENTIAL - 1)
    # Integrating value against the rise in the chance of winning keeps the tiny bids of low values exact.
    paid = integrate.cumulative_trapezoid(values, chance, initial=0)
    return values, paid / chance


def song_bid(value: ArrayLike) -> FloatArray:
    """The equilibrium bid in Song's design."""
    return np.asarray(np.interp(np.asarray(value, dtype=float), *_song_bid_table()))


def song_design(size: int = 200, seed: int = 0, *, observed: Observed = "all") -> Auctions:
    """Gamma values and a binomial number of bidders, who do not know it. Auctions with no bid are kept.

    With `observed="top-two"` only the two best bids are rows, and the number of bids is not recorded.
    """
    random = np.random.default_rng(seed)
    bidders = random.binomial(SONG_POTENTIAL, SONG_PRESENCE, size)
    value = SONG_VALUES.rvs(bidders.sum(), random_state=random)
    bids = pd.DataFrame({"auction": np.repeat(np.arange(size), bidders), "value": value, "bid": song_bid(value)})
    if observed != "all":
        place = bids.groupby("auction")["value"].rank(ascending=False)
        bids = bids[place <= (2 if observed == "top-two" else 1)]
    return with_truth(one_row_a_bid(pd.DataFrame({"bidders": bidders}), bids, 0), observed=observed, min_bids=0)


def zheng_bid(value: ArrayLike, mean_value: ArrayLike, entrants: ArrayLike, reserve: ArrayLike) -> FloatArray:
    """The equilibrium bid for exponential values against a Poisson number of rivals with mean `entrants`."""
    value, mean_value, entrants, reserve = np.broadcast_arrays(value, mean_value, entrants, reserve)

    def relative_chance(share: float) -> FloatArray:
        lower = reserve + share * (value - reserve)
        return np.exp(entrants * (np.exp(-value / mean_value) - np.exp(-lower / mean_value)))

    return value - (value - reserve) * integrate.quad_vec(relative_chance, 0, 1, epsabs=1e-11, norm="max")[0]


def zheng_entry_cost(mean_value: ArrayLike, entrants: ArrayLike, reserve: ArrayLike) -> FloatArray:
    """An entrant's expected profit, which free entry makes equal to the entry cost."""
    mean_value, entrants, reserve = np.broadcast_arrays(mean_value, entrants, reserve)
    above = np.exp(-reserve / mean_value)
    chance = integrate.quad_vec(lambda share: np.exp(-entrants * above * share), 0, 1, epsabs=1e-11, norm="max")[0]
    return mean_value * above * chance


def _zheng_lots(size: int, random: np.random.Generator) -> pd.DataFrame:
    """Covariates with about the means, spreads and ranges of Table 1. The paper gives no correlations."""
    largeness, shape = random.normal(size=(2, size))
    return pd.DataFrame(
        {
            "reserve": np.clip(19_243.17 * np.exp(0.875 * largeness), 601.9, 195_283.1),
            "years": np.clip(random.normal(2.09, 0.21, size), 0.08, 3.17),
            "acres": np.clip(0.567 * np.exp(0.69 * (0.8 * largeness + 0.6 * shape)), 0.04, 2.97),
            "error_range": np.clip(random.normal(0.168, 0.0826, size), 0, 0.6629),
            "potential": np.clip(np.round(random.normal(12.92, 4.9, size)), 3, 23).astype(int),
        }
    )


def zheng_design(size: int = 332, seed: int = 0, *, min_bids: int = 0) -> Auctions:
    """Timber lots with exponential values and Poisson entry, taking Table 6 as the truth.

    The covariates are those of `ZHENG_FORMULA`. `potential` is the paper's rough count of firms: it shifts entry
    and is no limit on it, so it is an ordinary covariate here. `truth` also holds each auction's `mean_value`,
    `mean_entrants` and `entry_cost`.
    """
    random = np.random.default_rng(seed)
    lots = _zheng_lots(size, random)
    terms = lots.assign(intercept=1.0, **{"log(reserve)": np.log(lots["reserve"])})
    mean_value, entrants = (
        np.exp(terms[list(effects)].to_numpy(float) @ list(effects.values()))
        for effects in (ZHENG_LOG_MEAN_VALUE, ZHENG_LOG_MEAN_ENTRANTS)
    )
    reserve = lots["reserve"].to_numpy()
    bidders = random.poisson(entrants)
    auction = np.repeat(np.arange(size), bidders)
    value = random.exponential(mean_value[auction])
    auction, value = auction[value > reserve[auction]], value[value > reserve[auction]]
    bid = zheng_bid(value, mean_value[auction], entrants[auction], reserve[auction])
    truth = {
        "bidders": bidders,
        "mean_value": mean_value,
        "mean_entrants": entrants,
        "entry_cost": zheng_entry_cost(mean_value, entrants, reserve),
    }
    bids = pd.DataFrame({"auction": auction, "value": value, "bid": bid})
    frame = one_row_a_bid(lots.assign(**truth), bids, min_bids)
    return with_truth(frame, ("value", *truth), reserve="reserve", min_bids=min_bids)


def zheng_lognormal_design(size: int, seed: int, sigma: float) -> tuple[Auctions, float]:
    """Like lots with six entrants expected and a reserve at the median of lognormal values; and the entry cost."""
    random, law, entrants = np.random.default_rng(seed), stats.lognorm(sigma, scale=100), 6
    grid = np.geomspace(100, law.isf(1e-9), 5001)
    chance = np.exp(-entrants * law.sf(grid))
    surplus = integrate.cumulative_trapezoid(chance, grid, initial=0)
    bidders = random.poisson(entrants, size)
    value = law.rvs(bidders.sum(), random_state=random)
    bid = np.interp(value, grid, grid - surplus / chance)
    bids = pd.DataFrame({"auction": np.repeat(np.arange(size), bidders), "value": value, "bid": bid})[value > 100]
    auctions = with_truth(one_row_a_bid(pd.DataFrame({"bidders": bidders}), bids, 0), reserve=100, min_bids=0)
    return auctions, float(integrate.trapezoid(chance * law.sf(grid), grid))


def rezende_reserve_design(size: int, seed: int) -> Auctions:
    """English auctions with 2 to 10 potential bidders, normal values with mean 100 and sd 20, and a reserve of 100."""
    random = np.random.default_rng(seed)
    bidders = random.integers(2, 11, size)
    values = np.sort(np.where(np.arange(10) < bidders[:, None], random.normal(100, 20, (size, 10)), 0), axis=1)
    count = (values > 100).sum(axis=1)
    frame = pd.DataFrame({"bid": np.maximum(values[:, -2], 100), "count": count, "bidders": bidders})[count > 0]
    return read_auctions(frame, bid="bid", observed="winner", count="count", potential="bidders", reserve=100)


def rezende_design(size: int = 2000, seed: int = 0, *, family: Any = None, procurement: bool = False) -> Auctions:
    """Prices of English auctions with 2 to 12 bidders. The paper has no simulation, so this design is ours.

    Values are `200 - 60 broken + (30 + 10 boxed) e`, where e is `family` (a frozen SciPy distribution, normal by
    default) standardised. The one row of an auction holds its price; its true `value` is the winner's.
    """
    random = np.random.default_rng(seed)
    family = family or stats.norm()
    bidders = random.integers(2, 13, size)
    broken, boxed = (random.uniform(size=(2, size)) < [[0.2], [0.5]]).astype(int)
    draws = (family.rvs((size, 12), random_state=random) - family.mean()) / family.std()
    values = (200 - 60 * broken)[:, None] + (30 + 10 * boxed)[:, None] * draws
    sign = 1 if procurement else -1
    best_first = sign * np.sort(np.where(np.arange(12) < bidders[:, None], sign * values, np.inf), axis=1)
    frame = pd.DataFrame(
        {"auction": np.arange(size), "bid": best_first[:, 1], "value": best_first[:, 0], "bidders": bidders}
    ).assign(count=bidders, broken=broken, boxed=boxed)
    return with_truth(frame, observed="winner", count="count", procurement=procurement)
