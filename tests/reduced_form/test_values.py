"""Values read off the first-order condition, against games solved by brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesauction as ba
from bayesauction.cli.main import main
from bayesauction.reduced_form.procedure import monotonicity_check
from bayesauction.sampling.laplace import find_mode
from tests.game import NUMBERS, Game, exactly

VALUES = stats.lognorm(0.3, scale=100)


def played(game, auctions=600):
    bids = game.play(auctions, np.random.default_rng(0))
    auction, place = np.nonzero(np.isfinite(bids) | (np.arange(bids.shape[1]) == 0))
    values, strategy = (game.sign * own for own in game.table)
    made = bids[auction, place]
    return pd.DataFrame({"auction": auction, "bid": made, "value": abs(np.interp(game.sign * made, strategy, values))})


def near_mode(auctions, draws=1, **options):
    model = ba.ReducedForm(heterogeneity=False, **options)
    target = model.procedure.target(plan := model.procedure.plan(model, auctions))
    laplace, rng = find_mode(target.log_density_and_gradient, target.start), np.random.default_rng(0)
    found = target.constrain(
        laplace.centre + (draws > 1) * rng.normal(size=(draws, len(target.start))) @ laplace.axes.T
    )
    return plan, [{name: own[index] for name, own in found.items()} for index in range(draws)]


def markups_over_truth(frame, reading, **options):
    plan, (draw,) = near_mode(ba.read_auctions(frame, auction="auction", bid="bid", **reading), **options)
    seen = plan.spec.procedure.examiner(plan)(draw, np.random.default_rng(0), False)
    truth = frame["value"].to_numpy()[plan.auctions.bid_rows] / plan.auctions.bids - 1
    return np.expm1(seen.log_ratios) / truth, plan


@pytest.mark.slow
@pytest.mark.parametrize(
    ("game", "bidders", "reading"),
    [
        (Game(VALUES, exactly(3)), "known", {}),
        (Game(VALUES, exactly(5), procurement=True), None, {"procurement": True}),
        (Game(VALUES, np.isin(NUMBERS, [1, 2, 6]) * 1.0), "uncertain", {}),
        (Game(VALUES, exactly(6), reserve=100), "known", {"reserve": 100, "potential": 6}),
        (Game(VALUES, exactly(6), reserve=100), "uncertain", {"reserve": 100}),
    ],
)
def test_markups_are_those_of_the_game(game, bidders, reading):
    ratios, _ = markups_over_truth(played(game), reading, bidders=bidders)
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    assert np.median(abs(ratios - 1)) < 0.15


def test_each_type_answers_the_other_types_bids():
    """Values uniform on [0, 1] against [0, 2] have the inverse bids 2b / (1 ± 0.75 b²)."""
    rng, grid = np.random.default_rng(0), np.linspace(0, 2 / 3, 2001)
    values = rng.random((600, 2)) * [1, 2]
    bids = [
        np.interp(own, 2 * grid / (1 + side * 0.75 * grid**2), grid)
        for own, side in zip(values.T, (1, -1), strict=True)
    ]
    frame = pd.DataFrame({"auction": np.arange(1200) // 2, "bid": np.ravel(bids, "F"), "value": values.ravel()})
    ratios, plan = markups_over_truth(frame.assign(kind=["weak", "strong"] * 600), {"bidder_type": "kind"})
    for kind in (0, 1):
        assert np.median(ratios[plan.auctions.bid_type == kind]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("gap", "status"), [(0.0, "pass"), (0.6, "warn")])
def test_the_check_finds_bids_that_no_competitor_would_make(gap, status, seed):
    """Whoever bids just above a gap in the bids would do better to bid less."""
    rng = np.random.default_rng(seed)
    bids = np.exp(0.1 * rng.normal(size=1200) + gap * (rng.random(1200) < 0.5))
    auctions = ba.read_auctions(pd.DataFrame({"auction": np.arange(1200) // 3, "bid": bids}))
    assert monotonicity_check(*near_mode(auctions, draws=40)).status == status


@pytest.mark.slow
def test_the_command_spans_both_information_structures_saves_its_fit_and_gives_no_policy(tmp_path, capsys):
    frame = played(Game(VALUES, np.isin(NUMBERS, [2, 3, 6]) * 1.0), 150)
    frame.to_csv(tmp_path / "bids.csv", index=False)
    flags = ["--bid", "bid", "--reduced-form", "--bidders", "either", "--no-heterogeneity", "--quiet"]
    assert main(["fit", str(tmp_path / "bids.csv"), *flags, "--out", str(tmp_path / "out")]) == 0
    assert "if bidders know their number" in capsys.readouterr().out
    fit = ba.load(tmp_path / "out")
    assert fit.model == ba.ReducedForm(bidders="either", heterogeneity=False)
    assert not fit.checks()["message"].str.contains("could not be computed").any()
    summary, values = fit.summary().set_index("parameter"), fit.values(interval=0.95)
    assert summary["lower"]["median_markup"] < summary["mean"]["median_markup_known"]
    assert summary["mean"]["median_markup_known"] < summary["mean"]["median_markup_uncertain"]
    assert summary["mean"]["median_markup_uncertain"] < summary["upper"]["median_markup"]
    assert frame["value"].between(values["lower"], values["upper"]).mean() > 0.85
    assert "Guerre" in str(ba.side_by_side(fit))
    assert fit.predictive_idata(4).posterior_predictive["log_bid"].sizes["auction"] == 150
    for question in (fit.optimal_reserve, fit.bidders_curve, lambda: fit.counterfactual(format="vickrey")):
        with pytest.raises(ba.InputError, match="cannot say how bidders would answer"):
            question()


@pytest.mark.parametrize("flags", [["--values", "gamma"], ["--format", "english"], ["--bidders", "entry"]])
def test_what_has_no_meaning_for_bids_alone_is_refused(flags, tmp_path, capsys):
    played(Game(VALUES, exactly(3)), 20).to_csv(tmp_path / "bids.csv", index=False)
    assert main(["fit", str(tmp_path / "bids.csv"), "--reduced-form", *flags, "--out", str(tmp_path / "out")]) == 2
    assert flags[0].strip("-") in capsys.readouterr().err
