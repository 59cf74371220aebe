"""The coordinates for a learned roughness change no density, and make a known posterior nearly standard normal."""

import numpy as np
import pytest
from scipy import special

from bayesauction.sampling.funnel import find_funnel

SEEN, ERRORS = np.array([0.3, -0.1, 0.05]), np.array([0.2, 0.3, 0.5])


def density(point):
    """A half-normal roughness, on its log, times three standard normal numbers that are seen with error."""
    roughness, wiggles = np.exp(point[0]), point[1:]
    pull = (SEEN - roughness * wiggles) / ERRORS**2
    log_density = point[0] - (roughness**2 + wiggles @ wiggles + (pull * ERRORS) @ (pull * ERRORS)) / 2
    return log_density, np.append(1 - roughness**2 + roughness * pull @ wiggles, roughness * pull - wiggles)


@pytest.fixture(scope="module")
def funnel():
    return find_funnel(density, np.zeros(4), 0, slice(1, 4))


def test_the_jacobian_and_the_gradient_match_differences(funnel):
    standardised, steps, leftovers = funnel.standardised(density), 1e-6 * np.eye(4), []
    for point in np.random.default_rng(0).normal(size=(5, 4)):
        log_density, gradient = standardised(point)
        slopes = [(standardised(point + step)[0] - standardised(point - step)[0]) / 2e-6 for step in steps]
        assert gradient == pytest.approx(slopes, abs=1e-6)
        jacobian = [(funnel.place(point + step) - funnel.place(point - step)) / 2e-6 for step in steps]
        leftovers.append(log_density - density(funnel.place(point))[0] - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(leftovers) < 1e-6


def test_no_absurd_roughness_is_tried():
    """There a spline's values span so much that its tables take seconds, and gigabytes."""
    tried = []
    find_funnel(lambda point: tried.append(np.exp(point[0])) or density(point), np.zeros(4), 0, slice(1, 4))
    assert 3 < max(tried) < 8


def test_the_roughness_has_nearly_normal_ranks_in_both_tails(funnel):
    logs = np.linspace(-15, 3, 5000)
    variances = np.exp(2 * logs)[:, None] + ERRORS**2
    exact = special.softmax(logs - (np.exp(2 * logs) + (np.log(variances) + SEEN**2 / variances).sum(axis=1)) / 2)
    probits = np.array([-2.0, -1, 0, 1, 2])
    placed = [funnel.place(np.array([0, 0, 0, probit]))[0] for probit in probits]
    assert special.ndtri(np.interp(placed, logs, np.cumsum(exact))) == pytest.approx(probits, abs=0.2)
