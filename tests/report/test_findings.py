import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.report.overview import main_findings
from bayesauction.results.rounding import money, percent, rounded, with_interval
from tests.checks.faults import PLAIN, bids_of, read
from tests.report.unsampled import KINDS, TRUTH, results_for, results_of, simulated, told


def number_after(words, text):
    return float(re.search(rf"{words} ([\d.]*\d)", text)[1])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_is_told_in_its_own_words(kind):
    results = results_for(kind)
    text, own, other = told(results), *(["cost", "value"] if results.auctions.procurement else ["value", "costs"])
    assert number_after(f"median bidder's {own} was", text) == pytest.approx(100, rel=0.02)
    assert not re.search(rf"\b({other}|nan|inf|None)\b", text)


def test_missing_bids_come_before_any_markup():
    results = results_for("known")
    checks = results.tables["checks"].copy()
    checks.loc[len(checks)] = ["missing bids", "warn", "Near ties are missing."]
    first, second, *_ = main_findings(replace(results, tables=results.tables | {"checks": checks}), None, [])
    assert first.caution and "assume competition" in first.text and "bayesauction screen" in first.text
    assert second == main_findings(results, None, [])[0]


def test_the_markup_under_another_assumption_stands_beside_the_answer():
    results = results_for("procurement")
    sensitivity = pd.DataFrame({"assumption": ["affiliated values"], "median_markup": [0.25]})
    markup, *_ = main_findings(replace(results, tables=results.tables | {"sensitivity": sensitivity}), None, [])
    assert "With affiliated costs, which bids cannot rule out, it is 25.0%." in markup.text


def test_nearly_equal_bids_still_read_as_sentences():
    model, auctions, truth = simulated("known", sigma=1e-5, heterogeneity=1e-6)
    text = told(results_of(model, auctions, truth | {"sigma": 1e-5, "heterogeneity": 1e-6}, scatter=1e-8))
    assert "typically by less than 0.1%." in text and "a markup of 0.000" in text
    assert not re.search(r"than under|\((\S+) to \1\)|\(under [^)]* to under", text)


@pytest.mark.parametrize(
    ("kind", "words", "truth"),
    [
        ("known", "typically by", 11.0),  # the upper quartile of a t with 15 degrees of freedom, times 0.15
        ("covariates", "risk aversion was", 0.3),
        ("procurement", "Costs above", 115),
        ("latent", "Values below", 85),
        ("latent", "commonest number of bidders was", 4),
        ("bidding cost", "cost a bidder", 2),
        ("entry", "cost a bidder", 4),
        ("english", "average auction had", 4),
    ],
)
def test_the_findings_state_the_simulated_truth(kind, words, truth):
    assert number_after(words, told(results_for(kind))) == pytest.approx(truth, rel=0.03)


def test_the_mean_number_of_hidden_bidders_has_the_interval_of_its_draws():
    results = results_for("bidding cost")
    chances = np.concatenate(results.groups["posterior"]["bidder_chances"].values)
    stated = re.search(r"had [\d.]+ bidders \(([\d.]+) to ([\d.]+)\)", told(results)).groups()
    expected = np.quantile(chances @ results.plan.spec.bidders.support, [0.05, 0.95])
    assert np.array(stated, float) == pytest.approx(expected, abs=0.002)


def test_a_cost_of_bidding_hides_values_above_the_reserve_too():
    results = results_for("bidding cost")
    assert number_after("Values below", told(results)) == pytest.approx(results.auctions.truth["value"].min(), rel=0.03)


def test_second_price_bids_have_no_markup():
    assert "no markups" in told(results_for("vickrey"))
    assert "markup" not in told(results_for("english"))


def test_auctions_left_out_for_want_of_rivals_are_counted():
    rows = bids_of(PLAIN.simulate(50, sigma=0.25, seed=0))
    lone = rows.drop(
        index=rows.index[rows["auction"].isin(rows["auction"].unique()[:7]) & rows["auction"].duplicated()]
    )
    assert "leaves out 7 auctions with fewer than two bids" in told(results_of(PLAIN, read(lone), TRUTH))
    assert "leaves out" not in told(results_for("known"))


def test_outliers_are_counted():
    rows = bids_of(PLAIN.simulate(50, sigma=0.25, seed=0))
    rows.loc[[3, 70], "bid"] *= 10
    assert "2 bids, or 1.0% of all, fit no plausible value" in told(results_of(PLAIN, read(rows), TRUTH))


def test_a_median_behind_the_reserve_is_called_extrapolated():
    model = ba.FirstPrice(ba.LogNormal(), heterogeneity=False)
    results = results_of(model, model.simulate(60, bidders=6, reserve=110, sigma=0.25, seed=0), TRUTH)
    assert "Values below 110, the median among them, are extrapolated" in told(results)


def test_numbers_keep_the_digits_that_matter():
    assert [rounded(n) for n in (1234567.0, 999.9, 0.00012345, -5.0, 0.0)] == [
        "1,230,000",
        "1,000",
        "0.000123",
        "-5.00",
        "0",
    ]
    assert [percent(share) for share in (0.0001, 0.1234, 2.5)] == ["under 0.1%", "12.3%", "250%"]
    assert with_interval(99.67, 98.68, 100.64) == "99.7 (98.7 to 100.6)"
    assert with_interval(13_671_000, 13_662_000, 13_689_000) == "13,670,000 (13,660,000 to 13,690,000)"
    assert with_interval(0.0051, 0.0049, 0.0054, share=True) == "0.51% (0.49% to 0.54%)"
    assert with_interval(3.2e-5, 2.8e-5, 3.7e-5, share=True) == "0.0032% (0.0028% to 0.0037%)"
    assert with_interval(1e-9, 1e-10, 1e-8, share=True) == "under 0.0001%"
    assert [money(n) for n in (41_234.0, 999_999.0, -1.234e9)] == ["41,200", "1.00 million", "-1.23 billion"]
