"""The sampler's coordinates leave the posterior as it is, and the likelihood has no cliffs for it to fall off."""

import numpy as np
import pytest
from scipy import special

import bayesauction as ba
from bayesauction.sampling.compiling import compile_target
from bayesauction.sampling.reparameterisation import reparameterisations_of
from bayesauction.specs.planning import plan_for
from bayesauction.specs.pymc_model import build_model


@pytest.mark.parametrize("procurement", [False, True])
@pytest.mark.parametrize("reserve", [None, 100])
def test_each_change_of_coordinates_states_its_jacobian(procurement, reserve):
    model = ba.FirstPrice(ba.Spline(), ba.Entry(), heterogeneity=False)
    plan = plan_for(model, model.simulate(100, reserve=reserve, procurement=procurement, seed=0, mean_bidders=6))
    reparameterisations, rng = reparameterisations_of(plan), np.random.default_rng(0)
    assert len(reparameterisations) == (1 if reserve is None else 3)
    shape = {name: own.typical for name, own in plan.parameters.items()} | {"skew": 0.3, "wiggles": rng.normal(size=16)}

    def placed(point):
        draw, found = dict(shape), []
        for name, reparameterisation in reparameterisations.items():
            found.append(reparameterisation(draw, dict(zip(reparameterisations, point, strict=True))))
            draw[name] = found[-1][0] if name == "log_median" else np.exp(found[-1][0])
        return np.array(found).T

    point = rng.normal(-0.5, 0.5, len(reparameterisations))
    slopes = [(placed(point + step)[0] - placed(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(placed(point)[1].sum(), abs=1e-5)


def test_the_likelihood_does_not_jump_when_its_tables_grow():
    """Tables reach as far as the lower tail of bids does, and far below it lie a few typing errors."""
    model = ba.FirstPrice(ba.LogNormal(), heterogeneity=False)
    table = model.simulate(300, bidders=8, sigma=0.25, seed=0).rows[["auction", "bid"]]
    table.loc[::200, "bid"] /= 1000
    plan = plan_for(model, ba.read_auctions(table))
    truth = {"log_median": np.log(100), "outlier_share": 0.005}
    likelihoods = [plan.likelihood(truth | {"sigma": sigma}) for sigma in np.linspace(0.245, 0.255, 200)]
    assert len({likelihood.tables.bid_tables(False).shape for likelihood in likelihoods}) > 3
    assert np.abs(np.diff([own.log_density(plan.records).sum() for own in likelihoods], 2)).max() < 0.05


@pytest.mark.parametrize(
    ("bids", "reserve", "fineness"), [(9000, None, 1), (12_000, None, 2), (44_000, None, 4), (16_000, 70, 1)]
)
def test_large_files_get_finer_tables(bids, reserve, fineness):
    model = ba.FirstPrice(ba.LogNormal())
    assert plan_for(model, model.simulate(bids // 4, reserve=reserve, seed=0)).resolution.fineness == fineness


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bidders", "design"),
    [
        (ba.Latent(7), {}),
        (ba.Latent(7, law="smooth"), {}),
        (ba.Uncertain("smooth", 7), {}),
        (ba.Uncertain("free", 7, endogenous=True), {}),
        (ba.Latent(7), {"reserve": 100}),
        (ba.Uncertain("free", 7), {"reserve": 100, "min_bids": 2}),
        (ba.Uncertain("smooth", 7), {"observed": "top-two", "count": False}),
    ],
    ids=str,
)
def test_the_coordinates_of_a_law_of_bidders_state_their_jacobian(bidders, design):
    """The sampler's density is PyMC's own plus the log volume that the change of coordinates gives, and a constant."""
    model = ba.FirstPrice(ba.Spline() if design else ba.LogNormal(), bidders, heterogeneity=False)
    plan = plan_for(model, model.simulate(60, seed=0, **{"min_bids": 1} | design))
    start = {name: own.typical for name, own in plan.parameters.items()}
    plain, placed = (compile_target(build_model(plan), start, own) for own in (None, reparameterisations_of(plan)))

    def unconstrained(point):
        parts = []
        for name, (own,) in placed.constrain(point[None]).items():
            bounds, logs = plan.parameters[name].prior.bounds, np.log(np.abs(own) + 1e-300)
            if name == "bidder_chances":
                parts.append((logs - logs.mean())[:-1])
            else:
                parts.append(special.logit(own) if bounds == (0, 1) else logs if bounds[0] == 0 else own)
        return np.hstack(parts)

    def excess(point):
        slopes = [(unconstrained(point + h) - unconstrained(point - h)) / 2e-6 for h in 1e-6 * np.eye(len(point))]
        theirs = plain.log_density_and_gradient(unconstrained(point))[0] + np.linalg.slogdet(slopes)[1]
        return placed.log_density_and_gradient(point)[0] - theirs

    assert unconstrained(placed.start) == pytest.approx(plain.start, abs=1e-4)
    first, second = placed.start + 0.4 * np.random.default_rng(0).normal(size=(2, len(placed.start)))
    assert excess(first) == pytest.approx(excess(second), abs=1e-4)
