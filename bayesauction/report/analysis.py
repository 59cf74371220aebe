"""The report of an analysis: the average's findings first, and then what was tried."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesauction.comparison.analysis.averaging import as_one_fit, posteriors_of
from bayesauction.comparison.analysis.candidates import ENDOGENOUS, REDUCED_FORM, SPREAD, THEORIES
from bayesauction.comparison.analysis.verdicts import EQUILIBRIUM_FITS
from bayesauction.data.wording import counted
from bayesauction.fitting.running import at_mass
from bayesauction.report.contents import classical_section, given_or_default_policy, sections_on_types
from bayesauction.report.drawing import COLOURS, FAINT, finished, new_axes, page_style, percent_ticks
from bayesauction.report.findings import estimates, information_finding, markups_finding, values_finding
from bayesauction.report.page import Opening, report_page
from bayesauction.report.policy import Policy, policy_over
from bayesauction.report.recipe import analysis_recipe
from bayesauction.report.section import Section
from bayesauction.results.average import Average
from bayesauction.results.intervals import in_percent
from bayesauction.results.results import Results
from bayesauction.results.rounding import from_draws, percent, with_interval
from bayesauction.results.words import words_for

_EXTENSIONS = {
    SPREAD: "the spread of values differs between auctions",
    ENDOGENOUS: "lots that draw more bidders differ in their values",
}
# What bidders know of their number changes no bid there.
_IN_SECOND_PRICE = {
    "known": "the file counts every bidder",
    "uncertain": "bidders come at random, and some may go unseen",
}


def analysis_page(average: Average, command: str | None = None, policy: Policy | None = None) -> str:
    shown, leader = as_one_fit(average), average.leader
    with page_style():
        default = partial(policy_over, posteriors_of(average.weighted), average.interval, None)
        sections = [
            *sections_on_types(shown),
            given_or_default_policy(policy, default),
            classical_section(at_mass(leader, average.interval)),
        ]
        found, first = analysis_findings(average, shown), [_models_section(average)]
    opening = Opening(average.converged, found, analysis_recipe(average), first)
    return report_page(shown, command=command, sections=sections, opening=opening)


def analysis_findings(average: Average, shown: Results) -> list[str]:
    """`shown` is the average as one fit."""
    markups, values, spanned = markups_finding(shown), values_finding(shown), information_finding(shown)
    others = [finding for finding in estimates(shown) if finding not in (markups, values, spanned)]
    theories = spanned or _theories(average)
    doubt = [message for *check, message in average.tables["checks"].to_numpy() if check == [EQUILIBRIUM_FITS, "warn"]]
    # That no equilibrium explains the bids comes before all else; that one is missing, beside the theories.
    first, doubt = ([], doubt) if average.leader.plan.has_equilibrium else (doubt, [])
    if shown.spec.second_price:
        return [values, markups, theories, *others]
    if shown.plan.auctions.recorded.max() <= 1:
        return [*first, markups, theories, *doubt, values, *others]
    posterior, mass, value = shown.groups["posterior"], average.interval, words_for(shown.plan).value
    which = "The typical bid" if shown.plan.auctions.observed == "all" else "Among the top two, the typical bid"
    side = "above" if shown.plan.auctions.procurement else "below"
    markup = from_draws(posterior["median_markup"], mass, True, " of the bid")
    winners = (
        f"Winners' markups were perhaps {from_draws(posterior['median_winner_markup'], mass, True)}. Trust that less "
        f"than its range suggests: it rests on the most extreme {value}s, of which bids say little, and models that "
        "fit equally well can halve or double it."
    )
    headline = f"{which} lay {side} the bidder's {value} by a markup of {markup}."
    return [*first, headline, theories, *doubt, values, winners, *others]


def _theories(average: Average) -> str:
    models = average.tables["models"].set_index("model")
    tried = f"Of {counted(int(models['elpd'].notna().sum()), 'model')} tried,"
    by_name = {
        name: _meanings(average)[fit.spec.bidders.name if name == REDUCED_FORM else name.split(" + ")[0]]
        for name, fit in average.members.items()
    }
    if len(by_name) == 1:
        return f"{tried} one is kept, in which {next(iter(by_name.values()))}."
    kept = f"{tried} the bids cannot choose among {len(by_name)}, so the ranges span them all"
    if average.leader.spec.second_price:
        return f"{kept}: {'; '.join(by_name.values())}."
    each = (f"{percent(models['median_markup'][name])} if {theory}" for name, theory in by_name.items())
    return f"{kept}. The markup is {'; '.join(each)}."


def _meanings(average: Average) -> dict[str, str]:
    if not average.leader.spec.second_price:
        return THEORIES
    return {name: meaning for name, meaning in (THEORIES | _IN_SECOND_PRICE).items() if name != "latent"}


def _models_section(average: Average) -> Section:
    models, leader = average.tables["models"], next(iter(average.members))
    meanings = [f"“{name}”, {meaning}" for name, meaning in (_meanings(average) | _EXTENSIONS).items()]
    paragraphs = [
        "Each model is scored by how well it predicts the bids of an auction that it has not seen, given their number. "
        "Equilibrium models within two standard errors of the best are averaged, with a weight of at least a tenth "
        "each. The reduced form, which imposes no equilibrium, has weight only where they fail. "
        f"Under {'; under '.join(meanings)}. A check's advice to change the model is in the flags of bayesauction fit."
    ]
    if len(average.members) > 1:
        paragraphs.append(
            "Values, markups, numbers of bidders and policy are the average's. The other findings, the assumptions, "
            f"the other plots and the checks are those of the heaviest model, “{leader}”."
        )
    if "method" in models and (models["method"] == "draws").any():
        paragraphs.append(
            "The models that were sampled are compared with each other by their draws. The rest are compared at the "
            "posterior's mode, with the model that scores best there."
        )
    figures = [] if average.leader.spec.second_price else [_markups_by_model(models, average.interval)]
    return Section("Models", paragraphs, figures, [_models_table(models, average.leader.plan.recording.closing_price)])


def _models_table(models: pd.DataFrame, closing_price: bool) -> pd.DataFrame:
    def cells(row: pd.Series) -> tuple[str, ...]:
        if np.isnan(row["elpd"]):
            return row["model"], "", "", "", row["note"]
        behind = f"{-row['difference']:,.1f} ± {row['difference_se']:,.1f}" if row["difference"] else "best"
        markup, sampled = row["median_markup"], not np.isnan(row["lower"])
        figure = with_interval(markup, row["lower"], row["upper"], share=True) if sampled else percent(markup)
        return row["model"], behind, f"{row['weight']:.0%}" if row["weight"] else "", figure, row["note"]

    headings = [
        "Model",
        "Score behind the best",
        "Weight",
        "Winner keeps" if closing_price else "Median markup",
        "Note",
    ]
    return pd.DataFrame([cells(row) for _, row in models.iterrows()], columns=headings)


def _markups_by_model(models: pd.DataFrame, mass: float) -> Figure:
    scored = models.dropna(subset="elpd").reset_index(drop=True)
    ax = new_axes("The markup by model", "Median markup", "")
    ax.figure.figure.set_size_inches(2 * ax.figure.figure.get_figwidth(), 1.0 + 0.2 * len(scored))
    for colour, rows in ((COLOURS[0], scored[scored["weight"] > 0]), (FAINT, scored[scored["weight"] == 0])):
        ax.hlines(rows.index, rows["lower"], rows["upper"], colors=colour, linewidth=2)
        ax.scatter(rows["median_markup"], rows.index, s=12 + 90 * rows["weight"], color=colour)
    ax.set_yticks(scored.index, scored["model"])
    ax.set(ylim=(len(scored) - 0.5, -0.5), xlim=(0, None))
    ax.xaxis.set_major_formatter(percent_ticks())
    caption = f"The best score is at the top. Blue models are averaged. Bars are {in_percent(mass)} intervals."
    return finished(ax, caption)
