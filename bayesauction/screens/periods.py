"""Scores over time: pooling them, finding when they changed, and what happened to prices. See docs/screens.md."""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.linalg import lapack

from bayesauction.checks.missing_bids import FEWEST_AUCTIONS
from bayesauction.numerics.backend import FloatArray, IntArray

_MEMORIES = np.geomspace(7, 7000, 7)  # days
_PERSISTENT_SHARES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)
_LEAST_GAIN = 2.0  # in log likelihood, for any pooling at all
# A cartel need not rig every tender of its time, so this share of a tender's departure from its neighbours is kept.
_OWN_WEIGHT = 0.25
_SHORTEST_PERIOD, _MOST_CUTS, _ENOUGH_DATES, _BATCH = 8, 48, 30, 200
_FEWEST_RUNS, _MOST_RUNS = 4, 12


class Pooled(NamedTuple):
    """By tender: the persistent part of a score, and the share of the variance that is persistent. Both may be 0."""

    trend: FloatArray
    share: FloatArray

    def blend(self, scores: FloatArray) -> FloatArray:
        """On the scale of `scores`, which a tender keeps if it has no date or nothing persists."""
        kept = self.share + _OWN_WEIGHT * (1 - self.share)
        return (self.trend + _OWN_WEIGHT * (scores - self.trend)) / kept


def pool(scores: FloatArray, days: FloatArray, groups: list[IntArray]) -> Pooled:
    """What persists in the whole file, and then in what that leaves of each group. NaN marks what is not known."""
    trend, share = _persistent_part(scores, days)
    for members in groups:
        more, of_the_rest = _persistent_part(scores[members] - trend[members], days[members])
        trend[members] += more
        share[members] += of_the_rest * (1 - share[members])
    return Pooled(trend, share)


def _persistent_part(scores: FloatArray, days: FloatArray) -> Pooled:
    """The posterior mean of an Ornstein-Uhlenbeck process in score = process(day) + noise.

    Its memory and its share of the variance have the greatest likelihood on a grid. Its precision is tridiagonal.
    """
    best, dated = Pooled(*np.zeros((2, len(scores)))), ~np.isnan(days)
    dates, date = np.unique(days[dated], return_inverse=True)
    seen = np.nan_to_num(scores[dated])
    counts, sums, squares = np.bincount(date, np.isfinite(scores[dated])), np.bincount(date, seen), seen @ seen
    if len(dates) < 2 or counts.sum() < _SHORTEST_PERIOD or squares == 0:
        return best
    most = _LEAST_GAIN
    for memory, share in product(_MEMORIES, _PERSISTENT_SHARES):
        kept, ratio = np.exp(-np.diff(dates) / memory), share / (1 - share)
        fresh = 1 - kept**2
        diagonal = (np.append(1, 1 / fresh) + np.append(kept**2 / fresh, 0)) / ratio + counts
        pivots, _, trend, _ = lapack.dptsv(diagonal, -kept / fresh / ratio, sums)
        log_determinant = np.log(pivots).sum() + np.log(fresh).sum() + len(dates) * np.log(ratio)
        gain = -(counts.sum() * np.log(1 - sums @ trend / squares) + log_determinant) / 2
        if gain > most:
            most, best.trend[dated], best.share[dated] = gain, trend[date], share
    return best


class ChangeTest(NamedTuple):
    """The run of tenders `start:stop` whose mean score differs most from the rest, by `statistic` standard errors."""

    statistic: float = np.nan
    p_value: float = np.nan
    start: int = 0
    stop: int = 0


def find_change(scores: FloatArray, days: FloatArray, smallest_p: float) -> ChangeTest:
    """A permutation test on tenders in order of date, with enough permutations to tell a p-value of `smallest_p`.

    Tenders of one day may resemble each other for innocent reasons, so whole days are permuted if there are enough.
    """
    total, new_day = len(scores), np.flatnonzero(np.diff(days, prepend=-np.inf, append=np.inf))
    cuts = np.unique(new_day[np.searchsorted(new_day, np.linspace(0, total, _MOST_CUTS + 1))])
    starts, stops = (cuts[ends] for ends in np.triu_indices(len(cuts), 1))
    allowed = _long_enough(starts, stops, total)
    if total < FEWEST_AUCTIONS or not allowed.any() or np.ptp(scores) == 0:
        return ChangeTest()
    starts, stops, standard = starts[allowed], stops[allowed], (scores - scores.mean()) / scores.std()
    edges = new_day if len(new_day) > _ENOUGH_DATES else np.arange(total + 1)
    roots = np.sqrt(np.diff(edges))
    blocks = np.add.reduceat(standard, edges[:-1]) / roots

    def contrasts(blocks: FloatArray, starts: IntArray, stops: IntArray) -> FloatArray:
        """[permutation, run]: |the mean inside - the mean outside|, in standard errors."""
        sums, sizes = np.pad(np.cumsum(blocks * roots, axis=1), [(0, 0), (1, 0)]), stops - starts
        inside = sums[:, np.searchsorted(edges, stops)] - sums[:, np.searchsorted(edges, starts)]
        return np.abs(inside - sums[:, -1:] * sizes / total) / np.sqrt(sizes * (1 - sizes / total))

    observed, rng, drawn, beaten = contrasts(blocks[None], starts, stops)[0], np.random.default_rng(0), 0, 0
    while beaten < 20 and drawn * smallest_p < 1:
        shuffled = rng.permuted(np.tile(blocks, (_BATCH, 1)), axis=1)
        beaten += int((contrasts(shuffled, starts, stops).max(axis=1) >= observed.max() - 1e-9).sum())
        drawn += _BATCH

    # The test tried a coarse grid of ends. Each now moves to the best day.
    start, stop = starts[observed.argmax()], stops[observed.argmax()]
    for _ in range(2):
        firsts = np.append(new_day, np.full_like(new_day, start))
        lasts = np.append(np.full_like(new_day, stop), new_day)
        moves = np.flatnonzero(_long_enough(firsts, lasts, total))
        best = moves[contrasts(blocks[None], firsts[moves], lasts[moves]).argmax()]
        start, stop = firsts[best], lasts[best]
    return ChangeTest(float(observed.max()), (beaten + 1) / (drawn + 1), int(start), int(stop))


def _long_enough(starts: IntArray, stops: IntArray, total: int) -> NDArray[np.bool_]:
    """Whether a run cuts the tenders into two or three pieces, none of them too short."""
    pieces = np.array([starts, stops - starts, total - stops])
    return ((pieces == 0) | (pieces >= _SHORTEST_PERIOD)).all(axis=0) & (pieces[1] > 0) & (pieces[1] < total)


def suspect_periods(scores: FloatArray, days: FloatArray, change: ChangeTest) -> list[slice]:
    """The runs of high scores, after splitting again wherever a piece still holds a clear change."""

    def cuts_in(first: int, last: int, found: ChangeTest) -> set[int]:
        cuts = {first, first + found.start, first + found.stop, last}
        for start, stop in pairwise(sorted(cuts)):
            if (inner := find_change(scores[start:stop], days[start:stop], 0.001)).p_value < 0.01:
                cuts |= cuts_in(start, stop, inner)
        return cuts

    cuts = np.array(sorted(cuts_in(0, len(scores), change)))
    means = np.add.reduceat(scores, cuts[:-1]) / np.diff(cuts)
    # Where a cartel ran for most of the file, the file's mean is nearly the cartel's own.
    high = means > min(scores.mean(), (means.min() + means.max()) / 2)
    runs = [slice(*ends) for ends in cuts[np.diff(high, prepend=False, append=False)].reshape(-1, 2)]
    # A few tenders left beside a run of low scores may be high by chance.
    rest = scores[np.repeat(~high, np.diff(cuts))]
    excesses = [(scores[run] - rest.mean()).sum() / np.sqrt(len(scores[run])) / scores.std() for run in runs]
    return [run for run, excess in zip(runs, excesses, strict=True) if excess >= min(3, max(excesses))]


def price_change(log_prices: FloatArray, controls: FloatArray, inside: FloatArray, mass: float) -> FloatArray:
    """By what share prices were higher `inside`, given `controls`, and an interval of that mass.

    Rows are in order of date. Prices move together over time, so the variance is a jackknife's over runs of tenders.
    """
    design = np.column_stack([inside, np.ones(len(inside)), controls])
    design, log_prices = (array[np.isfinite(design.sum(axis=1) + log_prices)] for array in (design, log_prices))
    if min(design[:, 0].sum(), len(design) - design[:, 0].sum(), len(design) - design.shape[1]) < _FEWEST_RUNS:
        return np.full(3, np.nan)
    design[:, 2:] -= design[:, 2:].mean(axis=0)
    # Runs end where the period does, and neither side is a single run, which could not be left out.
    sides = [np.flatnonzero(design[:, 0] == side) for side in (0, 1)]
    runs = [
        run
        for side in sides
        for run in np.array_split(side, int(np.clip(np.sqrt(len(side)), _FEWEST_RUNS, _MOST_RUNS)))
    ]
    gram, moments = design.T @ design, design.T @ log_prices
    if np.linalg.matrix_rank(gram) == np.linalg.matrix_rank(gram[1:, 1:]):  # the controls mark the period
        return np.full(3, np.nan)
    effect, *others = (
        np.linalg.lstsq(gram - design[run].T @ design[run], moments - design[run].T @ log_prices[run])[0][0]
        for run in (slice(0), *runs)
    )
    error = np.sqrt((len(runs) - 1) * np.var(others)) * special.stdtrit(len(runs) - 2, (1 + mass) / 2)
    return np.expm1(effect + np.array([0, -error, error]))
