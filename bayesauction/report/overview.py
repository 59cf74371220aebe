"""A report's first page: at most five findings, in money and per cent, and how far to trust them."""

from collections.abc import Sequence

import pandas as pd

from bayesauction.checks.missing_bids import MISSING_BIDS
from bayesauction.comparison.analysis.verdicts import EQUILIBRIUM_FITS
from bayesauction.data.wording import counted
from bayesauction.report.analysis import theories_kept
from bayesauction.report.findings import values_finding
from bayesauction.report.page import Finding
from bayesauction.report.reference import spread_is_free
from bayesauction.results.average import Average
from bayesauction.results.check import Check
from bayesauction.results.results import Results
from bayesauction.results.rounding import from_draws, money, percent, with_interval
from bayesauction.results.words import words_for

MOST_FINDINGS = 5
_FEWEST_AUCTIONS_TO_QUOTE, _LEAST_SHARE_TO_QUOTE, _MOST_CHECKS_NAMED = 10, 0.05, 4
_NO_ROWS = pd.DataFrame(columns=["assumption", "median_markup"])


def main_findings(results: Results, average: Average | None, of_policy: Sequence[Finding]) -> list[Finding]:
    """The most telling first. `results` are an average's as one fit."""
    median, word = float(results.groups["posterior"]["median_value"].median()), words_for(results.plan).value
    value = Finding(money(median), values_finding(results), label=f"typical {word}")
    markups = [_markup(results, average), _margins(results)]
    found = [*_cautions(results), *([value, *markups] if results.plan.spec.second_price else markups)]
    found += [*of_policy[:2], _size(results), _competition(results), value, *of_policy[2:]]
    return list(dict.fromkeys(filter(None, found)))


def doubts(results: Results) -> list[Check]:
    """The checks that did not pass, the gravest first."""
    checks = [Check(*row) for row in results.tables["checks"].to_numpy()]
    return sorted((check for check in checks if check.status != "pass"), key=lambda check: check.status)


def _cautions(results: Results) -> list[Finding]:
    messages, texts = {check.name: check.message for check in doubts(results)}, []
    if MISSING_BIDS in messages:
        texts.append(
            "The markups below assume competition, which these bids do not show: narrow wins are rarer than among "
            "rivals who compete. Collusion is one cause, and the rules of the auction can be another. Run "
            "the command bayesauction screen before using these figures."
        )
    if EQUILIBRIUM_FITS in messages and not results.plan.has_equilibrium:
        texts.append(messages[EQUILIBRIUM_FITS])
    return [Finding("Caution", text, caution=True) for text in texts]


def _markup(results: Results, average: Average | None) -> Finding:
    plan, posterior, words, level = results.plan, results.groups["posterior"], words_for(results.plan), results.interval
    winners = posterior["median_winner_markup"]
    if plan.recording.closing_price:
        gap = from_draws(winners, level, True, f" {'below' if plan.auctions.procurement else 'above'} the price")
        return Finding(
            _share(winners.median()), f"The median winner's {words.value} lay {gap}.", label="typical margin"
        )
    if plan.spec.second_price:
        return Finding("0%", f"Bidders do best to bid their {words.value}s in this format, so there are no markups.")
    which = {"all": "bid", "top-two": "bid among the top two", "winner": "winning bid"}[plan.auctions.observed]
    markup = from_draws(posterior["median_markup"], level, True, " of the bid")
    text = f"The typical {which} lay {words.side} the bidder's {words.value} by a markup of {markup}."
    if len(theories := _markups_by_theory(results, average)) > 1:
        text += f" It is {'; '.join(f'{figure} if {theory}' for theory, figure in theories.items())}."
    for assumption, markup in results.tables.get("sensitivity", _NO_ROWS)[["assumption", "median_markup"]].to_numpy():
        text += f" With {assumption.replace('value', words.value)}, which bids cannot rule out, it is {_share(markup)}."
    if plan.auctions.observed != "winner":
        text += f" The typical winner's was {from_draws(winners, level, True)}."
    return Finding(_share(posterior["median_markup"].median()), text, label="typical markup")


def _markups_by_theory(results: Results, average: Average | None) -> dict[str, str]:
    if average is not None and len(average.members) > 1:
        theories, figures = theories_kept(average), average.tables["models"].set_index("model")["median_markup"]
        by_theory = figures[list(theories)].groupby(theories, sort=False)
        return {str(name): " to ".join(dict.fromkeys(map(_share, sorted(each)))) for name, each in by_theory}
    posterior = results.groups["posterior"]
    spanned = {"median_markup_known": "bidders know their number", "median_markup_uncertain": "they do not"}
    return {theory: _share(posterior[name].median()) for name, theory in spanned.items() if name in posterior}


def _margins(results: Results) -> Finding | None:
    if results.tables.get("margins", _NO_ROWS).empty:
        return None
    row, words = results.tables["margins"].iloc[0], words_for(results.plan)
    total = with_interval(row["total"], row["lower"], row["upper"], form=money)
    mean = with_interval(row["mean"], row["mean_lower"], row["mean_upper"], unit=" an auction", form=money)
    share = with_interval(row["share"], row["share_lower"], row["share_upper"], share=True)
    procurement, used = results.plan.auctions.procurement, len(results.plan.auctions)
    kept = f"were paid {total} more than their costs" if procurement else f"paid {total} less than their values"
    among = f"{row['auctions']:,.0f} of the " if row["auctions"] < used else ""
    return Finding(
        money(row["total"]),
        f"Over {among}{counted(used, 'auction')}, winners {kept}. That is {mean}, or {share} of the "
        f"{money(row['paid'])} that the {words.seller} {'paid' if procurement else 'received'}.",
        label="kept by winners",
    )


def _size(results: Results) -> Finding | None:
    if "markups_by_size" not in results.tables or not spread_is_free(results.plan):
        return None
    table, lots = results.tables["markups_by_size"].query("which == 'all'"), f"{words_for(results.plan).lot}s"
    size = results.plan.spec.values.scale or "mean bid"
    small, large = f"{size} up to {money(table['most'].iloc[0])}", f"from {money(table['least'].iloc[-1])}"
    return _contrast(
        table, f"for the smallest {lots}, with {small}", f"for the largest, {large}", f"small and large {lots}"
    )


def _competition(results: Results) -> Finding | None:
    fewest = max(_FEWEST_AUCTIONS_TO_QUOTE, _LEAST_SHARE_TO_QUOTE * len(results.plan.auctions))
    table = results.tables["markups"].query(f"which == 'all' and bids > 1 and auctions >= {fewest}")
    if table.empty or results.plan.spec.second_price:
        return None
    return _contrast(
        table, f"in auctions with {table['bids'].iloc[0]} bids", f"with {table['bids'].iloc[-1]}", "few and many bids"
    )


def _contrast(table: pd.DataFrame, first: str, last: str, label: str) -> Finding | None:
    """Of the first and last rows of a table of markups."""
    if len(table) < 2:
        return None
    rows = list(table.iloc[[0, -1]].itertuples())
    one, other = (with_interval(row.markup, row.lower, row.upper, share=True) for row in rows)
    text = f"The median markup was {one} {first}, and {other} {last}."
    return Finding(" vs ".join(_share(row.markup) for row in rows), text, label=label)


def _share(share: float) -> str:
    return from_draws([share], 0.5, True) if share < 0.01 else percent(float(share))


def trust(results: Results, average: Average | None) -> list[str]:
    value, total, failed = words_for(results.plan).value, len(results.tables["checks"]), doubts(results)
    paragraphs = [
        f"No {value} was observed. Each is inferred from the bids, on the assumption that bidders knew their own "
        f"{value}s and competed."
    ]
    if average is None:
        paragraphs[0] += " The ranges leave out any doubt about the model."
    else:
        tried, kept = int(average.tables["models"]["elpd"].count()), len(average.members)
        choice = f"the bids cannot choose among {kept}, so the ranges span them all" if kept > 1 else "one is kept"
        only = "".join(f", in which {theory}" for theory in theories_kept(average).values()) * (kept == 1)
        paragraphs[0] += f" Of {tried} models tried, {choice}{only}." if tried > 1 else f" One model applies{only}."
    if "margins" in results.tables:
        paragraphs.append(
            f"Trust what winners kept less than its range suggests. It rests on the most extreme {value}s, and models "
            "that fit equally well can halve or double it."
        )
    if not failed:
        return [*paragraphs, f"All {total} checks pass."]
    names = [f"“{check.name}”" for check in failed[:_MOST_CHECKS_NAMED]] + ["and more"] * (
        len(failed) > _MOST_CHECKS_NAMED
    )
    calls = "calls" if len(failed) == 1 else "call"
    return [
        *paragraphs,
        f"{len(failed)} of {total} checks {calls} for care: {', '.join(names)}. The appendix says why.",
    ]
