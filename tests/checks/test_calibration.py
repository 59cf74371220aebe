from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.checks.calibration import Calibration, draw_file, ranked_figures
from bayesauction.specs.planning import plan_for
from tests.report.unsampled import KINDS, simulated


@pytest.mark.slow
def test_a_small_study_finds_ranks_uniform(plain_model):
    auctions = plain_model.simulate(40, bidders=[2, 4], seed=0)
    found = plain_model.calibrate(auctions, 20, chains=1, draws=200, workers=1, progress=False)
    summary = found.summary()
    assert (found.fits["failure"] == "").all()
    assert {"sigma", "median_markup", "log_likelihood"} <= set(summary["quantity"])
    assert (summary["status"] == "pass").all()
    assert summary["coverage"].mean() > 0.78


@pytest.mark.slow
def test_a_price_regression_is_calibrated_too():
    auctions = ba.English(ba.LogNormal()).simulate(100, bidders=range(2, 8), seed=0)
    model = ba.PriceRegression(values="normal", format="english")
    found = model.calibrate(auctions, 12, chains=1, draws=200, workers=1, progress=False)
    assert found.ranks.notna().all(axis=None)
    assert (found.summary()["status"] == "pass").all()


@pytest.mark.parametrize(("shift", "width", "status"), [(0, 1, "pass"), (0.5, 1, "fail"), (0, 0.6, "fail")])
def test_a_biased_or_overconfident_posterior_fails(shift, width, status):
    rng = np.random.default_rng(0)
    ranks = (rng.normal(shift, width, (400, 199)) < rng.normal(size=(400, 1))).sum(axis=1)
    assert Calibration(pd.DataFrame({"x": ranks}), pd.DataFrame()).summary()["status"].tolist() == [status]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_simulated_file_keeps_the_design_and_the_priors_and_favours_its_truth(kind):
    template = plan_for(*simulated(kind)[:2])
    plan, truth = draw_file(template, np.random.default_rng(0))
    assert plan.setting is template.setting
    assert replace(plan.recording, bids=0) == replace(template.recording, bids=0)
    assert all(own.prior == template.parameters[name].prior for name, own in plan.parameters.items())
    shifted = [{**truth, "log_median": truth["log_median"] + shift} for shift in (0, -1, 1)]
    assert ranked_figures(plan, shifted, seed=0)["log_likelihood"].argmax() == 0
