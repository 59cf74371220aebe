"""The reduced form's density of bids, against brute force and identities."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesauction as ba
from bayesauction.checks.simulated_files import with_records
from bayesauction.reduced_form.distribution import CELL_CENTRES, SHAPES
from bayesauction.reduced_form.integral import LEAST_HETEROGENEITY


def plan_and_draw(unit=1.0, wild=False, **options):
    rng = np.random.default_rng(0)
    auction = np.repeat(np.arange(40), rng.integers(2, 7, 40))
    x = rng.normal(size=40)
    bids = 100 * np.exp((0.3 * x + 0.2 * rng.normal(size=40))[auction] + 0.15 * rng.normal(size=len(auction)))
    bids[:20:7] *= np.array([10, 0.1, 1e3]) if wild else 1
    frame = pd.DataFrame({"auction": auction, "bid": unit * bids, "x": x[auction], "kind": np.arange(len(bids)) % 2})
    frame["r"] = 0.9 * frame.groupby("auction")["bid"].transform("min")
    if "observed" in options:
        frame["n"] = frame.groupby("auction")["bid"].transform("size")
        frame = frame.sort_values("bid").groupby("auction").tail(2 if options["observed"] == "top-two" else 1)
        options["count"] = "n"
    model = ba.ReducedForm(covariates="x", bidders="known", heterogeneity=True)
    plan = model.procedure.plan(model, ba.read_auctions(frame, auction="auction", bid="bid", **options))
    draw = {name: np.asarray(own.typical, float) for name, own in plan.parameters.items()}
    return plan, draw | {"bid_shape": rng.normal(size=SHAPES), "spread_value_slope": np.array(0.3)}


def test_the_sum_over_heterogeneity_is_the_integral_even_with_wild_bids():
    plan, draw = plan_and_draw(wild=True)
    bids, levels = plan.bids(draw), np.linspace(-30, 30, 60_001)
    residuals, _, strays = bids.bids
    found = plan.log_densities(draw)[0]
    for auction in range(8):
        total, own = 0.0, np.flatnonzero(plan.auctions.bid_auction == auction)
        for node, weight in zip(*np.polynomial.hermite_e.hermegauss(5), strict=True):
            shift = draw["spread_heterogeneity"] * node
            spread = np.exp(bids.log_spreads[auction] + shift)
            scale = np.hypot(draw["heterogeneity"], LEAST_HETEROGENEITY * spread)
            joint = stats.t.pdf(levels, 2 / (0.01 + draw["heterogeneity_tails"]), 0.3 * shift, scale)
            for bid in own:
                density = bids.distribution[1][plan.layout.tables[bid]]
                sincere = np.interp((residuals[bid] - levels) / spread, CELL_CENTRES, density) / spread
                joint = joint * ((1 - bids.outlier_share) * sincere + strays[bid])
            total += weight / np.sqrt(2 * np.pi) * integrate.trapezoid(joint, levels)
        assert found[auction] == pytest.approx(np.log(total / plan.auctions.bids[own].prod()), abs=0.02)


@pytest.mark.parametrize("options", [{}, {"reserve": "r"}, {"procurement": True}])
def test_the_density_of_the_winning_bid_integrates_to_one_and_is_what_is_simulated(options):
    plan, draw = plan_and_draw(**({"observed": "winner"} | options))
    copies = plan.take(np.zeros(3000, np.int64))
    lowest = copies.auctions.reserve[0] * 1.002 if "reserve" in options else 0.0
    grid = lowest + np.geomspace(0.01, 1e5, 3000)
    on_grid = replace(copies, auctions=with_records(copies.auctions, np.column_stack([copies.sizes, grid])))
    mass = integrate.cumulative_trapezoid(np.exp(on_grid.log_densities(draw)[0]), grid, initial=0)
    assert mass[-1] == pytest.approx(1, abs=0.01)
    # The likelihood lets only a bid that was kept be an outlier, so the two agree where outliers are rare.
    simulated = copies.random_records(draw | {"outlier_share": 0.0}, np.random.default_rng(1))[:, 1]
    assert stats.kstest(simulated, lambda bids: np.interp(bids, grid, mass)).statistic < 0.035


@pytest.mark.parametrize("options", [{"bidder_type": "kind"}, {"reserve": "r"}, {"observed": "top-two"}])
def test_the_gradient_is_right(options):
    plan, _ = plan_and_draw(wild=True, **options)
    target, rng = plan.spec.procedure.target(plan), np.random.default_rng(0)
    point = target.start + 0.1 * rng.normal(size=len(target.start))
    gradient = target.log_density_and_gradient(point)[1]
    for axis, step in enumerate(1e-6 * np.eye(len(point))):
        ahead, behind = (target.log_density_and_gradient(point + side * step)[0] for side in (1, -1))
        assert gradient[axis] == pytest.approx((ahead - behind) / 2e-6, rel=2e-3, abs=2e-3)


def test_another_currency_changes_only_the_unit():
    (plan, draw), (other, in_cents) = (plan_and_draw(unit, reserve="r") for unit in (1.0, 100.0))
    shift = plan.log_densities(draw)[0] - other.log_densities(in_cents)[0]
    assert shift == pytest.approx(plan.sizes * np.log(100), abs=1e-6)
    assert other.median_value(in_cents) == pytest.approx(100 * plan.median_value(draw))


@pytest.mark.slow
def test_two_lone_bids_cannot_take_any_spread():
    """Their own level would fit them exactly, and their spread would then shrink without end."""
    rows = ba.FirstPrice(ba.LogNormal()).simulate(400, bidders=[2, 3, 4], seed=1).rows[["auction", "bid"]]
    lone = pd.DataFrame({"auction": ["a", "b"], "bid": [90.0, 90.1]})
    auctions = ba.read_auctions(pd.concat([rows.astype({"auction": str}), lone]), min_bids=1)
    fit = ba.ReducedForm(bidders="uncertain").fit(auctions, seed=1, progress=False)
    assert fit.converged
    assert fit.summary().set_index("parameter")["lower"]["spread_controls[lone bid]"] > -2
