"""Coordinates in which a posterior with a learned roughness is close to standard normal.

The spline coefficients are a roughness times standard normal numbers. Where bids pin a coefficient down, the
non-centred form has a curved ridge; where they do not, the centred form has a funnel. Neither suits all coefficients.
But given the roughness the posterior is nearly normal, with a mean and a precision that are known functions of it, so
the sampler's coordinates are standardised distances from that mean.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.laplace import NormalApproximation, find_mode
from bayesauction.sampling.target import Density, LimitReached
from bayesauction.sampling.threads import evaluate_all

_ROUNDS = 5
_TRIAL_STEPS = np.linspace(-6, 3, 61)
_NEGLIGIBLE, _TRIALS_AT_ONCE = 10.0, 2
_MOST_SKEW, _LEAST_WIDTH = 0.7, 0.15
_HIGH_PROBIT = 1.0
_PROBITS = np.array([-1.75, 0.0, 1.75])


@dataclass(frozen=True)
class Funnel:
    """Point `scale` is the log roughness, and `members` are the standard normal numbers that it multiplies.

    With members multiplied out, the other coordinates are `axes @ y`. At `log_scale` each y is normal about `means`
    with precision one, of which a share `prior_shares` comes from the members' prior. The log roughness has a long
    lower tail and a wall above, where chains would diverge, so `scale_skew` stretches one side and shrinks the other.
    """

    scale: int
    members: slice
    log_scale: float
    means: FloatArray
    axes: FloatArray
    prior_shares: FloatArray
    scale_centre: float = 0.0
    scale_width: float = 1.0
    scale_skew: float = 0.0

    @property
    def size(self) -> int:
        return len(self.means) + 1

    def precisions(self, log_scale: float) -> FloatArray:
        return 1 + self.prior_shares * np.expm1(2 * (self.log_scale - log_scale))

    def place(self, standard: FloatArray) -> FloatArray:
        return self._place(standard)[0]

    def axes_at(self, log_scale: float) -> FloatArray:
        """The axes of the other coordinates' normal distribution, at that roughness."""
        axes = self.axes / np.sqrt(self.precisions(log_scale))
        axes[self.members] *= np.exp(-log_scale)
        return axes

    def _place(self, standard: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        skewed = standard[-1] - self.scale_skew * (math.hypot(1, standard[-1]) - 1)
        log_scale = min(max(self.scale_centre + self.scale_width * skewed, -30.0), 30.0)
        variances = 1 / self.precisions(log_scale)
        widths = np.sqrt(variances)
        point = self.axes @ (self.means * variances + standard[:-1] * widths)
        point[self.members] *= np.exp(-log_scale)
        point[self.scale] = log_scale
        return point, variances, widths

    def standardised(self, density: Density) -> Density:
        count = self.members.stop - self.members.start

        def of_standard(standard: FloatArray) -> tuple[float, FloatArray]:
            point, variances, widths = self._place(standard)
            log_density, gradient = density(point)
            log_scale, members = point[self.scale], self.members
            d_scale = gradient[self.scale] - gradient[members] @ point[members] - count
            gradient[members] *= np.exp(-log_scale)
            d_y = gradient @ self.axes
            widening = self.prior_shares * variances * np.exp(2 * (self.log_scale - log_scale))
            d_scale += widening @ (1 + d_y * (2 * self.means * variances + standard[:-1] * widths))
            root = math.hypot(1, standard[-1])
            stretch = 1 - self.scale_skew * standard[-1] / root
            log_jacobian = np.log(widths).sum() - count * log_scale + np.log(stretch)
            d_last = d_scale * self.scale_width * stretch - self.scale_skew / (stretch * root * root * root)
            return log_density + log_jacobian, np.append(d_y * widths, d_last)

        return of_standard


def find_funnel(density: Density, start: FloatArray, scale: int, members: slice) -> Funnel:
    """Measured at a roughness that is high but likely: lower ones follow from it safely, and higher ones do not."""
    axes = None
    with suppress(LimitReached):
        for _ in range(_ROUNDS):
            log_scale = float(start[scale])
            given = given_scale(density, scale, log_scale)
            mode = find_mode(given, np.delete(start, scale), axes)
            unmeasured = _funnel_about(mode, log_scale, scale, members)
            # What is returned if the gradients run out now.
            funnel = replace(unmeasured, scale_width=_LEAST_WIDTH)
            funnel = _centred_on_scale(unmeasured, density)
            start = funnel.place(_HIGH_PROBIT * (np.arange(funnel.size) == funnel.size - 1))
            axes = np.delete(funnel.axes_at(start[scale]), scale, axis=0)
            if -funnel.scale_width < start[scale] - log_scale < 0.25 * funnel.scale_width:
                break
    return funnel


def given_scale(density: Density, scale: int, log_scale: float) -> Density:
    def of_others(others: FloatArray) -> tuple[float, FloatArray]:
        log_density, gradient = density(np.insert(others, scale, log_scale))
        return log_density, np.delete(gradient, scale)

    return of_others


def _funnel_about(mode: NormalApproximation, log_scale: float, scale: int, members: slice) -> Funnel:
    padded = NormalApproximation(np.insert(mode.centre, scale, 0.0), np.insert(mode.axes, scale, 0.0, axis=0))
    prior_shares, rotation = np.linalg.eigh(padded.axes[members].T @ padded.axes[members])
    means, axes = rotation.T @ np.linalg.solve(mode.axes, mode.centre), padded.axes @ rotation
    axes[members] *= np.exp(log_scale)
    prior_shares = np.where(prior_shares < 1e-9, 0.0, np.minimum(prior_shares, 1.0))
    return Funnel(scale, members, log_scale, means, axes, prior_shares, log_scale)


def _centred_on_scale(funnel: Funnel, density: Density) -> Funnel:
    """Along the conditional means, the standardised density is Laplace's approximation to the scale's own."""
    log_chances = _along_scale(funnel.standardised(density), funnel.size)
    chances = np.exp(log_chances - log_chances.max())
    shares_below = (np.cumsum(chances) - chances / 2) / chances.sum()
    low, middle, high = np.interp(special.ndtr(_PROBITS), shares_below, _TRIAL_STEPS)
    width = max((high - low) / np.ptp(_PROBITS), _LEAST_WIDTH)
    skew = np.clip((middle - (low + high) / 2) / (width * (math.hypot(1, _PROBITS[-1]) - 1)), 0.0, _MOST_SKEW)
    return replace(funnel, scale_centre=funnel.log_scale + middle, scale_width=width, scale_skew=float(skew))


def _along_scale(density: Density, size: int) -> FloatArray:
    """At `_TRIAL_STEPS`, outward from zero until it is negligible: an absurd roughness calls for vast tables."""
    log_chances, middle = np.full(len(_TRIAL_STEPS), -np.inf), int(np.abs(_TRIAL_STEPS).argmin())
    for side in (np.arange(middle, -1, -1), np.arange(middle + 1, len(_TRIAL_STEPS))):
        for trials in np.array_split(side, len(side) // _TRIALS_AT_ONCE):
            found = evaluate_all(density, np.outer(_TRIAL_STEPS[trials], np.arange(size) == size - 1))[0]
            log_chances[trials] = np.nan_to_num(found, nan=-np.inf, neginf=-np.inf)
            if log_chances[trials].max() < log_chances.max() - _NEGLIGIBLE:
                break
    return log_chances
