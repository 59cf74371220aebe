"""For one posterior draw of an entry model: entrants, entry probability and entry cost, at median heterogeneity."""

import numpy as np

from bayesauction.theory.backend import FloatArray, IntArray
from bayesauction.theory.entry import CostlyEntry
from bayesauction.theory.equilibrium import COARSE
from bayesauction.theory.market import Market, solve_auctions


def entry_figures(market: Market, auctions: int, potential: IntArray | None) -> dict[str, FloatArray]:
    """A vector for each of `entrants`, `entry_cost` (in money) and, with potential bidders, `entry_probability`."""
    location = market.location + np.zeros(auctions)
    solved = solve_auctions(market, location, market.belief.size, COARSE)
    relative_cost = market.belief.cost if isinstance(market.belief, CostlyEntry) else solved.profit
    entrants = np.exp(solved.law.log_generating(1, 1.0))[:, 0]
    figures = {"entrants": entrants, "entry_cost": relative_cost * np.exp(location)}
    if potential is not None:
        figures["entry_probability"] = np.minimum(entrants / potential, 1.0)
    return figures
