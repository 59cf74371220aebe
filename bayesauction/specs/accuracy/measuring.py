"""The error that is allowed, and what it is measured with."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

SLIGHT_ERROR = 0.002
"""The error in an auction's log-likelihood, on average, that a fit may have with no warning."""
AIM = 0.95 * SLIGHT_ERROR
"""What grids are refined to."""
MOST_ERROR = 0.01
"""Beyond this a fit fails: in a file of 1,000 auctions, such errors could move an estimate by 0.4 of its sd."""


def mean_size(errors: FloatArray) -> float:
    return float(np.abs(errors).mean())


def resized(plan: Plan, **sizes: Any) -> Plan:
    return replace(plan, resolution=replace(plan.resolution, **sizes))


def log_densities(plan: Plan, draw: Draw) -> FloatArray:
    return plan.likelihood(draw).log_density(plan.records)
