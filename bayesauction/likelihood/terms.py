"""Turn records into terms: each is a power of one table, read at the level of one bid.

With n bids of which the best m are kept, the density is P(n) C(n, m) g(b1)...g(bm) G(bm)^(n - m). When n was not kept,
summing over it leaves one function of G(bm), which has a table of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray, is_symbolic
from bayesauction.numerics.cache import inlined
from bayesauction.numerics.kernel import Kernel, integers, reals
from bayesauction.theory.participation.bidder_types import ONE_TYPE, BidderTypes
from bayesauction.theory.recording import Recording

DENSITY, CDF, SURVIVAL, UNSEEN_BIDS = range(4)
UNKNOWN_COUNT_COLUMN = 0
_MOST_BIDS = 100_000

AT_RESERVE = 1e-3
"""A bid within this share of the reserve is censored there: the exact density has a pole at the reserve."""
OBSERVED = "bids"
"""The name of the records in a model, and in the groups that ArviZ takes."""
_KEPT = {"winner": 1, "top-two": 2}


class Terms(NamedTuple):
    """Auction i owns the terms from `starts[i]` to `starts[i + 1]`, one for each bid first and in the record's order.

    `columns` is the number of bids plus one, or 0 if unknown. `constants` holds Jacobians and counts of orderings.
    Where types are recorded, `types` [auction, type] counts those of the bids that were kept.
    """

    starts: Array
    levels: Array
    tables: Array
    powers: Array
    columns: Array
    constants: Array
    types: Array = None


@inlined
def _bid_term(bid: float, reserve: float, sign: float) -> tuple[float, int, float]:
    """A bid's level, its table and the log of its Jacobian."""
    signed_log = sign * math.log(bid)
    if signed_log - reserve < AT_RESERVE:
        return reserve + math.log(math.expm1(AT_RESERVE)), CDF, -math.log(bid * AT_RESERVE)
    log_share = math.log(-math.expm1(reserve - signed_log))
    return signed_log + log_share, DENSITY, -math.log(bid) - log_share


def _terms(records: FloatArray, reserves: FloatArray, options: FloatArray) -> tuple:
    sign, closing_price = options[0], options[1] > 0
    auctions, kept = records.shape[0], records.shape[1] - 1
    most = 2 * auctions
    for entry in records.ravel():
        most += entry > 0
    starts, columns, constants = np.zeros(auctions + 1, np.int64), np.zeros(auctions, np.int64), np.zeros(auctions)
    levels, tables, powers = np.zeros(most), np.zeros(most, np.int64), np.ones(most)
    end = 0
    for i in range(auctions):
        count, worst, censored = int(records[i, 0]) if 0 <= records[i, 0] <= _MOST_BIDS else -1, math.inf, 0
        for bid in records[i, 1:]:
            beyond = sign * math.log(bid) - reserves[i] if bid > 0 else 0.0
            if beyond < -1e-9:
                constants[i] = -math.inf
            if closing_price and count < 0 and abs(beyond) < 1e-9:
                count = 1 if bid > 0 else 0
            if bid > 0 and not (closing_price and count < 2 and count >= 0):
                levels[end], tables[end], log_jacobian = _bid_term(bid, reserves[i], sign)
                constants[i] += log_jacobian
                worst, censored = min(worst, levels[end]), censored + (tables[end] == CDF)
                end += 1
        placed = end - starts[i]
        if closing_price and placed:
            levels[end], tables[end] = worst, SURVIVAL
            constants[i] += math.log(2.0)
            end, placed = end + 1, 2
        elif count < 0 and placed < kept:
            count = placed
        if count < 0:
            levels[end], tables[end] = worst, UNSEEN_BIDS
            end += 1
        elif count > placed > 0:
            levels[end], tables[end], powers[end] = worst, CDF, count - placed
            end += 1
            # Unseen bids and censored ones are in no order among themselves.
            constants[i] += math.lgamma(count + 1) - math.lgamma(placed + 1)
            constants[i] += math.lgamma(censored + 1) - math.lgamma(count - placed + censored + 1)
        elif 0 <= count < placed:
            constants[i] = -math.inf
        starts[i + 1], columns[i] = end, count + 1
    return starts, levels[:end], tables[:end], powers[:end], columns, constants


TERMS = Kernel(
    "TERMS",
    _terms,
    takes={"records": reals("auction", "entry"), "reserves": reals("auction"), "options": reals(2)},
    gives={
        "starts": integers("auction+1"),
        "levels": reals("term"),
        "tables": integers("term"),
        "powers": reals("term"),
        "columns": integers("auction"),
        "constants": reals("auction"),
    },
    least={"entry": 1},
)


def first_pooled_table(types: int) -> int:
    """Table t of type k is number t K + k. Those of a bidder of any type follow, unless there is only one."""
    return (SURVIVAL + 1) * types if types > 1 else 0


def _typed_terms(records: FloatArray, reserves: FloatArray, boosts: FloatArray, options: FloatArray) -> tuple:
    """Bids become scores, and each term picks the table of its bidder's type."""
    (sign, closing_price, seen), count, kept = options, len(boosts), records.shape[1] // 2
    bids, marks = records[:, 1 : kept + 1], records[:, kept + 1 :]
    known = np.isin(marks, np.arange(count))
    types, present = np.where(known, marks, 0).astype(np.int64), bids > 0
    scored = np.column_stack([records[:, 0], bids * np.exp(sign * boosts)[types]])
    starts, levels, tables, powers, columns, constants = TERMS(scored, reserves, options[:2])
    auction = np.repeat(np.arange(len(records)), np.diff(starts))
    place = np.arange(len(levels)) - starts[auction]
    in_order = np.take_along_axis(types, np.argsort(~present, axis=1, kind="stable"), axis=1)
    if closing_price:
        type_known, kinds = (tables == SURVIVAL) | bool(seen), in_order[auction, 0]
    else:
        type_known, kinds = place < present.sum(axis=1)[auction], in_order[auction, np.minimum(place, kept - 1)]
    tables = np.where(type_known, tables * count + kinds, first_pooled_table(count) + tables)
    # The density is of money, and a lone bidder's closing price has none.
    constants = constants + sign * (boosts[types] * present).sum(axis=1) * (np.diff(starts) > 0)
    constants[(present & ~known).any(axis=1)] = -np.inf
    by_type = (present[..., None] & (types[..., None] == np.arange(count))).sum(axis=1)
    return starts, levels, tables, powers, columns, constants, by_type


TYPED_TERMS = Kernel(
    "TYPED_TERMS",
    _typed_terms,
    takes={
        "records": reals("auction", "entry"),
        "reserves": reals("auction"),
        "boosts": reals("type"),
        # The sign; whether amounts are closing prices; whether bidders see each other's types.
        "options": reals(3),
    },
    gives={**TERMS.gives, "types": integers("auction", "type")},
    plain=True,
)


def terms_of(
    records: Array, reserves: FloatArray, sign: int, recording: Recording, types: BidderTypes = ONE_TYPE
) -> Terms:
    if not is_symbolic(records):
        if not (np.isfinite(records).all() and records[:, 0].max(initial=0) <= _MOST_BIDS):
            raise InputError(
                f"The records hold a number that is not finite, or a count above {_MOST_BIDS:,}.\n"
                "Give -1 for a count that was not kept, and 0 where there is no bid."
            )
        if recording.typed and not np.isin(records[:, recording.bids + 1 :], np.arange(len(types))).all():
            raise InputError(
                f"The records hold a type that is not one of the market's {len(types)}.\n"
                "Give each as its position, from 0, and 0 where there is no bid."
            )
    options = np.array([sign, recording.closing_price, types.seen], dtype=float)
    if recording.typed:
        return Terms(*TYPED_TERMS(records, reserves, types.boosts, options))
    return Terms(*TERMS(records, reserves, options[:2]))


def recording_of(auctions: Auctions) -> Recording:
    """What the file kept of these auctions, taking its amounts as bids and its counts as evidence."""
    return Recording(
        bids=_KEPT.get(auctions.observed, max(int(auctions.recorded.max()), 1)),
        count=bool((auctions.counts >= 0).all()),
        min_bids=auctions.min_bids,
        typed=bool(auctions.types),
        procurement=auctions.procurement,
    )


def records_of(auctions: Auctions, recording: Recording, types: IntArray | None = None) -> FloatArray:
    """A row for each auction, in the order of `auctions.table`: its number of bids, then its bids, the best first.

    A typed record goes on with the type of each bid: its position in `auctions.types`, or else the one in `types`.
    """
    records = np.zeros((len(auctions), recording.width))
    records[:, 0] = auctions.counts
    records[auctions.bid_auction, 1 + auctions.bid_place] = auctions.bids
    if recording.typed:
        marks = auctions.bid_type if types is None else types
        records[auctions.bid_auction, 1 + recording.bids + auctions.bid_place] = marks
    return records
