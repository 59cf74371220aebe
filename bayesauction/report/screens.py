"""The report of `screen`. It names no firm, and gives no probability of guilt."""

from pathlib import PurePath

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bayesauction.checks.missing_bids import (
    MISSING_BIDS,
    SIGNIFICANCE,
    describe_p_value,
    missing_bids,
    winning_margins,
)
from bayesauction.data.wording import counted, listed, quoted
from bayesauction.report.drawing import COLOURS, FAINT, WIDTH, finished, new_axes, page_style, percent_ticks
from bayesauction.report.page import Finding, Report
from bayesauction.report.section import Section, data_section
from bayesauction.results.intervals import in_percent
from bayesauction.screens.screening import CHANGE, WHOLE_FILE, Screened

CAUTION = "A screen is a reason to look, and not evidence of collusion. A clean result clears nobody."
_TRUST = (
    f"{CAUTION} Some convicted cartels left no trace in these screens.",
    "Innocent causes give the same patterns: a published estimate or ceiling, a floor, and standard price lists.",
    "Some tenders come first in every file, however competitive it is. A score is no probability of guilt.",
)
_INNOCENT_CAUSES = {
    "A published estimate or ceiling": "Bidders anchor on it, so that bids bunch close to it.",
    "A floor": "Bidders aim just above the lowest acceptable price, so that bids vary little and often tie.",
    "Standard price lists": "Firms that cost the work from one list, or buy from one supplier, reach similar totals.",
    "One firm with lower costs": "A firm with a plant nearby can win by wide margins for years.",
    "A change of rules or of work": "New rules, a boom or another mix of contracts can start or end a period.",
}
_METHOD = (
    "A tender's score adds three signs: bids (or losing bids) that vary little, a winner who leads by much beside the "
    "spread of the losing bids, and {level} prices. Each is measured against what is usual in this file for the "
    "tender's size, number of bids and covariates. A score of 0 is typical of the file, and a cartel that rigged every "
    "tender would look typical too. Only the test for missing bids can show such a cartel.",
    "With dates, a score is pooled with those of tenders near it in time, as far as scores persist. A permutation test "
    "looks for a change in the first two signs, which inflation does not move. A period's change in prices comes from "
    "a regression of log winning bids on the scale, the covariates and a trend. It is no estimate of damages, since "
    "costs may have changed too.",
)
_LISTED, _PLOTTED, _MARKETS_PLOTTED = 20, 10, 4


def screen_findings(found: Screened) -> list[Finding]:
    margins, first = _test(found, MISSING_BIDS), found.tenders.nsmallest(3, "rank")["auction"]
    findings = [_market_finding(margins.loc[WHOLE_FILE])]
    if tested := margins["p_value"].iloc[1:].count():
        failing = margins.iloc[1:].query("p_value < @SIGNIFICANCE").sort_values("p_value").index
        where = listed(failing, 5) or "No group"
        text = f"{where} {'have' if len(failing) > 1 else 'has'} too few near ties, allowing for the number of groups."
        findings.append(Finding(f"{len(failing)} of {tested}", text, len(failing) > 0, label="groups lack near ties"))
    if found.periods is not None:
        periods = found.periods.sort_values(["p_value", "auctions"], ascending=[True, False])
        findings += [_period_finding(period, found) for _, period in periods.head(2).iterrows()]
        if len(periods) > 2:
            findings[-1] = findings[-1]._replace(
                text=f"{findings[-1].text} periods.csv lists all {len(periods)} periods."
            )
        if periods.empty:
            change = _test(found, CHANGE).loc[WHOLE_FILE]
            findings.append(
                Finding("No test" if np.isnan(change["p_value"]) else "No period", change["finding"], label="over time")
            )
    return [*findings, Finding("Look first", f"The tenders that score highest are {listed(first)}.", label="tenders")]


def _test(found: Screened, name: str) -> pd.DataFrame:
    return found.tests[found.tests["test"] == name].set_index("group")


def _market_finding(test: pd.Series) -> Finding:
    if np.isnan(test["p_value"]):
        return Finding("No test", test["finding"], label="winning margins")
    text, rejected = f"{test['finding'][:-1]} ({describe_p_value(test['p_value'])}).", test["p_value"] < SIGNIFICANCE
    return Finding("Missing bids" if rejected else "No gap", text, bool(rejected), label="winning margins")


def _period_finding(period: pd.Series, found: Screened) -> Finding:
    where = "" if period["group"] == WHOLE_FILE else f" in {quoted(period['group'])}"
    text = (
        f"From {period['start']:%Y-%m-%d} to {period['end']:%Y-%m-%d}{where}, bids look less competitive than at other "
        f"times ({counted(period['auctions'], 'tender')}, {describe_p_value(period['p_value'])})."
    )
    if np.isfinite(change := period["price_change"]):
        text += (
            f" Allowing for a trend and any covariates, winning prices were {abs(change):.1%} "
            f"{'higher' if change > 0 else 'lower'} ({in_percent(found.interval)} interval {period['lower']:+.1%} to "
            f"{period['upper']:+.1%})."
        )
    if period["upper"] < 0 if found.auctions.procurement else period["lower"] > 0:
        text += " A cartel would move prices the other way."
    return Finding(
        "\N{EN DASH}".join(dict.fromkeys(f"{period[end]:%Y}" for end in ("start", "end"))),
        text,
        True,
        label="period to look at",
    )


def screen_report(found: Screened, command: str = "") -> Report:
    auctions, findings = found.auctions, screen_findings(found)
    first = found.tenders.nsmallest(_LISTED, "rank")
    first = first.assign(note=first["note"].str.replace("; too few bids for [^;]*", "", regex=True))
    shown = ["rank", "auction", *first.columns.intersection(["group", "date"]), "bids", "winning_bid", "score", "note"]
    with page_style():
        margins, bids, over_time = _margins_plot(found), _bids_plots(found), _time_plots(found)
    tests = found.tests.sort_values("p_value", kind="stable").head(_LISTED)
    tests = tests.assign(p=["<0.001" if p < 0.001 else f"{p:.3f}" * (p >= 0) for p in tests["p_value"]])
    sections = [
        Section(
            "Tenders to look at first",
            [f"The {len(first)} highest scores of {len(auctions):,}. screen.csv has every tender and every screen."],
            bids,
            [_readable(first[shown]).rename(columns={"note": "why"})],
        ),
        Section(
            "Markets",
            [f"The {len(tests)} tests with the least p-values. Those of groups are corrected for their number."]
            * (len(found.tests) > 2),
            tables=[_readable(tests[["group", "test", "auctions", "p", "finding"]])],
        ),
    ]
    if found.periods is not None and over_time:
        periods = found.periods.drop(columns="p_value").head(_LISTED)
        for name in ("price_change", "lower", "upper"):
            periods[name] = periods[name].map("{:+.1%}".format, na_action="ignore")
        sections.append(Section("Over time", figures=over_time, tables=[_readable(periods)] * (len(periods) > 0)))
    return Report(
        "Screens for collusion",
        f"{counted(len(auctions.bids), 'bid')} in {counted(len(auctions), 'tender')}, from "
        f"{PurePath(auctions.source).name}",
        findings,
        margins,
        _TRUST,
        "warn",
        " ".join([*found.notes, *auctions.warnings]),
        [*sections, Section("Innocent causes to rule out", terms=_INNOCENT_CAUSES)],
        [
            Section("Method", [text.format(level="high" if auctions.procurement else "low") for text in _METHOD]),
            data_section(auctions),
            *[Section("To reproduce", code=command)] * bool(command),
        ],
    )


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    days = {name: table[name].dt.strftime("%d\xa0%b\xa0%Y") for name in table.select_dtypes("datetime")}
    return table.assign(**days).rename(columns=lambda name: name.replace("_", " "))


def _margins_plot(found: Screened) -> Figure:
    margins = winning_margins(found.auctions)
    margins, test = margins[np.isfinite(margins)], missing_bids(margins)
    widest = max(float(np.quantile(margins, 0.8)) if len(margins) else 0.1, 1e-4)
    step = widest / np.clip(np.sqrt(len(margins)), 5, 25)
    if test.p_value < SIGNIFICANCE:  # so that the bars show what the test counted
        step = max(test.width / np.ceil(test.width / step), widest / 60)
    ax = new_axes("Winning margins", "The gap between the two best log bids", "Tenders")
    ax.hist(margins, np.arange(0, widest + step, step).tolist(), color=COLOURS[0], edgecolor="white", linewidth=0.5)
    ax.xaxis.set_major_formatter(percent_ticks())
    return finished(
        ax, "Under competition the bars are highest at the left, but for chance. The widest margins are not shown."
    )


def _bids_plots(found: Screened) -> list[Figure]:
    """The first tenders, and beside each the one of middling score that is most like it in number of bids and size."""
    auctions, tenders = found.auctions, found.tenders.query("bids > 1")
    first = tenders.nsmallest(min(_PLOTTED, len(tenders) // 4), "rank")
    others = tenders.drop(first.index)
    others = others[others["score"].rank(pct=True).between(0.2, 0.7)]
    ordinary: list[int] = []
    for tender in first.itertuples():
        sizes = np.log(others["winning_bid"] / tender.winning_bid).fillna(np.log(10))  # a floor may reject every bid
        ordinary.append(((others["bids"] - tender.bids).abs() + sizes.abs()).drop(ordinary).idxmin())
    leads = auctions.scores / auctions.scores[np.arange(len(auctions.bids)) - auctions.bid_place] - 1
    reach = 1.1 * max(
        np.quantile(np.abs(leads[np.isin(auctions.bid_auction, ids)]), 0.9) for ids in (first.index, ordinary)
    )
    side, figures = 1 if auctions.procurement else -1, []
    for title, positions, colour, caption in (
        (
            "Highest scores",
            first.index,
            COLOURS[1],
            "A dot is a bid, and a ring the best bid. Arrows are bids beyond the edge.",
        ),
        ("Ordinary tenders", ordinary, COLOURS[0], "Each is like its neighbour in size and number of bids."),
    ):
        ax = new_axes(title, "Distance from the best bid", "Tender")
        for row, position in enumerate(positions):
            losing = leads[auctions.bid_auction == position][1:]
            beyond = np.abs(losing) > reach
            ax.axhline(row, color=FAINT, linewidth=0.3)
            ax.plot(losing[~beyond], [row] * (~beyond).sum(), "o", color=colour, alpha=0.6, markersize=5)
            ax.plot([side * reach] * beyond.sum(), [row] * beyond.sum(), "><"[side < 0], color=colour, markersize=5)
            ax.plot(0, row, "o", color=colour, fillstyle="none", markersize=8)
        ax.set_yticks(range(len(positions)), [quoted(name)[1:-1][:16] for name in auctions.table.index[positions]])
        ax.set(xlim=sorted(side * max(reach, 1e-3) * np.array([-0.05, 1.05])), ylim=(len(positions) - 0.5, -0.5))
        ax.xaxis.set_major_formatter(percent_ticks())
        figures.append(finished(ax, caption))
    return figures


def _time_plots(found: Screened) -> list[Figure]:
    """Of the whole file, and of the groups with the clearest periods."""
    if found.periods is None or found.tenders["date"].nunique() < 2:
        return []
    dated, figures = found.tenders.dropna(subset="date").sort_values("date"), []
    for group in list(dict.fromkeys([WHOLE_FILE, *found.periods.sort_values("p_value")["group"]]))[:_MARKETS_PLOTTED]:
        in_group = dated if group == WHOLE_FILE else dated[dated["group"] == group]
        ax = new_axes("Scores over time" + f" in {quoted(group)}" * (group != WHOLE_FILE), "", "Score before pooling")
        ax.figure.figure.set_figwidth(2 * WIDTH)
        for period in found.periods[found.periods["group"] == group].itertuples():
            ax.axvspan(period.start, period.end, color=COLOURS[1], alpha=0.15)
        ax.plot(
            in_group["date"],
            in_group["own_score"],
            ".",
            color=FAINT,
            alpha=0.45,
            markersize=4,
            rasterized=len(in_group) > 2000,
        )
        trend = in_group.groupby("date")["trend"].mean().ewm(span=max(in_group["date"].nunique() / 200, 1)).mean()
        ax.plot(trend.index, trend, color=COLOURS[0], linewidth=2)
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        figures.append(finished(ax, "A dot is a tender, and the line is what persists. Any suspect period is shaded."))
    return figures
