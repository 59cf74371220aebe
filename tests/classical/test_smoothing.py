import numpy as np
import pytest

from bayesauction.classical.smoothing import KernelEstimate, Smoothing


def triweight(distance, width):
    return 35 / 32 * np.maximum(1 - (distance / width) ** 2, 0) ** 3 / width


def test_binning_matches_the_sum_over_all_pairs():
    random = np.random.default_rng(0)
    sample, weights = random.gamma(4, size=400), random.uniform(-0.2, 1, 400)
    kernel = KernelEstimate(sample, weights, Smoothing("none", "trim", 3), 1.5)
    exact = triweight(sample[:, None] - sample, 1.5) @ weights
    assert kernel.height(sample) == pytest.approx(exact, abs=2e-3 * exact.max())
    assert kernel.cdf(sample) == pytest.approx((sample <= sample[:, None]) @ weights)


def test_tied_bids_share_one_rank():
    kernel = KernelEstimate(np.array([2.0, 1, 2, 3]), np.ones(4), Smoothing("none", "trim", 3), 1)
    assert list(kernel.own_cdf()) == [1, 3, 3, 4]


@pytest.mark.parametrize("transform", ["none", "log", "sqrt"])
def test_a_sloping_density_is_right_up_to_its_sharp_edges(transform):
    sample = np.sqrt(np.linspace(1, 9, 5000))
    smoothing = Smoothing(transform, "correct", 3)
    kernel = KernelEstimate(sample, np.full(5000, 1 / 5000), smoothing, smoothing.half_width(sample))
    assert 1 / kernel.sparsity(sample, kernel.height(sample)) == pytest.approx(sample / 4, rel=0.02)
