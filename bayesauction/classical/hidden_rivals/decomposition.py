"""The eigendecomposition that gives the chance of each proxy value for each number of bidders, and its rank test."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

from bayesauction.classical.bootstrap import FloatArray, NoSolution
from bayesauction.classical.hidden_rivals.indicators import Indicators

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Decomposition:
    """`matrix[i, k]` is the chance that the proxy is i + 2 with k + 2 bidders; eigenvalue k is their mean bid."""

    matrix: FloatArray
    eigenvalues: NDArray[np.complex128]

    @property
    def is_complex(self) -> bool:
        return bool((self.eigenvalues.imag != 0).any())

    @property
    def has_negative(self) -> bool:
        return bool((self.matrix < -_ROUNDING).any())


def decompose(joint: FloatArray, moments: FloatArray) -> Decomposition:
    """Equation 18, from the joint law of proxy (rows) and instrument (columns), and that times the mean bid."""
    if np.linalg.matrix_rank(joint) < len(joint):
        raise NoSolution("the table of proxy against instrument is singular")
    eigenvalues, vectors = np.linalg.eig(moments @ np.linalg.pinv(joint))
    # The proxy never exceeds the number of bidders: order the columns to leave least below the diagonal.
    size = np.abs(vectors) / np.abs(vectors).sum(axis=0)
    below = 1 - np.cumsum(size, axis=0)
    order = optimize.linear_sum_assignment(below)[1]
    upper = np.triu(vectors[:, order])
    with np.errstate(all="ignore"):
        matrix = (upper / upper.sum(axis=0)).real
    if not np.isfinite(matrix).all() or np.abs(np.diag(matrix)).min() < _ROUNDING:
        raise NoSolution("the eigenvectors do not form an invertible triangular matrix")
    return Decomposition(matrix, eigenvalues[order].astype(complex))


def rank_test(indicators: Indicators, shares: FloatArray) -> tuple[float, int, float]:
    """Test that the table of proxy against instrument falls one short of full rank, which would sink the method.

    This is a Wald test on the table's smallest singular value, with auctions as the independent units. Returns the
    statistic, its degrees of freedom and the p-value, which should be small.
    """
    joint = indicators.by_proxy(shares, np.ones(len(shares)))
    rows, columns = np.sqrt(joint.sum(axis=1)), np.sqrt(joint.sum(axis=0))
    left, _, right = np.linalg.svd(joint / np.outer(rows, columns))
    terms = (left[:, -1] / rows)[indicators.proxy, None] * ((shares / columns) @ right[indicators.classes - 1 :].T)
    mean = terms.mean(axis=0)
    statistic = float(len(terms) * mean @ np.linalg.pinv(np.atleast_2d(np.cov(terms.T))) @ mean)
    return statistic, len(mean), float(stats.chi2.sf(statistic, len(mean)))
