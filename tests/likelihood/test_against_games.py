"""Each likelihood, integrated over bids, gives the frequencies of its game played by brute force."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from bayesauction import distributions as d
from bayesauction.likelihood.density import Likelihood
from tests.game import NUMBERS, Game, exactly, free_entry

SIGMA, UNSEEN, PLAYED = 0.3, 0.15, 60_000
TOLERANCE = 0.012
FREE = np.array([0.05, 0.15, 0.4, 0.1, 0.3])


@dataclass(frozen=True)
class Case:
    structure: str
    procurement: bool = False
    reserve: float | None = None
    heterogeneity: bool = False
    second_price: bool = False
    risk_aversion: float = 0.0

    @property
    def rival_exists(self):
        return self.procurement and self.reserve is None

    def market(self):
        hidden = np.log([0.5, 0.2, 0.3])
        rivals = {
            "known": d.Fixed(3),
            "binomial": d.Binomial(5, 0.5),
            "poisson": d.Poisson(2.7),
            "negative binomial": d.NegativeBinomial(2.5, 0.2),
            "free": d.Tabulated(np.log(FREE)),
            "entry": d.CostlyEntry(6, 0.12),
            "latent": d.Hidden(d.Fixed(np.array([2, 3, 5])), hidden, np.array([0.0, 0.0, 0.2])),
            "latent at random": d.Hidden(d.Binomial(np.array([2, 3, 5]), 0.7), hidden),
            "latent with a cost": d.Hidden(d.CostlyBidding(np.array([2, 3, 5]), 0.02), hidden),
        }[self.structure]
        rules = d.Rules(self.procurement, self.second_price, self.risk_aversion or None, self.rival_exists)
        unseen = d.Heterogeneity(UNSEEN, reach=0.9, step=0.01) if self.heterogeneity else None
        return d.Market(d.lognormal(SIGMA), rivals, 0.0, self.reserve, unseen, rules)

    def games(self, shift):
        """The games that an auction with this heterogeneity may be, with their chances."""
        rules = {"reserve": self.reserve, "procurement": self.procurement, "rival_exists": self.rival_exists}

        def game(chances, more=0.0, **options):
            values = stats.lognorm(SIGMA, scale=np.exp(shift + more))
            return Game(values, chances, **rules, risk_aversion=self.risk_aversion, **options)

        sizes = ((0.5, 2), (0.2, 3), (0.3, 5))
        return {
            "known": lambda: [(1, game(exactly(3)))],
            "binomial": lambda: [(1, game(stats.binom.pmf(NUMBERS, 5, 0.5)))],
            "poisson": lambda: [(1, game(stats.poisson.pmf(NUMBERS, 2.7)))],
            "negative binomial": lambda: [(1, game(stats.nbinom.pmf(NUMBERS, 5, 1 / 1.5)))],
            "free": lambda: [(1, game(np.pad(FREE, (0, len(NUMBERS) - 5))))],
            "entry": lambda: [(1, free_entry(6, 0.12 * np.exp(shift), values=game(None).values, **rules))],
            "latent": lambda: [(p, game(exactly(n), 0.2 * (n == 5))) for p, n in sizes],
            "latent at random": lambda: [(p, game(stats.binom.pmf(NUMBERS, n, 0.7))) for p, n in sizes],
            "latent with a cost": lambda: [(p, game(exactly(n), bidding_cost=0.02 * np.exp(shift))) for p, n in sizes],
        }[self.structure]()


@cache
def played(case):
    rng, strata = np.random.default_rng(0), 40 if case.heterogeneity else 1
    shifts = UNSEEN * stats.norm.ppf((np.arange(strata) + 0.5) / strata)
    return np.vstack(
        [
            game.play(round(chance * PLAYED / strata), rng, case.second_price)
            for shift in shifts
            for chance, game in case.games(shift)
        ]
    )


def density(case, recording, records):
    binding = case.reserve is not None and case.reserve > 0.5
    noise = d.Noise(1.0, 0.02) if binding else d.Noise(0.3, 0.004)
    return np.exp(Likelihood(case.market(), recording, noise, len(records)).log_density(np.array(records, float)))


def bid_grid(case, cells):
    """Cells of bids from the weakest to the strongest, finest where bids crowd against a reserve."""
    sign = -1 if case.procurement else 1
    if case.reserve is None:
        edges = np.exp(np.linspace(-1.6, 1.6, cells + 1))[::sign]
        edges[0] = edges[0] if case.procurement else edges[0] / 1.02
        if not case.procurement:
            edges = np.concatenate([np.geomspace(1e-5, edges[0], cells // 4, endpoint=False), edges])
    else:
        signed_logs = np.append(0, np.linspace(1e-3**0.5, 1.3, cells) ** 2)
        edges = case.reserve * np.exp(sign * signed_logs)
    return (edges[1:] + edges[:-1]) / 2, np.abs(np.diff(edges)), edges[1:]


def share_up_to(case, bids, ends, total):
    sign = -1 if case.procurement else 1
    return np.searchsorted(np.sort(sign * bids), sign * ends, side="right") / total


CASES = [
    Case("known"),
    Case("known", procurement=True, heterogeneity=True),
    Case("known", reserve=0.95, heterogeneity=True),
    Case("known", procurement=True, reserve=1.1, risk_aversion=0.4),
    Case("known", reserve=0.3),
    Case("binomial", heterogeneity=True),
    Case("poisson", procurement=True),
    Case("poisson", reserve=1.0),
    Case("negative binomial", procurement=True, reserve=1.2, heterogeneity=True),
    Case("free", reserve=0.9),
    Case("free", procurement=True, heterogeneity=True),
    Case("entry", reserve=0.9),
    Case("entry", procurement=True),
    Case("latent", reserve=0.95),
    Case("latent", procurement=True, reserve=1.2, heterogeneity=True),
    Case("latent at random", procurement=True),
    Case("latent with a cost", reserve=0.8),
    Case("latent with a cost", procurement=True, reserve=1.3, heterogeneity=True),
]
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, vars(case).values())))


@pytest.mark.slow
@each_case
@pytest.mark.parametrize("min_bids", [0, 2])
def test_winning_bid_and_count(case, min_bids):
    bids = played(case)
    bids = bids[np.isfinite(bids).sum(axis=1) >= min_bids]
    counts, (centres, widths, ends) = np.isfinite(bids).sum(axis=1), bid_grid(case, 600)
    recording = d.Recording(1, min_bids=min_bids)
    total = density(case, recording, [[0, 0]])[0] if min_bids == 0 else 0.0
    assert total == pytest.approx(np.mean(counts == 0), abs=TOLERANCE)
    for count in range(max(min_bids, 1), 16):
        mass = density(case, recording, [[count, bid] for bid in centres]) * widths
        total += mass.sum()
        assert mass.cumsum() == pytest.approx(
            share_up_to(case, bids[counts == count, 0], ends, len(bids)), abs=TOLERANCE
        )
    assert total == pytest.approx(1, abs=0.006)


@each_case
@pytest.mark.parametrize("min_bids", [0, 2])
def test_winning_bid_alone(case, min_bids):
    bids = played(case)
    bids = bids[np.isfinite(bids).sum(axis=1) >= min_bids, 0]
    centres, widths, ends = bid_grid(case, 600)
    mass = density(case, d.Recording(1, count=False, min_bids=min_bids), [[-1, bid] for bid in centres]) * widths
    assert mass.cumsum() == pytest.approx(share_up_to(case, bids[np.isfinite(bids)], ends, len(bids)), abs=TOLERANCE)


@each_case
@pytest.mark.parametrize("count", [-1, 2, 3])
def test_two_bids(case, count):
    """The top two with no count, all of two bids, and the top two of three."""
    bids = played(case)
    counts = np.isfinite(bids).sum(axis=1)
    chosen = bids[counts >= 2 if count < 0 else counts == count]
    centres, widths, ends = bid_grid(case, 110 if case.heterogeneity else 260)
    best, second = np.tril_indices(len(centres))
    records = np.column_stack([np.full(len(best), count), centres[best], centres[second]])
    # Records are in no order, so each pair of different cells counts twice.
    mass = (
        density(case, d.Recording(2, count=count > 0), records) * widths[best] * widths[second] * (1 + (best > second))
    )
    for place, cell in enumerate((best, second)):
        expected = share_up_to(case, chosen[:, place], ends, len(bids))
        assert np.bincount(cell, mass).cumsum() == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("case", [replace(CASES[index], second_price=True) for index in (0, 2, 7, 8, 11, 13)], ids=str)
@pytest.mark.parametrize("counted", [True, False])
def test_closing_price(case, counted):
    bids = played(case)
    counts, (centres, widths, ends) = np.isfinite(bids).sum(axis=1), bid_grid(case, 600)
    recording = d.Recording(1, count=counted, closing_price=True)
    for count in range(2, 6) if counted else [-1]:
        mass = density(case, recording, [[count, price] for price in centres]) * widths
        prices = bids[counts == count if counted else counts >= 2, 1]
        assert mass.cumsum() == pytest.approx(share_up_to(case, prices, ends, len(bids)), abs=TOLERANCE)
    if case.reserve is not None:
        unsold_and_lone = [[0, 0], [1, case.reserve]] if counted else [[-1, 0], [-1, case.reserve]]
        expected = [np.mean(counts == 0), np.mean(counts == 1)]
        assert density(case, recording, unsold_and_lone) == pytest.approx(expected, abs=TOLERANCE)


@each_case
def test_random_records_follow_the_game(case):
    bids = played(case)
    bids = bids[np.isfinite(bids).sum(axis=1) >= 2]
    likelihood = Likelihood(case.market(), d.Recording(12, min_bids=2), d.Noise(0.3, 0.002), 6000)
    records = likelihood.random_records(np.random.default_rng(1).random(6000), 1)
    drawn = records[:, 1:][records[:, 1:] > 0]
    assert records[:, 0].mean() == pytest.approx(np.isfinite(bids).sum(axis=1).mean(), rel=0.025)
    assert stats.ks_2samp(drawn, bids[np.isfinite(bids)]).statistic < 0.025


def test_selection_gives_an_hu_and_shums_reference_figures():
    rivals = d.Hidden(d.Fixed(np.array([2, 3, 4])), np.log(np.ones(3) / 3))
    likelihood = Likelihood(d.Market(d.uniform(0, 1), rivals, 0.0, 0.3), d.Recording(4, min_bids=2), d.Noise(1.0), 1)
    assert likelihood.selection().state_posterior[0] == pytest.approx([0.22371, 0.35794, 0.41834], abs=2e-4)
