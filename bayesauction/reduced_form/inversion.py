"""Read values off the distribution of bids (Guerre, Perrigne and Vuong, "Optimal Nonparametric Estimation of
First-Price Auctions"). See "The reduced form" in docs/mathematics.md.

A bidder who wins with the chance W(x) at the signed log bid x has the value b (1 + W / W'), or in procurement the cost
b (1 - W / W'). If she knows her rivals, W is the product of their distribution functions G. If she knows only that
an auction draws m bids with the chance p(m), W = Σ m p(m) G^(m - 1). Under a price floor, or if she
does not see the unobserved heterogeneity, W and W' are each averaged over what she does not know.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, special

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.numerics.interpolation import interpolate
from bayesauction.numerics.turns import cached_property
from bayesauction.reduced_form.distribution import CELL_CENTRES, BidDistribution, Integrated, read
from bayesauction.reduced_form.floor import Floor
from bayesauction.reduced_form.integral import LEAST_HETEROGENEITY

MOST_PROBIT = 2.6
"""A bid further out than this is given the markup of that rank, as the density beyond it rests on next to no bids."""
# The first-order condition can ask for a cost below zero.
_LEAST_COST = 0.01
_FLOOR_NODES = (np.arange(6) + 0.5) / 6
# Affiliated markups are tabulated at these residuals, in standard deviations, and at so many spreads.
_RESIDUALS, _SPREADS = np.linspace(-6, 6, 49), 5


class Placed(NamedTuple):
    """Bids x, each with its auction and type, its y - μ and dy/dx, and its auction's η and s."""

    auction: IntArray
    types: IntArray
    signed_logs: FloatArray
    residuals: FloatArray
    slopes: FloatArray
    levels: FloatArray
    spreads: FloatArray


@dataclass(frozen=True, eq=False)
class Competition:
    """Whom bidders face.

    Attributes:
        composition: [auction, type]. How many of each type bid, or are expected to.
        potential: Each auction's potential bidders, of whom each bids with the chance `participation`; or None.
        counted: Whether a bidder who knows her rivals knows who bids, and not only who might.
        chances: p(m), for m from 0.
        needs_rival: Whether a bidder counts on a rival, as she must in procurement with no ceiling.
    """

    composition: IntArray | FloatArray
    potential: IntArray | None
    participation: float
    counted: bool
    chances: FloatArray
    needs_rival: bool

    def known(self, auction: IntArray, types: IntArray, ranks: FloatArray, densities: FloatArray) -> FloatArray:
        """W / W' for bidders who know their rivals, from each type's G and g [bid, type]. It is NaN with no rival."""
        if not self.counted:
            return self.uncertain(auction, ranks, densities)
        rivals = self.composition[auction] - (types[:, None] == np.arange(ranks.shape[1]))
        hazards = (rivals * densities / ranks).sum(axis=1)
        return 1 / np.where(hazards > 0, hazards, np.nan)

    def uncertain(self, auction: IntArray, ranks: FloatArray, densities: FloatArray) -> FloatArray:
        """W / W' for bidders who know only the distribution of their rivals' number and types."""
        rank, density = ranks @ self._shares, densities @ self._shares
        if self.potential is not None:
            rivals, chance = np.maximum(self.potential[auction] - 1, 1), self.participation
            beaten = 1 - chance + chance * rank
            alone = self.needs_rival * ((1 - chance) / beaten) ** rivals
            return beaten * (1 - alone) / (rivals * chance * density)
        return self._polynomial(rank) / (self._polynomial.deriv()(rank) * density)

    def ratios(self, auction: IntArray, types: IntArray, ranks: FloatArray, densities: FloatArray) -> FloatArray:
        """[2, bid]: W / W' if bidders know their number and if they do not. A lone bidder is taken not to know."""
        known, uncertain = self.known(auction, types, ranks, densities), self.uncertain(auction, ranks, densities)
        return np.array([np.where(np.isnan(known), uncertain, known), uncertain])

    def wins(self, auction: IntArray, types: IntArray, ranks: FloatArray) -> FloatArray:
        """[2, bid]: W itself, in the same two cases."""
        if self.potential is None:
            uncertain = self._polynomial(ranks @ self._shares) / self._polynomial(1.0)
        else:
            rivals, chance = np.maximum(self.potential[auction] - 1, 1), self.participation
            alone = self.needs_rival * (1 - chance) ** rivals
            uncertain = ((1 - chance + chance * ranks @ self._shares) ** rivals - alone) / (1 - alone)
        rivals = self.composition[auction] - (types[:, None] == np.arange(ranks.shape[1]))
        known = np.where(self.counted & (rivals.sum(axis=1) > 0), (ranks**rivals).prod(axis=1), uncertain)
        return np.maximum([known, uncertain], 1e-250)

    @cached_property
    def _shares(self) -> FloatArray:
        return self.composition.sum(axis=0) / self.composition.sum()

    @cached_property
    def _polynomial(self) -> np.polynomial.Polynomial:
        weights = (np.arange(len(self.chances)) * self.chances)[1:]
        weights[0] *= not self.needs_rival
        return np.polynomial.Polynomial(weights)


@dataclass(frozen=True, eq=False)
class Inversion:
    """`share_known` is the weight of bidders who know their number, against those who do not."""

    bids: BidDistribution
    competition: Competition
    share_known: float | FloatArray
    floor: Floor | None = None
    affiliated: bool = False

    def _errors_at(self, probits: FloatArray) -> FloatArray:
        """[shape, rank]"""
        return interpolate(special.ndtr(probits), self.bids.distribution[0], CELL_CENTRES)

    def _ranks(self, auction: IntArray, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """[bid, type]: G and g where ε is `errors`."""
        shapes = self.bids.layout.first_shape[auction, None] + np.arange(self.competition.composition.shape[1])
        least, most = self._errors_at(np.array([-MOST_PROBIT, MOST_PROBIT])).T
        errors = np.clip(errors[:, None], least[shapes], most[shapes])
        ranks, densities = (read(table, CELL_CENTRES, shapes, errors) for table in self.bids.distribution)
        return ranks, densities

    def markups(self, placed: Placed) -> FloatArray:
        """[2, bid]: W / W' if bidders know their number and if they do not."""
        if self.affiliated:
            return self._affiliated_markups(placed)
        if self.floor is not None:
            return self._markups_above_floor(placed, self.floor)
        ranks, densities = self._ranks(placed.auction, (placed.residuals - placed.levels) / placed.spreads)
        return placed.spreads / placed.slopes * self.competition.ratios(placed.auction, placed.types, ranks, densities)

    def _markups_above_floor(self, placed: Placed, floor: Floor) -> FloatArray:
        """A rival who goes beyond the floor f loses too, so G(x) + 1 - G(f) takes the place of G(x).

        A secret floor of density h is averaged over f ≥ x, and W' loses h(x), the risk of rejection.
        """
        bids, (auction, types, signed_logs, residuals, _, levels, spreads) = self.bids, placed
        centres, floors = bids.means[auction] + levels, bids.layout.floors[auction]
        floored, hazards, nodes = np.isfinite(floors), 0 * levels, [np.minimum(floors, signed_logs + 50)]
        if floor.secret:
            middles = floor.centres(bids.layout, auction, bids.untransformed(centres, auction))
            hazards, chances = floored * floor.hazards(signed_logs - middles), floor.admitting(signed_logs - middles)
            nodes = [middles + floor.given_admission(chances, uniform) for uniform in _FLOOR_NODES]
        ranks, densities = self._ranks(auction, (residuals - levels) / spreads)
        wins, slopes = np.zeros((2, 2, len(auction)))
        for node in nodes:
            errors = (bids.transformed(node, auction)[0] - centres) / spreads
            tails = 1 - read(bids.distribution[0], CELL_CENTRES, bids.layout.first_shape[auction], errors)
            beaten = np.minimum(ranks + (floor.rejected * floored * tails)[:, None], 1.0)
            node_wins = self.competition.wins(auction, types, beaten) / len(nodes)
            wins, slopes = (
                wins + node_wins,
                slopes + node_wins / self.competition.ratios(auction, types, beaten, densities),
            )
        # Where a lower bid would win less often, no cost explains the bid, and it is given the largest markup.
        return wins / np.maximum(slopes * placed.slopes / spreads - hazards, wins)

    def _affiliated_markups(self, placed: Placed) -> FloatArray:
        """E[W] / E[W'] over η and s, given only her own bid (Li, Perrigne and Vuong)."""
        bids, layout, competition = self.bids, self.bids.layout, self.competition
        ((shifts, log_factors), log_chances), (scale, freedom, _) = bids.nodes, bids.student
        # Bids of one kind share their shape, type and rivals.
        keys = [layout.first_shape, *competition.composition.T]
        keys += [] if competition.potential is None else [competition.potential]
        codes = pd.DataFrame(np.transpose(keys)).groupby(list(range(len(keys)))).ngroup().to_numpy()
        width = competition.composition.shape[1]
        _, first, kind = np.unique(codes[placed.auction] * width + placed.types, return_index=True, return_inverse=True)
        auction, types = (np.repeat(part[first], len(CELL_CENTRES)) for part in placed[:2])
        ranks, densities = self._ranks(auction, np.tile(CELL_CENTRES, len(first)))
        error_densities = bids.distribution[1][layout.first_shape[placed.auction[first]] + placed.types[first]]
        wins = competition.wins(auction, types, ranks).reshape(2, *error_densities.shape) * error_densities
        slopes = wins / competition.ratios(auction, types, ranks, densities).reshape(wins.shape)

        # The axes are λ, the residual, the node of ζ, and ε.
        logs = bids.log_spreads[placed.auction]
        grid = np.linspace(logs.min(), logs.max() + 1e-9, _SPREADS)[:, None, None, None]
        spreads = np.exp(grid + log_factors[:, None])
        levels = np.hypot(scale, np.exp(grid)) * _RESIDUALS[:, None, None] - spreads * CELL_CENTRES - shifts[:, None]
        widths = np.hypot(scale, LEAST_HETEROGENEITY * spreads)
        weights = np.exp(log_chances)[:, None] / widths * (1 + (levels / widths) ** 2 / freedom) ** (-(freedom + 1) / 2)
        above, below = (
            np.tensordot(terms, each.sum(axis=2), (2, 2)) + 1e-300
            for terms, each in ((wins, weights), (slopes, weights / spreads))
        )
        places = [
            kind,
            np.interp(logs, grid.ravel(), np.arange(_SPREADS)),
            np.interp(placed.residuals / np.hypot(scale, np.exp(logs)), _RESIDUALS, np.arange(len(_RESIDUALS))),
        ]
        tables = np.log(above / below)
        return np.exp([ndimage.map_coordinates(table, places, order=1) for table in tables]) / placed.slopes

    def log_ratios(self, markups: FloatArray) -> FloatArray:
        """The log of value over bid, from both rows of `markups`."""
        blended = self.share_known * markups[0] + (1 - self.share_known) * markups[1]
        return np.log(np.maximum(1 + self.bids.layout.sign * blended, _LEAST_COST))

    def of_file(self, drawn: Integrated) -> tuple[FloatArray, FloatArray]:
        """The `markups` of the file's bids in auctions of the level and spread `drawn`, and their chances of being
        outliers."""
        bids, layout, (residuals, slopes, strays) = self.bids, self.bids.layout, self.bids.bids
        levels, spreads = drawn.levels[layout.auction], drawn.spreads[layout.auction]
        errors = (residuals - levels) / spreads
        sincere = np.maximum(read(bids.tables, CELL_CENTRES, layout.tables, errors), 0.0)
        markups = self.markups(
            Placed(layout.auction, layout.types, layout.signed_logs, residuals, slopes, levels, spreads)
        )
        return markups, strays / (strays + sincere / spreads)

    def curves(self, auction: IntArray, types: IntArray, probits: FloatArray) -> tuple[FloatArray, FloatArray]:
        """[row, rank]: the log bid and the log value at each rank, for each row's type in its auction, when that has no
        unobserved heterogeneity."""
        bids, shape = self.bids, (len(auction), len(probits))
        errors = self._errors_at(probits)[bids.layout.first_shape[auction] + types].ravel()
        auction, types = np.repeat(auction, shape[1]), np.repeat(types, shape[1])
        spreads = np.exp(bids.log_spreads[auction])
        signed_logs = bids.untransformed(bids.means[auction] + spreads * errors, auction)
        slopes = bids.transformed(signed_logs, auction)[1]
        markups = self.markups(Placed(auction, types, signed_logs, spreads * errors, slopes, 0 * spreads, spreads))
        log_bids = bids.layout.sign * signed_logs
        return log_bids.reshape(shape), (log_bids + self.log_ratios(markups)).reshape(shape)
