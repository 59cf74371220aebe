"""The missing-bids test, after Chassang, Kawai, Nakabayashi and Ortner, "Robust Screens for Noncompetitive Bidding in
Procurement Auctions". See "Markets" in docs/screens.md.

Among competitors, near ties are at least as common as slightly wider winning margins: if they were not, a winner could
ask for more at almost no risk. So of the margins up to 2h, at least half should be at most h.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesauction.data.auctions import Auctions
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.check import Check
from bayesauction.results.rounding import rounded

MISSING_BIDS = "missing bids"
SIGNIFICANCE = 0.05
FEWEST_AUCTIONS = 20
# Nobody knows how wide a gap to expect, so 2h is tried at each of these quantiles of the margins.
_WINDOWS = (0.1, 0.25, 0.5, 0.75, 0.9)
# The check's warning puts every markup in doubt, which takes stronger evidence than a reason to look does.
_WARNS_BELOW = 0.01


class MissingBids(NamedTuple):
    """Of the winning margins of `auctions` auctions, `near` are at most `width` and `wider` are up to twice that."""

    auctions: int
    width: float = np.nan
    near: int = 0
    wider: int = 0
    p_value: float = np.nan

    @property
    def share_near(self) -> float:
        return self.near / (self.near + self.wider) if self.near + self.wider else np.nan

    def describe(self, rejected: bool) -> str:
        if np.isnan(self.p_value):
            return f"Not tested: it takes {FEWEST_AUCTIONS} auctions with two or more bids and no tie for first place."
        narrow, wide = (f"{rounded(100 * times * self.width, 2)}%" for times in (1, 2))
        common = "as common as" if self.near >= self.wider else "not clearly rarer than"
        return (
            f"Near ties are {'rarer than' if rejected else common} competition implies: "
            f"{self.near:,} auctions were won by at most {narrow}, and {self.wider:,} by {narrow} to {wide}."
        )


def held_by_floor(auctions: Auctions) -> NDArray[np.bool_]:
    """The auctions in which a bid reached a published floor. Competitors bunch there, and leave a gap above it."""
    floors = np.full(len(auctions), np.nan) if auctions.floor is None or auctions.secret_floor else auctions.floor
    return np.bincount(auctions.bid_auction, auctions.bids <= floors[auctions.bid_auction], len(auctions)) > 0


def winning_margins(auctions: Auctions) -> FloatArray:
    """For each auction, the log ratio of its two best bids. It is NaN if there are not two, or if a floor held them."""
    margins, second = np.full(len(auctions), np.nan), np.flatnonzero(auctions.bid_place == 1)
    margins[auctions.bid_auction[second]] = np.abs(np.log(auctions.scores[second] / auctions.scores[second - 1]))
    margins[held_by_floor(auctions)] = np.nan
    return margins.round(12)  # so that equal margins stay equal in any currency


def missing_bids(margins: FloatArray) -> MissingBids:
    """A one-sided binomial test in each window, with Bonferroni's correction for trying several.

    Where bids are rounded, a margin of one step arises in two ways, as either bidder may be ahead, and a tie in only
    one. Counting each tie twice restores the balance, whatever the step is.
    """
    ties, positive = int((margins == 0).sum()), np.sort(margins[margins > 0])
    if len(positive) < FEWEST_AUCTIONS:
        return MissingBids(ties + len(positive))
    windows = []
    for quantile in _WINDOWS:
        edge = positive[int(quantile * len(positive))]
        near, within = map(int, np.searchsorted(positive, [edge / 2, edge], side="right"))
        # The margin that sets the window's edge is no evidence.
        chance = special.bdtr(near + 2 * ties, within + 2 * ties - 1, 0.5)
        windows.append((float(chance), float(edge) / 2, near + ties, within - near))
    chance, width, near, wider = min(windows)
    return MissingBids(ties + len(positive), width, near, wider, min(len(_WINDOWS) * chance, 1.0))


def describe_p_value(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def competition_check(auctions: Auctions) -> Check | None:
    """The test as a check of sealed first-price bids. It is None if the file has too few margins to test."""
    test = missing_bids(winning_margins(auctions))
    if np.isnan(test.p_value):
        return None
    finding = f"{test.describe(test.p_value < _WARNS_BELOW).removesuffix('.')} ({describe_p_value(test.p_value)})."
    if test.p_value >= _WARNS_BELOW:
        return Check(MISSING_BIDS, "pass", finding)
    advice = "`bayesauction screen` shows where to look, and which innocent causes give the same pattern."
    return Check(
        MISSING_BIDS, "warn", f"The markups assume competition, which the bids do not show. {finding} {advice}"
    )
