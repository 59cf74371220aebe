"""Auctions among two lognormal types, played by brute force in SciPy.

Bidders who see no types bid by the textbook integral. Those who do bid by `AsymmetricStrategy`, whose own tests show
that no deviation pays.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import integrate, special, stats

from bayesauction import distributions as d

NAMES = ("large", "small")
SHIFTS = special.ndtri((np.arange(15) + 0.5) / 15)
SHIFTS /= SHIFTS.std()


@dataclass(frozen=True)
class Play:
    """One of `field` (the number of each type), `size` (a known number, types at random) or `means` (Poisson)."""

    field: tuple | None = None
    size: int | None = None
    means: tuple | None = None
    procurement: bool = False
    reserve: float | None = None
    heterogeneity: float = 0.0
    second_price: bool = False
    preference: float = 0.08
    shift: float = 0.15
    sigmas: tuple = (0.25, 0.2)

    @property
    def sign(self):
        return -1 if self.procurement else 1

    @property
    def shares(self):
        return np.array([0.6, 0.4]) if self.means is None else np.array(self.means) / sum(self.means)

    @property
    def factors(self):
        return np.array([1, 1 + self.preference]) ** self.sign

    @property
    def medians(self):
        return np.exp([0, -self.sign * self.shift])

    @property
    def rival_exists(self):
        return self.procurement and self.reserve is None and self.means is not None

    def market(self):
        who = {"counts": np.array(self.field)} if self.field else {"shares": self.shares}
        types = d.BidderTypes(
            np.log(self.medians),
            spread_shifts=np.log(np.array(self.sigmas) / self.sigmas[0]),
            preference=np.array([0, self.preference]),
            seen=self.size is not None and not self.second_price,
            **who,
        )
        rivals = d.Poisson(sum(self.means)) if self.means else d.Fixed(self.size or sum(self.field))
        unseen = d.Heterogeneity(self.heterogeneity, reach=0.6, step=0.01) if self.heterogeneity else None
        rules = d.Rules(self.procurement, self.second_price, rival_exists=self.rival_exists)
        return d.Market(d.lognormal(self.sigmas[0]), rivals, 0.0, self.reserve, unseen, rules, types=types)

    @cache  # noqa: B019
    def played(self, auctions=60_000):
        """[auction, place], the best score first: bids (NaN for none), values and types."""
        rng, shape = np.random.default_rng(0), (auctions, 14)
        if self.field:
            types, there = np.repeat([0, 1], self.field) + np.zeros((auctions, 1), int), True
        else:
            sizes = np.full(auctions, self.size) if self.size else rng.poisson(sum(self.means), auctions)
            types, there = (rng.random(shape) < self.shares[1]) * 1, np.arange(shape[1]) < sizes[:, None]
        units = np.exp(self.heterogeneity * rng.choice(SHIFTS, (auctions, 1)))
        values = np.where(there, self.medians[types] * rng.lognormal(0, np.array(self.sigmas)[types]), np.nan)
        bids, fields = np.full(values.shape, np.nan), np.stack([(there & (types == k)).sum(axis=1) for k in (0, 1)], 1)
        for unit in np.unique(units):
            own = replace(self, reserve=self.reserve and self.reserve / unit)
            for field in [None] if self.means or self.second_price else map(tuple, np.unique(fields, axis=0)):
                rows = (units[:, 0] == unit) & (field is None or (fields == field).all(axis=1))
                for kind in (0, 1):
                    if (chosen := rows[:, None] & (types == kind) & there).any():
                        bids[chosen] = unit * own.bid(kind, values[chosen], field)
        order = np.argsort(-self.sign * bids * self.factors[types], axis=1)
        return [np.take_along_axis(own, order, axis=1) for own in (bids, units * values, types)]

    def prices(self):
        """NaN where nobody bid."""
        bids, _, types = self.played()
        if not self.second_price:
            return bids[:, 0]
        runner_up = np.nan_to_num(bids[:, 1] * self.factors[types[:, 1]], nan=self.reserve or 0.0)
        return runner_up / self.factors[types[:, 0]] + 0 * bids[:, 0]

    def bid(self, kind, values, field):
        scores = values * self.factors[kind]
        if field is not None:
            return self.strategy(field).bid(NAMES[kind], values)
        if self.second_price:
            bids = scores
        else:
            grid, win = self._chances()
            shaded = grid - integrate.cumulative_trapezoid(win, grid, initial=0) / np.maximum(win, 1e-300)
            bids = np.interp(self.sign * scores, self.sign * grid, shaded)
        return np.where(self.sign * scores < self.sign * (self.reserve or np.nan), np.nan, bids) / self.factors[kind]

    @cache  # noqa: B019
    def strategy(self, field):
        laws = {NAMES[k]: d.lognormal(self.sigmas[k], median=self.medians[k]) for k in (0, 1) if field[k]}
        favour = {"small": self.preference} if field[1] else None
        counts = {name: int(field[NAMES.index(name)]) for name in laws}
        return d.AsymmetricStrategy(laws, counts, self.reserve, d.Rules(self.procurement, self.second_price), favour)

    def stronger(self, kind, scores):
        law = stats.lognorm(self.sigmas[kind], scale=self.medians[kind] * self.factors[kind])
        return law.cdf(scores) if self.procurement else law.sf(scores)

    def _chances(self):
        """Of winning against Poisson rivals, at scores from the weakest that is bid to the strongest."""
        grid = np.linspace(self.reserve or (4.0 if self.procurement else 1e-9), 0.2 if self.procurement else 4.0, 8001)
        alone = np.exp(-sum(self.means)) * self.rival_exists
        return grid, (np.exp(-sum(mean * self.stronger(k, grid) for k, mean in enumerate(self.means))) - alone) / (
            1 - alone
        )

    def profits(self):
        """An entrant's of each type, averaged over heterogeneity."""
        total = np.zeros(2)
        for unit in np.exp(self.heterogeneity * SHIFTS):
            grid, win = replace(self, reserve=self.reserve and self.reserve / unit)._chances()
            total += [unit * self.sign * integrate.trapezoid(self.stronger(k, grid) * win, grid) for k in (0, 1)]
        return total / self.factors / len(SHIFTS)
