"""What a price regression makes of its data, before any sampling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytest
from pytensor.compile.mode import Mode
from scipy import optimize, stats

import bayesauction as ba
from bayesauction.checks.calibration import draw_file
from bayesauction.price_regression.planning import price_plan_for
from bayesauction.price_regression.reserve import uncontested_share
from bayesauction.price_regression.tables import order_statistics
from bayesauction.theory.price_statistics import private_value_price, recurrence


def lots(size=120, **columns):
    random = np.random.default_rng(0)
    n = random.integers(2, 9, size)
    frame = {"lot": range(size), "n": n, "x": random.normal(size=size), "worth": random.uniform(1, 5, size)}
    return pd.DataFrame({**frame, "price": 100 + 4 * n + random.normal(0, 5, size)}).assign(**columns)


def read(frame, **options):
    return ba.read_auctions(frame, auction="lot", bid="price", **{"observed": "winner", "count": "n", **options})


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"values": "uniform"}, [-0.57735, 0, 0.57735]),
        ({"values": "lognormal"}, [-0.39708, -0.18363, 0.12713]),
        ({"signal_noise": 1.0}, [-0.5428, -0.3497, -0.2322]),
    ],
)
def test_the_shape_has_its_exact_values(options, expected):
    plan = price_plan_for(ba.PriceRegression(**options), read(lots()))
    np.testing.assert_allclose(plan.shape[[0, 1, 3]], expected, atol=1e-4)


def test_under_common_values_the_more_open_rule_raises_more():
    english, vickrey, first_price = (
        price_plan_for(ba.PriceRegression(signal_noise=1.0, format=rule), read(lots())).shape[1:]
        for rule in ("english", "vickrey", "first-price")
    )
    assert (english > vickrey).all() and (vickrey > first_price).all()


def test_procurement_mirrors_a_sale_for_a_symmetric_family():
    sale, procurement = (
        price_plan_for(ba.PriceRegression(values="logistic"), read(lots(), procurement=lowest_wins)).shape
        for lowest_wins in (False, True)
    )
    np.testing.assert_allclose(procurement, -sale, atol=1e-9)


def test_a_free_shape_keeps_the_level_and_slope_of_the_normals():
    plan = price_plan_for(ba.PriceRegression(), read(lots()))
    wiggles = np.random.default_rng(0).normal(size=plan.departures.shape[1])
    free = plan.standard_prices({"roughness": 1.0, "wiggles": wiggles})
    assert np.abs(free - plan.shape).max() > 0.05
    np.testing.assert_allclose(np.polyfit(plan.shape[plan.place], free[plan.place], 1), [1, 0], atol=1e-9)


def test_a_free_shape_can_be_that_of_a_very_skewed_family():
    plan = price_plan_for(ba.PriceRegression(), read(lots(n=np.arange(120) % 30 + 2)))
    basis, target = np.column_stack([np.vander(plan.shape, 2), plan.departures]), plan.numbers
    exact = private_value_price(target, "lognormal")
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, exact)[0], exact, atol=0.01)


def test_a_free_shape_lets_spread_covariates_move_the_location():
    free, named = (ba.PriceRegression(spread_covariates="x", values=values) for values in (None, "normal"))
    assert price_plan_for(free, read(lots())).location_covariates.names == ("x",)
    assert price_plan_for(named, read(lots())).location_covariates.names == ()


def test_the_pymc_model_scores_prices_in_money():
    frame = lots().eval("price = price * worth")
    model = ba.PriceRegression(covariates="x", scale="worth", values="uniform").build(read(frame))
    density = pytensor.function(
        model.value_vars, model.logp(model["price"]), mode=Mode("py", None), on_unused_input="ignore"
    )
    found = density(
        location=300.0, location_coefficients=[2.0], spread=30.0, error_log__=3.0, error_coefficients=[0, 0, 0.1]
    )
    x, unit = frame["x"] - frame["x"].mean(), frame["worth"] / frame["worth"].median()
    second_highest = np.sqrt(3) * (frame["n"] - 3) / (frame["n"] + 1)
    expected = stats.norm.logpdf(frame["price"], unit * (300 + 2 * x + 30 * second_highest), unit * np.exp(3 + 0.1 * x))
    assert found == pytest.approx(expected.sum(), rel=1e-7)


def test_priors_follow_the_currency_and_can_be_replaced():
    model = ba.PriceRegression(covariates="x", spread_covariates="x")
    dollars, cents = (price_plan_for(model, read(lots().eval(f"price = price * {k}"))).parameters for k in (1, 100))
    for name, factor in {"location": 100, "spread": 100, "spread_coefficients": 100, "roughness": 1}.items():
        widths = [np.array(own[name].prior.arguments["sigma"]) for own in (dollars, cents)]
        np.testing.assert_allclose(widths[1], factor * widths[0])
    chosen = ba.PriceRegression(priors={"spread": ba.Prior("HalfNormal", sigma=7)})
    assert "HalfNormal(sigma=7)" in chosen.describe(read(lots())) and "HalfNormal(sigma=7)" in str(chosen)
    with pytest.raises(ba.InputError, match="Did you mean 'spread'"):
        ba.PriceRegression(priors={"sprad": ba.Prior("Normal")}).describe(read(lots()))


def test_auctions_without_competition_are_set_aside_with_a_note():
    frame = lots()
    frame.loc[:2, "n"], frame.loc[3, ["n", "price"]] = 1, [0, np.nan]
    plan = price_plan_for(ba.PriceRegression(), read(frame))
    assert len(plan.auctions) == 116
    assert "4 auctions are set aside for having fewer than two bidders." in plan.auctions.notes


@pytest.mark.parametrize(("rule", "place"), [("first-price", 0), ("english", 0), ("vickrey", 1)])
def test_the_rule_says_which_bid_is_the_price(rule, place):
    frame = lots().loc[lambda lot: lot.index.repeat(lot["n"])]
    frame["price"] -= frame.groupby("lot").cumcount()
    plan = price_plan_for(ba.PriceRegression(format=rule), read(frame, observed="all", count=None))
    np.testing.assert_allclose(plan.prices, lots()["price"] - place)
    np.testing.assert_array_equal(plan.bidders, lots()["n"])


def test_a_reserve_that_often_leaves_one_bid_is_refused():
    auctions = ba.English(ba.LogNormal()).simulate(100, bidders=[2, 3, 5], reserve=100, observed="winner", seed=0)
    with pytest.raises(ba.InputError, match="the reserve binds"):
        price_plan_for(ba.PriceRegression(format="english"), auctions)


@pytest.mark.parametrize("shown_by", ["the unsold lots", "prices at the reserve"])
def test_lone_bids_that_the_file_does_not_count_are_inferred(shown_by):
    """A fifth of values miss the reserve, so 1 in 6 of these auctions has under two bids, and 1 in 60 has none."""
    rng = np.random.default_rng(0)
    invited = rng.choice([2, 3, 4], 50_000)
    bids = rng.binomial(invited, 0.8)
    prices = rng.uniform(51, 99, len(bids))
    frame = pd.DataFrame({"lot": range(len(bids)), "invited": invited, "price": np.where(bids > 0, prices, np.nan)})
    if shown_by == "prices at the reserve":
        frame, bids = frame.assign(price=np.where(bids == 1, 50, prices))[bids > 0], bids[bids > 0]
    auctions = read(frame, count=None, potential="invited", reserve=50)
    assert uncontested_share(auctions) == pytest.approx(np.mean(bids < 2), abs=0.01)


def test_a_reserve_that_bids_stop_short_of_needs_no_potential_bidders():
    auctions = ba.FirstPrice(ba.Uniform(), heterogeneity=False).simulate(200, bidders=[3, 5], seed=0)
    token = replace(auctions, table=auctions.table.assign(reserve=1.0))
    assert np.array_equal(price_plan_for(ba.PriceRegression(), token).bidders, auctions.counts)


def test_potential_bidders_count_only_where_a_reserve_keeps_some_out():
    frame = lots().eval("asked = n + 2")
    open_to_all, reserved = (
        price_plan_for(ba.PriceRegression(), read(frame, potential="asked", reserve=r)).bidders for r in (None, 50)
    )
    np.testing.assert_array_equal([open_to_all, reserved], [frame["n"], frame["asked"]])


@pytest.mark.parametrize("procurement", [False, True])
@pytest.mark.parametrize(
    ("values", "name", "family", "shapes"),
    [
        ("lognormal", "sigma", stats.lognorm, (0.03, 0.37, 1.0, 2.4)),
        ("chi-square", "degrees_of_freedom", stats.chi2, (0.25, 1.0, 7.0, 1500.0)),
    ],
)
def test_prices_under_any_shape_agree_with_quadrature(values, name, family, shapes, procurement):
    plan = price_plan_for(ba.PriceRegression(values=values, estimate_shape=True), read(lots(), procurement=procurement))
    for shape in shapes:
        exact = private_value_price(plan.numbers, family(shape), procurement=procurement)
        np.testing.assert_allclose(plan.standard_prices({name: shape}), exact, atol=1e-4)


def test_the_coordinates_of_an_estimated_shape_keep_the_models_density():
    model = ba.PriceRegression(values="lognormal", estimate_shape=True, spread_covariates="x + worth")
    plan = price_plan_for(model, read(lots()))
    target, built = model.procedure.target(plan), model.procedure.build(plan)
    density = pytensor.function(built.value_vars, built.logp(jacobian=False), mode=Mode("py", None))

    def parameters(point):
        return {name: own[0] for name, own in target.constrain(point[None]).items()}

    gaps = []
    for point in target.start + np.random.default_rng(0).normal(0, 0.3, (3, len(target.start))):
        slopes = optimize.approx_fprime(point, lambda at: np.hstack(list(parameters(at).values())), 1e-7)
        draw = parameters(point)
        draw |= {f"{name}_log__": np.log(draw.pop(name)) for name in ("sigma", "error")}
        gaps.append(target.log_density_and_gradient(point)[0] - density(**draw) - np.linalg.slogdet(slopes)[1])
    assert np.ptp(gaps) < 1e-3


def test_a_named_familys_order_statistics_sum_to_n_means_and_obey_the_recurrence():
    plan = price_plan_for(ba.PriceRegression(values="lognormal", estimate_shape=True), read(lots()))
    draw = {"location": 100.0, "spread": 20.0, "sigma": 0.8}
    rows, values = order_statistics(plan, [draw])
    rows["value"] = values[0]
    np.testing.assert_allclose(rows.groupby("n")["value"].mean(), 100, atol=1e-3)
    losers = np.concatenate(recurrence(plan.expected_prices(draw)))
    np.testing.assert_allclose(rows.query("place > 1")["value"], losers, atol=1e-3)


def test_free_order_statistics_need_auctions_of_two_bidders():
    with pytest.raises(ba.InputError, match="no auction here has fewer than 3"):
        order_statistics(price_plan_for(ba.PriceRegression(), read(lots().query("n > 2"))), [{"spread": 1.0}])


def with_additions():
    return read(lots(600).eval("k = lot % 3").eval("half = lot % 2").eval("viewers = n + x"))


def test_the_expected_true_number_is_bayes_rule():
    plan = price_plan_for(ba.PriceRegression(values="normal", proxies="viewers"), with_additions())
    draw = {name: own.typical for name, own in plan.parameters.items()} | {"bidder_coefficients": np.array([0.7])}
    numbers, viewers = plan.numbers, plan.auctions.covariates["viewers"].to_numpy()
    prior = stats.poisson.pmf(numbers, plan.bidders.mean()) * numbers ** (0.7 * (viewers - viewers.mean()))[:, None]
    recording = stats.norm.pdf(numbers[:, None], numbers, 0.4 * np.sqrt(numbers))
    joint = prior / prior.sum(axis=1, keepdims=True) * (recording / recording.sum(axis=0))[plan.bidders - 2]
    np.testing.assert_allclose(plan.by_auction(numbers, draw), joint @ numbers / joint.sum(axis=1))
    assert plan.latent.log_likelihood(draw) == pytest.approx(np.log(joint.sum(axis=1)).sum())


@pytest.mark.parametrize(
    ("options", "name", "words"),
    [
        ({"values": "lognormal", "estimate_shape": True}, "sigma", "with its sigma estimated"),
        ({"types": "k"}, "wiggles", "k counts one type"),
        ({"instrument": "half"}, "wiggles", "differs with half"),
        ({"types": "k", "instrument": "half"}, "wiggles", "two types"),
        ({"values": "normal", "proxies": "viewers"}, "count_error", "true number plus an error"),
    ],
)
def test_each_addition_is_described_and_its_simulated_file_favours_its_truth(options, name, words):
    model = ba.PriceRegression(**options, priors={"error": ba.Prior("LogNormal", mu=-3, sigma=0.1)})
    assert words in model.describe(with_additions())
    template = price_plan_for(model, with_additions())
    plan, truth = draw_file(template, np.random.default_rng(0))
    assert all(own.prior == template.parameters[key].prior for key, own in plan.parameters.items())
    assert (plan.bidders != template.bidders).any() == ("proxies" in options)
    draws = [{**truth, name: truth[name] * factor} for factor in (1, 0.3, 3)]
    assert model.procedure.figures(plan, draws, 0)["log_likelihood"].idxmax() == 0


def test_auctions_without_their_types_are_set_aside_with_a_note():
    plan = price_plan_for(ba.PriceRegression(types="k"), read(lots(k=[np.nan, 0, 1, 2] * 30)))
    assert len(plan.auctions) == 90 and "30 auctions are set aside for having no 'k'." in plan.auctions.notes


@pytest.mark.parametrize(
    ("options", "frame", "reading", "message"),
    [
        ({}, lots(n=4), {}, "every auction used has 4 bidders"),
        ({}, lots(), {"count": None}, "does not give each auction's number of bidders"),
        ({}, lots(), {"count": None, "observed": "all"}, "observed='winner'"),
        ({"values": "lognormal", "estimate_shape": True}, lots().query("n < 4"), {}, "a shape need three"),
        ({"types": "k"}, lots().eval("k = n - 1"), {}, r"'k' \(types\) cannot be told"),
        ({"types": "k"}, lots(k=3), {}, "holds 3 in auction .*, which has 2 bidders"),
        ({"types": "x"}, lots(), {}, "whole number"),
        ({"types": "wort"}, lots(), {}, "Did you mean 'worth'"),
        ({"types": "k"}, lots(k=np.nan), {}, "empty in every auction"),
        ({"instrument": "x"}, lots(), {}, "takes 120 values"),
        ({"instrument": "k"}, lots(k="one"), {}, "takes 1 value"),
        ({"instrument": "k"}, lots().eval("k = n > 4"), {}, r"'k' \(instrument\) cannot be told"),
        ({"instrument": "k", "covariates": "k"}, lots().eval("k = lot % 2"), {}, "'k' on the location"),
        ({"proxies": "x"}, lots(), {}, "do not predict"),
        ({"proxies": "k", "covariates": "k"}, lots().eval("k = n + x"), {}, "add nothing"),
        ({"proxies": "log(k)"}, lots().eval("k = n"), {}, "share its error"),
        ({"proxies": "k"}, lots().eval("k = n + x").eval("n = 10 * n"), {}, "at most 60"),
        ({}, lots(7), {}, "only 7 auctions"),
        ({}, lots(price=50.0), {}, "prices do not vary"),
        ({"covariates": "x + crowded"}, lots().eval("crowded = 1 * (n > 4)"), {}, "'crowded' on the location"),
        (
            {"covariates": "lone", "spread_covariates": "lone", "values": "normal"},
            lots(lone=np.arange(120) == 0).astype(float),
            {},
            "'lone' on the spread",
        ),
    ],
)
def test_what_is_not_identified_is_refused(options, frame, reading, message):
    with pytest.raises(ba.InputError, match=message):
        ba.PriceRegression(**options).describe(read(frame, **reading))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": "cauchy"}, "Choose from"),
        ({"format": "dutch"}, "Choose from"),
        ({"signal_noise": -1}, "positive"),
        ({"values": "normal", "signal_noise": 1}, "only one"),
        ({"estimate_shape": True, "values": "normal"}, "lognormal, chi-square"),
        ({"estimate_shape": "no", "values": "lognormal"}, "True or False"),
        ({"types": "k", "values": "normal"}, "cannot depend on types"),
        ({"instrument": "k", "proxies": "x"}, "only one"),
        ({"covariates": ["x"]}, "as text"),
        ({"priors": {"spread": 3}}, "ba.Prior"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ba.InputError, match=message):
        ba.PriceRegression(**options)
