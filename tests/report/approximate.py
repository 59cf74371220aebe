"""A rough normal posterior found in NumPy, so that a wrong model gets to fit as well as it can before it is checked."""

import numpy as np
import xarray as xr
from scipy import special


def approximate_posterior(plan, draws=20, steps=15):
    """Berndt, Hall, Hall and Hausman's ascent, under a unit normal prior on how far parameters move from typical."""
    evidence = plan.likelihood(_draw(plan, np.zeros(size := _size(plan)))).prepare(plan.records)

    def by_auction(point):
        return plan.likelihood(_draw(plan, point)).score(evidence).log_density

    point = np.zeros(size)
    here = by_auction(point)
    for _ in range(steps):
        scores = np.array([by_auction(point + nudge) - here for nudge in 1e-4 * np.eye(size)]) / 1e-4
        covariance = np.linalg.inv(scores @ scores.T + np.eye(size))
        step, gain = covariance @ (scores.sum(axis=1) - point), 0.0
        for length in (1.0, 0.3, 0.1, 0.03):
            there = by_auction(moved := point + length * step)
            if (gain := (there - here).sum() - (moved @ moved - point @ point) / 2) > 0:
                point, here = moved, there
                break
        if gain < 0.05:
            break
    points = np.random.default_rng(0).multivariate_normal(point, covariance, 2 * draws)
    return as_posterior(plan, [_draw(plan, own) for own in points])


def as_posterior(plan, draws):
    """The draws as two chains."""
    variables, coords = {}, {"chain": [0, 1], "draw": np.arange(len(draws) // 2)}
    for name, parameter in plan.parameters.items():
        values = np.array([draw[name] for draw in draws])
        labels = {} if parameter.labels is None else {f"{name}_label": list(parameter.labels)}
        variables[name] = (("chain", "draw", *labels), values.reshape(2, -1, *values.shape[1:]))
        coords |= labels
    return xr.Dataset(variables, coords)


def moved_by(parameter, centre, shift):
    """`centre` after a shift on a scale that has no bounds."""
    if parameter.prior.distribution == "Dirichlet":
        return special.softmax(np.log(centre) + shift)
    if parameter.prior.bounds == (0, 1):
        return special.expit(special.logit(centre) + shift)
    return centre * np.exp(shift) if parameter.prior.bounds[0] == 0 else centre + shift


def _size(plan):
    return sum(np.size(parameter.typical) for parameter in plan.parameters.values())


def _draw(plan, point):
    draw, first = {}, 0
    for name, parameter in plan.parameters.items():
        shift = point[first : (first := first + np.size(parameter.typical))].reshape(np.shape(parameter.typical))
        draw[name] = np.asarray(moved_by(parameter, parameter.typical, shift))
    return draw
