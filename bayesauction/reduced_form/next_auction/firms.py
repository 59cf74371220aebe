"""Each firm's partially pooled level and spread, given the model of all bids. See "Named rivals" in
docs/next-auction.md.

    z = u + a + √v t,    a ~ N(0, ω²),    v ~ scaled inverse χ²(k, v0)

z is a bid's residual in units of its auction's spread, u is that auction's unobserved level, and t is Student-t. Given
the spreads, every step of a Gibbs sampler is conjugate, so hundreds of firms take under a second.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesauction.data.wording import listed
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.reduced_form.integral import LEAST_HETEROGENEITY
from bayesauction.reduced_form.next_auction.forecaster import DRAWS
from bayesauction.reduced_form.next_auction.reading import UNKNOWN_FIRM, NewAuctions, Texts
from bayesauction.reduced_form.plan import ReducedPlan
from bayesauction.results.intervals import interval
from bayesauction.specs.priors import Draw

_FREEDOM, _WARM_UP, _KEPT = 5, 100, 640
_WIDTHS, _POOLING = np.linspace(0.01, 1.5, 60), np.geomspace(3, 300, 12)


class Residuals(NamedTuple):
    """What the model leaves of the file's bids, at its posterior means.

    Attributes:
        of_bids: y - μ, less the mean of the bidder's type.
        type_levels: That mean, as a signed log bid.
        scales: For each bid, how far its log moves with ε.
        spreads: Each auction's s.
        heterogeneity: The scale of η.
    """

    of_bids: FloatArray
    type_levels: FloatArray
    scales: FloatArray
    spreads: FloatArray
    heterogeneity: float

    @classmethod
    def of(cls, plan: ReducedPlan, draws: Sequence[Draw], mean: Draw) -> "Residuals":
        layout, rng = plan.layout, np.random.default_rng(0)
        drawn = [plan.bids(draw).integrate(rng.random(len(plan.auctions))).spreads for draw in draws]
        spreads = np.exp(np.log(np.maximum(drawn, 1e-9)).mean(axis=0))  # an auction with no bid draws none
        residuals, slopes, _ = plan.bids(mean).bids
        means = plan.sign * np.append(0.0, mean.get("type_level", []))[layout.types] * spreads[layout.auction]
        type_levels, scales = means / slopes - plan.favour[layout.types], spreads[layout.auction] / slopes
        return cls(residuals - means, type_levels, scales, spreads, float(mean.get("heterogeneity", 0.0)))


@dataclass(frozen=True, eq=False)
class Firms:
    """The firms that a file names, if any. The position -1 stands for a firm that is not known.

    `residuals` are asked for only when needed, so that names can be checked before there is a posterior.
    """

    plan: ReducedPlan
    residuals: Callable[[], Residuals]

    @cached_property
    def _names(self) -> Texts:
        auctions = self.plan.auctions
        return np.where(auctions.observed == "all", auctions.rows["bidder"].to_numpy(object)[auctions.bid_rows], "")

    @cached_property
    def ids(self) -> pd.Index:
        return pd.Index(sorted({*self._names} - {""}), object)

    def positions(self, names: Texts) -> IntArray:
        return self.ids.get_indexer(pd.Index(names.ravel(), object)).reshape(names.shape)

    def named_in(self, new: NewAuctions, herself: bool) -> IntArray:
        """[auction, place]: the rivals' positions, then perhaps her own, and at least one -1."""
        names = np.full((len(new), max(map(len, new.rivals)) + 2), "", object)
        for row, (rivals, bidder) in enumerate(zip(new.rivals, new.bidder, strict=True)):
            names[row, : len(rivals) + 1] = *rivals, bidder * herself
        return self.positions(names)

    def with_names_checked(self, new: NewAuctions) -> NewAuctions:
        """With a note of any firm that is not known, and the bidder's type where her id gives it."""
        named = ((*rivals, bidder) for rivals, bidder in zip(new.rivals, new.bidder, strict=True))
        unknown = [[name for name in names if name and name not in self.ids] for names in named]
        new = new.noting(
            [*map(bool, unknown)],
            np.array([f"{UNKNOWN_FIRM}: {listed(strangers, 5)}" for strangers in unknown], object),
        )
        return replace(new, types=np.where(new.types < 0, self.types[self.positions(new.bidder)], new.types))

    @cached_property
    def types(self) -> IntArray:
        """Each firm's commonest type, and -1 for one that is not known."""
        tally = np.zeros((len(self.ids) + 1, len(self.plan.favour)))
        np.add.at(tally, (self.positions(self._names), self.plan.layout.types), 1)
        return np.append(tally[:-1].argmax(axis=1), -1)

    @cached_property
    def _posterior(self) -> tuple[FloatArray, FloatArray]:
        firm, auction, residuals = self.positions(self._names), self.plan.layout.auction, self.residuals()
        errors, known = residuals.of_bids / residuals.spreads[auction], firm >= 0
        shocks = np.hypot(residuals.heterogeneity / residuals.spreads, LEAST_HETEROGENEITY)
        return _sample_effects(firm[known], auction[known], errors[known], shocks)

    @cached_property
    def effects(self) -> FloatArray:
        """[2, draw, firm]: as many levels and spreads as a forecast has draws, moved to have the posterior's means."""
        found = np.array([np.zeros((DRAWS, len(self.ids) + 1)), np.ones((DRAWS, len(self.ids) + 1))])
        for kept, every in zip(found, self._posterior if len(self.ids) else (), strict=False):
            some = every[:: _KEPT // DRAWS]
            kept[:, :-1] = some + every.mean(axis=0) - some.mean(axis=0)
        return found

    def table(self, level: float) -> pd.DataFrame:
        plan, residuals, (levels, spreads) = self.plan, self.residuals(), self._posterior
        bids = pd.DataFrame(
            {"won": plan.auctions.bid_won, "level": residuals.type_levels - residuals.type_levels.mean()}
        )
        by_firm = bids.groupby(self._names).agg(bids=("won", "size"), wins=("won", "sum"), level=("level", "mean"))
        table = by_firm.loc[self.ids].reset_index(names="firm")
        levels = np.expm1(plan.sign * (levels * np.median(residuals.scales) + table["level"].to_numpy()))
        widths = dict(
            zip(("spread", "spread_lower", "spread_upper"), interval(spreads, "", level).values(), strict=True)
        )
        table = table.assign(**interval(levels, "level", level), **widths)
        return table.sort_values("bids", ascending=False, kind="stable", ignore_index=True)


def _sample_effects(
    firm: IntArray, auction: IntArray, errors: FloatArray, shocks: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """[draw, firm]: each level a, against the average bid's, and each spread, over that of all bids together.

    `errors` is z for each bid, and `shocks` is the prior scale of u for each auction.
    """
    rng, count = np.random.default_rng(0), firm.max() + 1
    bids, auctions = np.bincount(firm, minlength=count), len(shocks)
    level, variance, pooled, weights = np.zeros(count), np.full(count, 0.6), 0.6, np.ones(len(firm))
    shock, levels, variances = np.zeros(auctions), [], []
    for _ in range(_WARM_UP + _KEPT):
        precisions = weights / variance[firm]
        prior = rng.gamma((_FREEDOM + 1) / 2, 2 / (_FREEDOM + (shock / shocks) ** 2)) / shocks**2
        total = prior + np.bincount(auction, precisions, auctions)
        shock = rng.normal(np.bincount(auction, precisions * (errors - level[firm]), auctions) / total, total**-0.5)

        # ω is drawn with the firms' levels integrated out, as most firms have too few bids to move it otherwise.
        net_errors, total = errors - shock[auction], np.bincount(firm, precisions, count).astype(float)
        means = np.bincount(firm, precisions * net_errors, count) / total
        marginal = _WIDTHS[:, None] ** 2 + 1 / total
        width = _choose(_WIDTHS, -(np.log(marginal) + means**2 / marginal).sum(axis=1) / 2 - 2 * _WIDTHS**2, rng)
        level = rng.normal(means * total / (total + width**-2), (total + width**-2) ** -0.5)

        squares = (net_errors - level[firm]) ** 2
        weights = rng.gamma((_FREEDOM + 1) / 2, 2 / (_FREEDOM + squares / variance[firm]))
        sums, half = np.bincount(firm, weights * squares, count) / 2, _POOLING[:, None] / 2
        scores = half * np.log(half * pooled) - (half + bids / 2) * np.log(half * pooled + sums)
        scores += special.gammaln(half + bids / 2) - special.gammaln(half)
        shape = _choose(_POOLING, scores.sum(axis=1), rng) / 2
        variance = (shape * pooled + sums) / rng.gamma(shape + bids / 2)
        pooled = rng.gamma(count * shape) / (shape * (1 / variance).sum())
        levels.append(level - bids @ level / bids.sum())
        variances.append(variance * _FREEDOM / (_FREEDOM - 2))
    kept, within = np.array(levels[_WARM_UP:]), np.array(variances[_WARM_UP:])
    return kept, np.sqrt(within / ((within + kept**2) @ bids / bids.sum())[:, None])


def _choose(grid: FloatArray, log_chances: FloatArray, rng: np.random.Generator) -> float:
    return float(grid[np.argmax(log_chances + rng.gumbel(size=len(grid)))])
