"""Hold a reading against the table's other columns, which may show that the rows mean something else."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import cell_text, distinct
from bayesauction.data.columns import obvious_columns
from bayesauction.data.numbers import currency_of
from bayesauction.data.rows.exclusions import Exclusions, Mask
from bayesauction.data.vocabulary import meaning, means
from bayesauction.data.wording import amount, counted, flag, quoted
from bayesauction.errors import InputError

Codes = NDArray[np.intp]
_MOST_NAMES = 5_000
_MOST_CANDIDATES = 6
_DATE = re.compile(r"\d{1,4}[-./ ]\w{1,9}[-./ ]\d{1,4}|(19|20)\d{6}")
_MOST_LABELS = 6
_MOST_CURRENCIES = 200
_NAMES = {"EURO": "EUR", "EUROS": "EUR", "US DOLLAR": "USD", "US DOLLARS": "USD", "YEN": "JPY"}


@dataclass(frozen=True, eq=False)
class BidTable:
    """Every array has one entry for each bid that has an auction and a price.

    Attributes:
        auction: The bid's position in `ids`.
        score: What its `amount` counts as under a preference.
        bidder: Empty where it is not known.
        origin: The bid's row in `columns`, which are the table's other columns as numbers or text.
        place: Where the user finds a row of `columns`.
        key: The columns that make an auction's id.
        rows: What a row was taken for: 'bids', 'items' or 'revisions'.
    """

    ids: pd.Index
    auction: Codes
    amount: NDArray[np.float64]
    score: NDArray[np.float64]
    bidder: NDArray[np.object_]
    origin: Codes
    columns: pd.DataFrame
    place: Callable[[int], str]
    key: list[str]
    procurement: bool
    observed: str
    rows: str
    _codes: dict[str, Codes] = field(default_factory=dict)

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        """How many bids each auction has."""
        return self.tally(np.ones(len(self.auction), bool))

    @cached_property
    def varying(self) -> list[str]:
        """The columns that differ between the bids of some auction, if only by being empty."""
        some_bid = np.zeros(len(self.ids), np.intp)
        some_bid[self.auction] = np.arange(len(self.auction))
        peer = some_bid[self.auction]
        cells = ((name, pd.factorize(self.cells(name))[0]) for name in self.columns.columns)
        return [name for name, codes in cells if (codes != codes[peer]).any()]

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
        return np.bincount(self.auction[bids], minlength=len(self.ids))

    def repeats(self, *codes: Codes) -> Mask:
        """The bids that equal an earlier one of their auction in all of `codes`, none of which is empty."""
        again = pd.DataFrame(dict(enumerate((self.auction, *codes)))).duplicated().to_numpy()
        return again & np.all([part >= 0 for part in codes], axis=0)

    def distinct(self, codes: Codes) -> NDArray[np.int64]:
        """How many different `codes` each auction has."""
        return self.tally(~self.repeats(codes) & (codes >= 0))

    def extreme(self, *, lowest: bool, among: Mask | None = None, scored: bool = False) -> NDArray[np.float64]:
        """Each auction's lowest or highest bid, or else score; infinite if it has none."""
        ends = np.full(len(self.ids), np.inf if lowest else -np.inf)
        chosen = slice(None) if among is None else among
        (np.minimum if lowest else np.maximum).at(
            ends, self.auction[chosen], (self.score if scored else self.amount)[chosen]
        )
        return ends

    def first(self, auctions: Mask, bids: Mask | bool = True) -> int:
        """The first of `bids` that lies in one of `auctions`."""
        return int((auctions[self.auction] & bids).argmax())

    def where(self, bid: int) -> str:
        return f"auction {quoted(self.ids[self.auction[bid]])}, {self.place(int(self.origin[bid]))}"

    def label(self, name: str, bid: int) -> str:
        return quoted(cell_text(self.columns[name].iloc[self.origin[bid]]))

    def share(self, auctions: Mask) -> str:
        return f"{auctions.sum():,} of {counted(int((self.sizes > 0).sum()), 'auction')}"

    def is_common(self, auctions: Mask, least: float = 0.05) -> bool:
        """Whether something happens in too many auctions to be a slip."""
        return bool(auctions.sum() > least * (self.sizes > 0).sum())

    def finer_key(self, name: str = "COLUMN") -> str:
        return flag("--auction", *self.key, name)


def contradictions(table: BidTable, exclusions: Exclusions, bid_column: str, *, check_counts: bool) -> list[str]:
    """Warnings about the bids. Raises if rival bids are in different currencies."""
    if not len(table.amount):
        return []
    # Rows that are no rivals upset the winners and the counts too, so those would only say the same again.
    grouping = rows_of_one_auction(table) or repeated_bidders(table) or pooled_lots(table) or one_amount_repeated(table)
    found = [mixed_currencies(table, bid_column, exclusions.source), grouping]
    if not grouping:
        found.append(contrary_winners(table))
        if check_counts and table.observed == "all":
            rows = exclusions.tally(np.ones(len(exclusions.bid), bool))
            counts = [contrary_count(table, name, rows) for name in count_columns(table.columns)]
            found += counts[:1] if all(counts) else []
    return [warning for warning in found if warning]


def missing_prices(exclusions: Exclusions, bidless: Mask, columns: pd.DataFrame, origin: NDArray[np.intp]) -> list[str]:
    """A warning if auctions that were taken to have drawn no bid name a winner or a bidder."""
    rows = exclusions.rows_of(bidless) & np.isnan(exclusions.bid)
    if not rows.any():
        return []
    if (signs := rows & names_somebody(pd.Series(exclusions.bidder).where(rows))).any():
        sign = f"the bidder is {quoted(exclusions.bidder[signs.argmax()])}"
    elif found := signs_of_a_bid(columns.iloc[origin], rows):
        name, signs = found
        sign = f"the column {quoted(name)} says {quoted(cell_text(columns[name].iloc[origin[signs.argmax()]]))}"
    else:
        return []
    return [
        f"{counted(int((exclusions.tally(signs) > 0).sum()), 'auction has', 'auctions have')} no price, which is read "
        f"as drawing no bid, yet {sign} (first: {exclusions.place(int(signs.argmax()))}). If the price was only not "
        "recorded, pass --missing-prices to set such auctions aside."
    ]


def set_estimates_aside(
    exclusions: Exclusions, columns: pd.DataFrame, origin: NDArray[np.intp], kept_as: str
) -> NDArray[np.float64] | None:
    """Each auction's estimate, if rows hold it. `origin` is each entry's row in `columns`, the other columns."""
    live = exclusions.used & (exclusions.auction >= 0) & ~np.isnan(exclusions.bid)
    text = [name for name in columns.columns if columns[name].dtype.kind != "f"]
    named = meaning("bidder", text)
    candidates = [exclusions.bidder, *(columns[name].to_numpy()[origin] for name in named)]
    for bidders in candidates:
        if (rows := live & _says(bidders, "reserve", "summary")).any():
            exclusions.warnings.append(
                f"{quoted(bidders[rows.argmax()])} is used as a bidder on {counted(int(rows.sum()), 'row')} (first: "
                f"{exclusions.place(int(rows.argmax()))}). If it is no firm, remove those rows."
            )
    for bidders in candidates:
        if (rows := live & _says(bidders, "estimate")).any():
            first = int(rows.argmax())
            exclusions.drop_rows(rows, "an estimate, not a bid", quietly=True)
            exclusions.warnings.append(
                f"An estimate is listed as a bidder in {counted(int((exclusions.tally(rows) > 0).sum()), 'auction')} "
                f"(first: {quoted(bidders[first])} on {exclusions.place(first)}). It is not used as a bid, and is kept "
                f"as the column {quoted(kept_as)}, for {flag('--scale', kept_as)}. If it is a firm, rename it."
            )
            estimates = pd.Series(exclusions.bid[rows]).groupby(exclusions.auction[rows]).mean()
            return estimates.reindex(range(len(exclusions.ids))).to_numpy()
    for name in text:
        cells = columns[name].to_numpy()[origin]
        rows = live & _says(cells, "estimate")
        if rows.any() and (exclusions.tally(rows) * exclusions.tally(live & ~rows)).any():
            first = int(rows.argmax())
            exclusions.warnings.append(
                f"{counted(int(rows.sum()), 'row is', 'rows are')} used as bids, though the column {quoted(name)} says "
                f"{quoted(cells[first])} (first: {exclusions.place(first)}). If that column names the bidders, pass "
                f"{flag('--bidder-id', name)} to set estimates aside; otherwise remove those rows."
            )
            break
    return None


def _says(cells: NDArray[np.object_], *roles: str) -> Mask:
    codes, labels = pd.factorize(cells)
    # Such a label recurs from auction to auction, so among very many labels only the commonest need be read.
    common = np.argsort(-np.bincount(codes + 1, minlength=len(labels) + 1)[1:], kind="stable")[:_MOST_NAMES]
    return np.isin(codes, [code for code in common if any(means(role, labels[code]) for role in roles)])


def repeated_bidders(table: BidTable) -> str | None:
    """A warning if bidders often have several rows in one auction."""
    if table.rows != "bids":
        return None
    amounts = pd.factorize(table.amount)[0]
    for name, bidders in _bidder_candidates(table):
        again = table.repeats(bidders)
        other_amount = again & ~table.repeats(bidders, amounts)
        # Real files repeat a row now and then. With --bidder-id such repeats are set aside.
        if table.is_common(table.tally(other_amount) > 0, 0.02):
            again = other_amount
        elif name is None or not table.is_common(table.tally(again) > 0, 0.1):
            continue
        crossing = _crossing_column(table, bidders)
        if crossing is None and (table.observed == "winner" or (table.observed != "all" and name is None)):
            continue  # only each bidder's best is used in any case
        auctions = table.tally(again) > 0
        bid = table.first(auctions, again)
        who = quoted(table.bidder[bid]) if name is None else f"{table.label(name, bid)} in the column {quoted(name)}"
        rows = int(((table.auction == table.auction[bid]) & (bidders == bidders[bid])).sum())
        doubt = "" if name is None or means("bidder", name) else f"If {quoted(name)} names the bidder, "
        return (
            f"{doubt}{'b' if doubt else 'B'}idders repeat within {table.share(auctions)}, and each row was taken for a "
            f"separate bid (first: {who} has {rows} rows; {table.where(bid)}). {_remedies(table, name, crossing)}"
        )
    return None


def pooled_lots(table: BidTable) -> str | None:
    """A warning if a column that should hold for a whole auction splits its rows into groups."""
    expected = {"items": "item", "revisions": "round"}.get(table.rows)
    for role in ("lot", "item", "round", "year", "estimate", "reserve"):
        for name in table.named(role) if role != expected else []:
            if name not in table.varying or (table.rows == "items" and role == "estimate"):
                continue
            codes = table.codes(name)
            split = table.distinct(codes) > 1
            # A column that differs on every row may only number the rows, or describe each bidder.
            grouped = (split & (table.tally(table.repeats(codes)) > 0)).sum() > split.sum() / 2
            if table.is_common(split) and (grouped or role == "lot"):
                bid = table.first(split, codes >= 0)
                other = int(((table.auction == table.auction[bid]) & (codes != codes[bid]) & (codes >= 0)).argmax())
                items = " If the rows are line items of one contract, pass --rows items and --bidder-id."
                return (
                    f"The column {quoted(name)} differs within {table.share(split)} (first: {table.label(name, bid)} "
                    f"and {table.label(name, other)} in {table.where(other)}), so the id may pool several auctions. "
                    f"If it does, pass {table.finer_key(name)}.{items if role == 'item' else ''}"
                )
    return None


def rows_of_one_auction(table: BidTable) -> str | None:
    """Where each row was taken for an auction: a warning if some column says that rows belong together."""
    if table.key:
        return None
    rows, first_bid = np.unique(table.origin, return_index=True)
    ends = [table.amount[first_bid], table.amount[np.append(first_bid[1:], len(table.amount)) - 1]]
    wide = len(rows) < len(table.amount)
    for name in sorted(table.columns.columns, key=lambda name: not means("auction", name)):
        codes = table.codes(name)[first_bid]
        again = pd.Series(codes).duplicated().to_numpy() & (codes >= 0)
        if again.sum() <= 0.05 * len(rows):
            continue
        paired = wide and any(_follows(codes, again, amounts) for amounts in ends)
        if paired or means("auction", name):
            bid = int(first_bid[again.argmax()])
            twice = ", with the same bid, so the rows may pair the winner with each rival" if paired else ""
            return (
                f"Each row was taken for an auction, but the column {quoted(name)} repeats (first: "
                f"{table.label(name, bid)} on {table.place(int(table.origin[bid]))}){twice}. If rows that share it are "
                f"one auction, pass {flag('--auction', name)}."
            )
    return None


def one_amount_repeated(table: BidTable) -> str | None:
    """A warning if all of an auction's rows mostly hold the same amount, as a winning price on each row would."""
    several = table.sizes > 1
    alike = several & (table.extreme(lowest=True) == table.extreme(lowest=False))
    if table.observed == "winner" or not table.is_common(alike) or alike.sum() <= 0.8 * several.sum():
        return None
    bid = table.first(alike)
    return (
        f"All bids are equal within {table.share(alike)} (first: {table.where(bid)}, {amount(table.amount[bid])}). If "
        "the column repeats the winning price, pass --observed winner, or --bid with the column of each bid. If each "
        "row pairs the winner with a rival, pass --bid with both columns."
    )


def _follows(codes: Codes, again: Mask, amounts: np.ndarray) -> bool:
    """Whether rows that share a code share an amount too, which differs between most codes."""
    same = pd.DataFrame({"code": codes, "amount": amounts}).duplicated().to_numpy()
    return bool(same[again].mean() > 0.95 and 2 * len(np.unique(amounts[~again])) > (~again).sum())


def _bidder_candidates(table: BidTable) -> list[tuple[str | None, Codes]]:
    """The bidders that the user named; or else columns that are named like them, or behave like them."""
    if (known := table.bidder != "").any():
        return [(None, np.where(known, pd.factorize(table.bidder)[0], -1))]
    varying = [name for name in table.varying if (table.distinct(table.codes(name)) > 1).any()]
    if named := [name for name in varying if means("bidder", name)]:
        return [(name, table.codes(name)) for name in named]
    # A trait such as 'small' or 'large' repeats too, but has few labels, or stands beside a column that never repeats.
    roles = ("lot", "item", "round", "year", "currency", "winner", "outcome", "rank", "quantity", "estimate", "reserve")
    unexplained = [name for name in varying if not any(means(role, name) for role in roles)]
    text = [name for name in unexplained if _could_name_bidders(table, name)][:_MOST_CANDIDATES]
    crossed = [a for a, b in permutations(text, 2) if _crosses(table, table.codes(a), table.codes(b), fully=True)]
    if crossed:
        return [(crossed[0], table.codes(crossed[0]))]
    labels = {name: int(table.codes(name).max()) + 1 for name in text}
    if any(labels[name] < 0.9 * len(table.amount) and not table.repeats(table.codes(name)).any() for name in text):
        return []
    least = max(4, min(np.sqrt(len(table.amount)), 12))
    return [(name, table.codes(name)) for name in text if labels[name] >= least and _is_frequent(table, name)]


def _could_name_bidders(table: BidTable, name: str) -> bool:
    """Text or long whole numbers, but no dates: rivals often bid on the same day."""
    cells = table.cells(name)[table.codes(name) >= 0]
    if _DATE.match(cell_text(cells[0])) or re.search("dat[eau]|time|fecha", name, re.IGNORECASE):
        return False
    return table.is_text(name) or bool(((cells % 1 == 0) & (cells > 100)).all())


def _is_frequent(table: BidTable, name: str) -> bool:
    return bool(table.repeats(table.codes(name)).mean() > 0.3)


def _crosses(table: BidTable, bidders: Codes, parts: Codes, *, fully: bool = False) -> bool:
    """Whether bidders have one row for each of an auction's `parts`: its items, lots or rounds."""
    if table.repeats(bidders, parts).mean() > 0.02 or (parts < 0).mean() > 0.2:
        return False
    if not fully:
        return bool(table.repeats(parts).mean() > 0.25)
    rivals, items = table.distinct(bidders), table.distinct(parts)
    return table.is_common((rivals > 1) & (items > 1) & (rivals * items == table.sizes), 0.5)


def _crossing_column(table: BidTable, bidders: Codes) -> str | None:
    likely = sorted(table.varying, key=lambda name: not any(means(role, name) for role in ("lot", "item", "year")))
    return next((name for name in islice(likely, 20) if _crosses(table, bidders, table.codes(name))), None)


def _remedies(table: BidTable, name: str | None, crossing: str | None) -> str:
    bidder = "" if name is None else f" {flag('--bidder-id', name)}"
    remedies = [
        f"If the rows are a bidder's revised bids, pass --rows revisions{bidder}.",
        f"If they are line items that add up to her bid, pass --rows items{bidder}.",
        f"If the id pools several lots or years, pass {table.finer_key(crossing or 'COLUMN')}.",
    ]
    if crossing is not None and not means("round", crossing):
        likeliest = 2 if means("lot", crossing) or means("year", crossing) else 1
        remedies = [remedies[likeliest], remedies[3 - likeliest], remedies[0]]
    return " ".join(remedies)


def contrary_winners(table: BidTable) -> str | None:
    """A warning if the marked winners are not those that the reading implies."""
    for name, marked, by_name in _marks(table):
        # Among ties and revisions, any best bid may be the marked one.
        low, high = (table.extreme(lowest=lowest, scored=True) for lowest in (True, False))
        marked_low, marked_high = (table.extreme(lowest=lowest, among=marked, scored=True) for lowest in (True, False))
        marks = table.tally(marked)
        telling = (marked_low == marked_high) & (low < high)
        best, worst = (low, high) if table.procurement else (high, low)
        reversed_ = telling & (marked_low == worst)
        passed_over = telling & (marked_low != best)
        if by_name:
            is_reversed = reversed_.sum() > telling.sum() / 2
        else:  # with no name to go by, the pattern must be one that chance would hardly give
            regular = reversed_.sum() >= 0.9 * (low < high).sum()
            is_reversed = regular and np.log(table.sizes[reversed_]).sum() > np.log(10)
        if is_reversed:
            return _reversed(table, name, marked, reversed_, best)
        if not by_name:
            continue
        several = (marked_low < marked_high) & (marks < table.sizes)
        if table.is_common(several) and table.rows != "revisions":
            return (
                f"The column {quoted(name)} marks several winners in {table.share(several)} (first: "
                f"{table.where(table.first(several, marked))}), so the id may pool several lots. If it does, add the "
                f"column that tells them apart: {table.finer_key()}."
            )
        if passed_over.sum() > max(2, 0.3 * telling.sum()):
            bid = table.first(passed_over, marked)
            return (
                f"In {table.share(passed_over)} the winner in the column {quoted(name)} did not make the best bid "
                f"(first: {table.where(bid)}, {_against(table, bid, best)}). Check --bid, --auction and "
                "--procurement. For a bid preference, pass --bidder-type and --preference. "
                "If more than price decides, no model here suits the file."
            )
        lone_loser = (table.sizes == 1) & (marks == 0)
        if table.observed == "all" and table.key and marked.any() and table.is_common(lone_loser, 0.4):
            return (
                f"{table.share(lone_loser)} have one bid, which by the column {quoted(name)} did not win (first: "
                f"{table.where(table.first(lone_loser))}). The id may number the bids; check --auction."
            )
    return None


def _reversed(table: BidTable, name: str, marked: Mask, auctions: Mask, best: np.ndarray) -> str:
    bid = table.first(auctions, marked)
    end, kind, remedy = ("highest", "procurement", "leave out") if table.procurement else ("lowest", "sale", "pass")
    return (
        f"The file is read as a {kind}, but the column {quoted(name)} marks the {end} bid in {table.share(auctions)} "
        f"(first: {table.where(bid)}, {_against(table, bid, best)}). If the {end} bid wins, {remedy} --procurement."
    )


def _against(table: BidTable, bid: int, best: np.ndarray) -> str:
    scored = "" if np.array_equal(table.score, table.amount) else "a score of "
    return f"{scored}{amount(table.score[bid])} against {amount(best[table.auction[bid]])}"


def _marks(table: BidTable) -> Iterator[tuple[str, Mask, bool]]:
    """Columns that may mark winners, the bids that each marks, and whether its name or labels say so too."""
    for name in table.named("rank"):
        if not table.is_text(name) and name in table.varying:
            yield name, table.cells(name) == 1, True
    named = table.named("winner")
    for name in dict.fromkeys([*named, *table.varying]):
        codes = table.codes(name)
        if name in named and (matches := _matches(table, name)).any():
            yield name, matches, True
        elif codes.max(initial=0) < _MOST_LABELS and not means("rank", name):
            labels = [cell_text(cell) for cell in pd.unique(table.cells(name)[codes >= 0])]
            yes = np.array([*(means("yes", label) for label in labels), False])[codes]
            spelt_out = any(means("winner", label) for label in labels)
            two_valued = len(labels) + bool((codes < 0).any()) <= 2
            if yes.any() and (two_valued or spelt_out):
                yield name, yes, name in named or spelt_out
            elif two_valued and (name in named or means("outcome", name)):
                yield name, min(codes == codes[0], codes != codes[0], key=np.count_nonzero), False


def _matches(table: BidTable, name: str) -> Mask:
    """The bids whose bidder or amount stands in a column that gives the winner's name or price."""
    cells, nothing = table.cells(name), np.zeros(len(table.amount), bool)
    if not table.is_text(name) and np.isin(cells[~np.isnan(cells)], (0, 1)).all():
        return nothing
    candidates = [table.amount, table.bidder, *(table.cells(other) for other in table.named("bidder") if other != name)]
    for other in candidates:
        if other is table.bidder and not table.is_text(name):
            other = pd.to_numeric(other, errors="coerce")
        if table.is_common(table.tally(same := np.asarray(cells == other)) > 0, 0.5):
            return same
    return nothing


def count_columns(columns: pd.DataFrame) -> list[str]:
    """The columns that are named like a number of bids, and hold whole numbers."""
    names = dict.fromkeys([*obvious_columns("count", columns.columns), *meaning("count", columns.columns)])
    return [name for name in names if columns[name].dtype.kind == "f" and (columns[name].dropna() % 1 == 0).all()]


def contrary_count(table: BidTable, name: str, rows: NDArray[np.int64]) -> str | None:
    """A warning if the column `name` often differs from both the bids of an auction and all its `rows`."""
    if table.is_common(table.distinct(table.codes(name)) > 1):  # it numbers the bids, and does not count them
        return None
    cells, counts = table.cells(name), np.full(len(table.ids), np.nan)
    counts[table.auction[~np.isnan(cells)]] = cells[~np.isnan(cells)]
    wrong = ~np.isnan(counts) & (counts != table.sizes) & (counts != rows)
    if not table.is_common(wrong):
        return None
    bid = table.first(wrong)
    more_rows = (counts < table.sizes)[wrong].mean() > 0.5
    remedy = (
        "If a bidder has several rows, pass --rows revisions or --rows items; if the id pools lots, "
        f"{table.finer_key()}. Otherwise {flag('--count', name)} sets aside the auctions that differ."
        if more_rows
        else f"If it counts the bids, pass {flag('--count', name)}, with --observed winner or top-two if only the "
        f"best are rows. If it counts those who could have bid, pass {flag('--potential', name)}."
    )
    auction = table.auction[bid]
    return (
        f"The column {quoted(name)} disagrees with the rows in {table.share(wrong)} (first: {table.where(bid)}, "
        f"{counted(int(table.sizes[auction]), 'bid')} against {amount(counts[auction])}). {remedy}"
    )


def signs_of_a_bid(columns: pd.DataFrame, rows: Mask) -> tuple[str, Mask] | None:
    """A column by which some of `rows`, though they have no price, had a winner or a bidder; and which rows."""
    named = [name for role in ("winner", "bidder", "sold") for name in meaning(role, columns.columns)]
    for name in [*named, *count_columns(columns)]:
        if (signs := rows & names_somebody(columns[name].where(rows))).any():
            return name, signs
    return None


def names_somebody(column: pd.Series) -> Mask:
    codes, cells = distinct(column)
    return np.array([bool(text) and not means("nobody", text) for text in map(cell_text, cells)])[codes]


def mixed_currencies(table: BidTable, bid_column: str, source: str) -> str | None:
    """Refuse rival bids in different currencies, and warn of auctions in different ones."""
    if _names_its_currency(bid_column):
        return None
    for name in table.columns.columns:
        by_name = means("currency", name)
        if not by_name and (not table.is_text(name) or means("bidder", name)):
            continue
        codes, labels = pd.factorize(table.cells(name))
        if not 1 < len(labels) <= _MOST_CURRENCIES:
            continue
        spelt = [_NAMES.get(str(label).upper(), str(label).upper()) for label in labels]
        if not by_name and not all(currency_of(label) or currency_of(label.upper()) for label in labels):
            continue
        currency = np.append(pd.factorize(np.array([currency_of(text) or text for text in spelt]))[0], -1)[codes]
        if currency.max() == 0:
            continue
        within = table.distinct(currency) > 1
        bid = table.first(within, currency >= 0) if within.any() else int((currency >= 0).argmax())
        peers = table.auction == table.auction[bid] if within.any() else True
        other = int((peers & (currency >= 0) & (currency != currency[bid])).argmax())
        finding = (
            f"column {quoted(name)} gives the bids in different currencies: {table.label(name, bid)} "
            f"({table.where(bid)}) and {table.label(name, other)} ({table.where(other)})."
        )
        converted = f"If they are converted already, say so in the column's name, as in {quoted(bid_column + ' USD')}."
        if within.any() and "original" not in name.casefold():
            raise InputError(f"{source}: the {finding}\nConvert all bids to one currency. {converted}")
        return (
            f"The {finding} They are read as one. Convert them, or pass --scale with a column in each auction's own "
            f"currency. {converted}"
        )
    return None


def _names_its_currency(column: str) -> bool:
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\w\s]", column)
    return any(
        currency_of(word) or word.lower() in ("usd", "eur", "gbp", "euro", "euros", "converted") for word in words
    )
