"""Screen a file: rank its tenders, test each market, and find suspect periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesauction.checks.missing_bids import FEWEST_AUCTIONS, MISSING_BIDS, SIGNIFICANCE, missing_bids, winning_margins
from bayesauction.data.auctions import Auctions
from bayesauction.data.dates import years
from bayesauction.data.wording import counted
from bayesauction.errors import InputError
from bayesauction.fitting.groups import split
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.screens.periods import find_change, pool, price_change, suspect_periods
from bayesauction.screens.tenders import Tenders

WHOLE_FILE, CHANGE = "all", "change over time"
_FEWEST_TENDERS = 5
_PERIOD_COLUMNS = ["group", "start", "end", "auctions", "score", "p_value", "price_change", "lower", "upper"]
# How far a tender's neighbours must score above the usual, in sds, for its note to say so.
_HIGH_TREND = 0.25


@dataclass(frozen=True, eq=False)
class Screened:
    """The tables that `bayesauction screen` writes, with what they were made from. `periods` is None with no dates."""

    auctions: Auctions
    tenders: pd.DataFrame
    tests: pd.DataFrame
    periods: pd.DataFrame | None
    interval: float
    notes: tuple[str, ...]


def screen_auctions(
    auctions: Auctions, scale: str | None, covariates: str | None, by: str | None, interval: float
) -> Screened:
    if (contested := int((auctions.recorded > 1).sum())) < _FEWEST_TENDERS:
        raise InputError(
            f"{auctions.source}: screens compare a tender's bids with each other and with other tenders'. That takes "
            f"{_FEWEST_TENDERS} tenders with two or more bids, and the file has {contested}.\n"
            "Give the losing bids too, and check that --auction names the column that bids of one tender share."
        )
    tenders, groups = Tenders.of(auctions, scale, covariates), _groups(auctions, by)
    markets = {WHOLE_FILE: np.arange(len(auctions)), **groups}
    dates = np.full(len(auctions), np.datetime64("NaT", "D")) if auctions.dates is None else auctions.dates
    days, parts = (dates - np.datetime64(0, "D")) / np.timedelta64(1, "D"), list(groups.values())

    first = tenders.signs()
    regime = pool(first.pattern, days, parts).trend
    signs = tenders.signs(regime) if regime.any() else first
    tender_scores = np.where(auctions.recorded > 0, signs.score, np.nan)
    pooled = pool(np.where(auctions.recorded > 1, tender_scores, np.nan), days, parts)
    score = pd.Series(pooled.blend(tender_scores))

    screens = tenders.standard_screens()
    reasons = tenders.reasons(signs, screens)
    for position in np.flatnonzero(pooled.trend > _HIGH_TREND):
        reasons[position].append("tenders near it in time score high")
    table = pd.DataFrame(
        {
            "auction": auctions.table.index,
            "bids": np.maximum(auctions.counts, auctions.recorded),
            "score": score,
            "rank": score.rank(ascending=False, method="first").astype("Int64"),
            "note": ["; ".join(parts) for parts in reasons],
        }
    ).join(screens.assign(winning_bid=tenders.winning_bids, own_score=tender_scores))
    if by is not None:
        table["group"] = pd.concat([pd.Series(label, positions) for label, positions in groups.items()])

    tests, periods, notes = _missing_bids_tests(auctions, markets), None, tenders.notes
    if auctions.dates is not None:
        table = table.assign(date=dates, trend=np.where(np.isnan(days), np.nan, pooled.trend))
        changes, periods = _changes(tenders, first.pattern, tender_scores, days, markets, interval)
        tests = pd.concat([tests, changes], ignore_index=True)
        if undated := int(np.isnan(days).sum()):
            notes += (f"{counted(undated, 'tender has', 'tenders have')} no date. Each is scored on its own.",)
    return Screened(auctions, table, tests, periods, interval, notes)


def _groups(auctions: Auctions, by: str | None) -> dict[str, IntArray]:
    """The positions of each group's tenders. A group that is called as the whole file is gets a longer label."""
    return {
        f"{by}: {label}" if label == WHOLE_FILE else label: auctions.table.index.get_indexer(group.table.index)
        for label, group in ({} if by is None else split(auctions, by)).items()
    }


def _corrected(p_values: list[float]) -> FloatArray:
    """The first is the whole file's. The others get Holm's correction for the number of groups that were tested."""
    groups = pd.Series(p_values[1:], dtype=float).dropna().sort_values()
    holm = (groups * np.arange(len(groups), 0, -1)).cummax().clip(upper=1)
    return np.append(p_values[0], holm.reindex(range(len(p_values) - 1)))


def _tests_table(name: str, rows: list[tuple[str, int, float, float, str, float]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["group", "auctions", "statistic", "p_value", "finding", "uncorrected_p_value"])
    table.insert(1, "test", name)
    return table


def _missing_bids_tests(auctions: Auctions, markets: dict[str, IntArray]) -> pd.DataFrame:
    margins = winning_margins(auctions)
    tests = [missing_bids(margins[members]) for members in markets.values()]
    rows = [
        (label, test.auctions, test.share_near, p_value, test.describe(p_value < SIGNIFICANCE), test.p_value)
        for label, test, p_value in zip(markets, tests, _corrected([test.p_value for test in tests]), strict=True)
    ]
    return _tests_table(MISSING_BIDS, rows)


def _changes(
    tenders: Tenders,
    pattern: FloatArray,
    scores: FloatArray,
    days: FloatArray,
    markets: dict[str, IntArray],
    interval: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each market's test for a change in the `pattern` of bids, and the periods of the markets that had one."""
    usable, dates = np.isfinite(pattern + days), tenders.auctions.dates
    assert dates is not None
    in_order = [
        members[usable[members]][np.argsort(days[members[usable[members]]], kind="stable")]
        for members in markets.values()
    ]
    changes = [find_change(pattern[members], days[members], min(0.0005, 0.005 / len(markets))) for members in in_order]
    # The number of bids is no control, since a cartel chooses it.
    controls, log_prices = tenders.covariates.assign(inflation=years(dates)).to_numpy(), np.log(tenders.winning_bids)
    if not tenders.comparable and tenders.covariates.empty:  # a change in prices would be one in the size of tenders
        log_prices[:] = np.nan
    rows, periods = [], []
    for label, members, change, p_value in zip(
        markets, in_order, changes, _corrected([change.p_value for change in changes]), strict=True
    ):
        runs = (
            [members[run] for run in suspect_periods(pattern[members], days[members], change)]
            if p_value < SIGNIFICANCE
            else []
        )
        inside = np.array([np.isin(members, run) for run in runs], float)
        for number, run in enumerate(runs):
            others = np.column_stack([controls[members], *np.delete(inside, number, axis=0)])
            prices = price_change(log_prices[members], others, inside[number], interval)
            periods.append((label, dates[run[0]], dates[run[-1]], len(run), scores[run].mean(), p_value, *prices))
        spans = ", and ".join(f"from {dates[run[0]]} to {dates[run[-1]]}" for run in runs)
        finding = f"Bids look less competitive {spans}." if runs else "No clear change in the pattern of bids."
        if np.isnan(p_value):
            finding = (
                f"Not tested: it takes {FEWEST_AUCTIONS} tenders with two or more bids, spread over several dates."
            )
        rows.append((label, len(members), change.statistic, p_value, finding, change.p_value))
    return _tests_table(CHANGE, rows), pd.DataFrame(periods, columns=_PERIOD_COLUMNS)
