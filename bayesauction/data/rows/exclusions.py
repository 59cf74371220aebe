"""The account kept while bids are screened: what is still in use, and why the rest is not."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.wording import counted, quoted

Mask = NDArray[np.bool_]


def too_many(flawed: int, total: int) -> bool:
    """Whether flaws are too common to be slips, so that a column must mean something else."""
    return flawed > 2 and flawed > 0.05 * total


def is_most(flawed: int, total: int) -> bool:
    """Whether a flaw is the rule, on evidence enough that every result would be wrong."""
    return flawed > max(2, total / 2)


@dataclass(eq=False)
class Exclusions:
    """Rows and auctions under screening. Nothing leaves except through a method that records why.

    Attributes:
        ids: Every auction in the input.
        auction: Each row's position in `ids`; -1 if the row names no auction.
        place: Where the user finds a row, such as 'line 7'.
        used: Whether each row is still a bid in use.
        row_notes: What is special about each row.
        kept: Whether each auction is still in use.
        score_factor: Each row's score over its bid: 1 unless a preference favours the bidder.
    """

    source: str
    ids: pd.Index
    auction: NDArray[np.intp]
    bid: NDArray[np.float64]
    bidder: NDArray[np.object_]
    procurement: bool
    place: Callable[[int], str]
    notes: list[str]
    warnings: list[str]
    used: Mask = field(init=False)
    row_notes: NDArray[np.object_] = field(init=False)
    kept: Mask = field(init=False)
    score_factor: NDArray[np.float64] = field(init=False)

    def __post_init__(self) -> None:
        self.used = np.ones(len(self.bid), bool)
        self.row_notes = np.full(len(self.bid), "", dtype=object)
        self.kept = np.ones(len(self.ids), bool)
        self.score_factor = np.ones(len(self.bid))

    @property
    def score(self) -> NDArray[np.float64]:
        return self.bid * self.score_factor

    def tally(self, rows: Mask) -> NDArray[np.int64]:
        """How many of `rows` each auction has."""
        return np.bincount(self.auction[rows & (self.auction >= 0)], minlength=len(self.ids))

    def rows_of(self, auctions: Mask) -> Mask:
        return np.append(auctions, False)[self.auction]  # a row with no auction is at -1

    def best_first(self, among: Mask | bool = True) -> pd.DataFrame:
        """The `auction` and `bidder` of the rows in use, indexed by position, from the best score to the worst."""
        rank = self.score if self.procurement else -self.score
        rows = pd.DataFrame({"auction": self.auction, "bidder": self.bidder, "rank": rank})[self.used & among]
        return rows.sort_values(["rank", "bidder"])

    def marked(self, positions: pd.Index) -> Mask:
        rows = np.zeros(len(self.bid), bool)
        rows[positions] = True
        return rows

    def first_auction(self, auctions: Mask) -> str:
        row = int(self.rows_of(auctions).argmax())
        return f"auction {quoted(self.ids[self.auction[row]])}, {self.place(row)}"

    def flag_rows(self, rows: Mask, note: str, finding: str, advice: str = "") -> None:
        """Note something on rows in use, and count them in a sentence that starts with `finding`."""
        if (rows := rows & self.used).any():
            self.row_notes[rows] = note
            count = counted(int(rows.sum()), "row")
            self.notes.append(f"{finding}: {count} (first: {self.place(int(rows.argmax()))}). {advice}".strip())

    def drop_rows(self, rows: Mask, reason: str, *, quietly: bool = False) -> Mask:
        """Set rows aside, and return those among them that were still in use. If `quietly`, a warning will say so."""
        rows = rows & self.used
        if quietly:
            self.row_notes[rows] = reason
        else:
            self.flag_rows(rows, reason, f"Set aside, {reason}")
        self.used &= ~rows
        return rows

    def drop_auctions(self, auctions: Mask, reason: str) -> None:
        if (auctions := auctions & self.kept).any():
            count = counted(int(auctions.sum()), "auction")
            self.notes.append(f"Set aside, {reason}: {count} (first: {self.first_auction(auctions)}).")
            rows = self.rows_of(auctions)
            self.row_notes[rows & (self.used | (self.row_notes == ""))] = reason
            self.used &= ~rows
            self.kept &= ~auctions
