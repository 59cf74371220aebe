"""Zheng's reference auction, against figures worked out by quadrature apart from the package."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.report.policy import Policy, policy_over, policy_section
from tests.policy.chosen import estimates, known_exactly

MEAN_VALUE, ENTRANTS, RESERVE, ENTRY_COST = 12_931.57, 16.12, 19_243.17, 781.15
MEDIAN = MEAN_VALUE * np.log(2)


def zheng(structural=False, **entry):
    model = ba.FirstPrice(ba.Exponential(), ba.Entry(structural=structural), heterogeneity=False)
    return known_exactly(model, {"reserve": RESERVE, "bidders": 25}, median_value=MEDIAN, **entry)


def test_entry_cost_best_numbers_and_the_cost_of_thickness():
    found = estimates(zheng(mean_bidders=ENTRANTS).market_thickness("reserve"))
    assert found["entry_cost"] == pytest.approx(ENTRY_COST, rel=5e-4)
    assert found[["most_who_all_enter", "best_number_for_society", "best_number_for_seller"]].tolist() == [16, 16, 17]
    assert found["thickness_cost_to_society"] == pytest.approx(358, abs=2)


def test_the_winner_keeps_one_mean_value_as_exponential_values_imply():
    found = estimates(zheng(mean_bidders=ENTRANTS).market_thickness())
    assert found["winner_payoff"] == pytest.approx(MEAN_VALUE - ENTRY_COST, rel=5e-4)


def test_revenue_and_welfare_by_the_number_invited():
    curve = zheng(mean_bidders=ENTRANTS).bidders_curve(RESERVE, bidders=[15, 16, 17, 25])
    figures = curve.pivot(index="bidders", columns="quantity", values="estimate") + RESERVE
    assert figures["payoff"].to_numpy() == pytest.approx([30_307.22, 31_039.16, 31_237.54, 31_128.06], abs=4)
    assert figures["welfare"][15] == pytest.approx(31_243.37, abs=4)


def test_with_25_potential_bidders_entry_is_mixed():
    fit = zheng(structural=True, entry_cost_share=ENTRY_COST / MEDIAN)
    found = estimates(fit.market_thickness(RESERVE))
    assert found["entrants"] / 25 == pytest.approx(0.64963, abs=3e-4)
    assert found["thickness_cost_to_seller"] == pytest.approx(31_237.54 - 31_128.06, abs=2)


def test_in_procurement_with_no_ceiling_the_entry_cost_is_the_fits_own():
    model = ba.FirstPrice(ba.LogNormal(), ba.Entry(structural=True), heterogeneity=True)
    fit = known_exactly(model, {"procurement": True, "bidders": 12}, sigma=0.2, entry_cost_share=0.02)
    found = estimates(fit.market_thickness(150))
    assert found["entry_cost"] == pytest.approx(2)
    assert found["most_who_all_enter"] < found["entrants"] < 12


def test_a_model_without_entry_has_no_answer():
    with pytest.raises(ba.InputError, match=r"ba.Entry\(\)"):
        known_exactly(ba.FirstPrice(ba.LogNormal())).market_thickness()


def test_the_report_says_once_that_a_fit_has_not_converged():
    doubtful = replace(zheng(mean_bidders=ENTRANTS).posteriors[0], converged=False)
    assert " ".join(policy_over([doubtful], 0.9, "reserve").notes).count("not converged") == 1


def test_the_report_answers_them_in_words():
    fit = zheng(mean_bidders=ENTRANTS)
    table = pd.concat([fit.optimal_reserve("reserve"), fit.market_thickness("reserve")])
    section = policy_section(Policy(table, fit.reserve_curve("reserve"), fit.bidders_curve("reserve"), []))
    assert "Entering costs a bidder 781. Inviting only 17 would gain the seller" in section.paragraphs[-1]
    assert section.tables[0].set_index("On average")["Now"]["Bidders' surplus"] == "0"
