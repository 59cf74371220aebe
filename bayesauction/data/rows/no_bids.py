"""Rows that are no bids, though they stand among them: estimates, withheld amounts, and auctions with no price."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import cell_text, distinct
from bayesauction.data.columns import obvious_columns
from bayesauction.data.rows.bid_table import Codes, Doubt, Floats
from bayesauction.data.rows.exclusions import Exclusions, Mask, is_most
from bayesauction.data.vocabulary import meaning, means
from bayesauction.data.wording import counted, flag, quoted

_MOST_NAMES = 5_000


def set_estimates_aside(exclusions: Exclusions, columns: pd.DataFrame, origin: Codes, kept_as: str) -> Floats | None:
    """Set aside an agency's estimate, reserve or average listed among the bidders. Return each auction's estimate."""
    live = exclusions.used & (exclusions.auction >= 0) & ~np.isnan(exclusions.bid)
    text = [name for name in columns.columns if columns[name].dtype.kind != "f"]
    estimates = None
    for bidders in _bidder_cells(exclusions, columns[text], origin):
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


def _bidder_cells(exclusions: Exclusions, columns: pd.DataFrame, origin: Codes) -> list[NDArray[np.object_]]:
    """Each row's bidder: by --bidder-id, and by each of `columns` that is named like one of bidders."""
    return [exclusions.bidder, *(columns[name].to_numpy()[origin] for name in meaning("bidder", columns.columns))]


def _says(cells: NDArray[np.object_], *roles: str) -> Mask:
    codes, labels = pd.factorize(cells)
    # Such a label recurs from auction to auction, so among very many labels only the commonest need be read.
    common = np.argsort(-np.bincount(codes + 1, minlength=len(labels) + 1)[1:], kind="stable")[:_MOST_NAMES]
    return np.isin(codes, [code for code in common if any(means(role, labels[code]) for role in roles)])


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
    names = [*meaning("winner", columns.columns), *meaning("sold", columns.columns), *count_columns(columns)]
    witnesses = {f"the column {quoted(name)} says": (columns[name].to_numpy()[origin], True) for name in names}
    for bidders in _bidder_cells(exclusions, columns, origin):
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


def count_columns(columns: pd.DataFrame, *, by_name: bool = True) -> list[str]:
    """The columns that hold whole numbers, and are named like a number of bids or else look like one."""
    whole = [name for name in columns.columns if columns[name].dtype.kind == "f" and not (columns[name] % 1 > 0).any()]
    named = list(dict.fromkeys([*obvious_columns("count", whole), *meaning("count", whole)]))
    small = (name for name in whole if columns[name].min() >= 1 and columns[name].median() <= 20)
    return named if named or by_name else [name for name in small if not (columns[name].diff()[1:] == 1).all()]
