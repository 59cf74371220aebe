"""The rules that decide which bids and auctions are used, and how many bids each auction drew."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesauction.data.auctions import UNKNOWN_COUNT, Observed
from bayesauction.data.ledger import Ledger, Mask, too_many
from bayesauction.data.limits import MAX_BIDDERS
from bayesauction.data.wording import amount, counted
from bayesauction.errors import InputError

RESERVE_TOLERANCE = 1e-6
_BIDS_RECORDED = {"winner": 1, "top-two": 2}


@dataclass(frozen=True, eq=False)
class Stated:
    """A number for each auction (NaN where it has none), and what to call its origin in a message."""

    values: NDArray[np.float64]
    label: str


def screen(
    ledger: Ledger,
    *,
    identical: Mask,
    observed: Observed,
    reserve: Stated | None,
    count: Stated | None,
    potential: Stated | None,
    min_bids: int | None,
) -> tuple[NDArray[np.int64], int]:
    """Apply every rule to `ledger`. Return each auction's number of bids, and the fewest that reach the file.

    `identical` marks the rows that equal an earlier row in every column.
    """
    _drop_nameless(ledger)
    priced = ledger.tally(~np.isnan(ledger.bid)) > 0
    bidless = ~priced if count is None else (count.values == 0) | (~priced & np.isnan(count.values))
    ledger.drop_rows(ledger.rows_of(bidless) & (ledger.bid > 0), "a price in an auction whose count of bids is 0")
    # Such an auction's rows are no bids, but it stays in use, so they are not counted as set aside.
    ledger.used &= ~ledger.rows_of(bidless)
    empty = ledger.drop_rows(np.isnan(ledger.bid), "an empty bid")
    filed = ledger.tally(ledger.used)
    worthless = ledger.drop_rows(ledger.bid <= 0, "a bid of zero or less")
    _drop_repeats(ledger, identical, observed)
    beyond = np.zeros_like(empty) if reserve is None else _drop_beyond_reserve(ledger, reserve)
    bids = ledger.tally(ledger.used)
    _check_crowd(ledger, bids)

    if count is not None:
        _check_count(ledger, count, bids, observed, spoiled=ledger.tally(empty | worthless | beyond) > 0)
    elif observed == "top-two":
        ledger.drop_auctions((bids < 2) & (ledger.tally(worthless) > 0), "one of the top two bids is unusable")
    ledger.drop_auctions((bids == 0) & ~bidless, "none of the auction's bids is usable")
    counts = bids if observed == "all" else _partial_counts(ledger, count, bids, observed)
    fewest = np.where(counts == UNKNOWN_COUNT, ledger.tally(ledger.used), counts)
    if potential is not None:
        _check_potential(ledger, potential, fewest)
    if min_bids is not None:
        too_few = (counts != UNKNOWN_COUNT) & (counts < min_bids)
        ledger.drop_auctions(too_few, f"the auction has fewer than {counted(min_bids, 'bid')} (--min-bids)")
    if not ledger.used.any():
        reasons = "\n".join(ledger.notes)
        raise InputError(f"{ledger.source}: no usable bid is left. Check --bid and the other flags.\n{reasons}".strip())
    if min_bids is None:
        min_bids = min(int(fewest[ledger.kept].min()), 2)
        if count is None and min_bids == 1 and observed != "winner" and filed[ledger.kept].min() > 1:
            ledger.notes.append(
                "Every auction has two or more bids in the file, though some are left with one. If auctions with a "
                "single bid never reached the file, pass --min-bids 2."
            )
    _note_thin_auctions(ledger, counts)
    return counts, min_bids


def _drop_nameless(ledger: Ledger) -> None:
    nameless = ledger.auction < 0
    if nameless.all() or too_many(int(nameless.sum()), len(nameless)):
        raise InputError(
            f"{ledger.source}: {nameless.sum():,} of {len(nameless):,} rows name no auction (first: "
            f"{ledger.place(int(nameless.argmax()))}).\nEvery row needs its auction's id. If the id stands only on an "
            "auction's first row, fill it down."
        )
    ledger.drop_rows(nameless, "no auction id")


def _drop_repeats(ledger: Ledger, identical: Mask, observed: Observed) -> None:
    rows = ledger.best_first()
    named = rows[rows["bidder"] != ""]
    ledger.drop_rows(ledger.marked(named.index[named.duplicated()]), "a repeat of the same bidder's bid")
    outbid = ledger.marked(named.index[named.duplicated(["auction", "bidder"])])
    if observed == "all":
        # In real sealed-bid files these are often two firms that share an id, so dropping one would be a guess.
        ledger.flag_rows(
            outbid,
            "the same bidder has a better bid in the auction; kept as a rival's",
            "Kept as a rival's bid, though the same bidder has a better one in the auction",
            "If these are revised bids, remove the earlier ones from the file.",
        )
    else:
        ledger.drop_rows(outbid, "the same bidder has a better bid in the auction")
    ledger.flag_rows(
        identical,
        "identical to an earlier row; kept as a tie",
        "Kept as ties, though identical to an earlier row",
        "A column of bidders (--bidder-id) tells a repeated row from a tie.",
    )


def _drop_beyond_reserve(ledger: Ledger, reserve: Stated) -> Mask:
    limit = reserve.values[ledger.auction]
    at_reserve = ledger.used & (np.abs(ledger.bid - limit) <= RESERVE_TOLERANCE * limit)
    ledger.bid[at_reserve] = limit[at_reserve]
    beyond = ledger.used & (ledger.bid > limit if ledger.procurement else ledger.bid < limit)
    side, name = ("above", "ceiling") if ledger.procurement else ("below", "reserve")
    flawed, total = int(beyond.sum()), int(ledger.used.sum())
    if too_many(flawed, total):
        first = int(beyond.argmax())
        other_way = "highest bid wins, leave out" if ledger.procurement else "lowest bid wins, pass"
        raise InputError(
            f"{ledger.source}: {flawed:,} of {total:,} bids are {side} {reserve.label} (first: {ledger.place(first)}, "
            f"{amount(ledger.bid[first])} against {amount(limit[first])}).\nA binding {name} allows none. If it is "
            "only an estimate of worth, pass it as --scale instead of --reserve."
            + (f" If the {other_way} --procurement." if flawed > 0.75 * total else "")
        )
    if at_reserve.any():
        ledger.notes.append(f"{counted(int(at_reserve.sum()), 'bid equals', 'bids equal')} the {name}.")
    return ledger.drop_rows(beyond, f"a bid {side} the {name}")


def _check_crowd(ledger: Ledger, bids: NDArray[np.int64]) -> None:
    if (crowded := bids > MAX_BIDDERS).any():
        raise InputError(
            f"{ledger.source}: an auction has more than {MAX_BIDDERS:,} bids, the limit "
            f"({ledger.first_auction(crowded)}).\nCheck that --auction names the column that tells auctions apart."
        )


def _check_count(ledger: Ledger, count: Stated, bids: NDArray[np.int64], observed: Observed, spoiled: Mask) -> None:
    """Set aside auctions whose rows do not match their stated number of bids."""
    lacking = bids < np.minimum(count.values, _BIDS_RECORDED.get(observed, np.inf))
    ledger.drop_auctions(lacking & spoiled, "the auction drew bids, but a price is missing or unusable")
    wrong = (lacking | (bids > count.values)) & ledger.kept
    if too_many(int(wrong.sum()), len(wrong)):
        first = ledger.auction[ledger.rows_of(wrong).argmax()]
        raise InputError(
            f"{ledger.source}: in {wrong.sum():,} of {len(wrong):,} auctions the rows do not match {count.label} "
            f"(first: {ledger.first_auction(wrong)}, {counted(bids[first], 'bid')} against a count of "
            f"{amount(count.values[first])}).\nIf only the best bids were recorded, pass --observed top-two or "
            "--observed winner. If the column counts those who could have bid, pass it as --potential."
        )
    ledger.drop_auctions(wrong, "the auction's rows do not match its count of bids")


def _partial_counts(
    ledger: Ledger, count: Stated | None, bids: NDArray[np.int64], observed: Observed
) -> NDArray[np.int64]:
    """Keep only the bids that `observed` allows, and return the counts that are stated or implied."""
    most = _BIDS_RECORDED[observed]
    rows = ledger.best_first()
    surplus = rows.index[rows.groupby("auction").cumcount() >= most]
    ledger.drop_rows(ledger.marked(surplus), "not the winning bid" if most == 1 else "not among the top two bids")
    counts = np.where(bids < most, bids, UNKNOWN_COUNT)
    if count is None:
        return counts
    unstated = np.isnan(count.values)
    ledger.drop_auctions(unstated & (counts == UNKNOWN_COUNT), "the auction's count of bids is missing")
    return np.where(unstated, counts, count.values).astype(np.int64)


def _check_potential(ledger: Ledger, potential: Stated, fewest: NDArray[np.int64]) -> None:
    ledger.drop_auctions(~(potential.values > 0), "the auction's number of potential bidders is missing or 0")
    wrong = (fewest > potential.values) & ledger.kept
    if too_many(int(wrong.sum()), len(wrong)):
        first = ledger.auction[ledger.rows_of(wrong).argmax()]
        raise InputError(
            f"{ledger.source}: {wrong.sum():,} of {len(wrong):,} auctions drew more bids than {potential.label} allows "
            f"(first: {ledger.first_auction(wrong)}, {fewest[first]} against {amount(potential.values[first])}).\n"
            "Every bidder is a potential bidder. Correct --potential or leave it out."
        )
    ledger.drop_auctions(wrong, "the auction has more bids than potential bidders")


def _note_thin_auctions(ledger: Ledger, counts: NDArray[np.int64]) -> None:
    for size, words in enumerate(["no bid", "a lone bid"]):
        if (thin := (counts == size) & ledger.kept).any():
            number = counted(int(thin.sum()), "auction")
            ledger.notes.append(f"{number} drew {words} (first: {ledger.first_auction(thin)}).")
    ledger.row_notes[ledger.rows_of(counts == 0) & (ledger.row_notes == "")] = "the auction drew no bid"
