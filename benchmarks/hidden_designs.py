"""Simulated designs with hidden rivals or few recorded bids: the papers' own, and one of ours beside each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesauction as ba
from bayesauction import distributions
from benchmarks import paper_designs as papers
from benchmarks.study import covered, middle_bids, root_mean_square

Figures = dict[str, Any]


@dataclass(frozen=True)
class Design:
    """`judge` scores a fit, or a classical estimate, against the truth."""

    simulate: Callable[[int], ba.Auctions]
    model: Any
    judge: Callable[[Any, ba.Auctions], Figures]


def three_together(auctions: int, seed: int) -> ba.Auctions:
    """Sales with a binding reserve that varies, heterogeneity, and 3, 5 or 7 bidders whom the analyst cannot count."""
    lots = pd.DataFrame({"floor": np.random.default_rng([seed, 1]).uniform(75, 115, auctions)})
    game, chances = ba.FirstPrice(ba.LogNormal(), ba.Latent(max=7)), {3: 1 / 3, 5: 1 / 3, 7: 1 / 3}
    return game.simulate(lots, reserve="floor", seed=seed, sigma=0.3, heterogeneity=0.15, bidder_chances=chances)


def judge_values(result: Any, auctions: ba.Auctions) -> Figures:
    """Relative errors in values: between the 10th and 90th percentile of bids, and over all bids."""
    values, truth = result.values(), auctions.truth["value"]
    errors, given = values["value"] / truth - 1, values["value"].notna()
    middle = middle_bids(auctions)
    return {
        "value_error": root_mean_square(errors[middle]),
        "value_error_all": root_mean_square(errors),
        "valued": given.sum() / truth.notna().sum(),
        "value_coverage": covered(values[middle & given], truth[middle & given]),
    }


def judge_bidders(result: Any, truth: dict[int, float]) -> Figures:
    table = result.bidders().set_index("n").reindex(list(truth))
    return {
        "bidders_error": root_mean_square(table["probability"] - list(truth.values())),
        "bidders_coverage": covered(table, list(truth.values())),
    }


def hidden_sizes(curve: Any, chances: dict[int, float], reserve: float, procurement: bool) -> Callable[..., Figures]:
    """A judge of Pr(N* | two bids or more), and of the value behind a bid given N*."""
    rules = distributions.Rules(procurement=procurement)
    participation = distributions.Strategy(curve, distributions.Fixed(2), reserve, rules).participation
    selected = {n: chance * stats.binom.sf(1, n, participation) for n, chance in chances.items()}
    above = participation * np.linspace(0.1, 0.9, 17)
    values = curve.quantile(above if procurement else 1 - above)

    def judge(fit: ba.Fit, auctions: ba.Auctions) -> Figures:
        posterior = fit.idata.posterior
        draws = [
            {name: posterior[name].values[0, k] for name in posterior} for k in range(0, posterior.sizes["draw"], 4)
        ]
        curves = [distributions.ValueCurve(fit.model.values.curve(d).log_quantiles + d["log_median"]) for d in draws]
        errors, coverage = [], []
        for n in chances:
            rivals = distributions.Fixed(n)
            bids = distributions.Strategy(curve, rivals, reserve, rules).bid(values)
            found = [distributions.Strategy(drawn, rivals, reserve, rules).value(bids) for drawn in curves]
            lower, median, upper = np.nanquantile(found, [0.05, 0.5, 0.95], axis=0)
            errors.append(median - values)
            coverage.append((lower <= values) & (values <= upper))
        return {
            **judge_bidders(fit, {n: share / sum(selected.values()) for n, share in selected.items()}),
            "given_size_error": root_mean_square(errors),
            "given_size_coverage": np.mean(coverage),
            **judge_values(fit, auctions),
        }

    return judge


def judge_song(result: Any, auctions: ba.Auctions) -> Figures:
    chances = {n: stats.binom.pmf(n, papers.SONG_POTENTIAL, papers.SONG_PRESENCE) for n in range(7)}
    return judge_values(result, auctions) | (judge_bidders(result, chances) if isinstance(result, ba.Fit) else {})


def judge_entry(cost: Callable[[ba.Auctions], Any]) -> Callable[..., Figures]:
    def judge(fit: Any, auctions: ba.Auctions) -> Figures:
        table = fit.entry() if isinstance(fit, ba.Fit) else fit.auctions()
        table = table.set_index("auction").rename(columns=lambda name: name.removeprefix("entry_cost_"))
        truth = pd.Series(cost(auctions), auctions.rows.index).groupby(auctions.rows["auction"]).first()[table.index]
        return judge_values(fit, auctions) | {
            "entry_cost_error": root_mean_square(np.log(table["entry_cost"] / truth)),
            "entry_cost_coverage": covered(table, truth),
        }

    return judge


def winning_half(law: Any, procurement: bool) -> Callable[..., Figures]:
    """A judge of the quantiles from the winning end to the median, which is what winning bids speak of."""

    def judge(fit: ba.Fit, auctions: ba.Auctions) -> Figures:
        table = fit.distribution().query("quantile < 0.51" if procurement else "quantile > 0.49")
        truth = law.ppf(table["quantile"])
        errors = table["value"] / truth - 1
        figures = {"quantile_error": root_mean_square(errors), "worst_quantile_error": errors.abs().max()}
        return figures | {"quantile_coverage": covered(table, truth)} | judge_values(fit, auctions)

    return judge


def plain(bidders: Any, formula: str | None = None) -> ba.FirstPrice:
    """The default family, and no heterogeneity, as the design has none."""
    return ba.FirstPrice(ba.Spline(formula), bidders, heterogeneity=False)


def winning_bids(family: Any, seed: int, **design: Any) -> ba.Auctions:
    return ba.FirstPrice(family).simulate(1000, observed="winner", min_bids=2, seed=seed, **design)


OWN_SIZES = {2: 0.1, 3: 0.45, 4: 0.15, 5: 0.3}
judge_an_hu_shum = hidden_sizes(distributions.uniform(0, 1), dict.fromkeys((2, 3, 4), 1 / 3), 0.3, procurement=False)
DESIGNS = {
    "an-hu-shum": Design(lambda seed: papers.an_hu_shum_design(1000, seed), plain(ba.Latent()), judge_an_hu_shum),
    "an-hu-shum-winners": Design(
        lambda seed: papers.an_hu_shum_design(1000, seed, winners_only=True), plain(ba.Latent()), judge_an_hu_shum
    ),
    "song": Design(lambda seed: papers.song_design(600, seed), plain(ba.Uncertain()), judge_song),
    "song-top-two": Design(
        lambda seed: papers.song_design(600, seed, observed="top-two"), plain(ba.Uncertain()), judge_song
    ),
    "zheng": Design(
        lambda seed: papers.zheng_design(332, seed),
        plain(ba.Entry(f"{papers.ZHENG_FORMULA} + potential"), papers.ZHENG_FORMULA),
        judge_entry(lambda auctions: auctions.truth["entry_cost"]),
    ),
    "zheng-exponential": Design(
        lambda seed: papers.zheng_design(332, seed),
        ba.FirstPrice(
            ba.Exponential(papers.ZHENG_FORMULA), ba.Entry(f"{papers.ZHENG_FORMULA} + potential"), heterogeneity=False
        ),
        judge_entry(lambda auctions: auctions.truth["entry_cost"]),
    ),
    "winning-bids": Design(
        lambda seed: winning_bids(
            ba.Weibull(), seed, bidders=range(2, 11), procurement=True, shape=3, heterogeneity=0.2
        ),
        ba.FirstPrice(heterogeneity=True),
        winning_half(stats.weibull_min(3, scale=100 / np.log(2) ** (1 / 3)), procurement=True),
    ),
    "own-latent": Design(
        lambda seed: ba.FirstPrice(ba.LogNormal(), ba.Latent(5)).simulate(
            600, reserve=1.15, procurement=True, min_bids=2, seed=seed, median_value=1, bidder_chances=OWN_SIZES
        ),
        plain(ba.Latent()),
        hidden_sizes(distributions.lognormal(0.25), OWN_SIZES, 1.15, procurement=True),
    ),
    "own-uncertain": Design(
        lambda seed: ba.FirstPrice(ba.Weibull(), ba.Uncertain("negative-binomial")).simulate(
            400, procurement=True, min_bids=1, seed=seed, shape=4, mean_bidders=3.5, dispersion=0.1
        ),
        plain(ba.Uncertain(max=20)),
        judge_values,
    ),
    "own-top-two": Design(
        lambda seed: ba.FirstPrice(ba.LogNormal(), ba.Uncertain(max=5, min=2)).simulate(
            500, procurement=True, observed="top-two", count=False, min_bids=2, seed=seed, bidder_chances=OWN_SIZES
        ),
        plain(ba.Uncertain()),
        judge_values,
    ),
    "own-entry": Design(
        lambda seed: ba.FirstPrice(ba.Gamma(), ba.Entry(structural=True)).simulate(
            400, bidders=range(6, 13), seed=seed, shape=8, entry_cost_share=0.09
        ),
        plain(ba.Entry()),
        judge_entry(lambda auctions: 9.0),
    ),
    "own-winning-bids": Design(
        lambda seed: winning_bids(ba.LogNormal(), seed, bidders=range(2, 8), sigma=0.35, heterogeneity=0.1),
        ba.FirstPrice(heterogeneity=True),
        winning_half(stats.lognorm(0.35, scale=100), procurement=False),
    ),
}
