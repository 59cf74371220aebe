"""Each plain PyMC program has the log density of the high-level model that it spells out."""

from dataclasses import replace

import numpy as np
import pytensor
import pytest
from pytensor.compile.mode import Mode

import bayesauction as ba
from bayesauction.specs.planning import plan_for
from bayesauction.theory.price_statistics import private_value_price
from benchmarks.paper_designs import zheng_entry_cost
from models import an_hu_shum, rezende, song, zheng

STANDARD = ba.Prior("Normal", mu=0, sigma=1)


def first_price(program, values, bidders, **priors):
    smoothing = program.NOISE.smoothing
    return ba.FirstPrice(values, bidders, heterogeneity=False, outliers=False, smoothing=smoothing, priors=priors)


# Each program's equivalent, and the truth of its simulation in unconstrained coordinates.
EQUIVALENTS = {
    song: (
        first_price(
            song,
            ba.Gamma(),
            ba.Uncertain("binomial", max=12),
            log_median=ba.Prior("Normal", mu=3, sigma=1),
            shape=ba.Prior("LogNormal", mu=2, sigma=1),
            participation=ba.Prior("Beta", alpha=2, beta=4),
        ),
        {"log_median": 2.85, "shape_log__": 2.2, "participation_logodds__": -1.1},
    ),
    zheng: (
        first_price(
            zheng,
            ba.Exponential("acres"),
            ba.Entry("acres", structural=False),
            log_median=ba.Prior("Normal", mu=4.5, sigma=1),
            coefficients=STANDARD,
            mean_bidders=ba.Prior("LogNormal", mu=2, sigma=1),
            bidder_coefficients=STANDARD,
        ),
        {"log_median": 4.2, "coefficients": [0.2], "mean_bidders_log__": 2.3, "bidder_coefficients": [-0.2]},
    ),
    an_hu_shum: (
        first_price(
            an_hu_shum,
            ba.Uniform(),
            ba.Latent(max=4),
            log_median=ba.Prior("Normal", mu=-0.5, sigma=1),
            half_range=ba.Prior("Beta", alpha=3, beta=1),
            bidder_chances=ba.Prior("Dirichlet", a=1),
        ),
        {"log_median": -0.6, "half_range_logodds__": 1.39, "bidder_chances_simplex__": [-0.1, -0.1]},
    ),
}


def points_around(centre):
    random = np.random.default_rng(0)
    return [{name: x + random.normal(0, 0.03, np.shape(x)) for name, x in centre.items()} for _ in range(4)]


def log_densities(model, points):
    function = pytensor.function(model.value_vars, model.logp(), mode=Mode("py", None))
    return np.array([function(**point) for point in points])


@pytest.mark.slow
@pytest.mark.parametrize("program", EQUIVALENTS, ids=lambda program: program.__name__)
def test_a_first_price_program_is_its_high_level_model(program):
    (equivalent, truth), auctions = EQUIVALENTS[program], program.simulate(60)
    points = points_around(truth)
    expected = log_densities(equivalent.build(auctions), points)
    assert np.isfinite(expected).all() and np.ptp(expected) > 0.5
    # The high-level model measures the spread that sizes the likelihood's tables, and the program states a round one.
    measured = replace(program.NOISE, spread=plan_for(equivalent, auctions).resolution.spread)
    np.testing.assert_allclose(log_densities(program.build(auctions, measured), points), expected, rtol=0, atol=1e-6)
    np.testing.assert_allclose(log_densities(program.build(auctions), points), expected, atol=0.1)


def test_rezendes_program_is_the_price_regression():
    wide = ba.Prior("Normal", mu=0, sigma=100)
    priors = {
        "location": ba.Prior("Normal", mu=200, sigma=100),
        "location_coefficients": wide,
        "spread": wide,
        "error": ba.Prior("LogNormal", mu=3, sigma=1),
        "error_coefficients": ba.Prior("Normal", mu=0, sigma=0.5),
    }
    equivalent = ba.PriceRegression(covariates="broken", values="lognormal", format="english", priors=priors)
    auctions = rezende.simulate(100)
    points = points_around({**rezende.TRUTH, "error_log__": 2.8, "error_coefficients": [0.3, -0.1, 0.1]})
    expected = log_densities(equivalent.build(auctions), points)
    assert np.ptp(expected) > 0.1
    np.testing.assert_allclose(log_densities(rezende.build(auctions), points), expected, atol=1e-3)


def test_rezendes_standard_prices_are_the_exact_ones():
    bidders = np.arange(2, 21)
    np.testing.assert_allclose(rezende.standard_price(bidders), private_value_price(bidders, "lognormal"), atol=1e-5)


def test_zhengs_entry_cost_is_an_entrants_expected_profit():
    exact = zheng_entry_cost(np.exp(4.2) / np.log(2), 10.0, zheng.RESERVE)
    assert zheng.entry_cost(4.2, 10.0) == pytest.approx(exact, rel=1e-3)
