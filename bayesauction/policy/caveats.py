"""What an answer rests on beyond the bids that were seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesauction.data.wording import counted
from bayesauction.numerics.backend import Array, FloatArray, IntArray
from bayesauction.policy.lots import Lots
from bayesauction.specs.identification import caveats_of
from bayesauction.theory.games.schedule import expected
from bayesauction.theory.market import Market
from bayesauction.theory.values.curve import ValueCurve

_DRAWS = 15
_FEW_AUCTIONS = 0.05
_FEW_BIDDERS = 0.05
_TAIL = 0.01
_LEANING = 0.1
NOT_CONVERGED = "The fit has not converged, so none of this can be trusted."
PARTIAL = (
    "The answer rests on one information structure. The bids allow the other too, but its equilibrium could not be "
    "computed, so the intervals are too narrow."
)
SAME_SHARES = "The types keep their shares of the entrants, who come until the average one breaks even."


@dataclass(frozen=True, eq=False)
class Caveats:
    """Reserves are in money, with NaN or zero for none, and have a row for each of `members`."""

    lots: Lots

    def unseen_values(self, members: IntArray, reserves: FloatArray) -> Array:
        """Whether a reserve lets in values that the reserves of nearly all fitted auctions kept out."""
        view, sign = self.lots.views[0], self.lots.sign
        plan = view.posterior.plan
        if plan.setting.reserve is None or np.isnan(plan.setting.reserve).mean() >= _FEW_AUCTIONS:
            return np.zeros(reserves.shape, bool)
        weakest = np.nanquantile(sign * (np.log(plan.setting.reserve) - plan.log_worth()), _FEW_AUCTIONS)
        limits = np.exp(sign * weakest + plan.log_worth(view.setting.take(members)))[:, None]
        return ~(sign * reserves >= sign * limits - 1e-6 * limits)

    def in_tail(self, members: IntArray, reserves: FloatArray) -> Array:
        """Whether few bidders would meet a reserve."""
        sign = self.lots.sign
        rank = 1 - _FEW_BIDDERS if sign > 0 else _FEW_BIDDERS
        edge = np.median([market.typical_as_one_type().values.quantile(rank) for market in self._markets])
        return sign * reserves > sign * edge * np.exp(self.lots.centres[members])[:, None]

    def _beyond_those_fitted(self, members: IntArray) -> Array:
        """Whether the scale or some covariate lies outside its range in the fitted auctions."""
        view = self.lots.views[0]
        new, fitted = (
            np.column_stack([setting.log_scale, setting.value_design, setting.bidder_design])
            for setting in (view.setting.take(members), view.posterior.plan.setting)
        )
        return ((new < fitted.min(axis=0) - 1e-9) | (new > fitted.max(axis=0) + 1e-9)).any(axis=1)

    def tags(self, members: IntArray, reserves: FloatArray) -> Array:
        """A few words on each reserve of a curve."""
        unseen = "values below the reserves seen" if self.lots.sign > 0 else "costs above the ceilings seen"
        marks = {unseen: self.unseen_values(members, reserves), "the tail": self.in_tail(members, reserves)}
        marks["covariates beyond those fitted"] = np.broadcast_to(
            self._beyond_those_fitted(members)[:, None], reserves.shape
        )
        marks[f"heterogeneity that the {self.words[0]} cannot see"] = np.full(reserves.shape, self._heterogeneity > 0)
        marks["one of two information structures"] = np.full(reserves.shape, self.lots.views[0].posterior.partial)
        marks["a fit that has not converged"] = np.full(reserves.shape, not self.converged)
        names, present = np.array(list(marks)), np.stack(list(marks.values()), axis=-1).reshape(-1, len(marks))
        tags = [f"rests on {' and on '.join(names[row])}" if row.any() else "" for row in present]
        return np.reshape(tags, reserves.shape)

    def of_advice(self, members: IntArray, reserves: FloatArray) -> list[list[str]]:
        """Sentences on each auction's advised reserve, given in a row with the ends of its interval."""
        beyond = "values below the reserves" if self.lots.sign > 0 else "costs above the ceilings"
        unseen = f"The answer rests on {beyond} in the file, where no bid was seen and only the assumed shape speaks."
        tail = (
            f"The answer rests on the tail: fewer than {_FEW_BIDDERS:.0%} of bidders would meet such a {self.words[1]}."
        )
        flags = zip(self.unseen_values(members, reserves), self.in_tail(members, reserves), strict=True)
        return [[unseen] * int(low.any()) + [tail] * int(high.any()) + self.general for low, high in flags]

    @property
    def on_the_fit(self) -> list[str]:
        """Sentences that hold whatever is asked."""
        return [NOT_CONVERGED] * (not self.converged) + [PARTIAL] * self.lots.views[0].posterior.partial

    @property
    def on_identification(self) -> list[str]:
        return list(
            dict.fromkeys(caveat.message for view in self.lots.views for caveat in caveats_of(view.posterior.plan))
        )

    @cached_property
    def general(self) -> list[str]:
        """Sentences that hold whatever the reserve."""
        plans = [view.posterior.plan for view in self.lots.views]
        found, (who, reserve) = self.on_the_fit, self.words
        if self._heterogeneity > 0:
            found.append(
                "The answer rests on unobserved heterogeneity: auctions that look alike in the file differ in level by "
                f"about {self._heterogeneity:.0%}, and the {who} is taken not to see that. One who can should set a "
                f"{reserve} for each lot."
            )
        if (share := self._tail_share) > _LEANING:
            found.append(
                f"Bidder surplus rests on the tail: {share:.0%} of what winners keep comes from the strongest "
                f"{_TAIL:.0%} of bidders, of whom bids say little."
            )
        if any(plan.auctions.min_bids > 1 and not plan.recording.given_count for plan in plans):
            found.append(
                f"Auctions with fewer than {counted(plans[0].auctions.min_bids, 'bid')} never reached the file, so "
                "how often they occur, when a reserve matters most, rests on the model."
            )
        if any(market.rules.rival_exists and not market.rules.second_price for market in self._markets):
            found.append(f"Bidders are taken to count on a rival under any {reserve}, even where they are alone.")
        if self.lots.has_entry:
            unless = ", but for the preference" * bool(plans[0].auctions.preference)
            found.append(
                f"While entry leaves bidders no profit, the best {reserve} is what no trade is worth to the {who}"
                f"{unless}. That follows from the model of entry, not from the bids."
            )
            found += [SAME_SHARES] * bool(plans[0].type_names)
        else:
            found.append(f"The same bidders are taken to come whatever the {reserve}; an entry model relaxes that.")
        return found + self.on_identification

    @property
    def words(self) -> tuple[str, str]:
        return ("seller", "reserve") if self.lots.sign > 0 else ("buyer", "ceiling")

    @property
    def converged(self) -> bool:
        return all(view.posterior.converged for view in self.lots.views)

    @cached_property
    def _markets(self) -> list[Market]:
        first = np.zeros(1, np.int64)
        return [view.market(draw, first) for view, draw in self.lots.draws(_DRAWS)]

    @cached_property
    def _heterogeneity(self) -> float:
        scales = [market.heterogeneity.scale for market in self._markets if market.heterogeneity is not None]
        return float(np.median(scales)) if scales else 0.0

    @cached_property
    def _tail_share(self) -> float:
        """The share of winners' rents that would go if no value passed the quantile where the tail begins."""
        shares, sign = [], self.lots.sign
        for market in self._markets:
            market = replace(market.typical_as_one_type(), location=np.ravel(market.location)[0])
            curve = market.values
            edge = np.log(curve.quantile(1 - _TAIL if sign > 0 else _TAIL))
            capped = ValueCurve(sign * np.minimum(sign * curve.log_quantiles, sign * edge), curve.probits)
            whole, cut = (expected(replace(market, values=values), self.lots.reserve[0]) for values in (curve, capped))
            rent = sign * (whole.value - whole.payment)
            shares.append(float(1 - sign * (cut.value - cut.payment) / rent) if rent > 0 else 0.0)
        return float(np.median(shares))
