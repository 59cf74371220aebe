import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesauction import InputError
from bayesauction import distributions as d
from tests.game import NUMBERS, Game, exactly, free_entry

PROCUREMENT = d.Rules(procurement=True)
RANKS = np.array([0.02, 0.2, 0.5, 0.8, 0.99])


class TwoHumps(stats.rv_continuous):
    def _cdf(self, x):
        return 0.7 * stats.lognorm.cdf(x, 0.15) + 0.3 * stats.lognorm.cdf(x, 0.1, scale=np.exp(0.6))


FAMILIES = {
    "lognormal": (d.lognormal(0.4, 3), stats.lognorm(0.4, scale=3)),
    "weibull": (d.weibull(2.5, 7), stats.weibull_min(2.5, scale=7)),
    "gamma": (d.gamma(4.2, 2), stats.gamma(4.2, scale=2)),
    "exponential": (d.exponential(5), stats.expon(scale=5)),
    "uniform": (d.uniform(2, 5), stats.uniform(2, 3)),
    "mixture": (d.mixture([0.7, 0.3], [0, 0.6], [0.15, 0.1]), TwoHumps(a=0, b=10)()),
    "spline": (d.spline(np.full(len(d.KNOTS), np.log(0.12)), 2), stats.lognorm(0.12, scale=2)),
}
STRUCTURES = {
    "fixed": (d.Fixed(4), exactly(4)),
    "binomial": (d.Binomial(7, 0.4), stats.binom.pmf(NUMBERS, 7, 0.4)),
    "poisson": (d.Poisson(3.5), stats.poisson.pmf(NUMBERS, 3.5)),
    "negative binomial": (d.NegativeBinomial(3.0, 0.25), stats.nbinom.pmf(NUMBERS, 4, 4 / 7)),
    "tabulated": (d.Tabulated(np.log([0.1, 0.2, 0.1, 0.6])), np.pad([0.1, 0.2, 0.1, 0.6], (0, len(NUMBERS) - 4))),
}


def test_a_bid_keeps_its_digits_when_the_highest_cost_is_vast():
    """She bids the expected lowest of her rivals' costs, given that it exceeds her own."""
    costs, rivals = stats.lognorm(6.0), 15
    lowest = np.linspace(-2, 0, 5) * 6
    expected = [
        integrate.quad(lambda x: np.exp(x + rivals * costs.logsf(np.exp(x))), start, 40)[0]
        / costs.sf(np.exp(start)) ** rivals
        for start in lowest
    ]
    bids = d.Strategy(d.lognormal(6.0, 1), d.Fixed(rivals + 1), None, PROCUREMENT).bid(np.exp(lowest))
    assert bids == pytest.approx(np.exp(lowest) + expected, rel=0.02)


@pytest.mark.parametrize("bidders", [2, 3, 10])
def test_uniform_bids_match_the_closed_forms(bidders):
    value, rivals = np.linspace(0.31, 0.999, 30), d.Fixed(bidders)
    plain = value * (bidders - 1) / bidders
    assert d.Strategy(d.uniform(0, 1), rivals).bid(value) == pytest.approx(plain, rel=1e-4)
    reserved = plain + 0.3 / bidders * (0.3 / value) ** (bidders - 1)
    assert d.Strategy(d.uniform(0, 1), rivals, 0.3).bid(value) == pytest.approx(reserved, rel=1e-4)
    assert d.Strategy(d.uniform(0, 1), rivals, None, PROCUREMENT).bid(value) == pytest.approx(
        value + (1 - value) / bidders, rel=1e-4
    )
    averse = d.Strategy(d.uniform(0, 1), rivals, None, d.Rules(risk_aversion=0.4))
    assert averse.bid(value) == pytest.approx(value * (bidders - 1) / (bidders - 0.4), rel=1e-4)


def test_exponential_costs_are_marked_up_by_a_constant():
    cost = np.array([0.1, 1, 5, 20])
    assert d.Strategy(d.exponential(5), d.Fixed(3), None, PROCUREMENT).bid(cost) == pytest.approx(cost + 2.5, rel=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("procurement", [False, True])
@pytest.mark.parametrize("reserved", [False, True])
def test_bids_match_adaptive_quadrature(family, procurement, reserved):
    curve, law = FAMILIES[family]
    beaten, quantile = (law.sf, law.isf) if procurement else (law.cdf, law.ppf)
    reserve = float(quantile(0.3)) if reserved else None
    values = quantile(0.3 + 0.7 * RANKS if reserved else RANKS)
    start = reserve or quantile(1e-10)
    expected = [v - integrate.quad(lambda s: beaten(s) ** 3, start, v)[0] / beaten(v) ** 3 for v in values]
    strategy = d.Strategy(curve, d.Fixed(4), reserve, d.Rules(procurement=procurement))
    assert strategy.bid(values) == pytest.approx(expected, rel=1e-4)
    assert strategy.value(strategy.bid(values)) == pytest.approx(values, rel=1e-6)


def test_a_spline_with_a_straight_log_slope_has_the_closed_form_quantile():
    probit = np.linspace(-2.9, 1.5, 12)
    expected = np.exp(0.1 * np.expm1(0.3 * probit) / 0.3)
    curve = d.spline(np.log(0.1) + 0.3 * d.KNOTS)
    assert curve.quantile(stats.norm.cdf(probit)) == pytest.approx(expected, rel=1e-4)


def test_the_steepest_spline_keeps_a_modest_mean():
    curve = d.spline(np.where(d.KNOTS > 2, 6.0, np.log(0.2)))
    assert integrate.trapezoid(np.exp(curve.log_quantiles) * stats.norm.pdf(d.PROBITS), d.PROBITS) < 1.2


def test_songs_reference_bids():
    bids = d.Strategy(d.gamma(9, 2), d.Binomial(12, 0.25)).bid([10, 18, 25, 30])
    assert bids == pytest.approx([1.8575, 12.5154, 18.1354, 20.1016], abs=1e-4)


def test_zhengs_reference_auction():
    values, reserve = d.exponential(12931.57), 19243.17
    poisson = d.Strategy(values, d.Poisson(16.12), reserve)
    assert poisson.bid([25_000, 40_000, 100_000]) == pytest.approx([21634.47, 30688.17, 42998.37], rel=1e-6)
    assert poisson.profit == pytest.approx(781.15, abs=0.01)
    assert d.Strategy(values, d.CostlyEntry(25, 781.15), reserve).expected_bidders / 25 == pytest.approx(
        0.64963, abs=1e-5
    )


def test_an_hu_and_shums_reference_bids():
    values = 0.3 + 0.7 * (np.arange(20_000) + 0.5) / 20_000
    bids = [d.Strategy(d.uniform(0, 1), d.Fixed(n), 0.3).bid(values) for n in (2, 3, 4)]
    assert np.mean(bids, axis=1) == pytest.approx([0.40240, 0.46333, 0.50213], abs=1e-5)
    assert np.median(bids, axis=1) == pytest.approx([0.39423, 0.45464, 0.49487], abs=1e-5)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    ("procurement", "reserve", "risk"),
    [(False, None, 0), (False, 2.5, 0), (True, 4.0, 0), (True, None, 0), (False, 2.5, 0.5)],
)
def test_no_deviation_pays(structure, procurement, reserve, risk):
    (curve, law), (rivals, chances) = FAMILIES["lognormal"], STRUCTURES[structure]
    rival_exists = procurement and reserve is None
    strategy = d.Strategy(curve, rivals, reserve, d.Rules(procurement, False, risk, rival_exists))
    game = Game(law, chances, reserve, procurement, rival_exists)
    types = law.ppf(np.linspace(0.001, 0.999, 999))
    types = types[~np.isnan(strategy.bid(types))]
    # Bidding as if of another type wins when that type would.
    gain = np.maximum(game.sign * (types[:, None] - strategy.bid(types)), 0) ** (1 - risk) * game.win(types)
    assert (gain.max(axis=1) - gain.diagonal()).max() < 1e-5 * gain.max()


@pytest.mark.parametrize(("procurement", "reserve"), [(False, None), (False, 2.5), (True, 4.0)])
def test_costs_of_taking_part_match_the_games_solved_by_brute_force(procurement, reserve):
    (curve, law), rules = FAMILIES["lognormal"], d.Rules(procurement=procurement)
    values = law.ppf([0.05, 0.2] if procurement else [0.8, 0.95])
    samuelson = Game(law, exactly(4), reserve, procurement, bidding_cost=0.1)
    strategy = d.Strategy(curve, d.CostlyBidding(4, 0.1), reserve, rules)
    assert strategy.bid(values) == pytest.approx(samuelson.bid(values), rel=1e-4)
    assert np.isnan(strategy.bid(samuelson.ends[0] * (1 - 0.001 * samuelson.sign)))
    levin_smith = free_entry(8, 0.25, values=law, reserve=reserve, procurement=procurement)
    strategy = d.Strategy(curve, d.CostlyEntry(8, 0.25), reserve, rules)
    assert strategy.expected_bidders == pytest.approx(levin_smith.chances @ NUMBERS, rel=1e-4)
    assert strategy.bid(values) == pytest.approx(levin_smith.bid(values), rel=1e-4)


def test_a_procurement_bidder_who_may_be_alone_needs_a_ceiling():
    with pytest.raises(InputError, match="ceiling"):
        d.Strategy(d.lognormal(0.2), d.Poisson(3), None, PROCUREMENT)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    slopes=st.lists(st.floats(-3, -0.5), min_size=len(d.KNOTS), max_size=len(d.KNOTS)),
    bidders=st.integers(2, 60),
    reserve_rank=st.one_of(st.none(), st.floats(0.01, 0.95)),
    procurement=st.booleans(),
    currency=st.sampled_from([1e-3, 1.0, 1e9]),
)
def test_bids_rise_with_value_stay_short_of_it_and_scale_with_the_currency(
    slopes, bidders, reserve_rank, procurement, currency
):
    rules, curve = d.Rules(procurement=procurement), d.spline(np.array(slopes))
    reserve = reserve_rank and float(curve.quantile(reserve_rank))
    values = curve.quantile(np.linspace(0.001, 0.999, 200))
    bids = d.Strategy(curve, d.Fixed(bidders), reserve, rules).bid(values)
    made = ~np.isnan(bids)
    assert made.any()
    assert (np.diff(bids[made]) > 0).all()
    assert (rules.sign * (values - bids)[made] >= -1e-7).all()
    scaled = d.Strategy(d.spline(np.array(slopes), currency), d.Fixed(bidders), reserve and reserve * currency, rules)
    assert scaled.bid(values * currency)[made] == pytest.approx(bids[made] * currency, rel=1e-6)
