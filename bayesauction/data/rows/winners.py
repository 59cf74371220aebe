"""Columns that mark winners, where they contradict the reading: the best bid lost, several won, or none did."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesauction.data.cells import cell_text
from bayesauction.data.rows.bid_table import BidTable, Doubt
from bayesauction.data.rows.currencies import holds_currencies
from bayesauction.data.rows.exclusions import Mask, is_most
from bayesauction.data.vocabulary import means
from bayesauction.data.wording import amount, flag, quoted

_MOST_LABELS = 6


def contrary_winners(table: BidTable) -> Doubt | None:
    """Marked winners who are not those that the reading implies."""
    best, worst = table.best(), table.best(sign=-1)
    for name, marked, by_name in _marks(table):
        # Among ties and revisions, any best bid may be the marked one.
        marked_best, marked_worst, marks = table.best(marked), table.best(marked, -1), table.tally(marked)
        telling = (marked_best == marked_worst) & (best < worst)
        last, passed_over = telling & (marked_best == worst), telling & (marked_best != best)
        # With no name to go by, the pattern must be one that chance would hardly give.
        odds = np.log10(table.sizes[last]).sum() if last.sum() >= 0.9 * (best < worst).sum() else 0
        if last.sum() > telling.sum() / 2 if by_name else odds > 1:
            kind, end, remedy = ("sale", "lowest", "pass")
            if table.exclusions.procurement:
                kind, end, remedy = ("procurement", "highest", "leave out")
            return Doubt(
                f"The file is read as a {kind}, but the column {quoted(name)} marks the {end} bid in "
                f"{table.share(last)} (first: {_against_the_best(table, table.first(last, marked))}).",
                f"If the {end} bid wins, {remedy} --procurement."
                + " If its type was favoured, pass --preference." * bool(table.layout.types),
                last.sum() > 2 if by_name else (table.sizes[last] > 2).sum() >= 10,
                name,
            )
        if not by_name:
            if table.sizes.max() == 1 and (size := _sorts_bids_by(table, marked)):
                return Doubt(
                    f"Each auction has one bid, and the column {quoted(name)} tells those that are low beside "
                    f"{quoted(size)} from those that are high, as a mark of wins and losses would.",
                    _own_log(name),
                )
            continue
        several = (marked_best < marked_worst) & (marks < table.sizes)
        if table.is_common(several) and table.options.rows != "revisions":
            return Doubt(
                f"The column {quoted(name)} marks several winners in {table.share(several)} (first: "
                f"{table.where(table.first(several, marked))}).",
                f"If the id pools several lots, add the column that tells them apart: {table.finer_key()}. No model "
                "here fits a multi-unit auction.",
                table.is_usual(several) and marked.mean() < 2 / 3,  # more would be the bids that were admitted
                name,
            )
        if passed_over.sum() > max(2, 0.3 * telling.sum()):
            return Doubt(
                f"In {table.share(passed_over)} the winner in the column {quoted(name)} did not make the best bid "
                f"(first: {_against_the_best(table, table.first(passed_over, marked))}).",
                "Check --bid, --auction and --procurement. For a bid preference, pass --bidder-type and --preference; "
                "for a price floor, --floor; for rejected bids, --where. No model here suits an award on quality.",
                is_most(int(passed_over.sum()), int(telling.sum())),
                name,
            )
        lost = (table.sizes == 1) & (marks == 0)
        lost[table.auction[table.codes(name) < 0]] &= table.codes(name).max() < 1  # or else the cell was left empty
        if marked.any() and table.is_common(lost, 0.4 if table.sizes.max() > 1 else 0.2):
            return Doubt(
                f"{table.share(lost)} have one bid, which by the column {quoted(name)} did not win (first: "
                f"{table.where(table.first(lost))}).",
                f"{_own_log(name)} If the id only numbers the bids, check --auction. If those auctions ended with no "
                f"sale, pass {table.condition(name, marked)}.",
                lost.sum() > 1,
                name,
            )
    return None


def rejected_bids(table: BidTable) -> tuple[Mask, Doubt | None]:
    """A rare label on best bids, which keeps them from winning, or is a status, or goes with far better amounts.

    Also gives the bids whose label explains why they did not win.
    """
    better, _, gaps = table.steps
    far_ahead = np.zeros(len(table.entries), bool)
    far_ahead[better] = table.is_best[better] & (gaps > max(np.log(2), 5 * np.median(gaps) if len(gaps) else 0))
    won = next((marked for _, marked, by_name in _marks(table) if by_name), np.zeros_like(far_ahead))
    winners = table.best(won)[table.auction]
    passed_over, beaten = np.isfinite(winners) & (table.standing < winners), table.standing > winners
    for name in table.varying:
        codes = table.codes(name) + 1
        if codes.max() > _MOST_LABELS or means("bidder", name) or means("rank", name):
            continue
        usual = np.bincount(codes[~table.is_best], minlength=1).argmax()
        rejected, flagged, explaining = np.zeros((3, len(won)), bool)
        if (codes == usual).mean() <= 1 / 3:
            continue
        for held in (codes == code for code in np.unique(codes) if code != usual):
            leading = (held & table.is_best).sum()
            wins = (held & won).sum() > 0.02 * held.sum() if won.any() else 2 * leading > (table.sizes > 1).sum()
            if wins or held.mean() > 0.4:
                continue
            rejected |= held
            explains = (held & passed_over).sum() > max(1, passed_over.sum() / 2) and (
                held & beaten
            ).sum() <= beaten.sum() / 2
            if leading and (explains or means("outcome", name) or 2 * (held & far_ahead).sum() >= held.sum()):
                flagged |= held
                explaining |= held & explains
        if (auctions := table.tally(flagged & table.is_best) > 0).any():
            bid = table.first(auctions, flagged & table.is_best)
            return explaining, Doubt(
                f"By the column {quoted(name)}, the best bid may have been rejected or withdrawn in "
                f"{table.share(auctions)} (first: {table.where(bid)}, {table.label(name, bid)}).",
                f"If such bids did not count, pass {table.condition(name, ~rejected)}.",
            )
    return np.zeros_like(won), None


def several_units(table: BidTable) -> Doubt | None:
    """The several best bids each win, and a column of quantities says how much they asked for."""
    numeric = [name for name in table.varying if not table.is_text(name)]
    marks = {name: marked for name, marked, by_name in _marks(table) if by_name}
    for name, marked in ({name: table.cells(name) > 0 for name in numeric} | marks).items():
        several = (table.best(marked) < table.best(marked, -1)) & (table.tally(~marked) > 0)
        in_order = table.best(marked, -1) <= table.best(~marked)
        if 2 * several.sum() <= (table.sizes > 1).sum() or in_order[several].mean() < 0.9:
            continue
        for other in (other for other in numeric if other != name):
            asked = table.cells(other)
            granted = name in numeric and (asked > 0).all() and (table.cells(name) == asked)[marked].mean() > 0.5
            if (granted and len(np.unique(asked[marked])) > 2) or (name in marks and means("quantity", other)):
                return Doubt(
                    f"By the column {quoted(name)}, several bids win in {table.share(several)}, each for a quantity in "
                    f"{quoted(other)} (first: {table.where(table.first(several, marked))}).",
                    "That is a multi-unit auction, which no model here fits: they are all of one object with one "
                    "winner.",
                    True,
                    name,
                )
    return None


def _own_log(name: str) -> str:
    return f"If this is one bidder's log of her own bids, pass --observed own {flag('--won', name)}."


def _sorts_bids_by(table: BidTable, marked: Mask) -> str | None:
    """A column of amounts, such as an estimate, whose ratio to the bid all but tells which bids are `marked`."""
    if min(some := marked.sum(), (~marked).sum()) < max(2, 0.05 * len(marked)):
        return None
    for name in (name for name in table.columns.columns if not table.is_text(name)):
        ratios = pd.Series(table.cells(name) / table.amount)
        area = (ratios.rank()[marked].sum() - some * (some + 1) / 2) / (some * (~marked).sum())  # under the ROC curve
        if ratios.between(0.5, 2).mean() > 0.9 and abs(area - 0.5) > 0.4:
            return name
    return None


def _against_the_best(table: BidTable, bid: int) -> str:
    scores = table.exclusions.score[table.entries]
    scored = "" if np.array_equal(scores, table.amount) else "a score of "
    return (
        f"{table.where(bid)}, {scored}{amount(scores[bid])} against {amount(scores[table.rival(bid, table.is_best)])}"
    )


def _marks(table: BidTable) -> Iterator[tuple[str, Mask, bool]]:
    """Columns that may mark winners, the bids that each marks, and whether its name or labels say so too."""
    lone = table.sizes.max() == 1
    for name in table.named("rank"):
        if not table.is_text(name) and (lone or name in table.varying):
            yield name, table.cells(name) == 1, True
    named = table.named("winner")
    for name in dict.fromkeys([*named, *(table.columns.columns if lone else table.varying)]):
        codes = table.codes(name)
        if name in named and (matches := _matches(table, name)).any():
            yield name, matches, True
        elif codes.max(initial=0) < _MOST_LABELS and not means("rank", name):
            labels = [cell_text(cell) for cell in pd.unique(table.cells(name)[codes >= 0])]
            yes = np.array([*(means("yes", label) for label in labels), False])[codes]
            spelt_out = any(means("winner", label) for label in labels)
            two_valued = len(labels) + bool((codes < 0).any()) <= 2
            if yes.any() and (two_valued or spelt_out):
                yield name, yes, name in named or spelt_out or (means("outcome", name) and lone)
            elif two_valued and np.mean(codes == codes[0]) != 0.5 and not holds_currencies(table, name):
                yield name, min(codes == codes[0], codes != codes[0], key=np.count_nonzero), False


def _matches(table: BidTable, name: str) -> Mask:
    """The bids whose bidder or amount stands in a column that gives the winner's name or price."""
    cells, nothing = table.cells(name), np.zeros(len(table.amount), bool)
    if not table.is_text(name) and np.isin(cells[~np.isnan(cells)], (0, 1)).all():
        return nothing
    candidates = [table.amount, table.bidder, *(table.cells(other) for other in table.named("bidder") if other != name)]
    for other in candidates:
        if other is table.bidder and not table.is_text(name):
            other = pd.to_numeric(other, errors="coerce")
        if table.is_common(table.tally(same := np.asarray(cells == other)) > 0, 0.5):
            return same
    return nothing
