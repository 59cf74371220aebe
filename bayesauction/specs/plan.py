"""A model joined to its data: the parameters, and the market that any values of them describe."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.data.formula.design import positive_column
from bayesauction.likelihood.density import Likelihood, PreparedRecords, equilibrium_nodes, likelihood_of
from bayesauction.likelihood.terms import records_of
from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.numerics.turns import cached_property
from bayesauction.specs.bidder_types import TypeDesign
from bayesauction.specs.bidders.information import BIDDERS
from bayesauction.specs.latent_states import spread_of_lots, spread_parameters
from bayesauction.specs.model import Spec
from bayesauction.specs.priors import Draw, Parameter, Prior, lognormal, with_priors
from bayesauction.specs.setting import Covariates, Scales, Setting, linear_effect
from bayesauction.theory.market import Heterogeneity, Market
from bayesauction.theory.participation.rivals import Rivals
from bayesauction.theory.recording import Noise, Recording, Subdivision
from bayesauction.theory.rules import Rules
from bayesauction.theory.values.curve import ValueCurve

# Heavier tails let heterogeneity shrink to a spike and take over the job of the outlier share.
_HEAVIEST_TAILS = 3
# However small the file, a lot may lie this far above the typical one in logs, or so many scales; and so may a value.
_LEAST_REACH, _LEAST_SCALES = 3.0, 4.0


@dataclass(frozen=True)
class Resolution:
    """The sizes that set the likelihood's grids, named as in `Noise` and `Heterogeneity`.

    Equilibria are solved at `ranks` times as many ranks as the fineness gives.
    """

    spread: float = 0.2
    smoothing: float = 0.01
    reach: float = 3.0
    step: float | None = None
    fineness: int = 1
    refinement: int = 2
    subdivision: Subdivision = 1
    ranks: float = 1.0
    whole: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    """`spec` has every default filled in, and `auctions` holds only the auctions that the model can use."""

    spec: Spec
    auctions: Auctions
    recording: Recording
    value_covariates: Covariates
    bidder_covariates: Covariates
    median_scale: float
    setting: Setting
    scales: Scales
    resolution: Resolution
    parameters: Mapping[str, Parameter]
    spread_covariates: Covariates | None = None
    types: TypeDesign | None = None

    has_equilibrium: ClassVar[bool] = True

    @cached_property
    def remembered(self) -> dict[str, tuple[int, object]]:
        """Costly things that follow from a posterior, each with the fingerprint of the draws that gave it."""
        return {}

    @cached_property
    def records(self) -> FloatArray:
        """A row for each auction, as `Recording` lays it out."""
        return records_of(self.auctions, self.recording, self.kinds)

    @cached_property
    def kinds(self) -> IntArray:
        """For each bid, its bidder's position among the market's types."""
        return self.auctions.bid_type if self.types is None else self.types.kinds_of(self.auctions)

    @property
    def type_names(self) -> tuple[str, ...]:
        return () if self.types is None else self.types.names

    def scores_in(self, records: FloatArray) -> FloatArray:
        """Records without their types, and with each amount as the score that it counts for."""
        if self.types is None:
            return records
        amounts, kinds = np.split(records[..., 1:], 2, axis=-1)
        favour = 1 + self.types.preference[kinds.astype(np.int64) // len(self.types.bands)]
        scores = amounts / favour if self.auctions.procurement else amounts * favour
        return np.concatenate([records[..., :1], scores], axis=-1)

    def log_worth(self, setting: Setting | None = None) -> FloatArray:
        """How far each auction's log values lie above the reference auction's, by least squares."""
        setting = self.setting if setting is None else setting
        return setting.log_scale + setting.value_design @ (self.scales.slopes + np.zeros(setting.value_design.shape[1]))

    @cached_property
    def reference(self) -> Setting:
        """One auction with mean covariates, the median scale, and a typical reserve and size."""
        setting, reserve = self.setting, None
        if setting.reserve is not None and np.isnan(setting.reserve).mean() <= 0.5:
            reserve = np.exp(np.nanmedian(np.log(setting.reserve) - self.log_worth(), keepdims=True))
        return Setting(
            np.zeros(1),
            np.zeros((1, setting.value_design.shape[1])),
            np.zeros((1, setting.bidder_design.shape[1])),
            reserve,
            None if setting.sizes is None else np.quantile(setting.sizes, [0.5], method="lower").astype(np.int64),
            None if setting.spread_design is None else np.zeros((1, setting.spread_design.shape[1])),
        )

    @property
    def some_bidders_unseen(self) -> bool:
        """Whether a bidder may have drawn a value and left no trace in the file."""
        return self.auctions.reserve is not None or not self.recording.count

    def setting_for(self, frame: pd.DataFrame, reserve: FloatArray | None, sizes: IntArray | None) -> Setting:
        """The circumstances of other auctions, one a row of `frame`."""
        scale = self.spec.values.scale
        log_scale = (
            np.zeros(len(frame))
            if scale is None
            else np.log(positive_column(frame, scale, "the scale") / self.median_scale)
        )
        frame = self.with_bidders(frame, sizes)
        designs = self.value_covariates.for_new(frame), self.bidder_covariates.for_new(frame)
        spread_design = None if self.spread_covariates is None else self.spread_covariates.for_new(frame)
        return Setting(log_scale, *designs, reserve, sizes, spread_design)

    def with_bidders(self, frame: pd.DataFrame, sizes: IntArray | None) -> pd.DataFrame:
        """Add the number of bidders, by default the usual one, if it is a covariate of values."""
        if self.value_covariates.proxy != BIDDERS:
            return frame
        return frame.assign(**{BIDDERS: np.exp(self.value_covariates.centre[-1]) if sizes is None else sizes * 1.0})

    def location(self, draw: Draw, setting: Setting) -> Array:
        """Each auction's log median value, before unobserved heterogeneity."""
        log_scale = setting.log_scale if setting.log_scale.any() else 0.0
        return draw["log_median"] + log_scale + linear_effect(setting.value_design, draw, "coefficients")

    def market(self, draw: Draw, setting: Setting | None = None) -> Market:
        """The auctions of `setting`, by default those in the data, under these parameters."""
        spec, setting, sizes = self.spec, self.setting if setting is None else setting, self.resolution
        unseen = None
        if spec.heterogeneity:
            freedom = _HEAVIEST_TAILS / (draw["heterogeneity_tails"] + 1e-9)
            unseen = Heterogeneity(
                draw["heterogeneity"], freedom, sizes.reach, sizes.step, sizes.refinement, sizes.whole
            )
        rival_exists = spec.bidders.counts_on_a_rival(self.auctions)
        rules = Rules(self.auctions.procurement, spec.second_price, draw.get("risk_aversion"), rival_exists)
        return Market(
            spec.values.curve(draw),
            spec.bidders.rivals(draw, setting),
            self.location(draw, setting),
            setting.reserve,
            unseen,
            rules,
            spread_of_lots(self.spread_covariates, draw, setting),
            spec.bidders.appeal(draw),
            None if self.types is None else self.types.bidder_types(draw, setting.compositions),
        )

    def market_of_likely_lots(self, draw: Draw, setting: Setting) -> Market:
        """For expected amounts: with no lot much larger than any in the file, and no vast value in a wide lot.

        The likelihood reaches as far as the strangest bid, and hardly feels tails that would decide every mean.
        """
        limit = max(_LEAST_REACH, _LEAST_SCALES * self.scales.spread)
        market = replace(self.market(draw, setting), stretch_limit=limit)
        if (unseen := market.heterogeneity) is None:
            return market
        reach = min(unseen.reach, max(self._largest_shift, _LEAST_REACH, _LEAST_SCALES * float(unseen.scale)))
        return replace(market, heterogeneity=replace(unseen, reach=reach))

    @cached_property
    def _largest_shift(self) -> float:
        """By each auction's lowest bid, as one high bid may be a slip."""
        auction = self.auctions.bid_auction
        shifts = np.log(self.auctions.bids) - self.scales.log_bid - self.log_worth()[auction]
        return float(pd.Series(shifts).groupby(auction).min().max())

    def reference_values(self, draw: Draw) -> ValueCurve:
        """In money: those of the reference auction's bidders, of all types together."""
        values = self.spec.values.curve(draw)
        if self.types is not None:
            types = replace(self.types.bidder_types(draw, None), preference=None)
            values = Market(values, Rivals(), 0.0, types=types).pooled(values)
        return replace(values, log_quantiles=values.log_quantiles + draw["log_median"])

    def values_by_type(self, draw: Draw) -> list[ValueCurve]:
        """In money, in the reference auction."""
        assert self.types is not None
        family, types = self.spec.values.curve(draw), replace(self.types.bidder_types(draw, None), preference=None)
        return [
            ValueCurve(signed_logs + draw["log_median"], family.probits)
            for signed_logs in types.signed_logs_by_group(family, 1)[0]
        ]

    def median_value(self, draw: Draw) -> float:
        """Of `reference_values`."""
        return float(np.exp(draw["log_median"]) if self.types is None else self.reference_values(draw).quantile(0.5))

    def noise(self, draw: Draw) -> Noise:
        sizes, outliers = self.resolution, draw.get("outlier_share", 0.0)
        smoothing = draw.get("smoothing", sizes.smoothing)
        return Noise(sizes.spread, smoothing, outliers, "smoothing" in draw, sizes.fineness, sizes.subdivision)

    def likelihood(self, draw: Draw) -> Likelihood:
        nodes = equilibrium_nodes(self.resolution.fineness * self.resolution.ranks)
        return likelihood_of(self.market(draw), self.recording, self.noise(draw), len(self.setting), nodes)

    def prepare(self, likelihood: Likelihood) -> PreparedRecords:
        """The records as any draw's likelihood reads them."""
        if "_prepared" not in vars(self):
            vars(self)["_prepared"] = likelihood.prepare(self.records)
        return vars(self)["_prepared"]

    def log_densities(self, draw: Draw) -> tuple[FloatArray, FloatArray]:
        """Each auction's log density, and the part of it that is about the number of bids."""
        prepared = self.prepare(likelihood := self.likelihood(draw))
        return likelihood.score(prepared).log_density, likelihood.log_count_density(prepared)

    def random_records(self, draw: Draw, rng: np.random.Generator) -> FloatArray:
        return self.likelihood(draw).random_records(rng.random(len(self.auctions)), int(rng.integers(2**31)))

    def take(self, positions: IntArray) -> "Plan":
        """The same model, priors and grids for some of the auctions."""
        return replace(self, auctions=self.auctions.take(positions), setting=self.setting.take(positions))


def with_parameters(plan: Plan) -> Plan:
    """The plan with its parameters, under the user's priors and defaults that follow its scales."""
    spec, scales = plan.spec, plan.scales
    defaults = {
        "log_median": level_parameter(scales),
        **plan.value_covariates.coefficients("coefficients", "effect on log values", scales.effect, scales.slopes),
        **spec.values.parameters(scales.spread),
        **spread_parameters(plan.spread_covariates, spec.spread_heterogeneity, scales),
        **({} if plan.types is None else plan.types.parameters(scales, spec.type_effects)),
        **spec.bidders.parameters(scales, plan.bidder_covariates),
        **option_parameters(spec, scales, plan.resolution),
    }
    if "type_shift" in defaults:
        meaning = f"{defaults['log_median'].meaning}, for the type {plan.type_names[0]!r}"
        defaults["log_median"] = replace(defaults["log_median"], meaning=meaning)
    return replace(plan, parameters=with_priors(defaults, spec.priors))


def level_parameter(scales: Scales) -> Parameter:
    prior = Prior("Normal", mu=scales.log_bid, sigma=1.5)
    return Parameter("log of the median value in the reference auction", prior, scales.log_bid)


def option_parameters(spec: Spec, scales: Scales, resolution: Resolution) -> dict[str, Parameter]:
    found = {}
    if spec.heterogeneity is not False:
        meaning = "scale of the unobserved shift in an auction's log values"
        found["heterogeneity"] = Parameter(meaning, Prior("HalfNormal", sigma=2 * scales.between), scales.between)
        meaning = "weight of its tails, from 0 (normal) to 1 (Student-t with 3 degrees of freedom)"
        found["heterogeneity_tails"] = Parameter(meaning, Prior("Beta", alpha=1.5, beta=1.5), 0.4)
    if spec.risk_aversion:
        found["risk_aversion"] = Parameter("relative risk aversion", Prior("Beta", alpha=1, beta=2), 0.3)
    if spec.outliers:
        found["outlier_share"] = Parameter("share of bids unrelated to a value", Prior("Beta", alpha=1, beta=50), 0.02)
    if spec.smoothing == "free":
        width = 2 * resolution.smoothing
        found["smoothing"] = Parameter("scale of the error on each bid", lognormal(width, 0.7), width)
    return found
