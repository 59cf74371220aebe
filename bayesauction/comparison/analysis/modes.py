"""Score a model at its posterior mode, for a tenth of the cost of sampling it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.target import Target
from bayesauction.sampling.threads import map_quickest
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

_ROUNDS, _GRADIENTS_A_ROUND, _SETTLED = 5, 40, 1.5
# The first step is a share of the prior's width. Later ones, of the posterior's, are too long to see a table's ripples.
_FIRST_STEP, _STEP = 1e-4, 0.1
_DRAWS = 100
_ROUGHNESS = (0.1, 1.0)


@dataclass(frozen=True, eq=False)
class Mode:
    """A model near its posterior mode.

    Attributes:
        draws: By parameter: the mode, and then draws from the Laplace approximation.
        of_bids: Each auction's log density of its bids given their number, had the auction been left out.
        of_all: The same for the bids and their number.
        error: How far the sum of either may lie from what sampling would give: what the last climb gained, what the
            slope that is left promises, and half the effective number of parameters.
        headline: The headline figures at the mode.
    """

    draws: dict[str, FloatArray]
    of_bids: FloatArray
    of_all: FloatArray
    error: float
    headline: dict[str, float]

    def draw(self, index: int = 0) -> Draw:
        return {name: values[index] for name, values in self.draws.items()}

    @property
    def laplace_draws(self) -> list[Draw]:
        return [self.draw(index) for index in range(1, 1 + _DRAWS)]


def score_at_mode(plan: Plan) -> Mode:
    """Climb in turns, along axes that come from the auctions' scores (Berndt, Hall, Hall and Hausman).

    With the Laplace approximation's covariance, leaving out auction i costs a log density s about Cov(sᵢ, log Lᵢ).
    The spline's roughness has no useful mode, so between climbs it is moved towards its marginal one.
    """
    target = plan.spec.procedure.target(plan)
    point, prior_widths = target.start.copy(), _prior_widths(plan, target)
    axes, step, gain = np.diag(prior_widths)[:, prior_widths > 0], _FIRST_STEP, np.inf
    for turn in range(_ROUNDS + 1):
        scores, slopes = _scores_and_slopes(plan, target, point, step * axes)
        slopes, standardised = slopes / step, axes[prior_widths > 0] / prior_widths[prior_widths > 0, None]
        precisions, directions = np.linalg.eigh(slopes[1] @ slopes[1].T + standardised.T @ standardised)
        rotation = directions / np.sqrt(precisions)
        axes, slopes, step = axes @ rotation, rotation.T @ slopes, _STEP
        if gain < _SETTLED or turn == _ROUNDS:
            break
        if turn and "roughness" in target.positions:
            _update_roughness(point, axes, target)
        point, gain = _climb(target, point, axes)
    of_bids, of_all = scores - (slopes * slopes[1]).sum(axis=1)
    rng = np.random.default_rng(0)
    draws = target.constrain(
        point + np.vstack([np.zeros(len(point)), rng.normal(size=(_DRAWS, axes.shape[1])) @ axes.T])
    )
    seen = plan.spec.procedure.examiner(plan)({name: values[0] for name, values in draws.items()}, rng, False)
    slope_left = target.log_density_and_gradient(point)[1] @ axes
    error = gain + (slope_left @ slope_left + (slopes[1] ** 2).sum()) / 2
    if "roughness" in draws and np.isclose(draws["roughness"][0], _ROUGHNESS[1]):
        # A rougher spline than is tried here might win back all that its prior costs.
        error += (draws["wiggles"][0] ** 2).sum() / 2
    return Mode(draws, of_bids, of_all, float(error), seen.headline)


def _prior_widths(plan: Plan, target: Target) -> FloatArray:
    """In the sampler's coordinates, roughly. The roughness has none, as no climb moves it."""
    widths = np.ones(len(target.start))
    for name, place in target.positions.items():
        if (prior := plan.parameters[name].prior).distribution == "Normal":
            widths[place] = prior.arguments.get("sigma", 1.0)
    widths[target.positions.get("roughness", slice(0))] = 0.0
    return widths


def _scores_and_slopes(
    plan: Plan, target: Target, point: FloatArray, steps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """[2, auction] and [2, step, auction]: log densities given the number of bids, and with it; and their changes."""
    by_name = target.constrain(point + np.vstack([np.zeros(len(point)), steps.T]))

    def scores(row: int) -> FloatArray:
        with np.errstate(all="ignore"):
            whole, of_count = plan.log_densities({name: values[row] for name, values in by_name.items()})
            return np.array([whole - of_count, whole])

    here, *nearby = map_quickest(scores, range(1 + steps.shape[1]))
    if not np.isfinite([here, *nearby]).all():
        raise FloatingPointError("some auction has no finite density near the posterior's mode")
    return here, np.swapaxes(np.array(nearby) - here, 0, 1)


def _climb(target: Target, start: FloatArray, axes: FloatArray) -> tuple[FloatArray, float]:
    """The highest point found, and the rise in log density."""
    losses = []

    def loss(standard: FloatArray) -> tuple[float, FloatArray]:
        log_density, gradient = target.log_density_and_gradient(start + axes @ standard)
        possible = np.isfinite(log_density) and np.isfinite(gradient).all()
        losses.append(-log_density if possible else 1e30)
        return losses[-1], -gradient @ axes if possible else np.zeros(len(standard))

    options = {"maxfun": _GRADIENTS_A_ROUND, "maxls": 8, "maxcor": 30, "gtol": 0.15, "ftol": 0}
    found = optimize.minimize(loss, np.zeros(axes.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return start + axes @ found.x, float(losses[0] - found.fun)


def _update_roughness(point: FloatArray, axes: FloatArray, target: Target) -> None:
    """In place, and with the spline unchanged. This is the fixed point of MacKay, "Bayesian Interpolation"."""
    scale, members = target.positions["roughness"], target.positions["wiggles"]
    determined = max(members.stop - members.start - (axes[members] ** 2).sum(), 0.5)
    roughness = np.clip(np.exp(point[scale]) * np.sqrt(point[members] @ point[members] / determined), *_ROUGHNESS)
    factor = np.exp(point[scale]) / roughness
    point[members], axes[members], point[scale] = (
        factor * point[members],
        min(factor[0], 1) * axes[members],
        np.log(roughness),
    )


def started_from(plan: Plan, other: Plan, draw: Draw) -> Plan:
    """The plan with searches starting at another plan's `draw`, wherever parameters have the same name and label."""
    parameters = dict(plan.parameters)
    for name in plan.parameters.keys() & draw.keys():
        parameter, labels = plan.parameters[name], other.parameters[name].labels
        typical = np.asarray(draw[name])
        if parameter.labels is not None and parameter.labels != labels:
            if not name.endswith("coefficients"):
                continue
            given = dict(zip(labels or (), typical, strict=True))
            typical = np.array(
                [given.get(label, default) for label, default in zip(parameter.labels, parameter.typical, strict=True)]
            )
        parameters[name] = replace(parameter, typical=typical)
    return replace(plan, parameters=parameters)
