"""Dates as people write them: '2024-03-14', '14/03/2024', 'March 14, 2024 10:00', '14. März 2024', 20240314."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache
from typing import Literal, get_args

import numpy as np
import pandas as pd
from dateutil.parser import parse, parserinfo
from numpy.typing import NDArray

from bayesauction.data.cells import labels
from bayesauction.data.wording import quoted
from bayesauction.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
Dates = NDArray[np.datetime64]

_TIME = re.compile(r"[T ,]+\d{1,2}:\d\d.*")
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?[-./年년] ?(\d{1,2}) ?[-./月월] ?(\d{1,4})[.日일]?")
# Short numbers between dots or hyphens are as often an item's number.
_EVIDENT = re.compile(r"(?=.*(\d{4}|/|[^\W\d]{3}))\D{0,25}\d{1,4}(\D{1,2}\d{1,2}\D{1,2}|\D{1,15})\d{1,4}\D{0,2}")
_LANGUAGES = ("en", "de", "fr", "es", "pt", "it", "nl", "sv", "pl", "cs", "ru", "tr")
_EXCEL_DAYS = range(30_000, 60_000)  # 1982 to 2064


@dataclass(frozen=True, eq=False)
class DateColumn:
    """A column's distinct `texts`, read in each order of day, month and year. NaT is a text that is no date so."""

    name: str
    codes: NDArray[np.intp]
    texts: list[str]
    readings: dict[DateOrder, Dates]

    @classmethod
    def read(cls, cells: pd.Series, order: DateOrder | None = None) -> "DateColumn":
        codes, distinct = pd.factorize(labels(cells))
        days, texts = pd.factorize(np.array([_TIME.sub("", text) or None for text in distinct], object))
        orders = [order] if order else get_args(DateOrder)
        readings = {each: np.array([_day(text, each) for text in texts], "datetime64[s]") for each in orders}
        return cls(str(cells.name), days[codes], list(texts), readings)

    @classmethod
    def if_evident(cls, cells: pd.Series, order: DateOrder | None = None) -> "DateColumn | None":
        """The column, if every cell that is filled plainly holds a whole date."""
        for sample in (cells[:20], cells):  # most columns fail at once
            if not all(_EVIDENT.fullmatch(_TIME.sub("", text)) for text in pd.unique(labels(sample)) if text):
                return None
            if not (column := cls.read(sample, order)).orders:
                return None
        return column if column.texts else None

    @property
    def orders(self) -> list[DateOrder]:
        """The orders that read every cell, without those that give the same dates as an earlier one."""
        found: list[DateOrder] = []
        for order, days in self.readings.items():
            if np.isnat(days).any() or any(np.array_equal(days, self.readings[other]) for other in found):
                continue
            # Taken for the year, the day of 14/03/24 would scatter the dates over decades.
            if not (order == "ymd" and found and np.ptp(days) >= np.ptp(self.readings[found[0]])):
                found.append(order)
        return found

    def dates(self, source: str, place: Callable[[int], str]) -> Dates:
        """Each cell's day, NaT where it is empty. Anything else, and any doubt about day and month, is an error."""

        def cell(text: int | np.integer) -> str:
            return f"{quoted(self.texts[text])} ({place(int((self.codes == text).argmax()))})"

        orders, column = self.orders, f"{source}: the column {quoted(self.name)}"
        if not orders:
            order, days = min(self.readings.items(), key=lambda reading: np.isnat(reading[1]).sum())
            read_as = f" in the order {order}" * bool(_THREE_NUMBERS.fullmatch(self.texts[np.isnat(days).argmax()]))
            raise InputError(
                f"{column} should hold dates, but {cell(np.isnat(days).argmax())} is none{read_as}.\n"
                "Write it as in 2024-03-14, or leave it empty."
            )
        if len(orders) > 1:
            first, second = (self.readings[order].astype("datetime64[D]") for order in orders[:2])
            text = (first != second).argmax()
            raise InputError(
                f"{column} is ambiguous: {cell(text)} could be {first[text]} or {second[text]}.\nPass --date-order "
                f"{orders[0]} for the first or --date-order {orders[1]} for the second, or write dates as in "
                "2024-03-14."
            )
        return np.append(self.readings[orders[0]], np.datetime64("NaT", "s"))[self.codes]


def years(dates: Dates) -> NDArray[np.float64]:
    """Dates as a number that rises by 1 a year, and is close to 2024.5 at the start of July 2024."""
    return 1970 + (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") / 365.2425


def _day(text: str, order: DateOrder) -> date | None:
    try:
        if parts := _THREE_NUMBERS.fullmatch(text):
            year = "%Y" if 4 in (len(parts[1]), len(parts[3])) else "%y"
            layout = " ".join(f"%{letter}" for letter in ("ymd" if len(parts[1]) == 4 else order)).replace("%y", year)
            return datetime.strptime(" ".join(parts.groups()), layout).date()
        if parts := re.fullmatch(r"((?:19|20)\d\d)(?:[-/]?(\d\d)(\d\d)?)?", text):
            return date(*(int(part or 1) for part in parts.groups()))
        if re.fullmatch(r"\d{5}(\.\d+)?", text) and int(text[:5]) in _EXCEL_DAYS:
            return date(1899, 12, 30) + timedelta(int(text[:5]))
        if re.search(r"[^\W\d]{3}", text):
            day = parse(text, _month_names(), default=datetime(1, 1, 1), yearfirst=order == "ymd").date()
            return day if day.year > 1000 else None
    except (ValueError, OverflowError):
        pass
    return None


@cache
def _month_names() -> parserinfo:
    from babel.dates import get_month_names

    names = [get_month_names(width, locale=code) for code in _LANGUAGES for width in ("wide", "abbreviated")]
    months = [tuple(spelling[month].rstrip(".") for spelling in names) for month in range(1, 13)]
    return type("Names", (parserinfo,), {"MONTHS": months, "JUMP": [*parserinfo.JUMP, "de", "er"]})()
