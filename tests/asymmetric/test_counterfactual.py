"""Counterfactuals at chosen parameters, against the solver on its own and against games played by brute force."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesauction as ba
from bayesauction import distributions as d
from bayesauction.report.policy import money_findings
from tests.asymmetric.played import NAMES, Play
from tests.policy.chosen import Chosen, known_exactly, posterior_at


def fitted(play, structure=None, **design):
    """The model of that game, at its own parameters."""
    parameters = {
        "median_value": 1.0,
        "sigma": play.sigmas[0],
        "type_shift": [np.log(play.medians[1])],
        "type_spread": [np.log(play.sigmas[1] / play.sigmas[0])],
    }
    parameters |= {"heterogeneity": play.heterogeneity, "heterogeneity_tails": 0.0} if play.heterogeneity else {}
    parameters |= {"mean_bidders": sum(play.means)} if play.means else {}
    parameters |= {} if play.field else {"type_shares": play.shares}
    design |= {"bidders": dict(zip(NAMES, play.field, strict=True))} if play.field else {"types": NAMES}
    design |= {"bidders": play.size} if play.size else {}
    design |= {"procurement": play.procurement, "reserve": play.reserve, "preference": {"small": play.preference}}
    kind = ba.Vickrey if play.second_price else ba.FirstPrice
    model = kind(ba.LogNormal(), structure or ba.Known(), heterogeneity=bool(play.heterogeneity), type_effects="spread")
    return known_exactly(model, design, **parameters)


def before_and_after(table):
    assert list(table.columns) == [
        "quantity",
        "current",
        "estimate",
        "lower",
        "upper",
        "total",
        "total_lower",
        "total_upper",
    ]
    return table["current"].to_numpy(), (table["current"] + table["estimate"]).to_numpy()


def solved(strategy, small=("small",)):
    """Price, welfare, the share inefficient and the types' shares, in procurement with no ceiling."""
    share = sum(strategy.win_share(name) for name in small)
    return [strategy.revenue, -strategy.winner_value, 1 - strategy.efficiency, 1 - share, share]


def played(play, fallback=0.0, entry_costs=0.0):
    (_, values, types), prices = play.played(), play.prices()
    sold = np.isfinite(prices)
    best = np.nanmax(play.sign * values[sold], axis=1) == play.sign * values[sold, 0]
    welfare = play.sign * (values[sold, 0] - fallback).sum() / len(sold) - entry_costs
    return [prices[sold].mean(), welfare, 1 - best.mean(), 1 - types[sold, 0].mean(), types[sold, 0].mean()]


PROCUREMENT = Play((3, 2), procurement=True)
LARGE, SMALL = d.lognormal(0.25), d.lognormal(0.2, median=np.exp(0.15))
RULES = {"rules": d.Rules(procurement=True), "preference": {"small": 0.08}}


@pytest.mark.parametrize(
    ("question", "expected"),
    [
        ({"preference": {"small": 0}}, lambda: solved(replace(PROCUREMENT, preference=0.0).strategy((3, 2)))),
        ({"format": "vickrey"}, lambda: solved(replace(PROCUREMENT, second_price=True).strategy((3, 2)))),
        ({"add": "small"}, lambda: solved(PROCUREMENT.strategy((3, 3)))),
        ({"only": "small"}, lambda: solved(PROCUREMENT.strategy((0, 2)))),
        (
            {"merge": ["large", "small"]},
            lambda: solved(
                d.AsymmetricStrategy(
                    {"large": LARGE, "small": SMALL, "ring": [LARGE, SMALL]},
                    {"large": 2, "small": 1, "ring": 1},
                    **RULES,
                )
            ),
        ),
    ],
)
def test_known_compositions_agree_with_the_solver_on_its_own(question, expected):
    table = fitted(PROCUREMENT).counterfactual(**question)
    assert table["quantity"].tolist() == ["price", "welfare", "inefficient", "win_share[large]", "win_share[small]"]
    before, after = before_and_after(table)
    assert before == pytest.approx(solved(PROCUREMENT.strategy((3, 2))), abs=5e-4)
    assert after == pytest.approx(expected(), abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("play", "structure"),
    [
        (Play(size=3, reserve=0.95, heterogeneity=0.1), ba.Known()),
        (Play(means=(2, 1.5), procurement=True, reserve=1.1, heterogeneity=0.1), ba.Uncertain("poisson")),
        (Play(means=(2, 1.5), reserve=0.9, second_price=True), ba.Uncertain("poisson")),
    ],
)
def test_a_larger_preference_behind_a_reserve_agrees_with_the_game_played(play, structure):
    before, after = before_and_after(fitted(play, structure).counterfactual(preference={"small": 0.2}))
    fallback = play.reserve * play.procurement
    assert before == pytest.approx(played(play, fallback), abs=0.006)
    assert after == pytest.approx(played(replace(play, preference=0.2), fallback), abs=0.006)


def test_a_set_aside_among_poisson_bidders_leaves_the_others_as_they_were():
    play = Play(means=(2, 1.5), reserve=0.8)
    after = before_and_after(fitted(play, ba.Uncertain("poisson")).counterfactual(only="small"))[1]
    assert after == pytest.approx(played(replace(play, means=(0, 1.5))), abs=0.006)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reserve", "share", "elasticity"), [(1.3, 0.078, None), (1.3, 0.0, None), (None, 0.082, None), (1.3, 0.0, 2)]
)
def test_under_entry_each_type_comes_until_it_breaks_even_or_not_at_all(reserve, share, elasticity):
    play = Play(means=(2, 1.5), procurement=True, reserve=reserve, heterogeneity=0.1)
    costs = play.profits()

    def unsettled(roots):
        """Zero only if profit equals cost, or is below it where none enter."""
        excess = np.log(replace(play, preference=share, means=tuple(np.maximum(roots, 0))).profits() / costs)
        return excess - (np.log(roots / play.means) / elasticity if elasticity else np.minimum(roots, 0))

    found = optimize.root(unsettled, play.means)
    means = np.maximum(found.x, 0)
    assert found.success and (means[1] > 1.5) == (share > 0.08) and (means[1] == 0) == (share == 0 and not elasticity)
    table = fitted(play, ba.Entry()).counterfactual(
        preference={"small": share}, seller_value=1.3, entry_elasticity=elasticity or np.inf
    )
    supply = np.linspace(means, play.means, 1000)
    saved = np.trapezoid(costs * (supply / play.means) ** (1 / (elasticity or np.inf)), supply, axis=0).sum()
    expected = played(replace(play, preference=share, means=tuple(means)), 1.3, costs @ play.means - saved)
    assert before_and_after(table)[1] == pytest.approx(expected, abs=0.012)
    assert any("same entry cost" in note for note in table.attrs["notes"]) == (not elasticity)


@pytest.mark.parametrize(
    ("bidders", "design"),
    [
        (ba.Known(), {"bidders": [2, 5], "reserve": 90}),
        (ba.Entry(), {"procurement": True}),
        (ba.Entry(structural=True), {"bidders": 6, "reserve": 90}),
        (ba.Latent(max=5), {"bidders": 5, "reserve": 90}),
    ],
)
def test_symmetric_bidders_pay_the_same_at_second_prices(bidders, design):
    fit = known_exactly(ba.FirstPrice(ba.LogNormal(), bidders, spread_heterogeneity=True), design, heterogeneity=0.1)
    table = fit.counterfactual(format="vickrey")
    assert table["quantity"].tolist() == ["price", "welfare", "inefficient"]
    assert np.abs(table["estimate"]).max() < 1e-9 * table["current"][0] and table["current"][2] == 0


def test_risk_averse_bidders_pay_less_at_second_prices():
    model = ba.FirstPrice(ba.LogNormal(), heterogeneity=False, risk_aversion=True)
    fit = known_exactly(model, {"bidders": [2, 4]}, risk_aversion=0.5, sigma=0.3)
    by_size = {n: d.AsymmetricStrategy({"all": d.lognormal(0.3, 100)}, {"all": n}).revenue for n in (2, 4)}
    seconds = [by_size[n] for n in fit.posteriors[0].plan.setting.sizes]
    before, after = before_and_after(fit.counterfactual(format="vickrey"))
    assert after[0] == pytest.approx(np.mean(seconds), rel=5e-4) and before[0] > 1.03 * after[0]


def test_a_merger_of_symmetric_bidders_is_made_wherever_a_rival_remains():
    model, law, rules = ba.FirstPrice(ba.LogNormal(), heterogeneity=False), d.lognormal(0.2, 100), d.Rules(True)
    fit = known_exactly(model, {"bidders": [2, 4], "procurement": True}, sigma=0.2)
    merged = d.AsymmetricStrategy({"one": law, "pair": [law, law]}, {"one": 2, "pair": 1}, rules=rules)
    rise = merged.revenue - d.AsymmetricStrategy({"one": law}, {"one": 4}, rules=rules).revenue
    table, share = fit.counterfactual(merge=2), np.mean(fit.posteriors[0].plan.setting.sizes == 4)
    assert table["estimate"][0] == pytest.approx(share * rise, rel=0.01)
    assert f"made in {share:.0%} of the auctions" in table.attrs["notes"][0]
    pd.testing.assert_frame_equal(table, fit.counterfactual(merge=["all", "all"]))


@pytest.mark.slow
def test_models_are_averaged_by_weight_and_those_with_no_merger_are_left_out_of_one():
    known, unsure = (ba.FirstPrice(ba.LogNormal(), own, heterogeneity=False) for own in (ba.Known(), ba.Uncertain()))
    auctions = known.simulate(40, bidders=3, types=NAMES, type_shift=[-0.1], seed=0)

    def stack(weight):
        shifted = {"type_shift": [-0.1]}
        parts = ((known, weight), (unsure, 1 - weight))
        return Chosen(*(posterior_at(model, auctions, shifted, weight=own) for model, own in parts if own))

    question = {"preference": {"small": 0.1}}
    both, first, second = (stack(weight).counterfactual(**question)["estimate"] for weight in (0.75, 1, 0))
    assert both.to_numpy() == pytest.approx(0.75 * first + 0.25 * second)
    merged = stack(0.75).counterfactual(merge=NAMES)
    assert merged["estimate"].to_numpy() == pytest.approx(stack(1).counterfactual(merge=NAMES)["estimate"])
    assert "75% of the weight" in merged.attrs["notes"][0]
    with pytest.raises(ba.InputError, match="--bidders known"):
        stack(0.25).counterfactual(merge=NAMES)


@pytest.mark.slow
def test_predicted_prices_are_in_the_money_really_bid():
    play = Play((2, 2), procurement=True, second_price=True, preference=0.3)
    fit = fitted(play)
    predicted = fit.predict(fit.posteriors[0].plan.auctions)["winning_bid"]
    assert predicted.mean() == pytest.approx(np.median(play.prices()), rel=0.01)


def test_by_default_the_interval_spans_fixed_and_free_entry_which_the_bids_cannot_tell_apart():
    fit, ended = fitted(Play(means=(2, 1.5), procurement=True), ba.Entry()), {"preference": {"small": 0}}
    fixed, middling, free = (fit.counterfactual(**ended, entry_elasticity=e).iloc[-1] for e in (0, 1, np.inf))
    default = fit.counterfactual(**ended).iloc[-1]
    assert free["estimate"] == pytest.approx(-free["current"], abs=1e-6)  # free entry leaves no small firm
    assert default[["lower", "estimate", "upper"]].tolist() == pytest.approx(
        [free["estimate"], middling["estimate"], fixed["estimate"]]
    )


def test_under_entry_one_more_bidder_displaces_one_unless_entry_is_held_fixed():
    play = Play(means=(2, 1.5), reserve=0.9)
    fit = fitted(play, ba.Entry())
    assert fit.counterfactual(add="small")["estimate"].to_numpy() == pytest.approx(0, abs=1e-4)
    after = before_and_after(fit.counterfactual(add="small", entry_elasticity=0))[1]
    assert after[[0, 4]] == pytest.approx(np.array(played(replace(play, means=(2, 2.5))))[[0, 4]], abs=0.006)


def test_effects_are_in_money_an_auction_and_in_total_with_no_sellers_value():
    fit, today = fitted(PROCUREMENT), PROCUREMENT.strategy((3, 2)).revenue
    prices = fit.effects().query("quantity == 'price'").set_index("change")
    games = [
        PROCUREMENT.strategy((4, 2)),
        PROCUREMENT.strategy((3, 3)),
        replace(PROCUREMENT, preference=0.0).strategy((3, 2)),
    ]
    assert prices.index.tolist() == ["add[large]", "add[small]", "no preference"]
    assert prices["estimate"].tolist() == pytest.approx([game.revenue - today for game in games], abs=1e-4)
    assert prices["total"].to_numpy() == pytest.approx(60 * prices["estimate"], rel=1e-6)
    more, preference, _ = money_findings(fit.posteriors, 0.9)
    assert f"type 'large' to each auction would save the buyer {more.figure}" in more.text
    assert float(more.figure) == pytest.approx(today - games[0].revenue, rel=0.01)
    assert f"would {'save' if games[2].revenue < today else 'cost'} the buyer" in preference.text


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({}, "nothing is changed"),
        ({"preference": {"tiny": 0.1}}, "Choose from 'large', 'small'"),
        ({"preference": {"small": 5}}, "give 0.05"),
        ({"merge": "large"}, "two or more firms"),
        ({"merge": ["large"]}, "two or more firms"),
        ({"merge": ["large", "large"], "only": "small"}, "may not bid"),
        ({"add": "large", "only": "small"}, "may not bid"),
        ({"add": "small", "entry_elasticity": 1}, "no Poisson entrants"),
        ({"format": "dutch"}, "Choose from"),
        ({"only": "small", "entry_elasticity": -1}, "a number from 0"),
    ],
)
def test_questions_that_mean_nothing_are_refused(question, cause):
    with pytest.raises(ba.InputError, match=cause):
        fitted(PROCUREMENT).counterfactual(**question)


@pytest.mark.parametrize(("kind", "place"), [(ba.FirstPrice, 0), (ba.Vickrey, 1)])
def test_money_is_measured_at_the_prices_paid_however_long_the_tail_of_heterogeneity(kind, place):
    fits = [
        known_exactly(kind(ba.LogNormal()), {"bidders": 3, "procurement": True}, sigma=0.2, **unseen)
        for unseen in ({"heterogeneity": 1.5, "heterogeneity_tails": 0.5}, {"heterogeneity": 0.1})
    ]
    wide, narrow = (fit.counterfactual(add=1).set_index("quantity").loc["price"] for fit in fits)
    paid = fits[0].data.rows.sort_values("bid").groupby("auction")["bid"].nth(place)
    assert wide["current"] == pytest.approx(paid.mean())
    assert wide["total"] / paid.sum() == pytest.approx(narrow["estimate"] / narrow["current"], rel=0.01)
