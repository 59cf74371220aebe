"""The equilibrium models that an analysis may try, what the reduced form says that they need, and what each costs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from bayesauction.comparison.analysis.modes import Mode
from bayesauction.data.auctions import Auctions
from bayesauction.data.formula.design import design_matrix, positive_column
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray
from bayesauction.reduced_form.plan import LOG_SCALE, RANKS, ReducedPlan
from bayesauction.specs.bidders.entry import Entry
from bayesauction.specs.bidders.information import Bidders
from bayesauction.specs.bidders.known import Known
from bayesauction.specs.bidders.latent import Latent
from bayesauction.specs.bidders.uncertain import Uncertain
from bayesauction.specs.model import Spec
from bayesauction.specs.plan import Plan
from bayesauction.specs.priors import Draw

THEORIES = {
    "known": "bidders know their number",
    "uncertain": "bidders do not know their number",
    "entry": "bidders pay to enter, and do not see who else did",
    "latent": "bidders know their number, and only some of them bid",
}
STRUCTURES = {"known": "known", "latent": "known", "uncertain": "uncertain", "entry": "uncertain"}
"""Whether bidders know their number under each theory, which is what moves the markup most."""
SPREAD, ENDOGENOUS, REDUCED_FORM = "spread", "endogenous", "reduced form"
_SIGNIFICANCE, _LEAST_SPREAD_HETEROGENEITY = 0.01, 0.1
DIFFERENT_MARKUP = 0.1
"""Models whose markups differ by less than this share can stand for each other."""
_AUCTIONS_A_NUMBER, _MOST_NUMBERS = 20, 10
# The length of a table is known only once its equilibria are solved, which for many or with types is itself costly.
_MOST_MEASURED, _USUAL_CELLS = 1000, 1200
_QUARTILES = np.searchsorted(RANKS, [-0.67, 0.0, 0.67])


@dataclass(frozen=True, eq=False)
class Candidate:
    theory: str
    spec: Spec
    extensions: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return " + ".join([self.theory, *self.extensions])

    def with_spread(self, auctions: Auctions) -> "Candidate | None":
        """By all that shifts values, and for unobserved reasons if auctions show their own; None if by nothing."""
        values, unobserved = self.spec.values, bool(auctions.recorded.max() > 1)
        formula = _with_log_scale(values.formula, values.scale, auctions)
        if formula is None and not unobserved:
            return None
        spec = replace(self.spec, values=replace(values, spread=formula), spread_heterogeneity=unobserved)
        return Candidate(self.theory, spec, (*self.extensions, SPREAD))

    def with_endogenous_participation(self) -> "Candidate":
        bidders = replace(self.spec.bidders, endogenous=True)  # type: ignore[call-arg]
        return Candidate(self.theory, replace(self.spec, bidders=bidders), (*self.extensions, ENDOGENOUS))


def plain_candidate(theory: str, base: Spec, auctions: Auctions) -> tuple[Candidate, Plan]:
    """The first form of the theory that the file can support, or the refusal of its most natural one."""
    refusals = []
    for bidders in _forms(theory, auctions):
        try:
            spec = replace(base, bidders=bidders)
            return Candidate(theory, spec), spec.procedure.plan(spec, auctions)
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _forms(theory: str, auctions: Auctions) -> list[Bidders]:
    forms: dict[str, list[Bidders]] = {
        "known": [Known()],
        "uncertain": [_uncertain(auctions)],
        "entry": [Entry(), Entry(structural=False)],
        "latent": [Latent(law="smooth")],
    }
    return forms[theory]


def _uncertain(auctions: Auctions) -> Uncertain:
    """A smooth distribution of the number of bidders is slow to sample, so it serves only where counts are scarce.

    A free one has a parameter for each number. If they are many, a negative binomial replaces it, provided that it
    gives much the same markups as the file's own counts do.
    """
    if auctions.potential is not None:
        return Uncertain("binomial")
    counts = auctions.counts
    if counts.min() < 0 or len(counts) < _AUCTIONS_A_NUMBER * counts.max():
        return Uncertain("smooth")
    if counts.max() <= _MOST_NUMBERS:
        return Uncertain("free")
    numbers, chance = np.arange(2, counts.max() + 1), min(counts.mean() / max(counts.var(), 1e-9), 0.99)
    fitted = stats.nbinom.pmf(numbers, counts.mean() * chance / (1 - chance), chance)
    # At each quartile of the bids, a markup is proportional to W / W', where W = Σ m p(m) G^(m - 1).
    terms = numbers * np.array([0.25, 0.5, 0.75])[:, None] ** numbers
    seen, modelled = (
        terms @ chances / (terms * (numbers - 1) @ chances) for chances in (np.bincount(counts)[2:], fitted)
    )
    return Uncertain("negative-binomial" if np.allclose(modelled, seen, rtol=DIFFERENT_MARKUP) else "free")


def _with_log_scale(formula: str | None, scale: str | None, auctions: Auctions) -> str | None:
    """The formula, and the log of the scale unless it has that already."""
    if scale is None or np.ptp(log_scale := np.log(positive_column(auctions, scale, "--scale"))) == 0:
        return formula
    design = np.column_stack([np.ones(len(auctions)), design_matrix(auctions, formula).matrix])
    if np.allclose(design @ np.linalg.lstsq(design, log_scale)[0], log_scale, atol=1e-6):
        return formula
    term = f"log(`{scale}`)" if scale in auctions.covariates and not scale.isidentifier() else f"log({scale})"
    return f"{formula} + {term}" if formula else term


def needs_spread(plan: ReducedPlan, mode: Mode) -> bool:
    """Whether the spread of bids differs between auctions, by their covariates or for unobserved reasons."""
    draws = {name: values[1:] for name, values in mode.draws.items()}
    effects = [draws["spread_coefficients"]] if "spread_coefficients" in draws else []
    effects += (
        [draws["spread_controls"][:, [list(plan.controls).index(LOG_SCALE)]]] if LOG_SCALE in plan.controls else []
    )
    unobserved = np.quantile(draws.get("spread_heterogeneity", 0.0), 0.05) > _LEAST_SPREAD_HETEROGENEITY
    return bool(unobserved or (effects and _differs_from_zero(np.hstack(effects))))


def needs_endogenous_participation(plan: ReducedPlan, mode: Mode, structure: str) -> bool:
    """Whether the level or the spread of pseudo-values moves with the number of bids.

    Behind a reserve it does under any theory, as better lots let more bidders through, so the reduced form cannot tell.
    """
    if plan.auctions.reserve is not None or len(set(plan.sizes[plan.sizes > 1])) < 2:
        return False
    slopes = []
    for draw in mode.laplace_draws:
        reference = plan.reference_auction(_under(structure, draw))
        low, middle, high = reference.log_values[:, _QUARTILES].T
        design = np.column_stack([np.log(reference.counts), reference.types[:, None] == np.unique(reference.types)])
        weights, figures = np.sqrt(reference.shares)[:, None], np.column_stack([middle, abs(high - low)])
        slopes.append(np.linalg.lstsq(weights * design, weights * figures)[0][0])
    return _differs_from_zero(np.array(slopes))


def start_from_pseudo_values(plan: ReducedPlan, mode: Mode, structure: str) -> Draw:
    """Where an equilibrium model's search begins. Pseudo-values say too little of those whom a reserve kept out."""
    start = {name: value for name, value in mode.draw().items() if name not in ("log_median", "spread")}
    if plan.auctions.reserve is not None:
        return start
    low, middle, high = np.log(plan.reference_values(_under(structure, mode.draw())).quantile([0.25, 0.5, 0.75]))
    return start | {"log_median": middle, "spread": max(high - low, 1e-6) / (2 * stats.norm.ppf(0.75))}


def _under(structure: str, draw: Draw) -> Draw:
    return {**draw, "information": float(structure == "known")}


def _differs_from_zero(draws: FloatArray) -> bool:
    """Wald's test, from draws [draw, effect]. Its F form allows for a covariance that comes from few draws."""
    (count, effects), means = draws.shape, draws.mean(axis=0)
    if 2 * effects > count:
        return bool(stats.chi2.sf((means**2 / draws.var(axis=0)).sum(), effects) < _SIGNIFICANCE)
    statistic = means @ np.linalg.pinv(np.atleast_2d(np.cov(draws.T))) @ means
    scaled = statistic * (count - effects) / (effects * (count - 1))
    return bool(stats.f.sf(scaled, effects, count - effects) < _SIGNIFICANCE)


def gradients_to_sample(plan: Plan) -> int:
    """Enough for importance sampling in most runs."""
    return round(900 + sum(np.size(parameter.typical) for parameter in plan.parameters.values()) ** 2)


def work_of(plan: Plan) -> float:
    """The cost of a gradient, from the equilibria that it tabulates and the bids that it scores in each latent state.

    The unit is about a millisecond on a server's core. It is counted and not timed, so that a seed fixes an analysis.
    """
    tables = plan.likelihood(
        {name: np.asarray(parameter.typical) for name, parameter in plan.parameters.items()}
    ).tables
    equilibria = int(np.prod(tables.shape)) * max(len(plan.type_names), 1) ** 2
    measurable = equilibria <= _MOST_MEASURED and not plan.type_names
    cells = tables.bid_tables(with_cdf=False).shape[-1] if measurable else _USUAL_CELLS * plan.resolution.fineness
    # Most hidden numbers of bidders are too unlikely for an auction to be worth scoring.
    states = tables.states.index.shape[-1] * (0.35 if plan.spec.bidders.number_is_hidden else 1.0)
    nodes = plan.resolution.refinement if plan.spec.heterogeneity else 0.1
    if plan.resolution.whole:  # the sum over heterogeneity then covers its whole reach, and not only its mode
        nodes *= max(plan.resolution.reach / plan.resolution.smoothing / 55, 1.0)
    return float(2 + equilibria * (0.03 + 2.5e-5 * cells) + 3e-4 * len(plan.auctions.bids) * states * nodes)
