import re
import shlex
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np
import pytest

import bayesauction as ba
from bayesauction.checks.asymmetry import asymmetric_bidders
from bayesauction.checks.predictive import cause_checks
from bayesauction.checks.replicates import gap_of, posterior_replicates
from bayesauction.checks.spread import spreads_of, variance_of_spread
from bayesauction.data.formula.design import design_matrix
from bayesauction.distributions import Fixed, Rules, Strategy, lognormal
from bayesauction.specs.planning import plan_for
from benchmarks.causes import CASES, CHECKS, Case, equilibrium_bids, simulate
from tests.report.approximate import approximate_posterior
from tests.report.unsampled import KINDS, results_for

MODEL = ba.FirstPrice(ba.LogNormal(scale="estimate"))


@cache
def bids_of(case):
    return simulate(CASES[case] if isinstance(case, str) else case, seed=0)


def checked(bids, model=MODEL, procurement=True, **options):
    plan = plan_for(model, ba.read_auctions(bids, procurement=procurement, bidder_id="firm", **options))
    replicates = posterior_replicates(plan, approximate_posterior(plan), seed=0)
    return {check.name: check for check in cause_checks(replicates, seed=0)}


def warnings_of(*arguments, **options):
    return {name: check.message for name, check in checked(*arguments, **options).items() if check.status != "pass"}


def advised(message, flag):
    return shlex.split(re.search(f"{flag} (.*)[.]$", message)[1])[0]


@pytest.mark.parametrize(("sign", "reserve"), [(1, 0.9), (-1, 1.1)])
def test_the_benchmarks_bids_are_those_of_the_equilibrium(sign, reserve):
    values = np.array([0.95, 1.0, 1.05])
    strategy = Strategy(lognormal(0.2), Fixed(3), reserve=reserve, rules=Rules(procurement=sign < 0))
    bids = equilibrium_bids(np.log(values), np.zeros(1), 0.2, np.log(reserve), sign)
    assert bids == pytest.approx(strategy.bid(values), rel=1e-3)


def test_textbook_bids_pass_every_check():
    assert {name: check.status for name, check in checked(bids_of("textbook")).items()} == dict.fromkeys(CHECKS, "pass")


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_auctions_simulated_under_any_model_name_no_cause(kind):
    checks = results_for(kind).tables["checks"]
    assert set(checks.loc[checks["name"].isin(CHECKS), "status"]) == {"pass"}


@pytest.mark.parametrize("step", [1, 2, 5, 10])
def test_typing_errors_and_coarse_rounding_name_no_cause(step):
    bids = bids_of("textbook")
    bids = bids.assign(bid=step * (100 * bids["bid"] / bids["estimate"] / step).round(), estimate=100)
    bids.loc[::100, "bid"] *= 10
    assert not warnings_of(bids)


def test_a_spread_that_falls_with_size_is_named_and_the_advice_mends_it():
    bids = bids_of("spread-by-size").assign(region=lambda rows: rows["auction"] % 3)
    model = ba.FirstPrice(ba.LogNormal("C(region)", "estimate"))
    (name, message), *others = warnings_of(bids, model).items()
    assert (name, others) == ("spread and covariates", [])
    formula = advised(message, "--spread-covariates")
    assert formula == "log(estimate)"
    assert not warnings_of(bids, replace(model, values=replace(model.values, spread=formula)))


def test_advice_keeps_the_spreads_covariates_and_adds_a_whole_term():
    bids = bids_of("spread-by-size").assign(size=lambda rows: np.where(rows["estimate"] > 1e5, "big", "small"))
    bids = bids.assign(odd=bids["auction"] % 2, bid=bids["bid"] / bids["estimate"])
    message = warnings_of(bids, ba.FirstPrice(ba.LogNormal("size", spread="odd")))["spread and covariates"]
    assert "'size[T.small]'" in message
    assert advised(message, "--spread-covariates") == "odd + size"


def test_each_column_of_a_design_knows_a_term_that_makes_it():
    bids = bids_of("textbook").assign(
        **{"lot size": lambda rows: rows["estimate"], "region": lambda rows: rows["auction"] % 3}
    )
    auctions = ba.read_auctions(bids)
    design = design_matrix(auctions, "C(region) * log(`lot size`)")
    assert design_matrix(auctions, " + ".join(design.terms)).names == design.names


def test_a_spread_that_varies_at_random_is_named_and_the_advice_mends_it():
    bids = bids_of(Case(spread_sd=0.35))
    warned = warnings_of(bids)
    assert list(warned) == ["spread between auctions"]
    assert "Use --spread-heterogeneity" in warned["spread between auctions"]
    assert not warnings_of(bids, replace(MODEL, spread_heterogeneity=True))


@pytest.mark.parametrize("bids", [4, 25])
@pytest.mark.parametrize(("law", "variance"), [("heavy tails", 0.0), ("two spreads", 0.09)])
def test_the_variance_of_the_spread_is_found_whatever_the_tails(law, variance, bids):
    rng, auctions = np.random.default_rng(0), 20_000
    draws = rng.standard_t(5, (auctions, bids)) if law == "heavy tails" else rng.normal(size=(auctions, bids))
    draws *= 1 + np.sqrt(variance) * rng.choice([-1, 1], (auctions, 1))
    found = variance_of_spread(np.sort(draws), np.full(auctions, bids), np.empty((auctions, 0)))
    assert found == pytest.approx(variance, abs=0.012)


def test_an_auctions_spread_is_the_mean_gap_between_its_bids():
    log_bids = np.array([[0.9, 0.5, 0.4, 0.0], [0.3, 0.2, 0.0, np.nan], [0.1, np.nan, np.nan, np.nan]])
    gaps = [np.mean([abs(a - b) for a, b in permutations(own[np.isfinite(own)], 2)]) for own in log_bids[:2]]
    spreads = spreads_of(log_bids, np.zeros(3, int), np.empty((3, 0)))
    assert spreads.log_spread[0] - spreads.log_spread[1] == pytest.approx(np.log(gaps[0] / gaps[1]))
    assert spreads.weights.tolist() == [3, 2, 0]


def test_the_furthest_of_many_statistics_must_lie_further_out():
    statistics = np.append(3.8, np.resize([-1.0, 1.0], 40))
    assert gap_of(statistics, 0.1).matters
    assert not gap_of(statistics, 0.1, among=20).matters


def test_a_price_floor_is_placed():
    warned = warnings_of(bids_of("floor"))
    assert list(warned) == ["floor or ceiling"]
    assert re.search(r"as at a floor: .* from 0\.800 to .* times 'estimate'", warned["floor or ceiling"])
    assert "--reserve" not in warned["floor or ceiling"]


def test_a_floor_in_money_is_placed():
    bids = bids_of("textbook").assign(bid=lambda rows: rows["bid"].clip(lower=25_000))
    assert "lie from 25,000 to" in warnings_of(bids)["floor or ceiling"]


@pytest.mark.slow
def test_a_ceiling_is_placed_and_the_advice_mends_it():
    reserve = advised(warnings_of(bids_of("ceiling"))["floor or ceiling"], "--reserve")
    assert reserve == "1.3 * estimate"
    assert not warnings_of(bids_of("ceiling"), reserve=reserve)


def test_a_scale_that_is_the_reserve_is_named_alone_and_the_advice_mends_it():
    warned = warnings_of(bids_of("appraisal"), procurement=False)
    assert list(warned) == ["scale as reserve"]
    reserve = advised(warned["scale as reserve"], "--reserve")
    assert not warnings_of(bids_of("appraisal"), procurement=False, reserve=reserve)


def test_the_timber_appraisal_is_a_reserve():
    plan = plan_for(ba.FirstPrice(ba.LogNormal(scale="adv_value")), ba.load_example())
    first = cause_checks(posterior_replicates(plan, approximate_posterior(plan, steps=2), seed=0), seed=0)[0]
    assert (first.name, first.status, advised(first.message, "--reserve")) == ("scale as reserve", "warn", "adv_value")


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, "pass that column as --bidder-type"),
        ({"bidder_type": "unrelated"}, "Try other types"),
        ({"bidder_type": "small"}, None),
        ({"bidder_trait": "small"}, None),
    ],
)
def test_unlike_bidders_are_found_until_what_sets_them_apart_is_given(options, remedy):
    bids = bids_of("small-firms").assign(
        small=lambda rows: rows["firm"] % 2, unrelated=lambda rows: rows["firm"] // 100
    )
    auctions = ba.read_auctions(bids, procurement=True, bidder_id="firm", **options)
    check = asymmetric_bidders(auctions, seed=0)
    assert check.status == ("warn" if remedy else "pass")
    assert remedy is None or remedy in check.message


def test_bidders_who_never_recur_are_not_judged():
    bids = bids_of("textbook").assign(firm=lambda rows: np.arange(len(rows)))
    assert asymmetric_bidders(ba.read_auctions(bids, bidder_id="firm"), seed=0) is None
    assert asymmetric_bidders(ba.read_auctions(bids), seed=0) is None
