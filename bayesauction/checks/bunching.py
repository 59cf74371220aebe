"""Do bids bunch at a floor or a ceiling that the model lacks, or stop dead at the scale, as they would at a reserve?

Near either end of the bids, a narrow window must hold many more than in the replicates, and far more than the next
window outwards. Bids are measured against the reserve, against the scale, and in money.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayesauction.checks.replicates import Gap, Replicates, share_gap
from bayesauction.data.rows.exclusions import too_many
from bayesauction.data.wording import flag, quoted
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.check import Check, judged
from bayesauction.results.rounding import percent, rounded
from bayesauction.specs.selection import SLACK_RESERVE

# A window's excess of bids matters if it is half of what the model predicts there, kept between these shares.
_TOLERANCES = (0.03, 0.05)
_MOST_BEYOND = 0.15
_WIDTHS = (0.1, 0.3, 1.0)  # as shares of the interquartile range
_FEWEST_BIDS = 50
_FLOOR, _CEILING = 1, -1
_WIDTH = 0.15  # as a share of the interquartile range: over that, a smooth tail does not double
_LEAST_SHARE, _LEAST_STEP = 0.02, 4
_CHANCE = 0.001
ROUNDING = 1e-6
"""An amount this close to an edge, in logs, is on it."""
_NARROWEST, _WIDEST = 0.001, 0.05
_FEWEST_STEPS = 4


class _Unit(NamedTuple):
    """What bids are measured against: its log by auction, how a sentence names it, and its column if it has one."""

    logs: FloatArray
    words: str = ""
    column: str | None = None


class _Heap(NamedTuple):
    """A window that starts at the log amount `edge`, and runs for `width` towards the other bids."""

    side: int
    unit: _Unit
    edge: float
    width: float
    gap: Gap


def bunching(simulated: Replicates, *, reserve_found: bool = False) -> Check | None:
    """If `reserve_found`, another check has explained the end at which bids lose."""
    if np.isfinite(simulated.log_bids[0]).sum() < _FEWEST_BIDS:
        return None
    losing = _CEILING if simulated.plan.auctions.procurement else _FLOOR
    heaps: list[_Heap] = []
    for side in [-losing] if reserve_found else [losing, -losing]:
        found = [heap for unit in _units(simulated) for heap in _heaps(simulated, unit, side)]
        heaps += [max(found, key=_prominence)] if found else []
    other = "other " * reserve_found
    finding = " ".join(map(_finding, heaps)) or f"Bids show no {other}heap or sharp edge that the model lacks."
    remedy = " ".join(_remedy(simulated, heap, heap.side == losing) for heap in heaps)
    return judged("floor or ceiling", not heaps, finding, remedy)


def _units(simulated: Replicates) -> Iterator[_Unit]:
    plan = simulated.plan
    reserves = np.log(plan.auctions.table["reserve"].to_numpy(float))
    scales = plan.setting.log_scale + np.log(plan.median_scale)
    if plan.auctions.reserve is not None:
        yield _Unit(reserves, f" times the {'ceiling' if plan.auctions.procurement else 'reserve'}")
    if (scale := plan.spec.values.scale) is not None and not np.allclose(scales, reserves):
        yield _Unit(scales, f" times {quoted(scale)}", scale)
    yield _Unit(np.zeros(len(scales)))


def _heaps(simulated: Replicates, unit: _Unit, side: int) -> Iterator[_Heap]:
    """For each width, the fullest window that has the look of a floor; of a ceiling, once amounts are negated."""
    amounts = side * (simulated.log_bids - unit.logs[:, None])
    files = [np.sort(file[np.isfinite(file)]) for file in amounts]
    if len(files[0]) < _FEWEST_BIDS or len(files := [file for file in files if len(file)]) < 10:
        return
    edges = np.unique(files[0][: int(_MOST_BEYOND * len(files[0]))])
    for width in filter(None, dict.fromkeys(window_width(files[0], share) for share in _WIDTHS)):
        outer, inside, inner = (_shares(files[0], edges + step * width, width) for step in (-1, 0, 1))
        sharp, heaped = outer <= inside / 4, (outer <= inside / 2) & (inner <= 0.8 * inside)
        if len(starts := edges[(sharp | heaped) & (inside > _TOLERANCES[0])]):
            shares = np.array([_shares(file, starts, width) for file in files])
            predicted = shares[1:].mean(axis=0)
            excess, tolerance = shares[0] - predicted, np.clip(predicted / 2, *_TOLERANCES)
            best = int(np.argmax(np.where(excess > tolerance, excess, -1)))
            if (gap := share_gap(shares[:, best], len(files[0]), tolerance[best])).matters and excess[best] > 0:
                yield _Heap(side, unit, side * starts[best], width, gap)


def _shares(ordered: FloatArray, starts: FloatArray, width: float) -> FloatArray:
    starts = starts - ROUNDING
    return (np.searchsorted(ordered, starts + width) - np.searchsorted(ordered, starts)) / len(ordered)


def _prominence(heap: _Heap) -> float:
    """The excess of bids, weighed so as to favour the narrowest window that holds the heap."""
    return (heap.gap.observed - heap.gap.predicted) / np.sqrt(heap.width)


def _finding(heap: _Heap) -> str:
    low, high = (rounded(end) for end in sorted(np.exp([heap.edge, heap.edge + heap.side * heap.width])))
    gap, (bound, beyond) = heap.gap, ("floor", "below") if heap.side == _FLOOR else ("ceiling", "above")
    return (
        f"Bids bunch as at a {bound}: {percent(gap.observed)} lie from {low} to {high}{heap.unit.words} and far fewer "
        f"just {beyond}, where the model predicts {percent(gap.predicted)} ({percent(gap.lower)} to "
        f"{percent(gap.upper)})."
    )


def _remedy(simulated: Replicates, heap: _Heap, at_losing_end: bool) -> str:
    bound = "floor" if heap.side == _FLOOR else "ceiling"
    if not at_losing_end:
        remedy = "give it as --floor" if heap.side == _FLOOR else "distrust the markups"
        return f"Bids held back by a {bound} look like close competition: {remedy}, or fit only lots that had none."
    if simulated.plan.auctions.reserve is not None:
        return (
            f"The model's competition does not put so many bids by the {bound}. Check that --reserve is the limit "
            "that bidders faced; if it is, some may not be competing."
        )
    limit = f"{np.exp(heap.edge):.4g}"
    if (column := heap.unit.column) is not None:
        limit += f" * {column if column.isidentifier() else f'({column})'}"
    return f"If the rules set that {bound}, give it as the reserve: about {flag('--reserve', limit)}."


def scale_as_reserve(simulated: Replicates) -> Check | None:
    """Judged by the file alone: a spline may copy the edge, and still miss the bidders whom a reserve kept out."""
    plan = simulated.plan
    if (scale := plan.spec.values.scale) is None or plan.auctions.reserve is not None:
        return None
    if SLACK_RESERVE in plan.auctions.notes:
        return None
    sign, log_scale = -1 if plan.auctions.procurement else 1, plan.setting.log_scale + np.log(plan.median_scale)
    excess = sign * (simulated.log_bids - log_scale[:, None]) + ROUNDING
    bids = np.isfinite(excess).sum(axis=(1, 2))
    if bids[0] < _FEWEST_BIDS or (width := window_width(excess[0][np.isfinite(excess[0])], _WIDTH)) is None:
        return None
    inside, outside = (excess[0] >= 0) & (excess[0] < width), (excess[0] < 0) & (excess[0] >= -width)
    beyond = (excess < 0).sum(axis=(1, 2))
    # Rivals' bids lie close together, so it is auctions that are independent evidence.
    near, past = inside.any(axis=1).sum(), outside.any(axis=1).sum()
    binds = (
        not too_many(beyond[0], bids[0])  # or the reader would refuse it as the reserve
        and inside.sum() >= max(_LEAST_SHARE * bids[0], _LEAST_STEP * outside.sum())
        and stats.binom.cdf(past, near + past, 1 / 3) < _CHANCE
    )
    wrong, right, name = ("above", "below", "ceiling") if plan.auctions.procurement else ("below", "above", "reserve")
    finding = (
        f"{percent(beyond[0] / bids[0])} of bids lie {wrong} the scale, {quoted(scale)}, where the model predicts "
        f"{percent(beyond[1:].sum() / max(bids[1:].sum(), 1))}. Within {percent(width)} of it, "
        f"{percent(inside.sum() / bids[0])} lie {right} and {percent(outside.sum() / bids[0])} {wrong}."
    )
    remedy = (
        f"It acts as a {name}, which keeps bidders out and changes how the rest bid. Add {flag('--reserve', scale)}."
    )
    return judged("scale as reserve", not binds, finding, remedy)


def window_width(amounts: FloatArray, share: float) -> float | None:
    """That `share` of the interquartile range of `amounts`, up to 5%.

    Rounding makes a heap of every step of its grid, so a window spans several. None if it would then pass 10%.
    """
    lower, upper = np.quantile(amounts, [0.25, 0.75])
    width = max(np.clip(share * (upper - lower), _NARROWEST, _WIDEST), _FEWEST_STEPS * _grid(amounts))
    return float(width) if width <= 2 * _WIDEST else None


def _grid(amounts: FloatArray) -> float:
    """The step between neighbouring amounts that both recur, if a quarter of all amounts lie at such steps; else 0."""
    distinct, times = np.unique(np.round(amounts / ROUNDING), return_counts=True)
    steps = np.append(np.diff(distinct) * ((times[1:] > 1) & (times[:-1] > 1)), 0)
    return float(np.quantile(np.repeat(steps, times), 0.75)) * ROUNDING
