"""The checked table of bids that every model and estimator takes, and its description in plain words."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesauction.data.preference import score_factors
from bayesauction.data.wording import amount, counted, listed, quoted
from bayesauction.errors import InputError

Observed = Literal["all", "top-two", "winner", "own"]
UNKNOWN_COUNT = -1
_RECORDED = {"all": "all bids", "top-two": "the top two bids", "winner": "the winning bid", "own": "one bidder's bids"}


class DataWarning(UserWarning):
    """The rows of a table may not mean what they were read as."""


@dataclass(frozen=True, eq=False)
class Auctions:
    """Bids grouped into auctions. Make one with `read_auctions`.

    Attributes:
        rows: One row per input row, in input order: `auction` (its id, as text), `bid` (money; NaN if empty),
            `bidder` (text; empty if not given), `line` (where the user finds it) and `note` (empty, or what
            is special about the row) and `used` (whether it is a bid that estimators see). Where they were
            given, also the bidder's `type` (text; empty if not known) and `trait` (a number).
        table: One row per auction, indexed by id: `count` (bids made; -1 if not recorded), `reserve` (money; NaN
            if none) and `potential` (potential bidders; NaN if not given). Where they were given, also `date` and
            `floor` (money; NaN if none). In one bidder's log, also `won` (1 or 0) and `best_rival` (money, or NaN).
        covariates: The input's other columns, one row per auction, indexed like `table`: numbers, text, dates, or
            categories whose labels look like numbers.
        procurement: Whether the lowest bid wins.
        observed: Which bids of each auction were recorded.
        min_bids: Auctions with fewer bids never reached the file.
        source: The file's name, for messages.
        notes: What reading found, in plain sentences.
        truth: For simulated auctions, the true `value` of each row and the `bidders` in its auction.
        varying: The covariates that differed between the rows of an auction, and in how many auctions of the input.
            Numbers were averaged, and text took its commonest value.
        warnings: Signs that the rows do not mean what they were read as, each with an example and the remedy. They
            are not among `notes`.
        types: The types of bidder, sorted; empty if none were given. A subset keeps them all.
        preference: For the favoured types, the share by which their bids count as better.
        trait_name: The column, or arithmetic on columns, that gave each bidder's trait.
        secret_floor: Whether bidders learnt the floor only after they had bid.
    """

    rows: pd.DataFrame
    table: pd.DataFrame
    covariates: pd.DataFrame
    procurement: bool = False
    observed: Observed = "all"
    min_bids: int = 0
    source: str = "the table"
    notes: tuple[str, ...] = ()
    truth: pd.DataFrame | None = field(default=None, repr=False)
    varying: dict[str, int] = field(default_factory=dict, repr=False)
    warnings: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    preference: dict[str, float] = field(default_factory=dict)
    trait_name: str | None = None
    secret_floor: bool = False

    def __repr__(self) -> str:
        kind = "procurement" if self.procurement else "sale"
        size = f"{counted(len(self.bids), 'bid')} in {counted(len(self), kind)}"
        doubts = f"; {counted(len(self.warnings), 'warning')}, see describe()" if self.warnings else ""
        return f"<Auctions from {self.source}: {size}{doubts}>"

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def bid_rows(self) -> NDArray[np.int64]:
        """Positions in `rows` of the bids in use, auction by auction, from the best score to the worst."""
        used = np.flatnonzero(self.rows["used"].to_numpy())
        auction = self._row_auction[used]
        score = self._row_scores[used]
        return used[np.lexsort((score if self.procurement else -score, auction))]

    @cached_property
    def bids(self) -> NDArray[np.float64]:
        """The bids in use, in the order of `bid_rows`."""
        return self.rows["bid"].to_numpy(float)[self.bid_rows]

    @cached_property
    def scores(self) -> NDArray[np.float64]:
        """What each of `bids` counts as under the `preference`. Scores decide the winner, and must meet the reserve."""
        return self._row_scores[self.bid_rows]

    @cached_property
    def bid_type(self) -> NDArray[np.int64]:
        """For each of `bids`, its bidder's position in `types`; 0 if there are none."""
        if not self.types:
            return np.zeros(len(self.bids), np.int64)
        labels = self.rows["type"].to_numpy(object)[self.bid_rows]
        return pd.Index(self.types, object).get_indexer(pd.Index(labels, object)).astype(np.int64)

    @cached_property
    def bid_trait(self) -> NDArray[np.float64] | None:
        """For each of `bids`, its bidder's trait, if one was given."""
        return self.rows["trait"].to_numpy(float)[self.bid_rows] if "trait" in self.rows else None

    @cached_property
    def bid_auction(self) -> NDArray[np.int64]:
        """For each of `bids`, its auction's position in `table`."""
        return self._row_auction[self.bid_rows]

    @cached_property
    def recorded(self) -> NDArray[np.int64]:
        """How many of `bids` each auction has."""
        return np.bincount(self.bid_auction, minlength=len(self))

    @cached_property
    def bid_place(self) -> NDArray[np.int64]:
        """For each of `bids`, 0 if it is the best, 1 if it is the second best, and so on."""
        return np.arange(len(self.bids)) - (np.cumsum(self.recorded) - self.recorded)[self.bid_auction]

    @cached_property
    def bid_won(self) -> NDArray[np.bool_]:
        """For each of `bids`, whether it won. A bid below a floor did not, and of tied bids the first is marked."""
        if self.observed == "own":
            return self.table["won"].to_numpy()[self.bid_auction] == 1
        rejected = np.zeros(len(self.bids)) if self.floor is None else self.bids < self.floor[self.bid_auction]
        return self.bid_place == np.bincount(self.bid_auction, rejected, len(self))[self.bid_auction]

    @property
    def counts(self) -> NDArray[np.int64]:
        """How many bids each auction drew, recorded or not; -1 where the file does not say."""
        return self.table["count"].to_numpy(np.int64)

    @property
    def reserve(self) -> NDArray[np.float64] | None:
        """Each auction's reserve (a ceiling in procurement), NaN where it had none; None if no auction had one."""
        reserve = self.table["reserve"].to_numpy(float)
        return None if np.isnan(reserve).all() else reserve

    @property
    def floor(self) -> NDArray[np.float64] | None:
        """The amount below which each auction rejected bids, NaN where it had none; None if no auction had one."""
        return self.table["floor"].to_numpy(float) if "floor" in self.table and self.table["floor"].any() else None

    @property
    def potential(self) -> NDArray[np.int64] | None:
        """Each auction's number of potential bidders, if given."""
        potential = self.table["potential"]
        return None if potential.isna().all() else potential.to_numpy(np.int64)

    @property
    def dates(self) -> NDArray[np.datetime64] | None:
        """The day on which each auction was held, NaT where it is not known; None if no dates were given."""
        return self.table["date"].to_numpy().astype("datetime64[D]") if "date" in self.table else None

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the ids, bids in use, counts, limits, outcomes, types and traits, in whatever order."""
        ids = self.table.index.tolist()
        order = sorted(range(len(ids)), key=ids.__getitem__)
        of_bids = [self.bids, *([self.bid_type] if self.types else [])]
        of_bids += [] if self.bid_trait is None else [self.bid_trait + 0.0]  # -0.0 becomes 0.0
        by_id = np.lexsort((*of_bids[::-1], np.argsort(order)[self.bid_auction]))
        bids = np.concatenate([numbers[by_id] for numbers in of_bids])
        reserves = np.nan_to_num(self.table["reserve"].to_numpy(float))
        digest = hashlib.sha256(json.dumps([str(ids[position]) for position in order]).encode())
        for numbers in (self.recorded[order], bids, self.counts[order], reserves[order]):
            digest.update(numbers.astype("<f8").tobytes())
        for name in self.table.columns.intersection(["floor", "won", "best_rival"]):
            digest.update(np.nan_to_num(self.table[name].to_numpy("<f8")[order]).tobytes() + bytes(self.secret_floor))
        if self.types:
            digest.update(json.dumps([self.types, self.preference], sort_keys=True).encode())
        return digest.hexdigest()

    def refuse_floor_or_log(self, method: str) -> None:
        """For a method that takes the best bid in the file to have won."""
        if self.observed == "own":
            raise InputError(
                f"{self.source}: {method} needs the winning bids or all bids, and this is one bidder's log.\n"
                "Use the commands advise and forecast, or ba.ReducedForm in Python."
            )
        if self.floor is not None:
            raise InputError(
                f"{self.source}: {method} cannot allow for a price floor, under which the lowest bid may lose.\nUse "
                "`analyse` or `fit --reduced-form`, or leave out --floor and keep the auctions with none by --where."
            )

    def refuse_preference(self, method: str) -> None:
        """For a method that takes the best bid to win, and every bidder to be treated alike."""
        self.refuse_floor_or_log(method)
        if self.preference:
            raise InputError(
                f"{self.source}: {method} cannot allow for a bid preference, under which the types bid differently.\n"
                "Fit a model with `fit` or `analyse`, or read the file without --preference and accept the bias."
            )

    def describe(self) -> str:
        """What was read and what was set aside, in plain words."""
        lines = [
            f"{self.source}: {counted(len(self.bids), 'bid')} in {counted(len(self.table), 'auction')}",
            "",
        ]
        lines += [f"  {title:<18} {text}" for title, text in facts_of(self).items()]
        if self.notes:
            lines += ["", *(f"- {note}" for note in self.notes)]
        for line in warning_lines(self):  # last, where a terminal leaves the eye
            lines += ["", line]
        return "\n".join(lines)

    def take(self, positions: ArrayLike) -> "Auctions":
        """The auctions at `positions` in `table` (or marked in a mask), in that order, with all their rows.

        An auction taken again gets an id of its own: '7', then '7#2', '7#3'.
        """
        chosen = np.arange(len(self))[np.asarray(positions, dtype=None if np.size(positions) else np.intp)]
        grouped, starts = self._rows_by_auction
        sizes = np.diff(starts)[chosen]
        owner = np.repeat(np.arange(len(chosen)), sizes)
        taken = grouped[np.arange(len(owner)) + (starts[chosen] - (np.cumsum(sizes) - sizes))[owner]]
        ids = pd.Index(_distinct_ids(self.table.index[chosen].tolist()), self.table.index.dtype, name="auction")
        rows = self.rows.take(taken).reset_index(drop=True)
        rows["auction"] = ids.take(owner)
        result = replace(
            self,
            rows=rows,
            table=self.table.take(chosen).set_axis(ids),
            covariates=self.covariates.take(chosen).set_axis(ids),
            truth=None if self.truth is None else self.truth.take(taken).reset_index(drop=True),
        )
        # Known already, and looking ids up again would be most of the cost of a bootstrap's resample.
        result.__dict__["_row_auction"] = owner
        return result

    @cached_property
    def _row_auction(self) -> NDArray[np.int64]:
        """For each of `rows`, its auction's position in `table`; -1 if that was set aside."""
        return self.table.index.get_indexer(self.rows["auction"]).astype(np.int64)

    @cached_property
    def _row_scores(self) -> NDArray[np.float64]:
        bids = self.rows["bid"].to_numpy(float)
        if not self.preference:
            return bids
        scores = bids * score_factors(self.rows["type"], self.preference, self.procurement)
        # Rounding must not put a score that just meets the reserve on its wrong side.
        reserve = np.append(self.table["reserve"].to_numpy(float), np.nan)[self._row_auction]
        return np.where(np.isclose(scores, reserve, rtol=1e-12, atol=0), reserve, scores)

    @cached_property
    def _rows_by_auction(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Positions in `rows`, auction by auction, and where each auction starts among them (the last ends)."""
        grouped = np.argsort(self._row_auction, kind="stable")
        return grouped, np.searchsorted(self._row_auction[grouped], np.arange(len(self) + 1))

    def without(self, dropped: NDArray[np.bool_], reason: str) -> "Auctions":
        """Set aside the auctions marked in `dropped`. Their rows keep their place, with `reason` as the note."""
        rows = self.rows.copy()
        leaving = rows["auction"].isin(self.table.index[dropped]) & (rows["used"] | (rows["note"] == ""))
        rows.loc[leaving, ["used", "note"]] = [False, reason]
        return replace(self, rows=rows, table=self.table[~dropped], covariates=self.covariates[~dropped])


def _distinct_ids(ids: list[str]) -> list[str]:
    reserved = set(ids)
    copies: dict[str, int] = {}
    distinct = []
    for name in ids:
        copy = copies.get(name, 0) + 1
        while copy > 1 and f"{name}#{copy}" in reserved:  # a resample of a resample
            copy += 1
        copies[name] = copy
        distinct.append(name if copy == 1 else f"{name}#{copy}")
    return distinct


def warning_lines(auctions: Auctions) -> list[str]:
    return [f"WARNING: {warning}" for warning in auctions.warnings]


def facts_of(auctions: Auctions) -> dict[str, str]:
    bids = len(auctions.bids)
    decides = "score" if auctions.preference else "bid"
    facts = {
        "Rows": f"{len(auctions.rows):,} read, {bids:,} used as bids, {len(auctions.rows) - bids:,} not used",
        "Winner": f"the lowest {decides} (procurement)" if auctions.procurement else f"the highest {decides} (a sale)",
        "Recorded": _RECORDED[auctions.observed],
        "Bids": _spread(auctions.bids),
        "Bids an auction": _counts(auctions),
        "Ceiling" if auctions.procurement else "Reserve": _spread(auctions.table["reserve"].to_numpy(float)),
        "Potential bidders": _spread(auctions.table["potential"].to_numpy(float)),
    }
    if auctions.floor is not None:
        facts["Secret floor" if auctions.secret_floor else "Published floor"] = _spread(auctions.floor)
    if auctions.observed == "own":
        priced = counted(int(auctions.table["best_rival"].notna().sum()), "auction")
        facts["Outcomes"] = f"{auctions.bid_won.sum():,} won; the best rival bid is known in {priced}"
    if auctions.dates is not None and len(known := auctions.dates[~np.isnat(auctions.dates)]):
        facts["Dates"] = f"{known.min()} to {known.max()}"
    facts |= _types_and_trait(auctions)
    if auctions.min_bids:
        too_few = "no bid" if auctions.min_bids == 1 else f"fewer than {auctions.min_bids} bids"
        facts["Assumed absent"] = f"auctions that drew {too_few} (--min-bids {auctions.min_bids})"
    covariates = auctions.covariates
    numeric = [name for name in covariates.columns if covariates[name].dtype.kind in "biuf"]
    dated = [name for name in covariates.columns if covariates[name].dtype.kind == "M"]
    gaps = covariates.isna().sum()
    groups = {
        "Number columns": listed(numeric, 30),
        "Date columns": listed(dated, 30),
        "Text columns": listed([name for name in covariates.columns if name not in numeric + dated], 30),
        "Empty in auctions": _tallies(gaps[gaps > 0].to_dict()),
        "Vary in auctions": _tallies(auctions.varying),
    }
    return facts | {title: text for title, text in groups.items() if text}


def _types_and_trait(auctions: Auctions) -> dict[str, str]:
    facts = {}
    for code, name in enumerate(auctions.types):
        of_type = auctions.bid_type == code
        text = f"{counted(int(of_type.sum()), 'bid')}, {counted(int(auctions.bid_won[of_type].sum()), 'win')}"
        if share := auctions.preference.get(name):
            text += (
                f"; a preference of {100 * share:g}%: score = bid {'/' if auctions.procurement else '*'} {1 + share:g}"
            )
        facts[f"Type {quoted(name)}"] = text
    if auctions.bid_trait is not None:
        facts["Bidders' trait"] = f"{quoted(auctions.trait_name)}: {_spread(auctions.bid_trait)}"
    return facts


def _spread(numbers: np.ndarray) -> str:
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) == 0:
        return "none given"
    low, median, high = map(amount, np.quantile(numbers, [0, 0.5, 1]))
    return low if low == high else f"{low} to {high}, median {median}"


def _counts(auctions: Auctions) -> str:
    known = auctions.counts[auctions.counts >= 0].astype(float)
    if len(known) == len(auctions.table):
        return _spread(known)
    return f"not recorded in {counted(len(auctions.table) - len(known), 'auction')}"


def _tallies(auctions_by_column: dict[str, int]) -> str:
    shown = [f"{listed([name])} in {number:,}" for name, number in list(auctions_by_column.items())[:12]]
    return ", ".join(shown) + (", ..." if len(auctions_by_column) > len(shown) else "")
