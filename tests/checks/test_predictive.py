from dataclasses import replace

import numpy as np
import pytest

import bayesauction as ba
from bayesauction.checks.predictive import predictive_checks
from bayesauction.checks.priors import unmoved_check
from bayesauction.checks.replicates import correlation_within, gap_of, replicate, widest_share_gap
from bayesauction.results.results import draws_of
from bayesauction.specs.planning import plan_for
from tests.checks.faults import FAULTS, PLAIN, bids_of, read
from tests.report.approximate import approximate_posterior
from tests.report.unsampled import KINDS, TRUTH, results_for, scattered, simulated

PREDICTIVE = {*FAULTS, "bids and the reserve"}


def checked(model, auctions):
    plan = plan_for(model, auctions)
    return {check.name: check for check in predictive_checks(plan, approximate_posterior(plan), seed=0)}


def statuses(kind):
    checks = results_for(kind).tables["checks"]
    return dict(checks.loc[checks["name"].isin(PREDICTIVE), ["name", "status"]].to_numpy())


@pytest.mark.parametrize("kind", KINDS)
def test_auctions_played_under_the_model_pass(kind):
    assert set(statuses(kind).values()) == {"pass"}


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("known", {"winning margin", "correlation within auctions", "bids and competition"}),
        ("vickrey", {"winning margin", "correlation within auctions"}),
        ("latent", {"bids and the reserve", "predicted counts", "bids and competition"}),
        ("prices alone", {"bids and the reserve", "predicted counts"}),
    ],
)
def test_only_what_was_recorded_is_checked(kind, names):
    assert set(statuses(kind)) == {"predicted bids", *names}


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_survives_fitting_and_trips_its_check(name):
    assert checked(*FAULTS[name](seed=0))[name].status == "warn"


def test_the_remedy_for_unseen_differences_works():
    model, auctions = FAULTS["correlation within auctions"](seed=0)
    assert "--heterogeneity" in checked(model, auctions)["correlation within auctions"].message
    assert {check.status for check in checked(replace(model, heterogeneity=True), auctions).values()} == {"pass"}


def test_typing_errors_and_rounding_trip_nothing():
    rows = bids_of(PLAIN.simulate(400, bidders=[3, 6], seed=0))
    rows.loc[::100, "bid"] *= 10
    assert {check.status for check in checked(PLAIN, read(rows.round(1))).values()} == {"pass"}


@pytest.mark.parametrize(
    ("size", "shift", "beyond_chance", "matters"), [(40_000, 0.07, True, False), (2_000, 0.4, True, True)]
)
def test_a_gap_matters_only_if_it_is_also_large(size, shift, beyond_chance, matters):
    samples = np.random.default_rng(0).normal(size=(21, size))
    samples[0] += shift
    _, gap = widest_share_gap(samples, tolerance=0.05)
    assert (gap.beyond_chance, gap.matters) == (beyond_chance, matters)


def test_a_large_gap_within_chance_does_not_matter():
    gap = gap_of(np.append(0.3, np.linspace(-0.4, 0.4, 40)), tolerance=0.1)
    assert gap.size == pytest.approx(3)
    assert not gap.matters


def test_correlation_within_auctions_is_spearmans_for_normal_bids():
    rng = np.random.default_rng(0)
    bids = rng.normal(size=(20_000, 1)) + rng.normal(size=(20_000, 4))
    bids[::2, 2:] = np.nan
    assert correlation_within(bids) == pytest.approx(6 / np.pi * np.arcsin(0.5 / 2), abs=0.015)


def test_a_change_of_currency_changes_only_the_unit():
    rows = bids_of(PLAIN.simulate(100, bidders=[2, 5], sigma=0.25, seed=0))
    found = []
    for rate in (1, 1e6):
        plan = plan_for(PLAIN, read(rows.assign(bid=rows["bid"] * rate)))
        found.append(predictive_checks(plan, scattered(plan, TRUTH | {"log_median": np.log(100 * rate)}), seed=0))
    assert found[0][1:-1] == found[1][1:-1]
    assert found[0][0].message.split("where")[1] == found[1][0].message.split("where")[1]


def test_a_large_file_is_judged_by_a_part_with_its_own_circumstances():
    model, auctions, truth = simulated("procurement", auctions=1500)
    plan = plan_for(model, auctions)
    played = replicate(plan, draws_of(scattered(plan, truth), plan), seed=0)
    assert played.records.shape[1] < 1500
    assert (played.counts <= played.plan.auctions.potential).all()


@pytest.mark.parametrize(("prior_width", "status"), [(0.01, "warn"), (0.05, "pass")])
def test_a_posterior_as_wide_as_its_prior_is_named(prior_width, status):
    model = replace(PLAIN, priors={"sigma": ba.Prior("LogNormal", mu=np.log(0.25), sigma=prior_width)})
    plan = plan_for(model, PLAIN.simulate(20, seed=0))
    check = unmoved_check(plan, scattered(plan, TRUTH, draws=100, scatter=0.01), seed=0)
    assert check.status == status
    assert "sigma" in check.message
    assert "log_median" not in check.message
