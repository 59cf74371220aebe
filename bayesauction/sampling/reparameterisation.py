"""Reparameterisations that bring the posterior closer to normal for the sampler. They leave the model unchanged.

Bids pin down the typical winning bid and the number who bid, far better than the median value or the number who drew
one. So the sampler moves the first pair, and the parameters follow from them and the shape. Behind a binding reserve,
bids pin down how far values exceed it but not how many fall short, so it moves that excess and the reserve's rank. The
numbers of bids pin down a few sums of the chances of each number of bidders, and such sums are curved in logs.

See "Sampling" in docs/mathematics.md.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, FloatArray, backend
from bayesauction.numerics.interpolation import interpolate
from bayesauction.specs.bidders.numbers import log_size_chances
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import BOUNDED, Draw
from bayesauction.theory.participation.rivals import IMPOSSIBLE
from bayesauction.theory.rules import signed_log_reserve
from bayesauction.theory.values.curve import PROBITS

Reparameterisation: TypeAlias = Callable[[Draw, Draw], tuple[Array, Array]]
"""From the parameters so far and the sampler's coordinates: one more parameter, unconstrained, and its log Jacobian."""

_PROBITS_OF_BLUR = 0.4
_OTHER_WAYS_OUT = {"participation", "bidding_cost_share"}
# The chance of meeting the reserve bends away from one over this much of its log.
_BEND_NEAR_ONE = 0.15
# logit Φ(z) is close to the first of these times z, plus the second times z³.
_LINEAR, _CUBIC = 1.596, 0.0726
_NEWTON_STEPS = 2
_DEPARTURE = 0.8
_LOOSER_RADIUS = 0.25
# The chance of an unseen lone bidder is linear in its coordinate down to that of about two auctions in the file.
_WEIGHT_OF_LONE = 2 * _LOOSER_RADIUS**2
# Those who stay out are never taken for fewer than about this share of those who bid.
_FEWEST_OUT = 0.05
# Bids can hardly tell a scale of a latent state that is this small from none.
_SLIGHT_SCALE = 0.05


def reparameterisations_of(plan: Plan) -> dict[str, Reparameterisation]:
    """For the parameters that are not the sampler's own coordinates, in the order in which they follow from them."""
    of_bidders, behind_reserve = _of_bidder_distribution(plan), plan.reference.reserve is not None
    of_values: dict[str, Reparameterisation] = {"log_median": partial(_median_from_winning_bid, plan)}
    counted = bool(of_bidders) and plan.recording.count and not _OTHER_WAYS_OUT & plan.parameters.keys()
    by_rank = behind_reserve and "wiggles" in plan.parameters and plan.scales.reserve_binds and _unbounded(plan)
    if by_rank and (counted or "mean_bidders" in plan.parameters):
        rank = partial(_rank_from_bids, plan) if counted else _rank_as_moved
        of_values = {
            "spread": partial(_spread_from_excess, plan, rank),
            "log_median": partial(_median_from_rank, plan, rank),
        }
    if of_bidders and not (behind_reserve or plan.recording.count or plan.spec.bidders.number_is_hidden):
        of_values = {"log_median": partial(_median_from_recorded_bids, plan)}
        if "wiggles" in plan.parameters and _unbounded(plan):
            of_values = {"spread": partial(_spread_from_recorded_bids, plan), **of_values}
    if behind_reserve and "mean_bidders" in plan.parameters:
        of_values["mean_bidders"] = partial(_bidders_from_bids, plan)
    scales = [name for name in ("appeal", "spread_heterogeneity") if _moves_in_logs(plan, name)]
    return {name: partial(_scale_from_softplus, name) for name in scales} | of_bidders | of_values


def _moves_in_logs(plan: Plan, name: str) -> bool:
    prior = plan.parameters[name].prior if name in plan.parameters else None
    return prior is not None and prior.distribution not in BOUNDED and prior.bounds == (0, np.inf)


def _scale_from_softplus(name: str, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """Where the bids allow a scale of zero, its log would have a shelf that runs on far beyond any exploring."""
    xp = backend(steep := 4 * moved[name])
    return xp.log(_SLIGHT_SCALE * xp.softplus(steep)), -xp.softplus(-steep) - xp.log(xp.softplus(steep))


def _of_bidder_distribution(plan: Plan) -> dict[str, Reparameterisation]:
    """Only where no prior of the user's has given a parameter other coordinates than its default's."""
    usual = {name for name, parameter in plan.parameters.items() if parameter.prior.distribution not in BOUNDED}
    reparameterisations: dict[str, Reparameterisation] = {}
    if "bidder_chances" in usual:
        reparameterisations["bidder_chances"] = partial(chances_from_roots, plan)
    if "departures" in usual and plan.parameters["departures"].prior.bounds[0] < 0:
        reparameterisations["departures"] = departures_from_probits
    # Behind a binding reserve the distribution's mean is free, and the reserve's rank follows it.
    pinned = not plan.scales.reserve_binds or "participation" in usual
    if reparameterisations and pinned and _moves_in_logs(plan, "peak_bidders"):
        reparameterisations["peak_bidders"] = partial(peak_from_mean, plan)
    if reparameterisations and "participation" in usual:
        reparameterisations["participation"] = partial(participation_from_bids, plan)
    return reparameterisations


def _unbounded(plan: Plan) -> bool:
    """Whether no prior of the user's has given the median or the spread other coordinates than logs."""
    return not {plan.parameters[name].prior.distribution for name in ("log_median", "spread")} & set(BOUNDED)


def _sign(plan: Plan) -> int:
    return -1 if plan.auctions.procurement else 1


def _median_from_winning_bid(plan: Plan, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """The mean log winning bid against a typical number of rivals. Unlike a mean value, it hardly feels the tails."""
    rivals, sign = max(plan.scales.bids - 1, 1.0), _sign(plan)
    best_rival = np.exp(np.maximum(_log_chances_of_best(rivals), -300.0))
    signed_logs = plan.spec.values.curve(draw).signed_logs(sign)
    xp = backend(signed_logs)
    bids = xp.cumsum(xp.exp(sign * signed_logs) * best_rival) / np.cumsum(best_rival)
    return moved["log_median"] - (xp.log(bids + 1e-300) * np.exp(_log_chances_of_best(rivals + 1))).sum(), 0.0


def _log_chances_of_best(bidders: float) -> FloatArray:
    """That the best of so many has each rank."""
    return special.log_softmax((bidders - 1) * special.log_ndtr(PROBITS) - PROBITS**2 / 2)


def _median_from_recorded_bids(plan: Plan, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """With no count, more bidders with weaker values give much the same best bids."""
    return moved["log_median"] - _place_of_recorded_bids(plan, draw)[0], 0.0


def _spread_from_recorded_bids(plan: Plan, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    width = _place_of_recorded_bids(plan, {**draw, "spread": plan.scales.spread / 2})[1]
    return moved["spread"] - backend(width).log(width), 0.0


def _place_of_recorded_bids(plan: Plan, draw: Draw) -> tuple[Array, Array]:
    """The location and the width of the logs of recorded bids, for a median value of one and no reserve.

    They are the mean and the sd. But the best possible first-price bid is pinned down far better than the mean, unless
    heterogeneity blurs it, so there they are that bid and its distance from the mean.
    """
    sizes, chances = support_of(plan)[:, None], chances_of(plan, draw)
    sign, ranks, xp = _sign(plan), special.ndtr(PROBITS), backend(chances)
    values = xp.exp(sign * plan.spec.values.curve(draw).signed_logs(sign))
    # [size, rank]: the chance that the best, or the second best, of so many has that rank.
    best = np.diff(ranks**sizes, prepend=0.0) * (sizes > 0)
    second = np.diff(ranks**sizes + sizes * ranks ** (sizes - 1) * (1 - ranks), prepend=0.0) * (sizes > 1)
    places = [second] if plan.recording.closing_price else [best, second][: plan.recording.bids]
    recorded = xp.dot(chances, sum(places) * (sizes >= plan.recording.min_bids))
    log_bids = xp.log(values)
    if not plan.spec.second_price:
        best_rival = xp.dot(chances, np.diff(sizes * ranks ** (sizes - 1), prepend=0.0) * (sizes > 1)) + 1e-200
        # A bidder who turns out to be alone could have had the lot for nothing.
        alone = 0.0 if plan.spec.bidders.counts_on_a_rival(plan.auctions) else xp.dot(chances, sizes[:, 0] == 1)
        log_bids = xp.log(xp.cumsum(values * best_rival) / (alone + xp.cumsum(best_rival)) + 1e-3)
    mean = xp.dot(recorded, log_bids) / recorded.sum()
    if plan.spec.heterogeneity or plan.spec.second_price:
        return mean, xp.sqrt(xp.dot(recorded, (log_bids - mean) ** 2) / recorded.sum())
    return log_bids[-1], sign * (log_bids[-1] - mean)


def _bidders_from_bids(plan: Plan, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    curve, sign = plan.spec.values.curve(draw), _sign(plan)
    relative = signed_log_reserve(plan.reference.reserve, sign)[:, None] - sign * draw["log_median"]
    cutoff = interpolate(relative, curve.signed_logs(sign), curve.logits)[0, 0]
    return moved["mean_bidders"] + backend(cutoff).softplus(cutoff), 0.0


def _rank_as_moved(draw: Draw, moved: Draw) -> tuple[Array, Array]:
    return moved["log_median"], 0.0


def _rank_from_bids(plan: Plan, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """The reserve's probit rank, and its log slope, when the sampler moves the log of the expected number of bids."""
    xp = backend(moved["log_median"])
    excess = (moved["log_median"] + xp.log(plan.scales.bids / mean_number_of_bidders(plan, draw))) / _BEND_NEAR_ONE
    log_in = -_BEND_NEAR_ONE * xp.softplus(-excess)
    log_out, unit = xp.log(-xp.expm1(log_in)), 2 * np.sqrt(_LINEAR / (3 * _CUBIC))
    probit = unit * xp.sinh(xp.arcsinh(3 * (log_out - log_in) / (_LINEAR * unit)) / 3)
    return probit, -xp.softplus(excess) - log_out - xp.log(_LINEAR + 3 * _CUBIC * probit**2)


def _spread_from_excess(plan: Plan, rank: Reparameterisation, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    signed_logs = plan.spec.values.curve({**draw, "spread": plan.scales.spread}).signed_logs(_sign(plan))
    xp, probit = backend(signed_logs), rank(draw, moved)[0]
    bidding = xp.exp(xp.log_softmax(-(PROBITS**2) / 2 - xp.softplus((probit - PROBITS) * (4 / _PROBITS_OF_BLUR))))
    excess = ((bidding - _near(probit)) * signed_logs).sum()
    return moved["spread"] - xp.log(xp.maximum(excess, 1e-9)), 0.0


def _median_from_rank(plan: Plan, rank: Reparameterisation, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    sign, (probit, log_slope) = _sign(plan), rank(draw, moved)
    signed_logs, weights = plan.spec.values.curve(draw).signed_logs(sign), _near(probit)
    at_reserve = (weights * signed_logs).sum()
    slope = (weights * PROBITS * (signed_logs - at_reserve)).sum() / _PROBITS_OF_BLUR**2
    reserve = float(signed_log_reserve(plan.reference.reserve, sign)[0])
    return sign * (reserve - at_reserve), backend(slope).log(slope) + log_slope


def _near(probit: Array) -> Array:
    """Weights that read a curve at `probit` smoothly, so that its slope there is exact and continuous."""
    xp = backend(probit)
    return xp.exp(xp.log_softmax((PROBITS - probit) ** 2 * (-0.5 / _PROBITS_OF_BLUR**2)))


def counts_pin_the_distribution(plan: Plan) -> bool:
    """Whether the numbers of bids are recorded, and no reserve stands between them and the numbers of bidders."""
    return plan.recording.count and not plan.scales.reserve_binds


def chances_from_roots(plan: Plan, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """chances ∝ softplus(y)², with y on a plane that touches the sphere Σ y² = auctions.

    On that scale the chance of a common number and of one that never occurs are both nearly normal, and equally wide.
    Where the counts say less of the distribution, the sphere is smaller, and the plane touches it at equal chances.
    """
    normal, radius, lone = np.sqrt(_typical_chances(plan)), np.sqrt(len(plan.auctions)), _unseen_lone_bidder(plan)
    if not counts_pin_the_distribution(plan):
        normal, radius = (1 - lone) / np.sqrt((1 - lone).sum()), _LOOSER_RADIUS * radius
    (axes,), xp = np.linalg.svd(normal[None])[2][None, 1:], backend(moved["bidder_chances"])
    roots = radius * normal + xp.dot(moved["bidder_chances"], axes)
    positive, powers = xp.softplus(roots), 2 - lone
    logs, slopes = powers * xp.log(positive) + lone * np.log(_WEIGHT_OF_LONE), powers * xp.sigmoid(roots) / positive
    return (logs - logs.mean())[:-1], xp.log(slopes).sum() + xp.log((normal / slopes).sum())


def _unseen_lone_bidder(plan: Plan) -> FloatArray:
    """One at the chance of being alone, if that shows only in how bids cling to the reserve, and zero elsewhere.

    Bids then fix its sum with the chance that all rivals miss the reserve. So it moves as it is, not by its root.
    """
    bidders, recording = plan.spec.bidders, plan.recording
    matters = plan.scales.reserve_binds and not (bidders.number_is_hidden or bidders.counts_on_a_rival(plan.auctions))
    unseen = recording.count and recording.min_bids > 1 and not plan.spec.second_price
    return (support_of(plan) == 1) * float(matters and unseen)


def _typical_chances(plan: Plan) -> FloatArray:
    chances = plan.parameters["bidder_chances"]
    return np.full(len(support_of(plan)), 1 / len(support_of(plan))) if chances.typical is None else chances.typical


def departures_from_probits(draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """Their prior's long tails are drawn in."""
    xp = backend(moved["departures"])
    return _DEPARTURE * xp.sinh(moved["departures"]), xp.log(xp.cosh(moved["departures"])).sum()


def peak_from_mean(plan: Plan, draw: Draw, moved: Draw) -> tuple[Array, Array]:
    """The sampler moves the distribution's tilt from the one that gives it a typical mean, whatever its shape.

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
    odds_against = mean_number_of_bidders(plan, draw) / plan.scales.bids - 1
    xp = backend(odds_against)
    return moved["participation"] - xp.log(xp.softplus(odds_against / _FEWEST_OUT) + 0.2), 0.0


def chances_of(plan: Plan, draw: Draw) -> Array:
    log_chances = log_size_chances(support_of(plan).astype(np.int64), draw)
    return backend(log_chances).exp(log_chances)


def mean_number_of_bidders(plan: Plan, draw: Draw) -> Array:
    chances = chances_of(plan, draw)
    return backend(chances).dot(chances, support_of(plan))


def support_of(plan: Plan) -> FloatArray:
    distribution = plan.parameters.get("bidder_chances") or plan.parameters["departures"]
    return np.array(distribution.labels, dtype=float)
