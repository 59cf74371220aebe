"""Size the likelihood's grids by their error at given parameters, against much finer ones."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesauction.numerics.backend import FloatArray
from bayesauction.specs.accuracy.measuring import AIM, log_densities, mean_size, resized
from bayesauction.specs.accuracy.reserve_steps import errors_along_reserve, subdivided
from bayesauction.specs.plan import Plan, Resolution
from bayesauction.specs.priors import Draw
from bayesauction.theory.market import REFINEMENTS
from bayesauction.theory.values.curve import ValueCurve

_MOST_AUCTIONS = 300
# Fineness and ranks, from the cheapest up. More ranks alone cost far less than more cells or nodes do.
_TABLES = ((1, 1.0), (1, 1.5), (2, 1.0), (4, 1.0))
_DEEP_VALLEY, _COMMON_PROBITS, _TOLERATED_LOSS = 15.0, 3.0, 0.2 * AIM
# A grid is not refined for less than this share of the error.
_WORTH_REFINING = 0.3
# The work of a gradient behind a reserve, in equilibria. It may grow to a fixed amount, or to a multiple of the least.
_MOST_WORK, _MOST_GROWTH = 3000.0, 2.5
# The same, where more nodes would only let unobserved heterogeneity be closer to zero.
_SPARE_WORK, _SPARE_GROWTH = 800.0, 1.0
_WORK_OF_SHEARING, _BIDS_AN_EQUILIBRIUM = 17.0, 70.0
_MOST_MEAN_SUBDIVISION = 8.0


def refined(plan: Plan, draw: Draw) -> Plan:
    """The plan with the coarsest grids, from its own up, that are accurate at `draw`, or the best that it can afford.

    See "Refining the grids" in docs/mathematics.md.
    """
    sample, work = _sample_of(plan), _Work.of(plan, draw)
    sample = resized(sample, whole=_needs_whole_sum(sample, draw))
    subdivision, left = subdivided(sample, draw, work.most_subdivision(sample.resolution))
    sizes, errors = replace(sample.resolution, subdivision=subdivision), _GridErrors(sample, draw)
    while True:
        more_nodes, more_cells = _with_more_nodes(sizes) if plan.spec.heterogeneity else None, _with_more_cells(sizes)
        of_nodes, of_tables = errors.of_nodes(sizes, with_floor=work.spares(more_nodes)), errors.of_tables(sizes)
        total = mean_size(left + of_nodes + of_tables)
        options = {
            finer: mean_size(error)
            for finer, error in ((more_nodes, of_nodes), (more_cells, of_tables))
            if finer is not None and mean_size(error) > _WORTH_REFINING * total and work.allows(finer)
        }
        if total <= AIM or not options:
            return plan if sizes == plan.resolution else replace(plan, resolution=sizes)
        sizes = max(options, key=options.__getitem__)


def numerical_error(plan: Plan, draw: Draw) -> float:
    """The mean absolute error of an auction's log-likelihood. The least heterogeneity counts as part of the model."""
    sample, sizes = _sample_of(plan), plan.resolution
    errors = _GridErrors(sample, draw)
    return mean_size(errors_along_reserve(sample, draw) + errors.of_nodes(sizes, False) + errors.of_tables(sizes))


def _with_more_nodes(sizes: Resolution) -> Resolution | None:
    return replace(sizes, refinement=2 * sizes.refinement) if sizes.refinement < REFINEMENTS[-1] else None


def _with_more_cells(sizes: Resolution) -> Resolution | None:
    finer = (
        replace(sizes, fineness=table[0], ranks=table[1]) for table in _TABLES if table > (sizes.fineness, sizes.ranks)
    )
    return next(finer, None)


@dataclass(frozen=True)
class _Work:
    """A rough cost of a gradient on the coarsest grids, in equilibria. All zero if there are none along the reserve.

    Without those even the finest grids are cheap.
    """

    equilibria: float = 0.0
    shearing: float = 0.0
    summing: float = 0.0

    @classmethod
    def of(cls, plan: Plan, draw: Draw) -> "_Work":
        tables = resized(plan, subdivision=1).likelihood(draw).tables
        if tables.reserve_axis is None:
            return cls()
        (states, intensities, steps), types = tables.shape, max(len(plan.type_names), 1)
        lattices = states * intensities * types
        if not plan.spec.heterogeneity:
            return cls(lattices * steps * types)
        terms = len(plan.auctions.bids) * tables.states.index.shape[1] * min(intensities, 4)
        return cls(lattices * steps * types, lattices * _WORK_OF_SHEARING, terms / _BIDS_AN_EQUILIBRIUM)

    def at(self, sizes: Resolution) -> float:
        tables = self.equilibria * float(np.mean(sizes.subdivision)) * sizes.fineness**1.5 * sizes.ranks**0.5
        return tables + sizes.refinement * (self.shearing * sizes.fineness + self.summing)

    def limit(self, most: float = _MOST_WORK, growth: float = _MOST_GROWTH) -> float:
        """A multiple of the work with two nodes a step, which the least accurate fit should be allowed."""
        return max(most, growth * self.at(Resolution(refinement=2)))

    def allows(self, sizes: Resolution) -> bool:
        return self.at(sizes) <= self.limit()

    def spares(self, sizes: Resolution | None) -> bool:
        return sizes is not None and self.at(sizes) <= self.limit(_SPARE_WORK, _SPARE_GROWTH)

    def most_subdivision(self, sizes: Resolution) -> float:
        once, twice = (self.at(replace(sizes, subdivision=times)) for times in (1, 2))
        return float(np.clip(1 + (self.limit() - once) / max(twice - once, 1.0), 1.0, _MOST_MEAN_SUBDIVISION))


@dataclass(frozen=True, eq=False)
class _GridErrors:
    """Each auction's error from one grid at a time, as all the finest at once would fill the memory. They add up."""

    plan: Plan
    draw: Draw
    _known: dict[tuple[Resolution, float], FloatArray] = field(default_factory=dict)

    def of_nodes(self, sizes: Resolution, with_floor: bool) -> FloatArray:
        """`with_floor` counts the error of taking heterogeneity to be no narrower than the nodes' spacing."""
        if not self.plan.spec.heterogeneity:
            return np.zeros(len(self.plan.auctions))
        step = None if sizes.step is None else sizes.step / 3
        finest = replace(sizes, refinement=min(4 * sizes.refinement, REFINEMENTS[-1]), step=step, whole=True)
        return self._at(sizes) - self._at(finest, 1.0 if with_floor else finest.refinement / sizes.refinement)

    def of_tables(self, sizes: Resolution) -> FloatArray:
        if sizes.fineness < _TABLES[-1][0]:
            return self._at(sizes) - self._at(replace(sizes, fineness=_TABLES[-1][0], ranks=1.0))
        # The error falls with the square of a cell, so the finest tables leave a third of what they removed.
        return (self._at(replace(sizes, fineness=sizes.fineness // 2)) - self._at(sizes)) / 3

    def _at(self, sizes: Resolution, widening: float = 1.0) -> FloatArray:
        if (key := (replace(sizes, subdivision=1), widening)) not in self._known:
            plan = replace(self.plan, resolution=key[0])
            likelihood = plan.likelihood(self.draw)
            if (unseen := likelihood.market.heterogeneity) is not None:
                unseen = replace(unseen, narrowest=widening * unseen.narrowest)
                likelihood = replace(likelihood, market=replace(likelihood.market, heterogeneity=unseen))
            self._known[key] = likelihood.log_density(plan.records)
        return self._known[key]


def _needs_whole_sum(plan: Plan, draw: Draw) -> bool:
    """Bids that could come from either of two modes of the values give their integrand two modes.

    Each bid deepens the valley between them, and a sum that stops there may miss the higher mode. Whether it does
    changes from draw to draw, so a deep valley calls for the whole sum even if nothing is lost at this draw.
    """
    if plan.resolution.whole or not plan.spec.heterogeneity:
        return plan.resolution.whole
    if plan.recording.bids * _deepest_valley(plan.spec.values.curve(draw)) > _DEEP_VALLEY:
        return True
    return mean_size(log_densities(plan, draw) - log_densities(resized(plan, whole=True), draw)) > _TOLERATED_LOSS


def _deepest_valley(values: ValueCurve) -> float:
    """How far the log density of log values falls between two humps."""
    common = np.abs(values.probits) < _COMMON_PROBITS
    slopes = np.maximum(np.gradient(values.log_quantiles, values.probits)[common], 1e-12)
    heights = -(values.probits[common] ** 2) / 2 - np.log(slopes)
    rims = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    return float((rims - heights).max())


def _sample_of(plan: Plan) -> Plan:
    count = len(plan.auctions)
    return plan if count <= _MOST_AUCTIONS else plan.take(np.linspace(0, count - 1, _MOST_AUCTIONS).astype(np.int64))
