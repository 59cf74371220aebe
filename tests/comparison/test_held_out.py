"""Refits, and the reduced form as a yardstick."""

import numpy as np
import pytest

import bayesauction as ba
from bayesauction.comparison.refitting import held_out_scores
from tests.comparison.fits import PLAIN, approximate_fit


def test_importance_sampling_agrees_with_refitting(sampled):
    results, held = sampled._results, np.arange(0, 200, 40)
    refitted, settled = held_out_scores(results.plan, held, False, results.sampling)
    assert settled
    assert refitted == pytest.approx(sampled.auctions()["elpd"].to_numpy()[held], abs=0.06)


@pytest.mark.slow
def test_folds_give_the_same_verdict_and_the_true_model_beats_the_yardstick(sampled):
    quick = ba.compare({"true": sampled}, yardstick=True)
    slow = ba.compare({"true": sampled}, yardstick=True, folds=2, progress=False)
    assert quick["model"].tolist() == slow["model"].tolist() == ["true", "yardstick"]
    assert slow["elpd"][0] == pytest.approx(quick["elpd"][0], abs=8)
    assert quick["weight"].tolist() == pytest.approx([1, np.nan], nan_ok=True)
    with pytest.raises(ba.InputError, match="from 2 to 200"):
        ba.compare({"true": sampled}, yardstick=True, folds=1)


@pytest.mark.slow
def test_beside_closing_prices_the_yardstick_scores_only_what_was_left_to_chance():
    model = ba.English(PLAIN.values, ba.Uncertain("poisson"))
    fit = approximate_fit(model, model.simulate(120, reserve=100, seed=0))
    assert (fit.data.counts < 2).sum() > 20
    table = ba.compare({"true": fit}, yardstick=True)
    # A density for the lone bidders' certain prices would cost several nats each.
    assert table["difference"].min() > -15
