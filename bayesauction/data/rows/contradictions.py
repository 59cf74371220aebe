"""Hold a reading against the table's other columns, which may show that the rows mean something else.

What contradicts the reading in a few auctions is a warning. What contradicts it in most would make every result wrong,
and stops the reading. Names of columns are only hints: the tests are of the numbers.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from functools import cached_property
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import cell_text, distinct
from bayesauction.data.columns import obvious_columns
from bayesauction.data.dates import DateColumn
from bayesauction.data.numbers import currency_of
from bayesauction.data.rows.exclusions import Exclusions, Mask, is_most, too_many
from bayesauction.data.rows.layout import Layout, Options
from bayesauction.data.vocabulary import meaning, means
from bayesauction.data.wording import amount, backticked, counted, flag, quoted
from bayesauction.errors import InputError

Codes = NDArray[np.intp]
Floats = NDArray[np.float64]

_MOST_NAMES = 5_000
_MOST_LABELS = 6
_CURRENCY_NAMES = {"EURO": "EUR", "EUROS": "EUR", "US DOLLAR": "USD", "US DOLLARS": "USD", "YEN": "JPY"}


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


def check_reading(table: BidTable, rows: NDArray[np.int64], floors: Floats | None) -> None:
    """Warn or stop where the table contradicts its reading. `rows` counts each auction's rows, in use or not."""
    if not len(table.entries):
        return
    table = table.keeping(~_foreign_bids(table))
    vouched = table.options.rows is not None
    tests = (_several_units, _rows_of_one_auction, _repeated_bidders, _pooled_auctions, _repeated_amounts)
    grouping = max(filter(None, (test(table) for test in tests)), key=lambda doubt: doubt.stops, default=None)
    winners = rejection = None
    admitted = np.ones(len(table.amount), bool) if floors is None else ~(table.amount < floors[table.auction])
    if table.observed != "own" and admitted.any():
        rejected, rejection = _rejected_bids(table.keeping(admitted))
        winners = _contrary_winners(table.keeping(admitted).keeping(~rejected))
    others = (winners, rejection, _contrary_count(table, rows), _wild_bids(table))
    # Rows that are no rivals upset the winners and the counts too, so a warning would only say the same again.
    for doubt in filter(None, (grouping, *(doubt for doubt in others if doubt and (doubt.stops or not grouping)))):
        if doubt.stops and not doubt.column:  # with no column to ignore, the user may vouch for the rows
            vouch = " If the rows are rival bids all the same, pass --rows bids."
            doubt = doubt._replace(stops=False) if vouched else doubt._replace(remedy=doubt.remedy + vouch)
        doubt.report(table.exclusions)


# Rows that are no bids


def set_estimates_aside(exclusions: Exclusions, columns: pd.DataFrame, origin: Codes, kept_as: str) -> Floats | None:
    """Set aside an agency's estimate, reserve or average listed among the bidders. Return each auction's estimate."""
    live = exclusions.used & (exclusions.auction >= 0) & ~np.isnan(exclusions.bid)
    text = [name for name in columns.columns if columns[name].dtype.kind != "f"]
    estimates = None
    for bidders in [exclusions.bidder, *(columns[name].to_numpy()[origin] for name in meaning("bidder", text))]:
        for roles, what in ((("estimate",), "estimate"), (("reserve", "summary"), "amount that is no firm's")):
            if (
                rows := exclusions.drop_rows(live & _says(bidders, *roles), f"an {what}, not a bid", quietly=True)
            ).any():
                kept = f", and is kept as the column {quoted(kept_as)}, for {flag('--scale', kept_as)}"
                exclusions.warnings.append(
                    f"An {what} is listed as a bidder in {counted(int((exclusions.tally(rows) > 0).sum()), 'auction')} "
                    f"(first: {quoted(bidders[rows.argmax()])} on {exclusions.place(int(rows.argmax()))}). It is not "
                    f"used as a bid{kept * (what == 'estimate')}. If it is a firm, rename it."
                )
                if what == "estimate":
                    means_by_auction = pd.Series(exclusions.bid[rows]).groupby(exclusions.auction[rows]).mean()
                    estimates = means_by_auction.reindex(range(len(exclusions.ids))).to_numpy()
    for name in text if estimates is None else []:
        rows = live & _says(cells := columns[name].to_numpy()[origin], "estimate")
        if beside_bids := int(((exclusions.tally(rows) > 0) & (exclusions.tally(live & ~rows) > 0)).sum()):
            Doubt(
                f"{counted(int(rows.sum()), 'row is', 'rows are')} read as bids, though the column {quoted(name)} says "
                f"{quoted(cells[rows.argmax()])} (first: {exclusions.place(int(rows.argmax()))}).",
                f"If that column names the bidders, pass {flag('--bidder-id', name)} to set estimates aside; otherwise "
                "leave those rows out with --where.",
                is_most(beside_bids, len(exclusions.ids)),
                name,
            ).report(exclusions)
    return estimates


def _says(cells: NDArray[np.object_], *roles: str) -> Mask:
    codes, labels = pd.factorize(cells)
    # Such a label recurs from auction to auction, so among very many labels only the commonest need be read.
    common = np.argsort(-np.bincount(codes + 1, minlength=len(labels) + 1)[1:], kind="stable")[:_MOST_NAMES]
    return np.isin(codes, [code for code in common if any(means(role, labels[code]) for role in roles)])


def _rejected_bids(table: BidTable) -> tuple[Mask, Doubt | None]:
    """A rare label on best bids, which keeps them from winning, or is a status, or goes with far better amounts.

    Also gives the bids whose label explains why they did not win.
    """
    better, _, gaps = table.steps
    far_ahead = np.zeros(len(table.entries), bool)
    far_ahead[better] = table.is_best[better] & (gaps > max(np.log(2), 5 * np.median(gaps) if len(gaps) else 0))
    won = next((marked for _, marked, by_name in _marks(table) if by_name), np.zeros_like(far_ahead))
    winners = table.best(won)[table.auction]
    passed_over, beaten = np.isfinite(winners) & (table.standing < winners), table.standing > winners
    for name in table.varying:
        codes = table.codes(name) + 1
        if codes.max() > _MOST_LABELS or means("bidder", name) or means("rank", name):
            continue
        usual = np.bincount(codes[~table.is_best], minlength=1).argmax()
        rejected, flagged, explaining = np.zeros((3, len(won)), bool)
        if (codes == usual).mean() <= 1 / 3:
            continue
        for held in (codes == code for code in np.unique(codes) if code != usual):
            leading = (held & table.is_best).sum()
            wins = (held & won).sum() > 0.02 * held.sum() if won.any() else 2 * leading > (table.sizes > 1).sum()
            if wins or held.mean() > 0.4:
                continue
            rejected |= held
            explains = (held & passed_over).sum() > max(1, passed_over.sum() / 2) and (
                held & beaten
            ).sum() <= beaten.sum() / 2
            if leading and (explains or means("outcome", name) or 2 * (held & far_ahead).sum() >= held.sum()):
                flagged |= held
                explaining |= held & explains
        if (auctions := table.tally(flagged & table.is_best) > 0).any():
            bid = table.first(auctions, flagged & table.is_best)
            return explaining, Doubt(
                f"By the column {quoted(name)}, the best bid may have been rejected or withdrawn in "
                f"{table.share(auctions)} (first: {table.where(bid)}, {table.label(name, bid)}).",
                f"If such bids did not count, pass {table.condition(name, ~rejected)}.",
            )
    return np.zeros_like(won), None


def _wild_bids(table: BidTable) -> Doubt | None:
    """Rival bids a hundredfold apart, where that is far beyond the market's usual spread or is itself usual."""
    better, worse, gaps = table.steps
    if not (apart := gaps > np.log(100)).any():
        return None
    usual = table.is_usual(np.isin(np.arange(len(table.sizes)), table.auction[better[apart]]))
    if not (wild := apart & (usual | (gaps > 30 * np.median(gaps[~apart]) if (~apart).any() else True))).any():
        return None
    pair = [int(better[wild][0]), int(worse[wild][0])]
    rivals = table.standing[table.auction == table.auction[pair[0]]]
    centre = np.median(rivals if len(rivals) > 2 else table.standing)
    near, far = sorted(pair, key=lambda bid: abs(table.standing[bid] - centre))
    found = (
        f"Rival bids are over a hundredfold apart in {counted(len(np.unique(table.auction[better[wild]])), 'auction')} "
        f"(first: {table.where(far)}, {amount(table.amount[far])} against {amount(table.amount[near])})."
    )
    remedy = (
        "Correct a slip, or leave it out with --where. If there are many, check --decimal, --auction and the units."
    )
    if 1000 * wild.sum() < len(table.sizes):  # too few to move any estimate
        table.exclusions.notes.append(f"{found} {remedy}")
        return None
    return Doubt(found, remedy, usual)


# Rows that are no rivals


def _several_units(table: BidTable) -> Doubt | None:
    """The several best bids each win, and a column of quantities says how much they asked for."""
    numeric = [name for name in table.varying if not table.is_text(name)]
    marks = {name: marked for name, marked, by_name in _marks(table) if by_name}
    for name, marked in ({name: table.cells(name) > 0 for name in numeric} | marks).items():
        several = (table.best(marked) < table.best(marked, -1)) & (table.tally(~marked) > 0)
        in_order = table.best(marked, -1) <= table.best(~marked)
        if 2 * several.sum() <= (table.sizes > 1).sum() or in_order[several].mean() < 0.9:
            continue
        for other in (other for other in numeric if other != name):
            asked = table.cells(other)
            granted = name in numeric and (asked > 0).all() and (table.cells(name) == asked)[marked].mean() > 0.5
            if (granted and len(np.unique(asked[marked])) > 2) or (name in marks and means("quantity", other)):
                return Doubt(
                    f"By the column {quoted(name)}, several bids win in {table.share(several)}, each for a quantity in "
                    f"{quoted(other)} (first: {table.where(table.first(several, marked))}).",
                    "That is a multi-unit auction, which no model here fits: they are all of one object with one "
                    "winner.",
                    True,
                    name,
                )
    return None


def _rows_of_one_auction(table: BidTable) -> Doubt | None:
    """Where each row was taken for an auction: a column that says that rows belong together."""
    if table.layout.key:
        return None
    rows, first_bid = np.unique(table.origin, return_index=True)
    ends = [table.amount[first_bid], table.amount[np.append(first_bid[1:], len(table.amount)) - 1]]
    for name in sorted(table.columns.columns, key=lambda name: not means("auction", name)):
        codes = table.codes(name)[first_bid]
        again = pd.Series(codes).duplicated().to_numpy() & (codes >= 0)
        if again.sum() <= 0.05 * len(rows):
            continue
        paired = len(rows) < len(table.amount) and any(_follows(codes, again, amounts) for amounts in ends)
        if paired or means("auction", name):
            bid = int(first_bid[again.argmax()])
            twice = ", with the same bid, so the rows may pair the winner with each rival" if paired else ""
            return Doubt(
                f"Each row was taken for an auction, but the column {quoted(name)} repeats (first: "
                f"{table.label(name, bid)} on {table.exclusions.place(table.entries[bid])}){twice}.",
                f"If rows that share it are one auction, pass {flag('--auction', name)}.",
                paired and too_many(int(again.sum()), len(rows)),
                name,
            )
    return None


def _follows(codes: Codes, again: Mask, amounts: Floats) -> bool:
    """Whether rows that share a code share an amount too, which differs between most codes."""
    same = pd.DataFrame({"code": codes, "amount": amounts}).duplicated().to_numpy()
    return bool(same[again].mean() > 0.95 and 2 * len(np.unique(amounts[~again])) > (~again).sum())


def _repeated_bidders(table: BidTable) -> Doubt | None:
    """Bidders who often have several rows in one auction."""
    for name, bidders in _bidder_candidates(table) if table.options.rows in (None, "bids") else []:
        again = table.repeats(bidders)
        other_amount = again & ~table.repeats(bidders, pd.factorize(table.amount)[0])
        # Real files repeat a row now and then. With --bidder-id such repeats are set aside.
        if table.is_common(table.tally(other_amount) > 0, 0.02):
            again = other_amount
        elif name is None or not table.is_common(table.tally(again) > 0, 0.1):
            continue
        likely = sorted(table.varying, key=lambda name: not any(means(role, name) for role in ("lot", "item", "year")))
        crossing = next((other for other in islice(likely, 20) if _crosses(table, bidders, table.codes(other))), None)
        if crossing is None and (table.observed == "winner" or (table.observed != "all" and name is None)):
            continue  # only each bidder's best is used in any case
        auctions = table.tally(again) > 0
        bid = table.first(auctions, again)
        who = quoted(table.bidder[bid]) if name is None else f"{table.label(name, bid)} in the column {quoted(name)}"
        rows = int(((table.auction == table.auction[bid]) & (bidders == bidders[bid])).sum())
        sure = name is None or means("bidder", name)
        bidder = "" if name is None else f" {flag('--bidder-id', name)}"
        remedies = [
            f"If the rows are a bidder's revised bids, pass --rows revisions{bidder}.",
            f"If they are line items that add up to her bid, pass --rows items{bidder}.",
            f"If the id pools several lots or years, pass {table.finer_key(crossing or 'COLUMN')}.",
        ]
        return Doubt(
            f"{'Bidders' if sure else f'If {quoted(name)} names the bidder, bidders'} repeat within "
            f"{table.share(auctions)}, so the rows may be no rival bids (first: {who} has {rows} rows; "
            f"{table.where(bid)}).",
            " ".join(remedies),
            table.is_usual(auctions),
        )
    return None


def _bidder_candidates(table: BidTable) -> list[tuple[str | None, Codes]]:
    """The bidders that the user named; or else columns that are named like them, or behave like them."""
    if (known := table.bidder != "").any():
        return [(None, np.where(known, pd.factorize(table.bidder)[0], -1))]
    varying = [name for name in table.varying if (table.distinct(table.codes(name)) > 1).any()]
    if named := meaning("bidder", varying):
        return [(name, table.codes(name)) for name in named]
    # A trait such as 'small' or 'large' repeats too, but has few labels, or stands beside a column that never repeats.
    roles = ("lot", "item", "round", "year", "currency", "winner", "outcome", "rank", "quantity", "estimate", "reserve")
    unexplained = [name for name in varying if not any(means(role, name) for role in roles)]
    codes = {
        name: table.codes(name) for name in islice(filter(lambda n: _could_name_bidders(table, n), unexplained), 6)
    }
    for name, other in permutations(codes, 2):
        rivals, items = table.distinct(codes[name]), table.distinct(codes[other])
        complete = (rivals > 1) & (items > 1) & (rivals * items == table.sizes)
        if table.is_common(complete, 0.5) and _crosses(table, codes[name], codes[other]):
            return [(name, codes[name])]
    if any(cells.max() + 1 < 0.9 * len(cells) and not table.repeats(cells).any() for cells in codes.values()):
        return []
    least = max(4, min(np.sqrt(len(table.amount)), 12))
    return [
        (name, cells) for name, cells in codes.items() if cells.max() + 1 >= least and table.repeats(cells).mean() > 0.3
    ]


def _could_name_bidders(table: BidTable, name: str) -> bool:
    """Text or long whole numbers, but no dates: rivals often bid on the same day."""
    cells = table.cells(name)[table.codes(name) >= 0]
    if re.search("dat[eau]|time|fecha", name, re.IGNORECASE) or DateColumn.if_evident(pd.Series(cells[:20])):
        return False
    return table.is_text(name) or bool(((cells % 1 == 0) & (cells > 100)).all())


def _crosses(table: BidTable, bidders: Codes, parts: Codes) -> bool:
    """Whether bidders have one row for each of an auction's `parts`: its items, lots or rounds."""
    once = table.repeats(bidders, parts).mean() <= 0.02 and (parts < 0).mean() <= 0.2
    return bool(once and table.repeats(parts).mean() > 0.25)


def _pooled_auctions(table: BidTable) -> Doubt | None:
    """A column that splits auctions into groups of far closer bids, or that by its name should hold for a whole one."""
    expected = {"items": ("item", "estimate"), "revisions": ("round",)}.get(str(table.options.rows), ())
    roles = [role for role in ("item", "round", "year", "estimate", "reserve") if role not in expected]
    for name in sorted(table.varying, key=lambda name: not means("lot", name)):
        codes = table.codes(name)
        split = table.distinct(codes) > 1
        # A column that differs on every row may only number the rows, or describe each bidder.
        grouped = bool((split & (table.tally(table.repeats(codes)) > 0)).sum() > split.sum() / 2)
        tight = grouped and not means("item", name) and _splits_tightly(table, codes)
        is_lot = means("lot", name) or name == table.layout.origin
        if table.is_common(split) and (tight or is_lot or (grouped and any(means(role, name) for role in roles))):
            bid = table.first(split, codes >= 0)
            other = table.rival(bid, (codes != codes[bid]) & (codes >= 0))
            key = flag("--auction", name, *table.layout.key) if name == table.layout.origin else table.finer_key(name)
            return Doubt(
                f"The column {quoted(name)} differs within {table.share(split)} (first: {table.label(name, bid)} and "
                f"{table.label(name, other)} in "
                f"{table.where(other)}){', and bids that share it are far closer' * tight}, so the id may pool several "
                "auctions.",
                f"If it does, pass {key}."
                + " If the rows are line items of one contract, pass --rows items and --bidder-id." * (not is_lot),
                tight or (grouped and (table.is_usual(split) or (is_lot and too_many(int(split.sum()), len(split))))),
                name,
            )
    return None


def _splits_tightly(table: BidTable, codes: Codes) -> bool:
    """Whether, in most auctions that have several groups of rivals, the sd of log bids within them is far smaller."""
    kept = ~table.repeats(pd.factorize(table.amount)[0]) & (codes >= 0)  # a repeated row would be a tight group
    bids = pd.DataFrame({"auction": table.auction, "group": codes, "bid": table.standing})[kept]
    groups = bids.groupby(["auction", "group"])["bid"].agg(["size", "var"]).query("size > 1")
    groups = groups.assign(free=groups["size"] - 1, squares=groups["var"] * (groups["size"] - 1), groups=1)
    auctions = groups.groupby("auction").sum().query("groups > 1")
    overall = bids.groupby("auction")["bid"].std().reindex(auctions.index)
    tight = (np.sqrt(auctions["squares"] / auctions["free"]) < 0.4 * overall) & (overall > 0.2)
    return bool(tight.mean() > 0.5 and auctions["groups"][tight].sum() >= 4 and table.is_common(tight.to_numpy()))


def _repeated_amounts(table: BidTable) -> Doubt | None:
    """Auctions in which no amount stands only once, as if each row held the winning price or was there twice."""
    pairs = pd.DataFrame({"auction": table.auction, "amount": table.amount})
    alike = (table.sizes > 1) & (table.tally(~pairs.duplicated(keep=False).to_numpy()) == 0)
    single = (table.best() == table.best(sign=-1))[alike].all()
    if table.observed == "winner" or not table.is_common(alike) or alike.sum() <= 0.8 * (table.sizes > 1).sum():
        return None
    if not single and (table.bidder != "").any():  # a bidder's repeats are set aside
        return None
    bid = table.first(alike)
    return Doubt(
        f"{'All bids are equal' if single else 'Every amount is repeated'} within {table.share(alike)} (first: "
        f"{table.where(bid)}, {amount(table.amount[bid])}).",
        "If the column repeats the winning price, pass --observed winner, or --bid with the column of each bid. If "
        "each row pairs the winner with a rival, pass --bid with both columns. If rows are there twice, pass "
        "--bidder-id.",
        table.is_usual(alike) and bool(np.ptp(table.amount)),  # one amount throughout is for the model to refuse
    )


# Winners


def _contrary_winners(table: BidTable) -> Doubt | None:
    """Marked winners who are not those that the reading implies."""
    best, worst = table.best(), table.best(sign=-1)
    for name, marked, by_name in _marks(table):
        # Among ties and revisions, any best bid may be the marked one.
        marked_best, marked_worst, marks = table.best(marked), table.best(marked, -1), table.tally(marked)
        telling = (marked_best == marked_worst) & (best < worst)
        last, passed_over = telling & (marked_best == worst), telling & (marked_best != best)
        # With no name to go by, the pattern must be one that chance would hardly give.
        odds = np.log10(table.sizes[last]).sum() if last.sum() >= 0.9 * (best < worst).sum() else 0
        if last.sum() > telling.sum() / 2 if by_name else odds > 1:
            kind, end, remedy = ("sale", "lowest", "pass")
            if table.exclusions.procurement:
                kind, end, remedy = ("procurement", "highest", "leave out")
            return Doubt(
                f"The file is read as a {kind}, but the column {quoted(name)} marks the {end} bid in "
                f"{table.share(last)} (first: {_against_the_best(table, table.first(last, marked))}).",
                f"If the {end} bid wins, {remedy} --procurement."
                + " If its type was favoured, pass --preference." * bool(table.layout.types),
                last.sum() > 2 if by_name else (table.sizes[last] > 2).sum() >= 10,
                name,
            )
        if not by_name:
            if table.sizes.max() == 1 and (size := _sorts_bids_by(table, marked)):
                return Doubt(
                    f"Each auction has one bid, and the column {quoted(name)} tells those that are low beside "
                    f"{quoted(size)} from those that are high, as a mark of wins and losses would.",
                    _own_log(name),
                )
            continue
        several = (marked_best < marked_worst) & (marks < table.sizes)
        if table.is_common(several) and table.options.rows != "revisions":
            return Doubt(
                f"The column {quoted(name)} marks several winners in {table.share(several)} (first: "
                f"{table.where(table.first(several, marked))}).",
                f"If the id pools several lots, add the column that tells them apart: {table.finer_key()}. No model "
                "here fits a multi-unit auction.",
                table.is_usual(several) and marked.mean() < 2 / 3,  # more would be the bids that were admitted
                name,
            )
        if passed_over.sum() > max(2, 0.3 * telling.sum()):
            return Doubt(
                f"In {table.share(passed_over)} the winner in the column {quoted(name)} did not make the best bid "
                f"(first: {_against_the_best(table, table.first(passed_over, marked))}).",
                "Check --bid, --auction and --procurement. For a bid preference, pass --bidder-type and --preference; "
                "for a price floor, --floor; for rejected bids, --where. No model here suits an award on quality.",
                is_most(int(passed_over.sum()), int(telling.sum())),
                name,
            )
        lost = (table.sizes == 1) & (marks == 0)
        lost[table.auction[table.codes(name) < 0]] &= table.codes(name).max() < 1  # or else the cell was left empty
        if marked.any() and table.is_common(lost, 0.4 if table.sizes.max() > 1 else 0.2):
            return Doubt(
                f"{table.share(lost)} have one bid, which by the column {quoted(name)} did not win (first: "
                f"{table.where(table.first(lost))}).",
                f"{_own_log(name)} If the id only numbers the bids, check --auction. If those auctions ended with no "
                f"sale, pass {table.condition(name, marked)}.",
                lost.sum() > 1,
                name,
            )
    return None


def _own_log(name: str) -> str:
    return f"If this is one bidder's log of her own bids, pass --observed own {flag('--won', name)}."


def _sorts_bids_by(table: BidTable, marked: Mask) -> str | None:
    """A column of amounts, such as an estimate, whose ratio to the bid all but tells which bids are `marked`."""
    if min(some := marked.sum(), (~marked).sum()) < max(2, 0.05 * len(marked)):
        return None
    for name in (name for name in table.columns.columns if not table.is_text(name)):
        ratios = pd.Series(table.cells(name) / table.amount)
        area = (ratios.rank()[marked].sum() - some * (some + 1) / 2) / (some * (~marked).sum())  # under the ROC curve
        if ratios.between(0.5, 2).mean() > 0.9 and abs(area - 0.5) > 0.4:
            return name
    return None


def _against_the_best(table: BidTable, bid: int) -> str:
    scores = table.exclusions.score[table.entries]
    scored = "" if np.array_equal(scores, table.amount) else "a score of "
    return (
        f"{table.where(bid)}, {scored}{amount(scores[bid])} against {amount(scores[table.rival(bid, table.is_best)])}"
    )


def _marks(table: BidTable) -> Iterator[tuple[str, Mask, bool]]:
    """Columns that may mark winners, the bids that each marks, and whether its name or labels say so too."""
    lone = table.sizes.max() == 1
    for name in table.named("rank"):
        if not table.is_text(name) and (lone or name in table.varying):
            yield name, table.cells(name) == 1, True
    named = table.named("winner")
    for name in dict.fromkeys([*named, *(table.columns.columns if lone else table.varying)]):
        codes = table.codes(name)
        if name in named and (matches := _matches(table, name)).any():
            yield name, matches, True
        elif codes.max(initial=0) < _MOST_LABELS and not means("rank", name):
            labels = [cell_text(cell) for cell in pd.unique(table.cells(name)[codes >= 0])]
            yes = np.array([*(means("yes", label) for label in labels), False])[codes]
            spelt_out = any(means("winner", label) for label in labels)
            two_valued = len(labels) + bool((codes < 0).any()) <= 2
            if yes.any() and (two_valued or spelt_out):
                yield name, yes, name in named or spelt_out or (means("outcome", name) and lone)
            elif two_valued and np.mean(codes == codes[0]) != 0.5 and not _holds_currencies(table, name):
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


# Numbers of bids


def withheld_counts(exclusions: Exclusions, observed: str | None) -> Floats | None:
    """Each auction's number of bids, if the file lists every bidder but gives only the winner's amount."""
    priced = exclusions.tally(exclusions.used & (exclusions.bid > 0))
    # Where rivals' amounts are published, an empty one is a firm that could have bid and did not.
    rows = exclusions.tally(exclusions.used & (priced.max(initial=0) == 1 or exclusions.bid >= 0))
    hidden, total = (priced == 1) & (rows > 1), int((priced > 0).sum())
    if hidden.sum() <= max(1, total / 5):
        return None
    found = (
        f"In {hidden.sum():,} of {counted(total, 'auction')}, one row has an amount and the others have 0 or none "
        f"(first: {exclusions.first_auction(hidden)})."
    )
    if 2 * hidden.sum() > total and (observed == "winner" or priced.max() == 1):
        blank = ~(exclusions.bid > 0) & exclusions.rows_of(priced > 0)
        exclusions.drop_rows(blank, "a rival whose amount is withheld", quietly=True)
        (exclusions.notes if observed else exclusions.warnings).append(
            f"{found} They are read as the winning bid and rivals whose amounts are withheld. If they did not bid, "
            "pass --observed all."
        )
        return np.where(priced > 0, rows, np.nan)
    if observed is None and hidden.sum() > 2:
        remedy = "If those amounts are withheld, pass --observed winner; if the firms did not bid, --observed all."
        Doubt(found, remedy, is_most(int(hidden.sum()), total)).report(exclusions)
    return None


def check_bidless(exclusions: Exclusions, bidless: Mask, columns: pd.DataFrame, origin: Codes, observed: str) -> None:
    """Of the auctions with no price, set aside those that name a winner. Doubt those that name a bidder."""
    if not (rows := exclusions.rows_of(bidless) & np.isnan(exclusions.bid)).any():
        return
    names = [*meaning("winner", columns.columns), *meaning("sold", columns.columns), *_count_columns(columns)]
    witnesses = {f"the column {quoted(name)} says": (columns[name].to_numpy()[origin], True) for name in names}
    for bidders in (
        exclusions.bidder,
        *(columns[name].to_numpy()[origin] for name in meaning("bidder", columns.columns)),
    ):
        if _names_somebody(bidders, rows).any():  # where all bids are rows, she may have been invited and declined
            witnesses.setdefault("the bidder is", (bidders, observed != "all"))
    for says, (cells, sure) in witnesses.items():
        if (signs := _names_somebody(cells, rows & exclusions.rows_of(exclusions.kept))).any():
            auctions, first = exclusions.tally(signs) > 0, int(signs.argmax())
            exclusions.warnings.append(
                f"{counted(int(auctions.sum()), 'auction has', 'auctions have')} no price, yet {says} "
                f"{quoted(cell_text(cells[first]))} (first: {exclusions.place(first)}). Such auctions are "
                f"{'set aside' if sure else 'read as drawing no bid'}. If no empty price means that nobody bid, pass "
                "--missing-prices."
            )
            exclusions.drop_auctions(auctions & sure, "the auction drew bids, but its price is missing")


def _names_somebody(cells: NDArray, rows: Mask) -> Mask:
    codes, labels = distinct(pd.Series(cells).where(rows))
    return np.array([bool(text) and not means("nobody", text) for text in map(cell_text, labels)])[codes]


def _count_columns(columns: pd.DataFrame, *, by_name: bool = True) -> list[str]:
    """The columns that hold whole numbers, and are named like a number of bids or else look like one."""
    whole = [name for name in columns.columns if columns[name].dtype.kind == "f" and not (columns[name] % 1 > 0).any()]
    named = list(dict.fromkeys([*obvious_columns("count", whole), *meaning("count", whole)]))
    small = (name for name in whole if columns[name].min() >= 1 and columns[name].median() <= 20)
    return named if named or by_name else [name for name in small if not (columns[name].diff()[1:] == 1).all()]


def _contrary_count(table: BidTable, rows: NDArray[np.int64]) -> Doubt | None:
    """A column that counts the bids, and often differs from both the bids of an auction and all its `rows`."""
    if table.observed != "all" or table.options.count is not None or table.options.potential is not None:
        return None
    # Two columns that are always in one order are the ends, or the top, of a longer list.
    better, worse, gaps = table.steps
    ordered = len(table.layout.bids) == 2 and len(gaps) > 2 and len(np.unique((better < worse)[gaps > 0])) == 1
    doubts = []
    for name in _count_columns(table.columns, by_name=not ordered or table.options.observed is not None):
        cells, counts = table.cells(name), np.full(len(table.sizes), np.nan)
        counts[table.auction[~np.isnan(cells)]] = cells[~np.isnan(cells)]
        wrong = ~np.isnan(counts) & (counts != table.sizes) & (counts != rows)
        if table.is_common(table.distinct(table.codes(name)) > 1) or not table.is_common(wrong):
            return None  # it numbers the bids, or agrees with them
        bid = table.first(wrong)
        doubts.append(
            Doubt(
                f"The column {quoted(name)} disagrees with the rows in {table.share(wrong)} (first: "
                f"{table.where(bid)}, {counted(int(table.sizes[table.auction[bid]]), 'bid')} against "
                f"{amount(counts[table.auction[bid]])}).",
                "If a bidder has several rows, pass --rows revisions or --rows items; if the id pools lots, "
                f"{table.finer_key()}. Otherwise {flag('--count', name)} sets aside the auctions that differ."
                if (counts < table.sizes)[wrong].mean() > 0.5
                else f"If it counts the bids, pass --observed winner {flag('--count', name)} with the winning bids as "
                "--bid, or --observed top-two if the file has the best two. If it counts those who could have bid, "
                f"pass {flag('--potential', name)}.",
                wrong.sum() > 1 and table.is_common(wrong, 0.5),
                name,
            )
        )
    return next(iter(doubts), None)


# Currencies


def _foreign_bids(table: BidTable) -> Mask:
    """Set aside a few auctions with bids in another currency than the rest, and return their bids. Refuse many."""
    if (name := _currency_column(table)) is None:
        return np.zeros(len(table.entries), bool)
    codes, labels = pd.factorize(table.cells(name))
    spelt = [_CURRENCY_NAMES.get(str(label).upper(), str(label).upper()) for label in labels]
    currency = np.append(pd.factorize(np.array([currency_of(text) or text for text in spelt]))[0], -1)[codes]
    home = currency == np.bincount(currency[currency >= 0], minlength=1).argmax()
    foreign = (currency >= 0) & ~home
    if (auctions := table.tally(foreign) > 0).any():
        usual, other, many = int(home.argmax()), int(foreign.argmax()), table.is_common(auctions)
        remedy = (
            f"Pass {flag('--ignore', name)} once the bids are converted, as by --bid 'bid * rate', or if --scale is a "
            "column in each auction's own currency."
        )
        if not (table.distinct(currency) > 1).any():
            remedy += f" For the auctions in one currency, pass {table.condition(name, home)}."
        Doubt(
            f"The column {quoted(name)} gives the bids in different currencies: {table.label(name, usual)} "
            f"({table.where(usual)}) and {table.label(name, other)} ({table.where(other)}).",
            remedy + f" As it is, {table.share(auctions)} are set aside." * (not many),
            many,
        ).report(table.exclusions)
        table.exclusions.drop_auctions(auctions, "the auction has bids in another currency")
    return auctions[table.auction]


def _currency_column(table: BidTable) -> str | None:
    """The column that gives the currency of the bids, and not that of another amount."""
    bid = table.layout.bids[0]

    def words(name: str) -> set[str]:
        return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|[^\w\s]", name)}

    def nearness(name: str) -> tuple[int, float]:
        stem = SequenceMatcher(None, name.casefold(), bid.casefold()).find_longest_match().size
        return stem * (stem > 3), -abs(table.header.index(name) - table.header.index(bid) - 0.25)

    if words(bid) & {"usd", "eur", "gbp", "euro", "euros", "converted"} or any(
        map(currency_of, re.split(r"[\s_()]", bid))
    ):
        return None
    amounts = [words(name) for name in table.columns.columns if not table.is_text(name) and not means("currency", name)]
    found = [
        name
        for name in table.columns.columns
        if _holds_currencies(table, name)
        if len(words(name) & words(bid))
        >= max((len(words(name) & other - {"currency"}) for other in amounts), default=0)
        if "original" not in words(name) - words(bid)
    ]
    return max(found, key=nearness, default=None)


def _holds_currencies(table: BidTable, name: str) -> bool:
    texts = table.cells(name)[: 1_000 if table.is_text(name) and not means("bidder", name) else 0]
    codes = [currency_of(text) or currency_of(text.upper()) for text in set(texts) if isinstance(text, str)]
    return means("currency", name) or (bool(codes) and all(codes))
