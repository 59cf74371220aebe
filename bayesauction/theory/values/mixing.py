"""The distribution of a bidder drawn at random from several types, and of the best of several bidders.

See "Bidders who see no types" and "Preferences and mergers" in docs/unlike-bidders.md.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayesauction.numerics.backend import Array, FloatArray, backend, static_shape
from bayesauction.numerics.interpolation import interpolate
from bayesauction.theory.values.curve import ValueCurve, logit_of_probit

_NEAR = 1e-5


def strongest(amounts: Array) -> Array:
    """The largest along the second axis. Ties are broken, as PyTensor would give each of them the whole gradient."""
    shape = static_shape(amounts)
    return (amounts + 1e-12 * np.arange(shape[1]).reshape(-1, *[1] * (len(shape) - 2))).max(axis=1)


def mixed(strengths: Array, shares: Array, probits: FloatArray) -> Array:
    """The quantiles [curve, knot] of F = Σ πₖ Fₖ, from `strengths` [curve, type, knot] and `shares` [curve|1, type]."""
    (curves, types, knots), logits = static_shape(strengths), logit_of_probit(probits)
    # The grid passes from the weakest type's quantiles to the strongest's, and so spans every support.
    grid = special.ndtr(probits) * strongest(strengths) - special.ndtr(-probits) * strongest(-strengths)
    points = (grid[:, None] + np.zeros((types, 1))).reshape((curves * types, knots))
    ranks = interpolate(points, strengths.reshape((curves * types, knots)), logits).reshape((curves, types, knots))
    xp = backend(ranks, shares)
    odds = xp.exp(ranks)
    above = shares[:, :, None] / (1 + odds)
    return interpolate(logits, xp.log((above * odds).sum(axis=1) / above.sum(axis=1)), grid).reshape((curves, knots))


def log_type_weights(strengths: FloatArray, shares: FloatArray, probits: FloatArray, at: FloatArray) -> FloatArray:
    """log πₖ fₖ(v) up to a constant, as [type, row, point], for values with the strengths `at` [row, point].

    Normalised over the types it is Pr(k | v). The other arguments are those of `mixed`.
    """
    weights = []
    for share, curves in zip(shares.T, strengths.swapaxes(0, 1), strict=True):
        low, high = (interpolate(at + step, curves, probits) for step in (-_NEAR, _NEAR))
        weights.append(np.log(share[:, None] * (high - low) + 1e-300) - (low + high) ** 2 / 8)
    return np.array(weights)


def curve_of(strengths: Array, sign: int, probits: FloatArray) -> ValueCurve:
    """From strengths [curve, knot]. A single row becomes the curve that all auctions share."""
    own = strengths[0] if static_shape(strengths)[0] == 1 else strengths
    return ValueCurve(own if sign > 0 else -own[..., ::-1], probits)


def best_of(members: Sequence[ValueCurve], sign: int) -> ValueCurve:
    """F = Π Fᵢ for the highest value, or with `sign` -1, 1 - F = Π (1 - Fᵢ) for the lowest cost.

    The members' curves share their ranks. See "Preferences and mergers" in docs/unlike-bidders.md.
    """
    probits, strengths = sign * members[0].probits[::sign], [member.strengths(sign) for member in members]
    knots = np.unique(np.concatenate(strengths))
    knots = knots[knots >= max(own[0] for own in strengths)]
    log_ranks = sum(special.log_ndtr(np.interp(knots, own, probits, right=np.inf)) for own in strengths)
    best = np.interp(probits, special.ndtri_exp(log_ranks), knots)
    return ValueCurve(sign * best[::sign], members[0].probits)
