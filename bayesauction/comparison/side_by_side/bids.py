"""What a first-price fit shares with the estimators that invert bids."""

import numpy as np
import pandas as pd

from bayesauction.classical.result import Estimate
from bayesauction.comparison.side_by_side.pairs import (
    METHODS,
    Pairs,
    circumstances_of,
    entries_of,
    figures,
    figures_of_draws,
    used_by,
)
from bayesauction.data.wording import counted
from bayesauction.errors import InputError
from bayesauction.results.results import Results
from bayesauction.results.tables import QUANTILES
from bayesauction.results.words import words_for
from bayesauction.specs.setting import linear_effect
from bayesauction.specs.values import Exponential

_NEARLY_ALL = 0.98
_NEGLIGIBLE = 0.002


def pair_bids(pairs: Pairs, results: Results, estimate: Estimate) -> None:
    used = used_by(estimate)
    same = set(used) == set(results.plan.auctions.table.index)
    _pair_markups(pairs, results, estimate)
    _pair_quantiles(pairs, results, estimate, used, same)
    effects = entries_of(estimate.summary(), "log_mean_value" if estimate.method == "zheng" else "effect")
    value = words_for(results.plan).value
    pairs.add(f"effect on log {value}s", entries_of(results.tables["summary"], "coefficients"), effects)
    _pair_bidders(pairs, results, estimate, used, same)
    if estimate.method == "zheng":
        _pair_entry_costs(pairs, results, estimate)
    pairs.notes += _differences(results, estimate)


def _pair_markups(pairs: Pairs, results: Results, estimate: Estimate) -> None:
    each = pd.DataFrame({"bayesian": results.tables["values"]["markup"], "classical": estimate.values()["markup"]})
    pairs.markups = both = each.dropna()
    summaries = [figures(summary, "parameter", "mean") for summary in (results.tables["summary"], estimate.summary())]
    if len(both) >= _NEARLY_ALL * each.count().max() and "median_markup" in summaries[1].index:
        pairs.add("median markup", *(table.loc[["median_markup"]].set_axis(["all bids"]) for table in summaries))
        return
    medians = both.median().to_frame().T.assign(at=f"{counted(len(both), 'bid')}")
    pairs.add("median markup", *(figures(medians, "at", method) for method in METHODS))
    pairs.notes.append("The median markup is over the bids to which both methods give a value, and has no interval.")


def _pair_quantiles(pairs: Pairs, results: Results, estimate: Estimate, used: pd.Index, same: bool) -> None:
    plan, words = results.plan, words_for(results.plan)
    try:
        design, log_scale = circumstances_of(results, used)
    except InputError:
        pairs.notes.append(
            "Quantiles are not compared: the estimate used auctions whose covariates the fit cannot place, so the two "
            "have no reference auction in common."
        )
        return
    # Song's method sees only the values that clear the reserve.
    reserve = plan.reference.reserve if estimate.method == "song" else None
    quantiles = []
    for draw in results.draws():
        shift = log_scale + linear_effect(design.mean(axis=0), draw, "coefficients")
        curve, ranks = plan.reference_values(draw), QUANTILES
        if reserve is not None:
            below = curve.cdf(reserve[0])
            ranks = below * ranks if plan.auctions.procurement else below + (1 - below) * ranks
        quantiles.append(np.exp(shift) * curve.quantile(ranks))
    classical = figures(estimate.distribution(), "quantile", "value")
    pairs.add(f"{words.value} quantile", figures_of_draws(quantiles, QUANTILES, results.interval), classical)
    if plan.spec.values.scale or plan.value_covariates.names:
        whose = "" if same else f" of the {counted(len(used), 'auction')} that the classical method used"
        pairs.notes.append(f"Quantiles are for an auction with the mean covariates and the median scale{whose}.")
    if reserve is not None:
        pairs.notes.append(
            f"Both sets of quantiles are of the {words.value}s that meet a typical {words.reserve}, which are all that "
            "Song's method sees. The fit's own distribution covers every bidder."
        )


def _pair_bidders(pairs: Pairs, results: Results, estimate: Estimate, used: pd.Index, same: bool) -> None:
    if estimate.method == "gpv" or "bidders" not in estimate.tables:
        return
    by_auction = results.tables["auctions"].set_index("auction").filter(like="p_n_")
    if estimate.method == "song" and results.plan.auctions.reserve is not None:
        pairs.notes.append("Numbers of bidders are not compared: Song's method counts only those who bid.")
        return
    if same:
        ours = results.tables["bidders"]
    elif by_auction.shape[1] and used.isin(by_auction.index).all():
        numbers = by_auction.columns.str.removeprefix("p_n_").astype(int)
        ours = pd.DataFrame({"n": numbers, "probability": by_auction.loc[used].mean().to_numpy()})
        pairs.notes.append(
            f"Numbers of bidders are over the {counted(len(used), 'auction')} that the classical method used, and the "
            "fit's have no interval."
        )
    else:
        pairs.notes.append("Numbers of bidders are not compared: the two methods used different auctions.")
        return
    both = [figures(table, "n", "probability") for table in (ours, estimate.bidders())]
    likely = pd.concat([table["probability"] for table in both], axis=1).abs().max(axis=1) > _NEGLIGIBLE
    pairs.add("chance of n bidders", *(table[likely[table.index]] for table in both))


def _pair_entry_costs(pairs: Pairs, results: Results, estimate: Estimate) -> None:
    """In the auctions that the fit puts at the quartiles of that cost."""
    ends = {"entry_cost_lower": "lower", "entry_cost_upper": "upper"}
    ours, theirs = (
        figures(table.rename(columns=ends), "auction", "entry_cost").rename(index="auction {}".format)
        for table in (results.tables["entry"], estimate.auctions())
    )
    shared = ours[ours.index.isin(theirs.dropna(subset="entry_cost").index)].drop_duplicates()
    if len(shared):
        places = np.unique((np.array([0.25, 0.5, 0.75]) * len(shared)).astype(int))
        pairs.add("entry cost", shared.sort_values("entry_cost").iloc[places], theirs)


def _differences(results: Results, estimate: Estimate) -> list[str]:
    """Where the fit assumes something else than the paper, so that the two should not agree."""
    plan, notes = results.plan, []
    spec, bidders, words = plan.spec, plan.spec.bidders, words_for(plan)
    if spec.heterogeneity:
        scale = float(results.groups["posterior"]["heterogeneity"].median())
        notes.append(
            f"The fit allows for what bidders saw of an auction and the file does not hold, and puts it at about "
            f"{scale:.0%} of {words.value}s. The classical method reads that as differences between bidders, which "
            "widens its quantiles and raises its markups. Fit with heterogeneity=False to compare the methods alone."
        )
    if spec.risk_aversion:
        notes.append(
            "The classical method takes bidders as neutral to risk, so it finds larger markups if they are not."
        )
    if estimate.method == "zheng" and not isinstance(spec.values, Exponential):
        notes.append("Zheng's method takes values as exponential, and the fit does not.")
    return notes + bidders.differences_from_counterpart(plan.auctions, words.value)
