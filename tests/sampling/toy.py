"""Known densities as plans, so that the whole sampler can be run on them."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy import stats

from bayesauction.jobs.progress import Stages
from bayesauction.results.summary import convergence_of
from bayesauction.sampling.convergence import diagnose
from bayesauction.sampling.sampler import sample
from bayesauction.sampling.settings import Sampling
from bayesauction.sampling.target import Target


@dataclass
class ToyPlan:
    """Its own procedure. Each density stands for the same posterior on finer grids than the one before."""

    densities: tuple
    size: int

    def __post_init__(self):
        self.spec = SimpleNamespace(procedure=self)
        self.parameters = {"x": SimpleNamespace(labels=range(self.size))}

    def target(self, plan):
        return Target(*2 * plan.densities[:1], lambda points: {"x": points}, np.full(self.size, 0.1), {})

    def refined(self, plan, draw):
        return ToyPlan(plan.densities[1:], self.size) if plan.densities[1:] else plan


def sampled(size, *densities, seed=0, **settings):
    """The draws [chain, draw, coordinate], their statistics, and the verdict on them."""
    _, posterior, statistics = sample(ToyPlan(densities, size), Sampling(seed, **settings), Stages())
    return posterior["x"].values, statistics, convergence_of(posterior, statistics)


def normal(point):
    return -point @ point / 2, -point


def skewed(point):
    """Each coordinate is the log of a Gamma(2)."""
    return (2 * point - np.exp(point)).sum(), 2 - np.exp(point)


SKEWED = stats.loggamma(2)


def bananas(point):
    half = len(point) // 2
    along, across = point[:half], (point[half:] - point[:half] ** 2) / 0.3
    return -(along @ along + across @ across) / 2, np.append(along * (2 * across / 0.3 - 1), -across / 0.3)


def funnel(width):
    """Neal's: the first coordinate is normal with that width, and is the log of the others' width."""

    def density(point):
        scale, others = point[0], point[1:]
        squares = others @ others * np.exp(-2 * scale)
        gradient = np.append(squares - len(others) - scale / width**2, -others * np.exp(-2 * scale))
        return -((scale / width) ** 2) / 2 - len(others) * scale - squares / 2, gradient

    return density


def assert_quantiles(draws, law):
    """Within four Monte Carlo errors."""
    shares, found = np.array([0.03, 0.25, 0.5, 0.75, 0.97]), diagnose(draws.reshape(2, -1, 1))
    error = np.sqrt(shares * (1 - shares) / min(found.ess_bulk[0], found.ess_tail[0]))
    assert error.max() < 0.035
    assert (np.abs(law.cdf(np.quantile(draws, shares)) - shares) < 4 * error).all()
