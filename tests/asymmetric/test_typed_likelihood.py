"""The density of typed records, against games played by brute force and against that of symmetric bidders."""

from dataclasses import replace
from itertools import product

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayesauction as ba
from bayesauction import distributions as d
from bayesauction.likelihood.density import likelihood_of
from bayesauction.numerics.numpy_function import numpy_function
from tests.asymmetric.played import Play

NOISE = d.Noise(0.2, 0.004)
BOTH, WINNER = d.Recording(2, typed=True), d.Recording(1, typed=True)
PRICE = replace(WINNER, closing_price=True)
CASES = {
    "known field": (Play((1, 1), procurement=True, heterogeneity=0.1), replace(BOTH, given_count=True)),
    "known field, reserve": (Play((2, 1), reserve=0.95, heterogeneity=0.1), replace(BOTH, bids=3, min_bids=1)),
    "hidden field": (Play(size=3, procurement=True, reserve=1.1), replace(BOTH, bids=3)),
    "poisson": (Play(means=(1.5, 1.0), procurement=True, heterogeneity=0.1), replace(BOTH, bids=14)),
    "poisson winner": (Play(means=(1.5, 2.0), reserve=0.9, heterogeneity=0.1), replace(WINNER, min_bids=1)),
    "poisson top two": (Play(means=(1.5, 2.0), procurement=True, reserve=1.2), replace(BOTH, count=False)),
    "price, known field": (Play((2, 1), second_price=True, heterogeneity=0.1), replace(PRICE, given_count=True)),
    "price, winner's type": (Play(size=3, second_price=True, reserve=0.95, heterogeneity=0.1), PRICE),
    "price, no count": (
        Play(means=(1, 2), second_price=True, procurement=True, reserve=1.1),
        replace(PRICE, count=False),
    ),
}


def records_played(play, recording):
    bids, _, types = play.played()
    counts = np.isfinite(bids).sum(axis=1)
    amounts = np.nan_to_num(play.prices()[:, None] if recording.closing_price else bids[:, : recording.bids])
    kept = np.column_stack(
        [counts if recording.count else 0 * counts - 1, amounts, types[:, : recording.bids] * (amounts > 0)]
    )
    return kept[counts >= recording.min_bids]


def summaries(play, recording, records, weights):
    """Of the records with one or two amounts: the chance of each winner's type with a count, a score, a margin."""
    amounts, types = np.split(records[:, 1:], 2, axis=1)
    scores = np.where(amounts > 0, play.sign * amounts * play.factors[types.astype(int)], -9.0)
    best = np.sort(scores)[:, ::-1]
    winning = np.isclose(scores, best[:, :1], rtol=1e-12)  # points of a grid may tie
    wins = [(winning * (types == kind)).sum(axis=1) / winning.sum(axis=1) for kind in (0, 1)]
    within = np.isin((amounts > 0).sum(axis=1), (1, 2)) & (records[:, 0] <= 3)
    events = [records[:, 0] == count for count in (-1, 1, 2, 3)] + [best[:, 0] > play.sign * x for x in (0.8, 1.0, 1.1)]
    events += [best[:, 0] - best[:, 1] < 0.1] if recording.bids > 1 else []
    return np.array([weights @ (within * event * own) for own in wins for event in events])


def every_record(play, recording):
    """Records with one or two amounts on a grid, and the volume in money that each stands for."""
    steps = np.linspace(-1.3, 1.3, 131) if play.reserve is None else np.append(0, np.geomspace(1e-3, 1.4, 90))
    edges = np.sort((play.reserve or 1.0) * np.exp(play.sign * steps))
    edges = np.union1d(edges, [x for x in (0.8, 1.0, 1.1) if edges[0] < x < edges[-1]])
    widths, rows = np.diff(edges), []
    counts = [sum(play.field)] if recording.given_count else [1, 2, 3] if recording.count else [-1]
    for count, placed in product(counts, range(1, min(recording.bids, 2) + 1)):
        if count > 0 and placed != min(count, recording.bids):
            continue
        for kinds in product((0, 1), repeat=placed):
            if recording.given_count and placed == 2 and kinds != (0, 1):
                continue
            cells = np.array(list(product(range(len(widths)), repeat=placed)))
            scores = edges[cells] + widths[cells] / 2
            volumes = (widths[cells] / play.factors[list(kinds)]).prod(axis=1)
            if recording.closing_price and play.reserve and count < 2:
                scores = np.vstack([[play.reserve], scores[: len(scores) * (count < 0)]])
                volumes = np.append(1.0, volumes[: len(scores) - 1])
            block = np.zeros((len(scores), recording.width + 1))
            block[:, 0], block[:, 1 : 1 + placed], block[:, -1] = count, scores / play.factors[list(kinds)], volumes
            block[:, 1 + recording.bids : 1 + recording.bids + placed] = kinds
            rows.append(block)
    return np.concatenate(rows)[:, :-1], np.concatenate(rows)[:, -1]


def likelihood_for(market, recording, auctions):
    return likelihood_of(market.for_auctions(auctions), recording, NOISE, auctions)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_density_and_its_simulator_give_the_frequencies_of_the_game(name):
    play, recording = CASES[name]
    played, (grid, volumes) = records_played(play, recording), every_record(play, recording)
    expected = summaries(play, recording, played, np.full(len(played), 1 / len(played)))
    chances = np.exp(likelihood_for(play.market(), recording, len(grid)).log_density(grid)) * volumes
    assert expected.max() > 0.1
    assert summaries(play, recording, grid, chances) == pytest.approx(expected, abs=0.012)
    drawn = likelihood_for(play.market(), recording, 4000).random_records(np.random.default_rng(1).random(4000), 1)
    assert summaries(play, recording, drawn, np.full(4000, 1 / 4000)) == pytest.approx(expected, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["known field", "known field, reserve", "hidden field", "poisson"])
def test_types_that_do_not_differ_leave_the_density_of_bids_given_who_bid(name):
    play, recording = CASES[name]
    play = replace(play, shift=0.0, preference=0.0, sigmas=(0.25, 0.25))
    records, market = records_played(play, recording)[:200], play.market()

    def given_who_bid(market, recording, records):
        likelihood = likelihood_for(market, recording, len(records))
        evidence = likelihood.prepare(records)
        return likelihood.score(evidence).log_density - likelihood.log_count_density(evidence)

    alike = given_who_bid(
        replace(market, types=None), replace(recording, typed=False), records[:, : recording.bids + 1]
    )
    assert np.abs(given_who_bid(market, recording, records) - alike).mean() < 0.003


@pytest.mark.slow
@pytest.mark.parametrize("name", ["known field, reserve", "poisson winner", "price, known field"])
def test_gradients_match_finite_differences(name):
    play, recording = CASES[name]
    records, market, x = records_played(play, recording)[:40], play.market(), pt.vector(shape=(3,))

    def moved(point, xp):
        types = replace(market.types, value_shifts=point[0] * np.arange(2), spread_shifts=point[1] * np.arange(2))
        if types.shares is not None:
            types = replace(types, shares=xp.stack([1 - point[2], point[2]]))
        return replace(market, types=types)

    def total(point):
        return likelihood_for(moved(point, np), recording, 40).log_density(records).sum()

    logp = pm.logp(d.Bids.dist(moved(x, pt), recording, NOISE, auctions=40), records).sum()
    point = np.array([-0.13, -0.2, 0.45])
    value, gradient = numpy_function([x], [logp, pytensor.grad(logp, x)])(point)
    assert value == pytest.approx(total(point))
    differences = [(total(point + step) - total(point - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert gradient == pytest.approx(differences, rel=2e-3, abs=1e-3)


@pytest.mark.parametrize("name", ["hidden field", "price, no count"])
def test_records_may_be_a_variable(name):
    play, recording = CASES[name]
    records, given = records_played(play, recording)[:30], pt.matrix()
    logp = pm.logp(d.Bids.dist(play.market(), recording, NOISE, auctions=30), given)
    expected = likelihood_for(play.market(), recording, 30).log_density(records)
    assert numpy_function([given], [logp])(records)[0] == pytest.approx(expected)


def test_a_game_that_is_not_solved_has_no_density_and_spoils_no_other():
    """A lone contractor with no ceiling has no equilibrium bid."""
    types = d.BidderTypes(np.array([0.0, 0.1]), counts=np.array([[1, 1], [1, 0]]))
    market = d.Market(d.lognormal(0.2), d.Fixed(np.array([2, 1])), 0.0, rules=d.Rules(procurement=True), types=types)
    likelihood = likelihood_for(market, replace(BOTH, given_count=True), 2)
    solved, unsolved = likelihood.log_density(np.array([[2, 1.1, 1.2, 0, 1], [1, 1.1, 0, 0, 0]]))
    assert np.isfinite(solved) and unsolved == -np.inf
    assert np.isnan(likelihood.regrets()).sum() == 1


@pytest.mark.parametrize(
    ("change", "recording", "cause"),
    [
        ({"types": None}, BOTH, "the market has none"),
        ({}, replace(BOTH, typed=False), "the market has none"),
        ({}, replace(BOTH, count=False), "needs its number of bids"),
        ({"rivals": d.Fixed(3)}, BOTH, "do not sum"),
        ({"rivals": d.Poisson(2.0)}, BOTH, "must be a Fixed number"),
        ({"rivals": d.CostlyEntry(4, 0.1), "types": d.BidderTypes([0.0, 0.1], shares=[0.5, 0.5])}, BOTH, "one cost"),
        ({"types": d.BidderTypes([0.0, 0.1], shares=[0.5, 0.6])}, BOTH, "sum to one"),
    ],
)
def test_markets_that_are_not_built_are_refused(change, recording, cause):
    with pytest.raises(ba.InputError, match=cause):
        d.Bids.dist(replace(Play((1, 1)).market(), **change), recording, auctions=3)
