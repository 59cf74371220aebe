"""Screen a file of bids for collusion."""

import os
from dataclasses import dataclass

import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.data.writing import require_suffix, write_file
from bayesauction.errors import InputError
from bayesauction.report.screens import CAUTION, screen_findings, screen_report
from bayesauction.results.intervals import DEFAULT_LEVEL, checked_level
from bayesauction.screens.screening import Screened, screen_auctions


@dataclass(frozen=True, eq=False, repr=False)
class Screen(Screened):
    """What `screen` found. Printing it gives the findings in words.

    Attributes:
        tenders: A row for each auction, in the file's order, as in screen.csv.
        tests: A row for each market and test, as in tests.csv.
        periods: A row for each suspect period, as in periods.csv. It is None if the auctions have no dates.
        notes: What could not be screened, and why.
    """

    def first(self, number: int = 10) -> pd.DataFrame:
        """The rows of `tenders` that rank first."""
        return self.tenders.sort_values("rank").head(number)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        require_suffix(path, "an HTML page, which a browser can save as PDF", ".html", ".htm")
        write_file(path, screen_report(self).html())

    def __repr__(self) -> str:
        return "\n".join([*(finding.text for finding in screen_findings(self)), *self.notes, CAUTION])


def screen(
    auctions: Auctions,
    *,
    scale: str | None = None,
    covariates: str | None = None,
    by: str | None = None,
    interval: float = DEFAULT_LEVEL,
) -> Screen:
    """Rank sealed-bid tenders by how little they look competitive, and test markets and periods.

    A screen is a reason to look, and not evidence. A clean result clears nobody.

    Args:
        auctions: From `read_auctions`. If they have dates, scores are pooled over time and periods are sought.
        scale: A column that bids are roughly proportional to: an engineer's estimate, an appraisal, a ceiling.
        covariates: What else shifts bids for innocent reasons, such as `"log(estimate) + C(kind)"`.
        by: A column that sorts the auctions into markets, each of which is tested and pooled on its own too.
        interval: The credible level of the interval for a period's change in prices.
    """
    if not isinstance(auctions, Auctions):
        raise InputError(f"screen takes Auctions, not a {type(auctions).__name__}. Read it with ba.read_auctions.")
    for name, text in {"scale": scale, "covariates": covariates, "by": by}.items():
        if not isinstance(text, str | None):
            raise InputError(f"screen: {name} is a {type(text).__name__}. Give it as text that names columns.")
    return Screen(**vars(screen_auctions(auctions, scale, covariates, by, checked_level(interval))))
