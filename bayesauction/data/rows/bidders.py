"""Asymmetric bidders: each bidder's type, the bid preference that goes with it, and a trait."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.formula.expressions import parse_expression
from bayesauction.data.limits import MAX_TYPES
from bayesauction.data.preference import score_factors
from bayesauction.data.rows.exclusions import Exclusions, Mask
from bayesauction.data.rows.layout import Layout, Options
from bayesauction.data.sheet import Sheet
from bayesauction.data.wording import counted, listed, quoted
from bayesauction.errors import InputError


@dataclass(frozen=True, eq=False)
class BidderField:
    """A cell for each entry of the table, NaN where it is empty, and the column or arithmetic that gave them."""

    cells: NDArray
    name: str
    flag: str

    def of_bidders(self, exclusions: Exclusions, *, must_agree: bool) -> "BidderField":
        """For a bidder with several rows in an auction: what stands on one of them holds for the others."""
        named = (exclusions.auction >= 0) & (exclusions.bidder != "")
        bidder = pd.Series(exclusions.bidder[named], dtype=object).map(str.casefold).to_numpy()
        codes, cells = pd.factorize(self.cells[named])
        given = pd.Series(np.where(codes < 0, np.nan, codes))
        first = given.groupby([exclusions.auction[named], bidder]).transform("first")
        if must_agree and (differs := (given.notna() & (given != first)).to_numpy()).any():
            row = int(np.flatnonzero(named)[differs.argmax()])
            raise InputError(
                f"{exclusions.source}: {quoted(self.name)} ({self.flag}) differs between the rows of one bidder "
                f"(first: {quoted(exclusions.bidder[row])} on {exclusions.place(row)}).\nA bidder has only one in an "
                "auction. Correct it, or check --bidder-id."
            )
        filled = self.cells.copy()
        filled[named] = np.append(cells, np.nan)[given.fillna(first).fillna(-1).to_numpy(int)]
        return BidderField(filled, self.name, self.flag)

    def require(self, exclusions: Exclusions, bids: Mask) -> None:
        """Refuse bids that have none. To set them aside would change how many rivals the others faced."""
        numeric = self.cells.dtype.kind == "f"
        if (missing := bids & (~np.isfinite(self.cells) if numeric else pd.isna(self.cells))).any():
            flaw = "empty or not a finite number" if numeric else "empty"
            hint = " Unlike log(x), log1p(x) allows 0." if numeric and "log(" in self.name else ""
            raise InputError(
                f"{exclusions.source}: {quoted(self.name)} ({self.flag}) is {flaw} for "
                f"{counted(int(missing.sum()), 'bid')} (first: {exclusions.place(int(missing.argmax()))}).\n"
                f"Fill it in for every bid, or remove those auctions from the file.{hint}"
            )

    def warn_if_shared(self, exclusions: Exclusions) -> None:
        """Rivals who never differ suggest a column that describes the auction."""
        used = exclusions.used
        rivals = pd.Series(self.cells[used]).groupby(exclusions.auction[used])
        if (rivals.size() > 1).sum() > 2 and rivals.nunique().max() == 1:
            exclusions.warnings.append(
                f"{quoted(self.name)} ({self.flag}) never differs between the bidders of an auction. If it describes "
                "the auction or only its winner, leave the flag out; what describes the auction goes in --covariates."
            )


@dataclass(frozen=True)
class AsymmetricBidders:
    """The type and the trait of each entry's bidder, as far as the user gave them."""

    type: BidderField | None
    trait: BidderField | None

    @classmethod
    def read(
        cls,
        sheet: Sheet,
        layout: Layout,
        options: Options,
        exclusions: Exclusions,
        origin: NDArray[np.intp],
        column: NDArray[np.intp],
    ) -> "AsymmetricBidders":
        types, trait = (
            _type_field(sheet, layout, origin, column),
            _trait_field(options.bidder_trait, sheet, layout, origin),
        )
        if options.rows in ("items", "revisions"):
            types = types and types.of_bidders(exclusions, must_agree=True)
            # A rating, say, may change between revisions. That of her best bid counts.
            trait = trait and trait.of_bidders(exclusions, must_agree=options.rows == "items")
        return cls(types, trait)

    @property
    def columns(self) -> dict[str, NDArray]:
        """For `Auctions.rows`."""
        types = {"type": np.where(pd.isna(self.type.cells), "", self.type.cells)} if self.type else {}
        return types | ({"trait": self.trait.cells} if self.trait else {})

    def score(self, exclusions: Exclusions, shares: Mapping[str, float], bids: Mask) -> None:
        """Put the preference into `exclusions`, since scores decide which of `bids` are kept."""
        if self.type and shares and bids.any():
            self.type.require(exclusions, bids)
            preference = _preference_among(
                shares, _types_among(self.type, exclusions, bids), self.type, exclusions.source
            )
            exclusions.score_factor = score_factors(self.type.cells, preference, exclusions.procurement)

    def checked(self, exclusions: Exclusions, shares: Mapping[str, float]) -> tuple[tuple[str, ...], dict[str, float]]:
        """The types and the preference of the bids that screening has left."""
        if self.trait:
            _check_trait(self.trait, exclusions)
            self.trait.warn_if_shared(exclusions)
        if not self.type:
            return (), {}
        self.type.require(exclusions, exclusions.used)
        types = _types_among(self.type, exclusions, exclusions.used)
        self.type.warn_if_shared(exclusions)
        return types, _preference_among(shares, types, self.type, exclusions.source)


def _type_field(sheet: Sheet, layout: Layout, origin: NDArray[np.intp], column: NDArray[np.intp]) -> BidderField | None:
    """Each entry's type. An entry is in the row `origin` of the sheet, and in the `column`-th column of bids."""
    if not layout.types:
        return None
    codes, labels = pd.factorize(np.column_stack([sheet.labels(name) for name in layout.types])[origin, column])
    # A program that keeps a 0/1 column as floats writes 1.0.
    names = [re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", label) or np.nan for label in labels]
    return BidderField(np.array(names, dtype=object)[codes], ", ".join(layout.types), "--bidder-type")


def _trait_field(given: str | None, sheet: Sheet, layout: Layout, origin: NDArray[np.intp]) -> BidderField | None:
    if given is None:
        return None
    if len(layout.bids) > 1:
        raise InputError(
            f"{sheet.source}: --bidder-trait needs one row for each bid, but the bids run across "
            f"{listed(layout.bids, 4)}.\nGive each bid a row of its own, or leave the trait out."
        )
    expression = parse_expression(given, sheet.columns, sheet.source, "--bidder-trait")
    if layout.bids[0] in expression.columns:
        raise InputError(
            f"{sheet.source}: --bidder-trait uses the bids themselves, {quoted(layout.bids[0])}.\n"
            "Give something that was settled before the bidding, such as a distance."
        )
    return BidderField(expression.numbers(sheet)[origin], expression.label, "--bidder-trait")


def _types_among(field: BidderField, exclusions: Exclusions, bids: Mask) -> tuple[str, ...]:
    """The types of `bids`, sorted."""
    types = sorted(pd.Series(field.cells[bids]).dropna().unique())
    start = f"{exclusions.source}: {quoted(field.name)} (--bidder-type)"
    spellings: dict[str, str] = {}
    for name in types:
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            row = int((bids & (field.cells == name)).argmax())
            raise InputError(
                f"{start} holds both {quoted(other)} and {quoted(name)} ({exclusions.place(row)}).\n"
                "Spell each type one way."
            )
    if len(types) > MAX_TYPES:
        raise InputError(
            f"{start} holds {len(types):,} types, and the limit is {MAX_TYPES}: {listed(types, 6)}.\nGroup them into "
            "two or three. For bidders' names pass --bidder-id, and for a number such as a distance, --bidder-trait."
        )
    if len(types) < 2:
        raise InputError(
            f"{start} is {listed(types)} for every bid in use, so the bidders are symmetric.\n"
            "Leave --bidder-type out, or name a column that tells them apart."
        )
    return tuple(types)


def _preference_among(
    shares: Mapping[str, float], types: tuple[str, ...], field: BidderField, source: str
) -> dict[str, float]:
    """The shares above 0, under the file's own spelling of each type."""
    spelt = {name.casefold(): name for name in types}
    for name in shares:
        if name.casefold() not in spelt:
            raise InputError(
                f"{source}: --preference names the type {quoted(name)}, but no bid in use has it.\n"
                f"The types in {quoted(field.name)} are {listed(types)}."
            )
    return dict(sorted((spelt[name.casefold()], share) for name, share in shares.items() if share))


def _check_trait(field: BidderField, exclusions: Exclusions) -> None:
    field.require(exclusions, exclusions.used)
    if np.ptp(field.cells[exclusions.used]) == 0:
        raise InputError(
            f"{exclusions.source}: {quoted(field.name)} (--bidder-trait) is the same for every bid in use.\n"
            "Leave it out, or name a number that differs between bidders."
        )
