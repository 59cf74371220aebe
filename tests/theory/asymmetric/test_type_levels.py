"""The kernel: rows that stand alone, failures that are flagged, and implicit gradients."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

import bayesauction.numerics.ops  # noqa: F401
from bayesauction.distributions import PROBITS, Fixed, Rules, Strategy, ValueCurve, lognormal, uniform, weibull
from bayesauction.theory.games.asymmetric.grid import node_depths
from bayesauction.theory.games.asymmetric.levels import TYPE_LEVELS, solve_levels
from bayesauction.theory.rules import NO_RESERVE, signed_log_reserve
from tests.theory.asymmetric import settings

RANKS = np.linspace(-4.4, 4.4, 101)
CURVES = [lognormal(0.2), lognormal(0.3, 1.1), weibull(4.0, 1.2)]
COUNTS = np.array([[1, 1, 0], [2, 1, 3], [0, 4, 1], [1, 1, 1], [0, 3, 0]])
RESERVES = np.array([0.0, 1.0, 0.0, 0.9, 1.2])
both_signs = pytest.mark.parametrize("sign", [1, -1], ids=["sale", "procurement"])


@both_signs
def test_each_row_is_the_game_among_the_types_that_are_there(sign):
    reserves = signed_log_reserve(RESERVES, sign)
    together = solve_levels(CURVES, COUNTS, reserves, sign, RANKS)
    assert together.solved.all()
    for levels, counts, reserve in zip(together.levels, COUNTS, reserves, strict=True):
        present = [curve for curve, count in zip(CURVES, counts, strict=True) if count]
        alone = solve_levels(present, counts[counts > 0][None], reserve[None], sign, RANKS)
        assert levels[counts > 0] == pytest.approx(alone.levels[0], abs=1e-9)
        assert np.isnan(levels[counts == 0]).all()


@both_signs
@pytest.mark.parametrize("reserve", [0.0, 1.05])
def test_levels_of_equal_types_are_those_of_the_symmetric_bids(sign, reserve):
    curve, strength = lognormal(0.2), signed_log_reserve([reserve], sign)
    solution = solve_levels([curve, curve], [[2, 1]], strength, sign, RANKS)
    out = (curve.cdf(reserve) if sign > 0 else 1 - curve.cdf(reserve)) if reserve else 0.0
    ranks, values = out + (1 - out) * special.ndtr(RANKS), sign * solution.signed_values[0]
    assert values == pytest.approx(np.tile(curve.quantile(ranks if sign > 0 else 1 - ranks), (2, 1)), rel=1e-4)
    bids, alike = (
        np.exp(sign * np.logaddexp(solution.levels[0], strength)),
        Strategy(curve, Fixed(3), reserve, Rules(sign < 0)),
    )
    assert bids[:, 10:] == pytest.approx(alike.bid(values[:, 10:]), rel=1e-3)


def test_a_row_that_fails_is_flagged_and_spoils_no_other():
    counts = np.array([[1, 0, 0], [2, 1, 0], [2, 1, 0], [2, -1, 1]])
    solution = solve_levels(CURVES, counts, np.array([NO_RESERVE, NO_RESERVE, np.nan, NO_RESERVE]), -1, RANKS)
    assert solution.solved.tolist() == [0, 1, 0, 0]
    assert np.isnan(solution.levels[[0, 2, 3]]).all()
    assert np.isfinite(solution.levels[1, :2]).all()


@pytest.mark.parametrize(
    "quantiles", [-PROBITS, np.nan * PROBITS, np.where(PROBITS > 3, np.inf, PROBITS), 500 * PROBITS]
)
@both_signs
def test_a_curve_that_is_no_law_is_flagged(quantiles, sign):
    solution = solve_levels([CURVES[0], ValueCurve(quantiles)], [[2, 1]], np.array([NO_RESERVE]), sign, RANKS)
    assert not solution.solved[0]
    assert np.isnan(solution.levels).all()


def test_the_regret_that_the_kernel_reports_is_the_oracles():
    arguments, laws = settings.random_setting(0)
    sign, names = arguments["rules"].sign, list(laws)
    arguments |= {"reserve": None, "preference": {}}
    counts, ranks = [list(arguments["bidders"].values())], np.linspace(-5.5, 5.5, 1001)
    rough = solve_levels(list(arguments["values"].values()), counts, [NO_RESERVE], sign, ranks, cells=6, tolerance=10.0)

    def bid(name, values):
        k = names.index(name)
        return np.interp(sign * values, rough.signed_values[0, k], np.exp(sign * rough.levels[0, k]))

    contest = settings.contest_of(arguments, laws, bid)
    profits = [contest.profits(name, (np.arange(1000) + 0.5) / 1000) for name in names]
    assert rough.regret[0] > 1e-3
    assert rough.regret[0] == pytest.approx(max(best.sum() / earned.sum() - 1 for earned, best in profits), rel=0.1)


def weights_for(levels, rng):
    """Random, and zero for bids so near the reserve that rounding would swamp a finite difference."""
    return np.where(levels > -12, rng.normal(size=levels.shape), 0.0)


@pytest.mark.parametrize("seed", range(30))
def test_gradients_match_finite_differences(seed):
    arguments, rng = settings.random_setting(seed)[0], np.random.default_rng(seed)
    sign, counts = arguments["rules"].sign, np.array([list(arguments["bidders"].values())] * 2)
    counts[1, 0] += 1
    strengths = np.array([curve.signed_logs(sign) for curve in arguments["values"].values()])
    reserve = signed_log_reserve([arguments["reserve"] or 0.0] * 2, sign)
    fixed = counts, special.log_ndtr(PROBITS), RANKS, node_depths(128), [sign], [1.0]
    outputs = TYPE_LEVELS(strengths, reserve, *fixed)
    weights = weights_for(outputs[0], rng)
    d_signed_logs, d_reserve = TYPE_LEVELS.differentiate(strengths, reserve, *fixed, *outputs, weights)
    shift, bend = rng.normal(size=(2, len(strengths), 1))
    for along, by in [(shift + bend * np.tanh(strengths), np.zeros(2)), (0 * strengths, rng.normal(size=2))]:

        def total(step, along=along, by=by):
            return np.nansum(weights * TYPE_LEVELS(strengths + step * along, reserve + step * by, *fixed)[0])

        # Short steps feel rounding and long ones cross corners of the laws; which hurts depends on the auction.
        # A corner on one side of the point spares the difference on the other.
        spans = [(-1e-7, 1e-7), (-1e-6, 1e-6), (-1e-5, 1e-5), (-1e-5, 0.0), (0.0, 1e-5)]
        differences = np.array([(total(end) - total(start)) / (end - start) for start, end in spans])
        gradient = (d_signed_logs * along).sum() + d_reserve @ by
        assert np.abs(differences - gradient).min() <= 1e-3 * abs(gradient)


@both_signs
def test_pytensor_differentiates_through_the_families_and_the_reserve(sign):
    def levels(parameters):
        curves = [lognormal(parameters[0]), lognormal(0.3, parameters[1]), uniform(0.5, parameters[2])]
        return solve_levels(curves, COUNTS, signed_log_reserve(RESERVES, sign) + parameters[3], sign, RANKS).levels

    # A law is a broken line, so the reserve must not sit exactly on one of its corners.
    point, variable = np.array([0.2, 1.1, 1.6, 0.0213]), pt.vector()
    weights = weights_for(levels(point), np.random.default_rng(0))
    total = (levels(variable)[weights != 0] * weights[weights != 0]).sum()
    value, gradient = pytensor.function([variable], [total, pytensor.grad(total, variable)], mode="FAST_COMPILE")(point)
    differences = [
        np.nansum(weights * (levels(point + step) - levels(point - step))) / 2e-7 for step in 1e-7 * np.eye(4)
    ]
    assert value == pytest.approx(np.nansum(weights * levels(point)))
    assert gradient == pytest.approx(differences, rel=1e-3)


def test_only_a_failed_row_that_is_used_spoils_the_gradient():
    strengths = np.array([curve.signed_logs(-1) for curve in CURVES[:2]])
    inputs = (
        strengths,
        [NO_RESERVE] * 2,
        [[1, 0], [1, 1]],
        special.log_ndtr(PROBITS),
        RANKS,
        node_depths(128),
        [-1],
        [1],
    )
    outputs, weights = TYPE_LEVELS(*inputs), np.ones((2, 2, len(RANKS)))
    assert np.isnan(TYPE_LEVELS.differentiate(*inputs, *outputs, weights)[0]).all()
    weights[0] = 0
    assert np.isfinite(TYPE_LEVELS.differentiate(*inputs, *outputs, weights)[0]).all()
