"""Values and policy averaged over models."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.results.intervals import summarised
from tests.comparison.fits import PLAIN, approximate_fit

pytestmark = pytest.mark.filterwarnings("ignore::bayesauction.ConvergenceWarning")


def with_values(fit):
    results = fit._results
    makers = results.spec.procedure.interval_tables(results.plan, results.groups["posterior"], 0)
    results.tables["values"] = summarised(makers["values"](), 0.9)
    return fit


def test_by_default_the_weights_are_those_of_compare(sampled, misshapen):
    fits = {"weibull": misshapen, "lognormal": sampled}
    table = ba.compare(fits)
    assert (
        ba.Stack(fits).weights
        == ba.Stack(fits, table).weights
        == pytest.approx(dict(table[["model", "weight"]].values))
    )
    for weights in ({"weibull": 1}, {"weibull": -1, "lognormal": 2}, {"weibull": 0, "lognormal": 0}, [0.5, 0.5]):
        with pytest.raises(ba.InputError, match="weights do not suit"):
            ba.Stack(fits, weights)


def test_all_the_weight_on_one_fit_gives_its_answers(sampled, misshapen):
    stack = ba.Stack({"weibull": misshapen, "lognormal": sampled}, {"weibull": 0, "lognormal": 1})
    pd.testing.assert_frame_equal(stack.optimal_reserve(90), sampled.optimal_reserve(90))
    columns = ["value", "lower", "upper"]
    assert stack.values()[columns].to_numpy() == pytest.approx(sampled.values()[columns].to_numpy(), rel=0.02)


def test_a_stack_has_the_file_as_it_was_read_and_says_who_won(sampled, misshapen):
    stack = ba.Stack({"weibull": misshapen, "lognormal": sampled}, {"weibull": 1, "lognormal": 3})
    assert stack.data is sampled.data
    assert stack.values()["won"].equals(sampled.values()["won"])


def test_expected_revenue_is_the_weighted_mean_and_its_interval_spans_the_models(sampled, misshapen):
    stack = ba.Stack({"weibull": misshapen, "lognormal": sampled}, {"weibull": 1, "lognormal": 3})
    mixed, first, second = (fit.reserve_curve(reserves=[150]).iloc[0] for fit in (stack, misshapen, sampled))
    assert mixed["estimate"] == pytest.approx(0.25 * first["estimate"] + 0.75 * second["estimate"], rel=0.02)
    assert mixed["lower"] < first["upper"] < second["lower"] < mixed["upper"]
    assert stack.predict(pd.DataFrame({"bidders": [3]}))["bids"].tolist() == [3]


@pytest.mark.slow
def test_a_stack_advises_the_equilibrium_bid_against_equilibrium_rivals(sampled, misshapen):
    stack = ba.Stack({"weibull": misshapen, "lognormal": sampled}, {"weibull": 1, "lognormal": 3})
    strong = (sampled.data.truth["value"] - 120).abs().idxmin()
    advice = stack.advise(pd.DataFrame({"bidders": [4]}), value=sampled.data.truth["value"][strong])
    assert advice["bid"][0] == pytest.approx(sampled.data.rows["bid"][strong], rel=0.03)


def test_bids_that_one_model_sets_aside_come_from_the_other_in_any_order_of_rows():
    uncertain = replace(PLAIN, bidders=ba.Uncertain("poisson"))
    auctions = uncertain.simulate(80, sigma=0.3, mean_bidders=3, min_bids=1, seed=0)
    fits = {
        "known": with_values(approximate_fit(PLAIN, auctions)),
        "uncertain": with_values(approximate_fit(uncertain, auctions.take(np.arange(len(auctions))[::-1]))),
    }
    stacked = ba.Stack(fits, {"known": 0.6, "uncertain": 0.4}).values()
    known = fits["known"].values()
    other = known[["auction", "bid"]].merge(fits["uncertain"].values(), how="left")
    lone, both = known["note"].str.contains("fewer than two"), known["value"].notna() & other["value"].notna()
    assert lone.any()
    assert stacked["value"][lone].to_numpy() == pytest.approx(other["value"][lone], rel=0.01)
    assert set(stacked["note"][lone]) == {"averaged over the models that use this bid"}
    withheld = both & stacked["value"].isna()
    assert withheld.sum() <= 5
    assert stacked["note"][withheld].str.contains("no value given").all()
    both &= ~withheld
    ends = np.sort(np.column_stack([known["value"], other["value"]])[both], axis=1)
    assert (stacked["lower"][both] <= 1.001 * ends[:, 0]).all()
    assert (stacked["upper"][both] >= 0.999 * ends[:, 1]).all()
