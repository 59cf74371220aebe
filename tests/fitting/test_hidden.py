"""Posterior quantities when rivals are hidden: one real fit, and the others at the true parameters."""

import numpy as np
import pytest

import bayesauction as ba
from bayesauction.likelihood.conditional_game import ConditionalGame
from bayesauction.results.quantities import bidder_counts, entry_figures, values_behind
from bayesauction.specs.planning import plan_for
from benchmarks.hidden_designs import three_together
from benchmarks.paper_designs import an_hu_shum_design


@pytest.mark.slow
def test_latent_bidders_are_recovered_in_an_hu_and_shums_design():
    auctions = an_hu_shum_design(1000, seed=0)
    fit = ba.FirstPrice(ba.Uniform(), ba.Latent(max=4), heterogeneity=False).fit(auctions, seed=0, progress=False)
    assert fit.converged
    assert fit.bidders()["probability"].to_numpy() == pytest.approx([0.22371, 0.35794, 0.41834], abs=0.08)
    table = fit.auctions().set_index("auction")
    assert table[["p_n_2", "p_n_3", "p_n_4"]].sum(axis=1).to_numpy() == pytest.approx(1)
    assert (table["bidders_mean"] >= table["bids"] - 1e-9).all()
    values, truth = fit.values(), auctions.truth["value"]
    assert ((values["lower"] <= truth * 1.01) & (truth * 0.99 <= values["upper"])).mean() > 0.88
    assert fit.checks().set_index("name").loc["most bidders", "status"] == "warn"


CHANCES = np.array([0.3, 0.2, 0.4, 0.1])
SETTINGS = {
    "latent": (ba.FirstPrice, ba.Latent(5), {"reserve": 95.0, "min_bids": 2}, {"bidder_chances": CHANCES}),
    "latent at random": (
        ba.FirstPrice,
        ba.Latent(5),
        {"procurement": True},
        {"bidder_chances": CHANCES, "participation": 0.7},
    ),
    "poisson, top two": (
        ba.FirstPrice,
        ba.Uncertain("poisson"),
        {"observed": "top-two", "count": False},
        {"mean_bidders": 4.0},
    ),
    "binomial": (
        ba.FirstPrice,
        ba.Uncertain("binomial", 8),
        {"reserve": 110.0, "procurement": True, "min_bids": 1},
        {"participation": 0.5},
    ),
    "entry": (
        ba.FirstPrice,
        ba.Entry(structural=True),
        {"reserve": 85.0, "bidders": [6, 9]},
        {"entry_cost_share": 0.06},
    ),
    "english": (ba.English, ba.Entry(), {"reserve": 100.0, "count": False}, {"mean_bidders": 5.0}),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_at_the_truth_posteriors_over_bidders_and_values_are_calibrated(name):
    form, bidders, design, parameters = SETTINGS[name]
    model = form(ba.LogNormal(), bidders, heterogeneity=True, outliers=False)
    rng = np.random.default_rng(1)  # the simulation's seed would hand the posterior the very numbers that made the data
    parameters = {
        "log_median": np.log(100),
        "sigma": 0.3,
        "heterogeneity": 0.1,
        "heterogeneity_tails": 0.0,
        **parameters,
    }
    auctions = model.simulate(3000, seed=0, **design, **parameters)
    plan = plan_for(model, auctions)
    likelihood = plan.likelihood({key: np.asarray(value) for key, value in parameters.items()})
    evidence = likelihood.prepare(plan.records)
    drawn = likelihood.score(evidence, rng.random(len(plan.auctions)))
    counts = bidder_counts(ConditionalGame(likelihood, evidence.terms, drawn), rng)
    true_bidders = (
        auctions.truth["bidders"].groupby(auctions.rows["auction"]).first()[plan.auctions.table.index].to_numpy()
    )
    shares = np.bincount(true_bidders, minlength=len(counts.overall)) / len(true_bidders)
    assert counts.overall == pytest.approx(shares, abs=0.03)
    assert counts.by_auction.mean(axis=0) == pytest.approx(shares, abs=0.03)
    scores = (likelihood.score(evidence, rng.random(len(plan.auctions))) for _ in range(12))
    chances = np.mean(
        [bidder_counts(ConditionalGame(likelihood, evidence.terms, score), rng).by_auction for score in scores], axis=0
    )
    expected = chances @ np.arange(len(shares))
    assert np.polyfit(expected, true_bidders, 1)[0] == pytest.approx(1, abs=0.15)
    # A draw from a calibrated posterior has the same law as the truth.
    log_ratio = values_behind(ConditionalGame(likelihood, evidence.terms, drawn), plan.auctions, rng)[0]
    true_ratio = np.log(auctions.truth["value"].to_numpy()[plan.auctions.bid_rows] / plan.auctions.bids)
    assert np.quantile(log_ratio, [0.25, 0.5, 0.75]) == pytest.approx(
        np.quantile(true_ratio, [0.25, 0.5, 0.75]), rel=0.08
    )


def test_the_entry_cost_of_zhengs_reference_auction():
    model = ba.FirstPrice(ba.Exponential(), ba.Entry())
    draw = {"log_median": np.log(12931.57 * np.log(2)), "mean_bidders": 16.12}
    plan = plan_for(model, model.simulate(30, reserve=19243.17, seed=0, **draw))
    figures = entry_figures(
        plan.market(draw | {"heterogeneity": 0.1, "heterogeneity_tails": 0.5}, plan.reference), 1, None
    )
    assert figures["entry_cost"] == pytest.approx([781.15], rel=0.003)
    assert figures["entrants"] == pytest.approx([16.12])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesauction.ConvergenceWarning")
def test_a_varying_reserve_heterogeneity_and_hidden_bidders_together():
    auctions = three_together(600, seed=0)
    fit = ba.FirstPrice(ba.LogNormal(), ba.Latent()).fit(auctions, seed=0, chains=2, tune=20, draws=40, progress=False)
    true_markup = (auctions.truth["value"] / auctions.rows["bid"] - 1).median()
    true_bidders = auctions.truth["bidders"].groupby(auctions.rows["auction"]).first().mean()
    assert fit.summary().set_index("parameter").loc["median_markup", "mean"] == pytest.approx(true_markup, rel=0.15)
    assert fit.bidders().eval("n * probability").sum() == pytest.approx(true_bidders, rel=0.15)
