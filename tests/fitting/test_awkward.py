"""Awkward data get a right answer or a clear refusal."""

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.results.quantities import headlines_and_scores
from bayesauction.results.results import draws_of
from bayesauction.specs.planning import plan_for
from tests.checks.faults import bids_of
from tests.report.approximate import approximate_posterior

pytestmark = pytest.mark.filterwarnings("ignore::bayesauction.ConvergenceWarning")


def quick_fit(model, table):
    return model.fit(ba.read_auctions(table), seed=0, quick=True, draws=400, progress=False)


def true_markup(auctions):
    return (auctions.truth["value"] / auctions.rows["bid"] - 1).median()


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e9, 1e-5])
def test_bids_in_billions_or_thousandths(plain_model, plain_auctions, unit):
    values = quick_fit(plain_model, bids_of(plain_auctions).eval(f"bid = bid * {unit}")).values()
    assert np.nanmedian(np.abs(values["value"] / unit / plain_auctions.truth["value"] - 1)) < 0.015


def test_rounded_bids_with_many_ties(plain_model, plain_auctions):
    table = bids_of(plain_auctions).eval("bid = 5 * floor(bid / 5 + 0.5)")
    assert table.duplicated().mean() > 0.05
    assert quick_fit(plain_model, table).values()["markup"].median() == pytest.approx(
        true_markup(plain_auctions), rel=0.12
    )


def test_five_auctions_are_fitted_with_a_warning_and_four_are_refused(plain_model, plain_auctions):
    fit = quick_fit(plain_model, bids_of(plain_auctions)[:20])
    assert fit.checks().set_index("name").loc["few auctions", "status"] == "warn"
    assert fit.summary().set_index("parameter").loc["sigma", "mean"] == pytest.approx(0.3, rel=0.5)
    with pytest.raises(ba.InputError, match="at least 5"):
        quick_fit(plain_model, bids_of(plain_auctions)[:16])


def test_one_auction_with_200_bidders(plain_model):
    auctions = plain_model.simulate(pd.DataFrame({"size": [200] + [4] * 100}), bidders="size", sigma=0.3, seed=0)
    values = quick_fit(plain_model, bids_of(auctions)).values()
    assert np.quantile(np.abs(values["value"] / auctions.truth["value"] - 1)[:200], 0.9) < 0.003


def test_zero_and_negative_bids_are_set_aside_or_refused_by_line(plain_model, plain_auctions):
    table = bids_of(plain_auctions)
    table.loc[[0, 5], "bid"] = [0, -3]
    try:
        values = quick_fit(plain_model, table).values()
    except ba.InputError as refusal:
        assert "negative" in str(refusal) and "row" in str(refusal)
    else:
        assert values["value"][[0, 5]].isna().all()
        assert (values["note"][[0, 5]] != "").all()


def markup_near_the_peak(model, auctions):
    """Found in NumPy, since each of these models would take a minute to compile."""
    plan = plan_for(model, auctions)
    return headlines_and_scores(plan, draws_of(approximate_posterior(plan), plan), 0)[0]["median_markup"].mean(), plan


def test_bids_rounded_down_to_the_reserve(plain_model):
    auctions = plain_model.simulate(400, bidders=5, reserve=100, seed=0)
    table = bids_of(auctions)
    table.loc[table["bid"] < 100.3, "bid"] = 100
    assert (table["bid"] == 100).sum() > 20
    markup, _ = markup_near_the_peak(plain_model, ba.read_auctions(table, reserve=100, potential=5))
    assert markup == pytest.approx(true_markup(auctions), rel=0.12)


def test_collinear_and_missing_covariates_and_a_category_seen_once():
    lots = pd.DataFrame({"size": np.linspace(0, 2, 200), "kind": ["rare"] + ["a", "b"] * 99 + ["a"]})
    auctions = ba.FirstPrice(ba.LogNormal("size")).simulate(lots, coefficients=[0.5], seed=0)
    table = bids_of(auctions).join(auctions.covariates, on="auction").eval("twice = 2 * size")
    table.loc[table["auction"] == "7", ["size", "twice"]] = np.nan
    model = ba.FirstPrice(ba.LogNormal("size + twice + C(kind)"), heterogeneity=False)
    markup, plan = markup_near_the_peak(model, ba.read_auctions(table))
    assert markup == pytest.approx(true_markup(auctions), rel=0.12)
    assert len(plan.auctions) == 199
    assert "twice" in " ".join(plan.auctions.notes)
