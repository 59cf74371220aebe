"""The tables of an average of fits: each comes from the mixture of their posteriors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesauction.comparison.comparability import Ground, common_ground
from bayesauction.comparison.ranking import PredictiveScore, leave_one_out_score
from bayesauction.comparison.stacking import stacked_values
from bayesauction.compat.global_state import one_blas_thread
from bayesauction.fitting.running import at_mass
from bayesauction.jobs.progress import Stages
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.policy.lots import Posterior
from bayesauction.policy.reading import reference_lots
from bayesauction.results import tables
from bayesauction.results.average import Average
from bayesauction.results.intervals import ends_of, interval
from bayesauction.results.quantities import Quantities, gather, widened
from bayesauction.results.results import Results
from bayesauction.specs.bidders.belief import Bidders

Weighted = Sequence[tuple[Results, float]]
HEADLINES = ("median_value", "median_markup", "median_winner_markup")
_DRAWS_OF_FIGURES, _DRAWS_OF_TABLES = 2000, 200


def averaged_tables(weighted: Weighted, mass: float) -> dict[str, pd.DataFrame]:
    """All but `models` and `checks`."""
    if len(weighted) == 1:
        return {name: table for name, table in at_mass(weighted[0][0], mass).tables.items() if name != "checks"}
    ground = common_ground({str(place): results for place, (results, _) in enumerate(weighted)}, given_count=True)
    with one_blas_thread():
        pooled, leader = _pooled_quantities(weighted, ground), weighted[0][0].plan
        chances = np.array(widened(pooled.bidders))
        numbers = Bidders().numbers_shown(chances.mean(axis=0))
        return {
            **_tables_of_some(weighted, mass),
            "summary": _summary(weighted, mass),
            "values": stacked_values(weighted, mass),
            "markups": tables.markups_table(leader.take(ground.positions_in(leader)), pooled, mass),
            "auctions": _auctions(weighted, ground),
            "bidders": pd.DataFrame({"n": numbers, **interval(chances[:, numbers], "probability", mass, mean=True)}),
            "mean_bidders": tables.mean_bidders_table(pooled, mass),
            "distribution": pd.DataFrame(
                {"quantile": tables.QUANTILES, **interval(_reference_values(weighted, tables.QUANTILES), "value", mass)}
            ),
        }


def average_at_mass(average: Average, mass: float) -> Average:
    if mass == average.interval:
        return average
    models = average.tables["models"].copy()
    sampled = models["model"].isin(average.members)
    markups = [average.members[name].groups["posterior"]["median_markup"] for name in models["model"][sampled]]
    models[["lower", "upper"]] = np.nan
    models.loc[sampled, ["lower", "upper"]] = [np.quantile(own, ends_of(mass)) for own in markups]
    found = average.tables | averaged_tables(average.weighted, mass) | {"models": models}
    return replace(average, tables=found, interval=mass)


def as_one_fit(average: Average) -> Results:
    """The heaviest fit, with the average's tables and headline figures in place of its own."""
    leader = average.leader
    posterior = leader.groups["posterior"]
    if len(average.members) > 1:
        shape = posterior["log_median"].shape
        headlines = _pooled_headlines(average.weighted, shape[0] * shape[1])
        posterior = posterior.assign({name: (("chain", "draw"), own.reshape(shape)) for name, own in headlines.items()})
    groups, found = leader.groups | {"posterior": posterior}, leader.tables | average.tables
    return replace(leader, groups=groups, tables=found, command=average.command, interval=average.interval)


def posteriors_of(weighted: Weighted) -> list[Posterior]:
    """For policy and prediction, which only the equilibrium models can answer."""
    able = [(results, weight) for results, weight in weighted if results.plan.has_equilibrium] or weighted
    total, partial = sum(weight for _, weight in able), len(able) < len(weighted)
    return [replace(Posterior.of(results, weight / total), partial=partial) for results, weight in able]


def _pooled_headlines(weighted: Weighted, total: int) -> dict[str, FloatArray]:
    """That many draws of each, from every model in proportion to its weight."""
    found = {name: _pooled(weighted, name, total) for name in HEADLINES}
    return found | {"median_value": _reference_values(weighted, np.array([0.5]), total)[:, 0]}


def _shares(weighted: Weighted, total: int) -> list[IntArray]:
    """For each fit, evenly spaced positions among its draws."""
    counts = np.diff(np.round(total * np.cumsum([0, *(weight for _, weight in weighted)])).astype(np.int64))
    sizes = (results.groups["posterior"]["log_median"].size for results, _ in weighted)
    return [np.arange(count) * size // max(count, 1) for count, size in zip(counts, sizes, strict=True)]


def _pooled(weighted: Weighted, row: str, total: int) -> FloatArray:
    """Of one row of the summaries."""
    name, _, label = row.removesuffix("]").partition("[")
    parts = []
    for (results, _), chosen in zip(weighted, _shares(weighted, total), strict=True):
        own = results.groups["posterior"][name]
        parts.append((own.sel({own.dims[2]: label}) if label else own).values.ravel()[chosen])
    return np.concatenate(parts)


def _reference_values(weighted: Weighted, ranks: FloatArray, total: int = _DRAWS_OF_FIGURES // 2) -> FloatArray:
    """[draw, rank], with every model asked about the leader's reference auction."""
    found = []
    views = reference_lots([Posterior.of(results, weight) for results, weight in weighted]).views
    for view, chosen in zip(views, _shares(weighted, total), strict=True):
        for draw in (view.posterior.draws[place] for place in chosen):
            values = view.posterior.plan.reference_values(draw).quantile(ranks)
            found.append(values * np.exp(view.locations(draw) - draw["log_median"]))
    return np.array(found)


def _summary(weighted: Weighted, mass: float) -> pd.DataFrame:
    """The rows that all the fits have, with the worst of their diagnostics."""
    every = pd.concat([results.tables["summary"] for results, _ in weighted]).groupby("parameter", sort=False)
    rows = [row for row, count in every.size().items() if count == len(weighted) and row != "log_median"]
    if not all(results.plan.has_equilibrium for results, _ in weighted):
        rows = list(HEADLINES)  # the reduced form's parameters describe bids, whatever their names
    headlines = _pooled_headlines(weighted, _DRAWS_OF_FIGURES)
    draws = np.array(
        [headlines[row] if row in headlines else _pooled(weighted, row, _DRAWS_OF_FIGURES) for row in rows]
    )
    lower, upper = np.quantile(draws, ends_of(mass), axis=1)
    figures = {"parameter": rows, "mean": draws.mean(axis=1), "sd": draws.std(axis=1), "lower": lower, "upper": upper}
    worst = {"ess_bulk": every["ess_bulk"].min()[rows].to_numpy(), "r_hat": every["r_hat"].max()[rows].to_numpy()}
    return pd.DataFrame(figures | worst)


def _pooled_quantities(weighted: Weighted, ground: Ground) -> Quantities:
    """Of the auctions that all the fits use."""
    pooled = Quantities(np.zeros(0), np.zeros(0))
    for (results, weight), chosen in zip(weighted, _shares(weighted, _DRAWS_OF_TABLES), strict=True):
        plan, posterior = results.plan.take(ground.positions_in(results.plan)), results.groups["posterior"]
        chain, draw = (xr.DataArray(own[None], dims=("a", "b")) for own in divmod(chosen, posterior.sizes["draw"]))
        some = posterior.isel(chain=chain, draw=draw).drop_vars(["chain", "draw"]).rename(a="chain", b="draw")
        found = gather(plan, some, results.sampling.seed, Stages())
        pooled.log_ratios += found.log_ratios
        pooled.bidders += found.bidders
        pooled.outlying = pooled.outlying + weight * found.outlying
    return pooled


def _auctions(weighted: Weighted, ground: Ground) -> pd.DataFrame:
    """`elpd` is of the bids given their number."""
    own = [results.tables["auctions"].set_index("auction").loc[ground.ids] for results, _ in weighted]
    score = PredictiveScore.mixed([(leave_one_out_score(results, ground), weight) for results, weight in weighted])
    bidders = sum(weight * table["bidders_mean"].to_numpy() for table, (_, weight) in zip(own, weighted, strict=True))
    columns = {"bids": own[0]["bids"].to_numpy(), "elpd": score.by_auction, "bidders_mean": bidders}
    return pd.DataFrame({"auction": ground.ids, **columns})


def _tables_of_some(weighted: Weighted, mass: float) -> dict[str, pd.DataFrame]:
    """Entry costs come from the heaviest model that has them. Intervals by type hold those of every model."""
    found = {}
    for results, _ in reversed(weighted):
        if "entry" in results.tables:
            found["entry"] = at_mass(results, mass).tables["entry"]
    if all("types" in results.tables for results, _ in weighted):
        each = [at_mass(results, mass).tables["types"] for results, _ in weighted]
        table = each[0].copy()
        for column in ("median_value", "markup"):
            table[column] = sum(weight * own[column] for own, (_, weight) in zip(each, weighted, strict=True))
        for prefix in ("", "markup_"):
            table[f"{prefix}lower"] = np.min([own[f"{prefix}lower"] for own in each], axis=0)
            table[f"{prefix}upper"] = np.max([own[f"{prefix}upper"] for own in each], axis=0)
        found["types"] = table
    return found
