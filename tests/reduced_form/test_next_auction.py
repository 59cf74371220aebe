"""Forecasts and advice, against games that share no code with the package."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.reduced_form.next_auction import answers
from bayesauction.reduced_form.next_auction.fitting import forecaster_of
from bayesauction.reduced_form.next_auction.held_out import held_out, near_mode, scored
from bayesauction.reduced_form.next_auction.reading import read_new, with_values
from bayesauction.reduced_form.next_auction.trends import CountModel, Drift
from benchmarks.bidding_games import Game, affiliated_history, with_firms
from tests.policy.chosen import Chosen, posterior_at

JOB = pd.DataFrame({"estimate": [1000.0], "cost": 950.0})


def fitted(bids, *columns, procurement=True, covariates=None, **options):
    auctions = ba.read_auctions(bids[["auction", "bid", "estimate", *columns]], procurement=procurement, **options)
    model = ba.ReducedForm(scale="estimate", covariates=covariates, bidders="either")
    plan = model.procedure.plan(model, auctions)
    return forecaster_of(plan, near_mode(plan), auctions)


def prepared(forecaster, frame):
    return forecaster.prepared(read_new(forecaster.plan, forecaster.given, frame))


def forecast(forecaster, frame):
    return answers.forecast(forecaster, prepared(forecaster, frame), 0.9)


def advise(forecaster, frame, value="cost"):
    return answers.advise(forecaster, *with_values(prepared(forecaster, frame), frame, value), 0.9, value)


@pytest.fixture(scope="module")
def fixed():
    """Rivals who add 25%, which is far more than the bids' spread would suggest."""
    game = Game(markup=0.25)
    return game, fitted(game.history(500, np.random.default_rng(0)))


@pytest.fixture(scope="module")
def firms():
    bids, levels = with_firms(Game(markup=0.1), 400, 40, np.random.default_rng(0))
    kinds = np.where(bids["auction"] % 2, "road", "bridge")
    return fitted(bids.assign(kind=kinds), "firm", "kind", bidder_id="firm", covariates="kind"), levels


def test_advice_earns_what_an_oracle_does_and_wins_as_often_as_it_says(fixed):
    game, forecaster = fixed
    jobs = game.jobs(200, np.random.default_rng(1))
    advice = advise(forecaster, jobs[["auction", "estimate", "cost", "bidders"]])
    share, wins = game.judge(jobs, advice.table["bid"].to_numpy())
    assert share > 0.95 and advice.pooled
    assert advice.table["win_probability"].mean() == pytest.approx(wins, abs=0.03)


def test_her_past_costs_put_right_the_stated_chance_of_a_single_job(fixed):
    game, bids = fixed[0], fixed[0].history(500, np.random.default_rng(0))
    hers = fitted(bids.assign(cost=bids["cost"].where(~bids["auction"].duplicated())), "cost")
    errors, job = [], JOB.assign(bidders=4)
    for forecaster in (hers, fixed[1]):
        advice = advise(forecaster, job).table
        errors.append(game.judge(job, advice["bid"].to_numpy())[1] - advice["win_probability"][0])
    assert abs(errors[0]) < 0.04 and errors[1] > 0.08


def test_the_advice_tops_its_curve_along_which_rivals_stay_put(fixed):
    forecaster = fixed[1]
    table, curve, pooled = advise(forecaster, JOB.assign(bidders=4))
    assert not pooled and table["lower"][0] < table["bid"][0] < table["upper"][0]
    assert table["expected_profit"][0] == pytest.approx(curve["expected_profit"].max(), rel=0.01)
    assert curve["bid"].is_monotonic_increasing and curve["win_probability"].is_monotonic_decreasing
    # A bid that was made reveals the shock, so its chance falls far more slowly than that of a bid she only weighs.
    made = forecast(forecaster, curve[["bid"]].assign(estimate=1000.0, bidders=4))["win_probability"]
    assert made.iloc[-1] / made.iloc[0] > 2 * curve["win_probability"].iloc[-1] / curve["win_probability"].iloc[0]


def test_forecasts_match_the_game(fixed):
    game, forecaster = fixed
    bids = game.history(4000, np.random.default_rng(2)).eval("bid = bid / estimate * 1000")
    winners = bids.groupby("auction").agg({"bid": "min", "bidders": "first"})
    table = forecast(forecaster, pd.DataFrame({"estimate": 1000.0, "bidders": [None, 2], "bid": [900, None]}))
    for row, prices in enumerate([winners["bid"], winners.query("bidders == 2")["bid"]]):
        np.testing.assert_allclose(
            table.loc[row, ["lower", "winning_bid", "upper"]].astype(float),
            prices.quantile([0.05, 0.5, 0.95]),
            rtol=0.05,  # two standard errors of a tail that 100 auctions with two bids show
        )
    assert table["bids"].tolist() == pytest.approx([4, 2], abs=0.2)
    assert table["percentile"][0] == pytest.approx(100 * (winners["bid"] < 900).mean(), abs=3)
    assert np.isnan(table.loc[1, ["percentile", "win_probability"]].astype(float)).all()


def test_the_chance_of_a_bid_that_was_made_is_that_of_the_game(fixed):
    game, forecaster = fixed
    bids = game.history(20_000, np.random.default_rng(3)).query("bidders == 3")
    won, ratios = bids["bid"] == bids.groupby("auction")["bid"].transform("min"), bids["bid"] / bids["estimate"]
    stated = forecast(forecaster, pd.DataFrame({"estimate": 1.0, "bidders": 3, "bid": [1.1, 1.25, 1.4]}))
    shares = [won[(ratios - bid).abs() < 0.03].mean() for bid in (1.1, 1.25, 1.4)]
    np.testing.assert_allclose(stated["win_probability"], shares, atol=0.05)


def test_a_reserve_limits_the_advice_and_may_leave_the_lot_unsold(fixed):
    frame = pd.DataFrame({"estimate": 1000.0, "cost": [900.0, 1000.0], "reserve": 950.0})
    table = advise(fixed[1], frame).table
    assert table["bid"][0] == 950 and np.isnan(table["bid"][1]) and "no bid that meets" in table["note"][1]
    assert 0.6 < forecast(fixed[1], frame)["no_sale"][0] < 0.95


def test_advice_beyond_the_file_says_so(fixed):
    notes = advise(fixed[1], JOB, [1000, 4000]).table["note"]
    assert notes.tolist() == ["", answers.BEYOND]


def test_a_sale_behind_a_reserve_is_advised_as_its_equilibrium():
    """Three bidders with values uniform on (0, 1) and a reserve r bid v - (v³ - r³) / 3v²."""
    values = np.random.default_rng(0).random((600, 3))
    bids = np.where(values > 0.3, values - (values**3 - 0.3**3) / (3 * values**2), np.nan)
    table = pd.DataFrame({"auction": np.arange(1800) // 3, "bid": bids.ravel(), "estimate": 1.0})
    forecaster = fitted(table, procurement=False, reserve=0.3, potential=3)
    advice = advise(forecaster, pd.DataFrame({"estimate": [1.0]}), [0.6, 0.8]).table
    np.testing.assert_allclose(advice["bid"], [0.425, 0.547], rtol=0.05)
    np.testing.assert_allclose(advice["win_probability"], [0.36, 0.64], atol=0.08)
    assert forecast(forecaster, pd.DataFrame({"estimate": [1.0]}))["no_sale"][0] == pytest.approx(0.027, abs=0.015)


def test_a_preference_is_worth_its_share():
    bids = Game(markup=0.1).history(200, np.random.default_rng(0))
    bids = bids.assign(size=np.where(bids.index % 3, "large", "small"))
    forecaster = fitted(bids, "size", bidder_type="size", preference={"small": 0.1})
    made = forecast(
        forecaster, pd.DataFrame({"estimate": 1000.0, "bid": 1050.0, "type": ["large", "small"], "bidders": 4})
    )
    advice = advise(forecaster, pd.DataFrame({"estimate": 1000.0, "cost": 950.0, "type": ["large", "small", ""]})).table
    assert made["win_probability"][1] > made["win_probability"][0] + 0.15
    assert advice["expected_profit"][1] > 1.5 * advice["expected_profit"][0] and advice["bid"][2] == advice["bid"][0]


def test_firms_levels_are_found_and_their_intervals_cover(firms):
    table = firms[0].firms_table(0.9).set_index("firm")
    truth = np.expm1(firms[1] - np.average(firms[1][table.index], weights=table["bids"]))[table.index]
    assert np.corrcoef(table["level"], truth)[0, 1] > 0.85
    assert truth.between(table["lower"], table["upper"]).mean() >= 0.75 and table["wins"].sum() == 400


def test_naming_rivals_predicts_wins_better(firms):
    named, unnamed = (scored(firms[0], firms[0].given.take(np.arange(60)), 0.9, own) for own in (True, False))
    assert named.log_loss() < unnamed.log_loss() < unnamed.log_loss("naive")
    order = firms[1].sort_values().index
    frame = pd.DataFrame({"rivals": [";".join(order[:3]), ";".join(order[-3:]), "x;y;z"]}).assign(
        **JOB.iloc[0], kind="road"
    )
    table = advise(firms[0], frame).table
    assert table["expected_profit"][0] < table["expected_profit"][2] < table["expected_profit"][1]
    assert "'x', 'y', 'z'" in table["note"][2] and forecast(firms[0], frame)["bids"].tolist() == [4, 4, 4]


def test_a_covariate_may_have_the_name_of_a_special_column():
    bids = Game().history(40, np.random.default_rng(0))
    bids = bids.assign(type=np.where(bids["auction"] % 2, "road", "bridge"), floor=bids["auction"] % 5)
    forecaster = fitted(bids, "type", "floor", covariates="type + floor")
    assert scored(forecaster, forecaster.given, 0.9).coverage > 0.8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": ["road", "tunnel"]}, "row 1"),
        ({"estimate": [1000, None]}, "row 1"),
        ({"bidders": [3, 2.5]}, "2.5 in row 1"),
        ({"bidders": [4, 2], "rivals": "F1;F2"}, "row 1, 'bidders' leaves no room"),
        ({"rivals": ["F1", "F1; F1"]}, "row 1, a firm is named twice"),
        ({"bidders": [2, 1]}, "row 1, a lone bidder"),
        ({"cost": [900, -5]}, "row 1"),
        ({"floor": 900, "reserve": [0, 800]}, "row 1, the floor is above"),
    ],
)
def test_a_flawed_new_auction_is_named(firms, changes, message):
    with pytest.raises(ba.InputError, match=message):
        advise(firms[0], pd.DataFrame({"estimate": [1000.0] * 2, "cost": 900.0, "kind": "road"}).assign(**changes))


def test_rivals_cannot_be_named_if_the_file_names_none(fixed):
    with pytest.raises(ba.InputError, match="--bidder-id"):
        forecast(fixed[1], JOB.assign(rivals="F1"))


@pytest.mark.slow
def test_a_forecast_starts_from_the_latest_level_and_widens_with_time():
    bids = Game(tau=0.05, markup=0.1).history(300, np.random.default_rng(0))
    bids = bids.assign(
        bid=bids["bid"] * np.exp(0.6 * bids["auction"] / 300),
        day=pd.Timestamp("2020") + pd.to_timedelta(4 * bids["auction"], "D"),
    )
    forecaster = fitted(bids, "day", date="day")
    table = forecast(forecaster, pd.DataFrame({"estimate": 1000.0, "bidders": 4, "date": ["2023-04-20", "2030-01-01"]}))
    assert table["winning_bid"][0] == pytest.approx(1100 * np.exp(0.6 - 0.12), rel=0.06)
    widths = np.log(table["upper"] / table["lower"])
    assert widths[0] < 0.4 and widths[1] > 1.5 * widths[0]
    tested = held_out(forecaster, 0.9)
    assert tested.latest and tested.auctions["auction"].astype(int).min() == 240


def test_a_level_that_does_not_drift_is_left_nearly_alone():
    rng = np.random.default_rng(0)
    drift = Drift.of(np.arange(600.0), rng.normal(0, 0.2, 600), np.full(600, 0.01), 0.17)
    assert np.abs(drift.means).max() < 0.03 and drift.remaining > 0.95


def test_the_number_of_bids_follows_the_covariates():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(1 + 0.4 * (sizes := rng.normal(size=3000))))
    chances = CountModel.of(counts, sizes[:, None], counts).chances(np.array([[-1.0], [1.0]]))
    np.testing.assert_allclose(chances @ np.arange(chances.shape[1]), np.exp([0.6, 1.4]), rtol=0.1)


@pytest.mark.slow
def test_advice_allows_for_a_secret_floor():
    game, rng = Game(0.1, 0.04, 0.2, floored=True), np.random.default_rng(0)
    forecaster = fitted(game.history(300, rng), "least", floor="least", secret_floor=True)
    jobs = game.jobs(60, rng).assign(bidders=5)
    advice = advise(forecaster, jobs[["estimate", "cost", "bidders"]]).table
    share, wins = game.judge(jobs, advice["bid"].to_numpy())
    assert share > 0.9 and advice["win_probability"].mean() == pytest.approx(wins, abs=0.05)
    assert forecast(forecaster, JOB.assign(floor=1050))["lower"][0] > 1050


def test_at_a_published_floor_bids_are_censored_and_ties_are_drawn_by_lot():
    bids = Game(0.12, 1e-6, 0.0).history(300, np.random.default_rng(0)).assign(estimate=1.0)
    bids["bid"] = np.maximum(np.exp(np.random.default_rng(1).normal(0, 0.12, len(bids))), 0.95)
    forecaster, at_floor = fitted(bids, floor=0.95), 0.3345
    assert forecaster.mean_draw["spread"] == pytest.approx(0.12, rel=0.2)
    advice = advise(forecaster, pd.DataFrame({"estimate": [1.0], "cost": 0.7, "bidders": 4})).table
    assert advice["bid"][0] == 0.95
    assert advice["win_probability"][0] == pytest.approx((1 - (1 - at_floor) ** 4) / (4 * at_floor), abs=0.04)


def test_affiliated_markups_are_those_of_milgrom_and_weber():
    bids = affiliated_history(0.12, 0.12, 400, np.random.default_rng(0))
    forecaster = fitted(bids)
    plans = [replace(forecaster.plan, spec=replace(forecaster.plan.spec, affiliated=own)) for own in (True, False)]
    found = [plan.spec.procedure.figures(plan, forecaster.draws[:8], 0)["median_markup_known"].mean() for plan in plans]
    assert found[0] == pytest.approx((1 - bids["cost"] / bids["bid"]).median(), rel=0.15) and found[1] < 0.85 * found[0]


@pytest.fixture(scope="module")
def log():
    return Game().log(2000, np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize("columns", [["cost"], ["paid"], []])
def test_advice_from_one_bidders_log_survives_saving(log, columns, tmp_path):
    auctions = ba.read_auctions(log[["bid", "estimate", "won", *columns]], procurement=True, observed="own", won="won")
    fit, jobs = (
        ba.ReducedForm(scale="estimate").fit(auctions, seed=0, progress=False),
        Game().jobs(100, np.random.default_rng(1)),
    )
    advice = fit.advise(jobs[["estimate", "cost"]], value="cost")
    assert Game().judge(jobs, advice["bid"].to_numpy(), knows_number=False)[0] > 0.9
    assert fit.forecast(JOB)["winning_bid"][0] == pytest.approx(
        1000 * (log["paid"] / log["estimate"]).median(), rel=0.05
    )
    fit.save(tmp_path / "fit.nc", keep=True)
    pd.testing.assert_frame_equal(ba.load(tmp_path / "fit.nc").advise(jobs[["estimate", "cost"]], value="cost"), advice)


def test_a_log_in_which_worse_bids_win_is_refused(log):
    auctions = ba.read_auctions(log[["bid", "estimate", "won"]], observed="own", won="won")
    with pytest.raises(ba.InputError, match="--procurement"):
        ba.ReducedForm(scale="estimate").fit(auctions)


@pytest.mark.slow
def test_an_equilibrium_fit_advises_against_the_real_rivals():
    """They add 40%, so an equilibrium model that is told the true costs expects far lower bids."""
    game = Game(0.1, 0.08, 0.4)
    bids = game.history(250, np.random.default_rng(0))[["auction", "bid", "estimate"]]
    auctions, model = ba.read_auctions(bids, procurement=True), ba.FirstPrice(ba.LogNormal(scale="estimate"))
    fit, job = Chosen(posterior_at(model, auctions, {"median_value": 1100, "sigma": 0.1})), JOB.assign(bidders=4)
    advice = fit.advise(job, value="cost")
    assert game.judge(job, advice["bid"].to_numpy())[0] > 0.9
    assert len(fit.bid_curve(job, value=950)) > 20 and fit.plot_bid_curve(value=950).axes
    assert 0.3 < fit.forecast(job.assign(bid=1270))["win_probability"][0] < 0.6


def test_a_preference_that_the_top_two_bids_cannot_show_is_refused_and_not_dropped():
    bids = Game(markup=0.1).history(60, np.random.default_rng(0))
    bids["n"], bids["size"] = bids.groupby("auction")["bid"].transform("size"), np.resize(["big", "small"], len(bids))
    best = bids.sort_values("bid").groupby("auction").head(2)
    options = {"observed": "top-two", "count": "n", "bidder_type": "size", "preference": {"small": 0.05}}
    with pytest.raises(ba.InputError, match="preference"):
        advise(fitted(best, "n", "size", **options), JOB)


@pytest.mark.slow
def test_auctions_are_held_out_although_the_latest_had_no_ceiling():
    bids = Game(markup=0.1).history(60, np.random.default_rng(0))
    order = bids["auction"].rank(method="dense")
    bids["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(order, "D")
    bids["limit"] = (1.01 * bids.groupby("auction")["bid"].transform("max")).where(order < 40)
    assert len(held_out(fitted(bids, "day", "limit", date="day", reserve="limit"), 0.9).auctions) == 12
