"""Which columns hold the auction, the bids and the bidders: those that flags name, or else the evident ones."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.auctions import Observed
from bayesauction.data.cells import cell_text
from bayesauction.data.columns import (
    MOST_OFFERED,
    bare_name,
    columns_like,
    find_column,
    matching_columns,
    name_key,
    obvious_columns,
)
from bayesauction.data.dates import DateOrder
from bayesauction.data.files.opening import Source
from bayesauction.data.formula.expressions import Expression, parse_expression
from bayesauction.data.rows.joining import free_name, with_origin
from bayesauction.data.sheet import Sheet
from bayesauction.data.vocabulary import meaning, means
from bayesauction.data.wording import counted, flag, listed, quoted
from bayesauction.errors import InputError

Columns = str | int | Sequence[str | int]
Rows = Literal["bids", "items", "revisions"]

_SAMPLE = 5_000
Kind = Literal["empty", "text", "serial", "small", "money"]

_NUMBERED_BID = re.compile(r"(bid|offer|price)[-#(]?\d+\)?")
_SMALL = 50
_FINDINGS = {"text": "holds text", "serial": "counts up", "small": "holds numbers like a count or an id"}
_OTHER_ROLES = ("auction", "bidder", "estimate", "reserve", "quantity", "year", "lot", "item", "count", "unit price")


def split_names(names: Columns | None, columns: Sequence[str] = ()) -> list[str]:
    """A list, or 'first,second', as a list. A comma that is part of a column's name stays."""
    if names is None:
        return []
    if not isinstance(names, str | int):
        return list(map(str, names))
    return [str(names)] if matching_columns(str(names), columns) else str(names).split(",")


def named_columns(sheet: Sheet, names: Columns | None, flag: str) -> list[str]:
    """One column; or several, as a list, as 'first,second', as 'bid*' or as '2-5'. None if `names` is None."""
    found = []
    for name in split_names(names, sheet.columns):
        found += columns_like(name, sheet.columns) or _by_position(sheet, name) or [_by_name(sheet, name, flag)]
    if names is not None and not found:
        raise InputError(f"{sheet.source}: {flag} names no column. Choose from {offered(sheet)}.")
    return found


def offered(sheet: Sheet, likely: Sequence[str] = ()) -> str:
    """The columns to choose from, the `likely` ones first; without a header, their positions and first cells."""
    if sheet.has_header:
        return listed(dict.fromkeys([*likely, *sheet.columns]), MOST_OFFERED)
    unnamed = [name for name in sheet.columns if name.startswith("column ")][:MOST_OFFERED]
    return ", ".join(f"{typed_as(sheet, name)} ({quoted(cell_text(sheet.cells[name].iloc[0]))})" for name in unnamed)


def typed_as(sheet: Sheet, name: str) -> str:
    return name if sheet.has_header else name.removeprefix("column ")


def _by_position(sheet: Sheet, name: str) -> list[str]:
    if matching_columns(name, sheet.columns) or not (span := re.fullmatch(r" *(\d{1,4})(?:-(\d{1,4}))? *", name)):
        return []
    columns = [f"column {position}" for position in range(int(span[1]), int(span[2] or span[1]) + 1)]
    return columns if {*columns} <= {*sheet.columns} else []


def _by_name(sheet: Sheet, name: str, flag: str) -> str:
    if not sheet.has_header and not matching_columns(name, sheet.columns):
        raise InputError(
            f"{sheet.source}: {sheet.no_header}, so no column is called {quoted(name)}.\nPass {flag} with a "
            f"position: {offered(sheet)}. If the first row is a header after all, pass --header."
        )
    return find_column(name.strip(), sheet.columns, sheet.source, flag)


@dataclass(frozen=True)
class Options:
    """What the user said about her table. `read_auctions` documents each."""

    auction: Columns | None = None
    bid: Columns | None = None
    reserve: str | float | None = None
    potential: str | int | None = None
    procurement: bool = False
    bidder_id: Columns | None = None
    observed: Observed | None = None
    count: str | int | None = None
    min_bids: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    rows: Rows | None = None
    missing_prices: bool = False
    header: bool | None = None
    bidder_type: Columns | None = None
    bidder_trait: str | None = None
    where: str | None = None
    join: Source | Sequence[Source] | None = None
    on: Columns | Sequence[Columns] | None = None
    date: str | None = None
    date_order: DateOrder | None = None
    ignore: Columns | None = None
    floor: str | float | None = None
    secret_floor: bool = False
    won: str | None = None
    winning_bid: str | None = None

    @property
    def row_may_be_auction(self) -> bool:
        return (self.observed in ("winner", "own") or self.count is not None) and self.rows != "items"


@dataclass(frozen=True)
class Layout:
    """The columns with a part to play.

    Attributes:
        key: Together they identify an auction. With none, each row is one.
        bids: Several mean that an auction's bids run across columns.
        origin: The column, not in the input, that names each row's file or sheet.
        types: The bidders' types, one column for each of `bids`.
        arithmetic: What makes the column of bids, if that is not in the input.
    """

    key: list[str]
    bids: list[str]
    bidders: list[str]
    origin: str | None = None
    types: list[str] = field(default_factory=list)
    arithmetic: Expression | None = None

    @property
    def ids(self) -> tuple[str, ...]:
        """The columns that serve only as names. The parts of a longer key, such as a year, are covariates too."""
        return (*(self.key if len(self.key) == 1 else []), *self.bidders)


def find_layout(sheet: Sheet, options: Options, origin: str | None) -> tuple[Sheet, Layout]:
    """The columns that the user named, and evident ones for the rest. The sheet may gain a column for its name."""
    for word in {"file", "sheet"}.intersection(split_names(options.auction)):
        if origin is None and not matching_columns(word, sheet.columns):
            sheet, origin = with_origin(sheet, word)
    key = named_columns(sheet, options.auction, "--auction")
    if arithmetic := _bid_arithmetic(sheet, options.bid):
        bids = [free_name(arithmetic.label, sheet.columns)]
        sheet = sheet.with_column(bids[0], np.full(len(sheet.cells), np.nan))  # filled in once --where has been applied
    else:
        bids = named_columns(sheet, options.bid, "--bid")
    bidders = named_columns(sheet, options.bidder_id, "--bidder-id")
    types = named_columns(sheet, options.bidder_type, "--bidder-type")
    free = [name for name in sheet.columns if name not in bids + bidders + types]
    obvious = [] if key else obvious_columns("auction", free)
    contents = Contents(sheet, key or obvious)
    if not bids and not sheet.has_header:
        obvious, bids = guess_without_header(contents)
    elif not bids:
        bids = guess_bids(contents, key + obvious + bidders + types)
    if options.bid is not None or len(bids) > 1:
        doubt_named_bids(contents, bids, key + bidders + types)
    layout = Layout(key, bids, bidders, origin, types, arithmetic)
    if not key:
        sheet, layout = _with_key(sheet, layout, obvious, options)
    if not bidders and options.rows in ("items", "revisions"):
        layout = replace(layout, bidders=[_bidder_column(sheet, layout, options.rows)])
    _check(sheet, layout)
    parts = {"--bid": layout.bids, "--auction": layout.key, "--bidder-id": layout.bidders}
    given = {"--bid": options.bid, "--auction": options.auction, "--bidder-id": options.bidder_id}
    guessed = {
        name: names for name, names in parts.items() if given[name] is None and names not in ([], [layout.origin])
    }
    chosen = [f"{listed(names, 4)} for {name}" for name, names in guessed.items()]
    if sheet.no_header:
        sheet.notes.append(f"The columns go by position, since {sheet.no_header}.")
    if chosen:
        sheet.notes.append(f"Chosen by {'name' if sheet.has_header else 'contents'}: {' and '.join(chosen)}.")
    return sheet, layout


def _bid_arithmetic(sheet: Sheet, given: Columns | None) -> Expression | None:
    """What --bid gives, if that is arithmetic and not a column, a list, a pattern or a range of positions."""
    if not isinstance(given, str) or matching_columns(given, sheet.columns) or not re.search(r"[-+*/(`]", given):
        return None
    try:
        expression = parse_expression(given, sheet.columns, sheet.source, "--bid")
    except InputError:
        if "," in given or columns_like(given, sheet.columns) or not re.search(r"[\w)] ?[-+*/] ?[\w(]|`", given):
            return None
        raise
    return expression if expression.columns else None


def _with_key(sheet: Sheet, layout: Layout, obvious: list[str], options: Options) -> tuple[Sheet, Layout]:
    if not obvious and (len(layout.bids) > 1 or options.row_may_be_auction):
        each_part_is_one = layout.origin and len(layout.bids) == 1 and meaning("bidder", sheet.columns)
        if not each_part_is_one:
            sheet.notes.append("No column names the auction, so each row is an auction, numbered from 1.")
            return sheet, layout
    free = [name for name in sheet.columns if name not in (*layout.bids, *layout.bidders, *layout.types, layout.origin)]
    found = obvious or meaning("auction", free)
    if len(found) == 1:
        return sheet, replace(layout, key=found)
    if found:
        raise InputError(
            f"{sheet.source}: the auction could be any of {listed(found)}.\nPass --auction with one of them, or with "
            f"all that it takes to tell auctions apart: {flag('--auction', *found[:4])}."
        )
    bidders = layout.bidders or meaning("bidder", free)
    free = [name for name in free if name not in bidders]
    if layout.origin is not None:
        sheet.notes.append(f"No column names the auction, so each {layout.origin} is one auction.")
        return sheet, replace(layout, key=[layout.origin])
    keys = _likely_keys(sheet, free, bidders, options.rows)
    likely = [name for name in free if re.search(r"(id|no|nr|number|code|key|#)\W*$", name, re.IGNORECASE)]
    if options.rows == "items" and len(found := [name for name in likely if (name,) in keys]) == 1:
        return sheet, replace(layout, key=found)
    if bidders and not keys and _lists_rivals_once(sheet, free, bidders[0], options.rows):
        sheet.notes.append("No column names the auction, so the whole file is one auction.")
        sheet, origin = with_origin(sheet)
        return sheet, replace(layout, key=[origin], origin=origin)
    such_as = f" ({flag('--auction', *(typed_as(sheet, name) for name in keys[0]))} fits the rows)" if keys else ""
    raise InputError(
        f"{sheet.source}: no column plainly says which auction a bid belongs to.\nPass --auction with one or more of "
        f"{offered(sheet, likely)}{such_as}. If each row is an auction, pass --observed winner or --count. If the "
        "whole file is one, pass --auction file."
    )


def _likely_keys(sheet: Sheet, free: list[str], bidders: list[str], rows: Rows | None) -> list[tuple[str, ...]]:
    """Columns, alone or in pairs, that group the rows so that no bidder meets herself; or so that her items do."""
    if not bidders:
        return []
    sample = sheet.keeping(sheet.cells.index.isin(sheet.cells.index[:_SAMPLE]))
    table = pd.DataFrame({name: sample.labels(name) for name in [*free[:40], bidders[0]]})
    grouping = [name for name in free[:40] if 1 < table[name].nunique() <= len(table) * 2 / 3]
    if rows == "items":
        grouping = [name for name in grouping if table.groupby(name)[bidders[0]].nunique().max() > 1]
        grouping = [name for name in grouping if table.duplicated([name, bidders[0]], keep=False).mean() > 0.8]
        runs = {
            name: (table[name] != table[name].shift()).sum() for name in grouping
        }  # an auction's rows stay together
        return [(name,) for name in grouping if runs[name] == table[name].nunique() and not means("item", name)]
    keys = [*combinations(grouping, 1), *combinations(grouping[:12], 2)]
    return [
        key
        for key in keys
        if table.duplicated([*key]).mean() >= 1 / 3 and table.duplicated([*key, bidders[0]]).mean() < 0.02
        if not any(means(role, name) for name in key for role in ("winner", "outcome", "rank", "item", "quantity"))
    ]


def _lists_rivals_once(sheet: Sheet, free: list[str], bidder: str, rows: str | None) -> bool:
    """Whether a sheet looks like the result of a single auction: a short list of different bidders."""
    names = sheet.labels(bidder)
    return 1 < len(set(names)) <= 30 and (len(set(names)) == len(names) or (rows == "revisions" and not free))


def _bidder_column(sheet: Sheet, layout: Layout, rows: str) -> str:
    if len(layout.bids) > 1:
        raise InputError(
            f"{sheet.source}: --rows {rows} needs one column of bids, but there are {listed(layout.bids, 4)}.\n"
            "Pass --bid with one of them."
        )
    found = meaning("bidder", [name for name in sheet.columns if name not in layout.key + layout.bids + layout.types])
    if len(found) != 1:
        raise InputError(
            f"{sheet.source}: --rows {rows} needs to know whose each row is.\n"
            f"Pass --bidder-id with one of {listed(found) or offered(sheet)}."
        )
    return found[0]


def _check(sheet: Sheet, layout: Layout) -> None:
    columns = [*layout.key, *layout.bids, *layout.bidders]
    if len({*columns}) < len(columns):
        raise InputError(f"{sheet.source}: --auction, --bid and --bidder-id name a column twice. Give each its own.")
    if layout.bidders and len(layout.bidders) != len(layout.bids):
        raise InputError(
            f"{sheet.source}: --bid names {counted(len(layout.bids), 'column')} and --bidder-id "
            f"{len(layout.bidders)}.\nName one column of bidders for each column of bids, in the same order."
        )
    if twice := [name for name in layout.types if name in layout.key + layout.bids]:
        raise InputError(
            f"{sheet.source}: {quoted(twice[0])} (--bidder-type) holds the auctions or the bids.\n"
            "Name a column that says what kind of bidder made each bid."
        )
    if layout.types and len(layout.types) != len(layout.bids):
        raise InputError(
            f"{sheet.source}: --bid names {counted(len(layout.bids), 'column')} and --bidder-type "
            f"{len(layout.types)}.\nName one column of types for each column of bids, in the same order."
        )
    # With bids across columns, one file may well have fewer of them than another.
    for name in [*layout.key, *layout.bids[:1], *layout.bidders[:1], *layout.types[:1]]:
        if name in sheet.absent:
            raise InputError(
                f"{sheet.source}: {quoted(sheet.absent[name])} has no column {quoted(name)}.\n"
                "Give the column the same name everywhere, or leave that one out."
            )


@dataclass(frozen=True, eq=False)
class Contents:
    """What the columns of a sheet hold. `key` are the columns of auction ids, if known."""

    sheet: Sheet
    key: list[str]

    def numbers(self, name: str) -> NDArray[np.float64]:
        return self.sheet.number_column(name).rough

    def kind(self, name: str) -> Kind:
        column, numbers = self.sheet.number_column(name), self.numbers(name)
        if not column.mostly_numbers:
            return "text" if column.unreadable.any() else "empty"
        if self.is_surely_money(name):
            return "money"
        known = numbers[~np.isnan(numbers)]
        consecutive = len(known) > 2 and (np.diff(np.sort(known)) == 1).all()
        if consecutive or self._restarts_at_one(numbers):
            return "serial"
        steps = np.diff(known)
        creeping = len(known) > 5 and (steps > 0).all() and np.median(steps) <= min(10, known[0] / 100)
        return "small" if creeping or np.median(known) <= _SMALL else "money"

    def is_surely_money(self, name: str) -> bool:
        """Whether it has fractions or signs of a currency, as no count or id has."""
        return bool((self.numbers(name) % 1 > 0).any() or any(self.sheet.number_column(name).currencies))

    def varies(self, name: str) -> bool | None:
        """Whether it differs within most auctions, as bids do. None if auctions have one row."""
        if not self.key:
            return None
        groups = pd.Series(self.numbers(name)).groupby(self._auction)
        several = groups.count() > 1
        return bool((groups.min() < groups.max())[several].mean() > 0.5) if several.mean() > 0.1 else None

    def move_together(self, name: str, other: str) -> bool:
        """Whether two columns could be one amount in two forms, as an id and an amount could not."""
        both = pd.DataFrame({"name": self.numbers(name), "other": self.numbers(other)})
        logs = np.log(both[(both > 0).all(axis=1)])
        return bool(10 * logs["name"].std() > logs["other"].std() and logs.corr("spearman").iloc[0, 1] > 0.5)

    def example(self, name: str) -> str:
        cells = [text for text in map(cell_text, self.sheet.cells[name].iloc[:50]) if text]
        return listed(cells[:3])

    @cached_property
    def _auction(self) -> NDArray[np.intp]:
        return pd.MultiIndex.from_arrays([self.sheet.labels(name) for name in self.key]).factorize()[0]

    def _restarts_at_one(self, numbers: NDArray[np.float64]) -> bool:
        if not self.key or np.nanmin(numbers) != 1:
            return False
        ranks = pd.Series(numbers).groupby(self._auction).rank(method="first")
        return bool(len(numbers) > 2 and ranks.max() > 1 and (ranks == numbers).mean() > 0.9)


def guess_bids(contents: Contents, taken: list[str]) -> list[str]:
    """The column of bids, or several if they run across columns. `taken` are columns with another part."""
    sheet = contents.sheet
    free = [name for name in sheet.columns if name not in taken]
    numbered = [name for name in free if _NUMBERED_BID.fullmatch(name_key(name))]
    if len(numbered) > 1 and not matching_columns("bid", free):
        return numbered
    found = obvious_columns("bid", sheet.columns)
    if len(found) == 1:
        return [_confirmed(contents, found[0], free)]
    if across := _numbered_alike(contents, free):
        stem = re.sub(r"\W*\d+\W*$", "", across[0])
        plainly_bids = means("price", stem) or (means("bidder", stem) and all(map(contents.is_surely_money, across)))
        if plainly_bids and not found and not meaning("price", {*free} - {*across}) and "(" not in across[0]:
            return across
        across = [f" If the bids run across {listed(across, 3)}, pass {flag('--bid', stem + '*')}."]
    named = found or [name for name in free if means("price", name) or means("amount", name)]
    money = [name for name in named if contents.kind(name) == "money"]
    if len(money) == 1 and all(contents.kind(name) != "small" or not found for name in named):
        return money
    if len(named) > 1:
        raise InputError(
            f"{sheet.source}: the bid could be any of {listed(named)}.\nPass --bid with one of them.{''.join(across)}"
        )
    likely = [*named, *(name for name in free if contents.kind(name) == "money")]
    raise InputError(
        f"{sheet.source}: no column is plainly the bid.\nPass --bid with one of {offered(sheet, likely)}."
        + "".join(across)
    )


def guess_without_header(contents: Contents) -> tuple[list[str], list[str]]:
    """The columns of ids and of bids in a table of bare numbers, if it can hardly be read another way."""
    sheet = contents.sheet
    names = [name for name in sheet.columns if name.startswith("column ")]
    kinds = [contents.kind(name) for name in names]
    money = [name for name in names if contents.kind(name) == "money" and contents.is_surely_money(name)]
    if len(money) == len(names) > 1:
        sizes = np.array([np.nanmedian(contents.numbers(name)) for name in money])
        if 0 < sizes.max() < 2 * sizes.min():
            sheet.warnings.append(
                f"There is no header, so all {len(money)} columns were taken for bids, with a row for each auction. "
                f"To confirm or change that, pass --bid with their positions: --bid 1-{len(money)}."
            )
            return [], money
    if len(names) == 2 and money == names[1:] and sheet.cells[names[0]].duplicated().any():
        return names[:1], money
    likely = money or [name for name, kind in zip(names, kinds, strict=True) if kind == "money"][::-1]
    such_as = f", as in --auction 1 --bid {typed_as(sheet, likely[0])}" if likely and likely[0] != names[0] else ""
    raise InputError(
        f"{sheet.source}: {sheet.no_header}, so no column is plainly the bid.\n"
        f"Add a header, or pass --auction and --bid with positions{such_as}. The columns are {offered(sheet)}."
    )


def doubt_named_bids(contents: Contents, bids: list[str], taken: list[str]) -> None:
    """Warn if a column that was named, or caught by a pattern, does not look like money while another does."""
    if len(bids) == 1:
        if (kind := contents.kind(bids[0])) == "serial" or (kind == "small" and means("count", bids[0])):
            free = [name for name in contents.sheet.columns if name not in taken]
            if rivals := _rivals(contents, bids[0], free, ("price", "amount")):
                contents.sheet.warnings.append(_doubt(contents, bids[0], kind, rivals[0]))
        return
    roles = ("estimate", "reserve", "count", "rank", "auction")
    odd = [name for name in bids if any(means(role, name) for role in roles) and not means("price", name)]
    if odd:
        contents.sheet.warnings.append(
            f"The column {quoted(odd[0])} ({contents.example(odd[0])}) is read as a rival's bids, but does not look "
            f"like them. If it is not, pass {flag('--bid', *[name for name in bids if name not in odd][:12])}."
        )


def _confirmed(contents: Contents, name: str, free: list[str]) -> str:
    """`name`, unless its contents speak for another column."""
    sheet, kind = contents.sheet, contents.kind(name)
    if kind == "empty" or (kind == "money" and contents.is_surely_money(name)):
        return name
    prices = _rivals(contents, name, free, ("price",))
    if kind == "money":
        unrelated = [other for other in prices if not contents.move_together(name, other)]
        sheet.warnings.extend(_doubt(contents, name, "small", other) for other in unrelated[:1])
        return name
    named = prices or _rivals(contents, name, free, ("amount",))
    no_bid = kind != "small" or means("count", name) or contents.varies(name) is False
    sure = no_bid and bool(named)
    if no_bid:
        named = named or _rivals(contents, name, free, ("value",))
    rivals = named or (_rivals(contents, name, free, ()) if no_bid else [])
    if not rivals:
        return name
    finding = f"{quoted(name)} {_FINDINGS[kind]} ({contents.example(name)})"
    believed = no_bid or bool(prices)
    if kind != "text" and believed and len(named) == 1:
        choice = f"The bids are read from {quoted(named[0])}, since {finding}."
        (sheet.notes if sure else sheet.warnings).append(f"{choice} If that is wrong, pass {flag('--bid', name)}.")
        return named[0]
    if kind == "text" or (believed and named) or (kind == "serial" and contents.varies(rivals[0])):
        choices = " or ".join(flag("--bid", other) for other in [*rivals[:5], *([] if kind == "text" else [name])])
        raise InputError(f"{sheet.source}: the column {finding}, so it is unlikely to be the bid.\nPass {choices}.")
    sheet.warnings.append(_doubt(contents, name, kind, rivals[0]))
    return name


def _rivals(contents: Contents, name: str, free: list[str], roles: tuple[str, ...]) -> list[str]:
    """Other columns of money that have a name of one of `roles`; with no roles, any name but another part's."""
    if roles:
        others = [other for other in free if any(means(role, other) for role in roles)]
    else:
        others = [other for other in free if not any(means(role, other) for role in _OTHER_ROLES)]
    # Beside a column called 'bids', even a small whole number called 'price' is the likelier bid.
    kinds = ("money", "small") if roles == ("price",) and means("count", name) else ("money",)
    money = [other for other in others if other != name and contents.kind(other) in kinds]
    # A final price repeated on each of an auction's rows is no rival to the bids on them.
    return [other for other in money if contents.varies(other) is not False or not contents.varies(name)]


def _doubt(contents: Contents, name: str, kind: Kind, rival: str) -> str:
    return (
        f"The bids are read from {quoted(name)}, which {_FINDINGS[kind]} ({contents.example(name)}), while "
        f"{quoted(rival)} looks like money. If that is the bid, pass {flag('--bid', rival)}."
    )


def _numbered_alike(contents: Contents, free: list[str]) -> list[str]:
    """Columns of amounts whose names differ only in a final number: 'Bidder 1', 'Bidder 2'."""
    families: dict[str, list[str]] = {}
    for name in free:
        if (stem := re.fullmatch(r"(\D+?)\W*\d+\W*", name)) and contents.kind(name) != "text":
            families.setdefault(bare_name(stem[1]), []).append(name)
    likely = [
        names
        for stem, names in families.items()
        if len(names) > 1 and (means("price", stem) or means("bidder", stem) or contents.kind(names[0]) == "money")
    ]
    return max(likely, key=lambda names: means("price", re.sub(r"\W*\d+\W*$", "", names[0])), default=[])
