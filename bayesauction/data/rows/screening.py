"""The rules that decide which bids and auctions are used, and how many bids each auction drew."""

import numpy as np
from numpy.typing import NDArray

from bayesauction.data.auctions import UNKNOWN_COUNT, Observed
from bayesauction.data.limits import MAX_BIDDERS
from bayesauction.data.rows.entries import RESERVE_TOLERANCE, AuctionField
from bayesauction.data.rows.exclusions import Exclusions, Mask, is_most, too_many
from bayesauction.data.wording import amount, counted
from bayesauction.errors import InputError

_BIDS_RECORDED = {"winner": 1, "top-two": 2, "own": 1}
_SURPLUS = {"winner": "not the winning bid", "top-two": "not among the top two bids", "own": "not her best bid"}


def screen(
    exclusions: Exclusions,
    *,
    identical: Mask,
    observed: Observed,
    reserve: AuctionField | None,
    floor: AuctionField | None,
    count: AuctionField | None,
    potential: AuctionField | None,
    min_bids: int | None,
    missing_prices: bool,
) -> tuple[NDArray[np.int64], int]:
    """Apply every rule to `exclusions`. Return each auction's number of bids, and the fewest that reach the file.

    `identical` marks the rows that equal an earlier row in every column.
    """
    _drop_nameless(exclusions)
    for field in filter(None, (reserve, floor, count, potential)):
        exclusions.drop_auctions(field.conflicting, f"{field.label} differs between the auction's rows")
    priced = exclusions.tally(exclusions.used & ~np.isnan(exclusions.bid)) > 0
    if missing_prices:
        lacking = exclusions.tally(exclusions.used & np.isnan(exclusions.bid)) > 0
        exclusions.drop_auctions(
            lacking & (count is None or count.values != 0), "a price is missing (--missing-prices)"
        )
    bidless = ~priced if count is None else (count.values == 0) | (~priced & np.isnan(count.values))
    exclusions.drop_rows(
        exclusions.rows_of(bidless) & (exclusions.bid > 0), "a price in an auction whose count of bids is 0"
    )
    # Such an auction's rows are no bids, but it stays in use, so they are not counted as set aside.
    exclusions.used &= ~exclusions.rows_of(bidless)
    empty = exclusions.drop_rows(np.isnan(exclusions.bid), "an empty bid")
    filed = exclusions.tally(exclusions.used)
    worthless = exclusions.drop_rows(exclusions.bid <= 0, "a bid of zero or less")
    _drop_repeats(exclusions, identical, observed)
    beyond = np.zeros_like(empty) if reserve is None else _drop_beyond_reserve(exclusions, reserve)
    bids = exclusions.tally(exclusions.used)
    _check_crowd(exclusions, bids)

    if count is not None:
        _check_count(exclusions, count, bids, observed, spoiled=exclusions.tally(empty | worthless | beyond) > 0)
    elif observed == "top-two":
        exclusions.drop_auctions((bids < 2) & (exclusions.tally(worthless) > 0), "one of the top two bids is unusable")
    exclusions.drop_auctions((bids == 0) & ~bidless, "none of the auction's bids is usable")
    counts = bids if observed == "all" else _partial_counts(exclusions, count, bids, observed)
    fewest = np.where(counts == UNKNOWN_COUNT, exclusions.tally(exclusions.used), counts)
    if potential is not None:
        _check_potential(exclusions, potential, fewest)
    if min_bids is not None:
        too_few = (counts != UNKNOWN_COUNT) & (counts < min_bids)
        exclusions.drop_auctions(too_few, f"the auction has fewer than {counted(min_bids, 'bid')} (--min-bids)")
    if not exclusions.used.any():
        reasons = "\n".join(exclusions.notes)
        raise InputError(
            f"{exclusions.source}: no usable bid is left. Check --bid and the other flags.\n{reasons}".strip()
        )
    if min_bids is None:
        min_bids = min(int(fewest[exclusions.kept].min()), 2)
        if count is None and min_bids == 1 and observed != "winner" and filed[exclusions.kept].min() > 1:
            exclusions.notes.append(
                "Every auction has two or more bids in the file, though some are left with one. If auctions with a "
                "single bid never reached the file, pass --min-bids 2."
            )
    _note_thin_auctions(exclusions, counts)
    return counts, min_bids


def _drop_nameless(exclusions: Exclusions) -> None:
    nameless = (exclusions.auction < 0) & exclusions.used
    if nameless.all() or too_many(int(nameless.sum()), len(nameless)):
        raise InputError(
            f"{exclusions.source}: {nameless.sum():,} of {len(nameless):,} rows name no auction (first: "
            f"{exclusions.place(int(nameless.argmax()))}).\nEvery row needs its auction's id. If the id stands only on "
            "an auction's first row, fill it down."
        )
    exclusions.drop_rows(nameless, "no auction id")


def _drop_repeats(exclusions: Exclusions, identical: Mask, observed: Observed) -> None:
    named = exclusions.best_first(exclusions.bidder != "")
    # A repeat may give the bidder another type, and so another score. The better one is kept.
    again = named.assign(bid=exclusions.bid[named.index]).duplicated(["auction", "bidder", "bid"])
    exclusions.drop_rows(exclusions.marked(named.index[again]), "a repeat of the same bidder's bid")
    outbid = exclusions.marked(named.index[named.duplicated(["auction", "bidder"])])
    if observed == "all":
        # In real sealed-bid files these are often two firms that share an id, so dropping one would be a guess.
        exclusions.flag_rows(
            outbid,
            "the same bidder has a better bid in the auction; kept as a rival's",
            "Kept as a rival's bid, though the same bidder has a better one in the auction",
            "If these are revised bids, pass --rows revisions.",
        )
    else:
        exclusions.drop_rows(outbid, "the same bidder has a better bid in the auction")
    exclusions.flag_rows(
        identical,
        "identical to an earlier row; kept as a tie",
        "Kept as ties, though identical to an earlier row",
        "A column of bidders (--bidder-id) tells a repeated row from a tie.",
    )


def _drop_beyond_reserve(exclusions: Exclusions, reserve: AuctionField) -> Mask:
    limit = reserve.values[exclusions.auction] / exclusions.score_factor  # it is the score that must meet the reserve
    at_reserve = exclusions.used & (np.abs(exclusions.bid - limit) <= RESERVE_TOLERANCE * limit)
    exclusions.bid[at_reserve] = limit[at_reserve]
    beyond = exclusions.used & (exclusions.bid > limit if exclusions.procurement else exclusions.bid < limit)
    side, name = ("above", "ceiling") if exclusions.procurement else ("below", "reserve")
    flawed, total = int(beyond.sum()), int(exclusions.used.sum())
    if too_many(flawed, total):
        first = int(beyond.argmax())
        other_way = "highest bid wins, leave out" if exclusions.procurement else "lowest bid wins, pass"
        raise InputError(
            f"{exclusions.source}: {flawed:,} of {total:,} bids are {side} {reserve.label} (first: "
            f"{exclusions.place(first)}, {amount(exclusions.bid[first])} against {amount(limit[first])}).\n"
            f"A binding {name} allows none. If it is only an estimate of worth, pass it as --scale instead of "
            "--reserve." + (f" If the {other_way} --procurement." if flawed > 0.75 * total else "")
        )
    if at_reserve.any():
        exclusions.notes.append(f"{counted(int(at_reserve.sum()), 'bid equals', 'bids equal')} the {name}.")
    return exclusions.drop_rows(beyond, f"a bid {side} the {name}")


def note_floor(exclusions: Exclusions, floor: AuctionField, secret: bool) -> None:
    """A bid below the floor stays in use, since it is a rival's real bid that lost."""
    limit = floor.values[exclusions.auction]
    at_floor = exclusions.used & (np.abs(exclusions.bid - limit) <= RESERVE_TOLERANCE * limit)
    exclusions.bid[at_floor] = limit[at_floor]
    below = exclusions.used & (exclusions.bid < limit)
    if is_most(int(below.sum()), int((exclusions.used & (limit > 0)).sum())):
        first = int(below.argmax())
        raise InputError(
            f"{exclusions.source}: most bids are below {floor.label} (first: {exclusions.place(first)}, "
            f"{amount(exclusions.bid[first])} against {amount(limit[first])}).\nCheck --floor. A limit that bids may "
            "not exceed goes to --reserve."
        )
    exclusions.flag_rows(below, "below the floor, so it lost", "Used as bids that lost, being below the floor")
    if not secret:
        exclusions.flag_rows(at_floor, "at the floor, so the cost is only an upper bound", "At the floor")
    fewer, more = (below, at_floor) if secret else (at_floor, below)
    if more.sum() > max(2 * fewer.sum(), 10, 0.01 * exclusions.used.sum()):
        knew, remedy = ("knew", "leave out") if secret else ("did not know", "pass")
        exclusions.warnings.append(
            f"{counted(int(below.sum()), 'bid is', 'bids are')} below the floor and {at_floor.sum():,} at it, as if "
            f"bidders {knew} it. If so, {remedy} --secret-floor."
        )


def _check_crowd(exclusions: Exclusions, bids: NDArray[np.int64]) -> None:
    if (crowded := bids > MAX_BIDDERS).any():
        raise InputError(
            f"{exclusions.source}: an auction has more than {MAX_BIDDERS:,} bids, the limit "
            f"({exclusions.first_auction(crowded)}).\nCheck that --auction names the column that tells auctions apart."
        )


def _check_count(
    exclusions: Exclusions, count: AuctionField, bids: NDArray[np.int64], observed: Observed, spoiled: Mask
) -> None:
    """Set aside auctions whose rows do not match their given number of bids."""
    lacking = bids < np.minimum(count.values, _BIDS_RECORDED.get(observed, np.inf))
    exclusions.drop_auctions(lacking & spoiled, "the auction drew bids, but a price is missing or unusable")
    wrong = (lacking | (bids > count.values)) & exclusions.kept
    if too_many(int(wrong.sum()), len(wrong)):
        first = exclusions.auction[exclusions.rows_of(wrong).argmax()]
        raise InputError(
            f"{exclusions.source}: in {wrong.sum():,} of {len(wrong):,} auctions the rows do not match {count.label} "
            f"(first: {exclusions.first_auction(wrong)}, {counted(bids[first], 'bid')} against a count of "
            f"{amount(count.values[first])}).\nIf only the best bids were recorded, pass --observed top-two or "
            "--observed winner. If the column counts those who could have bid, pass it as --potential."
        )
    exclusions.drop_auctions(wrong, "the auction's rows do not match its count of bids")


def _partial_counts(
    exclusions: Exclusions, count: AuctionField | None, bids: NDArray[np.int64], observed: Observed
) -> NDArray[np.int64]:
    """Keep only the bids that `observed` allows, and return the counts that are given or implied."""
    most = _BIDS_RECORDED[observed]
    rows = exclusions.best_first()
    surplus = rows.index[rows.groupby("auction").cumcount() >= most]
    exclusions.drop_rows(exclusions.marked(surplus), _SURPLUS[observed])
    counts = np.where(bids < most, bids, UNKNOWN_COUNT)
    if count is None:
        return counts
    unknown = np.isnan(count.values)
    _drop_lacking(exclusions, unknown & (counts == UNKNOWN_COUNT), count, "the auction's count of bids is missing")
    return np.where(unknown, counts, count.values).astype(np.int64)


def _drop_lacking(exclusions: Exclusions, lacking: Mask, field: AuctionField, reason: str) -> None:
    """Set aside the auctions that lack a number. The few that would be left of most are no sample of the market."""
    if is_most(int((lacking := lacking & exclusions.kept).sum()), int(exclusions.kept.sum())):
        raise InputError(
            f"{exclusions.source}: {field.label} gives no number for {lacking.sum():,} of {exclusions.kept.sum():,} "
            f"auctions (first: {exclusions.first_auction(lacking)}).\nFill it in, leave out the flag that names it, or "
            "choose the auctions that have one with --where."
        )
    exclusions.drop_auctions(lacking, reason)


def _check_potential(exclusions: Exclusions, potential: AuctionField, fewest: NDArray[np.int64]) -> None:
    _drop_lacking(
        exclusions, ~(potential.values > 0), potential, "the auction's number of potential bidders is missing or 0"
    )
    wrong = (fewest > potential.values) & exclusions.kept
    if too_many(int(wrong.sum()), len(wrong)):
        first = exclusions.auction[exclusions.rows_of(wrong).argmax()]
        raise InputError(
            f"{exclusions.source}: {wrong.sum():,} of {len(wrong):,} auctions drew more bids than {potential.label} "
            f"allows (first: {exclusions.first_auction(wrong)}, {fewest[first]} against "
            f"{amount(potential.values[first])}).\n"
            "Every bidder is a potential bidder. Correct --potential or leave it out."
        )
    exclusions.drop_auctions(wrong, "the auction has more bids than potential bidders")


def _note_thin_auctions(exclusions: Exclusions, counts: NDArray[np.int64]) -> None:
    for size, words in enumerate(["no bid", "a lone bid"]):
        if (thin := (counts == size) & exclusions.kept).any():
            number = counted(int(thin.sum()), "auction")
            exclusions.notes.append(f"{number} drew {words} (first: {exclusions.first_auction(thin)}).")
    exclusions.row_notes[exclusions.rows_of(counts == 0) & (exclusions.row_notes == "")] = "the auction drew no bid"
