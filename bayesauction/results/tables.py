"""The tables of a model of bids, in the data's units. Those with intervals keep their draws."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.auctions import Auctions
from bayesauction.likelihood.terms import AT_RESERVE
from bayesauction.numerics.backend import FloatArray
from bayesauction.results.intervals import Draws, Table, TableMakers
from bayesauction.results.markups import WIDEST_VALUE, BidDraws, by_number_of_bids, by_size, is_given
from bayesauction.results.quantities import Quantities, widened
from bayesauction.specs.bidder_types import compositions_in
from bayesauction.specs.bidders.information import Bidders
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

QUANTILES = np.arange(1, 20) / 20
_UNSUPPORTED = f"no value given: the other bids leave it uncertain by more than a factor of {WIDEST_VALUE}"


def values_table(plan: Plan, bids: BidDraws) -> Table:
    auctions, outlier = bids.auctions, bids.outlying > 0.5
    vague = ~outlier & (np.ptp(bids.log_ends, axis=0) > np.log(WIDEST_VALUE))
    remarks = np.full(len(auctions.bids), "", object)
    if auctions.reserve is not None and not plan.spec.second_price:
        close = np.abs(np.log(auctions.scores / auctions.reserve[auctions.bid_auction])) < AT_RESERVE
        remarks[close] = "at the reserve, so the value is only a rough bound"
    remarks[outlier] = [f"outlier: no value explains this bid ({p:.0%} probable)" for p in bids.outlying[outlier]]
    remarks[vague] = _joined(remarks[vague], [_UNSUPPORTED] * vague.sum())
    notes = auctions.rows["note"].to_numpy(object).copy()
    notes[auctions.bid_rows] = _joined(notes[auctions.bid_rows], remarks)

    def by_row(figures: FloatArray) -> FloatArray:
        column = np.full(len(auctions.rows), np.nan)
        column[auctions.bid_rows] = np.where(outlier | vague, np.nan, figures)
        return column

    return {
        **dict(auctions.rows[["auction", "bid"]].reset_index(drop=True).items()),
        "value": Draws(bids.log_ratios, then=lambda log_ratios: by_row(np.exp(log_ratios) * auctions.bids)),
        "markup": by_row(np.abs(np.expm1(np.quantile(bids.log_ratios, [0.5], axis=0)[0].astype(float)))),
        "note": pd.Series(notes, dtype=str),
    }


def _joined(notes: NDArray[np.object_], more: Sequence[str] | NDArray[np.object_]) -> list[str]:
    return ["; ".join(filter(None, pair)) for pair in zip(notes, more, strict=True)]


def outliers_in(plan: Plan, values: pd.DataFrame) -> NDArray[np.bool_]:
    """Which of the plan's bids a table of values marks as outliers."""
    return values["note"].iloc[plan.auctions.bid_rows].str.contains("(?:^|; )outlier: ").to_numpy(bool)


def with_bidders(values: pd.DataFrame, auctions: Auctions) -> pd.DataFrame:
    """Add who bid, and whether she won. That is unknown in a tie for the best bid, or an auction not read."""
    auction = auctions.bid_auction
    best = auctions.scores == np.bincount(auction, auctions.scores * auctions.bid_won)[auction]
    tied = best & (np.bincount(auction, best)[auction] > 1)
    won = pd.array(np.zeros(len(values), bool), "boolean")
    won[auctions.bid_rows[best]] = True
    won[auctions.bid_rows[tied]] = won[~auctions.rows["auction"].isin(auctions.table.index).to_numpy()] = pd.NA
    given = {name: auctions.rows[name].array for name in ("bidder", "type") if is_given(auctions, name)}
    return values.assign(**given, won=won)


def with_winners(table: pd.DataFrame, values: pd.DataFrame, auctions: Auctions) -> pd.DataFrame:
    """Add each auction's winning row of `values`, which is `with_bidders`. A tie names no winner."""
    rows = values.iloc[auctions.bid_rows[auctions.bid_won]].set_index("auction")
    winners = rows.get("bidder", pd.Series("", rows.index)).where(rows["won"].notna(), "")
    rows = rows.assign(winning_bid=rows["bid"], winner=winners)
    joined = table.join(rows[["winning_bid", "winner", "value", "lower", "upper", "markup"]], on="auction")
    return joined.fillna({"winner": ""})


def auctions_table(plan: Plan, found: Quantities, elpd: FloatArray) -> Table:
    auctions, chances = plan.auctions, found.bidders_by_auction
    columns = {
        "auction": auctions.table.index,
        "bids": np.maximum(auctions.counts, auctions.recorded),
        "elpd": elpd,
        "bidders_mean": chances @ np.arange(chances.shape[1]),
    }
    if plan.spec.bidders.number_in_doubt(plan.some_bidders_unseen):
        columns |= {f"p_n_{n}": chances[:, n] for n in plan.spec.bidders.numbers_shown(chances.max(axis=0))}
    return columns


def markup_tables(plan: Plan, bids: BidDraws) -> TableMakers:
    """A second-price bid is no price, so its winner's margin is not the gap to her value."""
    makers: TableMakers = {"markups": lambda: bids.markups(by_number_of_bids(bids.auctions))}
    if plan.recording.closing_price or not plan.spec.second_price:
        makers["margins"] = bids.margins
        if (sizes := by_size(bids.auctions, plan.spec.values.scale)) is not None:
            makers["markups_by_size"] = lambda: bids.markups(sizes)
    return makers


def bidder_tables(bidders: Bidders, by_draw: list[FloatArray]) -> TableMakers:
    """The distribution of the number of bidders; and its mean, which the separate chances' intervals could not give."""
    chances = np.array(widened(by_draw))

    def distribution() -> Table:
        numbers = bidders.numbers_shown(chances.mean(axis=0))
        return {"n": numbers, "probability": Draws(chances[:, numbers], mean=True)}

    mean = Draws(chances @ np.arange(chances.shape[1])[:, None], mean=True)
    return {"bidders": distribution, "mean_bidders": lambda: {"mean": mean}}


def value_tables(bids: BidDraws, draws: Sequence[tuple[Plan, Draw, float]]) -> TableMakers:
    """The reference auction's values, of all bidders and by type. Each draw has its plan and a factor on values."""
    auctions, names = bids.auctions, draws[0][0].type_names

    def distribution() -> Table:
        values = [factor * plan.reference_values(draw).quantile(QUANTILES) for plan, draw, factor in draws]
        return {"quantile": QUANTILES, "value": Draws(values)}

    def types() -> Table:
        medians = [[factor * kind.quantile(0.5) for kind in plan.values_by_type(draw)] for plan, draw, factor in draws]
        markups, listed = (
            [bids.median_markup(auctions.bid_type == k) for k in range(len(names))],
            compositions_in(auctions),
        )
        return {
            "type": pd.Series(names, dtype=str),
            "bids": np.bincount(auctions.bid_type, minlength=len(names)) if listed is None else listed.sum(axis=0),
            "wins": np.bincount(auctions.bid_type[auctions.bid_won], minlength=len(names)),
            "median_value": Draws(medians),
            "markup": Draws(np.transpose(markups), prefixed=True),
        }

    return {"distribution": distribution, **({"types": types} if all(plan.type_names for plan, _, _ in draws) else {})}


def entry_table(plan: Plan, found: Quantities) -> Table:
    figures = {name: Draws([draw[name] for draw in found.entry], prefixed=True) for name in found.entry[0]}
    return {"auction": plan.auctions.table.index, **figures}
