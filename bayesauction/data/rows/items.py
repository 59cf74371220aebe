"""One bid from several rows: a bidder's line items, her column of a bid tabulation, or her revised bids."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import cell_text, distinct
from bayesauction.data.columns import obvious_columns
from bayesauction.data.limits import check_size
from bayesauction.data.numbers import is_number
from bayesauction.data.rows.entries import without_footnote_marks
from bayesauction.data.rows.exclusions import Exclusions, Mask
from bayesauction.data.rows.layout import ColumnChoices, named_columns, split_names
from bayesauction.data.sheet import Sheet
from bayesauction.data.vocabulary import meaning, means
from bayesauction.data.wording import amount, counted, listed, quoted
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
    _warn_of_wrong_totals(exclusions, totals, sums)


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


def _warn_of_wrong_totals(exclusions: Exclusions, totals: pd.DataFrame, sums: pd.Series) -> None:
    """A bidder's items should come to her grand total, or to the sum of her subtotals."""
    groups = totals.groupby("bid")["amount"]
    summed = totals["bid"].map(sums)
    agrees = np.isclose(totals["amount"], summed, rtol=_ROUNDING) | np.isclose(
        groups.transform("sum"), summed, rtol=_ROUNDING
    )
    wrong = totals[~totals["bid"].isin(totals["bid"][agrees])].drop_duplicates("bid", keep="last")
    if len(wrong):
        row = wrong.index[0]
        exclusions.warnings.append(
            f"For {counted(len(wrong), 'bid')} the items do not add up to the file's total, and their sum is used "
            f"(first: {quoted(exclusions.bidder[row])}, {amount(summed[row])} against {amount(wrong['amount'][row])} "
            f"on {exclusions.place(row)}). Remove rows that are no items, or keep only the totals."
        )


def unfold_tabulations(sheets: list[Sheet], choices: ColumnChoices) -> tuple[list[Sheet], ColumnChoices]:
    """If the sheets are tabulations: each with one row for each bidder and item, and how to read those."""
    if choices.rows not in (None, "items") or choices.bidder_id is not None:
        return sheets, choices
    try:
        columns = [_bid_columns(sheet, choices) for sheet in sheets]
    except InputError:  # reported when the columns of the whole are chosen
        return sheets, choices
    wide = [(sheet, bids) for sheet, bids in zip(sheets, columns, strict=True) if len(bids) > 1]
    if not wide or not all(columns):
        return sheets, choices
    has_key = choices.auction is not None or any(obvious_columns("auction", sheet.columns) for sheet in sheets)
    if choices.rows is None:
        if has_key:
            return sheets, choices
        if not any(_is_plainly_one(sheet, bids) for sheet, bids in wide):
            _warn_of_items(*wide[0])
            return sheets, choices
        sheets[0].notes.append(
            "Read as a bid tabulation: line items down the rows, and bidders across the columns. If each row is an "
            "auction of its own, pass --rows bids."
        )
    if choices.bidder_type is not None or choices.bidder_trait is not None:
        raise InputError(
            f"{sheets[0].source}: a bid tabulation, with bidders across the columns, has no place for a bidder's "
            "type or trait.\nGive each bid a row of its own, or leave out --bidder-type and --bidder-trait."
        )
    unfolded = [_unfolded(sheet, bids, has_key=has_key) for sheet, bids in zip(sheets, columns, strict=True)]
    auction = choices.auction if has_key or len(sheets) > 1 else "file"
    return unfolded, ColumnChoices(auction, [_BID], [_BIDDER], "items", row_may_be_auction=False)


def _bid_columns(sheet: Sheet, choices: ColumnChoices) -> list[str]:
    if choices.bid is None:
        repeated = [name for name in sheet.columns if _stem(name) != name]
        extended = [name for name in repeated if means("price", name) or means("amount", name)]
        return extended if len(set(map(_stem, extended))) == 1 and _captions(sheet, extended) else []
    if len(names := split_names(choices.bid, sheet.columns)) == 1 and names[0] not in sheet.columns:
        same_name = [name for name in sheet.columns if _stem(name).casefold() == names[0].casefold()]
        if len(same_name) > 1:
            return same_name
    return named_columns(sheet, choices.bid, "--bid")


def _is_plainly_one(sheet: Sheet, bids: list[str]) -> bool:
    """Bidders' names stand above the columns, and the rows have unit prices or add up to a total."""
    groups = sum(count >= len(bids) for count in Counter(map(_stem, sheet.columns)).values())
    return bool(_captions(sheet, bids)) and (groups > 1 or bool(item_totals(sheet, bids).any()))


def _warn_of_items(sheet: Sheet, bids: list[str]) -> None:
    totals = item_totals(sheet, bids)
    numbered = all(re.search(r"\d$", name) for name in bids)
    columns = meaning("unit price", sheet.columns)
    if not numbered:
        columns += meaning("item", sheet.columns) + meaning("quantity", sheet.columns)
    if columns:
        sign = f"the column {quoted(columns[0])}"
    elif totals.any() and not numbered:
        sign = f"the total on {sheet.place(totals.argmax())}"
    elif captions := _captions(sheet, bids):
        sign = f"the heading {quoted(captions[0])} above the header"
    elif _ends_in_sums(sheet, bids):
        sign = f"the sums on {sheet.place(len(sheet.cells) - 1)}"
    else:
        return
    sheet.warnings.append(
        f"Each row was taken for an auction, but {sign} suggests a bid tabulation, with line items down the rows and "
        "bidders across the columns. If it is one, pass --rows items; if not, --rows bids."
    )


def _ends_in_sums(sheet: Sheet, bids: list[str]) -> bool:
    amounts = np.column_stack([sheet.number_column(name).rough for name in bids])
    return bool(len(amounts) > 2 and np.isfinite(amounts).all() and np.allclose(amounts[:-1].sum(axis=0), amounts[-1]))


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
        sheet.warnings.append(f"{quoted(bids[0])} holds unit prices, whose sum is no bid. Pass --bid with the totals.")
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
            totals[-1] = _ends_in_sum(sheet.numbers(bid))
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
