"""Hold a reading against the table's other columns, which may show that the rows mean something else.

What contradicts the reading in a few auctions is a warning. What contradicts it in most would make every result wrong,
and stops the reading. Names of columns are only hints: the tests are of the numbers.
"""

import re
from itertools import islice, permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.dates import DateColumn
from bayesauction.data.rows.bid_table import BidTable, Codes, Doubt, Floats
from bayesauction.data.rows.currencies import foreign_bids
from bayesauction.data.rows.exclusions import Mask, too_many
from bayesauction.data.rows.no_bids import count_columns
from bayesauction.data.rows.winners import contrary_winners, rejected_bids, several_units
from bayesauction.data.vocabulary import meaning, means
from bayesauction.data.wording import amount, counted, flag, quoted


def check_reading(table: BidTable, rows: NDArray[np.int64], floors: Floats | None) -> None:
    """Warn or stop where the table contradicts its reading. `rows` counts each auction's rows, in use or not."""
    if not len(table.entries):
        return
    table = table.keeping(~foreign_bids(table))
    vouched = table.options.rows is not None
    tests = (several_units, _rows_of_one_auction, _repeated_bidders, _pooled_auctions, _repeated_amounts)
    grouping = max(filter(None, (test(table) for test in tests)), key=lambda doubt: doubt.stops, default=None)
    winners = rejection = None
    admitted = np.ones(len(table.amount), bool) if floors is None else ~(table.amount < floors[table.auction])
    if table.observed != "own" and admitted.any():
        rejected, rejection = rejected_bids(table.keeping(admitted))
        winners = contrary_winners(table.keeping(admitted).keeping(~rejected))
    others = (winners, rejection, _contrary_count(table, rows), _wild_bids(table))
    # Rows that are no rivals upset the winners and the counts too, so a warning would only say the same again.
    for doubt in filter(None, (grouping, *(doubt for doubt in others if doubt and (doubt.stops or not grouping)))):
        if doubt.stops and not doubt.column:  # with no column to ignore, the user may vouch for the rows
            vouch = " If the rows are rival bids all the same, pass --rows bids."
            doubt = doubt._replace(stops=False) if vouched else doubt._replace(remedy=doubt.remedy + vouch)
        doubt.report(table.exclusions)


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


def _contrary_count(table: BidTable, rows: NDArray[np.int64]) -> Doubt | None:
    """A column that counts the bids, and often differs from both the bids of an auction and all its `rows`."""
    if table.observed != "all" or table.options.count is not None or table.options.potential is not None:
        return None
    # Two columns that are always in one order are the ends, or the top, of a longer list.
    better, worse, gaps = table.steps
    ordered = len(table.layout.bids) == 2 and len(gaps) > 2 and len(np.unique((better < worse)[gaps > 0])) == 1
    doubts = []
    for name in count_columns(table.columns, by_name=not ordered or table.options.observed is not None):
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
