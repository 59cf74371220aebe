"""Judge a model at its posterior's peak, for a small part of the cost of sampling it."""

from dataclasses import dataclass, replace

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.results.quantities import headlines_and_scores
from bayesauction.sampling.starting import rough_peak
from bayesauction.sampling.threads import map_quickest
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

# Of a posterior standard deviation: short enough for a slope, and long enough not to see the tables' ripples.
_STEP = 0.25


@dataclass(frozen=True, eq=False)
class Peak:
    """Each auction's log density had it been left out: of its bids given their number, and of that number too."""

    draw: Draw
    of_bids: FloatArray
    of_all: FloatArray
    median_markup: float


def find_peak(plan: Plan) -> Peak:
    """Leaving out auction i costs a score s about Cov(sᵢ, log Lᵢ), taken here over Laplace's approximation."""
    target = plan.spec.procedure.target(plan)
    ellipse = rough_peak(target)
    points = ellipse.centre + _STEP * np.vstack([np.zeros(len(ellipse.centre)), ellipse.axes.T])
    by_name = target.constrain(points)
    draws: list[Draw] = [{name: values[row] for name, values in by_name.items()} for row in range(len(points))]
    evidence = plan.likelihood(draws[0]).evidence(plan.records)

    def scores(draw: Draw) -> FloatArray:
        likelihood = plan.likelihood(draw)
        whole = likelihood.score(evidence).log_density
        return np.array([whole - likelihood.log_count_density(evidence), whole])

    at_peak, *nearby = map_quickest(scores, draws)
    slopes = (np.array(nearby) - at_peak) / _STEP
    of_bids, of_all = at_peak - (slopes * slopes[:, 1:]).sum(axis=0)
    if not np.isfinite([of_bids, of_all]).all():
        raise FloatingPointError("some auction has no finite density near the posterior's peak")
    return Peak(draws[0], of_bids, of_all, float(headlines_and_scores(plan, draws[:1], 0)[0]["median_markup"][0]))


def started_from(plan: Plan, draw: Draw) -> Plan:
    """The plan with searches starting at `draw`, in those parameters that it has too."""
    parameters = dict(plan.parameters)
    for name, parameter in plan.parameters.items():
        if name in draw and np.shape(draw[name]) == np.shape(parameter.typical):
            parameters[name] = replace(parameter, typical=np.asarray(draw[name]))
        elif name in draw and name.endswith("coefficients") and len(draw[name]) < len(parameter.typical):
            # The number of bidders has joined the covariates, as the last.
            parameters[name] = replace(parameter, typical=np.append(draw[name], 0.0))
    return replace(plan, parameters=parameters)
