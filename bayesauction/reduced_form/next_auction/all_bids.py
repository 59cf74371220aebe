"""The next auction, by the distribution of all bids. See "How it works" in docs/next-auction.md.

A scenario gives an auction its number of bids, its unobserved level η and spread s, and its floor. Within one, bids are
independent, so the chance of winning is a product over rivals.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.reduced_form.distribution import CELL_CENTRES, PROBITS, BidDistribution, BidLayout, read
from bayesauction.reduced_form.integral import LEAST_HETEROGENEITY
from bayesauction.reduced_form.next_auction.firms import Firms, Residuals
from bayesauction.reduced_form.next_auction.forecaster import DRAWS, NODES, Forecaster, OwnValues, shrunk, sobol_points
from bayesauction.reduced_form.next_auction.reading import NewAuctions, days_of
from bayesauction.reduced_form.next_auction.trends import Drift
from bayesauction.results.forecasts import Plays

# G is looked up at the nearest of these points, which is several times as fast as interpolating.
_FINE = np.linspace(CELL_CENTRES[0], CELL_CENTRES[-1], 4096)
_QUARTILES = special.ndtri([0.25, 0.5, 0.75])
# Degrees of freedom: of the private part of her value, and of the nodes at which η is tried.
_VALUE_TAILS, _NODE_TAILS = 10, 4
_TRIMMED, _MOST_GAIN_FROM_A_FLOOR = 0.02, 3


class _Scenarios(NamedTuple):
    """[auction, scenario]: the row of the layout, y's centre before η, s, and the scale of η."""

    rows: IntArray
    centres: FloatArray
    spreads: FloatArray
    widths: FloatArray


def _student(x: FloatArray, scale: FloatArray, freedom: float) -> FloatArray:
    height = np.exp(special.gammaln((freedom + 1) / 2) - special.gammaln(freedom / 2)) / np.sqrt(np.pi * freedom)
    return height / scale * (1 + (x / scale) ** 2 / freedom) ** (-(freedom + 1) / 2)


@dataclass(frozen=True, eq=False)
class AllBids(Forecaster):
    def play(self, new: NewAuctions) -> Plays:
        points, plan, firms = sobol_points(), self.plan, self.firms.named_in(new, herself=True)
        layout, numbers, rows = self.rows(new, self.numbers(new, points[2].ravel()))
        counts, prices = np.empty((2, DRAWS, NODES, len(new)))
        for index, draw in enumerate(self.draws):
            bids, nodes = BidDistribution(layout, draw), slice(index * NODES, (index + 1) * NODES)
            scenes, drawn = self._scenarios(new, bids, rows[:, nodes], points[1, index]), numbers[:, nodes].ravel()
            centres = scenes.centres + scenes.widths * special.stdtrit(bids.student[1], points[0, index])
            # Each bid has a play (an auction in one scenario), and a place among its bidders.
            play = np.repeat(np.arange(drawn.size), drawn)
            place, (auction, node) = np.arange(len(play)) - (np.cumsum(drawn) - drawn)[play], np.divmod(play, NODES)
            uniforms = np.random.default_rng(index).random((drawn.max(), 4, NODES)).transpose(1, 0, 2)
            firm = firms[auction, np.minimum(place, firms.shape[1] - 1)]
            (levels, spreads), row = (effect[index, firm] for effect in self.firms.effects), scenes.rows.ravel()[play]
            types = np.where(
                self.firms.types[firm] < 0, self._random_types(uniforms[1])[place, node], self.firms.types[firm]
            )
            errors = read(
                bids.quantiles, PROBITS, layout.first_shape[row] + types, special.ndtri(uniforms[0])[place, node]
            )
            deviations = centres.ravel()[play] + scenes.spreads.ravel()[play] * (levels + spreads * errors)
            strays = stats.laplace.ppf(uniforms[0], scale=layout.outlier_scale)[place, node]
            scores = bids.untransformed(
                np.where((uniforms[2] < bids.outlier_share)[place, node], strays, deviations), row
            )
            made = ~(scores < plan.sign * np.log(new.reserves)[auction] - 1e-9)
            if not np.isnan(new.floors).all():
                floors = np.repeat(-np.log(new.floors)[:, None], NODES, axis=1)
                if plan.floor is not None and plan.floor.secret:
                    errors = plan.floor.given_admission(np.ones(1), points[3, index])
                    floors = np.where(
                        np.isinf(floors), self._floor_centres(bids, scenes.rows, centres) + errors, floors
                    )
                lost = (uniforms[3] < self._rejected)[place, node] & (scores > floors.ravel()[play])
                scores = np.where(lost, -np.inf, np.fmin(scores, floors.ravel()[play]))
            best, paid = np.full(drawn.size, -np.inf), np.full(drawn.size, np.nan)
            np.maximum.at(best, play[made], scores[made])
            won = made & (scores == best[play]) & np.isfinite(scores)
            paid[play[won]] = np.exp(plan.sign * (scores[won] - self.plan.favour[types[won]]))
            counts[index], prices[index] = (
                by_play.reshape(-1, NODES).T for by_play in (np.bincount(play, made, drawn.size), paid)
            )
        return Plays(counts.reshape(-1, len(new)), prices.reshape(-1, len(new)))

    def chances(self, new: NewAuctions, scores: FloatArray, values: OwnValues | None, draws: int = DRAWS) -> FloatArray:
        points, firms = sobol_points(1)[:, 0], self.firms.named_in(new, herself=False)
        numbers = self.numbers(new, points[2], 1)
        if values is not None:  # with no reserve, a bidder who might be alone has no best bid
            numbers = np.where(np.isnan(new.reserves)[:, None], self.numbers(new, points[2], 2), numbers)
        layout, numbers, rows = self.rows(new, numbers)
        signals = scores[:, 0] if values is None else values.signed_logs - values.offset
        private = None if values is None else self._private_values(new, layout, numbers, rows)
        found = np.empty((draws, *scores.shape))
        for index, draw in enumerate(self.draws[:draws]):
            bids = BidDistribution(layout, draw)
            scenes = self._scenarios(new, bids, rows, points[1])
            heights = bids.transformed(signals[:, None], rows)[0] - scenes.centres
            if values is None or private is None:
                levels, weights = self._given_bid(new, bids, scenes, heights, index)
            else:
                heights = heights - scenes.spreads * private[0] * values.follows
                scales = scenes.spreads * private[1] ** values.follows * values.stretch
                levels, weights = self._levels(bids, scenes, heights, scales)
                weights *= _student(heights - levels, scales, _VALUE_TAILS)
            wins = self._wins(
                new, bids, scenes._replace(centres=scenes.centres + levels), numbers, firms, scores, index
            )
            weights += 1e-300
            found[index] = (weights[:, None] @ wins)[:, 0] / weights.sum(axis=1, keepdims=True)
        return found

    def compared(self, new: NewAuctions, signed_logs: FloatArray) -> OwnValues:
        uniforms = (np.arange(8) + 0.5) / 8
        layout, numbers, rows = self.rows(new, self.numbers(new, uniforms, 2))
        bids = BidDistribution(layout, self.mean_draw)
        middles, scales = self._private_values(new, layout, numbers, rows)
        scenes = self._scenarios(new, bids, rows, np.full(8, 0.5))
        deviations, slopes = bids.transformed(signed_logs[:, None], rows)
        markups = (scenes.spreads * middles).mean(axis=1)
        residuals = (deviations - scenes.centres).mean(axis=1) - markups
        # Both variances are of numbers pulled in to the same ranks, since the tails of η may be too heavy to have one.
        ranks = ((np.arange(NODES) + 0.5) / NODES).clip(_TRIMMED, 1 - _TRIMMED)
        residuals = residuals.clip(*np.quantile(residuals, [_TRIMMED, 1 - _TRIMMED]))
        shared = np.mean(scenes.widths**2) * special.stdtrit(bids.student[1], ranks).var()
        if residuals.var() < 0.6 * shared:  # too alike to be a fair sample
            return OwnValues(signed_logs)
        error, variation = residuals.var() / len(new) + shared / len(self.plan.auctions), markups.var() + 1e-12
        follows = np.clip(1 + shrunk(np.cov(residuals, markups)[0, 1] / variation, error / variation, 0.0, 1.0), 0, 1)
        residuals = residuals + (1 - follows) * (markups - markups.mean())
        private = np.mean((scenes.spreads * scales**follows) ** 2) * special.stdtrit(_VALUE_TAILS, ranks).var()
        offset = shrunk(residuals.mean(), error, 0.0, 2 * private) + (1 - follows) * markups.mean()
        variance = shrunk(residuals.var() - shared, 2 * residuals.var() * error, private, (0.6 * private) ** 2)
        return OwnValues(signed_logs, offset / np.median(slopes), np.sqrt(max(variance / private, 0.1)), follows)

    def _scenarios(self, new: NewAuctions, bids: BidDistribution, rows: IntArray, uniforms: FloatArray) -> _Scenarios:
        log_factors = bids.draw.get("spread_heterogeneity", 0.0) * special.ndtri(uniforms)
        spreads = np.exp(bids.log_spreads[rows] + log_factors)
        centres = bids.means[rows] + self.plan.sign * bids.draw.get("spread_value_slope", 0.0) * log_factors
        variances = bids.student[0] ** 2
        if self.drift is not None:
            means, doubts = self.drift.at(new.days)
            centres, variances = centres + means[:, None], variances * self.drift.remaining**2 + doubts[:, None]
        return _Scenarios(rows, centres, spreads, np.sqrt(variances + (LEAST_HETEROGENEITY * spreads) ** 2))

    def _levels(
        self, bids: BidDistribution, scenes: _Scenarios, heights: FloatArray, scales: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Nodes of η around its posterior given η + noise of those `scales` = `heights`, and their prior weights."""
        shares = scenes.widths**2 / (scenes.widths**2 + scales**2)
        nodes = special.stdtrit(_NODE_TAILS, sobol_points(1)[0, 0])
        widths = np.sqrt(shares) * scales
        levels = shares * heights + widths * nodes
        return levels, _student(levels, scenes.widths, bids.student[1]) * widths / _student(
            nodes, np.ones(1), _NODE_TAILS
        )

    def _given_bid(
        self, new: NewAuctions, bids: BidDistribution, scenes: _Scenarios, heights: FloatArray, index: int
    ) -> tuple[FloatArray, FloatArray]:
        """Nodes of η and their weights, given a bid that was really made."""
        level, spread = (effect[index, self.firms.positions(new.bidder)][:, None] for effect in self.firms.effects)
        heights, scales = heights - scenes.spreads * level, scenes.spreads * spread
        levels, weights = self._levels(bids, scenes, heights, scales)
        shapes = bids.layout.first_shape[scenes.rows] + np.maximum(new.types, 0)[:, None]
        densities = read(bids.distribution[1], CELL_CENTRES, shapes, (heights - levels) / scales) / scales
        strays = bids.outlier_share * stats.laplace.pdf(heights[:, :1], scale=bids.layout.outlier_scale)
        return levels, weights * (densities + strays)

    def _private_values(self, new: NewAuctions, layout: BidLayout, numbers: IntArray, rows: IntArray) -> FloatArray:
        """[2, auction, scenario]: the median and scale of the values that bids imply, in the units of ε."""
        plan, (used, first, place) = self.plan, np.unique(rows, return_index=True, return_inverse=True)
        auction, shares = first // rows.shape[1], self._type_shares
        types, composition = np.maximum(new.types[auction], 0), np.zeros((len(layout.baseline), len(shares)))
        composition[used] = np.eye(len(shares))[types] + (numbers.ravel()[first] - 1)[:, None] * shares
        potential = None if new.potential is None else np.repeat(new.potential, len(composition) // len(new))
        inversion = plan.inversion_of(
            layout, replace(plan.competition, composition=composition, potential=potential), self.mean_draw
        )
        if "information" in self.mean_draw:  # her rivals know as much of their number as she does
            inversion = replace(inversion, share_known=np.repeat(new.bidders[auction] > 0, len(_QUARTILES)) * 1.0)
        bids, signed_logs = inversion.bids, plan.sign * inversion.curves(used, types, _QUARTILES)[1]
        if plan.floor is not None:  # where no cost explains a bid so near the floor, its markup is only a cap
            scores, plain = plan.sign * np.array(replace(inversion, floor=None).curves(used, types, _QUARTILES))
            signed_logs = np.minimum(signed_logs, scores + _MOST_GAIN_FROM_A_FLOOR * (plain - scores))
        errors = (bids.transformed(signed_logs, used[:, None])[0] - bids.means[used, None]) / np.exp(
            bids.log_spreads[used, None]
        )
        scales = (errors[:, 2] - errors[:, 0]) / (2 * special.stdtrit(_VALUE_TAILS, 0.75))
        middles = errors[:, 1] + self.firms.effects[0].mean(axis=0)[self.firms.positions(new.bidder)][auction]
        return np.array([middles, scales.clip(0.5, 3)])[:, place.reshape(rows.shape)]

    def _wins(
        self,
        new: NewAuctions,
        bids: BidDistribution,
        scenes: _Scenarios,
        numbers: IntArray,
        firms: IntArray,
        scores: FloatArray,
        index: int,
    ) -> FloatArray:
        """[auction, scenario, bid]: the chance of winning, where `scenes.centres` includes η."""
        floor, first, uniforms = self.plan.floor, scenes.rows[:, :1], sobol_points(1)[3, 0][:, None]
        # Between one number of bids and another, the transform of a bid changes only by a constant.
        centres = (
            scenes.centres + bids.transformed(scores[:, :1], first)[0] - bids.transformed(scores[:, :1], scenes.rows)[0]
        )
        centres, spreads = centres[..., None].astype(np.float32), scenes.spreads[..., None].astype(np.float32)

        def errors_of(signed_logs: FloatArray) -> FloatArray:
            return (bids.transformed(signed_logs, first[..., None])[0].astype(np.float32) - centres) / spreads

        offers, floors = scores[:, None], -np.log(new.floors)[:, None, None]
        errors, wins = errors_of(offers), np.ones((*numbers.shape, scores.shape[1]), np.float32)
        if floored := not np.isnan(floors).all():
            admitted = np.where(offers > floors, 0.0, 1.0)
            losing = np.where(offers == floors, self._rejected + (1 - self._rejected) * uniforms, self._rejected)
            if floor is not None and np.isinf(floors).any():
                middles = self._floor_centres(bids, scenes.rows, scenes.centres)[..., None]
                admitted = np.where(np.isinf(floors), floor.admitting(offers - middles), admitted)
                floors = np.where(np.isinf(floors), middles + floor.given_admission(admitted, uniforms), floors)
            wins *= admitted
            limits, losing = errors_of(np.nan_to_num(floors)), losing * ~np.isnan(floors)

        # The tables of G are by number of bids and type, and then for a bidder of any type.
        width = len(self._type_shares)
        tables = np.array([np.interp(_FINE, CELL_CENTRES, cdf) for cdf in bids.distribution[0]]).reshape(
            -1, width, len(_FINE)
        )
        tables = np.concatenate([tables, (self._type_shares @ tables)[:, None]], axis=1) * (1 - bids.outlier_share / 2)
        table, groups = tables.astype(np.float32).ravel(), bids.layout.first_shape[scenes.rows] // width

        def beaten(chosen: IntArray | slice, firm: IntArray) -> FloatArray:
            level, spread = (effect[index, firm][:, None, None] for effect in self.firms.effects)
            step = spread * (_FINE[1] - _FINE[0])
            starts = groups[chosen] * (width + 1) + (self.firms.types[firm] % (width + 1))[:, None]
            factor, shift = (1 / step).astype(np.float32), (0.5 - (level + spread * _FINE[0]) / step).astype(np.float32)

            def ranks(errors: FloatArray) -> FloatArray:
                cells = errors[chosen] * factor
                cells += shift
                cells.clip(0, len(_FINE) - 1, out=cells)
                cells += (starts * len(_FINE)).astype(np.float32)[..., None]
                return table.take(cells.astype(np.intp))

            return np.minimum(ranks(errors) + losing[chosen] * (1 - ranks(limits)), 1) if floored else ranks(errors)

        for firm in firms.T:
            if len(chosen := np.flatnonzero(firm >= 0)):
                wins[chosen] *= beaten(chosen, firm[chosen])
        if (unnamed := np.maximum(numbers - 1 - (firms >= 0).sum(axis=1, keepdims=True), 0)).any():
            wins *= beaten(slice(None), firms[:, -1]) ** unnamed[..., None].astype(np.float32)
        return wins

    def _floor_centres(self, bids: BidDistribution, rows: IntArray, centres: FloatArray) -> FloatArray:
        assert self.plan.floor is not None
        return self.plan.floor.centres(bids.layout, rows, bids.untransformed(centres, rows))

    @property
    def _rejected(self) -> float:
        return 1.0 if self.plan.floor is None else self.plan.floor.rejected

    @cached_property
    def _type_shares(self) -> FloatArray:
        return np.bincount(self.plan.layout.types, minlength=len(self.plan.favour)) / len(self.plan.layout.types)

    def _random_types(self, uniforms: FloatArray) -> IntArray:
        return np.searchsorted(np.cumsum(self._type_shares)[:-1], uniforms)

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals.of(self.plan, self.draws, self.mean_draw)

    @cached_property
    def firms(self) -> Firms:
        return Firms(self.plan, lambda: self._residuals)

    @cached_property
    def drift(self) -> Drift | None:
        if (dates := self.plan.auctions.dates) is None:
            return None
        counts, residuals = (
            np.where(self.plan.auctions.recorded > 0, self.plan.auctions.recorded, np.nan),
            self._residuals,
        )
        levels = np.bincount(self.plan.layout.auction, residuals.of_bids, len(counts)) / counts
        return Drift.of(days_of(dates), levels, residuals.spreads**2 / counts, residuals.heterogeneity)

    def prepared(self, new: NewAuctions) -> NewAuctions:
        if self.plan.auctions.preference and not self.plan.typed:
            raise InputError(
                f"{self.given.source}: under a bid preference, forecasts and advice need every bid and its type, to "
                "learn how many rivals are favoured.\nGive all bids, or keep the auctions with none by --where."
            )
        new = self.firms.with_names_checked(new) if self.names_firms else super().prepared(new)
        # A bidder who says nothing of herself is of the commonest type that has no preference.
        plainest = np.lexsort((-self._type_shares, self.plan.favour))[0]
        return replace(new, types=np.where(new.types < 0, plainest, new.types))

    def firms_table(self, level: float) -> pd.DataFrame:
        return self.firms.table(level) if self.names_firms else super().firms_table(level)
