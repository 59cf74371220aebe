"""Join the reduced form to a file: its controls, its transform, its parameters and the reference auction."""

from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import counted, listed
from bayesauction.errors import InputError
from bayesauction.numerics.backend import FloatArray, IntArray
from bayesauction.numerics.turns import cached_property
from bayesauction.reduced_form.distribution import (
    BROAD_SHAPES,
    SHAPES,
    BidDistribution,
    BidLayout,
    log_excess_share,
    spread_over_reserve,
)
from bayesauction.reduced_form.floor import Floor
from bayesauction.reduced_form.inversion import MOST_PROBIT, Competition, Inversion
from bayesauction.reduced_form.spec import InformationStructure, ReducedSpec
from bayesauction.specs.bidder_types import compositions_in
from bayesauction.specs.description import assumptions
from bayesauction.specs.latent_states import spread_parameters
from bayesauction.specs.measuring import measure
from bayesauction.specs.plan import Plan, option_parameters
from bayesauction.specs.planning import outline, refuse_too_few
from bayesauction.specs.priors import Draw, Parameter, Prior, lognormal, with_priors
from bayesauction.specs.selection import without_slack_reserve
from bayesauction.specs.setting import Setting, balanced_deviations
from bayesauction.theory.rules import signed_log_reserve
from bayesauction.theory.values.curve import ValueCurve

NEEDS_EQUILIBRIUM = (
    "The reduced form describes the bids made under today's rules, and cannot say how bidders would answer others.\n"
    "Fit an equilibrium model, such as `fit` without --reduced-form. Its answers hold only as far as its checks pass."
)
RANKS = np.linspace(-MOST_PROBIT, MOST_PROBIT, 53)
"""The probits at which the reference auction's bids and values are worked out."""
# The distribution of equilibrium bids hardly changes shape beyond so many bidders.
_MOST_SHAPED = 10
LOG_SCALE, _LOG_BIDS, _TIGHTNESS = "log scale", "log number of bids", "tightness of the reserve"


class Reference(NamedTuple):
    """The reference auction, with a row for each number of bids and type: its share of the file's bids, and the log
    bid and the log value at each of `RANKS`."""

    counts: IntArray
    types: IntArray
    shares: FloatArray
    log_bids: FloatArray
    log_values: FloatArray

    def values(self, rows: NDArray[np.bool_] | bool = True) -> ValueCurve:
        """Of the bidders in those rows together."""
        weights = (self.shares * rows + 1e-12)[:, None] * np.exp(-(RANKS**2) / 2)
        order = np.argsort(self.log_values, axis=None)
        weights = weights.ravel()[order] / weights.sum()
        ranks = np.cumsum(weights) - weights / 2
        return ValueCurve(np.interp(special.ndtr(RANKS), ranks, self.log_values.ravel()[order]), RANKS)


@dataclass(frozen=True, eq=False)
class ReducedPlan(Plan):
    """A plan with no market behind it. `setting.sizes` is the number of bids.

    Attributes:
        controls: The mean of each of the auction's circumstances that shifts the level and the spread of its bids.
        pull: The regression of the log excess over the reserve on a constant, the covariates and the controls.
        moments, outlier_scale: As in `BidLayout`.
        mean_inverse_count: Over the file's bids.
        typed: Whether the types of bidder each have a distribution, which takes a file that lists every bidder.
    """

    controls: dict[str, float] = field(default_factory=dict)
    pull: FloatArray | None = None
    moments: FloatArray = field(default_factory=lambda: np.zeros(2))
    outlier_scale: float = 1.0
    mean_inverse_count: float = 0.25
    typed: bool = False

    has_equilibrium = False

    @property
    def sign(self) -> int:
        return -1 if self.auctions.procurement else 1

    @property
    def type_names(self) -> tuple[str, ...]:
        return self.auctions.types if self.typed else ()

    @cached_property
    def favour(self) -> FloatArray:
        """For each type, a signed log score less the signed log bid."""
        return np.log1p([self.auctions.preference.get(name, 0.0) for name in self.type_names or [""]])

    @cached_property
    def records(self) -> FloatArray:
        """A row for each auction: its number of bids, then the scores that its bids count for."""
        records = np.zeros((len(self.auctions), 1 + self.recording.bids))
        records[:, 0] = self.auctions.counts
        records[self.auctions.bid_auction, 1 + self.auctions.bid_place] = self.auctions.scores
        return records

    def market(self, draw: Draw, setting: Setting | None = None) -> NoReturn:
        raise InputError(NEEDS_EQUILIBRIUM)

    def bids(self, draw: Draw) -> BidDistribution:
        if self.auctions.observed == "own":
            self.auctions.refuse_floor_or_log("the distribution of all bids")
        return BidDistribution(self.layout, draw)

    def inversion(self, draw: Draw, rng: np.random.Generator | None = None) -> Inversion:
        """With `rng`, the distribution of the number of bids is drawn by the Bayesian bootstrap."""
        competition = self.competition
        if rng is not None:
            competition = replace(competition, chances=rng.gamma(competition.chances))
        return self.inversion_of(self.layout, competition, draw)

    def inversion_of(self, layout: BidLayout, competition: Competition, draw: Draw) -> Inversion:
        assert isinstance(self.spec, ReducedSpec)
        share_known = self._information.share_known(draw)
        return Inversion(BidDistribution(layout, draw), competition, share_known, self.floor, self.spec.affiliated)

    @cached_property
    def floor(self) -> Floor | None:
        return None if self.auctions.floor is None else Floor.of(self.layout, self.auctions.secret_floor)

    def reference_auction(self, draw: Draw) -> Reference:
        layout, competition, counts, types, shares = self._reference_rows
        log_bids, log_values = self.inversion_of(layout, competition, draw).curves(np.arange(len(counts)), types, RANKS)
        favour = self.favour[types, None]
        return Reference(counts, types, shares, log_bids - self.sign * favour, log_values - self.sign * favour)

    def reference_values(self, draw: Draw) -> ValueCurve:
        """Of those who bid. A reserve hides the values of the others."""
        return self.reference_auction(draw).values()

    def values_by_type(self, draw: Draw) -> list[ValueCurve]:
        reference = self.reference_auction(draw)
        return [reference.values(reference.types == kind) for kind in range(len(self.type_names))]

    def log_densities(self, draw: Draw) -> tuple[FloatArray, FloatArray]:
        return self.bids(draw).integrate().log_density, np.zeros(len(self.auctions))

    def median_value(self, draw: Draw) -> float:
        return float(self.reference_values(draw).quantile(0.5))

    def random_records(self, draw: Draw, rng: np.random.Generator) -> FloatArray:
        counts, kept = self.sizes, self.recording.bids
        auction = np.repeat(np.arange(len(counts)), counts)
        types = self.layout.types if self.typed else np.zeros(len(auction), np.int64)
        signed_logs = self.bids(draw).simulate(auction, types, rng)
        if self.floor is not None and not self.floor.secret:
            tying = rng.random(len(auction)) > self.floor.rejected
            signed_logs = np.where(tying, np.minimum(signed_logs, self.layout.floors[auction]), signed_logs)
        place = np.arange(len(auction)) - (np.cumsum(counts) - counts)[auction]
        # Where every bidder is listed, each keeps her place, and with it her type.
        order = slice(None) if self.typed else np.lexsort((-signed_logs, auction))
        records = np.zeros((len(counts), 1 + max(kept, counts.max())))
        records[:, 0], records[auction, 1 + place] = counts, np.exp(self.sign * signed_logs[order].clip(-300, 300))
        return records[:, : 1 + kept]

    @property
    def sizes(self) -> IntArray:
        assert self.setting.sizes is not None
        return self.setting.sizes

    @property
    def _information(self) -> InformationStructure:
        assert isinstance(self.spec.bidders, InformationStructure)
        return self.spec.bidders

    @cached_property
    def layout(self) -> BidLayout:
        auctions = self.auctions
        layout = self.layout_for(self.setting, auctions.potential, auctions.floor)
        auction, last = auctions.bid_auction, auctions.bid_place == auctions.recorded[auctions.bid_auction] - 1
        signed_logs, log_weights = spread_over_reserve(self.sign * np.log(auctions.scores), layout.reserves[auction])
        types = auctions.bid_type * self.typed
        # The worst bid that is kept beat those that are not. A closing price is simply taken for a bid.
        unseen = (self.sizes - auctions.recorded) * (not self.recording.closing_price)
        powers, shapes, tables = 1 + unseen[auction] * last, layout.first_shape[auction] + types, None
        if unseen.any():
            kinds, tables = np.unique([shapes, powers], axis=1, return_inverse=True)
            layout = layout._replace(table_shapes=kinds[0], table_powers=kinds[1] * 1.0)
        tables, jacobians = shapes if tables is None else tables.ravel(), log_weights - np.log(auctions.bids)
        # A bid at a published floor stands for any that would have gone further.
        if not auctions.secret_floor and (censored := signed_logs == layout.floors[auction]).any():
            tables, jacobians = tables + censored * len(layout.table_shapes), jacobians * ~censored
            layout = layout._replace(censored=censored)
        orderings = np.log(special.comb(auctions.recorded + unseen, unseen) / (1 + unseen))
        return layout._replace(
            starts=np.append(0, np.cumsum(auctions.recorded)),
            auction=auction,
            types=types,
            tables=tables,
            signed_logs=signed_logs,
            constants=orderings + np.bincount(auction, jacobians, len(auctions)),
        )

    def layout_for(self, setting: Setting, potential: IntArray | None, floors: FloatArray | None) -> BidLayout:
        """For any auctions, with no bids. `floors` are in money, with NaN for none."""
        circumstances, types = self.circumstances(setting, potential, floors), max(len(self.type_names), 1)
        controls = np.array([circumstances[name] - mean for name, mean in self.controls.items()])
        controls = controls.reshape(-1, len(setting)).T
        counts, group = np.unique(np.clip(np.asarray(setting.sizes), 2, _MOST_SHAPED), return_inverse=True)
        shape_types = np.tile(np.arange(types), len(counts))
        by_count = [4 * (np.repeat(1 / counts, types) - self.mean_inverse_count)] * (_LOG_BIDS in self.controls)
        offset, nothing = self.sign * self._log_typical_bids(setting), np.zeros(0, np.int64)
        regressors = np.column_stack([np.ones(len(setting)), setting.value_design, controls])
        return BidLayout(
            self.sign,
            self._reserves(setting),
            np.full(len(setting), np.inf) if floors is None else np.where(floors > 0, -np.log(floors), np.inf),
            offset + self.sign * setting.log_scale,
            offset,
            np.zeros(len(setting)) if self.pull is None else regressors @ self.pull,
            self.moments,
            self.outlier_scale,
            setting.value_design,
            setting.spread_design,
            controls,
            np.column_stack([*by_count, np.eye(types)[shape_types, 1:]]),
            shape_types,
            types * group,
            np.arange(len(shape_types)),
            np.ones(len(shape_types)),
            *(nothing, nothing, nothing, nothing, np.zeros(0), np.zeros(0)),
        )

    def _log_typical_bids(self, setting: Setting) -> FloatArray:
        """By a first regression, and before the scale."""
        design = setting.value_design
        return self.scales.log_bid + design @ (self.scales.slopes + np.zeros(design.shape[1]))

    def _reserves(self, setting: Setting) -> FloatArray:
        return signed_log_reserve(np.zeros(len(setting)) if setting.reserve is None else setting.reserve, self.sign)

    def circumstances(
        self, setting: Setting, potential: IntArray | None, floors: FloatArray | None = None
    ) -> dict[str, FloatArray]:
        """What may shift an auction's bids besides its covariates."""
        counts = np.maximum(np.asarray(setting.sizes), 1)
        typical = self.sign * (self._log_typical_bids(setting) + setting.log_scale)
        return {
            _LOG_BIDS: np.log(counts),
            "1 / number of bids": 1 / np.maximum(counts, 2),
            "lone bid": 1.0 * (counts == 1),
            LOG_SCALE: setting.log_scale,
            _TIGHTNESS: np.exp(np.minimum(self._reserves(setting) - typical, 0.5)),
            "log potential bidders": np.zeros(len(counts)) if potential is None else np.log(np.maximum(potential, 1)),
            "having a floor": np.zeros(len(counts)) if floors is None else 1.0 * (floors > 0),
        }

    @cached_property
    def competition(self) -> Competition:
        auctions, sizes, potential = self.auctions, self.sizes, self.auctions.potential
        composition = compositions_in(auctions) if self.typed else None
        unbounded = auctions.procurement and bool(auctions.table["reserve"].isna().any())
        return Competition(
            sizes[:, None] if composition is None else composition,
            potential,
            1.0 if potential is None else _chance_of_bidding(sizes, potential, auctions.min_bids),
            potential is None or auctions.reserve is None,
            np.bincount(sizes).astype(float),
            unbounded,
        )

    @cached_property
    def _reference_rows(self) -> tuple[BidLayout, Competition, IntArray, IntArray, FloatArray]:
        whole, contested = self.competition, np.flatnonzero(self.sizes > 1)
        numbers = np.unique(self.sizes[contested])
        bids = np.array([whole.composition[self.sizes == number].sum(axis=0) for number in numbers])
        group, types = np.nonzero(bids)
        counts, setting = numbers[group], self.reference.take(np.zeros(len(group), np.int64))
        type_indicators = np.eye(bids.shape[1])[types]
        rivals = (counts - 1)[:, None] * (bids / bids.sum(axis=1, keepdims=True))[group]
        potential = whole.potential
        if potential is not None:
            potential = np.array([np.median(potential[self.sizes == count]) for count in counts]).astype(np.int64)
        floors = None
        if self.floor is not None and np.isfinite(height := np.median(self.layout.floors - self.layout.baseline)):
            floors = np.exp(self._log_typical_bids(setting) - height)
        shares = bids[group, types] / bids.sum()
        layout = self.layout_for(replace(setting, sizes=counts), potential, floors)
        return layout, replace(whole, composition=type_indicators + rivals, potential=potential), counts, types, shares


@assumptions.register
def _assumptions(plan: ReducedPlan) -> list[str]:
    spec, auctions, values = plan.spec, plan.auctions, "costs" if plan.auctions.procurement else "values"
    if auctions.observed == "own":
        return [
            f"The file is one bidder's log of {counted(len(auctions), 'first-price auction')}, each won or lost.",
            f"The best rival bid{f' over {spec.values.scale}' if spec.values.scale else ''} moves with "
            f"{', '.join([*plan.value_covariates.names, *plan.controls, 'part of what moves her own bid'])}.",
        ]
    shifts = [*plan.value_covariates.names, *plan.controls, *["unobserved heterogeneity"] * bool(spec.heterogeneity)]
    stretches = [] if plan.spread_covariates is None else list(plan.spread_covariates.names)
    stretches += [*plan.controls, *["unobserved heterogeneity"] * spec.spread_heterogeneity]
    dependence = "independent given the auction"
    if isinstance(spec, ReducedSpec) and spec.affiliated:
        dependence = "affiliated, since bidders do not see the unobserved heterogeneity either"
    sentences = [
        f"Each of the {counted(len(auctions), 'auction')} is a first-price "
        f"{'procurement' if auctions.procurement else 'sale'}. The distribution of bids is estimated freely, with no "
        "equilibrium imposed.",
        f"Bidders are neutral to risk, know their own {values}, which are private and {dependence}, "
        "and do not collude. Each bid is taken for a best response to the distribution of rival bids.",
        f"The level of bids{f' over {spec.values.scale}' if spec.values.scale else ''} moves with "
        f"{', '.join(shifts) or 'nothing'}, and their spread with {', '.join(stretches) or 'nothing'}.",
        spec.bidders.describe(),
    ]
    if plan.typed:
        sentences.append(f"The types {listed(plan.type_names)} each have their own distribution of bids.")
    if auctions.floor is not None:
        knowledge = "only its distribution" if auctions.secret_floor else "it, and ties at it are drawn by lot"
        sentences.append(f"A bid below the floor loses. Bidders know {knowledge}.")
    if auctions.reserve is not None:
        sentences.append(f"The distribution of {values} is that of the bidders who met the reserve.")
    return sentences


def _chance_of_bidding(counts: IntArray, potential: IntArray, fewest: int) -> float:
    """By maximum likelihood, for binomial counts of which those below `fewest` never reached the file."""

    def loss(chance: float) -> float:
        kept = special.bdtrc(fewest - 1, potential, chance) if fewest else np.ones(1)
        return float(
            np.log(kept).sum() - counts.sum() * np.log(chance) - (potential - counts).sum() * np.log1p(-chance)
        )

    return float(optimize.minimize_scalar(loss, bounds=(1e-3, 1 - 1e-6)).x)


def reduced_plan_for(spec: ReducedSpec, auctions: Auctions) -> ReducedPlan:
    """For a fit whose values are wanted, which takes more of a file than its density does."""
    if not isinstance(auctions, Auctions):
        raise InputError(f"A model takes Auctions, not a {type(auctions).__name__}. Read it with ba.read_auctions.")
    if auctions.observed == "own":
        auctions.refuse_floor_or_log("a model of all the bids")
    if (auctions.counts < 0).any():
        raise InputError(
            f"{auctions.source}: the reduced form needs each auction's number of bids, and the file does not give it.\n"
            "Name its column with --count, or fit an equilibrium model with --bidders uncertain."
        )
    if auctions.counts.max() < 2:
        raise InputError(
            f"{auctions.source}: no auction has two bids, so none shows any competition.\nCheck that --auction names "
            "the column that bids of one auction share. If only the winning bids are rows, give --observed winner."
        )
    plan = plan_of_bids(spec, without_slack_reserve(auctions, second_price=False))
    if spec.affiliated and (cause := affiliation_lacks(plan)):
        raise InputError(
            f"{auctions.source}: affiliated values are not worked out for {cause}.\nLeave out --affiliated."
        )
    return plan


def affiliation_lacks(plan: Plan) -> str:
    """What the plan has that affiliated values are not worked out for, if anything."""
    if plan.auctions.floor is not None:
        return "a price floor"
    return "" if plan.spec.heterogeneity else "a model with no unobserved heterogeneity"


def plan_of_bids(spec: ReducedSpec, auctions: Auctions, closing_price: bool = False) -> ReducedPlan:
    return _with_parameters(_with_transform(plan_with_controls(spec, auctions, closing_price)))


def plan_with_controls(spec: ReducedSpec, auctions: Auctions, closing_price: bool = False) -> ReducedPlan:
    uncounted = auctions.reserve is not None and auctions.potential is None
    several = bool(auctions.recorded.max() > 1) if spec.heterogeneity is None else spec.heterogeneity
    spec = replace(
        spec,
        bidders=spec.bidders or InformationStructure("either" if uncounted else "known"),
        spread_heterogeneity=several if spec.spread_heterogeneity is None else spec.spread_heterogeneity,
    )
    outlined = outline(spec, auctions, closing_price)
    refuse_too_few(outlined.auctions)
    outlined = replace(outlined, recording=replace(outlined.recording, typed=False))
    plan = ReducedPlan(**{field.name: getattr(outlined, field.name) for field in fields(Plan)})
    typed = compositions_in(plan.auctions) is not None and bool((plan.auctions.recorded == plan.sizes).all())
    inverse_counts = 1 / np.clip(plan.sizes, 2, _MOST_SHAPED)[plan.auctions.bid_auction]
    plan = replace(plan, scales=measure(plan)[0], typed=typed, mean_inverse_count=float(inverse_counts.mean()))
    return _with_controls(plan)


def _with_controls(plan: ReducedPlan) -> ReducedPlan:
    """Each circumstance that the covariates and the earlier ones do not explain."""
    setting, with_bids = plan.setting, plan.auctions.recorded > 0
    design, controls = np.column_stack([np.ones(len(setting)), setting.value_design])[with_bids], {}

    def is_new(column: FloatArray) -> bool:
        return bool(np.std(column - design @ np.linalg.lstsq(design, column)[0]) > 1e-4)

    for name, column in plan.circumstances(setting, plan.auctions.potential, plan.auctions.floor).items():
        # A reserve that follows the scale is tight or loose only as the covariates make it.
        telling = column if name != _TIGHTNESS else plan._reserves(setting) - plan.sign * setting.log_scale
        if is_new(column[with_bids]) and is_new(telling[with_bids]):
            design, controls[name] = np.column_stack([design, column[with_bids]]), float(column[with_bids].mean())
    return replace(plan, controls=controls)


def _with_transform(plan: ReducedPlan) -> ReducedPlan:
    layout = plan.layout
    deviations = layout.signed_logs - layout.baseline[layout.auction]
    deviations = np.clip(deviations, *np.quantile(deviations, [0.01, 0.99]))
    plan = replace(plan, outlier_scale=float(max(0.75, 2 * deviations.std())))
    if plan.auctions.reserve is None:
        return plan
    regressors = np.column_stack([np.ones(len(plan.auctions)), layout.design, layout.controls])[layout.auction]
    shares = log_excess_share(layout.signed_logs, layout.reserves[layout.auction])
    pull = np.linalg.lstsq(regressors, shares)[0]
    covariances = np.cov([shares - regressors @ pull, deviations])
    return replace(plan, pull=pull, moments=covariances[0] / covariances[1, 1])


def _with_parameters(plan: ReducedPlan) -> ReducedPlan:
    spec, scales, layout = plan.spec, plan.scales, plan.layout
    spread, standard = scales.spread / (3.0 if scales.reserve_binds else 1.5), Prior("Normal", mu=0, sigma=1)
    level = Prior("Normal", mu=scales.log_bid, sigma=1.5)

    def vector(meaning: str, prior: Prior, labels: list[str]) -> Parameter:
        return Parameter(meaning, prior, np.zeros(len(labels)), tuple(labels))

    found = {
        "log_median": Parameter("log of a typical bid in the reference auction", level, scales.log_bid),
        **plan.value_covariates.coefficients("coefficients", "effect on log bids", scales.effect, scales.slopes),
        "spread": Parameter("spread of log bids within the reference auction", lognormal(spread, 1), spread),
        **spread_parameters(plan.spread_covariates, spec.spread_heterogeneity, scales),
        "bid_shape": vector(
            "shape of the density of bids, broadest first", standard, [str(k + 1) for k in range(SHAPES)]
        ),
    }
    if plan.controls:
        widths, names = 1 / layout.controls.std(axis=0), list(plan.controls)
        found["controls"] = vector(
            "effect on log bids", Prior("Normal", mu=0, sigma=0.4 * scales.effect * widths), names
        )
        found["spread_controls"] = vector(
            "effect on the log of the spread",
            Prior("Normal", mu=0, sigma=0.3 / balanced_deviations(layout.controls)),
            names,
        )
    others = list(plan.type_names[1:])
    if causes := ["number of bids"] * (_LOG_BIDS in plan.controls) + [f"type {name}" for name in others]:
        labels = [f"{cause}: {k + 1}" for cause in causes for k in range(BROAD_SHAPES)]
        found["bid_shape_effects"] = vector("effect on the broadest shapes", Prior("Normal", mu=0, sigma=0.4), labels)
    if others:
        first = repr(plan.type_names[0])
        found["type_level"] = vector(f"how many spreads a type's log bids lie above those of {first}", standard, others)
        found["type_log_spread"] = vector(
            "log of their spread over that one's", Prior("Normal", mu=0, sigma=0.4), others
        )
    if plan.pull is not None:
        meaning, typical = "weight of the log excess over the reserve", min(1 / np.sqrt(plan.moments[0] + 1e-9), 1.0)
        found["reserve_stretch"] = Parameter(meaning, lognormal(typical, 1), typical)
    found |= spec.bidders.parameters(scales, plan.bidder_covariates) | option_parameters(spec, scales, plan.resolution)
    for name, meaning in _MEANINGS.items():
        if name in found:
            found[name] = replace(found[name], meaning=meaning)
    return replace(plan, parameters=with_priors(found, spec.priors))


_MEANINGS = {
    "heterogeneity": "scale of the unobserved shift in an auction's log bids",
    "heterogeneity_tails": "weight of its tails, from 0 (normal) to 1 (Student-t with 2 degrees of freedom)",
    "spread_value_slope": "rise in log bids for each unit of that shift",
}
