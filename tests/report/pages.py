"""Read a page as a browser would."""

import base64
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd

from bayesauction.data.writing import write_file
from bayesauction.report.drawing import new_axes
from bayesauction.report.page import Finding
from bayesauction.report.section import Section
from tests.report.unsampled import MARKUP, report_of, results_for


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, text):
        if text.strip() and self.lasttag not in ("style", "title"):
            self.texts.append((self.lasttag, text.strip()))

    def all(self, tag):
        return [attributes for own, attributes in self.elements if own == tag]

    def within(self, tag):
        return [text for own, text in self.texts if own == tag]

    @property
    def text(self):
        return " ".join(text for _, text in self.texts)

    @property
    def drawings(self):
        return [ElementTree.fromstring(base64.b64decode(image["src"].split(",")[1])) for image in self.all("img")]


def written(report, path):
    write_file(path, report.html())
    return Page(path.read_text(encoding="utf-8"))


def written_with_markup(path):
    """With markup in a column's name, an auction's id, the file's name, the command and every part of a section."""
    results = results_for("covariates")
    auctions = replace(results.plan.auctions, source="<i>bids.csv", notes=(f"Auction {MARKUP} drew no bid.",))
    ax = new_axes(MARKUP, MARKUP, MARKUP)
    ax.bar([MARKUP, "入札"], [1, 20], log=True)
    ax.figure.set_label(MARKUP)
    table = pd.DataFrame({"auction": [MARKUP], MARKUP: [1.5]})
    table.attrs["caption"] = MARKUP
    results = replace(results, plan=replace(results.plan, auctions=auctions))
    report = report_of(results, command=MARKUP)
    findings = [Finding(MARKUP, MARKUP, label=MARKUP), *report.findings[1:]]
    sections = [*report.sections, Section(MARKUP, [MARKUP], [ax.figure], [table])]
    return written(replace(report, findings=findings, sections=sections), path)
