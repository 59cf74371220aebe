import numpy as np
import pytest
from scipy import stats

from bayesauction.errors import InputError
from bayesauction.theory.price_statistics import common_value_price, private_value_price

COUNTS = [2, 3, 5, 10, 20]


@pytest.mark.parametrize(
    ("family", "exact"),
    [
        ("uniform", [-0.57735, 0, 0.57735, 1.10221, 1.40214]),
        ("normal", [-0.56419, 0, 0.49502, 1.00136, 1.40760]),
        ("lognormal", [-0.39708, -0.18363, 0.12713, 0.64449, 1.29172]),
        ("chi-square", [-0.45016, -0.20892, 0.18106, 0.82835, 1.56733]),
    ],
)
def test_private_value_prices_match_independent_quadrature(family, exact):
    assert private_value_price(COUNTS, family) == pytest.approx(exact, abs=1e-5)


def test_any_scipy_distribution_matches_the_exponential_closed_forms():
    counts = np.array([[2, 7], [134, 7]])
    harmonic = np.cumsum(1 / np.arange(1, 135))[counts - 1]
    shifted = stats.gamma(1, loc=40, scale=9)
    assert private_value_price(counts, shifted) == pytest.approx(harmonic - 2, abs=1e-8)
    second_lowest = 1 / counts + 1 / (counts - 1)
    assert private_value_price(counts, shifted, procurement=True) == pytest.approx(second_lowest - 1, abs=1e-8)


@pytest.mark.parametrize(
    ("rule", "noise", "discounts"),
    [
        ("english", 0.5, [0.2508, 0.1302, 0.0636, 0.0262, 0.0114]),
        ("english", 2, [0.3761, 0.2418, 0.1484, 0.0768, 0.0383]),
        ("vickrey", 0.5, [0.2508, 0.1483, 0.0897, 0.0528, 0.0346]),
        ("vickrey", 2, [0.3761, 0.2551, 0.1772, 0.1201, 0.0873]),
        ("first-price", 0.5, [0.4512, 0.2668, 0.1641, 0.0997, 0.0676]),
        ("first-price", 1, [0.5428, 0.3497, 0.2322, 0.1517, 0.1080]),
        ("first-price", 2, [0.4381, 0.3067, 0.2222, 0.1595, 0.1225]),
    ],
)
def test_common_value_prices_match_the_reference_values(rule, noise, discounts):
    assert -common_value_price(COUNTS, noise, rule) == pytest.approx(discounts, abs=1e-4)
    assert common_value_price(2, noise, rule, procurement=True) == pytest.approx(discounts[0], abs=1e-4)


@pytest.mark.parametrize("noise", [0.02, 1, 30])
def test_linkage_ranks_the_three_rules(noise):
    english, vickrey, first = (common_value_price([3, 60], noise, r) for r in ("english", "vickrey", "first-price"))
    assert (first < vickrey).all() and (vickrey < english).all() and (english < 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: private_value_price([1, 2]), "two or more"),
        (lambda: private_value_price(2.5), "whole number"),
        (lambda: private_value_price(2, "cauchy"), "Choose one of"),
        (lambda: private_value_price(2, stats.poisson(3)), "continuous"),
        (lambda: private_value_price(2, stats.t(2)), "finite variance"),
        (lambda: common_value_price(2, 0, "english"), "positive"),
        (lambda: common_value_price(2, 1, "dutch"), "first-price"),
    ],
)
def test_impossible_requests_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
