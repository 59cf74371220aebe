"""Which game a file's types call for, what is refused, and what `simulate` gives."""

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.checks.calibration import draw_file
from bayesauction.cli.main import main
from bayesauction.likelihood.conditional_game import ConditionalGame
from bayesauction.results.quantities import values_behind
from bayesauction.specs.planning import plan_for
from tests.policy.chosen import posterior_at

TYPES = {"types": ["small", "large"], "preference": {"small": 0.1}}
TRUTH = {"sigma": 0.2, "type_shift": [0.15]}


def first_price(bidders=None, **options):
    return ba.FirstPrice(ba.LogNormal(), bidders or ba.Known(), **{"heterogeneity": False, **options})


def table_of(auctions):
    return auctions.rows[["auction", "bid", "type"]].assign(trait=np.arange(len(auctions.rows)) % 9, many=40)


@pytest.fixture(scope="module")
def table():
    return table_of(first_price().simulate(30, bidders=[2, 3, 4], seed=0, **TYPES, **TRUTH))


@pytest.mark.parametrize(
    ("model", "reading", "nearest"),
    [
        (first_price(ba.Latent(staying_out="cost")), {}, "--staying-out"),
        (first_price(ba.Entry(structural=True)), {"potential": "many"}, "--no-structural"),
        (first_price(risk_aversion=True), {}, "Drop --risk-aversion"),
        (first_price(), {"bidder_trait": "trait"}, "--bidders uncertain or entry"),
        (first_price(), {"observed": "top-two", "count": "many"}, "does not list every bidder"),
        (first_price(), {"potential": "wide", "reserve": "least"}, "mixes of types"),
        (ba.English(ba.LogNormal(), ba.Entry()), {}, "Choose --bidders known"),
        (first_price(type_effects="spread"), {"bidder_type": None}, "Name their column"),
    ],
)
def test_what_is_not_built_is_refused_with_the_nearest_that_is(table, model, reading, nearest):
    wide = table.assign(wide=30 + table["auction"].astype(int), least=table["bid"].min())
    auctions = ba.read_auctions(wide, auction="auction", bid="bid", **{"bidder_type": "type", **reading})
    with pytest.raises(ba.InputError, match=nearest):
        plan_for(model, auctions)


def test_entry_with_types_takes_entrants_to_be_poisson_and_says_so(table):
    auctions = ba.read_auctions(table, auction="auction", bid="bid", bidder_type="type", potential="many")
    plan = plan_for(first_price(ba.Entry()), auctions)
    assert "mean_bidders" in plan.parameters and "taken to be Poisson" in plan.auctions.notes[-1]


def test_the_losers_of_an_english_auction_give_the_number_of_each_type(table):
    plan = plan_for(
        ba.English(ba.LogNormal()), ba.read_auctions(table, auction="auction", bid="bid", bidder_type="type")
    )
    listed = pd.crosstab(table["auction"], table["type"]).loc[plan.auctions.table.index]
    assert (plan.setting.compositions == listed.to_numpy()).all() and "type_shares" not in plan.parameters


@pytest.mark.parametrize(
    ("model", "design", "more"),
    [
        (first_price(), {"bidders": {"large": [1, 2], "small": [1, 3]}, "procurement": True}, {}),
        (first_price(type_effects="spread"), {"bidders": 3, "reserve": 100}, {"type_spread": [0.3]}),
        (first_price(ba.Latent(max=3)), {"reserve": 95}, {"bidder_chances": [1, 1e-9], "type_shares": [0.5, 0.5]}),
        (first_price(ba.Entry()), {"procurement": True}, {"trait_slope": 0.1, "mean_bidders": 4}),
    ],
)
def test_at_the_true_parameters_the_values_behind_bids_are_the_true_ones(model, design, more):
    auctions = model.simulate(150, seed=0, **design, **TYPES, **TRUTH, **more)
    posterior, rng = posterior_at(model, auctions, TRUTH | more), np.random.default_rng(0)
    plan, likelihood = posterior.plan, posterior.plan.likelihood(posterior.draws[0])
    evidence = likelihood.prepare(plan.records)
    game = ConditionalGame(likelihood, evidence.terms, likelihood.score(evidence, rng.random(len(plan.auctions))))
    log_ratios = values_behind(game, plan.auctions, rng)[0]
    true = np.log(plan.auctions.truth["value"].to_numpy()[plan.auctions.bid_rows] / plan.auctions.bids)
    for kind in (0, 1):
        own = plan.auctions.bid_type == kind
        assert np.median(np.abs(log_ratios[own] / true[own] - 1)) < 0.05


def test_simulated_values_follow_each_types_law_and_the_best_score_comes_first():
    auctions = first_price(ba.Uncertain("poisson")).simulate(
        3000, seed=0, type_shares={"large": 0.7, "small": 0.3}, type_spread=[0.4], **TYPES, **TRUTH
    )
    logs = np.log(auctions.truth["value"] / 100).groupby(auctions.rows["type"]).agg(["mean", "std", "count"])
    logs = logs.loc[list(auctions.types)]
    assert logs[["mean", "std"]].to_numpy().ravel() == pytest.approx([0, 0.2, 0.15, 0.2 * np.exp(0.4)], abs=0.015)
    assert logs["count"]["small"] / logs["count"].sum() == pytest.approx(0.3, abs=0.015)
    assert (np.diff(auctions.bid_rows)[np.diff(auctions.bid_auction) == 0] == 1).all()


@pytest.mark.parametrize(("bidders", "more"), [(ba.Known(), {}), (ba.Entry(), {"trait_slope": 0.1})])
def test_a_file_drawn_for_calibration_is_likelier_under_its_own_shift_than_the_opposite(bidders, more):
    model = first_price(bidders, priors={"type_shift": ba.Prior("Normal", mu=0.15, sigma=0.01)})
    template = plan_for(model, model.simulate(100, seed=0, **TYPES, **TRUTH, **more))
    plan, truth = draw_file(template, np.random.default_rng(0))
    scores = [
        plan.likelihood(truth | {"type_shift": side * truth["type_shift"]}).log_density(plan.records).sum()
        for side in (1, -1)
    ]
    assert plan.auctions.fingerprint != template.auctions.fingerprint and scores[0] > scores[1] + 10


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"types": ["one"]}, "two or three names"),
        ({"types": "ab"}, "two or three names"),
        ({"types": ["a", "b"], "preference": {"c": 0.1}}, "among the types"),
        ({"bidders": {"a": 1, "b": 0}}, "2 to 300 in all"),
        ({"bidders": {"a": 1, "b": 1}, "types": ["a", "c"]}, "Count each"),
        ({"type_shift": [0.1]}, "no parameter 'type_shift'"),
    ],
)
def test_simulate_refuses_types_that_mean_nothing(options, cause):
    with pytest.raises(ba.InputError, match=cause):
        first_price().simulate(10, **options)


def test_the_simulate_command_says_how_to_read_its_types(tmp_path, capsys):
    flags = "--types 0,1 --preference 1=5% --set type_shift=0.1 --auctions 20 --out"
    assert main(["simulate", *flags.split(), str(tmp_path / "bids.csv")]) == 0
    reading = capsys.readouterr().err.split("Read it with: ")[1].split()
    assert main(["inspect", str(tmp_path / "bids.csv"), *reading]) == 0
    assert {"--bidder-type", "--preference=1=0.05"} <= set(reading)
