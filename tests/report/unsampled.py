"""Fits to simulated auctions made without sampling: draws scattered about the truth. For rendering and checks only."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import bayesauction as ba
from bayesauction.fitting.running import describe_posterior
from bayesauction.jobs.progress import Stages
from bayesauction.report.findings import further_findings
from bayesauction.report.overview import main_findings
from bayesauction.results.results import Results
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.planning import plan_for
from tests.report.approximate import as_posterior, moved_by

LOGNORMAL = ba.LogNormal()
TRUTH = {"log_median": np.log(100), "sigma": 0.25}
MARKUP = "<img src=x onerror=alert(1)> $a^{$ & <b>"
LOTS = pd.DataFrame({MARKUP: np.geomspace(1e3, 1e5, 150), "slope": np.tile([0.0, 1.0, 2.0], 50)})

# The model, how its auctions are run and recorded, and the true parameters.
KINDS = {
    "known": (ba.FirstPrice(LOGNORMAL), {"bidders": [2, 4, 6]}, {"heterogeneity": 0.15, "heterogeneity_tails": 0.2}),
    "procurement": (
        ba.FirstPrice(LOGNORMAL, heterogeneity=False),
        {"bidders": [3, 6], "procurement": True, "reserve": 115},
        {},
    ),
    "covariates": (
        ba.FirstPrice(ba.LogNormal("slope", scale=MARKUP), heterogeneity=False, risk_aversion=True),
        {"auctions": LOTS, "bidders": [2, 5]},
        {"coefficients": [0.2], "risk_aversion": 0.3},
    ),
    "latent": (
        ba.FirstPrice(LOGNORMAL, ba.Latent(max=5, value_shift=True)),
        {"reserve": 85, "observed": "winner", "min_bids": 1},
        {"bidder_chances": [0.2, 0.3, 0.4, 0.1], "value_shift": 0.1},
    ),
    "bidding cost": (
        ba.FirstPrice(LOGNORMAL, ba.Latent(max=4, staying_out="cost"), heterogeneity=False),
        {"reserve": 70},
        {"bidder_chances": [0.3, 0.3, 0.4], "bidding_cost_share": 0.02},
    ),
    "top two": (
        ba.FirstPrice(LOGNORMAL, ba.Uncertain("poisson"), heterogeneity=False),
        {"observed": "top-two", "count": False, "min_bids": 2},
        {"mean_bidders": 4.0},
    ),
    "entry": (
        ba.FirstPrice(LOGNORMAL, ba.Entry("slope", structural=True), heterogeneity=False),
        {"auctions": LOTS, "bidders": [5, 9], "procurement": True, "min_bids": 2},
        {"entry_cost_share": 0.04, "bidder_coefficients": [0.1]},
    ),
    "english": (ba.English(LOGNORMAL, ba.Entry(structural=False)), {"reserve": 90}, {"mean_bidders": 4.0}),
    "prices alone": (
        ba.English(LOGNORMAL, ba.Uncertain("poisson")),
        {"reserve": 90, "count": False},
        {"mean_bidders": 4.0},
    ),
    "vickrey": (ba.Vickrey(LOGNORMAL, heterogeneity=False), {"bidders": 4}, {}),
}


def simulated(kind, seed=0, **changes):
    """The model of that kind, auctions played under it, and the truth."""
    model, scenario, truth = KINDS[kind]
    return model, model.simulate(**{"auctions": 150, **scenario, **TRUTH, **truth, **changes}, seed=seed), TRUTH | truth


def scattered(plan, truth, draws=12, scatter=0.01):
    """Two chains of draws about the truth."""
    rng, truth = np.random.default_rng(0), {"outlier_share": 0.001} | truth

    def near(name, parameter):
        centre = np.asarray(truth.get(name, parameter.typical), dtype=float)
        return moved_by(parameter, centre, scatter * rng.standard_normal(centre.shape))

    return as_posterior(
        plan, [{name: near(name, own) for name, own in plan.parameters.items()} for _ in range(2 * draws)]
    )


def results_of(model, auctions, truth, draws=12, scatter=0.01):
    plan = plan_for(model, auctions)
    statistics = xr.Dataset({"divergences": ("chain", [0, 0]), "transitions": ("chain", [draws, draws])})
    posterior = scattered(plan, truth, draws, scatter)
    groups, tables = describe_posterior(plan, auctions, posterior, statistics, 0, Stages())
    return Results(model, auctions, plan, Sampling(0, draws, 2), groups, tables)


@cache
def results_for(kind):
    """With so few draws, these have not converged."""
    return results_of(*simulated(kind))


def as_converged(results):
    summary = results.tables["summary"].assign(r_hat=1.0, ess_bulk=1000.0)
    checks = results.tables["checks"].query("status != 'fail'")
    groups = results.groups | {"sample_stats": results.groups["sample_stats"].assign_attrs(min_tail_ess=1000.0)}
    return replace(results, groups=groups, tables=results.tables | {"summary": summary, "checks": checks})


def report_of(results, command=None):
    """As in quick mode, with no policy and no classical estimate."""
    quick = replace(results, sampling=replace(results.sampling, draws=None, chains=4, quick=True))
    return ba.Fit(quick)._report(results.interval, command=command)


def told(results):
    """Every finding, as one text."""
    main = main_findings(ba.Fit(results)._complete, None, [])
    return " ".join([*(finding.text for finding in main), *further_findings(results)])
