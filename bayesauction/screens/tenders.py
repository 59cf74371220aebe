"""The screens of single tenders, and how unusual each is. See "Tenders" in docs/screens.md.

A tender is judged on three signs: bids that vary little, a winner who leads by much beside the spread of the losers,
and prices that are bad for the buyer or seller. What is usual follows the reduced form's equations, in which the mean
and the log spread of log bids are linear in the covariates, the log size and the log number of bids.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesauction.checks.missing_bids import held_by_floor
from bayesauction.data.auctions import Auctions
from bayesauction.data.dates import years
from bayesauction.data.formula.design import design_matrix, positive_column, usable_for
from bayesauction.data.wording import counted
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.rounding import percent

_SIZE = "log size"
# On markets with convicted cartels, low variation was the most dependable of the three signs.
_WEIGHTS = (2, 1, 1)
# The prior sd of every effect, in sds of the outcome for one sd of its cause. A file of 100 tenders gets half of an
# effect, so that a small file does not take it for usual that its large tenders are rigged.
_EFFECT = 0.1
# How much the log spread differs between competitive tenders for unobserved reasons: 0.3 to 0.55 in five markets.
_SPREAD_HETEROGENEITY = 0.4
# With no scale, prices are compared only if the covariates predict their logs to within this sd.
_COMPARABLE = 0.3
_FINEST_STEP, _COARSEST_STEP = 1e-5, 0.02  # as shares of a bid
_DRAWS, _LARGEST_REFERENCE = 10_000, 40
_REASON_FROM = 1.28  # the most unusual tenth


class Signs(NamedTuple):
    """By tender, as standard normal scores that rise with suspicion. NaN marks a sign that the tender cannot show."""

    variation: FloatArray
    lead: FloatArray
    level: FloatArray

    @property
    def score(self) -> FloatArray:
        return _combined(*self)

    @property
    def pattern(self) -> FloatArray:
        """The score without the level, so that inflation does not move it. It is NaN with fewer than two bids."""
        return np.where(np.isnan(self.variation) & np.isnan(self.lead), np.nan, _combined(self.variation, self.lead))


@dataclass(frozen=True, eq=False)
class Tenders:
    """What the screens need of a file, by tender.

    Attributes:
        log_bids: The `mean`, the `sd`, the `losers_sd` and the winner's `lead`, in log bids.
        scale: NaN where it is not known.
        covariates: What may explain prices, with the log of the scale and of the reserve. NaN where not known.
        comparable: Whether those tell the size of a tender, so that its prices can be compared with others'.
    """

    auctions: Auctions
    log_bids: pd.DataFrame
    scale: FloatArray
    covariates: pd.DataFrame
    comparable: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, auctions: Auctions, scale: str | None, covariates: str | None) -> "Tenders":
        described, ids = usable_for(auctions, covariates, columns=[scale], fitted=True), auctions.table.index
        design = design_matrix(described, covariates)
        known = pd.DataFrame(design.matrix, described.table.index, [f"covariate {name}" for name in design.names])
        scales = pd.Series(positive_column(described, scale, "--scale") if scale else np.nan, known.index)
        if scale:
            known[_SIZE] = np.log(scales)
        if auctions.reserve is not None:
            reserves = np.log(described.table["reserve"].where(described.table["reserve"] > 0))
            # Beside a scale, a reserve tells only how tight it is.
            tightness = reserves - known.get(_SIZE, 0.0)
            known["log reserve"], known["no reserve"] = tightness.fillna(0.0), 1.0 * reserves.isna()
        known, log_bids = known.reindex(ids), _dispersion(np.log(auctions.scores), auctions)
        means = log_bids["mean"].where(ids.isin(described.table.index)).to_numpy()
        comparable = bool(scale) or _robust_sd((means - _usual(means, known))[np.isfinite(means)]) < _COMPARABLE
        notes = list(design.notes)
        if not comparable:
            notes.append("Prices are not screened, since nothing gives each tender's size. Pass --scale for that.")
        if lacking := len(auctions) - len(described):
            notes.append(f"In {counted(lacking, 'tender')} the scale or a covariate is empty, so no level is screened.")
        return cls(auctions, log_bids, scales.reindex(ids).to_numpy(), known, comparable, tuple(notes))

    @property
    def winning_bids(self) -> FloatArray:
        bids = np.full(len(self.auctions), np.nan)
        bids[self.auctions.bid_auction[self.auctions.bid_won]] = self.auctions.bids[self.auctions.bid_won]
        return bids

    def standard_screens(self) -> pd.DataFrame:
        """As Imhof defines them in "Detecting Bid-Rigging Cartels with Descriptive Statistics"."""
        auctions = self.auctions
        relative = auctions.scores / auctions.scores[np.arange(len(auctions.bids)) - auctions.bid_place]
        dispersion = _dispersion(relative, auctions)
        deviations = relative - dispersion["mean"].to_numpy()[auctions.bid_auction]
        n, sd = pd.Series(auctions.recorded), dispersion["sd"].where(dispersion["sd"] > 0)
        third, fourth = (np.bincount(auctions.bid_auction, deviations**k, len(auctions)) / sd**k for k in (3, 4))
        of_all_bids = {
            "cv": dispersion["sd"] / dispersion["mean"],
            "relative_distance": dispersion["lead"] / dispersion["losers_sd"].where(dispersion["losers_sd"] > 0),
            "skewness": (n * third / ((n - 1) * (n - 2))).where(n > 2),
            "kurtosis": ((n * (n + 1) * fourth / (n - 1) - 3 * (n - 1) ** 2) / ((n - 2) * (n - 3))).where(n > 3),
        }
        table = pd.DataFrame(of_all_bids).where(pd.Series(auctions.recorded == auctions.counts), axis=0)
        table.insert(2, "percentage_difference", 100 * dispersion["lead"])
        tied = pd.DataFrame({"auction": auctions.bid_auction, "bid": auctions.bids}).duplicated(keep=False)
        return table.assign(
            level=self.winning_bids / self.scale,
            identical_bids=np.bincount(auctions.bid_auction[tied], minlength=len(auctions)),
        )

    def signs(self, regime: FloatArray | None = None) -> Signs:
        """Against what is usual for tenders of the same size, number of bids and covariates.

        `regime` is a first score, pooled over time. It is held fixed while the usual is estimated, so that a cartel's
        years are not put down to the size of their tenders, to their number of bids or to inflation.
        """
        auctions, counts, dates = self.auctions, self.auctions.recorded, self.auctions.dates
        # Bids that are equal after rounding may have differed by about a third of the step.
        mean, least = self.log_bids["mean"].to_numpy(), _rounding_steps(auctions) / 3
        sd, losers_sd, gap = np.maximum(self.log_bids[["sd", "losers_sd", "lead"]].to_numpy().T, least)
        sd, gap = np.where(held_by_floor(auctions), np.nan, [sd, gap])
        causes = self.covariates.assign(count=np.log(np.maximum(auctions.counts, counts).clip(1)))
        if not self.comparable:
            causes[_SIZE] = mean

        # The log of a sample's sd has a known bias and variance, both large when there are few bids.
        halves = np.maximum(counts - 1, 1) / 2
        unbiased = np.log(sd) - (special.digamma(halves) - np.log(halves)) / 2
        noise = np.sqrt(special.polygamma(1, halves) / 4 + _SPREAD_HETEROGENEITY**2)
        usual = np.exp(_usual(unbiased, causes, regime, noise))
        variation, lead = _against_normal_bids(counts, sd / usual, losers_sd / usual, gap / losers_sd)
        if (partial := counts != auctions.counts).any():  # of the top two bids alone, only the lead can be judged
            variation[partial], lead[partial] = np.nan, _normal_scores((gap / usual)[partial])
        lead -= _usual(lead, causes, regime)

        level = mean - np.log(self.scale) if np.isfinite(self.scale).any() else mean.copy()
        level[self.covariates.isna().any(axis=1).to_numpy() | (not self.comparable)] = np.nan
        if dates is not None:
            causes["inflation"] = years(dates)
        level = (level - _usual(level, causes, regime)) * (1 if auctions.procurement else -1)
        return Signs(*map(_normal_scores, (variation, lead, level)))

    def reasons(self, signs: Signs, screens: pd.DataFrame) -> list[list[str]]:
        """For each tender, what is unusual about it and which screens it has too few bids for, in words."""
        dear, reasons = "high" if self.auctions.procurement else "low", []
        for row, logs, count, whole, floored, variation, lead, level in zip(
            screens.itertuples(),
            self.log_bids.itertuples(),
            self.auctions.recorded,
            self.auctions.recorded == self.auctions.counts,
            held_by_floor(self.auctions),
            *signs,
            strict=True,
        ):
            found, beside = [], " beside the losers' spread" * bool(whole)
            if variation > _REASON_FROM:
                which, sd = ("losing bids", logs.losers_sd) if logs.losers_sd < logs.sd / 2 else ("bids", logs.sd)
                found.append(f"the {which} vary unusually little (by {percent(sd) if sd else 'nothing'})")
            if lead > _REASON_FROM:
                found.append(f"the best bid's lead ({row.percentage_difference:.1f}%) is unusually wide" + beside)
            if level > _REASON_FROM:
                won_at = "" if np.isnan(row.level) else f" (won at {row.level:.3g} times the scale)"
                found.append(f"prices are unusually {dear}{won_at}")
            if row.identical_bids:
                found.append(f"{row.identical_bids} identical bids")
            if floored:
                found.append("a bid is at or below the published floor, so the pattern of bids is not scored")
            if count < len(_TOO_FEW):
                found.append(_TOO_FEW[count] if whole else "too few bids are recorded for some screens")
            reasons.append(found)
        return reasons


_TOO_FEW = (
    "no bid, so too few bids for any screen",
    "one bid, so too few bids for any screen but the level",
    "too few bids for relative distance, skewness and kurtosis",
    "too few bids for kurtosis",
)


def _dispersion(numbers: FloatArray, auctions: Auctions) -> pd.DataFrame:
    """Of one number for each bid. The lead is the distance between those of the two best bids."""
    bids, place = pd.Series(numbers, auctions.bid_auction), auctions.bid_place
    table = bids.groupby(level=0).agg(mean="mean", sd="std").reindex(range(len(auctions)))
    table["losers_sd"] = bids[place > 0].groupby(level=0).std()
    return table.assign(lead=(bids[place == 1] - bids[place == 0]).abs())


def _rounding_steps(auctions: Auctions) -> FloatArray:
    """The step to which all of a tender's bids seem rounded, such as 500 or 1,000, as a share of them."""
    bids = auctions.bids[:, None]
    shares = 10 ** np.floor(np.log10(bids)) * np.outer(0.1 ** np.arange(1, 6), [1, 0.5]).ravel() / bids
    divides = (np.abs(1 / shares - np.round(1 / shares)) < 1e-6) & (shares <= _COARSEST_STEP)
    steps = pd.Series(np.max(shares * divides, axis=1)).groupby(auctions.bid_auction).min()
    return np.fmax(steps.reindex(range(len(auctions))).to_numpy(), _FINEST_STEP)


def _robust_sd(residuals: FloatArray) -> float:
    return 1.4826 * float(np.median(np.abs(residuals)))


def _usual(
    outcome: FloatArray, causes: pd.DataFrame, held_fixed: FloatArray | None = None, noise: FloatArray | float = 1.0
) -> FloatArray:
    """What `causes` predict of `outcome`, by Huber's robust regression with normal priors on the slopes.

    The effect of `held_fixed` is estimated with theirs, and left out of the prediction. `noise` is proportional to
    the sd of each outcome. A cause that is not known is taken at its mean, and an outcome that is NaN is ignored.
    """
    if not (seen := np.isfinite(outcome)).any():
        return np.zeros(len(outcome))
    causes = causes.loc[:, causes[seen].std() > 1e-9]
    centred = (causes - causes[seen].mean()).fillna(0.0)
    extra = np.zeros(len(outcome)) if held_fixed is None else held_fixed - held_fixed[seen].mean()
    design, sds = np.column_stack([np.ones(len(outcome)), centred, extra]), centred[seen].std()
    rows, target = (design.T / noise).T[seen], (outcome / noise)[seen]
    residuals = ((outcome - np.median(outcome[seen])) / noise)[seen]
    width = max(float(residuals.std()), 1e-9)
    prior = np.diag(np.r_[0.0, sds / _EFFECT, 0.1] / width) ** 2
    for _ in range(15):
        sd = max(_robust_sd(residuals), width / 100)
        weights = 1.345 / (sd * np.maximum(np.abs(residuals), 1.345 * sd))
        precision = rows.T @ (weights[:, None] * rows) + prior
        coefficients = np.linalg.solve(precision, rows.T @ (weights * target))
        residuals = target - rows @ coefficients
    return design[:, :-1] @ coefficients[:-1]


def _against_normal_bids(
    counts: IntArray, sds: FloatArray, losers_sds: FloatArray, distances: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The signs of variation and lead, as normal scores among simulated tenders with as many bids and a spread of 1.

    Variation is that of all bids or of the losing bids, whichever is more unusual, since cover bids that keep their
    distance add to the former.
    """
    variation, lead, counts = *np.full((2, len(counts)), np.nan), np.minimum(counts, _LARGEST_REFERENCE)
    for count in np.unique(counts[counts > 1]):
        of_count, (of_sd, of_losers_sd, of_either, of_distance) = counts == count, _reference(count)
        variation[of_count] = _score_among(-sds[of_count], of_sd)
        if count > 2:
            either = np.maximum(variation[of_count], _score_among(-losers_sds[of_count], of_losers_sd))
            variation[of_count], lead[of_count] = (
                _score_among(either, of_either),
                _score_among(distances[of_count], of_distance),
            )
    return variation, lead


@cache
def _reference(count: int) -> FloatArray:
    """[statistic, draw], sorted: minus the sd, minus the losers' sd, the greater of their scores, and the distance."""
    rng = np.random.default_rng(count)
    bids = rng.lognormal(0, _SPREAD_HETEROGENEITY, (_DRAWS, 1)) * np.sort(rng.normal(size=(_DRAWS, count)))
    sd, losers_sd = bids.std(axis=1, ddof=1), bids[:, 1:].std(axis=1, ddof=1) if count > 2 else np.ones(_DRAWS)
    either = np.maximum(_normal_scores(-sd), _normal_scores(-losers_sd))
    return np.sort([-sd, -losers_sd, either, (bids[:, 1] - bids[:, 0]) / losers_sd])


def _score_among(numbers: FloatArray, ordered: FloatArray) -> FloatArray:
    ranks = (np.searchsorted(ordered, numbers) + 0.5) / (len(ordered) + 1)
    return np.where(np.isnan(numbers), np.nan, special.ndtri(ranks))


def _normal_scores(numbers: FloatArray) -> FloatArray:
    column = pd.Series(numbers).round(9)  # so that rounding error breaks no tie
    return special.ndtri((column.rank() - 0.5).to_numpy() / max(column.count(), 1))


def _combined(*signs: FloatArray) -> FloatArray:
    """Their weighted sum, in sds of the file. A missing sign counts as usual, so few bids give a milder score."""
    total = np.dot(_WEIGHTS[: len(signs)], np.nan_to_num(signs))
    return total / (total.std() or 1.0)
