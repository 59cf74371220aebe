"""Numbers and money as people write them: '1,234.50', '1.234,50 EUR', '$ 1 234', '(12)', 'no bid'."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.cells import MISSING, cell_text, distinct
from bayesauction.data.wording import counted, quoted
from bayesauction.errors import InputError

_SIGN = r"(?:US|CA|AU|NZ|HK|NT|MX|[ACRS])?[$¢£¤¥\u20a0-\u20c0円元원]|(?:kr|Rs|Fr)\b\.?|zł|Kč|Ft\b"
_COMMON_CODE = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|KRW|BRL|MXN|CLP|COP|ZAR|RUB|UAH|TRY|SEK|NOK|DKK|PLN|CZK|HUF"
)
_COMMON = re.compile(f"{_SIGN}|{_COMMON_CODE}")
# Some codes are words too, so a rare one needs a space or a formatted amount beside it: TOP10 is no sum of money.
_RARE = re.compile(r"^[(-]?([A-Z]{3})(?= |\d+[., ']\d)|(?<=[\d ])([A-Z]{3})\)?$")
_SAME = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "円": "¥", "RMB": "CNY"}
_NO_NUMBER = re.compile(r"no[ _-]?bids?|none|missing|\.[a-z]", re.IGNORECASE)  # .a to .z are Stata's
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?|")
_LIKE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
# Full-width digits and signs, a typeset minus, a curly apostrophe. A footnote's raised digit must stay no digit.
_TYPOGRAPHY = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0xFFE5: 0xA5, 0x2212: 0x2D, 0x2019: 0x27}


def find_currency(amount: str) -> tuple[str, str] | None:
    """The currency in a text such as 'AMD 410,000': as it is written, and in one spelling for each currency."""
    if common := _COMMON.search(amount):
        return common[0], _SAME.get(common[0], common[0])
    if (rare := _RARE.search(amount)) and (code := rare[1] or rare[2]) in _iso_codes() and re.search(r"\d", amount):
        return code, code
    return None


def currency_of(text: str) -> str | None:
    """The currency that `text` is the sign or code of, in one spelling for each."""
    known = _COMMON.fullmatch(text) or (re.fullmatch("[A-Z]{3}", text) and text in _iso_codes())
    return _SAME.get(text, text) if known else None


@cache
def _iso_codes() -> frozenset[str]:
    """Withdrawn ones too, since files of bids go back decades."""
    from babel.numbers import list_currencies

    return frozenset(list_currencies())


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{group}][0-9]{{2}})+,[0-9]{{3}}"
    whole = f"{thousands}|{lakhs}|[0-9]+" if group == "," else f"{thousands}|[0-9]+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class _Reading(NamedTuple):
    """A cell's number under each decimal mark: NaN if it is missing, infinite if it is no number under that mark."""

    point: float
    comma: float
    currency: str = ""


_READINGS = np.dtype([("point", float), ("comma", float), ("currency", object)])


def _read_cell(cell: object) -> _Reading:
    if isinstance(cell, int | float | Decimal | np.number):
        return _Reading(float(cell), float(cell))
    text = cell_text(cell).translate(_TYPOGRAPHY)
    currency = ""
    if (sign := find_currency(text)) and not all(re.search("[0-9]", side) for side in text.split(sign[0], 1)):
        currency, text = sign[1], text.replace(sign[0], "", 1).strip()
    if text.casefold() in MISSING or _NO_NUMBER.fullmatch(text):
        return _Reading(np.nan, np.nan)
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1].strip()
    divisor = 100 if text.endswith("%") else 1
    text = re.sub(r"^'|(?<=^[+-]) | ?%$|[.,]-$", "", text)
    point, comma = (
        float(re.sub(f"[^0-9eE+{mark}-]", "", text).replace(",", ".")) / divisor if rule.fullmatch(text) else np.inf
        for mark, rule in _GRAMMARS.items()
    )
    return _Reading(point, comma, currency)


def _plain_numbers(cells: list[object]) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """The readings under each mark of cells as programs write them, or None. A shortcut, many times faster."""
    texts = [cell for cell in ("" if cell is None else cell for cell in cells) if isinstance(cell, str)]
    if len(texts) < len(cells) or not all(map(_PLAIN.fullmatch, texts)):
        return None
    pointed = ["." in text for text in texts]
    if any(pointed) and all(_LIKE_THOUSANDS.fullmatch(text) for text in texts if "." in text):
        return None
    point = np.fromiter((float(text or "nan") for text in texts), float, len(texts))
    return point, np.where(pointed, np.inf, point)


def is_number(cell: object) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(np.isfinite(_read_cell(cell)[:2]).any())


@dataclass(frozen=True, eq=False)
class NumberColumn:
    """A column read under both decimal marks, before one is chosen."""

    cells: pd.Series
    point: NDArray[np.float64]
    comma: NDArray[np.float64]
    currencies: NDArray[np.object_]

    @classmethod
    def read(cls, cells: pd.Series) -> "NumberColumn":
        if cells.dtype.kind in "biuf":
            numbers = cells.to_numpy(float, na_value=np.nan)
            return cls(cells, numbers, numbers, np.array([], dtype=object))
        codes, values = distinct(cells)
        if (plain := _plain_numbers(values)) is not None:
            (point, comma), currencies = plain, np.array([], dtype=object)
        else:
            readings = np.fromiter(map(_read_cell, values), _READINGS, len(values))
            point, comma, currencies = readings["point"], readings["comma"], readings["currency"]
        # A large file has no memory to spare for arrays that say nothing.
        alike, by_point = np.array_equal(point, comma, equal_nan=True), point[codes]
        signs = currencies[codes] if any(currencies) else currencies[:0]
        return cls(cells, by_point, by_point if alike else comma[codes], signs)

    @cached_property
    def unreadable(self) -> NDArray[np.bool_]:
        return np.isinf(self.point) & np.isinf(self.comma)

    @property
    def rough(self) -> NDArray[np.float64]:
        """Each cell under whichever mark reads it, else NaN: good enough to tell what a column holds."""
        numbers = np.where(np.isfinite(self.point), self.point, self.comma)
        return np.where(np.isfinite(numbers), numbers, np.nan)

    @property
    def mostly_numbers(self) -> bool:
        return bool(2 * self.unreadable.sum() < (~np.isnan(self.point)).sum())

    @cached_property
    def marks(self) -> dict[str, int]:
        """Each decimal mark that some cell can only be read with, and the first such cell."""
        proofs = {".": np.isinf(self.comma) & ~self.unreadable, ",": np.isinf(self.point) & ~self.unreadable}
        return {mark: int(proof.argmax()) for mark, proof in proofs.items() if proof.any()}

    @cached_property
    def doubt(self) -> int | None:
        """The first cell like '1,234' or '1.234', if no other cell of the column shows which mark is the decimal."""
        differs = (self.point != self.comma) & np.isfinite(self.point)
        return int(differs.argmax()) if differs.any() and not self.marks else None

    def numbers(self, source: str, place: Callable[[int], str], decimal: str | None) -> NDArray[np.float64]:
        """The numbers, NaN where missing. `decimal` is the decimal mark, or None if the column must show it."""

        def cell(position: int) -> str:
            return f"{quoted(cell_text(self.cells.iloc[position]))} ({place(position)})"

        column = f"{source}: the column {quoted(self.cells.name)}"
        if self.unreadable.any():
            raise InputError(
                f"{column} should hold numbers, but {counted(int(self.unreadable.sum()), 'cell does', 'cells do')} "
                f"not; the first is {cell(int(self.unreadable.argmax()))}.\n"
                "Correct it, or leave it empty if there is no number."
            )
        if len(currencies := [currency for currency in pd.unique(self.currencies) if currency]) > 1:
            first, second = (cell(int((self.currencies == currency).argmax())) for currency in currencies[:2])
            raise InputError(f"{column} mixes currencies: {first} and {second}.\nConvert all amounts to one currency.")
        if len(self.marks) > 1:
            raise InputError(
                f"{column} mixes decimal points and decimal commas: {cell(self.marks['.'])} and "
                f"{cell(self.marks[','])}.\nWrite all its numbers one way."
            )
        if decimal and self.marks and decimal not in self.marks:
            raise InputError(
                f"{column} holds {cell(*self.marks.values())}, which is no number if {decimal!r} is the decimal mark.\n"
                "Change --decimal or leave it out."
            )
        if self.doubt is not None and not decimal:
            raise InputError(
                f"{column} is ambiguous: {cell(self.doubt)} could be {self.point[self.doubt]:g} or "
                f"{self.comma[self.doubt]:g}.\nPass --decimal . for the first or --decimal , for the second."
            )
        return self.comma if "," in (decimal, *self.marks) else self.point

    @cached_property
    def plain_mark(self) -> str | None:
        """'.' if the cells in doubt are like '1.234', which is how programs write a fraction; else None."""
        if self.doubt is None or self.point[self.doubt] ** 2 > self.comma[self.doubt] ** 2:
            return None
        pointed = (self.point != self.comma) & np.isfinite(self.point)
        whole, fractions = (
            np.abs(self.point[(self.point == self.comma) & (self.point != 0)]),
            np.abs(self.point[pointed]),
        )
        # Beside 950, '1.050' is a thousand: it is far smaller otherwise, and no program pads only some numbers.
        padded = (self.comma[pointed] % 10 == 0).any()
        thousands = len(whole) and whole.max() < 1000 and (padded or np.median(whole) > 10 * np.median(fractions))
        return None if thousands else "."
