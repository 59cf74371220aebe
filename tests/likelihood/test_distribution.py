import subprocess
import sys
from dataclasses import replace

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

import bayesauction as ba
from bayesauction import InputError
from bayesauction import distributions as d
from bayesauction.likelihood import tables
from bayesauction.likelihood.density import Likelihood
from bayesauction.numerics.backend import backend
from bayesauction.numerics.ops import KernelOp
from bayesauction.specs.pymc_model import UNCOMPILED
from bayesauction.theory.games.symmetric import Nodes

AUCTIONS = 40
SIZES = np.arange(AUCTIONS) % 4 + 3
COVARIATE = np.sin(np.arange(AUCTIONS))
POINT = np.array([0.013, 0.021, 0.034, 0.047, 0.052])

FAMILIES = {
    "lognormal": lambda p: d.lognormal(0.3 + p),
    "weibull": lambda p: d.weibull(3 + p),
    "gamma": lambda p: d.gamma(9 + p, 0.11),
    "uniform": lambda p: d.uniform(0.4 + p, 1.6),
    "spline": lambda p: d.spline(-1.2 + p * np.cos(d.KNOTS)),
    "mixture": lambda p: d.mixture(
        np.array([0.6, 0.4]) + p * np.array([1, -1]), p + np.array([-0.2, 0.3]), p + np.array([0.1, 0.15])
    ),
}
STRUCTURES = {
    "fixed": lambda p, xp: d.Fixed(SIZES),
    "binomial": lambda p, xp: d.Binomial(SIZES, xp.sigmoid(1 + p * COVARIATE * 10)),
    "poisson": lambda p, xp: d.Poisson(xp.exp(1.2 + p + 0.4 * COVARIATE)),
    "negative binomial": lambda p, xp: d.NegativeBinomial(3 + p, 0.2 + p),
    "tabulated": lambda p, xp: d.Tabulated(p * np.arange(7), 5 * p * COVARIATE),
    "entry": lambda p, xp: d.CostlyEntry(SIZES + 3, xp.exp(-2.6 + p), 1.0),
    "samuelson": lambda p, xp: d.CostlyBidding(SIZES, xp.exp(-4 + p)),
    "hidden": lambda p, xp: d.Hidden(
        d.Binomial(np.arange(2, 7), 0.7 + p), xp.log_softmax(p * np.arange(5)), p * np.arange(5)
    ),
}
RECORDINGS = {
    "all": d.Recording(14, min_bids=2),
    "top two": d.Recording(2, count=False),
    "winner": d.Recording(1, count=False, min_bids=2),
    "price": d.Recording(1, closing_price=True),
}
# Family, structure, what was recorded, procurement, reserve, heterogeneity.
CASES = [
    ("lognormal", "fixed", "all", False, None, True),
    ("spline", "fixed", "top two", True, 1.2, True),
    ("weibull", "binomial", "all", False, None, True),
    ("gamma", "poisson", "all", False, 0.9, False),
    ("mixture", "poisson", "winner", True, None, True),
    ("uniform", "negative binomial", "price", False, 0.9, True),
    ("spline", "tabulated", "top two", False, 0.9, False),
    ("lognormal", "entry", "all", True, None, False),
    ("lognormal", "entry", "all", False, 0.8, False),
    ("weibull", "samuelson", "all", True, 1.4, False),
    ("gamma", "hidden", "all", True, None, True),
    ("lognormal", "hidden", "winner", False, 0.9, True),
]


def parts(case, p):
    family, structure, recorded, procurement, reserve, unseen = case
    risk = p[4] if structure == "fixed" else None
    rules = d.Rules(procurement, recorded == "price", risk, procurement and reserve is None)
    heterogeneity = d.Heterogeneity(0.1 + p[3], 5 + p[3], reach=0.8, step=0.02) if unseen else None
    rivals = STRUCTURES[structure](p[2], backend(p))
    market = d.Market(FAMILIES[family](p[1]), rivals, p[0] * (1 + COVARIATE), reserve, heterogeneity, rules)
    spread = 0.25 if reserve is None else 1.0
    return market, RECORDINGS[recorded], d.Noise(spread, spread * (0.05 + p[4] / 10), p[4], free=True)


def records_for(case):
    return Likelihood(*parts(case, POINT), AUCTIONS).random_records(np.random.default_rng(0).random(AUCTIONS), 0)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=str)
def test_gradients_match_differences_for_equal_and_unequal_weights(case):
    records, point, weights = records_for(case), pt.vector(shape=(5,)), pt.vector()
    scores = pm.logp(d.Bids.dist(*parts(case, point), auctions=AUCTIONS), records)
    evaluate = pytensor.function([point, weights], [scores, pytensor.grad(scores @ weights, point)], mode=UNCOMPILED)

    def score(p):
        return Likelihood(*parts(case, p), AUCTIONS).log_density(records)

    slopes = np.array([score(POINT + step) - score(POINT - step) for step in 1e-7 * np.eye(5)]) / 2e-7
    for weight in (np.full(AUCTIONS, 2.0), 1 + COVARIATE):
        symbolic, gradient = evaluate(POINT, weight)
        assert symbolic == pytest.approx(score(POINT), abs=1e-7)
        assert gradient == pytest.approx(slopes @ weight, rel=2e-3, abs=2e-2)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_finer_grids_change_little(case, monkeypatch):
    records, (market, recording, noise) = records_for(case), parts(case, POINT)
    width = noise.spread / 20
    coarse = Likelihood(market, recording, d.Noise(noise.spread, width, 0.02), AUCTIONS).log_density(records)
    # A small spread makes small cells, and the outliers' scale stays at its floor only while there is no reserve.
    fine_noise = d.Noise(noise.spread / 4 if market.reserve is None else noise.spread, width, 0.02)
    monkeypatch.setattr(tables, "_MOST_SPREADS_BELOW", 4 * tables._MOST_SPREADS_BELOW)  # to reach as far down
    fine = Likelihood(market, recording, fine_noise, AUCTIONS, Nodes(1001, 4.4)).log_density(records)
    assert np.abs(fine - coarse).mean() < 0.015


@pytest.mark.parametrize("case", CASES, ids=str)
def test_shorter_steps_of_intensity_and_reserve_change_little(case, monkeypatch):
    records = records_for(case)
    coarse = Likelihood(*parts(case, POINT), AUCTIONS).log_density(records)
    for name in ("_INTENSITY_STEP", "_ABRUPT_INTENSITY_STEP"):
        monkeypatch.setattr(tables, name, getattr(tables, name) / 4)
    for name in ("_POINTS_A_STEP", "_ABRUPT_POINTS_A_STEP"):
        monkeypatch.setattr(tables, name, getattr(tables, name) // 2)
    fine = Likelihood(*parts(case, POINT), AUCTIONS).log_density(records)
    assert np.abs(fine - coarse).mean() < 0.002


@pytest.mark.parametrize("fineness", [2, 4])
@pytest.mark.parametrize("case", [CASES[2], CASES[10]], ids=str)
def test_finer_tables_keep_the_density_and_have_their_own_gradient(case, fineness):
    def inputs(p, fineness):
        market, recording, noise = parts(case, p)
        return market, recording, replace(noise, fineness=fineness)

    def score(p, fineness=fineness):
        return Likelihood(*inputs(p, fineness), AUCTIONS).log_density(records)

    records, point = records_for(case), pt.vector(shape=(5,))
    assert 0 < np.abs(score(POINT) - score(POINT, 1)).mean() < 0.005
    total = pm.logp(d.Bids.dist(*inputs(point, fineness), auctions=AUCTIONS), records).sum()
    gradient = pytensor.function([point], pytensor.grad(total, point), mode=UNCOMPILED)(POINT)
    slopes = [(score(POINT + step) - score(POINT - step)).sum() / 2e-7 for step in 1e-7 * np.eye(5)]
    assert gradient == pytest.approx(slopes, rel=2e-3, abs=2e-2)


def test_a_fineness_that_the_kernels_cannot_take_is_refused():
    with pytest.raises(InputError, match="Give 1, 2 or 4"):
        d.Noise(fineness=3)


@pytest.mark.parametrize("centre", np.linspace(-0.31, -0.3, 6))
def test_a_spike_narrower_than_a_cell_keeps_its_place_in_the_tables(centre):
    """Bids that are all but equal, blurred by a symmetric error, have their own level for a mean."""
    nodes = Nodes(101, 4.4)
    grid = tables.LevelGrid(d.Noise(0.2), False)
    density = np.exp(grid.tables(centre + 1e-5 * nodes.probits[None], nodes.logits)[0, 0])
    assert np.average(grid.heights(len(density)), weights=density) == pytest.approx(centre, abs=grid.cell / 500)


def test_summing_heterogeneity_out_agrees_with_plain_quadrature():
    case = CASES[0]
    records, (market, recording, noise) = records_for(case), parts(case, POINT)
    shifts = np.linspace(-0.8, 0.8, 801)
    given = [
        Likelihood(
            d.Market(market.values, market.rivals, market.location + shift, rules=market.rules),
            recording,
            noise,
            AUCTIONS,
        ).log_density(records)
        for shift in shifts
    ]
    expected = special.logsumexp(given + market.heterogeneity.log_weights(shifts)[:, None], axis=0)
    errors = np.abs(Likelihood(market, recording, noise, AUCTIONS).log_density(records) - expected)
    assert errors.mean() < 0.003
    assert errors.max() < 0.03


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_change_of_currency_changes_only_the_unit(case):
    records, (market, recording, noise), rate = records_for(case), parts(case, POINT), 1234.5
    reserve = market.reserve and market.reserve * rate
    converted = d.Market(
        market.values, market.rivals, market.location + np.log(rate), reserve, market.heterogeneity, market.rules
    )
    amounts = (records[:, 1:] > 0).sum(axis=1) * ((records[:, 0] != 1) | (not recording.closing_price))
    before = Likelihood(market, recording, noise, AUCTIONS).log_density(records)
    after = Likelihood(converted, recording, noise, AUCTIONS).log_density(
        records * np.append(1, np.full(recording.bids, rate))
    )
    assert after == pytest.approx(before - amounts * np.log(rate), abs=1e-6)


def own_model(observed=None):
    with pm.Model() as model:
        market = d.Market(d.lognormal(pm.Uniform("sigma", 0.29, 0.31)), d.Fixed(3), pm.Normal("location", 2, 1e-3))
        d.Bids("bids", market, d.Recording(3), observed=observed, auctions=500)
    return model


def test_draws_and_data_containers_work_in_a_plain_model():
    model = own_model()
    first, again = (pm.draw(model["bids"], random_seed=1, mode=UNCOMPILED) for _ in range(2))
    assert (first == again).all()
    assert (first[:, 0] == 3).all()
    expected = d.Strategy(d.lognormal(0.3, np.exp(2)), d.Fixed(3)).bid(np.exp(2))
    assert np.median(first[:, 1:]) == pytest.approx(expected, rel=0.03)
    fixed, held = own_model(first), own_model(pytensor.shared(first))
    point = {"sigma_interval__": np.array(0.0), "location": np.array(2.0)}
    assert held.compile_logp(mode=UNCOMPILED)(point) == pytest.approx(fixed.compile_logp(mode=UNCOMPILED)(point))


def test_records_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match="number of bids and then 3 bids"):
        own_model(np.ones((10, 3)))


def test_a_bid_beyond_the_reserve_is_impossible():
    market = d.Market(d.lognormal(0.3), d.Fixed(3), 0.0, 1.0)
    assert Likelihood(market, d.Recording(1), d.Noise(), 1).log_density(np.array([[1, 0.9]])) == -np.inf


@pytest.mark.slow
def test_a_graph_runs_in_a_fresh_process_as_under_spawn(tmp_path):
    records, point = records_for(CASES[0]), pt.vector(shape=(5,))
    gradient = pytensor.grad(pm.logp(d.Bids.dist(*parts(CASES[0], point), auctions=AUCTIONS), records).sum(), point)
    function = pytensor.function([point], gradient, mode=UNCOMPILED)
    assert any(isinstance(node.op, KernelOp) for node in function.maker.fgraph.apply_nodes)
    (tmp_path / "graph").write_bytes(cloudpickle.dumps((function, POINT)))  # as PyMC sends it
    program = "import pickle, sys; function, point = pickle.load(open(sys.argv[1], 'rb')); print(*function(point))"
    printed = subprocess.run(
        [sys.executable, "-c", program, tmp_path / "graph"], capture_output=True, check=True
    ).stdout
    assert [float(word) for word in printed.split()] == pytest.approx(function(POINT))


def test_a_market_whose_rules_contradict_the_file_is_refused():
    auctions = ba.FirstPrice(ba.LogNormal()).simulate(10, procurement=True, seed=0)
    with pytest.raises(ba.InputError, match="procurement=True"):
        d.Bids.dist(d.Market(d.lognormal(0.3), d.Fixed(4), 0.0), d.recording_of(auctions), auctions=10)


def test_the_default_noise_is_refused_for_bids_that_it_would_swamp():
    auctions = ba.FirstPrice(ba.LogNormal()).simulate(30, sigma=0.01, seed=0)
    market, recording = d.Market(d.lognormal(0.01), d.Fixed(4), np.log(100)), d.recording_of(auctions)
    with pm.Model():
        d.Bids("sized", market, recording, d.Noise(spread=0.01), observed=d.records_of(auctions, recording))
        with pytest.raises(ba.InputError, match="Noise"):
            d.Bids("default", market, recording, observed=d.records_of(auctions, recording))
