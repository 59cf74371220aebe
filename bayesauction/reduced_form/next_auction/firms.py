"""Each firm's partially pooled level and spread, given the model of all bids. See "Named rivals" in
docs/next-auction.md.

    z = u + a + √v t,    a ~ N(0, ω²),    v ~ scaled inverse χ²(k, v0)

z is a bid's residual in units of its auction's spread, u is that auction's unobserved level, and t is Student-t. Given
the spreads, every step of a Gibbs sampler is conjugate, so hundreds of firms take under a second.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesauction.numerics.backend import FloatArray, IntArray

FREEDOM = 5
_WARM_UP, _KEPT = 100, 640
_WIDTHS, _POOLING = np.linspace(0.01, 1.5, 60), np.geomspace(3, 300, 12)


@dataclass(frozen=True, eq=False)
class Firms:
    """Draws [draw, firm], measured against the average bid in the file.

    Attributes:
        levels: In units of an auction's spread. A higher one wins more often.
        spreads: The firm's own spread, over that of all firms together.
    """

    ids: pd.Index
    levels: FloatArray
    spreads: FloatArray

    @classmethod
    def of(cls, ids: pd.Index, firm: IntArray, auction: IntArray, errors: FloatArray, shocks: FloatArray) -> "Firms":
        """`errors` is z for each bid, and `shocks` is the prior scale of u for each auction."""
        rng, count = np.random.default_rng(0), len(ids)
        bids, auctions = np.bincount(firm, minlength=count), len(shocks)
        level, variance, pooled, weights = np.zeros(count), np.full(count, 0.6), 0.6, np.ones(len(firm))
        shock, levels, variances = np.zeros(auctions), [], []
        for _ in range(_WARM_UP + _KEPT):
            precisions = weights / variance[firm]
            prior = rng.gamma((FREEDOM + 1) / 2, 2 / (FREEDOM + (shock / shocks) ** 2)) / shocks**2
            total = prior + np.bincount(auction, precisions, auctions)
            shock = rng.normal(np.bincount(auction, precisions * (errors - level[firm]), auctions) / total, total**-0.5)

            # ω is drawn with the firms' levels integrated out, as most firms have too few bids to move it otherwise.
            own, total = errors - shock[auction], np.bincount(firm, precisions, count).astype(float)
            means = np.bincount(firm, precisions * own, count) / total
            marginal = _WIDTHS[:, None] ** 2 + 1 / total
            width = _choose(_WIDTHS, -(np.log(marginal) + means**2 / marginal).sum(axis=1) / 2 - 2 * _WIDTHS**2, rng)
            level = rng.normal(means * total / (total + width**-2), (total + width**-2) ** -0.5)

            squares = (own - level[firm]) ** 2
            weights = rng.gamma((FREEDOM + 1) / 2, 2 / (FREEDOM + squares / variance[firm]))
            sums, half = np.bincount(firm, weights * squares, count) / 2, _POOLING[:, None] / 2
            scores = half * np.log(half * pooled) - (half + bids / 2) * np.log(half * pooled + sums)
            scores += special.gammaln(half + bids / 2) - special.gammaln(half)
            shape = _choose(_POOLING, scores.sum(axis=1), rng) / 2
            variance = (shape * pooled + sums) / rng.gamma(shape + bids / 2)
            pooled = rng.gamma(count * shape) / (shape * (1 / variance).sum())
            levels.append(level - bids @ level / bids.sum())
            variances.append(variance * FREEDOM / (FREEDOM - 2))
        kept, within = np.array(levels[_WARM_UP:]), np.array(variances[_WARM_UP:])
        return cls(ids, kept, np.sqrt(within / ((within + kept**2) @ bids / bids.sum())[:, None]))

    def thinned(self, draws: int) -> tuple[FloatArray, FloatArray]:
        """That many draws of both, with the posterior's means, and a last column for a firm that is not known."""
        chosen = np.arange(draws) * len(self.levels) // draws
        levels = self.levels[chosen] + self.levels.mean(axis=0) - self.levels[chosen].mean(axis=0)
        spreads = self.spreads[chosen] * self.spreads.mean(axis=0) / self.spreads[chosen].mean(axis=0)
        return np.column_stack([levels, np.zeros(draws)]), np.column_stack([spreads, np.ones(draws)])


def _choose(grid: FloatArray, log_chances: FloatArray, rng: np.random.Generator) -> float:
    return float(grid[np.argmax(log_chances + rng.gumbel(size=len(grid)))])
