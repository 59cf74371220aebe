"""The short reports of `forecast` and `advise`."""

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesauction.data.wording import counted, quoted
from bayesauction.numerics.backend import FloatArray
from bayesauction.reduced_form.next_auction.answers import Advice
from bayesauction.reduced_form.next_auction.fitting import Fitted
from bayesauction.reduced_form.next_auction.held_out import FEWEST_AUCTIONS, HeldOut
from bayesauction.reduced_form.next_auction.her_log import HerLog
from bayesauction.reduced_form.next_auction.reading import NewAuctions
from bayesauction.report.drawing import (
    COLOURS,
    FAINT,
    finished,
    legend,
    money_ticks,
    new_axes,
    page_style,
    percent_ticks,
)
from bayesauction.report.page import Finding, Report
from bayesauction.report.section import Section, data_section
from bayesauction.results.intervals import in_percent
from bayesauction.results.rounding import money, percent, with_interval
from bayesauction.specs.description import assumptions

_MOST_LISTED = 15


class Answered(NamedTuple):
    """`tables` go by their file names. `advice` is None for a forecast, and `held_out` for a very small file."""

    fitted: Fitted
    new: NewAuctions
    tables: Mapping[str, pd.DataFrame]
    advice: Advice | None
    held_out: HeldOut | None
    level: float


def next_auction_report(answered: Answered, command: str) -> Report:
    (forecaster, converged, checks), advice = answered.fitted, answered.advice
    auctions, (name, table) = forecaster.plan.auctions, next(iter(answered.tables.items()))
    trust, sound = _trust(answered)
    failures = [check.message for check in checks if check.status == "fail"]
    plot: Figure | None
    with page_style():
        if advice is None:
            findings, plot = [*_forecast_findings(table)], _forecast_plot(table, answered.new.bids, answered.level)
        else:
            findings, plot = [*_advice_findings(advice.table, auctions.procurement)], _first_curve(advice)
        sections = [_listing("Each auction", table, name), *_held_out_section(answered.held_out, answered.level)]
    if (noted := np.flatnonzero(table["note"] != "")).size:
        first = table.iloc[noted[0]]
        others = f" {counted(len(noted) - 1, 'other has', 'others have')} a note too." * (len(noted) > 1)
        text = f"Auction {quoted(first['auction'])}: {first['note']}.{others}"
        findings.append(Finding("Note", text, caution=True))
    if "firms.csv" in answered.tables:
        meaning = "The level is how far a firm's bids lie above the market's in the same auction."
        sections.append(_listing("Firms", answered.tables["firms.csv"].loc[:, :"upper"], "firms.csv", meaning))
    return Report(
        "What the next auctions will fetch" if advice is None else "What to bid",
        f"{counted(len(table), 'new auction')}, from {len(auctions):,} past ones in {PurePath(auctions.source).name}",
        findings,
        plot,
        [*trust, *_caveats(answered), *auctions.warnings],
        "fail" if not converged else "pass" if sound and not auctions.warnings else "warn",
        f"Ranges in brackets are {in_percent(answered.level)} intervals.",
        sections,
        [
            data_section(auctions),
            Section(
                "The model",
                points=[text for text in assumptions(forecaster.plan) if "idders" not in text],
                checks=checks,
            ),
            Section("To reproduce", code=command),
        ],
        [] if converged else ["The fit has not converged. Do not rely on any figure here.", *failures],
    )


def _with_range(row: pd.Series, name: str) -> str:
    return with_interval(row[name], row["lower"], row["upper"], form=money)


def _forecast_findings(table: pd.DataFrame) -> Iterator[Finding]:
    first = table.iloc[0]
    name, price = quoted(first["auction"]), _with_range(first, "winning_bid")
    if np.isfinite(first["winning_bid"]):
        yield Finding(money(first["winning_bid"]), f"Auction {name} should go for about {price}.", label="winning bid")
    if first["bids_lower"] < first["bids_upper"] or first["no_sale"] > 0:
        text = (
            f"It should draw {first['bids']:.1f} bids on average ({first['bids_lower']:g} to {first['bids_upper']:g})."
        )
        risk = f" The chance of no sale is {percent(first['no_sale'], 0)}." * bool(first["no_sale"] > 0)
        yield Finding(f"{first['bids']:.1f}", text + risk, label="bids")
    if len(table) > 1 and table["winning_bid"].notna().all():
        total = money(table["winning_bid"].sum())
        yield Finding(total, f"The forecasts for all {len(table):,} auctions add up to {total}.", label="in all")
    if "percentile" in table and table["percentile"].count():
        lowest = table.loc[table["percentile"].idxmin()]
        above = 100 - np.ceil(max(lowest["percentile"], 1))
        among = " is the lowest for its job, and" * int(table["percentile"].count() > 1)
        text = (
            f"The bid in auction {quoted(lowest['auction'])}{among} "
            f"lies below {above:.0f}% of the winning bids that were to be expected."
        )
        yield Finding(f"{lowest['percentile']:.0f}", text, caution=lowest["percentile"] < 5, label="percentile")


def _advice_findings(table: pd.DataFrame, procurement: bool) -> Iterator[Finding]:
    if (advised := table.dropna(subset="bid")).empty:
        yield Finding("No bid", "No bid that meets the reserve would make a profit.", caution=True)
        return
    first, value = advised.iloc[0], "cost" if procurement else "value"
    bid, markup = _with_range(first, "bid"), abs(first["bid"] / first["value"] - 1)
    text = (
        f"In auction {quoted(first['auction'])}, bid {bid}. That is {percent(markup)} "
        f"{'above' if procurement else 'below'} your {value} of {money(first['value'])}."
    )
    yield Finding(money(first["bid"]), text, label="best bid")
    chance, profit = percent(first["win_probability"], 0), money(first["expected_profit"])
    yield Finding(
        chance, f"Its chance of winning is {chance}, which makes an expected profit of {profit}.", label="chance to win"
    )
    if len(advised) > 1:
        total, wins = money(table["expected_profit"].sum()), table["win_probability"].sum()
        text = f"The bids advised for all {len(advised):,} auctions should win {wins:,.1f} of them, and earn {total}."
        yield Finding(total, text, label="expected profit")


def _trust(answered: Answered) -> tuple[list[str], bool]:
    """What the held-out auctions showed, and whether it was as the model promised."""
    if (tested := answered.held_out) is None:
        return [f"With fewer than {FEWEST_AUCTIONS} auctions, none could be held back to test the model."], False
    count, level, sound = int(tested.auctions["actual"].count()), answered.level, True
    which = (
        f"the latest {len(tested.auctions):,} auctions"
        if tested.latest
        else f"{len(tested.auctions):,} auctions chosen at random"
    )
    sentences = [f"The model was fitted again without {which}, and tested on them."]
    if count:
        sound = abs(tested.coverage - level) < 0.03 + 2 * np.sqrt(level * (1 - level) / count)
        sentences.append(f"Its {in_percent(level)} intervals held {percent(tested.coverage, 0)} of their winning bids.")
    if len(bids := tested.bids):
        halves = bids.groupby(bids["win_probability"] > bids["win_probability"].median())[
            ["win_probability", "won"]
        ].mean()
        (low, low_won), (high, high_won) = halves.iloc[[0, -1]].to_numpy()
        sound &= (halves["won"] - halves["win_probability"]).abs().max() < 0.05 + np.sqrt(2 / len(bids))
        sentences.append(
            f"It gave the better half of their bids a {high:.0%} chance, and {high_won:.0%} won. It gave the others "
            f"{low:.0%}, and {low_won:.0%} won."
        )
    return [" ".join(sentences) + " That is further off than chance explains." * (not sound)], bool(sound)


def _caveats(answered: Answered) -> Iterator[str]:
    forecaster, advice = answered.fitted.forecaster, answered.advice
    value, plan = "cost" if forecaster.plan.auctions.procurement else "value", forecaster.plan
    if (drift := forecaster.drift) is not None:
        yield f"The level of bids drifts by about {percent(drift.yearly, 0)} a year. The answers start from the latest."
    if advice is None:
        if isinstance(forecaster, HerLog):
            yield "The winning bid is forecast for auctions in which you take part, and bid as you used to."
        elif plan.auctions.min_bids:
            yield "The file has no auction that drew no bid, so the chance of that is not counted."
        return
    if isinstance(forecaster, HerLog) and not forecaster.has_values and not plan.auctions.table["best_rival"].any():
        yield (
            f"The log has neither winning prices nor past {value}s with markups that varied. So it can only bound how "
            f"far your bids moved with your rivals', and the advice is rough. Add past {value}s, or prices."
        )
    elif not isinstance(forecaster, HerLog) and not advice.pooled:
        yield (
            f"Your {value} is taken as a sign of your rivals', and as typical of a bidder here. If yours are usually "
            f"better than theirs, your chances are better than stated: add your past {value}s to the file of bids."
        )
    if advice.pooled:
        yield f"Your {value}s in many auctions were taken for a fair sample, which shows how you stand to the market."
    yield "Rivals are taken to bid as they have, and not to answer a change in your bidding."


def _listing(title: str, table: pd.DataFrame, name: str, *paragraphs: str) -> Section:
    rest = [f"These are the first {_MOST_LISTED} of {len(table):,} in {name}."] * (len(table) > _MOST_LISTED)
    shown = table.head(_MOST_LISTED).drop(columns=["bids_lower", "bids_upper"], errors="ignore")
    shown = shown.loc[:, (shown != "").any() & shown.notna().any()]
    shares = ["level", "lower", "upper"] if "level" in shown else shown.filter(["no_sale", "win_probability"]).columns
    shown = shown.assign(**{name: shown[name].map("{:z.1%}".format, na_action="ignore") for name in shares})
    return Section(title, [*paragraphs, *rest], tables=[shown.rename(columns=lambda name: name.replace("_", " "))])


def _forecast_plot(table: pd.DataFrame, bids: FloatArray, level: float) -> Figure:
    shown, ax = table.head(8), new_axes("The winning bid", "", "Auction")
    places = -np.arange(len(shown))
    ax.hlines(places, shown["lower"], shown["upper"], color=COLOURS[0], alpha=0.3, linewidth=8)
    ax.plot(shown["winning_bid"], places, "o", color=COLOURS[0], label="Forecast")
    ax.set_yticks(places, [str(name)[:20] for name in shown["auction"]])
    ax.set_ylim(0.4 - len(shown), 0.6)
    if shown["upper"].max() > 10 * shown["lower"].min():
        ax.set_xscale("log")
    if np.isfinite(bids[:8]).any():
        ax.plot(bids[:8], places, "x", color=COLOURS[1], label="Bid received")
        legend(ax)
    ax.xaxis.set_major_formatter(money_ticks())
    return finished(ax, f"Medians and {in_percent(level)} intervals{', for the first 8 auctions' * (len(table) > 8)}.")


def _first_curve(advice: Advice) -> Figure | None:
    if advice.curve.empty:
        return None
    advised = advice.table.dropna(subset="bid")
    return curve_plot(advised.iloc[0], advice.curve.head(len(advice.curve) // len(advised)))


def curve_plot(advice: pd.Series, curve: pd.DataFrame, ax: Axes | None = None) -> Figure:
    ax = new_axes("What each bid would earn", "Bid", "Expected profit", ax)
    ax.axvspan(advice["lower"], advice["upper"], color=COLOURS[0], alpha=0.15, linewidth=0)
    ax.plot(curve["bid"], curve["expected_profit"], color=COLOURS[0])
    ax.plot(advice["bid"], advice["expected_profit"], "o", color=COLOURS[0])
    ax.yaxis.label.set_color(COLOURS[0])
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_formatter(money_ticks())
    ax.yaxis.set_major_formatter(money_ticks())
    ax.locator_params(axis="x", nbins=5)
    chances = ax.twinx()
    chances.plot(curve["bid"], curve["win_probability"], "--", color=COLOURS[1])
    chances.set_ylabel("Chance of winning (dashed)", color=COLOURS[1])
    chances.set_ylim(bottom=0)
    chances.yaxis.set_major_formatter(percent_ticks())
    chances.tick_params(color=FAINT, labelsize=9)
    chances.spines[["top", "left", "bottom"]].set_visible(False)
    return finished(ax, f"Auction {quoted(advice['auction'])}. The dot is the advice, and the band its interval.")


def _held_out_section(tested: HeldOut | None, level: float) -> list[Section]:
    if tested is None:
        return []
    paragraphs, figures = [], []
    if len(known := tested.auctions.dropna(subset=["actual", "winning_bid"]).sort_values("winning_bid")):
        errors = known["actual"] / known["winning_bid"]
        paragraphs.append(
            f"Half of the winning bids came within {percent((errors - 1).abs().median(), 0)} of their forecast."
        )
        ax = new_axes("Winning bids against forecasts", "Auctions, from the smallest forecast", "Over the forecast")
        places = np.arange(len(known)) + 1
        ax.vlines(
            places, *(known[end] / known["winning_bid"] for end in ("lower", "upper")), color=COLOURS[0], alpha=0.2
        )
        ax.plot(places, errors, ".", color=COLOURS[0])
        ax.set_yscale("log", base=2)
        ax.yaxis.set_major_formatter(percent_ticks())
        figures.append(finished(ax, f"Each dot is a winning bid, and each line its {in_percent(level)} interval."))
    if len(bids := tested.bids):
        paragraphs.append(
            f"The log loss of whether each of {len(bids):,} bids won was {tested.log_loss():.3f}; lower is better. "
            f"Giving all of an auction's bids the same chance scores {tested.log_loss('naive'):.3f}."
        )
        groups = bids.groupby(
            pd.qcut(bids["win_probability"].rank(method="first"), min(6, len(bids)), labels=False)
        ).mean()
        ax = new_axes("Stated chances against wins", "Stated chance of winning", "Share that won")
        ax.axline((0, 0), slope=1, color=FAINT, linewidth=1)
        ax.plot(groups["win_probability"], groups["won"], "o", color=COLOURS[0])
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(percent_ticks())
        figures.append(finished(ax, "Bids in six groups of equal size. Chances that are right lie near the line."))
    return [Section("How it did on auctions that it had not seen", paragraphs, figures)]
