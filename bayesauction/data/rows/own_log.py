"""One bidder's log of her own bids: which of them won, and the best rival bid where the log has it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesauction.data.columns import find_column, matching_columns
from bayesauction.data.formula.expressions import rows_where
from bayesauction.data.rows.bid_table import Floats
from bayesauction.data.rows.exclusions import Exclusions, Mask, too_many
from bayesauction.data.rows.layout import Options
from bayesauction.data.sheet import Sheet
from bayesauction.data.vocabulary import means
from bayesauction.data.wording import amount, backticked, counted, flag, listed, quoted
from bayesauction.errors import InputError

_FEWEST_PRICES = 10


def read_outcomes(
    exclusions: Exclusions, sheet: Sheet, options: Options, columns: pd.DataFrame, origin: NDArray[np.intp]
) -> dict[str, Floats]:
    """For each auction, `won` (1 or 0) and `best_rival` (money, or NaN). Those with no outcome are set aside."""
    assert options.won is not None
    won = _wins(options.won, sheet)[origin]
    unknown = exclusions.tally(exclusions.used & ~np.isnan(won)) == 0
    exclusions.drop_auctions(unknown, "the log does not say that her bid won or lost")
    used = exclusions.used
    if len(set(won[used])) < 2:
        raise InputError(
            f"{sheet.source}: by {flag('--won', options.won)}, {'every' if won[used].any() else 'no'} bid won.\n"
            "Advice needs both wins and losses. Give a column of 1 and 0, or a condition such as 'rank == 1'."
        )
    prices = _winning_prices(exclusions, sheet, options, columns, origin, won == 1)
    # A winner's own bid says nothing of her rivals. A worse amount beside it is the runner-up's.
    rivals = np.where(_is_own(prices, exclusions.bid) & (won == 1), np.nan, prices)
    by_auction = pd.DataFrame({"won": won, "best_rival": rivals}, exclusions.auction)[used]
    return {name: cells.to_numpy() for name, cells in by_auction.reindex(range(len(exclusions.ids))).items()}


def require_one_bid(exclusions: Exclusions) -> None:
    bids = exclusions.tally(exclusions.used & (exclusions.bid > 0))
    exclusions.drop_auctions(bids == 0, "the log has no bid of hers there")
    if too_many(int((several := bids > 1).sum()), len(bids)):
        raise InputError(
            f"{exclusions.source}: {counted(int(several.sum()), 'auction has', 'auctions have')} several bids (first: "
            f"{exclusions.first_auction(several)}), and one bidder's log has one.\nIf rivals' bids are rows too, leave "
            "out --observed own and --won. Otherwise check --auction."
        )


def _wins(given: str, sheet: Sheet) -> Floats:
    """1, 0 or NaN for each row, from a column of marks or from a condition."""
    if not matching_columns(given, sheet.columns) and any(mark in given for mark in ("=", "<", ">", " in ")):
        return rows_where(given, sheet, lambda names: sheet, "--won").astype(float)
    name = find_column(given, sheet.columns, sheet.source, "--won")
    codes, labels = pd.factorize(sheet.labels(name))
    yes = np.array([means("yes", label) for label in labels])
    no = np.array([means("nobody", label) or means("lost", label) for label in labels])
    if not no.any() and (~yes).sum() == 1:  # marks such as 'x' beside empty cells
        no = ~yes
    if not (yes.any() and no.any()) and len(labels) > 1:
        example = flag("--won", f'{backticked(name)} == "{max([*labels[~no], *labels], key=bool)}"')
        raise InputError(
            f"{sheet.source}: the column {quoted(name)} (--won) holds {listed(labels, 6)}, and it is not plain which "
            f"bids won.\nGive a condition, such as {example}."
        )
    if (rest := [label for label in labels[~yes & ~no] if label]) and sheet.holds_numbers(name):
        raise InputError(
            f"{sheet.source}: the column {quoted(name)} (--won) holds {listed(rest, 6)} besides 1 and 0.\n"
            f"Give a condition, such as {flag('--won', f'{backticked(name)} == 1')}."
        )
    return np.where(yes, 1.0, np.where(no, 0.0, np.nan))[codes]


def _is_own(prices: Floats, bids: Floats) -> Mask:
    return np.isclose(prices, bids, rtol=1e-4, atol=0)


def _winning_prices(
    exclusions: Exclusions, sheet: Sheet, options: Options, columns: pd.DataFrame, origin: NDArray[np.intp], won: Mask
) -> Floats:
    """From --winning-bid, or else from the one column that beats just those bids that lost."""
    bids = exclusions.bid

    def examined(prices: Floats) -> tuple[Mask, Mask]:
        """The rows that have a price, and those among them where it contradicts the outcome."""
        known, beats = exclusions.used & (prices > 0), prices < bids if exclusions.procurement else prices > bids
        return known, known & (beats == won) & ~_is_own(prices, bids)

    def fits(name: str) -> bool:
        known, wrong = examined(columns[name].to_numpy()[origin])
        # With no wins to test it on, any amount that is always better than the bid would fit, such as a cost.
        tested = (known & won).sum() >= _FEWEST_PRICES or means("winner", name)
        near = np.abs(np.log(columns[name].to_numpy()[origin][known] / bids[known])) < np.log(10)
        return bool(tested and (known & ~won).any() and wrong.sum() <= 0.02 * known.sum() and near.mean() > 0.9)

    if options.winning_bid is not None:
        name = find_column(options.winning_bid, sheet.columns, sheet.source, "--winning-bid")
    elif len(found := [name for name in columns if columns[name].dtype.kind == "f" and fits(name)]) == 1:
        name = found[0]
        sheet.notes.append(f"Chosen by contents: {quoted(name)} for --winning-bid.")
    else:
        sheet.notes.append("No winning price is used. If the log has one, pass --winning-bid.")
        return np.full(len(bids), np.nan)
    known, wrong = examined(prices := sheet.numbers(name)[origin])
    first = int(wrong.argmax())
    if too_many(int(wrong.sum()), int(known.sum())):
        raise InputError(
            f"{sheet.source}: on {counted(int(wrong.sum()), 'row')}, {quoted(name)} (--winning-bid) beats a bid that "
            f"won, or is worse than one that lost (first: {exclusions.place(first)}, {amount(prices[first])} against "
            f"{amount(bids[first])}).\nCheck --winning-bid, --won and --procurement."
        )
    exclusions.flag_rows(
        wrong, "the winning price contradicts the outcome", "A winning price that contradicts the outcome is not used"
    )
    return np.where(known & ~wrong, prices, np.nan)
