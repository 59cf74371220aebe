"""Widen a posterior to the auction-level sandwich, where a wrong model has made it too narrow.

In coordinates z that give the draws the identity as their covariance, auction i pulls the posterior mean by
sᵢ = Cov(z, log Lᵢ). Over files like this one that mean therefore varies by J = Σᵢ (sᵢ - s̄)(sᵢ - s̄)ᵀ, which is at most
the identity if the model is right. This is the infinitesimal jackknife of Giordano and Broderick, "The Bayesian
Infinitesimal Jackknife for Variance". See "The sandwich" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from bayesauction.numerics.backend import FloatArray

_FOLDS = 10
# A smaller ratio of variances than this would widen no interval by a tenth.
_LEAST_RATIO, _STANDARD_ERRORS = 1.2, 2.0


class Sandwich(NamedTuple):
    """Along each column of `directions`, in z, J is `ratios` with standard errors `errors`. Points are z @ `axes`."""

    axes: FloatArray
    directions: FloatArray
    ratios: FloatArray
    errors: FloatArray
    auctions: int

    @property
    def clearly_wider(self) -> bool:
        """Whether some ratio exceeds, by two standard errors, what chance would give the widest of so many directions.

        That is the edge of the Marchenko-Pastur law. Errors count on the scale of cube roots, where a sum of squares is
        nearly normal, and they discount a ratio that rests on a few auctions.
        """
        by_chance = (1 + np.sqrt(np.minimum(self.ratios, 1.0).sum() / self.auctions)) ** 2
        significant = 3 * (np.cbrt(self.ratios / by_chance) - 1) * self.ratios > _STANDARD_ERRORS * self.errors
        return bool((significant & (self.ratios > _LEAST_RATIO)).any())

    def stretched(self, points: FloatArray) -> FloatArray:
        """The points [draw, coordinate], spread about their mean to the wider of the two in every direction."""
        along = (points - points.mean(axis=0)) @ np.linalg.pinv(self.axes) @ self.directions
        return points + (along * (np.sqrt(np.maximum(self.ratios, 1.0)) - 1)) @ self.directions.T @ self.axes


def sandwich_of(points: FloatArray, log_likelihood: FloatArray) -> Sandwich:
    """From a posterior's draws [draw, coordinate] and the log-likelihood [draw, auction].

    J's largest eigenvalues are too large by chance. So each auction is measured along eigenvectors found without it
    (Lam, "Nonparametric Eigenvalue-Regularized Precision or Covariance Matrix Estimator").
    """
    count = len(points)
    unit, widths, rotation = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    pulls = log_likelihood.T @ unit / np.sqrt(count)
    pulls -= pulls.mean(axis=0)
    total, squares = pulls.T @ pulls, []
    # Dealt by size, so that the order of the file's rows does not matter.
    pulls = pulls[np.argsort((pulls**2).sum(axis=1))]
    for held in (pulls[fold::_FOLDS] for fold in range(_FOLDS)):
        squares.append((held @ np.linalg.eigh(total - held.T @ held)[1]) ** 2)
    shares = np.concatenate(squares)
    axes = widths[:, None] * rotation / np.sqrt(count)
    errors = np.sqrt(len(shares)) * shares.std(axis=0)
    return Sandwich(axes, np.linalg.eigh(total)[1], shares.sum(axis=0), errors, len(shares))
