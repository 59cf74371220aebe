"""A report, as one HTML page that needs nothing else to be read, and as a workbook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bayesauction.report.drawing import WIDTH, as_data_uri, page_style
from bayesauction.report.export import cells_of
from bayesauction.report.section import Section
from bayesauction.report.workbook import workbook
from bayesauction.version import __version__


class Finding(NamedTuple):
    """A sentence or two, and the number (or a word) to set large beside them, with a `label` of two or three words."""

    figure: str
    text: str
    caution: bool = False
    label: str = ""


@dataclass(frozen=True, eq=False)
class Report:
    """One printed page for a reader who will read no more, then `sections`, then an `appendix`. All text is plain.

    Attributes:
        findings: At most five fit the first page, which also holds the one `plot` and `trust`.
        trust: A few short paragraphs on how far to trust the findings. `status` gives them their colour.
        note: Small print beneath the findings, such as what the ranges are.
        alarm: If the figures must not be used: a sentence that says so, and then the reasons.
        further: Findings that follow the first page.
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
    further: Sequence[str] = ()

    def html(self) -> str:
        """One file, with no scripts, that fetches nothing."""
        loader = PackageLoader("bayesauction.report")
        pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        pages.filters |= {"cells": cells_of, "data_uri": as_data_uri, "title_of": lambda ax: ax.get_title("left")}
        with page_style():
            return pages.get_template("report.html").render(report=self, version=__version__, plot_width=WIDTH)

    def workbook(self, tables: Mapping[str, object]) -> bytes:
        """The findings, and then each DataFrame among `tables` as a sheet."""
        text = {
            self.title: [self.subtitle, *self.alarm],
            "Findings": [*(finding.text for finding in self.findings), self.note],
            "How far to trust this": self.trust,
            "Further findings": self.further,
        }
        checks = [check for section in self.appendix for check in section.checks]
        return workbook(text, {**tables, **({"checks": pd.DataFrame(checks)} if checks else {})})

    def files(self, tables: Mapping[str, object]) -> dict[str, str | bytes]:
        return {"report.html": self.html(), "results.xlsx": self.workbook(tables)}
