"""Leave out one auction at a time, by Pareto-smoothed importance sampling."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesauction.numerics.backend import FloatArray
from bayesauction.sampling.convergence import MOST_PARETO_K, smoothed

_FEWEST_DRAWS = 50
_AT_ONCE = 1000


def leave_one_out(log_likelihood: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each auction's expected log density were it left out, and Pareto's k, from a matrix [draw, auction]."""
    elpd, shapes = [], []
    for part in in_parts(log_likelihood.shape[1]):
        by_auction = log_likelihood[:, part].T.astype(float)
        log_weights, shape = smoothed_weights(by_auction)
        elpd.append(special.logsumexp(log_weights + by_auction, axis=1))
        shapes.append(shape)
    return np.concatenate(elpd), np.concatenate(shapes)


def in_parts(auctions: int) -> Iterator[slice]:
    """Few enough auctions at a time that their weights take little memory."""
    return (slice(first, first + _AT_ONCE) for first in range(0, auctions, _AT_ONCE))


def smoothed_weights(log_likelihood: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Log weights that sum to one, and Pareto's k, from a matrix [auction, draw]. A k that is unknown is not finite."""
    log_weights, varying = special.log_softmax(-log_likelihood, axis=1), ~(np.ptp(log_likelihood, axis=1) <= 1e-3)
    # An auction that no draw sways needs no smoothing, unless that is because the draws are all the same.
    shapes = np.where(varying, np.inf, 0.0 if varying.any() else np.nan)
    if log_likelihood.shape[1] >= _FEWEST_DRAWS and varying.any():
        log_weights[varying], shapes[varying] = smoothed(-log_likelihood[varying])
    return log_weights, shapes


def unreliable(pareto_k: FloatArray) -> int:
    """How many auctions have a k that is too large, or could not be computed."""
    return int((~(pareto_k <= MOST_PARETO_K)).sum())
