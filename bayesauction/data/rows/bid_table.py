"""The bids beside the table's other columns, and a doubt that those columns may raise about their reading."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import cell_text
from bayesauction.data.rows.exclusions import Exclusions, Mask, is_most
from bayesauction.data.rows.layout import Layout, Options
from bayesauction.data.vocabulary import meaning
from bayesauction.data.wording import backticked, counted, flag, quoted
from bayesauction.errors import InputError

Codes = NDArray[np.intp]
Floats = NDArray[np.float64]


class Doubt(NamedTuple):
    """What was found, the `remedy`, whether it `stops` the reading, and the `column` that it rests on, if on one."""

    found: str
    remedy: str
    stops: bool = False
    column: str | None = None

    def report(self, exclusions: Exclusions) -> None:
        if self.stops:
            escape = self.column and f" If the reading is right as it is, pass {flag('--ignore', self.column)}."
            stop = f"{exclusions.source}: {self.found}\n{self.remedy}{escape or ''}"
            raise InputError("\n".join([stop, *exclusions.warnings]))  # an earlier doubt may be the cause
        exclusions.warnings.append(f"{self.found} {self.remedy}")


@dataclass(frozen=True, eq=False)
class BidTable:
    """The entries of `exclusions` at the positions `entries`, which are the bids that have an auction and a price.

    Attributes:
        origin: Each bid's row in `columns`, which are the table's other columns as numbers or text.
        header: All the table's columns, in their order.
    """

    exclusions: Exclusions
    entries: Codes
    origin: Codes
    columns: pd.DataFrame
    header: list[str]
    layout: Layout
    options: Options
    observed: str
    _codes: dict[str, Codes] = field(default_factory=dict, init=False)

    @cached_property
    def auction(self) -> Codes:
        return self.exclusions.auction[self.entries]

    @cached_property
    def amount(self) -> Floats:
        return self.exclusions.bid[self.entries]

    @cached_property
    def bidder(self) -> NDArray[np.object_]:
        return self.exclusions.bidder[self.entries]

    @cached_property
    def standing(self) -> Floats:
        """Each bid's log score, signed so that the lowest wins."""
        return np.log(self.exclusions.score[self.entries]) * (1 if self.exclusions.procurement else -1)

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        """How many bids each auction has."""
        return self.tally(np.ones(len(self.auction), bool))

    @cached_property
    def is_best(self) -> Mask:
        """The bids that beat or tie all their rivals, and have some."""
        return (self.standing == self.best()[self.auction]) & (self.sizes > 1)[self.auction]

    @cached_property
    def steps(self) -> tuple[Codes, Codes, Floats]:
        """Each pair of neighbours in the ranking of an auction: the better bid, the worse, and their log ratio."""
        order = np.lexsort((self.standing, self.auction))
        rivals = np.diff(self.auction[order]) == 0
        return order[:-1][rivals], order[1:][rivals], np.diff(self.standing[order])[rivals]

    @cached_property
    def varying(self) -> list[str]:
        """The columns that differ between the bids of some auction, if only by being empty."""
        better, worse, _ = self.steps
        cells = ((name, pd.factorize(self.cells(name))[0]) for name in self.columns.columns)
        return [name for name, codes in cells if (codes[better] != codes[worse]).any()]

    def keeping(self, bids: Mask) -> "BidTable":
        return self if bids.all() else replace(self, entries=self.entries[bids], origin=self.origin[bids])

    def named(self, role: str) -> list[str]:
        return meaning(role, self.columns.columns)

    def is_text(self, name: str) -> bool:
        return self.columns[name].dtype.kind != "f"

    def cells(self, name: str) -> NDArray:
        return self.columns[name].to_numpy()[self.origin]

    def codes(self, name: str) -> Codes:
        """A number for each distinct cell of a column, and -1 for an empty one."""
        if name not in self._codes:
            self._codes[name] = pd.factorize(self.cells(name))[0]
        return self._codes[name]

    def tally(self, bids: Mask) -> NDArray[np.int64]:
        """How many of `bids` each auction has."""
        return np.bincount(self.auction[bids], minlength=len(self.exclusions.ids))

    def repeats(self, *codes: Codes) -> Mask:
        """The bids that equal an earlier one of their auction in all of `codes`, none of which is empty."""
        again = pd.DataFrame(dict(enumerate((self.auction, *codes)))).duplicated().to_numpy()
        return again & np.all([part >= 0 for part in codes], axis=0)

    def distinct(self, codes: Codes) -> NDArray[np.int64]:
        """How many different `codes` each auction has."""
        return self.tally(~self.repeats(codes) & (codes >= 0))

    def best(self, among: Mask | slice = slice(None), sign: int = 1) -> Floats:
        """Each auction's best standing `among` some bids, or with `sign` -1 its worst; infinite if it has none."""
        ends = np.full(len(self.exclusions.ids), np.inf)
        np.minimum.at(ends, self.auction[among], sign * self.standing[among])
        return sign * ends

    def first(self, auctions: Mask, bids: Mask | bool = True) -> int:
        """The first of `bids` that lies in one of `auctions`."""
        return int((auctions[self.auction] & bids).argmax())

    def rival(self, bid: int, among: Mask) -> int:
        return int(((self.auction == self.auction[bid]) & among).argmax())

    def where(self, bid: int) -> str:
        return f"auction {quoted(self.exclusions.ids[self.auction[bid]])}, {self.exclusions.place(self.entries[bid])}"

    def label(self, name: str, bid: int) -> str:
        return quoted(cell_text(self.columns[name].iloc[self.origin[bid]]))

    def share(self, auctions: Mask) -> str:
        return f"{auctions.sum():,} of {counted(int((self.sizes > 0).sum()), 'auction')}"

    def is_common(self, auctions: Mask, least: float = 0.05) -> bool:
        """Whether something happens in too many auctions to be a slip."""
        return bool(auctions.sum() > least * (self.sizes > 0).sum())

    def is_usual(self, auctions: Mask) -> bool:
        """Whether something happens in most of the auctions that have rival bids."""
        return is_most(int(auctions.sum()), int((self.sizes > 1).sum()))

    def finer_key(self, name: str = "COLUMN") -> str:
        return flag("--auction", *self.layout.key, name)

    def condition(self, name: str, bids: Mask) -> str:
        """The flag that keeps the rows whose cell in a column is that of one of `bids`."""
        labels = [cell_text(cell) for cell in pd.unique(self.cells(name)[bids])]
        typed = [json.dumps(text, ensure_ascii=False) if self.is_text(name) or not text else text for text in labels]
        test = f"== {typed[0]}" if len(typed) == 1 else f"in [{', '.join(typed)}]"
        return flag("--where", f"{backticked(name)} {test}")
