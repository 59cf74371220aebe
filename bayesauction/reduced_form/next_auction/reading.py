"""Read the auctions that a forecast or advice is for, one a row, as the fitted model measures them."""

from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayesauction.data.auctions import Auctions
from bayesauction.data.cells import cell_text
from bayesauction.data.formula.design import positive_column
from bayesauction.data.sheet import Sheet, sheet_from_frame
from bayesauction.data.wording import amount, counted, listed, quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.reduced_form.plan import ReducedPlan
from bayesauction.results.saved.columns import columns_equal_to, columns_named
from bayesauction.specs.model import Spec
from bayesauction.specs.setting import Setting
from bayesauction.theory.participation.rivals import MOST_BIDDERS

Texts: TypeAlias = NDArray[np.object_]
Value: TypeAlias = str | float | ArrayLike
NEW = "the new auctions"
MOST_AUCTIONS = 100_000
UNKNOWN_FIRM = "a typical firm stands in for one that is not in the file"


@dataclass(frozen=True, eq=False)
class NewAuctions:
    """Every field has an entry for each auction. Amounts are in money, and NaN stands for none.

    Attributes:
        places: Where the user finds the row, such as 'row 3'.
        floors: Infinite where the floor is a secret that is still kept.
        bidders: How many will bid, herself included; 0 if that is not known.
        rivals: Tuples of ids.
        bidder, types: Her own id, empty if not given, and the position of her type among the plan's, or -1.
        days: Since 1970.
    """

    ids: NDArray[np.generic]
    places: Texts
    setting: Setting
    reserves: FloatArray
    floors: FloatArray
    potential: IntArray | None
    bidders: IntArray
    rivals: Texts
    bidder: Texts
    types: IntArray
    bids: FloatArray
    days: FloatArray
    notes: Texts

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, positions: IntArray) -> "NewAuctions":
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: part.take(positions) for name, part in parts.items() if part is not None})

    def noting(self, rows: ArrayLike, note: str | Texts) -> "NewAuctions":
        longer = self.notes + np.where(self.notes == "", "", "; ").astype(object) + note
        return replace(self, notes=np.where(rows, longer, self.notes))

    def refuse(self, rows: NDArray[np.bool_], cause: str, remedy: str) -> None:
        if rows.any():
            raise InputError(f"{NEW}: in {self.places[rows.argmax()]}, {cause}.\n{remedy}")


def as_frame(auctions: Auctions, spec: Spec, with_counts: bool = True) -> pd.DataFrame:
    """Past auctions as new ones, with what was known before the bids were opened, and perhaps their number."""
    table, covariates = auctions.table, auctions.covariates
    known = {name: table[name] for name in ("potential", "date") if name in table and table[name].count()}
    known["reserve"] = table["reserve"].fillna(0)
    if "floor" in table:
        known["floor"] = table["floor"].fillna(0).mask(table["floor"].notna() & auctions.secret_floor)
    known |= {
        "auction": table.index,
        "bidders": table["count"].where(table["count"].between(1, MOST_BIDDERS) & with_counts),
    }
    used = covariates[sorted(columns_named(spec, covariates.columns))]
    unused = covariates.drop(columns=["bid", "rivals", "bidder", "type", "floor", "reserve"], errors="ignore")
    return unused.assign(**known).assign(**used).reset_index(drop=True)


def read_new(plan: ReducedPlan, given: Auctions, frame: pd.DataFrame | None) -> NewAuctions:
    """`given` are the auctions as they were read. With no `frame`, the result is the reference auction."""
    if frame is not None and not 0 < len(frame) <= MOST_AUCTIONS:
        raise InputError(
            f"{NEW}: the table has {len(frame):,} rows.\nGive from 1 to {MOST_AUCTIONS:,}, one an auction."
        )
    table = _reference_frame(plan, given) if frame is None else frame
    sheet = sheet_from_frame(table, NEW)
    # A covariate keeps its meaning, even if it is called 'type' or 'floor'.
    role_columns = {*sheet.columns} - (columns_named(plan.spec, sheet.columns) if frame is not None else set())

    def labels(name: str) -> Texts:
        return sheet.labels(name) if name in role_columns else np.full(len(table), "", object)

    def amounts(name: str) -> FloatArray:
        return amounts_in(sheet, name) if name in role_columns else np.full(len(table), np.nan)

    setting = plan.reference if frame is None else plan.setting_for(frame, None, None)
    reserves = _limits(plan, given, "reserve", sheet, role_columns, setting)
    if given.secret_floor and plan.floor is not None:
        named = [name for name in ("floor", *columns_equal_to(given, "floor")) if name in role_columns]
        floors = np.nan_to_num(amounts([*named, "floor"][0]), nan=np.inf)
    else:
        floors = _limits(plan, given, "floor", sheet, role_columns, setting)
    rivals = np.fromiter((tuple(filter(None, map(cell_text, text.split(";")))) for text in labels("rivals")), object)
    new = NewAuctions(
        np.asarray(table.get("auction", table.index)),
        np.array([sheet.place(row) for row in range(len(table))], object),
        replace(setting, reserve=None if plan.auctions.reserve is None else reserves, sizes=None),
        reserves,
        np.where(floors > 0, floors, np.nan),
        None
        if given.potential is None
        else _whole(sheet, "potential", _limits(plan, given, "potential", sheet, role_columns, setting)),
        _whole(sheet, "bidders", amounts("bidders")),
        rivals,
        labels("bidder"),
        pd.Index(plan.type_names, object).get_indexer(pd.Index(labels("type"), object)),
        np.where(amounts("bid") > 0, amounts("bid"), np.nan),
        days_of(sheet.dates("date"))
        if "date" in sheet.columns and given.dates is not None
        else np.full(len(table), np.nan),
        np.full(len(table), "", object),
    )
    if plan.type_names:
        unseen = (new.types < 0) & (labels("type") != "")
        new.refuse(
            unseen,
            f"no past bidder had the type {quoted(labels('type')[unseen.argmax()])}",
            f"Choose from {listed(plan.type_names)}.",
        )
    return _with_notes(plan, _checked(plan, new))


def _reference_frame(plan: ReducedPlan, given: Auctions) -> pd.DataFrame:
    columns = {"reserve": [0.0] if plan.reference.reserve is None else plan.reference.reserve}
    if given.floor is not None and not given.secret_floor:
        layout = plan.layout
        columns["floor"] = np.exp([plan.scales.log_bid - np.median(layout.floors - layout.baseline)])
    if given.potential is not None:
        columns["potential"] = np.ceil([np.median(given.potential)])
    return pd.DataFrame(columns)


def days_of(dates: NDArray[np.datetime64]) -> FloatArray:
    return (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def amounts_in(sheet: Sheet, name: str) -> FloatArray:
    numbers = sheet.numbers(name)
    if (wrong := (numbers < 0) | np.isinf(numbers)).any():
        raise InputError(
            f"{NEW}: the column {quoted(name)} is {amount(numbers[wrong][0])} in {sheet.place(wrong.argmax())}.\n"
            "Give a positive number, or leave the cell empty."
        )
    return numbers


def _whole(sheet: Sheet, name: str, numbers: FloatArray) -> IntArray:
    """0 for an empty cell, which only `bidders` may have."""
    if (wrong := ~np.isin(numbers, np.arange(1, MOST_BIDDERS + 1)) & ~(np.isnan(numbers) & (name == "bidders"))).any():
        raise InputError(
            f"{NEW}: the column {name!r} is {numbers[wrong][0]:g} in {sheet.place(wrong.argmax())}.\n"
            f"Give whole numbers from 1 to {MOST_BIDDERS}."
        )
    return np.nan_to_num(numbers).astype(np.int64)


def _limits(
    plan: ReducedPlan, given: Auctions, role: str, sheet: Sheet, role_columns: set[str], setting: Setting
) -> FloatArray:
    """From the column `role`, or the file's own; or else the amount or share of the scale that all had so far."""
    past = given.table[role].to_numpy(float) if role in given.table else np.full(len(given), np.nan)
    names = [*{role} & role_columns, *(columns_equal_to(given, role) if role in given.table else [])]
    if found := [name for name in names if name in sheet.columns]:
        numbers = amounts_in(sheet, found[0])
        return np.where(numbers > 0, numbers, np.nan)
    if len(pd.unique(past)) == 1:
        return np.full(len(setting), past[0])
    shares = past[given.table.index.get_indexer(plan.auctions.table.index)] / np.exp(plan.setting.log_scale)
    if role != "potential" and np.ptp(shares) < 1e-3 * shares.mean():
        return shares.mean() * np.exp(setting.log_scale)
    raise InputError(
        f"{NEW}: there is no column {role!r}, and it differed between the past auctions.\n"
        f"Add it{', with 0 for an auction that has none' * (role != 'potential')}."
    )


def _checked(plan: ReducedPlan, new: NewAuctions) -> NewAuctions:
    """With the number of bidders that named rivals imply."""
    named = np.array([len(rivals) for rivals in new.rivals])
    twice = np.array(
        [len({*rivals, bidder}) <= len(rivals) for rivals, bidder in zip(new.rivals, new.bidder, strict=True)]
    )
    new.refuse(twice, "a firm is named twice", "Name each rival once, and leave the bidder herself out of 'rivals'.")
    new.refuse(named >= MOST_BIDDERS, f"there are over {MOST_BIDDERS} bidders", "Name fewer rivals.")
    too_few = (new.bidders > 0) & (new.bidders < named + np.isfinite(new.bids))
    new.refuse(
        too_few, "there are more rivals than 'bidders' allows", "Count the bidder herself too, or leave it empty."
    )
    new.refuse(np.isfinite(new.floors) & (plan.sign > 0), "a sale has a floor", "Give the least bid as 'reserve'.")
    new.refuse(np.isfinite(new.floors) & (new.floors > new.reserves), "the floor is above the ceiling", "Correct one.")
    return replace(new, bidders=np.where((new.bidders == 0) & (named > 0), named + 1, new.bidders))


def _with_notes(plan: ReducedPlan, new: NewAuctions) -> NewAuctions:
    past, coming = (
        np.column_stack([setting.log_scale, setting.value_design]) for setting in (plan.setting, new.setting)
    )
    margins = 0.1 * np.ptp(past, axis=0) + 1e-9
    outside = ((coming < past.min(axis=0) - margins) | (coming > past.max(axis=0) + margins)).any(axis=1)
    new = new.noting(outside, "its scale or a covariate lies beyond those in the file")
    if plan.auctions.counts.max() > 0:
        outside = (new.bidders > plan.sizes.max()) | ((new.bidders > 0) & (new.bidders < plan.sizes.min()))
        new = new.noting(outside, "no auction in the file had that number of bidders")
    for name, limits, had in (
        ("reserve", new.reserves, plan.auctions.reserve),
        ("floor", new.floors, plan.auctions.floor),
    ):
        new = new.noting(np.isfinite(limits) & (had is None), f"rivals are taken to bid as they did with no {name}")
    return new


def with_values(new: NewAuctions, frame: pd.DataFrame | None, value: Value) -> tuple[NewAuctions, FloatArray]:
    """`value` is arithmetic on columns, one amount, an amount for each auction, or several for a single auction."""
    named = np.array([len(rivals) for rivals in new.rivals])
    new.refuse(
        (new.bidders > 0) & (new.bidders <= named), "'bidders' leaves no room for the bidder herself", "Add one."
    )
    new.refuse(
        (new.bidders == 1) & np.isnan(new.reserves), "a lone bidder has no reserve, and so no best bid", "Give one."
    )
    if isinstance(value, str):
        return new, positive_column(pd.DataFrame(index=[0]) if frame is None else frame, value, "--value")
    amounts = np.ravel(np.array(value, object))
    if not (len(amounts) and all(isinstance(amount, Real) and 0 < float(amount) < np.inf for amount in amounts)):
        raise InputError(f"The value is {value!r:.60}.\nGive positive amounts in the units of the bids, or a column.")
    if len(new) == 1:
        new = new.take(np.zeros(len(amounts), np.int64))
    if len(amounts) not in (1, len(new)):
        raise InputError(f"There are {len(amounts):,} values for {len(new):,} auctions.\nGive one, or one for each.")
    return new, amounts.astype(float) + np.zeros(len(new))


def unknown_firms(new: NewAuctions) -> str:
    """A warning of firms that the file does not have, which may be misspelt; or nothing."""
    if not (rows := [row for row, note in enumerate(new.notes) if UNKNOWN_FIRM in note]):
        return ""
    names = new.notes[rows[0]].partition(UNKNOWN_FIRM + ": ")[2]
    return (
        f"{NEW}: {counted(len(rows), 'row names', 'rows name')} a firm that made no bid in the file (first: "
        f"{new.places[rows[0]]}, {names}). It is taken for a typical firm. If it did bid, spell it as the file does."
    )
