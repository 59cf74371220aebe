"""One page that holds the whole of a fit and needs nothing else to be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bayesauction.data.auctions import facts_of
from bayesauction.data.wording import counted
from bayesauction.report.cells import cells_of
from bayesauction.report.drawing import WIDTH, as_data_uri, page_style
from bayesauction.report.findings import estimates, ranges_note
from bayesauction.report.plots import informative_plots
from bayesauction.report.recipe import python_recipe
from bayesauction.report.reference import describe_reference
from bayesauction.report.section import Section
from bayesauction.report.workbook import workbook
from bayesauction.results.intervals import in_percent
from bayesauction.results.results import Results
from bayesauction.results.words import words_for
from bayesauction.specs.description import assumptions, priors_table
from bayesauction.version import __version__

_FORMATS = {"first-price": "First-price", "english": "English", "vickrey": "Vickrey"}
_GRAVEST_FIRST = ("fail", "warn", "pass")


class Finding(NamedTuple):
    """A sentence or two, and the number (or a word) to set large beside them. A `caution` stands out in colour."""

    figure: str
    text: str
    caution: bool = False


@dataclass(frozen=True, eq=False)
class Report:
    """One printed page for a reader who will read no more, then `sections`, then an `appendix`. All text is plain.

    Attributes:
        findings: At most five fit the first page, which also holds the one `plot` and `trust`.
        trust: A few short paragraphs on how far to trust the findings. `status` gives them their colour.
        note: Small print beneath the findings, such as what the ranges are.
        alarm: If the figures must not be used: a sentence that says so, and then the reasons.
    """

    title: str
    subtitle: str
    findings: Sequence[Finding]
    plot: Figure | None = None
    trust: Sequence[str] = ()
    status: Literal["pass", "warn", "fail"] = "pass"
    note: str = ""
    sections: Sequence[Section] = ()
    appendix: Sequence[Section] = ()
    alarm: Sequence[str] = ()

    def html(self) -> str:
        """One file, with no scripts, that fetches nothing."""
        loader = PackageLoader("bayesauction.report")
        pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        pages.filters |= {"cells": cells_of, "data_uri": as_data_uri, "title_of": lambda ax: ax.get_title("left")}
        with page_style():
            return pages.get_template("report.html").render(report=self, version=__version__, plot_width=WIDTH)

    def files(self, tables: Mapping[str, object]) -> dict[str, str | bytes]:
        """The page, and a workbook of the findings and of each DataFrame among `tables`, by their file names."""
        text = {
            self.title: [self.subtitle, *self.alarm],
            "Findings": [*(finding.text for finding in self.findings), self.note],
            "How far to trust this": self.trust,
        }
        return {"report.html": self.html(), "results.xlsx": workbook(text, tables)}


class Opening(NamedTuple):
    """What the page says first, and the Python that makes it again. `sections` come straight after the findings."""

    converged: bool
    findings: Sequence[str]
    recipe: str
    sections: Sequence[Section] = ()


def report_page(
    results: Results, *, command: str | None = None, sections: Sequence[Section] = (), opening: Opening | None = None
) -> str:
    """The HTML. `command` is the line that made the fit, and `sections` go after the plots."""
    opening = opening or Opening(results.convergence.converged, estimates(results), python_recipe(results))
    with page_style():
        return _page(results, command, sections, opening)


def _page(results: Results, command: str | None, sections: Sequence[Section], opening: Opening) -> str:
    plan, auctions = results.plan, results.plan.auctions
    pages = Environment(
        loader=PackageLoader("bayesauction.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    pages.filters |= {
        "cells": cells_of,
        "data_uri": as_data_uri,
        "title_of": lambda ax: ax.get_title("left") or ax.get_title(),
    }
    plots = Section("Plots", [describe_reference(plan)], informative_plots(results))
    checks = results.tables["checks"].itertuples(index=False)
    return pages.get_template("page.html").render(
        title=f"{_FORMATS[plan.spec.format]} {'procurement' if auctions.procurement else 'sale'}s",
        size=f"{counted(len(auctions.bids), words_for(plan).bid)} in {counted(len(auctions), 'auction')}",
        source=PurePath(auctions.source).name,  # a client has no use for the analyst's folders
        converged=opening.converged,
        findings=opening.findings,
        first_sections=opening.sections,
        intervals=ranges_note(results.interval),
        mass=in_percent(results.interval),
        facts=facts_of(auctions).items(),
        notes=auctions.notes,
        assumptions=assumptions(plan),
        priors=priors_table(plan.parameters),
        sections=[plots, *sections],
        checks=sorted(checks, key=lambda check: _GRAVEST_FIRST.index(check.status)),
        summary=results.tables["summary"],
        sizes=results.groups["posterior"].sizes,
        command=command,
        recipe=opening.recipe,
        version=__version__,
        plot_width=WIDTH,
    )
