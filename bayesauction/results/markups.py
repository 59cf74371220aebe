"""Markups, and winners' margins in money, for any grouping of the bids. Each is worked out draw by draw."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.auctions import Auctions
from bayesauction.data.columns import find_column
from bayesauction.data.formula.design import positive_column
from bayesauction.data.wording import amount, counted, quoted
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.results.intervals import INTERVAL, Draws, Table

By: TypeAlias = str | pd.Series
"""A column's name, or the column itself with an entry for each row of the input."""
WIDEST_VALUE = 10
"""No value is given whose 90% interval spans more than this factor."""
_MOST_CODES, _MOST_QUANTILES, _FEWEST_AUCTIONS_FOR_SIZES = 20, 100, 20
_FROM_FILE = "Give the file with --file, or in Python the column itself, as by=table[name]."
_TAKEN = {"least", "most", "which", "auctions", "markup", "lower", "upper", "paid", "total", "mean", "share"}


class Grouping(NamedTuple):
    """`codes` gives each bid its row in `labels`."""

    codes: IntArray
    labels: pd.DataFrame


@dataclass(frozen=True, eq=False)
class BidDraws:
    """`log_ratios` [draw, bid] is the log of value over bid, and `outlying` each bid's chance of being an outlier."""

    auctions: Auctions
    log_ratios: FloatArray
    outlying: FloatArray

    @cached_property
    def log_ends(self) -> FloatArray:
        """[2, bid]: the 90% interval of `log_ratios`."""
        return np.quantile(self.log_ratios, INTERVAL, axis=0)

    def median_markup(self, bids: IntArray | NDArray[np.bool_]) -> FloatArray:
        """By draw, of those bids without the outliers; NaN if none is left."""
        chosen = self.log_ratios[:, bids][:, self.outlying[bids] <= 0.5]
        return np.median(np.abs(np.expm1(chosen)), axis=1) if chosen.size else np.full(len(chosen), np.nan)

    def markups(self, grouping: Grouping) -> Table:
        """The median markup of each group's bids, and then of each group's winning bids."""
        sincere, winning = self.outlying <= 0.5, self.auctions.bid_won
        kinds = {"all": sincere, "winning": sincere & winning}
        rows = [(which, *group) for which, chosen in kinds.items() for group in _groups(grouping, chosen)]
        return {
            **dict(grouping.labels.iloc[[code for _, code, _ in rows]].reset_index(drop=True).items()),
            "which": [which for which, _, _ in rows],
            "auctions": [len(set(self.auctions.bid_auction[bids])) for _, _, bids in rows],
            "markup": Draws(self._columns([self.median_markup(bids) for _, _, bids in rows])),
        }

    def margins(self, grouping: Grouping | None = None) -> Table:
        """What winners kept, |value - bid|, in the auctions whose winner has a value."""
        grouping = grouping or Grouping(np.zeros_like(self.auctions.bid_place), pd.DataFrame(index=[0]))
        valued = (self.outlying <= 0.5) & (np.ptp(self.log_ends, axis=0) <= np.log(WIDEST_VALUE))
        groups, amounts = dict(_groups(grouping, valued & self.auctions.bid_won)), self.auctions.bids
        totals = self._columns([np.abs(np.expm1(self.log_ratios[:, bids])) @ amounts[bids] for bids in groups.values()])
        counts, paid = [len(bids) for bids in groups.values()], [amounts[bids].sum() for bids in groups.values()]
        return {
            **dict(grouping.labels.iloc[list(groups)].reset_index(drop=True).items()),
            "auctions": counts,
            "paid": paid,
            "total": Draws(totals),
            "mean": Draws(totals / counts, prefixed=True),
            "share": Draws(totals / paid, prefixed=True),
        }

    def _columns(self, by_group: list[FloatArray]) -> FloatArray:
        """[draw, group], even with no groups."""
        return np.reshape(by_group, (-1, len(self.log_ratios))).T


def _groups(grouping: Grouping, chosen: NDArray[np.bool_]) -> list[tuple[int, IntArray]]:
    """Each group's code and the positions of its chosen bids, if it has any."""
    bids = np.flatnonzero(chosen)[np.argsort(grouping.codes[chosen], kind="stable")]
    codes, starts = np.unique(grouping.codes[bids], return_index=True)
    return list(zip(codes.tolist(), np.split(bids, starts)[1:], strict=True))


def by_number_of_bids(auctions: Auctions) -> Grouping:
    """The number is -1 where it is unknown."""
    return _grouping(pd.Series(auctions.counts, name="bids"), auctions.bid_auction, 0)


def by_size(auctions: Auctions, scale: str | None) -> Grouping | None:
    """Quarters of the auctions by their scale or else their mean bid, if they are many and differ in size."""
    sizes = _sizes(auctions, scale)
    low, high = sizes.quantile([0.25, 0.75])
    # Mean bids differ somewhat even among identical lots.
    if sizes.count() < _FEWEST_AUCTIONS_FOR_SIZES or high <= low * (1 if scale else 2):
        return None
    return _grouping(sizes, auctions.bid_auction, 4)


def _sizes(auctions: Auctions, scale: str | None) -> pd.Series:
    if scale is not None:
        return pd.Series(positive_column(auctions, scale, "the scale"), name="size")
    return pd.Series(auctions.bids, name="size").groupby(auctions.bid_auction).mean().reindex(range(len(auctions)))


def by_column(auctions: Auctions, scale: str | None, by: By, quantiles: int | None) -> Grouping:
    if quantiles is not None and (isinstance(quantiles, bool) or quantiles not in range(_MOST_QUANTILES + 1)):
        raise InputError(
            f"quantiles is {quantiles!r}.\nGive a number of groups up to {_MOST_QUANTILES}, or 0 for one a value."
        )
    if isinstance(by, pd.Series) and len(by) == len(auctions.rows):
        return _grouping(by.iloc[auctions.bid_rows], np.arange(len(auctions.bids)), quantiles)
    if not isinstance(by, str):
        raise InputError(f"by takes a column's name, or a Series with each of the {len(auctions.rows):,} rows read.")
    of_bids = {name: auctions.rows[name] for name in ("bidder", "type", "trait") if is_given(auctions, name)}
    of_auctions = {"bids": auctions.table["count"], "size": _sizes(auctions, scale)}
    of_auctions |= {str(name): column for name, column in auctions.table.filter(["date"]).items()}
    of_auctions |= {str(name): column for name, column in auctions.covariates.items()}
    try:
        name = find_column(by, of_auctions | of_bids, auctions.source, "to group by")
    except InputError as error:
        raise InputError(f"{error}\nA saved fit keeps only the columns that it used. {_FROM_FILE}") from None
    if name in of_bids:
        return by_column(auctions, scale, of_bids[name], quantiles)
    if name in auctions.varying:
        raise InputError(
            f"{auctions.source}: {quoted(name)} differs between the bids of "
            f"{counted(auctions.varying[name], 'auction')}, and a fit holds one value of it for each.\n{_FROM_FILE}"
        )
    return _grouping(of_auctions[name].rename(name), auctions.bid_auction, quantiles)


def is_given(auctions: Auctions, column: str) -> bool:
    """Whether the input said anything of the bidders' `bidder`, `type` or `trait`."""
    return column in auctions.rows and bool((auctions.rows[column] != "").any())


def _grouping(column: pd.Series, entries: IntArray, quantiles: int | None) -> Grouping:
    """`entries` gives each bid its place in `column`. Those that are empty make the last group."""
    name = "group" if column.name is None or column.name in _TAKEN else str(column.name)
    column, is_date = column.reset_index(drop=True), column.dtype.kind == "M"
    if column.dtype.kind not in "iufM" and quantiles:
        raise InputError(f"{quoted(name)} does not hold numbers or dates, so it has no quantiles.\nLeave those out.")
    if quantiles is None:
        quantiles = 4 * (column.dtype.kind in "iufM" and name != "bids" and column.nunique() > _MOST_CODES)
    if not quantiles:
        codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        return Grouping(codes[entries], pd.DataFrame({name: values}))
    # Equal values share a rank, and so a group.
    places = (column.rank(method="min") - 1) * quantiles // column.count()
    codes = pd.factorize(places, sort=True, use_na_sentinel=False)[0]
    labels = column.groupby(codes).agg(least="min", most="max")
    shown = labels.map("{:%Y-%m-%d}".format if is_date else _shortened, na_action="ignore")
    labels.insert(0, name, [" to ".join(ends.dropna().unique()) or "(empty)" for _, ends in shown.iterrows()])
    return Grouping(codes[entries], labels)


def _shortened(number: float) -> str:
    return amount(float(f"{number:.0f}" if abs(number) >= 1000 else f"{number:.4g}"))
