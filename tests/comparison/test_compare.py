"""Ranking fits by leave-one-out scores."""

import io
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.comparison.weighing import stacking_weights
from tests.comparison.fits import PLAIN, approximate_fit

# A normal approximation with few draws often has a large Pareto k.
pytestmark = pytest.mark.filterwarnings("ignore::bayesauction.ConvergenceWarning")

BIDDERS = {"known": ba.Known(), "uncertain": ba.Uncertain("poisson")}


def read_again(auctions, rows=None, **flags):
    return ba.read_auctions((auctions.rows if rows is None else rows)[["auction", "bid"]], **flags)


def test_the_true_family_wins_with_the_score_that_arviz_gives_it(sampled, misshapen):
    table = ba.compare({"weibull": misshapen, "lognormal": sampled})
    assert table["model"].tolist() == ["lognormal", "weibull"]
    loo = az.loo(sampled.idata)
    assert table["elpd"][0] == pytest.approx(loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo, abs=0.05)
    assert table["se"][0] == pytest.approx(loo.se, rel=0.01)
    assert table["difference"][1] < -2 * table["difference_se"][1]
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"][0] > 0.7


@pytest.fixture(scope="module")
def uncertain_fits():
    truth = replace(PLAIN, bidders=BIDDERS["uncertain"])
    auctions = truth.simulate(150, sigma=0.4, mean_bidders=3, min_bids=1, seed=0)
    models = {"known": ba.Known(), "uncertain": BIDDERS["uncertain"], "wider": ba.Uncertain("negative-binomial")}
    return {name: approximate_fit(replace(PLAIN, bidders=bidders), auctions) for name, bidders in models.items()}


def test_beside_known_the_others_are_scored_on_its_auctions_given_the_count(uncertain_fits):
    table = ba.compare({name: uncertain_fits[name] for name in ("known", "uncertain")})
    counts = uncertain_fits["known"].data.counts
    assert table["model"][0] == "uncertain"
    assert set(table["scored"]) == {"bids given their number"}
    assert set(table["auctions"]) == {(counts > 1).sum()}
    assert f"{(counts == 1).sum()} others are set aside by 'known'" in table["note"][0]


def test_the_two_scores_differ_by_the_law_of_the_count(uncertain_fits):
    auctions = uncertain_fits["known"].data
    contested = read_again(auctions.take(auctions.counts > 1))
    known, uncertain = (
        approximate_fit(replace(PLAIN, bidders=BIDDERS[name]), contested) for name in ("known", "uncertain")
    )
    whole = ba.compare({"a": uncertain, "b": uncertain})
    given = ba.compare({"a": uncertain, "known": known}).set_index("model")
    law = stats.poisson(np.mean([draw["mean_bidders"] for draw in uncertain._results.draws()]))
    assert whole["scored"][0] == "bids and their number"
    assert whole["elpd"][0] - given["elpd"]["a"] == pytest.approx(
        (law.logpmf(contested.counts) - law.logsf(1)).sum(), abs=2
    )


def test_a_needless_parameter_makes_no_clear_difference(uncertain_fits):
    table = ba.compare({name: uncertain_fits[name] for name in ("uncertain", "wider")})
    assert set(table["auctions"]) == {len(uncertain_fits["wider"].data)}
    assert abs(table["difference"][1]) < 4


def test_the_order_of_the_rows_does_not_matter(sampled, misshapen):
    shuffled = sampled.data.take(np.random.default_rng(0).permutation(len(sampled.data)))
    straight = ba.compare({"a": sampled, "b": misshapen})
    mixed = ba.compare({"a": sampled, "b": approximate_fit(misshapen.model, shuffled)})
    assert mixed["difference_se"][1] == pytest.approx(straight["difference_se"][1], rel=0.01)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda data: data.take(np.arange(150)), "800 bids in 200 auctions against 600 bids in 150"),
        (lambda data: read_again(data, data.rows.assign(bid=2 * data.rows["bid"])), "not the same"),
        (lambda data: read_again(data, procurement=True), "sales and the other as procurement"),
    ],
)
def test_fits_on_different_data_are_refused(sampled, change, reason):
    with pytest.raises(ba.InputError, match=reason):
        ba.compare({"a": sampled, "b": approximate_fit(PLAIN, change(sampled.data), draws=4)})


def test_closing_prices_are_not_scored_against_bids(sampled):
    english = approximate_fit(ba.English(ba.LogNormal()), sampled.data, draws=4)
    with pytest.raises(ba.InputError, match="closing prices"):
        ba.compare({"first-price": sampled, "english": english})


def test_only_several_named_fits_are_compared(sampled):
    for fits in ({"a": sampled}, [sampled, sampled], {"a": sampled, "b": PLAIN}):
        with pytest.raises(ba.InputError, match="Give"):
            ba.compare(fits)


def test_an_auction_that_sways_the_fit_is_warned_of(sampled):
    groups = {name: group.copy(deep=True) for name, group in sampled._results.groups.items()}
    swayed = groups["log_likelihood"]["bids"].values
    swayed[..., 7] -= np.random.default_rng(0).exponential(1.5, swayed.shape[:2])
    with pytest.warns(ba.ConvergenceWarning, match="'swayed': Pareto k exceeds 0.7 for 1 of 200 .* --folds"):
        table = ba.compare({"sound": sampled, "swayed": ba.Fit(replace(sampled._results, groups=groups))})
    assert table["unreliable"].tolist() == [0, 1]


def test_stacking_recovers_the_shares_of_a_mixture():
    rng = np.random.default_rng(0)
    points = rng.normal(np.where(rng.random(5000) < 0.7, -2, 2))
    weights = stacking_weights(stats.norm.logpdf(points[:, None], [-2, 2, 30]))
    assert weights == pytest.approx([0.7, 0.3, 0], abs=0.03)


def test_the_command_names_each_folder_as_typed(sampled, misshapen, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sampled.save("right/fit.nc")
    misshapen.save("wrong/fit.nc")
    assert main(["compare", "./wrong", "right/", "--csv"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["model"].tolist() == ["right/", "./wrong"]
    assert main(["compare", "wrong", "right"]) == 0
    assert "right predicts best, by over two standard errors" in capsys.readouterr().out
    for folders in (["right"], ["right", "right"], ["right", "missing"]):
        assert main(["compare", *folders]) == 2
