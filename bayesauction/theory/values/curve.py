"""A distribution of values, held as its log quantiles; mixtures of types; and the best of several bidders.

See "Bidders who see no types" and "Preferences and mergers" in docs/asymmetric-bidders.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from bayesauction.errors import InputError
from bayesauction.numerics.backend import Array, FloatArray, IntArray, backend, static_shape
from bayesauction.numerics.interpolation import interpolate
from bayesauction.numerics.shapes import broadcast

PROBITS: FloatArray = np.linspace(-6.5, 6.5, 521)
"""The ranks, as standard normal quantiles, at which a family gives its values."""
_NEAR = 1e-5


def logit_of_probit(probit: Array) -> FloatArray:
    return special.log_ndtr(probit) - special.log_ndtr(-probit)


@dataclass(frozen=True, eq=False)
class ValueCurve:
    """A distribution of values (or costs): the log of its quantile at each rank in `probits`.

    Where auctions differ, `log_quantiles` has a row for each, or for each group with `groups` giving every auction's.
    """

    log_quantiles: Array
    probits: FloatArray = field(default_factory=lambda: PROBITS, repr=False)
    groups: IntArray | None = field(default=None, repr=False)

    @property
    def logits(self) -> FloatArray:
        return _LOGITS if self.probits is PROBITS else logit_of_probit(self.probits)

    def centred(self) -> "ValueCurve":
        """The same shape with a median of one."""
        return replace(self, log_quantiles=self.log_quantiles - self._log_median)

    def stretched(self, log_factors: Array, limit: float | None = None) -> "ValueCurve":
        """Log values exp(`log_factors`) times as far from their median. A vector gives a row for each entry.

        From `limit` above the median, the curve is no steeper than it was.
        """
        xp = backend(log_factors, self.log_quantiles)
        factors = xp.exp(log_factors)[:, None] if static_shape(log_factors) else xp.exp(log_factors)
        heights = factors * (self.log_quantiles - self._log_median)
        if limit is not None:
            heights = heights - xp.maximum(heights - limit, 0.0) * xp.maximum(1 - 1 / factors, 0.0)
        return replace(self, log_quantiles=self._log_median + heights)

    def take(self, rows: IntArray | slice | int | None) -> "ValueCurve":
        """Some rows of `log_quantiles`. A curve that serves all auctions stays as it is."""
        return self if self.is_shared or rows is None else ValueCurve(self.log_quantiles[rows], self.probits)

    @property
    def is_shared(self) -> bool:
        return len(static_shape(self.log_quantiles)) == 1

    @property
    def _log_median(self) -> Array:
        middle = len(self.probits) // 2
        return self.log_quantiles[middle] if self.is_shared else self.log_quantiles[:, middle][:, None]

    def for_auctions(self, auctions: int) -> "ValueCurve":
        """The curve with one row for all, or with `groups` for that many auctions; or a refusal."""
        place, shape = "ValueCurve: log_quantiles", static_shape(self.log_quantiles)
        if self.groups is None and (len(shape) < 2 or shape[0] == 1):
            one_row = self.log_quantiles[0] if len(shape) == 2 else self.log_quantiles
            return ValueCurve(broadcast(one_row, place, self.probits.shape), self.probits)
        groups = np.arange(auctions) if self.groups is None else np.asarray(self.groups)
        if groups.shape != (auctions,) or (self.groups is None and shape[0] not in (None, auctions)):
            given = shape[0] if self.groups is None else groups.size
            raise InputError(
                f"A parameter of the values' family has shape ({given},).\n"
                f"Give it as one number, or with one for each of the {auctions:,} auctions."
            )
        rows = broadcast(self.log_quantiles, place, (int(groups.max()) + 1, len(self.probits)))
        return ValueCurve(rows, self.probits, groups)

    def signed_logs(self, sign: int) -> Array:
        """Log values from the weakest bidder to the strongest; with `sign` -1, minus log costs in that order."""
        return self.log_quantiles if sign > 0 else -self.log_quantiles[..., ::-1]

    def refined(self) -> "ValueCurve":
        """The curve on a grid so fine that straight lines between its nodes lose nothing that matters."""
        probits = np.linspace(self.probits[0], self.probits[-1], 8 * (len(PROBITS) - 1) + 1)
        return ValueCurve(PchipInterpolator(self.probits, self.log_quantiles)(probits), probits)

    def quantile(self, rank: Array) -> FloatArray:
        """The value that a share `rank` of bidders fall below."""
        return np.exp(np.interp(special.ndtri(rank), self.probits, self.log_quantiles))

    def cdf(self, value: Array) -> FloatArray:
        """The share of bidders whose value is below `value`."""
        return special.ndtr(np.interp(np.log(value), self.log_quantiles, self.probits))


_LOGITS = logit_of_probit(PROBITS)


def strongest(amounts: Array) -> Array:
    """The largest along the second axis. Ties are broken, as PyTensor would give each of them the whole gradient."""
    shape = static_shape(amounts)
    return (amounts + 1e-12 * np.arange(shape[1]).reshape(-1, *[1] * (len(shape) - 2))).max(axis=1)


def mixed(signed_logs: Array, shares: Array, probits: FloatArray) -> Array:
    """Quantiles [curve, knot] of F = Σ πₖ Fₖ, from `signed_logs` [curve, type, knot] and `shares` [curve|1, type]."""
    (curves, types, knots), logits = static_shape(signed_logs), logit_of_probit(probits)
    # The grid passes from the weakest type's quantiles to the strongest's, and so spans every support.
    grid = special.ndtr(probits) * strongest(signed_logs) - special.ndtr(-probits) * strongest(-signed_logs)
    points = (grid[:, None] + np.zeros((types, 1))).reshape((curves * types, knots))
    ranks = interpolate(points, signed_logs.reshape((curves * types, knots)), logits).reshape((curves, types, knots))
    xp = backend(ranks, shares)
    odds = xp.exp(ranks)
    above = shares[:, :, None] / (1 + odds)
    return interpolate(logits, xp.log((above * odds).sum(axis=1) / above.sum(axis=1)), grid).reshape((curves, knots))


def log_type_weights(signed_logs: FloatArray, shares: FloatArray, probits: FloatArray, at: FloatArray) -> FloatArray:
    """log πₖ fₖ(v) up to a constant, as [type, row, point], for values with the signed logs `at` [row, point].

    Normalised over the types it is Pr(k | v). The other arguments are those of `mixed`.
    """
    weights = []
    for share, curves in zip(shares.T, signed_logs.swapaxes(0, 1), strict=True):
        low, high = (interpolate(at + step, curves, probits) for step in (-_NEAR, _NEAR))
        weights.append(np.log(share[:, None] * (high - low) + 1e-300) - (low + high) ** 2 / 8)
    return np.array(weights)


def curve_of(signed_logs: Array, sign: int, probits: FloatArray) -> ValueCurve:
    """From signed logs [curve, knot]. A single row becomes the curve that all auctions share."""
    rows = signed_logs[0] if static_shape(signed_logs)[0] == 1 else signed_logs
    return ValueCurve(rows if sign > 0 else -rows[..., ::-1], probits)


def best_of(members: Sequence[ValueCurve], sign: int) -> ValueCurve:
    """F = Π Fᵢ for the highest value, or with `sign` -1, 1 - F = Π (1 - Fᵢ) for the lowest cost.

    The members' curves share their ranks. See "Preferences and mergers" in docs/asymmetric-bidders.md.
    """
    probits, signed_logs = sign * members[0].probits[::sign], [member.signed_logs(sign) for member in members]
    knots = np.unique(np.concatenate(signed_logs))
    knots = knots[knots >= max(member_logs[0] for member_logs in signed_logs)]
    log_ranks = sum(
        special.log_ndtr(np.interp(knots, member_logs, probits, right=np.inf)) for member_logs in signed_logs
    )
    best = np.interp(probits, special.ndtri_exp(log_ranks), knots)
    return ValueCurve(sign * best[::sign], members[0].probits)
