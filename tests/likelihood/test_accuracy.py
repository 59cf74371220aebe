"""The quadrature against brute force, on grids sized as a fit would size them."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import bayesauction as ba
from bayesauction import distributions as d
from bayesauction.checks import model
from bayesauction.likelihood.density import Likelihood
from bayesauction.specs.accuracy.grids import numerical_error, refined
from bayesauction.specs.planning import plan_for
from bayesauction.theory.recording import RESERVE_MARKS
from tests.likelihood.brute_force import Design

AUCTIONS = 50


@st.composite
def designs(draw, kept):
    procurement, probit = draw(st.booleans()), draw(st.sampled_from([None, -3.0, -1.0, 0.0, 0.7]))
    reserve = None if probit is None else float(np.exp(0.3 * probit * (-1 if procurement else 1)))
    bidders = draw(st.sampled_from([2, 3, 5, 8, 12, 3.0, 6.0]))
    return Design(kept, bidders, float(np.exp(draw(st.floats(np.log(0.02), np.log(0.5))))), reserve, procurement)


def as_plan(design, auctions):
    """The model of the design, joined to its simulated file."""
    known, records = isinstance(design.bidders, int), design.records(auctions)
    rows = [
        (number, record[0], bid)
        for number, record in enumerate(records)
        for bid in record[1:][record[1:] > 0].tolist() or [np.nan]
    ]
    observed = {"all": "all", "top two": "top-two"}.get(design.kept, "winner")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = ba.read_auctions(
            pd.DataFrame(rows, columns=["auction", "count", "bid"]),
            procurement=design.procurement,
            reserve=design.reserve,
            observed=observed,
            count="count" if observed == "winner" else None,
            potential=design.bidders if known else None,
            min_bids=0,
        )
    form = ba.English if design.kept == "price" else ba.FirstPrice
    plan = plan_for(form(ba.LogNormal(), ba.Known() if known else ba.Uncertain("poisson"), heterogeneity=True), table)
    return replace(plan, resolution=replace(plan.resolution, reach=design.reach))


@pytest.mark.slow
@pytest.mark.parametrize("kept", ["all", "top two", "winner", "price"])
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_the_log_likelihood_is_within_two_thousandths_an_auction(kept, data):
    design = data.draw(designs(kept))
    plan = as_plan(design, design.simulate(AUCTIONS, np.random.default_rng(0)))
    truth = {"log_median": 0.0, "sigma": design.sigma, "mean_bidders": float(design.bidders), "outlier_share": 0.005}
    truth |= {"heterogeneity": design.heterogeneity, "heterogeneity_tails": 3 / design.tails}
    plan = refined(plan, truth)
    # A reserve that kept nobody out is left out, and with it the scale on which bids are smoothed changes.
    design = design if plan.setting.reserve is not None else replace(design, reserve=None)
    exact = design.log_density(plan.records, plan.resolution.spread, plan.resolution.smoothing, 0.005)
    assert np.abs(plan.likelihood(truth).log_density(plan.records) - exact).mean() < 0.002


def summed_by_hand(market, recording, noise, records):
    shifts = np.linspace(-market.heterogeneity.reach, market.heterogeneity.reach, 601)
    given = [
        Likelihood(
            replace(market, location=market.location + shift, heterogeneity=None), recording, noise, len(records)
        ).log_density(records)
        for shift in shifts
    ]
    return special.logsumexp(given + market.heterogeneity.log_weights(shifts)[:, None], axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "reserve",
    [None, 0.9, np.where(np.arange(AUCTIONS) % 3, 0.5 + np.arange(AUCTIONS) / 80, np.nan)],
    ids=["none", "one", "some"],
)
@pytest.mark.parametrize("heterogeneity", [0.03, 0.2])
def test_hidden_bidders_typing_errors_and_missing_reserves_lose_no_mass(reserve, heterogeneity):
    """Classes are skipped and nodes left out by rules of thumb, which wild bids would be the first to break."""
    sizes = np.array([2, 4, 8, 13])
    rivals = d.Hidden(
        d.Binomial(sizes, np.linspace(0.6, 0.9, AUCTIONS)), special.log_softmax(-0.3 * sizes), 0.02 * sizes
    )
    market = d.Market(
        d.lognormal(0.3),
        rivals,
        np.sin(np.arange(AUCTIONS)) / 5,
        reserve,
        d.Heterogeneity(heterogeneity, 4.0, 0.9, refinement=4),
    )
    recording, noise = d.Recording(13), d.Noise(0.3 if reserve is None else 0.6, outliers=0.01)
    likelihood = Likelihood(market, recording, noise, AUCTIONS)
    records = likelihood.random_records(np.random.default_rng(0).random(AUCTIONS), 0)
    records[::7, 1] *= 10
    records[::10, 2] *= 3
    records[3::20, 1:] *= 100
    errors = np.abs(likelihood.log_density(records) - summed_by_hand(market, recording, noise, records))
    assert errors.mean() < 0.002


def test_heterogeneity_that_the_nodes_are_too_far_apart_for_gets_more_of_them():
    design = Design("all", 3, 0.02, 0.9)
    plan = as_plan(design, design.simulate(AUCTIONS, np.random.default_rng(0)))
    truth = {"log_median": 0.0, "sigma": 0.3, "heterogeneity": 0.02, "heterogeneity_tails": 0.5, "outlier_share": 0.005}
    finer = refined(plan, truth)
    assert finer.resolution.refinement > plan.resolution.refinement
    assert numerical_error(finer, truth) < 0.002


@pytest.mark.slow
def test_refinement_stops_at_a_bounded_cost():
    """Seventy states behind a reserve, with no heterogeneity to speak of and very uneven values."""
    auctions = ba.FirstPrice(ba.LogNormal()).simulate(20, bidders=8, reserve=90, seed=0)
    plan = plan_for(ba.FirstPrice(bidders=ba.Latent(11), spread_heterogeneity=True), auctions)
    draw = {name: np.asarray(parameter.typical) for name, parameter in plan.parameters.items()}
    draw |= {"heterogeneity": np.array(1e-3), "roughness": np.array(3.0), "wiggles": np.sin(np.arange(16.0))}
    coarse, finer = (own.likelihood(draw).tables.shape for own in (plan, refined(plan, draw)))
    assert np.prod(coarse) < np.prod(finer) < 6 * np.prod(coarse)


def test_the_density_integrates_to_one_where_the_nodes_lie_unevenly():
    """Costs have a gap near the ceiling, and heterogeneity is next to none. A fit would seek out any excess mass."""
    costs = d.spline(np.log(np.where(np.abs(d.KNOTS - 1.2) < 0.2, 8.0, 0.25)))
    bids, unseen = np.exp(-np.geomspace(1.01e-3, 1.5, 1000)), d.Heterogeneity(0.001, 30.0, 1.0, refinement=1)
    for location in np.linspace(-0.4, -0.1, 13):
        market = d.Market(costs, d.Fixed(4), location, 1.0, unseen, d.Rules(procurement=True))
        likelihood = Likelihood(market, d.Recording(1, given_count=True), d.Noise(1.0), len(bids))
        density = np.exp(likelihood.log_density(np.column_stack([np.ones(len(bids)), bids])))
        at_reserve = 1e-3 * np.exp(likelihood.log_density(np.ones((len(bids), 2)))[0])
        # Interpolating between equilibria that have not been refined loses a little.
        assert 0.95 < at_reserve - np.trapezoid(density, bids) < 1.02


def behind_reserves(bidders, roughness):
    """A plan, and a draw of it whose values are that uneven."""
    lots = pd.DataFrame({"floor": np.linspace(70, 120, 40)})
    auctions = ba.FirstPrice(ba.LogNormal()).simulate(lots, bidders=4, reserve="floor", sigma=0.3, seed=0)
    plan = plan_for(ba.FirstPrice(bidders=bidders, heterogeneity=False), auctions)
    draw = {name: np.asarray(parameter.typical) for name, parameter in plan.parameters.items()}
    return plan, draw | {"roughness": np.array(roughness), "wiggles": np.random.default_rng(0).standard_normal(16)}


def error_against_each_alone(plan, draw):
    """Alone, an auction has an equilibrium of its own, and nothing is interpolated."""
    alone = [plan.take(np.array([place])) for place in range(len(plan.auctions))]
    exact = np.concatenate([own.likelihood(draw).log_density(own.records) for own in alone])
    return np.abs(plan.likelihood(draw).log_density(plan.records) - exact).mean()


@pytest.mark.slow
@pytest.mark.parametrize("bidders", [ba.Uncertain("poisson"), ba.Entry()], ids=["uncertain", "entry"])
@pytest.mark.parametrize(("roughness", "status"), [(0.5, "pass"), (1.5, "pass"), (8.0, "fail")])
def test_uneven_values_get_more_equilibria_along_the_reserve_or_else_the_check_fails(bidders, roughness, status):
    plan, draw = behind_reserves(bidders, roughness)
    finer = refined(plan, draw)
    assert numerical_error(plan, draw) > 0.002
    assert model._numerical_error(finer, draw).status == status
    assert (error_against_each_alone(finer, draw) < 0.002) == (status == "pass")


def test_equilibria_are_added_only_where_auctions_have_their_reserves():
    plan, draw = behind_reserves(ba.Uncertain("poisson"), 0.5)
    added = np.array(refined(plan, draw).resolution.subdivision) > 1
    ranks = plan.spec.values.curve(draw).cdf(np.array([70, 120]) / np.exp(draw["log_median"]))
    low, high = 3 * special.ndtri(ranks)
    assert added.any() and low - 3 < RESERVE_MARKS[added].min() and RESERVE_MARKS[added].max() < high + 3


@pytest.mark.parametrize("subdivision", [0.5, (2, 2), "4", float("nan"), [1] * 39])
def test_a_subdivision_that_means_nothing_is_refused(subdivision):
    with pytest.raises(ba.InputError, match="a tuple of 39"):
        d.Noise(subdivision=subdivision)


def test_a_hidden_size_whose_mass_lies_far_from_the_edge_is_not_cut_short():
    """With many bidders and a long winning tail, the best bid is far from the best possible one."""
    sizes, values = np.array([9, 14, 24]), d.spline(np.log(0.2) - 0.45 * d.KNOTS + 0.4 * (d.KNOTS**2 - 1))
    rules, unseen = d.Rules(procurement=True, rival_exists=True), d.Heterogeneity(0.2, 15.0, 1.5, refinement=1)
    market = d.Market(values, d.Hidden(d.Binomial(sizes, 0.6), np.log([0.7, 0.2, 0.1])), 0.0, None, unseen, rules)
    together = Likelihood(market, d.Recording(24), d.Noise(0.17), 200)
    records = together.random_records(np.random.default_rng(0).random(200), 0)
    apart = [
        replace(together, market=replace(market, rivals=d.Binomial(size, 0.6))).log_density(records) for size in sizes
    ]
    exact = special.logsumexp(apart, axis=0, b=np.array([[0.7], [0.2], [0.1]]))
    assert together.log_density(records) == pytest.approx(exact, abs=2e-3)


@pytest.mark.slow
def test_the_likelihood_does_not_jump_when_values_have_a_gap():
    """Costs in two tight clusters, one of them above the ceiling, as where some firms bid only to be seen."""

    def likelihood(log_stretch):
        slopes = np.where(np.abs(d.KNOTS - 1) < 0.2, 0.6, 0.01) * np.exp(log_stretch)
        unseen = d.Heterogeneity(0.06, 3.0, 0.7, refinement=1)
        market = d.Market(d.spline(np.log(slopes)), d.Fixed(4), -0.1, 1.0, unseen, d.Rules(procurement=True))
        return Likelihood(market, d.Recording(4), d.Noise(0.43), 400)

    records = likelihood(0.0).random_records(np.random.default_rng(0).random(400), 0)
    totals = [likelihood(own).log_density(records).sum() for own in np.linspace(-0.03, 0.03, 301)]
    assert np.abs(np.diff(totals, 2)).max() < 0.2


def test_the_likelihood_does_not_ripple_where_a_reserve_lies_beyond_all_usual_values():
    """Only a lot that is much better than it looks draws bids. Widening values slides their top across the nodes."""
    records = np.array([[2.0, 1.2, 1.1]])

    def log_density(sigma):
        market = d.Market(d.lognormal(sigma), d.Poisson(4.0), -0.5, 1.0, d.Heterogeneity(0.2, 10.0, 3.0, refinement=1))
        return Likelihood(market, d.Recording(2), d.Noise(0.7), 1).log_density(records)[0]

    log_sigmas = np.linspace(np.log(0.03), np.log(0.06), 60)
    found = np.array([log_density(sigma) for sigma in np.exp(log_sigmas)])
    assert np.abs(found - np.polynomial.Polynomial.fit(log_sigmas, found, 4)(log_sigmas)).max() < 0.005


def test_the_whole_sum_finds_bunched_bids_in_either_hump_of_costs():
    costs = d.spline(np.log(np.where(np.abs(d.KNOTS) < 0.2, 0.8, 0.04)))
    records = np.column_stack([np.full(40, 12.0), np.linspace(0.6, 0.98, 40)[:, None] * np.geomspace(1, 1.02, 12)])

    def log_densities(whole):
        unseen = d.Heterogeneity(0.05, 3.0, 0.7, whole=whole)
        market = d.Market(costs, d.Fixed(12), -0.1, 1.0, unseen, d.Rules(procurement=True))
        return Likelihood(market, d.Recording(12), d.Noise(0.2), 40).log_density(records)

    gains = log_densities(True) - log_densities(False)
    assert gains.min() > -1e-9 and gains.max() > 1


@pytest.mark.parametrize(("tails", "whole"), [(0.0, False), (-3.0, True)])
def test_a_fit_takes_the_whole_sum_where_values_have_a_deep_valley(tails, whole):
    auctions = ba.FirstPrice(ba.LogNormal()).simulate(20, bidders=8, heterogeneity=0.1, seed=0)
    plan = plan_for(ba.FirstPrice(), auctions)
    draw = {name: np.asarray(parameter.typical) for name, parameter in plan.parameters.items()}
    assert refined(plan, draw | {"tails": np.array(tails)}).resolution.whole == whole


@pytest.mark.parametrize("procurement", [False, True])
def test_an_auction_whose_bids_all_equal_the_reserve_loses_no_mass(procurement):
    """Given the count, the likeliest cause is a lot so poor that hardly anyone's value reaches the reserve."""
    unseen, rules = d.Heterogeneity(0.1, 3.0, 2.0, refinement=2), d.Rules(procurement=procurement)
    market = d.Market(d.lognormal(0.1), d.Fixed(2), -0.3 if procurement else 0.3, 1.0, unseen, rules)
    recording, noise, records = d.Recording(2, given_count=True), d.Noise(0.6), np.array([[2.0, 1.0, 1.0]])
    found = Likelihood(market, recording, noise, 1).log_density(records)
    assert found == pytest.approx(summed_by_hand(market, recording, noise, records), abs=0.03)
