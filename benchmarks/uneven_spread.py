"""Simulated procurements whose spread differs between auctions, solved here and not by the package."""

import numpy as np
import pandas as pd
from scipy import integrate, stats

NUMBERS = np.arange(2, 8)
_PROBITS = np.linspace(-6, 8, 2801)


def uneven_procurements(auctions: int, structure: str, seed: int, uneven: bool = True) -> pd.DataFrame:
    """A row for each bid: `auction, size, bid, cost`. Bidders either know their number or only that it is 2 to 7.

    Costs are lognormal about the size. Log spread falls by 0.3 for a unit of log size, with an sd of 0.25 besides.
    """
    rng, rows = np.random.default_rng(seed), []
    for auction in range(auctions):
        log_size, number, shift, unseen = rng.normal(), rng.choice(NUMBERS), 0.15 * rng.normal(), rng.normal()
        spread = 0.2 * np.exp(uneven * (-0.3 * log_size + 0.25 * unseen))
        costs, dearer = np.exp(log_size + shift + spread * _PROBITS), stats.norm.sf(_PROBITS)
        # A bidder who does not know the number is likelier to be in a crowded auction.
        wins = dearer ** (number - 1) if structure == "known" else NUMBERS @ dearer ** (NUMBERS[:, None] - 1)
        bids = costs - integrate.cumulative_trapezoid(wins[::-1], costs[::-1], initial=0)[::-1] / wins
        for probit in rng.normal(size=number):
            own = np.interp(probit, _PROBITS, bids), np.interp(probit, _PROBITS, costs)
            rows.append((auction, np.exp(log_size), *own))
    return pd.DataFrame(rows, columns=["auction", "size", "bid", "cost"])


def markup_ratios(frame: pd.DataFrame, values: pd.DataFrame) -> dict[str, float]:
    """The estimated median markup over the true one, in each quarter of size."""
    quarter = pd.qcut(frame["size"], 4, labels=False)
    ratios = values["markup"].groupby(quarter).median() / (1 - frame["cost"] / frame["bid"]).groupby(quarter).median()
    return {f"markup ratio {place + 1}": ratio for place, ratio in ratios.items()}
