"""Read values off the distribution of bids (Guerre, Perrigne and Vuong, "Optimal Nonparametric Estimation of
First-Price Auctions"). See "The reduced form" in docs/mathematics.md.

A bidder who wins with the chance W(x) at the signed log bid x has the value b (1 + W / W'), or in procurement the cost
b (1 - W / W'). If she knows her rivals, W is the product of their distribution functions G. If she knows only that
an auction draws m bids with the chance p(m), W = Σ m p(m) G^(m - 1).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.numerics.interpolation import interpolate
from bayesauction.reduced_form.distribution import CELL_CENTRES, BidDistribution, Integrated, read

MOST_PROBIT = 2.6
"""A bid further out than this is given the markup of that rank, as the density beyond it rests on next to no bids."""
# The first-order condition can ask for a cost below zero.
_LEAST_COST = 0.01


@dataclass(frozen=True, eq=False)
class Competition:
    """Whom bidders face.

    Attributes:
        composition: [auction, type]. How many of each type bid.
        potential: Each auction's potential bidders, of whom each bids with the chance `participation`; or None.
        counted: Whether a bidder who knows her rivals knows who bids, and not only who might.
        chances: p(m), for m from 0.
        needs_rival: Whether a bidder counts on a rival, as she must in procurement with no ceiling.
    """

    composition: IntArray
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
        shares = self.composition.sum(axis=0) / self.composition.sum()
        rank, density = ranks @ shares, densities @ shares
        if self.potential is not None:
            rivals, chance = np.maximum(self.potential[auction] - 1, 1), self.participation
            beaten = 1 - chance + chance * rank
            alone = self.needs_rival * ((1 - chance) / beaten) ** rivals
            return beaten * (1 - alone) / (rivals * chance * density)
        weights = (np.arange(len(self.chances)) * self.chances)[1:]
        weights[0] *= not self.needs_rival
        wins = np.polynomial.Polynomial(weights)
        return wins(rank) / (wins.deriv()(rank) * density)


@dataclass(frozen=True, eq=False)
class Inversion:
    """`share_known` is the weight of bidders who know their number, against those who do not."""

    bids: BidDistribution
    competition: Competition
    share_known: float

    def _errors_at(self, probits: FloatArray) -> FloatArray:
        """[shape, rank]"""
        return interpolate(special.ndtr(probits), self.bids.distribution[0], CELL_CENTRES)

    def markups(self, auction: IntArray, types: IntArray, errors: FloatArray, scales: FloatArray) -> FloatArray:
        """[2, bid]: W / W' if bidders know their number and if they do not, where ε is `errors` and dx/dε `scales`."""
        bids = self.bids
        shapes = bids.layout.first_shape[auction, None] + np.arange(self.competition.composition.shape[1])
        least, most = self._errors_at(np.array([-MOST_PROBIT, MOST_PROBIT])).T
        errors = np.clip(errors[:, None], least[shapes], most[shapes])
        ranks, densities = (read(table, CELL_CENTRES, shapes, errors) for table in bids.distribution)
        uncertain = self.competition.uncertain(auction, ranks, densities)
        known = self.competition.known(auction, types, ranks, densities)
        return scales * np.array([np.where(np.isnan(known), uncertain, known), uncertain])

    def log_ratios(self, markups: FloatArray) -> FloatArray:
        """The log of value over bid, from both rows of `markups`."""
        blended = self.share_known * markups[0] + (1 - self.share_known) * markups[1]
        return np.log(np.maximum(1 + self.bids.layout.sign * blended, _LEAST_COST))

    def of_file(self, drawn: Integrated) -> tuple[FloatArray, FloatArray]:
        """The `markups` of the file's bids in auctions of the level and spread `drawn`, and their chances of being
        outliers."""
        bids, layout, (residuals, slopes, strays) = self.bids, self.bids.layout, self.bids.bids
        spreads = drawn.spreads[layout.auction]
        errors = (residuals - drawn.levels[layout.auction]) / spreads
        sincere = np.maximum(read(bids.tables, CELL_CENTRES, layout.tables, errors), 0.0)
        markups = self.markups(layout.auction, layout.types, errors, spreads / slopes)
        return markups, strays / (strays + sincere / spreads)

    def curves(self, auction: IntArray, types: IntArray, probits: FloatArray) -> tuple[FloatArray, FloatArray]:
        """[row, rank]: the log bid and the log value at each rank, for each row's type in its auction, when that has no
        unobserved heterogeneity."""
        bids, shape = self.bids, (len(auction), len(probits))
        errors = self._errors_at(probits)[bids.layout.first_shape[auction] + types].ravel()
        auction, types = np.repeat(auction, shape[1]), np.repeat(types, shape[1])
        spreads = np.exp(bids.log_spreads[auction])
        signed_logs = bids.untransformed(bids.means[auction] + spreads * errors, auction)
        markups = self.markups(auction, types, errors, spreads / bids.transformed(signed_logs, auction)[1])
        log_bids = bids.layout.sign * signed_logs
        return log_bids.reshape(shape), (log_bids + self.log_ratios(markups)).reshape(shape)
