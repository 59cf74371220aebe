"""Every combination of parts gives a finite log density and gradient, or a refusal with a way out."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytest

import bayesauction as ba
from bayesauction.specs.planning import plan_for
from bayesauction.specs.pymc_model import UNCOMPILED

pytestmark = pytest.mark.slow

LOTS = pd.DataFrame({"size": np.exp(np.sin(np.arange(40))), "appraisal": 1 + np.arange(40) % 3 / 20})
FORMATS = [ba.FirstPrice, ba.English, ba.Vickrey]
FAMILIES = [ba.Spline, ba.LogNormal, ba.Weibull, ba.Gamma, ba.Exponential, ba.Uniform, ba.Mixture]
BIDDERS = [
    ba.Known(),
    ba.Latent(),
    ba.Latent(formula="size", staying_out="random", value_shift=True),
    ba.Latent(proxy="size", staying_out="cost"),
    ba.Uncertain(),
    ba.Uncertain("free", formula="size"),
    ba.Uncertain("smooth", formula="size"),
    ba.Uncertain("binomial", max=7),
    ba.Uncertain("poisson", formula="size"),
    ba.Uncertain("negative-binomial"),
    ba.Entry("size", structural=False),
    ba.Entry("size"),
]
RECORDED = [("all", True), ("top-two", True), ("top-two", False), ("winner", True), ("winner", False)]
COMBINATIONS = list(itertools.product(FORMATS, BIDDERS, RECORDED, (False, True), (False, True)))


def model_and_auctions(number):
    """Format, bidders, recording, direction and reserve are fully crossed; the other parts are drawn at random."""
    form, bidders, (observed, count), procurement, reserved = COMBINATIONS[number]
    rng = np.random.default_rng(number)
    reserve = (115 if procurement else 90) if reserved else None
    truth = form(ba.LogNormal(), ba.Uncertain("binomial"))
    auctions = truth.simulate(
        LOTS,
        bidders=[4, 6],
        reserve=reserve,
        procurement=procurement,
        observed=observed,
        count=count,
        min_bids=int(rng.integers(3)),
        seed=number,
    )
    if rng.random() < 0.5:
        auctions = replace(auctions, table=auctions.table.assign(potential=np.nan))
    values = FAMILIES[rng.integers(len(FAMILIES))](*[(None, None), ("log(size)", "appraisal")][rng.integers(2)])
    options = {"heterogeneity": bool(rng.random() < 0.4), "risk_aversion": bool(rng.random() < 0.2)}
    return form(values, bidders, **options, smoothing="free" if rng.random() < 0.1 else None), auctions


def plan_or_refusal(model, auctions):
    try:
        return plan_for(model, auctions)
    except ba.InputError as error:
        cause, remedy = str(error).split("\n")
        assert cause.startswith(auctions.source)
        assert len(remedy) > 15
        return None


@pytest.mark.parametrize("first", range(6))
def test_every_combination_has_a_finite_density_or_is_refused(first):
    accepted = 0
    for number in range(first, len(COMBINATIONS), 6):
        if (plan := plan_or_refusal(*model_and_auctions(number))) is not None:
            typical = {name: np.asarray(parameter.typical) for name, parameter in plan.parameters.items()}
            assert np.isfinite(plan.likelihood(typical).log_density(plan.records)).all(), (number, plan.spec)
            accepted += 1
    assert accepted > len(COMBINATIONS) / 6 / 2


# Graphs are slow to build, so a stride with no factor in common with the number of any part's choices picks some.
@pytest.mark.parametrize("number", range(0, len(COMBINATIONS), 13))
def test_combinations_have_finite_gradients_in_pymc(number):
    """A combination that is refused gives way to the next that is not."""
    cases = map(model_and_auctions, itertools.chain(range(number, len(COMBINATIONS)), range(number)))
    model, auctions = next(case for case in cases if plan_or_refusal(*case) is not None)
    built = model.build(auctions)
    log_density = built.logp()
    evaluate = pytensor.function(
        built.value_vars, [log_density, *pytensor.grad(log_density, built.value_vars)], mode=UNCOMPILED
    )
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        point = built.initial_point(0)
    results = evaluate(*(point[value.name] for value in built.value_vars))
    assert all(np.isfinite(result).all() for result in results)
    assert results[1 + [value.name for value in built.value_vars].index("log_median")] != 0


@pytest.mark.parametrize("form", [ba.FirstPrice, ba.ReducedForm])
def test_the_gradient_is_right_where_many_auctions_share_the_widest_and_the_narrowest_spread(form):
    lots = pd.DataFrame({"kind": np.resize(list("abc"), 60)})
    auctions = ba.FirstPrice(ba.LogNormal()).simulate(lots, bidders=[3, 4], seed=0)
    parts = {"values": ba.LogNormal(spread="C(kind)")} if form is ba.FirstPrice else {"covariates": "C(kind)"}
    model = form(**parts, spread_heterogeneity=True)
    target = model.procedure.target(model.procedure.plan(model, auctions))
    point = target.start.copy()
    point[target.positions["spread_coefficients"]] = 0.4, -0.3
    log_density, gradient = target.log_density_and_gradient(point)
    above, below = ([target.without_gradient(point + s)[0] for s in h * np.eye(len(point))] for h in (1e-3, -1e-3))
    assert target.without_gradient(point)[0] == pytest.approx(log_density, rel=1e-12)
    assert gradient == pytest.approx(np.subtract(above, below) / 2e-3, rel=0.01, abs=0.1)
