"""How the model would have done on auctions of the user's own file that it had not seen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.reduced_form.next_auction.answers import forecast, win_probabilities
from bayesauction.reduced_form.next_auction.forecaster import DRAWS, Forecaster
from bayesauction.reduced_form.next_auction.reading import NewAuctions, as_frame, days_of, read_new
from bayesauction.reduced_form.plan import ReducedPlan
from bayesauction.results.results import draws_of
from bayesauction.sampling.starting import Standardised
from bayesauction.sampling.target import Budget
from bayesauction.specs.priors import Draw

FEWEST_AUCTIONS = 30
_FOLDS, _ENOUGH, _MOST_TESTED, _MOST_FITTED = 5, 100, 400, 3000
_MOST_GRADIENTS = 5000


class HeldOut(NamedTuple):
    """`auctions` is their forecast, with the `actual` winning bid. `bids` has `won`, `win_probability` and `naive`,
    which is 1 / n, or for one bidder's log her rate of wins. `latest` says whether they were the file's last."""

    auctions: pd.DataFrame
    bids: pd.DataFrame
    latest: bool

    @property
    def coverage(self) -> float:
        known = self.auctions.dropna(subset="actual")
        return float(known["actual"].between(known["lower"], known["upper"]).mean())

    def log_loss(self, column: str = "win_probability") -> float:
        chances = self.bids[column].where(self.bids["won"], 1 - self.bids[column])
        return float(-np.log(chances.clip(lower=1e-4)).mean())


def held_out(forecaster: Forecaster, level: float) -> HeldOut | None:
    """The latest fifth of the auctions, or with no dates random fifths, from a Laplace approximation without them."""
    plan, dates = forecaster.plan, forecaster.plan.auctions.dates
    if (total := len(plan.auctions)) < FEWEST_AUCTIONS:
        return None
    order = np.random.default_rng(0).permutation(total)
    if latest := dates is not None and len(np.unique(dates)) > 1:
        order = order[np.argsort(-np.nan_to_num(days_of(dates[order]), nan=-np.inf), kind="stable")]
    size, found = min(total // _FOLDS, _MOST_TESTED), []
    for fold in range(1 if latest else min(-(-_ENOUGH // size), _FOLDS)):
        tested = order[fold * size : (fold + 1) * size]
        kept = np.sort(order[~np.isin(order, tested)][:_MOST_FITTED])
        fitted = replace(plan, auctions=plan.auctions.take(kept), setting=plan.setting.take(kept))
        refitted = replace(forecaster, plan=fitted, posterior=near_mode(fitted), given=fitted.auctions)
        found.append(scored(refitted, plan.auctions.take(np.sort(tested)), level))
    return HeldOut(pd.concat([part.auctions for part in found]), pd.concat([part.bids for part in found]), latest)


def near_mode(plan: ReducedPlan) -> list[Draw]:
    """Draws from the Laplace approximation at half its width, as it overstates the tails of what bids hardly move."""
    with one_blas_thread(), np.errstate(all="ignore"):  # the search tries absurd points, and judges by the result
        posterior = Standardised(plan, Budget(_MOST_GRADIENTS))
    normal = 0.5 * np.random.default_rng(0).normal(size=(DRAWS // 2, posterior.size))
    return draws_of(posterior.parameters_at(np.array([[*normal, *-normal]])), plan)


def scored(forecaster: Forecaster, auctions: Auctions, level: float, name_rivals: bool = True) -> HeldOut:
    """Each winning bid is forecast from covariates alone. Each bid's chance is given its rivals' number and names."""
    spec, own_log, auction = forecaster.plan.spec, auctions.observed == "own", auctions.bid_auction

    def prepared(table: pd.DataFrame) -> NewAuctions:
        return forecaster.prepared(read_new(forecaster.plan, forecaster.given, table))

    prices = auctions.table["best_rival"].to_numpy().copy() if own_log else np.full(len(auctions), np.nan)
    prices[auction[auctions.bid_won]] = auctions.bids[auctions.bid_won]
    # A log that lacks the prices of its losses would be judged on her wins alone.
    prices *= np.nan if own_log and np.isnan(prices).mean() > 0.1 else 1
    table = forecast(forecaster, prepared(as_frame(auctions, spec, with_counts=False)), level).assign(actual=prices)
    if auctions.observed in ("winner", "top-two"):
        return HeldOut(table, pd.DataFrame(columns=["won", "win_probability", "naive"]), False)
    rows = auctions.rows.iloc[auctions.bid_rows].reset_index(drop=True)
    made = as_frame(auctions, spec).iloc[auction].reset_index(drop=True)
    made = rows.filter(["bid", "type"]).assign(**made)
    if name_rivals and not own_log and (rows["bidder"] != "").any():
        everyone = rows.groupby(auction)["bidder"].agg(set)
        rivals = [
            ";".join(sorted(name for name in everyone[at] - {bidder} if ";" not in name))
            for at, bidder in zip(auction, rows["bidder"], strict=True)
        ]
        made = rows[["bidder"]].assign(rivals=rivals).assign(**made)
    naive = np.full(len(made), forecaster.plan.auctions.bid_won.mean()) if own_log else 1 / auctions.counts[auction]
    bids = {"won": auctions.bid_won, "win_probability": win_probabilities(forecaster, prepared(made)), "naive": naive}
    return HeldOut(table, pd.DataFrame(bids), False)
