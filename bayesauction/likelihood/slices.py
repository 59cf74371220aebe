"""The few equilibria that stand in for all auctions.

Auctions differ in the size their bidders know, in the belief's intensity and in how hard their reserve binds. One
equilibrium, a *slice*, is solved for each size at fixed steps of the other two, and auctions interpolate between
slices. Only the steps that some auction is near are solved; as the steps never move, that changes no result.
"""

from dataclasses import dataclass

import numpy as np

from bayesauction.theory.backend import Array, FloatArray, backend, take
from bayesauction.theory.bidding import NO_RESERVE
from bayesauction.theory.entry import CostlyEntry
from bayesauction.theory.interpolation import interpolate
from bayesauction.theory.market import Market
from bayesauction.theory.rivals import Hidden, Rivals
from bayesauction.theory.values import logit_of_probit

_INTENSITY_STEP = 0.25
_POINTS_A_STEP = 8
# Free entry runs into its limits of none and all quite suddenly, so it needs shorter steps.
_ENTRY_INTENSITY_STEP = 0.1
_ENTRY_POINTS_A_STEP = 2

_MOST_INTENSITY = 12.0
_RESERVE_STEPS = np.arange(-23 * _POINTS_A_STEP, 15 * _POINTS_A_STEP + 1) / _POINTS_A_STEP
# A step is a third of a probit in the reserve's rank. Far below all values the rank no longer tells reserves apart,
# so there each step also backs away by a growing distance.
_RESERVE_LOGITS = logit_of_probit(np.maximum(_RESERVE_STEPS / 3, -6.4))
_RESERVE_RETREAT = 8 * np.exp(-0.5 * (_RESERVE_STEPS + 22))


@dataclass(frozen=True, eq=False)
class Classes:
    """The sizes that bidders may know. Auction i has size `sizes[index[i, c]]` with log chance `log_weights[i, c]`."""

    sizes: FloatArray
    index: Array
    log_weights: Array
    value_shifts: Array


@dataclass(frozen=True, eq=False)
class Axis:
    """`count` steps that start at step `first`, with the parameter's value at each, `stride` points apart."""

    values: Array
    first: Array = 0
    count: Array = 1
    stride: int = 1


@dataclass(frozen=True, eq=False)
class Slices:
    """Slice (c * intensities + l) * reserves + a has class c, intensity step l and reserve step a.

    `intensity_positions` places each auction among the steps. `reserve_scale` gives the reserve's strength, relative to
    values, at fine fractions of every step; it is empty where one reserve, or none, serves all auctions.
    """

    classes: Classes
    intensity: Axis
    intensity_positions: Array
    reserve: Axis
    reserve_scale: Array

    def columns(self, belief: Rivals) -> tuple[Rivals, Array]:
        """The belief and the reserve, with a row for each slice."""
        per_class = self.intensity.count * self.reserve.count
        slices = backend(per_class).arange(len(self.classes.sizes) * per_class)
        sizes = take(self.classes.sizes, slices // per_class)[:, None]
        intensity = None
        if belief.intensity is not None:
            intensity = take(self.intensity.values, slices // self.reserve.count % self.intensity.count)[:, None]
        if self.reserve.values is None:
            reserve = backend(slices).zeros_like(sizes) + NO_RESERVE
        else:
            reserve = take(self.reserve.values, slices % self.reserve.count)[:, None]
        return belief.at(sizes, intensity), reserve


def slices_of(market: Market, auctions: int) -> Slices:
    classes, sudden = _classes(market.rivals, auctions), isinstance(market.belief, CostlyEntry)
    intensity = _intensity_axis(market.belief.intensity, auctions, _ENTRY_INTENSITY_STEP if sudden else _INTENSITY_STEP)
    reserve = _reserve_axis(market, classes, auctions, _ENTRY_POINTS_A_STEP if sudden else _POINTS_A_STEP)
    return Slices(classes, *intensity, *reserve)


def _classes(rivals: Rivals | Hidden, auctions: int) -> Classes:
    if not isinstance(rivals, Hidden):
        sizes, index = np.unique(np.broadcast_to(rivals.size, auctions), return_inverse=True)
        return Classes(sizes.astype(float), index[:, None], np.zeros((auctions, 1)), np.zeros(len(sizes)))
    sizes = np.asarray(rivals.rivals.size, dtype=float)
    index = np.tile(np.arange(len(sizes)), (auctions, 1))
    shifts = np.zeros(len(sizes)) if rivals.value_shifts is None else rivals.value_shifts
    return Classes(sizes, index, rivals.log_probabilities + np.zeros(index.shape), shifts)


def _intensity_axis(intensity: Array, auctions: int, step: float) -> tuple[Axis, Array]:
    if intensity is None:
        return Axis(None), np.zeros(auctions)
    xp = backend(intensity)
    intensity = xp.asarray(intensity)
    if intensity.ndim == 0:
        return Axis(intensity[None]), np.zeros(auctions)
    steps = _within(intensity, _MOST_INTENSITY) / step
    first, count = _window(steps)
    return Axis((first + xp.arange(count)) * step, first, count), steps - first


def _within(value: Array, limit: float) -> Array:
    """Clip, and let a sampler's NaN through as zero rather than size an array by it."""
    xp = backend(value)
    return xp.where(xp.isnan(value), 0.0, xp.clip(value, -limit, limit))


def _window(positions: Array) -> tuple[Array, Array]:
    """The steps that cubic interpolation at these positions reads."""
    xp = backend(positions)
    first = xp.floor(positions.min()).astype("int64") - 1
    return first, xp.floor(positions.max()).astype("int64") + 3 - first


def _reserve_axis(market: Market, classes: Classes, auctions: int, stride: int) -> tuple[Axis, Array]:
    if market.reserve is None:
        return Axis(None), np.zeros(0)
    sign, values = market.rules.sign, market.values
    relative, shifts = market.reserve_strengths(auctions) - sign * market.location, sign * classes.value_shifts
    if market.reserve_binds_alike:
        return Axis(relative[:1]), np.zeros(0)
    scale = interpolate(_RESERVE_LOGITS[None], values.logits, values.strengths(sign))[0] - _RESERVE_RETREAT
    extremes = backend(relative, shifts).stack([relative.min() - shifts.max(), relative.max() - shifts.min()])
    if market.heterogeneity is not None:
        extremes = extremes + 1.1 * market.heterogeneity.reach * np.array([-1, 1])
    steps = np.arange(len(_RESERVE_STEPS)) / stride
    positions = _within(interpolate(extremes[None], scale, steps), steps[-1])
    first, count = _window(backend(positions).clip(positions, 1.0, steps[-1] - 1.001))
    return Axis(take(scale, (first + backend(count).arange(count)) * stride), first, count, stride), scale
