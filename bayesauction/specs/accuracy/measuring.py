"""The error that is allowed, and what it is measured with."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

MOST_ERROR = 0.002
"""In an auction's log-likelihood, on average."""
# The error varies a little over the posterior.
AIM = 0.95 * MOST_ERROR


def mean_size(errors: FloatArray) -> float:
    return float(np.abs(errors).mean())


def resized(plan: Plan, **sizes: Any) -> Plan:
    return replace(plan, resolution=replace(plan.resolution, **sizes))


def log_densities(plan: Plan, draw: Draw) -> FloatArray:
    return plan.likelihood(draw).log_density(plan.records)
