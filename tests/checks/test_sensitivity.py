"""The checks on priors and smoothing, against real refits."""

from dataclasses import replace

import numpy as np
import pytest

import bayesauction as ba
from bayesauction.checks.priors import prior_moves, prior_predictive_check, smoothing_moves
from bayesauction.specs.planning import plan_for
from tests.report.unsampled import KINDS, simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayesauction.ConvergenceWarning")


def refitted(model, auctions, **changes):
    return replace(model, **changes).fit(auctions, seed=0, chains=1, draws=600, progress=False)


def markup(fit):
    return fit.summary().set_index("parameter").loc["median_markup", "mean"]


def status(fit, name):
    return fit.checks().set_index("name").loc[name, "status"]


def predicted(moves, cause):
    return next(move.share for move in moves if (move.figure, move.cause) == ("median_markup", cause))


def test_an_ordinary_fit_passes(plain_fit):
    for name in ("prior predictive", "sensitivity to priors", "sensitivity to smoothing"):
        assert status(plain_fit, name) == "pass"


@pytest.mark.slow
def test_a_prior_that_pulls_is_named_with_the_move_that_a_refit_shows(plain_model):
    auctions = plain_model.simulate(15, sigma=0.3, seed=0)
    once, twice = (
        refitted(plain_model, auctions, priors={"sigma": ba.Prior("LogNormal", mu=np.log(1.2), sigma=width)})
        for width in (0.3, 0.3 / np.sqrt(2))
    )
    assert status(once, "sensitivity to priors") == "warn"
    moves = prior_moves(once._results.plan, once._results.groups["posterior"])
    assert predicted(moves, "sigma") == pytest.approx(markup(twice) / markup(once) - 1, rel=0.4)


@pytest.mark.slow
def test_a_small_move_with_the_smoothing_is_the_one_that_a_refit_shows(plain_model, plain_auctions):
    wide, wider = (refitted(plain_model, plain_auctions, smoothing=width) for width in (0.025, 0.05))
    log_likelihood = np.concatenate(wide.idata.log_likelihood["bids"].values)
    moves = smoothing_moves(wide._results.plan, wide._results.groups["posterior"], log_likelihood, seed=0)
    assert predicted(moves, "Doubling") == pytest.approx(markup(wider) / markup(wide) - 1, rel=0.5)


@pytest.mark.slow
def test_too_wide_a_smoothing_is_warned_of(plain_model, plain_auctions, plain_fit):
    wide = refitted(plain_model, plain_auctions, smoothing=0.1)
    assert markup(wide) < 0.9 * markup(plain_fit)
    assert status(wide, "sensitivity to smoothing") == "warn"


def test_a_prior_in_another_currency_is_warned_of(plain_model, plain_auctions):
    model = replace(plain_model, priors={"log_median": ba.Prior("Normal", mu=np.log(100_000), sigma=0.5)})
    check = prior_predictive_check(plan_for(model, plain_auctions), seed=0)
    assert check.status == "warn"
    assert "median bid" in check.message


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_default_priors_could_have_given_the_file(kind):
    assert prior_predictive_check(plan_for(*simulated(kind)[:2]), seed=0).status == "pass"
