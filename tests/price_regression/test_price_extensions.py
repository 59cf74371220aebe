"""Rezende's extensions on simulated auctions: each recovers the truth where the plain regression does not."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from benchmarks import price_designs as designs
from benchmarks.price_regression import EXTENSIONS
from tests.classical.samples import from_games
from tests.game import Game, exactly

pytestmark = pytest.mark.filterwarnings("ignore::bayesauction.ConvergenceWarning")


def briefly(model, auctions):
    return model.fit(auctions, seed=1, chains=1, draws=200, progress=False)


@cache
def fitted(case, plain=False):
    design, options, addition, _ = EXTENSIONS[case]
    model = ba.PriceRegression(covariates="broken", format="english", **options, **({} if plain else addition))
    return briefly(model, design(2500, 1)) if plain else model.fit(design(2500, 1), seed=1, progress=False)


def misses(fit, parameter, truth):
    row = fit.summary().set_index("parameter").loc[parameter]
    return abs(row["mean"] - truth) / row["sd"]


def misses_of(table, centre, truth):
    return np.abs(table[centre] - truth) / ((table["upper"] - table["lower"]) / 3.29)


def played_prices(fit, lots):
    """The mean price of each row of `lots` in the reference auction, over 20,000 plays."""
    many = lots.loc[lots.index.repeat(20_000)].assign(broken=fit.data.covariates["broken"].mean())
    return designs.prices(many, np.random.default_rng(0)).reshape(len(lots), -1).mean(axis=1)


def statuses(fit):
    return fit.checks().set_index("name")["status"]


@pytest.mark.slow
@pytest.mark.parametrize("case", EXTENSIONS)
def test_the_addition_removes_a_bias_of_the_plain_model(case):
    parameter, truth = EXTENSIONS[case][-1]
    assert misses(fitted(case), parameter, truth) < 3.5
    assert misses(fitted(case, plain=True), parameter, truth) > 5


def test_an_estimated_shape_gives_the_distribution_of_values():
    fit, family = fitted("shape"), stats.lognorm(0.4)
    table, mean = fit.distribution(), 200 - 60 * fit.data.covariates["broken"].mean()
    truth = mean + 30 * (family.ppf(table["quantile"]) - family.mean()) / family.std()
    assert misses(fit, "sigma", 0.4) < 3.5 and misses_of(table, "value", truth).max() < 3.5
    assert statuses(fit)["shape parameter"] == "pass"


def test_a_few_prices_are_said_not_to_pin_down_a_shape():
    fit = briefly(replace(fitted("shape").model, values="chi-square"), designs.skewed_values(100, 1))
    assert statuses(fit)["shape parameter"] == "warn"


@pytest.mark.slow
def test_prices_follow_the_number_of_each_type():
    fit = fitted("types")
    table = fit.prices()
    truth = played_prices(fit, pd.DataFrame({"bidders": table["n"], "dealers": table["of_one_type"]}))
    assert misses_of(table, "price", truth).max() < 4
    auctions = table.assign(truth=truth).loc[table.index.repeat(table["auctions"])]
    within = auctions[["of_one_type", "truth"]] - auctions.groupby("n")[["of_one_type", "truth"]].transform("mean")
    effects = fit.effects()
    assert effects["effect"].tolist() == ["dealers"] and effects["lower"].item() > 0
    assert misses_of(effects, "estimate", np.polyfit(within["of_one_type"], within["truth"], 1)[0]).item() < 3.5


def test_symmetric_bidders_show_no_effect_of_their_type():
    auctions = designs.skewed_values(600, 1)
    labelled = auctions.covariates.assign(tall=np.random.default_rng(0).binomial(auctions.counts, 0.5))
    effects = briefly(
        ba.PriceRegression(covariates="broken", types="tall"), replace(auctions, covariates=labelled)
    ).effects()
    assert misses_of(effects, "estimate", 0).item() < 3.5


def test_prices_follow_the_bidders_whom_the_instrument_reveals():
    fit = fitted("instrument")
    table = fit.prices()
    truth = played_prices(fit, pd.DataFrame({"bidders": table["n"] * (1 + (table["instrument"] == "online"))}))
    assert misses_of(table, "price", truth).max() < 3.5
    assert fit.effects()["effect"].tolist() == ["venue[online]"] and fit.effects()["lower"].item() > 10


@pytest.mark.slow
def test_a_latent_count_finds_the_size_of_the_error_and_comes_nearer_the_true_numbers():
    fit = fitted("proxies")
    assert misses(fit, "count_error", np.sqrt(2 * 0.25)) < 3.5 and statuses(fit)["proxies"] == "pass"
    table, true = fit.auctions(), fit.data.covariates["bidders"].to_numpy()
    assert np.std(table["bidders_mean"] - true) < 0.7 * np.std(table["bidders"] - true)


@pytest.mark.slow
@pytest.mark.parametrize("case", EXTENSIONS)
def test_a_saved_fit_keeps_the_addition(case, tmp_path):
    fit = fitted(case)
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path)
    assert (loaded.model, str(loaded)) == (fit.model, str(fit))
    pd.testing.assert_frame_equal(loaded.prices(), fit.prices())
    # Another level is worked out afresh, from the plan as it was saved.
    pd.testing.assert_frame_equal(loaded.prices(interval=0.5), fit.prices(interval=0.5))
    assert (loaded.prices(interval=0.5)["upper"] < fit.prices()["upper"]).all()


@pytest.mark.parametrize("case", ["shape", "types", "instrument"])
def test_least_squares_is_given_the_same_addition_and_agrees(case):
    table = ba.side_by_side(fitted(case)).table
    assert table["quantity"].eq("expected price with n bidders").sum() == len(fitted(case).prices())
    ours = table[table["quantity"] != "expected price with n bidders"]
    assert ((ours["bayesian"] - ours["classical"]).abs() < ours["classical_upper"] - ours["classical_lower"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("values", "procurement"), [(None, False), (None, True), ("uniform", True)])
def test_winning_first_price_bids_give_the_order_statistics_of_values(values, procurement):
    games = [Game(stats.uniform(100, 100), exactly(n), procurement=procurement) for n in (2, 3, 4, 5)]
    frame = from_games(games, 500, places=1)[["auction", "bid", "bids"]]
    auctions = ba.read_auctions(frame, bid="bid", observed="winner", count="bids", procurement=procurement)
    table = briefly(ba.PriceRegression(values=values), auctions).order_statistics()
    weaker = table["place"] if procurement else table["n"] + 1 - table["place"]
    assert misses_of(table, "value", 100 + 100 * weaker / (table["n"] + 1)).max() < 3.5
    assert len(table) == (14 if values else 10) and (table["upper"] - table["lower"]).median() < 6


@pytest.mark.parametrize(
    ("case", "table", "message"),
    [
        ("types", "order_statistics", "bidders are alike"),
        ("instrument", "distribution", "Name a family"),
        ("shape", "effects", "types or an instrument"),
    ],
)
def test_a_table_that_the_model_cannot_give_is_refused(case, table, message):
    with pytest.raises(ba.InputError, match=message):
        getattr(fitted(case), table)()
