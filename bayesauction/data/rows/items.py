"""One bid from several rows: a bidder's line items, her column of a bid tabulation, or her revised bids."""

import re
from collections import Counter
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import cell_text, distinct
from bayesauction.data.columns import obvious_columns
from bayesauction.data.limits import check_size
from bayesauction.data.numbers import is_number
from bayesauction.data.rows.entries import without_footnote_marks
from bayesauction.data.rows.exclusions import Exclusions, Mask, is_most
from bayesauction.data.rows.layout import Layout, Options, named_columns, split_names
from bayesauction.data.sheet import Sheet
from bayesauction.data.vocabulary import meaning, means
from bayesauction.data.wording import amount, backticked, counted, flag, listed, quoted
from bayesauction.errors import InputError

_ROUNDING = 1e-4
_BID, _BIDDER = "amount of the item", "bidder of the item"
_WORD = r"totals?|totale|totaal|summe|suma|somme|gesamt(summe)?|итого|合計|合计"
_QUALIFIED = r"( ?\(.*\)| (of|for|all|bids|general|général)\b.*)? ?:?"
_SUMMARY = re.compile(rf"((grand|sub)[ -]?)?({_WORD}|sum|average|mean){_QUALIFIED}|.+ (sub)?total", re.IGNORECASE)
# Among line items, SUM is a unit (a lump sum) and a total station is an instrument.
_ITEM_TOTAL = re.compile(
    rf"((grand|sub|sous)[ -]?|zwischen|angebots|end)?({_WORD}|小計|小计)"
    rf"( base| bid| amount| price| ht| ttc)*{_QUALIFIED}"
    r"|.+ (sub)?total:?|(sub)?total (schedule|section|part|alternate)\b.*",
    re.IGNORECASE,
)


def keep_best_revisions(exclusions: Exclusions) -> None:
    live = (exclusions.auction >= 0) & (exclusions.bid > 0)
    rows = exclusions.best_first(live & (exclusions.bidder != ""))
    rows["bidder"] = rows["bidder"].map(str.casefold)
    superseded = exclusions.marked(rows.index[rows.duplicated(["auction", "bidder"])])
    exclusions.drop_rows(superseded, "the same bidder has a better or equal bid in the auction (--rows revisions)")
    unknown = live & exclusions.used & (exclusions.bidder == "")
    if (exclusions.tally(unknown) > 0).any():
        exclusions.warnings.append(
            f"{counted(int(unknown.sum()), 'row names', 'rows name')} no bidder (first: "
            f"{exclusions.place(int(unknown.argmax()))}), so each counts as a rival's bid. Fill in the bidders."
        )


def with_extended_prices(
    sheet: Sheet, layout: Layout, ids: NDArray[np.object_], options: Options, ignored: list[str]
) -> Layout:
    """For line items, a layout whose bids are prices times quantities. A sum of unit prices is no bid."""
    bid, prices = layout.bids[0], sheet.numbers(layout.bids[0])
    names = [name for name in sheet.columns if name not in (*layout.key, bid, *layout.bidders, *ignored)]
    columns = {
        name: sheet.number_column(name).rough for name in [name for name in names if sheet.holds_numbers(name)][:30]
    }
    rows = np.flatnonzero((prices > 0) & (ids != ""))[:5_000]

    def is_product(total: NDArray[np.float64], one: NDArray[np.float64], other: NDArray[np.float64]) -> bool:
        plain = (one[rows] != 1) & (other[rows] != 1) & (total[rows] > 0)
        return bool(plain.any() and np.isclose(total[rows], one[rows] * other[rows], rtol=0.01)[plain].mean() > 0.9)

    if layout.arithmetic or any(is_product(prices, *pair) for pair in permutations(columns.values(), 2)):
        return layout
    # A quantity differs between a bidder's items, and comes to the same sum for each of her rivals.
    whose = [ids[rows], sheet.labels(layout.bidders[0])[rows]]
    by_bidder = {name: pd.Series(cells[rows]).groupby(whose) for name, cells in columns.items()}
    quantities = [
        name
        for name, groups in by_bidder.items()
        if (groups.nunique() > 1).any() and np.nanmax(columns[name]) > 1
        if means("quantity", name) or (groups.sum().round(6).groupby(level=0).nunique() == 1).mean() > 0.5
    ]
    for quantity, total in ((quantity, total) for quantity in quantities for total in columns if total != quantity):
        if is_product(columns[total], prices, columns[quantity]):
            found = f"{quoted(bid)} holds unit prices, since {quoted(total)} is that times {quoted(quantity)}."
            if options.bid is not None:
                raise InputError(f"{sheet.source}: {found}\nTheir sum is no bid. Pass {flag('--bid', total)}.")
            sheet.notes.append(f"{found} The bids are the sums of {quoted(total)}.")
            return replace(layout, bids=[total])
    for name in sorted(quantities, key=lambda name: not means("quantity", name)):
        # Items that are bought in bulk are cheap by the unit, and dear in all.
        logs = np.log(pd.DataFrame({"price": prices, "quantity": columns[name]}).iloc[rows].query("quantity > 0"))
        slope, wide = logs.corr().iloc[0, 1], np.ptp(logs["quantity"]) > np.log(20) if len(logs) else False
        likely = means("quantity", name) and not means("amount", bid) and bid != _BID
        if means("unit price", bid) or (slope < 0.3 if likely else slope < -0.5 and wide):
            product = (
                flag("--bid", f"{backticked(bid)} * {backticked(name)}") if bid != _BID else "--bid with the totals"
            )
            raise InputError(
                f"{sheet.source}: {quoted(bid)} seems to hold prices for one unit of {quoted(name)}, whose sum is no "
                f"bid.\nPass {product}. If it holds each item's whole price, pass {flag('--ignore', name)}."
            )
    if means("unit price", bid) and bid not in ignored:
        raise InputError(
            f"{sheet.source}: {quoted(bid)} holds unit prices, whose sum is no bid.\nPass --bid with each price times "
            f"its quantity. If every quantity is 1, pass {flag('--ignore', bid)}."
        )
    return layout


def sum_items(exclusions: Exclusions, labelled_total: Mask) -> None:
    """Put each bidder's sum on her first row, and set her other rows aside. Discounts and free items count too."""
    live = exclusions.used & (exclusions.auction >= 0)
    priced = live & ~np.isnan(exclusions.bid)
    exclusions.drop_rows(priced & labelled_total & (exclusions.bidder == ""), "a total of items")
    if (nameless := priced & exclusions.used & (exclusions.bidder == "")).any():
        raise InputError(
            f"{exclusions.source}: {counted(int(nameless.sum()), 'item names', 'items name')} no bidder (first: "
            f"{exclusions.place(int(nameless.argmax()))}).\nIf the name stands only on a bidder's first row, fill it "
            "down."
        )
    rows = pd.DataFrame({"auction": exclusions.auction, "bidder": exclusions.bidder, "amount": exclusions.bid})
    rows = rows[priced & exclusions.used]
    rows["bid"] = rows.groupby(["auction", rows["bidder"].map(str.casefold)], sort=False).ngroup()
    is_total = _totals(exclusions, rows, labelled_total[rows.index])
    totals, items = rows[is_total], rows[~is_total]
    exclusions.drop_rows(exclusions.marked(totals.index), "a total of items")

    # Sorted, so that the rounding of a sum does not depend on the order of the rows.
    sums = items.sort_values("amount").groupby("bid")["amount"].sum()
    first = items.drop_duplicates("bid")
    exclusions.bid[first.index] = sums[first["bid"]].to_numpy()
    exclusions.row_notes[first.index] = "the sum of the bidder's items"
    added = exclusions.marked(items.index.difference(first.index))
    exclusions.used &= ~added
    exclusions.row_notes[added] = "an item, added to the bidder's first row"
    exclusions.notes.append(f"{counted(len(items), 'item is', 'items are')} summed into {counted(len(first), 'bid')}.")
    _warn_of_gaps(exclusions, items, first)
    _check_totals(exclusions, totals, sums)


def _totals(exclusions: Exclusions, rows: pd.DataFrame, labelled: Mask) -> pd.Series:
    """Rows that are labelled as totals; or else that, for most bidders, equal the sum of her other rows."""
    by_label = pd.Series(labelled, rows.index)
    if labelled.any():
        return by_label & ~by_label.groupby(rows["bid"]).transform("all")
    groups = rows.groupby("bid")["amount"]
    enough = groups.transform("size") > 2
    by_sum = enough & np.isclose(2 * rows["amount"], groups.transform("sum"), rtol=1e-9, atol=0)
    by_sum &= by_sum.groupby(rows["bid"]).transform("sum") == 1
    if by_sum.sum() <= max(1, rows["bid"][enough].nunique() / 2):
        return by_label
    exclusions.warnings.append(
        f"{counted(int(by_sum.sum()), 'row')} that equal the sum of the bidder's other rows are taken for totals, and "
        f"not added (first: {exclusions.place(by_sum.idxmax())}). To confirm it, label them 'Total'."
    )
    return by_sum


def _warn_of_gaps(exclusions: Exclusions, items: pd.DataFrame, first: pd.DataFrame) -> None:
    sizes = first["bid"].map(items["bid"].value_counts())
    most = sizes.groupby(first["auction"]).transform("max")
    if (short := sizes < most).any():
        row = short.idxmax()
        exclusions.warnings.append(
            f"{counted(int(short.sum()), 'bid has', 'bids have')} fewer priced items than a rival's, so the sums may "
            f"not be for the same work (first: {quoted(exclusions.bidder[row])} on {exclusions.place(row)}, "
            f"{sizes[row]} against {most[row]}). Enter 0 for a free item, and remove repeated rows and partial bids. "
            "If items are awarded one by one, leave out --rows items and add their column to --auction."
        )


def _check_totals(exclusions: Exclusions, totals: pd.DataFrame, sums: pd.Series) -> None:
    """A bidder's items should come to her grand total, or to the sum of her subtotals."""
    groups = totals.groupby("bid")["amount"]
    summed = totals["bid"].map(sums)
    agrees = np.isclose(totals["amount"], summed, rtol=_ROUNDING) | np.isclose(
        groups.transform("sum"), summed, rtol=_ROUNDING
    )
    wrong = totals[~totals["bid"].isin(totals["bid"][agrees])].drop_duplicates("bid", keep="last")
    if len(wrong):
        row = wrong.index[0]
        found = (
            f"For {counted(len(wrong), 'bid')} the items do not add up to the file's total "
            f"(first: {quoted(exclusions.bidder[row])}, {amount(summed[row])} against {amount(wrong['amount'][row])} "
            f"on {exclusions.place(row)})."
        )
        remedy = "Check --bid. With --where, leave out rows that are no items, or keep only the totals."
        if is_most(len(wrong), len(sums)):
            raise InputError(f"{exclusions.source}: {found}\n{remedy}")
        exclusions.warnings.append(f"{found} Their sum is used. {remedy}")


def unfold_tabulations(sheets: list[Sheet], options: Options) -> tuple[list[Sheet], Options]:
    """If the sheets are tabulations: each with one row for each bidder and item, and how to read those."""
    if options.rows not in (None, "items") or options.bidder_id is not None:
        return sheets, options
    try:
        columns = [_bid_columns(sheet, options) for sheet in sheets]
    except InputError:  # reported when the columns of the whole are chosen
        return sheets, options
    wide = [(sheet, bids) for sheet, bids in zip(sheets, columns, strict=True) if len(bids) > 1]
    if not wide or not all(columns):
        return sheets, options
    has_key = options.auction is not None or any(obvious_columns("auction", sheet.columns) for sheet in sheets)
    if options.rows is None:
        if has_key:
            return sheets, options
        if not any(_is_plainly_one(sheet, bids) for sheet, bids in wide):
            _doubt_rows(*wide[0])
            return sheets, options
        sheets[0].notes.append(
            "Read as a bid tabulation: line items down the rows, and bidders across the columns. If each row is an "
            "auction of its own, pass --rows bids."
        )
    if options.bidder_type is not None or options.bidder_trait is not None:
        raise InputError(
            f"{sheets[0].source}: a bid tabulation, with bidders across the columns, has no place for a bidder's "
            "type or trait.\nGive each bid a row of its own, or leave out --bidder-type and --bidder-trait."
        )
    unfolded = [_unfolded(sheet, bids, has_key=has_key) for sheet, bids in zip(sheets, columns, strict=True)]
    auction = options.auction if has_key or len(sheets) > 1 else "file"
    return unfolded, replace(options, auction=auction, bid=[_BID], bidder_id=[_BIDDER], rows="items")


def _bid_columns(sheet: Sheet, options: Options) -> list[str]:
    if options.bid is None:
        repeated = [name for name in sheet.columns if _stem(name) != name]
        extended = [name for name in repeated if means("price", name) or means("amount", name)]
        return extended if len(set(map(_stem, extended))) == 1 and _captions(sheet, extended) else []
    if len(names := split_names(options.bid, sheet.columns)) == 1 and names[0] not in sheet.columns:
        same_name = [name for name in sheet.columns if _stem(name).casefold() == names[0].casefold()]
        if len(same_name) > 1:
            return same_name
    return named_columns(sheet, options.bid, "--bid")


def _is_plainly_one(sheet: Sheet, bids: list[str]) -> bool:
    """Bidders' names stand above the columns, and the rows have unit prices or add up to a total."""
    groups = sum(count >= len(bids) for count in Counter(map(_stem, sheet.columns)).values())
    return bool(_captions(sheet, bids)) and (groups > 1 or bool(item_totals(sheet, bids).any()))


def _doubt_rows(sheet: Sheet, bids: list[str]) -> None:
    """Stop if the last row sums the others, and warn at weaker signs that the rows are line items."""
    remedy = (
        "suggests a bid tabulation, with line items down the rows and bidders across the columns. If it is one, pass "
        "--rows items; if not, --rows bids."
    )
    amounts = np.column_stack([sheet.number_column(name).rough for name in bids])
    numbered, totals = all(re.search(r"\d$", name) for name in bids), item_totals(sheet, bids)
    if len(amounts) > 2 and np.allclose(amounts[:-1].sum(axis=0), amounts[-1]) and not (numbered and totals[-1]):
        raise InputError(f"{sheet.source}: {sheet.place(len(amounts) - 1)} sums the rows above it.\nThat {remedy}")
    roles = ["unit price"] if numbered else ["unit price", "item", "quantity"]
    signs = [f"the column {quoted(name)}" for role in roles for name in meaning(role, sheet.columns)]
    signs += [f"the total on {sheet.place(totals.argmax())}"] * bool(totals.any() and not numbered)
    signs += [f"the heading {quoted(caption)} above the header" for caption in _captions(sheet, bids) or []]
    sheet.warnings.extend(f"Each row was taken for an auction, but {sign} {remedy}" for sign in signs[:1])


def _captions(sheet: Sheet, bids: list[str]) -> list[str] | None:
    """What stands above each bidder's group of columns, if that tells all of them apart."""
    ends = sorted(sheet.columns.index(name) + 1 for name in bids)
    if len(ends) < 2:
        return None
    # The bidder's name is over her column of totals, or over the first of her columns.
    starts = dict(zip(ends, [max(2 * ends[0] - ends[1], 0), *ends[:-1]], strict=True))
    spans = [slice(starts[end], end) for end in (sheet.columns.index(name) + 1 for name in bids)]
    rows = [[next(filter(None, reversed(row[span])), "") for span in spans] for row in sheet.above]
    estimates = [next((text for text in texts if means("estimate", text)), "") for texts in zip(*rows, strict=True)]
    for row in rows:
        names = [estimate or text for estimate, text in zip(estimates, row, strict=True)]
        if all(names) and len({*names}) == len(names) and not any(map(is_number, names)):
            return names
    return None


def _unfolded(sheet: Sheet, bids: list[str], *, has_key: bool) -> Sheet:
    sheet = without_footnote_marks(sheet, bids)
    bidders = _captions(sheet, bids) or bids
    if bidders is bids and any(_stem(name) != name for name in bids):
        sheet.warnings.append(
            f"No bidders' names were found above {listed(bids, 3)}, so each is taken for a bidder. If one is the "
            "agency's estimate, pass --bid with the others only."
        )
    if means("unit price", bids[0]):
        raise InputError(
            f"{sheet.source}: {quoted(bids[0])} holds unit prices, whose sum is no bid.\nPass --bid with the totals."
        )
    if not has_key:
        sheet = _up_to_last_total(sheet, bids)
    amounts = np.column_stack([sheet.numbers(name) for name in bids])
    rows = np.flatnonzero(~np.isnan(amounts).all(axis=1))  # the others are headings of sections
    present = ~np.isnan(amounts).all(axis=0)
    if not len(rows):
        raise InputError(f"{sheet.source}: there are no amounts in {listed(bids, 4)}.\nCheck --bid.")
    check_size(sheet.source, len(rows) * len(bids), 1)
    repeated = Counter(map(_stem, sheet.columns))
    shared = [name for name in sheet.columns if name not in bids and repeated[_stem(name)] == 1]
    taken = np.tile(rows, present.sum())
    long = replace(sheet, cells=sheet.cells[shared].iloc[taken].reset_index(drop=True), lines=sheet.lines[taken])
    long = long.with_column(_BIDDER, np.repeat(np.array(bidders, object)[present], len(rows)))
    return long.with_column(_BID, amounts[rows][:, present].T.ravel())


def _up_to_last_total(sheet: Sheet, bids: list[str]) -> Sheet:
    """Below the total come bonds, differences from the estimate and alternatives, which are no items of the bid."""
    totals = np.flatnonzero(item_totals(sheet, bids))
    if not len(totals) or totals[-1] == 0:
        return sheet
    below = np.arange(len(sheet.cells)) > totals[-1]
    priced = below & np.any([np.isfinite(sheet.number_column(name).rough) for name in bids], axis=0)
    if priced.any():
        sheet.warnings.append(
            f"{counted(int(priced.sum()), 'row of amounts is', 'rows of amounts are')} left out, being below the last "
            f"total (first: {sheet.place(priced.argmax())}). To count them in the bids, move them above it."
        )
    return sheet.keeping(~below)


def _stem(name: str) -> str:
    """A column's name without the number that tells it from others of that name."""
    return re.sub(r" \(\d+\)$", "", name)


def without_totals(sheet: Sheet, key: list[str], bid: str, spared: list[str]) -> Sheet:
    """Leave out rows of totals. A row with an auction's id is never one: Total also bids for oil leases.

    The columns in `spared` are not searched for labels.
    """
    totals, nameless = np.zeros(len(sheet.cells), bool), np.full(len(sheet.cells), not key)
    for name in key:
        totals |= _labelled(sheet.cells[name], _SUMMARY)
        nameless |= sheet.labels(name) == ""
    if nameless.any():
        for name in sheet.columns:
            if name not in spared:
                totals[nameless] |= _labelled(sheet.cells[name][nameless], _SUMMARY)
        if not totals.any() and nameless[-1] and len(nameless) > 3:
            totals[-1] = _ends_in_sum(sheet.number_column(bid).rough)
    if totals.all() or not totals.any():
        return sheet
    sheet.notes.append(
        f"Skipped {counted(int(totals.sum()), 'row')} of totals (first: {sheet.place(totals.argmax())})."
    )
    return sheet.keeping(~totals)


def item_totals(sheet: Sheet, spared: list[str]) -> NDArray[np.bool_]:
    """The rows that some column labels as a total of line items."""
    found = [_labelled(sheet.cells[name], _ITEM_TOTAL) for name in sheet.columns if name not in spared]
    return np.any([np.zeros(len(sheet.cells), bool), *found], axis=0)


def _labelled(column: pd.Series, label: re.Pattern[str]) -> NDArray[np.bool_]:
    codes, cells = distinct(column)
    return np.array([isinstance(cell, str) and bool(label.fullmatch(cell_text(cell))) for cell in cells])[codes]


def _ends_in_sum(bids: NDArray[np.float64]) -> bool:
    return bool(np.isfinite(bids[:-1]).sum() > 2 and np.isclose(np.nansum(bids[:-1]), bids[-1], rtol=1e-6, atol=0))
