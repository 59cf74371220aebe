"""Coordinates for the law of the number of bidders. See "Sampling" in docs/mathematics.md.

The numbers of bids pin down the law's mean and a few other sums of its chances, and such sums are curved in logs.
"""

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, FloatArray, backend
from bayesauction.specs.bidders.size_law import log_size_chances
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw
from bayesauction.theory.participation.rivals import IMPOSSIBLE

_NEWTON_STEPS = 2
_DEPARTURE = 0.8
_LOOSER_RADIUS = 0.25
# Those who stay out are never taken for fewer than about this share of those who bid.
_FEWEST_OUT = 0.05


def counts_pin_the_law(plan: Plan) -> bool:
    """Whether the numbers of bids are recorded, and no reserve stands between them and the numbers of bidders."""
    return plan.recording.count and not plan.scales.reserve_binds


def chances_from_roots(plan: Plan, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """chances ∝ softplus(y)², with y on a plane that touches the sphere Σ y² = auctions.

    On that scale the chance of a common number and of one that never occurs are both nearly normal, and equally wide.
    Where the counts say less of the law, the sphere is smaller, and the plane touches it at equal chances.
    """
    normal, radius = np.sqrt(_typical_chances(plan)), np.sqrt(len(plan.auctions))
    if not counts_pin_the_law(plan):
        normal, radius = np.full(len(normal), len(normal) ** -0.5), _LOOSER_RADIUS * radius
    (axes,), xp = np.linalg.svd(normal[None])[2][None, 1:], backend(moved["bidder_chances"])
    roots = radius * normal + xp.dot(moved["bidder_chances"], axes)
    positive = xp.softplus(roots)
    logs, slopes = 2 * xp.log(positive), xp.sigmoid(roots) / positive
    return (logs - logs.mean())[:-1], xp.log(slopes).sum() + xp.log((normal / slopes).sum())


def _typical_chances(plan: Plan) -> FloatArray:
    chances = plan.parameters["bidder_chances"]
    return np.full(len(support_of(plan)), 1 / len(support_of(plan))) if chances.typical is None else chances.typical


def departures_from_probits(draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """Their prior's long tails are drawn in."""
    xp = backend(moved["departures"])
    return _DEPARTURE * xp.sinh(moved["departures"]), xp.log(xp.cosh(moved["departures"])).sum()


def peak_from_mean(plan: Plan, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """The sampler moves the law's tilt from the one that gives it a typical mean, whatever its shape.

    With no count, only numbers that can reach the file count towards that mean, and it is free to move further.
    """
    support, concentration, counted = support_of(plan), draw["concentration"], plan.recording.count
    xp, mean = backend(concentration), _typical_mean(plan)
    shape, tilt = draw["departures"] - concentration * special.gammaln(support + 1), concentration * np.log(mean + 0.5)
    if not counted:
        shape = shape + IMPOSSIBLE * (support < plan.recording.min_bids)
    for _ in range(_NEWTON_STEPS):
        chances = xp.exp(xp.log_softmax(shape + tilt * support))
        excess = xp.dot(chances, support - mean)
        tilt = tilt - excess / (xp.dot(chances, (support - mean) ** 2) + 0.1)
    power = 1.0 if counted else 0.5
    return tilt / concentration + moved["peak_bidders"] / concentration**power, -power * xp.log(concentration)


def _typical_mean(plan: Plan) -> float:
    support = support_of(plan)
    return float(
        np.clip(
            plan.scales.bids * (1.25 if plan.spec.bidders.number_is_hidden else 1.0), *np.quantile(support, [0.1, 0.8])
        )
    )


def participation_from_bids(plan: Plan, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """The sampler moves the chance of bidding from the one that gives the file's mean number of bids."""
    odds_against = mean_of_law(plan, draw) / plan.scales.bids - 1
    xp = backend(odds_against)
    return moved["participation"] - xp.log(xp.softplus(odds_against / _FEWEST_OUT) + 0.2), 0.0


def chances_of(plan: Plan, draw: Draw) -> Array:
    log_chances = log_size_chances(support_of(plan).astype(np.int64), draw)
    return backend(log_chances).exp(log_chances)


def mean_of_law(plan: Plan, draw: Draw) -> Array:
    chances = chances_of(plan, draw)
    return backend(chances).dot(chances, support_of(plan))


def support_of(plan: Plan) -> FloatArray:
    law = plan.parameters.get("bidder_chances") or plan.parameters["departures"]
    return np.array(law.labels, dtype=float)
