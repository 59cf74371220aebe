import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.results.saved.packing import Packer
from bayesauction.specs.identification import caveats_of
from bayesauction.specs.planning import plan_for

PLAIN = ba.FirstPrice(ba.LogNormal())


def simulated(**design):
    return PLAIN.simulate(60, seed=0, **design)


def without_potential(auctions):
    return replace(auctions, table=auctions.table.assign(potential=np.nan))


def without_counts(**design):
    return ba.FirstPrice(ba.LogNormal(), ba.Uncertain("poisson")).simulate(
        60, observed="winner", count=False, seed=0, **design
    )


@pytest.mark.parametrize(
    ("model", "auctions", "words"),
    [
        (ba.FirstPrice(risk_aversion=True), simulated, "other numbers of bidders"),
        (ba.Vickrey(risk_aversion=True), simulated, "Drop --risk-aversion"),
        (ba.FirstPrice(bidders=ba.Entry(), risk_aversion=True), simulated, "pays to take part"),
        (ba.FirstPrice(), without_counts, "--count or --potential"),
        (ba.FirstPrice(bidders=ba.Uncertain()), without_counts, "from prices alone"),
        (ba.FirstPrice(bidders=ba.Latent(max=3)), simulated, "Raise it to 4"),
        (ba.FirstPrice(bidders=ba.Latent(staying_out="reserve")), simulated, "not hidden"),
        (ba.FirstPrice(bidders=ba.Entry(structural=True)), simulated, "--potential"),
        (ba.FirstPrice(bidders=ba.Uncertain("binomial")), simulated, "--potential or --max-bidders"),
        (ba.FirstPrice(bidders=ba.Uncertain(rival_exists=False)), lambda: simulated(procurement=True), "no finite bid"),
        (ba.FirstPrice(smoothing=5.0), simulated, "out of proportion"),
        (ba.FirstPrice(), lambda: PLAIN.simulate(4, seed=0), "only 4 auctions"),
        (ba.FirstPrice(priors={"roughnes": ba.Prior("HalfNormal")}), simulated, "Did you mean 'roughness'"),
        (ba.FirstPrice(priors={"spread": ba.Prior("Normal")}), simulated, "must be positive"),
        (ba.FirstPrice(priors={"skew": ba.Prior("Normal", width=1)}), simulated, "arguments that pm.Normal takes"),
        (
            ba.FirstPrice(),
            lambda: ba.read_auctions(pd.DataFrame({"auction": np.arange(40) // 4, "bid": 5.0})),
            "do not vary",
        ),
    ],
)
def test_refusals_give_a_way_out(model, auctions, words):
    with pytest.raises(ba.InputError, match=words):
        model.build(auctions())


def test_behind_a_reserve_the_count_is_evidence_with_potential_bidders_or_without():
    auctions = simulated(reserve=95.0)
    for own in (auctions, without_potential(auctions)):
        assert not caveats_of(plan_for(PLAIN, own))
        assert not plan_for(PLAIN, own).recording.given_count


def test_lone_bids_are_set_aside_in_plain_words_only_where_they_cannot_be_used():
    auctions = ba.FirstPrice(ba.LogNormal(), ba.Uncertain("poisson")).simulate(60, min_bids=1, seed=0)
    lone = int((auctions.counts == 1).sum())
    known = plan_for(PLAIN, auctions).auctions
    assert len(known) == len(auctions) - lone < len(auctions)
    assert any(note.startswith(f"{lone} auctions are set aside") for note in known.notes)
    assert known.rows["note"].str.contains("no competition").sum() == lone
    assert len(plan_for(ba.FirstPrice(bidders=ba.Latent()), auctions).auctions) == len(auctions)


def test_heterogeneity_is_on_by_default_with_several_bids_an_auction_or_counts_that_vary():
    assert "heterogeneity" in plan_for(PLAIN, simulated()).parameters
    assert "heterogeneity" not in plan_for(PLAIN, simulated(observed="winner")).parameters
    assert "heterogeneity" in plan_for(PLAIN, simulated(observed="winner", bidders=[2, 5])).parameters


def test_priors_follow_the_currency_print_and_can_be_overridden():
    dollars, cents = (plan_for(PLAIN, simulated(median_value=median)).parameters for median in (1.0, 100.0))
    for name, parameter in dollars.items():
        expected = parameter.prior.arguments | (
            {"mu": parameter.prior.arguments["mu"] + np.log(100)} if name == "log_median" else {}
        )
        assert cents[name].prior.arguments == pytest.approx(expected)
    model = replace(PLAIN, priors={"sigma": ba.Prior("Uniform", lower=0.5, upper=0.6)})
    assert "Uniform(lower=0.5, upper=0.6)" in str(model)
    assert "Uniform(lower=0.5, upper=0.6)" in model.describe(simulated())
    assert "sigma_interval__" in [value.name for value in model.build(simulated()).value_vars]


def test_a_model_survives_json():
    model = ba.English(
        ba.Mixture("x", "y", 3), ba.Latent(9, proxy="z"), priors={"gaps": ba.Prior("Gamma", alpha=[1, 2], beta=3)}
    )
    assert Packer().unpack(json.loads(json.dumps(Packer().pack(model)))) == model


def test_simulated_bids_are_the_closed_form_for_their_values():
    auctions = ba.FirstPrice(ba.Uniform()).simulate(100, bidders=[2, 5], seed=0, median_value=50, half_range=1)
    truth = auctions.truth
    assert set(truth["bidders"]) == {2, 5}
    assert auctions.rows["bid"].to_numpy() == pytest.approx(truth["value"] * (1 - 1 / truth["bidders"]), rel=1e-3)


def test_first_price_and_english_auctions_raise_the_same_revenue():
    design = {"bidders": 3, "reserve": 100.0, "observed": "winner", "seed": 0, "sigma": 0.4}
    revenues = [
        form(ba.LogNormal()).simulate(8000, **design).rows["bid"].fillna(0).mean()
        for form in (ba.FirstPrice, ba.English)
    ]
    assert revenues[0] == pytest.approx(revenues[1], rel=0.01)


@pytest.mark.parametrize("mistake", [{"sigma": -1}, {"sigm": 1}, {"bidders": 1}, {"reserve": -2}, {"observed": "some"}])
def test_simulate_refuses_mistakes(mistake):
    with pytest.raises(ba.InputError, match="simulate: "):
        simulated(**mistake)
