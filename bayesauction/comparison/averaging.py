"""The tables of an average of fits: each comes from the mixture of their posteriors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesauction.comparison.comparability import SharedAuctions, shared_auctions
from bayesauction.comparison.weighing import PredictiveScore, leave_one_out_score
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.data.auctions import Auctions
from bayesauction.fitting.running import at_level
from bayesauction.jobs.progress import Stages
from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.policy.lots import Posterior, reference_lots
from bayesauction.results import tables
from bayesauction.results.average import Average
from bayesauction.results.intervals import Draws, Table, ends_of, summarised
from bayesauction.results.markups import BidDraws
from bayesauction.results.quantities import gather, thinned
from bayesauction.results.results import Results
from bayesauction.specs.bidders.information import Bidders
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

Weighted = Sequence[tuple[Results, float]]
HEADLINES = ("median_value", "median_markup", "median_winner_markup")
_DRAWS_OF_FIGURES, _DRAWS_OF_VALUES, _MOST_VALUES_HELD = 2000, (250, 750), 2e7


def averaged_tables(weighted: Weighted, level: float) -> dict[str, pd.DataFrame]:
    """All but `models` and `checks`. Entry costs are those of the heaviest model that has them."""
    if len(weighted) == 1:
        return {name: table for name, table in at_level(weighted[0][0], level).tables.items() if name != "checks"}
    with one_blas_thread():
        mixture = AveragedDraws(weighted)
        bids = mixture.shared_bids()
        makers = tables.markup_tables(weighted[0][0].plan, bids) | tables.bidder_tables(Bidders(), mixture.bidders())
        makers |= tables.value_tables(bids, _reference_draws(weighted, _DRAWS_OF_FIGURES // 2))
        with_entry = [results for results, _ in weighted if "entry" in results.tables]
        return {
            "summary": _summary(weighted, level),
            "auctions": _auctions(weighted),
            **{name: summarised(make(), level) for name, make in {"values": mixture.values, **makers}.items()},
            **({"entry": at_level(with_entry[0], level).tables["entry"]} if with_entry else {}),
        }


class AveragedDraws:
    """Draws of the value behind each bid of the first fit's file, shared among the fits by their weights.

    A model that sets a bid aside, or takes it for an outlier, has no say in its value.
    """

    def __init__(self, weighted: Weighted) -> None:
        self._weighted, self._leader = weighted, weighted[0][0]
        with one_blas_thread(), np.errstate(all="ignore"):
            self._parts = [thinned(fit.plan, fit.groups["posterior"], fit.sampling.seed) for fit, _ in weighted]
        self._places = _places(self._leader.auctions)
        columns = [self._places.get_indexer(_places(fit.plan.auctions)) for fit, _ in weighted]
        weights, outlying = np.zeros((2, len(weighted), len(self._places)))
        for model, ((_, weight), part) in enumerate(zip(weighted, self._parts, strict=True)):
            weights[model, columns[model]], outlying[model, columns[model]] = weight, part.outlying
        self._users = (weights > 0).sum(axis=0)
        self._outlying = np.average(outlying, axis=0, weights=weights + 1e-300)
        says = weights * np.maximum(1 - outlying, 1e-6)
        starts = (np.cumsum(says, axis=0) - says) / (says.sum(axis=0) + 1e-300)
        count = int(np.clip(_MOST_VALUES_HELD / len(self._places), *_DRAWS_OF_VALUES))
        self._log_ratios: Array = np.zeros((count, len(self._places)), np.float32)
        for part, used, start in zip(self._parts, columns, starts, strict=True):
            # Shuffled, so that a model's stretch of rows is spread over all its draws.
            rows = np.resize(np.random.default_rng(0).permutation(len(part.log_ratios)), count)
            its_turn = (np.arange(count)[:, None] + 0.5) / count >= start[used]
            self._log_ratios[:, used] = np.where(its_turn, part.log_ratios[rows], self._log_ratios[:, used])

    def values(self) -> Table:
        given, rows = self._leader.auctions, self._leader.plan.auctions.rows.copy()
        partly = rows.index[given.bid_rows[(self._users > 0) & (self._users < len(self._parts))]]
        rows.loc[partly, ["used", "note"]] = [True, "averaged over the models that use this bid"]
        return tables.values_table(self._leader.plan, self._of(replace(given, rows=rows)))

    def shared_bids(self) -> BidDraws:
        """Those of the auctions that all the fits use."""
        auctions = self._leader.plan.auctions
        unshared = ~auctions.table.index.isin(_shared(self._weighted).ids)
        return self._of(auctions.without(unshared, "not used by every model"))

    def bidders(self) -> list[FloatArray]:
        """By draw, the distribution of the number of bidders."""
        shares = _shares(self._weighted, len(self._log_ratios), [len(part.bidders) for part in self._parts])
        return [part.bidders[place] for part, places in zip(self._parts, shares, strict=True) for place in places]

    def _of(self, auctions: Auctions) -> BidDraws:
        columns = self._places.get_indexer(_places(auctions))
        return BidDraws(auctions, self._log_ratios[:, columns], self._outlying[columns])


def bid_draws(weighted: Weighted) -> BidDraws:
    """The draws from which the table of markups was made."""
    if len(weighted) > 1:
        return AveragedDraws(weighted).shared_bids()
    ((results, _),) = weighted
    with one_blas_thread(), np.errstate(all="ignore"):
        found = gather(results.plan, results.groups["posterior"], results.sampling.seed, Stages())
    return BidDraws(results.plan.auctions, np.array(found.log_ratios), found.outlying)


def _places(auctions: Auctions) -> pd.MultiIndex:
    """What identifies each bid in whatever order the rows came."""
    return pd.MultiIndex.from_arrays([auctions.table.index[auctions.bid_auction], auctions.bid_place])


def average_at_level(average: Average, level: float) -> Average:
    if level == average.interval:
        return average
    models = average.tables["models"].copy()
    sampled = models["model"].isin(average.members)
    markups = [average.members[name].groups["posterior"]["median_markup"] for name in models["model"][sampled]]
    models[["lower", "upper"]] = np.nan
    models.loc[sampled, ["lower", "upper"]] = [np.quantile(draws, ends_of(level)) for draws in markups]
    found = average.tables | averaged_tables(average.weighted, level) | {"models": models}
    if "sensitivity" in found:  # its draws are not kept
        found["sensitivity"] = found["sensitivity"].assign(lower=np.nan, upper=np.nan)
    return replace(average, tables=found, interval=level)


def as_one_fit(average: Average) -> Results:
    """The heaviest fit, with the average's tables and headline figures in place of its own."""
    leader = average.leader
    posterior = leader.groups["posterior"]
    if len(average.members) > 1:
        shape = posterior["log_median"].shape
        pooled = {name: _pooled(average.weighted, name, shape[0] * shape[1]).reshape(shape) for name in HEADLINES}
        posterior = posterior.assign({name: (("chain", "draw"), draws) for name, draws in pooled.items()})
    groups, found = leader.groups | {"posterior": posterior}, leader.tables | average.tables
    return replace(leader, groups=groups, tables=found, command=average.command, interval=average.interval)


def posteriors_of(weighted: Weighted) -> list[Posterior]:
    """For policy and prediction, which only the equilibrium models can answer."""
    able = [(results, weight) for results, weight in weighted if results.plan.has_equilibrium] or weighted
    total, partial = sum(weight for _, weight in able), len(able) < len(weighted)
    return [replace(Posterior.of(results, weight / total), partial=partial) for results, weight in able]


def _shared(weighted: Weighted) -> SharedAuctions:
    return shared_auctions({str(place): results for place, (results, _) in enumerate(weighted)}, given_count=True)


def _shares(weighted: Weighted, total: int, sizes: Sequence[int] = ()) -> list[IntArray]:
    """For each fit, evenly spaced positions among its draws: `total` in all, in proportion to the weights."""
    counts = np.diff(np.round(total * np.cumsum([0, *(weight for _, weight in weighted)])).astype(np.int64))
    sizes = sizes or [results.groups["posterior"]["log_median"].size for results, _ in weighted]
    return [np.arange(count) * size // max(count, 1) for count, size in zip(counts, sizes, strict=True)]


def _pooled(weighted: Weighted, row: str, total: int) -> FloatArray:
    """That many draws of one row of the summaries."""
    if row == "median_value":
        draws = _reference_draws(weighted, total)
        return np.array([factor * plan.reference_values(draw).quantile(0.5) for plan, draw, factor in draws])
    name, _, label = row.removesuffix("]").partition("[")
    parts = []
    for (results, _), chosen in zip(weighted, _shares(weighted, total), strict=True):
        variable = results.groups["posterior"][name]
        parts.append((variable.sel({variable.dims[2]: label}) if label else variable).values.ravel()[chosen])
    return np.concatenate(parts)


def _reference_draws(weighted: Weighted, total: int) -> list[tuple[Plan, Draw, float]]:
    """Each with its plan, and the factor that takes its model's reference auction to the leader's."""
    views = reference_lots([Posterior.of(results, weight) for results, weight in weighted]).views
    return [
        (view.posterior.plan, draw, np.exp(view.locations(draw) - draw["log_median"]).item())
        for view, chosen in zip(views, _shares(weighted, total), strict=True)
        for draw in (view.posterior.draws[place] for place in chosen)
    ]


def _summary(weighted: Weighted, level: float) -> pd.DataFrame:
    """The rows that all the fits have, with the worst of their diagnostics."""
    every = pd.concat([results.tables["summary"] for results, _ in weighted]).groupby("parameter", sort=False)
    rows = [str(row) for row, count in every.size().items() if count == len(weighted) and row != "log_median"]
    if not all(results.plan.has_equilibrium for results, _ in weighted):
        rows = list(HEADLINES)  # the reduced form's parameters describe bids, whatever their names
    draws = np.transpose([_pooled(weighted, row, _DRAWS_OF_FIGURES) for row in rows])
    table = summarised({"parameter": rows, "mean": Draws(draws, mean=True)}, level)
    table.insert(2, "sd", draws.std(axis=0))
    return table.join(every.agg({"ess_bulk": "min", "r_hat": "max"}), on="parameter")


def _auctions(weighted: Weighted) -> pd.DataFrame:
    """`elpd` is of the bids given their number."""
    shared = _shared(weighted)
    each = [results.tables["auctions"].set_index("auction").loc[shared.ids] for results, _ in weighted]
    score = PredictiveScore.mixed([(leave_one_out_score(results, shared), weight) for results, weight in weighted])
    bidders = sum(weight * table["bidders_mean"].to_numpy() for table, (_, weight) in zip(each, weighted, strict=True))
    columns = {"bids": each[0]["bids"].to_numpy(), "elpd": score.by_auction, "bidders_mean": bidders}
    return pd.DataFrame({"auction": shared.ids, **columns})
