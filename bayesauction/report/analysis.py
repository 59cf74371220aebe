"""What a report says of the models that an analysis tried."""

from typing import cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesauction.comparison.analysis.candidates import ENDOGENOUS, REDUCED_FORM, SPREAD, THEORIES
from bayesauction.reduced_form.spec import InformationStructure
from bayesauction.report.drawing import COLOURS, FAINT, finished, new_axes, percent_ticks
from bayesauction.report.section import Section
from bayesauction.results.average import Average
from bayesauction.results.intervals import in_percent
from bayesauction.results.rounding import percent, with_interval
from bayesauction.results.words import words_for

_EXTENSIONS = {
    SPREAD: "the spread of {value}s differs between auctions",
    ENDOGENOUS: "{lot}s that draw more bidders differ in their {value}s",
}
# What bidders know of their number changes no bid there.
_IN_SECOND_PRICE = {
    "known": "the file counts every bidder",
    "uncertain": "bidders come at random, and some may go unseen",
}


def theories_kept(average: Average) -> dict[str, str]:
    """What each model with weight assumes of bidders. A reduced form that spans both structures is left out."""
    names = {name: name.split(" + ")[0] for name in average.members}
    if REDUCED_FORM in names:
        names[REDUCED_FORM] = cast(InformationStructure, average.members[REDUCED_FORM].plan.spec.bidders).name
    return {name: _meanings(average)[theory] for name, theory in names.items() if theory != "either"}


def _meanings(average: Average) -> dict[str, str]:
    if not average.leader.spec.second_price:
        return THEORIES
    return {name: meaning for name, meaning in (THEORIES | _IN_SECOND_PRICE).items() if name != "latent"}


def models_section(average: Average) -> Section:
    models, leader = average.tables["models"], next(iter(average.members))
    words = words_for(average.leader.plan)._asdict()
    meanings = [f"“{name}”, {text.format(**words)}" for name, text in (_meanings(average) | _EXTENSIONS).items()]
    paragraphs = [
        "Each model is scored by how well it predicts the bids of an auction that it has not seen, given their number. "
        "Equilibrium models within two standard errors of the best are averaged, with a weight of at least a tenth "
        "each. The reduced form, which imposes no equilibrium, has weight only where they fail. "
        f"Under {'; under '.join(meanings)}. A check's advice to change the model is in the flags of bayesauction fit."
    ]
    if len(average.members) > 1:
        paragraphs.append(
            "The first page, the tables and policy are the average's. The further findings, the assumptions, "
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


def _markups_by_model(models: pd.DataFrame, level: float) -> Figure:
    scored = models.dropna(subset="elpd").reset_index(drop=True)
    ax = new_axes("The markup by model", "Median markup", "")
    ax.figure.figure.set_size_inches(2 * ax.figure.figure.get_figwidth(), 1.0 + 0.2 * len(scored))
    for colour, rows in ((COLOURS[0], scored[scored["weight"] > 0]), (FAINT, scored[scored["weight"] == 0])):
        ax.hlines(rows.index, rows["lower"], rows["upper"], colors=colour, linewidth=2)
        ax.scatter(rows["median_markup"], rows.index, s=12 + 90 * rows["weight"], color=colour)
    ax.set_yticks(scored.index, scored["model"])
    ax.set(ylim=(len(scored) - 0.5, -0.5), xlim=(0, None))
    ax.xaxis.set_major_formatter(percent_ticks())
    caption = f"The best score is at the top. Blue models are averaged. Bars are {in_percent(level)} intervals."
    return finished(ax, caption)
